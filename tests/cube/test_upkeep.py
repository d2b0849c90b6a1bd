"""Extending, verifying and repairing cubes."""

import json
from dataclasses import replace

import pandas as pd
import pytest
import xarray as xr

import dstress
from dstress import InputError, Notice
from dstress.cube.destination import check_destination
from dstress.cube.location import Location
from dstress.cube.reader import stored_study
from dstress.cube.root import read_attributes
from tests.cube.test_released import RELEASED
from tests.studies import GAMMA, MODELS, mixed_register, study

FREE, HIGH = {"name": "free"}, {"name": "high", "pd_scale": 2}


def path(*quarters):
    table = pd.DataFrame({"quarter": quarters, "factor": "B"})
    return {
        "name": "path",
        "worse_than": table.assign(worse_than=[int(q[-1]) / 5 for q in quarters]),
    }


def sized(scenarios, factor_draws=40_000, model=GAMMA, **settings):
    settings |= {"factor_draws": factor_draws, "banks_per_chunk": 3}
    return study(mixed_register(), model, scenarios, **settings)


@pytest.fixture
def run(client, tmp_path):
    return lambda the_study, **flags: dstress.run(
        the_study, tmp_path / "grown.zarr", client=client, progress=False, **flags
    )


def assert_same_cube(one, other):
    xr.testing.assert_equal(one.compute(), other.compute())
    assert one.attrs["fingerprint"] == other.attrs["fingerprint"]


@pytest.mark.parametrize("default_draws", [1, pytest.param(700, marks=pytest.mark.slow)])
def test_an_extended_cube_equals_one_larger_run(run, simulate, tmp_path, default_draws):
    def grow(scenarios, draws):
        return sized(scenarios, draws // default_draws, default_draws=default_draws)

    run(grow([FREE], 40_000))
    first = tmp_path / "grown.zarr/loss/c/0/0/1/0"
    written = first.stat().st_mtime_ns
    run(grow([FREE, path("2026Q1")], 40_000), extend=True)
    larger = grow([FREE, path("2026Q1", "2026Q2"), HIGH], 70_000)
    assert_same_cube(run(larger, extend=True), simulate(larger))
    assert first.stat().st_mtime_ns == written
    assert dstress.verify_cube(tmp_path / "grown.zarr").empty


@pytest.mark.slow
def test_cells_that_move_are_simulated_again(run, simulate, tmp_path):
    run(sized([FREE, path("2026Q2")]))
    larger = sized([HIGH, FREE, path("2026Q1", "2026Q2")])
    with pytest.warns(Notice, match="2 scenario-quarter.s. move"):
        assert_same_cube(run(larger, extend=True), simulate(larger))


@pytest.mark.slow
def test_only_growth_is_allowed_and_a_change_is_named(run):
    run(sized([FREE, HIGH], 1000))
    other_model = GAMMA | {"variance": 0.5}
    changed_register = study(mixed_register(seed=1), GAMMA, [FREE, HIGH])
    for flag, changed, message in [
        ("extend", sized([FREE], 2000), "scenario 'high'"),
        ("extend", sized([FREE, HIGH | {"pd_scale": 3}], 2000), "scenario 'high'"),
        ("extend", sized([FREE, HIGH], 500), r"factor_draws \(from 1000 to 500\)"),
        ("extend", sized([FREE, HIGH], 2000, other_model), r"model\.variance"),
        ("resume", sized([FREE, HIGH], 2000), "use --extend"),
        ("resume", changed_register, "changed in portfolio"),
    ]:
        with pytest.raises(InputError, match=message):
            run(changed, **{flag: True})


@pytest.mark.slow
@pytest.mark.parametrize("kind", MODELS)
def test_verify_finds_every_fault_and_repair_needs_no_input_files(run, client, cli, tmp_path, kind):
    original = run(sized([FREE, path("2026Q1")], model=MODELS[kind])).compute()
    cube = tmp_path / "grown.zarr"
    assert cli("verify", cube).status == 0
    (cube / "loss/c/1/0/0/1").unlink()
    (cube / "loss/c/0/0/1/0").write_bytes(b"junk")
    (cube / "probability/c/0/0").unlink()
    status, out, _ = cli("verify", cube, "--format", "json")
    assert status == 2
    assert [row["part"] for row in json.loads(out)] == [
        "probability",
        "loss/c/0/0/1/0",
        "loss/c/1/0/0/1",
    ]
    assert cli("verify", cube, "--repair", "--scheduler", client.scheduler.address).status == 0
    assert_same_cube(dstress.open_cube(cube), original)


@pytest.mark.slow
def test_lost_inputs_are_restored_from_the_study(run, tmp_path):
    run(sized([FREE], 1000))
    (tmp_path / "grown.zarr/inputs/portfolio/c/0").unlink()
    with pytest.raises(dstress.CubeError, match=r"inputs/portfolio.*--resume"):
        dstress.repair_cube(tmp_path / "grown.zarr")
    run(sized([FREE], 1000), resume=True)
    assert dstress.verify_cube(tmp_path / "grown.zarr").empty


@pytest.mark.parametrize("mode", ["resume", "overwrite"])
def test_stored_charges_need_no_space_again(mode, monkeypatch):
    monkeypatch.setattr(Location, "free_bytes", lambda _: 0)
    location = Location.of(RELEASED / "format2-migration.zarr")
    its_study = stored_study(location, read_attributes(location))
    assert check_destination(location, its_study, mode)
    with pytest.raises(InputError, match="MB free"):
        check_destination(location, replace(its_study, factor_draws=10**6), "extend")
