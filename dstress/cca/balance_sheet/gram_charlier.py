"""Merton's model with skewness γ₁ and excess kurtosis γ₂ in the log return over the horizon.

In the units of `merton`, ln(A_T/B) = s·(d + z), and z has the Gram-Charlier density

    φ(z)·[1 + γ₁/6·He₃(z) + γ₂/24·He₄(z)].

Assets earn the risk-free rate if a = exp(s·d + s²/2)·(1 + w), with w = γ₁s³/6 + γ₂s⁴/24. The prices
here are the exact integrals. The form of Backus, Foresi and Wu that IMF Country Report 11/371
prints in paragraph 78 sets w to zero.
"""

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import ndtr

from dstress._types import Bools, Floats
from dstress.cca.balance_sheet import merton

_SCAN = np.linspace(-6, 6, 61)


def _normal(z: Floats) -> Floats:
    return np.exp(-z * z / 2) / np.sqrt(2 * np.pi)


def drift(s: Floats, skewness: Floats, kurtosis: Floats) -> Floats:
    """w, the relative amount by which the two moments raise the mean of the assets."""
    return skewness * s**3 / 6 + kurtosis * s**4 / 24


def _correction(d: Floats, s: Floats, skewness: Floats, kurtosis: Floats) -> Floats:
    """The term that the call and the put share."""
    return s * _normal(d) * (skewness / 6 * (s - d) + kurtosis / 24 * (d * d - 1 - s * d + s * s))


def _extra_default(d: Floats, skewness: Floats, kurtosis: Floats) -> Floats:
    return _normal(d) * (kurtosis / 24 * (d**3 - 3 * d) - skewness / 6 * (d * d - 1))


def call(d: Floats, s: Floats, skewness: Floats, kurtosis: Floats) -> Floats:
    """The value of equity."""
    share = np.exp(merton.log_assets(d, s)) * ndtr(d + s)
    correction = _correction(d, s, skewness, kurtosis)
    return merton.call(d, s) + correction + drift(s, skewness, kurtosis) * share


def losses(
    d: Floats, s: Floats, skewness: Floats, kurtosis: Floats
) -> tuple[Floats, Floats, Floats]:
    """PD, LGD and their product, the put. With both moments at zero they are Merton's."""
    default = ndtr(-d) + _extra_default(d, skewness, kurtosis)
    share = np.exp(merton.log_assets(d, s)) * ndtr(-d - s)
    correction = _correction(d, s, skewness, kurtosis)
    put = merton.put(d, s) + correction - drift(s, skewness, kurtosis) * share
    shaped = ((skewness != 0) | (kurtosis != 0)) & (default != 0)
    return default, np.divide(put, default, out=merton.loss_given_default(d, s), where=shaped), put


def _volatility(d: Floats, e: Floats, v: Floats, skewness: Floats, kurtosis: Floats) -> Floats:
    """As in Merton's model, a·∂e/∂a is e plus the probability of survival."""
    return v * e / (e + ndtr(d) - _extra_default(d, skewness, kurtosis))


def _misfit(d: Floats, e: Floats, v: Floats, skewness: Floats, kurtosis: Floats) -> Floats:
    s = _volatility(d, e, v, skewness, kurtosis)
    return call(d, np.where(s > 0, s, np.nan), skewness, kurtosis) / e - 1


def solve(e: Floats, v: Floats, skewness: Floats, kurtosis: Floats) -> tuple[Floats, Floats, Bools]:
    """d and s as in `merton.solve`, or NaN, and whether other solutions were seen.

    The density's humps can give a distressed bank several. The distances at which they matter are
    scanned, and the solution nearest to Merton's is taken.
    """
    start, args = merton.solve(e, v)[0], (e, v, skewness, kurtosis)
    edges = [np.minimum(start, 0) - 12, *_SCAN, 2 * np.maximum(start, 0) + 12]
    grid = np.array(np.broadcast_arrays(*edges))
    with np.errstate(all="ignore"):
        misfits = np.array([_misfit(d, *args) for d in grid])
        crossed = np.abs(np.diff(np.heaviside(misfits, 1), axis=0)) == 1
        away = np.abs(start - np.clip(start, grid[:-1], grid[1:]))
        interval, row = np.where(crossed, away, np.inf).argmin(axis=0), np.arange(len(e))
        bracket = grid[interval, row], grid[interval + 1, row]
        root = find_root(_misfit, bracket, args=args, tolerances={"xatol": 1e-15})
        d = np.where(root.success, root.x, np.nan)
        return d, _volatility(d, *args), crossed.sum(axis=0) > 1


def turns_negative(skewness: Floats, kurtosis: Floats) -> Bools:
    """Whether the density is below zero anywhere.

    With γ₂ > 0 its polynomial is least at a root of the derivative, z³ + k·z² − 3z − k with
    k = 3γ₁/γ₂. All three roots are real, and Viète's formula gives them.
    """
    heavy = kurtosis > 0
    third = skewness / np.where(heavy, np.maximum(kurtosis, 1e-30), 1)
    radius = np.hypot(1, third)
    angle = np.arccos(-((third / radius) ** 3))
    z = 2 * radius * np.cos((angle + 2 * np.pi * np.arange(3)[:, None]) / 3) - third
    factor = 1 + skewness / 6 * (z**3 - 3 * z) + kurtosis / 24 * (z**4 - 6 * z * z + 3)
    return np.where(heavy, factor.min(axis=0) < -1e-12, (skewness != 0) | (kurtosis != 0))
