import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from dstress.factors import GaussianModel
from dstress.factors.mixture import Mixture
from dstress.factors.paths import PathLaw, PathSampler
from dstress.factors.paths.tilts import Histories
from dstress.factors.sobol import LEAD, SCRAMBLES, Coordinates, Scrambled
from dstress.study import resolve
from tests.studies import GAMMA, loans, study

MATRIX = np.array([[1.0, 0.6, -0.2], [0.6, 1.0, 0.3], [-0.2, 0.3, 1.0]])
CORRELATIONS = pytest.mark.parametrize("correlation", [0.4, MATRIX], ids=["common", "matrix"])


def points(name, blocks=1, seed=1):
    """(point, scramble)."""
    drawn = [Coordinates(Scrambled(seed), block, name).uniform(8192) for block in range(blocks)]
    return np.hstack(drawn).reshape(-1, SCRAMBLES)


def draws(sampler):
    return np.hstack([sampler.sample(Scrambled(1), block, 8192) for block in range(4)])


@pytest.mark.parametrize("name", [LEAD, "any other"])
@pytest.mark.parametrize("count", [4, 64, 2048, 16_384])
def test_each_scramble_has_one_point_in_every_interval_as_sobols_own_have(name, count):
    published = np.sort(qmc.Sobol(1, scramble=False).random(count) * count, axis=0)
    assert (np.sort(np.floor(points(name, 32)[:count] * count), axis=0) == published).all()


def test_a_scramble_does_not_repeat_itself_when_it_starts_again():
    first, second = np.floor(points(LEAD, 64).reshape(2, -1, SCRAMBLES) * 65_536)
    repeated = [np.isin(one, other).mean() for one, other in zip(first.T, second.T, strict=True)]
    assert np.mean(repeated) < 0.5  # a quarter of them, by chance


@pytest.mark.slow
def test_one_draw_is_uniform_over_seeds_and_unrelated_to_other_names_and_scrambles():
    seeds = range(400)
    lead, other = (np.array([points(name, seed=s)[5, :2] for s in seeds]) for name in (LEAD, "B"))
    columns = np.hstack([lead, other]).T
    assert min(stats.kstest(column, "uniform").pvalue for column in columns) > 1e-4
    assert_allclose(np.corrcoef(columns), np.eye(4), atol=4.5 / np.sqrt(len(seeds)))


def test_draws_at_a_fixed_distance_are_unrelated():
    """A capital projection takes such draws as its independent years."""
    lead = ndtri(points(LEAD, 4)).ravel()
    for distance in (1024, 4096, 8192):
        assert abs(np.mean(lead[distance:] * lead[:-distance])) < 0.05


@CORRELATIONS
def test_the_factors_keep_their_law_and_their_means_are_far_more_precise(correlation):
    model = GaussianModel(list("ABC"), 0.3, correlation)
    severity = draws(model)
    error = 1 / np.sqrt(severity.shape[1])  # of independent draws
    assert_allclose(severity.mean(axis=1), 0, atol=error / 4)
    assert_allclose(np.cov(severity), model.matrix, atol=2 * error)


@pytest.mark.parametrize("kind", ["common", "matrix", "gamma"])
@pytest.mark.parametrize("conditions", [{"A": 0.95}, {"A": 0.9, "B": 0.8, "C": 0.5}], ids=len)
def test_conditioned_factors_have_the_mean_pds_of_quadrature(kind, conditions):
    model = GaussianModel(list("ABC"), 0.3, 0.4 if kind == "common" else MATRIX)
    if kind == "gamma":
        model = resolve(study(loans(3, factor=list("ABC")), GAMMA)).model
    sampler, codes = model.condition(conditions), np.arange(3)
    intercept, slope = model.coefficients(codes, np.full(3, 0.02), np.full(3, np.nan), 1.0)
    z = intercept[:, None] + slope[:, None] * draws(sampler)
    pds = ndtr(z) if model.probit else np.minimum(z, 1)
    gaps = pds.mean(axis=1) - sampler.mean_pd(codes, intercept, slope)
    assert (abs(gaps) < 4 * stats.sem(pds, axis=1)).all()


@CORRELATIONS
def test_weighted_draws_of_a_mixture_have_the_models_law(correlation):
    model = GaussianModel(list("ABC"), 0.3, correlation)
    tilts = [({"A": 1.5, "B": 0.5, "C": 0.0}, 0.3), ({"A": 0.0, "B": 0.0, "C": 2.5}, 0.1)]
    mixture = Mixture(model, {}, model, [{"tilt": tilt, "share": share} for tilt, share in tilts])
    severity = draws(mixture)
    weights = mixture.weights(severity)
    for terms, exact in [(weights, 1), (weights * (severity > 3), ndtr(-3))]:
        assert (abs(terms.mean(axis=-1) - exact) < 3 * stats.sem(terms, axis=-1)).all()


@CORRELATIONS
@pytest.mark.parametrize("at", [{}, {(0, 1): 0.99}], ids=["free", "pinned"])
@pytest.mark.parametrize("tilt", [0.0, 0.2])
def test_histories_keep_their_law(correlation, at, tilt):
    model = GaussianModel(list("ABC"), 0.3, correlation)
    covariance = np.kron(model.matrix, 0.7 ** abs(np.subtract.outer(range(4), range(4))))
    mean = np.zeros(12)
    if at:
        mean = covariance[1] * ndtri(0.99)
        covariance = covariance - np.outer(covariance[1], covariance[1])
    histories = Histories.of(PathSampler(PathLaw.stationary(model, 0.7, 4), at), model)
    if tilt:
        histories, _ = histories.tilted({}, {"theta": [tilt] * 12})
    flat = draws(histories)
    error = 1 / np.sqrt(flat.shape[1])
    assert_allclose(flat.mean(axis=1), mean + tilt * covariance.sum(axis=1), atol=4 * error)
    assert_allclose(np.cov(flat), covariance, atol=4 * np.sqrt(2) * error)
