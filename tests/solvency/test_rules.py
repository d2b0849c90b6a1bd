"""Each rule on cases worked by hand, on both sides of its thresholds."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from dstress.errors import InputError, Notice
from dstress.solvency import project_solvency
from tests.solvency.cases import (
    NO_PROFIT,
    plan,
    project,
    scenario,
)


def test_a_year_with_every_line():
    bank = {"trading_income": 4, "credit_losses": 10, "write_ups": 2, "market_rwa": 100}
    result = project(bank | {"operational_rwa": 100}, macro=scenario(nominal_growth_pct=10))
    # All lines grow by 10%: (40 + 10 + 4 − 30 − 10 + 2) · 1.1 = 17.6, taxed at 25%.
    assert_allclose([result.tax, result.profit, result.dividends], [4.4, 13.2, 5.28])
    assert_allclose([result.tier1, result.total_capital], [127.92, 157.92])
    assert_allclose([result.loans, result.total_assets], [1089, 2189])
    assert_allclose(result.rwa, 800 * 1.1 * 0.99 + 110 + 100)
    assert_allclose(result.tier1_ratio, 127.92 / 1081.2)
    assert_allclose(result.return_on_capital, 13.2 / 150)


def test_only_profits_are_taxed():
    result = project(*({"operating_cost": cost} for cost in (49, 50, 51)))
    assert_allclose(result.tax, [0.25, 0, 0])
    assert_allclose(result.tier1, [120.45, 120, 119])
    assert_allclose(project(tax={"rate": 0.3}).tax, 6)


@pytest.mark.parametrize(
    ("per_point", "costs"), [(True, [0, 0, 0.022, 2.2, 5.5]), (False, [0, 0, 2.2, 2.2, 2.2])]
)
def test_funding_costs_more_below_six_percent(per_point, costs):
    result = project(
        *({"tier1": capital} for capital in (61, 60, 59.9, 50, 35)),
        funding={"per_point": per_point},
        growth={"slope": 0},
    )
    assert_allclose(result.funding_cost, costs)


def test_funding_costs_follow_a_year_later():
    result = project(
        {"tier1": 70, "operating_cost": 70}, macro=scenario([2015, 2016]), growth={"slope": 0}
    )
    assert_allclose(result.funding_cost, [0, 2.2])
    assert_allclose(result.tier1, [50, 27.8])


def test_dividend_bands_include_their_upper_edge():
    closing = [79, 80, 84, 85, 85.1, 90, 90.1, 95, 95.1, 100, 100.1, 105, 105.1]
    shares = [0, 0, 0.05, 0.05, 0.1, 0.1, 0.15, 0.15, 0.2, 0.2, 0.3, 0.3, 0.4]
    changes = [{"tier1": 60, "total_capital": capital - 15} for capital in closing]
    assert_allclose(project(*changes, growth={"slope": 0}).dividends, 15 * np.array(shares))


def test_dividends_stop_at_each_minimum():
    result = project(
        {"cet1": 50, "tier1": 60, "total_capital": 65.5},
        {"cet1": 40, "tier1": 47},
        {"cet1": 31},
        {"cet1": 29},
        growth={"slope": 0},
        funding={"cost": 0},
    )
    assert_allclose(result.dividends, [0.5, 2, 1, 0])
    assert result.failed.values.tolist() == [False] * 4


def test_a_loss_pays_no_dividend():
    assert project({"operating_cost": 51}).dividends == 0


def test_credit_growth_slows_by_rounded_points():
    changes = [{"tier1": capital} for capital in (86, 85, 80.1, 80, 70.1, 70, 60, 0)]
    macro = scenario(nominal_growth_pct=3)
    rounded = project(*changes, macro=macro)
    assert_allclose(100 * rounded.credit_growth, [3, 3, 3, 1, 1, -1, -3, -15])
    assert_allclose(rounded.total_assets[6], 970 + 1030)
    assert_allclose(rounded.rwa[6], 970)
    smooth = project(*changes, macro=macro, growth={"rounded": False})
    assert_allclose(100 * smooth.credit_growth, [3, 3, 2.02, 2, 0.02, 0, -2, -14], atol=1e-12)


def test_credit_growth_looks_at_the_years_own_minimum():
    result = project(NO_PROFIT | {"tier1": 70}, macro=scenario([2012, 2013, 2014]))
    assert_allclose(result.credit_growth, [0, 0, -0.02])


def test_nominal_growth_defaults_to_real_growth_plus_inflation():
    with pytest.warns(Notice, match="1.5 points of inflation"):
        result = project(macro=scenario(gdp_growth_pct=2).drop(columns="nominal_growth_pct"))
    assert_allclose(result.total_assets, 2070)


def test_defaults_leave_rwa_by_approach():
    loss = {"credit_losses": 9}  # 0.9% of loans, so 2% default at an LGD of 45%
    result = project(loss, loss | {"approach": "IRB"})
    assert_allclose(result.rwa, [991, 1000 * (1 - 2.5 * 0.02)])


@pytest.mark.filterwarnings("ignore:.*by a factor:dstress.errors.Notice")
@pytest.mark.parametrize(
    ("asset_class", "blend", "weights"),
    [("corporate", 1, (92.32, 114.86)), ("corporate", 0.5, (92.32, 105.59)),
     ("mortgage", 1, (56.40, 87.94))],
)  # fmt: skip
def test_irb_weights_follow_the_loss_rate_as_in_basels_table(asset_class, blend, weights):
    """PD goes from 1% to 2% and back. The weights are those of Basel II, Annex 5."""
    result = project(
        {"credit_losses": 4.5},
        macro=scenario([2015, 2016], loss=[0.9, 0.45]),
        profile={"approach": "irb", "equations": "own"},
        equations={"own": _own(credit_losses_pct={"loss": 1.0})},
        rwa={"blend": blend, "classes": [_class(asset_class, 1.0, 1.0)]},
    )
    assert_allclose(result.rwa[0], 1000 * (1 - 2.5 * 0.02) * weights[1] / weights[0], rtol=2e-4)
    assert_allclose(result.rwa[1], 1000 * (1 - 2.5 * 0.02) * (1 - 2.5 * 0.01))


def _own(**equations):
    held = ("net_interest_income_pct", "fees_pct", "operating_cost_pct")
    return {name: {f"L1.{name}": 1.0} for name in held} | equations


def _class(name, share, multiple):
    return {"asset_class": name, "share": share, "loss_multiple": multiple}


@pytest.mark.filterwarnings("ignore:The IRB risk weights")
def test_irb_classes_take_multiples_of_the_loss_rate_within_limits():
    """PDs go from 0.03% (the floor) to 0.5% and 1.5% (the cap), weighing 14.44, 69.61, 105.59."""
    result = project(
        macro=scenario(loss=0.9),
        profile={"approach": "irb", "equations": "own"},
        equations={"own": _own(credit_losses_pct={"loss": 1.0})},
        rwa={
            "pd_cap": 0.015,
            "classes": [_class("corporate", 0.6, 1.5), _class("institutions", 0.4, 0.25)],
        },
    )
    assert_allclose(result.rwa, 950 * (0.6 * 105.59 + 0.4 * 69.61) / 14.44, rtol=5e-4)


@pytest.mark.parametrize(("grows", "rwa"), [(False, 1080), (True, 1100)])
def test_operational_rwa_grow_only_where_the_profile_says(grows, rwa):
    result = project(
        {"market_rwa": 100, "operational_rwa": 200},
        macro=scenario(nominal_growth_pct=10),
        profile={"operational_rwa_grows": grows},
    )
    assert_allclose(result.rwa, rwa)


def test_the_shipped_profiles_step_rwa_once_and_phase_capital_out_over_ten_years():
    settings = plan(
        NO_PROFIT | {"group": "large", "market_rwa": 100, "operational_rwa": 100},
        NO_PROFIT | {"group": "savings"},
        macro=scenario(range(2010, 2024)),
        growth={"slope": 0},
    )
    settings["profiles"] = {name: {"equations": "constant"} for name in ("large", "small")}
    result = project_solvency(settings).squeeze()
    assert_allclose(result.rwa.sel(year=[2010, 2011, 2012]), [[1000, 1000], *[[1085, 1004]] * 2])
    tier1 = result.tier1.sel(year=[2012, 2013, 2022, 2023])
    assert_allclose(tier1, [[120, 120], [116.4, 118.2], [84, 102], [84, 102]])
    assert_allclose(result.total_capital.sel(year=2023), [105, 127.5])


def test_hurdles_by_year():
    macro = scenario(range(2009, 2021))
    with pytest.warns(Notice, match="Years before 2010"):
        assert_allclose(project(macro=macro).hurdle * 100, [4] * 4 + [4.5, 5.5] + [6] * 6)
    core = {"yardstick": "cet1", "conservation_buffer": True}
    result = project({"cet1": 100}, macro=macro[3:], hurdles=core)
    assert_allclose(result.hurdle * 100, [2, 3.5, 4, 4.5, 5.125, 5.75, 6.375, 7, 7])


def test_years_after_the_transition_have_the_last_hurdles_and_no_steps():
    with pytest.warns(Notice, match="transition ended in 2022"):
        result = project(
            NO_PROFIT, macro=scenario([2026]), profile={"rwa_step": 0.1, "ineligible_capital": 0.3}
        )
    assert_allclose([result.hurdle, result.rwa, result.tier1], [0.06, 1000, 120])


@pytest.mark.parametrize(
    ("hurdles", "shortfalls"),
    [
        ({}, [0, 0.1, 5, 0]),
        ({"also_binding": []}, [0, 0.1, 0, 0]),
        ({"extra_buffer": 0.02}, [20, 20.1, 10, 0]),
        ({"yardstick": "cet1"}, [0, 0.1, 5, 3]),
        ({"yardstick": "cet1", "extra_buffer": 0.02}, [20, 20, 5, 23]),
    ],
)
def test_failure_and_shortfall(hurdles, shortfalls):
    capital = [(45, 60, 80), (45, 59.9, 80), (65, 70, 75), (42, 90, 100)]
    result = project(
        *(NO_PROFIT | {"cet1": c, "tier1": t, "total_capital": k} for c, t, k in capital),
        hurdles=hurdles,
        growth={"slope": 0},
        funding={"cost": 0},
    )
    assert_allclose(result.shortfall, shortfalls)
    assert_allclose(result.opening_shortfall[2] > 0, shortfalls[2] > 0)
    assert result.failed.values.tolist() == [amount > 0 for amount in shortfalls]


def test_a_failed_bank_stays_with_no_capital_and_can_recover():
    with pytest.warns(Notice, match="change.* by a factor"):
        result = project(
            macro=scenario([2015, 2016], cost=[12.5, 1.5]),
            profile={"equations": "own"},
            equations={"own": _own(operating_cost_pct={"cost": 1.0}, credit_losses_pct={})},
            growth={"slope": 0},
        )
    # A loss of 200, then 20 less funding costs of 6 · 2.2, after tax
    assert_allclose(result.tier1, [0, 5.1])
    assert_allclose(result.bridge.sel(line="floor"), [80, 0])
    assert_allclose(result.shortfall, [80, 74.9])
    assert np.isnan(result.return_on_capital[1])


def _holdings(bank="A"):
    return pd.DataFrame(
        {"bank": [bank], "country": "Belgium", "trading_book": 100, "banking_book": 400}
    )


@pytest.mark.parametrize(("books", "scale"), [("trading", 1), ("both", 5)])
def test_sovereign_losses_come_before_tax_and_are_a_line_of_the_bridge(books, scale):
    sovereign = {"holdings": _holdings("B"), "books": books, "scenarios": {"s": "adverse"}}
    with pytest.warns(Notice, match="no row for 'A'"):
        result = project({}, {}, macro=scenario([2011, 2012]), sovereign=sovereign)
    losses = scale * np.array([[0, 4.56], [0, 4.74 - 4.56]])  # Table 6
    assert_allclose(result.bridge.sel(line="sovereign_losses"), -losses)
    assert_allclose(result.tax, 0.25 * np.maximum(20 - losses, 0))


@pytest.mark.parametrize(
    ("years", "sovereign", "message"),
    [
        ([2011], {}, "no haircuts for the scenario.*'s'.*'baseline', 'adverse'"),
        ([2011], {"scenarios": {"z": "adverse"}}, "no scenario 'z'"),
        ([2012], {"scenarios": {"s": "adverse"}}, "for 2011 to 2015, but the projection"),
        (range(2011, 2017), {"scenarios": {"s": "adverse"}}, "runs from 2011 to 2016"),
        ([2011], {"scenarios": {"s": "adverse"}, "holdings": _holdings("Z")}, "has no 'Z'"),
    ],
)
def test_haircuts_that_do_not_fit_are_refused(years, sovereign, message):
    with pytest.raises(InputError, match=message):
        project(
            macro=scenario(years), sovereign={"holdings": _holdings(), "books": "both"} | sovereign
        )
