"""Turn maturities in months, in days or as dates into the years that are left."""

import re

import numpy as np
import pandas as pd

from dstress._types import Bools, Floats
from dstress.errors import notify
from dstress.tables.columns import Years, header_key, read_labels
from dstress.tables.doubts.evidence import their_header, words
from dstress.tables.lines import toml_line
from dstress.tables.numbers import Readings, read_numbers
from dstress.tables.periods import ORDERS, date_label, possible_orders
from dstress.tables.problems import Table

REPORTING_DATE = "reporting_date"

_DAYS_A_YEAR = 365.25
_LONGEST = 100  # years
_A_YEAR = {"years": 1.0, "months": 12.0, "days": _DAYS_A_YEAR}
_UNIT_WORDS = {
    "years": "y|yrs?|years?|jahre?n?",
    "months": "m|mos?|mths?|months?|monate?n?",
    "days": "d|days?|tage?n?",
}
_NEVER = np.datetime64("9999-01-01").astype(float)  # as databases mark a perpetual loan


def _days(text: pd.Series) -> Floats:
    """Days since 1970, or NaN. Where day and month could be either way round, infinity."""
    codes, distinct = pd.factorize(text)
    orders = possible_orders(distinct)

    def day(cell: str) -> float:
        if label := date_label(cell, orders):
            return float(np.datetime64(label).astype(float))
        return np.inf if any(date_label(cell, [order]) for order in ORDERS) else np.nan

    return np.array([day(cell) for cell in distinct], float)[codes]


def unit_headers(column: Years) -> list[str]:
    """The column's further names, each with a unit."""
    return [f"{column.name}_{word}{unit}" for unit in _A_YEAR for word in ("", "in_")]


def _unit(header: str) -> str | None:
    """The unit that a header names. One letter does not tell, as M is also Basel's maturity."""
    long = [part for part in words(header).split("_") if len(part) > 1]
    units = (u for u, word in _UNIT_WORDS.items() for part in long if re.fullmatch(word, part))
    return next(units, None)


def _like_months(numbers: Floats) -> bool:
    """Whether numbers are too long for years, or fall on half years if they are read as months."""
    if not numbers.size:
        return False
    if np.median(numbers) > 40 or np.mean(numbers > 50) > 0.1:
        return True
    if np.mean(numbers % 1 == 0) < 0.9:
        return False
    telling = numbers[~np.isin(numbers, [3, 6, 30])]  # which are usual in either unit
    if telling.size and np.mean(telling % 6 == 0) > 0.6:
        return True
    return bool(np.median(numbers) > 15 and np.mean(numbers % 5 == 0) < 0.5)


def _doubt_unit(table: Table, column: Years, header: str, numbers: Floats, stated: bool) -> None:
    """Doubt numbers that are more likely months, days or dates than years."""
    name, given = column.name, (numbers > 0) & np.isfinite(numbers)
    too_long, all_alike = given & (numbers > _LONGEST), not stated and _like_months(numbers[given])
    if column.too_long == "error" and (table.accepts("units") or not all_alike):
        years = pd.Series(numbers, table.frame.index)
        table.flag(too_long, lambda row: f"{name} {years[row]:g} is over 100 years", column.remedy)
        return
    if not (rows := given if all_alike else too_long).any():
        return
    longest = numbers[rows].max()
    calendar_years = numbers[rows].min() > 1990 and longest < 2200
    settle = {
        f"If these are {unit}": toml_line("columns", {f"{name}_{unit}": header})
        for unit in ("months", "days")
        if all_alike and not calendar_years and longest <= _LONGEST * _A_YEAR[unit]
    }
    cause = f"{name} runs up to {longest:.10g}, which would be read as that many years"
    remedy = "" if settle else "Give years, or dates such as 2028-03-31."
    table.doubt("units", cause, rows=rows, settle=settle, remedy=remedy)


def _with_own_units(cells: pd.Series, readings: Readings, unread: Bools) -> Readings:
    """Read cells such as 5Y and 18 months."""
    text = read_labels(cells[unread]).str.lower()
    point, comma = readings.point.copy(), readings.comma.copy()
    for unit, word in _UNIT_WORDS.items():
        if (found := text.str.fullmatch(rf"[\d.,]+ ?({word})").to_numpy(bool)).any():
            numbers = read_numbers(text[found].str.replace(r"[^\d.,]", "", regex=True))
            places = np.flatnonzero(unread)[found]
            point[places], comma[places] = (values / _A_YEAR[unit] for values in numbers[:2])
    return readings._replace(point=point, comma=comma)


def _tell_of_overdue(table: Table, name: str, past: Bools) -> None:
    """A few loans are overdue in any book. If most are, a date is wrong."""
    cause = f"have a {name} before the reporting date and take 0 years"
    if past.mean() > 0.5:
        remedy = f"Check {REPORTING_DATE}, and that {name} is the day of repayment."
        table.doubt("overdue", f"most rows {cause}", rows=past, remedy=remedy)
    elif past.any() and not table.accepts("overdue"):
        first = table.frame.index[past][0]
        notify(f"{table.source}: {past.sum():,} row(s), from row {first}, {cause}.")


def years_left(
    table: Table, column: Years, header: str, cells: pd.DataFrame, readings: Readings
) -> Readings:
    """The readings of the column under `header`, in years. Problems and doubts are noted."""
    numbers = np.fmin(readings.point, readings.comma)
    unread = np.isnan(numbers) & ~readings.blank
    compact = (numbers > 19e6) & (numbers < 1e8)  # such as 20280331
    monthly = (numbers > 19e4) & (numbers < 1e6)  # such as 202803
    compact[monthly] = np.isin(numbers[monthly] % 100, np.arange(1, 13))
    theirs = their_header(table, header)
    if unit := _unit(header) or _unit(theirs):
        point, comma = (values / _A_YEAR[unit] for values in readings[:2])
        readings, numbers = readings._replace(point=point, comma=comma), numbers / _A_YEAR[unit]
    _doubt_unit(table, column, theirs, np.where(compact, np.nan, numbers), unit is not None)
    if unread.any():
        readings = _with_own_units(cells[column.name], readings, unread)
        unread &= np.isnan(readings.point) & np.isnan(readings.comma)
    if not (tried := unread | compact).any():
        return readings
    name, text = column.name, read_labels(cells[column.name][tried])
    ends = np.full(len(cells), np.nan)
    ends[tried] = _days(text)
    if not (dated := ~np.isnan(ends)).any():
        return readings
    table.flag(
        np.isinf(ends),
        lambda row: f"{name} {text[row]!r} does not show which is the day and the month",
        "Write it as 2026-03-31.",
    )
    starts = ends
    if reported := next((h for h in cells if header_key(h) == REPORTING_DATE), None):
        given = read_labels(cells[reported])
        starts = _days(given)
        table.flag(
            dated & ~np.isfinite(starts),
            lambda row: f"{reported} {given[row][:40]!r} is no clear date",
            "Write it as 2026-03-31.",
        )
    else:
        table.flag(
            dated,
            lambda row: f"{name} {text[row]!r} is a date, and the reporting date is not known",
            f"Give years, add a column {REPORTING_DATE}, or declare "
            f'constants = {{ {REPORTING_DATE} = "YYYY-MM-DD" }} for the table.',
        )
    known = np.isfinite(ends) & np.isfinite(starts)
    years = np.zeros(len(cells))
    years[known] = (ends[known] - starts[known]) / _DAYS_A_YEAR
    if column.infinite:
        years[ends >= _NEVER] = np.inf
    _tell_of_overdue(table, name, years < 0)
    point, comma = (np.where(dated, np.maximum(years, 0), values) for values in readings[:2])
    return readings._replace(point=point, comma=comma)
