"""Tables that can be read, but may not mean what they say."""

import io

import pandas as pd
import pytest

from dstress import InputError, Notice
from dstress.portfolio import read_banks, read_register
from dstress.tables import TableFile

HEADER = "bank,borrower,factor,ead,pd,lgd\n"
X = "X,a,A,100,0.01,0.45\nX,b,A,250,0.02,0.45\n"
Y = "Y,c,A,40,0.01,0.45\nY,d,B,7,0.03,0.45\n"


def frame(text):
    return pd.read_csv(io.StringIO(text), dtype=str)


def register(rows, **declared):
    return read_register(TableFile(file=frame(HEADER + rows), **declared)).frame


@pytest.mark.parametrize(
    ("rows", "row"),
    [
        (X + Y + "Total,,,397,,\n", 5),
        (X + Y + "Total,,,9999,,\n", 5),  # left over from a longer table
        (X + Y + "all,Grand total,all,397.1,0.02,0.45\n", 5),
        ("Summe,alle,alle,397,0.02,0.45\n" + X + Y, 1),
        (X + "X Total,all,A,350,0.02,0.45\n" + Y, 3),
    ],
)
def test_a_totals_row_is_refused(rows, row):
    with pytest.raises(
        InputError, match=rf"row {row} \(\d+% of the exposure\): .* looks like a totals row"
    ):
        register(rows)


def test_a_totals_row_in_a_banks_table_is_refused():
    with pytest.raises(
        InputError, match=r"row 3 .30% of cet1.: bank 'TOTAL' looks like a totals row"
    ):
        read_banks(frame("bank,cet1\nX,10\nY,-4\nTOTAL,6\n"), ())


def test_a_borrower_may_be_called_total():
    assert len(register(X + Y + "Y,Total SA,B,55,0.01,0.45\n")) == 5
    by_chance = X + "X,Total SA,B,350,0.01,0.45\n" + Y + "Y,Total SA,B,55,0.01,0.45\n"
    assert len(register(by_chance)) == 6


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (X + Y + "Y,Total,B,55,0.01,0.45\n", "row 5 .*'Total' looks like a totals row"),
        (X + Y + "all,all,A,397,0.02,0.45\n", "row 5 .*ead is the sum of the rows beside it"),
        (X + Y + X, r"rows 5, 6 \(47% of the exposure\).*Row 5 is a duplicate of row 1"),
        (X + "x,c,A,1,0.01,0.45\n", "row 3 .*bank 'x' and 'X' differ only in case"),
        (X + "Y,B,A,1,0.01,0.45\n", "row 3 .*borrower 'B' and 'b' differ only in case"),
        (X + "X.,c,A,1,0.01,0.45\n", "row 3 .*bank 'X.' and 'X' differ only in a full stop"),
        (X + "Y,\uff42,A,1,0.01,0.45\n", "row 3 .*borrower '\uff42' and 'b' differ only in"),
        (
            "X,a,A,1,0.05,0.45\nX,b,A,1,0.4,0.45\nX,c,A,1,0.9,0.45\n",
            "pd averages 0.45, as if it were in percent",
        ),
    ],
)
def test_a_doubt_is_refused_and_loses_no_row_once_it_is_accepted(rows, message):
    with pytest.raises(InputError, match=message) as error:
        register(rows)
    (doubt,) = error.value.doubts
    assert len(register(rows, accept=doubt.name)) == rows.count("\n")


def test_doubts_about_percent_are_settled_either_way():
    rows = "X,a,A,1,0.05,0.45\nX,b,A,1,0.4,0.45\nX,c,A,1,0.9,0.45\n"
    assert register(rows, percent=["pd"])["pd"].tolist() == [0.0005, 0.004, 0.009]
    assert register(rows, fractions=["pd"])["pd"].tolist() == [0.05, 0.4, 0.9]
    with pytest.raises(InputError, match=r"row 3: pd '2.5' must be.*declare percent = \[\"pd\"\]"):
        register(rows.replace("0.9", "2.5"))


def test_a_misspelt_optional_column_is_refused_and_another_word_is_not():
    rows = frame(HEADER + X)
    read_register(rows.assign(country="DE", account="1"))
    with pytest.raises(InputError, match=r'columns = { count = "Loan count" }'):
        read_register(rows.assign(**{"Loan count": 5}))


def test_a_file_of_two_encodings_does_not_split_a_label(tmp_path):
    row = "X,Müller,A,1,0.01,0.45\n"
    (path := tmp_path / "book.csv").write_bytes((HEADER + row).encode() + row.encode("cp1252"))
    with pytest.raises(InputError, match="'MÃ¼ller' and 'Müller' differ only in their encoding"):
        read_register(path)


def test_problems_of_cells_rows_and_keys_come_together():
    with pytest.raises(InputError, match=r"(?s)row 1: ead.*row 2: the bank name 'system'"):
        register("X,a,A,ten,0.01,0.45\nsystem,b,A,1,0.01,0.45\n")
    with pytest.raises(InputError, match=r"(?s)row 1: cet1.*row 2: bank 'X' appears again"):
        read_banks(frame("bank,cet1\nX,ten\nX,1\n"), ())


def test_a_totals_row_is_one_problem_and_a_notice_points_at_the_caller():
    with pytest.raises(InputError, match="totals row") as error:
        register(X + Y + "Total,,,397,,\n")
    assert not error.value.problems
    with pytest.warns(Notice) as notices:
        register(X + "Y,a,A,1,0.02,0.45\n", accept="highest-pd")
    assert notices[0].filename == __file__
