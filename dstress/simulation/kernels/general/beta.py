"""Quantiles of beta distributions, from one table over mean, spread and probability.

The spread is the deviation over √(mean·(1 − mean)), the most that a mean allows. The table is read
linearly in the mean, which keeps the mean of the quantiles exact.
"""

import math
from functools import cache
from typing import Any

import numpy as np
from scipy.special import betaincinv, expit

from dstress._jit import inline
from dstress._types import Floats
from dstress.simulation.kernels.streams import negative_log

_HALF, _SPREADS = 64, 32  # buckets of means up to ½, and of spreads
_REACH, _STEPS_PER_UNIT = 16, 8  # in the logit of the probability
_LOWER = (np.arange(_HALF + 1) / _HALF) ** 2 / 2  # closest together at both ends
KNOTS = 2 * _REACH * _STEPS_PER_UNIT + 1


@cache
def quantile_table() -> Floats:
    """(spread, mean·KNOTS + knot). It takes a second or two, once in each process."""
    logits = np.arange(-_REACH * _STEPS_PER_UNIT, _REACH * _STEPS_PER_UNIT + 1) / _STEPS_PER_UNIT
    mean, spread = _LOWER[1:, None, None], (np.arange(1, _SPREADS) / _SPREADS)[:, None]
    size = 1 / spread**2 - 1
    lower = np.zeros((_HALF + 1, _SPREADS + 1, logits.size))
    lower[1:, 1:-1] = np.nan_to_num(betaincinv(mean * size, (1 - mean) * size, expit(logits)))
    lower[:, 0] = _LOWER[:, None]
    # A knot's probability under linear interpolation is a second difference of ∫expit.
    step = 1 / _STEPS_PER_UNIT
    integral = np.logaddexp(0, logits)
    mass = np.diff(np.concatenate([[0.0], np.diff(integral) / step, [1.0]]))
    lower[:, -1] = np.clip((np.cumsum(mass) - 1 + _LOWER[:, None]) / mass, 0, 1)  # all or nothing
    for _ in range(4):  # take the last error out of the means, and stay below 1
        error = (lower * mass).sum(axis=2)[1:, :, None] - mean
        slack = lower[1:] * (1 - lower[1:])
        lower[1:] -= error * slack / np.maximum((slack * mass).sum(axis=2, keepdims=True), 1e-300)
        np.clip(lower, 0, 1, out=lower)
    whole = np.concatenate([lower, 1 - lower[-2::-1, :, ::-1]])
    return whole.swapaxes(0, 1).reshape(_SPREADS + 1, -1).astype(np.float32)


@inline
def knot_of(probability: float) -> float:
    """A probability's place among the table's knots."""
    logit = negative_log((1.0 - probability) / probability)
    return (min(max(logit, -_REACH), _REACH - 1e-9) + _REACH) * _STEPS_PER_UNIT


@inline
def _row_of(mean: float) -> float:
    """A mean's place among the table's rows, linear between them."""
    square = 2.0 * _HALF**2 * min(mean, 1.0 - mean)
    root = np.floor(math.sqrt(square))
    from_end = root + (square - root * root) / (2.0 * root + 1.0)
    return from_end if mean < 0.5 else 2 * _HALF - from_end


@inline
def _bucket(place: float, buckets: int) -> tuple[np.uint32, np.float32]:
    bucket = np.int32(min(place, buckets - 1.0))
    return np.uint32(bucket), np.float32(place - bucket)


@inline
def _between(low: np.float32, high: np.float32, share: np.float32) -> np.float32:
    return low + share * (high - low)


@inline
def _along(values: Floats, first: np.uint32, t: np.float32) -> np.float32:
    return _between(values[first], values[first + np.uint32(1)], t)


@inline
def _locate(mean: float, place: float) -> tuple[np.uint32, np.float32, np.float32]:
    """The first corner of a bucket of means and knots, and how far into it the two lie."""
    (row, r), (knot, t) = _bucket(_row_of(mean), 2 * _HALF), _bucket(place, KNOTS - 1)
    return np.uint32(row * KNOTS + knot), r, t


@inline
def _read(table: Floats, spread: float, first: np.uint32, r: np.float32, t: np.float32) -> float:
    (column, s), above = _bucket(spread * _SPREADS, _SPREADS), np.uint32(first + KNOTS)
    narrow, wide = table[column], table[column + np.uint32(1)]
    low = _between(_along(narrow, first, t), _along(wide, first, t), s)
    high = _between(_along(narrow, above, t), _along(wide, above, t), s)
    return np.float64(_between(low, high, r))


@inline
def beta_quantile(table: Floats, mean: float, spread: float, place: float) -> float:
    """The quantile at a place that `knot_of` gave."""
    return _read(table, spread, *_locate(mean, place))


@inline
def to_quantiles(means: Floats, spread: float, places: Floats, count: int, work: Any) -> None:
    """The same for many means, in their own array, and padded to whole vectors."""
    corner, r, t = work.corner, work.within[0], work.within[1]
    for i in range((count + 7) & -8):
        corner[i], r[i], t[i] = _locate(means[i], places[i])
    for i in range(count):
        means[i] = _read(work.quantiles, spread, corner[i], r[i], t[i])


@inline
def fill_curve(table: Floats, mean: float, spread: float, curve: Floats) -> None:
    """One distribution's quantiles at all knots, for many defaults to read."""
    (row, r), (column, s) = _bucket(_row_of(mean), 2 * _HALF), _bucket(spread * _SPREADS, _SPREADS)
    narrow, wide = table[column, row * KNOTS :], table[column + np.uint32(1), row * KNOTS :]
    for knot in range(KNOTS):
        low = _between(narrow[knot], wide[knot], s)
        curve[knot] = _between(low, _between(narrow[KNOTS + knot], wide[KNOTS + knot], s), r)


@inline
def on_curve(curve: Floats, place: float) -> float:
    """The quantile at a place that `knot_of` gave."""
    return np.float64(_along(curve, *_bucket(place, KNOTS - 1)))
