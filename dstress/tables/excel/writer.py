"""Write tables to an Excel workbook in which text stays text."""

import io
import math
import re
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pandas as pd

from dstress.errors import InputError

_MAX_ROWS, _MAX_COLUMNS, _MAX_TEXT = 1_048_576, 16_384, 32_767
_SHEET_NAME = r"(?!')[^\[\]:*?/\\]{1,31}(?<!')"
_CREATED = datetime(1980, 1, 1, tzinfo=UTC)  # fixed, so that the same tables give the same file


def to_excel(sheets: Mapping[str, pd.DataFrame]) -> bytes:
    """A workbook with each frame's columns on a sheet. A missing value is an empty cell."""
    import xlsxwriter

    _check(sheets)
    content = io.BytesIO()
    # In memory, so that no confidential figure lands in a temporary file
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        book.set_properties({"author": "dstress", "created": _CREATED})
        header = book.add_format({"bold": True, "bottom": 1, "quote_prefix": True})
        text = book.add_format({"quote_prefix": True})  # stays text even when the cell is edited
        for name, frame in sheets.items():
            sheet = book.add_worksheet(name)
            sheet.freeze_panes(1, 0)
            for place, (title, column) in enumerate(frame.items()):
                cells = column.tolist()
                _write(sheet, 0, place, str(title), header)
                for row, value in enumerate(cells, 1):
                    _write(sheet, row, place, value, text)
                lengths = [len(cell) for cell in [str(title), *cells] if isinstance(cell, str)]
                sheet.set_column(place, place, min(max(12, *lengths) + 2, 60))
    return content.getvalue()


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


def _write(sheet: Any, row: int, column: int, value: Any, text_format: Any) -> None:
    if isinstance(value, bool | np.bool_):
        sheet.write_boolean(row, column, bool(value))
    elif isinstance(value, int | float | np.number) and math.isfinite(value):
        sheet.write_number(row, column, value)
    elif not pd.isna(value) and (text := str(value)):
        if len(text) > _MAX_TEXT:
            raise InputError(f"{text[:40]!r}… is too long for an Excel cell. Shorten it.")
        if text.startswith("<r>") and text.endswith("</r>"):
            # xlsxwriter would take this for its own markup, and store it unescaped.
            sheet.write_rich_string(row, column, text[0], text[1], text[2:], text_format)
        else:
            sheet.write_string(row, column, text, text_format)
