"""Losses over a run of simulations that share one factor draw, as in the plain `runs`."""

import math
from typing import NamedTuple

import numpy as np

from dstress._jit import kernel
from dstress._types import Floats
from dstress.simulation.kernels.accumulator import Accumulator
from dstress.simulation.kernels.book import cheaper_to_walk
from dstress.simulation.kernels.general.blocks import pool_pd
from dstress.simulation.kernels.general.book import GeneralBook, Work, repeats
from dstress.simulation.kernels.general.booking import book_loan, book_pool
from dstress.simulation.kernels.runs import walk_run
from dstress.simulation.kernels.streams import THINNING, substream, uniform


class GeneralRun(NamedTuple):
    """Consecutive simulations under one factor draw."""

    severity: Floats  # (factor,)
    length: int
    scale: float  # the Student-t copula's s, or 1

    def simulate(self, book: GeneralBook, key: np.uint64, accumulator: Accumulator) -> None:
        """Draw the book's defaults and enter them in the accumulator."""
        _simulate(book, self, key, Work.of(book, self.length, 1, 0), accumulator)


@kernel
def _simulate(
    book: GeneralBook, run: GeneralRun, key: np.uint64, work: Work, accumulator: Accumulator
) -> None:
    for borrower in range(book.key.size):
        own, loans = key ^ book.key[borrower], book.loans[borrower]
        severity = run.severity[book.factor[borrower]]
        z = book.intercept[borrower, 0] * run.scale + book.slope[borrower] * severity
        pd = pool_pd(book, z)
        if not cheaper_to_walk(loans, pd * run.length, run.length):
            for i in range(run.length):
                work.pd[i], work.z[i] = pd, z
            book_pool(book, borrower, own, work, accumulator, True)
            continue
        chance = -math.expm1(-z) if repeats(book, borrower) else pd  # of one default or more
        gaps = -1.0 / math.log1p(-max(chance, 1e-300))
        for loan in range(int(loans)):
            stream = substream(own, loan)
            found = walk_run(stream, gaps, run.length, work)
            for i in range(found):
                work.severity[i], work.trial[i] = z, chance * uniform(stream, THINNING + i)
            book_loan(book, borrower, stream, found, work, accumulator, True)
