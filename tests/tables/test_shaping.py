"""`where`, `except`, `join`, `recode` and `constants`."""

import io
from datetime import date

import pandas as pd
import pytest

from dstress import InputError, Notice, Study, TableFile
from dstress.capital import irb_capital
from dstress.portfolio import read_banks, read_register
from dstress.study import resolve
from dstress.tables import Label, Number, read_series, read_table

TAPE = """\
Date,Client,Status,Sector,Type,Grade,Balance
2025-09-30,a,live,Cars,corporate,1,90
2025-12-31,a,live,Cars,corporate,1,100
2025-12-31,b,watch,Food,QRRE,2,50
2025-12-31,c,closed,Food,corporate,9,n.a.
2025-12-31,all,live,Total,,,150
"""
SHAPING = """\
file = "tape.csv"
columns = { borrower = "Client", ead = "Balance", factor = "Sector", asset_class = "Type" }
where = { Date = "2025-12-31", Status = ["live", "watch"] }
except = { factor = "Total" }
join = [{ file = "scale.csv", on = "Grade" }]
recode = { asset_class = { QRRE = "revolving" } }
constants = { bank = "Ours", lgd = 0.45 }
"""
MODEL = """
[model]
kind = "gaussian"
loading = 0.3
correlation = 0.5
[simulation]
factor_draws = 1000
seed = 1
"""
BY_HAND = pd.DataFrame(
    {"borrower": ["a", "b"], "asset_class": ["corporate", "revolving"], "ead": [100, 50]}
).assign(pd=[0.01, 0.04], bank="Ours", lgd=0.45)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "tape.csv").write_text(TAPE)
    (tmp_path / "scale.csv").write_text("Grade,pd\n1,0.01\n2,0.04\n3,0.1\n")
    (tmp_path / "tape.toml").write_text(SHAPING)
    (tmp_path / "study.toml").write_text(f"[portfolio]\n{SHAPING}{MODEL}")
    return tmp_path


def frame(text):
    return pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False)


def read(rows, *columns, **keys):
    rows = frame(rows) if isinstance(rows, str) else rows
    return read_table(TableFile(file=rows, **keys), columns, what="loans").frame


@pytest.mark.parametrize("name", ["tape.toml", "study.toml"])
def test_all_steps_give_the_table_made_by_hand(folder, name):
    shaped, by_hand = (irb_capital(x, rules="source") for x in (folder / name, BY_HAND))
    pd.testing.assert_frame_equal(shaped, by_hand)


def test_check_accounts_for_each_step_beside_its_table(folder, cli, monkeypatch):
    monkeypatch.chdir(folder)
    result = cli("check", "study.toml", "--format", "csv")
    banks = pd.read_csv(io.StringIO(result.out))
    assert list(banks) == ["bank", "rows", "borrowers", "ead", "el"]
    assert banks["el"][0] == pytest.approx(0.45 * (100 * 0.01 + 50 * 0.04))
    both = "kept 2 row(s) with ead 150, dropped"
    assert result.err.splitlines()[:-1] == [
        "tape.csv: 5 row(s) with ead 390",
        "  where Date = '2025-12-31': kept 4 row(s) with ead 300, dropped 1 row(s) with ead 90",
        "  where Status = 'live', 'watch': kept 3 row(s) with ead 300, dropped 1 row(s) with ead 0",
        f"  except factor = 'Total': {both} 1 row(s) with ead 150",
        f"  join scale.csv on 'Grade': {both} none; added 'pd'",
        f"  recode asset_class: {both} none; changed 1 row(s)",
        f"  constants: {both} none; added 'bank', 'lgd'",
    ]


@pytest.mark.parametrize("spelling", ["except", "except_"])
def test_a_study_in_python_takes_the_same_keys(spelling):
    loans = frame("factor,grade,ead\nCars,A,5\nCars,B,7\nTotal,,12\n")
    study = Study(
        portfolio={
            "file": loans,
            spelling: {"factor": "Total"},
            "join": {"file": frame("grade,pd\nB,0.02\nA,0.01\n"), "on": "grade"},
            "constants": {"bank": "X", "borrower": "loan {row}", "lgd": 0.4, "count": float("inf")},
            "banks": {
                "file": frame("bank,cet1,year\nX,1,2024\nX,2,2025\n"),
                "where": {"year": 2025},
            },
        },
        model={"kind": "gaussian", "loading": 0.3},
        simulation={"factor_draws": 100, "seed": 1},
    )
    resolved = resolve(study)
    assert resolved.register[["borrower", "pd", "count"]].to_numpy().tolist() == [
        ["loan 1", 0.01, float("inf")],
        ["loan 2", 0.02, float("inf")],
    ]
    assert resolved.banks_table["cet1"].tolist() == [2]


def test_series_are_shaped_too():
    rows = frame("year,unit,DE\n2020,rate,1\n2020,count,900\n2021,rate,2\n")
    source = TableFile(file=rows, where={"unit": "rate"})
    assert read_series(source, what="history", names=["DE"])[1]["DE"].tolist() == [1, 2]


def test_where_needs_every_condition_and_except_any():
    rows = "id,a,b\n1,x,x\n2,x,y\n3,y,x\n4,y,y\n"
    assert list(read(rows, where={"a": "x", "b": "x"})["id"]) == ["1"]
    assert list(read(rows, except_={"a": "x", "b": "x"})["id"]) == ["4"]


@pytest.mark.parametrize("kind", ["csv", "german", "parquet", "xlsx"])
@pytest.mark.parametrize(
    "where",
    [
        {"day": "2025-12-31"},
        {"day": date(2025, 12, 31)},
        {"day": "31.12.2025"},
        {"day": "2025Q4"},
        {"day": 20251231},
        {"stage": 1},
        {"stage": "1"},
        {"stage": 1.0},
        {"rate": 1.5},
        {"rate": "1.5"},
        {"live": True},
    ],
    ids=str,
)
def test_dates_and_numbers_compare_by_meaning(tmp_path, kind, where):
    rows = pd.DataFrame(
        {
            "id": ["a", "b", "c"],
            "day": pd.to_datetime(["2025-09-30", "2025-12-31", None]),
            "stage": [2, 1, None],
            "rate": [15, 1.5, 0.15],
            "live": [False, True, False],
        }
    )
    path = tmp_path / f"loans.{kind}"
    german = {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y", "float_format": "%.2f"}
    write = {"parquet": rows.to_parquet, "xlsx": rows.to_excel}.get(kind, rows.to_csv)
    write(path, index=False, **(german if kind == "german" else {}))
    assert list(read(path, Label("id"), where=where)["id"]) == ["b"]


@pytest.mark.parametrize(
    ("cells", "value", "found"),
    [
        (["0111", "111"], "111", ["111"]),
        (["0111", "111"], 111, ["111"]),
        (["03", "04"], 3, ["03"]),
        (["10.1", "10.10"], "10.1", ["10.1"]),
        (["10.1", "10.10"], 10.1, ["10.1", "10.10"]),
        (["1001", "1001.0", "1001.5"], "1001", ["1001", "1001.0"]),
        (["12345678901234567", "12345678901234568"], 12345678901234567, ["12345678901234567"]),
        (["03/04/2026", "04/03/2026", "31/12/2025"], "2026-04-03", ["03/04/2026"]),
        (["202412", "202409"], "2024-12-31", ["202412"]),
        (["x", ""], "", [""]),
    ],
)
def test_codes_stay_apart(cells, value, found):
    assert list(read(pd.DataFrame({"id": "a", "c": cells}), where={"c": value})["c"]) == found


@pytest.mark.parametrize(
    "keys",
    [
        {"where": {"kind": ["live", "wach"]}},
        {"except_": {"kind": "wach"}},
        {"recode": {"kind": {"wach": "live"}}},
    ],
)
def test_a_value_that_matches_nothing_gets_a_notice_and_a_slip_is_refused(keys):
    with pytest.warns(Notice, match=r"\.kind: no row has 'wach'"):
        read("kind\nlive\nshut\n", **keys)
    with pytest.raises(InputError, match=r"\.kind does not match 'watch', although it has 'wach'"):
        read("kind\nlive\nwatch\n", **keys)


def test_a_value_in_dropped_rows_or_unused_entries_is_no_mistake():
    lookup = {"file": frame("kind,size\nlive,S\nshut,L\n"), "on": "kind"}
    recode = {"kind": {"shut": "closed"}, "size": {"L": "large", "S": "small"}}
    rows = read("kind\nlive\nshut\n", where={"kind": "live"}, join=[lookup], recode=recode)
    assert rows.to_numpy().tolist() == [["live", "small"]]


SCALE = {"file": frame("grade,pd\nA,0.01\nB,0.02\n"), "on": "grade"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"where": {"grade": "a"}}, "where.grade: no row is left; no row has 'a'. Did you mean"),
        ({"except_": {"grade": ["A", "B"]}}, "except.grade: no row is left"),
        ({"where": {"grad": "A"}}, "where.grad: there is no column 'grad'. Did you mean 'grade'"),
        ({"where": {"pd": 0.01}, "join": SCALE}, "where applies before join"),
        ({"constants": {"Grade": "A"}}, "constants.Grade: the table has this column"),
        ({"join": [SCALE, SCALE]}, "both tables have a column 'pd'"),
        ({"join": SCALE | {"on": "id"}}, "must have one column 'id'. It has 'grade', 'pd'"),
        (
            {"join": SCALE | {"where": {"grade": "A"}}},
            r"row 2: grade 'B' is not in the lookup table.*\n.*no partner for 2 row",
        ),
        (
            {"join": SCALE | {"file": frame("grade,pd\nA,0.01\nB,0.02\nB,0.02\n")}},
            "row 2: grade 'B' is in rows 2 and 3 of .* would multiply",
        ),
    ],
)
def test_a_step_that_cannot_be_right_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        read("id,grade\nx,A\ny,B\nz,B\n", Number("pd", required=False), **keys)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('join = [{ file = "a.csv" }]', r"join\[1\].on is missing"),
        ('join = ["a.csv"]', r"join\[1\]: .* must be written as \{ file"),
        (
            'join = [{ file = "a.csv", on = "x", ware = 1 }]',
            "ware: unknown key. Did you mean 'where'",
        ),
        ("where = { x = [] }", "where.x: .* Give at least one value"),
        ("constants = { x = [1] }", "constants.x: .* a text, a number or a date"),
        ('exept = { x = "a" }', "Did you mean 'except'"),
    ],
)
def test_a_misshapen_key_is_explained(tmp_path, line, message):
    (tmp_path / "t.toml").write_text(f'file = "t.csv"\n{line}\n')
    with pytest.raises(InputError, match=message):
        read_banks(tmp_path / "t.toml", ())


def test_errors_lead_to_the_users_own_cells(folder):
    (folder / "scale.csv").write_text("Grade,pd\n1,0.01\n2,high\n")
    (folder / "tape.csv").write_text(TAPE.replace(",100", ",-100"))
    with pytest.raises(InputError) as error:
        read_register(folder / "tape.toml")
    assert error.match(r"tape.csv, row 3: ead '-100' must be .* \(column 'Balance'\)")
    assert error.match(r"tape.csv, row 4: pd 'high' is not a number \(from .*scale.csv, row 3\)")


def test_a_join_on_several_columns_matches_by_meaning_under_either_name():
    rates = pd.DataFrame(
        {"Klasse": [1.0, 1.0, 2.0], "day": pd.to_datetime(["2025-12-31", "2025-09-30"] * 2)[:3]}
    ).assign(PD1=[0.01, 0.02, 0.03])
    rows = read(
        "Klasse,day\n2,31.12.2025\n1,30.09.2025\n1,31.12.2025\n",
        Number("pd"),
        columns={"rating": "Klasse", "pd": "PD1"},
        join={"file": rates, "on": ["rating", "day"]},
    )
    assert rows["pd"].tolist() == [0.03, 0.02, 0.01]


def test_a_column_that_both_tables_have_and_nothing_reads_is_kept_twice():
    lookup = {"file": frame("id,note\nx,theirs\n"), "on": "id"}
    with pytest.warns(Notice, match="both tables have 'note'. The second becomes"):
        assert read("id,note\nx,ours\n", join=lookup).iloc[0].tolist() == ["x", "ours", "theirs"]


def test_each_table_keeps_its_own_units_and_decimal_mark(tmp_path):
    (tmp_path / "scale.csv").write_text("grade;pd;limit\nA;1,5;1.234\nB;2;1.234,5\n")
    lookup = {"file": tmp_path / "scale.csv", "on": "grade"}
    columns = [Number("ccf"), Number("pd"), Number("lgd"), Number("limit", unit="amount")]

    def values(**keys):
        rows = read("grade,ccf\nA,20.5\n", *columns, constants={"lgd": 0.45}, **keys)
        return rows.loc[1, ["ccf", "pd", "lgd", "limit"]].tolist()

    assert values(join=lookup, percent=["*"]) == [0.205, 1.5, 0.45, 1234]
    assert values(join=lookup | {"percent": ["*"]}) == [20.5, 0.015, 0.45, 1234]
    assert values(join=lookup, percent=["pd"]) == [20.5, 0.015, 0.45, 1234]
    assert values(join=lookup | {"percent": ["pd"]}, percent=["pd"])[1] == 0.015


def test_a_dropped_row_still_shows_the_decimal_mark():
    rows = 'id,ead\nx,1.234\ny,"1.234,5"\n'
    assert read(rows, Number("ead"), where={"id": "x"})["ead"].tolist() == [1234]


def test_recode_swaps_at_once_and_can_give_numbers():
    recode = {"a": {"x": "y", "y": "x"}, "pd": {"AAA": 0.001, "": 0.5}}
    rows = read("a,pd\nx,AAA\ny,0.02\nz,\n", Number("pd"), recode=recode)
    assert rows.to_numpy().tolist() == [["y", 0.001], ["x", 0.02], ["z", 0.5]]


def test_a_missing_borrower_is_never_made_up_unasked():
    with pytest.raises(InputError, match=r'constants = \{ borrower = "\{row\}" \}'):
        read_register(BY_HAND.drop(columns="borrower").assign(factor="S"))


def test_a_joined_header_that_speaks_of_percent_needs_its_own_unit():
    def pds(lookup, **keys):
        join = {"file": frame("g,PD (%)\nA,0.05\n"), "on": "g"} | lookup
        return read("g\nA\n", Number("pd"), join=join, columns={"pd": "PD (%)"}, **keys)["pd"]

    with pytest.raises(InputError, match="speaks of percent"):
        pds({}, percent=["*"])
    assert pds({}, percent=["*", "pd"]).tolist() == pds({"percent": ["*"]}).tolist() == [0.0005]
