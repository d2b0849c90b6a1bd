"""Find unused columns that may be meant for absent ones, whose defaults would apply unseen."""

import difflib
import re
from collections.abc import Sequence
from datetime import date

import numpy as np
import pandas as pd

from dstress.errors import listing
from dstress.tables.columns import Column, Number, Years, header_key, matching
from dstress.tables.doubts.evidence import sample, words
from dstress.tables.lines import toml_line
from dstress.tables.numbers import read_numbers
from dstress.tables.periods import ORDERS, date_label
from dstress.tables.problems import Table

_DATES_TRIED = 50
_OTHER_DATES = r"report|period|quarter|review|reset|next|payment|rating|valu"  # that can lie ahead
_OTHER_TERMS = r"collateral|guarant|protection|fixing|reset|frequency|interest|notice|(^|_)age(_|$)"
# Words that a header may add to a name, or drop from it, and mean the same
_FILLERS = {
    *("of", "at", "the", "in", "id", "name", "code", "amount", "amt", "value", "current"),
    *("eur", "usd", "gbp", "m", "mn", "bn"),
}
_RATE_WORDS = {"rate", "ratio", "buffer", "requirement", "req", "pct", "percent"}
# Words with which a header says something about a thing, and is not the thing
_ABOUT = r"(^|_)(type|flag|status|source|model|method|growth|change|prev|previous|prior|lag)(_|$)"
_DERIVED = r"(^|_)(ratio|rate|share|pct|percent|density|weight|price|to|per|year|count)(_|$)"


def _parts(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+", words(name))


def _core(name: str, column: Column) -> list[str]:
    """The words of a name that carry its meaning, in the singular."""
    rate = isinstance(column, Number) and column.unit == "fraction"
    idle = _FILLERS | _RATE_WORDS if rate else _FILLERS
    return [part.removesuffix("s") for part in _parts(name) if part not in idle]


def _abbreviates(short: str, long: str) -> bool:
    """As lgd does loss_given_default, and p2r pillar2_rate."""
    spellings = [_parts(long), [part for part in _parts(long) if part not in _FILLERS]]
    initials = ["".join(part[0] for part in parts) for parts in spellings]
    return (len(short) > 2 or short == "pd") and short in initials


def _same_name(header: str, column: Column) -> bool:
    """Whether a header is the column's name: misspelt, reordered, spelt out or abbreviated."""
    key, name = (words(text).replace("_", "") for text in (header, column.name))
    theirs, ours = _core(header, column), _core(column.name, column)
    if words(header) in column.resembles or key == name:
        return True
    if ours and (sorted(theirs) == sorted(ours) or "".join(theirs) == "".join(ours)):
        return True
    if _abbreviates("".join(theirs), column.name) or _abbreviates(key, column.name):
        return True
    near = difflib.SequenceMatcher(None, name, key).ratio() >= 0.85
    return _abbreviates(name, header) or (
        near and re.findall(r"\d", key) == re.findall(r"\d", name)
    )


def _has_name(header: str, column: Column) -> bool:
    return f"_{words(column.name)}_" in f"_{words(header)}_"


def resembles(header: str, column: Column) -> bool:
    """Whether a header may be meant for a column: another spelling, or its name with more words."""
    return _same_name(header, column) or _has_name(header, column)


def _days(cells: pd.Series) -> list[str]:
    """A few cells as days, with "" for one that is no date."""
    return [
        max(date_label(text, [order]) or "" for order in ORDERS) if len(text) > 6 else ""
        for text in cells.iloc[:: len(cells) // _DATES_TRIED + 1]
    ]


def _could_hold(cells: pd.Series, column: Column) -> bool:
    """Whether most cells are of the column's kind, in any unit."""
    if not isinstance(column, Number):
        return True
    readings = read_numbers(cells)
    values = np.abs(np.fmin(readings.point, readings.comma))
    if len(values) > 3 and np.mean(np.diff(values) == 1) > 0.9 and not isinstance(column, Years):
        return False  # they number the rows
    fitting = (values >= column.low) & (values <= 10_000 * column.high)
    if isinstance(column, Years):
        fitting |= matching(cells, r"^\d+([.,]\d+)? ?[dmyj]")
        fitting |= np.mean([day != "" for day in _days(cells)]) > 0.5
    return bool(2 * fitting[~readings.blank].sum() > (~readings.blank).sum())


def _is_a_kind_of(header: str, column: Column) -> bool:
    """As residual_maturity is of maturity, and cet1_ratio is not of cet1."""
    if not _has_name(header, column) or not (column.default or isinstance(column, Number)):
        return False
    more = f"_{words(header)}_".replace(f"_{words(column.name)}_", "_", 1)
    amount = type(column) is Number and column.unit == "amount"
    return not (re.search(_ABOUT, more) or (amount and re.search(_DERIVED, more)))


def _may_be(header: str, cells: pd.Series, column: Column) -> bool:
    key, default = words(header), column.default
    if cells.empty or (column.unlike and re.search(column.unlike, key)):
        return False
    if isinstance(column, Years) and re.search(_OTHER_TERMS, key):
        return False
    if default and default.cells and matching(cells, default.cells).mean() >= default.share:
        return True
    usual = default and default.headers and re.search(default.headers, key)
    if usual or _same_name(header, column) or _is_a_kind_of(header, column):
        return _could_hold(cells, column)
    if not default or not isinstance(column, Years) or re.search(_OTHER_DATES, key):
        return False
    today = date.today().isoformat()
    return bool(np.mean([today < day < "2200" for day in _days(cells)]) > 0.5)


def doubt_headers(table: Table, columns: Sequence[Column], unused: Sequence[str]) -> None:
    """Doubt the unused columns whose header or cells look like those of an absent one."""
    frame = table.frame

    def matters(column: Column) -> bool:
        other = column.default.unless if column.default else ""
        spared = column.harmless or (other in frame and frame[other].notna().all())
        return column.name not in frame and not spared

    if table.accepts("columns") or not (absent := list(filter(matters, columns))):
        return
    found: dict[Column, list[str]] = {}
    for text in unused:
        if header_key(text) in table.origins.spelt:  # the user has said what it is
            continue
        cells = sample(frame[text])
        fitting = [column for column in absent if _may_be(text, cells, column)]
        if fitting := [column for column in fitting if _same_name(text, column)] or fitting:
            found.setdefault(fitting[0], []).append(text)
    for column, headers in found.items():
        default = column.default
        holds = default.holds if default and default.holds else f"the {column.name}"
        table.doubt(
            "columns",
            f"there is no column {column.name!r}, but {listing(headers)} "
            f"{'looks' if len(headers) == 1 else 'look'} like it and would not be used",
            settle={
                f"If {text!r} holds {holds}": toml_line("columns", {column.name: text})
                for text in headers[:3]
            },
            remedy=f"Without it, {default.effect}." if default else "",
        )
