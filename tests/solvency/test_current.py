"""Today's hurdles on a static balance sheet: cases worked by hand, and that stress never helps."""

import io
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose

from dstress import InputError, Notice, to_frame
from dstress.solvency import project_solvency, single_factor_tests
from dstress.synthetic.pillars import three_pillars
from tests.solvency.cases import (
    FSAP,
    NO_PROFIT,
    banks,
    inputs_for_losses,
    plan,
    project,
    scenario,
    with_losses,
)

pytestmark = pytest.mark.filterwarnings("ignore::dstress.errors.Notice")

RATIOS = ["cet1_ratio", "tier1_ratio", "total_capital_ratio", "leverage_ratio"]
SOUND = {"cet1": 100.0}
SYSTEM = three_pillars(banks=8)


def today(*changes, years=(2026,), **options):
    macro = scenario(years, nominal_growth_pct=5.0)
    return project(*(SOUND | one for one in changes), macro=macro, rules="current", **options)


def test_each_hurdle_binds_with_its_buffer():
    cases = [
        {"cet1": 70.0, "tier1": 85.0, "total_capital": 105.0},  # on all three edges
        {"cet1": 69.0},
        {"cet1": 80.0, "tier1": 83.0},
        {"cet1": 80.0, "tier1": 90.0, "total_capital": 102.0},
        {"leverage_exposure": 4200.0},  # 3% are 126
        {"cet1": 30.5},
    ]
    result = today(*(NO_PROFIT | case for case in cases))
    assert_allclose(result["shortfall"], [0, 1, 2, 3, 6, 39.5])
    assert result["failed"].values.tolist() == [False, *[True] * 5]
    assert result["below_minimum"].values.tolist() == [*[False] * 4, True, True]
    assert_allclose(result["opening_shortfall"], result["shortfall"])


def test_a_banks_own_rates_raise_its_hurdles():
    rates = {"pillar2_rate": 0.016, "ccyb_rate": 0.0075, "srb_rate": 0.005}
    rates |= {"osii_rate": 0.02, "gsii_rate": 0.015}
    given = plan(SOUND | rates, SOUND, rules="current", hurdles={"extra_buffer": 0.01})
    result = project_solvency(given)
    # The buffer is 2.5 + 0.75 + 0.5 + 2 = 5.75%, and Pillar 2 adds 0.9, 1.2 and 1.6 points.
    hurdles = result[[name.replace("ratio", "hurdle") for name in RATIOS]].to_array()
    assert_allclose(hurdles.T, [[0.1215, 0.1295, 0.1535, 0.0375], [0.08, 0.085, 0.105, 0.03]])
    rows = to_frame(result, by="bank").query("year == 2015")
    assert_allclose(rows["hurdle"], [0.1215, 0.08, 0.10075])
    assert rows.columns[-3:].tolist() == ["leverage_ratio", "below_minimum", "rules"]
    assert to_frame(result.sel(bank="A"), by="system")["hurdle"][0] == pytest.approx(0.1215)


def test_dividends_leave_the_buffers_whole():
    result = today({}, {"cet1": 57.0}, {"cet1": 50.0}, {"leverage_exposure": 4400.0})
    assert_allclose(result["dividends"], [6, 2, 0, 3])  # of a profit of 15
    assert_allclose(result["cet1"], [109, 70, 65, 112])


def test_the_balance_sheet_is_static_in_any_calendar_year():
    losing = {"credit_losses": 30.0}
    profile = {"rwa_step": 0.085, "ineligible_capital": 0.3}
    result = today(losing, losing | {"approach": "irb"}, years=range(2011, 2015), profile=profile)
    for name, amount in {"rwa": 1000, "loans": 1000, "total_assets": 2000}.items():
        assert_allclose(result[name], amount)
    assert_allclose(result["cet1_ratio"].T, [[0.09, 0.08, 0.07, 0.06]] * 2)


def test_the_notes_defaults_can_leave_rwa_as_they_leave_loans():
    pair = {"credit_losses": 10.0}, {"credit_losses": 10.0, "approach": "irb"}
    assert_allclose(project(*pair)["rwa"], [990, 1000 - 10 * 2.5 / 0.45])
    even = project(*pair, rwa={"defaulted_weight": 0.45})
    assert_allclose(even["rwa"], even["loans"])


def test_a_loss_beyond_capital_is_repaid_before_capital_returns():
    given = plan(SOUND, macro=scenario(range(2026, 2029)), rules="current", funding={"cost": 0})
    result = with_losses(inputs_for_losses(given), np.reshape([140.0, 0, 0], (1, 3, 1))).squeeze()
    assert_allclose(result["cet1"], [-20, -5, 10])
    assert_allclose(result["cumulative_floor"], [20, 5, 0])
    assert_allclose(result["bridge"].sum("line"), [-120, 15, 15])


def _never_higher(result):
    for name in RATIOS:
        assert (result[name].diff("scenario") <= 1e-12).all(), name


@cache
def _inputs(pd_cap):
    both = SYSTEM.banks.assign(approach=["irb", "standardised"] * 4)
    macro = pd.concat([SYSTEM.scenarios.query("scenario == 'baseline'")] * 2)
    macro["scenario"] = np.repeat(["mild", "worse"], len(macro) // 2)
    rules = {"opening_year": 2010, "rwa": {"pd_cap": pd_cap}}
    return inputs_for_losses(rules, banks=both, scenarios=macro)


RATES = arrays(float, (3, 5, 8), elements=st.floats(0, 0.01) | st.floats(0, 0.2))


@pytest.mark.slow
@settings(max_examples=60, derandomize=True)
@given(RATES, st.sampled_from([1e-4, 1e-2, 1]), st.sampled_from([0.25, 0.9]))
def test_more_losses_never_raise_a_ratio(rates, step, pd_cap):
    inputs = _inputs(pd_cap)
    loans = inputs.model.opening["loans"].ravel()
    losses = np.stack([rates[0], rates[0] + step * rates[1]]) * loans
    bonds = np.stack([0 * rates[2], step * rates[2]]) * loans
    _never_higher(
        with_losses(
            replace(inputs, model=replace(inputs.model, sovereign=bonds.transpose(1, 2, 0))), losses
        )
    )


@pytest.mark.slow
@settings(max_examples=8, derandomize=True, deadline=None)
@given(arrays(float, (12, 5), elements=st.floats(0, 1.5)), st.sampled_from(["irb", "standardised"]))
def test_lower_growth_never_raises_a_ratio(falls, approach):
    rates = {"short_rate_pct": 2.0, "long_rate_pct": 3.0}
    macro = pd.concat(
        scenario(range(2026, 2031), f"s{i}", gdp_growth_pct=g, nominal_growth_pct=g + 1.5, **rates)
        for i, g in enumerate(3 - falls.cumsum(axis=0))
    )
    tables = {"banks": SYSTEM.banks.assign(approach=approach), "scenarios": macro}
    settings = FSAP | {"trading": {"history": SYSTEM.panel}}
    _never_higher(project_solvency(settings, **tables, rules="current"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cet1": np.nan}, "cet1 is missing"),
        ({"osii_rate": 1.5}, "osii_rate"),
        ({"leverage_exposure": 2.0}, "leverage_exposure 2 is out of all"),
    ],
)
def test_bad_requirements_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        today(change)


def test_what_is_assumed_is_told_and_an_idle_key_is_refused():
    for words in ("total assets as the leverage exposure", "no Pillar 2"):
        assert words in today({}).attrs["assumed"]
    with pytest.raises(InputError, match=r"'growth\.slope'.* or set rules = .source"):
        today({}, growth={"slope": 1.0})
    with pytest.warns(Notice, match=r"'growth\.slope', which rules = .current"):
        project_solvency(plan(SOUND, growth={"slope": 1.0}), rules="current")
    with pytest.raises(InputError, match="no rules 'curent'"):
        project_solvency(plan(), rules="curent")


def test_single_factor_tests_follow_the_plans_rules():
    result = single_factor_tests(
        {"rules": "current"}, banks=banks({"cet1": 72, "credit_losses": 6})
    )
    assert_allclose(result["shortfall"].squeeze(), [0, 0, 1])


@pytest.mark.slow
def test_the_command_names_its_rules(tmp_path, cli):
    banks(NO_PROFIT | {"cet1": 30.5}).to_csv(tmp_path / "banks.csv", index=False)
    scenario([2026]).to_csv(tmp_path / "macro.csv", index=False)
    path = tmp_path / "plan.toml"
    path.write_text(
        'banks = "banks.csv"\nscenarios = "macro.csv"\ngroups.plain = "small"\n'
        'profiles.small.equations = "constant"\n'
    )
    for flags, name, failures in [((), "current", 1), (("--rules", "source"), "source", 0)]:
        rows = pd.read_csv(io.StringIO(cli("solvency", path, *flags, "--format", "csv").out))
        assert rows.iloc[-1][["rules", "failures"]].tolist() == [name, failures]
        report = tmp_path / f"{name}.html"
        assert f"rules: {name}" in cli("solvency", path, *flags, "--report", report).out
        assert f"The rules are “{name}”" in report.read_text("utf-8")
