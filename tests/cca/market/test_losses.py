import io
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from dstress.cca import implied_assets, market_losses
from dstress.errors import InputError
from dstress.synthetic.markets import synthetic_market

DATES = pd.bdate_range("2020-01-01", periods=140, name="date")


def run(plan):
    """The result, and its notices."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = market_losses(plan)
    assert {notice.category.__name__ for notice in caught} <= {"Notice"}
    return result, [str(notice.message) for notice in caught]


@pytest.fixture
def plan():
    returns = np.random.default_rng(1).normal(0, 0.03, (len(DATES), 4))
    values = pd.DataFrame(10 * np.exp(returns.cumsum(axis=0)), DATES, list("ABCD"))
    quarters = pd.Index(["Q3 2019", "Q4 2019", "Q1 2020"], name="quarter")
    assets = pd.DataFrame(dict.fromkeys("ABCD", (100.0, 110.0, 120.0)), quarters)
    tables = {"market_value": values, "assets": assets, "book_equity": assets * 0 + 8}
    return tables | {"rate": 0.01, "volatility_window": 20}


def test_volatility_and_results_are_those_of_the_plain_table(plan):
    result, notices = run(plan)
    assert (notices, result.attrs["kind"], result["date"][0]) == ([], "cca", DATES[20])
    returns = np.diff(np.log(plan["market_value"]["B"]))
    last = result.sel(bank="B").isel(date=-1)
    assert_allclose(last["equity_volatility"], returns[-20:].std(ddof=1) * 252**0.5)
    row = {name: [last[name].item()] for name in ("bank", "equity", "equity_volatility")}
    plain = implied_assets(pd.DataFrame(row).assign(barrier=112, rate=0.01))
    assert_allclose([last["put"], last["assets"]], plain[["put", "assets"]].iloc[0])


def test_accounts_count_only_once_they_are_public(plan):
    barrier = run(plan)[0]["barrier"].sel(bank="A")
    days = ["2020-02-13", "2020-02-14", "2020-05-14", "2020-05-15"]
    assert barrier.sel(date=days).values.tolist() == [92, 102, 102, 112]
    result, notices = run(plan | {"accounts_valid_days": 80, "barrier_share": 0.5})
    assert_allclose(result["barrier"].sel(bank="A", date=days[1:]), [51, np.nan, 56])
    assert "no current accounts" in notices[0]


@pytest.mark.slow
def test_dates_in_other_spellings_and_orders(plan):
    values = plan["market_value"].set_axis(DATES.strftime("%d/%m/%Y"))[::-1]
    accounts = plan["assets"].set_axis(["30.09.2019", "2019", "2020-03"]) - 8
    other = {"market_value": values, "barrier": accounts, "rate": 0.01, "volatility_window": 20}
    xr.testing.assert_identical(run(other)[0], run(plan)[0])


@pytest.mark.slow
def test_weekends_are_left_out_and_another_pace_is_refused(plan):
    # Two banks are too few to tell holidays.
    plan["market_value"] = values = plan["market_value"][["A", "B"]]
    filled = plan | {"market_value": values.asfreq("D").ffill()}
    xr.testing.assert_identical(run(filled)[0], run(plan)[0])
    assert run(filled | {"days_per_year": 365})[0].sizes["date"] > len(DATES)
    with pytest.raises(InputError, match="Set days_per_year = 365"):
        run(plan | {"market_value": values.asfreq("D").interpolate()})
    with pytest.raises(InputError, match="Set days_per_year = 130"):
        run(plan | {"market_value": values[::2]})


def test_later_data_change_no_earlier_result(plan):
    shorter = run(plan | {"market_value": plan["market_value"][:70]})[0]
    xr.testing.assert_allclose(shorter, run(plan | {"end": DATES[69]})[0], rtol=1e-12)


@pytest.mark.parametrize("blank", [False, True])
def test_holidays_are_not_returns(plan, blank):
    plan["market_value"] = plan["market_value"].drop(DATES[[30, 77]])
    values = plan["market_value"].reindex(pd.date_range(DATES[0], DATES[-1], name="date"))
    result, notices = run(plan | {"market_value": values if blank else values.ffill()})
    xr.testing.assert_identical(result, run(plan)[0])
    assert notices == []


@pytest.mark.slow
def test_each_troubled_bank_is_blank_with_one_notice(plan):
    whole = run(plan)[0]
    values = plan["market_value"]
    values.loc[: DATES[39], "A"] = np.nan
    values.loc[DATES[100] :, "B"] = 0
    values.loc[DATES[60] : DATES[74], "C"] = values["C"].iloc[59]
    result, notices = run(plan)
    blank = result["put"].isnull().to_pandas()
    assert blank.index[blank["A"]].equals(DATES[20:60])
    assert blank.index[blank["B"]].equals(DATES[100:])
    assert blank.index[blank["C"]].equals(DATES[60:89])  # until 15 of 20 returns are back
    xr.testing.assert_equal(result.sel(bank="D"), whole.sel(bank="D"))
    assert [notice[:8] for notice in notices] == ["Bank 'A'", "Bank 'B'", "Bank 'C'"]
    assert f"flat market value on 15 dates ({DATES[60]:%F} to {DATES[74]:%F})" in notices[2]


def test_stale_spreads_and_a_bank_with_cds_only(plan):
    cds = 100 * plan["market_value"][["A", "D"]].assign(RF=-0.00001)
    cds.loc[DATES[110] :, "A"] = 70.0
    plan |= {"market_value": plan["market_value"].drop(columns="D"), "cds": cds, "rate": cds}
    result, notices = run(plan | {"rate_column": "RF"})
    assert result["source"].values.tolist() == ["equity"] * 3 + ["cds"]
    last = result.isel(date=-1)
    expected = (1 - np.exp(-cds["D"].iloc[-1] / 1e4)) * 112 * np.exp(0.001)
    assert_allclose(last["put"].sel(bank="D"), expected)
    assert last["cds_put"].notnull().values.tolist() == [False, False, False, True]
    assert last["put"].notnull().all()
    assert "Bank 'A' has a stale CDS spread on 29 dates" in notices[0]


@pytest.mark.slow
def test_a_share_issue_stays_out_of_the_volatility(plan):
    prices, before = plan["market_value"].copy(), run(plan)[0]
    plan["market_value"].loc[DATES[50] :, "A"] *= 2
    result, (notice,) = run(plan)
    assert f"left out of its volatility: 'A {DATES[50]:%F}'" in notice
    others = np.log(prices["A"]).diff()[41:61].drop(DATES[50])
    found = result["equity_volatility"].sel(bank="A", date=DATES[60])
    assert_allclose(found, others.std() * 252**0.5)
    result, notices = run(plan | {"prices": prices})
    assert notices == []
    assert_allclose(result["equity_volatility"], before["equity_volatility"])


def test_gram_charlier_moments(plan):
    result = run(plan | {"skewness": "rolling", "excess_kurtosis": 1.5})[0]
    last = result.isel(date=-1).to_dataframe().reset_index()
    skewness = np.log(plan["market_value"]).diff()[-20:].skew() / 252**0.5
    assert_allclose(last["skewness"], skewness)
    rows = last[["bank", "equity", "equity_volatility", "barrier", "rate", "skewness"]]
    assert_allclose(last["put"], implied_assets(rows.assign(excess_kurtosis=1.5))["put"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p: {"barrier": p["assets"]}, "either assets and book_equity, or barrier"),
        (lambda p: {"assets": p["book_equity"], "book_equity": p["assets"]}, "not swapped"),
        (lambda p: {"assets": p["assets"].drop(columns="C")}, "no accounts for 'C'"),
        (lambda p: {"market_value": -p["market_value"]}, "negative value"),
        (lambda p: {"market_value": p["market_value"][::5]}, "days_per_year"),
        (lambda p: {"rate": p["market_value"] / 1000}, "rate_column"),
        (lambda p: {"rate": p["market_value"][["A"]][60:] / 1000}, "no rate on 2020-01-29"),
        (lambda p: {"market_value": p["market_value"] / 1000}, "in one unit"),
        (lambda _: {"rate": 0.75}, r"declare rate = 0\.0075"),
        (lambda p: {"rate": p["market_value"][["A"]] * 0 + 0.25}, r'percent = \["A"\]'),
        (lambda _: {"rate": 2}, "such as 0.02 for 2%"),
        (lambda _: {"volatility_window": 200}, "lower volatility_window"),
        (lambda _: {"start": "2021-01-01"}, "between start and end"),
        (lambda _: {"banks": ["E"]}, "no bank 'E'"),
        (lambda _: {"skewness": "sample"}, '"rolling"'),
    ],
)
def test_bad_plans_are_refused(plan, change, message):
    with pytest.raises(InputError, match=message):
        market_losses(plan | change(plan))


@pytest.mark.slow
def test_command_recovers_the_synthetic_assets(cli, tmp_path):
    market = synthetic_market(days=500)
    status, out, err = cli("cca", "market", market.write(tmp_path), "--format", "csv")
    table = pd.read_csv(io.StringIO(out)).set_index(["date", "bank"])
    assert status == 0
    assert err.count("'Hazel' has") == err.count("'Gorse' has") == 1
    assert table.query("source == 'cds'").index.unique("bank").tolist() == ["Ivy"]
    # Assets are equity plus riskless debt less the put, so only the put's error can remain.
    table = table.dropna(subset="assets")
    truth = (market.true_assets + market.true_put).stack().loc[table.index]
    assert len(table) > 2000
    assert_allclose(table["assets"] + table["put"], truth, atol=0.0051, rtol=0)  # rounded to 0.01


@pytest.mark.slow
def test_real_firms_run_through_lehmans_failure(shared_data):
    files = {"market_value": "capitalizations", "book_equity": "equity", "assets": "assets"}
    files |= {"cds": "cds", "rate": "cds"}
    plan = {key: shared_data / "market" / f"{name}.csv" for key, name in files.items()}
    result, notices = run(plan | {"rate_column": "RF", "start": "2008-01-01", "end": "2009-12-31"})
    put = result["put"].to_pandas()
    assert put.groupby(put.index.year).size().tolist() == [253, 252]  # the NYSE's trading days
    assert put["LEH"].last_valid_index() == pd.Timestamp("2008-09-15")
    assert put.drop(columns="LEH").notna().all(axis=None)
    assert result["pd"].sel(date="2008-09-15", bank="LEH") > 0.99
    assert any("'FNMA'" in notice and "half the barrier" in notice for notice in notices)
    assert sum(notice.startswith("Bank 'LEH'") for notice in notices) == 1
