import io
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.stats import norm

from dstress.cca import implied_assets, project_losses
from dstress.cca.projection.losses import projection_frame
from dstress.errors import InputError, Notice
from dstress.synthetic.pillars import three_pillars


def textbook_put(assets, debt, volatility):
    d = np.log(assets / debt) / volatility - volatility / 2
    return debt * norm.sf(d) - assets * norm.sf(d + volatility)


@pytest.fixture
def solvency():
    """One bank with assets of 110 and capital of 10, which stands still or loses 3 and then 1."""
    paths = {
        "profit": [[1, 1], [-3, -1]],
        "dividends": [[1, 1], [0, 0]],
        "total_assets": [[110, 110], [107, 116]],
        "rwa": [[55, 55], [64.2, 58]],
    }
    result = xr.Dataset(
        {name: (("scenario", "year"), np.array(values, float)) for name, values in paths.items()},
        {"scenario": ["still", "bad"], "year": [2011, 2012]},
        {"kind": "solvency", "opening_year": 2010},
    ).assign(opening_total_assets=110.0, opening_total_capital=10.0, opening_rwa=55.0)
    return result.expand_dims(bank=["A"]).assign_coords(bank_group=("bank", ["large"]))


@pytest.fixture
def market():
    row = {"bank": ["A"], "assets": 104, "asset_volatility": 0.03, "barrier": 100, "rate": 0.02}
    return pd.DataFrame(row).assign(put=textbook_put(104, 100 * np.exp(-0.02), 0.03), cds_put=0.5)


def test_a_case_worked_by_hand(market, solvency):
    result = project_losses(market, solvency).sel(bank="A")
    assert result.attrs["kind"] == "cca_projection"
    assert_allclose(result["put"].sel(scenario="still"), market["put"].item())
    # The second year's liabilities are 116 − 6, and the new ones buy assets of their own value.
    debt = np.array([100, 100, 110]) * np.exp(-0.02)
    assets = np.array([104, 101, 100 + 10 * np.exp(-0.02)])
    bad = result.sel(scenario="bad")
    assert_allclose(bad["assets"], assets)
    assert_allclose(bad["put"], textbook_put(assets, debt, np.array([0.03, 0.036, 0.03])))
    fixed = project_losses(market, solvency, volatility="constant").sel(bank="A", scenario="bad")
    assert_allclose(fixed["put"], textbook_put(assets, debt, 0.03))


def test_a_start_from_cds_reproduces_the_cds_put(market, solvency):
    with pytest.warns(Notice, match="book leverage"):
        result = project_losses(market, solvency, loss="cds_put")
    with pytest.warns(Notice, match="book leverage"):
        unlisted = project_losses(market[["bank", "barrier", "rate"]].assign(put=0.5), solvency)
    xr.testing.assert_equal(result, unlisted)
    opening = result.sel(scenario="bad", year=2010, bank="A")
    assert_allclose(textbook_put(110, 100 * np.exp(-0.02), opening["asset_volatility"].item()), 0.5)
    assert (opening["source"], opening["put"]) == ("cds", pytest.approx(0.5))


def test_skewness_and_horizon_carry_over(solvency):
    row = {"bank": ["A"], "equity": 8, "equity_volatility": 0.4, "barrier": 100, "rate": 0.02}
    start = implied_assets(pd.DataFrame(row).assign(horizon=2, skewness=-0.4, excess_kurtosis=1))
    result = project_losses(start, solvency).sel(scenario="still", year=2012)
    assert_allclose([result["put"], result["pd"]], start[["put", "pd"]].T)


def test_assets_that_are_wiped_out_lose_all_debt(market, solvency):
    solvency["profit"] = 26.5 * solvency["profit"].where(solvency["profit"] < 0, 0)
    solvency["total_assets"] = 110 + (solvency["profit"] - solvency["dividends"]).cumsum("year")
    end = project_losses(market, solvency).sel(scenario="bad", year=2012, bank="A")
    assert_allclose([end["assets"], end["pd"], end["put"]], [0, 1, 100 * np.exp(-0.02)])


def test_the_start_is_the_opening_years_last_date(market, solvency):
    days = ["2010-12-29", "2010-12-30", "2011-01-03", "2012-05-02"]
    dated = pd.concat([market.assign(date=day, assets=104 + i) for i, day in enumerate(days)])
    dated = dated.reset_index(drop=True)
    assert project_losses(dated, solvency)["assets"][0, 0, 0] == 105
    assert project_losses(dated, solvency, date="2011-01-31").attrs["date"] == "2011-01-03"
    with pytest.raises(InputError, match="confirm it with --date 2012-05-02"):
        project_losses(dated[3:], solvency)
    with pytest.warns(Notice, match="those of 2012-05-02, but the balance sheets"):
        project_losses(dated, solvency, date="2012-05-02")


def test_a_failed_bank_is_left_out(market, solvency):
    both = xr.concat([solvency, solvency.assign_coords(bank=["B"])], "bank")
    failed = pd.DataFrame({"bank": ["B"], "barrier": 100, "rate": 0.02})
    with pytest.warns(Notice, match="Left out 'B', without a usable put"):
        frame = projection_frame(
            project_losses(pd.concat([failed, market], ignore_index=True), both)
        )
    assert frame["bank"].tolist() == ["A", "system"] * 6


@pytest.mark.parametrize(
    ("change", "message"),
    [({"bank": "a"}, "Spell each bank alike"), ({"barrier": 1e5}, "one currency unit")],
)
def test_tables_that_do_not_match_are_refused(market, solvency, change, message):
    with pytest.raises(InputError, match=message):
        project_losses(market.assign(**change), solvency)


@pytest.mark.slow
def test_command_runs_through_the_satellites(cli, tmp_path):
    system = three_pillars(banks=24)
    large = system.banks.query("group == 'large'")
    listed = large[["bank", "equity"]].assign(barrier=large["total_assets"] - large["equity"])
    with warnings.catch_warnings(action="error"):
        start = implied_assets(listed.assign(equity_volatility=0.45, rate=0.01))
    tables = {"start": start, "banks": system.banks, "scenarios": system.scenarios}
    for name, frame in tables.items():
        frame.to_csv(tmp_path / f"{name}.csv", index=False)
    plan, page = tmp_path / "plan.toml", tmp_path / "report.html"
    plan.write_text(
        'banks = "banks.csv"\nscenarios = "scenarios.csv"\nrules = "source"\n'
        "satellites.currency_unit = 1e6\n"
    )
    status, out, err = cli(
        "cca", "project", tmp_path / "start.csv", plan, "--format", "csv", "--report", page
    )
    assert status == 0, err
    assert "no market data" in err
    puts = pd.read_csv(io.StringIO(out)).set_index(["bank", "scenario", "year"])["put"]
    assert_allclose(puts["system", "double_dip", 2010], start["put"].sum())
    assert puts["system", "double_dip", 2012] > puts["system", "baseline", 2012]
    assert "Market-implied losses by scenario" in page.read_text()
