"""Tell fractions from percentages, by a column as a whole and never by one cell."""

import re

import numpy as np
import pandas as pd

from dstress._types import Bools, Floats
from dstress.errors import listing
from dstress.tables.columns import Number
from dstress.tables.doubts.evidence import their_header, words
from dstress.tables.lines import toml_line
from dstress.tables.problems import Table

OTHER_UNIT = 30  # values that differ by this factor suggest percent against fractions
_FAR = 3  # times beyond a column's usual values
_WORST_GRADE = 0.3  # about the PD of CCC
_FEWEST = 3  # rows that speak for one bank's unit
_FINER = r"(^|_)(bps?|basis_?points?|per_?mille?|promille)(_|$)"


def _too_high(values: Floats, column: Number) -> Floats:
    """The values between 0 and 1, if they are too high for fractions on the whole."""
    inside = values[(values > 0) & (values < 1)]
    high = inside.size and inside.mean() > column.typical * (1 + 1e-9)
    high = high and np.median(inside) > column.typical / _FAR
    return inside if high else inside[:0]


def looks_like_percent(values: Floats, column: Number) -> bool:
    """Whether a column of fractions with values beyond its range is better read in percent."""
    values = values[np.abs(values) > 0]
    outside = column.out_of_range(values)
    if not outside.any() or column.out_of_range(values / 100).any():
        return False
    if np.quantile(np.abs(values), 0.25, method="lower") / 100 < column.least:
        return False
    several = outside.all() or (outside.sum() > 1 and outside.mean() >= 0.2)
    return bool(several) or len(_too_high(values, column)) > 1


def _in_doubt(table: Table, column: Number, high: Floats, inside: Bools) -> bool:
    """Whether high fractions, of the rows `inside`, are no likelier than percentages."""
    frame = table.frame
    if "ead" in frame and len(frame) == 1:  # one weak borrower is no subprime book
        return bool(high[0] > _WORST_GRADE)
    if high.mean() > _FAR * column.typical and np.median(high) > column.typical:
        return True
    if "ead" not in frame:
        return True
    amounts = np.nan_to_num(frame["ead"].to_numpy()[inside])
    small_loans = amounts @ high < column.typical * amounts.sum()
    one_outlier = len(high) > 2 and (high.sum() - high.max()) / (len(high) - 1) < column.typical
    too_low = np.quantile(high, 0.25, method="lower") / 100 < 0.99 * column.least / _FAR
    return not (small_loans or one_outlier or too_low)


def _in_percent(table: Table, column: Number, values: Floats) -> Bools:
    """The rows between 0 and 1, if they are too high for fractions and not too low for percent."""
    inside = (values > 0) & (values < 1)
    if (high := _too_high(values, column)).size and _in_doubt(table, column, high, inside):
        return inside
    return _one_banks_percent(table, column, values, inside)


def _one_banks_percent(table: Table, column: Number, values: Floats, inside: Bools) -> Bools:
    """In a register that several banks fill, one may report in another unit than the rest."""
    high = inside & (values > column.typical)
    if "bank" not in table.frame or high.sum() < _FEWEST:
        return inside & False
    banks = pd.factorize(table.frame["bank"])[0]
    rows, above = np.bincount(banks, inside), np.bincount(banks, high)
    means = np.bincount(banks, np.where(inside, values, 0)) / np.maximum(rows, 1)
    odd = (
        inside & ((means > _FAR * column.typical) & (2 * above > rows) & (above >= _FEWEST))[banks]
    )
    rest = inside & ~odd
    apart = odd.any() and rest.any() and np.median(values[odd]) > 10 * np.median(values[rest])
    return odd & apart


def doubt_unit(table: Table, column: Number, signed: Bools, declared: str | None) -> None:
    """Doubt fractions whose unit may not be the one that they were read in.

    `signed` cells have a percent sign, and `declared` is the unit that the user gave the others.
    """
    if column.unit != "fraction" or declared == "fractions":
        return
    name, values = column.name, table.frame[column.name].to_numpy()
    bare = ~signed & (np.abs(values) > 0)
    if not bare.any() or column.out_of_range(values).any():  # the range's error has its own advice
        return
    header = their_header(table, name)
    if header != name and re.search(_FINER, words(header.replace("‰", " permille"))):
        table.doubt(
            "units",
            f"the header of {name}, {header!r}, speaks of per mille or basis points",
            rows=bare,
            remedy="Give fractions or percent, or write the sign ‰ or bp in each cell.",
        )
    elif declared:
        if (middle := np.median(np.abs(values[bare]))) < column.least:
            table.doubt(
                "units",
                f"{name} is declared as percent, so its median of {100 * middle:.3g} is read as "
                f"{100 * middle:.3g}%, which is very low",
                rows=bare,
                remedy="Take it out of the list percent if it holds fractions.",
            )
    elif signed.any():
        value = values[bare][np.argmax(np.abs(values[bare]))]
        cause = f"{name} {value:g} has no percent sign, but {signed.sum():,} other cell(s) have one"
        table.doubt("units", cause, rows=bare, settle=_either_unit(name, value))
    elif column.typical < 1 and (rows := _in_percent(table, column, values)).any():
        cause = f"{name} averages {values[rows].mean():.3g}, as if it were in percent"
        settle, remedy = _either_unit(name, values[rows].max()), ""
        if (~rows & (values > 0) & (values < 1)).any():
            banks = listing(table.frame["bank"][rows].unique(), 3)
            cause, remedy = f"{cause}, at {banks} alone", "Give all banks' rows in one unit."
            settle = {"If these are fractions too": toml_line("fractions", [name])}
        table.doubt("units", cause, rows=rows, settle=settle, remedy=remedy)


def _either_unit(name: str, value: float) -> dict[str, str]:
    return {
        f"If {value:g} means {value:g}%": toml_line("percent", [name]),
        f"If {value:g} means {100 * value:.6g}%": toml_line("fractions", [name]),
    }
