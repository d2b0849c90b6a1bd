"""Histories against closed forms, a recursion over a grid, and plain NumPy."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import ndtri

import dstress
from tests.oracles import Z, assert_counts, assert_frequency, assert_mean, gaussian_pmf
from tests.simulation.paths import oracles
from tests.studies import loans, mixed_register, path_study

QUARTERS = ["2026Q1", "2026Q2", "2026Q3", "2026Q4", "2027Q1", "2027Q2"]
# Named loans, a pool that is walked, and one that draws binomials
FORMS = {
    "named": lambda n, pd: loans(n, pd=pd),
    "pool": lambda n, pd: loans(1, pd=pd, ead=float(n), count=n),
}


def losses(cube):
    """(quarter, bank, simulation) of the first scenario."""
    return cube["loss"].values[0].astype(float)


def system_el(the_study, **options):
    table = dstress.expected_losses(the_study, **options)
    return table.loc[table["bank"] == "system", "el"].to_numpy()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("form", "n", "pd"), [("named", 40, 0.05), ("pool", 40, 0.05), ("pool", 3000, 0.02)]
)
def test_with_a_persistence_of_1_four_quarters_are_the_one_year_model(simulate, form, n, pd):
    the_study = path_study(FORMS[form](n, pd), 4, 1.0, factor_draws=40_000)
    counts = losses(simulate(the_study)).sum(axis=0)[0].round()
    x = np.linspace(-8, 8, 3201)  # Gauss-Hermite is too coarse for the large pool
    yearly = 1 - (1 - oracles.quarterly_pd(pd, 0.45, x)) ** 4
    pmf = stats.binom.pmf(
        np.arange(n + 1)[:, None], n, np.maximum(yearly, 1e-100)
    ) @ stats.norm.pdf(x)
    assert_counts(counts, gaussian_pmf(n, pd, 0.45) if n < 100 else pmf / pmf.sum())
    assert system_el(the_study).sum() == pytest.approx(n * pd, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("persistence", [0.0, 0.8])
@pytest.mark.parametrize(("form", "n", "pd"), [("named", 20, 0.1), ("pool", 90, 0.3)])
def test_the_number_of_defaults_follows_the_recursion(simulate, form, n, pd, persistence):
    cube = simulate(path_study(FORMS[form](n, pd), 6, persistence, factor_draws=40_000))
    so_far = losses(cube).cumsum(axis=0)[:, 0].round()
    for counts, pmf in zip(
        so_far, oracles.defaults_so_far(n, pd, 0.45, persistence, 6), strict=True
    ):
        assert_counts(counts, pmf)


@pytest.mark.slow
@pytest.mark.parametrize("default_draws", [1, 5])
def test_a_mixed_register_agrees_with_numpy_in_means_variances_and_tails(simulate, default_draws):
    register, rng, draws = mixed_register(), np.random.default_rng(0), 20_000
    cube = simulate(path_study(register, factor_draws=draws, default_draws=default_draws))
    ours = losses(cube)[:, :, ::default_draws]
    covariance = oracles.ar1_covariance(0.4 + 0.6 * np.eye(3), 0.8, 6)
    severity = rng.multivariate_normal(np.zeros(18), covariance, draws).T.reshape(3, 6, draws)
    theirs = oracles.numpy_losses(register, 0.45, severity, rng)
    for one, other in [(ours, theirs), (ours.cumsum(axis=0), theirs.cumsum(axis=0))]:
        tail = np.quantile(np.concatenate([one, other], axis=2), 0.99, axis=2, keepdims=True)
        centre = other.mean(axis=2, keepdims=True)
        assert_mean(one - other, 0)
        assert_mean((one - centre) ** 2 - (other - centre) ** 2, 0)
        assert_mean(np.maximum(one - tail, 0) - np.maximum(other - tail, 0), 0)


@pytest.mark.slow
def test_a_borrower_defaults_once_and_at_all_its_banks(simulate):
    register = loans(3, bank=list("XYZ"), borrower=["b", "b", "sure"], pd=[0.7, 0.7, 1.0])
    x, y, sure = losses(simulate(path_study(register, 40, factor_draws=3000))).swapaxes(0, 1)
    np.testing.assert_array_equal(x, y)
    assert set(x.sum(axis=0)) <= {0, 1}
    assert_frequency(x[:8] > 0, oracles.default_by_quarter([0.7] * 8, 0.45, 0.8))
    assert (sure[0] == 1).all()
    assert not sure[1:].any()


@pytest.mark.slow
def test_expected_losses_match_the_recursion_also_between_interpolated_loans():
    rng, n = np.random.default_rng(1), 1500
    register = loans(n, pd=np.exp(rng.uniform(-12, -0.1, n)), loading=rng.uniform(0, 0.85, n))
    scale = pd.DataFrame({"quarter": QUARTERS, "pd_scale": [1, 2, 3, 0, 1, 0.5]})
    the_study = path_study(register, scenario=[{"name": "s", "pd_scale": scale}])
    ours = dstress.stressed_pds(the_study).pivot(index="borrower", columns="quarter")["stressed_pd"]
    for row in register[:60].itertuples():
        scaled = np.minimum(row.pd * scale["pd_scale"], 1)
        exact = oracles.default_by_quarter(scaled, row.loading, 0.8)
        np.testing.assert_allclose(
            ours.loc[row.borrower], exact, rtol=0.002, atol=1e-4 * exact.sum()
        )
        assert ours.loc[row.borrower].sum() == pytest.approx(exact.sum(), rel=0.001)


def test_pins_on_every_quarter_give_the_closed_form(simulate):
    levels = np.array([0.5, 0.9, 0.99, 0.95, 0.6, 0.1])
    at = pd.DataFrame({"quarter": QUARTERS, "factor": "A", "at": levels})
    the_study = path_study(loans(1, count=np.inf), scenario=[{"name": "s", "at": at}])
    q = oracles.quarterly_pd(0.01, 0.45, ndtri(levels))
    exact = q * np.cumprod([1, *(1 - q[:-1])])
    cube = simulate(the_study)
    np.testing.assert_allclose(losses(cube)[:, 0], np.tile(exact[:, None], 1000), rtol=1e-7)
    np.testing.assert_allclose(system_el(the_study), exact, rtol=1e-12)
    assert cube["probability"].isnull().all()
    assert cube["simulated"].all()


@pytest.mark.slow
def test_other_factors_and_quarters_follow_their_conditional_distribution(simulate):
    register, rng, draws = mixed_register(12), np.random.default_rng(2), 30_000
    at = pd.DataFrame(
        {"quarter": ["2026Q2", "2026Q4", "2026Q3"], "factor": list("AAC"), "at": [0.99, 0.7, 0.2]}
    )
    the_study = path_study(register, scenario=[{"name": "s", "at": at}], factor_draws=draws)
    covariance = oracles.ar1_covariance(0.4 + 0.6 * np.eye(3), 0.8, 6)
    law = oracles.given(covariance, [1, 3, 14], ndtri(at["at"].to_numpy()))
    severity = rng.multivariate_normal(*law, draws).T.reshape(3, 6, draws)
    theirs = oracles.numpy_losses(register, 0.45, severity, rng).sum(axis=1)
    ours = losses(simulate(the_study)).sum(axis=1)
    assert_mean(ours - theirs, 0)
    assert_mean(ours.cumsum(axis=0) ** 2 - theirs.cumsum(axis=0) ** 2, 0)
    assert_mean(ours, system_el(the_study))
    parts = dstress.expected_losses(the_study, by="factor", cumulative=True).set_index("factor")
    assert (parts.loc["B", "direct"] == 0).all()
    assert (parts.loc[["A", "C"], "spill_over"] == 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("count", [1, 4, 5000, np.inf])
def test_scales_and_run_off_worked_by_hand(simulate, count):
    register = loans(2, bank=list("XY"), pd=0.2, lgd=0.5, ead=100.0, count=count, loading=0.0)
    register = register.assign(maturity=[1.0, np.inf], sector=["farms", "shops"])

    def table(name, values, **keys):
        return {name: pd.DataFrame({"quarter": QUARTERS, name: values} | keys)}

    scenario = {"name": "s", "ead_scale": 2} | table("lgd_scale", [1, 1, 3, 1, 1, 1])
    scenario |= table("pd_scale", [0, 1, 2, 1, 5, 1], sector="shops")
    the_study = path_study(register, exposure="run_off", scenario=[scenario], factor_draws=20_000)
    q = 1 - np.array([[0.8] * 6, [1, 0.8, 0.6, 0.8, 0, 0.8]]) ** 0.25
    defaults = q * np.cumprod(np.column_stack([[1, 1], 1 - q[:, :-1]]), axis=1)
    exact = defaults * 200 * [0.5, 0.5, 1, 0.5, 0.5, 0.5] * [[1, 0.75, 0.5, 0.25, 0, 0], [1] * 6]
    ours = losses(simulate(the_study)).swapaxes(0, 1)
    error = ours.std(axis=2) / np.sqrt(20_000)
    assert (np.abs(ours.mean(axis=2) - exact) <= Z * error + 1e-7 * exact).all()
    np.testing.assert_allclose(system_el(the_study), exact.sum(axis=0), atol=1e-9)
