"""Exact weighted quantiles of many series of draws that arrive in spans, in two passes.

A quantile of all draws lies between the lowest and the highest of the spans' own. The first pass
finds those, and the second keeps only the draws between them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dstress._types import Floats

_SLACK = 1 - 1e-12  # so that rounding in a sum of weights cannot move a quantile by a draw
_REACH = 3.0  # six standard errors of the rank of a median, times the root of the number of spans


class Near(NamedTuple):
    """A span's distinct values around one quantile."""

    below: float  # the weight of the lower ones
    values: Floats
    weights: Floats


def _sorted(values: Floats, weights: Floats | None) -> tuple[Floats, Floats]:
    """The values in order, and the weight up to each."""
    if weights is None:
        return np.sort(values), np.arange(1.0, values.size + 1)
    order = np.argsort(values)
    return values[order], np.cumsum(weights[order])


def quantiles(values: Floats, weights: Floats | None, levels: Sequence[float]) -> Floats:
    """The lowest of the values up to which each level's share of the weight lies."""
    ordered, reach = _sorted(values, weights)
    return ordered[np.searchsorted(reach, np.multiply(levels, reach[-1] * _SLACK))]


def brackets(of_spans: Floats, *, sure: bool) -> Floats:
    """The ends (…, 2) of a range for each quantile, from the spans' own over (span, …).

    Unless it must be `sure`, the range shrinks as the spans grow many, and can then miss.
    """
    reach = 0.5 if sure else min(_REACH / np.sqrt(len(of_spans)), 0.5)
    low = np.quantile(of_spans, 0.5 - reach, axis=0, method="lower")
    return np.stack([low, np.quantile(of_spans, 0.5 + reach, axis=0, method="higher")], axis=-1)


def near(values: Floats, weights: Floats | None, ranges: Floats) -> list[Near]:
    """A span's values within each of the `ranges`, which are over (level, 2)."""
    ordered, reach = _sorted(values, weights)
    found = []
    for low, high in ranges:
        start, stop = np.searchsorted(ordered, low), np.searchsorted(ordered, high, "right")
        inside, below = ordered[start:stop], reach[start - 1] if start else 0.0
        last = np.flatnonzero(np.diff(inside, append=np.inf))
        found.append(Near(below, inside[last], np.diff(reach[start:stop][last], prepend=below)))
    return found


def pooled(spans: Sequence[Near], weight: float) -> float:
    """The lowest value up to which this `weight` lies, or NaN if the range has missed it."""
    wanted = weight * _SLACK - sum(span.below for span in spans)
    values = np.concatenate([span.values for span in spans])
    ordered, reach = _sorted(values, np.concatenate([span.weights for span in spans]))
    place = np.searchsorted(reach, wanted)
    return ordered[place] if wanted > 0 and place < ordered.size else np.nan
