"""A transition matrix's quarterly root, from the generator of Israel, Rosenthal and Wei (2001)."""

from typing import Literal

import numpy as np
from scipy.linalg import expm, logm
from scipy.optimize import brentq

from dstress._types import Floats
from dstress.errors import InputError

Adjustment = Literal["pd", "weighted", "diagonal"]

# A PD of 0 may become this, which still prints as 0.00%. To keep it at 0, a rating could never be
# downgraded, since some of the downgraded default within the year.
NEAR_ZERO = 4e-5
_SWEEPS = 500


def logarithm(name: str, matrix: Floats) -> Floats:
    """The principal logarithm, whose entries off the diagonal may be negative."""
    values = np.linalg.eigvals(matrix)
    if ((values.real < 1e-9) & (np.abs(values.imag) < 1e-9)).any():
        raise InputError(
            f"{name}: the matrix has no real logarithm, and so no quarterly root. That happens "
            "where few borrowers keep a rating for a year. Merge such a rating with a neighbour."
        )
    return np.real(logm(matrix))


def repaired(log: Floats, adjustment: Adjustment = "weighted") -> Floats:
    """Set negative rates to 0, and take as much from the diagonal, or from all of the row."""
    diagonal = np.eye(len(log), dtype=bool)
    kept = np.where(diagonal, log, np.maximum(log, 0.0))
    weights = diagonal.astype(float) if adjustment == "diagonal" else np.abs(kept)
    shares = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    return kept - shares * kept.sum(axis=1, keepdims=True)


def _rounded(matrix: Floats) -> Floats:
    """The matrix to 12 decimals, so that machines agree on it."""
    matrix = np.maximum(matrix.round(12), 0.0) + 0.0
    np.fill_diagonal(matrix, 0.0)
    return matrix + np.diag(1 - matrix.sum(axis=1))


def four_quarters(quarterly: Floats) -> Floats:
    """The matrix over a year."""
    return np.linalg.matrix_power(quarterly, 4)


def _fit_row(quarterly: Floats, base: Floats, rating: int, pd: float) -> None:
    """Give one rating this one-year PD, or for 0 at most `NEAR_ZERO`, in place.

    Its own quarterly PD changes first. If the defaults of those who leave it are too many even
    then, its moves become rarer, each the more so the riskier its destination is.
    """
    others = np.append(base[rating, :-1], 0.0) / base[rating, :-1].sum()
    risk = four_quarters(base)[:, -1]

    def excess(step: float) -> float:
        row = others * (np.exp(-np.expm1(-step) * risk) if step < 0 else 1 - step)
        row[[rating, -1]] = 0.0, max(step, 0.0)
        row[rating] = 1 - row.sum()
        quarterly[rating] = row
        return float(four_quarters(quarterly)[rating, -1] - (pd or NEAR_ZERO))

    if pd or excess(0.0) > 0:
        excess(brentq(excess, -40.0, 1.0, xtol=1e-17, maxiter=500))


def _with_pds(name: str, base: Floats, pds: Floats) -> Floats:
    """A quarterly matrix near `base` that gives these PDs in four quarters."""
    if np.abs(four_quarters(base)[:, -1] - pds).max() < 1e-10:
        return base
    quarterly = base.copy()
    for _ in range(_SWEEPS):
        before = quarterly.copy()
        for rating in range(len(pds) - 2, -1, -1):
            _fit_row(quarterly, base, rating, pds[rating])
        if np.abs(quarterly - before).max() < 1e-13:
            return _rounded(quarterly)
    raise InputError(
        f"{name}: no quarterly matrix was found that gives these PDs. Merge the ratings that few "
        "borrowers keep for a year with their neighbours."
    )


def quarterly_root(name: str, matrix: Floats, adjustment: Adjustment = "pd") -> Floats:
    """The matrix over a quarter. With "pd", four of them give the matrix's own PDs."""
    base = _rounded(expm(0.25 * repaired(logarithm(name, matrix), adjustment)))
    return _with_pds(name, base, matrix[:, -1]) if adjustment == "pd" else base
