"""Simulated losses against distributions got another way."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

import dstress
from tests.oracles import (
    Z,
    assert_counts,
    assert_frequency,
    assert_mean,
    gamma_pmf,
    gaussian_pmf,
    gumbel_cdf,
    tail_measures,
)
from tests.studies import GAMMA, GAUSSIAN, MODELS, TREE, kernel_losses, loans, mixed_register, study

HOMOGENEOUS = {
    "gaussian": (GAUSSIAN, 0.02, gaussian_pmf(100, 0.02, 0.45)),
    "gamma": ({"kind": "gamma", "variance": 0.5}, 0.02, gamma_pmf(100, 0.02, 0.5)),
    "gamma, capped": ({"kind": "gamma", "variance": 1.0}, 0.15, gamma_pmf(100, 0.15, 1.0)),
}


@pytest.mark.slow
@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.parametrize("name", HOMOGENEOUS)
def test_homogeneous_portfolio_agrees_with_quadrature(simulate, name, pooled):
    model, pd, pmf = HOMOGENEOUS[name]
    register = loans(1, pd=pd, ead=100.0, count=100) if pooled else loans(100, pd=pd)
    cube = simulate(study(register, model, factor_draws=300_000))
    assert_counts(cube["loss"].values.ravel().round(), pmf)
    ours = dstress.risk_measures(cube, level=0.999).sel(bank="system").squeeze()
    var, es, _ = tail_measures(np.arange(101.0), pmf, 0.999)
    assert abs(ours["el"] - pmf @ np.arange(101)) <= Z * ours["el_se"]
    assert abs(ours["es"] - es) <= Z * ours["es_se"] + 1e-9
    assert abs(ours["var"] - var) <= 1


@pytest.mark.parametrize("default_draws", [7, 600])
@pytest.mark.parametrize("name", HOMOGENEOUS)
def test_nested_design_has_the_same_distribution(name, default_draws):
    model, pd, pmf = HOMOGENEOUS[name]
    the_study = study(loans(100, pd=pd), model, factor_draws=3000, default_draws=default_draws)
    found = kernel_losses(the_study).reshape(3000, default_draws)
    assert_counts(found[:, -1], pmf)
    # Two draws under one factor draw have E[L·L'] = n²·E[p²], and so has L(L − 1)·n/(n − 1).
    k = np.arange(101)
    assert_mean((found[:, :-1] * found[:, 1:]).mean(axis=1), pmf @ (k * (k - 1)) * 100 / 99)


@pytest.mark.slow
@pytest.mark.parametrize("level", [0.99, 0.999])
def test_infinitely_granular_row_has_vasiceks_quantile(simulate, level):
    cube = simulate(study(loans(1, ead=1000.0, lgd=0.45, count=np.inf), factor_draws=400_000))
    ours = dstress.risk_measures(cube, level).sel(bank="X").squeeze()

    def vasicek(q):
        return 450 * ndtr((ndtri(0.01) + 0.45 * ndtri(q)) / np.sqrt(1 - 0.45**2))

    tail = level + (1 - level) * (np.arange(20_000) + 0.5) / 20_000
    assert abs(ours["var"] - vasicek(level)) <= Z * ours["var_se"]
    assert abs(ours["es"] - vasicek(tail).mean()) <= Z * ours["es_se"]


@pytest.mark.slow
def test_joint_defaults_in_the_gaussian_model():
    register = loans(3, bank=list("XYZ"), factor=list("AAB"), pd=0.03, loading=[0.8, np.nan, 0.7])
    hit = kernel_losses(study(register, factor_draws=1_000_000)) > 0
    for i, j, rho in [(0, 1, 0.8 * 0.45), (0, 2, 0.8 * 0.7 * 0.4)]:
        law = stats.multivariate_normal(cov=[[1, rho], [rho, 1]])
        assert_frequency(hit[i] & hit[j], law.cdf([ndtri(0.03)] * 2))


def test_joint_tail_of_gamma_factors_follows_the_copula():
    register = loans(3, bank=list("XYZ"), factor=list("ABC"), pd=1e-3, count=np.inf)
    severity = kernel_losses(study(register, GAMMA, factor_draws=400_000)) / 1e-3
    limits = [stats.gamma(1 / v, scale=v).ppf(0.99) for v in GAMMA["variance"].values()]
    some_beyond = (limits < severity.T).any(axis=1)
    assert_frequency(some_beyond, 1 - gumbel_cdf(TREE, dict.fromkeys("ABC", 0.99)))


def numpy_reference(register, kind, draws):
    """The models as the papers write them, with a draw for every borrower."""
    rng = np.random.default_rng(5)
    names = register.drop_duplicates("borrower").set_index("borrower")
    factor, pds = names["factor"].map("ABC".index).to_numpy(), names["pd"].to_numpy()
    if kind != "gamma":
        x = rng.multivariate_normal(np.zeros(3), 0.4 + 0.6 * np.eye(3), draws)
        limit = ndtri(pds)
        if kind == "student":
            limit = stats.t.ppf(pds, 6) * np.sqrt(rng.chisquare(6, (draws, 1)) / 6)
        p = ndtr((limit - 0.45 * x[:, factor]) / np.sqrt(1 - 0.45**2))
    else:  # Marshall and Olkin's construction on SciPy's stable law

        def stable(a):
            return stats.levy_stable.rvs(
                a, 1, 0, np.cos(np.pi * a / 2) ** (1 / a), draws, random_state=rng
            )

        outer = stable(1 / 1.5)
        inner = outer ** (4 / 1.5) * stable(1.5 / 4)
        ratio = rng.exponential(size=(draws, 3)) / np.column_stack([outer, inner, inner])
        u, v = np.exp(-(ratio ** (1 / np.array([1.5, 4, 4])))), np.array([0.3, 0.6, 1.5])
        p = np.where(
            pds == 1, 1, np.minimum(1, pds * stats.gamma(1 / v, scale=v).ppf(u)[:, factor])
        )
    finite = np.where(np.isinf(names["count"]), 1, names["count"]).astype(int)
    share = np.where(np.isinf(names["count"]), p, rng.binomial(finite, p) / finite)
    amounts = register.assign(amount=register["ead"] * register["lgd"])
    amounts = amounts.pivot(index="borrower", columns="bank", values="amount").fillna(0)
    return (share @ amounts.loc[names.index].to_numpy()).T


@pytest.mark.slow
@pytest.mark.parametrize("kind", MODELS)
def test_mixed_portfolio_agrees_with_plain_numpy(simulate, kind):
    register, draws = mixed_register(), 150_000
    cube = simulate(study(register, MODELS[kind], factor_draws=draws, banks_per_chunk=2))
    ours, theirs = cube["loss"].values[0, 0].astype(float), numpy_reference(register, kind, draws)
    limits = np.quantile(numpy_reference(register, kind, 20_000), 0.95, axis=1)[:, None]

    def statistics(losses):
        excess, total = np.maximum(losses - limits, 0), losses.sum(axis=0)
        products = (losses[:, None] * losses[None]).reshape(-1, draws)
        return np.vstack([losses, excess, products, (excess > 0).all(axis=0), total > limits.sum()])

    assert_mean(statistics(ours) - statistics(theirs), 0.0)
    assert stats.ks_2samp(ours.sum(axis=0), theirs.sum(axis=0)).pvalue > 2 * ndtr(-Z)


@pytest.mark.slow
@pytest.mark.parametrize("kind", MODELS)
def test_scenarios_simulate_to_their_integrated_expected_loss(simulate, kind):
    path = pd.DataFrame({"quarter": ["2026Q2", "2026Q3"], "factor": "B", "worse_than": [0, 0.99]})
    scenarios = [
        {"name": "joint", "worse_than": {"A": 0.9, "C": 0.8}, "pd_scale": 1.5, "lgd_scale": 1.3},
        {"name": "path", "worse_than": path},
    ]
    the_study = study(mixed_register(), MODELS[kind], scenarios, factor_draws=60_000)
    cube = simulate(the_study)
    assert cube["simulated"].values.tolist() == [[True, False], [True, True]]
    np.testing.assert_allclose(cube["probability"].sel(scenario="path"), [1, 0.01], rtol=1e-5)
    measures = dstress.risk_measures(cube).to_dataframe().dropna()
    exact = dstress.expected_losses(the_study).set_index(["scenario", "quarter", "bank"])
    assert len(measures) == len(exact) == 18
    assert ((measures["el"] - exact["el"]).abs() <= Z * measures["el_se"]).all()


def test_correlation_scale_multiplies_the_asset_correlation():
    scaled = [{"name": "s", "correlation_scale": 2.0, "pd_scale": 2.0}]
    found = kernel_losses(study(loans(100), GAUSSIAN, scaled, factor_draws=200_000))
    assert_counts(found[0], gaussian_pmf(100, 0.02, 0.45 * np.sqrt(2)))
