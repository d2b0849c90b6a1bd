"""Open a workbook of any kind, and choose the sheet that holds the table."""

import warnings
from collections.abc import Collection
from pathlib import Path

import pandas as pd

from dstress.errors import InputError, suggest
from dstress.tables.columns import header_key
from dstress.tables.excel.kinds.unformatted import Unformatted
from dstress.tables.excel.kinds.xls import Xls
from dstress.tables.excel.sheet import Book, Sheet
from dstress.tables.excel.table import Cells, sheet_grid
from dstress.tables.grid import Grid
from dstress.tables.layout import SEARCH_ROWS, Area

_NEAR = 0.7  # of the best sheet's expected names, which make another its rival


def _open(kind: str, data: bytes, max_bytes: int) -> Book:
    if kind == "xlsx":
        from dstress.tables.excel.kinds.xlsx import Xlsx  # spares other files the slow import

        return Xlsx(data)
    return Xls(data) if kind == "xls" else Unformatted(data, kind, max_bytes)


def _choose(
    path: Path, book: Book, expected: Collection[str], required: Collection[str], area: Area
) -> str | None:
    """The one visible sheet whose header has the required names, or that has figures."""
    signs = {}
    for name in book.hidden:
        cells = Cells(book.read(name, SEARCH_ROWS, area.top), area)
        if len(cells.rows):
            _, header, names = cells.header(expected)
            keys = set(map(header_key, names.values()))
            signs[name] = len(keys & set(required)), len(keys & set(expected)), header.figures > 0
    if not signs:
        return None
    needed, known, figures = max(signs.values())
    rivals = [n for n, s in signs.items() if s[::2] == (needed, figures) and s[1] >= _NEAR * known]
    visible = [name for name in rivals if not book.hidden[name]]
    if len(visible) > 1:
        raise InputError(
            f"{path}: the sheets {visible[0]!r} and {visible[1]!r} could both be the table. "
            f'Keep it on one sheet, or declare sheet = "{visible[0]}".'
        )
    if not visible:
        raise InputError(
            f"{path}: only the hidden sheet {rivals[0]!r} looks like the table. If it is meant, "
            f'declare sheet = "{rivals[0]}". Otherwise name the right sheet with that key.'
        )
    return visible[0]


def workbook_grid(
    path: Path,
    kind: str,
    data: bytes,
    expected: Collection[str],
    required: Collection[str],
    name: str | None,
    area: Area,
    max_bytes: int,
) -> Grid:
    """The table within `area` of the named sheet, or else of the likeliest one.

    Its cells may take `max_bytes`.
    """
    try:
        with warnings.catch_warnings(action="ignore"):  # of what openpyxl could not save again
            book = _open(kind, data, max_bytes)
            if not book.hidden:
                raise ValueError("it has no worksheet, or is in the format Strict Open XML")
            if name is None and len(book.hidden) == 1:
                (name,) = book.hidden
            elif name is None:
                name = _choose(path, book, expected, required, area)
            elif name not in book.hidden:
                advice = suggest(name, book.hidden)
                raise InputError(f"{path}: there is no sheet {name!r}. {advice}")
            cells = Cells(Sheet() if name is None else book.read(name, top=area.top), area)
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # damage shows in any way, in calamine even as a panic
        cause = error.__cause__ or error
        raise InputError(
            f"{path}: cannot read the workbook ({str(cause)[:200] or type(cause).__name__}). "
            "Save it again as an ordinary .xlsx file, without a password."
        ) from error
    if not len(cells.rows):
        return Grid(pd.DataFrame())
    return sheet_grid(path, cells, expected, max_bytes)
