"""What must hold for any banks and any losses."""

from functools import cache

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

from dstress import to_frame
from dstress.projection.engine import Credit
from dstress.projection.model import select
from dstress.projection.results import by_period
from dstress.projection.settings import CAPITALS
from dstress.solvency import project_solvency
from dstress.synthetic.pillars import three_pillars
from tests.solvency.cases import (
    FSAP,
    NO_PROFIT,
    inputs_for_losses,
    plan,
    project,
    scenario,
    with_losses,
)

SYSTEM = three_pillars(banks=6)
TABLES = {"banks": SYSTEM.banks, "scenarios": SYSTEM.scenarios}
RULES = FSAP | {"trading": {"history": SYSTEM.panel}}
LOSS_RATES = arrays(
    float, (3, 5, 6), elements=st.floats(0, 0.05) | st.floats(0, 1), fill=st.just(0.0)
)


@cache
def _inputs(yardstick="tier1"):
    return inputs_for_losses(RULES | {"hurdles": {"yardstick": yardstick}}, **TABLES)


def _stressed(rates, yardstick="tier1"):
    losses = rates * SYSTEM.banks["loans"].to_numpy()
    return with_losses(_inputs(yardstick), losses, follow_loans=True)


@pytest.mark.slow
@settings(max_examples=20)
@given(LOSS_RATES, st.sampled_from(CAPITALS))
def test_the_accounts_add_up(rates, yardstick):
    result = _stressed(rates, yardstick)
    change = result[yardstick] - result[f"previous_{yardstick}"]
    gap = (result.bridge.sum("line") - change) / result.opening_total_assets
    assert_allclose(gap, 0, atol=1e-15)
    earned = result.bridge.drop_sel(line=["dividends", "phase_out", "floor"]).sum("line")
    assert_allclose(earned, result.profit, atol=1e-9)
    assert (result.cet1 >= 0).all() & (result.cet1 <= result.tier1).all()
    assert (result.tier1 <= result.total_capital).all() & (result.rwa > 0).all()
    assert ((result.bridge.sel(line="floor") == 0) | (result[yardstick] == 0)).all()
    assert_array_equal(result.failed, result.shortfall > 0)
    assert (result.dividends <= 0.4 * result.profit.clip(0)).all()
    assert not (result.failed & (result.dividends > 1e-9)).any()
    cured = (result[yardstick] + result.shortfall) / result.rwa
    assert (cured >= result.hurdle - 1e-12).all()


@pytest.mark.slow
@settings(max_examples=5)
@given(LOSS_RATES)
def test_banks_add_up_to_groups_and_to_the_system(rates):
    result = _stressed(rates)
    for by in ("bank", "group"):
        bridge = to_frame(result, part="bridge", by=by)
        assert_allclose(bridge.loc[:, "opening":"floor"].sum(axis=1), bridge["closing"], atol=1e-8)
        for frame, names in (
            (bridge, ["opening", "tax", "floor", "closing"]),
            (to_frame(result, by=by), ["tier1", "rwa", "failures", "shortfall"]),
        ):
            whole = frame["group"] == "system"
            parts = frame[~whole].groupby(["scenario", "year"], sort=False)[names].sum()
            assert_allclose(parts, frame.loc[whole, names])


@pytest.mark.slow
@settings(max_examples=10)
@given(LOSS_RATES, st.integers(0, 2))
def test_a_draw_is_projected_as_if_it_were_alone(rates, place):
    losses = rates * SYSTEM.banks["loans"].to_numpy() / 10
    losses, model = losses.transpose(1, 2, 0), _inputs().model
    one = losses[..., [1]]
    draws = by_period(select(model, np.array([4, 0]), place), Credit(*[losses[:, [4, 0]]] * 3), 3)
    alone = by_period(model, Credit(one, one, one), 3)
    for name, values in draws.items():
        wanted = alone[name][:, [4, 0], place]
        assert_allclose(values[..., 1], wanted, rtol=1e-12, atol=1e-9, err_msg=name)


def test_given_losses_are_amounts_or_follow_loans_and_ratings_follow_their_mean():
    macro = scenario(nominal_growth_pct=10)
    bank = {"credit_losses": 4.5, "write_ups": 1, "approach": "irb"}
    model, losses = inputs_for_losses(plan(bank, macro=macro)).model, np.array([[[0.0, 9]]])
    plain = by_period(model, Credit(losses, losses, losses), 2)
    assert_allclose(plain["profit"].ravel(), [0.75 * 22, 0.75 * 13])
    scaled = by_period(model, Credit(losses, losses, np.full((1, 1, 1), 4.5), True), 2)
    assert_allclose(scaled["credit_losses"].ravel(), [0, 9.9])
    assert_allclose(scaled["rwa"].ravel(), [1100, 1100 * 0.95])


@pytest.mark.slow
def test_neither_the_order_of_rows_nor_the_currency_unit_matters():
    usual = project_solvency(RULES, **TABLES)
    banks = SYSTEM.banks[::-1].copy()
    banks[banks.columns[2:]] *= 1000
    thousands = RULES | {"satellites": {"currency_unit": 1e3}}
    other = project_solvency(thousands, banks=banks, scenarios=SYSTEM.scenarios[::-1])
    xr.testing.assert_allclose(other.tier1_ratio.reindex_like(usual), usual.tier1_ratio, rtol=1e-10)


def test_a_groups_ratio_is_weighted_and_its_dispersion_is_not():
    still = [
        NO_PROFIT | {"tier1": t, "rwa": rwa} for t, rwa in [(50, 1000), (100, 1000), (75, 500)]
    ]
    result = project_solvency(plan(*still, growth={"slope": 0}, funding={"cost": 0}))
    opening, row = (r for _, r in to_frame(result, by="system").iterrows())
    assert (opening["year"], opening["hurdle"], opening["shortfall"]) == (2014, 0.055, 5)
    expected = {"banks": 3, "tier1_ratio": 0.09, "ratio_min": 0.05, "ratio_q25": 0.075}
    expected |= {"ratio_median": 0.1, "ratio_max": 0.15, "failures": 1, "shortfall": 10}
    assert row[list(expected)].to_dict() == pytest.approx(expected)


def test_narrow_capital_never_overtakes_wide_capital_after_a_floor():
    still = {"funding": {"cost": 0}, "growth": {"slope": 0}}
    macro, profile = scenario([2015, 2016]), {"ineligible_capital": 0.3}
    inputs = inputs_for_losses(plan({"cet1": 20}, macro=macro, profile=profile, **still))
    result = with_losses(inputs, np.array([[[500.0], [0]]])).squeeze()
    # Assets of 1,500 earn 11.25 after tax, of which total capital loses 3% of 150.
    assert_allclose([result[name][1] for name in CAPITALS], 11.25 - 4.5)


def test_the_result_is_labelled():
    result = project({}, {})
    assert result.attrs["kind"] == "solvency"
    assert result.bank_group.values.tolist() == ["plain", "plain"]
