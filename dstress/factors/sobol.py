"""Scrambled Sobol points, whose coordinates are keyed by name as the random streams are.

Factor draw d is point d // 16 of scramble d % 16. The scrambles are independent, and each fills the
unit cube evenly however long the run is. The lead coordinate is Sobol's first, and goes to the
direction that matters most. Any other gets its initial direction numbers from its name, since its
place in a published table would depend on which other factors the register has.

Every constant here belongs to the cube's format.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import NamedTuple, Self

import numpy as np

from dstress._types import Floats, Ints
from dstress.factors.normal.algebra import multiply
from dstress.factors.streams import FACTOR_BLOCK, Stream

Name = tuple[str | int, ...]

SCRAMBLES = 16
LEAD = "lead"  # the name of the stream whose first coordinate is the lead

_RUN_BITS = 9  # a scramble has 2⁹ points in one block
_BITS = 14  # after 2¹⁴ points, it starts again with new random numbers
_CANDIDATES = 3  # for each direction number. With many more, all names would get the same
_EDGE = 2.0**-53
_SPENT = 1e-6  # a direction with less variance than this, for its squared length, is left out

# Points have 16 binary digits, with the leading one in the lowest bit.
_REVERSED = np.array([int(f"{byte:08b}"[::-1], 2) for byte in range(256)], np.uint16)
_MIRRORED = (_REVERSED << 8 | _REVERSED[:, None]).ravel()
# 1 − 1.5 / 2^(leading zeros), by point. Sums of its products are exact in floating point.
_UNEVEN = 1 - 1.5 / np.maximum(np.arange(1 << _BITS) & -np.arange(1 << _BITS), 1)


class Scrambled(int):
    """The seed of a study whose factors come from Sobol points.

    A mixture gives each component one that names its `draws`, and holds their `lead` coordinate.
    """

    draws: Ints | None = None
    lead: Floats | None = None

    @classmethod
    def of(cls, seed: int, draws: Ints | None, lead: Floats) -> Self:
        """One with those attributes."""
        made = cls(seed)
        made.draws, made.lead = draws, np.clip(lead, _EDGE, 1 - _EDGE)
        return made


@cache
def _direction(name: Name, bit: int) -> Ints:
    """A coordinate's direction number for each scramble. A short run needs only the first few.

    It is the candidate whose points are most even together with the lead's. The sum of the
    products of their `_UNEVEN` is the variance that they leave of a step-like function.
    """
    if name == (LEAD,):
        return np.full((SCRAMBLES, 1), 1 << bit, np.uint16)
    words = Stream(0, 0, "net", *name).bits((bit + 1) * SCRAMBLES * _CANDIDATES)
    tried = words.reshape(-1, SCRAMBLES, _CANDIDATES, 1)[bit].astype(np.uint16) % (1 << bit)
    tried |= 1 << bit
    points = _points(name, bit)[:, None] ^ tried
    merit = np.einsum("scp,p->sc", _UNEVEN.take(points), _UNEVEN[1 << bit : 2 << bit])
    return tried[np.arange(SCRAMBLES), merit.argmin(axis=1)]


def _points(name: Name, bits: int) -> Ints:
    """A coordinate's first 2^bits points, as (scramble, point)."""
    points = np.zeros((SCRAMBLES, 1 << bits), np.uint16)
    for bit in range(bits):
        points[:, 1 << bit : 2 << bit] = points[:, : 1 << bit] ^ _direction(name, bit)
    return points


@cache
def _first_run(name: Name) -> Ints:
    return _points(name, _RUN_BITS)


def _run(name: Name, number: int) -> Ints:
    """The points of one block, as (scramble, point)."""
    shift = np.zeros((SCRAMBLES, 1), np.uint16)
    for bit in range(number.bit_length()):
        if number >> bit & 1:
            shift ^= _direction(name, _RUN_BITS + bit)
    return _first_run(name) ^ shift


@lru_cache(maxsize=4096)
def _keys(seed: int, restart: int, name: Name) -> Ints:
    """Two rounds of a term, an odd and an even multiplier, for each scramble."""
    words = Stream(seed, restart, "scramble", *name).bits(6 * SCRAMBLES)
    keys = words.astype(np.uint16).reshape(2, 3, SCRAMBLES, 1)
    keys[:, 1] |= 1
    keys[:, 2] <<= 1
    return keys


@lru_cache(maxsize=16)
def _order(seed: int, run: int) -> Ints:
    """Each draw's place among a block's points. Halves swap at random, and so do their halves.

    Any first part of a block stays even, while draws at a fixed distance become unrelated.
    """
    stream, order = Stream(seed, run, "order"), np.arange(SCRAMBLES)[:, None]
    for _ in range(_RUN_BITS):
        swap = (stream.uniform(order.size) < 0.5).reshape(order.shape)
        order = np.stack([2 * order + swap, 2 * order + ~swap], axis=2).reshape(SCRAMBLES, -1)
    return order.T.ravel()


class Coordinates(Stream):
    """A named stream in which each call gives a further coordinate of the same draws."""

    def __init__(self, seed: Scrambled, block: int, *name: str | int) -> None:
        super().__init__(seed, block, "within", *name)
        self._seed, self._block, self._name, self._calls = seed, block, name, 0

    def uniform(self, size: int) -> Floats:
        """The next coordinate, on the open interval (0, 1)."""
        name = (*self._name, self._calls) if self._calls else self._name
        self._calls += 1
        if name == (LEAD,) and self._seed.lead is not None:
            return self._seed.lead
        seed = self._seed % (1 << 64)  # the study's, so that a mixture's components share points
        chosen = self._seed.draws
        run, start = divmod(self._block * size if chosen is None else int(chosen[0]), FACTOR_BLOCK)
        restart, later = divmod(run, 1 << _BITS - _RUN_BITS)
        points = _run(name, later)
        # Owen's scramble, by a hash: each digit is flipped by a function of those before it.
        for add, odd, even in _keys(seed, restart, name):
            points += add
            points *= odd
            points ^= points * even
        order = _order(seed, run)
        places = order[start : start + size] if chosen is None else order[chosen % FACTOR_BLOCK]
        uniform = self.bits(-(-size // 2)).astype("<u8", copy=False).view("<u4")[:size] * 2.0**-32
        uniform += 2.0**-33
        uniform += _MIRRORED.take(points.take(places))
        return uniform * 2.0**-16


def coordinates(seed: int, block: int, *name: str | int) -> Stream:
    """The named coordinates under a scrambled seed, and the named random stream under any other."""
    if isinstance(seed, Scrambled):
        return Coordinates(seed, block, *name)
    return Stream(seed, block, *name)


def normals(seed: int, block: int, size: int, names: Sequence[Name], aim: Floats) -> Floats:
    """Independent standard normals, (name, draw). Their sum with the weights `aim` leads."""
    drawn = np.empty((len(names), size))
    for name, row in zip(names, drawn, strict=True):
        coordinates(seed, block, *name).fill_normal(row)
    if isinstance(seed, Scrambled) and (length := math.hypot(*aim[aim != 0])) > _SPENT:
        used, gap = np.flatnonzero(aim), Coordinates(seed, block, LEAD).normal(size)
        for place in used:
            gap -= aim[place] / length * drawn[place]
        for place in used:
            drawn[place] += aim[place] / length * gap
    return drawn


class Steering(NamedTuple):
    """Uncorrelated directions of a normal vector, whose values are to come from coordinates."""

    along: Floats  # (direction, variable): each gives a standard normal
    moves: Floats  # (variable, direction): the vector's regression on those

    @classmethod
    def of(cls, directions: Floats, covariance_times: Callable[[Floats], Floats]) -> Self:
        """From each direction, keep what the earlier ones do not explain."""
        along, moves = np.empty((2, 0, directions.shape[1]))
        for direction in directions:
            rest = direction - np.einsum("k,kv->v", np.einsum("kv,v->k", moves, direction), along)
            moved = covariance_times(rest)
            if (variance := (rest * moved).sum()) > _SPENT * (direction**2).sum():
                along = np.vstack([along, rest / np.sqrt(variance)])
                moves = np.vstack([moves, moved / np.sqrt(variance)])
        return cls(along, moves.T)

    def steer(
        self,
        draws: Floats,
        seed: Scrambled,
        block: int,
        first: Name,
        others: str = "",
        mean: Floats | float = 0.0,
    ) -> None:
        """Give draws, (variable, draw), the named coordinates' normals along the directions."""
        from dstress.factors.kernels import add_product

        gaps = (self.along * mean).sum(axis=1, keepdims=True) - multiply(self.along, draws)
        for number, gap in enumerate(gaps):
            gap += Coordinates(seed, block, *((others, number) if number else first)).normal(
                gap.size
            )
        add_product(np.array(self.moves, order="C"), gaps, draws)
