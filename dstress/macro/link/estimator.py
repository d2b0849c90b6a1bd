"""Estimate one factor's equation by conditional least squares."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dstress._types import Bools, Floats
from dstress.macro.link.schema import largest_root
from dstress.macro.link.series import shifted

MAX_ROOT = 0.98  # a shock then halves in 34 quarters
_RHOS = np.arange(-90, 96) / 100
_BLOCK = 8  # quarters
_MAX_BIAS = 0.15  # beyond this the coefficients are too ill-determined for the expansion to hold


class Shape(NamedTuple):
    """An equation's dynamics: the number of lags of z, and whether residuals are autocorrelated."""

    lags: int
    serial: bool

    @property
    def reach(self) -> int:
        """How many quarters back it reads z."""
        return self.lags + self.serial


class Estimate(NamedTuple):
    """An equation's coefficients, in the order constant, lags, terms and ρ, with their errors.

    Attributes
    ----------
    influence
        (coefficients, quarters): their errors are this matrix times the innovations. It is
        scaled up if the coefficients prove unstable.
    innovations
        By quarter, and NaN in those that were not used.
    sd
        The innovations' deviation, widened for its own uncertainty as in Student's t.
    root
        The largest root of the lags before it was limited to MAX_ROOT.
    """

    shape: Shape
    values: Floats
    influence: Floats
    innovations: Floats
    sd: float
    root: float

    @property
    def terms(self) -> slice:
        """The places of the terms' coefficients."""
        return slice(1 + self.shape.lags, len(self.values) - self.shape.serial)

    @property
    def rho(self) -> float:
        """The residuals' autocorrelation."""
        return float(self.values[-1]) if self.shape.serial else 0.0


def design(z: Floats, terms: Sequence[Floats], lags: int) -> Floats:
    """The columns constant, lags of z, terms and z, in consecutive quarters."""
    own = [shifted(z, lag) for lag in range(1, lags + 1)]
    return np.column_stack([np.ones(len(z)), *own, *terms, z])


def complete_rows(z: Floats, terms: Sequence[Floats], shape: Shape) -> Bools:
    """The quarters in which the equation has every value that it reads."""
    sums = design(z, terms, shape.lags).sum(axis=1)
    return np.isfinite(sums + shifted(sums, shape.serial))


def _filtered(table: Floats, rows: Bools, rho: float) -> Floats:
    return table[rows] - rho * shifted(table, 1)[rows] if rho else table[rows]


def profile(table: Floats, rows: Bools, serial: bool) -> tuple[float, float]:
    """The ρ with the least sum of squared innovations, and that sum (Hildreth and Lu's search)."""
    rhos = _RHOS[:, None, None] if serial else np.zeros((1, 1, 1))
    now, before = table[rows, 1:], shifted(table, serial)[rows, 1:]
    scale = now.std(axis=0) + np.finfo(float).tiny
    now, before = ((part - part.mean(axis=0)) / scale for part in (now, before))
    cross = now.T @ before
    moments = now.T @ now - rhos * (cross + cross.T) + rhos**2 * (before.T @ before)
    ridge = 1e-12 * len(now) * np.eye(len(scale))  # an exact fit has no Cholesky factor
    sums = (np.linalg.cholesky(moments + ridge)[:, -1, -1] * scale[-1]) ** 2
    return float(rhos.ravel()[sums.argmin()]), float(sums.min())


def _influence(regressors: Floats) -> Floats:
    """(X′X)⁻¹X′, whatever the columns' units."""
    scale = np.linalg.norm(regressors, axis=0)
    return np.linalg.pinv(regressors / scale) / scale[:, None]


def _least_squares(table: Floats) -> tuple[Floats, Floats]:
    """The coefficients and residuals of the last column on the others."""
    from statsmodels.regression.linear_model import OLS

    scale = np.linalg.norm(table[:, :-1], axis=0)
    fit = OLS(table[:, -1], table[:, :-1] / scale, hasconst=True).fit()
    return fit.params / scale, fit.resid


def _bias(regressors: Floats, rows: Bools, responses: dict[int, Floats], variance: float) -> Floats:
    """The small-sample bias of least squares, where some regressors respond to past innovations.

    By Stein's lemma it is the variance times the divergence of (X′X)⁻¹X′ in the innovations.
    `responses` gives those regressors' responses by lag. For an AR(1) this is −(1 + 3φ)/T.
    """
    influence, times = _influence(regressors), np.flatnonzero(rows)
    inverse, distance = influence @ influence.T, np.subtract.outer(times, times).clip(0)
    total = np.zeros(len(inverse))
    for column, response in responses.items():
        moved = regressors.T @ response[distance] @ regressors
        total += moved @ inverse[column]
        total[column] += np.trace(inverse @ moved)
    return -variance * inverse @ total


def _instability(regressors: Floats, innovations: Floats) -> float:
    """How much more the coefficients move, when any two years are left out, than they should.

    This is the squared change over its expectation, which is about 1 if the equation holds.
    """
    basis = np.linalg.qr(regressors)[0]
    left = innovations - basis @ (basis.T @ innovations)
    length = min(_BLOCK, len(left) // 4)
    blocks = sliding_window_view(basis, length, axis=0)
    shares = blocks @ blocks.transpose(0, 2, 1)
    inverses = np.linalg.pinv(np.eye(basis.shape[1]) - shares, rcond=1e-9, hermitian=True)
    changes = inverses @ blocks @ sliding_window_view(left, length)[..., None]
    expected = np.einsum("bij,bji->", inverses, shares) * (left @ left) / (len(left) - len(basis.T))
    return float((changes**2).sum() / expected) if expected else 1.0


def estimate(z: Floats, terms: Sequence[Floats], shape: Shape, rows: Bools) -> Estimate:
    """Fit on the given rows, correct the dynamics for their bias, and keep them stationary."""
    from scipy.signal import lfilter

    table, own = design(z, terms, shape.lags), list(range(1, shape.lags + 1))
    rho, _ = profile(table, rows, shape.serial)
    filtered = _filtered(table, rows, rho)
    values, innovations = _least_squares(filtered)
    regressors, pulse = filtered[:, :-1], np.eye(1, len(z))[0]
    stable = np.r_[1.0, -_limited(values[own])]
    responses = {lag: lfilter(np.eye(lag + 1)[lag], stable, pulse) for lag in own}
    if shape.serial:  # the derivative by ρ is the residual of the quarter before
        before = shifted(table, 1)[rows] @ np.r_[-values, 1.0]
        regressors = np.column_stack([regressors, before])
        responses[len(values)] = lfilter([0.0, 1.0], [1.0, -rho], pulse)
    freedom = len(regressors) - regressors.shape[1]
    bias = _bias(regressors, rows, responses, innovations @ innovations / freedom)
    bias *= _MAX_BIAS / max(_MAX_BIAS, np.abs(bias[list(responses)]).max())
    root = largest_root(values[own] - bias[own])
    lags = _limited(values[own] - bias[own])
    if shape.serial:
        rho = float(np.clip(rho - bias[-1], _RHOS[0], _RHOS[-1]))

    # Given the corrected dynamics, the constant and the terms are fitted again.
    filtered = _filtered(table, rows, rho)
    filtered[:, -1] -= filtered[:, own] @ lags
    rest, innovations = _least_squares(np.delete(filtered, own, axis=1))
    influence, by_quarter = np.zeros((regressors.shape[1], len(z))), np.full(len(z), np.nan)
    influence[:, rows], by_quarter[rows] = _influence(regressors), innovations
    influence *= np.sqrt(max(1.0, _instability(regressors, innovations)))
    sd = float(np.sqrt(innovations @ innovations / (freedom - 2)))
    values = np.r_[rest[0], lags, rest[1:], [rho] if shape.serial else []]
    return Estimate(shape, values, influence, by_quarter, sd, root)


def _limited(lags: Floats) -> Floats:
    """The lags' coefficients, with every root pulled in to MAX_ROOT."""
    roots = np.roots(np.r_[1.0, -lags])
    if np.abs(roots).max() <= MAX_ROOT:
        return lags
    return -np.poly(roots * MAX_ROOT / np.abs(roots).clip(MAX_ROOT))[1:].real
