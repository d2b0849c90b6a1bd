"""Count one-year moves in a history of dated ratings."""

import math
from collections.abc import Collection, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from dstress.calibration.transitions.history import read_ratings, snapshots
from dstress.calibration.transitions.matrix import Moves
from dstress.errors import InputError
from dstress.tables.grid import Grid
from dstress.tables.periods import date_label

_Cohorts = list[tuple[pd.Timestamp, pd.Timestamp]]

_PANEL = (
    " A borrower without a row in a snapshot has left. If the rows are rating actions, give "
    "--valid-months inf."
)
_MONTH = 30.4375  # days
_REVIEWED = 400  # days within which a yearly review is due
_FEWEST_REVIEWS, _SILENT = 20, 0.05


def _day(option: str, given: str | None, otherwise: pd.Timestamp) -> pd.Timestamp:
    if given is None:
        return otherwise
    if (label := date_label(str(given))) is None:
        raise InputError(f"{option} {given!r} is not a date. Write it as 2025-12-31.")
    return pd.Timestamp(label)


def _years_back(name: str, start: pd.Timestamp, end: pd.Timestamp) -> _Cohorts:
    days = [end - pd.DateOffset(years=back) for back in range(end.year - start.year, -1, -1)]
    days = [day + pd.offsets.MonthEnd(0) if end.is_month_end else day for day in days]
    if len(days := [day for day in days if day >= start]) < 2:
        raise InputError(
            f"{name}: {start:%Y-%m-%d} to {end:%Y-%m-%d} is less than a year. If the ratings held "
            "beyond the last row, give that date with --end."
        )
    return list(pairwise(days))


def _between_snapshots(name: str, dates: pd.Series) -> _Cohorts:
    """The years that open and close with a snapshot, in the month of the year that has most."""
    closing = [month for month in dates.index[::-1] if month - 12 in dates.index]
    if not closing:
        raise InputError(
            f"{name}: no two snapshots are a year apart, between --start and --end. Add some. If "
            "these are rating actions, which hold until the next, give --valid-months inf."
        )
    months = [month.month for month in closing]
    chosen = [month for month in closing[::-1] if month.month == max(months, key=months.count)]
    return [((m - 12).end_time.normalize(), m.end_time.normalize()) for m in chosen]


def _check_silence(name: str, rows: pd.DataFrame, end: pd.Timestamp, default: int) -> None:
    """Refuse yearly reviews, on scattered days, that just stop for some borrowers."""
    rows = rows.drop_duplicates(["borrower", "date"], keep="last")
    steps = rows.groupby("borrower")[["date", "state"]].diff().dropna()
    if len(steps) < _FEWEST_REVIEWS or (steps["state"] == 0).mean() < 0.5:
        return
    usual = steps["date"].dt.days.quantile(0.9)
    last = rows.drop_duplicates("borrower", keep="last")
    silent = (last["state"] < default) & ((end - last["date"]).dt.days > 1.5 * _REVIEWED)
    if usual <= _REVIEWED and silent.mean() > _SILENT:
        raise InputError(
            f"{name}, row {silent.idxmax()}: ratings are confirmed about every year or more often, "
            f"but the rows of {silent.sum():,} of {len(last):,} borrowers stop without an exit. If "
            f"those have left, give --valid-months {math.ceil(usual / _MONTH) + 1}. If their "
            "ratings still hold, give --valid-months inf."
        )


def count_moves(
    name: str,
    grid: Grid,
    ratings: Sequence[str] | None,
    withdrawn: Collection[str],
    period: tuple[str | None, str | None],
    valid_months: float | None,
) -> Moves:
    """The moves and the exits by opening rating, over whole years back from the end.

    A rating action holds until the borrower's next row, and a row of a panel only for its
    snapshot. A default within a year counts, whatever follows.
    """
    if valid_months is not None and not valid_months > 0:
        raise InputError(f"--valid-months must be above 0, or inf, and not {valid_months:g}.")
    table, states, rows = read_ratings(name, grid, ratings, withdrawn)
    default, gone = len(states) - 1, len(states)
    start = _day("--start", period[0], rows["date"].iloc[0])
    end = _day("--end", period[1], rows["date"].iloc[-1])
    dates = snapshots(rows, default) if valid_months is None else None
    if dates is not None:
        cohorts = _between_snapshots(name, dates[dates.between(start, end)])
    else:
        cohorts = _years_back(name, start, end)
        if valid_months is None:
            _check_silence(name, rows, min(end, rows["date"].iloc[-1]), default)
    borrowers = pd.RangeIndex(rows["borrower"].max() + 1)

    def on(day: pd.Timestamp) -> np.ndarray:
        """Each borrower's state."""
        last = rows[rows["date"] <= day].drop_duplicates("borrower", keep="last")
        days = (valid_months or math.inf) * _MONTH if dates is None else day.day - 1
        held = last[(day - last["date"]).dt.days <= days]
        return held.set_index("borrower")["state"].reindex(borrowers, fill_value=gone).to_numpy()

    counts, defaults = np.zeros((gone + 1, gone + 1)), rows[rows["state"] == default]
    for first, last in cohorts:
        failed = defaults["borrower"][defaults["date"].between(first, last, "right")]
        np.add.at(counts, (on(first), np.where(borrowers.isin(failed), default, on(last))), 1)
    moves = pd.DataFrame(counts[:default, :gone], states[:-1], states)
    remark = "" if dates is None else _PANEL
    return Moves(table, moves, pd.Series(counts[:default, gone], moves.index), "counts", remark)
