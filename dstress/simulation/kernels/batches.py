"""Walk and thin several loans side by side. Each has the results that it would have alone.

One loan's walk is a chain of dependent steps, with a mispredicted branch at each stratum's end.
Loans that take turns leave the processor independent work, and need no such branch.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dstress._jit import inline
from dstress._types import Floats, Ints
from dstress.simulation.kernels.accumulator import Accumulator
from dstress.simulation.kernels.book import Book, Grade, book_defaults, grade
from dstress.simulation.kernels.lanes import LANES, advance
from dstress.simulation.kernels.links import candidate_rate, judge
from dstress.simulation.kernels.streams import (
    BATCH,
    THINNING,
    negative_log,
    next_key,
    random_bits,
    rough_exponential,
    uniform,
)

LOANS = 16

# A loan's place in its walk, and how many exponentials it has used, drawn and may need
_STRATUM, _POSITION, FOUND, _USED, _DRAWN, _NEEDED = range(6)


class Batch(NamedTuple):
    """Every array is first by loan."""

    borrower: Ints
    key: Ints
    walking: Ints  # those that are not done
    state: Ints
    end: Ints  # these three are by stratum
    rate: Floats
    scale: Floats
    rough: NDArray[np.float32]  # exponentials, and then a workspace for `judge`
    z: Floats  # the rest are by candidate
    position: Ints
    trial: Floats
    verdict: Ints
    defaults: Ints

    @classmethod
    def of(cls, length: int, strata: int) -> "Batch":
        """For blocks of this length."""
        capacity = length + length // 16 + 136  # for spare exponentials; no multiple of a page
        sizes = 6, *[strata] * 3, *[capacity] * 6
        kinds = "i8", "i8", "f8", "f8", "f4", "f8", "u4", "f8", "u4", "u2"
        arrays: list[Any] = [
            np.zeros((LOANS, n), kind) for n, kind in zip(sizes, kinds, strict=True)
        ]
        return cls(np.full(LOANS, -1), *np.zeros((2, LOANS), np.uint64), *arrays)


@inline
def _draw(batch: Batch, loan: int, more: int) -> None:
    key, first = batch.key[loan], batch.state[loan, _DRAWN]
    leading = batch.verdict[loan]  # free until the walk is over
    out = batch.rough[loan, np.uint64(first) :]
    for i in range(more):
        leading[i], key = random_bits(key, first) >> np.uint64(33), next_key(key)
    for i in range(more):
        out[i] = rough_exponential(np.int32(leading[i]))
    batch.state[loan, _DRAWN] += more


@inline
def set_rates(link: int, bound: Grade, tops: Floats, strata: Any, batch: Batch, loan: int) -> None:
    """Prepare a place of the batch for loans whose z is at most intercept + slope·`tops`."""
    factor, intercept, slope = bound
    start, steps = strata.start[factor], 0.0
    for stratum in range(strata.top.shape[1]):
        rate, batch.scale[loan, stratum] = candidate_rate(link, intercept + slope * tops[stratum])
        batch.rate[loan, stratum], batch.end[loan, stratum] = rate, start[stratum + 1]
        steps += 1.0 + rate * (start[stratum + 1] - start[stratum])
    batch.state[loan, _NEEDED] = (int(steps) + LANES + BATCH - 1) & -BATCH


@inline
def enlist(borrower: int, key: np.uint64, batch: Batch, loan: int) -> None:
    """Put one of a borrower's loans in a prepared place, with the exponentials it may need."""
    batch.borrower[loan], batch.key[loan] = borrower, key
    for field in range(_NEEDED):
        batch.state[loan, field] = -1 if field == _POSITION else 0
    _draw(batch, loan, batch.state[loan, _NEEDED])


@inline
def _advance_exactly(
    key: np.uint64, used: np.uint64, out: Ints, scale: float, position: int, end: int
) -> int:
    """What `advance` gives where rough exponentials leave no doubt."""
    for inside in range(LANES):
        # Rates are at least 2^-40, so the gap fits an integer.
        position += 1 + int(negative_log(uniform(key, np.int64(used) + inside)) * scale)
        if position >= end:
            return inside
        out[inside] = position
    return LANES


@inline
def _take_turn(batch: Batch, loan: int) -> bool:
    """Up to LANES steps within a stratum. Returns whether the loan has further strata."""
    state, strata = batch.state[loan], batch.end.shape[1]
    if state[_USED] + LANES > state[_DRAWN]:
        _draw(batch, loan, BATCH)
    stratum, found, used = (
        np.uint64(state[_STRATUM]),
        np.uint64(state[FOUND]),
        np.uint64(state[_USED]),
    )
    rate, scale, end = (
        batch.rate[loan, stratum],
        batch.scale[loan, stratum],
        batch.end[loan, stratum],
    )
    out = batch.position[loan, found:]
    inside = advance(batch.rough[loan, used:], out, scale, state[_POSITION], end)
    if inside < 0:
        inside = _advance_exactly(batch.key[loan], used, out, scale, state[_POSITION], end)
    for i in range(LANES):
        batch.trial[loan, found + np.uint64(i)] = rate
    leaves, last = inside < LANES, np.int64(out[LANES - 1])
    state[_POSITION] = end - 1 if leaves else last
    state[_STRATUM] += leaves
    state[_USED] += inside + leaves
    state[FOUND] += inside
    return state[_STRATUM] < strata


@inline
def walk(batch: Batch, loans: int) -> None:
    """List the candidates of the batch's first `loans`, with their rates in `trial`."""
    walking = batch.walking
    for turn in range(loans):
        walking[turn] = turn
    while loans:
        left = np.uint64(0)
        for turn in range(loans):
            walking[left] = loan = walking[turn]
            left += np.uint64(_take_turn(batch, loan))
        loans = int(np.int64(left))


@inline
def draw_trials(batch: Batch, loan: int) -> None:
    """Turn each candidate's rate q into a uniform on (0, q)."""
    key, trial = batch.key[loan], batch.trial[loan]
    for i in range((batch.state[loan, FOUND] + 7) & -8):  # whole vectors
        trial[i] *= uniform(key, THINNING)
        key = next_key(key)


@inline
def settle(book: Book, strata: Any, batch: Batch, loans: int, accumulator: Accumulator) -> None:
    """Enter the defaults of the batch's first `loans`, in their order.

    Each stage runs over all of them, so that what it reads stays in the fastest cache.
    """
    walk(batch, loans)
    for loan in range(loans):
        factor, intercept, slope = grade(book, batch.borrower[loan])
        severity, z, position = strata.severity[factor], batch.z[loan], batch.position[loan]
        for i in range(batch.state[loan, FOUND]):
            z[i] = intercept + slope * severity[position[i]]
    for loan in range(loans):
        draw_trials(batch, loan)
    for loan in range(loans):
        trial, z, found = batch.trial[loan], batch.z[loan], batch.state[loan, FOUND]
        judge(np.int64(book.probit), trial, z, found, batch.verdict[loan], batch.rough[loan])
    for loan in range(loans):
        simulation, kept = strata.simulation[book.factor[batch.borrower[loan]]], np.uint64(0)
        position, verdict = batch.position[loan], batch.verdict[loan]
        defaults = batch.defaults[loan]
        for i in range(batch.state[loan, FOUND]):
            defaults[kept] = simulation[position[i]]
            kept += np.uint64(verdict[i])
        batch.state[loan, FOUND] = kept
    for loan in range(loans):
        found = batch.state[loan, FOUND]
        book_defaults(book, batch.borrower[loan], batch.defaults[loan], found, accumulator)
