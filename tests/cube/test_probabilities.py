"""A probability's interval covers the truth, however seldom the event is seen."""

import numpy as np
import pytest
from scipy.special import ndtr, ndtri
from scipy.stats import binom

from dstress.cube.evidence import probability_error

TRIALS = 2000
LOWEST = 0.95 - 3 * np.sqrt(0.95 * 0.05 / TRIALS)


def covered(terms, truth, heaviest=1.0):
    """The share of samples, (trial, factor draw), whose interval holds the truth."""
    estimate, draws = terms.mean(axis=1), terms.shape[1]
    error = terms.std(axis=1, ddof=1) / np.sqrt(draws)
    error, _ = probability_error(estimate, error, draws, heaviest)
    return np.mean(abs(estimate - truth) <= 1.96 * error)


def test_every_binomial_probability_is_covered():
    draws = 1000
    estimate = np.arange(draws + 1) / draws
    plain = np.sqrt(estimate * (1 - estimate) / (draws - 1))
    error, _ = probability_error(estimate, plain, draws)
    rare = np.geomspace(1e-6, 0.5, 300)
    truth = np.append(rare, 1 - rare)[:, None]
    holds = abs(estimate - truth) <= 1.96 * error
    assert (binom.pmf(np.arange(draws + 1), draws, truth) * holds).sum(axis=1).min() > 0.94
    assert error[300] == pytest.approx(plain[300], rel=0.01)


@pytest.mark.parametrize("heaviest", [1.0, 2.0])
def test_a_count_of_zero_gets_about_the_exact_bound(heaviest):
    exact = heaviest * (1 - 0.025 ** (1 / 5000))  # Clopper and Pearson's
    assert exact < probability_error(0.0, 0.0, 5000, heaviest)[1] < 1.05 * exact


@pytest.mark.parametrize("truth", [1e-5, 1e-3, 0.02])
def test_draws_that_share_a_factor_draw_count_as_one(truth):
    rng, loading = np.random.default_rng(1), 0.7
    factor = rng.normal(size=(TRIALS, 200))
    chance = ndtr((ndtri(truth) + loading * factor) / np.sqrt(1 - loading**2))
    assert covered(rng.binomial(100, chance) / 100, truth) > LOWEST


@pytest.mark.parametrize("limit", [-3.0, 3.0, 5.5])
def test_weights_count_wherever_the_tilt_aims(limit):
    rng, shape = np.random.default_rng(2), (TRIALS, 500)
    x = rng.normal(size=shape) + 3 * (rng.random(shape) < 0.5)
    terms = (x / limit > 1) / (0.5 + 0.5 * np.exp(3 * x - 4.5))
    assert covered(terms, ndtr(-abs(limit)), 2.0) > LOWEST


def test_many_light_draws_keep_their_small_error():
    assert probability_error(1e-4, 3e-6, 100_000, 2.0)[0] == pytest.approx(3e-6, rel=0.01)
