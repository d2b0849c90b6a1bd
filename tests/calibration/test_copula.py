from decimal import Decimal, localcontext
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, signal, stats
from statsmodels.distributions.copula.api import GumbelCopula

from dstress.calibration import fit_copula
from dstress.calibration.copula import copula_table
from dstress.calibration.copula.kendall import measure_pairs
from dstress.calibration.copula.pairs import fit_thetas, log_density
from dstress.calibration.copula.stages import pseudo_variable
from dstress.calibration.copula.tree import THETA_CAP
from dstress.errors import InputError
from dstress.factors import GumbelTree

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(biased upwards|more series|moves against|few cycles):dstress.Notice"
)
both_methods = pytest.mark.parametrize("method", ["kendall", "likelihood"])

INDEPENDENT = Path(__file__).with_name("independent_series.csv")  # synthetic


def node(theta, *children):
    return {"theta": theta, "children": list(children)}


KNOWN = node(1.5, "A", node(3, "B", "C", node(6, "D", "E")), node(4, "F", "G"))


def simulate(nested, periods, seed):
    tree = GumbelTree.from_nested(nested)
    scores = tree.sample_scores(seed, 0)[:, :periods]
    return pd.DataFrame(np.exp(-np.exp(scores)).T, columns=list(tree.leaves))


def exact_log_density(u, v, theta):
    """The mixed difference of the copula itself, in 500 digits."""
    with localcontext(prec=500):
        u, v, theta, h = Decimal(u), Decimal(v), Decimal(theta), Decimal("1e-40")

        def copula(a, b):
            return (-(((-a.ln()) ** theta + (-b.ln()) ** theta) ** (1 / theta))).exp()

        mass = copula(u + h, v + h) - copula(u + h, v) - copula(u, v + h) + copula(u, v)
        return float((mass / h**2).ln())


@pytest.mark.parametrize("theta", [1, 2.5, 60])
@pytest.mark.parametrize("point", [(0.3, 0.8), (0.04, 0.96), (1e-12, 1e-12), (1 - 1e-12,) * 2])
def test_density_is_the_copulas_derivative(theta, point):
    assert log_density(*point, theta) == pytest.approx(exact_log_density(*point, theta), abs=1e-9)


@pytest.mark.parametrize("theta", [1, 1 + 1e-12, 60, 1000])
def test_density_is_finite_at_ties_and_extremes(theta):
    edge = np.array([1e-300, 1e-9, 0.5, 1 - 1e-9, 1 - 2.0**-53])
    assert np.isfinite(log_density(edge, edge[:, None], theta)).all()


@pytest.mark.parametrize("theta", [1.2, 3, 12])
def test_pair_matches_statsmodels_likelihood_with_ties_and_gaps(theta):
    data = simulate(node(theta, "A", "B"), 80, 1).round(2)
    data.loc[:9, "A"] = data.loc[70:, "B"] = np.nan
    ranks = (data.dropna().rank() / 61).to_numpy()
    best = optimize.minimize_scalar(
        lambda t: -GumbelCopula(t).logpdf(ranks).sum(), bounds=(1.001, 30), options={"xatol": 1e-8}
    )
    a, b = data.to_numpy().T
    assert fit_thetas(a, b[None]) == pytest.approx([best.x], rel=1e-6)


def test_pseudo_variable_is_uniform_and_keeps_the_parents_copula():
    a, b, c = simulate(node(2, "A", node(2.5, "B", "C")), 8192, 2).to_numpy().T
    z = pseudo_variable(b, c, 2.5)
    assert stats.kstest(z, "uniform").pvalue > 0.001
    assert stats.kstest(GumbelCopula(2.5).cdf(np.c_[b, c]), "uniform").pvalue < 1e-9
    for point in [(0.2, 0.3), (0.5, 0.5), (0.9, 0.8)]:
        exact = GumbelCopula(2).cdf(point)
        error = np.sqrt(exact * (1 - exact) / len(z))
        assert abs(np.mean((z <= point[0]) & (a <= point[1])) - exact) < 4 * error


@pytest.mark.slow
@pytest.mark.parametrize("missing", [0, 0.2])
@both_methods
def test_known_tree_and_its_thetas_are_recovered(noticed, missing, method):
    truth, thetas = copula_table(KNOWN), []
    for seed in range(12):
        data = simulate(KNOWN, 1500, seed)
        data = data.mask(np.random.default_rng(seed).random(data.shape) < missing)
        fitted = copula_table(noticed(fit_copula, data, method=method)[0])
        assert fitted[["parent", "factors"]].equals(truth[["parent", "factors"]])
        thetas.append(fitted["theta"])
    assert (stats.ttest_1samp(thetas, truth["theta"].to_numpy()[None]).pvalue > 0.001).all()


@pytest.mark.slow
@both_methods
def test_theta_of_sixty_is_recovered(method):
    thetas = [
        fit_copula(simulate(node(60, "A", "B"), 4000, seed), method=method)["theta"]
        for seed in range(10)
    ]
    assert stats.ttest_1samp(thetas, 60).pvalue > 0.001


@pytest.mark.slow
@both_methods
def test_threshold_decides_the_merge_and_thetas_are_averaged(method):
    data = simulate(node(2, "A", node(2.3, "B", "C")), 4000, 3)
    apart = fit_copula(data, merge_threshold=0, method=method)
    outer, inner = apart["theta"], apart["children"][1]["theta"]
    assert apart == node(outer, "A", node(inner, "B", "C"))
    assert fit_copula(data, merge_threshold=inner - outer - 1e-3, method=method) == apart
    # The mean τ of three pairs, or the mean θ of two stages
    merged = 3 / (2 / outer + 1 / inner) if method == "kendall" else (outer + inner) / 2
    assert fit_copula(data, method=method) == node(pytest.approx(merged, abs=1e-5), "A", "B", "C")


@pytest.mark.slow
@pytest.mark.parametrize(("size", "threshold"), [(9, 0), (23, 0.5)])
@both_methods
def test_many_series_of_24_quarters_give_a_valid_tree(noticed, size, threshold, method):
    groups = [node(4, *(f"{group}{i}" for i in range(size))) for group in "ABC"]
    data = simulate(node(1.5, *groups), 24, 4)
    nested, notices = noticed(fit_copula, data, merge_threshold=threshold, method=method)
    tree = GumbelTree.from_nested(nested)
    assert set(tree.leaves) == set(data)
    gaps = [t - tree.theta[p] for t, p in zip(tree.theta[1:], tree.parent[1:], strict=True)]
    assert min(gaps) > max(0, threshold - 1e-9)
    crowded = f"more series ({3 * size}) than periods (24)"
    assert (crowded if method == "kendall" else "biased upwards") in notices


@both_methods
def test_only_ranks_matter_and_not_the_order_of_columns(method):
    data = simulate(KNOWN, 24, 5)
    assert fit_copula(np.exp(5 * data.iloc[:, ::-1]), method=method) == fit_copula(
        data, method=method
    )


@both_methods
def test_copy_of_a_series_is_capped(history, noticed, method):
    nested, notices = noticed(
        fit_copula, history[["DE"]].assign(twin=2 * history["DE"]), method=method
    )
    assert nested == node(THETA_CAP, "DE", "twin")
    assert "'DE', 'twin' rank the periods alike" in notices


@both_methods
def test_opposite_series_are_independent(history, noticed, method):
    nested, notices = noticed(
        fit_copula, history[["DE"]].assign(mirror=1 - history["DE"]), method=method
    )
    assert nested == node(1, "DE", "mirror")
    assert "'DE' moves against 'mirror'" in notices


def test_heavy_ties_are_named(history, noticed):
    history.loc[history["IT"] < history["IT"].median(), "IT"] = 0
    _, notices = noticed(fit_copula, history)
    assert "'IT' is 0 in 30 of 60 periods" in notices


@both_methods
def test_series_that_never_meet_need_a_third_to_link_them(history, noticed, method):
    history.iloc[:30, 0] = history.iloc[30:, 1] = np.nan
    nested, notices = noticed(fit_copula, history, method=method)
    assert set(GumbelTree.from_nested(nested).leaves) == {"DE", "ES", "IT"}
    assert "'DE' shares fewer than 12 periods with 'ES'" in notices
    with pytest.raises(InputError, match="dependence is unknown"):
        fit_copula(history, series=["DE", "ES"], method=method)


@pytest.mark.parametrize("threshold", [-0.1, np.nan])
def test_bad_threshold_is_refused(history, threshold):
    with pytest.raises(InputError, match="merge threshold"):
        fit_copula(history, merge_threshold=threshold)


def test_unknown_method_is_refused(history):
    with pytest.raises(InputError, match="Did you mean 'kendall'"):
        fit_copula(history, method="kendal")


def names(count, prefix="s"):
    return [f"{prefix}{i}" for i in range(count)]


def groups(nested):
    return nested if isinstance(nested, str) else frozenset(map(groups, nested["children"]))


def leaves(nested):
    return 1 if isinstance(nested, str) else sum(map(leaves, nested["children"]))


def mean_tau(nested):
    """Over all pairs of factors."""

    def total(one):
        if isinstance(one, str):
            return 0
        pairs = sum(a * b for a, b in combinations(map(leaves, one["children"]), 2))
        return pairs * (1 - 1 / one["theta"]) + sum(map(total, one["children"]))

    return total(nested) / (leaves(nested) * (leaves(nested) - 1) / 2)


def persistent(data, phi):
    return pd.DataFrame(signal.lfilter([1], [1, -phi], data, axis=0), columns=data.columns)[30:]


def test_tau_matches_scipy_with_ties_and_gaps():
    data = simulate(KNOWN, 60, 1).round(1)
    data = data.mask(np.random.default_rng(1).random(data.shape) < 0.2)
    assert measure_pairs(data.to_numpy().T).tau == pytest.approx(data.corr("kendall").to_numpy())


def test_independent_series_have_a_theta_of_one():
    data = pd.read_csv(INDEPENDENT, index_col=0)
    tau = np.mean([stats.kendalltau(data[a], data[b])[0] for a, b in combinations(data, 2)])
    assert 0 < tau < 0.01
    assert fit_copula(INDEPENDENT) == node(1, *data)


def test_sizeable_tau_is_kept_though_two_series_cannot_prove_it():
    data = pd.DataFrame({"A": range(1, 13), "B": [5, 9, 1, 7, 3, 12, 2, 8, 11, 4, 10, 6]})
    data /= 100
    tau, chance = stats.kendalltau(data["A"], data["B"])
    assert chance > 0.2
    assert fit_copula(data) == node(pytest.approx(1 / (1 - tau), abs=1e-5), "A", "B")


def test_papers_method_gives_the_tree_of_the_first_release_with_a_notice(noticed):
    nested, notices = noticed(fit_copula, INDEPENDENT, method="likelihood")
    assert nested == node(1.18749, "s0", "s1", "s2", "s3", "s4", "s5", "s6", "s7")
    assert "'likelihood' is biased upwards" in notices


@pytest.mark.slow
@pytest.mark.parametrize("phi", [0, 0.8])
@pytest.mark.parametrize(
    ("count", "periods", "samples"), [(8, 24, 40), (8, 80, 15), (69, 24, 8), (69, 80, 4)]
)
def test_independence_gives_neither_dependence_nor_groups(count, periods, samples, phi):
    draws = np.random.default_rng(7).gamma(2, 1, (samples, periods + 30, count))
    trees = [fit_copula(persistent(pd.DataFrame(d, columns=names(count)), phi)) for d in draws]
    assert np.mean([mean_tau(tree) for tree in trees]) < 0.03
    grouped = sum(len(tree["children"]) < count for tree in trees)
    assert grouped <= stats.binom.ppf(0.99, samples, 0.05)


@pytest.mark.slow
@pytest.mark.parametrize("theta", [1.15, 3])
def test_common_dependence_is_recovered_without_groups(theta):
    trees = [fit_copula(simulate(node(theta, *names(12)), 40, seed)) for seed in range(20)]
    assert stats.ttest_1samp([mean_tau(tree) for tree in trees], 1 - 1 / theta).pvalue > 0.001
    assert sum(len(tree["children"]) < 12 for tree in trees) <= stats.binom.ppf(0.99, 20, 0.05)


@pytest.mark.parametrize("phi", [0, 0.9])
@pytest.mark.parametrize(
    "truth",
    [
        node(1, node(3, "a", "b"), *names(67)),
        node(1.5, *(node(4, *names(23, group)) for group in "abc")),
    ],
)
def test_real_groups_are_found_among_69_series(truth, phi):
    data = persistent(-np.log1p(-simulate(truth, 110, 1)), phi)
    assert groups(fit_copula(data)) == groups(truth)
