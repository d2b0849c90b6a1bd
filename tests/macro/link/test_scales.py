"""The scale of an equation, and the widening of its band."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.special import ndtr, ndtri
from statsmodels.tsa.ar_model import AutoReg

from dstress.macro import backtest_link, fit_link
from dstress.macro.link.estimator import Shape, complete_rows, estimate
from dstress.macro.link.record import widening
from dstress.macro.link.scales import from_rates, to_probits, to_rates
from tests.macro.link.laws import SETTINGS, history, root_history

pytestmark = pytest.mark.filterwarnings("ignore::dstress.Notice")

SLACK = {"terms": {"slack": "+"}}


def test_the_scale_is_the_square_root_above_its_bend_and_maps_back_everywhere():
    assert from_rates(np.array([0.01]), 0.001) == pytest.approx(np.sqrt(-np.log(0.99)))
    rates = np.r_[np.geomspace(1e-200, 0.5, 50), 1 - 1e-9]
    z = from_rates(rates, 0.03)
    np.testing.assert_allclose(to_rates(z, 0.03), rates, rtol=1e-10)
    np.testing.assert_allclose(to_probits(z, 0.03), ndtri(rates), atol=1e-8)
    assert np.isfinite(to_probits(np.array([-1e6, 1e6]), 0.03)).all()


@pytest.mark.parametrize("seed", range(3))
def test_the_data_choose_each_factors_scale(seed):
    (probit, macro), (root, _) = history(seed, 400), root_history(seed, 400)
    link = fit_link(probit.assign(homes=root["homes"]), macro, settings=SLACK)
    assert (link.bend > 0).tolist() == [False, True]
    assert {"L1.z", "L1.sqrt"} <= set(link.coefficients["term"])


def test_a_named_scale_holds_and_leaves_the_long_run_alone():
    rates, macro = root_history(0)
    probit, root = (
        fit_link(rates, macro, settings=SLACK | {"scale": s}) for s in ("probit", "sqrt")
    )
    assert not probit.bend.any()
    assert root.bend.all()
    for name in ("mean", "deviation", "last", "correlation", "persistence"):
        np.testing.assert_allclose(getattr(root, name), getattr(probit, name))


def test_a_rate_near_zero_responds_as_its_law_does():
    rates, macro = root_history(0, 400)
    origin = int(rates["firms"].to_numpy()[200:].argmin()) + 200
    link = fit_link(rates[["firms"]], macro, end=rates.index[origin], settings=SLACK)
    assert rates["firms"].iloc[origin] < 1e-5
    law = link.forecast({"quarters": range(12), "values": {"slack": [7.5] * 12}})
    settled = (0.09 + 0.02 * 1.5 / (1 - 0.7)) ** 2
    assert law.mean_rates()[0, -1] == pytest.approx(settled, rel=0.15)


def test_the_draws_have_the_mean_rates():
    link = fit_link(*root_history(1), settings=SLACK | {"factor": {"firms": {"scale": "probit"}}})
    law = link.forecast({"quarters": range(9), "values": {"slack": [7.0] * 9}})
    draws = law.draws()
    errors = np.abs(draws.mean(axis=2) - law.mean_rates())
    assert (errors < draws.std(axis=2) / draws.shape[2] ** 0.5).all()


def test_the_widening_is_that_of_refits_at_every_earlier_origin():
    rng, shape = np.random.default_rng(0), Shape(1, False)
    x = rng.standard_normal(80)
    z = lfilter([1], [1, -0.5], x + rng.standard_normal(80) + 2 * np.sin(np.arange(80) / 9))
    fit, squares = estimate(z, [x], shape, complete_rows(z, [x], shape)), []
    for known in range(17, 72):
        then = AutoReg(z[:known], 1, exog=x[:known]).fit()
        ahead = slice(known, known + 9)
        error = (z[ahead] - then.forecast(9, exog=x[ahead])).sum()
        weights = (then.params[1] ** np.arange(9)).cumsum()[::-1]
        slopes = weights @ np.c_[np.ones(9), z[known - 1 : known + 8], x[ahead]]
        squares.append(
            error**2 / (weights @ weights + slopes @ then.normalized_cov_params @ slopes)
        )
    assert 1 < widening(z, [x], fit) == pytest.approx(np.sqrt(np.mean(squares)) / fit.sd)


def test_a_driver_that_the_equation_lacks_widens_its_band():
    rates, macro = history(0, 400)
    hidden = rates.assign(firms=ndtr(ndtri(rates["firms"]) + 0.1 * np.sin(np.arange(400) / 9)))
    plain = SETTINGS | {"lags": 1, "autocorrelated": False}
    factors = [
        fit_link(one, macro, settings=plain).describe()["factors"] for one in (rates, hidden)
    ]
    right, wrong = (one["firms"].get("widening", 1) for one in factors)
    assert right < wrong


@pytest.mark.slow
def test_the_band_holds_its_share_under_a_known_law_of_roots():
    count = 100
    rows = pd.concat(
        backtest_link(*root_history(seed, 129), start="2019Q4", settings=SLACK)
        for seed in range(count)
    )
    inside = rows["actual"].between(rows["low"], rows["high"]).to_numpy().reshape(count, 2)
    assert inside.mean() == pytest.approx(0.9, abs=3 * inside.mean(axis=1).std() / count**0.5)
