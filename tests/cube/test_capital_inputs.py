"""A cube keeps its study's capital inputs, which can change while the losses stay."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import dstress
from dstress.cube import stored_capital
from dstress.cube.location import Location
from dstress.cube.root import read_attributes, write_root
from dstress.simulation import runner
from dstress.study import resolve
from dstress.study.capital import CapitalInputs
from tests.cube.test_released import FORMAT_1
from tests.studies import loans, study

LINES = pd.DataFrame(
    {
        "bank": ["X", None],
        "year": pd.array([2026, None], "Int64"),
        "date": pd.to_datetime(["2026-12-31", None]),
        "value": [1.5, np.nan],
    }
)
CAPITAL = CapitalInputs(
    {"tax": 0.3, "years": [2026]}, {"lines": LINES, "by_bank": LINES[:1].set_index("bank")}
)
CHUNK = "loss/c/0/0/0/0"


@pytest.fixture
def run(client, tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "resolve_with_capital", lambda resolved: resolved)
    plain = resolve(study(loans(3), factor_draws=50))

    def call(capital, given=plain, **flags):
        given = replace(given, capital=capital)
        return dstress.run(given, tmp_path / "cube", client=client, progress=False, **flags)

    return call


def assert_holds(cube, capital):
    stored = stored_capital(cube)
    assert (stored.settings, list(stored.tables)) == (capital.settings, list(capital.tables))
    for name, table in capital.tables.items():
        pd.testing.assert_frame_equal(stored.tables[name], table)


@pytest.mark.slow
def test_they_are_stored_repaired_and_replaced_without_simulating(run, client, tmp_path):
    path = tmp_path / "cube"
    assert_holds(run(CAPITAL), CAPITAL)
    (path / CHUNK).unlink()
    assert_holds(dstress.repair_cube(path, client=client, progress=False), CAPITAL)
    written = (path / CHUNK).stat().st_mtime_ns
    changed = CapitalInputs(CAPITAL.settings, {"lines": LINES.assign(value=2.0)})
    assert_holds(run(changed, resume=True), changed)
    assert not (path / "inputs/capital_by_bank").exists()
    assert stored_capital(run(None, extend=True)) is None
    assert (path / CHUNK).stat().st_mtime_ns == written
    assert dstress.verify_cube(path).empty


@pytest.mark.slow
def test_altered_ones_are_found_and_restored_from_the_study(run, tmp_path):
    path, location = tmp_path / "cube", Location.of(tmp_path / "cube")
    run(CAPITAL)
    inputs = path / "inputs"
    shutil.copytree(inputs / "capital_by_bank", inputs / "capital_lines", dirs_exist_ok=True)
    assert dstress.verify_cube(path)["part"].tolist() == ["inputs/capital_lines"]
    assert_holds(run(CAPITAL, resume=True), CAPITAL)
    attributes = read_attributes(location)
    attributes["capital"]["settings"]["tax"] = 0.0
    write_root(location, attributes)
    with pytest.raises(dstress.CubeError, match=r"inputs/capital .*--resume"):
        stored_capital(dstress.open_cube(path))
    assert_holds(run(CAPITAL, overwrite=True), CAPITAL)


def test_an_older_cube_that_gains_them_gets_the_newest_format(run, tmp_path):
    location = Location.of(shutil.copytree(FORMAT_1, tmp_path / "cube"))
    its_study = runner.stored_outline(location, read_attributes(location))
    assert run(CAPITAL, its_study, resume=True).attrs["dstress_format"] == 3
