"""A national register as a folder of Parquet files, read in parts and read whole."""

import os
import tempfile
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from unittest.mock import patch

import pandas as pd
import psutil

from benchmarks.processes import dstress
from dstress.synthetic import banking_system

_STUDY = """portfolio.file = "loans"
model = { kind = "gaussian", loading = 0.385, correlation = 0.6 }
simulation = { factor_draws = 1000, seed = 1 }
"""


def _run(study: Path, cube: Path) -> tuple[float, ...]:
    """A run's usage, and the CPU seconds of its processes until the cube was begun.

    That is with their start, and before a worker reads the stored rows to build its books.
    """
    with ThreadPoolExecutor(1) as pool:
        usage = pool.submit(dstress, "run", study, "--out", cube, "--workers", 2)
        while not ((cube / "zarr.json").exists() or usage.done()):
            wait([usage], 0.1)
        before = sum(sum(one.cpu_times()[:2]) for one in psutil.Process().children(recursive=True))
        return *usage.result(), before


def measure(millions: tuple[int, ...] = (5, 50)) -> pd.DataFrame:
    """Each file is the same synthetic million rows under other labels. Runs have two workers."""
    million, rows = banking_system(borrowers=667_000).register, []
    for size in millions:
        with tempfile.TemporaryDirectory() as name:
            study, cube, loans = (Path(name, each) for each in ("study.toml", "cube", "loans"))
            study.write_text(_STUDY)
            loans.mkdir()
            for file in range(size):
                own = million.assign(borrower=million["borrower"] + f"-{file}")
                own.to_parquet(loans / f"{file}.parquet", index=False)
            rows.append((size, "run", *_run(study, cube)))
            rows.append((size, "query", *dstress("query", cube)))
            if size <= 5:
                rows.append((size, "report", *dstress("report", cube, "--out", f"{cube}.html")))
                with patch.dict(os.environ, DSTRESS_WHOLE_ROWS=str(size * len(million))):
                    rows.append((size, "run, read whole", *_run(study, Path(name, "whole"))))
    columns = ["seconds", "CPU seconds", "GB in the client", "GB in a worker"]
    columns += ["CPU seconds before the first draw"]
    return pd.DataFrame(rows, columns=["million rows", "command", *columns])
