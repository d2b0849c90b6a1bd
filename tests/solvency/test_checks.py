"""Figures that would mislead without a notice, or without another figure beside them."""

import pandas as pd
import pytest

from dstress import Notice, to_frame
from dstress.projection.checks import notify_flattered
from dstress.solvency import project_solvency, single_factor_tests
from tests.solvency.cases import (
    NO_PROFIT,
    banks,
    plan,
    project,
    scenario,
)

RISING = {"credit_losses_pct": {"const": 0.14}}


def test_losses_beyond_capital_stand_beside_the_shortfall():
    # The bank loses 100 a year, and has a Tier 1 of 120.
    still = {"funding": {"cost": 0.0}, "growth": {"slope": 0.0}}
    result = project_solvency(
        plan({"operating_cost": 150.0}, macro=scenario([2015, 2016]), **still)
    )
    system = to_frame(result, by="system")
    assert system["cumulative_floor"].tolist() == pytest.approx([0, 0, 80])


@pytest.mark.filterwarnings("ignore:Group 'plain'")
def test_a_quiet_opening_year_that_inflates_irb_weights_gets_a_notice():
    options = {"equations": {"own": RISING}, "profile": {"equations": "own", "approach": "irb"}}
    with pytest.warns(Notice, match="IRB risk weights of 'B' end up to"):
        result = project({"credit_losses": 1.4}, {"credit_losses": 0.3}, **options)
    assert (result["rwa"] > 1250).values.tolist() == [False, True]


@pytest.mark.filterwarnings("ignore:Group 'plain'")
def test_net_losses_under_a_gross_equation_get_a_notice():
    equations = {"own": RISING | {"write_ups_pct": {"const": 0.05}}}
    gross, net = {"credit_losses": 1.4, "write_ups": 0.5}, {"credit_losses": 1.0}
    with pytest.warns(Notice, match="^'B' have no write_ups"):
        project(gross, net, equations=equations, profile={"equations": "own"})


def test_the_largest_borrowers_need_no_factor():
    loans = pd.DataFrame({"bank": "A", "borrower": list("abcd"), "ead": [4, 3, 2, 1]})
    result = single_factor_tests(
        {"rules": "source", "opening_year": 2015},
        banks=banks(),
        portfolio=loans.assign(pd=0.01, lgd=0.5),
    )
    assert result["loss"].sel(test="largest 3 default").item() == 4.5


@pytest.mark.filterwarnings("ignore:Group 'plain'")
def test_a_higher_ratio_on_less_capital_gets_a_notice():
    # RWA fall by a tenth with nominal GDP, while losses and lower income take little capital.
    macro = pd.concat(
        [scenario(name="calm"), scenario(name="bad", nominal_growth_pct=-10.0, x=1.0)]
    )
    equations = {"own": {"credit_losses_pct": {"const": 0.1, "x": 0.04}}}
    options = {"macro": macro.fillna(0), "equations": equations, "profile": {"equations": "own"}}
    result = project_solvency(plan({"credit_losses": 1.0}, **options))
    with pytest.warns(Notice, match="'A', have more credit losses in scenario 'bad' than in"):
        notify_flattered(result)
    notify_flattered(result.sel(scenario=["bad"]))


@pytest.mark.filterwarnings("ignore:Group 'plain'")
def test_the_notice_looks_at_every_year():
    # RWA shrink in the first year, and the losses of the second then take the ratio down.
    bad = scenario([2015, 2016], "bad", nominal_growth_pct=[-10.0, 0], x=[1.0, 100])
    macro = pd.concat([scenario([2015, 2016], "calm", x=0.0), bad])
    equations = {"own": {"credit_losses_pct": {"const": 0.1, "x": 0.04}}}
    options = {"macro": macro, "equations": equations, "profile": {"equations": "own"}}
    result = project_solvency(plan({"credit_losses": 1.0}, **options))
    with pytest.warns(Notice, match=r"yet a higher ratio in 2015\. "):
        notify_flattered(result)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The Basel III transition")
def test_passing_with_too_little_cet1_gets_a_notice():
    thin = NO_PROFIT | {"cet1": 30.5}
    with pytest.warns(Notice, match="^'A' pass with a CET1 ratio as low as 3.05%, below .* 4.50%"):
        result = project(thin, NO_PROFIT | {"cet1": 45.0}, macro=scenario([2026]))
    assert not result["failed"].any()
    assert project(thin, macro=scenario([2026]), hurdles={"yardstick": "cet1"})["failed"]
    with pytest.warns(Notice, match="as low as 3.05%"):
        single_factor_tests({"rules": "source", "opening_year": 2025}, banks=banks(thin))
