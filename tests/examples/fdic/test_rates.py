"""Bond losses and runs at large US banks, on the real data."""

import pandas as pd
import pytest

from examples.fdic import rates

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

SILICON_VALLEY, _, FIRST_REPUBLIC = rates.FAILED


def test_us_rates(client, shared_data, tmp_path):
    arguments = ["--out", str(tmp_path), "--draws", "500", "--data", str(shared_data)]
    losses, ranks = rates.main(arguments, client)

    # By hand, from the two filings in USD millions
    reported = (91_327 - 76_168 + 28_502 - 25_976) - (98_201 - 97_226 + 27_240 - 27_093)
    own = losses.loc["2022", SILICON_VALLEY]
    assert own["reported"] == pytest.approx(100 * reported / 125_288)
    positions = pd.read_csv(tmp_path / "2022" / "positions.csv", dtype={"bank": str})
    held = positions.query("bank == @SILICON_VALLEY and kind == 'securities'")
    assert held["amount"].sum() == pytest.approx(125_288_000)

    # The figures that the manual gives
    for rise, rows in losses.groupby("rise"):
        found = rates.summary(rows)
        assert 0.8 < found["marked"] / found["reported"] < (1 if rise == "2022" else 1.9)
    assert len(ranks) == 160
    assert ranks.index[ranks["failure_probability"] > 0.01].tolist() == [SILICON_VALLEY]
    assert ranks.loc[rates.FAILED, "eve_change_ratio_rank"].tolist() == [2, 57, 4]
    assert ranks.at[FIRST_REPUBLIC, "survivable_share_rank"] == 4
    assert "Interest rates and runs" in (tmp_path / "report.html").read_text("utf-8")
