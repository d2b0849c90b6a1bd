"""What banks do at given capital ratios, by the FSAP of 2011 (IMF Country Report 11/371)."""

import numpy as np

from dstress._types import Floats
from dstress.projection.sections import Basel3, Funding, Hurdles, Minima
from dstress.projection.settings import CAPITALS

_POINT = 0.01


def gap(high: Floats | float, low: Floats | float) -> Floats:
    """A difference of ratios without rounding noise, so that 0.085 − 0.08 is on the edge 0.005."""
    return np.round(high - low, 12)


def minima(rules: Hurdles, year: int) -> Minima:
    """The schedule's latest row up to `year`, or its first row for an earlier year."""
    return next((row for row in reversed(rules.schedule) if row.year <= year), rules.schedule[0])


def hurdles(rules: Hurdles, year: int) -> dict[str, float]:
    """The ratio that each binding measure of capital must reach in `year`."""
    row = minima(rules, year)
    buffer = row.conservation if rules.conservation_buffer else 0.0
    return {
        name: getattr(row, name) + buffer + rules.extra_buffer * (name == rules.yardstick)
        for name in CAPITALS
        if name == rules.yardstick or name in rules.also_binding
    }


def funding_surcharge(rules: Funding, tier1_ratio: Floats) -> Floats:
    """The extra cost of funding as a fraction of total assets, from last year's ratio (¶14)."""
    missing = np.maximum(gap(rules.threshold, tier1_ratio), 0.0)
    return rules.cost * (missing / _POINT if rules.per_point else missing > 0)


def phase_out_share(rules: Basel3, year: int) -> float:
    """The share of ineligible capital that stops counting in `year` (¶27)."""
    return (0 <= year - rules.phase_out_start < rules.phase_out_years) / rules.phase_out_years
