import numpy as np
import pandas as pd
import pytest

from dstress import InputError, Notice, TableFile
from dstress.portfolio import read_banks, read_register
from tests.studies import loans


def test_a_borrowers_rows_take_the_highest_pd_and_the_largest_exposures_factor():
    rows = loans(
        3, bank=list("XYZ"), borrower="b", factor=list("ABC"), ead=[1, 9, 2], pd=[0.03, 0.01, 0.02]
    )
    loaded = rows.assign(loading=[0.2, np.nan, 0.6])
    with pytest.warns(Notice) as notices:
        frame = read_register(TableFile(file=loaded, accept=["highest-pd", "factors"])).frame
    assert frame[["factor", "pd", "loading"]].drop_duplicates().values.tolist() == [
        ["B", 0.03, 0.6]
    ]
    assert len(notices) == 3
    assert rows["pd"].tolist() == [0.03, 0.01, 0.02]


@pytest.mark.filterwarnings("ignore::dstress.Notice")
def test_a_tie_for_the_largest_exposure_does_not_depend_on_row_order():
    rows = loans(2, bank=list("XY"), borrower="b", factor=list("BA"))
    for order in (rows, rows[::-1]):
        assert set(read_register(TableFile(file=order, accept="factors")).frame["factor"]) == {"A"}


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"bank": ["X", "system"]}, "row 2: the bank name 'system' is reserved"),
        ({"count": [1, 2.5]}, "row 2: count 2.5 is not a whole number"),
        ({"count": [0, 1]}, "row 1: count '0'"),
        ({"count": [1, 5], "borrower": "b"}, "another count"),
        ({"loading": [1.0, 0.2]}, "row 1: loading must be below 1"),
        ({"lgd": [45, 0.4]}, "row 1: lgd '45'.*0.05 for 5%"),
        ({"ead": [1, -1]}, "row 2: ead '-1'"),
    ],
)
def test_bad_rows(columns, message):
    with pytest.raises(InputError, match=message):
        read_register(loans(2, **columns))


def test_labels_that_differ_only_in_case_are_refused():
    with pytest.raises(InputError, match="differ only in case"):
        read_register(loans(2, bank=["Alpha", "ALPHA"]))


def test_banks_table_is_checked_against_the_portfolio():
    with pytest.warns(Notice, match="no row for the portfolio's bank.*'Y'"):
        read_banks(pd.DataFrame({"bank": ["X"], "cet1": [1.0]}), ["X", "Y"])
    with pytest.raises(InputError, match="row 2: bank 'X' appears again"):
        read_banks(pd.DataFrame({"bank": ["X", "X"]}), ["X"])


@pytest.mark.parametrize("other", ["Nordbank Hamburg AG", "Nordbank Hambrug"])
def test_a_bank_under_another_spelling_is_in_doubt(other):
    table = pd.DataFrame({"bank": [other, "Bank A"], "cet1": 1.0})
    with pytest.raises(InputError, match=f'recode = .*{{ "{other}" = "Nordbank Hamburg" }}'):
        read_banks(table, ["Nordbank Hamburg", "Bank B"])
