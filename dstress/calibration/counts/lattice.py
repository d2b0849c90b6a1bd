"""Tell whether rates are whole numbers of defaults over a number of obligors, k/n."""

import math
from fractions import Fraction

import numpy as np
import pandas as pd
from scipy.special import gammaln

from dstress._types import Floats
from dstress.errors import InputError
from dstress.tables import Table

_CHANCE = 1e-4  # a pattern less likely than this is no accident
_HIGH_RATE = 0.1  # fractions whose mean is higher may be percentages
_MANY_ZEROS = 0.2  # as a share of the periods
_NOISE_SHARE = 0.1  # of the variance, from which counting noise matters
_FEW_DEFAULTS = 10

_IN_PERCENT = (
    'They seem to be in percent. Give fractions, or declare percent = ["*"] for the table.'
)
_ANNUALISED = "They seem to be annualised. Give each period's own defaults divided by its obligors."
_TOO_MANY = "Check the number of obligors, and that the rates are not annualised."
_MULTIPLES = {
    400: "They seem to be annualised and in percent. Give each period's own rate, as a fraction.",
    100: _IN_PERCENT,
    12: _ANNUALISED,
    10: _TOO_MANY,
    4: _ANNUALISED,
    2: _TOO_MANY,
}


def _rounding(positive: Floats) -> Floats:
    """The unit of each value's last digit, whether decimals or significant digits were fixed."""
    written = [f"{value:.11e}".split("e") for value in positive]
    digits = np.array([len(mantissa.rstrip("0")) - 1 for mantissa, _ in written])
    powers = np.array([int(power) for _, power in written])
    return 10.0 ** np.maximum((powers - digits + 1).min(), powers - digits.max() + 1)


def _misses(rates: pd.Series, obligors: pd.Series, multiple: int) -> tuple[pd.Series, float]:
    """Where rate × obligors is no such multiple, and the log chance that none would miss."""
    positive = rates[rates > 0]
    counts = obligors[positive.index]
    defaults, width = positive * counts / multiple, _rounding(positive.to_numpy()) * counts
    off = (defaults - np.maximum(defaults.round(), 1)).abs()
    chance = np.log(np.clip(width, 1, multiple) / multiple).sum()
    return off > width / multiple / 2 + 1e-6 * defaults, float(chance)


def check_counts(name: str, rates: pd.Series, obligors: pd.Series) -> None:
    """Refuse rates that are not whole defaults over these obligors, allowing for rounding."""
    if not (rates > 0).any():
        return
    place = f"{name}: series {rates.name!r}"
    if (missed := _misses(rates, obligors, 1)[0]).any():
        period = missed.idxmax()
        raise InputError(
            f"{place} has the rate {rates[period]:g} in {period}, which is "
            f"{rates[period] * obligors[period]:.6g} defaults among {obligors[period]:,.0f} "
            "obligors, and no whole number. Give each period's own number of obligors, and rates "
            "by number, not weighted by exposure, averaged or annualised."
        )
    if (rates * obligors)[rates > 0].round().nunique() == 1:
        return
    for multiple, remedy in _MULTIPLES.items():
        missed, chance = _misses(rates, obligors, multiple)
        if not missed.any() and chance < math.log(_CHANCE):
            raise InputError(
                f"{place} has rates that give a multiple of {multiple} defaults in every period. "
                f"{remedy}"
            )


def may_be_percent(rates: pd.Series, obligors: pd.Series) -> bool:
    """Whether rates are high for fractions, and would give whole defaults as percentages too."""
    return rates.mean() > _HIGH_RATE and not _misses(rates, obligors, 100)[0].any()


def _fixed_step(positive: Floats) -> float | None:
    """The rate of one default, if n is constant and the rates are exact in their decimals."""
    unit = _rounding(positive).min()
    if positive.max() > 1e9 * unit:
        return None
    multiple = int(np.gcd.reduce(np.rint(positive / unit).astype(np.int64)))
    # A lattice no coarser than the last digit may be mere rounding, unless it has few levels.
    beyond_rounding = len(positive) * math.log(multiple) > -math.log(10 * _CHANCE)
    few = positive.mean() < _FEW_DEFAULTS * unit
    return multiple * unit if beyond_rounding or few else None


def _exact_step(positive: Floats) -> float | None:
    """The same for any n, if the rates are unrounded: each is then a simple fraction."""
    if _rounding(positive).max() > 1e-9 * positive.max():
        return None
    ratios = [Fraction(value).limit_denominator(20_000) for value in positive]
    if not np.allclose(np.array(ratios, float), positive, rtol=1e-13, atol=0):
        return None
    if positive.max() > 1 or np.mean([ratio.numerator % 5 == 0 for ratio in ratios]) > 0.7:
        return 100 / float(np.quantile([(ratio / 100).denominator for ratio in ratios], 0.75))
    return 1 / float(np.quantile([ratio.denominator for ratio in ratios], 0.75))


def _drifting_step(positive: Floats, times: Floats, least: float, most: float) -> float | None:
    """The same for rounded rates, with an n that grows or shrinks steadily, up to fourfold.

    Off a lattice, the distances to its points are uniform. The chance that they are as small as
    those seen is then the volume of a ball.
    """
    fresh = np.append(True, np.diff(positive) != 0)  # a value carried forward is no evidence
    positive, times = positive[fresh], times[fresh]
    least, most = max(least, positive.mean() / 50), min(most, 2 * positive.min())
    if least >= most or (count := len(positive)) < 6:
        return None
    steps = np.geomspace(least, most, 600)[:, None]
    blur = (_rounding(positive) / steps) ** 2 / 12
    best = (math.inf, 0.0)
    for growth in np.linspace(-1.4, 1.4, 113):
        defaults = positive * np.exp(growth * (times - times.mean()) / np.ptp(times)) / steps
        squares = np.maximum((defaults - np.maximum(np.rint(defaults), 1)) ** 2, blur).sum(axis=1)
        best = min(best, (squares.min(), steps[squares.argmin(), 0]))
    chance = count / 2 * math.log(math.pi * best[0]) - gammaln(count / 2 + 1)
    # The search amounts to about a thousand independent trials.
    return best[1] if chance < math.log(_CHANCE / 1000) else None


def doubt_small_counts(table: Table, rates: pd.Series) -> None:
    """Doubt rates whose variance may owe much to the noise of few defaults."""
    known = rates.notna().to_numpy()
    values, times = rates.to_numpy()[known], np.flatnonzero(known).astype(float)
    if values.min() < 0:  # net of recoveries, so not counted
        return
    # With the rate `step` for one default, counting adds the variance step × mean. It must be
    # enough to matter, and not far above the scatter from one period to the next.
    scaled, top = values / values.max(), values.max()
    per_share = top * scaled.var(ddof=1) / scaled.mean()
    least, most = (
        _NOISE_SHARE * per_share,
        1.5 * top * np.mean(np.diff(scaled) ** 2) / scaled.mean(),
    )
    positive = values[values > 0]
    step = _fixed_step(positive) or _exact_step(positive)
    if step is None or step < least:
        step = _drifting_step(positive, times[values > 0], least, most)
    # Rates over four quarters overlap, which hides three quarters of the scatter.
    if step and least <= step <= 2 * most:
        sign = (
            f"its rates move in steps of about {step:.2g}. If that is one default, chance alone "
            f"explains about {min(step / per_share, 1):.0%} of its variance"
        )
    elif (zeros := len(values) - len(positive)) >= _MANY_ZEROS * len(values):
        sign = f"{zeros} of its {len(values)} rates are zero. Chance then inflates its variance"
    else:
        return
    table.doubt(
        "noise",
        f"series {rates.name!r} looks like small counts of defaults: {sign}, and a simulation "
        "would add that noise again",
        remedy="Give the number of obligors with --obligors.",
    )
