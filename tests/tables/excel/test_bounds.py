"""A small workbook that stands for a huge one is read or refused, without being built."""

import struct

import pytest

from dstress import limits
from dstress.errors import InputError
from dstress.tables import Label, Number, read_table
from tests.tables.excel import books
from tests.tables.excel.books import Page

TABLE = Page([["bank", "ead"], ["A", 1]])
END = "</sheetData>"


def read(path):
    return read_table(path, [Label("bank"), Number("ead")], what="table").frame.to_numpy().tolist()


@pytest.fixture
def changed(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "EXPANDED_BYTES", 10**5)

    def changed(part, old, new, write=books.by_xlsxwriter):
        write(path := tmp_path / "book", [TABLE, Page([["Notes"]])])
        books.rewrite(path, lambda name, text: text.replace(old, new, 1) if part in name else text)
        return path

    return changed


@pytest.mark.parametrize(
    ("part", "old", "new", "cause"),
    [
        ("sheet1", END, "<row/>" * 10**6 + END, "expands to more than"),
        ("sharedStrings", "</sst>", "<si/>" * 10**6 + "</sst>", "expands to more than"),
        ("sheet1", "<worksheet", '<!DOCTYPE w [<!ENTITY a "aaaa">]><worksheet', "Entities"),
        ("sheet1", END, f'<row r="{10**30}"><c><v>1</v></c></row>{END}', "cannot read"),
        ("sheet1", END, '<row><c t="s"><v>99</v></c></row>' + END, "cannot read"),
        ("sheet1", END, "", "cannot read"),
    ],
    ids=["rows", "strings", "entities", "far", "no such string", "unclosed"],
)
def test_refusals(changed, part, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read(changed(part, old, new))


def test_only_the_first_rows_of_another_sheet_are_read(changed):
    rows = '<row><c t="b"><v>1</v></c></row>' * 2000
    assert read(changed("sheet2", END, rows + "<broken")) == [["A", 1]]


def test_a_giant_merged_range_costs_nothing(changed):
    merged = END + '<mergeCells><mergeCell ref="C1:XFD1048576"/></mergeCells>'
    assert read(changed("sheet1", END, merged)) == [["A", 1]]


def test_scattered_cells_are_refused(changed):
    cells = '<row><c t="b"><v>1</v></c><c r="{}{}"><v>1</v></c></row>'
    rows = "".join(cells.format(chr(65 + n // 26) + chr(65 + n % 26), n + 3) for n in range(600))
    with pytest.raises(InputError, match="scattered over 601 rows"):
        read(changed("sheet1", END, rows + END))


def test_a_long_text_in_many_cells_is_refused(changed):
    path = changed("sheet1", END, '<row><c t="s"><v>2</v></c></row>' * 500 + END)
    books.rewrite(path, lambda _, text: text.replace("<t>A</t>", f"<t>{'A' * 30_000}</t>"))
    with pytest.raises(InputError, match="too much text"):
        read(path)


def test_endless_repeats_in_ods_are_refused(changed):
    row = """<table:table-row table:number-rows-repeated="1000000"><table:table-cell
        table:number-columns-repeated="16000" office:value-type="float" office:value="1"/>
        </table:table-row></table:table>"""
    with pytest.raises(InputError, match="too many cells"):
        read(changed("content", "</table:table>", row, books.by_odfpy))


def test_a_far_cell_in_xlsb_is_named(changed, tmp_path):
    books.as_binary(
        path := tmp_path / "b.xlsb", [Page([*TABLE.rows, *[[]] * 997, [None] * 99 + [1]])]
    )
    with pytest.raises(InputError, match="reach as far as CV1000"):
        read(path)


def test_a_circle_of_sectors_in_xls_is_refused(tmp_path):
    books.by_xlwt(path := tmp_path / "book.xls", [TABLE])
    data = bytearray(path.read_bytes())
    (directory,), (chains,) = struct.unpack_from("<i", data, 48), struct.unpack_from("<i", data, 76)
    struct.pack_into("<i", data, 512 * (chains + 1) + 4 * directory, directory)
    path.write_bytes(data)
    with pytest.raises(InputError, match="circle"):
        read(path)
