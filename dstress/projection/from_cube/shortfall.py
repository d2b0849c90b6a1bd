"""The distribution of the capital that the system lacks, and each bank's part in its tail.

A bank's shortfall in a history is the largest of its quarters'. The system's is the sum of those,
since one bank's surplus does not cover another.
"""

from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from dstress._types import Bools
from dstress.cube.cells import Cell, compute
from dstress.cube.evidence import probability_error, warn_of_thin_tails
from dstress.cube.measures import measure
from dstress.projection.from_cube.draws import BanksJob
from dstress.projection.from_cube.scan import BANKS, Scan

# What each is called among the measures of a loss
MEASURES = {
    "mean_shortfall": "el",
    "shortfall_var": "var",
    "shortfall_es": "es",
    "shortfall_es_contribution": "es_contribution",
}
_HELD_BYTES = 1 << 29  # up to which shortfalls are kept, and not projected anew for each pass


def measures(
    scan: Scan, jobs: list[BanksJob], breached: Bools, cell: Cell, level: float
) -> xr.Dataset:
    """By bank in the cube's order, and then for the system. Only `breached` banks have any."""
    names = {new + end: old + end for new, old in MEASURES.items() for end in ("", "_se")}
    values = {name: np.full(breached.size + 1, np.nan) for name in names}
    values["mean_shortfall"][:] = 0.0
    if probability_error(0.0, 0.0, cell.clusters, cell.heaviest)[1] <= 1 - level:
        values["shortfall_var"][:] = values["shortfall_var_se"][:] = 0.0
    if breached.any():
        blocks = np.unique(np.flatnonzero(breached) // BANKS).tolist()
        work: dict[int, Any] = {b: replace(jobs[b], sums=False).shortfall for b in blocks}
        lacking, client = scan.lazy(work), cell.scheduler
        lacking = lacking[breached[np.isin(np.arange(breached.size) // BANKS, blocks)]]
        weight = (
            da.ones(lacking.shape[1], chunks=lacking.chunks[1:])
            if cell.weight is None
            else cell.weight
        )
        weight = weight / weight.mean()
        if lacking.nbytes <= _HELD_BYTES:
            (lacking, weight), client = compute(lacking, weight, scheduler=client), "threads"
        # The numbers of the simulations tell their factor draws.
        first = cell.cluster(slice(None)) * cell.cluster_size
        draws = xr.Dataset(
            {"loss": (("bank", "simulation"), lacking), "weight": ("simulation", weight)},
            attrs={"default_draws": cell.cluster_size, "sobol": cell.scrambles is not None},
        )
        banks = np.array([name for job in jobs for name in job.names], object)[breached]
        found = measure(draws.assign_coords(bank=banks, simulation=first), [level], client, False)
        found = found.isel(level=0).drop_vars("quarter").assign_coords(scenario=cell.labels[0])
        # However many the draws, some bank breaches in just a few. Its stated error shows that.
        judged = found if found["es"].isnull().any() else found.isel(bank=[-1])
        warn_of_thin_tails(judged, draws, of="capital shortfalls")
        rows = np.append(breached, True)
        values["shortfall_es_contribution"][:] = 0 * found["es"].values[-1]
        for new, old in names.items():
            values[new][rows] = found[old].values
    return xr.Dataset({name: ("bank", column) for name, column in values.items()})
