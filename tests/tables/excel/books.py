"""Write one description of a workbook with each of several programs."""

import datetime
import struct
import zipfile
from dataclasses import dataclass, field

import openpyxl
import xlsxwriter
import xlwt
from odf import opendocument, style, table, text

MAIN = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
RELATIONS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
FAILED = "#DIV/0!"


@dataclass
class Page:
    """A sheet. A cell is None, a value, or a pair of a value and its format."""

    rows: list
    merged: list = field(default_factory=list)  # top, left, bottom, right
    hidden: bool = False
    hidden_rows: tuple = ()
    hidden_columns: tuple = ()

    def cells(self):
        for r, row in enumerate(self.rows):
            for c, cell in enumerate(row):
                if cell is not None:
                    yield r, c, *(cell if isinstance(cell, tuple) else (cell, "General"))


def by_openpyxl(path, pages):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for n, page in enumerate(pages):
        sheet = book.create_sheet(f"S{n}")
        sheet.sheet_state = "hidden" if page.hidden else "visible"
        for r, c, value, code in page.cells():
            sheet.cell(r + 1, c + 1, value).number_format = code
        for top, left, bottom, right in page.merged:
            sheet.merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)
        for r in page.hidden_rows:
            sheet.row_dimensions[r + 1].hidden = True
        for c in page.hidden_columns:
            sheet.column_dimensions[chr(65 + c)].hidden = True
    book.save(path)


def by_xlsxwriter(path, pages):
    with xlsxwriter.Workbook(path, {"date_1904": True}) as book:
        for n, page in enumerate(pages):
            sheet = book.add_worksheet(f"S{n}")
            sheet.hide() if page.hidden else sheet.activate()
            for area in page.merged:
                sheet.merge_range(*area, "")
            for r, c, value, code in page.cells():
                if value == FAILED:
                    sheet.write_formula(r, c, "=1/0", None, value)
                else:
                    sheet.write(r, c, value, book.add_format({"num_format": code}))
            for r in page.hidden_rows:
                sheet.set_row(r, options={"hidden": True})
            for c in page.hidden_columns:
                sheet.set_column(c, c, options={"hidden": True})


def rewrite(path, change):
    """Pass the name and the text of each part through `change`."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, change(name, content))


def with_prefixes(path, pages):
    """With a prefix on each tag, indented, and with single quotes."""

    def change(_, content):
        if f'xmlns="{MAIN}"' in content:
            content = content.replace("<", "<x:").replace("<x:/", "</x:").replace("<x:?", "<?")
            content = content.replace("xmlns=", "xmlns:x=").replace('t="e"', "t='e'")
            content = content.replace("><x:", ">\n  <x:")
        return content

    by_xlsxwriter(path, pages)
    rewrite(path, change)


def by_xlwt(path, pages):
    book = xlwt.Workbook()
    for n, page in enumerate(pages):
        sheet = book.add_sheet(f"S{n}", cell_overwrite_ok=True)
        sheet.visibility = int(page.hidden)
        for top, left, bottom, right in page.merged:
            sheet.merge(top, bottom, left, right)
        for r, c, value, code in page.cells():
            if value == FAILED:
                sheet.row(r).set_cell_error(c, value)
            else:
                value = xlwt.Formula(value[1:]) if str(value).startswith("=") else value
                sheet.write(r, c, value, xlwt.easyxf(num_format_str=code))
        for r in page.hidden_rows:
            sheet.row(r).hidden = True
        for c in page.hidden_columns:
            sheet.col(c).hidden = True
    book.save(path)


def _record(kind, content=b""):
    def seven_bits(n):
        return bytes([n]) if n < 128 else bytes([n & 127 | 128]) + seven_bits(n >> 7)

    return seven_bits(kind) + seven_bits(len(content)) + content


def _wide(string):
    return struct.pack("<I", len(string)) + string.encode("utf-16-le")


def _binary_sheet(page, codes, strings):
    out = _record(129) + _record(148, struct.pack("<4I", 0, len(page.rows), 0, 9))
    for c in page.hidden_columns:
        out += _record(60, struct.pack("<4IH", c, c, 2000, 0, 1))
    out, last = out + _record(145), None
    for r, c, value, code in page.cells():
        if r != last:
            flags, last = 0x1000 * (r in page.hidden_rows), r
            out += _record(0, struct.pack("<IIHHBI", r, 0, 300, flags, 0, 0))
        cell = struct.pack("<II", c, codes.setdefault(code, len(codes)))
        if isinstance(value, datetime.date):
            value = (value - datetime.date(1899, 12, 30)).days
        if value == FAILED:
            out += _record(3, cell + b"\x07")
        elif isinstance(value, str):
            out += _record(7, cell + struct.pack("<I", strings.setdefault(value, len(strings))))
        elif isinstance(value, int):
            out += _record(2, cell + struct.pack("<i", value << 2 | 2))
        else:
            out += _record(5, cell + struct.pack("<d", value))
    out += _record(146)
    for top, left, bottom, right in page.merged:
        out += _record(176, struct.pack("<4I", top, bottom, left, right))
    return out + _record(130)


def as_binary(path, pages):
    """An .xlsb file. No library writes one."""
    codes, strings = {"General": 0}, {}
    parts = {
        f"worksheets/{n}.bin": _binary_sheet(page, codes, strings) for n, page in enumerate(pages)
    }
    kinds = dict.fromkeys(parts, "worksheet")
    kinds |= {"styles.bin": "styles", "sharedStrings.bin": "sharedStrings"}
    sheets = b"".join(
        _record(
            156,
            struct.pack("<II", page.hidden, n + 1) + _wide(f"worksheets/{n}.bin") + _wide(f"S{n}"),
        )
        for n, page in enumerate(pages)
    )
    parts["workbook.bin"] = _record(153, bytes(12)) + sheets + _record(144) + _record(132)
    count = struct.pack("<I", len(codes))
    parts["styles.bin"] = b"".join(
        [_record(615, count)]
        + [_record(44, struct.pack("<H", 164 + i) + _wide(code)) for code, i in codes.items()]
        + [_record(617, count)]
        + [_record(47, struct.pack("<HH", 0, 164 + i) + bytes(12)) for i in codes.values()]
    )
    parts["sharedStrings.bin"] = _record(159, struct.pack("<II", len(strings), len(strings)))
    parts["sharedStrings.bin"] += b"".join(_record(19, b"\0" + _wide(s)) for s in strings)

    def relations(kinds):
        each = '<Relationship Id="{0}" Type="{2}/{1}" Target="{0}"/>'
        listed = "".join(each.format(*pair, RELATIONS) for pair in kinds.items())
        return f"<Relationships>{listed}</Relationships>"

    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("_rels/.rels", relations({"xl/workbook.bin": "officeDocument"}))
        archive.writestr("xl/_rels/workbook.bin.rels", relations(kinds))
        for name, content in parts.items():
            archive.writestr(f"xl/{name}", content)


def _open_cell(value):
    if value is None:
        return table.TableCell()
    if str(value).startswith("="):
        return table.TableCell(formula=f"of:{value}")
    if value == FAILED:
        return table.TableCell(formula="of:=1/0")
    if isinstance(value, str):
        cell = table.TableCell(valuetype="string")
    elif isinstance(value, datetime.date):
        cell = table.TableCell(valuetype="date", datevalue=value.isoformat())
    else:
        cell = table.TableCell(valuetype="float", value=value)
    cell.addElement(text.P(text=str(value)))
    return cell


def by_odfpy(path, pages):
    book = opendocument.OpenDocumentSpreadsheet()
    unseen = style.Style(name="unseen", family="table")
    unseen.addElement(style.TableProperties(display="false"))
    book.automaticstyles.addElement(unseen)
    for n, page in enumerate(pages):
        sheet = table.Table(name=f"S{n}", **{"stylename": unseen} if page.hidden else {})
        cells = {(r, c): _open_cell(value) for r, c, value, _ in page.cells()}
        for top, left, bottom, right in page.merged:
            cells[top, left].setAttribute("numberrowsspanned", bottom - top + 1)
            cells[top, left].setAttribute("numbercolumnsspanned", right - left + 1)
        for c in range(10):
            seen = "collapse" if c in page.hidden_columns else "visible"
            sheet.addElement(table.TableColumn(visibility=seen))
        for r, values in enumerate(page.rows):
            row = table.TableRow(visibility="filter" if r in page.hidden_rows else "visible")
            for c in range(len(values)):
                row.addElement(cells.get((r, c)) or table.CoveredTableCell())
            sheet.addElement(row)
        book.spreadsheet.addElement(sheet)
    book.save(str(path))


WITH_FORMATS = [by_openpyxl, by_xlsxwriter, with_prefixes, by_xlwt]
VALUES_ONLY = [as_binary, by_odfpy]
