"""How whole runs and queries scale with draws, banks and workers."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import pandas as pd
import xarray as xr

from benchmarks.processes import Usage, dstress, write_study
from dstress import risk_measures
from dstress.synthetic import banking_system


def _best_seconds(work: Callable[[], object]) -> float:
    times = []
    for _ in range(3):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def measure() -> pd.DataFrame:
    """The gamma model on the standard workload, and on 1,500 banks with a million borrowers."""
    standard, wide = banking_system(), banking_system(borrowers=1_000_000, banks=1500)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        cube = folder / "cube.zarr"

        def run(draws: int, workers: int, system: str = "standard") -> Usage:
            inputs = {"standard": standard, "wide": wide}[system]
            study = write_study(folder / system, inputs, "gamma", factor_draws=draws)
            return dstress("run", study, "--out", cube, "--workers", workers, "--overwrite")

        run(1000, 1)  # fills the cache of compiled kernels
        small, large = run(10**6, 2), run(10**7, 2)
        query = dstress("query", cube)
        reading = _best_seconds(lambda: xr.open_zarr(cube, consolidated=False)["loss"].values)
        reducing = _best_seconds(lambda: risk_measures(cube))
        many = run(131_072, 2, "wide")
        many_query = dstress("query", cube)
    rows = [
        ("10 million draws, 12 banks: seconds on two workers", large.seconds),
        ("  GB in a worker", large.worker_gb),
        ("  GB in the client, running or querying", max(large.client_gb, query.client_gb)),
        ("  time against 1 million draws", large.seconds / small.seconds),
        ("  worker memory against 1 million draws", large.worker_gb / small.worker_gb),
        ("  client memory against 1 million draws", large.client_gb / small.client_gb),
        ("  cores kept busy", large.cpu_seconds / large.seconds),
        ("  seconds to read the cell with xarray", reading),
        ("  time to query it against reading it", reducing / reading),
        ("131,072 draws, 1,500 banks, a million borrowers: seconds", many.seconds),
        ("  GB in a worker", many.worker_gb),
        ("  GB in the client, running", many.client_gb),
        ("  GB in the client, querying", many_query.client_gb),
    ]
    return pd.DataFrame(rows, columns=["case", "measured"])
