"""Turn a sheet's filled cells into a grid that means what the sheet shows."""

from collections.abc import Collection
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import numpy.typing as npt
import pandas as pd

from dstress._types import Bools
from dstress.errors import InputError, listing, notify
from dstress.tables.cells import FineRate, MergedNumber, MergedText, Shown, fine_rate, with_sign
from dstress.tables.columns import cell_text, header_key, plain_label
from dstress.tables.excel.formats import as_date, code_writer, sections
from dstress.tables.excel.sheet import BYTES_PER_CELL, Sheet
from dstress.tables.grid import Grid, check_size
from dstress.tables.layout import (
    SEARCH_ROWS,
    Area,
    Header,
    cell_name,
    count_footnotes,
    find_header,
    header_names,
)
from dstress.tables.numbers import shifted

_Array: TypeAlias = npt.NDArray[Any]

# What a cell holds. A zero is the same in any unit.
_BLANK, _TEXT, _OTHER, _ZERO, _NUMBER, _SCALED, _FINE, _PERCENT = range(8)
_PLAIN = (_NUMBER, _SCALED, _FINE)  # numbers that are read as they are stored
_DIGITS = {"per mille": 3, "bp": 4}


class Cells:
    """The cells of a sheet that lie within an area, with their formats applied."""

    def __init__(self, sheet: Sheet, area: Area) -> None:
        self.sheet = sheet
        rows, columns = np.array(sheet.rows, np.int64), np.array(sheet.columns, np.int64)
        values = np.array(sheet.values, object)
        kinds = np.array(
            [
                _NUMBER if type(v) is float
                else _OTHER if type(v) is not str
                else _TEXT if v and not v.isspace()
                else _BLANK
                for v in sheet.values
            ],
            np.int8,
        )  # fmt: skip
        keep = (kinds != _BLANK) & (rows >= area.top) & (rows <= area.bottom)
        keep &= (columns >= area.left) & (columns <= area.right)
        self.rows, self.columns = rows[keep], columns[keep]
        self.values, self.kinds = values[keep], kinds[keep]
        numbers = np.flatnonzero(self.kinds == _NUMBER)
        codes = pd.Series(np.array(sheet.formats, object)[keep][numbers], dtype=object)
        for code, members in codes.groupby(codes, sort=False).indices.items():
            self._apply(code, numbers[members])

    def _apply(self, code: str, places: _Array) -> None:
        numbers = self.values[places].astype(float)
        self.kinds[places[numbers == 0]] = _ZERO
        for section, shown in sections(code, numbers):
            if section.kind == "date":
                distinct, back = np.unique(numbers[shown], return_inverse=True)
                dates = [as_date(number, self.sheet.epoch) for number in distinct.tolist()]
                self.values[places[shown]] = np.array(dates, object)[back]
                self.kinds[places[shown]] = _OTHER
            elif section.kind == "code":
                shown = shown & (numbers >= 0) & np.isfinite(numbers)
                write = code_writer(section)
                if write(1.0) != "1" or write(1e20) != str(10**20):
                    distinct, back = np.unique(numbers[shown], return_inverse=True)
                    coded = [Shown(number, write(number)) for number in distinct.tolist()]
                    self.values[places[shown]] = np.array(coded, object)[back]
            elif section.kind in _DIGITS:
                rates = [fine_rate(n, _DIGITS[section.kind]) for n in numbers[shown].tolist()]
                self.values[places[shown]] = np.array(rates, object)
                self.kinds[places[shown & (numbers != 0)]] = _FINE
            elif section.kind != "plain":
                if section.kind == "sign":
                    self.values[places[shown]] = shifted(numbers, shown, -2)[shown]
                kind = _SCALED if section.kind == "scaled" else _PERCENT
                self.kinds[places[shown & (numbers != 0)]] = kind

    def spread(self, rows: _Array, columns: _Array) -> tuple[_Array, _Array]:
        """The values and the kinds in these rows and columns, both in rising order."""
        values = np.full((len(rows), len(columns)), "", object)
        kinds = np.zeros(values.shape, np.int8)
        inside = np.isin(self.rows, rows) & np.isin(self.columns, columns)
        at = rows.searchsorted(self.rows[inside]), columns.searchsorted(self.columns[inside])
        values[at], kinds[at] = self.values[inside], self.kinds[inside]
        return values, kinds

    def header(self, expected: Collection[str]) -> tuple[int, Header, dict[int, object]]:
        """The header's last row, how well it fits, and its names by column."""
        top = int(self.rows.min())
        rows = np.arange(top, top + SEARCH_ROWS)
        columns = np.unique(self.columns[self.rows <= rows[-1]])
        values = self.spread(rows, columns)[0]
        # A name merged downwards heads its column from its last row. A title is not spread.
        ends = np.arange(SEARCH_ROWS)[:, None].repeat(len(columns), axis=1)
        for first, left, last, _ in self.sheet.merged:
            if top <= first < last and first <= rows[-1] and left in columns:
                place = columns.searchsorted(left)
                ends[first - top, place] = min(last - top, SEARCH_ROWS - 1)
        lowered = values.copy()
        for row, place in np.argwhere(ends != np.arange(SEARCH_ROWS)[:, None]):
            lowered[row, place], lowered[ends[row, place], place] = "", values[row, place]
        found, plain = (find_header(grid.tolist(), expected) for grid in (lowered, values))
        last, names = header_names(lowered.tolist(), found, expected)
        if plain.matches > len(set(expected) & set(map(header_key, names))):
            found, (last, names) = plain, header_names(values.tolist(), plain, expected)
            last = max(last, int(ends[-plain.height].max()))  # of names that reach further down
        named = zip(columns.tolist(), names, strict=True)
        return top + last, found, {column: name for column, name in named if name != ""}


def _table_rows(cells: Cells, header_row: int, names: dict[int, object]) -> _Array:
    """The filled rows below the header, without footnotes and rows of stray cells."""
    below = cells.rows > header_row
    rows = np.unique(cells.rows[below])
    if names:  # the column to the left of the names may hold the labels of a matrix
        near = below & (cells.columns >= min(names) - 1) & (cells.columns <= max(names))
        rows = np.unique(cells.rows[near])
    if len(names) > 1 and len(rows):
        last = np.arange(max(rows[-1] - SEARCH_ROWS, header_row) + 1, rows[-1] + 1)
        values = cells.spread(last, np.unique(cells.columns[cells.rows >= last[0]]))[0]
        rows = rows[rows <= last[-1] - count_footnotes(values.tolist())]
    return rows


def _fill_merged(
    path: Path, merged: list[Area], rows: _Array, columns: _Array, values: _Array, kinds: _Array
) -> Bools:
    """Give each place of a merged cell its value, and flag the places after the first."""
    copies, spare = np.zeros(values.shape, bool), values.size
    for area in dict.fromkeys(merged):
        top, bottom = rows.searchsorted([area.top, area.bottom + 1])
        left, right = columns.searchsorted([area.left, area.right + 1])
        if top >= bottom or left >= right or (rows[top], columns[left]) != area[:2]:
            continue
        if (spare := spare - (bottom - top) * (right - left)) < 0:
            raise InputError(
                f"{path}: the merged cells at {cell_name(*area[:2])} overlap others. Unmerge them."
            )
        block, value = np.s_[top:bottom, left:right], values[top, left]
        copy = np.empty((), object)  # so that NumPy keeps the class
        copy[()] = value
        if isinstance(value, float) and not isinstance(value, FineRate):
            copy[()] = MergedNumber(value, cell_text(value))
        elif isinstance(value, str) and value:
            copy[()] = MergedText(value)
        values[block], kinds[block], copies[block] = copy, kinds[top, left], True
        values[top, left], copies[top, left] = value, False
    return copies


def _column(values: _Array, kinds: _Array, merged: bool) -> Any:
    """A column in the type that is quickest to check, unless its cells carry more than a value."""
    if (kinds == _PERCENT).any() and np.isin(kinds, _PLAIN).any():
        for i in np.flatnonzero(kinds == _PERCENT):  # as a label, each needs its own sign
            values[i] = with_sign(values[i])
    elif not merged and (kinds <= _TEXT).all():
        return pd.array(values, dtype="str")
    elif not merged and set(map(type, values[kinds != _BLANK])) == {float}:
        return np.where(kinds == _BLANK, np.nan, values).astype(float)
    return pd.Series(values, dtype=object)


def _check_size(path: Path, rows: _Array, columns: _Array, max_bytes: int) -> None:
    check_size(path, len(rows), len(columns))
    if len(rows) * len(columns) > max_bytes // BYTES_PER_CELL:
        raise InputError(
            f"{path}: the cells are scattered over {len(rows):,} rows and {len(columns):,} "
            f"columns, as far as {cell_name(rows[-1], columns[-1])}. Declare the table's range, "
            'such as range = "A1:H200".'
        )


def _headings(
    cells: Cells, row: int, names: dict[int, object], own: _Array, expected: Collection[str]
) -> dict[int, object]:
    """The names. A wanted one that is merged over several filled columns heads them all."""
    names = dict(names)
    for area in cells.sheet.merged:
        if area.top <= row <= area.bottom and header_key(names.get(area.left, "")) in expected:
            covered = own[(own > area.left) & (own <= area.right)]
            names |= dict.fromkeys(covered.tolist(), names[area.left])
    return names


def sheet_grid(path: Path, cells: Cells, expected: Collection[str], max_bytes: int) -> Grid:
    """The table among a sheet's cells. Its text and its places may take `max_bytes`."""
    sheet, crowded = cells.sheet, f"{path}: its cells repeat too much text. Shorten the longest."
    if sum(map(len, cells.values[cells.kinds == _TEXT])) > max_bytes:
        raise InputError(crowded)
    header_row, _, names = cells.header(expected)
    rows = _table_rows(cells, header_row, names)
    own = np.unique(cells.columns[np.isin(cells.rows, rows)])
    names = _headings(cells, header_row, names, own, expected)
    columns = np.union1d(own, np.array(list(names), np.int64))
    _check_size(path, rows, columns, max_bytes)
    values, kinds = cells.spread(rows, columns)
    copies = _fill_merged(path, sheet.merged, rows, columns, values, kinds)
    if sum(map(len, values[copies & (kinds == _TEXT)])) > max_bytes:
        raise InputError(crowded)
    header = [names.get(column, "") for column in columns.tolist()]
    labels = np.array([plain_label(name) for name in header], object)
    for place in np.flatnonzero((kinds == _FINE).any(axis=0)):
        if "bp" in labels[place].lower():  # the header names the unit, so the numbers stay in it
            fine = [type(value) is FineRate for value in values[:, place]]
            values[fine, place] = [float(value) for value in values[fine, place]]
    merged: _Array = np.any(copies, axis=0)
    frame = pd.DataFrame(
        {i: _column(values[:, i], kinds[:, i], merged[i]) for i in range(len(header))}
    )
    frame.index, frame.columns = pd.Index(rows + 1), pd.Index(header, dtype=object)
    scaled = [
        name for name in labels[(kinds == _SCALED).any(axis=0)] if header_key(name) in expected
    ]
    if scaled:
        notify(
            f"{path}: the format of {listing(scaled)} shows thousands or millions. The full "
            "numbers are read, and results are in their unit."
        )
    percent = (kinds == _PERCENT).any(axis=0)
    uniform: _Array = ~np.any(np.isin(kinds, _PLAIN), axis=0)
    formats = {header_key(header[i]): bool(uniform[i]) for i in np.flatnonzero(percent)}
    hidden = [row + 1 for row in sheet.hidden_rows]
    return Grid(frame, percent_formats=formats, hidden_rows=hidden, unseen=sheet.unseen)
