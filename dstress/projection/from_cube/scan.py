"""Run a job for each block of banks over a cube's draws, as dask tasks, and sum over the banks."""

import ctypes
import platform
import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial, reduce
from operator import add
from typing import Any, Self

import dask.array as da
import numpy as np

from dstress._types import Floats, Ints
from dstress.cube.cells import compute

BANKS = 16  # in one task
_TASKS = 512  # in one graph
_FAN_IN = 4  # the sums of so many tasks are added at once

# It takes the number of its first draw, losses (row, bank, draw) and any weights (row, draw). It
# returns a result of its own, and an array to be summed over all blocks.
Job = Callable[[int, Floats, Floats | None], tuple[Any, Any]]


def bank_blocks(places: Ints) -> list[Ints]:
    """The banks of each task."""
    return np.split(places, range(BANKS, len(places), BANKS))


@cache
def _keep_freed_memory() -> None:
    """Let this process reuse freed arrays, and keep up to 64 MB of them.

    dask starts its workers with a setting under which glibc maps every array of draws anew. The
    page faults then take longer than the projection.
    """
    if platform.libc_ver()[0] == "glibc":
        mallopt, trim_threshold, mmap_threshold = ctypes.CDLL(None).mallopt, -1, -3
        mallopt(mmap_threshold, 16 << 20)
        mallopt(trim_threshold, 64 << 20)


def _box(value: Any, dimensions: int) -> np.ndarray:
    box = np.empty((1,) * dimensions, object)
    box.flat[0] = value
    return box


def _joined(rows: list[Floats] | None) -> Floats | None:
    return rows if rows is None else np.concatenate(rows)


def _on_block(jobs: np.ndarray, first: Ints, losses: list[Floats], weights: Any) -> np.ndarray:
    _keep_freed_memory()
    return _box(jobs[0](int(first[0]), np.concatenate(losses), _joined(weights)), 2)


def _as_array(jobs: np.ndarray, first: Ints, losses: list[Floats], weights: Any) -> Floats:
    return _on_block(jobs, first, losses, weights).flat[0][0]


def _part(place: int, block: np.ndarray, **_: Any) -> np.ndarray:
    return _box(block.flat[0][place], 2)


def _total(parts: np.ndarray, **_: Any) -> np.ndarray:
    return _box(reduce(add, parts.flat), 2)


def _on_total(job: Job, first: Ints, totals: list[np.ndarray], weights: Any) -> np.ndarray:
    return _box(job(int(first[0]), totals[0].flat[0], _joined(weights))[0], 1)


@dataclass(frozen=True)
class Scan:
    """Draws that are cut into tasks."""

    losses: da.Array  # (row, bank, draw)
    weights: da.Array | None  # (row, draw)
    scheduler: Any

    @classmethod
    def of(
        cls, losses: da.Array, weights: da.Array | None, sizes: Sequence[int], scheduler: Any
    ) -> Self:
        """Tasks take `sizes` draws each. A short last one joins the one before it."""
        if len(sizes) > 1 and 2 * sizes[-1] < sizes[0]:
            sizes = [*sizes[:-2], sizes[-2] + sizes[-1]]
        losses = losses.rechunk({1: BANKS, 2: tuple(sizes)}, method="tasks")
        if weights is not None:
            weights = weights.rechunk({1: tuple(sizes)}, method="tasks")
        return cls(losses, weights, scheduler)

    @property
    def spans(self) -> int:
        """The number of tasks for each block of banks."""
        return self.losses.numblocks[2]

    def _shared(self, spans: slice) -> tuple[list[Any], list[Any]]:
        firsts = da.from_array(np.cumsum([0, *self.losses.chunks[2][:-1]])[spans], chunks=1)
        weights = [None, None] if self.weights is None else [self.weights.blocks[:, spans], "ws"]
        return [firsts, "s"], weights

    def _blocks(self, task: Any, jobs: dict[int, Job], spans: slice, **options: Any) -> da.Array:
        boxed = np.empty(len(jobs), object)
        boxed[:] = list(jobs.values())
        firsts, weights = self._shared(spans)
        return da.blockwise(
            *(task, "bs", da.from_array(boxed, chunks=1, name=False), "b", *firsts),
            *(self.losses.blocks[:, list(jobs), spans], "rbs", *weights),
            align_arrays=False,
            name=f"capital-{uuid.uuid4().hex}",
            **options,
        )

    def run(
        self, jobs: dict[int, Job], whole: Job | None = None
    ) -> Iterator[tuple[list[Any], Any]]:
        """For each span of draws in turn, the results of the blocks' jobs and that of `whole`.

        `whole` takes the sum of the jobs' arrays in place of losses. They are added in one order.
        """
        boxes: dict[str, Any] = {"meta": np.empty((0, 0), object)}
        width = max(_TASKS // len(jobs), 1)
        for start in range(0, self.spans, width):
            spans = slice(start, start + width)
            blocks = self._blocks(_on_block, jobs, spans, adjust_chunks={"b": 1, "s": 1}, **boxes)
            wanted = [blocks.map_blocks(partial(_part, 0), **boxes)]
            if whole:
                totals = da.reduction(
                    *(blocks, partial(_part, 1), _total, 0, True, object, _FAN_IN), **boxes
                )
                firsts, weights = self._shared(spans)
                wanted.append(
                    da.blockwise(
                        *(partial(_on_total, whole), "s", *firsts, totals, "bs", *weights),
                        align_arrays=False,
                        adjust_chunks={"s": 1},
                        meta=np.empty(0, object),
                        name=f"system-{uuid.uuid4().hex}",
                    )
                )
            own, *rest = compute(*wanted, scheduler=self.scheduler)
            for place, column in enumerate(own.T):
                yield list(column), rest[0][place] if rest else None

    def lazy(self, jobs: dict[int, Job]) -> da.Array:
        """The jobs' results as one array over (bank, draw), which is not computed yet."""
        sizes = {"b": tuple(self.losses.chunks[1][b] for b in jobs), "s": self.losses.chunks[2]}
        return self._blocks(
            _as_array, jobs, slice(None), adjust_chunks=sizes, meta=np.empty((0, 0))
        )
