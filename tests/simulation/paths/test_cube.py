"""A path's cube: the same for any chunks, kept up like any other, and read cumulatively."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import ndtr

import dstress
import dstress.capital
from dstress import InputError
from dstress.cube.evidence import probability_error
from tests.oracles import error_by_scramble, tail_measures
from tests.studies import GAMMA, loans, mixed_register, path_study, study

pytestmark = pytest.mark.filterwarnings("ignore::dstress.ThinTailWarning")

SCALE = pd.DataFrame({"quarter": ["2026Q1", "2026Q2", "2026Q3"], "factor": "B"})
FREE = {"name": "free"}
BAD = {
    "name": "bad",
    "at": {"A": 0.9},
    "pd_scale": SCALE.assign(pd_scale=[1, 2, 3]),
    "lgd_scale": SCALE.assign(lgd_scale=[1.5, 1, 0.5]),
}
REGISTER = mixed_register().assign(maturity=lambda rows: 0.5 + rows.index % 4)
BANKS = pd.DataFrame({"bank": list("VWXYZ"), "cet1": [8.0, 15, 10, 12, 20]})


def sized(scenarios=(FREE, BAD), draws=40_000, register=REGISTER, **settings):
    settings = {"factor_draws": draws, "banks_per_chunk": 2} | settings
    return path_study(register, 3, exposure="run_off", scenario=scenarios, **settings)


@pytest.fixture(scope="module")
def stored(client, tmp_path_factory):
    path = tmp_path_factory.mktemp("path") / "cube.zarr"
    dstress.run(sized(), path, client=client, progress=False)
    return path


@pytest.fixture(scope="module")
def cube(stored):
    return dstress.open_cube(stored)


@pytest.fixture(scope="module")
def so_far(cube):
    """The cumulative loss of "bad", (quarter, bank, simulation)."""
    return cube["loss"].values[1].astype(float).cumsum(axis=0)


@pytest.mark.slow
def test_it_opens_in_plain_xarray(stored, cube):
    plain = xr.open_zarr(stored, consolidated=False)
    assert plain["quarter"].values.tolist() == ["2026Q1", "2026Q2", "2026Q3"]
    np.testing.assert_array_equal(plain["loss"], cube["loss"])
    np.testing.assert_array_equal(cube["probability"], [[1] * 3, [np.nan] * 3])


@pytest.mark.slow
def test_chunks_and_the_order_of_rows_change_no_bit(simulate, cube):
    shuffled = REGISTER.sample(frac=1, random_state=0)
    xr.testing.assert_equal(simulate(sized(register=shuffled, banks_per_chunk=5)), cube)


@pytest.mark.slow
@pytest.mark.parametrize("default_draws", [1, 700])
def test_extension_by_draws_and_scenarios_equals_one_run(simulate, client, tmp_path, default_draws):
    def grown(scenarios, draws):
        return sized(scenarios, draws // default_draws, default_draws=default_draws)

    options = {"out": tmp_path / "grown", "client": client, "progress": False}
    dstress.run(grown([FREE], 34_000), **options)
    first = tmp_path / "grown/loss/c/0/2/1/0"
    written = first.stat().st_mtime_ns
    larger = grown([FREE, BAD], 43_000)
    xr.testing.assert_equal(dstress.run(larger, extend=True, **options), simulate(larger))
    assert first.stat().st_mtime_ns == written
    with pytest.raises(InputError, match=r"horizon\.quarters \(from 3 to 6\)"):
        dstress.run(path_study(REGISTER), extend=True, **options)


@pytest.mark.slow
def test_repair_and_resume_write_only_the_missing_quarter(stored, cube, client, tmp_path):
    copy = shutil.copytree(stored, tmp_path / "copy")
    lost, beside = copy / "loss/c/1/1/2/1", copy / "loss/c/1/2/2/1"
    written = beside.stat().st_mtime_ns
    for mend in (dstress.repair_cube, lambda *a, **k: dstress.run(sized(), *a, resume=True, **k)):
        lost.unlink()
        assert dstress.verify_cube(copy)["part"].tolist() == ["loss/c/1/1/2/1"]
        xr.testing.assert_equal(mend(copy, client=client, progress=False), cube)
    assert beside.stat().st_mtime_ns == written


@pytest.mark.slow
@pytest.mark.slow
def test_many_factors_and_quarters_get_shorter_chunks(simulate):
    register = loans(120, factor=[f"F{i}" for i in range(120)], pd=0.02)
    the_study = path_study(register, 40, factor_draws=5000)
    long = simulate(the_study)
    assert long["loss"].chunks[3] == (4096, 904)
    ours = dstress.risk_measures(long.isel(quarter=slice(3)), cumulative=True).isel(
        bank=0, quarter=2
    )
    exact = dstress.expected_losses(the_study, quarter="2026Q3", cumulative=True)["el"][0]
    assert abs(ours["el"] - exact) <= 4.5 * ours["el_se"]
    parts = dstress.es_contributions(long, quarter="2026Q3", cumulative=True)
    assert parts["es_contribution"].sum() == pytest.approx(ours["es"].item(), rel=1e-6)


@pytest.mark.slow
def test_cumulative_measures_equal_sorting_the_sums(cube, so_far, stored, cli):
    ours = dstress.risk_measures(cube, 0.99, cumulative=True).sel(scenario="bad", bank="system")
    for quarter, losses in enumerate(so_far.sum(axis=1)):
        var, es, _ = tail_measures(losses, np.full(losses.size, 1 / losses.size), 0.99)
        found = [ours[name][quarter] for name in ("el", "var", "es")]
        np.testing.assert_allclose(found, [losses.mean(), var, es], rtol=1e-10)
    options = "--scenario", "bad", "--quarter", "2026Q2", "--bank", "system", "--format", "json"
    (row,) = json.loads(cli("query", stored, "--cumulative", *options).out)
    assert (row["quarter"], row["es"]) == ("2026Q2", ours["es"][1])
    (row,) = json.loads(cli("query", stored, *options).out)
    assert row["el"] == pytest.approx(float(ours["el"][1] - ours["el"][0]))
    (*_, row) = json.loads(
        cli("economic-capital", stored, "--cumulative", *options[:4], *options[6:]).out
    )
    assert row["el"] == ours["el"][1]


def test_the_quarter_in_which_capital_is_first_exhausted(cube, so_far):
    ours = dstress.bank_failures(cube, banks=BANKS, cumulative=True).sel(scenario="bad")
    failed = so_far > BANKS["cet1"].to_numpy()[:, None]
    first = np.diff(failed, axis=0, prepend=False)
    assert (first.mean(axis=2)[1:] > 0).any()
    np.testing.assert_allclose(ours["probability"], failed.mean(axis=2))
    np.testing.assert_allclose(ours["first"], first.mean(axis=2))
    by_draw = first.std(axis=2, ddof=1) / 200
    error, _ = probability_error(first.mean(axis=2), by_draw, 200**2, 1.0, error_by_scramble(first))
    np.testing.assert_allclose(ours["first_se"], error, atol=1e-12)
    np.testing.assert_allclose(ours["at_least"][:, 2], (failed.sum(axis=1) >= 2).mean(axis=1))
    assert "first_se" in dstress.to_frame(ours)


def test_distress_is_taken_on_the_sums(cube, so_far):
    ours = dstress.distress_measures(cube.sel(scenario="bad"), 0.9, cumulative=True)
    ours = ours.isel(quarter=2, bank=0)
    distressed = so_far[2, 0] >= ours["distress_loss"].item()
    assert distressed.mean() == pytest.approx(0.05, abs=1e-4)
    assert ours["el"] == pytest.approx(so_far[2].sum(axis=0)[distressed].mean())


@pytest.mark.slow
@pytest.mark.parametrize("cumulative", [False, True])
def test_replays_add_up_to_the_stored_tail(cube, cumulative):
    labels = {"scenario": "bad", "quarter": "2026Q2"}
    stored = dstress.risk_measures(cube, cumulative=cumulative).sel(labels)
    by_bank = dstress.es_contributions(cube, "bank", cumulative=cumulative, **labels)
    by_bank = by_bank.sort_values("bank")["es_contribution"]
    np.testing.assert_allclose(by_bank, stored["es_contribution"][:-1], rtol=1e-6)
    own = dstress.es_contributions(cube, bank="W", cumulative=cumulative, **labels)
    assert own["es_contribution"].sum() == pytest.approx(stored["es"][1].item(), rel=1e-6)
    var = stored["var"][-1].item()
    factors = dstress.reverse_stress(cube, loss=var, cumulative=cumulative, **labels)
    factors = factors.set_index("factor")
    assert factors["loss"].sum() == pytest.approx(stored["es"][-1].item(), rel=1e-6)
    assert factors.loc["A", "percentile"] == pytest.approx(0.9, abs=0.002)  # a bin's width
    assert factors.loc["B", "percentile"] > ndtr(0.4 * 1.2816)  # its median given the pin


@pytest.mark.slow
def test_a_precision_target_is_that_of_the_whole_horizon(simulate):
    cube = simulate(sized([FREE], 2000, es_precision=0.01, max_factor_draws=10**6))
    last = dstress.risk_measures(cube, cumulative=True).isel(scenario=0, quarter=-1, bank=-1)
    assert cube.attrs["precision"]["achieved"] == 1.96 * last["es_se"] / last["es"] <= 0.01


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dstress.ThinTailWarning")
def test_the_errors_cover_a_name_that_few_histories_see(simulate):
    register = loans(2, ead=[1.0, 50.0], pd=[0.01, 1e-4], count=[np.inf, 1], loading=0.1)
    path = path_study(register, 8, factor_draws=20_000)
    ours = dstress.risk_measures(simulate(path), cumulative=True).isel(scenario=0, bank=0)
    exact = dstress.expected_losses(path, cumulative=True).query("bank == 'X'")["el"].to_numpy()
    assert (abs(ours["el"] - exact) <= 1.96 * ours["el_se"]).all()


@pytest.mark.parametrize(
    "command", ["query", "failures", "distress", "contributions", "reverse", "economic-capital"]
)
def test_cumulative_is_refused_on_a_cube_that_is_no_path(cli, command):
    status, _, message = cli(command, "tests/cube/released/format1.zarr", "--cumulative")
    assert (status, "needs a path" in message) == (2, True)


def test_quarters_are_never_added_from_the_middle_nor_taken_for_years(cube):
    for part in (cube.sel(quarter="2026Q2"), cube.isel(quarter=[0, 2]), cube.isel(quarter=[1, 0])):
        with pytest.raises(InputError, match="every quarter from the path's start"):
            dstress.risk_measures(part, cumulative=True)
    with pytest.raises(InputError, match="needs one-year losses"):
        dstress.capital.capital_stack(cube)
    with pytest.raises(InputError, match="needs one-year PDs"):
        dstress.capital.sector_pd_losses(sized())
    with pytest.raises(InputError, match="needs a path"):
        dstress.expected_losses(study(loans()), cumulative=True)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": GAMMA}, 'gamma model has no law.*kind = "gaussian"'),
        ({"scenario": [{"name": "s", "worse_than": {"A": 0.9}}]}, "worse_than.*Use `at`"),
        ({"scenario": [{"name": "s", "macro": "m.csv"}]}, "without model.link it moves no loss"),
        ({"persistence": None}, "persistence: missing"),
        ({"persistence": 90.0}, "persistence.*fraction up to 1"),
        ({"quarters": 0}, "horizon.quarters"),
        ({"exposure": "run_off"}, "no column 'maturity'"),
        (
            {"scenario": [{"name": "s", "at": SCALE[:1].assign(quarter="2030Q1", at=0.5)}]},
            "it has '2030Q1', and the scenario has 2026Q1 to 2027Q2",
        ),
        (
            {
                "persistence": 1.0,
                "scenario": [{"name": "s", "at": SCALE.assign(at=[0.5, 0.5, 0.6])}],
            },
            "Scenario 's': the values of `at` contradict",
        ),
    ],
)
def test_what_a_path_cannot_have_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        dstress.expected_losses(path_study(mixed_register(), **changes))


def test_maturities_that_are_no_years_are_named():
    with pytest.raises(InputError, match=r"row 2: maturity 2030 is over 100 years"):
        dstress.expected_losses(path_study(loans(2, maturity=[1, 2030]), exposure="run_off"))
