"""Losses over a block of histories, in which each loan defaults at most once.

Given the factors, the quarters are independent trials. So a loan is walked once over all quarters
of all histories, as `strata` walks simulations, and keeps its earliest default in each history.
A one-year loss is a history of one period.
"""

import math
from typing import NamedTuple

import numpy as np

from dstress._jit import inline, kernel
from dstress._types import Floats, Ints
from dstress.simulation.kernels import batches
from dstress.simulation.kernels.accumulator import Accumulator
from dstress.simulation.kernels.batches import FOUND, LOANS, Batch
from dstress.simulation.kernels.book import Grade, cheaper_to_walk
from dstress.simulation.kernels.general.book import NEVER, Extras, GeneralBook, Work, repeats
from dstress.simulation.kernels.general.booking import book_loan, book_pool
from dstress.simulation.kernels.general.student import fill_bounds, highest_values
from dstress.simulation.kernels.links import LINEAR, QUARTERLY, conditional_pd, judge, quarterly_pd
from dstress.simulation.kernels.strata import Strata, expected_candidates, stratify
from dstress.simulation.kernels.streams import substream


class Block(NamedTuple):
    """A block of histories, with all their quarters arranged by stratum."""

    strata: Strata
    length: int  # the number of histories, a power of two
    scale: Floats  # (history,): the Student-t copula's s, or empty
    highest: Floats  # with it, see `student`

    @classmethod
    def of(cls, severity: Floats, length: int, student: tuple[Floats, float] | None) -> "Block":
        """From (factor, position), and what `Composite.student` gives."""
        if student is None:
            return cls(stratify(severity), length, np.empty(0), np.empty((0, 0, 0)))
        scale, typical = np.array(student[0]), student[1]
        shift = np.tile(typical * scale, severity.shape[1] // length)
        strata = stratify(severity + shift, spent=True)
        for row, places, out in zip(severity, strata.simulation, strata.severity, strict=True):
            np.take(row, places, out=out)
        return cls(strata, length, scale, highest_values(strata, scale))

    def severities(self) -> Floats:
        """The factors, (factor, position)."""
        return self.strata.severities()

    def simulate(self, book: GeneralBook, key: np.uint64, accumulator: Accumulator) -> None:
        """Draw the book's defaults, and enter them in an accumulator by position."""
        quarters, strata = self.strata.length // self.length, self.strata.top.shape[1]
        work = Work.of(book, self.length, quarters, strata)
        batch = Batch.of(self.strata.length, strata)
        _simulate(book, self, key, batch, work, accumulator, book.extras)


@inline
def _score(book: GeneralBook, block: Block, batch: Batch, loan: int, shift: int) -> None:
    """Look up each candidate's position in the block, and its z."""
    borrower, scale = batch.borrower[loan], block.scale
    factor, intercept, slope = book.factor[borrower], book.intercept[borrower], book.slope[borrower]
    simulation, severity = block.strata.simulation[factor], block.strata.severity[factor]
    place, position, z = batch.position[loan], batch.defaults[loan], batch.z[loan]
    found, history = batch.state[loan, FOUND], np.uint16(scale.size - 1)
    for i in range(found):
        position[i], z[i] = simulation[place[i]], severity[place[i]]
    first = intercept[0]
    if intercept.size > 1:
        for i in range(found):
            s = scale[position[i] & history] if scale.size else 1.0
            z[i] = intercept[position[i] >> shift] * s + slope * z[i]
    elif scale.size:
        for i in range(found):
            z[i] = first * scale[position[i] & history] + slope * z[i]
    else:
        for i in range((found + 7) & -8):  # whole vectors
            z[i] = first + slope * z[i]


@inline
def _keep(values: np.ndarray, verdict: Ints, candidates: int, out: np.ndarray) -> np.int64:
    kept = np.uint64(0)
    for i in range(candidates):
        out[kept] = values[i]
        kept += np.uint64(verdict[i])
    return np.int64(kept)


@inline
def _thin(book: GeneralBook, batch: Batch, loan: int, work: Work) -> np.int64:
    """Hand over the candidates whose uniform lies under their PD; return how many."""
    trial, z, verdict = batch.trial[loan], batch.z[loan], batch.verdict[loan]
    candidates = batch.state[loan, FOUND]
    judge(book.link, trial, z, candidates, verdict, batch.rough[loan])
    if repeats(book, batch.borrower[loan]):
        for i in range(candidates):
            if (trial[i] >= z[i] * (1.0 - z[i] / 2.0)) & (verdict[i] > 0):
                verdict[i] = trial[i] < -math.expm1(-z[i])
        _keep(trial, verdict, candidates, work.trial)
    if book.poisson or book.k.size:
        _keep(z, verdict, candidates, work.severity)
    return _keep(batch.defaults[loan], verdict, candidates, work.defaults)


@inline
def _keep_earliest(found: int, work: Work) -> np.int64:
    """Drop the defaults that follow another in the same history; return how many are left."""
    defaults, earliest = work.defaults, work.earliest
    mask, kept = np.uint32(earliest.size - 1), np.uint64(0)
    for i in range(found):
        history = np.uint32(defaults[i]) & mask
        earliest[history] = min(earliest[history], np.uint32(defaults[i]))
    for i in range(found):
        position = np.uint32(defaults[i])
        first = earliest[position & mask]
        defaults[kept], work.severity[kept] = position, work.severity[i]
        kept += np.uint64(first == position)
        earliest[position & mask] = NEVER if first == position else first
    return np.int64(kept)


@inline
def _alike(book: GeneralBook, one: int, other: int) -> bool:
    same = other >= 0 and book.factor[one] == book.factor[other]
    for quarter in range(book.intercept.shape[1]):
        same = same and book.intercept[one, quarter] == book.intercept[other, quarter]
    return same and book.slope[one] == book.slope[other]


@inline
def pool_pd(book: GeneralBook, z: float) -> float:
    """A loan's mean number of defaults."""
    if book.link == QUARTERLY:
        return quarterly_pd(z)
    return z if book.poisson else conditional_pd(book.link != LINEAR, z)


@inline
def _fill_pds(book: GeneralBook, borrower: int, block: Block, work: Work) -> None:
    factor, intercept, scale = book.factor[borrower], book.intercept[borrower], block.scale
    shift = work.shift if intercept.size > 1 else 16
    for place in range(work.pd.size):
        position = block.strata.simulation[factor, place]
        s = scale[position & (scale.size - 1)] if scale.size else 1.0
        x = block.strata.severity[factor, place]
        work.z[position] = z = intercept[position >> shift] * s + book.slope[borrower] * x
        work.pd[position] = pool_pd(book, z)


@inline
def _bound(book: GeneralBook, borrower: int, block: Block, tops: Floats) -> Grade:
    """A grade that, with the `tops` that it fills, bounds a borrower's z in each stratum."""
    factor, peak, slope = np.int64(book.factor[borrower]), -np.inf, book.slope[borrower]
    for quarter in range(book.intercept.shape[1]):
        peak = max(peak, book.intercept[borrower, quarter])
    if block.scale.size:
        fill_bounds(block.highest[factor], peak, slope, tops)
        return factor, 0.0, 1.0
    for stratum in range(tops.size):
        tops[stratum] = block.strata.top[factor, stratum]
    return factor, peak, slope


@inline
def _settle(
    book: GeneralBook,
    block: Block,
    batch: Batch,
    loans: int,
    work: Work,
    accumulator: Accumulator,
    extras: Extras,
) -> None:
    """Enter the defaults of the batch's first `loans`, in their order."""
    batches.walk(batch, loans)
    for loan in range(loans):
        _score(book, block, batch, loan, work.shift)
    for loan in range(loans):
        batches.draw_trials(batch, loan)
    for loan in range(loans):
        found = _thin(book, batch, loan, work)
        if work.pd.size > block.length:
            found = _keep_earliest(found, work)
        book_loan(book, batch.borrower[loan], batch.key[loan], found, work, accumulator, extras)


@kernel
def _simulate(
    book: GeneralBook,
    block: Block,
    key: np.uint64,
    batch: Batch,
    work: Work,
    accumulator: Accumulator,
    extras: Extras,
) -> None:
    strata, tops, waiting = block.strata, work.tops, 0
    current = -1  # the borrower whose PDs are in `work.pd`
    for borrower in range(book.key.size):
        own, loans = key ^ book.key[borrower], book.loans[borrower]
        walked = loans == 1.0 or cheaper_to_walk(
            loans,
            expected_candidates(book.link, _bound(book, borrower, block, tops), tops, strata),
            work.pd.size,
        )
        for loan in range(int(loans) if walked else 1):
            if walked:
                if not _alike(book, borrower, batch.borrower[waiting]):
                    bound = _bound(book, borrower, block, tops)
                    batches.set_rates(book.link, bound, tops, strata, batch, waiting)
                batches.enlist(borrower, substream(own, loan), batch, waiting)
                waiting += 1
            is_last = borrower == book.key.size - 1 and loan == loans - 1
            if waiting == LOANS or is_last or not walked:  # losses are added in the book's order
                _settle(book, block, batch, waiting, work, accumulator, extras)
                waiting = 0
        if walked:
            continue
        if not _alike(book, borrower, current):
            _fill_pds(book, borrower, block, work)
            current = borrower
        book_pool(book, borrower, own, work, accumulator, extras)
