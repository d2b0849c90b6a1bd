"""Bad balance sheets, scenarios and plans."""

import pandas as pd
import pytest

from dstress.errors import InputError, Notice
from dstress.solvency import project_solvency
from tests.solvency.cases import plan, project, scenario


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"total_assets": 0}, "total_assets is 0"),
        ({"loans": 2001}, "loans 2001 exceeds total_assets 2000"),
        ({"tier1": 151}, "tier1 151 exceeds total_capital 150"),
        ({"cet1": 121}, "cet1 121 exceeds tier1 120"),
        ({"fees": "ten"}, "fees is missing"),
        ({"tier1": None}, "tier1 is missing"),
        ({"total_capital": 2500}, "total_capital 2500 exceeds total_assets"),
        ({"credit_losses": 1001}, "credit_losses 1001 exceeds loans"),
        ({"trading_income": -3000}, "trading_income -3000 exceeds total_assets"),
        ({"market_rwa": 600, "operational_rwa": 400}, "market_rwa and operational_rwa leave"),
        ({"total_assets": 2e6}, "rwa 1000 is out of all proportion"),
        ({"interest_income": 90, "interest_expense": 40}, "net_interest_income 40 is not"),
        ({"net_interest_income": None}, "net_interest_income is missing"),
        ({"approach": "advanced"}, "approach 'advanced' is not known"),
        ({"group": "foreign"}, r"group 'foreign' has no profile.*\[groups\]"),
        ({"group": "system"}, "the group name 'system' is reserved"),
    ],
)
def test_bad_balance_sheets_are_refused_with_bank_and_column(change, message):
    with pytest.raises(InputError, match=f"row .*: bank 'B': {message}"):
        project({}, change)


def test_all_problems_come_at_once_and_names_stay_text():
    with pytest.raises(InputError) as error:
        project({"bank": "{loans}", "rwa": 0}, {"npl": 1e4}, {"bank": "B"})
    for part in ("bank '{loans}': rwa", "bank 'B': npl", "bank 'B' appears again"):
        assert part in str(error.value)


def test_core_tier_1_is_needed_only_as_a_hurdle():
    with pytest.warns(Notice, match="cet1 is blank for 'B'"):
        assert "cet1" not in project({"cet1": 100}, {})
    with pytest.raises(InputError, match="bank 'B': cet1 is missing"):
        project({"cet1": 100}, {}, hurdles={"yardstick": "cet1"})


def test_negative_amounts_are_refused():
    with pytest.raises(InputError, match=r"row 2: rwa '-30' .*positive amounts"):
        project({}, {"rwa": -30})
    with pytest.raises(InputError, match=r"row 2.*operating_cost is negative.*positive amounts"):
        project({}, {"operating_cost": -30})


def test_losses_with_the_sign_of_income_are_refused():
    with pytest.raises(InputError, match="negative for every bank"):
        project(*[{"credit_losses": -5}] * 3)


def test_minor_items_count_as_zero_with_a_notice_if_only_some_are_blank():
    settings = plan({}, {"market_rwa": None})
    with pytest.warns(Notice, match="market_rwa is blank, and counts as zero, for 'B'"):
        result = project_solvency(settings, banks=settings["banks"].drop(columns="write_ups"))
    assert (result.profit == 15).all()


TWO = scenario([2015, 2016])


@pytest.mark.parametrize(
    ("macro", "rules", "message"),
    [
        (scenario([2015, 2017]), {}, "no row for 's in 2016'"),
        (pd.concat([TWO, scenario(name="t")]), {}, "no row for 't in 2016'"),
        (scenario([2015, 2015]), {}, "appears again"),
        (scenario([2015.5]), {}, "year 2015.5 is not whole"),
        (TWO.assign(nominal_growth_pct=[1, None]), {}, "blank for scenario 's' in 2016"),
        (TWO, {"opening_year": 2016}, "no year after the opening_year"),
        (TWO, {"opening_year": 2013}, "no row for 's in 2014'"),
        (
            pd.concat([TWO, TWO.assign(scenario="t", gdp_growth_pct=1.0)]),
            {"opening_year": 2015},
            "disagree on gdp_growth_pct in 2015",
        ),
    ],
)
def test_bad_scenarios_are_refused(macro, rules, message):
    with pytest.raises(InputError, match=message):
        project(macro=macro, **rules)


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"tax": {"rate": 25}}, "tax.rate.*Give a fraction"),
        ({"funding": {"treshold": 0.06}}, "Did you mean 'threshold'"),
        ({"dividends": {"payouts": [0.4]}}, "one payout for each buffer"),
        ({"dividends": {"buffers": [0.02, 0.01]}}, "rising order"),
        ({"hurdles": {"schedule": []}}, "one row or more"),
        ({"rwa": {"classes": []}}, "sum to 1"),
        ({"groups": {"plain": "smal"}}, "no profile 'smal'. Did you mean 'small'"),
        ({"profile": {"equations": "mine"}}, "no set 'mine'"),
        ({"sovereign": {"books": "both"}}, "no holdings"),
        ({"banks": None}, "banks"),
    ],
)
def test_bad_plans_are_refused(rules, message):
    with pytest.raises(InputError, match=message):
        project(**rules)
