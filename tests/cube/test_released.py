"""What releases stored from synthetic studies: 0.1.0 in format 1, and 0.2.0 in format 2.

The files stand for users' cubes and links, and must never be written again.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import dstress
from dstress.macro.link.model import Link

RELEASED = Path(__file__).parent / "released"
FORMAT_1 = RELEASED / "format1.zarr"
TAIL_SAMPLED = [RELEASED / f"format1-tail-{kind}.zarr" for kind in ("gaussian", "gamma")]
FORMAT_2 = [RELEASED / f"format2-{kind}.zarr" for kind in ("linked-tail", "migration", "student")]


def each(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.stem)


def test_info_shows_provenance_and_progress(cli):
    facts = json.loads(cli("info", FORMAT_1, "--format", "json").out)
    assert (
        facts.items() >= {"state": "complete", "chunks_stored": 6, "chunks": 6, "seed": 7}.items()
    )
    assert "fingerprint.portfolio" in cli("info", FORMAT_1).out


def test_the_stored_banks_table_is_read():
    cube = dstress.open_cube(FORMAT_1)
    assert cube["loss"].shape == (2, 2, 3, 2000)
    assert dstress.bank_failures(cube)["capital"].values[0, 0].tolist() == [3, 4, 5]


@each([FORMAT_1, *TAIL_SAMPLED, *FORMAT_2])
@pytest.mark.parametrize("record", ["kept", pytest.param("lost", marks=pytest.mark.slow)])
def test_the_cube_opens_whole_and_is_simulated_again_to_the_last_bit(
    path, record, client, tmp_path
):
    cube, plain = dstress.open_cube(path).compute(), xr.open_zarr(path, consolidated=False)
    assert cube.attrs["versions"]["dstress"] == ("0.2.0" if path in FORMAT_2 else "0.1.0")
    for name in plain.data_vars:
        np.testing.assert_array_equal(cube[name], plain[name])
    assert dstress.verify_cube(path).empty
    copy = shutil.copytree(path, tmp_path / "copy.zarr")
    for name in ("loss", "impairment", "weight"):
        shutil.rmtree(copy / name / "c", ignore_errors=True)
    if record == "lost":
        shutil.rmtree(copy / "record/loss/c")
    repaired = dstress.repair_cube(copy, client=client, progress=False)
    np.testing.assert_array_equal(repaired["loss"], cube["loss"])
    # In float64, the last bits of exp and log depend on the processor.
    xr.testing.assert_allclose(repaired.compute(), cube, rtol=1e-12, atol=0)
    for name in ("fingerprint", "dstress_format"):
        assert repaired.attrs[name] == cube.attrs[name]


@each(TAIL_SAMPLED)
@pytest.mark.filterwarnings("ignore::dstress.ThinTailWarning")
def test_a_tail_sampled_cube_replays(path):
    assert dstress.open_cube(path)["weight"].min() < 0.5
    es = dstress.risk_measures(path, 0.9)["es"].sel(scenario="path", bank="system").item()
    parts = dstress.es_contributions(path, level=0.9, scenario="path")
    assert parts["es_contribution"].sum() == pytest.approx(es, rel=1e-6)


@each(FORMAT_2)
@pytest.mark.filterwarnings("ignore::dstress.ThinTailWarning")
def test_a_cube_of_format_2_replays(path):
    cube = dstress.open_cube(path)
    cell = {"scenario": str(cube["scenario"].values[0]), "quarter": str(cube["quarter"].values[-1])}
    options = {"level": 0.9, "cumulative": "horizon" in cube.attrs["study"]}
    es = dstress.risk_measures(cube, **options)["es"].sel(cell).sel(bank="system").item()
    parts = dstress.es_contributions(path, **cell, **options)
    assert parts["es_contribution"].sum() == pytest.approx(es, rel=1e-6)


def test_a_stored_link_gives_the_forecast_of_its_release():
    link = Link.restore(json.loads((RELEASED / "link.json").read_text("utf-8")))
    forecast = link.forecast(link.read_macro(RELEASED / "adverse.csv", "2028Q4"))
    found = forecast._asdict() | {"coefficient_variance": (forecast.spread**2).sum(axis=-1)}
    for name, values in json.loads((RELEASED / "forecast.json").read_text("utf-8")).items():
        np.testing.assert_allclose(found[name], values, rtol=1e-10, err_msg=name)
