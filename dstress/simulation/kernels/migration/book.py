"""The portfolio as the migration kernels see it, their working arrays, and what they fill."""

import math
from typing import NamedTuple

import numpy as np

from dstress._jit import inline
from dstress._types import Floats, Ints
from dstress.simulation.kernels.general.beta import quantile_table
from dstress.simulation.kernels.links import QUARTERLY, conditional_pd, quarterly_pd
from dstress.simulation.kernels.migration.lanes import BOUNDARIES

WORD = 64  # a divisor of every tile's length, so that vectors are whole
STRIDE = 1 << 16  # between two quarters' counters; no segment has more histories
LGDS = 1 << 40  # the counter at which a stream's uniforms for LGDs start


class RatedBook(NamedTuple):
    """As `Book`. An axis of quarters has the length 1 if all of them are alike.

    An exposure holds an amount that depends on its rating: in a path its allowance, and over one
    year its fall in value. That is its `weight` times the `table` of its `kind`.
    """

    link: int  # see `links`
    factor: Ints  # these three are by grade
    intercept: Floats  # (grade, quarter, rating, boundary)
    slope: Floats
    key: Ints  # these five are by borrower
    grade: Ints
    rating: Ints
    loans: Floats
    first_exposure: Ints
    bank: Ints  # these six are by exposure
    amount: Floats  # (exposure, quarter): EAD times the mean LGD
    lgd: Floats  # (exposure, quarter)
    spread: Floats  # as in `GeneralBook`, and 0 for a fixed LGD
    kind: Ints
    weight: Floats
    table: Floats  # (kind, state, quarter), at the quarter's end
    drift: Floats  # (bank, quarter): the change in what is held, if no rating moves


class Tile(NamedTuple):
    """Some of a segment's histories, and what happens in them to some banks."""

    first: int  # its place in the segment
    severity: Floats  # (factor, quarter, history)
    scale: Floats  # (history,): the Student-t copula's s, or 1
    first_bank: int
    losses: Floats  # (bank, quarter, history), from defaults
    held: Floats  # (bank, history, quarter): more than at the opening ratings


def aligned(shape: tuple[int, ...], kind: type, fill: int = 0) -> np.ndarray:
    """An array that starts with a cache line, so that no vector in it straddles two."""
    size = math.prod(shape) * np.dtype(kind).itemsize
    buffer = np.empty(size + WORD, np.uint8)
    values: np.ndarray = buffer[-buffer.ctypes.data % WORD :][:size].view(kind).reshape(shape)
    values.fill(fill)
    return values


class Work(NamedTuple):
    """Arrays are by history, unless they say otherwise."""

    quantiles: Floats  # see `beta`
    below: Ints  # (quarter, rating, history, boundary): the buckets of u that end below it
    upper: Ints  # (quarter, rating, history), like `last`: see `moves`
    last: Ints
    state: Ints
    byte: Ints
    byte_words: Ints  # the same memory, like the next pair
    flag: Ints
    flag_words: Ints
    history: Ints  # these four are by candidate
    chosen: Ints  # the doubtful ones, and then those that default
    before: Ints
    after: Ints
    chance: Floats  # (quarter, history, rating, state), for pools like the next three
    defaults: Floats
    loans: Floats  # (history, state)
    moved: Floats  # (state,)

    @classmethod
    def of(cls, book: RatedBook, quarters: int, histories: int) -> "Work":
        """`histories` is a multiple of WORD."""
        ratings = book.intercept.shape[2]
        width = -(-ratings // BOUNDARIES) * BOUNDARIES
        byte, flag, state = aligned((3, histories), np.uint8)
        return cls(
            quantiles=quantile_table() if book.spread.any() else np.empty((0, 0), np.float32),
            below=aligned((quarters, ratings, histories, width), np.int16, -1),
            upper=aligned((quarters, ratings, histories), np.uint8),
            last=aligned((quarters, ratings, histories), np.uint8),
            state=state,
            byte=byte,
            byte_words=byte.view(np.uint64),
            flag=flag,
            flag_words=flag.view(np.uint64),
            history=np.zeros(histories, np.uint16),
            chosen=np.empty(histories, np.uint16),
            before=np.empty(histories, np.uint8),
            after=np.empty(histories, np.uint8),
            chance=np.empty((quarters, histories, ratings, ratings + 1)),
            defaults=np.empty(histories),
            loans=np.empty((histories, ratings + 1)),
            moved=np.empty(ratings + 1),
        )


@inline
def crossing(link: int, z: float) -> float:
    """The chance to cross a boundary in one period."""
    return quarterly_pd(z) if link == QUARTERLY else conditional_pd(True, z)


@inline
def in_quarter(values: np.ndarray, quarter: int) -> int:
    """The quarter's place along a first axis, which has the length 1 if all are alike."""
    return min(quarter, values.shape[0] - 1)
