"""One scenario and quarter of a cube, and how to stream over its draws."""

import asyncio
import os
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import dask
import dask.array as da
import dask.threaded
import numpy as np
import pandas as pd
import xarray as xr
from dask.base import get_scheduler

from dstress._types import Floats, Ints
from dstress.cube import paths
from dstress.cube.layout import DIMENSIONS, SPAN
from dstress.cube.location import CubePath
from dstress.cube.moments import BatchMoments, Draws, Moments, by_scramble
from dstress.cube.reader import open_cube, require_complete
from dstress.errors import CubeError, InputError
from dstress.factors.sobol import SCRAMBLES
from dstress.portfolio import SYSTEM

if TYPE_CHECKING:
    from distributed import Client

    from dstress._workers.batches import Batches

Cube = xr.Dataset | CubePath

_WAVE_BYTES = 1 << 28  # of results in flight at once
_MOST_SHRINKAGE = 64  # by which a batch's result is ever expected to be smaller than its losses


def _direct(scheduler: Any) -> Any:
    """Name the threads outright where there can be no client, or dask imports `distributed`."""
    unsure = "distributed" in sys.modules or dask.config.get("scheduler", None)
    if scheduler == "synchronous":
        return dask.get
    return dask.threaded.get if scheduler in (None, "threads") and not unsure else scheduler


def client_of(scheduler: Any) -> "Client | None":
    """The client that `dask.compute` would use, if any."""
    return getattr(get_scheduler(scheduler=_direct(scheduler)), "__self__", None)


def _on_cluster(scheduler: Any, *arrays: da.Array | None) -> "Batches | None":
    if (client := client_of(scheduler)) is None:
        return None
    from dstress._workers.batches import Batches

    return Batches.of(client, [array for array in arrays if array is not None])


def compute(*collections: Any, scheduler: Any = None) -> tuple[Any, ...]:
    """`dask.compute`. On a cluster, the workers are checked and watched while it waits.

    A client first tells its scheduler to forget the last graph. dask fuses one key with other tasks
    in each graph, and a scheduler that still holds the earlier form fails. Without the wait, a new
    graph can overtake that message on a busy machine.
    """
    if (client := client_of(scheduler)) is None:
        return dask.compute(*collections, scheduler=_direct(scheduler))
    from dstress import _workers  # late, since threads need no `distributed`

    client.sync(asyncio.sleep, 0)
    return _workers.compute(client, *collections)


@dataclass(frozen=True)
class Cell:
    """The draws of one scenario and quarter."""

    name: str
    loss: da.Array  # (bank, simulation)
    weight: da.Array | None  # (simulation,); None if all are 1
    cluster: Callable[[slice], Ints]  # the factor draw behind each of these simulations
    clusters: int
    cluster_size: int  # the most simulations that share a factor draw
    scrambles: Floats | None  # with Sobol points, the number of factor draws in each
    heaviest: float  # the largest weight
    scheduler: Any  # as `dask.compute` takes it
    labels: tuple[str, str] = ("", "")  # its scenario and quarter
    cumulative: bool = False  # whether `loss` is the sum of a path's quarters so far
    before: da.Array | None = None  # if so, its peak in the earlier quarters

    def scan(self, task: Callable[[], Callable[..., Any]]) -> Iterator[list[Any]]:
        """Map `task()(batch)` over batches of simulations, in order and wave by wave.

        Waves grow, and `task` is called anew for each, so that it can use what the waves
        before have shown. They depend on the results' size alone, and never on the workers.
        """
        sizes = self.loss.chunks[1]
        weight = None if self.weight is None else self.weight.rechunk((sizes,), method="tasks")
        batches, ends = _on_cluster(self.scheduler, self.loss, weight), np.cumsum([0, *sizes])
        batch_bytes = self.loss.dtype.itemsize * len(self.loss) * max(sizes)
        done, widest = 0, _WAVE_BYTES // batch_bytes
        while done < ends.size - 1:
            wave = range(done, min(done + max(min(3 * done, widest), 2), ends.size - 1))
            work = partial(_on_batch, self.name, self.cluster, task(), ends[done : wave.stop], done)
            results = batches.map(work, wave) if batches else self._map(work, wave, ends, weight)
            size = len(pickle.dumps(results[-1], pickle.HIGHEST_PROTOCOL))
            done, widest = wave.stop, _WAVE_BYTES // max(size, batch_bytes // _MOST_SHRINKAGE, 1)
            yield results

    def sums(self, task: Callable[["Batch"], list[BatchMoments]], kinds: int) -> list[Moments]:
        """Scan for so many kinds of moments. A task may give them for several pieces, in order."""
        merged = [Moments() for _ in range(kinds)]
        for wave in self.scan(lambda: task):
            for place, part in (each for parts in wave for each in enumerate(parts)):
                merged[place % kinds].add(part)
        return merged

    def _map(
        self, work: Callable[..., Any], wave: range, ends: Ints, weight: da.Array | None
    ) -> list[Any]:
        """As a graph with tasks for each chunk."""
        draws = slice(ends[wave.start], ends[wave.stop])
        results = da.blockwise(
            partial(_boxed, work),
            "s",
            *(da.from_array(np.array(wave), chunks=1), "s"),
            *(self.loss[:, draws], "bs"),
            *((None, None) if weight is None else (weight[draws], "s")),
            align_arrays=False,
            adjust_chunks={"s": 1},
            meta=np.empty(0, object),
            name=f"reduce-{uuid.uuid4().hex}",
        )
        return list(*compute(results, scheduler=self.scheduler))


@dataclass(frozen=True)
class Batch:
    """Consecutive draws of all banks."""

    first: int
    columns: list[Floats]  # each bank's losses and, last, their sum in float64
    weights: Floats
    cluster: Callable[[], Ints]

    def draws(self) -> Draws:
        """All of them."""
        return Draws(
            slice(None), np.array(self.weights, np.float64), np.array(self.cluster(), np.int64)
        )


def _boxed(
    work: Callable[..., Any], number: Ints, blocks: list[Floats], weights: Floats | None
) -> np.ndarray:
    result = np.empty(1, object)
    result[0] = work(int(number[0]), blocks, None if weights is None else [weights])
    return result


def _on_batch(
    name: str,
    cluster: Callable[[slice], Ints],
    task: Callable[[Batch], Any],
    starts: Ints,
    first: int,
    number: int,
    blocks: list[Floats],
    weights: list[Floats] | None = None,
) -> Any:
    banks = [row for block in blocks for row in block]
    system = np.zeros(banks[0].size)
    for row in banks:  # in one order, so that every pass sees the very same sums
        system += row
    if not np.isfinite(system).all():
        raise CubeError(
            f"{name} has missing losses, so the cube is incomplete or damaged. "
            "`dstress verify` tells which chunk."
        )
    start = int(starts[number - first])
    cluster_of = partial(cluster, slice(start, start + system.size))
    weight = weights[0] if weights else np.ones(system.size)
    return task(Batch(start, [*banks, system], weight, cluster_of))


def as_dataset(cube: Cube, *, cumulative: bool = False) -> xr.Dataset:
    """Open a cube if need be, and refuse what cannot be reduced."""
    cube = open_cube(cube) if isinstance(cube, str | os.PathLike) else cube
    if not isinstance(cube, xr.Dataset) or "loss" not in cube:
        raise InputError("A cube must be a Dataset with `loss`. Pass what open_cube returns.")
    require_complete(cube.attrs, cube.encoding.get("source", "The cube"))
    loss = cube["loss"]
    if "simulation" not in loss.dims or not set(loss.dims) <= set(DIMENSIONS) or not loss.size:
        raise InputError(
            f"`loss` has the sizes {dict(loss.sizes)}. It needs at least one simulation and one "
            f"bank, and no dimensions but {', '.join(DIMENSIONS)}."
        )
    if "bank" not in loss.dims:
        cube = cube.drop_vars("bank", errors="ignore").assign(loss=loss.expand_dims("bank"))
    banks = pd.Index(cube["bank"].values.astype(object))
    if banks.has_duplicates or SYSTEM in banks:
        raise InputError(f"Select each bank once, and name none {SYSTEM!r}.")
    if cumulative:
        paths.require_history(cube)
    return cube


def _factor_draws(simulation: pd.Index, default_draws: int, span: slice) -> Ints:
    return simulation[span].to_numpy() // default_draws


def _clusters(part: xr.Dataset) -> tuple[Callable[[slice], Ints], int, int, Floats | None]:
    """A way to find each simulation's factor draw, their number and size, and any scrambles.

    A selection that is out of order, or that lacks a scramble, is taken as independent draws.
    """
    default_draws, sobol = int(part.attrs.get("default_draws", 1)), part.attrs.get("sobol")
    simulation = pd.RangeIndex(part.sizes["simulation"])
    if (default_draws > 1 or sobol) and "simulation" in part.indexes:
        if part.indexes["simulation"].is_monotonic_increasing:
            simulation = part.indexes["simulation"]
        elif default_draws > 1:
            raise InputError(
                "Keep the simulations of a nested design in order: sort the selection."
            )
        else:
            sobol = False
    cluster = partial(_factor_draws, simulation, default_draws)
    if isinstance(simulation, pd.RangeIndex) and simulation.step == 1:
        first, last = simulation[0] // default_draws, simulation[-1] // default_draws
        rounds, more = divmod(last + 1 - first, SCRAMBLES)
        counts = rounds + by_scramble(first + np.arange(more))
    else:
        counts = by_scramble(np.unique(cluster(slice(None))))
    return cluster, int(counts.sum()), default_draws, counts if sobol and counts.all() else None


def lazy(values: Floats | da.Array) -> da.Array:
    """Floats as a dask array, with simulations along the last axis."""
    chunks = (*[-1] * (values.ndim - 1), SPAN)
    array = values if isinstance(values, da.Array) else da.from_array(values, chunks, name=False)
    return array if array.dtype.kind == "f" else array.astype(np.float64)


def running_totals(losses: da.Array, scheduler: Any) -> Iterator[tuple[Floats, Floats]]:
    """Each quarter of (quarter, bank, simulation) in memory, and the sum so far, in one array."""
    total = np.zeros(losses.shape[1:])
    for quarter in losses:
        (loss,) = compute(quarter, scheduler=scheduler)
        total += loss
        yield loss, total


def _batch_range(_: int, blocks: list[Floats]) -> tuple[float, float]:
    return blocks[0].min(), blocks[0].max()


def _range(weight: da.Array, scheduler: Any) -> tuple[Any, ...]:
    if batches := _on_cluster(scheduler, weight):
        ranges = np.array(batches.map(_batch_range, range(weight.numblocks[0])))
        return ranges.min(), ranges.max()
    return compute(weight.min(), weight.max(), scheduler=scheduler)


def cell_of(name: str, part: xr.Dataset, scheduler: Any) -> Cell:
    """The cell that a selection of one scenario and quarter holds."""
    loss = lazy(part["loss"].transpose("bank", "simulation").data)
    weight, low, high = None, 1.0, 1.0
    if "weight" in part:
        weight = lazy(part["weight"].data).astype(np.float64)
        low, high = _range(weight, scheduler)
    if not 0 <= low <= high < np.inf:
        raise CubeError(f"{name} has weights that are negative or missing. See `dstress verify`.")
    scenario, quarter = (str(part[n].item()) if n in part.coords else "" for n in DIMENSIONS[:2])
    weight = None if low == high == 1 else weight
    return Cell(name, loss, weight, *_clusters(part), high, scheduler, (scenario, quarter))


def cell_at(name: str, part: xr.Dataset, quarter: int, scheduler: Any, cumulative: bool) -> Cell:
    """One quarter's cell in a selection of one scenario, or the sum of those up to it."""
    cell = cell_of(name, part.isel(quarter=quarter), scheduler)
    if not cumulative:
        return cell
    losses = lazy(part["loss"].transpose("quarter", "bank", "simulation").data)
    before = paths.peak(losses[:quarter]) if quarter else da.zeros_like(cell.loss, np.float64)
    return replace(cell, loss=paths.total(losses[: quarter + 1]), cumulative=True, before=before)
