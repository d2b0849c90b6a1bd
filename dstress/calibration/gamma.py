"""Fit gamma margins to rates (Tente, von Westernhagen and Slopek, 2017, section 6.2).

The sample counts as right-truncated at its maximum M, so each positive rate x has the likelihood
f(x)/F(M). A rate of zero or less is known only to lie below the smallest positive one, c, and
has the likelihood F(c)/F(M). The code works in units of M, with shape k and rate b = M/scale.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import brentq, minimize_scalar
from scipy.special import gammainc, gammaincinv, gammaln, hyp1f1

from dstress._types import Floats
from dstress.calibration.history import report_coverage, why_unusable
from dstress.calibration.intervals import MIN_VARIANCE
from dstress.errors import InputError, listing, notify
from dstress.factors.gamma import MAX_VARIANCE

# The least F(M) of an accepted fit. Below it, even the fitted median was never observed.
_MIN_COVERAGE = 0.5


class GammaFit(NamedTuple):
    """A gamma distribution fitted to rates, as `fit_gamma` returns it.

    Attributes
    ----------
    shape
        The shape, without a unit. The larger it is, the steadier the rates are.
    scale
        The scale, in the unit of the rates. Their fitted mean is shape × scale.
    method
        "truncated_ml" for maximum likelihood, or "moments" where sample moments stood in.

    Examples
    --------
    >>> GammaFit(shape=2.0, scale=0.01, method="moments").variance
    0.5
    """

    shape: float
    scale: float
    method: str

    @property
    def variance(self) -> float:
        """The variance after scaling to mean 1, which a study takes."""
        return 1 / self.shape

    def cdf(self, x: ArrayLike) -> Any:
        """Give the probability of a rate up to `x`, without truncation.

        Parameters
        ----------
        x
            A rate, or an array or Series of rates, in the unit of the fitted data.

        Returns
        -------
        float, numpy.ndarray or pandas.Series
            Probabilities from 0 to 1, in the form that `x` has.
        """
        return gammainc(self.shape, np.maximum(x, 0.0) / self.scale)

    @property
    def attrs(self) -> dict[str, str]:
        """The kind of result."""
        return {"kind": "distribution"}


def _log_cdf(shape: float, x: float) -> float:
    """log F(x) at scale 1, by Kummer's series where F underflows."""
    if (probability := gammainc(shape, x)) > 1e-280:
        return math.log(probability)
    return shape * math.log(x) - x - gammaln(shape + 1) + math.log(hyp1f1(1, shape + 1, x))


def _mean_below(shape: float, rate: float, limit: float) -> float:
    """E[X | X ≤ limit]."""
    x = rate * limit
    return shape / rate * math.exp(_log_cdf(shape + 1, x) - _log_cdf(shape, x))


def _lowest_rate(shape: float) -> float:
    return float(gammaincinv(shape, _MIN_COVERAGE))


def truncated_profile(rates: Floats) -> Callable[[float], tuple[float, float]]:
    """A function from a shape to its greatest log likelihood, and the rate b that gives it."""
    y = rates[rates > 0] / rates.max()
    count, censored, floor = len(rates), len(rates) - len(y), y.min()
    total, log_total = y.sum(), np.log(y).sum()

    def best_rate(shape: float) -> float:
        def score(rate: float) -> float:
            unseen = censored * _mean_below(shape, rate, floor) if censored else 0.0
            return count * _mean_below(shape, rate, 1.0) - unseen - total

        low = _lowest_rate(shape)
        return brentq(score, low, 2 * count * shape / total, xtol=1e-300) if score(low) > 0 else low

    def profile(shape: float) -> tuple[float, float]:
        rate = best_rate(shape)
        seen = len(y) * (shape * math.log(rate) - gammaln(shape)) + shape * log_total - rate * total
        unseen = censored * _log_cdf(shape, rate * floor) if censored else 0.0
        return -(count * _log_cdf(shape, rate) - seen - unseen), rate

    return profile


def _truncated_ml(rates: Floats) -> GammaFit | str:
    """The maximum of the likelihood, or the reason why it is of no use."""
    y = rates[rates > 0] / rates.max()
    count, censored, floor = len(rates), len(rates) - len(y), y.min()
    total, log_total = y.sum(), np.log(y).sum()
    if floor == 1:
        return "its positive values are all equal"

    # As b → 0 the density becomes k·y^(k−1). The likelihood must rise from that edge.
    power = -len(y) / (log_total + censored * math.log(floor))
    if (count - censored * floor) * power / (power + 1) <= total:
        return "the likelihood has no maximum at a finite scale"

    profile = truncated_profile(rates)

    def loss(log_shape: float) -> float:
        return -profile(math.exp(log_shape))[0]

    low, high = -math.log(MAX_VARIANCE), math.log(1 / MIN_VARIANCE)
    best = minimize_scalar(loss, bounds=(low, high), method="bounded", options={"xatol": 1e-9}).x
    if not low + 0.01 < best < high - 0.01:
        return f"its variance is not between {MIN_VARIANCE:g} and {MAX_VARIANCE:g}"
    shape = math.exp(best)
    if (rate := profile(shape)[1]) == _lowest_rate(shape):
        return "most of the fitted distribution would lie above the largest value"
    return GammaFit(shape, float(rates.max() / rate), "truncated_ml")


def fit_moments(rates: Floats) -> GammaFit:
    """The law with the sample's mean and variance. Negative rates count as zero."""
    y = np.maximum(rates, 0.0) / rates.max()
    mean, variance = float(y.mean()), float(y.var(ddof=1))
    return GammaFit(mean**2 / variance, float(rates.max()) * variance / mean, "moments")


def _as_floats(values: pd.Series) -> pd.Series:
    label = "values" if values.name is None else str(values.name)
    numbers = pd.to_numeric(values, errors="coerce").astype(float).rename(label)
    if (bad := values.notna().to_numpy() & ~np.isfinite(numbers.to_numpy())).any():
        raise InputError(
            f"Series {label!r} is not a finite number at {listing(values.index[bad], 3)}. "
            "Correct the value, or make it NaN."
        )
    return numbers


def fit_gamma(values: pd.Series) -> GammaFit:
    """Fit a gamma distribution to one series of rates.

    A history may not hold the worst case, so it counts as right-truncated at its maximum. For
    default rates of small cohorts, use `fit_variances` with `obligors`.

    Gaps are skipped, and rates of zero or less count as below the smallest positive one. Sample
    moments stand in if the likelihood has no maximum, or has it where the fitted median exceeds
    every value. Each of these gives a notice with `values.name`. A constant series, or one with
    fewer than four positive values, raises InputError.

    Parameters
    ----------
    values
        Default rates or NPL ratios, one for each period, in any unit. NaN is a gap.

    Returns
    -------
    GammaFit
        The shape, the scale in the unit of `values`, and the `variance` that a study takes.

    Examples
    --------
    >>> rates = pd.Series([0.8, 1.1, 0.6, 0.9, 1.4, 2.9, 1.7, 1.0, 0.7, 0.5, 1.2, 0.9], name="DE")
    >>> fit_gamma(rates).method
    'truncated_ml'
    """
    values = _as_floats(pd.Series(values))
    if reason := why_unusable(values, rates=True):
        raise InputError(
            f"Series {values.name!r} {reason}. Give a longer history of rates that vary, "
            "or leave the series out."
        )
    report_coverage(values)
    rates = values.dropna().to_numpy()
    fit = _truncated_ml(rates)
    if censored := int((rates <= 0).sum()):
        below = f"lying below its smallest positive one, {rates[rates > 0].min():g}"
        notify(
            f"Series {values.name!r} has {censored} rate(s) of zero or less, down to "
            f"{rates.min():g}. They count as {'zero' if isinstance(fit, str) else below}."
        )
    if isinstance(fit, GammaFit):
        return fit
    notify(
        f"Series {values.name!r} is fitted by sample moments, since truncated maximum likelihood "
        f"failed: {fit}."
    )
    return fit_moments(rates)
