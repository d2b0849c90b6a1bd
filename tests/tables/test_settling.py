"""A doubtful table is refused, and the line that the error prints gives the right result."""

import io
import re
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from dstress import InputError, Notice, TableFile
from dstress.cube.systemic import bank_capital
from dstress.portfolio import concentration_indices, read_banks, read_register
from dstress.tables import Number, Years, as_table, gathering, read_table
from dstress.tables.declarations import DOUBTS
from dstress.tables.lines import extended, toml_line
from tests.studies import study

BOOK = pd.DataFrame(
    {
        "bank": "A",
        "borrower": ["f1", "f2", "f3", "f4"],
        "factor": ["DE", "DE", "FR", "FR"],
        "ead": [100, 200, 300, 400],
        "pd": [0.01, 0.02, 0.005, 0.01],
        "lgd": 0.45,
    }
)
EL = 0.45 * (1 + 4 + 1.5 + 4)
MODEL = """
[model]
kind = "gaussian"
loading = 0.3
correlation = 0.5
[simulation]
factor_draws = 1000
seed = 1
"""


def stacked(column, *values):
    return pd.concat([BOOK.assign(**{column: value}) for value in values])


def with_row(place=4, **cells):
    row = BOOK[:1].assign(**{"borrower": "Portfolio", "ead": 1000, "pd": 0.0105} | cells)
    return pd.concat([BOOK[:place], row, BOOK[place:]])


def refusal(read, *arguments, **options):
    with pytest.raises(InputError) as error:
        read(*arguments, **options)
    return str(error.value)


def offered(message):
    return re.findall(r"^  .*, declare (.*)$", message, re.MULTILINE)


def settled(frame, read=read_register, **keys):
    """The table under the first line that its refusal offers."""
    line = offered(refusal(read, TableFile(file=frame, **keys)))[0]
    return read(TableFile(file=frame, **keys | tomllib.loads(line))).frame


def expected_loss(rows):
    return (rows["ead"] * rows["pd"] * rows["lgd"]).sum()


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "frame",
    [
        stacked("reporting_date", "2025-09-30", "2025-12-31"),
        stacked("As of", "31.12.2025", "30.09.2025"),
        stacked("consolidation", "solo", "group"),
        stacked("scope", "bank", "group"),
        stacked("framework", "CRR2", "CRR3"),
        stacked("statement_date", "2024-12-31", "2025-12-31"),
        stacked("source", "S&P", "Moody's"),
        stacked("lgd", 0.45, 0.45),
        with_row(),
        with_row(0),
        with_row(borrower="Total", ead=1234),
        with_row(factor="DE, of which SME", ead=50),
        with_row(borrower="Firms, of which SME", ead=50),
        BOOK.assign(pd=["1%", "2%", "0.5", "1%"]),
    ],
)
def test_the_first_line_gives_the_books_own_loss(frame):
    rows = settled(frame)
    assert (rows["ead"].sum(), expected_loss(rows)) == pytest.approx((1000, EL))


@pytest.mark.parametrize("pds", [[0.3, 0.5, 0.8, 0.4], [0.03, 0.05, 0.12, 0.2], [0.5] * 4])
def test_pds_in_percent_and_a_subprime_book_each_cost_one_line(pds):
    rows = BOOK.assign(pd=pds)
    assert settled(rows)["pd"].tolist() == pytest.approx(np.divide(pds, 100))
    assert read_register(TableFile(file=rows, fractions=["pd"])).frame["pd"].tolist() == pds


def test_an_ordinary_register_with_several_loans_to_a_borrower_passes():
    rng, n = np.random.default_rng(1), 3000
    firms = rng.integers(0, 1200, n)
    rows = pd.DataFrame({"borrower": firms + 1, "pd": 0.0005 * 1.5 ** (firms % 12), "lgd": 0.45})
    rows = rows.assign(bank="A", factor="S", ead=rng.lognormal(4, 1, n), number=range(n))
    rows["date"] = rng.choice(pd.date_range("2015", periods=100, freq="ME").astype(str), n)
    rows["year"] = rng.integers(2010, 2025, n)
    rows["type"] = rng.choice(["loan", "overdraft", "guarantee"], n)
    assert len(read_register(rows).frame) == n


def test_one_bank_in_percent_is_found_among_others():
    others = [BOOK.assign(bank=b, borrower=b + BOOK["borrower"], ead=1e4) for b in "BCDEFGHIJKL"]
    message = refusal(read_register, pd.concat([BOOK.assign(pd=[0.3, 0.5, 0.8, 0.4]), *others]))
    assert "as if it were in percent, at 'A' alone" in message
    assert "percent = " not in message


def test_each_banks_unworded_total_is_found():
    rows = pd.concat([with_row(), with_row().assign(bank="B")])
    assert settled(rows)["ead"].sum() == 2000


def test_a_loan_that_a_join_has_multiplied_is_refused():
    rows = stacked("collateral", "house", "cash").assign(loan_id=[1, 2, 3, 4] * 2)
    assert "(50% of the exposure): an earlier row has the same loan_id" in refusal(
        read_register, rows
    )


def test_currencies_pass_if_the_amounts_header_names_one():
    rows = BOOK.assign(currency=["EUR", "EUR", "EUR", "HUF"])
    assert offered(refusal(read_register, rows)) == ['accept = ["currencies"]']
    table = TableFile(file=rows.rename(columns={"ead": "EAD (€)"}), columns={"ead": "EAD (€)"})
    assert read_register(table).frame["ead"].sum() == 1000


@pytest.mark.parametrize(
    ("keys", "total"),
    [
        ({"where": {"status": ["live", "on watch"]}}, 1000),
        ({"except": {"status": "live"}}, 400),
        ({"where": {"status": ["live", "Live", "On_Wacth"]}}, 1000),
    ],
)
def test_a_filter_that_nearly_matches_is_refused(keys, total):
    rows = BOOK.assign(status=["live", "live", "Live", "On_Watch"])
    assert settled(rows, **keys)["ead"].sum() == total


def test_a_filter_may_tell_grades_and_stages_apart():
    rows = BOOK.assign(grade=["AA", "AA-", "AA+", "AA"], stage=["Stage 1", "Stage 2"] * 2)
    table = TableFile(file=rows, where={"grade": "AA", "stage": "Stage 2"})
    assert read_register(table).frame["ead"].tolist() == [400]


def test_damaged_labels_are_mended_by_the_line():
    assert settled(BOOK.assign(bank=["North", "NORTH", "North", "North"]))["bank"].nunique() == 1
    nameless = BOOK.assign(borrower=["NULL", "NULL", "NULL", "x"])
    assert expected_loss(settled(nameless)) == pytest.approx(EL)
    twins = BOOK[:2].assign(borrower=["1001", "1001.0"], pd=0.01)
    assert concentration_indices(settled(twins))["name_hhi"][0] == pytest.approx(1)


def test_a_label_with_two_pds_needs_its_rule():
    pools = BOOK[:2].assign(bank=["A", "B"], borrower="homes", pd=[0.004, 0.05], count=np.inf)
    assert settled(pools)["pd"].tolist() == [0.004, 0.05]
    with pytest.warns(Notice, match="1 borrower.s. with 100% of the exposure") as notices:
        rows = read_register(TableFile(file=pools, accept="highest-pd")).frame
    assert rows["pd"].tolist() == [0.05, 0.05]
    assert "homes" not in str(notices[0].message)
    split = pools.assign(pd=0.01, factor=["DE", "FR"])
    assert settled(split)["factor"].tolist() == ["DE", "FR"]


def read_maturities(source):
    return read_table(source, [Years("maturity", required=False, unit="amount")], what="book")


@pytest.mark.parametrize("months", [[12, 18], [60], [7, 23, 41, 55], [360, 240], [47.5, 58.2]])
def test_maturities_in_months_are_declared_by_the_line(months):
    years = pytest.approx(np.divide(months, 12))
    assert (
        settled(pd.DataFrame({"maturity": months}), read_maturities)["maturity"].tolist() == years
    )
    mapped = settled(pd.DataFrame({"Term": months}), read_maturities, columns={"maturity": "Term"})
    assert mapped["maturity"].tolist() == years


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Maturity (months)", [24, 18]),
        ("maturity_days", [730.5, 547.875]),
        ("maturity", ["2Y", "18 months"]),
        ("maturity", [202712, 202706]),
    ],
)
def test_a_maturity_that_shows_its_unit_is_read(header, cells):
    rows = read_maturities(pd.DataFrame({header: cells, "reporting_date": "2025-12-31"})).frame
    assert rows["maturity"].tolist() == pytest.approx([2, 1.5], abs=2 / 365)


def test_a_book_that_has_mostly_matured_is_refused():
    rows = pd.DataFrame({"maturity": ["2021-03-31", "2022-06-30"], "reporting_date": "2025-12-31"})
    assert settled(rows, read_maturities)["maturity"].tolist() == [0, 0]


@pytest.mark.parametrize(
    ("column", "header", "doubted"),
    [
        (Number("pillar2_rate"), "p2r", True),
        (Number("osii_rate"), "O-SII buffer", True),
        (Number("lgd"), "loss_given_default", True),
        (Number("wholesale_unsecured", unit="amount"), "Unsecured wholesale", True),
        (Number("fees", unit="amount"), "fees_and_commissions", True),
        (Number("cet1", unit="amount"), "cet1_ratio", False),
        (Number("tier1_capital", unit="amount"), "tier2_capital", False),
    ],
)
def test_any_optional_column_is_known_under_another_name(column, header, doubted):
    def read(source):
        columns = [Number(column.name, required=False, unit=column.unit)]
        return read_table(source, columns, what="table")

    frame = pd.DataFrame({header: [0.02]})
    assert (column.name in (settled(frame, read) if doubted else read(frame).frame)) == doubted


@pytest.mark.parametrize("name", ["total_assets", "rwa", "cet1"])
@pytest.mark.parametrize("unit", [1000, 0.001])
def test_a_banks_table_in_another_unit_is_refused(name, unit):
    banks = pd.DataFrame(
        {"bank": ["A"], name: {"total_assets": 2000, "rwa": 900, "cet1": 80}[name]}
    )
    exposure = pd.Series({"A": 1000.0})
    assert len(read_banks(banks, ["A"], exposure=exposure)) == 1
    message = refusal(read_banks, banks, ["A"], exposure=unit * exposure)
    assert f"{name} and the portfolio's ead seem to be in different units" in message


def test_a_study_gives_one_error_for_all_its_tables(cli, folder):
    rows = stacked("date", "2025-09-30", "2025-12-31").assign(number_of_loans=50, pd=0.5)
    rows.to_csv("book.csv", index=False)
    Path("banks.csv").write_text("bank,total_assets\nA,5000000\n")
    portfolio = '[portfolio]\nfile = "book.csv"\nbanks = "banks.csv"\nfractions = ["lgd"]\n'
    Path("study.toml").write_text(portfolio + MODEL)
    outcome = cli("check", "study.toml")
    assert outcome.status == 2
    lines = ['where = { date = "2025-12-31" }', 'columns = { count = "number_of_loans" }']
    assert {*lines, 'fractions = ["lgd", "pd"]'} <= set(offered(outcome.err))
    assert "in the study's [portfolio]" in outcome.err
    assert '{ file = ..., accept = ["units"] }' in outcome.err


@pytest.mark.slow
def test_the_printed_option_settles_a_table_on_the_command_line(cli, folder):
    rows = stacked("Stichtag", "2025-09-30", "2025-12-31").assign(asset_class="corporate")
    rows.assign(pd=rows["pd"] * 30).to_csv("book.csv", index=False)
    options = []
    for _ in range(2):
        outcome = cli("irb", "book.csv", *options)
        assert outcome.status == 2
        options += shlex.split(outcome.err.rpartition(", as in ")[2])
    result = pd.read_csv(io.StringIO(cli("irb", "book.csv", "--format", "csv", *options).out))
    assert result["el"].iloc[-1] == pytest.approx(0.3 * EL)


def test_a_further_table_is_declared_by_its_name(cli, folder):
    BOOK.assign(asset_class="corporate").to_csv("book.csv", index=False)
    Path("years.csv").write_text("year,pd,loss_given_default\n2008,0.01,0.4\n2009,0.02,0.6\n")
    command = ["irb-stress", "book.csv", "--history", "years.csv"]
    option = shlex.split(cli(*command).err.rpartition(", as in ")[2])
    assert option == ["--declare", 'years.csv: columns = { lgd = "loss_given_default" }']
    assert cli(*command, *option).status == 0


@pytest.mark.parametrize(
    ("table", "line", "words"),
    [
        ("book.csv", "percent = [pd]", "is not valid TOML"),
        ("book.csv", 'percnt = ["pd"]', "Did you mean 'percent'?"),
        ("book.csv", 'accept = ["total"]', "Did you mean 'totals'?"),
        ("book.toml", 'percent = ["pd"]', "put the line into that file"),
    ],
)
def test_a_declaration_is_never_ignored(cli, folder, table, line, words):
    BOOK.to_csv("book.csv", index=False)
    Path("book.toml").write_text('file = "book.csv"')
    outcome = cli("concentration", table, "--declare", line)
    assert outcome.status == 2
    assert words in outcome.err


def test_python_is_shown_its_own_form():
    keys = refusal(read_register, with_row()).rpartition("TableFile(file=..., ")[2]
    assert keys == "except_={'borrower': 'Portfolio'})"


def test_series_hold_doubts_and_an_error_keeps_those_before_it():
    def read(source):
        with gathering():
            table = as_table(source, "history", BOOK)
            table.doubt("units", "it is high")
            table.raise_problems()
            raise InputError(f"later, in {table.unit('pd')}")

    assert re.match(r"(?s)history: it is high.*later, in None$", refusal(read, BOOK))
    declared = TableFile(file=BOOK, accept="units", percent=["pd"])
    assert refusal(read, declared) == "later, in percent"


def test_lines_hold_any_text_and_add_up():
    keys = {"recode": {'a "b"\n': {"1.0": ["\\\x1b€", 2.5, True]}}}
    assert tomllib.loads(toml_line("recode", keys["recode"])) == keys
    old = {"except": {"a": ["x"]}, "where": {"d": [1, 2]}, "accept": ["dates"]}
    new = {"except": {"a": "y"}, "where": {"d": 2}, "accept": ["units"]}
    both = {"except": {"a": ["x", "y"]}, "where": {"d": 2}, "accept": ["dates", "units"]}
    assert extended(old, new) == both


def test_a_notice_on_a_filter_names_no_borrower():
    with pytest.warns(Notice, match=r"except\.borrower: 1 of its values match no row"):
        read_register(TableFile(file=BOOK, except_={"borrower": ["f1", "Mueller"]}))


@pytest.mark.slow
def test_a_banks_table_given_to_a_query_must_fit_the_cube(simulate):
    cube = simulate(study(BOOK))
    banks = pd.DataFrame({"bank": ["A"], "cet1": 80_000, "total_assets": 2_000_000})
    assert "different units" in refusal(bank_capital, cube, "cet1", banks)
    assert bank_capital(cube, "cet1", TableFile(file=banks, accept="units")).tolist() == [80_000]


def test_the_manual_names_every_doubt():
    page = (Path(__file__).parents[2] / "docs/guides/data/study.md").read_text()
    assert [name for name in DOUBTS if f"`{name}`" not in page] == []
