"""Estimate factor correlations from index returns (Duellmann and Kick, 2012, section 4)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from dstress.calibration.history import (
    MIN_SHARED,
    Bound,
    read_history,
    report_coverage,
    report_overlaps,
    usable,
)
from dstress.calibration.matrices import nearest_correlation
from dstress.errors import InputError, listing, notify
from dstress.factors.gaussian import EIGENVALUE_TOLERANCE
from dstress.provenance import traced
from dstress.tables import Source

_MISSING_CODES = [-99.99, -999.0]  # as in Kenneth French's data library


def _without_codes(frame: pd.DataFrame) -> pd.DataFrame:
    coded = frame.isin(_MISSING_CODES)
    for label in frame.columns[coded.any()]:
        notify(
            f"Series {label!r} holds -99.99 or -999 in {coded[label].sum()} period(s). "
            "These are codes for a missing return, and count as gaps."
        )
    return frame.mask(coded)


def _report_levels(frame: pd.DataFrame) -> None:
    if len(levels := frame.columns[frame.min() > 0]):
        notify(
            f"Series {listing(levels)} never fall to zero or below, like index levels, but are "
            "used as returns. If they are levels, convert them: their correlations are spurious."
        )


def _complete_periods(name: str, frame: pd.DataFrame) -> pd.DataFrame:
    complete = frame.dropna()
    if len(complete) == len(frame):
        return frame
    gappy = listing(frame.count()[frame.isna().any()].sort_values(kind="stable").index)
    if len(complete) < MIN_SHARED:
        raise InputError(
            f"{name}: only {len(complete)} period(s) are complete, because of gaps in {gappy}, and "
            f"the fit needs {MIN_SHARED}. Leave those series out, or add --pairwise."
        )
    notify(
        f"Only the {len(complete)} complete periods of {len(frame)} are used, because of gaps in "
        f"{gappy}. With --pairwise, each pair uses all the periods it shares."
    )
    return complete


@traced("table")
def fit_correlation(
    returns: Source,
    *,
    series: Sequence[str] | None = None,
    start: Bound = None,
    end: Bound = None,
    pairwise: bool = False,
    repair: bool = False,
) -> pd.DataFrame:
    """Estimate the correlations of the Gaussian model's factors from index returns.

    Parameters
    ----------
    returns
        A file or DataFrame with a column of periods of any frequency, then one column of returns
        for each factor, as fractions or in percent.
    series
        The columns to use. By default, all. An unusable one is left out with a notice.
    start, end
        The first and last period to use, such as 2007, "2007Q1", "2007-01" or "2007-01-31".
    pairwise
        Use all the periods that each pair shares, not only those complete in every series.
        The matrix may then be invalid.
    repair
        Replace an invalid matrix by `nearest_correlation`. Otherwise it raises InputError.

    Returns
    -------
    pandas.DataFrame
        Pearson correlations from −1 to 1, with both axes sorted by factor. A study takes the
        matrix as `model.correlation`.

    Notes
    -----
    A series needs 8 values, and fewer than 12 give a notice. Returns of -99.99 or -999 are gaps.
    Returns that are all positive are used with a notice, since they may be index levels.

    Examples
    --------
    >>> market, cars, steel = np.random.default_rng(1).normal(0, 0.02, (3, 500))
    >>> returns = pd.DataFrame({"cars": market + cars, "steel": market + steel})
    >>> float(fit_correlation(returns).loc["cars", "steel"].round(1))
    0.5
    """
    name, frame = read_history(
        returns, what="returns table", series=series, start=start, end=end, quarterly=False
    )
    frame = usable(name, _without_codes(frame), rates=False, joint=True).sort_index(axis=1)
    if not pairwise:
        frame = usable(name, _complete_periods(name, frame), rates=False, joint=True)
    matrix = frame.corr(min_periods=MIN_SHARED).clip(-1, 1).rename_axis(index="factor")
    if len(unknown := np.argwhere(matrix.isna())):
        raise InputError(
            f"{name}: {listing(matrix.index[unknown[0]])} do not both vary in {MIN_SHARED} common "
            "periods, so their correlation is unknown. Extend one of them or leave it out."
        )
    for _, values in frame.items():
        report_coverage(values)
    report_overlaps(frame)
    _report_levels(frame)
    if len(frame) <= len(matrix):
        notify(
            f"{len(frame)} periods are too few to tell {len(matrix)} series apart: some "
            "combinations of the factors get no variance. Use more periods than series."
        )
    if (lowest := np.linalg.eigvalsh(matrix)[0]) >= -EIGENVALUE_TOLERANCE:
        return matrix
    if not repair:
        raise InputError(
            f"{name}: the pairwise correlations contradict each other (smallest eigenvalue "
            f"{lowest:.3g}). Add --repair for the nearest valid matrix, or leave out --pairwise."
        )
    return nearest_correlation(matrix).matrix
