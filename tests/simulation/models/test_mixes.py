"""Loadings by factor and mixes, alone and together with every other layer."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from scipy.special import ndtr, ndtri

import dstress
from dstress import InputError
from dstress.study import resolve
from tests.oracles import Z, assert_mean
from tests.studies import (
    GAMMA,
    GAUSSIAN,
    STUDENT,
    kernel_losses,
    loans,
    mixed_register,
    path_study,
    study,
)

pytestmark = pytest.mark.filterwarnings("ignore::dstress.ThinTailWarning")

MIXES = pd.DataFrame(
    {"mix": ["AB", "AB", "BC", "BC"], "factor": list("ABBC"), "weight": [0.6, 0.3, 0.2, 0.5]}
)
LOADINGS = {"A": 0.3, "B": 0.5, "C": 0.2, "AB": 0.6, "BC": 0.4}
NORMAL = {"mixes": MIXES, "loading": LOADINGS, "lgd": "frye_jacobs"}
EVERYTHING = {
    "gaussian": GAUSSIAN | NORMAL,
    "student": STUDENT | NORMAL,
    "gamma": GAMMA | {"mixes": MIXES},
    "poisson": GAMMA | {"mixes": MIXES, "defaults": "poisson"},
}


def mixed_book():
    rows = mixed_register(30)
    number = rows["borrower"].str[1:].astype(int)
    return rows.assign(factor=np.array(list(LOADINGS))[number % 5], lgd_sd=0.1 * (rows.index % 3))


def numpy_losses(rows, nu, draws, rng):
    """The system's loss, with an asset return and a beta variate for every loan."""
    a, b, c = rng.multivariate_normal(np.zeros(3), 0.4 + 0.6 * np.eye(3), draws).T
    factors = {"A": a, "B": b, "C": c, "AB": 0.6 * a + 0.3 * b, "BC": 0.2 * b + 0.5 * c}
    deviations = {"AB": np.sqrt(0.36 + 0.09 + 0.8 * 0.18), "BC": np.sqrt(0.04 + 0.25 + 0.8 * 0.1)}
    scale, losses = np.sqrt(rng.chisquare(nu, draws) / nu) if nu else 1.0, np.zeros(draws)
    for _, own in rows.groupby("borrower"):
        pd, name, count = own.iloc[0][["pd", "factor", "count"]]
        r, x = LOADINGS[name], factors[name] / deviations.get(name, 1)
        threshold = (stats.t(nu).ppf(pd) if nu else ndtri(pd)) * scale
        z = (threshold - r * x) / np.sqrt(1 - r * r)
        for _ in range(int(count)):
            hit = np.flatnonzero(rng.normal(size=draws) <= z)
            quantile = rng.uniform(size=hit.size)
            for row in own.itertuples():
                k = 0 if pd == 1 else (ndtri(pd) - ndtri(pd * row.lgd)) / np.sqrt(1 - r * r)
                lgd = row.lgd if pd == 1 else ndtr(z[hit] - k) / ndtr(z[hit])
                if row.lgd_sd:
                    size = row.lgd * (1 - row.lgd) / row.lgd_sd**2 - 1
                    lgd = stats.beta.ppf(quantile, lgd * size, (1 - lgd) * size)
                losses[hit] += row.ead / count * lgd
    return losses


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "nu"), [("gaussian", None), ("student", 6)])
def test_a_mixed_book_agrees_with_plain_numpy(kind, nu):
    rows, draws = mixed_book().query("count < 10"), 60_000
    ours = kernel_losses(study(rows, EVERYTHING[kind], factor_draws=draws)).sum(axis=0, dtype=float)
    theirs = numpy_losses(rows, nu, draws, np.random.default_rng(0))
    tail = np.quantile([ours, theirs], 0.99)
    for measure in (np.abs, np.square, lambda loss: np.maximum(loss - tail, 0)):
        assert_mean(measure(ours) - measure(theirs), 0)


@pytest.mark.slow
@pytest.mark.parametrize("kind", EVERYTHING)
def test_every_layer_keeps_exact_el_bits_repair_and_replay(simulate, client, tmp_path, kind):
    scenarios = [{"name": "free"}, {"name": "bad", "worse_than": {"A": 0.9}, "at": {"C": 0.8}}]

    def sized(rows, **settings):
        return study(rows, EVERYTHING[kind], scenarios, factor_draws=40_000, **settings)

    cube = simulate(sized(mixed_book(), banks_per_chunk=2)).compute()
    xr.testing.assert_equal(simulate(sized(mixed_book().sample(frac=1, random_state=0))), cube)
    exact = dstress.expected_losses(sized(mixed_book()))["el"].to_numpy().reshape(2, 1, 6)
    assert_mean(cube["loss"], exact[..., :5])
    shutil.rmtree(tmp_path / "cube0.zarr/loss/c/1")
    xr.testing.assert_equal(
        dstress.repair_cube(tmp_path / "cube0.zarr", client=client, progress=False), cube
    )

    tilted = simulate(sized(mixed_book(), tail_sampling=True))
    plain, tuned = (
        dstress.risk_measures(c).sel(bank="system", quarter="1") for c in (cube, tilted)
    )
    for name in ("el", "es"):
        error = np.hypot(plain[f"{name}_se"], tuned[f"{name}_se"])
        assert (abs(plain[name] - tuned[name]) <= Z * error).all()
    parts = dstress.es_contributions(tilted, scenario="bad")
    assert parts["es_contribution"].sum() == pytest.approx(tuned["es"][1].item(), rel=1e-6)
    factors = dstress.reverse_stress(tilted, loss=tuned["var"][1].item(), scenario="bad")
    assert sorted(factors["factor"]) == ["A", "B", "C"]
    assert factors["loss"].sum() == pytest.approx(tuned["es"][1].item(), rel=0.01)


@pytest.mark.slow
def test_a_path_takes_mixes(simulate):
    scenario = [{"name": "s", "at": {"A": 0.9}}]
    the_study = path_study(
        mixed_book(), 3, model=EVERYTHING["student"], scenario=scenario, factor_draws=30_000
    )
    cube = simulate(the_study)
    exact = dstress.expected_losses(the_study)["el"].to_numpy().reshape(3, 6)[:, :5]
    assert_mean(cube["loss"].values[0], exact)
    factors = dstress.reverse_stress(cube, loss=0, cumulative=True).set_index("factor")
    assert factors.loc["A", "percentile"] == pytest.approx(0.9, abs=0.002)


def test_a_mix_is_scaled_to_variance_1_and_conditions_reach_it_directly():
    register = loans(3, bank=list("XYZ"), factor=["AB", "BC", "C"], count=np.inf)
    model = GAUSSIAN | {
        "mixes": MIXES,
        "correlation": pd.DataFrame(np.eye(3), list("ABC"), list("ABC")),
    }
    table = dstress.expected_losses(study(register, model, [{"name": "s", "at": {"A": 0.99}}]))
    on_a = 0.45 * 0.6 / np.hypot(0.6, 0.3)
    exact = ndtr((ndtri(0.01) + on_a * ndtri(0.99)) / np.sqrt(1 - on_a**2))
    np.testing.assert_allclose(table["el"][:3], [exact, 0.01, 0.01])
    np.testing.assert_allclose(table["direct"][:3], [exact - 0.01, 0, 0], atol=1e-15)


def test_the_cap_on_a_gamma_mix_against_quadrature():
    mixes = pd.DataFrame({"mix": list("mmn"), "factor": list("ABA"), "weight": [0.5, 0.3, 0.7]})
    register = {"file": loans(2, bank=list("XY"), factor=list("mn"), pd=0.4), "fractions": ["pd"]}
    model = {"kind": "gamma", "variance": {"A": 1.0, "B": 1.0}, "mixes": mixes}
    model["copula"] = "independent"
    # E[(x + a·S − 1)+] is a·exp(−(1 − x)/a) for an exponential S.
    # Two of them combine by partial fractions.
    a, b, room = 0.2, 0.12, 1 - 0.08
    both = (a * a * np.exp(-room / a) - b * b * np.exp(-room / b)) / (a - b)
    ours = dstress.expected_losses(study(register, model))["el"]
    assert ours[0] == pytest.approx(0.4 - both, rel=1e-3)
    assert ours[1] == pytest.approx(0.4 - 0.28 * np.exp(-0.88 / 0.28), rel=1e-12)


def test_loadings_by_factor_equal_the_same_loadings_by_row():
    register = mixed_register()
    by_row = register.assign(loading=register["factor"].map(LOADINGS))
    expected = kernel_losses(study(by_row, {"kind": "gaussian", "correlation": 0.4}))
    table = pd.DataFrame(LOADINGS.items(), columns=["factor", "loading"])
    for given in ({name: LOADINGS[name] for name in "ABC"}, table):
        np.testing.assert_array_equal(
            kernel_losses(study(register, GAUSSIAN | {"loading": given})), expected
        )


def test_a_factor_that_only_a_mix_names_is_refused_if_it_seems_misspelt():
    slip = pd.DataFrame({"mix": "m", "factor": ["Industy", "Trade"], "weight": 0.5})
    with pytest.raises(InputError, match="'Industy' occurs only in mixes and resembles 'Industry'"):
        resolve(study(loans(2, factor=["Industry", "m"]), GAUSSIAN | {"mixes": slip}))
    plain = study(loans(2, factor=["A", "AB"]), GAUSSIAN | {"mixes": MIXES})
    assert resolve(plain).model.factors == ("A", "B", "C")


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (
            GAMMA | {"mixes": MIXES.assign(factor=list("ABBD"))},
            "row 4: factor 'D' is not in model.copula",
        ),
        (
            GAMMA | {"mixes": MIXES.assign(weight=0.6)},
            "row 1: the weights of mix 'AB' add up to 1.2",
        ),
        (GAMMA | {"mixes": MIXES.assign(weight=[1.5, 0, 0, 0])}, "row 1: weight '1.5' must be"),
        (GAMMA | {"mixes": MIXES[:2]}, "factor 'BC' is not in model.copula or model.mixes"),
        (GAUSSIAN | {"mixes": MIXES.assign(factor=["A", "BC", "B", "C"])}, "row 2.*itself a mix"),
        (
            GAUSSIAN | {"mixes": MIXES.assign(weight=[1, -1, 1, 1]), "correlation": 1.0},
            "'AB' cancel",
        ),
        (GAUSSIAN | {"mixes": MIXES, "loading": {"A": 0.3}}, "loading is missing for 'B'.*row"),
        (GAUSSIAN | {"mixes": MIXES, "loading": LOADINGS | {"a": 0.3}}, "no factor or mix 'a'"),
        (
            GAUSSIAN | {"mixes": MIXES, "loading": LOADINGS | {"A": 1}},
            "loading.A: 1 cannot be used",
        ),
        (GAUSSIAN | {"defaults": "poisson"}, "belongs to the gamma model"),
    ],
)
def test_bad_mixes_and_loadings_are_named(model, message):
    with pytest.raises(InputError, match=message):
        resolve(study(mixed_book(), model))
