"""Judge an equation by its errors over nine quarters, within the history that it was fitted on.

Least squares looks one quarter ahead, and a stress test nine. Small errors that last, and a wrong
scale, show only over that span.
"""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter

from dstress._types import Floats
from dstress.macro.link.estimator import Estimate, design
from dstress.macro.link.forecast import HORIZON
from dstress.macro.link.scales import to_rates
from dstress.macro.link.selection import MIN_ROWS, ROWS_PER_COEFFICIENT
from dstress.macro.link.series import shifted

_GAIN = 0.9  # the most that the root's squared errors may be, over the probit's
_SIGNIFICANT = 1.645  # one-sided, at 5%
_WIDE = 15  # the 95th percentile of the rates over the 5th


def widening(z: Floats, terms: Sequence[Floats], fit: Estimate) -> float:
    """By how much earlier forecasts erred more than the equation allows, and at least 1.

    The constant, lags and terms are fitted up to each earlier quarter, and forecast the sum of z
    over the next nine. Each error is divided by its deviation under the equation, with the
    uncertainty that those coefficients had. The result is the root of their mean square.
    """
    rows, table = np.isfinite(fit.innovations), design(z, terms, fit.shape.lags)
    table = table - fit.rho * shifted(table, 1) if fit.rho else table
    table[:, 1:] -= table[rows, 1:].mean(axis=0)
    scale = np.r_[np.linalg.norm(table[rows, :-1], axis=0), 1.0]
    table = np.where(rows[:, None], table / scale, 0.0)
    moments = np.cumsum(table[:, :, None] * table[:, None], axis=0)
    origins = np.flatnonzero(sliding_window_view(rows, HORIZON + 1).all(axis=1))
    needed = max(MIN_ROWS, ROWS_PER_COEFFICIENT * len(fit.values))
    origins = origins[rows.cumsum()[origins] >= needed]
    # A term that had not moved by then had no coefficient.
    origins = origins[np.linalg.eigvalsh(moments[origins, :-1, :-1])[:, 0] > 1e-9]
    if len(origins) < HORIZON:
        return 1.0
    inverse = np.linalg.inv(moments[origins, :-1, :-1])
    values = np.einsum("oij,oj->oi", inverse, moments[origins, :-1, -1])
    ahead = table[origins[:, None] + 1 + np.arange(HORIZON)]
    surprises = ahead[..., -1] - np.einsum("otk,ok->ot", ahead[..., :-1], values)

    # What one innovation in each of the nine quarters adds to the sum of z
    impulse = np.tile(fit.rho ** np.arange(HORIZON), (len(origins), 1))
    for step in range(HORIZON):
        for lag in range(1, min(fit.shape.lags, step) + 1):
            impulse[:, step] += values[:, lag] / scale[lag] * impulse[:, step - lag]
    weights = impulse.cumsum(axis=1)[:, ::-1]
    slopes = np.einsum("ot,otk->ok", weights, ahead[..., :-1])
    variance = (weights**2).sum(axis=1) + np.einsum("oi,oij,oj->o", slopes, inverse, slopes)
    squares = (weights * surprises).sum(axis=1) ** 2 / variance
    return max(1.0, float(np.sqrt(squares.mean()) / fit.sd))


def squared_errors(z: Floats, fit: Estimate, bend: float) -> Floats:
    """Of the mean rate over each run of nine quarters, as the equation gives it beforehand."""
    dynamics = np.convolve(np.r_[1.0, -fit.values[1 : fit.terms.start]], [1.0, -fit.rho])
    actual = sliding_window_view(z, HORIZON)
    fitted = actual - lfilter([1.0], dynamics, sliding_window_view(fit.innovations, HORIZON))
    known = np.isfinite(fitted).all(axis=1)
    errors = np.full(len(actual), np.nan)
    errors[known] = (to_rates(actual[known], bend) - to_rates(fitted[known], bend)).mean(axis=1)
    return errors**2


def root_is_better(rates: Floats, probit: Floats, root: Floats) -> bool:
    """Whether to leave the probit scale, given the squared errors on both.

    The root must gain a tenth. Over a narrow range of rates the two scales are much alike, and
    such a gain is often chance, so there it must also pass Diebold and Mariano's test.
    """
    both = np.isfinite(probit + root)
    if both.sum() < HORIZON or root[both].sum() >= _GAIN * probit[both].sum():
        return False
    gains, (low, high) = (probit - root)[both], np.nanquantile(rates, [0.05, 0.95])
    # Runs overlap, so the variance takes Bartlett's weights.
    variance = (np.convolve(gains - gains.mean(), np.ones(HORIZON)) ** 2).sum() / HORIZON
    return bool(high > _WIDE * low or gains.sum() > _SIGNIFICANT * np.sqrt(variance))
