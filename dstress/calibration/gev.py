"""Fit the generalised extreme value (GEV) distribution, to many samples at once.

G(x) = exp(−y), with y = (1 + ξ(x − μ)/σ)^(−1/ξ), location μ, scale σ and shape ξ. A positive
shape is a heavy tail (SciPy's `c` is −ξ), and from 1 on the mean is infinite.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from dstress._types import Bools, Floats
from dstress.errors import InputError, notify, suggest

METHODS = ("spacings", "likelihood")
MIN_VALUES = 8

_MAX_SHAPE, _MIN_SCALE = 50.0, 1e-300  # beyond these, quantiles overflow
# Values of `bend`, from an upper end 1e-9 of the range above the data to a lower end 1e-43 below.
_BENDS = np.sinh(np.linspace(-3.7, 5.3, 16))
_GOLDEN = (np.sqrt(5) - 1) / 2


class Gev(NamedTuple):
    """A generalised extreme value distribution, as `fit_gev` returns it.

    Each attribute is a float for one sample, and an array for many.

    Attributes
    ----------
    location
        μ, the quantile at about 37%, in the unit of the data.
    scale
        σ, the spread, in the unit of the data. At 0, all the mass lies at the location.
    shape
        ξ, without a unit. Above 0 the upper tail is heavy, and from 1 on the mean is infinite.

    Examples
    --------
    >>> round(float(Gev(location=10.0, scale=2.0, shape=0.0).quantile(0.99)), 1)
    19.2
    """

    location: Any
    scale: Any
    shape: Any

    def quantile(self, p: ArrayLike) -> Any:
        """Give the value that is not exceeded with probability `p`.

        Parameters
        ----------
        p
            A probability between 0 and 1, both excluded, or an array of them.

        Returns
        -------
        float or numpy.ndarray
            μ + σ((−ln p)^(−ξ) − 1)/ξ in the unit of the data, broadcast against the parameters.
        """
        gumbel = -np.log(-np.log(p))
        return self.location + self.scale * gumbel * exprel(self.shape * gumbel)

    @property
    def attrs(self) -> dict[str, str]:
        """The kind of result."""
        return {"kind": "distribution"}


def _order_statistic(ordered: Floats, p: Floats) -> Floats:
    """The sample quantile that puts the i-th of n values at i/(n + 1)."""
    position = p * (ordered.shape[-1] + 1) - 1
    below = position.astype(int)
    low, high = ordered.take(below, axis=-1), ordered.take(below + 1, axis=-1)
    return low + (position - below) * (high - low)


def _by_spacings(ordered: Floats) -> Gev:
    """Linear combination of ratios of spacings (Reiss and Thomas), for sorted rows.

    The quantiles at q, q^a and q^(a²) have spacings in the ratio a^(−ξ), whatever μ and σ.
    """
    count = ordered.shape[-1]
    q = np.arange(1, count // 4 + 1) / (count + 1)
    a = np.sqrt(np.log1p(-q) / np.log(q))
    low, high = ordered[:, : len(q)], ordered[:, : -len(q) - 1 : -1]
    middle = _order_statistic(ordered, q**a)
    untied = (low < middle) & (middle < high)
    upper, lower = (np.log(np.where(untied, gap, 1)) for gap in (high - middle, middle - low))
    shape = ((lower - upper) / np.log(a)).sum(axis=-1) / np.maximum(untied.sum(axis=-1), 1)
    return _placed(ordered, np.clip(shape, -_MAX_SHAPE, _MAX_SHAPE))


def _placed(ordered: Floats, shape: Floats) -> Gev:
    """Add the scale and location. Least squares would let a heavy tail's largest value set both."""
    count = ordered.shape[-1]
    p = np.arange(1, count + 1) / (count + 1)
    standard = Gev(0.0, 1.0, shape[:, None]).quantile(p)
    seen, expected = ((x[:, ::-1] - x)[:, : count // 4] for x in (ordered, standard))
    inner, whole = (
        seen[:, first:].sum(axis=-1) / expected[:, first:].sum(axis=-1)
        for first in ((count - 1) // 20, 0)
    )
    scale = np.where(inner > 0, inner, whole)
    scale, shape = np.where(scale > _MIN_SCALE, [scale, shape], 0.0)
    centred = np.median(ordered, axis=-1) - Gev(0.0, scale, shape).quantile(0.5)
    # Values on two levels can give a law that ends just above its median, on the lower level.
    reaching = ordered[:, -1 - max(count // 20, 1)] - scale * standard[:, -1]
    return Gev(np.maximum(centred, reaching), scale, shape)


def _profile(z: Floats, bend: Floats) -> tuple[Floats, Gev]:
    """The greatest mean log likelihood of rows z in [0, 1] for one end point, and its law.

    With the end point at −1/(e^bend − 1), u = ln(1 + (e^bend − 1)z)/bend is a Gumbel variable,
    whose scale β solves one monotone equation. Then ξ = bend·β.
    """
    u = np.log1p(np.expm1(bend)[:, None] * z) / bend[:, None]
    mean = u.mean(axis=-1)
    beta = np.minimum(0.78 * u.std(axis=-1), mean)
    for _ in range(6):
        weight = np.exp(-u / beta[:, None])
        total, weighted = weight.sum(axis=-1), weight * u
        first = weighted.sum(axis=-1) / total
        variance = (weighted * u).sum(axis=-1) / total - first**2
        beta = np.maximum(beta - (beta - mean + first) / (1 + variance / beta**2), beta / 4)
    # Below a shape of −1 the likelihood is unbounded.
    beta = np.where(bend * beta < -1, -1 / bend, beta)
    mode = -beta * np.log(np.exp(-u / beta[:, None]).mean(axis=-1))
    likelihood = np.log(exprel(bend) / beta) - bend * mean - (mean - mode) / beta - 1
    location = np.expm1(bend * mode) / np.expm1(bend)
    return likelihood, Gev(location, beta * np.exp(bend * mode) / exprel(bend), bend * beta)


def _by_likelihood(ordered: Floats) -> Gev:
    """The highest local maximum with ξ ≥ −1 for sorted rows that vary, or NaN if there is none.

    The likelihood also grows without bound as the lower end meets the smallest value.
    """
    least, span = ordered[:, 0], ordered[:, -1] - ordered[:, 0]
    z = (ordered - least[:, None]) / span[:, None]
    grid = np.array([_profile(z, np.full(len(z), bend))[0] for bend in _BENDS])
    peaks = np.where(grid[:-1] >= grid[1:], grid[:-1], -np.inf)
    best = peaks.argmax(axis=0)
    outer, far = _BENDS[np.maximum(best - 1, 0)], _BENDS[best + 1]
    inner = far + _GOLDEN * (outer - far)
    height = _profile(z, inner)[0]
    for _ in range(28):
        trial = outer + _GOLDEN * (far - outer)
        found = _profile(z, trial)[0]
        better = found > height
        outer, far = np.where(better, inner, trial), np.where(better, far, outer)
        inner, height = np.where(better, trial, inner), np.maximum(found, height)
    location, scale, shape = _profile(z, inner)[1]
    fit = least + span * location, span * scale, shape
    return Gev(*np.where(np.isfinite(peaks.max(axis=0)), fit, np.nan))


def fit_rows(values: Floats, method: str) -> tuple[Gev, Bools]:
    """Fit each row of finite values. Also tell where spacings stood in for the likelihood."""
    ordered = np.sort(np.ascontiguousarray(values), axis=-1)
    fit = np.array(_by_spacings(ordered))
    replaced = np.zeros(len(ordered), dtype=bool)
    if method == "likelihood":
        varies = ordered[:, 0] < ordered[:, -1]
        likeliest = np.array(_by_likelihood(ordered[varies]))
        replaced[varies] = np.isnan(likeliest[0])
        fit[:, varies] = np.where(np.isnan(likeliest), fit[:, varies], likeliest)
    return Gev(*fit), replaced


def fit_gev(values: ArrayLike, *, method: str = "spacings") -> Gev:
    """Fit a generalised extreme value (GEV) distribution to one sample, or to many at once.

    Parameters
    ----------
    values
        Finite numbers, at least 8 to a sample, along the last axis. Other axes hold more samples.
    method
        "spacings": for each i up to n/4, the i-th smallest value, the i-th largest and one
        between them give a shape, and ξ is the mean. Tied triples are left out, and ξ is 0 if all
        are tied. σ is the sum of the same pairs' ranges over that of a standard law, without the
        outer 5% of values unless all others tie. μ matches the median, but is raised if the
        fitted quantile at n/(n + 1) would lie below the sample's at 95%. ξ is kept within ±50.
        "likelihood": maximum likelihood with ξ ≥ −1. Where it has no maximum, as when many values
        tie for the smallest, spacings stand in, with a notice.

    Returns
    -------
    Gev
        The location and scale in the unit of `values`, and the shape, for each sample.

    Notes
    -----
    By spacings, with the sample quantiles x(q), the scale σ and the location μ follow from the
    shape.

    σ matches the summed ranges x(1 − q) − x(q) for q from 5% to 25%. μ matches the median, and is
    raised if the fitted quantile at n/(n + 1) would lie below the sample's at 95%. Maximum
    likelihood keeps ξ ≥ −1; where it has no maximum, spacings stand in, with a notice.

    Examples
    --------
    >>> fit = fit_gev(Gev(10.0, 2.0, 0.3).quantile(np.arange(1, 121) / 121))
    >>> [round(value, 2) for value in fit]
    [10.0, 2.0, 0.3]
    """
    if method not in METHODS:
        raise InputError(f"There is no GEV method {method!r}. {suggest(str(method), METHODS)}")
    samples = np.atleast_1d(np.asarray(values, dtype=float))
    if samples.shape[-1] < MIN_VALUES:
        raise InputError(
            f"A GEV fit needs at least {MIN_VALUES} values, not {samples.shape[-1]}. "
            "Give a longer history."
        )
    if bad := np.count_nonzero(~np.isfinite(samples)):
        raise InputError(f"{bad:,} value(s) for the GEV fit are blank or infinite. Leave them out.")
    fit, replaced = fit_rows(samples.reshape(-1, samples.shape[-1]), method)
    if replaced.any():
        notify(
            f"The GEV likelihood has no maximum in {replaced.sum():,} of {len(replaced):,} "
            "sample(s). Ratios of spacings stand in."
        )
    if samples.ndim == 1:
        return Gev(*(parameter.item() for parameter in fit))
    return Gev(*(parameter.reshape(samples.shape[:-1]) for parameter in fit))
