"""Today's US banks under the 2026 scenarios, on the real data."""

import pandas as pd
import pytest

import dstress
from examples.fdic import capital

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]


def test_us_capital(client, shared_data, tmp_path):
    arguments = ["--out", str(tmp_path), "--draws", "500", "--data", str(shared_data)]
    table = capital.main(arguments, client)
    ours = table.loc["JPMorgan Chase & Co."]
    assert ours[["board_start", "board_low"]].tolist() == [14.6, 12.6]

    # Its main bank by hand, from the filings and the cube
    filed = pd.read_csv(shared_data / "fdic" / "banks_1995_2025.csv.gz")
    last = filed.query("cert == 628 and quarter == '2025Q4'").iloc[0]
    start = last["total_capital_pct"] * last["tier1"] / (last["tier1"] + last["tier2"])
    assert ours["start"] == pytest.approx(start)
    losses = dstress.open_cube(tmp_path / "cube.zarr")["loss"].sel(bank="628").values.mean(axis=-1)
    assert ours["loss_rate"] == pytest.approx(100 * losses[1].sum() / last["loans"], rel=1e-4)
    assert losses[1].sum() > 2 * losses[0].sum()
    assert table["loss_rate"].corr(table["board_loss_rate"], method="spearman") > 0.6
