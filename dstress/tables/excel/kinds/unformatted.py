"""Read .xlsb and .ods files, with calamine, which gives the cells' values and nothing else."""

import io
import re
import zipfile

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from dstress.tables.excel.sheet import BYTES_PER_CELL, Sheet
from dstress.tables.grid import Unseen
from dstress.tables.layout import cell_name

_HIDDEN_ROW = rb'table-row [^<>]*visibility="(filter|collapse)"'
# Merged rows, errors and formulas without a result, all of which calamine gives as blanks
_FALSE_BLANK = rb'rows-spanned="(?!1")|value-type="error"|-cell (?![^<>]*value-type)[^<>]*formula='


class Unformatted:
    """An open workbook. A sheet's rectangle of cells may take `max_bytes`."""

    def __init__(self, data: bytes, kind: str, max_bytes: int) -> None:
        try:
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
            self._max_bytes = max_bytes
        except CalamineError:  # which says only that no format fits
            raise ValueError("it is damaged, or has too many cells") from None
        self.hidden = {
            sheet.name: sheet.visible != SheetVisibleEnum.Visible
            for sheet in self._book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet
        }
        self._unseen = Unseen(formats=True, blanks=True)
        if kind == "ods":
            content = zipfile.ZipFile(io.BytesIO(data)).read("content.xml")
            blanks, rows = (bool(re.search(sign, content)) for sign in (_FALSE_BLANK, _HIDDEN_ROW))
            self._unseen = Unseen(formats=True, blanks=blanks, hidden_rows=rows)

    def read(self, name: str, rows: int | None = None, top: int = 0) -> Sheet:
        """A sheet. With `rows`, it may end that many after its first filled row from `top` on."""
        source, sheet = self._book.get_sheet_by_name(name), Sheet(unseen=self._unseen)
        if source.start is None or source.end is None:
            return sheet
        if source.height * source.width > self._max_bytes // BYTES_PER_CELL:
            raise ValueError(f"the cells of {name!r} reach as far as {cell_name(*source.end)}")
        for row, values in enumerate(source.to_python(), source.start[0]):
            if sheet.has_enough(row, rows):
                break
            for column, value in enumerate(values if row >= top else [], source.start[1]):
                if value != "":
                    sheet.add(row, column, float(value) if type(value) is int else value)
        return sheet
