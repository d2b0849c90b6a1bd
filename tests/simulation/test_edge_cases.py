import numpy as np
import pytest

import dstress
from tests.oracles import Z, assert_frequency
from tests.studies import GAUSSIAN, MODELS, kernel_losses, loans, study


@pytest.mark.slow
@pytest.mark.parametrize("default_draws", [1, 600])
@pytest.mark.parametrize("pd_scale", [0.0, 0.5, 3.0])
@pytest.mark.parametrize("kind", MODELS)
def test_pd_0_never_defaults_and_pd_1_always_does(kind, pd_scale, default_draws):
    counts = [1, 50, np.inf] * 2
    register = loans(6, bank=list("XXXYYY"), pd=[0, 0, 0, 1, 1, 1], count=counts, ead=10.0, lgd=0.5)
    scenario = {"name": "s", "pd_scale": pd_scale, "worse_than": {"A": 0.99}}
    draws = {"factor_draws": 9000 // default_draws, "default_draws": default_draws}
    never, always = kernel_losses(study(register, MODELS[kind], [scenario], **draws))
    assert (never == 0).all()
    assert (always == 15).all()


@pytest.mark.parametrize("kind", MODELS)
def test_scales_cap_pd_and_lgd_at_1(kind):
    scenario = {"name": "s", "pd_scale": 2, "lgd_scale": 2}
    found = kernel_losses(study(loans(1, pd=0.6, lgd=0.7, ead=8.0), MODELS[kind], [scenario]))
    assert (found == 8).all()


def test_pd_099():
    assert_frequency(kernel_losses(study(loans(1, pd=0.99), factor_draws=200_000))[0] > 0, 0.99)
    gamma = study(loans(1, pd=0.99), {"kind": "gamma", "variance": 1.0}, factor_draws=200_000)
    assert_frequency(kernel_losses(gamma)[0] > 0, 0.99 * (1 - np.exp(-1 / 0.99)))


@pytest.mark.slow
def test_one_loan_of_100_with_pd_half_a_percent_has_an_es_of_50(simulate):
    cube = simulate(study(loans(1, ead=100.0, pd=0.005), factor_draws=400_000, sobol=False))
    ours = dstress.risk_measures(cube, 0.99).sel(bank="X").squeeze()
    assert ours["var"] == 0
    assert abs(ours["es"] - 50) <= Z * ours["es_se"]
    assert ours["es_se"] == pytest.approx(1e4 * np.sqrt(0.005 * 0.995 / 400_000), rel=0.1)


def test_zero_exposure_gives_zeros_even_for_a_whole_chunk(simulate):
    register = loans(2, bank=list("XY"), ead=[0.0, 1.0], pd=0.5)
    cube = simulate(study(register, factor_draws=10_000, banks_per_chunk=1))
    idle = dstress.risk_measures(cube).sel(bank="X").drop_vars("tail_draws")
    assert (idle.to_dataarray() == 0).all()


@pytest.mark.parametrize("draws", [1, 100, 8192, 8193, 32_768, 40_001])
def test_any_number_of_draws(simulate, draws):
    the_study = study(loans(20, pd=0.3), GAUSSIAN, factor_draws=draws)
    stored = simulate(the_study)["loss"].values[0, 0]
    longer = kernel_losses(study(loans(20, pd=0.3), GAUSSIAN, factor_draws=50_000))
    np.testing.assert_array_equal(stored, longer[:, :draws])


def test_losses_are_summed_in_float64():
    register = loans(1001, ead=[2.0**25] + [1.0] * 1000, pd=1.0)
    assert (kernel_losses(study(register)) == 2**25 + 1000).all()
