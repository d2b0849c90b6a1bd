"""Read .xlsx and .xlsm files, with openpyxl."""

import functools
import io
import re
import zipfile
from typing import Any

import openpyxl
from openpyxl.cell.read_only import ReadOnlyCell
from openpyxl.utils.escape import unescape
from openpyxl.worksheet._reader import FORMULA_TAG, VALUE_TAG, WorkSheetParser

from dstress.tables.columns import UNCALCULATED
from dstress.tables.excel.formats import BUILT_IN
from dstress.tables.excel.sheet import Sheet, error_text
from dstress.tables.layout import parse_area


class _Parser(WorkSheetParser):
    """openpyxl's streaming parser, which also tells a formula's result from a typed value.

    Its public worksheets either lack merged cells and hidden rows, or build every cell at once.
    """

    def parse_cell(self, element: Any) -> dict[str, Any]:
        cell = super().parse_cell(element)
        if element.find(FORMULA_TAG) is not None:
            cell["formula"] = element.get("t") != "str" or element.find(VALUE_TAG) is None
        return cell


class Xlsx:
    """An open workbook."""

    def __init__(self, data: bytes) -> None:
        self._book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, keep_links=False)
        self.hidden = {s.title: s.sheet_state != "visible" for s in self._book.worksheets}
        # openpyxl reports this request to Excel even where the file does not make it.
        settings = zipfile.ZipFile(io.BytesIO(data)).read("xl/workbook.xml")
        self._recalculate = bool(re.search(rb"fullCalcOnLoad=.(1|true)", settings))

    def read(self, name: str, rows: int | None = None, top: int = 0) -> Sheet:
        """A sheet. With `rows`, it may end that many after its first filled row from `top` on."""
        source, sheet = self._book[name], Sheet(epoch=self._book.epoch)
        parser = _Parser(source._get_source(), source._shared_strings, data_only=True)
        results = []  # the places of formulas' results among the values

        @functools.cache
        def number_format(style: int) -> str:
            cell = ReadOnlyCell(source, 1, 1, None, style_id=style)
            return BUILT_IN.get(cell.style_array.numFmtId) or cell.number_format

        for number, cells in parser.parse():
            if sheet.has_enough(number - 1, rows):
                break
            if parser.row_dimensions.pop(str(number), {}).get("hidden") in ("1", "true"):
                sheet.hidden_rows.append(number - 1)
            for cell in cells if number > top else []:
                value, kind, code = cell["value"], cell["data_type"], ""
                if cell.get("formula"):
                    results.append(len(sheet.values))
                if value is None:
                    if not cell.get("formula"):
                        continue
                    value = UNCALCULATED
                elif kind == "n":
                    value, code = float(value), number_format(cell["style_id"])
                elif kind == "e":
                    value = error_text(value)
                elif kind == "s" and "_x00" in value:
                    value = unescape(value)
                sheet.add(cell["row"] - 1, cell["column"] - 1, value, code)
        if parser.merged_cells:
            sheet.merged = [parse_area(cell.ref) for cell in parser.merged_cells.mergeCell]
        # Programs that cannot calculate store no result, or 0 for all and ask Excel to do it.
        if self._recalculate and all(sheet.values[i] in (0, UNCALCULATED) for i in results):
            for i in results:
                sheet.values[i] = UNCALCULATED
        return sheet
