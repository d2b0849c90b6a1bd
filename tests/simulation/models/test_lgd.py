"""Beta-distributed LGDs, and LGDs that rise with defaults."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logit, ndtr, ndtri

import dstress
from dstress import InputError
from dstress.factors.composite import Layers, compose
from dstress.factors.gaussian import GaussianModel
from dstress.simulation.kernels.general import beta
from dstress.study import resolve
from tests.kernels import from_python
from tests.oracles import Z, assert_mean
from tests.studies import GAUSSIAN, MODELS, kernel_losses, loans, path_study, study

RISING = GAUSSIAN | {"lgd": "frye_jacobs"}


def beta_law(mean, deviation):
    size = mean * (1 - mean) / deviation**2 - 1
    return stats.beta(mean * size, (1 - mean) * size)


@pytest.mark.parametrize(
    ("mean", "deviation", "tolerance"),
    [(0.45, 0.25, 3e-4), (0.8, 0.05, 3e-4), (0.03, 0.05, 3e-4), (0.4, 0.4, 2e-3)],
)
def test_the_table_gives_beta_quantiles_and_their_exact_mean(mean, deviation, tolerance):
    u = (np.arange(4000) + 0.5) / 4000
    spread, places = deviation / np.sqrt(mean * (1 - mean)), 8 * (logit(u) + 16)
    quantile = from_python(beta.beta_quantile)
    ours = np.array([quantile(beta.quantile_table(), mean, spread, p) for p in places])
    exact = beta_law(mean, deviation).ppf(u)
    assert np.abs(ours - exact).mean() < tolerance
    assert ours.mean() == pytest.approx(exact.mean(), abs=1e-6)
    assert from_python(beta.knot_of)(0.3) == pytest.approx(8 * (logit(0.3) + 16))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dstress.ThinTailWarning")
def test_one_beta_loan_has_its_closed_form_var_and_es(simulate):
    cube = simulate(study(loans(1, pd=0.1, lgd=0.45, lgd_sd=0.25), factor_draws=200_000))
    ours, law = dstress.risk_measures(cube, 0.99).isel(bank=0).squeeze(), beta_law(0.45, 0.25)
    exact = {"el": 0.045, "var": law.ppf(0.9), "es": law.expect(lb=law.ppf(0.9), conditional=True)}
    for name, value in exact.items():
        assert abs(ours[name] - value) <= Z * ours[f"{name}_se"]


def test_a_borrower_draws_one_quantile_for_all_its_banks():
    register = loans(2, bank=list("XY"), borrower="b", pd=1.0, lgd=[0.3, 0.6], lgd_sd=[0.2, 0.1])
    x, y = kernel_losses(study(register, factor_draws=5000))
    np.testing.assert_allclose(beta_law(0.3, 0.2).cdf(x), beta_law(0.6, 0.1).cdf(y), atol=2e-3)


@pytest.mark.parametrize("count", [3, 200, 20_000])
def test_a_pool_averages_independent_lgds(count):
    pool = loans(1, pd=0.03, lgd=0.4, count=count, ead=float(count))
    fixed, drawn = (
        kernel_losses(study(rows, factor_draws=40_000))[0]
        for rows in (pool, pool.assign(lgd_sd=0.3))
    )
    defaults = (fixed / 0.4).round()
    noise = (drawn - fixed)[defaults > 0] / np.sqrt(defaults[defaults > 0])
    assert_mean(noise, 0)
    assert_mean(noise**2, 0.09)
    assert not drawn[defaults == 0].any()


@pytest.mark.parametrize("default_draws", [1, 600])
@pytest.mark.parametrize("kind", MODELS)
def test_random_lgds_leave_the_defaults_as_they_were(kind, default_draws):
    register = loans(6, factor=list("ABCABC"), pd=0.1, lgd=0.5, count=[1, 1, 3, 3, 500, np.inf])
    register = pd.concat(
        [register.assign(bank="fixed", lgd=1.0), register.assign(bank="random")], ignore_index=True
    )
    draws = {"factor_draws": 12_000 // default_draws, "default_draws": default_draws}
    before = kernel_losses(study(register, MODELS[kind], **draws))
    model = MODELS[kind] | ({} if kind == "gamma" else {"lgd": "frye_jacobs"})
    after = kernel_losses(study(register.assign(lgd_sd=[0] * 6 + [0.2] * 6), model, **draws))
    np.testing.assert_array_equal(after[0], before[0])
    assert (after[1] != before[1]).mean() > 0.9


def test_a_granular_pool_has_the_closed_form_of_frye_and_jacobs():
    pool = loans(1, pd=0.03, lgd=0.4, count=np.inf)
    rate = kernel_losses(study(pool.assign(lgd=1.0)))[0].astype(float)
    k = (ndtri(0.03) - ndtri(0.03 * 0.4)) / np.sqrt(1 - 0.45**2)
    np.testing.assert_allclose(
        kernel_losses(study(pool, RISING))[0], ndtr(ndtri(rate) - k), rtol=1e-6
    )
    assert dstress.expected_losses(study(pool, RISING))["el"][0] == pytest.approx(0.012, rel=1e-12)
    pinned = study(pool, RISING, [{"name": "s", "at": {"A": 0.999}}])
    exact = ndtr((ndtri(0.012) + 0.45 * ndtri(0.999)) / np.sqrt(1 - 0.45**2))
    assert dstress.expected_losses(pinned)["el"][0] == pytest.approx(exact, rel=1e-12)


def conditional_lgd(rate, pd, lgd, correlation):
    model = compose(GaussianModel(["A"], correlation**0.5, 1.0), Layers(frye_jacobs=True))
    pds = np.array([pd])
    k = model.frye_jacobs_k(
        *model.coefficients(np.zeros(1, int), pds, np.full(1, np.nan), 1), pds, lgd
    )
    return ndtr(ndtri(rate) - k) / rate


def test_the_published_conditional_lgds(shared_data):
    for row in pd.read_csv(shared_data / "lgd/frye_jacobs_matlab.csv").itertuples():
        ours = conditional_lgd(row.conditional_pd, row.pd, row.lgd, row.rho)
        assert ours == pytest.approx(row.published, abs=5e-5)


def test_lgds_rise_in_the_years_that_altmans_do_but_less(shared_data):
    """The manual's comparison. The function has no free parameter that could be fitted."""
    years = pd.read_csv(shared_data / "lgd/altman_1982_2005.csv")
    rate, seen = years["default_rate_pct"].to_numpy() / 100, years["lgd_mean_pct"].to_numpy() / 100
    variance = ndtri(rate).var(ddof=1)
    ours = conditional_lgd(rate, rate.mean(), rate @ seen / rate.sum(), variance / (1 + variance))
    modelled, observed = (stats.linregress(rate, lgd) for lgd in (ours, seen))
    assert stats.pearsonr(ours, seen, alternative="greater").pvalue < 1e-4
    assert modelled.slope == pytest.approx(2.5, abs=0.05)
    assert (observed.slope, observed.stderr) == pytest.approx((7.2, 1.4), abs=0.05)


@pytest.mark.parametrize("kind", ["gaussian", "student"])
def test_a_path_with_both_has_its_exact_expected_loss(simulate, kind):
    register = loans(4, bank=list("WXYZ"), pd=0.08, lgd=0.3, lgd_sd=0.2, count=[1, 3, 900, np.inf])
    scale = pd.DataFrame({"quarter": ["2026Q1", "2026Q2", "2026Q3"], "lgd_scale": [1, 2, 0]})
    scenario = [
        {"name": "s", "lgd_scale": scale, "at": scale[1:2][["quarter"]].assign(factor="A", at=0.95)}
    ]
    model = MODELS[kind] | {"lgd": "frye_jacobs"}
    the_study = path_study(register, 3, model=model, scenario=scenario, factor_draws=60_000)
    exact = dstress.expected_losses(the_study)["el"].to_numpy().reshape(3, 5)[:, :4]
    assert_mean(simulate(the_study)["loss"].values[0], exact)


def test_a_table_of_scales_moves_a_beta_lgd_as_a_number_does(simulate):
    rows = loans(4, bank=list("WXYZ"), pd=0.3, lgd=[0.2, 0.65, 0.8, 1.0], lgd_sd=[0.3] * 3 + [0])
    scenarios = [
        {"name": "number", "lgd_scale": 1.5},
        {"name": "table", "lgd_scale": pd.DataFrame({"factor": ["A"], "lgd_scale": 1.5})},
        {"name": "with ead_scale", "lgd_scale": 1.5, "ead_scale": 2},
    ]
    number, table, doubled = simulate(study(rows, scenario=scenarios))["loss"].values
    np.testing.assert_allclose(table, number, atol=1e-6)
    np.testing.assert_allclose(doubled, 2 * number, atol=1e-6)


def test_a_deviation_that_no_beta_has_is_named():
    with pytest.raises(InputError, match=r"row 2: no beta .* mean 0.9 and lgd_sd 0.3.*below 0.3"):
        resolve(study(loans(2, lgd=[0.5, 0.9], lgd_sd=0.3)))
    with pytest.raises(InputError, match="lgd: unknown key here"):
        resolve(study(loans(), MODELS["gamma"] | {"lgd": "frye_jacobs"}))
