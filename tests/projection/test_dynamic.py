"""The dynamic balance sheet, in cases worked by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from dstress import InputError, TableFile, project_capital, to_frame
from dstress.macro import read_macro_path
from dstress.projection.scenarios import Scenarios
from tests.projection.test_histories import path
from tests.projection.test_lines import BANK, PLAIN, flow, projected
from tests.solvency.cases import project, scenario

pytestmark = pytest.mark.filterwarnings("ignore:The cube has no stored")

STILL = {"balance_sheet": "dynamic", "growth": {"inflation": 0.0}}


def test_a_bank_with_room_and_no_growth_has_the_static_result():
    settings = {"provision_quarters": 2, "current": {"payout": 0.4}}
    static, dynamic = projected(**settings), projected(**settings, **STILL)
    for name in ("path_capital", "path_rwa", "path_lines", "path_allowance"):
        assert_allclose(dynamic[name], static[name], atol=1e-12)


def test_loans_losses_income_rwa_and_the_allowance_grow_with_nominal_gdp():
    result = projected(
        changes=[{"tier1": 150.0, "cet1": 150.0}],
        balance_sheet="dynamic",
        scenarios=scenario((2026, 2027), nominal_growth_pct=[10.0, -5.0]),
        provision_quarters=2,
    )
    size = np.cumprod(np.repeat([1.1, 0.95], 4) ** 0.25)
    rows = to_frame(result).query("bank == 'A'")
    assert_allclose(rows[["loans", "rwa"]].T, [1000 * size] * 2)
    assert_allclose(rows["leverage_ratio"], (rows["cet1"]) / (2000 * size))
    assert_allclose(flow(result, "net_interest_income"), 10 * size)
    assert_allclose(result["path_losses"].squeeze(), size)
    assert_allclose(result["path_allowance"].squeeze(), 2 * size)
    assert_allclose(flow(result, "credit_losses"), size + np.diff(2 * size, prepend=4))


def test_without_gdp_loans_grow_by_inflation_and_the_result_says_so():
    result = projected(balance_sheet="dynamic")
    assert_allclose(result["loans"].squeeze(), [1015, 1015 * 1.015])
    assert "no real growth in 's'" in result.attrs["assumed"]


def test_growth_comes_from_a_links_driver_and_from_all_countries_if_the_bank_has_none():
    rows = pd.DataFrame({"country": ["DE", "FR"], "year": 2026, "gdp_growth": [0.02, 0.04]})
    economy = read_macro_path(TableFile(file=rows, fractions=["gdp_growth"]))
    growth, assumed = Scenarios({"s": economy}, [2026]).demand([], 0.01)
    assert growth.item() == pytest.approx(0.04)
    assert "mean growth" in assumed[1]


def test_growth_is_found_under_its_published_name_and_in_doubt_under_a_misspelt_one():
    def growth(name):
        economy = read_macro_path(pd.DataFrame({"year": [2026], name: 3.0}))
        return Scenarios({"s": economy}, [2026]).demand([], 0.01)[0].item()

    assert growth("real_gdp_growth_pct") == pytest.approx(0.04)
    assert growth("nominal_gdp_growth_pct") == pytest.approx(0.03)
    with pytest.raises(InputError, match='gdp_growth_pct = "gdp_grwoth_pct"'):
        growth("gdp_grwoth_pct")


def test_each_draw_cuts_lending_and_dividends_by_its_own_room():
    losses = np.array([[0.0, 12.0, 40.0], [0.0, 9.0, 0.0], [1.0, 1.0, 1.0]]).repeat(2000, axis=1)
    settings = PLAIN | STILL | {"current": {"payout": 0.4}}
    table = pd.DataFrame([{"bank": "A"} | BANK | {"cet1": 90.0}])
    result = project_capital(path(losses[:, None]), settings, banks=table, level=None)

    capital, loans, profit, wanted = 90.0, 1000.0, 0.0, []
    for loss in losses[:, ::2000]:
        loans = loans * (1 - 2 * np.maximum(0.095 - capital / loans, 0) / 4)
        profit = profit + 5 * (loans + 1000) / 2000 - loss * loans / 1000
        room = (90 + profit) / loans - 0.07
        capital = 90 + profit - 0.4 * np.maximum(profit, 0) * np.clip(room / 0.025, 0, 1)
        wanted.append((capital / loans)[::-1])
    for name in ("fan", "system_fan"):
        assert_allclose(result[name].sel(percentile=[0.05, 0.5, 0.95]).squeeze(), wanted)


def test_a_bank_near_its_leverage_hurdle_cuts_too():
    thin = {"cet1": 62.0, "tier1": 62.0, "rwa": 400.0}  # 2 above 3% of its assets
    loans = projected(changes=[thin], **STILL)["path_loans"].squeeze()
    assert_allclose(loans[0], 1000 * (1 - 2 * (0.025 - 2 / 400) / 4))


def test_with_the_fsaps_threshold_the_first_years_lending_is_the_fsaps():
    bank, macro = {"cet1": 70.0, "tier1": 70.0}, scenario(nominal_growth_pct=3.0)
    today = {"rules": "current", "balance_sheet": "dynamic", "current": {"conservation": 0.0}}
    ours = project(bank, macro=macro, growth={"rounded": True}, **today)
    assert_allclose([ours["loans"], project(bank, macro=macro)["loans"]], 1000 * (1.03 - 0.04))
