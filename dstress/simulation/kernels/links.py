"""Conditional PDs, and cheap bounds on them.

A borrower's conditional PD is link(z), with z = intercept + slope·severity. The link is the
normal distribution function (probit) or min(1, z). The tables and the series here only bound it:
whenever a bound cannot decide a default, the exact value does. In a path, a quarter's PD is
1 − (1 − Φ(z))^¼.
"""

import math

import numpy as np
from numpy.typing import NDArray

from dstress._jit import inline
from dstress._types import Floats, Ints

_STEPS_PER_UNIT = 512
_Z_LOW, _Z_HIGH = -8.0, 4.0
_BUCKETS = int((_Z_HIGH - _Z_LOW) * _STEPS_PER_UNIT)
# Φ lies between entries i and i + 1 throughout bucket i. The outer buckets reach to infinity.
PROBIT_BOUNDS = np.array(
    [0.0]
    + [0.5 * math.erfc(-(_Z_LOW + i / _STEPS_PER_UNIT) / math.sqrt(2)) for i in range(1, _BUCKETS)]
    + [1.0]
)
_ROOTS = np.sqrt(np.sqrt(1 - PROBIT_BOUNDS))
QUARTERLY_BOUNDS = PROBIT_BOUNDS / ((1 + _ROOTS) * (1 + _ROOTS * _ROOTS))
# Formula 26.2.19 of Abramowitz and Stegun (1964): Φ(−x) is half of this polynomial to the power
# −16, within 1.5e-7. Single precision adds to that, and has a relative error too.
_TERMS = 1.0, 0.049867347, 0.0211410061, 0.0032776263, 3.80036e-5, 4.88906e-5, 5.383e-6
_SERIES = tuple(map(np.float32, _TERMS))
_ABSOLUTE, _RELATIVE = np.float32(5e-7), np.float32(2e-5)
_UNSURE = 2  # beside the verdicts 0 and 1

LINEAR, PROBIT, QUARTERLY = 0, 1, 2  # the links; the first two are `Book.probit` as a number

# Candidate rates are the floats with five mantissa bits from 2^-40 to 1, so that a float's
# leading bits index them.
_RATE_SHIFT = np.uint64(52 - 5)
_LOWEST_RATE = 2.0**-40
_FIRST_RATE = np.float64(_LOWEST_RATE).view(np.uint64) >> _RATE_SHIFT
_RATES = ((_FIRST_RATE + np.arange(40 * 32 + 1, dtype=np.uint64)) << _RATE_SHIFT).view(np.float64)
_GAP_SCALES = np.array([-1 / math.log1p(-rate) for rate in _RATES[:-1]] + [0.0])


@inline
def conditional_pd(probit: bool, z: float) -> float:
    """The exact link."""
    return 0.5 * math.erfc(z * -0.7071067811865476) if probit else min(1.0, z)


@inline
def quarterly_pd(z: float) -> float:
    """1 − r for r = (1 − Φ(z))^¼, as (1 − r⁴)/((1 + r)(1 + r²)), in which no digits cancel."""
    pd = conditional_pd(True, z)
    root = math.sqrt(math.sqrt(1.0 - pd))
    return pd / ((1.0 + root) * (1.0 + root * root))


@inline
def _bucket_of(z: float) -> np.uint32:
    """The bucket of the probit table that holds `z`."""
    return np.uint32(np.int32(min(max((z - _Z_LOW) * _STEPS_PER_UNIT, 0.0), _BUCKETS - 1.0)))


@inline
def rough_probit(z: float) -> float:
    """Φ(z) to a relative 5e-5, by interpolation within the table. Below that it is next to 0."""
    place = min(max((z - _Z_LOW) * _STEPS_PER_UNIT, 1e-9), _BUCKETS - 1e-9)
    bucket = np.uint32(np.int32(place))
    low = PROBIT_BOUNDS[bucket]
    return low + (place - bucket) * (PROBIT_BOUNDS[bucket + np.uint32(1)] - low)


@inline
def _rough_verdict(value: np.float32, z: np.float32) -> np.uint32:
    """Whether value < Φ(z), or _UNSURE, in arithmetic that the compiler can vectorise."""
    x, half, d = min(abs(z), np.float32(8)), np.float32(0.5), _SERIES
    square = x * x
    low, high = (d[0] + d[1] * x) + square * (d[2] + d[3] * x), (d[4] + d[5] * x) + d[6] * square
    power = low + (square * square) * high
    for _ in range(4):
        power *= power
    gap = value * power - half if z < 0 else half - (d[0] - value) * power
    return np.uint32(_UNSURE if abs(gap) < _ABSOLUTE * power + _RELATIVE else gap < 0)


@inline
def judge(
    link: int, values: Floats, z: Floats, count: int, verdict: Ints, spare: NDArray[np.float32]
) -> None:
    """Whether each of the first `count` values lies below its conditional PD.

    It goes on to a multiple of 16, for whole vectors, so the arrays need that much room.
    """
    padded, seen = (count + 15) & -16, np.uint32(0)
    if link == LINEAR:
        for i in range(padded):
            verdict[i] = values[i] < z[i]
    else:
        # Vectors of single precision are twice as long in a loop that has no double in it.
        for i in range(padded):
            yearly, rest = values[i], 1.0 - values[i]
            if link == QUARTERLY:
                yearly = yearly * (1.0 + rest) * (1.0 + rest * rest)
            spare[i], verdict[i] = z[i], np.float32(yearly).view(np.uint32)
        for i in range(padded):
            verdict[i] = _rough_verdict(np.uint32(verdict[i]).view(np.float32), spare[i])
            seen = np.uint32(seen | verdict[i])
    for i in range(count if seen & _UNSURE else 0):
        if verdict[i] == _UNSURE:
            pd = quarterly_pd(z[i]) if link == QUARTERLY else conditional_pd(True, z[i])
            verdict[i] = values[i] < pd


@inline
def candidate_rate(link: int, z: float) -> tuple[float, float]:
    """A rate q of at least the conditional PD, and −1/log(1 − q), which scales its gaps."""
    bound = z
    if link == PROBIT:
        bound = PROBIT_BOUNDS[_bucket_of(z) + np.uint32(1)]
    elif link == QUARTERLY:
        bound = QUARTERLY_BOUNDS[_bucket_of(z) + np.uint32(1)]
    bound = min(max(bound, _LOWEST_RATE), 0.99)
    index = (np.float64(bound).view(np.uint64) >> _RATE_SHIFT) - _FIRST_RATE + np.uint64(1)
    return _RATES[index], _GAP_SCALES[index]
