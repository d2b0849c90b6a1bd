"""What a user declares about a table: headers, percent, the decimal mark and the sheet."""

import openpyxl
import pandas as pd
import pytest

import dstress
from dstress import InputError
from dstress.capital import stressed_ratios
from dstress.study import resolve
from dstress.tables import Label, Number, TableFile, read_table

COLUMNS = [Label("bank"), Number("ead", unit="amount"), Number("pd", low=0, high=1)]
THEIRS = "Kredite, Ende 2026\nInstitut;Betrag;PD (%)\nA;1.234;0,07\nB;20;1,5\n"
DECLARED = {
    "columns": {"bank": "Institut", "ead": "betrag", "pd": "PD (%)"},
    "percent": ["pd"],
    "decimal": ",",
}
EXPECTED = {"bank": ["A", "B"], "ead": [1234, 20], "pd": [0.0007, 0.015]}


@pytest.fixture
def theirs(tmp_path):
    (tmp_path / "theirs.csv").write_text(THEIRS)
    return tmp_path / "theirs.csv"


def read(file, wanted=COLUMNS, **declared):
    return read_table(TableFile(file=file, **declared), wanted, what="table").frame.to_dict("list")


def test_headers_percent_and_decimal_mark(theirs):
    assert read(theirs, **DECLARED) == EXPECTED
    assert read(theirs, **DECLARED | {"percent": ["PD (%)"]}) == EXPECTED
    assert read(theirs, **DECLARED | {"percent": ["*"]}) == EXPECTED


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"percent": []}, "speaks of percent. Declare percent"),
        ({"percent": ["pdd"]}, "percent names no column 'pdd'. Did you mean 'pd'"),
        ({"percent": ["pd", "ead"]}, "ead holds amounts"),
        ({"fractions": ["pd"]}, "under both"),
        ({"decimal": None}, "row 3: ead '1.234' could have.*declare decimal"),
        ({"decimal": "."}, "row 3: pd '0,07' is not a number with the decimal mark"),
        ({"sheet": "Loans"}, "no workbook"),
        ({"columns": {"bank": "Instiut"}}, "no 'Instiut'. Did you mean 'Institut'"),
        ({"columns": {"Institut": "bank"}}, 'name first.*bank = "Institut"'),
        ({"columns": {"banks": "Institut"}}, "columns.banks.*Did you mean 'bank'"),
        ({"columns": {"ead": "Betrag", "pd": "Betrag"}}, "mapped twice"),
    ],
)
def test_unusable_declarations(theirs, change, message):
    with pytest.raises(InputError, match=message):
        read(theirs, **DECLARED | change)


def test_a_mapped_column_takes_the_place_of_its_namesake():
    frame = pd.DataFrame({"bank": ["A"], "ead": 1, "pd": 0.01, "stressed": 0.02})
    result = read(frame, columns={"pd": "stressed"})
    assert (result["pd"], result["pd (unmapped)"]) == ([0.02], ["0.01"])


@pytest.mark.parametrize(
    ("unit", "cell", "declared", "value"),
    [
        ("fraction", "1.5%", "percent", 0.015),  # not divided twice
        ("percent", "1.5%", None, 1.5),
        ("percent", "1.5", "percent", 1.5),
        ("percent", "0.015", "fractions", 1.5),
        ("any", "1.5", "percent", 0.015),
        ("as written", "1.5%", "percent", 1.5),
        ("as written", "1.5%", "fractions", 0.015),
    ],
)
def test_every_unit_meets_every_declaration(unit, cell, declared, value):
    given = {declared: ["x"]} if declared else {}
    assert read(pd.DataFrame({"x": [cell]}), [Number("x", unit=unit)], **given) == {"x": [value]}


def test_a_column_kept_as_text_carries_its_declared_unit():
    frame = pd.DataFrame({"bank": ["A", "B"], "buffer": ["2", ""]})
    assert read(frame, [Label("bank")], percent=["buffer"])["buffer"] == ["2%", ""]


def workbook(path, formats):
    book = openpyxl.Workbook()
    for row in [("x",), (0.015,), (0.02,)]:
        book.active.append(row)
    for cell, number_format in zip(("A2", "A3"), formats, strict=True):
        book.active[cell].number_format = number_format
    book.save(path)
    return path


def test_cells_formatted_as_percent_count_as_having_the_sign(tmp_path):
    path = workbook(tmp_path / "t.xlsx", ["0.00%", "0.0%"])
    assert read(path, [Number("x")], percent=["x"]) == {"x": [0.015, 0.02]}
    assert read(path, [Number("x", unit="percent")]) == {"x": [1.5, 2]}
    with pytest.raises(InputError, match="row 2: x has a percent sign"):
        read(path, [Number("x", unit="as written")])
    with pytest.raises(InputError, match="only some cells"):
        read(workbook(path, ["0.00%", "General"]), [Number("x")], percent=["x"])
    quoted = workbook(path, ['0.000"%"'] * 2)  # shows 0.015%
    assert read(quoted, [Number("x")], percent=["x"]) == {"x": [0.00015, 0.0002]}


def test_a_sheet_is_named_where_two_fit(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "t.xlsx") as writer:
        for name, ead in [("2025", 1), ("2026", 2)]:
            pd.DataFrame({"bank": ["A"], "ead": ead, "pd": 0}).to_excel(writer, sheet_name=name)
    with pytest.raises(InputError, match="declare sheet"):
        read(path)
    assert read(path, sheet="2026")["ead"] == [2]
    with pytest.raises(InputError, match="no sheet '2027'"):
        read(path, sheet="2027")


STUDY = """
[portfolio]
file = "loans.csv"
columns = { borrower = "Name", pd = "PD (%)" }
percent = ["pd", "lgd"]
constants = { asset_class = "corporate" }
banks = { file = "banks.csv", columns = { bank = "Institut" } }
[model]
kind = "gaussian"
loading = 0.4
correlation = { file = "matrix.csv", percent = ["*"] }
[simulation]
factor_draws = 10
seed = 1
[[scenario]]
name = "baseline"
[[scenario]]
name = "s"
worse_than = { file = "path.csv", columns = { worse_than = "level" }, percent = ["worse_than"] }
"""


@pytest.fixture
def declared_and_clean(tmp_path):
    files = {
        "study.toml": STUDY,
        "loans.csv": "bank,Name,factor,ead,PD (%),lgd\nX,a,A,100,0.5,45\nX,b,B,50,0.25,35\n",
        "banks.csv": "Institut,tier1,rwa,provisions\nX,10,120,1\n",
        "matrix.csv": ",A,B\nA,100\nB,60,100\n",
        "path.csv": "factor,level\nA,95\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    loans = {"bank": "X", "borrower": ["a", "b"], "factor": ["A", "B"], "ead": [100, 50]}
    loans["asset_class"] = "corporate"
    clean = dstress.Study(
        portfolio={
            "file": pd.DataFrame(loans | {"pd": [0.005, 0.0025], "lgd": [0.45, 0.35]}),
            "banks": pd.DataFrame({"bank": ["X"], "tier1": 10, "rwa": 120, "provisions": 1}),
        },
        model={
            "kind": "gaussian",
            "loading": 0.4,
            "correlation": pd.DataFrame([[1, 0.6], [0.6, 1]], list("AB"), list("AB")),
        },
        simulation={"factor_draws": 10, "seed": 1},
        scenario=[{"name": "baseline"}, {"name": "s", "worse_than": {"A": 0.95}}],
    )
    return tmp_path / "study.toml", clean


@pytest.mark.slow
def test_a_study_declares_any_of_its_tables(declared_and_clean):
    declared, clean = declared_and_clean
    assert resolve(declared).fingerprint == resolve(clean).fingerprint
    assert stressed_ratios(declared).equals(stressed_ratios(clean))


def test_a_command_takes_a_study_or_a_description_in_place_of_a_table(declared_and_clean, cli):
    study, clean = declared_and_clean
    clean.portfolio.file.to_csv(study.with_name("clean.csv"), index=False)
    study.with_name("loans.toml").write_text("\n".join(STUDY.splitlines()[2:6]))
    expected = cli("irb", study.with_name("clean.csv"), "--format", "csv")
    assert expected.status == 0
    assert cli("irb", study, "--format", "csv") == expected
    assert cli("irb", study.with_name("loans.toml"), "--format", "csv") == expected


def test_a_slip_in_a_description_names_its_key(declared_and_clean):
    study, _ = declared_and_clean
    for old, message in [
        ("columns = { bank", "portfolio.banks.colums: unknown key. Did you mean 'columns'"),
        ("columns = { worse", "the table 'path.csv': colums: unknown key"),
    ]:
        study.write_text(STUDY.replace(old, old.replace("columns", "colums")))
        with pytest.raises(InputError, match=message):
            resolve(study)
