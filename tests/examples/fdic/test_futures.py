"""The large US banks over all futures, on the real data."""

import pytest

from dstress.macro import read_macro_path
from examples.fdic import futures

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]


def test_us_futures(client, shared_data, tmp_path):
    arguments = ["--out", str(tmp_path), "--draws", "16384", "--step", "8"]
    tables = futures.main([*arguments, "--data", str(shared_data)], client)
    # Twelve origins that hardly overlap, with five series each, err by about 0.04.
    assert tables["backtest"].loc["all", "all"] == pytest.approx(0.9, abs=0.12)
    risk = tables["risk"]
    assert 0.01 < risk.loc["system", "adverse_futures_below"] < 10
    for bank in futures.UNLIKE:
        chance = 100 * tables[bank]["probability"][0]
        assert chance == pytest.approx(risk.loc[bank, "breach_probability"])
    path = tables["588"].set_index(["quarter", "variable"]).loc["2027Q2"]
    worse = path["median"] - path["usual"]
    assert worse["unemployment"] > 0 > worse["property_price_growth"]
    saved = read_macro_path(tmp_path / "breaking_588.csv").quarterly()
    assert saved.loc["2027Q2"].tolist() == pytest.approx(path["median"].tolist())
    effects = tables["feedback"].drop(columns="BEAST")
    assert (effects.loc["feedback: GDP"] < 0).all()
    assert (effects.loc[["reacting: ratio", "released: loans", "released: GDP"]] > 0).all(axis=None)
    assert effects.loc["static: fall of the ratio"].iloc[-1] == pytest.approx(3.5, abs=0.01)
