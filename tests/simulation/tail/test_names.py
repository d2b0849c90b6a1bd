"""Tail sampling where large names make the tail, for every bank, and in a path."""

import itertools
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from scipy.special import ndtr, ndtri

import dstress
from dstress.report.quantiles import path_quantiles
from dstress.simulation.books import build_book, encode
from dstress.simulation.segments import draw_segments, span_losses
from dstress.simulation.tail.tuning import tail_sampler
from dstress.study import resolve
from tests.oracles import Z, assert_mean, tail_measures
from tests.studies import GAMMA, GAUSSIAN, MODELS, STUDENT, as_cube, loans, path_study, study

SIZES, PDS = np.array([900, 700, 400, 300, 150]), np.array([2e-4, 1e-3, 5e-4, 2e-3, 4e-3])


def lumpy(**columns):
    """Five unequal names beside a hundred loans of 1, all in one factor."""
    return loans(6, ead=[*SIZES, 100.0], pd=[*PDS, 0.02], count=[1] * 5 + [100], **columns)


def lumpy_pmf():
    """By quadrature over the factor, and enumeration of the names."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(120)
    pds = ndtr((ndtri([*PDS, 0.02])[:, None] + 0.45 * nodes) / np.sqrt(1 - 0.45**2))
    small, pmf = stats.binom.pmf(np.arange(101)[:, None], 100, pds[-1]), np.zeros(2551)
    for fallen in map(np.array, itertools.product([0, 1], repeat=5)):
        chance = np.where(fallen[:, None], pds[:-1], 1 - pds[:-1]).prod(axis=0)
        pmf[SIZES @ fallen :][:101] += small @ (chance * weights / weights.sum())
    return pmf


def test_a_name_that_plain_draws_miss_gets_its_exact_es(simulate):
    register, model = loans(2, ead=[100.0, 10_000], pd=[0.02, 1e-4]), GAUSSIAN | {"loading": 0.0}
    cube = simulate(study(register, model, factor_draws=10_000, tail_sampling=True))
    found = dstress.risk_measures(cube, 0.999).sel(bank="X").squeeze()
    assert abs(found["es"] - 1090.2) <= Z * found["es_se"] < 150


@pytest.mark.slow
@pytest.mark.parametrize("design", [(40_000, 1), (6000, 7), (1500, 600)], ids=str)
def test_unequal_names_have_their_exact_distribution(simulate, design):
    draws = dict(zip(["factor_draws", "default_draws"], design, strict=True))
    cube = simulate(study(lumpy(), tail_sampling=True, **draws))
    loss, weight, pmf = cube["loss"].values.ravel(), cube["weight"].values.ravel(), lumpy_pmf()
    assert weight.max() <= 2 < 100 * (loss > 900).mean()
    for limit in (-1, 20, 149, 699, 899, 1200):
        by_draw = (weight * (loss > limit + 0.5)).reshape(design).mean(axis=1)
        assert_mean(by_draw, pmf[limit + 1 :].sum())


@pytest.mark.slow
def test_intervals_hold_the_exact_es_and_are_far_narrower():
    resolved, truth = resolve(study(lumpy())), tail_measures(np.arange(2551.0), lumpy_pmf(), 0.999)
    encoded, scenario = encode(resolved.register, ("A",)), resolved.scenarios[0]
    book, runs = build_book(encoded, slice(0, 1), resolved.model, scenario), []
    for seed in range(1000):
        if seed % 100 == 0:
            sampler = tail_sampler(encoded, resolved.model, scenario, "1", seed)
        (segment,) = draw_segments(sampler, seed, 1, slice(0, 8192))
        cube = as_cube(span_losses(book, 1, [segment]), segment.weights(sampler))
        found = dstress.risk_measures(cube, 0.999).isel(bank=0).squeeze()
        runs.append((found["es"], found["es_se"]))
    es, error = np.array(runs).T
    assert (abs(es - truth[1]) <= 1.96 * error).mean() >= 0.93
    excess = np.maximum(np.arange(2551) - truth[0], 0) / 0.001
    plain_variance = (lumpy_pmf() @ excess**2 - (lumpy_pmf() @ excess) ** 2) / 8192
    assert plain_variance / es.var() > 100


LAYERS = {
    **MODELS,
    "poisson": GAMMA | {"defaults": "poisson"},
    "frye_jacobs": STUDENT | {"lgd": "frye_jacobs"},
}


@pytest.mark.filterwarnings("ignore::dstress.ThinTailWarning")
@pytest.mark.parametrize(
    ("kind", "quarters"),
    [("gaussian", 0), ("frye_jacobs", 3)]
    + [pytest.param(kind, 0, marks=pytest.mark.slow) for kind in list(LAYERS)[1:]]
    + [pytest.param("gaussian", 3, marks=pytest.mark.slow)],
)
def test_forced_names_keep_exact_el_bits_repair_and_replay(
    simulate, client, tmp_path, kind, quarters
):
    rows = lumpy(lgd=0.6, lgd_sd=0.2 * (kind == "frye_jacobs"), bank=list("XYXZYZ"))
    rows = pd.concat([rows, rows[:1].assign(bank="Z")]).replace({"count": {1: 2}})

    def sized(draws, **settings):
        settings |= {"model": LAYERS[kind], "factor_draws": draws, "tail_sampling": "banks"}
        return path_study(rows, quarters, **settings) if quarters else study(rows, **settings)

    cube, path = simulate(sized(40_000)).compute(), tmp_path / "grown"
    assert "names" in cube.attrs["proposals"][0]["mixture"][-1]
    exact = dstress.expected_losses(sized(1))["el"].to_numpy().reshape(-1, 4)[:, :3]
    assert_mean((cube["loss"] * cube["weight"]).values[0], exact)

    options = {"client": client, "progress": False}
    dstress.run(sized(9000, banks_per_chunk=1), path, **options)
    xr.testing.assert_equal(dstress.run(sized(40_000), path, extend=True, **options), cube)
    shutil.rmtree(path / f"weight/c/0/{max(quarters - 1, 0)}")
    xr.testing.assert_equal(dstress.repair_cube(path, **options), cube)
    how = {"level": 0.999, "cumulative": bool(quarters)}
    es = dstress.risk_measures(cube, **how)["es"].values.ravel()[-1]
    parts = dstress.es_contributions(path, quarter=cube["quarter"].values[-1], **how)
    assert parts["es_contribution"].sum() == pytest.approx(es, rel=1e-6)


@pytest.mark.slow
def test_every_niche_bank_gets_a_precise_tail(simulate):
    register = loans(4, bank=list("WXYZ"), factor=list("ABCD"), ead=[1e3, 1, 1, 1], count=np.inf)
    model = GAUSSIAN | {"correlation": 0.0}
    target = {"es_precision": 0.01, "es_level": 0.999, "max_factor_draws": 10**6}
    cube = simulate(study(register, model, factor_draws=5000, tail_sampling="banks", **target))
    found = dstress.risk_measures(cube, 0.999).squeeze().sel(bank=list("XYZ"))
    pair = stats.multivariate_normal(cov=[[1, 0.45], [0.45, 1]], abseps=1e-12, releps=1e-12)
    exact = pair.cdf(ndtri([0.01, 0.001])) / 0.001
    assert (abs(found["es"] - exact) <= Z * found["es_se"]).all()
    assert (1.96 * found["es_se"] <= 0.01 * found["es"]).all()
    assert cube.sizes["simulation"] < 100_000  # plain sampling needs over 3 million


@pytest.mark.slow
def test_a_path_has_the_closed_form_quantiles_of_its_cumulative_loss(simulate):
    """With a persistence of 1, two years of a granular pool lose 1 − (1 − p)²."""
    settings = {"quarters": 8, "persistence": 1.0, "factor_draws": 30_000, "tail_sampling": True}
    cube = simulate(path_study(loans(count=np.inf), **settings))

    def quantile(level):
        return 1 - ndtr(-(ndtri(0.01) + 0.45 * ndtri(level)) / np.sqrt(1 - 0.45**2)) ** 2

    found = dstress.risk_measures(cube, 0.999, cumulative=True).isel(quarter=-1, bank=0).squeeze()
    assert abs(found["var"] - quantile(0.999)) <= Z * found["var_se"] < 0.03 * found["var"]
    fan = path_quantiles(cube, ["X"], pd.Series({"X": quantile(0.9)})).isel(quarter=-1, bank=0)
    for level in (0.005, 0.25, 0.5, 0.95, 0.995):
        error = Z * np.sqrt(2 * min(level, 1 - level) / 30_000)  # no weight exceeds 2
        ours = fan["cumulative"].sel(statistic=f"p{100 * level:g}").item()
        assert quantile(level - error) <= ours <= quantile(level + error)
    assert fan["exhausted"].item() == pytest.approx(0.1, abs=Z * np.sqrt(0.2 / 30_000))


def test_another_word_for_tail_sampling_is_refused():
    with pytest.raises(dstress.InputError, match=r'tail_sampling.*true, false or "banks"'):
        study(loans(), tail_sampling="bank")
