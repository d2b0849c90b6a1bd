"""Reduce every simulated cell of a cube, and label the results.

The client that shares out one cell's batches must also merge their results, so it keeps only some
dozens of cores busy. Where cells are many, each worker thread therefore reduces whole cells. Both
ways take the same steps in the same order, and give the same bits.

A cumulative loss is carried from quarter to quarter, where it fits in memory, so that a path is
read once. Otherwise each quarter's is added up from the start, which gives the same bits too.
"""

import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from dstress._types import Floats
from dstress.cube.cells import Cell, cell_at, client_of, lazy, running_totals
from dstress.cube.layout import DIMENSIONS

_MANY_CELLS = 24
_KEPT_LOSSES = 5_000_000  # by one thread, which needs about 50 bytes for each while it merges
_CARRIED_LOSSES = 1 << 26  # by the client, which needs about 20 bytes for each
_CARRIED_ON_A_WORKER = 1 << 23

_Run = tuple[int, list[int]]  # the places of a scenario and of some of its quarters


@dataclass(frozen=True)
class _Job:
    cube: xr.Dataset
    reduce: Callable[[Cell], dict[str, Floats]]
    cumulative: bool
    peaks: bool

    def carries(self, most: int) -> bool:
        """Whether a cumulative loss, with any peak, has at most so many values."""
        size = self.cube.sizes["bank"] * self.cube.sizes["simulation"]
        return self.cumulative and size * (2 if self.peaks else 1) <= most


def _name(job: _Job, row: int, quarter: int) -> str:
    scenario, label = job.cube["scenario"].values[row], job.cube["quarter"].values[quarter]
    return f"Scenario '{scenario}', quarter {label}"


def _cell(job: _Job, row: int, quarter: int, scheduler: Any) -> Cell:
    part = job.cube.isel(scenario=row)
    return cell_at(_name(job, row, quarter), part, quarter, scheduler, job.cumulative)


def _carried(job: _Job, row: int, quarters: list[int], scheduler: Any) -> Iterator[Cell]:
    """Cells of cumulative losses, with each quarter read once. They share their weights."""
    losses = lazy(job.cube["loss"].transpose(*DIMENSIONS).data[row])
    first, chunks = _cell(job, row, quarters[0], scheduler), (-1, losses.chunks[2])
    peak = np.zeros(losses.shape[1:]) if job.peaks else None
    for quarter, (_, total) in enumerate(running_totals(losses[: quarters[-1] + 1], scheduler)):
        if quarter in quarters:
            yield replace(
                first,
                name=_name(job, row, quarter),
                labels=(first.labels[0], str(job.cube["quarter"].values[quarter])),
                loss=da.from_array(total, chunks, name=False),
                before=None if peak is None else da.from_array(peak, chunks, name=False),
            )
        if peak is not None:
            np.maximum(peak, total, out=peak)


def reduce_whole(
    run: _Run, job: _Job, scheduler: Any = "sync", most: int = _CARRIED_ON_A_WORKER
) -> list[dict[str, Floats]]:
    """The values of some cells of one scenario. `most` losses may be carried between them."""
    row, quarters = run
    if len(quarters) > 1 and job.carries(most):
        return [job.reduce(cell) for cell in _carried(job, row, quarters, scheduler)]
    return [job.reduce(_cell(job, row, quarter, scheduler)) for quarter in quarters]


def _reduced(
    job: _Job, runs: list[_Run], scheduler: Any, kept: float
) -> Iterator[list[dict[str, Floats]]]:
    cube, loss, client = job.cube, job.cube["loss"], client_of(scheduler)
    fits = kept * loss.sizes["bank"] * loss.sizes["simulation"] <= _KEPT_LOSSES
    count = sum(len(quarters) for _, quarters in runs)
    if client and count >= _MANY_CELLS and fits and loss.chunks:
        from dstress._workers import Step, batches, feed, sharing  # late, as in `compute`

        arrays = [array.data for array in cube.values() if array.chunks]
        if batches.own_graph(arrays) is not None and (shared := sharing.share(client, job)):
            threads = max(sum(client.nthreads().values()), 1)
            step = -(-count // threads) if job.carries(_CARRIED_ON_A_WORKER) else 1
            runs = [(row, q[i : i + step]) for row, q in runs for i in range(0, len(q), step)]
            return feed(client, reduce_whole, (Step(run, [shared]) for run in runs), len(runs))
    return (reduce_whole(run, job, scheduler, 0 if client else _CARRIED_LOSSES) for run in runs)


def over_cells(
    cube: xr.Dataset,
    reduce: Callable[[Cell], dict[str, Floats]],
    variables: Mapping[str, tuple[tuple[str, ...], str]],
    coords: dict[str, Any],
    scheduler: Any,
    *,
    cumulative: bool,
    kept: float,
    peaks: bool = False,
) -> xr.Dataset:
    """Reduce every simulated cell to `variables`, given as their own dimensions and meaning.

    `reduce` keeps the share `kept` of a cell's losses in memory. It may run on a worker, so it
    must change nothing. With `peaks`, it reads the `before` of cumulative cells.
    """
    selected = [name for name in DIMENSIONS[:2] if name not in cube["loss"].dims]
    cube = cube.expand_dims(selected)
    coords = {name: cube[name].values.astype(object) for name in DIMENSIONS[:2]} | coords
    result = xr.Dataset(coords=coords)
    for name, (own, meaning) in variables.items():
        dimensions = (*DIMENSIONS[:2], *own)
        blank = np.full([len(coords[dimension]) for dimension in dimensions], np.nan)
        result[name] = dimensions, blank, {"long_name": meaning}
    simulated = np.ones([cube.sizes[name] for name in DIMENSIONS[:2]], bool)
    if "simulated" in cube:
        simulated = cube["simulated"].transpose(*DIMENSIONS[:2]).values
    runs = [(row, np.flatnonzero(own).tolist()) for row, own in enumerate(simulated)]
    draws = cube[[name for name in ("loss", "weight") if name in cube]]
    found = _reduced(_Job(draws, reduce, cumulative, peaks), runs, scheduler, kept)
    places = [(row, column) for row, columns in runs for column in columns]
    arrays = {name: result[name].values for name in variables}
    for place, values in zip(places, itertools.chain.from_iterable(found), strict=True):
        for name, array in arrays.items():
            array[place] = values[name]
    kind = {"cumulative": cumulative, "impairment": cube.attrs.get("impairment")}
    return result.squeeze(selected).assign_attrs({name: 1 for name in kind if kind[name]})
