"""A cell means what the sheet shows, in .xlsx and .xls files."""

import datetime

import numpy as np
import pytest
import xlsxwriter

from dstress.errors import InputError, Notice
from dstress.tables import Date, Label, Number, TableFile, read_table
from dstress.tables.excel.formats import code_writer, sections
from tests.tables.excel import books
from tests.tables.excel.books import FAILED, Page

COLUMNS = [
    Label("bank"),
    Label("code", required=False),
    Date("day", required=False),
    Number("ead", required=False, unit="amount"),
    Number("pd", required=False),
    Number("lgd", required=False),
]


def frame(path, **keys):
    return read_table(TableFile(file=path, **keys), COLUMNS, what="table").frame


@pytest.fixture(params=books.WITH_FORMATS)
def read(request, tmp_path):
    def read(*pages, **keys):
        request.param(tmp_path / "book", [p if isinstance(p, Page) else Page(p) for p in pages])
        return frame(tmp_path / "book", **keys).to_dict("list")

    return read


def column(name, *cells):
    return [["bank", name], *(["A", cell] for cell in cells)]


@pytest.mark.parametrize("keys", [{}, {"percent": ["pd"]}])
def test_a_percent_sign_is_read_as_shown(read, keys):
    both = r"0.00%;\-0.00\%"
    cells = (0.015, "0.00%"), (0.07, '0.00"%"'), (1.5, r"0.00\%"), (0.02, both), (-3, both), 0
    assert read(column("pd", *cells), **keys)["pd"] == [0.015, 0.0007, 0.015, 0.02, -0.03, 0]


def test_a_column_kept_as_text_is_not_divided_twice(read):
    assert read(column("x", (0.015, "0.00%"), 2), percent=["x"])["x"] == ["1.5%", "2%"]


def test_codes_are_padded_and_numbers_keep_their_digits(read):
    cells = (111, "0000"), (1.1, "00.00"), (1234, "000-000"), (1.125, "00.00"), 7
    assert read(column("code", *cells))["code"] == ["0111", "01.10", "001-234", "01.125", "7"]
    assert read(column("ead", *cells))["ead"] == [111, 1.1, 1234, 1.125, 7]


def test_thousands_are_read_in_full_and_named(read):
    with pytest.warns(Notice, match="'ead' shows thousands"):
        assert read(column("ead", (1234567, "#,##0,")))["ead"] == [1234567]


def test_dates_in_either_system(read):
    assert read(column("day", (datetime.date(2026, 3, 31), "dd/mm/yy")))["day"] == ["2026-03-31"]


def test_a_merged_value_holds_for_each_of_its_cells(read):
    rows = [
        ["bank", "pd", "lgd"],
        ["A", (0.5, "0.00%"), 0.25],
        [None, None, 0.75],
        ["B", 0.0, None],
    ]
    found = read(Page(rows, [(1, 0, 2, 0), (1, 1, 2, 1), (3, 1, 3, 2)]))
    assert found == {"bank": ["A", "A", "B"], "pd": [0.5, 0.5, 0], "lgd": [0.25, 0.75, 0]}


@pytest.mark.parametrize("amount", [100, "100"])
def test_a_merged_amount_is_refused(read, amount):
    with pytest.raises(InputError, match="row 3: ead is part of a merged cell"):
        read(Page(column("ead", amount, None), [(1, 1, 2, 1)]))


def test_a_merged_number_that_is_not_read_is_doubted_only_as_an_amount(read):
    assert read(Page(column("grade", 3, None), [(1, 1, 2, 1)]))["grade"] == ["3", "3"]
    with pytest.raises(InputError, match="row 3: provisions is part of a merged cell"):
        read(Page(column("provisions", 100, None), [(1, 1, 2, 1)]))


def test_merged_titles_headers_and_footnotes(read):
    rows = [
        ["Loans"],
        ["bank", "Risk", None],
        [None, "pd", "lgd"],
        ["A", 0.5, 0.25],
        ["Source: us"],
    ]
    merged = [(0, 0, 0, 2), (1, 0, 2, 0), (1, 1, 1, 2), (4, 0, 4, 2)]
    assert read(Page(rows, merged)) == {"bank": ["A"], "pd": [0.5], "lgd": [0.25]}


def test_a_header_merged_over_two_columns(read):
    rows = [["bank", "ead", None, "pd"], ["A", 100, None, 0.5]]
    assert read(Page(rows, [(0, 1, 0, 2), (1, 1, 1, 2)]))["ead"] == [100]
    with pytest.raises(InputError, match="'ead' twice"):
        read(Page([rows[0], ["A", 100, 200, 0.5]], [(0, 1, 0, 2)]))


def test_an_error_is_no_blank(read):
    with pytest.raises(InputError, match="row 3: lgd '#DIV/0!' is a spreadsheet's error"):
        read(column("lgd", 0.5, FAILED))


@pytest.mark.parametrize("write", books.WITH_FORMATS)
def test_an_uncalculated_formula_is_no_blank(write, tmp_path):
    write(tmp_path / "book", [Page(column("lgd", 0.5, "=1/2"))])
    with pytest.raises(InputError, match="row 3: lgd is a formula without"):
        frame(tmp_path / "book")


def test_hidden_rows_are_a_doubt_that_either_line_settles(read):
    rows = [["bank", "ead", "status"], ["A", 1, "live"], ["A", 3, "sold"], ["B", 6, "live"]]
    page = Page(rows, hidden_rows=[2], hidden_columns=[1])
    with pytest.raises(InputError, match=r"row 3 \(30% of the exposure\): .* hidden") as error:
        read(page)
    assert 'where = { status = ["live"] }' in str(error.value)
    assert read(page, where={"status": ["live"]})["ead"] == [1, 6]
    assert read(page, accept=["hidden"])["ead"] == [1, 3, 6]


def test_a_hidden_sheet_is_read_only_by_name(read):
    pages = [["Notes"]], Page(column("ead", 1), hidden=True), column("ead", *range(40))
    assert read(*pages)["ead"] == list(range(40))
    with pytest.raises(InputError, match="only the hidden sheet 'S1'"):
        read(*pages[:2])
    assert read(*pages, sheet="S1")["ead"] == [1]


def test_one_more_optional_column_does_not_choose_between_sheets(read):
    old, new = [["bank", "ead", "pd", "lgd"], ["A", 1, 0, 1]], [["bank", "ead", "pd"], ["A", 2, 0]]
    with pytest.raises(InputError, match="'S0' and 'S1' could both be the table"):
        read(old, new)
    assert read(column("capital", 5), old)["ead"] == [1]


def test_a_range_picks_one_of_several_tables(read):
    lower = [["x", "bank", "ead", "ead"], [9, "B", 2, 9], [9, "C", 3, 9], [9, "Total", 5, 9]]
    rows = column("ead", 1) + [[]] * 40 + lower
    assert read([["Notes"]], rows, range="B43:C45") == {"bank": ["B", "C"], "ead": [2, 3]}
    with pytest.raises(InputError, match=r"row 46 .*totals row"):
        read(rows, range="$b$43:c")


def test_a_stray_cell_is_left_out(read):
    assert read([*column("ead", 1), [], [], [None] * 9 + ["x"]])["ead"] == [1]


def test_buttons_and_embedded_objects(tmp_path):
    controls = """<oleObjects><oleObject progId="Word.Document.12" shapeId="1025"><objectPr><anchor>
        <from><xdr:col xmlns:xdr="urn:x">3</xdr:col><xdr:row xmlns:xdr="urn:x">1</xdr:row>
        </from></anchor></objectPr></oleObject></oleObjects></worksheet>"""
    books.by_xlsxwriter(path := tmp_path / "book.xlsx", [Page(column("ead", 1))])
    books.rewrite(path, lambda _, text: text.replace("</worksheet>", controls))
    assert frame(path)["ead"].tolist() == [1]


def test_strict_open_xml_is_named(tmp_path):
    books.by_xlsxwriter(path := tmp_path / "book.xlsx", [Page(column("ead", 1))])
    strict = "http://purl.oclc.org/ooxml/officeDocument/relationships"
    books.rewrite(path, lambda _, text: text.replace(books.RELATIONS, strict))
    with pytest.raises(InputError, match="Strict Open XML"):
        frame(path)


def test_formulas_that_excel_calculated_as_zero_are_zero(tmp_path):
    books.by_xlsxwriter(path := tmp_path / "book.xlsx", [Page(column("ead", 1, "=1-1"))])
    books.rewrite(path, lambda _, text: text.replace(' fullCalcOnLoad="1"', ""))
    assert frame(path)["ead"].tolist() == [1, 0]


@pytest.mark.parametrize(
    ("code", "value", "meaning"),
    [
        ('0.0" % p.a."', 1, "sign"),
        ("0.0[$%-409]", 1, "sign"),
        ("0.0_%", 1, "1.0"),
        ('0";"0%', 1, "percent"),
        ('[Red]0.0%;(0.0%);"-"', -1, "percent"),
        ('[<1]0.0%;0.0"%"', 0.5, "percent"),
        ('[<1]0.0%;0.0"%"', 2, "sign"),
        ('General"%"', 2, "sign"),
        ('0.0,,"m"', 1, "scaled"),
        ("#,##0.00", 1, "plain"),
        ("0.00E+00", 1, "plain"),
        ("[$-409]mmm\\-yy;@", 1, "date"),
        ('"DE"0000', 12, "DE0012"),
        ("00\\.00", 111, "01.11"),
        ("00.00.0", 1.11, "01.11.0"),
        ("000-00", 1234567, "12345-67"),
        ('0.00" years"', 2.5, "2.50"),
        ("0000_);(0000)", 7, "0007"),
    ],
)
def test_what_a_format_means(code, value, meaning):
    (found,) = [section for section, shown in sections(code, np.array([value])) if shown[0]]
    assert (code_writer(found)(float(value)) if found.kind == "code" else found.kind) == meaning


def formatted(path, *cells):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.write_column(0, 0, ["bank", *"ABC"[: len(cells)]])
        sheet.write(0, 1, "pd")
        for row, (value, code) in enumerate(cells, 1):
            sheet.write(row, 1, value, book.add_format({"num_format": code}))
    return path


def test_rates_in_words_per_mille_and_basis_points(read):
    cells = (0.05, '0.00" per cent"'), (0.03, '0.00"‰"'), (0.5, '0.0" bp"'), (120, "0‱")
    assert read(column("pd", *cells))["pd"] == [0.0005, 0.00003, 0.00005, 0.012]
    assert read(column("pd", cells[1]), percent=["pd"])["pd"] == [0.00003]
    assert read(column("x", cells[1]))["x"] == ["0.003%"]
    assert read(column("cds_bp", cells[2]))["cds_bp"] == ["0.5"]
    assert read(column("ead", cells[2]))["ead"] == [0.5]


def test_a_bare_number_among_percent_formats_is_doubted(tmp_path):
    path = formatted(tmp_path / "book.xlsx", (0.015, "0.0%"), (0.5, "General"))
    with pytest.raises(InputError, match=r"row 3: pd 0\.5 has no percent sign"):
        frame(path)
    assert frame(path, where={"bank": "B"}, percent=["pd"])["pd"].tolist() == [0.005]
