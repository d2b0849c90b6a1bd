"""Titles, footnotes, triangles and workbooks, for tables whose names are not known beforehand."""

import datetime

import openpyxl
import pandas as pd
import pytest
import xlsxwriter

from dstress import InputError
from dstress.tables import (
    Date,
    Label,
    Number,
    TableFile,
    read_correlations,
    read_series,
    read_table,
)

SERIES = "quarter,DE,IT\n2026Q1,1.5,2\n2026Q2,3,4\n"
VALUES = {"DE": {"2026Q1": 1.5, "2026Q2": 3}, "IT": {"2026Q1": 2, "2026Q2": 4}}
MATRIX = [[1, 0.5, 0.2], [0.5, 1, 0.3], [0.2, 0.3, 1]]
OPTIONAL = [Label("bank"), Number("turnover", required=False)]


@pytest.fixture
def saved(tmp_path):
    def saved(text):
        (tmp_path / "table.csv").write_text(text)
        return tmp_path / "table.csv"

    return saved


def series(source, **options):
    return read_series(source, what="history", **options)[1].to_dict()


@pytest.mark.parametrize(
    "text",
    [
        "Rates, all banks, by country, draft\n\n" + SERIES,
        "Rates,,in percent\nAs of,2026-06-30,\n" + SERIES,
        "Rates, all banks, by country, draft\nquarter;DE;IT\n2026Q1;1,5;2\n2026Q2;3;4\n",
        SERIES.replace("IT\n", "IT\n\n"),
        ",quarter,DE,IT\n0,2026Q1,1.5,2\n1,2026Q2,3,4\n",
        "DE,IT,Date\n1.5,2,2026-03-31\n3,4,2026-06-30\n",
    ],
)
def test_the_header_of_series_is_found(saved, text):
    assert series(saved(text)) == VALUES


def test_a_row_of_groups_does_not_name_the_series(saved):
    assert series(saved("Time,Values\nquarter,DE\n2026Q1,1\n")) == {"DE": {"2026Q1": 1}}


def test_names_may_be_numbers(saved):
    assert series(saved("Rates\nyear,10,20\n2026,1,2\n")) == {"10": {"2026": 1}, "20": {"2026": 2}}


def test_a_remark_beside_a_row_does_not_make_it_the_header(saved):
    with pytest.raises(InputError, match="row 3: 4 cells"):
        series(saved("quarter,DE,IT\n2026Q1,1,2\n2026Q2,3,4,revised\n2026Q3,5,6,\n"))


def test_series_by_date(saved):
    found = series(saved("day,A\n13/04/2026,2\n01/04/2026,1\n"), periods=Date)
    assert list(found["A"].items()) == [("2026-04-01", 1), ("2026-04-13", 2)]
    with pytest.raises(InputError, match="row 3: day '2026-03-31' appears again"):
        series(saved("day,A\n2026Q1,2\n31.03.2026,1\n"), periods=Date)


@pytest.mark.parametrize(
    "notes",
    ["Source: banks, own work\n", "1) Provisional,,\nSee text,,", "\nAll figures are rounded\n"],
)
def test_footnotes_are_left_out(saved, notes):
    assert series(saved(SERIES + notes)) == VALUES


@pytest.mark.parametrize("bank", ["*", "Bank of the West", "Source Bank", "1st Source"])
def test_a_last_row_with_blanks_is_no_footnote(saved, bank):
    table = read_table(saved(f"bank,turnover\nA,1\n{bank},\n"), OPTIONAL, what="table")
    assert table.frame["bank"].tolist() == ["A", bank]


@pytest.mark.parametrize(
    "text",
    [
        "Correlations, monthly, 2026, draft, final\n\n,A,B,C\nA,,,\nB,.5,,\nC,.2,.3,\n",
        ",A,B\nB,.5\nC,.2,.3\n",
        ",B,C\nA,.5,.2\nB,,.3\n",
        ",a,b,c\nA,1,.5,.2\nB,-,1,.3\nC,-,-,1\n",
    ],
)
def test_triangles(saved, text):
    matrix = read_correlations(saved(text))[1]
    assert list(matrix) == ["A", "B", "C"]
    assert matrix.to_numpy().tolist() == MATRIX


def test_the_remedy_for_a_matrix_in_percent_works(saved, tmp_path):
    with pytest.raises(InputError, match=r'declare percent = \["\*"\]'):
        read_correlations(saved(",A,B,C\nA,100\nB,50,100\nC,20,30,100\n"))
    (tmp_path / "table.toml").write_text('file = "table.csv"\npercent = ["*"]')
    assert read_correlations(tmp_path / "table.toml")[1].to_numpy().tolist() == MATRIX


def test_a_workbook_with_notes_a_title_and_dates(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Author", "Statistics"])
    sheet = book.create_sheet("Data")
    days = datetime.date(2026, 3, 31), datetime.date(2026, 6, 30)
    for row in [["Rates"], ["", "DE", "IT"], [days[0], 1.5, 2], [days[1], 3, 4], ["Source: ECB"]]:
        sheet.append([None, *row])
    book.save(tmp_path / "book.xlsx")
    assert series(tmp_path / "book.xlsx") == VALUES


TWO_ROWS = [
    ["bank", "borrower", "outstanding", None, None],
    [None, None, "end of 2021", "end of 2022", "pd"],
    ["X", "a", 90, 100, 0.01],
    ["X", "b", 210, 200, 0.02],
]
GROUPS = [
    ["Loans", *[None] * 5],
    [None, None, "outstanding", None, "pd", None],
    ["bank", "borrower", 2021, 2022, 2021, 2022],
    ["X", "a", 90, 100, 0.03, 0.01],
    ["X", "b", 210, 200, 0.04, 0.02],
]


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
@pytest.mark.parametrize(
    ("rows", "columns"),
    [
        (TWO_ROWS, {"ead": "end of 2022"}),
        (TWO_ROWS, {"ead": "outstanding end of 2022"}),
        (GROUPS, {"ead": "outstanding 2022", "pd": "pd 2022"}),
        (
            [
                ["bank", "borrower", "pd", "outstanding", None],
                [None] * 3 + [2021, 2022],
                ["X", "a", 0.01, 90, 100],
                ["X", "b", 0.02, 210, 200],
            ],
            {"ead": "outstanding 2022"},
        ),
    ],
)
def test_a_header_of_two_rows(tmp_path, suffix, rows, columns):
    frame, path = pd.DataFrame(rows, dtype=object), tmp_path / f"book{suffix}"
    (frame.to_csv if suffix == ".csv" else frame.to_excel)(path, header=False, index=False)
    wanted = [Label("bank"), Label("borrower"), Number("ead"), Number("pd")]
    found = read_table(TableFile(file=path, columns=columns), wanted, what="table").frame
    assert found[["borrower", "ead", "pd"]].to_numpy().tolist() == [
        ["a", 100, 0.01],
        ["b", 200, 0.02],
    ]


def with_formula(path, result):
    with xlsxwriter.Workbook(path) as book:
        book.add_worksheet("Notes")
        sheet = book.add_worksheet()
        sheet.write_column(0, 0, ["bank", "A"])
        sheet.write(0, 1, "turnover")
        sheet.write_formula(1, 1, "=40/2", None, result)
    return read_table(path, OPTIONAL, what="table").frame["turnover"].tolist()


def test_a_formula_gives_its_stored_result(tmp_path):
    assert with_formula(tmp_path / "book.xlsx", 20) == [20]


@pytest.mark.parametrize(
    ("result", "cause"),
    [("#DIV/0!", "'#DIV/0!' is a spreadsheet's error"), ("", "is a formula"), (0, "is a formula")],
)
def test_a_failed_formula_is_no_blank_and_no_zero(tmp_path, result, cause):
    with pytest.raises(InputError, match=f"row 2: turnover {cause}"):
        with_formula(tmp_path / "book.xlsx", result)


def test_a_failed_look_up_is_no_label():
    with pytest.raises(InputError, match="row 2: bank '#N/A' is a spreadsheet's error"):
        read_table(pd.DataFrame({"bank": ["NA", "#N/A"]}), OPTIONAL, what="table")
