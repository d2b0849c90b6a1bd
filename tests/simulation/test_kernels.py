"""The kernels alone, under fixed factors, where every default's probability is known."""

import numba
import numpy as np
import pytest
from scipy import stats
from scipy.special import log_ndtr, ndtr, ndtri

from dstress.simulation.kernels import batches, links, streams
from dstress.simulation.kernels.accumulator import Accumulator
from dstress.simulation.kernels.book import Book
from dstress.simulation.kernels.runs import Run
from dstress.simulation.kernels.strata import BLOCK, stratify
from tests.kernels import from_python
from tests.oracles import Z, assert_counts, assert_frequency, assert_mean


def book(borrowers, intercept, slope, *, probit=False, loans=1.0, own_banks=False):
    """Borrowers with consecutive keys, the hardest case for the hash. Each loan loses 1."""
    return Book(
        probit,
        np.arange(borrowers, dtype=np.uint64),
        np.zeros(borrowers, np.uint32),
        np.full(borrowers, float(intercept)),
        np.full(borrowers, float(slope)),
        np.full(borrowers, float(loans)),
        np.arange(borrowers + 1),
        np.arange(borrowers, dtype=np.uint32) * np.uint32(own_banks),
        np.full(borrowers, float(loans)),
    )


FLAT = {"run": lambda: Run(np.ones(1), BLOCK), "strata": lambda: stratify(np.ones((1, BLOCK)))}


def counts(segment, the_book, blocks, banks=1):
    accumulators = [Accumulator.of_losses(banks, BLOCK) for _ in range(blocks)]
    for block, accumulator in enumerate(accumulators):
        segment.simulate(the_book, streams.segment_key(1, block * BLOCK), accumulator)
    return np.stack([accumulator.losses for accumulator in accumulators], axis=1)


@pytest.mark.slow
def test_logarithm_is_accurate_over_all_uniforms():
    values = np.concatenate(
        [np.geomspace(2.0**-53, 1, 5000)[:-1], 1 - np.geomspace(2.0**-53, 0.5, 5000)]
    )
    ours = [numba_log(value) for value in values]
    np.testing.assert_allclose(ours, -np.log(values), rtol=1e-13)


@numba.njit
def numba_log(value):
    return streams.negative_log(value)


@numba.njit
def worst_rough_error(stop):
    """Over both ends of the uniforms that share their leading bits."""
    worst = 0.0
    for leading in range(stop):
        rough = streams.rough_exponential(np.int32(leading))
        least, most = (-np.log((leading + 1) / 2**31), -np.log((leading + 1e-9) / 2**31))
        worst = max(worst, rough - least, most - rough if rough < streams.ROUGH_LIMIT else 0.0)
    return worst


@pytest.mark.parametrize("stop", [2**24, pytest.param(2**31, marks=pytest.mark.slow)])
def test_rough_exponentials_leave_room_for_the_walks_own_rounding(stop):
    rounding = 3 * 2.0**-24 * streams.ROUGH_LIMIT  # of the scale, a sum and their product
    assert 0 < worst_rough_error(stop) < streams.ROUGH_ERROR - rounding


@numba.njit
def walked(batch, key):
    batches.enlist(0, key, batch, 0)
    batches.walk(batch, 1)
    return batch.position[0, : batch.state[0, batches.FOUND]].copy()


@numba.njit
def stepped(ends, scales, key):
    """One exact exponential for each step."""
    found, used, start = [], 0, 0
    for stratum in range(ends.size):
        position = start - 1
        while position < ends[stratum]:
            position += 1 + int(streams.negative_log(streams.uniform(key, used)) * scales[stratum])
            used += 1
            if position < ends[stratum]:
                found.append(position)
        start = ends[stratum]
    return np.array(found, np.uint32)


@pytest.mark.slow
def test_a_walk_in_vectors_takes_the_exact_steps():
    rng, batch = np.random.default_rng(0), batches.Batch.of(BLOCK, 8)
    for key in np.arange(20_000, dtype=np.uint64):
        batch.end[0] = [*np.sort(rng.integers(0, BLOCK, 7)), BLOCK]
        batch.scale[0] = rng.choice([0, 1e12, *np.geomspace(0.3, 1e5, 30)], 8)
        assert np.array_equal(walked(batch, key), stepped(batch.end[0], batch.scale[0], key))


def test_candidate_rates_bound_the_pd():
    candidate_rate = from_python(links.candidate_rate)
    for z in [*np.random.default_rng(0).uniform(-12, 6, 3000), *np.arange(-9, 5, 0.25)]:
        rate, scale = candidate_rate(links.PROBIT, z)
        assert rate >= ndtr(z) * (1 - 1e-14)
        assert (-np.expm1(-1 / scale) if scale else 1.0) == pytest.approx(rate, rel=1e-14)
        assert candidate_rate(links.LINEAR, np.exp(z))[0] >= min(1, np.exp(z))


@pytest.mark.slow
@pytest.mark.parametrize("link", [links.PROBIT, links.QUARTERLY])
def test_thinning_decides_exactly_however_near_a_value_is_to_its_pd(link):
    rng, size = np.random.default_rng(0), 1 << 20
    z = np.append(rng.uniform(-10, 4.5, size - 2), [np.inf, -np.inf])
    pd = ndtr(z) if link == links.PROBIT else -np.expm1(log_ndtr(-z) / 4)
    distance = rng.choice([-1, 1], size) * 10 ** rng.uniform(-9, 0, size)
    values = np.clip(pd * (1 + distance), 1e-300, 1 - 1e-16)
    verdict = np.empty(size, np.uint32)
    from_python(links.judge)(link, values, z, size, verdict, np.empty(size, np.float32))
    np.testing.assert_array_equal(verdict, values < pd)


@pytest.mark.parametrize("kind", FLAT)
@pytest.mark.parametrize("probit", [False, True])
@pytest.mark.parametrize(
    "pd", [pytest.param(1e-7, marks=pytest.mark.slow), 1e-4, 0.02, 0.5, 0.99, 0.999999]
)
def test_pds_from_1e_7_to_1_are_unbiased(kind, probit, pd):
    borrowers, blocks = int(np.clip(30 / pd, 200, 200_000)), 40 if pd < 1e-6 else 4
    the_book = book(borrowers, ndtri(pd) if probit else pd, 0, probit=probit)
    trials = borrowers * blocks * BLOCK
    total = counts(FLAT[kind](), the_book, blocks).sum()
    assert abs(total - trials * pd) <= Z * np.sqrt(trials * pd * (1 - pd))


@pytest.mark.parametrize("probit", [False, True])
def test_every_simulation_defaults_at_its_own_conditional_pd(probit):
    rng = np.random.default_rng(1)
    severity = rng.normal(size=BLOCK) if probit else rng.gamma(0.8, 1.25, BLOCK)
    pd = ndtr(-1.2 + 0.5 * severity) if probit else np.minimum(1, 0.2 * severity)
    the_book = book(4000, -1.2, 0.5, probit=True) if probit else book(4000, 0, 0.2)
    found = counts(stratify(severity[None]), the_book, 1)[0, 0]
    assert (found[pd == 1] == 4000).all()
    # Randomised probability transforms of binomial counts are uniform.
    law = stats.binom(4000, pd)
    u = law.cdf(found - 1) + rng.random(BLOCK) * law.pmf(found)
    assert stats.kstest(u, "uniform").pvalue > 2 * ndtr(-Z)
    for tenth in np.array_split(np.argsort(pd), 10):
        assert abs((found - law.mean())[tenth].sum()) <= Z * np.sqrt(law.var()[tenth].sum())


@pytest.mark.parametrize("kind", FLAT)
@pytest.mark.parametrize(
    ("loans", "pd"),
    [(2, 0.3), (40, 0.02), (900, 0.0101), (5000, 0.0019), (21, 0.5), (5000, 0.2), (300, 0.97)],
)
def test_pools_are_binomial(kind, loans, pd):
    found = counts(FLAT[kind](), book(1, pd, 0, loans=loans), 30).round().ravel()
    assert_counts(found, stats.binom.pmf(np.arange(loans + 1), loans, pd))


@pytest.mark.slow
def test_a_pool_of_a_billion_loans():
    found = counts(FLAT["run"](), book(1, 0.01, 0, loans=1e9), 10).ravel()
    assert stats.kstest(found, stats.binom(10**9, 0.01).cdf).pvalue > 2 * ndtr(-Z)


@pytest.mark.parametrize("kind", FLAT)
def test_streams_are_independent_across_borrowers_blocks_and_draws(kind):
    pd = 0.1
    hit = counts(FLAT[kind](), book(16, pd, 0, own_banks=True), 16, banks=16) > 0
    for lag in (1, 2, 8):
        borrowers = hit.reshape(-1, 2, lag, 16, BLOCK)
        assert_frequency((borrowers[:, 0] & borrowers[:, 1]).ravel(), pd**2)
    assert_frequency((hit[:, ::2] & hit[:, 1::2]).ravel(), pd**2)  # neighbouring blocks
    assert_frequency((hit[::2, 1::2] & hit[1::2, ::2]).ravel(), pd**2)  # next borrower, last block
    assert_frequency((hit[..., ::2] & hit[..., 1::2]).ravel(), pd**2)  # neighbouring draws
    assert_frequency((hit[::2, :, ::2] & hit[1::2, :, 1::2]).ravel(), pd**2)
    assert_counts(hit.sum(axis=0).ravel(), stats.binom.pmf(np.arange(17), 16, pd))


@pytest.mark.parametrize("kind", FLAT)
def test_the_first_and_last_simulation_of_a_block_are_like_any_other(kind):
    found = counts(FLAT[kind](), book(2000, 0.01, 0), 40)[0]
    assert_mean(found[:, [0, 1, -2, -1]].T, 20.0)
