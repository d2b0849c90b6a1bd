"""Tables that would give a wrong sum in silence, and tables that need not be refused."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from dstress import InputError, Notice, Study, TableFile
from dstress.capital import irb_capital, irb_risk_weights
from dstress.portfolio import concentration_indices, prepare_register, read_banks, read_register
from dstress.projection.banks import read_balance_sheets
from dstress.study import resolve

CASES = Path(__file__).parents[1] / "cases"


def book(**columns):
    rows = {"bank": "A", "borrower": list("abcd"), "factor": "S", "ead": [10, 20, 30, 40]}
    rows |= {"pd": 0.01, "lgd": 0.45, "asset_class": "corporate"} | columns
    return pd.DataFrame({name: cells for name, cells in rows.items() if cells is not None})


def printed(outcome):
    assert outcome.status == 0, outcome.err
    return pd.read_csv(io.StringIO(outcome.out))


@pytest.mark.parametrize(
    ("command", "case", "words"),
    [
        ("irb", "ignored-columns/book.csv", 'columns = { asset_class = "exposure_class" }'),
        ("check", "ignored-columns/corr.toml", "not an asset correlation but its square root"),
        ("irb", "percent-advice/advised.toml", "is read as 0.425%, which is very low"),
        ("irb", "percent-on-some/book.csv", "pd 0.5 has no percent sign"),
        ("prepare", "damaged-labels/book.csv", "(78% of the exposure): borrower 'NULL' may"),
        ("concentration", "damaged-labels/ids.csv", "may have lost digits in a spreadsheet"),
        ("concentration", "damaged-labels/float.csv", "'1001.0' and '1001' differ only in zeros"),
        ("irb", "stacked/dates.csv", "'2025-12-31' with 50%, '2026-03-31' with 50%"),
        ("irb", "stacked/currencies.csv", "'EUR' with 0.62%, 'JPY' with 99%"),
        ("irb", "totals/book.csv", "(52% of the exposure): factor 'Total'"),
    ],
)
def test_the_case_is_refused(cli, command, case, words):
    outcome = cli(command, CASES / case)
    assert outcome.status == 2
    assert words in outcome.err


def test_the_advice_leads_to_the_right_results():
    mortgage = TableFile(
        file=CASES / "ignored-columns/book.csv", columns={"asset_class": "exposure_class"}
    )
    assert irb_risk_weights(mortgage)["risk_weight"][0] == pytest.approx(0.251, abs=5e-4)
    parts = TableFile(file=CASES / "totals/book.csv", except_={"factor": "Total"})
    assert read_register(parts).frame["ead"].sum() == 265
    last = TableFile(file=CASES / "stacked/dates.csv", where={"reporting_date": "2026-03-31"})
    assert read_register(last).frame["ead"].sum() == 150


def test_one_lgd_above_1_draws_no_advice_about_percent(cli):
    outcome = cli("irb", CASES / "percent-advice/book.csv")
    assert outcome.status == 2
    assert "percent" not in outcome.err.split("row 2: lgd '1.04' must be between 0 and 1")[1]


@pytest.mark.parametrize(
    ("name", "cells", "advised"),
    [
        ("lgd", [45, 40, 35, 100], True),
        ("lgd", [45, 0.4, 0.4, 0.4], False),
        ("lgd", [45, 40, 0.4, 0.45], False),
        ("lgd", [1.04, 1.1, 1.02, 1.2], False),
        ("pd", [0.03, 0.5, 1.5, 4], True),
        ("pd", [0.01, 0.02, 0.03, 1.5], False),
        ("pd", [0.01, 0.02, 1, 100], False),
    ],
)
def test_percent_is_advised_only_for_the_whole_column(name, cells, advised):
    with pytest.raises(InputError) as error:
        read_register(book(**{name: cells}))
    assert ("percent" in str(error.value)) == advised


def test_a_declaration_settles_a_column_with_some_percent_signs():
    rows = book(pd=["0.5%", "0.5", "1%", "0"])
    assert read_register(TableFile(file=rows, percent=["pd"])).frame["pd"].iloc[1] == 0.005
    assert read_register(TableFile(file=rows, fractions=["pd"])).frame["pd"].iloc[1] == 0.5


@pytest.mark.parametrize(
    ("reader", "columns", "meant"),
    [
        (irb_capital, {"asset_class": None, "x": ["QRRE", "Mortgages", "SME", "?"]}, "asset_class"),
        (irb_capital, {"asset_class": None, "assetclass": "A1"}, "asset_class"),
        (irb_capital, {"Restlaufzeit": [1, 2, 3, 4]}, "maturity"),
        (irb_capital, {"x": ["2098-01-15", "2099-03-02", "2097-01-01", ""]}, "maturity"),
        (irb_capital, {"x": ["5Y", "2Y", "1Y", "10Y"]}, "maturity"),
        (irb_capital, {"AnnualSales": 12}, "turnover"),
        (read_register, {"rho": 0.2}, "loading"),
        (read_register, {"No. of loans": 200}, "count"),
        (read_register, {"x": [1, 5, np.inf, 2]}, "count"),
        (prepare_register, {"lgd": None, "Security value": 5}, "collateral"),
        (prepare_register, {"lgd": None, "recovery_rate": 0.6}, "lgd"),
        (prepare_register, {"Parent company": list("ppqq")}, "borrower_unit"),
    ],
)
def test_a_hidden_column_is_found_by_its_header_or_its_cells(reader, columns, meant):
    with pytest.raises(InputError, match=f"no column {meant!r}, but .* like it.*Without it, "):
        reader(book(**columns))


def test_a_banks_table_names_its_hidden_columns():
    banks = pd.DataFrame({"bank": ["X", "Y"], "group": "g", "Method": ["AIRB", "SA"]})
    with pytest.raises(InputError, match=r'columns = { approach = "Method" }'):
        read_balance_sheets(banks, [])
    table = read_balance_sheets(TableFile(file=banks, accept="columns"), [])
    assert table.frame["approach"].tolist() == ["", ""]


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"Stichtag": ["30.09.2025"] * 3 + ["31.12.2025"]}, "2 reporting dates.* 60%.* 40%"),
        ({"period": [202409, 202409, 202412, 202412]}, 'where = { period = "202412" }'),
        ({"borrower": list("abab"), "x": ["2020-05-04"] * 2 + ["2020-05-11"] * 2}, "2 reporting"),
        ({"Reporting date": ["31/12/24"] * 3 + ["31/03/25"]}, "2 reporting dates"),
        ({"as_of": ["Dec-24", "Mar-25"] * 2}, "2 reporting dates"),
        ({"Date": [45657, 45747] * 2}, "2 reporting dates"),
        ({"Quarter": ["Q1", "Q2"] * 2}, "2 reporting dates"),
        ({"FY": [2024, 2025] * 2}, "2 reporting dates"),
        ({"borrower": ["Unknown client"] * 2 + ["c", "d"]}, "may stand for no borrower"),
        ({"borrower": ["N.N."] * 2 + ["c", "d"]}, "may stand for no borrower"),
        ({"borrower": ["1.23457E15"] * 2 + ["c", "d"]}, "may have lost digits"),
        ({"x": ["EUR", "eur", "USD", ""]}, "2 currencies.*'EUR' with 30%, 'USD' with 30%"),
        ({"Scale": ["thousands", "millions"] * 2}, "2 units"),
        ({"country": ["Total", "DE", "FR", "IT"]}, "10% of the exposure.: country 'Total'"),
        ({"factor": ["All countries", "DE", "FR", "IT"]}, "'All countries' looks like a totals"),
        ({"factor": ["Total Europe", "DE", "FR", "IT"]}, "'Total Europe' looks like a totals"),
        ({"item": ["nfc", "nfc_of_which_sme", "hh", "gov"]}, "20% .*a part of another row"),
        ({"borrower": ["a", "b", "Total firms", "d"], "ead": [10, 20, 33, 5]}, "'Total firms'"),
        ({"borrower": ["n/a", "n/a", "c", "d"]}, "30% .*'n/a' may stand for no borrower"),
        ({"borrower": [99999, 99999, 17, 18]}, "'99999' may stand for no borrower"),
        ({"borrower": ["1234567890123450"] * 2 + ["c", "d"]}, "may have lost digits"),
        ({"borrower": ["007", "b", "7", "d"]}, "'007' and '7' differ only in zeros"),
    ],
)
@pytest.mark.parametrize("reader", [read_register, irb_capital, prepare_register])
def test_a_sum_that_should_not_be_is_refused(reader, columns, words):
    with pytest.raises(InputError, match=words):
        reader(book(**columns))


def test_a_stacked_banks_table_is_told_why_its_banks_repeat():
    banks = pd.DataFrame({"bank": "X", "cet1": [1, 3], "date": ["2024-12-31", "2025-12-31"]})
    with pytest.raises(InputError, match=r"(?s)25% of cet1.*2 reporting dates.*appears again"):
        read_banks(banks, ())


@pytest.mark.parametrize(
    "columns",
    [
        {"currency": "EUR", "reporting_date": ["2025-12-31", "31.12.2025"] * 2},
        {"origination_date": ["2020-03-31", "2021-12-31"] * 2},
        {"country": ["DEU", "FRA", "ITA", "ESP"], "rating": ["AAA", "BBB", "CCC", "BBB"]},
        {"limit": [2000, 2010, 2000, 2010], "loan_number": [1, 2, 3, 4], "ccf": 0.5},
        {"country": "Total", "product": ["Total return swap", "loan", "bond", "loan"]},
        {"reported_limit": [30000, 45000] * 2, "reporting_unit": ["North", "South"] * 2},
        {"borrower": [0, 0, 1, 2], "bank": list("ABAB")},
        {"borrower": ["001", "002", "010", "100"], "term": "fixed"},
        {"bank": list("AABB"), "reporting_date": ["2025-09-30"] * 2 + ["2025-12-31"] * 2},
        {"bank": list("AABB"), "consolidation": ["solo", "solo", "group", "group"]},
        {"date": ["2019-03-04", "2019-03-04", "2021-07-15", "2021-07-15"]},
        {"booking_date": ["2020-03-31", "2021-12-31"] * 2},
        {"original_currency": ["EUR", "USD"] * 2, "currency_mismatch": list("YNNN")},
        {"currency": ["EUR", "USD"] * 2, "reporting_currency": "EUR"},
        {"debt_consolidation": list("YNNY"), "cover": ["total", "partial", "none", "total"]},
        {"rating_agency": ["S&P", "Fitch"] * 2, "days_past_due_count": [0, 1, 5, 2]},
        {"factor": ["World", "DE", "FR", "IT"], "maturity_type": "bullet"},
        {"borrower": ["a", "Total", "c", "d"], "ead": [30, 20, 40, 10]},
        {"borrower": "a", "ead": 25, "loan_id": [1, 2, 3, 4]},
        {"borrower": ["Other", "Other", "c", "d"], "count": np.inf},
        {"ead": [50, 25, 15, 10], "pd": [0.004, 1, 0.02, 1]},
        {"pd": [0.2, 0.002, 0.003, 0.001]},
        {"maturity": [30, 30, 25, 20]},
        {"maturity": [1, 3, 6, 12.5]},
        {"maturity": [2, 5, 6, 12]},
    ],
)
@pytest.mark.filterwarnings("ignore:.*(are in default|above 5 years)")
def test_a_clean_table_gets_no_notice(columns):
    assert irb_capital(book(**columns))["ead"].iloc[-1] == 100
    assert len(read_register(book(**columns)).frame) == 4


@pytest.mark.slow
def test_needless_refusals(cli):
    folder = CASES / "refusals"
    indices = printed(cli("concentration", folder / "nopd.csv", "--format", "csv"))
    assert indices["name_hhi"][0] == pytest.approx(5 / 9)
    for command, name in [("check", "s.toml"), ("irb", "dup.csv")]:
        result = printed(cli(command, folder / name, "--format", "csv"))
        assert result["el"][0] == pytest.approx(0.004)
    assert "no column 'lgd'. It has 'bank', 'Client', 'Amount'" in cli("irb", folder / "m.toml").err
    assert "constants = { reporting_date =" in cli("prepare", folder / "dated.csv").err
    dated = TableFile(file=folder / "dated.csv", constants={"reporting_date": "2025-12-31"})
    assert prepare_register(dated).register["maturity"][0] == pytest.approx(821 / 365.25)


def test_what_is_needed_is_still_refused():
    with pytest.raises(InputError, match="the header has 'pd' twice"):
        read_register(book().rename(columns={"asset_class": "PD"}))
    with pytest.raises(InputError, match="no column 'factor'"):
        concentration_indices(book(factor=None))
    with pytest.raises(InputError, match="loading is missing"):
        resolve(study(book(loading=[0.3, 0.3, 0.3, None]), {"kind": "gaussian"}))


def study(rows, model, **sections):
    simulation = {"factor_draws": 10, "seed": 1}
    return Study(portfolio={"file": rows}, model=model, simulation=simulation, **sections)


def test_maturity_dates_in_any_spelling_equal_their_years():
    dates = book(maturity=["31.12.2029", 20291231, pd.Timestamp("2029-12-31"), 4])
    dates["Reporting date"] = "2025-12-31"
    assert irb_capital(dates).equals(irb_capital(book(maturity=4)))


def test_a_path_runs_off_to_maturity_dates():
    rows = book(maturity=["2029-12-31", "9999-12-31", "2025-06-30", "1.5"], reporting_date="2025Q4")
    horizon = {"start": "2026Q1", "quarters": 2, "persistence": 0.9, "exposure": "run_off"}
    with pytest.warns(Notice, match="from row 3, have a maturity before the reporting date"):
        resolved = resolve(study(rows, {"kind": "gaussian", "loading": 0.3}, horizon=horizon))
    assert resolved.register["maturity"].tolist() == [4, np.inf, 0, 1.5]


@pytest.mark.parametrize("maturity", [360, 2028, 46752, 202813, 60, 12])
def test_a_maturity_that_cannot_be_years_is_refused(maturity):
    with pytest.raises(InputError, match=f"up to {maturity}, which would be read as that many y"):
        prepare_register(book(maturity=maturity))


def test_a_maturity_date_that_could_be_two_days_is_refused():
    with pytest.raises(InputError, match="row 1: maturity '03/04/2028' does not show which"):
        irb_capital(book(maturity="03/04/2028", reporting_date="2025-12-31"))


def test_a_long_table_is_searched_to_its_last_row():
    rows = pd.DataFrame({"borrower": range(3000), "ead": "1.234", "ccy": "EUR", "area": "DE"})
    rows = rows.assign(bank="A", factor="S", pd="0.01", lgd="0.45")
    rows.loc[0, "ead"], rows.loc[1234, "ccy"], rows.loc[2345, "area"] = "0.5", "USD", "Total"
    with pytest.raises(InputError, match=r"(?s)row 1235 .*2 currencies.*row 2346 .*area 'Total'"):
        read_register(rows)
    accepted = TableFile(file=rows, accept=["currencies", "totals"])
    assert read_register(accepted).frame["ead"].max() == 1.234
