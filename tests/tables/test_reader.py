import json

import numpy as np
import pandas as pd
import pytest

from dstress import InputError
from dstress.tables import (
    Date,
    Label,
    Number,
    quarter_label,
    read_correlations,
    read_series,
    read_table,
    to_csv,
    to_json,
    write_file,
)

COLUMNS = [Label("bank"), Number("ead", low=0), Number("pd", low=0, high=1)]
CLEAN = "bank,ead,pd\n007,1234.5,0.0007\nNA,20,0.5\nSociété,3,1\n"
EXPECTED = {"bank": ["007", "NA", "Société"], "ead": [1234.5, 20, 3], "pd": [0.0007, 0.5, 1]}


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, COLUMNS, what="table").frame

    return read


FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "windows-1252": CLEAN.encode("cp1252"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "decomposed accents": CLEAN.replace("é", "e\u0301"),
    "german": "bank;ead;pd\n007;1.234,5;0,0007\nNA;20;0,5\nSociété;3;1\n",
    "percent": 'bank,ead,pd\n007,"1,234.5",0.07%\nNA,20,50 %\nSociété,3,100%\n',
    "padded": ' Bank , EAD ,PD\n 007 , 1234.5 ,0.0007\n"NA", "20", 0.5\nSociété,3,1',
    "title and gaps": "Loans, end of year\n\n" + CLEAN.replace("\nNA", "\n\n,,\nNA") + "\n\n",
    "trailing commas": CLEAN.replace("\n", ",\n"),
}


@pytest.mark.parametrize("form", FORMS)
def test_files_as_people_save_them(read, form):
    assert read(FORMS[form]).to_dict("list") == EXPECTED


def test_a_no_break_space_does_not_split_a_label(read):
    assert read("bank,ead,pd\nBank A,1,0\nBank\u00a0A,1,0\n")["bank"].tolist() == ["Bank A"] * 2


def test_excel_parquet_and_frames(tmp_path):
    frame = pd.DataFrame(EXPECTED)
    frame.to_excel(tmp_path / "t.xlsx", index=False, startrow=2)
    frame.to_parquet(tmp_path / "t.parquet")
    for source in (tmp_path / "t.xlsx", tmp_path / "t.parquet", frame, frame.set_index("bank")):
        assert read_table(source, COLUMNS, what="table").frame.to_dict("list") == EXPECTED
    numbered = read_table(frame.assign(bank=[1.0, 2.0, 30.0]), COLUMNS, what="table").frame
    assert numbered["bank"].tolist() == ["1", "2", "30"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "has no rows"),
        ("bank,ead,pd\n", "has no rows"),
        ("bank,ead\nA,1\n", "no column 'pd'"),
        ("bank,ead,pd,PD\nA,1,0,0\n", "'pd' twice"),
        ("bank,ead,pd\nA,1,0.1\n\nB,1,5\n", "row 4: pd '5' must be between 0 and 1"),
        ("bank,ead,pd\nA,ten,0.1\n", "row 2: ead 'ten' is not a number"),
        (
            "bank,ead,pd\n,EUR m,%\nA,1,0.1\n",
            r"^[^\n]*row 2: this looks like a row of units[^\n]*$",
        ),
        ("bank,ead,pd\nA,1.5-,0.1\n", "row 2: ead '1.5-' must be a finite number of at least 0"),
        ("bank,ead,pd\nA,inf,0.1\n", "row 2: ead 'inf' must be a finite"),
        ("bank,ead,pd\nA,,0.1\n", "row 2: ead is missing"),
        ("bank,ead,pd\nA,nan,0.1\n", "row 2: ead is missing"),
        ("bank,ead,pd\n,1,0.1\n", "row 2: bank is blank"),
        ("bank,ead,pd\nA,1,0,1\n", "row 2: 4 cells"),
        ("bank,ead,pd\nA,1,0\nB,1\n", "row 3: 2 cells"),
        ("bank,ead,pd\nA,1\nB,1,0\nC,1,0,0\n", "row 2: 2 cells.*\n.*row 4: 4 cells"),
        ("bank,ead,PD (%)\nA,1,2\n", r'declare columns = { pd = "PD \(%\)" }'),
        ('bank,ead,pd,note\nA,1,0,"open\nB,1,0,x\n', "not closed"),
        ('bank,ead,pd\nA,"1,234",1\n', "row 2: ead '1,234' could have"),
        ("bank;ead;pd\nA;1.234;1\n", "row 2: ead '1.234' could have"),
        ('bank,ead,pd\nA,"1,234",0.01\n', "row 2: ead '1,234' could have"),
        ("bank;ead;pd\nA;1.234;0,01\n", "row 2: ead '1.234' could have"),
        (b"bank,ead,pd\n\x81,1,1\n", "encoding"),
        (b"PK\x03\x04junk", "workbook"),
        (b"PAR1\0junk", "parquet"),
    ],
)
def test_bad_tables_name_the_file_row_and_cause(read, content, message):
    with pytest.raises(InputError, match=message) as error:
        read(content)
    assert "table.csv" in str(error.value)


def test_all_problems_come_at_once_but_not_without_end(read):
    with pytest.raises(InputError) as error:
        read("bank,ead,pd\n" + "A,-1,0\n" * 100 + "B,1,2\n")
    assert "97 more rows" in str(error.value)
    assert "row 102: pd" in str(error.value)


def test_formulas_stay_text_and_survive_a_round_trip(read):
    labels = ["=SUM(A1)", "+1", "-x", "@a", "'=b", "it's", 'say "hi", twice']
    text = to_csv(pd.DataFrame({"bank": labels, "ead": 0.1 + 0.2, "pd": 1e-300}))
    assert not any(line.startswith(tuple("=+-@")) for line in text.splitlines())
    assert read(text).to_dict("list") == {
        "bank": labels,
        "ead": [0.1 + 0.2] * 7,
        "pd": [1e-300] * 7,
    }


def test_json_has_full_precision_and_null():
    assert json.loads(to_json(pd.DataFrame({"x": [1 / 3, np.nan]}))) == [{"x": 1 / 3}, {"x": None}]


def test_a_file_is_replaced_only_on_request(tmp_path):
    write_file(tmp_path / "a", "one")
    with pytest.raises(InputError, match="--overwrite"):
        write_file(tmp_path / "a", "two")
    write_file(tmp_path / "a", "three", overwrite=True)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a", "three")]


@pytest.mark.parametrize(
    "text",
    [
        "factor,A,B,C\nA,1,.5,.2\nB,.5,1,.3\nC,.2,.3,1\n",
        ",A,B,C\nA,1,,\nB,.5,1,\nC,.2,.3,1\n",
        ",A,B,C\nA,1\nB,.5,1\nC,.2,.3,1\n",
        "x,C,A,B\nB,.3,.5,1\nC,1,.2,.3\nA,.2,1,.5\n",
    ],
)
def test_matrix_in_any_order_or_as_a_triangle(tmp_path, text):
    (tmp_path / "m.csv").write_text(text)
    _, matrix = read_correlations(tmp_path / "m.csv")
    assert matrix.to_numpy().tolist() == [[1, 0.5, 0.2], [0.5, 1, 0.3], [0.2, 0.3, 1]]
    assert read_correlations(matrix)[1].equals(matrix)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",A,B\nA,1,.5\nB,.4,1\n", "row 2.*'A' and 'B' differs"),
        (",A,B\nA,1,\nB,,1\n", "is blank"),
        (",A,B\nA,1,.5\nC,.5,1\n", "'B', 'C' must label both"),
    ],
)
def test_bad_matrices(tmp_path, text, message):
    (tmp_path / "m.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_correlations(tmp_path / "m.csv")


def test_quarters_in_their_usual_spellings():
    spellings = ["2026Q2", "2026 q2", "Q2 2026", "2026-Q2", "2026-06-30", "01.04.2026"]
    spellings += ["30/06/2026", "6/30/2026", "04/05/2026"]
    assert {quarter_label(text) for text in spellings} == {"2026Q2"}
    assert [quarter_label(text) for text in ["2026Q5", "01/04/2026", 7.0]] == [None, None, "7"]


def test_months_and_dates_in_their_usual_spellings():
    spellings = ["2Q2026", "2026-05", "2026M6", "20260630", "30 June 2026", "Apr-2026"]
    spellings += ["June 30, 2026", "30-Jun-2026", "2026-06-30 00:00:00", "30-06-2026"]
    spellings += ["30JUN2026:00:00:00", "30JUN2026:23:59:59.000", "30jun2026 12:00:00", "2026m6"]
    assert {quarter_label(text) for text in spellings} == {"2026Q2"}
    assert [quarter_label(text) for text in ["2026-02-30", "46203", "30/06/26"]] == [None] * 3


def test_one_date_settles_day_and_month_for_its_column():
    def days(*cells):
        return read_table(pd.DataFrame({"d": cells}), [Date("d")], what="t").frame["d"].tolist()

    assert days("01/04/2026", "13/04/2026") == ["2026-04-01", "2026-04-13"]
    assert days("01/04/2026", "04/13/2026", "Q1 2026") == ["2026-01-04", "2026-04-13", "2026-03-31"]
    for cells in [("01/04/2026", "01/07/2026"), ("13/04/2026", "04/13/2026")]:
        with pytest.raises(InputError, match=r"row 1.*which is the day"):
            days(*cells)


def test_a_count_of_days_is_named():
    with pytest.raises(InputError, match="'46022' looks like a spreadsheet's count of days"):
        read_table(pd.DataFrame({"d": [46022]}), [Date("d")], what="t")


def test_series_are_sorted_by_time(tmp_path):
    (tmp_path / "s.csv").write_text("period,gdp,note\n10,2,x\n9,,y\n")
    _, series = read_series(tmp_path / "s.csv", what="history", names=["gdp"])
    assert series.index.tolist() == ["9", "10"]
    np.testing.assert_array_equal(series["gdp"], [np.nan, 2])
