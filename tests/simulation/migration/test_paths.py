"""Ratings along a path, allowances under IFRS 9, and the cube's impairment charges."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.linalg import matrix_power
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import dstress
from dstress import CubeError, InputError, Study
from tests.oracles import Z, assert_mean
from tests.simulation.migration.cases import QUARTER, rated, rated_register
from tests.studies import GAUSSIAN, STUDENT, loans, path_study

pytestmark = pytest.mark.filterwarnings(
    "ignore::dstress.errors.Notice", "ignore::dstress.errors.ThinTailWarning"
)

ALONE = {"kind": "gaussian", "loading": 0.0}
PINS = pd.DataFrame({"quarter": ["2026Q2"], "factor": "A", "at": 0.97})
STRESS = [{"name": "bad", "at": PINS, "pd_scale": 1.3, "lgd_scale": 1.1}]


def provided(study, **rules):
    return Study(**dict(study) | {"provisions": rules})


def default_by(quarters):
    """From each rating."""
    return matrix_power(QUARTER, quarters)[:-1, -1]


@pytest.mark.slow
@pytest.mark.parametrize("count", [1, 300, np.inf])
def test_default_rates_are_matrix_powers_without_a_loading(simulate, count):
    rows = loans(3, bank=list("XYZ"), rating=list("ABC"), count=count).drop(columns="pd")
    study = path_study(rows, 12, model=rated(ALONE), factor_draws=40_000)
    powers = np.array([default_by(quarter) for quarter in range(1, 13)])
    exact = dstress.expected_losses(study, cumulative=True)["el"].to_numpy().reshape(12, 4)
    assert_allclose(exact[:, :3], powers, rtol=1e-9)
    losses = simulate(study)["loss"].values[0].astype(float).cumsum(axis=0)
    if count == np.inf:
        assert_allclose(losses[..., 0], powers, rtol=1e-6)
    else:
        assert_mean(losses, powers)


def numpy_defaults(opening, loading, persistence, nu, quarters=6, draws=20_000):
    """The number of loans that have defaulted at the end, by the manual's equations."""
    rng, law = np.random.default_rng(5), stats.t(nu) if nu else stats.norm
    severity, state = rng.standard_normal(draws), np.tile(opening, (draws, 1))
    scale = np.sqrt(rng.chisquare(nu, (draws, 1, 1)) / nu) if nu else 1.0
    down, below = np.triu(np.ones((3, 3), bool)), 1 - QUARTER.cumsum(axis=1)[:3, :3]
    threshold = law.ppf(1 - np.where(down, 1 - below, below) ** 4) * scale
    for _ in range(quarters):
        severity = rng.normal(persistence * severity, np.sqrt(1 - persistence**2))
        z = threshold + np.where(down, loading, -loading) * severity[:, None, None]
        stays = stats.norm.sf(z / np.sqrt(1 - loading**2)) ** 0.25
        chance = np.hstack([np.where(down, 1 - stays, stays), np.ones((draws, 1, 3))])
        own = chance[np.arange(draws)[:, None], state]
        state = (rng.random((*state.shape, 1)) < own).sum(axis=2)
    return (state == 3).sum(axis=1)


@pytest.mark.slow
@pytest.mark.parametrize("model", [GAUSSIAN, STUDENT], ids=["gaussian", "student"])
def test_correlated_moves_agree_with_numpy(simulate, model):
    rows = loans(30, rating=list("ABC") * 10).drop(columns="pd")
    cube = simulate(path_study(rows, model=rated(model), factor_draws=20_000))
    ours = cube["loss"].values[0, :, 0].sum(axis=0)
    theirs = numpy_defaults([0, 1, 2] * 10, model["loading"], 0.8, model.get("degrees_of_freedom"))
    assert_mean([ours - theirs, ours**2 - theirs**2, 1.0 * (ours > 14) - (theirs > 14)], 0)


@pytest.mark.slow
def test_allowances_by_hand():
    # Lent at A, so that B and C are in stage 2. It has two years to run at every date.
    rows = loans(rating="A", ead=1000.0, lgd=0.4, maturity=2.0).drop(columns="pd")
    study = provided(path_study(rows, 3, model=rated(ALONE)), discount_rate=0.05)
    losses = [400 * (default_by(q) - default_by(q - 1)) / 1.05 ** (q / 4) for q in range(1, 9)]
    year, lifetime = np.sum(losses[:4], axis=0), np.sum(losses, axis=0)
    found = dstress.expected_stages(study).query("bank == 'X'")
    assert found["quarter"].tolist() == ["opening", "2026Q1", "2026Q2", "2026Q3"]
    held = np.array([matrix_power(QUARTER, date)[0] for date in range(4)])
    assert_allclose(found["exposure_2"], 1000 * held[:, 1:3].sum(axis=1), atol=1e-9)
    by_hand = np.array([held[:, 0] * year[0], held[:, 1:3] @ lifetime[1:], 400 * held[:, 3]]).T
    assert_allclose(found[["allowance_1", "allowance_2", "allowance_3"]], by_hand, atol=1e-9)
    assert_allclose(found["impairment"][1:], np.diff(by_hand.sum(axis=1)))
    assert_allclose(found["coverage_3"][1:], 0.4)


def test_in_every_draw_charges_are_losses_plus_the_change_in_allowances(simulate):
    rows = loans(2, bank=["X", "Y"], borrower="b", rating="B", ead=[1.0, 3.0], maturity=2.0)
    study = provided(path_study(rows.drop(columns="pd"), model=rated(ALONE)), stage_2=["C"])
    cube = simulate(study).isel(scenario=0).astype(float)
    losses, charges = (cube[name].values.cumsum(axis=0) for name in ("loss", "impairment"))
    assert_allclose(charges[:, 1], 3 * charges[:, 0], atol=1e-6)  # one rating at both banks
    by_state = np.array([*default_by(4)[:2], default_by(8)[2], 0.0])
    allowance = by_state[1] + charges[:, 0] - losses[:, 0]
    state = np.abs(allowance[..., None] - by_state).argmin(axis=-1)
    assert_allclose(allowance, by_state[state], atol=1e-6)
    assert_array_equal(state == 3, losses[:, 0] == 1)
    assert_mean(state[-1] == np.arange(4)[:, None], matrix_power(QUARTER, 6)[1])


@pytest.mark.slow
def test_a_loan_that_runs_off_is_charged_just_what_it_loses(simulate):
    rows = rated_register().assign(maturity=1.25)
    study = path_study(rows, exposure="run_off", model=rated(), scenario=STRESS)
    cube, stages = simulate(study).astype(float), dstress.expected_stages(study)
    opening = stages[["allowance_1", "allowance_2"]].sum(axis=1).to_numpy()[:5]
    released = (cube["loss"] - cube["impairment"]).sum("quarter").values[0]
    assert_allclose(released, np.broadcast_to(opening[:, None], released.shape), rtol=1e-5)


def test_a_loan_that_is_never_repaid_does_not_run_off():
    rows = loans(3, rating=list("ABC"), origination_rating="A", maturity=np.inf).drop(columns="pd")
    constant, run_off = (
        dstress.expected_stages(path_study(rows, 2, exposure=exposure, model=rated(ALONE)))
        for exposure in ("constant", "run_off")
    )
    pd.testing.assert_frame_equal(run_off, constant)
    assert run_off.loc[0, "allowance_2"] == pytest.approx(default_by(400)[1:].sum())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "design"),
    [(GAUSSIAN, {}), (STUDENT, {"default_draws": 3}), (GAUSSIAN, {"tail_sampling": True})],
    ids=["gaussian", "student", "tail sampling"],
)
def test_draws_agree_with_integration_and_replay(simulate, model, design):
    rows = rated_register().assign(lgd_sd=0.1)
    study = path_study(rows, model=rated(model), scenario=STRESS, factor_draws=8000, **design)
    source = simulate(study).attrs["source"]
    exact = dstress.expected_stages(study, cumulative=True).query("quarter != 'opening'")
    for name in ("loss", "impairment"):
        cube = dstress.open_cube(source, impairment=name == "impairment")
        found = dstress.to_frame(dstress.risk_measures(cube, 0.95, cumulative=True))
        assert (abs(found["el"] - exact[name].to_numpy()) <= Z * found["el_se"]).all()
        parts = dstress.es_contributions(cube, "bank", level=0.95, cumulative=True)
        wanted = found["es_contribution"][-6:-1]
        assert_allclose(parts.sort_values("bank")["es_contribution"], wanted, rtol=1e-5)


@pytest.mark.parametrize("rules", [{}, {"pd_ratio": 3}], ids=str)
def test_stages_serve_as_ratings(rules):
    values = np.array([[0.94, 0.05, 0.01], [0.3, 0.6, 0.1], [0, 0, 1]])
    rows = loans(3, rating=["1", "2", "3"], ead=[80.0, 15, 5], lgd=0.5).drop(columns="pd")
    study = path_study(rows, model=rated(ALONE, values, list("123")))
    opening = dstress.expected_stages(provided(study, **rules))
    assert opening.loc[0, ["exposure_1", "exposure_2", "exposure_3"]].tolist() == [80, 15, 5]
    assert_allclose(opening.loc[0, ["coverage_1", "coverage_3"]].astype(float), [0.005, 0.5])


def test_a_blank_origination_rating_is_the_borrowers_present_one():
    rows = loans(2, bank=["X", "Y"], borrower="b", rating=["A", "C"]).drop(columns="pd")
    study = path_study(rows, 1, model=rated(ALONE))
    absent, blank = (
        dstress.expected_stages(
            Study(**dict(study) | {"portfolio": {"file": each, "accept": "ratings"}})
        )
        for each in (rows, rows.assign(origination_rating=["", "C"]))
    )
    pd.testing.assert_frame_equal(blank, absent)


def test_a_scenarios_bad_news_is_charged_before_its_defaults():
    rows = loans(rating="B", count=np.inf).drop(columns="pd")
    scenarios = [{"name": "usual"}, {"name": "late", "at": PINS.assign(quarter="2026Q4", at=0.99)}]
    study = path_study(rows, persistence=0, model=rated(), scenario=scenarios)
    usual, late = dstress.expected_stages(study, quarter="2026Q1").query("bank == 'X'").itertuples()
    assert late.loss == pytest.approx(usual.loss)
    assert late.impairment > 1.5 * usual.impairment


@pytest.mark.slow
def test_a_default_only_matrix_gives_the_default_only_path(simulate):
    values, rows = np.array([[0.9, 0.1], [0, 1]]), loans(20, pd=0.1, rating="A")
    ours, plain = (
        simulate(path_study(rows, model=model, factor_draws=50_000))["loss"]
        .values[0, :, 0]
        .cumsum(0)
        for model in (rated(GAUSSIAN, values, ["A", "D"]), GAUSSIAN)
    )
    other = np.roll(plain, 1, axis=1)  # another history of the factor
    assert_mean([(ours > k).astype(float) - (other > k) for k in range(4)], 0)


@pytest.mark.slow
def test_charges_are_stored_checked_repaired_and_extended_like_losses(client, simulate, tmp_path):
    def study(**settings):
        return path_study(rated_register(), 3, model=rated(), **settings)

    out, options = tmp_path / "cube", {"client": client, "progress": False}
    dstress.run(study(banks_per_chunk=2, factor_draws=700), out, **options)
    (out / "impairment/c/0/1/2/0").unlink()
    (out / "impairment/c/0/0/0/0").write_bytes((out / "loss/c/0/0/0/0").read_bytes())
    assert len(dstress.verify_cube(out)) == 2
    with pytest.raises(CubeError, match="impairment/c/0/"):
        dstress.open_cube(out)["impairment"].load()
    dstress.repair_cube(out, **options)
    dstress.run(study(), out, extend=True, **options)
    whole, plain = simulate(study()), xr.open_zarr(out, consolidated=False)
    for name in ("loss", "impairment"):
        assert_array_equal(plain[name], whole[name])
    dstress.run(path_study(loans()), out, overwrite=True, **options)
    assert not (out / "impairment").exists()
    with pytest.raises(InputError, match="no impairment charges"):
        dstress.open_cube(out, impairment=True)


@pytest.mark.slow
def test_commands_take_charges_in_place_of_losses(cli, simulate, tmp_path):
    cube = simulate(path_study(rated_register(), model=rated()))
    source, page = cube.attrs["source"], tmp_path / "report.html"
    printed = cli("query", source, "--impairment", "--bank", "system", "--format", "csv").out
    means = cube["impairment"].astype(float).sum("bank").mean("simulation").values[0]
    assert_allclose(pd.read_csv(io.StringIO(printed))["el"], means)
    assert cli("report", source, "--impairment", "--out", page).status == 0
    assert "impairment charges under IFRS 9" in page.read_text()


def test_provisions_need_ratings_and_a_horizon():
    with pytest.raises(InputError, match=r"allowances need model\.transitions"):
        dstress.expected_losses(provided(path_study(loans()), pd_ratio=2))
    rows = loans(rating="A").drop(columns="pd")
    with pytest.raises(InputError, match=r"provisions\.stage_2: 'E' is no rating"):
        dstress.expected_losses(provided(path_study(rows, model=rated()), stage_2=["E"]))


def test_four_quarters_lose_the_matrixs_own_pds():
    year = np.array([[90.8, 8, 1, 0.2], [12, 80, 4, 4], [0, 16, 32, 52], [0, 0, 0, 100]]) / 100
    rows = loans(3, bank=list("XYZ"), rating=list("ABC")).drop(columns="pd")
    study = path_study(rows, 4, model=rated(ALONE, year))
    found = dstress.expected_losses(study, quarter="2026Q4", cumulative=True)
    assert_allclose(found["el"][:3], year[:3, 3], rtol=1e-8)


def test_loans_open_in_their_own_stages_and_keep_them_until_their_rating_moves():
    rows = loans(4, bank=list("WXYZ"), rating="B", maturity=5.0).drop(columns="pd")
    rows = rows.assign(origination_rating=list("BBAA"), stage=["Stage 2", "3", "1", ""])
    found = dstress.expected_stages(path_study(rows, 1, model=rated(ALONE)))
    opening, later = (found[found["quarter"] == date][:4] for date in ("opening", "2026Q1"))
    assert_array_equal(opening.filter(like="exposure"), np.eye(3)[[1, 2, 0, 1]])
    year, life = default_by(4)[1], default_by(20)[1]
    assert_allclose(opening.filter(like="allowance").sum(axis=1), [life, 1, year, life])
    _, stays, falls, _ = QUARTER[1]
    assert_allclose(later["exposure_2"], [stays + falls, 0, falls, stays + falls])


@pytest.mark.slow
def test_one_loan_of_a_borrower_may_be_in_stage_3(simulate):
    rows = loans(2, bank=["X", "Y"], borrower="b", rating="C", stage=[3, 2]).drop(columns="pd")
    study = path_study(rows, 4, model=rated(ALONE), factor_draws=20_000)
    cube = simulate(study)
    assert not cube["loss"].sel(bank="X").any()
    assert_mean(cube["loss"].values[0, :, 1].sum(axis=0), default_by(4)[2])
    exact = dstress.expected_stages(study, quarter="2026Q4", cumulative=True)["impairment"][1]
    assert_mean(cube["impairment"].values[0, :, 1].sum(axis=0), exact)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"rating": "D", "stage": 1}, "the rating 'D' is never in stage 1"),
        ({"rating": "A", "stage": "watch"}, "stage 'watch' is not 1, 2 or 3"),
    ],
)
def test_a_stage_that_cannot_be_used_is_refused(columns, message):
    with pytest.raises(InputError, match=message):
        dstress.expected_stages(path_study(loans(**columns).drop(columns="pd"), model=rated()))
