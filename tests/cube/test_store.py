import io
import json
import shutil
import zlib

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

import dstress
from dstress import CubeError, InputError
from tests.studies import mixed_register, study

PATH = pd.DataFrame({"quarter": ["2026Q1", "2026Q2"], "factor": "A", "worse_than": 0.5})
SCENARIOS = [{"name": "unconditional"}, {"name": "path", "worse_than": PATH}]
CHUNK = "loss/c/1/0/1/1"


def the_study(**settings):
    settings = {"factor_draws": 40_000, "banks_per_chunk": 2} | settings
    return study(mixed_register().assign(desk="007"), scenario=SCENARIOS, **settings)


@pytest.fixture(scope="module")
def original(client, tmp_path_factory):
    path = tmp_path_factory.mktemp("store") / "cube.zarr"
    dstress.run(the_study(), path, client=client, progress=False)
    return path


@pytest.fixture
def cube(original, tmp_path):
    return shutil.copytree(original, tmp_path / "cube.zarr")


@pytest.fixture
def rerun(client):
    return lambda path, **flags: dstress.run(
        flags.pop("study", None) or the_study(), path, client=client, progress=False, **flags
    )


def set_attributes(cube, **attributes):
    zarr.open_group(cube, mode="r+").attrs.update(attributes)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_plain_xarray_opens_the_contracts_variables(original):
    plain, ours = xr.open_zarr(original, consolidated=False), dstress.open_cube(original)
    assert {name: (v.dims, v.dtype) for name, v in plain.items()} == {
        "loss": (("scenario", "quarter", "bank", "simulation"), np.float32),
        "weight": (("scenario", "quarter", "simulation"), np.float64),
        "probability": (("scenario", "quarter"), np.float64),
        "simulated": (("scenario", "quarter"), bool),
    }
    assert plain["bank"].values.tolist() == list("VWXYZ")
    assert plain["simulated"].values.tolist() == [[True, False], [True, True]]
    assert (plain["weight"] == 1).all()
    assert ours["loss"].chunks is not None
    for name in plain:
        np.testing.assert_array_equal(plain[name], ours[name])
    xr.testing.assert_equal(dstress.risk_measures(plain), dstress.risk_measures(original))


def test_weights_and_unsimulated_cells_take_no_space(original):
    assert [path.name for path in (original / "weight").iterdir()] == ["zarr.json"]
    assert not (original / "loss/c/0/1").exists()


def test_the_store_carries_its_provenance_inputs_and_checksums(original):
    root = zarr.open_group(original, mode="r")
    assert root.attrs["dstress_format"] == 3
    assert root.attrs["study"]["model"]["loading"] == 0.45
    assert root.attrs["versions"]["numpy"] == np.__version__
    register = pd.read_parquet(io.BytesIO(root["inputs/portfolio"][:].tobytes()))
    assert register["ead"].sum() == pytest.approx(mixed_register()["ead"].sum())
    assert set(register["desk"]) == {"007"}
    assert root["record/loss"][1, 0, 1, 1] == zlib.crc32(root["loss"][1, 0, 2:4, 32768:].tobytes())


def flip(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


DAMAGE = {
    "deleted": lambda path: path.unlink(),
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-20]),
    "emptied": lambda path: path.write_bytes(b""),
    "flipped": flip,
    "swapped": lambda path: shutil.copy(path.parents[1] / "0" / "1", path),
}


@pytest.mark.slow
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_chunk_is_named_and_resume_redoes_only_it(original, cube, rerun, damage):
    DAMAGE[damage](cube / CHUNK)
    with pytest.raises(CubeError, match=CHUNK):
        dstress.risk_measures(cube)
    with pytest.raises(CubeError, match=CHUNK):
        dstress.open_cube(cube)["loss"].mean().compute()
    sound = {p: p.stat().st_mtime_ns for p in cube.glob("loss/c/*/*/*/*") if p != cube / CHUNK}
    mended = rerun(cube, resume=True, study=the_study(banks_per_chunk=5))
    np.testing.assert_array_equal(mended["loss"], dstress.open_cube(original)["loss"])
    assert sound == {path: path.stat().st_mtime_ns for path in sound}


@pytest.mark.parametrize(
    "name", ["simulated/c/0/0", "probability/c/0/0", "bank/c/0", "record/loss/c/0/0/0/0"]
)
def test_damage_to_a_small_array_is_an_error(cube, name):
    (cube / name).unlink()
    with pytest.raises(CubeError, match="damaged"):
        dstress.risk_measures(cube)


def test_an_incomplete_cube_is_never_reduced(cube):
    (cube / CHUNK).unlink()
    with pytest.raises(CubeError, match="missing losses"):
        dstress.risk_measures(xr.open_zarr(cube, consolidated=False))
    set_attributes(cube, complete=False)
    with pytest.raises(CubeError, match=r"incomplete.*--resume"):
        dstress.open_cube(cube)
    with pytest.raises(CubeError, match="incomplete"):
        dstress.risk_measures(xr.open_zarr(cube, consolidated=False))


def test_a_newer_format_is_refused(cube):
    set_attributes(cube, dstress_format=4)
    with pytest.raises(CubeError, match=r"format 4.*Upgrade"):
        dstress.open_cube(cube)


@pytest.mark.slow
def test_an_existing_cube_needs_a_flag(cube, rerun):
    with pytest.raises(InputError, match=r"already exists.*--overwrite"):
        rerun(cube)
    with pytest.raises(InputError, match=r"changed in seed \(from 1 to 2\)"):
        rerun(cube, resume=True, study=the_study(seed=2))
    assert rerun(cube, overwrite=True, study=the_study(factor_draws=10)).sizes["simulation"] == 10
    assert not (cube / CHUNK).exists()


def test_overwrite_deletes_nothing_but_a_cube(cube, rerun, tmp_path):
    with pytest.raises(InputError, match="pd"):
        rerun(cube, overwrite=True, study=study(mixed_register().assign(pd=5)))
    (cube / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match=r"notes\.txt"):
        rerun(cube, overwrite=True)
    other = tmp_path / "other.zarr"
    zarr.open_group(other, mode="w")
    for path in (other, tmp_path, cube / "notes.txt"):
        with pytest.raises(InputError, match="not a cube"):
            rerun(path, overwrite=True)
    assert json.loads((cube / "zarr.json").read_text())["attributes"]["complete"]
