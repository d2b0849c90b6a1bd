"""The standard shocks, against the standard's own examples and by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dstress import InputError
from dstress.projection.rates.irrbb import SHOCKS, irrbb_table, shifts
from tests.projection.rates.cases import bond, item, macro, projected


def shocked(rows, economy=None, banks=({},), **rules):
    economy = macro([2.0] * 9) if economy is None else economy
    result = projected(rows, economy, banks=banks, irrbb={"currency": "USD"} | rules)
    return irrbb_table(result).set_index(["bank", "shock"])


def value(years, shift=lambda t: 0.0):
    """Of 1 at 2% with quarterly coupons, by SRP31's continuous discounting."""
    t = np.arange(1, 4 * years + 1) / 4
    discount = 1.005 ** (-4 * t) * np.exp(-shift(t) * t)
    return 0.005 * discount.sum() + discount[-1]


def short(t):
    return 0.03 * np.exp(-t / 4)


def long(t):
    return 0.0225 * (1 - np.exp(-t / 4))


USD = {
    "parallel_up": lambda t: 0.02,
    "parallel_down": lambda t: -0.02,
    "steepener": lambda t: -0.65 * short(t) + 0.9 * long(t),
    "flattener": lambda t: 0.8 * short(t) - 0.6 * long(t),
    "short_up": short,
    "short_down": lambda t: -short(t),
}


def test_the_examples_of_srp31_92():
    found = dict(zip(SHOCKS, shifts(np.array([3.5]), [100, 100, 100])[0].round(1), strict=True))
    assert [found[name] for name in ("short_up", "steepener", "flattener")] == [41.7, 25.4, -1.6]


def test_value_is_that_of_the_discounted_cash_flows_of_the_banking_book():
    rows = [item("loans", 10), bond("fvoci"), bond("trading", 20), item("other_funding", 2, 1200)]
    wanted = [
        1000 * (value(10, f) - 1) + 500 * (value(5, f) - 1) - 1200 * (value(2, f) - 1)
        for f in USD.values()
    ]
    assert_allclose(shocked(rows).loc["A", "eve_change"][list(USD)], wanted)


def test_income_is_the_gap_times_the_shock_for_the_rest_of_the_year():
    rows = [item("loans", 0.5), item("deposits", 0, 800, beta=0.5), bond("trading", 0, beta=0.5)]
    wanted = [1000 * f(0.5) / 2 - 400 * f(0.0) for f in USD.values()]
    assert_allclose(shocked(rows).loc["A", "nii_change"][list(USD)], wanted)


def test_a_matched_book_has_no_risk_on_a_sloping_curve():
    rows = shocked([item("loans", 0.6), item("other_funding", 0.6)], macro([1.0] * 9, 4.0))
    assert_allclose(rows[["eve_change", "nii_change"]], 0, atol=1e-9)


@pytest.mark.slow
def test_a_floor_stops_a_fall_and_lifts_nothing():
    rows = [item("loans", 5), item("loans", 0)]
    down = shocked(rows, floor=0.0).loc["A", "short_down"]
    floored = value(5, lambda t: np.maximum(-short(t), -4 * np.log(1.005)))
    assert_allclose([down["eve_change"], down["nii_change"]], [1000 * (floored - 1), -20])
    below = shocked(rows, macro([-0.5] * 9), floor=0.0).loc["A", "parallel_down"]
    assert_allclose([below["eve_change"], below["nii_change"]], 0, atol=1e-9)


def test_an_outlier_loses_more_than_15_percent_of_tier_1():
    loss = 1000 * (1 - value(2, USD["parallel_up"]))
    banks = [{"tier1": loss / 0.151}, {"tier1": loss / 0.149}, {"tier1": 900.0}]
    rows = shocked([item("loans", 2, bank=name) for name in "AB"], banks=banks)
    up = rows.xs("parallel_up", level="shock")
    assert up["outlier"].to_dict() == {"A": True, "B": False, "system": False}
    assert_allclose(up["eve_change_ratio"][:2], [-0.151, -0.149])


@pytest.mark.slow
def test_the_currency_must_be_known():
    with pytest.raises(InputError, match="--currency"):
        irrbb_table(projected([item("loans", 2)]))
    with pytest.raises(InputError, match=r"no shocks for the currency 'NOK'.*irrbb\.sizes"):
        shocked([item("loans", 2)], currency="NOK")
    own = shocked([item("loans", 0)], currency="NOK", sizes={"NOK": [0.01, 0.02, 0.03]})
    assert_allclose(own.loc["A", "nii_change"][["parallel_up", "short_up"]], [10, 20])
