"""The built wheel, installed outside the checkout."""

import hashlib
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import dstress
from tests.oracles import Z
from tests.studies import mixed_register, write_study

ROOT = Path(__file__).parents[1]
# SHA-256 of the losses that release 0.1.0 gives for eba2016/study.toml, as little-endian float32
EBA_LOSSES = "5fc040b55d79bdc7b851b6d5a629405d5278836cd433b78df72e95c912969ea7"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The folder that the wheel is installed in."""
    folder = tmp_path_factory.mktemp("wheel")

    def pip(command, *arguments):
        offline = ["--no-deps", "--no-index", "--quiet"]
        subprocess.check_call(
            [sys.executable, "-m", "pip", command, *offline, *arguments], cwd=folder
        )

    pip("wheel", "--no-build-isolation", ROOT)
    pip("install", "--no-compile", "--target", "site", *folder.glob("*.whl"))
    return folder / "site"


@pytest.fixture
def call(site, tmp_path):
    """The output of a command that finds dstress in the wheel."""
    env = os.environ | {"PYTHONPATH": str(site)}
    return lambda *command: subprocess.check_output(command, cwd=tmp_path, env=env, text=True)


@pytest.mark.slow
def test_the_wheel_holds_every_module_and_data_file(site):
    def files(root):
        found = (path for path in (root / "dstress").rglob("[!.]*") if path.is_file())
        return {path.relative_to(root) for path in found if "__pycache__" not in path.parts}

    assert files(site) == files(ROOT)
    assert {".py", ".toml", ".csv", ".css", ".html", ".typed"} <= {f.suffix for f in files(site)}


@pytest.mark.slow
def test_the_wheel_reads_its_data_files(site, call, cli):
    home = call(sys.executable, "-c", "import dstress; print(dstress.__file__)")
    assert Path(home).is_relative_to(site)
    haircuts = "haircuts", "--fsap", "--format", "json"
    assert json.loads(call(site / "bin/dstress", *haircuts)) == json.loads(cli(*haircuts).out) != []


@pytest.mark.slow
def test_the_wheel_runs_a_synthetic_study(site, call, tmp_path):
    command, register = site / "bin/dstress", mixed_register()
    call(command, "run", write_study(tmp_path, register), "--out", "cube.zarr", "--workers", "1")
    *banks, system = json.loads(call(command, "query", "cube.zarr", "--format", "json"))
    assert [bank["bank"] for bank in banks] == list("VWXYZ")
    assert abs(system["el"] - register.eval("ead * pd * lgd").sum()) <= Z * system["el_se"]


@pytest.mark.slow
def test_the_wheel_gives_the_eba_banks_the_first_releases_losses(shared_data, site, call, tmp_path):
    command = site / "bin/dstress"
    for name in ("register.csv", "banks.csv"):
        shutil.copyfile(shared_data / "eba2016" / name, tmp_path / name)
    study = (shared_data / "eba2016/study.toml").read_text("utf-8")
    (tmp_path / "eba.toml").write_text(study.replace("[simulation]", "[simulation]\nsobol = false"))
    call(command, "run", "eba.toml", "--out", "eba.zarr")
    losses = dstress.open_cube(tmp_path / "eba.zarr")["loss"].values
    assert (losses.shape, losses.dtype) == ((1, 1, 51, 200_000), "float32")
    assert hashlib.sha256(losses.astype("<f4").tobytes()).hexdigest() == EBA_LOSSES

    *banks, system = json.loads(call(command, "query", "eba.zarr", "--format", "json"))
    assert len(banks) == 51
    assert abs(system["el"] - 59_871.35) <= Z * system["el_se"]
    assert abs(sum(bank["es_contribution"] for bank in banks) / system["es"] - 1) < 1e-10
