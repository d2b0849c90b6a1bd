"""Every command that reads market inputs refuses mixed units and daily volatilities."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from dstress import InputError
from dstress.cca import cds_losses, implied_assets, joint_risk, market_losses
from dstress.cca.projection.start import opening_sheets
from dstress.synthetic import synthetic_market
from dstress.tables import TableFile

CASES = Path(__file__).parents[1] / "cases" / "cca-units"
DOUBTS = [
    ("t.csv", r"for 'dollars', .* mixed units.* one unit"),
    ("u.csv", r"for 'daily', .* daily volatility, multiply it by 15.87"),
]


@pytest.mark.parametrize(("name", "doubt"), DOUBTS)
def test_tables_of_single_banks(name, doubt):
    with pytest.raises(InputError, match=doubt):
        implied_assets(CASES / name)
    with pytest.raises(InputError, match=doubt):
        cds_losses(pd.read_csv(CASES / name).assign(cds_bp=100))


@pytest.mark.parametrize(("name", "doubt"), DOUBTS)
def test_tables_of_losses(name, doubt):
    table = implied_assets(TableFile(file=CASES / name, accept="units"))
    book = table.set_index("bank")[["assets", "barrier"]].rename(columns={"barrier": "liabilities"})
    with pytest.raises(InputError, match=doubt):
        opening_sheets(table, book, "put", None, 2020)
    days = pd.DataFrame({"date": pd.bdate_range("2020-01-01", periods=20)})
    daily = table.merge(days, how="cross").assign(put=lambda rows: 1.0 + rows.index)
    with pytest.raises(InputError, match=doubt):
        joint_risk(daily, method="merton", window=20)


@pytest.mark.parametrize("rate", [0.75, 0.25, -0.05])
def test_a_rate_that_may_be_in_percent_needs_its_unit(rate):
    bank = pd.DataFrame([{"bank": "A", "equity": 3, "equity_volatility": 0.8, "barrier": 10}])
    with pytest.raises(InputError, match=r'declare percent = \["rate"\]'):
        implied_assets(bank.assign(rate=rate))
    found = implied_assets(TableFile(file=bank.assign(rate=rate), percent=["rate"]))
    pd.testing.assert_frame_equal(found, implied_assets(bank.assign(rate=rate / 100)))
    assert (
        implied_assets(TableFile(file=bank.assign(rate=rate), fractions=["rate"])).rate[0] == rate
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dstress.Notice")
@pytest.mark.parametrize(
    ("days", "factor", "doubt"),
    [
        (slice(None), 1e3, "more than 10 times the barrier"),
        (slice(None), 1e-3, "less than 0.2% of the barrier"),
        (slice(200, None), 1e-3, "a change of units"),
    ],
)
def test_one_bank_of_a_market(days, factor, doubt):
    plan = synthetic_market(days=260).plan()
    plan["market_value"].iloc[days, 1] *= factor
    with pytest.raises(InputError, match=f"for 'Birch', .*{doubt}"):
        market_losses(plan)
    assert market_losses(plan | {"accept": ["units"]})["put"].sel(bank="Birch").notnull().any()


def test_shares_that_dwindle_are_no_change_of_units():
    rows = pd.DataFrame({"bank": "A", "equity": np.geomspace(100, 0.01, 5), "barrier": 1000})
    rows["date"] = pd.bdate_range("2020-01-01", periods=5)
    assert implied_assets(rows.assign(equity_volatility=0.9, rate=0))["pd"].min() > 0.1
