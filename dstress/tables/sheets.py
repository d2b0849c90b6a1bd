"""Where a workbook's cells mean something else than their values say."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from dstress._types import Bools
from dstress.errors import listing
from dstress.tables.cells import FineRate, MergedNumber, MergedText
from dstress.tables.columns import Column, Number, header_key, read_labels
from dstress.tables.grid import Grid
from dstress.tables.lines import toml_line
from dstress.tables.numbers import Readings
from dstress.tables.problems import Table

# Numbers without a percent sign that describe a row, and are never added up
_NOT_SUMMED = {"cds_bp", "maturity", "spot", "strike", "turnover", "year"}
_SUMMED = "amount|exposure|^ead|balance|provision|allowance|collateral|undrawn|guarantee|rwa"
_STATUS = "status|state$|flag|active|include|scope"  # the likeliest columns to be filtered by
_FILTER_VALUES = 5  # at most, in a suggested condition
_AS_XLSX = "Saved as .xlsx, the workbook would be read as it shows."


def _of_kind(cells: pd.Series, *kinds: type) -> Bools:
    if cells.dtype != object:
        return np.zeros(len(cells), bool)
    return np.array([type(value) in kinds for value in cells.to_numpy()], bool)


def as_shown(column: Number, cells: pd.Series, readings: Readings) -> Readings:
    """A column's numbers, with rates in basis points or per mille as fractions."""
    fine = _of_kind(cells, FineRate)
    if column.unit in ("amount", "as written") or not fine.any():
        return readings
    readings.point[fine] = readings.comma[fine] = [value.fraction for value in cells[fine]]
    return readings._replace(percent=readings.percent | fine)


def _check_merged(table: Table, column: Column, cells: pd.Series) -> None:
    if column.name in _NOT_SUMMED or cells.dtype != object:
        return
    remedy = "Unmerge it, and give each cell its own amount."
    cause = f"{column.name} is part of a merged cell, whose amount would count twice"
    if isinstance(column, Number):
        if column.unit == "amount":
            table.flag(_of_kind(cells, MergedNumber, MergedText), lambda _: cause, remedy)
    # A command such as prepare passes the column on to others, which may add it up.
    elif re.search(_SUMMED, header_key(column.name)) and not column.required:
        rows = _of_kind(cells, MergedNumber)
        if rows.any():
            table.doubt("repeats", cause, rows=rows, remedy=remedy)


def _condition(cells: pd.DataFrame, hidden: Bools) -> str:
    """A line that keeps just the visible rows, if the values of one column tell them apart."""
    lines = []
    for name, column in cells.items():
        labels = read_labels(column)
        kept, dropped = (labels[rows].unique().tolist() for rows in (~hidden, hidden))
        key, values = ("where", kept) if len(kept) <= len(dropped) else ("except", dropped)
        if 0 < len(values) <= _FILTER_VALUES and not set(kept) & set(dropped):
            rank = not re.search(_STATUS, header_key(name)), len(kept) + len(dropped)
            lines.append((rank, toml_line(key, {name: values})))
    return min(lines)[1] if lines else ""


def check_hidden(table: Table, grid: Grid) -> None:
    """Doubt rows that the user does not see."""
    if grid.unseen.hidden_rows:
        cause = "the workbook has hidden or filtered rows, which may be in this table"
        table.doubt("hidden", cause, remedy=f"Delete them to leave them out. {_AS_XLSX}")
    if grid.hidden_rows and (rows := grid.cells.index.isin(grid.hidden_rows)).any():
        own = grid.cells.loc[:, ~grid.cells.columns.map(header_key).isin(list(grid.origins.added))]
        line = _condition(own, rows)
        table.doubt(
            "hidden",
            "these rows are hidden or filtered out",
            rows=rows,
            settle={"To leave them out": line},
            remedy="" if line else "Delete them to leave them out.",
        )


def _may_show_percent(column: Column, cells: pd.Series) -> bool:
    """Whether a format that cannot be seen could change the meaning of a column's numbers."""
    if not isinstance(column, Number) or column.unit == "amount":
        return False
    sizes = np.abs([value for value in cells if isinstance(value, float) and value == value])
    small = sizes.any() and sizes.max() <= 1.5 and (sizes % 1).any()
    return bool(small or (column.high <= 1.01 and sizes.any()))


def _check_unseen(table: Table, grid: Grid, read: Mapping[Column, pd.Series]) -> None:
    """Doubt what a library that gives only values leaves open."""
    rates: dict[str, list[str]] = {}
    for column, cells in read.items():
        origin = grid.origins.added.get(header_key(column.name))
        owner, place = (origin.grid, origin.source) if origin else (grid, "the workbook")
        declared = owner.units.keys() & {header_key(column.name), "*"}
        if owner.unseen.formats and not declared and _may_show_percent(column, cells):
            rates.setdefault(place, []).append(column.name)
        optional = owner.unseen.blanks and not column.required
        if optional and (rows := read_labels(cells) == "").any():
            cause = f"{column.name} looks blank, as merged cells and errors do in {place}"
            table.doubt("blanks", cause, rows=rows, remedy=_AS_XLSX)
    for place, names in rates.items():
        listed = ["*"] if grid.one_unit or len(names) > 8 else names
        table.doubt(
            "units",
            f"the number formats of {place} cannot be read, so the unit of {listing(names)} is not "
            "known",
            settle={
                "If 1.5% is stored as 0.015, as % formats do": toml_line("fractions", listed),
                "If it is stored as 1.5": toml_line("percent", listed),
            },
            remedy=_AS_XLSX,
        )


def check_sheet(
    table: Table, grid: Grid, cells: pd.DataFrame, columns: Mapping[str, Column], unused: list[str]
) -> None:
    """Note merged amounts, hidden rows, and units and blanks that cannot be seen."""
    for name, column in columns.items():
        _check_merged(table, column, cells[name])
    check_hidden(table, grid)
    _check_unseen(table, grid, {c: cells[n] for n, c in columns.items() if n not in unused})
