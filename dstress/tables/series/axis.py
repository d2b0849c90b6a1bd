"""Find the column of periods, and drop what only numbers or describes the rows."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from dstress.tables.columns import header_key, read_labels
from dstress.tables.periods import ORDERS, period_span
from dstress.tables.series.symbols import FLAG_COLUMN, has_figures

_PERIOD = re.compile(
    r"(obs(ervation)?_|ref(erence)?_|reporting_)?(date|period)|time(_?period|_code)?|day|month"
    r"|quarter|year|fy|fiscal_year|datum|monat|quartal|jahr|periode|zeit(raum)?"
)
_COUNTER = re.compile(
    r"|unnamed:_\d+|\.*\d|index|level_0|obs|row(_?names?)?|line|zeile"
    r"|((row|line|record|obs|seq|serial|lfd|zeilen)\.?_?)?(#|id|n[or]\.?|num(ber|mer)?)"
)
_ABOUT_SERIES = re.compile(
    r"unit.*|einheit|dimension|decimals|dezimalstellen|last_update|stand_vom|period\\unit:?"
    r"|factors|transform:?"
)
_SAMPLE = 60  # cells from either end of a column


def is_calendar(text: str) -> bool:
    """Whether a label is a year, quarter, month or day, and not just a number."""
    spans = (period_span(text.removesuffix(".0"), [order]) for order in ORDERS)
    return any(span and 1800 <= span[0].year <= 2200 for span in spans)


def _sample(column: pd.Series) -> pd.Series:
    ends = column if len(column) <= 2 * _SAMPLE else column.iloc[np.r_[:_SAMPLE, -_SAMPLE:0]]
    text = read_labels(ends)
    return text[text != ""]


def holds_calendar(column: pd.Series) -> bool:
    """Whether most of a column's cells are calendar periods."""
    text = _sample(column)
    return 2 * sum(map(is_calendar, text)) > len(text)


def _whole_numbers(column: pd.Series) -> pd.Series | None:
    text = read_labels(column).str.removesuffix(".0")
    text = text[text != ""]
    return text.astype(int) if len(text) and text.str.fullmatch("[0-9]{1,9}").all() else None


def _is_period(key: str, column: pd.Series) -> bool:
    """Under another name, figures such as 2010 count only if they step from year to year."""
    if not holds_calendar(column):
        return False
    if _PERIOD.fullmatch(key) or not _sample(column).str.fullmatch(r"[\d.]{1,6}|\d+").all():
        return True
    numbers = _whole_numbers(column)
    steps = np.abs(np.diff(numbers.unique())) if numbers is not None else np.empty(0)
    return len(steps) > 1 and np.median(steps) == 1


def _counts_rows(key: str, column: pd.Series) -> bool:
    if (numbers := _whole_numbers(column)) is None:
        return False
    counting = len(numbers) > 2 and (np.diff(numbers) == 1).all()
    left_over = key == "period"  # a filtered DataFrame's index
    return bool(_COUNTER.fullmatch(key) or ((counting or left_over) and not holds_calendar(column)))


def holds_codes(title: str, column: pd.Series) -> bool:
    """Whether a column of figures can name series, as grades and industry codes do."""
    coded = read_labels(column).str.fullmatch(r"|\d+").all()
    return bool(coded) and not _COUNTER.fullmatch(header_key(title))


def runs_across(header: Sequence[str]) -> bool:
    """Whether a header is a run of periods after one name, and not of codes such as 2010."""
    corner, names = header_key(header[0]), pd.Series(header[1:])
    if corner == "t" or _PERIOD.fullmatch(corner) or is_calendar(header[0]):
        return False
    return _is_period("", names)


def _joined(cells: pd.DataFrame, keys: list[str], named: Collection[str]) -> pd.DataFrame:
    """One column of periods in place of a year and the numbers of a quarter, or month and day."""
    years = [p for p, key in enumerate(keys) if key in ("year", "jahr") and key not in named]
    for names, pattern, separator in [
        (("month", "monat"), r"M?(0?[1-9]|1[0-2])", "-"),
        (("quarter", "quartal", "qtr", "q"), r"Q?([1-4])", "Q"),
    ]:
        places = [place for place, key in enumerate(keys) if key in names and key not in named]
        if not years or not places or not holds_calendar(cells.iloc[:, years[0]]):
            continue
        part = read_labels(cells.iloc[:, places[0]]).str.upper().str.extract(f"^{pattern}$")[0]
        if part.notna().all():
            days = [p for p, key in enumerate(keys) if key in ("day", "tag") and separator == "-"]
            for place in days[:1]:
                part += "-" + read_labels(cells.iloc[:, place])
            cells = cells.copy()
            cells.isetitem(years[0], read_labels(cells.iloc[:, years[0]]) + separator + part)
            return cells.iloc[:, ~np.isin(np.arange(len(keys)), [places[0], *days[:1]])]
    return cells


def periods_first(cells: pd.DataFrame, named: Collection[str]) -> pd.DataFrame | None:
    """The cells with the periods in front, without row numbers and other copies of the periods.

    None if no column shows itself to hold periods. Columns whose keys are `named` are series.
    """
    cells = _joined(cells, [header_key(text) for text in cells.columns], named)
    keys = [header_key(text) for text in cells.columns]
    free = [place for place, key in enumerate(keys) if key not in named]
    counters = [p for p in free[:2] if p < 2 and _counts_rows(keys[p], cells.iloc[:, p])]
    counters = counters if 0 in counters else []
    titled = [place for place in free if _PERIOD.fullmatch(keys[place])]
    tried = titled + [p for p in free if p <= len(counters) and not {0, p} & set(titled)]
    found = [p for p in sorted(tried) if _is_period(keys[p], cells.iloc[:, p])]
    if not found:  # periods that are numbered, or have labels of the user's own
        found = [p for p in titled if p == len(counters) or (p and _are_words(cells.iloc[:, p]))]
        if not found or titled[0] == 0:
            return None
    # The finest tells the rows apart. The ECB's TIME PERIOD says more than the DATE beside it.
    counts = {p: read_labels(cells.iloc[:, p]).nunique() for p in found}
    best = max(found, key=lambda p: (counts[p], keys[p] == "time_period", p in titled))
    if 0 in counters and 0 in titled and counts[best] < len(cells):
        return None  # numbered quarters, with their years beside them
    # A spreadsheet may have saved the dates beside the periods as counts of days.
    found += [p for p in titled if _sample(cells.iloc[:, p]).str.fullmatch(r"\d{5}").all()]
    rest = [p for p in range(len(keys)) if p not in found and not (p in counters and p < best)]
    return cells.iloc[:, [best, *rest]]


def _are_words(column: pd.Series) -> bool:
    return bool(_sample(column).str.match(r"[^\W\d]+\W?\d").all())


def without_descriptions(cells: pd.DataFrame) -> pd.DataFrame:
    """Drop the rows above and below the periods that give titles, units and comments."""
    labels = read_labels(cells.iloc[:, 0])
    flagged = any(FLAG_COLUMN.fullmatch(header_key(text)) for text in cells.columns)

    def describes(place: int) -> bool:
        label = labels.iloc[place]
        if re.match(r"\W*Q?\d", label) or is_calendar(label):
            return False
        known = _ABOUT_SERIES.fullmatch(header_key(label)) or (flagged and not cells.columns[0])
        return bool(known) or not has_figures(cells.iloc[place, 1:]).any()

    rows = range(len(cells))
    first = next((place for place in rows if not describes(place)), None)
    if first is None or not is_calendar(labels.iloc[first]):
        return cells
    return cells.iloc[first : next(place for place in reversed(rows) if not describes(place)) + 1]
