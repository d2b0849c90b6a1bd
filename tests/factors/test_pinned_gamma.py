"""Pinned gamma factors against derivatives of the copula, and against plain draws."""

import itertools
import pickle
from decimal import Decimal, localcontext

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import ndtr

from dstress import InputError
from dstress.factors import GammaModel, GumbelTree
from dstress.factors.gumbel.stable import log_density
from dstress.factors.mixture import Mixture
from dstress.synthetic import banking_system
from tests.factors.test_conditioning import TREES as MILD
from tests.factors.test_conditioning import draws, gamma_model, mean_pds, node
from tests.oracles import Z, _copula, assert_frequency, assert_mean

LAW = stats.gamma(2, scale=0.5)
TREES = MILD | {
    "equal thetas": node(3, "A", node(3, "B", node(3, "C", "D")), node(3, "E", "F")),
    "tightest": node(2, "A", "B", node(1000, "C", "D"), node(2.04, "E", "F")),
}
PINS = [
    {"C": 0.95},
    {"A": 0.3, "C": 0.99, "E": 0.9},
    {"C": 1e-6, "E": 1 - 1e-9},
    {"C": 0.01, "D": 0.99},
]


def exceeds(tree, at, beyond, digits=120):
    """P(U > beyond | U = at), by differences of the copula in many digits."""
    with localcontext(prec=digits):
        step = Decimal("1e-22")

        def derivative(others):
            total = Decimal(0)
            for ups in itertools.product([0, 1], repeat=len(at)):
                u = {f: Decimal(q) + up * step for (f, q), up in zip(at.items(), ups, strict=True)}
                total += (-1) ** sum(ups) * (-_copula(tree, u | others)).exp()
            return total

        subsets = [s for n in range(len(beyond) + 1) for s in itertools.combinations(beyond, n)]
        terms = [(-1) ** len(s) * derivative({f: beyond[f] for f in s}) for s in subsets]
        return float(sum(terms) / terms[0])


def assert_means_match_draws(model, sampler, severity):
    pd = np.minimum(1 / np.quantile(severity[:, :2000], 0.7, axis=1), 0.9)  # the cap often binds
    pds, means = np.minimum(1, pd[:, None] * severity[:, 2000:]), mean_pds(model, sampler, pd)
    fixed = np.ptp(severity, axis=1) == 0
    np.testing.assert_allclose(pds[fixed, 0], means[fixed], rtol=1e-12)
    assert_mean(pds[~fixed], means[~fixed])


def test_step_density_is_levys_at_index_one_half():
    y = np.linspace(-5, 30, 500)
    exact = -y - np.exp(-2 * y) / 4 - np.log(np.pi) / 2
    np.testing.assert_allclose(log_density(y, 0.5), exact, atol=1e-5)


@pytest.mark.parametrize("at", PINS, ids=str)
@pytest.mark.parametrize(
    "name", [n if n == "nested" else pytest.param(n, marks=pytest.mark.slow) for n in TREES]
)
def test_draws_follow_the_derivatives_of_the_copula(name, at):
    tree, model = TREES[name], gamma_model(TREES[name]).pinned(at)
    severity = draws(model, 5)
    u = dict(zip(model.factors, model.percentiles(severity), strict=True))
    for factor, q in at.items():
        np.testing.assert_allclose(severity[model.factors.index(factor)], LAW.ppf(q), rtol=1e-6)
    assert_means_match_draws(model, model, severity)
    if name == "tightest" and "D" in at:
        # The density is 1e-2660. The law reaches its limit, to 13 digits, with this pin already.
        at = at | {"D": 0.0115}
    digits = 800 if name == "strong" and 1e-6 in at.values() else 400 if name == "strong" else 150
    free = [f for f in model.factors if f not in at]
    for factors in [free[:1], free[1:2], free[-2:]]:
        cuts = {f: float(np.quantile(u[f][:2000], 0.7)) for f in factors}
        events = np.all([u[f][2000:] > cut for f, cut in cuts.items()], axis=0)
        assert_frequency(events, exceeds(tree, at, cuts, digits))


@pytest.mark.slow
@pytest.mark.parametrize("worse_than", [{"D": 0.97}, {"A": 0.9, "B": 0.5, "F": 0.96}], ids=str)
@pytest.mark.parametrize("name", ["nested", "independent root", "close thetas", "equal thetas"])
def test_thresholds_on_top_of_pins(name, worse_than):
    tree, at = TREES[name], {"C": 0.95}
    model = gamma_model(tree).pinned(at)
    sampler, exact = model.condition(worse_than), exceeds(tree, at, worse_than)
    assert model.probability == 1
    assert sampler.probability == pytest.approx(exact, rel=5e-4, abs=0)
    severity = draws(sampler, 5)
    u = dict(zip(model.factors, model.percentiles(severity), strict=True))
    for factor in "ADE":
        cut = float(np.quantile(u[factor][:2000], 0.7))
        further = exceeds(tree, at, worse_than | {factor: cut})
        assert_frequency(u[factor][2000:] > cut, further / exact)
    assert_means_match_draws(model, sampler, severity)


@pytest.mark.slow
def test_means_agree_with_quadrature():
    tree, at = TREES["nested"], {"C": 0.99}
    model = gamma_model(tree).pinned(at)

    def survival(s, factor):
        return exceeds(tree, at, {factor: LAW.cdf(s)}, 45)

    exact = [
        integrate.quad(survival, 0, 16, (f,), points=[LAW.ppf(0.99)], epsabs=1e-5)[0] for f in "ABD"
    ]
    np.testing.assert_allclose(mean_pds(model, model, 1e-3)[[0, 1, 3]] / 1e-3, exact, rtol=1e-5)


@pytest.mark.slow
def test_a_narrow_band_of_plain_draws():
    model = gamma_model(TREES["nested"])
    plain = draws(model, 100)
    band = plain[:, abs(LAW.cdf(plain[1]) - 0.8) < 0.004]
    ours = draws(model.pinned({"B": 0.8}), 4)
    for a, b in [(ours[row], band[row]) for row in (0, 2, 4)] + [
        (ours[2] - ours[3], band[2] - band[3])
    ]:
        assert stats.ks_2samp(a, b).pvalue > 2 * ndtr(-Z)


@pytest.mark.slow
def test_a_deep_tree_is_its_own_shortcut():
    thetas = np.geomspace(1.01, 4, 100)
    tree = node(4.0, "pin", "twin")
    for level in range(98, -1, -1):
        tree = node(float(thetas[level]), f"F{level:02}", tree)
    deep = gamma_model(tree).pinned({"pin": 0.99})
    means = mean_pds(deep, deep, 0.01)
    for level in (0, 50, 98):
        pair = gamma_model(node(float(thetas[level]), "F", "pin")).pinned({"pin": 0.99})
        assert means[level] == pytest.approx(mean_pds(pair, pair, 0.01)[0], rel=2e-4)


@pytest.mark.parametrize("count", [1, 55, 69])
@pytest.mark.parametrize(("low", "high"), [(0.01, 0.999), (1e-6, 1e-6), (1 - 1e-9, 1 - 1e-9)])
def test_69_factors(count, low, high):
    model, random = gamma_model(banking_system(borrowers=100).copula), np.random.default_rng(1)
    names = random.permutation(model.factors)[:count].tolist()
    pinned = model.pinned(dict(zip(names, random.uniform(low, high, count), strict=True)))
    assert_means_match_draws(model, pinned, draws(pinned, 2))


@pytest.mark.parametrize("q", [1e-6, 0.9, 1 - 1e-9])
def test_tail_sampling_keeps_the_law(q):
    model = gamma_model(node(1.5, "A", node(4, "B", node(300, "C", "D")))).pinned({"C": q})
    tilts, scouts = model.suggest_tilts(np.ones(4), draws(model, 2))
    assert {name for tilt in tilts for name in tilt} == {"A", "B", "D"}
    mixture = Mixture(model, {}, model, [{"tilt": tilt, "share": 0.1} for tilt in scouts])
    severity = draws(mixture, 4)
    weights, free = mixture.weights(severity), [0, 1, 3]
    assert_mean(weights, 1)
    assert_mean(weights * 0.01 * severity[free], mean_pds(model, model, 0.01)[free])


def test_draws_depend_on_names_only_and_survive_pickling():
    turned = node(1.5, node(2, "F", "E"), node(4, node(30, "D", "C"), "B"), "A")
    one = gamma_model(TREES["nested"]).pinned({"A": 0.2, "C": 0.9, "E": 0.7})
    other = gamma_model(turned).pinned({"E": 0.7, "C": 0.9}).pinned({"A": 0.2})
    assert len({one, one.condition({}), one.pinned({})}) == 1
    for worse_than in [{}, {"B": 0.9, "F": 0.8}]:
        copy = pickle.loads(pickle.dumps(other.condition(worse_than)))
        assert (one.condition(worse_than).sample(1, 2, 99) == copy.sample(1, 2, 99)).all()


def test_a_pinned_factor_without_variance_still_moves_the_others():
    tree = GumbelTree.from_nested(node(2, "A", "B"))
    still, moving = (GammaModel({"A": v, "B": 0.5}, tree).pinned({"A": 0.9}) for v in (0, 0.5))
    assert (still.sample(1, 0)[0] == 1).all()
    assert (still.sample(1, 0)[1] == moving.sample(1, 0)[1]).all()
    assert mean_pds(still, still, 0.01)[0] == 0.01


def test_refusals_name_a_remedy():
    model = gamma_model(node(998, "A", "D", node(999, "B", node(1000, "C"))))
    assert model.pinned({}) is model
    for at, message in [
        ({"A": 1.0}, "below 1"),
        ({"A": np.nan}, "below 1"),
        ({"Z": 0.5}, "not a factor"),
        ({"A": 0.01, "C": 0.99}, "nearer together"),
    ]:
        with pytest.raises(InputError, match=message):
            model.pinned(at)
    with pytest.raises(InputError, match="one condition only"):
        model.pinned({"A": 0.5}).condition({"A": 0.4})
    with pytest.raises(InputError, match="Raise it"):
        model.pinned({"A": 1e-100}).condition({"D": 1e-100})
    with pytest.raises(InputError, match="impossible"):
        model.pinned({"A": 0.01}).condition({"D": 0.99})
