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
from dstress.tables import Source, Table, as_table
from dstress.tables.periods import period_span, possible_orders

_MISSING_CODES = [-99.99, -999.0]  # as in Kenneth French's data library
_LONG = 20  # periods, from which a series' persistence tells levels from returns
_DRIFTING, _FRESH = 0.85, 0.3  # autocorrelations beyond those of returns, and of gross returns


def _in_time(frame: pd.DataFrame) -> pd.DataFrame:
    """The rows in order of time, or as they stand if their labels are no dates."""
    orders = possible_orders(frame.index)
    spans = {label: span for label in frame.index if (span := period_span(label, orders))}
    return frame.loc[sorted(spans, key=spans.__getitem__)] if len(spans) == len(frame) else frame


def _log_returns(name: str, levels: pd.DataFrame) -> pd.DataFrame:
    if len(negative := levels.columns[levels.min() < 0]):
        raise InputError(
            f"{name}: {listing(negative)} have values below 0, and so are no prices or index "
            "levels. If they are returns, leave out --levels."
        )
    return np.log(_in_time(levels).where(levels > 0)).diff().iloc[1:]


def _doubt_levels(table: Table) -> None:
    def is_level(values: pd.Series) -> bool:
        if len(values := values.dropna()) < _LONG:
            return bool(values.min() >= 0)
        with np.errstate(invalid="ignore", divide="ignore"):
            persistence = values.autocorr()
        return bool(persistence > (_FRESH if values.min() >= 0 else _DRIFTING))

    if levels := [label for label, values in _in_time(table.frame).items() if is_level(values)]:
        table.doubt(
            "returns",
            f"{listing(levels)} move slowly or never fall below 0, like levels, whose "
            "correlations are spurious",
            remedy="For prices or index levels add --levels, which takes their log returns.",
        )
    table.raise_problems()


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
    levels: bool = False,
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
    levels
        Whether the table holds prices or index levels, whose log returns are then taken. A level
        of 0 is a gap.

    Returns
    -------
    pandas.DataFrame
        Pearson correlations from −1 to 1, with both axes sorted by factor. A study takes the
        matrix as `model.correlation`.

    Notes
    -----
    A series needs 8 values, and fewer than 12 give a notice. Returns of -99.99 or -999 are gaps.
    Series that drift as levels do are refused.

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
    frame = frame.mask(frame.isin(_MISSING_CODES))
    frame = _log_returns(name, frame) if levels else frame
    frame = usable(name, frame, rates=False, joint=True).sort_index(axis=1)
    if not levels:
        _doubt_levels(as_table(returns, name, frame))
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
