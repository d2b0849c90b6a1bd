"""Compiled kernels are reused, but never when any kernel's source has changed."""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import dstress
from dstress._jit import kernel_sources

PACKAGE = Path(dstress.__file__).parent
PROBE = """
from dstress.simulation.kernels import streams
key = streams.segment_key(1, 0)
print(streams.__file__, key, sum(streams._segment_key.stats.cache_hits.values()))
"""


@pytest.fixture
def probe(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "dstress", ignore=lambda *_: ["__pycache__"])

    def run(**settings):
        env = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | settings
        out = subprocess.check_output(
            [sys.executable, "-c", PROBE], cwd=tmp_path, env=env, text=True
        )
        file, key, hits = out.rsplit(maxsplit=2)
        assert Path(file).resolve().is_relative_to(tmp_path.resolve())
        return key, int(hits)

    return run


@pytest.mark.slow
def test_a_second_process_reuses_the_cache_until_any_kernel_file_changes(probe, tmp_path):
    (key, first), second = probe(), probe()
    assert (first, second) == (0, (key, 1))
    with (tmp_path / "dstress/cca/systemic/kernels.py").open("a") as other_file:
        other_file.write("# changed\n")
    assert probe() == (key, 0)


@pytest.mark.slow
def test_an_install_with_nowhere_to_write_works(probe, tmp_path):
    # Files in the place of directories stop root too.
    (tmp_path / "dstress/simulation/kernels/__pycache__").touch()
    (tmp_path / "home").touch()
    nowhere = {"HOME": str(tmp_path / "home"), "XDG_CACHE_HOME": str(tmp_path / "home")}
    assert [probe(**nowhere)[1] for _ in range(2)] == [0, 0]
    assert not list(tmp_path.rglob("*.nbi"))


def imported(path):
    """The dotted names that a file imports, anywhere in it."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def home(name):
    """The file that an imported name of the package comes from."""
    path = PACKAGE.parent.joinpath(*name.split("."))
    files = (file for p in (path, path.parent) for file in (p / "__init__.py", Path(f"{p}.py")))
    return next(file for file in files if file.exists())


@pytest.mark.slow
def test_every_file_that_compiles_code_is_in_the_digest():
    compilers = ("numba", "dstress._jit")
    compiling = {
        path
        for path in PACKAGE.rglob("*.py")
        if any(name.startswith(compilers) for name in imported(path))
    }
    assert PACKAGE / "cca/systemic/kernels.py" in compiling
    assert not compiling - set(kernel_sources()), "move these to a kernels.py or a kernels folder"


def test_kernels_take_helpers_and_constants_only_from_files_in_the_digest():
    # numba freezes a global's value into the compiled code. Type aliases leave no trace there.
    allowed = {*kernel_sources(), PACKAGE / "_types.py"}
    outside = [
        (path, name)
        for path in kernel_sources()
        for name in imported(path)
        if name.split(".")[0] == "dstress" and home(name) not in allowed
    ]
    assert outside == []
