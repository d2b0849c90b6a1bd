"""Bounds on z = intercept·s + slope·severity within a stratum, for the Student-t copula.

A stratum's highest z is convex in (intercept, slope) and grows in proportion to them. So its values
in a few directions bound it for every loan, along the chords between those.
"""

import numpy as np

from dstress._jit import inline, kernel
from dstress._types import Floats
from dstress.simulation.kernels.strata import Strata

# Closest where most loans lie: a threshold of −3 and a loading of 0.4 make −82 degrees.
_ANGLES = np.radians([-90, -87, -84, -81, -77, -72, -65, -55, -40, -20, 0, 30, 60, 90])
_ON_SCALE, _ON_SEVERITY = np.sin(_ANGLES), np.cos(_ANGLES).round(15)


def highest_values(strata: Strata, scale: Floats) -> Floats:
    """(factor, stratum, direction), given s by history."""
    highest = np.full((*strata.top.shape, _ANGLES.size), -1e300)
    _fill_highest(strata, scale, highest)
    return highest


@kernel
def _fill_highest(strata: Strata, scale: Floats, highest: Floats) -> None:
    for factor in range(highest.shape[0]):
        for stratum in range(highest.shape[1]):
            out = highest[factor, stratum]
            for place in range(strata.start[factor, stratum], strata.start[factor, stratum + 1]):
                x = strata.severity[factor, place]
                s = scale[strata.simulation[factor, place] & (scale.size - 1)]
                for k in range(_ANGLES.size):
                    out[k] = max(out[k], _ON_SCALE[k] * s + _ON_SEVERITY[k] * x)


@inline
def fill_bounds(highest: Floats, intercept: float, slope: float, out: Floats) -> None:
    """A loan's bound in each stratum, from one factor's `highest_values`."""
    if intercept == np.inf:
        for stratum in range(out.size):
            out[stratum] = np.inf
        return
    k = 0
    while k < _ANGLES.size - 2 and intercept * _ON_SEVERITY[k + 1] > slope * _ON_SCALE[k + 1]:
        k += 1
    area = _ON_SCALE[k + 1] * _ON_SEVERITY[k] - _ON_SCALE[k] * _ON_SEVERITY[k + 1]
    left = (slope * _ON_SCALE[k + 1] - intercept * _ON_SEVERITY[k + 1]) / area
    right = (intercept * _ON_SEVERITY[k] - slope * _ON_SCALE[k]) / area
    for stratum in range(out.size):
        out[stratum] = left * highest[stratum, k] + right * highest[stratum, k + 1] + 1e-9
