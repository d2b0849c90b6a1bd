"""Standard errors of cubes whose factors come from Sobol points."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import ndtr, ndtri

import dstress
from dstress.cube.cells import cell_of
from dstress.cube.evidence import probability_of, supported
from dstress.cube.large_names import Register
from dstress.cube.reduction import reduce_cell
from dstress.factors.sobol import Scrambled
from dstress.study import resolve
from tests.studies import GAUSSIAN, as_cube, kernel_losses, loans, mixed_register, study


def scrambled(losses, **options):
    cube = as_cube(losses, **options).assign_attrs(sobol=True)
    return cube.assign_coords(simulation=np.arange(cube.sizes["simulation"]))


def el_se(cube):
    return dstress.risk_measures(cube, 0.9)["el_se"].values.ravel()[-1]


@pytest.mark.parametrize("default_draws", [1, 5])
def test_the_error_is_that_of_the_mean_of_sixteen_scrambles(default_draws):
    losses = np.random.default_rng(1).normal(size=(1, 16 * 3000 * default_draws))
    means = losses.reshape(-1, 16, default_draws).mean(axis=(0, 2))
    found = el_se(scrambled(losses, default_draws=default_draws))
    assert found == pytest.approx(1.2 * stats.sem(means), rel=1e-5)


def test_a_selection_keeps_its_scrambles_unless_it_lacks_one_or_is_out_of_order():
    losses = np.random.default_rng(1).normal(size=16 * 900)
    cube, kept = scrambled([losses]), np.arange(0, losses.size, 3)
    means = pd.Series(losses[kept]).groupby(kept % 16).mean()
    assert el_se(cube.isel(simulation=kept)) == pytest.approx(1.2 * stats.sem(means), rel=1e-5)
    for other in kept[::-1], np.arange(0, losses.size, 2):
        found = el_se(cube.isel(simulation=other))
        assert found == pytest.approx(stats.sem(losses[other]), rel=1e-5)


@pytest.mark.slow
def test_a_cube_goes_on_as_it_was_drawn(client, tmp_path):
    def run(name, draws, extend=False, **settings):
        wanted = study(mixed_register(), factor_draws=draws, **settings)
        return dstress.run(wanted, tmp_path / name, client=client, extend=extend, progress=False)

    for sobol in (False, True):
        run(f"{sobol}.zarr", 1000, sobol=sobol)
        longer = run(f"{sobol}.zarr", 3000, extend=True, sobol=True)
        assert dstress.cube_info(tmp_path / f"{sobol}.zarr")["sobol"] is sobol
        expected = kernel_losses(study(mixed_register(), factor_draws=3000, sobol=sobol))
        assert_array_equal(longer["loss"][0, 0], expected)
    with pytest.raises(dstress.InputError, match="changed in sobol"):
        run("True.zarr", 4000, extend=True, sobol=False)


@pytest.mark.slow
@pytest.mark.parametrize("draws", [1000, 20_000])
def test_intervals_hold_the_closed_forms_of_a_granular_and_a_lumpy_bank(draws):
    loading, level, sizes = GAUSSIAN["loading"], 0.99, np.geomspace(30, 1, 8)
    lumpy = loans(8, bank="W", ead=sizes, pd=np.geomspace(0.001, 0.05, 8))
    register = pd.concat([loans(bank="V", borrower="all", count=np.inf), lumpy])
    resolved = resolve(study(register, factor_draws=draws, sobol=True))

    # Both banks' laws, as losses and their probabilities, by quadrature over the one factor
    x = np.linspace(-8, 8, 16_001)
    mass = stats.norm.pdf(x) / stats.norm.pdf(x).sum()
    pds = ndtr((ndtri(register[["pd"]].values) + loading * x) / np.sqrt(1 - loading**2))
    fallen = np.arange(256)[:, None] >> np.arange(8) & 1
    chances = np.exp(fallen @ np.log(pds[1:]) + (1 - fallen) @ np.log1p(-pds[1:])) @ mass
    truth = []
    for losses, probability in [(pds[0], mass), (fallen @ sizes, chances)]:
        order = np.argsort(losses)
        var = losses[order][np.searchsorted(np.cumsum(probability[order]), level)]
        es = var + probability @ np.maximum(losses - var, 0) / (1 - level)
        truth.append([probability @ losses, var, es, probability @ (losses > es)])

    known, held = Register(resolved, {}), []
    for seed in range(200):
        losses = kernel_losses(resolved, Scrambled(seed))
        cube = scrambled(losses).assign_coords(scenario=["unconditional"])
        cell = cell_of("The cube", cube.isel(scenario=0, quarter=0), "sync")
        names = known.names(cell, known.by_bank(resolved.banks))
        found = supported(reduce_cell(cell, [level]), cell, names)
        for bank, exact in enumerate(truth):
            beyond = np.flatnonzero(losses[bank] > exact[2])
            pairs = [(found[n][bank, 0], found[f"{n}_se"][bank, 0]) for n in ("el", "var", "es")]
            value, error = np.transpose(
                [*pairs, probability_of(np.ones(beyond.size), beyond, cell)[:2]]
            )
            held.append(abs(value - exact) <= 1.96 * error + 1e-6 * value)
    assert np.reshape(held, (200, -1)).mean(axis=0).min() >= 0.93


def test_a_granular_books_el_varies_a_hundredth_as_much():
    resolved = resolve(study(loans(3, factor=list("ABC"), count=np.inf), factor_draws=32_768))
    plain = kernel_losses(resolved, 1)
    means = [kernel_losses(resolved, Scrambled(seed)).mean(dtype=float) for seed in range(12)]
    assert_allclose(means, 0.03, atol=4 * stats.sem(plain, axis=None) / 10)
