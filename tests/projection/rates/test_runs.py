"""Runs, worked by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from dstress import InputError, Notice, project_capital, to_frame
from dstress.liquidity import liquidity_test
from dstress.projection.runs.results import runs_table
from dstress.solvency import project_solvency
from tests.projection.rates.cases import BANK, LOSS, PLAIN, bond, flow, macro, projected, stock
from tests.projection.test_histories import path

pytestmark = pytest.mark.filterwarnings("ignore:The cube has no stored")

# It neither earns nor pays anything, so only marks and runs move its capital.
IDLE = {"net_interest_income": 0.0, "operating_cost": 0.0, "credit_losses": 0.0}
IDLE |= {"uninsured_funding": 900.0, "cash": 100.0}
FREE = {"encumbered": 0.0, "haircut": {"high_quality_bonds": 0.0}}
FLAT = macro([2.0] * 9)


def ran(rows, economy=None, runs=FREE, settings=None, **bank):
    """Bonds at 2% are funded so that income stays at zero. Rates rise to 5% unless `economy`."""
    economy = macro([2.0] + [5.0] * 8) if economy is None else economy
    rules = {"runs": runs, "funding": {"cost": 0.0}} | (settings or {})
    return projected(rows, economy, banks=[IDLE | bank], **rules)


def row(result):
    return runs_table(result).iloc[0]


def test_without_uninsured_funding_nothing_runs():
    result = projected([bond("amortised_cost")], banks=[{"cet1": 70.0, "cash": 100.0}])
    assert_allclose(stock(result, "capital"), 70)
    assert "runs" not in result.attrs
    with pytest.raises(InputError, match="uninsured_funding and cash"):
        runs_table(result)


def test_funding_leaves_a_quarter_after_capital_falls_and_cash_goes_first():
    result = ran([bond("amortised_cost")], cet1=45 - LOSS[0] - 4.0)
    assert_allclose(stock(result, "outflow"), [0] + [900 * 4 / 45] * 7)  # and never returns
    assert_allclose(flow(result, "run_losses"), 0)


def test_a_sale_realises_losses_and_leaves_economic_capital_as_it_is():
    cet1 = 30 - LOSS[0]  # so that a third of 900 leaves, and 200 must be raised
    result, sold = ran([bond("amortised_cost")], cet1=cet1), 200 / (500 + LOSS[1])
    assert_allclose(flow(result, "run_losses"), [0, -sold * LOSS[1]] + [0] * 6, atol=1e-9)
    assert_allclose(stock(result, "capital")[1:], cet1 + sold * LOSS[1])
    later = cet1 + sold * LOSS[1] + (1 - sold) * LOSS[1:]  # only the rest pulls to par
    assert_allclose(stock(result, "economic_cet1"), [30, *later])


@pytest.mark.parametrize("book", ["trading", "fvoci"])
def test_what_is_marked_already_loses_nothing_more_and_misses_the_recovery(book):
    cet1 = 30 - LOSS[0]
    result, sold = ran([bond(book)], cet1=cet1), 200 / (500 + LOSS[1])
    assert_allclose(stock(result, "capital")[1:], cet1 + sold * LOSS[1] + (1 - sold) * LOSS[1:])
    assert_allclose(stock(result, "economic_cet1"), stock(result, "capital"))


@pytest.mark.parametrize("taxed", [False, True])
def test_a_filter_on_oci_hides_a_loss_only_until_the_sale(taxed):
    kept = 0.75 if taxed else 1.0
    settings = {"tax": {"rate": 0.25, "unrealised": taxed}}
    result = ran([bond("fvoci")], settings=settings, cet1=30 - kept * LOSS[0], oci_filter=True)
    assert_allclose(row(result)["run_losses"], -kept * LOSS[1] * 200 / (500 + LOSS[1]))


def test_fair_value_is_sold_before_amortised_cost():
    result = ran([bond("fvoci"), bond("amortised_cost")], cet1=30 - 2 * LOSS[0])
    assert_allclose(flow(result, "run_losses")[1], 0, atol=1e-9)


def test_haircuts_feed_the_run():
    rules = {"encumbered": 0.0, "haircut": {"high_quality_bonds": 0.02}}
    result = ran([bond("amortised_cost", amount=900)], FLAT, rules, cet1=30.0)
    first = 200 * 0.02 / 0.98
    more = 900 * first / 45
    assert_allclose(stock(result, "outflow")[:2], [300, 300 + more])
    assert_allclose(flow(result, "run_losses")[:2], [first, more * 0.02 / 0.98])


def test_what_left_takes_its_share_of_income():
    bank = {"net_interest_income": 40.0, "operating_cost": 40.0, "cash": 900.0}
    result = ran([], runs={"starts": 0.3, "ends": 0.25, "outflow": 0.5}, **bank)
    assert_allclose(flow(result, "run_losses"), [0] + [10 * 450 / 2000] * 7)


def test_without_positions_the_means_are_those_of_the_liquidity_test():
    assets = {"cash": 50.0, "government_bonds": 100.0, "other_bonds": 200.0, "derivatives": 40.0}
    result = ran([], runs={"starts": 0.3, "ends": 0.25}, **assets)
    with pytest.warns(Notice, match="counts as zero"):
        test = liquidity_test(pd.DataFrame([{"bank": "A", "customer_demand": 900} | assets]))
    assert_allclose(test["liquid_assets"], 50 + 90 + 126 + 18)
    assert_allclose(row(result)[["unpaid", "run_losses"]].tolist(), [900 - 284, 54 + 18])
    assert_allclose(row(result)["survivable_share"], 284 / 900)


@pytest.mark.slow
@pytest.mark.parametrize("outflow", [0.0, 1.0])
def test_the_survivable_share_ends_at_the_minimum_whatever_depositors_do(outflow):
    rules = FREE | {"outflow": outflow}
    result = ran([bond("amortised_cost")], runs=rules, cet1=65.0)
    raised = (500 + LOSS[0]) * 20 / -LOSS[0]
    assert_allclose(row(result)["survivable_share"], (100 + raised) / 900)
    leveraged = ran([bond("amortised_cost")], runs=rules, cet1=65.0, tier1=70.0)
    assert_allclose(row(leveraged)["survivable_share"], (100 + raised / 2) / 900)
    assert row(ran([], runs=rules, cet1=44.0))["survivable_share"] == 0
    assert row(ran([], runs=rules, cash=950.0))["survivable_share"] == 1


def test_each_draw_has_its_own_run():
    """Below 8%, a tenth of 900 leaves for each point. A has only cash, and B sells at 70."""
    first = np.array([0.0, 25.0, 32.0, 38.0, 60.0])
    losses = np.zeros((2, 3, 5))
    losses[0] = first
    own = [{}, {"other_bonds": 800.0, "cash": 0.0}, {"uninsured_funding": 0.0}]
    banks = [
        BANK | IDLE | {"bank": name, "cet1": 100.0} | x for name, x in zip("ABC", own, strict=True)
    ]
    rules = PLAIN | {"provision_quarters": 0, "runs": {"starts": 0.08, "ends": -0.02}}
    result = project_capital(path(losses), rules, banks=pd.DataFrame(banks), level=None)
    rows = to_frame(result, part="runs").set_index("bank")
    # The outflows are 0, 45, 108, 162 and 360, and B is left with 100, 55.7, 21.7, ….
    assert_allclose(rows["liquidity_failure_probability"], [0.6, 0, 0, 0.6])
    assert_allclose(rows["capital_failure_probability"][:3], [0.2, 0.6, 0.2])
    assert_allclose(rows["failure_probability"][:3], [0.6, 0.6, 0.2])
    assert np.isnan(rows.at["C", "survivable_share"])
    drivers = to_frame(result, part="waterfall").set_index(["bank", "driver"])["change"]
    assert_allclose(drivers["B", "run_losses"], -99 * 3 / 7 / 1000)  # the mean loss is 31
    assert_allclose(drivers["B"].sum(), result["cet1_ratio"].sel(bank="B").item() - 0.1)


@pytest.mark.parametrize(
    ("bank", "rules", "words"),
    [
        ({"cash": np.nan}, {}, "cash is missing. Give a number: a run"),
        ({"uninsured_funding": 2500.0}, {}, "uninsured_funding 2500 exceeds total_assets"),
        ({"government_bonds": 1950.0}, {}, "liquid assets exceed total_assets"),
        ({"uninsured_funding": 0.45}, {}, "uninsured_funding .* a share"),
        ({}, {"starts": 4.5}, "runs.starts.*fraction"),
        ({}, {"ends": 0.05}, "ends that is below"),
    ],
)
def test_refusals(bank, rules, words):
    with pytest.raises(InputError, match=words):
        ran([], runs=rules, **bank)


def test_uninsured_deposits_are_not_passed_over():
    with pytest.raises(InputError, match='uninsured_funding = "Uninsured deposits"'):
        projected([], banks=[{"Uninsured deposits": 900.0, "cash": 100.0}])


def test_a_plan_by_year_says_that_it_has_no_runs():
    lines = pd.DataFrame([{"scenario": "s", "year": 2026, "line": "fees", "amount": 0.0}])
    years = pd.DataFrame([{"scenario": "s", "year": 2026, "gdp_growth_pct": 1.5}])
    banks = pd.DataFrame([{"bank": "A"} | BANK | IDLE])
    with pytest.warns(Notice, match="runs need a path cube"):
        project_solvency({"lines": lines}, banks=banks, scenarios=years)
