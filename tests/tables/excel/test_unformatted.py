"""In .xlsb and .ods files only the values can be read, so the rest is declared."""

import datetime

import pytest

from dstress.errors import InputError
from dstress.tables import Date, Label, Number, TableFile, read_table
from tests.tables.excel import books
from tests.tables.excel.books import FAILED, Page

COLUMNS = [
    Label("bank"),
    Date("day", required=False),
    Number("ead", required=False, unit="amount"),
    Number("pd", required=False, low=0, high=1),
]


def frame(path, **keys):
    return read_table(TableFile(file=path, **keys), COLUMNS, what="table").frame


@pytest.fixture(params=books.VALUES_ONLY)
def read(request, tmp_path):
    def read(*pages, **keys):
        request.param(tmp_path / "book", [p if isinstance(p, Page) else Page(p) for p in pages])
        return frame(tmp_path / "book", **keys).to_dict("list")

    return read


def test_labels_amounts_and_dates_need_no_declaration(read):
    day = datetime.date(2026, 3, 31), "dd/mm/yy"
    rows = [[], [None, "bank", "ead", "day"], [None, "Ä", -7, day], [None, 12, 0.5, day]]
    right = {"bank": ["Ä", "12"], "ead": [-7, 0.5], "day": ["2026-03-31"] * 2}
    assert read([["Notes"]], Page(rows, hidden=True), rows) == right


def test_the_unit_of_a_rate_is_declared(read):
    rows = [["bank", "pd"], ["A", (0.02, '0.00"%"')]]
    with pytest.raises(InputError, match=r"(?s)unit of 'pd' is not known.*percent = \[\"pd\"\]"):
        read(rows)
    assert read(rows, percent=["pd"])["pd"] == [0.0002]
    assert read(rows, fractions=["*"])["pd"] == [0.02]
    assert read([["bank", "pd"], ["A", "2%"]])["pd"] == [0.02]


@pytest.mark.parametrize(("cell", "merged"), [(FAILED, []), (None, [(1, 1, 2, 1)])])
def test_an_error_or_a_merged_cell_is_not_taken_for_a_blank(read, cell, merged):
    page = Page([["bank", "ead"], ["A", 5], ["B", cell]], merged)
    with pytest.raises(InputError, match=r"row 3.*: ead looks blank"):
        read(page)
    assert read(page, accept=["blanks"])["bank"] == ["A", "B"]


def test_an_ods_file_shows_whether_it_has_hidden_rows_or_false_blanks(tmp_path):
    rows = [["bank", "ead"], ["A", 5], ["B", None]]
    books.by_odfpy(path := tmp_path / "book.ods", [Page(rows)])
    assert len(frame(path)) == 2
    books.by_odfpy(path, [Page(rows, hidden_rows=[1])])
    with pytest.raises(InputError, match="hidden or filtered rows"):
        frame(path)
