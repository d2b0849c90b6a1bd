"""The Student-t copula, against published quantiles, quadrature and plain NumPy."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import ndtr

import dstress
from dstress import InputError
from dstress.study import resolve
from tests.oracles import Z, assert_counts, assert_frequency, assert_mean
from tests.studies import STUDENT, kernel_losses, loans, path_study, study

pytestmark = pytest.mark.filterwarnings("ignore::dstress.ThinTailWarning")

QUANTILES = pd.read_csv(Path(__file__).parents[2] / "reference" / "student_quantiles.csv")


def conditional_pds(pd, loading, nu):
    """On a grid of the factor and of χ², with the grid's probabilities."""
    x, u = np.linspace(-7, 7, 57), np.linspace(-7, 7, 113)[:, None]
    scale = np.sqrt(stats.chi2(nu).ppf(ndtr(u)) / nu)
    z = (stats.t(nu).ppf(pd) * scale + loading * x) / np.sqrt(1 - loading**2)
    mass = np.exp(-(x**2 + u**2) / 2).ravel()
    return np.maximum(ndtr(z).ravel(), 1e-100), mass / mass.sum()


def student_pmf(n, pd, loading=0.45, nu=6):
    pds, mass = conditional_pds(pd, loading, nu)
    return stats.binom.pmf(np.arange(n + 1)[:, None], n, pds) @ mass


@pytest.mark.parametrize(
    "case", list(QUANTILES.groupby(["pd", "nu"])), ids=lambda case: str(case[0])
)
def test_the_reference_quantiles(case):
    (pd, nu), rows = case
    n, model = rows["obligors"].iloc[0], {"loading": rows["asset_correlation"].iloc[0] ** 0.5}
    model |= {"kind": "gaussian"} if np.isinf(nu) else {"kind": "student", "degrees_of_freedom": nu}
    pool = loans(1, pd=pd, count=n, ead=float(n))
    counts = kernel_losses(study(pool, model, factor_draws=100_000))[0].round()
    for level, defaults in zip(rows["level"], rows["defaults"], strict=True):
        error = Z * np.sqrt(level * (1 - level) / counts.size)
        assert (counts < defaults).mean() - error < level <= (counts <= defaults).mean() + error


@pytest.mark.parametrize("design", [(60_000, 1), (8000, 5), (3000, 512)], ids=str)
def test_named_loans_have_the_mixed_binomial_distribution(design):
    draws = dict(zip(["factor_draws", "default_draws"], design, strict=True))
    counts = kernel_losses(study(loans(30, pd=0.04), STUDENT, **draws))[0]
    assert_counts(counts[:: design[1]], student_pmf(30, 0.04))


def test_every_pd_and_loading_keeps_its_default_rate():
    grid = np.array([(p, r) for p in (1e-3, 0.02, 0.3, 0.5, 0.9, 1) for r in (0, 0.1, 0.6, 0.99)])
    register = loans(len(grid), pd=grid[:, 0], loading=grid[:, 1])
    register = {
        "file": register.assign(bank=register.index.map("{:02}".format)),
        "fractions": ["pd"],
    }
    the_study = study(register, STUDENT | {"degrees_of_freedom": 2.5}, factor_draws=100_000)
    assert_frequency(kernel_losses(the_study) > 0, grid[:, 0])
    np.testing.assert_allclose(dstress.expected_losses(the_study)["el"][:-1], grid[:, 0], rtol=1e-6)


@pytest.mark.slow
def test_tail_sampling_tilts_the_common_scale(simulate):
    pds, mass = conditional_pds(0.01, 0.05, 6)
    granular = loans(1, count=np.inf, loading=0.05)
    plain, tuned = (
        dstress.risk_measures(
            simulate(study(granular, STUDENT, factor_draws=60_000, tail_sampling=on)), 0.999
        ).isel(scenario=0, quarter=0, bank=0)
        for on in (False, True)
    )
    # ES is the least of t + E[(L − t)+]/α, and so barely moves with the VaR that is put in.
    es = tuned["var"] + np.maximum(pds - tuned["var"].item(), 0) @ mass / 0.001
    assert abs(tuned["es"] - es) <= Z * tuned["es_se"]
    assert (plain["es_se"] / tuned["es_se"]) ** 2 > 30


def test_a_path_has_one_scale_for_its_whole_history(simulate):
    the_study = path_study(loans(30, pd=0.04), 4, 1.0, model=STUDENT, factor_draws=40_000)
    assert_counts(simulate(the_study)["loss"].values[0].sum(axis=0)[0], student_pmf(30, 0.04))
    exact = dstress.expected_losses(the_study, cumulative=True)["el"].iloc[-1]
    assert exact == pytest.approx(30 * 0.04, rel=1e-3)


def test_a_scenario_conditions_the_gaussian_factors_alone(simulate):
    scenario = [{"name": "s", "at": {"A": 0.99}}]
    the_study = study(loans(1, count=np.inf), STUDENT, scenario, factor_draws=30_000)
    threshold = stats.t(6).ppf(0.01) / np.sqrt(1 - 0.45**2)
    # Φ(c·s + m) has the mean P((ε − m)/s ≤ c), a noncentral t.
    exact = stats.nct(6, -0.45 * stats.norm.ppf(0.99) / np.sqrt(1 - 0.45**2)).cdf(threshold)
    assert dstress.expected_losses(the_study)["el"][0] == pytest.approx(exact, rel=1e-8)
    assert_mean(simulate(the_study)["loss"].values.ravel(), exact)


@pytest.mark.parametrize("degrees", [2, 0, -3])
def test_too_few_degrees_of_freedom_are_refused(degrees):
    with pytest.raises(InputError, match=r"model\.degrees_of_freedom.*above 2"):
        resolve(study(loans(), STUDENT | {"degrees_of_freedom": degrees}))
