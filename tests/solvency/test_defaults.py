"""Plans that say little get today's rules, and no equations that they did not ask for."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from dstress import InputError, TableFile, to_frame
from dstress.solvency import project_solvency, single_factor_tests
from tests.solvency.cases import scenario
from tests.studies import loans

# It breaks even.
THIN = {"group": "savings", "total_assets": 2000, "loans": 1500, "rwa": 1000, "fees": 5}
THIN |= {"net_interest_income": 30, "operating_cost": 30, "credit_losses": 5}
MID = THIN | {"cet1": 70, "tier1": 75, "total_capital": 95}
NORTH = {"bank": "North", "group": "savings", "total_assets": 10000, "loans": 8120, "rwa": 5000}
NORTH |= {"cet1": 700, "tier1": 760, "total_capital": 880, "interest_income": 300, "fees": 50}
NORTH |= {"interest_expense": 130, "operating_cost": 150, "credit_losses": 23, "write_ups": 5}
NORTH |= {"equity": 800, "deposits": 8000, "npl": 150}
RATES = {"short_rate_pct": 2.0, "long_rate_pct": 3.0}
YEARS = pd.concat(
    [
        scenario(range(2025, 2029), "baseline", gdp_growth_pct=1.5, **RATES),
        scenario(range(2026, 2029), "adverse", gdp_growth_pct=-4.0, **RATES),
    ]
)
CONSTANT = {"profiles": {"small": {"equations": "constant"}}}


def table(*rows):
    return pd.DataFrame([{"bank": chr(65 + i)} | row for i, row in enumerate(rows)])


def one_year(*rows):
    return project_solvency(CONSTANT, banks=table(*rows), scenarios=scenario([2026])).squeeze()


def north(profile, unit=1.0, years=YEARS, **settings):
    bank = pd.DataFrame([{k: v if isinstance(v, str) else v * unit for k, v in NORTH.items()}])
    settings |= {"opening_year": 2025, "profiles": {"small": profile}}
    return project_solvency(settings, banks=bank, scenarios=years)["cet1_ratio"].values[:, -1, 0]


def test_todays_hurdles_apply_unasked():
    rates = {"pillar2_rate": 0.02, "ccyb_rate": 0.01}
    result = one_year(THIN | rates | {"cet1": 40, "tier1": 62, "total_capital": 85}, MID | rates)
    # CET1 needs 9.125%, and total capital 13.5%.
    assert_allclose(result["shortfall"], [51.25, 40])
    shocks = single_factor_tests(banks=table(MID))
    assert_allclose(shocks["shortfall"].squeeze(), [10, 11, 12.5])


def test_the_shortfall_is_what_a_bank_needs_to_pass():
    bank = THIN | {"operating_cost": 35, "credit_losses": 300}
    added = [{"cet1": 80 + x, "tier1": 80 + x, "total_capital": 100 + x} for x in (0, 304, 305)]
    result = one_year(*(bank | capital for capital in added))
    assert_allclose(result["shortfall"], [305, 1, 0])
    assert result["failed"].values.tolist() == [True, True, False]
    assert_allclose(to_frame(result, by="bank").query("year == 2026")["cet1_ratio"].iloc[0], -0.22)


def test_a_net_release_of_provisions_is_income():
    assert_allclose(
        one_year(MID | {"credit_losses": -3}, MID | {"credit_losses": 0})["profit"], [6, 3.75]
    )


def test_scenarios_that_would_move_nothing_are_refused():
    with pytest.raises(InputError, match=r'(?s)Nothing ties the scenarios.*equations = "small"'):
        north({})


@pytest.mark.slow
@pytest.mark.parametrize("profile", [{"equations": "small"}, {"intercepts": "bank"}])
def test_the_german_slopes_keep_a_banks_own_level_in_any_currency_unit(profile):
    baseline, adverse = north(profile)
    # A calm year repeats itself: 52 before tax, of which 45% are kept.
    assert_allclose(north(profile, years=YEARS.query("year < 2027"))[0], (700 + 0.45 * 52) / 5000)
    assert 0.14 < adverse < baseline
    for unit in (1e-3, 1e3):
        assert_allclose(north(profile, unit), [baseline, adverse])


def test_given_intercepts_need_the_currency_unit():
    with pytest.raises(InputError, match=r"Set satellites\.currency_unit"):
        north({"intercepts": "given"})


@pytest.mark.slow
def test_growth_in_fractions_is_refused_until_it_is_declared():
    years, profile = (
        YEARS.assign(gdp_growth_pct=YEARS["gdp_growth_pct"] / 100),
        {"intercepts": "bank"},
    )
    with pytest.raises(InputError, match=r'fractions = \["gdp_growth_pct"\]'):
        north(profile, years=years)

    declared = TableFile(file=years, fractions=["gdp_growth_pct"])
    assert_allclose(north(profile, years=declared), north(profile))


@pytest.mark.parametrize("header", ["p2r", "ccyb", "osii", "G-SII buffer", "IRB approach"])
def test_a_requirement_under_another_name_is_refused(header):
    with pytest.raises(InputError, match=header):
        one_year(MID | {header: "IRB" if "IRB" in header else 0.01})


def test_a_bank_without_any_borrower_does_not_pass_the_test_of_the_largest():
    register = loans(3, bank="A", ead=100.0, lgd=0.45)
    with pytest.raises(InputError, match="no borrower of 'B'"):
        single_factor_tests(banks=table(MID, MID), portfolio=register)
    pool = loans(bank="B", borrower="retail", count=np.inf)
    result = single_factor_tests(banks=table(MID, MID), portfolio=pd.concat([register, pool]))
    assert_allclose(result["loss"][-1], [135, 0])
