import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

from dstress import InputError
from dstress.tables import write_table
from dstress.tables.excel.writer import to_excel

NAMES = ["=SUM(A1)", "{=A1}", "+1", "@x", "007", "NA", "<script>", "[red]", "http://a.example"]
NAMES += ["<r><t>x</t></r>", "<r>&</r>", "'quoted", "銀行"]


def cells(frame):
    return list(openpyxl.load_workbook(io.BytesIO(to_excel({"Sheet": frame})))["Sheet"].rows)


def test_text_stays_text():
    column = [row[0] for row in cells(pd.DataFrame({"=B2": NAMES}))]
    assert [cell.value for cell in column] == ["=B2", *NAMES]
    assert {(cell.data_type, cell.hyperlink) for cell in column} == {("s", None)}


def test_numbers_stay_numbers_and_gaps_stay_empty():
    frame = pd.DataFrame(
        {
            "x": [1 / 3, np.nan, np.inf],
            "n": pd.array([1, None, 3], "Int64"),
            "flag": [True, False, True],
        }
    )
    values = [[cell.value for cell in row] for row in cells(frame)[1:]]
    assert values == [[1 / 3, 1, True], [None, None, False], ["inf", 3, True]]
    assert len(cells(frame[:0])) == 1


@pytest.mark.parametrize(
    ("sheets", "message"),
    [
        ({"a/b": pd.DataFrame()}, "cannot name a sheet"),
        ({"a": pd.DataFrame(), "A": pd.DataFrame()}, "cannot name a sheet"),
        ({"a": pd.DataFrame({"x": np.zeros(2**20)})}, "as CSV instead"),
        ({"a": pd.DataFrame({"x": ["y" * 2**15]})}, "too long"),
    ],
)
def test_nothing_is_cut_off(sheets, message):
    with pytest.raises(InputError, match=message):
        to_excel(sheets)


def test_only_the_same_table_replaces_a_workbook_unasked(tmp_path):
    path = tmp_path / "book.xlsx"
    write_table(pd.DataFrame({"x": [1]}), path)
    write_table(pd.DataFrame({"x": [1]}), path)
    with pytest.raises(InputError, match="--overwrite"):
        write_table(pd.DataFrame({"x": [2]}), path)
