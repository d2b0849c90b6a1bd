"""Small jobs, against the time to import the libraries that they rest on."""

import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.processes import write_study
from dstress.synthetic import banking_system
from tests.docs.pages import ROOT, blocks

_REPEATS = 5  # after one round that fills the caches
_SHELL = 'set -e\npython() { "$PYTHON" "$@"; }\ndstress() { python -m dstress "$@"; }\n'
_COMMANDS = {
    "import": "python -c 'import numba, distributed, xarray, pandas, zarr, scipy.special'",
    "run": "dstress run study.toml --out cube --overwrite",
    "query": "dstress query cube",
}


def _seconds(script: str, folder: Path) -> tuple[float, float]:
    """Wall time, and the CPU time of all processes. Python keeps bytecode, as in an install."""
    own = {"PYTHON": sys.executable, "PYTHONPATH": str(ROOT), "PYTHONDONTWRITEBYTECODE": ""}
    start, before = time.perf_counter(), os.times()
    command = ["bash", "-c", _SHELL + script]
    done = subprocess.run(
        command, cwd=folder, env=os.environ | own, capture_output=True, check=False
    )
    if done.returncode:
        raise RuntimeError(done.stderr.decode())
    return time.perf_counter() - start, sum(os.times()[2:4]) - sum(before[2:4])


def _tutorial() -> str:
    """The tutorial's commands, with an empty cache of kernels."""
    script = 'export NUMBA_CACHE_DIR="$PWD/kernels"\n'
    for block in blocks(ROOT / "docs" / "tutorial.md"):
        if block.runs and block.language == "sh":
            script += block.text
        elif block.runs and block.language == "console":
            script += "".join(re.findall(r"^\$ ((?:.*\\\n)*.*\n)", block.text, re.MULTILINE))
    return script


def measure() -> pd.DataFrame:
    """Medians for 1,000 borrowers and 100,000 draws, then a warm demo and a cold tutorial."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "examples").symlink_to(ROOT / "examples")
        write_study(folder, banking_system(borrowers=1000), "gaussian", factor_draws=100_000)
        rounds = [[_seconds(c, folder) for c in _COMMANDS.values()] for _ in range(1 + _REPEATS)]
        times = dict(zip(_COMMANDS, np.median(rounds[1:], axis=0), strict=True))
        _seconds("dstress demo --out first", folder)  # fills the caches
        times["demo, warm"] = _seconds("dstress demo --out second", folder)
        times["tutorial, cold"] = _seconds(_tutorial(), folder)
    table = pd.DataFrame.from_dict(times, "index", columns=["seconds", "cpu_seconds"])
    ratios = (table / table.loc["import"]).set_axis(["ratio", "cpu_ratio"], axis=1)
    return table.join(ratios).reset_index(names="command")
