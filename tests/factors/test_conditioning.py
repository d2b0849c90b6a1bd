import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import log_ndtr, ndtr, ndtri

from dstress import InputError
from dstress.factors import GammaModel, GaussianModel, GumbelTree
from dstress.factors.gumbel.stable import cumulative_hazard
from dstress.synthetic import banking_system
from tests.oracles import Z, assert_frequency, assert_mean, gumbel_survival


def node(theta, *children):
    return {"theta": theta, "children": list(children)}


TREES = {
    "nested": node(1.5, "A", node(4, "B", node(30, "C", "D")), node(2, "E", "F")),
    "independent root": node(1, "A", node(3, "B", "C"), node(1, "D", node(100, "E", "F"))),
    "close thetas": node(1.001, "A", "B", node(1.05, "C", node(1.0500001, "D", "E", "F"))),
    "strong": node(60, "A", "B", node(100, "C", "D"), node(61, "E", "F")),
}
CONDITIONS = [
    {"C": 0.95},
    {"A": 0.9, "C": 0.99, "D": 0.5, "E": 0.999},
    {"A": 0.99999, "B": 0.3, "C": 0.9999, "D": 0.9999, "E": 0.01, "F": 0.999},
]


def draws(sampler, blocks=12):
    return np.hstack([sampler.sample(3, block) for block in range(blocks)])


def gamma_model(tree):
    flat = GumbelTree.from_nested(tree)
    return GammaModel(dict.fromkeys(flat.leaves, 0.5), flat)


def mean_pds(model, sampler, pd):
    size = len(model.factors)
    coefficients = model.coefficients(
        np.arange(size), np.full(size, pd), np.full(size, np.nan), 1.0
    )
    return sampler.mean_pd(np.arange(size), *coefficients)


def test_step_law_is_levys_at_index_one_half():
    y, hazard = cumulative_hazard(0.5)
    exact = stats.levy(scale=0.5).sf(np.exp(2 * y))
    np.testing.assert_allclose(np.exp(-hazard), exact, rtol=1e-6)


@pytest.mark.parametrize("conditions", CONDITIONS)
@pytest.mark.parametrize(
    "name", [n if n == "nested" else pytest.param(n, marks=pytest.mark.slow) for n in TREES]
)
def test_gumbel_scenario_agrees_with_inclusion_exclusion(name, conditions):
    tree, model = TREES[name], gamma_model(TREES[name])
    sampler, exact = model.condition(conditions), gumbel_survival(TREES[name], conditions)
    assert sampler.probability == pytest.approx(exact, rel=1e-4, abs=0)

    severity = draws(sampler)
    beyond = dict(zip(model.factors, stats.gamma(2, scale=0.5).sf(severity), strict=True))
    for factor, q in conditions.items():
        assert beyond[factor].max() <= (1 - q) * (1 + 1e-6)
    # Conditional probabilities of further events, single and joint, on free factors too
    for factors in ["A", "B", "C", "D", "E", "F", "AF", "BD"]:
        cuts = {f: float(np.quantile(beyond[f][:2000], 0.3)) for f in factors}
        further = gumbel_survival(tree, conditions | {f: 1 - cut for f, cut in cuts.items()})
        events = np.all([beyond[f][2000:] < cut for f, cut in cuts.items()], axis=0)
        assert_frequency(events, further / exact)
    pd = np.minimum(1 / np.quantile(severity[:, :2000], 0.7, axis=1), 0.9)  # the cap often binds
    assert_mean(np.minimum(1, pd[:, None] * severity[:, 2000:]), mean_pds(model, sampler, pd))


@pytest.mark.slow
def test_gumbel_conditional_means_agree_with_quadrature():
    tree, conditions = TREES["nested"], {"A": 0.9, "C": 0.99}
    model, law = gamma_model(tree), stats.gamma(2, scale=0.5)

    def exceeds(s, factor):
        u = max(law.cdf(s), conditions.get(factor, 1e-300))
        return gumbel_survival(tree, conditions | {factor: u}) / gumbel_survival(tree, conditions)

    kinks = law.ppf(list(conditions.values()))
    exact = [integrate.quad(exceeds, 0, 16, (f,), points=kinks, epsabs=1e-6)[0] for f in "ABCF"]
    means = mean_pds(model, model.condition(conditions), 1e-3)[[0, 1, 2, 5]] / 1e-3
    np.testing.assert_allclose(means, exact, rtol=1e-4)


MATRIX = np.array(
    [[1, 0.7, 0.3, -0.2], [0.7, 1, 0.5, 0.1], [0.3, 0.5, 1, 0.4], [-0.2, 0.1, 0.4, 1.0]]
)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [GaussianModel("ABCD", 0.4, MATRIX), gamma_model(TREES["nested"])], ids=type
)
def test_scenario_agrees_with_rejection_sampling(model):
    conditions = {"A": 0.7, "B": 0.8, "D": 0.6}
    law = stats.norm() if model.probit else stats.gamma(2, scale=0.5)
    free = np.hstack([model.sample(99, block) for block in range(100)])
    met = np.all([free["ABCD".index(f)] > law.ppf(q) for f, q in conditions.items()], axis=0)
    sampler = model.condition(conditions)
    assert_frequency(met, sampler.probability)
    ours, kept = draws(sampler), free[:, met]
    for a, b in [*zip(ours, kept, strict=True), (ours[0] - ours[2], kept[0] - kept[2])]:
        assert stats.ks_2samp(a, b).pvalue > 2 * ndtr(-Z)


@pytest.mark.parametrize(
    ("constrained", "rho"),
    [(1, 0.6), (3, 0.6), *(pytest.param(55, rho, marks=pytest.mark.slow) for rho in (0.3, 0.95))],
)
def test_gaussian_scenario_agrees_with_one_dimensional_quadrature(constrained, rho):
    names = [f"F{i:02}" for i in range(69)]
    model = GaussianModel(names, 0.385, rho)
    q = np.linspace(0.999, 0.8, constrained)
    sampler = model.condition(dict(zip(names, q, strict=False)))
    z = np.linspace(-10, 14, 4801)  # the common factor
    margin = (np.sqrt(rho) * z[:, None] - ndtri(q)) / np.sqrt(1 - rho)
    density = np.exp(stats.norm.logpdf(z) + log_ndtr(margin).sum(axis=1)) * (z[1] - z[0])
    assert sampler.probability == pytest.approx(density.sum(), rel=2e-3, abs=0)

    density /= density.sum()
    mills = np.exp(stats.norm.logpdf(margin[:, 0]) - log_ndtr(margin[:, 0]))
    severity = draws(sampler, 4)
    assert (severity[:constrained] >= ndtri(q)[:, None]).all()
    assert_mean(severity[0], density @ (np.sqrt(rho) * z + np.sqrt(1 - rho) * mills))
    assert_mean(severity[-1], density @ (np.sqrt(rho) * z))
    shared = 0.385 * np.sqrt(rho)
    free_pd = density @ ndtr((ndtri(0.01) + shared * z) / np.sqrt(1 - shared**2))
    assert mean_pds(model, sampler, 0.01)[-1] == pytest.approx(free_pd, rel=2e-3)


def test_stressed_pd_of_one_factor_is_a_bivariate_normal_probability():
    model = GaussianModel("AB", 0.385, 0.6)
    pds = mean_pds(model, model.condition({"A": 0.95}), 0.01)
    for pd, r in zip(pds, [0.385, 0.385 * 0.6], strict=True):
        joint = integrate.quad(
            lambda x, r=r: stats.norm.pdf(x) * ndtr((ndtri(0.01) - r * x) / np.sqrt(1 - r * r)),
            -12,
            ndtri(0.05),
        )[0]
        assert pd == pytest.approx(joint / 0.05, rel=1e-4)


def test_perfectly_correlated_factors_take_the_hardest_condition():
    sampler = GaussianModel("ABC", 0.4, 1.0).condition({"A": 0.9, "B": 0.99})
    severity = draws(sampler, 2)
    assert sampler.probability == pytest.approx(0.01)
    np.testing.assert_allclose(severity[0], severity[2])
    assert_mean(severity[0], stats.norm.pdf(ndtri(0.99)) / 0.01)


def test_contradictory_conditions_are_refused():
    with pytest.raises(InputError, match="impossible"):
        GaussianModel("AB", 0.4, -1.0).condition({"A": 0.9, "B": 0.9})


@pytest.mark.slow
def test_55_of_69_gamma_factors_at_a_probability_below_1e_9():
    system = banking_system(borrowers=100)
    model = gamma_model(system.copula)
    q = np.random.default_rng(1).uniform(0.5, 0.999, 55)
    q[0] = 1 - 1e-9
    sampler = model.condition(dict(zip(model.factors, q, strict=False)))
    assert 0 < sampler.probability < 1e-9
    severity = draws(sampler, 4)
    assert (severity[:55] >= stats.gamma(2, scale=0.5).ppf(q)[:, None] * (1 - 1e-7)).all()
    assert_mean(0.01 * severity, mean_pds(model, sampler, 0.01))
