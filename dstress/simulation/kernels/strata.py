"""Losses over a block of simulations whose factor draws differ.

Each factor's simulations are grouped into strata of similar severity. Within a stratum a
loan's PD is at most some rate q, so the loan jumps by geometric gaps to candidates that occur
with probability q, and keeps each with probability PD / q. This thinning is exact.
"""

from typing import NamedTuple

import numpy as np

from dstress._jit import inline, kernel
from dstress._types import Floats, Ints
from dstress.simulation.kernels.accumulator import Accumulator
from dstress.simulation.kernels.batches import LOANS, Batch, enlist, set_rates, settle
from dstress.simulation.kernels.binomial import binomial
from dstress.simulation.kernels.book import (
    Book,
    Grade,
    book_shares,
    cheaper_to_walk,
    grade,
)
from dstress.simulation.kernels.links import candidate_rate, conditional_pd
from dstress.simulation.kernels.streams import substream

# These define the random streams: changing one changes every result.
BLOCK = 8192
_SAMPLE = 512  # strata end at the ranks below in an even sample of the block, and at its maximum
_END_RANKS = np.array([85, 205, 320, 410, 468, 497, 510])


class Strata(NamedTuple):
    """One block of simulations, arranged by stratum for each factor."""

    start: Ints  # (factor, stratum + 1): the first position of each stratum
    top: Floats  # (factor, stratum): its highest severity
    severity: Floats  # (factor, position)
    simulation: Ints  # (factor, position): the position's place in the block

    @property
    def length(self) -> int:
        """The number of simulations."""
        return self.severity.shape[1]

    def severities(self) -> Floats:
        """The factors, (factor, simulation)."""
        out = np.empty_like(self.severity)
        np.put_along_axis(out, self.simulation, self.severity, axis=1)
        return out

    def simulate(self, book: Book, key: np.uint64, accumulator: Accumulator) -> None:
        """Draw the book's defaults and enter them in the accumulator."""
        _simulate(
            book, self, key, Batch.of(BLOCK, self.top.shape[1]), np.empty((2, BLOCK)), accumulator
        )


def stratify(severity: Floats, *, spent: bool = False) -> Strata:
    """Arrange the severities of one block, given as (factor, simulation).

    If they are `spent`, their array is reused, which counts where it holds many mixes.
    """
    severity = np.ascontiguousarray(severity) if spent else np.array(severity, order="C")
    (factors, length), count = severity.shape, _END_RANKS.size + 1
    top = np.empty((factors, count))
    top[:, :-1] = np.sort(severity[:, np.arange(_SAMPLE) * length // _SAMPLE], axis=1)[
        :, _END_RANKS
    ]
    top[:, -1] = severity.max(axis=1)
    strata = Strata(
        np.zeros((factors, count + 1), np.int64),
        top,
        severity,
        np.empty((factors, length), np.uint16),
    )
    _group(strata, np.empty(length), np.empty(length, np.uint8), np.empty(count, np.int64))
    return strata


@kernel
def _group(strata: Strata, values: Floats, stratum_of: Ints, cursor: Ints) -> None:
    """Stable counting sort of each factor's simulations into the strata that `top` bounds."""
    for factor in range(strata.top.shape[0]):
        severity, start = strata.severity[factor], strata.start[factor]
        for i in range(values.size):
            values[i], stratum_of[i] = severity[i], 0
        for stratum in range(cursor.size):
            top = strata.top[factor, stratum]
            above = 0
            for i in range(values.size):
                stratum_of[i] += values[i] > top
                above += values[i] > top
            cursor[stratum] = start[stratum]
            start[stratum + 1] = values.size - above
        for i in range(values.size):
            position = np.uint64(cursor[stratum_of[i]])
            cursor[stratum_of[i]] += 1
            severity[position] = values[i]
            strata.simulation[factor, position] = i


@inline
def expected_candidates(link: int, loan: Grade, tops: Floats, strata: Strata) -> float:
    """The mean number that a walk lists."""
    factor, intercept, slope = loan
    total = 0.0
    for stratum in range(strata.top.shape[1]):
        rate, _ = candidate_rate(link, intercept + slope * tops[stratum])
        total += rate * (strata.start[factor, stratum + 1] - strata.start[factor, stratum])
    return total


@kernel
def _simulate(
    book: Book, strata: Strata, key: np.uint64, batch: Batch, pool: Floats, accumulator: Accumulator
) -> None:
    pd, share = pool[0], pool[1]
    current = (-1, 0.0, 0.0)  # the grade whose conditional PDs are in `pd`
    link, waiting = np.int64(book.probit), 0
    for borrower in range(book.key.size):
        own, loans = key ^ book.key[borrower], book.loans[borrower]
        loan_grade, tops = grade(book, borrower), strata.top[book.factor[borrower]]
        walked = loans == 1.0 or cheaper_to_walk(
            loans, expected_candidates(link, loan_grade, tops, strata), BLOCK
        )
        for loan in range(int(loans) if walked else 1):
            if walked:
                last = batch.borrower[waiting]
                if last < 0 or grade(book, last) != loan_grade:
                    set_rates(link, loan_grade, tops, strata, batch, waiting)
                enlist(borrower, substream(own, loan), batch, waiting)
                waiting += 1
            is_last = borrower == book.key.size - 1 and loan == loans - 1
            if waiting == LOANS or is_last or not walked:  # losses are added in the book's order
                settle(book, strata, batch, waiting, accumulator)
                waiting = 0
        if walked:
            continue
        if loan_grade != current:
            current = factor, intercept, slope = loan_grade
            for position in range(BLOCK):
                z = intercept + slope * strata.severity[factor, position]
                pd[strata.simulation[factor, position]] = conditional_pd(book.probit, z)
        if loans == np.inf:
            book_shares(book, borrower, pd, accumulator)
        else:
            for i in range(BLOCK):
                share[i] = binomial(substream(own, i), loans, pd[i]) / loans
            book_shares(book, borrower, share, accumulator)
