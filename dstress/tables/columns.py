"""What a table's columns must hold."""

import math
import re
import unicodedata
from dataclasses import KW_ONLY, dataclass
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dstress._types import Bools, Floats, Ints
from dstress.tables.cells import Shown


@dataclass(frozen=True)
class Default:
    """What holds without an optional column, and the signs of that column under another name."""

    effect: str  # such as "each row is one loan"
    _: KW_ONLY
    headers: str = ""  # a pattern in a header, which is in lower case with _ between words
    cells: str = ""  # a pattern in at least a `share` of the cells, under any header
    share: float = 0.5
    holds: str = ""  # what the column holds, where renaming another may not be enough
    unless: str = ""  # a column which, if it is full, leaves the default without effect


@dataclass(frozen=True)
class Label:
    """Text, trimmed but otherwise kept as typed: `007` and `NA` are labels."""

    name: str
    _: KW_ONLY
    required: bool = True  # the column must exist, with no blank cell
    lookalikes: Literal["doubt", "error", "allowed"] = "doubt"  # labels that differ only in case
    totals: bool = False  # whether rows labelled as totals are expected
    resembles: tuple[str, ...] = ()  # headers that may be meant for it, beside near spellings
    unlike: str = ""  # a pattern in headers that are not, as in `Default.headers`
    harmless: bool = False  # whether no number depends on it, so that lookalikes are ignored
    if_missing: str = ""  # another remedy for a table without the column
    default: Default | None = None
    parties: bool = False  # whether rows with one label are merged, as a borrower's are


@dataclass(frozen=True)
class Quarter(Label):
    """A period: a calendar quarter, a date in one, or a whole number such as a year."""


@dataclass(frozen=True)
class Date(Label):
    """A day, as the text 2026-03-31. A month, quarter or year stands for its last day."""


@dataclass(frozen=True)
class Number:
    """A float between `low` and `high`, both included. Blanks become NaN where allowed.

    `unit` says what becomes of `1.5%`. As a "fraction" it is 0.015, and in "percent" 1.5. On "any"
    scale it is 0.015, if the whole column has the sign. An "amount" refuses it. So does a column
    taken "as written", which must agree with other tables, unless the user declares its unit.
    """

    name: str
    _: KW_ONLY
    required: bool = True  # the column must exist
    blanks: bool = False  # whether a required column may have blank cells
    low: float = -math.inf
    high: float = math.inf
    infinite: bool = False
    unit: Literal["fraction", "percent", "any", "amount", "as written"] = "fraction"
    typical: float = 1.0  # fractions whose mean is higher look like percentages
    least: float = 0.0  # and those whose median is lower look divided by 100 once too often
    resembles: tuple[str, ...] = ()
    unlike: str = ""
    harmless: bool = False
    if_missing: str = ""
    default: Default | None = None
    remedy: str = "Correct the cell."

    def out_of_range(self, values: Floats) -> Bools:
        """Where the values break the limits."""
        return (values < self.low) | (values > self.high) | (np.isinf(values) & (not self.infinite))

    def describe_range(self) -> str:
        """The limits in words."""
        if math.isfinite(self.high):
            return f"between {self.low:g} and {self.high:g}"
        kind = "a number" if self.infinite else "a finite number"
        return f"{kind} of at least {self.low:g}" if math.isfinite(self.low) else kind


@dataclass(frozen=True)
class Years(Number):
    """The years that are left. A date stands for the time since the table's `reporting_date`.

    The header may end in `_months` or `_days`, and a cell in a unit, as `18M` does.
    """

    _: KW_ONLY
    too_long: Literal["doubt", "error"] = "doubt"  # for more than 100 years


Column = Label | Number

UNCALCULATED = "#UNCALCULATED!"  # stands for a formula whose result a workbook does not hold

# Pasted text has spaces that look ordinary, and would split one borrower in two.
_ODD_SPACES, _UNSEEN = "[\u00a0\u2007\u202f]", " \ufeff\u200b"
_BLOCK = 1000  # labels that are searched as one text


def header_key(name: object) -> str:
    """The form in which column names are compared."""
    return re.sub(r"[\s-]+", "_", plain_label(name).casefold())


def cell_text(value: object) -> str:
    """A typed cell as text. A spreadsheet holds the label 7 as the float 7.0."""
    if isinstance(value, Shown):
        return value.text
    if isinstance(value, bytes):  # as pandas gives the text of SAS and of some databases
        return value.decode(errors="backslashreplace")
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def plain_label(value: object) -> str:
    """One label, as `read_labels` gives it."""
    spaced = re.sub(_ODD_SPACES, " ", cell_text(value).strip())
    return unicodedata.normalize("NFC", spaced).strip(_UNSEEN)


def read_labels(cells: pd.Series) -> pd.Series:
    """A column as trimmed text in composed Unicode form, with "" for a blank."""
    if not isinstance(cells.dtype, pd.StringDtype) and not pd.api.types.is_integer_dtype(cells):
        cells = cells.astype(object).map(cell_text, na_action="ignore")
    text = cells.astype("str").fillna("").str.strip()
    foreign = ~text.str.isascii()
    if foreign.any():
        spaced = text[foreign].str.replace(_ODD_SPACES, " ", regex=True)
        text[foreign] = spaced.str.normalize("NFC").str.strip(_UNSEEN)
    return text


def matching(labels: pd.Series, pattern: str) -> Bools:
    """The labels in which a pattern is found, in any case.

    In Arrow, since pandas would take Python's engine and twenty times as long. Many labels are
    first searched as the lines of a few texts, which takes a third of the time if none has it.
    """
    text = pa.chunked_array(pa.array(labels, pa.large_string()))
    if len(text) > 10 * _BLOCK:
        starts = np.append(np.arange(0, len(text), _BLOCK), len(text))
        blocks = pa.LargeListArray.from_arrays(starts, text.combine_chunks())
        lines = pc.binary_join(blocks, pa.scalar("\n", text.type)).to_pandas()
        if lines.notna().all() and not matching(lines, f"(?m){pattern}").any():
            return np.zeros(len(text), bool)
    return pc.match_substring_regex(text, pattern, ignore_case=True).to_numpy().copy()


def ranks(labels: pd.Series) -> Ints:
    """Each label's place among the distinct ones, sorted. It is quick if most are distinct."""
    return (
        pc.rank(pa.array(labels, pa.large_string()), tiebreaker="dense").to_numpy().astype(int) - 1
    )
