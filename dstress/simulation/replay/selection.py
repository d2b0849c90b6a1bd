"""Replay chosen draws of a stored cube, to see the borrowers and factors behind them.

Streams are keyed by position, so a segment can be simulated again by itself. Segments without
a chosen draw are skipped.
"""

import copy
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import dask
import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from dstress._types import Floats, Ints
from dstress.cube.cells import Batch, Cell, client_of, compute
from dstress.cube.layout import Layout
from dstress.cube.tails import Limit
from dstress.factors import FactorModel
from dstress.factors.sobol import SCRAMBLES
from dstress.simulation.kernels.accumulator import Accumulator
from dstress.simulation.replay.simulator import Simulator
from dstress.simulation.replay.sums import SUMS, GroupSums

# Factors are counted in bins of their percentile's normal score.
SCORE_EDGES = np.linspace(-8.5, 8.5, 1701)

_SPANS_PER_PART = 8
_PARTS_PER_WAVE = 32  # on threads
_HELD_BYTES = 1 << 30  # of results that a cluster has yet to hand over in order


class Selection(NamedTuple):
    """Chosen simulations in ascending order, with their weights and stored losses."""

    simulation: Ints
    weight: Floats
    loss: Floats


class ExtraWeights(NamedTuple):
    """Two more weights for each draw of a selection."""

    near: Floats  # for a second sum by group
    scored: Floats  # for the factors' percentiles

    @classmethod
    def near_the_limit(cls, selection: Selection) -> "ExtraWeights":
        """The second sum is over the lowest losses, as standard errors need it. None is scored."""
        size = selection.loss.size
        limit = np.sort(selection.loss)[int(size**0.8) // 2] if size else 0.0
        return cls(selection.weight * (selection.loss <= limit), np.zeros(size))


_Part = tuple[Ints, Selection, ExtraWeights]  # the bounds of some segments, and their draws


class Replay(NamedTuple):
    """Weighted sums over the chosen draws."""

    ead: pd.Series  # by group
    sums: GroupSums
    scores: Floats  # (factor, bin of SCORE_EDGES)
    unseen: Floats  # by group: the further error for defaults that no draw has


def _choose(column: int, limit: float, tie_share: float, batch: Batch) -> Selection:
    loss = batch.columns[column].astype(np.float64)
    counts = Limit(limit, tie_share if limit else 0.0).counts(loss)
    draws = np.flatnonzero(counts)
    weight = batch.weights[draws] * counts[draws]
    return Selection(batch.first + draws, weight, loss[draws])


def select_above(cell: Cell, column: int, limit: float, tie_share: float) -> Selection:
    """The draws in which a column exceeds the limit, and by `tie_share` those that equal it."""
    waves = cell.scan(lambda: partial(_choose, column, limit, tie_share))
    return Selection(
        *map(np.concatenate, zip(*(batch for wave in waves for batch in wave), strict=True))
    )


def count_scores(model: FactorModel, severity: Floats, weight: Floats) -> Floats:
    """The weight of some draws by factor and bin of `SCORE_EDGES`."""
    score = np.clip(ndtri(model.percentiles(severity[: len(model.factors)])), -8.4, 8.4)
    bins = np.searchsorted(SCORE_EDGES, score) - 1
    return np.array([np.bincount(row, weight, SCORE_EDGES.size - 1) for row in bins])


def _accumulator(
    simulator: Simulator,
    groups: int,
    draws: Ints,
    weights: list[Floats],
    factor_draw: Ints,
    numbers: Ints,
    histories: int,
) -> Accumulator:
    def by_position(values: np.ndarray) -> np.ndarray:
        dense = np.zeros((simulator.quarters, histories), values.dtype)
        dense[simulator.chosen, draws] = values
        return dense.ravel()

    weight, near, draw = map(by_position, [*weights, factor_draw])
    zeros, draw_weight = (
        np.zeros((groups, SUMS)),
        np.bincount(factor_draw, weights[0]).astype(float),
    )
    return Accumulator.of_sums(zeros, weight, near, draw, draw_weight, numbers % SCRAMBLES)


def _blank(simulator: Simulator, groups: int) -> tuple[GroupSums, Floats]:
    scores = np.zeros((len(simulator.model.factors), SCORE_EDGES.size - 1))
    return GroupSums(np.zeros((groups, SUMS))), scores


def _replay(groups: int, chosen: _Part, simulator: Simulator) -> tuple[GroupSums, Floats | float]:
    (bounds, selection, extra), (sums, scores) = chosen, _blank(simulator, groups)
    for start, stop in bounds.tolist():
        part = slice(*np.searchsorted(selection.simulation, [start, stop]))
        draws, weight = selection.simulation[part] - start, selection.weight[part]
        numbers, place = np.unique(
            selection.simulation[part] // simulator.default_draws, return_inverse=True
        )
        accumulator = partial(
            _accumulator, simulator, groups, draws, [weight, extra.near[part]], place, numbers
        )
        entered, severity = simulator.run(slice(start, stop), draws, accumulator)
        sums.add(GroupSums.of(entered, numbers, np.bincount(place, weight).astype(float)))
        scores += count_scores(simulator.model, severity, extra.scored[part])
    return sums, scores if extra.scored.any() else 0.0  # spares the network a table of zeros


def _parts(
    simulator: Simulator, layout: Layout, selection: Selection, extra: ExtraWeights
) -> list[_Part]:
    """The cuts depend on the selection alone, so that its sums are always added in one order."""
    spans = [layout.simulations(int(s)) for s in np.unique(selection.simulation // layout.span)]
    parts = []
    for first in range(0, len(spans), _SPANS_PER_PART):
        some = spans[first : first + _SPANS_PER_PART]
        bounds = np.array([pair for span in some for pair in simulator.bounds(span)])
        ends = np.searchsorted(selection.simulation, bounds)
        mine = slice(ends[0, 0], ends[-1, 1])
        own = (
            Selection._make(each[mine] for each in selection),
            ExtraWeights._make(each[mine] for each in extra),
        )
        parts.append((bounds[ends[:, 0] < ends[:, 1]], *own))
    return parts


def _run(
    work: Callable[..., Any], parts: list[_Part], simulator: Simulator, scheduler: Any, size: int
) -> Iterator[Any]:
    """`work(part, simulator)` for each part in order, where a result has `size` bytes."""
    if client := client_of(scheduler):
        from dstress._workers import Step, feed, in_task  # threads need no `distributed`

        if not in_task():
            shared = client.submit(copy.copy, simulator, pure=False)
            steps = (Step(part, [shared]) for part in parts)
            yield from feed(client, work, steps, len(parts), ahead=max(_HELD_BYTES // size, 2))
            return
    shared = dask.delayed(simulator, traverse=False, pure=False)
    tasks = [dask.delayed(partial(work, part), pure=False)(shared) for part in parts]
    for first in range(0, len(tasks), _PARTS_PER_WAVE):
        yield from compute(*tasks[first : first + _PARTS_PER_WAVE], scheduler=scheduler)


def is_replayable(cube: xr.Dataset) -> bool:
    """Whether the cube comes from a store, and still has all of its simulations."""
    if "study" not in cube.attrs or not (cube.attrs.get("source") or cube.encoding.get("source")):
        return False
    return cube.sizes["simulation"] == Layout.of(cube.attrs).shape[3]


def replay(
    cube: xr.Dataset, cell: Cell, simulator: Simulator, selection: Selection, extra: ExtraWeights
) -> tuple[GroupSums, Floats]:
    """Simulate a cell's selection again: the sums of the simulator's groups, and the scores."""
    sums, scores = _blank(simulator, simulator.groups)
    parts = _parts(simulator, Layout.of(cube.attrs), selection, extra)
    size = sums.closed.nbytes + (scores.nbytes if extra.scored.any() else 0)
    for more in _run(partial(_replay, simulator.groups), parts, simulator, cell.scheduler, size):
        sums.add(more[0])
        scores += more[1]
    return sums, scores
