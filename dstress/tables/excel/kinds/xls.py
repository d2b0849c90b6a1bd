"""Read .xls files, with xlrd."""

import io

import xlrd

from dstress.tables.columns import UNCALCULATED
from dstress.tables.excel.formats import BUILT_IN
from dstress.tables.excel.sheet import EPOCHS, Sheet, error_text
from dstress.tables.layout import Area

_EMPTY_RESULT = b"\x03\x00\x00\x00\x00\x00\xff\xff"  # of a formula
_CALCULATED_BY = b"\xc1\x01\x08\x00\xc1\x01"  # the start of the record RecalcId


class _Metered(bytes):
    """Bytes that can be sliced only so often. xlrd would follow a circle of sectors for ever."""

    slices = 0

    def __getitem__(self, key):  # type: ignore[no-untyped-def]
        self.slices += 1
        if self.slices > len(self) // 16 + 1000:
            raise ValueError("its sectors form a circle")
        return super().__getitem__(key)


class Xls:
    """An open workbook. A sheet can only be parsed whole, so the last one is kept."""

    def __init__(self, data: bytes) -> None:
        xlrd.compdoc.CompDoc(_Metered(data), logfile=io.StringIO())
        self._book = book = xlrd.open_workbook(
            file_contents=data,
            logfile=io.StringIO(),
            formatting_info=True,
            on_demand=True,
            ragged_rows=True,
        )
        states = book._sheet_visibility  # the public attribute needs each sheet parsed
        self.hidden = dict(zip(book.sheet_names(), map(bool, states), strict=True))
        codes = BUILT_IN | {n: f.format_str for n, f in book.format_map.items() if f.format_str}
        self._formats = {i: codes.get(xf.format_key, "") for i, xf in enumerate(book.xf_list)}
        # Programs that cannot calculate store empty text as each formula's result.
        self._uncalculated = _EMPTY_RESULT in data and _CALCULATED_BY not in data
        self._loaded: str | None = None

    def read(self, name: str, rows: int | None = None, top: int = 0) -> Sheet:
        """A sheet. With `rows`, it may end that many after its first filled row from `top` on."""
        if self._loaded not in (None, name):
            self._book.unload_sheet(self._loaded)
        source, self._loaded = self._book.sheet_by_name(name), name
        sheet = Sheet(epoch=EPOCHS[self._book.datemode])
        for row in range(top, source.nrows):
            if sheet.has_enough(row, rows):
                break
            cells = zip(source.row_types(row), source.row_values(row), strict=True)
            for column, (kind, value) in enumerate(cells):
                code = ""
                if kind in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE):
                    value = float(value)
                    code = self._formats.get(source.cell_xf_index(row, column), "")
                elif kind == xlrd.XL_CELL_ERROR:
                    value = error_text(value)
                elif kind == xlrd.XL_CELL_BOOLEAN:
                    value = bool(value)
                elif kind != xlrd.XL_CELL_TEXT:
                    continue
                elif not value and self._uncalculated:
                    value = UNCALCULATED
                sheet.add(row, column, value, code)
        sheet.merged = [Area(r0, c0, r1 - 1, c1 - 1) for r0, r1, c0, c1 in source.merged_cells]
        sheet.hidden_rows = [row for row, info in source.rowinfo_map.items() if info.hidden]
        return sheet
