"""Risk weights from a register's PDs, against Basel's published table."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose
from scipy.special import ndtr, ndtri

from dstress.projection.rwa import RatedBook, risk_weights
from dstress.projection.settings import read_plan
from dstress.solvency import project_solvency
from tests.solvency.cases import plan, scenario

PLAN = read_plan(None)


def weights(rates, *, credit_rwa=1.0, settings=PLAN, per_year=1, **columns):
    """The index of one bank with loans of 1,000, whose default rates are `rates`."""
    rows = pd.DataFrame({"bank": ["A"], "ead": 1000.0, "pd": 0.01, "lgd": 0.45} | columns)
    book = RatedBook.of_register(rows, ["A"], np.ones(1))
    losses = 450 * np.reshape(rates, (len(rates), 1, -1)) / per_year
    return risk_weights(
        settings, book, np.array([[credit_rwa]]), losses, per_year, np.zeros(1, bool)
    ).squeeze()


@pytest.mark.parametrize(
    ("asset_class", "before", "after"), [("corporate", 92.32, 114.86), ("mortgage", 56.40, 87.94)]
)
def test_ratings_take_their_share_of_the_probit_shift(asset_class, before, after):
    """The PD goes from 1% to 2%. The weights are those of Basel II, Annex 5."""
    rate = ndtr(ndtri(0.01) + (ndtri(0.02) - ndtri(0.01)) / 0.3)
    found = weights([0.005, rate, 0.01], asset_class=asset_class)
    assert_allclose(found, [1, after / before, after / before], rtol=2e-4)
    whole = read_plan({"rwa": {"blend": 1.0}})
    assert_allclose(weights([0.02], settings=whole, asset_class=asset_class), found[1])


def test_credit_rwa_that_the_register_does_not_explain_stay_as_they_are():
    whole = read_plan({"rwa": {"blend": 1.0}})
    assert_allclose(weights([0.02], settings=whole, credit_rwa=2000), 1 + 225.4 / 2000, rtol=1e-4)


def test_one_bad_quarter_counts_as_a_quarter_of_a_year():
    assert_allclose(weights([0.05, 0.01], per_year=4), [weights([0.02])] * 2)


@pytest.mark.slow
@given(arrays(float, (2, 6), elements=st.floats(0, 0.5)), st.sampled_from([1e-4, 0.01, 0.3]))
def test_more_losses_never_lower_a_weight_and_time_does_not_either(rates, pd):
    index = weights(np.stack([rates[0], rates[0] + rates[1]], axis=1), per_year=4, pd=pd)
    assert (np.diff(index, axis=0) >= -1e-12).all()
    assert (np.diff(index, axis=1) >= -1e-12).all()


def test_a_quiet_opening_year_does_not_inflate_a_baseline():
    """Credit RWA of 60% of loans stand for a PD of about 0.45%, and so a loss of 2."""
    lines = pd.DataFrame({"scenario": ["s"], "year": 2026, "line": "credit_losses", "amount": 2.0})
    quiet = {"cet1": 100.0, "credit_losses": 0.01, "rwa": 600.0, "approach": "irb"}
    result = project_solvency(plan(quiet, macro=scenario([2026]), rules="current", lines=lines))
    assert 600 <= result["rwa"].item() < 612


def test_losses_from_another_model_share_one_cycle():
    """Together, the two banks lose just what their PDs of 0.1% and 1.9% would have them lose."""
    rows = pd.DataFrame({"bank": ["A", "B"], "ead": 1000.0, "pd": [0.001, 0.019], "lgd": 0.45})
    book, losses = RatedBook.of_register(rows, ["A", "B"], np.ones(2)), np.full((1, 2, 1), 4.5)
    apart, pooled = (
        risk_weights(PLAN, book, np.ones((2, 1)), losses, 1, np.full(2, together)).ravel()
        for together in (False, True)
    )
    assert apart[0] > 1.4
    assert_allclose(pooled, 1)
