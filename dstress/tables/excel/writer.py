"""Write tables to an Excel workbook in which text stays text."""

import io
import math
import re
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dstress.errors import InputError

_MAX_ROWS, _MAX_COLUMNS, _MAX_TEXT = 1_048_576, 16_384, 32_767
_SHEET_NAME = r"(?!')[^\[\]:*?/\\]{1,31}(?<!')"
_CREATED = datetime(1980, 1, 1, tzinfo=UTC)  # fixed, so that the same tables give the same file


class Style(NamedTuple):
    """How a sheet looks. It changes no value.

    Attributes
    ----------
    formats
        Excel's number format for each cell, over (row, column).
    labels
        The number of leading columns that stay in view.
    notes
        A title and further lines above the table.
    group
        The number of rows that belong together. A line sets each group off.
    """

    formats: np.ndarray | None = None
    labels: int = 0
    notes: Sequence[str] = ()
    group: int = 0


def to_excel(
    sheets: Mapping[str, pd.DataFrame], styles: Mapping[str, Style] | None = None
) -> bytes:
    """A workbook with each frame's columns on a sheet. A missing value is an empty cell."""
    import xlsxwriter

    _check(sheets)
    content = io.BytesIO()
    # In memory, so that no confidential figure lands in a temporary file
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        book.set_properties({"author": "dstress", "created": _CREATED})
        look = cache(lambda **properties: book.add_format(properties))
        for name, frame in sheets.items():
            _fill(book.add_worksheet(name), frame, (styles or {}).get(name, Style()), look)
    return content.getvalue()


def _fill(sheet: Any, frame: pd.DataFrame, style: Style, look: Callable[..., Any]) -> None:
    text = partial(look, quote_prefix=True)  # stays text even when the cell is edited
    for row, note in enumerate(style.notes):
        _write(sheet, row, 0, note, text(bold=True, font_size=14) if row == 0 else text(), None)
    top = len(style.notes) + frame.columns.nlevels
    formats = np.full(frame.shape, "General") if style.formats is None else style.formats
    rules = [int(row % style.group == 0) if style.group else 0 for row in range(len(frame))]
    for place, (title, column) in enumerate(frame.items()):
        titles = [str(one) for one in (title if isinstance(title, tuple) else [title])]
        side = "right" if column.dtype.kind in "fiu" else "left"
        indent = int(place > 0 and side == "left")  # away from the number before it
        header = text(bold=True, bg_color="#DDE5EE", align=side, indent=indent)
        for row, one in enumerate(titles, len(style.notes)):
            _write(sheet, row, place, one, header, header)
        cells, own = column.tolist(), formats[:, place].tolist()
        looks = {
            (code, rule): (text(top=rule, indent=indent), look(num_format=code, top=rule))
            for code in dict.fromkeys(own)
            for rule in (0, 1)
        }
        for row, (value, code, rule) in enumerate(zip(cells, own, rules, strict=True), top):
            if type(value) is float and math.isfinite(value):  # nearly all cells
                sheet.write_number(row, place, value, looks[code, rule][1])
            else:
                _write(sheet, row, place, value, *looks[code, rule])
        sheet.set_column(place, place, min(_width(column, titles, own), 60))
    sheet.freeze_panes(top, style.labels)
    sheet.repeat_rows(len(style.notes), top - 1)
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)
    if frame.size:
        sheet.autofilter(top - 1, 0, top + len(frame) - 1, frame.shape[1] - 1)


def _width(column: pd.Series, titles: list[str], formats: list[str]) -> int:
    """Room for the filter's button, and for every number, which Excel would show as ###."""
    if column.dtype.kind == "f":
        largest = np.nan_to_num(column.to_numpy(float, na_value=0), posinf=0, neginf=0)
        longest = len(f"{abs(largest).max(initial=0):,.0f}") + max(map(len, formats), default=0) - 2
    else:
        longest = max((len(str(value)) for value in column.unique()), default=0)
    return max(8, longest, *(len(title) + 2 for title in titles)) + 2


def _check(sheets: Mapping[str, pd.DataFrame]) -> None:
    folded = [name.casefold() for name in sheets]
    for name, frame in sheets.items():
        if not re.fullmatch(_SHEET_NAME, name) or folded.count(name.casefold()) > 1:
            raise InputError(
                f"Excel cannot name a sheet {name!r}. Use a name of its own, of up to 31 "
                "characters and without [ ] : * ? / \\."
            )
        if len(frame) >= _MAX_ROWS or frame.shape[1] > _MAX_COLUMNS:
            raise InputError(
                f"The table {name!r} has {len(frame):,} rows and {frame.shape[1]:,} columns, "
                "which is more than an Excel sheet holds. Export it as CSV instead."
            )


def _write(
    sheet: Any, row: int, column: int, value: Any, text_format: Any, number_format: Any
) -> None:
    if isinstance(value, bool | np.bool_):
        sheet.write_boolean(row, column, bool(value))
    elif isinstance(value, int | float | np.number) and math.isfinite(value):
        sheet.write_number(row, column, value, number_format)
    elif not pd.isna(value) and (text := str(value)):
        if len(text) > _MAX_TEXT:
            raise InputError(f"{text[:40]!r}… is too long for an Excel cell. Shorten it.")
        if text.startswith("<r>") and text.endswith("</r>"):
            # xlsxwriter would take this for its own markup, and store it unescaped.
            sheet.write_rich_string(row, column, text[0], text[1], text[2:], text_format)
        else:
            sheet.write_string(row, column, text, text_format)
