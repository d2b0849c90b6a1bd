"""An output is no more readable than its inputs, and a replaced file keeps its mode."""

import os
import shutil
from pathlib import Path

import pandas as pd
import pytest

import dstress
from dstress.provenance import access
from dstress.tables import disk
from tests.provenance.cases import mode, modes, write_study

pytestmark = [
    pytest.mark.skipif(os.name != "posix", reason="modes are POSIX's"),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]
ROW = pd.DataFrame({"x": [1]})


@pytest.fixture
def other_group():
    groups = {4321} if os.geteuid() == 0 else set(os.getgroups()) - {os.getegid()}
    if not groups:
        pytest.skip("the user has only one group")
    return min(groups)


@pytest.mark.slow
@pytest.mark.usefixtures("on_workers")
@pytest.mark.parametrize(
    ("register", "files", "folders"),
    [(0o600, 0o600, 0o700), (0o640, 0o640, 0o750), (0o644, 0o644, 0o755)],
)
def test_a_cube_and_all_that_follows_take_after_the_register(
    cli, tmp_path, register, files, folders
):
    write_study(tmp_path, mode=register)
    for line in [
        "run study.toml --out new/cube.zarr",
        "query new/cube.zarr --out new/tables/q.xlsx",
        "info new/cube.zarr --out new/info.csv",
        "check study.toml --out new/check.parquet",
        "init book.csv --out new/draft.toml",
    ]:
        assert cli(*line.split()).status == 0, line
    assert modes(tmp_path / "new") == {files, folders}


def test_a_partial_file_is_private_before_its_first_byte(tmp_path, monkeypatch):
    seen = []

    def watched(path, *args, **options):
        file = access.create(path, *args, **options)
        seen.append((path.stat().st_size, mode(path)))
        return file

    monkeypatch.setattr(disk, "create", watched)
    Path("old.csv").touch()
    for name in ("new.csv", "old.csv"):
        dstress.write_table(_private(ROW), name, overwrite=True)
    assert seen == [(0, 0o600)] * 2


def _private(frame):
    frame = frame.copy()
    frame.attrs["readers"] = access.OWNER
    return frame


@pytest.mark.parametrize("old", [0o600, 0o640, 0o664, 0o444])
def test_a_replaced_file_keeps_its_mode_and_group(tmp_path, old, other_group):
    path = tmp_path / "p.csv"
    path.touch()
    os.chown(path, -1, other_group)
    path.chmod(old)
    dstress.write_table(ROW, path, overwrite=True)
    assert (mode(path), path.read_text()) == (old, "x\n1\n")
    assert old == 0o600 or path.stat().st_gid == other_group


def test_an_output_joins_the_registers_group_or_shuts_its_own_out(
    cli, tmp_path, other_group, monkeypatch
):
    study = write_study(tmp_path, mode=0o640)
    os.chown("book.csv", -1, other_group)
    cli("check", study, "--out", "shared/a.csv")
    assert modes(tmp_path / "shared") == {0o750, 0o640}
    assert {Path(name).stat().st_gid for name in ("shared", "shared/a.csv")} == {other_group}

    os.umask(0o077)
    cli("check", study, "--out", "b.csv")
    os.umask(0o022)

    study.chmod(0o640)  # for another group than the register
    cli("check", study, "--out", "c.csv")
    study.chmod(0o644)

    def no_member(*_):
        raise PermissionError

    monkeypatch.setattr(os, "chown", no_member)
    cli("check", study, "--out", "d.csv")
    assert {mode(tmp_path / f"{name}.csv") for name in "bcd"} == {0o600}


@pytest.mark.slow
def test_a_cube_stays_private_in_a_repair_and_follows_its_register_in_a_resume(tmp_path, client):
    study, cube = write_study(tmp_path), tmp_path / "cube.zarr"
    options = {"client": client, "progress": False}
    dstress.run(study, cube, **options)
    Path("book.csv").chmod(0o600)
    dstress.run(study, cube, resume=True, **options)
    assert modes(cube) == {0o700, 0o600}
    shutil.rmtree(cube / "loss" / "c")
    dstress.repair_cube(cube, **options)
    assert modes(cube) == {0o700, 0o600}
    Path("book.csv").chmod(0o644)
    dstress.run(study, cube, overwrite=True, **options)
    assert modes(cube) == {0o700, 0o600}


def test_a_study_file_that_was_read_earlier_counts_too(tmp_path, client):
    write_study(tmp_path).chmod(0o600)
    dstress.run(dstress.Study.from_file("study.toml"), "cube.zarr", client=client, progress=False)
    assert modes(tmp_path / "cube.zarr") == {0o700, 0o600}
