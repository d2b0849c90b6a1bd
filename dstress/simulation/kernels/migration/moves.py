"""Decide where a single loan moves in one period.

One uniform u decides: the loan falls across each boundary whose chance exceeds u, or else rises
across each whose chance exceeds 1 − u. For most loans the first byte of u shows that nothing
happens, and a vector pass tests those bytes against bounds. The few candidates get more bits, which
are compared with rounded chances. Where rounding could matter, all of u meets the exact chances.
So the tables only save work, and never change a move.
"""

import numpy as np
from scipy.special import ndtr

from dstress._jit import inline
from dstress._types import Ints
from dstress.simulation.kernels.links import QUARTERLY
from dstress.simulation.kernels.migration.book import (
    STRIDE,
    RatedBook,
    Tile,
    Work,
    crossing,
    in_quarter,
)
from dstress.simulation.kernels.migration.lanes import BOUNDARIES, count_above, put_places
from dstress.simulation.kernels.streams import next_key, random_bits, uniform

_REST = 1 << 32  # the counter at which the rest of each u starts
_MORE = 6  # the bits of u, after its first byte, that select its bucket
_BUCKETS = 256 << _MORE

# Each link's chances in buckets. Interpolation errs by less than a fifth of a bucket.
_REACH, _KNOTS = 10.0, 64.0  # in z, and for each unit of it
_Z = np.arange(-_REACH * _KNOTS, _REACH * _KNOTS + 2) / _KNOTS
_CHANCES = _BUCKETS * np.array([ndtr(_Z), 1 - ndtr(-_Z) ** 0.25])

# For each byte, the places of its ones and their number
_BITS = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1, bitorder="little")
_PLACES = np.argsort(1 - _BITS, axis=1, kind="stable").astype(np.uint16)
_ONES = _BITS.sum(axis=1, dtype=np.uint8)
_PACK = np.uint64(0x0102040810204080)  # gathers eight flags in a product's highest byte


@inline
def _buckets(link: int, z: float) -> float:
    place = (min(max(z, -_REACH), _REACH) + _REACH) * _KNOTS
    chances, knot = _CHANCES[int(link == QUARTERLY)], np.uint32(np.int32(place))
    return chances[knot] + (place - knot) * (chances[knot + np.uint32(1)] - chances[knot])


@inline
def _bounds(down: float, up: float) -> tuple[np.uint8, np.uint8]:
    """A candidate's byte plus the first of these, modulo 256, is at most the second."""
    upper = min((int(up + 1.0) >> _MORE) + 1, 255) if up >= 0.0 else 0
    return np.uint8(upper), np.uint8(min(upper + (int(down + 1.0) >> _MORE), 255))


@inline
def fill_tables(book: RatedBook, grade: int, rating: int, tile: Tile, work: Work) -> None:
    """The bounds and the rounded chances for one rating of a grade."""
    for quarter in range(work.upper.shape[0]):
        own = book.intercept[grade, in_quarter(book.intercept[grade], quarter), rating]
        severity, slope = tile.severity[book.factor[grade], quarter], book.slope[grade]
        upper, last = work.upper[quarter, rating], work.last[quarter, rating]
        for i in range(upper.size):
            s, shift, below = tile.scale[i], slope * severity[i], work.below[quarter, rating, i]
            down, up = _buckets(book.link, own[rating] * s + shift), -1.0
            for boundary in range(rating):
                up = _buckets(book.link, own[boundary] * s - shift)
                below[boundary] = max(_BUCKETS - up, down) + 0.5
            below[rating] = down + 0.5
            for boundary in range(rating + 1, own.size):
                below[boundary] = _buckets(book.link, own[boundary] * s + shift) + 0.5
            upper[i], last[i] = _bounds(down, up)


@inline
def has(states: np.uint64, state: int) -> bool:
    """Whether the bit of a state is set."""
    return bool((states >> np.uint64(state)) & np.uint64(1))


@inline
def _flag_by_table(quarter: int, opening: int, reached: np.uint64, work: Work) -> None:
    flag, byte, state = work.flag, work.byte, work.state
    upper, last = work.upper[quarter, opening], work.last[quarter, opening]
    own = np.uint8(opening)
    for i in range(flag.size):
        flag[i] = (state[i] == own) & (np.uint8(byte[i] + upper[i]) <= last[i])
    for rating in range(work.upper.shape[1] if quarter else 0):
        if rating != opening and has(reached, rating):
            upper, last = work.upper[quarter, rating], work.last[quarter, rating]
            own = np.uint8(rating)
            for i in range(flag.size):
                flag[i] |= (state[i] == own) & (np.uint8(byte[i] + upper[i]) <= last[i])


@inline
def _flag_singly(book: RatedBook, grade: int, quarter: int, tile: Tile, work: Work) -> None:
    """For a grade with too few loans to repay a table."""
    own = book.intercept[grade, in_quarter(book.intercept[grade], quarter)]
    severity, slope = tile.severity[book.factor[grade], quarter], book.slope[grade]
    for i in range(work.flag.size):
        alive, s, shift = work.state[i] < own.shape[0], tile.scale[i], slope * severity[i]
        rating = np.int64(work.state[i] * alive)
        up = _buckets(book.link, own[rating, rating - 1] * s - shift) if rating else -1.0
        upper, last = _bounds(_buckets(book.link, own[rating, rating] * s + shift), up)
        work.flag[i] = alive & (np.uint8(work.byte[i] + upper) <= last)


@inline
def list_flags(work: Work, words: int, out: Ints) -> np.int64:
    """Write the places of the flags in some first words to `out`, and count them."""
    flags, found = work.flag_words, np.uint64(0)
    for word in range(words):
        byte = (flags[word] * _PACK) >> np.uint64(56)
        put_places(out, _PLACES[byte], 8 * word, found)
        found += _ONES[byte]
    return np.int64(found)


@inline
def _read_tables(quarter: int, found: int, width: np.uint64, work: Work) -> np.int64:
    table, histories, doubtful = work.below[quarter], np.uint64(work.state.size), np.uint64(0)
    for candidate in range(found):
        i = np.uint64(work.history[candidate])
        rating, bucket = work.state[i], np.int64(work.byte[i]) << _MORE | work.after[candidate]
        first, surely, maybe = (rating * histories + i) * width, np.uint64(0), np.uint64(0)
        for start in range(0, width, BOUNDARIES):
            surely += count_above(table, first + np.uint64(start), bucket + 1)
            maybe += count_above(table, first + np.uint64(start), bucket - 1)
        work.before[candidate] = rating
        work.state[i] = work.after[candidate] = surely
        if surely != maybe:
            work.chosen[doubtful] = candidate
            doubtful += np.uint64(1)
    return np.int64(doubtful)


@inline
def _look_up(key: np.uint64, first: int, quarter: int, found: int, work: Work) -> np.int64:
    """Move the candidates whose bucket decides, and list the others as doubtful."""
    for candidate in range((found + 7) & -8):  # whole vectors
        bits = random_bits(key, first + work.history[candidate])
        work.after[candidate] = bits >> np.uint64(64 - _MORE)
    if work.below.shape[3] == BOUNDARIES:  # as a constant, it makes a far shorter loop
        return _read_tables(quarter, found, np.uint64(BOUNDARIES), work)
    return _read_tables(quarter, found, np.uint64(work.below.shape[3]), work)


@inline
def _crosses(link: int, u: float, z: float) -> bool:
    gap = _buckets(link, z) - u * _BUCKETS
    return gap > 0.0 if abs(gap) > 1.0 else u < crossing(link, z)


@inline
def decide(
    book: RatedBook,
    borrower: int,
    key: np.uint64,
    quarter: int,
    tabled: bool,
    reached: np.uint64,
    tile: Tile,
    work: Work,
) -> np.int64:
    """Update a loan's states, and list and count the candidates.

    `reached` has a bit for each state that it may have moved to in any history before.
    The few that stay are kept in the list, since to drop them would make each wait for the last.
    """
    grade, first = book.grade[borrower], quarter * STRIDE + tile.first
    ahead = key
    for i in range(work.byte_words.size):
        work.byte_words[i], ahead = random_bits(ahead, first // 8), next_key(ahead)
    if tabled:
        _flag_by_table(quarter, book.rating[borrower], reached, work)
    else:
        _flag_singly(book, grade, quarter, tile, work)
    doubtful = found = list_flags(work, work.flag_words.size, work.history)
    if tabled:
        doubtful = _look_up(key, _REST + first, quarter, found, work)
    intercept = book.intercept[grade, in_quarter(book.intercept[grade], quarter)]
    for each in range(doubtful):
        candidate = np.int64(work.chosen[each]) if tabled else each
        i = work.history[candidate]
        state = rating = np.int64(work.before[candidate] if tabled else work.state[i])
        u, own = (work.byte[i] + uniform(key, _REST + first + i)) * (1 / 256), intercept[rating]
        s, shift = tile.scale[i], book.slope[grade] * tile.severity[book.factor[grade], quarter, i]
        while state < own.size and _crosses(book.link, u, own[state] * s + shift):
            state += 1
        while 0 < state <= rating and _crosses(book.link, 1.0 - u, own[state - 1] * s - shift):
            state -= 1
        work.before[candidate] = rating
        work.state[i] = work.after[candidate] = state
    return found
