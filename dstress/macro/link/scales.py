"""The two scales on which an equation can take a default rate.

On the probit scale, z = Φ⁻¹(rate), a push multiplies a low rate. On the square-root scale it adds
to it. A root cannot be negative, so that scale bends into a logarithm below `bend`:

    √h = bend·ln(1 + exp(z/bend)),    with the hazard h = −ln(1 − rate).

Every z then stands for one rate between 0 and 1. A `bend` of 0 stands for the probit scale.
"""

import numpy as np
from scipy.special import ndtr, ndtri, ndtri_exp

from dstress._types import Floats

_BEND = 0.1  # of the history's mean root
_LOWEST = -300.0  # in bends; below it a hazard would underflow


def bend_of(rates: Floats) -> float:
    """The bend that suits a history: at about a hundredth of its typical rate."""
    return float(_BEND * np.nanmean(np.sqrt(rates)))


def from_rates(rates: Floats, bend: float) -> Floats:
    """The values of z for these rates."""
    return from_hazards(-np.log1p(-rates), bend) if bend else ndtri(rates)


def from_hazards(hazards: Floats, bend: float) -> Floats:
    """The values of z on the square-root scale for these hazards."""
    root = np.sqrt(hazards)
    return root + bend * np.log(-np.expm1(-root / bend))


def _hazard(z: Floats, bend: float) -> Floats:
    return (bend * np.logaddexp(0.0, np.maximum(z / bend, _LOWEST))) ** 2


def to_rates(z: Floats, bend: float) -> Floats:
    """The rates for these values of z."""
    return -np.expm1(-_hazard(z, bend)) if bend else ndtr(z)


def to_probits(z: Floats, bend: float) -> Floats:
    """Φ⁻¹ of those rates, which is finite even where they round to 1."""
    return -ndtri_exp(-_hazard(z, bend)) if bend else z
