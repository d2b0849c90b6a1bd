"""The exact upper tail of a weighted sample that arrives in pieces."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from dstress._types import Floats

# Sums of weights are compared with this much relative slack, so that rounding in them cannot
# move VaR by a draw.
_SLACK = 1 + 1e-13

# Losses that differ by less than this share count as tied. Each bank's is rounded to float32, and
# that rounding must not decide which of several ways to lose the same total lie in the tail.
TIE = 3e-7


def edges(loss: float) -> tuple[float, float]:
    """The lowest and the highest loss that are tied with this one."""
    low, high = sorted([float(loss) * (1 - TIE), float(loss) * (1 + TIE)])
    return low, high


class Limit(NamedTuple):
    """Where a tail starts, and the share by which losses at that amount count in it."""

    loss: float
    tie_share: float

    def counts(self, losses: Floats) -> Floats:
        """The share by which each of these losses counts."""
        low, high = edges(self.loss)
        return np.where(losses > high, 1.0, (losses >= low) * self.tie_share)


class Piece(NamedTuple):
    """Losses and their weights, complete from `floor` up."""

    floor: float
    losses: Floats
    weights: Floats


def cut(floor: float, depth: float, losses: Floats, weights: Floats) -> Piece:
    """The losses from `floor` up, or from a higher floor that leaves a weight above `depth`.

    Those tied at the floor, which are often most, become one entry.
    """
    chosen = np.flatnonzero(losses >= edges(floor)[0])
    losses, weights = losses[chosen], weights[chosen]
    total = weights.sum()
    count = int(1.02 * losses.size * depth / total) + 2 if total else losses.size
    while count < losses.size:
        higher = np.partition(losses, losses.size - count)[losses.size - count]
        chosen = np.flatnonzero(losses >= edges(higher)[0])
        if weights[chosen][losses[chosen] >= higher].sum() > depth * _SLACK**2:
            floor, losses, weights = max(floor, float(higher)), losses[chosen], weights[chosen]
            break
        count *= 2
    tied = losses <= floor
    losses[tied] = floor
    if tied.sum() > 1:
        first, tied_weight = np.argmax(tied), weights[tied].sum()
        weights[first], tied[first] = tied_weight, False
        losses, weights = losses[~tied], weights[~tied]
    return Piece(floor, losses, weights)


class Tail:
    """Keeps the highest losses, with a weight of more than `depth` between them.

    Every loss seen from `floor` up is kept, so results within that depth are exact.
    """

    def __init__(self, depth: float) -> None:
        self.depth = depth
        self._kept = Piece(-np.inf, np.empty(0, np.float32), np.empty(0))

    @classmethod
    def of(cls, depth: float, losses: Floats, weights: Floats) -> "Tail":
        """That of a whole sample."""
        tail = cls(depth)
        tail.add([cut(-np.inf, depth, losses, weights)])
        return tail

    @property
    def floor(self) -> float:
        """No loss under this can matter any more."""
        return self._kept.floor

    def add(self, pieces: list[Piece]) -> None:
        """Take in pieces that were cut at the current floor and this depth."""
        floors, losses, weights = zip(self._kept, *pieces, strict=True)
        self._kept = cut(max(floors), self.depth, np.concatenate(losses), np.concatenate(weights))

    @cached_property
    def _sorted(self) -> tuple[Floats, Floats]:
        """Distinct losses, descending, and the weight from the top down to each."""
        order = np.argsort(self._kept.losses)[::-1]
        losses = self._kept.losses[order].astype(np.float64)
        last = np.flatnonzero(np.append(losses[1:] != losses[:-1], True))
        return losses[last], np.cumsum(self._kept.weights[order])[last]

    def _place(self, weight: float) -> int:
        _, reach = self._sorted
        return min(int(np.searchsorted(reach, weight * _SLACK, "right")), reach.size - 1)

    def quantile(self, weight: float) -> float:
        """The smallest loss that draws of at most this total weight exceed."""
        return float(self._sorted[0][self._place(weight)])

    def _around(self, weight: float) -> tuple[float, float]:
        """The weight of the draws beyond the quantile, and that with those tied at it."""
        (losses, reach), (low, high) = self._sorted, edges(self.quantile(weight))
        above, reached = np.count_nonzero(losses > high), np.count_nonzero(losses >= low)
        return float(reach[above - 1]) if above else 0.0, float(reach[reached - 1])

    def tied_weight(self, weight: float) -> float:
        """The weight of the draws that are tied at the quantile."""
        above, reached = self._around(weight)
        return reached - above

    def weight_from(self, weight: float) -> float:
        """The weight of the draws that are tied at the quantile or exceed it."""
        return self._around(weight)[1]

    def tie_share(self, weight: float) -> float:
        """The fraction by which draws tied at the quantile count, to fill the tail exactly."""
        above, reached = self._around(weight)
        return max((weight - above) / (reached - above), 0.0) if reached > above else 0.0

    def mean(self, weight: float) -> float:
        """The mean loss over the highest draws of this total weight."""
        place, (losses, reach) = self._place(weight), self._sorted
        excess = (losses[:place] - losses[place]) * np.diff(reach[:place], prepend=0.0)
        return float(losses[place] + excess.sum() / weight)
