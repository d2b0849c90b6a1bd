"""No chunk of another study is taken, no user's file is lost, and a damaged root has a way out."""

import errno
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr
from numcodecs import Blosc

import dstress
from dstress import CubeError, InputError
from dstress.cube.layout import Chunk
from dstress.cube.location import Location
from dstress.cube.reader import stored_study
from dstress.cube.root import read_attributes, write_root
from dstress.cube.ties import Ties
from dstress.simulation import runner
from dstress.study import resolve
from tests.studies import loans, mixed_register, study

RELEASED = Path(__file__).parent / "released"
CHUNK = "loss/c/0/0/1/0"


def the_study(**settings):
    return study(mixed_register(), **{"factor_draws": 200, "banks_per_chunk": 3} | settings)


@pytest.fixture(scope="module")
def run(client):
    def call(path, given=None, **flags):
        return dstress.run(given or the_study(), path, client=client, progress=False, **flags)

    return call


@pytest.fixture(scope="module")
def repair(client):
    return lambda path: dstress.repair_cube(path, client=client, progress=False)


@pytest.fixture(scope="module")
def originals(run, tmp_path_factory):
    folder = tmp_path_factory.mktemp("safety")
    for seed in (1, 2):
        run(folder / f"{seed}.zarr", the_study(seed=seed))
    return folder / "1.zarr", folder / "2.zarr"


@pytest.fixture
def cube(originals, tmp_path):
    return shutil.copytree(originals[0], tmp_path / "cube.zarr")


@pytest.fixture
def released(tmp_path, monkeypatch):
    """A copy of a cube of 0.1.0, and its study, which `run` accepts as it is."""
    monkeypatch.setattr(runner, "resolve_with_capital", lambda resolved: resolved)
    path = shutil.copytree(RELEASED / "format1.zarr", tmp_path / "released.zarr")
    return path, stored_study(Location.of(path), read_attributes(Location.of(path)))


def assert_sound(path, original):
    assert dstress.verify_cube(path).empty
    xr.testing.assert_equal(
        dstress.open_cube(path).compute(), dstress.open_cube(original).compute()
    )


def faults(path):
    return dict(dstress.verify_cube(path).values.tolist())


def mark_unfinished(path):
    zarr.open_group(path, mode="r+").attrs["complete"] = False


@pytest.mark.slow
def test_a_tied_chunk_is_a_valid_blosc_frame(cube):
    frame = (cube / CHUNK).read_bytes()[:-4]
    assert frame[-24:-16] == b"dstress1"
    assert int.from_bytes(frame[12:16], "little") == len(frame)  # as strict readers require
    assert len(Blosc().decode(frame)) == 3 * 32_768 * 4


def test_ties_never_change():
    ties = Ties(read_attributes(Location.of(RELEASED / "format1-tail-gamma.zarr")))
    assert ties[Chunk(1, 0, 1, 0)].hex() == "9df2b577f264bae44194f46da7eaa4ac"


def test_a_tie_covers_keys_that_it_does_not_know():
    def tie(scenario=(), parts=(), quarters=("Q1", "Q2"), **more):
        entry = {"name": "s", "worse_than": {q: {} for q in quarters}} | dict(scenario)
        sizes = {"factor_draws": 10, "default_draws": 1, "tail_sampling": False, "banks": ["X"]}
        attributes = {
            "study": sizes | {"scenarios": [entry], "quarters": list(quarters)},
            "fingerprint": {"seed": "1"} | dict(parts),
            "banks_per_chunk": 1,
        }
        return Ties(attributes | more)[Chunk(0, 0, 0, 0)]

    pins, table, horizon = {"Q1": {"A": 0.9}}, [["Q1", 2.0]], {"horizon": "a"}
    different = [
        tie(),
        tie({"ead_scale": 2.0}),
        tie({"at": pins}),
        tie({"at": {"Q1": {"A": 0.8}}}),
        tie({"pd_scale": table}),
        tie({"pd_scale": table}, quarters=("Q0", "Q1")),
        tie(parts={"seed": "2"}),
        tie(parts=horizon),
        tie({"at": pins}, horizon),
        tie({"at": pins | {"Q2": {"A": 0.5}}}, horizon),  # in a path, later quarters matter
        tie(banks_per_chunk=2),
        tie(proposals=[{"scenario": 0, "quarter": 0, "mixture": []}]),
    ]
    assert len(set(different)) == len(different)
    assert tie({"at": pins | {"Q2": {"A": 0.5}}}) == tie({"at": pins}, quarters=["Q1"])


def test_verify_finds_a_mixed_cube_whose_record_agrees(cube, originals, repair):
    # As 0.1.0 leaves it when it resumes, since it takes any whole chunk and vouches for nothing
    shutil.copy(originals[1] / CHUNK, cube / CHUNK)
    root, other = zarr.open_group(cube, mode="r+"), zarr.open_group(originals[1], mode="r")
    root["record/loss"][0, 0, 1, 0] = other["record/loss"][0, 0, 1, 0]
    del root.attrs["checksums"]
    assert faults(cube) == {CHUNK: "belongs to another study or place"}
    with pytest.raises(CubeError, match="another study"):
        dstress.open_cube(cube).compute()
    repair(cube)
    assert_sound(cube, originals[0])


@pytest.mark.slow
def test_another_studys_small_arrays_and_stray_chunks_are_found(cube, originals, repair):
    shutil.copytree(originals[1] / "record/loss", cube / "record/loss", dirs_exist_ok=True)
    zarr.open_group(cube, mode="r+")["weight"][0, 0] = 2.0
    assert set(faults(cube)) == {"record/loss", "weight/c/0/0/0"}
    repair(cube)
    zarr.open_group(cube, mode="r+")["probability"][0, 0] = 0.5
    assert set(faults(cube)) == {"probability"}
    repair(cube)
    assert_sound(cube, originals[0])


@pytest.mark.slow
def test_an_unfinished_cube_of_0_1_0_keeps_only_recorded_chunks(released, run):
    path, its_study = released
    mark_unfinished(path)
    zarr.open_group(path, mode="r+")["record/loss"][0, 0, 0, 0] = 0
    shutil.copy(path / "loss/c/1/0/0/0", path / "loss/c/0/0/0/0")
    assert set(faults(path)) == {"zarr.json", "loss/c/0/0/0/0"}
    written = (path / CHUNK).stat().st_mtime_ns
    run(path, its_study, resume=True)
    assert_sound(path, RELEASED / "format1.zarr")
    assert (path / CHUNK).stat().st_mtime_ns == written


@pytest.mark.slow
def test_a_cube_of_0_1_0_is_extended_and_keeps_its_chunks(released, run, tmp_path):
    path, its_study = released
    described = its_study.describe()
    described["scenarios"].append(described["scenarios"][0] | {"name": "high", "pd_scale": 2.0})
    larger = its_study.restore(described, its_study.register, its_study.banks_table, 2)
    written = (path / CHUNK).stat().st_mtime_ns
    run(path, larger, extend=True)
    run(tmp_path / "fresh.zarr", larger)
    assert_sound(path, tmp_path / "fresh.zarr")
    assert (path / CHUNK).stat().st_mtime_ns == written


def test_a_listing_error_stops_an_overwrite(cube, originals, run, monkeypatch):
    scandir = os.scandir

    def failing(path):
        if str(path).endswith("loss/c/0/0"):
            raise OSError(errno.EIO, "Input/output error")
        return scandir(path)

    with monkeypatch.context() as patch:
        patch.setattr(os, "scandir", failing)
        for call in (lambda: run(cube, the_study(seed=2), overwrite=True), lambda: faults(cube)):
            with pytest.raises(CubeError, match="Input/output error"):
                call()
    assert_sound(cube, originals[0])


MINE = [
    "draft.partial",
    f"draft.{'0' * 32}.partial",
    "inputs/source.csv",
    "inputs/banks/c/mine",
    "loss/c/0/0/notes.txt",
    "loss/c/0/0/1/0.partial",
    "weight/c/2026",
]


def put(cube, names):
    for name in names:
        (cube / name).parent.mkdir(parents=True, exist_ok=True)
        (cube / name).write_text("mine")


@pytest.mark.parametrize("name", MINE)
def test_overwrite_refuses_a_users_file_at_any_depth(cube, run, name):
    put(cube, [name])
    with pytest.raises(InputError, match=name):
        run(cube, the_study(seed=2), overwrite=True)
    assert (cube / name).read_text() == "mine"


@pytest.mark.slow
def test_repair_and_extension_remove_their_own_litter_and_nothing_else(cube, run, repair):
    mine = [*MINE, "loss/c/2026/1/1/1"]
    litter = [f"{name}.{'a' * 32}.partial" for name in ("zarr.json", CHUNK)]
    put(cube, [*mine, *litter, CHUNK])
    repair(cube)
    run(cube, the_study(factor_draws=300), extend=True)
    assert [name for name in mine + litter if (cube / name).exists()] == mine


@pytest.mark.slow
@pytest.mark.parametrize("left", [0, 100, None], ids=["empty", "cut", "missing"])
@pytest.mark.parametrize("way", ["resume", "overwrite", "repair"])
def test_a_lost_root_has_a_way_out(cube, originals, run, repair, left, way):
    os.truncate(cube / "zarr.json", left or 0)
    if left is None:
        (cube / "zarr.json").unlink()
    with pytest.raises(CubeError, match=r"damaged: zarr\.json.*--resume"):
        dstress.open_cube(cube)
    assert list(faults(cube)) == ["zarr.json"]
    with pytest.raises(InputError, match="changed in seed"):
        run(cube, the_study(seed=2), resume=True)
    written = (cube / CHUNK).stat().st_mtime_ns
    repair(cube) if way == "repair" else run(cube, **{way: True})
    assert_sound(cube, originals[0])
    assert ((cube / CHUNK).stat().st_mtime_ns == written) == (way != "overwrite")


@pytest.mark.slow
@pytest.mark.parametrize("blank", ["zarr.json", "**/*"])
@pytest.mark.parametrize("way", ["resume", "overwrite"])
def test_so_has_that_of_0_1_0_given_the_study(released, run, repair, blank, way):
    path, its_study = released
    for file in filter(Path.is_file, path.glob(blank)):
        file.write_bytes(b"")
    with pytest.raises(CubeError, match="Run its study with --resume"):
        repair(path)
    if blank == "zarr.json":
        with pytest.raises(InputError, match="changed in portfolio"):
            run(path, resolve(the_study()), resume=True)
    assert run(path, its_study, **{way: True})["loss"].equals(
        dstress.open_cube(RELEASED / "format1.zarr")["loss"]
    )


def test_an_empty_root_does_not_make_other_data_a_cube(run, tmp_path):
    xr.Dataset({"loss": ("x", [1.0])}).to_zarr(tmp_path, mode="w", consolidated=False)
    (tmp_path / "zarr.json").write_bytes(b"")
    for way in ("resume", "overwrite"):
        with pytest.raises(InputError, match="not a cube"):
            run(tmp_path, **{way: True})
    assert zarr.open_array(tmp_path / "loss")[0] == 1


def test_all_is_on_the_disk_before_the_mark_and_then_the_mark(run, tmp_path, monkeypatch):
    path, synced, fsync = tmp_path / "cube.zarr", [], os.fsync

    def watched(descriptor):
        root = path / "zarr.json"
        marked = root.exists() and json.loads(root.read_text())["attributes"]["complete"]
        synced.append((os.fstat(descriptor).st_ino, marked))
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", watched)
    run(path)
    assert {(each.stat().st_ino, False) for each in path.rglob("*")} <= set(synced)
    assert synced[-1] == (path.stat().st_ino, True)


@pytest.mark.slow
def test_a_chunk_that_comes_out_differently_is_never_taken(released, repair, run):
    path, its_study = released
    zarr.open_group(path, mode="r+")["record/loss"][0, 0, 1, 0] += 1
    (path / CHUNK).unlink()
    for again in (lambda: repair(path), lambda: run(path, its_study, resume=True)):
        with pytest.raises(CubeError, match=f"{CHUNK} was computed again.*--overwrite"):
            again()
        assert faults(path) == {CHUNK: "is missing"}
    np.testing.assert_array_equal(
        run(path, its_study, overwrite=True)["loss"],
        dstress.open_cube(RELEASED / "format1.zarr")["loss"],
    )


def test_a_chunk_too_large_to_store_is_refused_at_once(cube, run):
    register = loans(16_384, bank=[f"B{i}" for i in range(16_384)])
    with pytest.raises(InputError, match=r"banks_per_chunk.*limit is 16,383\. Lower it"):
        resolve(study(register, banks_per_chunk=17_000))
    assert resolve(the_study(banks_per_chunk=17_000)).banks_per_chunk == 5
    location = Location.of(cube)
    write_root(location, read_attributes(location) | {"banks_per_chunk": 17_000})
    with pytest.raises(InputError, match="too large to store"):
        run(cube, resume=True)


@pytest.mark.parametrize(
    ("place", "error", "advice"),
    [
        ("cube", OSError(errno.ENOSPC, "full"), "Free some space"),
        ("cube", PermissionError(errno.EACCES, "denied"), "permissions"),
        ("cube", ValueError("too large"), "Check the path"),
        ("memory://cube", TimeoutError("slow"), "server is up"),
        ("memory://cube", PermissionError("denied"), "credentials"),
    ],
)
def test_the_advice_fits_the_storage_error(place, error, advice):
    with pytest.raises(CubeError, match=advice) as caught, Location.of(place).explained("read"):
        raise error
    assert ("credentials" in str(caught.value)) == (advice == "credentials")
