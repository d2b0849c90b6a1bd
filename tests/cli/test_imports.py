"""A command loads only the libraries that it needs, since loading is most of its time."""

import subprocess
import sys

import numpy as np
import pytest

import dstress
from dstress.factors.kernels import add_product
from dstress.factors.normal.algebra import multiply
from dstress.synthetic import cycle, demo

PROBE = """
import sys
from dstress.cli import app
for command in sys.argv[1:]:
    assert not app(command.split(), standalone_mode=False)
print(*sys.modules, file=sys.stderr)
"""
FOR_FITS_AND_PLOTS = {"scipy.stats", "statsmodels", "matplotlib"}


def loaded(folder, *commands):
    call = [sys.executable, "-c", PROBE, *commands]
    done = subprocess.run(call, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return set(done.stderr.splitlines()[-1].split())


@pytest.mark.slow
def test_a_paths_commands_load_no_library_in_vain(client, tmp_path, monkeypatch):
    monkeypatch.setattr(demo, "BORROWERS", 200)
    monkeypatch.setattr(demo, "HISTORIES", 2000)
    monkeypatch.setattr(cycle, "QUARTERS", 4)
    demo.write_demo(tmp_path)
    path = tmp_path / "path"
    dstress.run(path / "study.toml", path / "cube", client=client, progress=False)

    reading = loaded(path, "query cube", "query cube --cumulative", "info cube", "capital cube")
    assert "zarr" in reading
    assert not reading & {"numba", "distributed", *FOR_FITS_AND_PLOTS}
    assert not loaded(path, "run study.toml --out again") & FOR_FITS_AND_PLOTS


@pytest.mark.parametrize("shape", [(1, 1, 1), (3, 0, 2), (12, 57, 12), (5, 9, 1024)])
def test_a_product_without_numba_has_the_kernels_bits(shape):
    rng = np.random.default_rng(0)
    matrix, columns = rng.normal(size=shape[:2]), rng.normal(size=shape[1:])
    compiled = np.zeros(shape[::2])
    add_product(matrix, columns, compiled)
    assert multiply(matrix, columns).tobytes() == compiled.tobytes()
