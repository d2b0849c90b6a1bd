"""The satellites: Appendix II by hand, users' own equations, trading income and the fit."""

from math import exp, log
from statistics import NormalDist, stdev

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from dstress import to_frame
from dstress.errors import InputError, Notice
from dstress.projection.satellites.trading import growth_percentile
from dstress.solvency import fit_satellites, project_solvency
from dstress.synthetic.pillars import three_pillars
from tests.solvency.cases import FSAP, banks, project, scenario

PARTLY = pytest.mark.filterwarnings("ignore:.*(has no equation|by a factor):dstress.errors.Notice")
RATES = {"gdp_growth_pct": 2.0, "short_rate_pct": 1.0, "long_rate_pct": 3.0}
SMALL = {
    "group": "savings",
    "interest_income": 90,
    "interest_expense": 40,
    "net_interest_income": 50,
    "fees": 16,
    "operating_cost": 40,
    "credit_losses": 8,
    "write_ups": 4,
    "npl": 40,
    "equity": 120,
    "deposits": 1300,
}


def _net_interest_of_small_bank(income, expense, size, npl, loans, equity, gap):
    income = 0.4725 * income + 0.3306 * 3 + 0.0324 + 0.0298 * 2 + 0.1651 * size - 2.2434
    expense = 0.5239 * expense + 0.1324 * 3 + 0.1613 + 0.0173 * 2 + 0.0271 * size - 0.2538
    return income - 0.0093 * npl + 0.0026 * loans, expense - 0.0265 * equity + 0.0014 * gap


def test_appendix_ii_for_a_small_bank_over_two_years():
    result = project(SMALL, macro=scenario([2011, 2012], **RATES))
    first, size = result.isel(year=0), log(2e9)
    income, expense = _net_interest_of_small_bank(4.5, 2, size, 4, 50, 6, -15)
    assert_allclose(first.net_interest_income, 20 * (income - expense))
    fees = 0.3473 * 0.8 + 0.0134 * 2 + 0.0808 * size + 0.0046 * 6 - 1.1031
    cost = 0.3357 * 2 + 0.0053 * 2 - 0.2222 * size + 6.0244
    down = exp(0.5508 * log(0.8) - 0.094 * 2 - 0.0619 * size + 1.4017)
    up = exp(0.4469 * log(0.4) - 0.0294 * 2 - 0.0808 * size + 1.348)
    assert_allclose([first.fees, first.operating_cost], [20 * fees, 20 * cost])
    assert_allclose([first.credit_losses, first.write_ups], [10 * down, 10 * up])

    loans, assets = 1000 - 10 * down, 2000 - 10 * down
    equity = 120 + float(first.profit - first.dividends)
    shares = 100 * np.array([loans, equity, loans - 1300]) / assets
    income, expense = _net_interest_of_small_bank(income, expense, log(assets * 1e6), 4, *shares)
    assert_allclose(result.net_interest_income[1], assets * (income - expense) / 100)


@pytest.mark.filterwarnings("ignore:.A. have no write_ups")
def test_appendix_ii_for_a_large_bank_in_billions():
    bank = {"group": "large", "net_interest_income": 16, "fees": 4, "operating_cost": 10}
    result = project(
        bank | {"equity": 60, "credit_losses": 4},
        macro=scenario(**RATES),
        satellites={"currency_unit": 1e9},
    )
    size = log(2e12)
    net = 0.8864 * 0.8 + 0.0146 * 3 - 0.008 + 0.0029 * 2 + 0.0476
    fees = 0.7131 * 0.2 + 0.0027 * 2 - 0.0208 * size + 0.011 * 3 + 0.5487
    cost = 0.7585 * 0.5 - 0.0095 * 2 - 0.0358 * size + 1.0579
    down = exp(0.5508 * log(0.4) - 0.094 * 2 - 0.0619 * size + 1.4017)
    assert_allclose([result.net_interest_income, result.fees], [20 * net, 20 * fees])
    assert_allclose([result.operating_cost, result.credit_losses], [20 * cost, 10 * down])
    assert result.write_ups == 0


def test_a_wrong_currency_unit_is_noticed():
    with pytest.warns(Notice, match="'savings'.*'fees'.*currency_unit"):
        project(SMALL, macro=scenario(**RATES), satellites={"currency_unit": 1})


@pytest.mark.slow
def test_the_baseline_is_plausible_and_the_double_dip_is_worse():
    system = three_pillars(banks=200)
    result = project_solvency(
        FSAP | {"trading": {"history": system.panel}},
        banks=system.banks,
        scenarios=system.scenarios,
    )
    rows = to_frame(result).query("year > 2010").set_index(["scenario", "group", "year"])
    rows = rows.sort_index()
    assert rows.loc["baseline", "return_on_capital"].between(0.03, 0.2).all()
    assert (rows.loc["double_dip", "tier1_ratio"] < rows.loc["baseline", "tier1_ratio"]).all()


def test_own_intercepts_keep_the_opening_ratios_until_the_economy_changes():
    macro = scenario([2010, 2011], **RATES)
    dip = macro[1:].assign(scenario="dip", gdp_growth_pct=-1.0)
    settings = {
        "rules": "source",
        "opening_year": 2010,
        "profiles": {"small": {"intercepts": "bank"}},
    }
    result = project_solvency(settings, banks=banks(SMALL), scenarios=pd.concat([macro, dip]))
    result = result.squeeze()
    assert_allclose(result.net_interest_income, [50, 50 - 20 * 3 * (0.0298 - 0.0173)])
    assert_allclose(result.credit_losses, [8, 8 * exp(3 * 0.094)])


@PARTLY
def test_own_equations_take_any_macro_variable_with_lags_changes_and_logs():
    macro = scenario([2013, 2014, 2015, 2016], Jobless=[4, 5, 8, 7], index=[1, 100, 90, 99])
    equation = {"L2.jobless": 0.1, "D.Jobless": 0.2, "D.log.index": -1.0, "const": -0.5}
    result = project(
        macro=macro,
        opening_year=2014,
        profile={"equations": "own"},
        equations={"own": {"credit_losses_pct": equation}},
    )
    # The second year's 0.5 − 0.2 − ln 1.1 − 0.5 is negative, and counts as no loss.
    assert_allclose(result.credit_losses, [10 * (0.4 + 0.6 - log(0.9) - 0.5), 0])


@PARTLY
def test_a_coefficients_table_replaces_whole_equations_and_a_group_comes_first():
    table = pd.DataFrame(
        {
            "group": ["", "private"],
            "dependent": "net_interest_income_pct",
            "term": "const",
            "coef": [2.0, 3.0],
        }
    )
    pair = SMALL, SMALL | {"group": "private"}
    result = project(
        *pair, macro=scenario(**RATES), satellites={"currency_unit": 1e6, "coefficients": table}
    )
    assert_allclose(result.net_interest_income, [40, 60])
    assert_allclose(result.fees, project(*pair, macro=scenario(**RATES)).fees)


@PARTLY
@pytest.mark.parametrize(
    ("equations", "message"),
    [
        ({"fees": {}}, "Did you mean 'fees_pct'"),
        ({"fees_pct": {"size": 1.0}}, "L1.size, not size"),
        ({"fees_pct": {"L1.equity": 1.0}}, "Did you mean 'equity_pct'"),
        ({"fees_pct": {"L1.fees_pct": 1.0, "L.fees_pct": 1.0}}, "appears twice"),
        ({"fees_pct": {}, "log.fees_pct": {}}, "two equations for 'fees'"),
        ({"net_interest_income_pct": {}, "interest_income_pct": {}}, "as well as its parts"),
        ({"fees_pct": {"oil": 1.0}}, "no column 'oil'"),
        ({"fees_pct": {"L1.gdp_growth_pct": 1.0}}, "need gdp_growth_pct in 2014"),
        ({"fees_pct": {"log.gdp_growth_pct": 1.0}}, "has no logarithm"),
        ({"fees_pct": {"L1.npl_pct": 1.0}}, "bank 'A': npl is missing"),
        ({"log.credit_losses_pct": {}}, "bank 'A': credit_losses is not positive"),
        ({"log.fees_pct": {"const": 1000.0}}, "Bank 'A': fees is inf in 2015"),
    ],
)
def test_equations_that_cannot_be_used_are_refused(equations, message):
    with pytest.raises(InputError, match=message):
        project(profile={"equations": "own"}, equations={"own": equations})


def test_missing_equations_are_noticed_and_explosive_ones_refused():
    gap = "no equation for 'net_interest_income', 'operating_cost', 'credit_losses'"
    with pytest.warns(Notice, match=gap), pytest.raises(InputError, match="explodes"):
        project(profile={"equations": "own"}, equations={"own": {"fees_pct": {"L1.fees_pct": 1.2}}})


def test_the_second_worst_of_fifteen_years_is_the_tenth_percentile():
    growth = np.array([-9, 0.5, 0.51, 1.2, 7, 99])
    expected = np.array([0.5, 0.5, 1.5, 1.5, 7.5, 14.5]) / 15
    assert_allclose(growth_percentile(growth, np.arange(15.0)), expected)
    assert_allclose(growth_percentile(np.array([1.0]), np.array([0.0, 1, 1, 2])), 0.5)


INCOMES = [1, -4, 9, 2, 0]


@pytest.mark.parametrize(
    ("distribution", "expected"),
    [
        ("empirical", [-4, 1, 2]),
        ("normal", [NormalDist(1, stdev(INCOMES)).inv_cdf(p) for p in (0.1, 0.5, 0.7)]),
    ],
)
def test_trading_income_is_the_banks_quantile_at_the_percentile_of_growth(distribution, expected):
    history = pd.DataFrame(
        {
            "bank": "A",
            "year": range(2010, 2015),
            "gdp_growth_pct": [3, 1, -2, 0, 2],
            "trading_income": INCOMES,
            "total_assets": 1000,
        }
    )
    with pytest.warns(Notice) as notices:
        result = project(
            {},
            {"trading_income": 3},
            macro=scenario([2015, 2016, 2017], gdp_growth_pct=[-5, 1.2, 2]),
            trading={
                "history": pd.concat([history, history[1:].assign(bank="B")]),
                "distribution": distribution,
            },
        )
    assert "under 5 years for 'B'" in str(notices[0].message)
    assert "never as low" in str(notices[1].message)
    assert_allclose(result.trading_income.T, [2 * np.array(expected), [3, 3, 3]])


@pytest.mark.slow
def test_the_fit_finds_the_synthetic_dynamics_and_a_plan_takes_it():
    system = three_pillars(banks=200)
    fitted = fit_satellites(system.panel.query("group == 'cooperative'"))
    rows = fitted.query("dependent == 'log.credit_losses_pct'")
    rows = rows.set_index("term")
    for term, truth in {"L1.log.credit_losses_pct": 0.55, "gdp_growth_pct": -0.09}.items():
        assert abs(rows.at[term, "coef"] - truth) < 4 * rows.at[term, "se"] < 0.3 * abs(truth)
    settings = {"rules": "source", "satellites": {"coefficients": fitted, "currency_unit": 1e6}}
    result = project_solvency(settings, banks=system.banks, scenarios=system.scenarios)
    bank = system.banks.iloc[-1]
    rate = exp(rows["coef"] @ [log(100 * bank["credit_losses"] / bank["loans"]), 2.0, 1])
    first = result.isel(scenario=0, year=0, bank=-1)
    assert_allclose(first.credit_losses, rate / 100 * bank["loans"] * (1 + first.credit_growth))


def test_the_fit_says_what_it_leaves_out_and_where_it_fails():
    panel = three_pillars(banks=40).panel
    panel.loc[0, "credit_losses"] = -1
    equations = {"log.credit_losses_pct": ["L1.log.credit_losses_pct", "L1.size"]}
    with pytest.raises(InputError, match="size depends on the currency unit"):
        fit_satellites(panel, equations=equations)
    with pytest.warns(Notice, match="1 value.* left out"):
        fitted = fit_satellites(panel, equations=equations, by="system", settings=FSAP)
    assert fitted["observations"].tolist() == [40 * 14 - 1] * 3
    with pytest.raises(InputError, match="group 'large', equation 'interest_income_pct'"):
        fit_satellites(panel)
    with pytest.raises(InputError, match="there is no equity"):
        fit_satellites(panel.drop(columns="equity"), equations={"fees_pct": ["L1.equity_pct"]})


def test_equations_for_a_misspelt_group_are_in_doubt():
    table = pd.DataFrame([{"group": "saving", "dependent": "fees_pct", "term": "const", "coef": 1}])
    with pytest.raises(InputError, match=r'recode = .*saving = "savings"'):
        project(SMALL, macro=scenario(**RATES), satellites={"coefficients": table})
