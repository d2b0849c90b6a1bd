"""Second-round losses of the 51 EBA banks, on the real data."""

import pytest

from examples.eba2016 import contagion

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::dstress.Notice", "ignore::dstress.ThinTailWarning"),
]


def test_each_further_channel_adds_to_the_loss(client, shared_data, tmp_path):
    arguments = ["--out", str(tmp_path), "--draws", "4000", "--data", str(shared_data)]
    found = contagion.main(arguments, client)
    assert found["direct_el"].nunique() == 1
    assert (found["es"] >= found["direct_es"]).all()
    for _, rows in found[found["model"] != "fire_sales"].groupby("network"):
        loss = rows.set_index("model")["el"]
        assert loss[["eisenberg_noe", "rogers_veraart"]].is_monotonic_increasing
        assert loss["rogers_veraart"] < loss["rogers_veraart + fire_sales"] < loss["debtrank"]
    assert "reconstructed" in (tmp_path / "report.html").read_text(encoding="utf-8")
