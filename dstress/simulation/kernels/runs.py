"""Losses over a run of simulations that share one factor draw.

A loan's PD is constant along the run, so the distance to its next default is geometric:
1 + floor(E / −log(1 − PD)) with E exponential. The loan jumps from default to default.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from dstress._jit import inline, kernel
from dstress._types import Floats, Ints
from dstress.simulation.kernels.accumulator import Accumulator
from dstress.simulation.kernels.binomial import binomial
from dstress.simulation.kernels.book import (
    Book,
    book_defaults,
    book_shares,
    cheaper_to_walk,
    grade,
)
from dstress.simulation.kernels.links import conditional_pd
from dstress.simulation.kernels.streams import BATCH, fill_exponentials, substream


class _Scratch(NamedTuple):
    exponential: Floats
    gap: Ints
    defaults: Ints
    share: Floats


class Run(NamedTuple):
    """Consecutive simulations under one factor draw."""

    severity: Floats  # (factor,)
    length: int  # at most 65,536

    def severities(self) -> Floats:
        """The factors, (factor, simulation)."""
        return np.broadcast_to(self.severity[:, None], (self.severity.size, self.length))

    def simulate(self, book: Book, key: np.uint64, accumulator: Accumulator) -> None:
        """Draw the book's defaults and enter them in the accumulator."""
        work = _Scratch(
            np.empty(BATCH),
            np.empty(BATCH, np.int32),
            np.empty(self.length + BATCH, np.uint16),
            np.empty(self.length),
        )
        _simulate(book, self.severity, key, work, accumulator)


@inline
def walk_run(key: np.uint64, scale: float, length: int, work: Any) -> int:
    """List one loan's defaults in `work.defaults`, and return how many there are."""
    position, found, drawn = -1, 0, 0
    while position < length:
        fill_exponentials(key, drawn, work.exponential)
        for i in range(work.gap.size):
            work.gap[i] = np.int32(min(work.exponential[i] * scale, float(length))) + 1
        # Finishing the batch costs less than a mispredicted branch at the run's end.
        for i in range(BATCH):
            position += work.gap[i]
            work.defaults[np.uint64(drawn + i)] = position
            found += position < length
        drawn += BATCH
    return found


@kernel
def _simulate(
    book: Book, severity: Floats, key: np.uint64, work: _Scratch, accumulator: Accumulator
) -> None:
    length = work.share.size
    current, pd, scale = (-1, 0.0, 0.0), 0.0, 0.0
    for borrower in range(book.key.size):
        if grade(book, borrower) != current:
            current = factor, intercept, slope = grade(book, borrower)
            pd = conditional_pd(book.probit, intercept + slope * severity[factor])
            scale = -1.0 / math.log1p(-max(pd, 1e-300))
        own, loans = key ^ book.key[borrower], book.loans[borrower]
        if cheaper_to_walk(loans, pd * length, length):
            for loan in range(int(loans)):
                found = walk_run(substream(own, loan), scale, length, work)
                book_defaults(book, borrower, work.defaults, found, accumulator)
        else:
            for i in range(length):
                granular = loans == np.inf
                work.share[i] = pd if granular else binomial(substream(own, i), loans, pd) / loans
            book_shares(book, borrower, work.share, accumulator)
