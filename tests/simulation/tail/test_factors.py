import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from scipy.special import ndtr, ndtri

import dstress
from dstress import Notice
from dstress.simulation.books import build_book, encode
from dstress.simulation.segments import draw_segments, span_losses
from dstress.simulation.tail.tuning import tail_sampler
from dstress.study import resolve
from tests.oracles import Z, assert_covers, assert_mean, gamma_pmf, gaussian_pmf, tail_measures
from tests.studies import GAUSSIAN, MODELS, as_cube, loans, mixed_register, study

ONE_GAMMA = {"kind": "gamma", "variance": 0.5}
QUANTILES = {
    "gaussian": lambda u: ndtr((ndtri(0.01) + 0.45 * ndtri(u)) / np.sqrt(1 - 0.45**2)),
    "gamma": lambda u: 0.01 * stats.gamma(2, scale=0.5).ppf(u),
}


def mean_above(quantile, u):
    """The mean of a quantile function over (u, 1), by Gauss-Laguerre."""
    x, w = np.polynomial.laguerre.laggauss(60)
    return w @ quantile(1 - np.maximum((1 - u) * np.exp(-x), 1e-15))


@pytest.mark.parametrize("worse_than", [pytest.param(0, marks=pytest.mark.slow), 0.9])
@pytest.mark.parametrize("kind", QUANTILES)
def test_granular_tail_is_unbiased_and_far_more_precise(simulate, kind, worse_than):
    model, quantile = {"gaussian": GAUSSIAN, "gamma": ONE_GAMMA}[kind], QUANTILES[kind]
    scenario = [{"name": "s", "worse_than": {"A": worse_than}}]
    plain, cube = (
        simulate(
            study(loans(1, count=np.inf), model, scenario, factor_draws=200_000, tail_sampling=on)
        )
        for on in (False, True)
    )
    weights = cube["weight"].values.ravel()
    assert 0 < weights.min() < weights.max() <= 2
    assert_mean(weights, 1.0)
    ours, usual = (dstress.risk_measures(c, 0.999).sel(bank="X").squeeze() for c in (cube, plain))
    u = 1 - 0.001 * (1 - worse_than)
    exact = {"var": quantile(u), "es": mean_above(quantile, u)}
    exact["el"] = mean_above(quantile, worse_than) if worse_than else 0.01
    for name, value in exact.items():
        assert abs(ours[name] - value) <= Z * ours[f"{name}_se"]
    assert (usual["es_se"] / ours["es_se"]) ** 2 > 50


@pytest.mark.slow
@pytest.mark.parametrize("kind", MODELS)
def test_many_factors_in_a_scenario_agree_with_plain_sampling(simulate, kind):
    scenario = [{"name": "s", "worse_than": {"A": 0.8, "C": 0.5}}]
    plain, tuned = (
        dstress.risk_measures(
            simulate(
                study(
                    mixed_register(), MODELS[kind], scenario, factor_draws=150_000, tail_sampling=on
                )
            ),
            0.995,
        )
        for on in (False, True)
    )
    for name in ("el", "var", "es", "es_contribution"):
        assert (
            abs(plain[name] - tuned[name]) <= Z * np.hypot(plain[f"{name}_se"], tuned[f"{name}_se"])
        ).all()


@pytest.mark.slow
def test_a_bank_in_other_factors_than_the_systems_stays_sound(simulate):
    register = loans(2, bank=["big", "small"], factor=list("AB"), ead=[1e4, 1.0], count=np.inf)
    model = GAUSSIAN | {"correlation": -0.5}
    cube = simulate(study(register, model, factor_draws=200_000, tail_sampling=True))
    small = dstress.risk_measures(cube, 0.99).sel(bank="small").squeeze()
    assert abs(small["var"] - QUANTILES["gaussian"](0.99)) <= Z * small["var_se"]
    assert abs(small["el"] - 0.01) <= Z * small["el_se"]
    assert small["tail_draws"] > 0.4 * 2000  # half the draws are plain


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "pmf"),
    [(GAUSSIAN, gaussian_pmf(100, 0.02, 0.45)), (ONE_GAMMA, gamma_pmf(100, 0.02, 0.5))],
    ids=["gaussian", "gamma"],
)
def test_intervals_still_cover(model, pmf):
    resolved = resolve(study(loans(100, pd=0.02), model))
    encoded, scenario = encode(resolved.register, ("A",)), resolved.scenarios[0]
    sampler = tail_sampler(encoded, resolved.model, scenario, "1", 1)
    book, runs = build_book(encoded, slice(0, 1), resolved.model, scenario), []
    for seed in range(150):
        (segment,) = draw_segments(sampler, seed, 1, slice(0, 8192))
        cube = as_cube(span_losses(book, 1, [segment]), segment.weights(sampler))
        runs.append(dstress.risk_measures(cube, 0.99).isel(bank=0).squeeze())
    for name, truth in [("el", 2.0), ("es", tail_measures(np.arange(101.0), pmf, 0.99)[1])]:
        assert_covers([run[name] for run in runs], [run[f"{name}_se"] for run in runs], truth)


@pytest.mark.parametrize("default_draws", [1, pytest.param(700, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "kind", [k if k == "gaussian" else pytest.param(k, marks=pytest.mark.slow) for k in MODELS]
)
def test_one_seed_gives_one_cube_through_chunking_extension_and_repair(
    simulate, client, tmp_path, kind, default_draws
):
    def sized(draws, **settings):
        settings |= {"factor_draws": draws // default_draws, "default_draws": default_draws}
        return study(mixed_register(), MODELS[kind], tail_sampling=True, **settings)

    whole, path, options = (
        simulate(sized(50_000)).compute(),
        tmp_path / "grown",
        {"client": client, "progress": False},
    )
    assert whole["weight"].std() > 0.1
    dstress.run(sized(35_000, banks_per_chunk=2), path, **options)
    xr.testing.assert_equal(dstress.run(sized(50_000), path, extend=True, **options), whole)
    xr.testing.assert_equal(
        xr.open_zarr(path, consolidated=False)["weight"].variable, whole["weight"].variable
    )
    shutil.rmtree(path / "weight/c")
    with pytest.raises(dstress.CubeError, match="weight/c/0/0/"):
        dstress.risk_measures(path)
    xr.testing.assert_equal(dstress.repair_cube(path, **options), whole)


@pytest.mark.parametrize(
    "register", [loans(2, pd=[0, 1]), loans(1, ead=0.0), loans(1, loading=0.0, count=np.inf)]
)
def test_a_portfolio_that_no_factor_moves_keeps_weights_of_one(simulate, register):
    assert (simulate(study(register, tail_sampling=True))["weight"] == 1).all()


@pytest.mark.slow
def test_a_precision_target_adds_draws_until_it_is_reached(simulate, client, tmp_path, capsys):
    target = {"es_precision": 0.01, "max_factor_draws": 10**7}
    the_study = study(mixed_register(), factor_draws=2000, **target)
    cube = dstress.run(the_study, tmp_path / "cube", client=client)
    assert "precision target is reached" in capsys.readouterr().err
    system, draws = dstress.risk_measures(cube).isel(bank=-1).squeeze(), cube.sizes["simulation"]
    assert 0.005 < 1.96 * system["es_se"] / system["es"] <= 0.01
    assert cube.attrs["precision"]["reached"]
    xr.testing.assert_equal(cube, simulate(study(mixed_register(), factor_draws=draws)))
    assert (
        dstress.run(the_study, tmp_path / "cube", client=client, resume=True).sizes["simulation"]
        == draws
    )
    (tmp_path / "cube/loss/c/0/0/0/0").unlink()
    repaired = dstress.repair_cube(tmp_path / "cube", client=client)
    assert repaired.attrs["precision"] == cube.attrs["precision"]
    more = study(mixed_register(), factor_draws=draws + 1)
    assert "precision" not in dstress.run(more, tmp_path / "cube", client=client, extend=True).attrs


@pytest.mark.slow
def test_a_precision_target_says_when_the_budget_is_spent(simulate):
    with pytest.warns(Notice, match="budget is spent"):
        cube = simulate(study(mixed_register(), es_precision=0.001, max_factor_draws=40_000))
    assert cube.sizes["simulation"] == 40_000
    assert pd.Series(cube.attrs["precision"])[["reached", "target"]].tolist() == [False, 0.001]
    with pytest.raises(dstress.InputError, match="needs a budget"):
        resolve(study(loans(), es_precision=0.01))
