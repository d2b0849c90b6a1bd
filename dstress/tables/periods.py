"""Read quarters, months, weeks and days in their usual spellings, and count quarters."""

import calendar
import math
import re
from collections.abc import Iterable, Sequence
from datetime import date
from typing import Literal

from dstress.errors import InputError, listing

Order = Literal["day first", "month first"]  # of a date such as 03/04/2026
Span = tuple[date, date]  # a period's first and last day

ORDERS: tuple[Order, ...] = ("day first", "month first")

_MONTHS = "JANUARY FEBRUARY MARCH APRIL MAY JUNE JULY AUGUST SEPTEMBER OCTOBER NOVEMBER DECEMBER"
_GERMAN = {"JÄN": 1, "JÄNNER": 1, "MÄR": 3, "MRZ": 3, "MÄRZ": 3, "MAI": 5, "JUNI": 6, "JULI": 7}
_GERMAN |= {"OKT": 10, "OKTOBER": 10, "DEZ": 12, "DEZEMBER": 12}
_WEEK = r"(?P<y>\d{4})[ -]?W(?P<w>\d\d?)"  # of ISO 8601
_TIME = r"(?:[ T:]\d\d?:\d\d.*)?"  # SAS writes 31DEC2025:00:00:00
_QUARTERS = [
    r"(?P<y>\d{4})[\s:/_.-]*Q(?P<q>[1-4])",
    r"Q(?P<q>[1-4])[\s:/_.,-]*(?P<y>\d{4})",
    r"(?P<q>[1-4])Q[\s-]*(?P<y>\d{4})",
]
_DATES = [
    rf"(?P<y>\d{{4}})[-/.](?P<m>\d\d?)[-/.](?P<d>\d\d?){_TIME}",
    r"(?P<y>\d{4})(?:[-/]|[- ]?M)(?P<m>\d\d?)",
    r"(?P<y>\d{4})M(?P<m>\d\d)D(?P<d>\d\d)",
    r"(?P<y>\d{4})[ -]?(?P<m>[A-ZÄ]{3,9})",
    r"(?P<m>\d\d?)/(?P<y>\d{4})",
    r"(?P<y>\d{4})(?P<m>\d\d)(?P<d>\d\d)?",
    rf"(?P<d>\d\d?)\.(?P<m>\d\d?)\.(?P<y>\d{{4}}){_TIME}",
    r"(?:(?P<d>\d\d?)\.?[\s/-]*)?(?P<m>[A-ZÄ]{3,9})\.?[\s,/-]*(?P<y>\d{4})" + _TIME,
    r"(?P<m>[A-Z]{3,9})\.? (?P<d>\d\d?),? (?P<y>\d{4})" + _TIME,
]
_EITHER_WAY = {
    "day first": rf"(?P<d>\d\d?)[-/](?P<m>\d\d?)[-/](?P<y>\d{{4}}){_TIME}",
    "month first": rf"(?P<m>\d\d?)[-/](?P<d>\d\d?)[-/](?P<y>\d{{4}}){_TIME}",
}


def _months(year: int, first: int, last: int) -> Span:
    return date(year, first, 1), date(year, last, calendar.monthrange(year, last)[1])


def _span(text: str, order: Order) -> Span | None:
    text = re.sub(r"^YR| \[YR\w+\]$", "", text)  # the World Bank's 2010 [YR2010]
    patterns = [r"(?P<y>\d{1,4})", *_QUARTERS, _WEEK, *_DATES, _EITHER_WAY[order]]
    match = next(filter(None, (re.fullmatch(p, text, re.ASCII) for p in patterns)), None)
    if match is None:
        return None
    year, (quarter, month, week, day) = int(match["y"]), map(match.groupdict().get, "qmwd")
    try:
        if week:  # it belongs to the year and the quarter of its Thursday
            return (date.fromisocalendar(year, int(week), 4),) * 2
        if quarter:
            return _months(year, 3 * int(quarter) - 2, 3 * int(quarter))
        if not month:
            return _months(year, 1, 12)
        names = [name[: len(month)] for name in _MONTHS.split()]
        number = int(month) if month.isdigit() else _GERMAN.get(month) or names.index(month) + 1
        return (date(year, number, int(day)),) * 2 if day else _months(year, number, number)
    except ValueError:
        return None


def _readings(text: str, orders: Iterable[Order]) -> set[Span]:
    return {span for order in orders if (span := _span(text.strip().upper(), order))}


def possible_orders(labels: Iterable[str]) -> tuple[Order, ...]:
    """The orders of day and month that fit all of a column's dates: 31/03/2026 settles it."""
    doubtful = [text for text in labels if re.match(r"\d\d?[-/]", text) and _readings(text, ORDERS)]
    return tuple(order for order in ORDERS if all(_readings(text, [order]) for text in doubtful))


def period_span(text: str, orders: Iterable[Order] = ORDERS) -> Span | None:
    """The days of a year, quarter, month or date. None if it is none, or the orders disagree."""
    readings = _readings(text, orders)
    return readings.pop() if len(readings) == 1 else None


def date_label(text: str, orders: Iterable[Order] = ORDERS) -> str | None:
    """A period's last day, as 2026-03-31. A whole number below 1000 is no year."""
    span = period_span(text, orders)
    return span[1].isoformat() if span and span[1].year >= 1000 else None


def quarter_label(value: object, orders: Iterable[Order] = ORDERS) -> str | None:
    """`2026Q1` from its usual spellings or a date, a whole number as it is, otherwise None."""
    text = str(value).strip().upper()
    if match := re.fullmatch(r"(?:Q|YR)?(\d{1,4})(\.0| \[YR\d+\])?", text, re.ASCII):
        return str(int(match[1]))
    labels = {f"{day.year:04}Q{(day.month + 2) // 3}" for day, _ in _readings(text, orders)}
    return labels.pop() if len(labels) == 1 else None


def quarter_order(labels: Iterable[str]) -> list[str]:
    """The distinct labels, as `quarter_label` gives them, in order of time."""
    distinct = sorted(set(labels), key=lambda label: (len(label), label))
    if len({"Q" in label for label in distinct}) > 1:
        raise InputError(
            f"Quarters are given both as numbers and as calendar quarters: "
            f"{listing([distinct[0], distinct[-1]])}. Use one kind throughout."
        )
    return distinct


def period_number(label: str) -> int:
    """The place in time of a label that `quarter_label` gives. Neighbours differ by 1."""
    year, _, quarter = label.partition("Q")
    return 4 * int(year) + int(quarter) - 1 if quarter else int(year)


def year_and_quarter(number: int) -> tuple[int, int]:
    """The year of a calendar quarter's `period_number`, and its quarter from 1 to 4."""
    return number // 4, number % 4 + 1


def period_label(number: int, quarterly: bool = True) -> str:
    """The inverse of `period_number`: a calendar quarter, or else the whole number itself."""
    return "{:04}Q{}".format(*year_and_quarter(number)) if quarterly else str(number)


def period_run(first: str, count: int) -> list[str]:
    """`count` consecutive labels, from `first` on.

    >>> period_run("2026Q3", 3), period_run("9", 2)
    (['2026Q3', '2026Q4', '2027Q1'], ['9', '10'])
    """
    return [period_label(period_number(first) + step, "Q" in first) for step in range(count)]


def with_absent_periods(labels: Sequence[str]) -> list[str]:
    """Labels in order of time, with those that they skip, at their own spacing.

    >>> with_absent_periods(["2025Q2", "2025Q4", "2026Q4"])
    ['2025Q2', '2025Q4', '2026Q2', '2026Q4']
    """
    offsets = [period_number(label) - period_number(labels[0]) for label in labels]
    return period_run(labels[0], offsets[-1] + 1)[:: math.gcd(*offsets) or 1]
