"""Compare cells with values by what they mean, whatever kind of file holds them."""

import difflib
import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from dstress._types import Ints
from dstress.tables.columns import matching, read_labels
from dstress.tables.grid import Grid
from dstress.tables.numbers import decimal_mark, read_numbers
from dstress.tables.periods import Order, date_label, possible_orders
from dstress.tables.writer import unescape

SUGGESTED_AMONG = 2000  # labels

_DATED = (
    r"^\d{4}([\s:/_.-]*q\d|[-/m]\d|\.\d\d?\.\d)|^\d\d?[-/.]\d\d?[-/.]\d{4}|^[\w .,-]{2,14}\d{4}$"
)
_MONTH_OR_QUARTER = r"q[1-4]|[1-4]q|jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|^\d+[-/.m]\d"
_COMPACT_DATE = r"^(19|20)\d\d(0[1-9]|1[0-2])(\d\d)?$"
_WHOLE = r"^(-?(?:0|[1-9]\d*))[.,]0{1,2}$"  # three zeros may follow a thousands separator
_PADDED = r"^0\d"


def distinct_labels(cells: pd.Series, grid: Grid) -> tuple[Ints, pd.Series]:
    """Each cell's place among the column's distinct labels, and those labels."""
    # Among a workbook's mixed cells, True and 1 would count as one.
    cells = read_labels(cells) if cells.dtype == object else cells
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    labels = read_labels(pd.Series(distinct))
    return codes, unescape(labels) if grid.delimiter else labels


def _dated(labels: pd.Series) -> pd.Series:
    labels = labels[matching(labels, _DATED)]
    return labels[matching(labels, _MONTH_OR_QUARTER)]


def _days(labels: pd.Series, orders: Iterable[Order]) -> pd.Series:
    days = labels.map({text: date_label(text, orders) for text in labels.unique()})
    return days.dropna().astype("str")


def _spellings(labels: pd.Series, orders: Iterable[Order]) -> pd.Series:
    """One spelling for each date, whole number and truth value."""
    keys, dated = labels.copy(), _dated(labels)
    whole, truth = matching(labels, _WHOLE), matching(labels, "^(true|false)$")
    keys[whole] = labels[whole].str.replace(_WHOLE, r"\1", regex=True)
    keys[truth] = labels[truth].str.lower()
    days = _days(dated, orders or possible_orders(dated.unique()))
    keys[days.index] = days
    return keys


def _figures(labels: pd.Series, grid: Grid, *, padded: bool) -> pd.Series:
    """One spelling for each number, and for each date without separators. NaN for the rest."""
    readings = read_numbers(labels)
    mark = grid.decimal or decimal_mark(readings, set(), grid.delimiter)
    values = readings.comma if mark == "," else readings.point
    if mark is None:
        values = np.where(np.isnan(values), readings.comma, values)
        values[readings.ambiguous] = np.nan
    # A longer number is a code, whose last digits a float does not hold.
    known = (np.abs(values) < 1e15) & (padded | ~matching(labels, _PADDED))
    keys = pd.Series(values[known] + 0.0, labels.index[known]).astype("str").reindex(labels.index)
    days = _days(labels[matching(labels, _COMPACT_DATE)], ["day first"])
    keys[days.index] = days
    return keys


def _places(keys: pd.Series, among: pd.Series) -> Ints:
    """The index of the first of `among` that equals each key, or −1."""
    among = among.dropna().drop_duplicates()
    return np.append(among.index, -1)[pd.Index(among).get_indexer(keys)]


def spellings(labels: pd.Series, values: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Two sets of labels, spelt so that those with one meaning are equal."""
    orders = possible_orders(pd.concat([_dated(labels), _dated(values)]).unique())
    return _spellings(labels, orders), _spellings(values, orders)


def match(labels: pd.Series, grid: Grid, values: pd.Series, theirs: Grid) -> Ints:
    """The place of the value that each label means, or −1. Each set is read as its grid says.

    A value that the labels spell as it does matches no other decimals, for 10.1 and 10.10 are two
    industries. A code with leading zeros is no number.
    """
    ours, wanted = spellings(labels, values)
    places = _places(ours, wanted)
    unmet = ~wanted.isin(ours)
    if (rest := places < 0).any() and unmet.any():
        loose = _figures(values, theirs, padded=False).fillna(wanted)[unmet]
        places[rest] = _places(_figures(labels, grid, padded=False).fillna(ours)[rest], loose)
    return places


def match_declared(labels: pd.Series, grid: Grid, values: Sequence[object]) -> Ints:
    """As `match`, for values from a TOML file. One without quotes is a number, so 3 finds 03."""
    texts = read_labels(pd.Series(values, dtype=object))
    plain = Grid(pd.DataFrame(), decimal=".")
    places = match(labels, grid, texts, plain)
    numbers = [
        place
        for place, value in enumerate(values)
        if isinstance(value, float) or (type(value) is int and place not in places)
    ]
    if numbers:
        wanted = _figures(texts, plain, padded=False).iloc[numbers]
        places = np.where(places < 0, _places(_figures(labels, grid, padded=True), wanted), places)
    return places


def _plain(labels: pd.Series) -> pd.Series:
    """Without case, and without what stands between words. A rating keeps its sign."""
    return labels.str.lower().str.replace(r"[\s_]+|\b-\b|\.$", "", regex=True)


def near_misses(labels: pd.Series, values: Sequence[str], unmet: Sequence[str]) -> dict[str, str]:
    """For each label that nearly has one of the values, that value.

    They differ in case or spacing, or by a slip of the pen if the value is `unmet` by any row.
    """
    spelt = dict(zip(_plain(pd.Series(values, dtype="str")), values, strict=True))
    spelt.pop("", None)
    keys = _plain(labels)
    alike = keys.isin(list(spelt))
    near = {text: spelt[key] for text, key in zip(labels[alike], keys[alike], strict=True)}
    for value in unmet:
        if len(re.findall(r"[^\W\d]", value)) > 3:
            for text in difflib.get_close_matches(value, labels[:SUGGESTED_AMONG], 1, 0.75):
                if re.findall(r"[\d+]|-$", text) == re.findall(r"[\d+]|-$", value):
                    near.setdefault(text, value)
    return near
