"""Reduce one scenario and quarter to its risk measures, in two passes over its chunks.

The first pass finds EL and keeps each column's tail, which gives VaR and ES at every level.
The second, with VaR known, sums the banks' losses over the system's tail and finds the
standard errors. The columns are the banks and, last, their sum.
docs/methods/losses/measures.md has the equations.
"""

from collections.abc import Sequence
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np

from dstress._types import Floats
from dstress.cube.cells import Batch, Cell
from dstress.cube.moments import BatchMoments, Moments
from dstress.cube.tails import Piece, Tail, cut, edges

Z = 1.96  # standard errors on either side of a 95% interval
_PARTS = 5  # kinds of moments for each level
_ENOUGH_TIES = 30


class _Level(NamedTuple):
    """What the first pass tells the second about one level. Arrays are by column."""

    mass: float  # the tail's weight
    reach: float  # a bound on Z errors of that weight
    var: Floats
    tie_share: Floats
    window: tuple[float, float]  # system losses in this range count as near its VaR
    wide: tuple[float, float]  # the same for VaR contributions, which need more draws


def _first_pass(floors: list[float], depth: float, batch: Batch) -> tuple[Floats, list[Piece]]:
    columns = zip(floors, batch.columns, strict=True)
    return (
        np.array([np.einsum("i,i->", column, batch.weights) for column in batch.columns]),
        [cut(floor, depth, column, batch.weights) for floor, column in columns],
    )


def _second_pass(
    el: Floats, levels: list[_Level], batch: Batch
) -> tuple[Floats, Floats, list[BatchMoments]]:
    """Squares around EL, the lowest losses, and moments: for EL, and those of `_tail_measures`."""
    draws, system = batch.draws(), batch.columns[-1]
    parts = [BatchMoments(len(batch.columns), draws) for _ in range(1 + _PARTS * len(levels))]
    squares = np.empty(len(batch.columns))
    for place, loss in enumerate(batch.columns):
        # w·L is w·(L − EL) + EL·(w − 1) plus a constant. Centred so, no digits cancel.
        parts[0].measure(place, loss, draws, (el[place], 1))
        gaps = np.subtract(loss, el[place], dtype=np.float64)
        squares[place] = np.einsum("i,i->", gaps, gaps * draws.weights)
    for number, (_, _, var, tie_share, *ranges) in enumerate(levels):
        own, beyond, shares, near, wide = parts[1 + _PARTS * number :][:_PARTS]
        tail = draws.from_limit(system, var[-1], tie_share[-1])
        window, wider = (draws.where((system >= low) & (system <= high)) for low, high in ranges)
        for place, loss in enumerate(batch.columns):
            worst = draws.from_limit(loss, var[place], tie_share[place])
            own.measure(place, loss, worst, (var[place], 0))
            above = worst.among(loss[worst.places] > edges(var[place])[1])
            beyond.measure(place, loss, above, (var[place], 0))
            shares.measure(place, loss, tail)
            near.measure(place, loss, window)
            wide.measure(place, loss, wider)
    return squares, np.array([loss.min() for loss in batch.columns]), parts


def reduce_cell(
    cell: Cell, levels: Sequence[float], total: float | None = None
) -> dict[str, Floats]:
    """Every measure and the sample's own error of it, as (column, level).

    With `total`, the cell's draws are those of an event that has this weight, and the measures are
    conditional on it. What may be printed is the result of `evidence.supported`.
    """
    columns, conditional, total = len(cell.loss) + 1, bool(total), total or cell.loss.shape[1]
    # In fractions, since (1 − 0.9)·10 is less than 1 in floating point.
    masses = [float((1 - Fraction(str(level))) * Fraction(total)) for level in levels]
    # No factor draw adds more than this to a tail's weight, which bounds that weight's error.
    largest = cell.heaviest * cell.cluster_size
    reaches = [
        Z * np.sqrt(largest * mass * cell.clusters / max(cell.clusters - 1, 1)) for mass in masses
    ]

    depth = max(np.add(masses, np.maximum(reaches, [_width(mass) for mass in masses])))
    tails, sums = [Tail(depth) for _ in range(columns)], np.zeros(columns)
    for wave in cell.scan(lambda: partial(_first_pass, [tail.floor for tail in tails], depth)):
        for batch_sums, _ in wave:
            sums += batch_sums
        for column, tail in enumerate(tails):
            tail.add([pieces[column] for _, pieces in wave])
    el = sums / total
    cuts = [_level(tails, *pair, cell.heaviest) for pair in zip(masses, reaches, strict=True)]

    mean, *others = moments = [Moments() for _ in range(1 + _PARTS * len(levels))]
    squares, lowest = np.zeros(columns), np.full(columns, np.inf)
    for wave in cell.scan(lambda: partial(_second_pass, el, cuts)):
        for batch_squares, batch_lowest, parts in wave:
            squares, lowest = squares + batch_squares, np.minimum(lowest, batch_lowest)
            for accumulator, part in zip(moments, parts, strict=True):
                accumulator.add(part)
    # Weights average 1 only by expectation. That error of EL grows with EL, and is no spread.
    weight = (mean.total[-1, 1] + cell.loss.shape[1]) or 1.0
    sd = np.sqrt(np.maximum(squares / weight - (mean.total[:, 0] / weight) ** 2, 0.0))
    mix = np.column_stack([np.ones(columns), np.zeros(columns) if conditional else el])
    el_se = mean.error(mix, cell.clusters, cell.scrambles) / total
    results = [
        {"el": el, "sd": sd, "el_se": el_se, "lowest": lowest}
        | _tail_measures(tails, level, cell, *others[_PARTS * i :][:_PARTS])
        for i, level in enumerate(cuts)
    ]
    return {name: np.column_stack([result[name] for result in results]) for name in results[0]}


def _width(mass: float) -> float:
    """The weight on each side of VaR whose draws stand for those at it."""
    return min(max(mass**0.8, 5.0), mass / 2)


def _level(tails: list[Tail], mass: float, reach: float, heaviest: float) -> _Level:
    system, width = tails[-1], min(_width(mass), reach)
    # Where enough draws lie exactly at VaR, their neighbours would only blur them.
    wider = 0.0 if system.tied_weight(mass) >= _ENOUGH_TIES * heaviest else _width(mass)

    def around(weight: float) -> tuple[float, float]:
        return edges(system.quantile(mass + weight))[0], edges(system.quantile(mass - weight))[1]

    return _Level(
        mass,
        reach,
        var=np.array([tail.quantile(mass) for tail in tails]),
        tie_share=np.array([tail.tie_share(mass) for tail in tails]),
        window=around(width),
        wide=around(wider),
    )


def at_quantile(sums: Floats, weight: float, quantile: float) -> Floats:
    """Each part's mean loss where their total is at a quantile, from sums over the draws near it.

    What their means lack of the quantile is shared by size, so that it holds for gains too.
    """
    means = sums / (weight or 1.0)
    return means + (quantile - means.sum()) * np.abs(means) / (np.abs(means).sum() or 1.0)


def _tail_measures(
    tails: list[Tail], level: _Level, cell: Cell, *moments: Moments
) -> dict[str, Floats]:
    """From the moments of own tails, beyond VaR, of the system's tail, and in both windows."""
    own, beyond, shares, near, wide = moments
    design = cell.clusters, cell.scrambles
    es = np.array([tail.mean(level.mass) for tail in tails])
    es_se = own.error(np.array([1.0, 0.0]), *design) / level.mass
    at_var = np.append(
        at_quantile(near.total[:-1, 0], near.total[-1, 1], level.var[-1]), level.var[-1]
    )
    contribution_se = shares.error(np.column_stack([np.ones_like(es), -at_var]), *design)
    # What one factor draw adds to the tail's weight. Ties count by a share, which would hide that.
    shared = own.products[:, 1, 1] / level.mass
    above = beyond.total[:, 1]
    unit = np.divide(beyond.products[:, 1, 1], above, out=np.ones_like(es), where=above > 0)
    unit = np.maximum(unit, shared)
    error = np.sqrt(own.error(np.array([0.0, 1.0]), *design) ** 2 + level.mass * (unit - shared))
    if cell.scrambles is not None:  # all of them can have as many draws in the tail
        error = np.hypot(error, unit)
    steps = np.minimum(Z * error, level.reach)
    down, up, tied = np.transpose(
        [_interval(*each, level.mass) for each in zip(tails, steps, unit, strict=True)]
    )
    var_se = np.maximum(up, down) / Z  # next to a tie or a gap, the interval lies on one side
    # A bank's part of the losses around VaR has an error of its own, beside that of VaR.
    around, weight = wide.total[:, 0], wide.total[-1, 1] or 1.0
    size = np.abs(around[:-1]).sum() or np.inf
    part = np.append(np.abs(around[:-1]) / size, size < np.inf)
    noise = wide.error(np.column_stack([np.ones_like(es), -around / weight]), *design) / weight
    noise *= 1 + (level.var[-1] * weight - around[-1]) / size
    return {
        "var_contribution": np.append(
            at_quantile(around[:-1], weight, level.var[-1]), level.var[-1]
        ),
        "var_contribution_se": np.hypot(np.append(noise[:-1], 0.0), part * var_se[-1]),
        "var": level.var,
        "tie_share": level.tie_share,
        "es": es,
        "es_contribution": np.append(at_quantile(shares.total[:-1, 0], level.mass, es[-1]), es[-1]),
        "var_se": var_se,
        "es_se": es_se,
        # Where VaR could be a step lower, some of the draws that equal it could be so too.
        "es_step": np.maximum(down - up, 0.0) * steps / Z / level.mass,
        "es_contribution_se": np.append(contribution_se[:-1] / level.mass, es_se[-1]),
        "tail_draws": _tail_draws(beyond),
        "draws_with_ties": _effective_number(own, 1),
        "excess_draws": _effective_number(beyond, 0),
        "tail_size": level.mass / unit,
        "mass": np.full(es.size, level.mass),
        "var_weight": np.full(es.size, weight),
        "tied_below": tied,
        "tied_above": (up == 0) & (steps <= level.mass),
    }


def _interval(tail: Tail, step: float, unit: float, mass: float) -> tuple[float, float, bool]:
    """How far VaR's 95% interval reaches down and up, and whether a tie rules out a lower VaR.

    This is Woodruff's method, which maps the error of the tail's weight through the quantiles.
    """
    if np.isnan(step):
        return np.nan, np.nan, False
    var = tail.quantile(mass)
    down, up = var - tail.quantile(mass + step), tail.quantile(max(mass - step, 0.0)) - var
    return down, up, tail.weight_from(mass) >= mass + step + Z**2 * unit


def _effective_number(moments: Moments, term: int) -> Floats:
    """Kish's effective number of factor draws behind the sum of a term. Without any it is 0."""
    squares = moments.products[:, term, term]
    return moments.total[:, term] ** 2 / np.where(squares > 0, squares, np.inf)


def _tail_draws(beyond: Moments) -> Floats:
    """The factor draws beyond VaR, or fewer if a few of them hold most of the excess.

    Draws tied at VaR say nothing about what lies above it. By their excess, the draws of an
    exponential tail count half, so the second number binds only on a far more uneven one. Were it
    to bind sooner, it would pass just those samples that happen to lack large losses.
    """
    return np.minimum(_effective_number(beyond, 1), 4 * _effective_number(beyond, 0))
