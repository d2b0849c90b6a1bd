"""Work on a given correlation matrix: repair it, or derive the loading that goes with it."""

import math
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from dstress._types import Floats
from dstress.errors import InputError, notify
from dstress.factors.gaussian import EIGENVALUE_TOLERANCE
from dstress.provenance import traced
from dstress.tables import Source, read_correlations


class Repair(NamedTuple):
    """A valid correlation matrix, and how far it lies from the given one.

    Attributes
    ----------
    matrix
        The valid matrix, with both axes sorted by factor.
    distance
        The root of the summed squared changes, over both triangles. It is 0 if nothing changed.
    largest_change
        The most that one correlation moved, without its sign.
    """

    matrix: pd.DataFrame
    distance: float
    largest_change: float

    @property
    def attrs(self) -> dict[str, str]:
        """The kind of result."""
        return {"kind": "repaired_matrix"}


def _read_correlation(source: Source) -> tuple[str, pd.DataFrame]:
    name, matrix = read_correlations(source)
    return name, matrix.rename_axis(index="factor")


def _project(matrix: Floats) -> Floats:
    """The nearest correlation matrix, through the dual problem.

    It is the positive part P of matrix + diag(y), at the y that minimises ‖P‖²/2 − Σy. The
    gradient is diag(P) − 1. statsmodels' `corr_nearest` has no test of convergence: it runs
    to its iteration limit, which takes seconds, and warns.
    """

    def root(shift: Floats) -> Floats:
        values, vectors = np.linalg.eigh(matrix + np.diag(shift))
        return vectors * np.sqrt(np.maximum(values, 0.0))

    def dual(shift: Floats) -> tuple[float, Floats]:
        squares = root(shift) ** 2
        return (squares.sum(axis=0) ** 2).sum() / 2 - shift.sum(), squares.sum(axis=1) - 1

    options = {"ftol": 0.0, "gtol": 1e-10}
    best = minimize(dual, np.zeros(len(matrix)), jac=True, method="L-BFGS-B", options=options)
    if np.abs(best.jac).max() > 1e-4:
        raise InputError("The repair of the matrix did not converge. Check its entries.")
    rows = root(best.x)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)  # valid whatever error is left
    product = rows @ rows.T
    return np.where(np.eye(len(rows), dtype=bool), 1.0, np.clip((product + product.T) / 2, -1, 1))


@traced()
def nearest_correlation(matrix: Source) -> Repair:
    """Repair a matrix whose correlations contradict each other, changing it as little as possible.

    A valid matrix comes back as it is, sorted by label. Any change gives a notice.

    Parameters
    ----------
    matrix
        A file or DataFrame of correlations from −1 to 1, with the factors' names on both axes.

    Returns
    -------
    Repair
        The positive semi-definite `matrix` that is nearest by summed squared differences, its
        `distance` from the given one, and the `largest_change` of a correlation.

    Examples
    --------
    >>> valid = pd.DataFrame([[1.0, 0.6], [0.6, 1.0]], index=["A", "B"], columns=["A", "B"])
    >>> nearest_correlation(valid).distance
    0.0
    """
    _, given = _read_correlation(matrix)
    lowest = np.linalg.eigvalsh(given)[0]
    if lowest >= -EIGENVALUE_TOLERANCE:
        return Repair(given, 0.0, 0.0)
    nearest = pd.DataFrame(_project(given.to_numpy()), given.index, given.columns)
    change = np.abs((nearest - given).to_numpy())
    repair = Repair(nearest, float(np.linalg.norm(change)), float(change.max()))
    row, column = divmod(int(change.argmax()), len(change))
    notify(
        f"The correlation matrix (smallest eigenvalue {lowest:.3g}) was replaced by the nearest "
        f"valid one, at a Frobenius distance of {repair.distance:.3g}. The entry for "
        f"{given.index[row]!r} and {given.index[column]!r} moved most, from "
        f"{given.iat[row, column]:.4f} to {nearest.iat[row, column]:.4f}."
    )
    return repair


def loading_from_asset_correlation(asset_correlation: float, correlation: Source | float) -> float:
    """Find the Gaussian model's factor loading that gives borrowers a mean asset correlation.

    Parameters
    ----------
    asset_correlation
        ρ, the mean asset correlation of two borrowers in different factors, as a fraction.
    correlation
        The factors' labelled correlation matrix, whose mean off the diagonal is ω, or ω itself.

    Returns
    -------
    float
        The loading √(ρ/ω), from 0 to below 1, which a study takes as `model.loading` (Duellmann
        and Kick, 2012, equation 2).

    Examples
    --------
    >>> round(loading_from_asset_correlation(0.09, 0.608), 3)
    0.385
    """
    if not 0 <= asset_correlation < 1:
        raise InputError(
            f"The asset correlation is {asset_correlation}. Give a fraction from 0 to below 1, "
            "such as 0.09."
        )
    if isinstance(correlation, Real | float):
        place, mean = "The", float(correlation)
    else:
        name, matrix = _read_correlation(correlation)
        pairs = matrix.to_numpy()[np.triu_indices(len(matrix), 1)]
        place, mean = f"{name}: the", float(pairs.mean()) if len(pairs) else 1.0
    if not asset_correlation < mean <= 1 + 1e-9:
        raise InputError(
            f"{place} mean factor correlation is {mean:.4g}, but a loading below 1 needs it above "
            f"the asset correlation of {asset_correlation:g}, and at most 1. Check both."
        )
    return math.sqrt(asset_correlation / mean)
