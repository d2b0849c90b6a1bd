"""The lines that users bring, and the tables that follow from all lines, worked by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from dstress import InputError, Notice, project_capital, to_frame
from dstress.projection import banks, engine, given, lines, results
from dstress.solvency import project_solvency
from tests.projection.test_histories import path
from tests.solvency.cases import plan, scenario

pytestmark = pytest.mark.filterwarnings("ignore:The cube has no stored")

# It earns 5 a quarter before losses.
BANK = {"cet1": 100.0, "rwa": 1000.0, "loans": 1000.0, "total_assets": 2000.0}
BANK |= {"net_interest_income": 40.0, "fees": 10.0, "operating_cost": 30.0, "credit_losses": 8.0}
PLAIN = {"provision_quarters": 0, "tax": {"rate": 0.0}, "current": {"payout": 0.0}}


def projected(*rows, changes=({},), quarters=8, start="2026Q1", **settings):
    """Banks that lose 1 in every quarter, unless a row of lines says otherwise."""
    table = pd.DataFrame([{"bank": chr(65 + i)} | BANK | one for i, one in enumerate(changes)])
    if rows:
        settings["lines"] = pd.DataFrame([{"scenario": "s"} | row for row in rows])
    cube = path(np.ones((quarters, len(table), 1)), start)
    return project_capital(cube, PLAIN | settings, banks=table, level=None)


def flow(result, line, bank="A"):
    return result["path_lines"].sel(item=line, bank=bank).values.ravel()


def test_the_least_table_gives_cet1_and_leaves_the_other_ratios_blank():
    rows = to_frame(projected()).query("bank == 'A'")
    assert_allclose(rows["cet1"], 100 + 4 * np.arange(1, 9))
    assert_allclose(rows[["rwa", "hurdle", "shortfall"]], [[1000, 0.07, 0]] * 8)
    assert rows[["tier1_ratio", "total_capital_ratio", "leverage_ratio"]].isna().all(axis=None)


def test_a_year_is_spread_evenly_and_a_quarter_replaces_only_itself():
    result = projected(
        {"year": 2026, "line": "Net interest income", "amount": 20.0},
        {"quarter": "2027Q2", "line": "net_interest_income", "scale": 0.3},
        {"year": 2027, "line": "credit_losses", "scale": 2.0},
        {"quarter": "2026Q3", "line": "trading_income", "amount": -7.0},
    )
    assert_allclose(flow(result, "net_interest_income"), [5, 5, 5, 5, 10, 3, 10, 10])
    assert_allclose(flow(result, "credit_losses"), [1] * 4 + [4] * 4)
    assert_allclose(result["path_capital"].squeeze(), [99, 98, 90, 89, 90, 84, 85, 86])
    assert_allclose(result["fan"].sel(percentile=0.01).squeeze()[-1], 0.086)


def test_oci_and_deductions_pass_by_profit_and_tax():
    rows = [
        {"year": 2026, "line": n, "amount": x} for n, x in [("oci", -12.0), ("deductions", 4.0)]
    ]
    result = projected(*rows, quarters=4, tax={"rate": 0.25}, current={"payout": 0.5}).squeeze()
    assert_allclose([result[name] for name in ("tax", "profit", "dividends")], [4, 12, 6])
    assert_allclose(result["cet1"], 100 + 12 - 6 - 12 - 4)


def test_given_tax_and_dividends_hold_whatever_the_profit():
    amounts = {"tax": -6.0, "dividends": 8.0, "other_income": -140.0}
    rows = [{"year": 2026, "line": name, "amount": x} for name, x in amounts.items()]
    result = projected(*rows, tax={"rate": 0.25})
    assert_allclose(result["cet1"].squeeze(), [100 + 16 - 140 + 6 - 8, -26 + 12])
    assert_allclose(result["shortfall"].squeeze(), [96, 93])


def test_rwa_are_closing_stocks_that_stay_until_they_are_given_again():
    result = projected(
        {"year": 2026, "line": "credit_rwa", "amount": 1000.0},
        {"quarter": "2027Q1", "line": "market_rwa", "scale": 1.5},
        changes=[{"market_rwa": 200.0}],
        start="2026Q3",
    )
    assert_allclose(result["path_rwa"].squeeze(), [1100, 1200, *[1300] * 6])


def test_a_part_of_rwa_without_an_opening_amount_never_counts_twice():
    market = {"year": 2026, "line": "market_rwa", "amount": 200.0}
    credit = market | {"line": "credit_rwa", "amount": 900.0}
    assert_allclose(projected(market, credit, quarters=4)["rwa"], 1100)
    for rows, known in [([market], {}), ([market, credit], {"credit_rwa": 800.0})]:
        with pytest.raises(InputError, match="row 1: the banks table has no opening market_rwa"):
            projected(*rows, changes=[known])


@pytest.mark.slow
def test_a_banks_own_row_has_the_last_word():
    own = {"bank": "B", "year": 2026, "line": "fees", "amount": 2.0}
    result = projected(own, own | {"bank": "", "amount": None, "scale": 0.5}, changes=[{}, {}])
    assert_allclose(result["fees"].squeeze(), [[5, 2], [10, 10]])
    with pytest.warns(Notice, match="each bank bears the whole amount of 'fees'"):
        assert_allclose(projected(own | {"bank": ""}, changes=[{}, {}])["fees"][0, 0], [2, 2])


@pytest.mark.slow
def test_given_interest_income_bears_no_further_cost_of_funding():
    weak = {"cet1": 40.0, "tier1": 40.0}
    assert_allclose(projected(changes=[weak], quarters=4)["funding_cost"], 2 * 0.0011 * 2000)
    row = {"year": 2026, "line": "net_interest_income", "scale": 1.0}
    assert_allclose(projected(row, changes=[weak], quarters=4)["funding_cost"], 0)


def test_a_plan_without_a_cube_takes_lines_by_year():
    rows = {
        "scenario": "s",
        "line": "credit_losses",
        "quarter": ["2026Q1", "2026Q2"],
        "amount": 9.0,
    }
    settings = plan({"cet1": 100.0, "credit_losses": 4.0}, macro=scenario([2026, 2027]))
    result = project_solvency(settings | {"rules": "current", "lines": pd.DataFrame(rows)})
    assert_allclose(result["credit_losses"].squeeze(), [9 + 9 + 2, 4])


def test_the_waterfall_adds_up_for_each_bank_and_the_system():
    rows = [{"bank": "A", "year": 2027, "line": "credit_rwa", "amount": 1250.0}]
    result = projected(*rows, changes=[{}, {"cet1": 300.0, "rwa": 1500.0}])
    change = to_frame(result, part="waterfall").set_index(["bank", "driver"])["change"]
    assert_allclose(change["A"][["net_interest_income", "credit_losses"]], [0.08, -0.008])
    assert_allclose(change["A", "rwa"], 132 / 1250 - 0.132)
    wanted = [132 / 1250 - 0.1, 32 / 1500, 464 / 2750 - 400 / 2500]
    assert_allclose(change.groupby("bank").sum(), wanted)


@pytest.mark.slow
def test_the_table_of_lines_can_be_given_back():
    first = projected({"year": 2026, "line": "oci", "amount": -9.0}, tax={"rate": 0.2})
    rows = to_frame(first, part="lines").query("bank != 'system'")
    again = projected(*rows.to_dict("records"), changes=[{"fees": 0.0, "market_rwa": 0.0}])
    assert_allclose(again["path_capital"], first["path_capital"])


def test_a_new_line_is_one_entry(monkeypatch):
    levy = lines.Line("levy", "Bank levy", -1, base="total_assets")
    for module in (engine, results):
        monkeypatch.setattr(module, "LINES", (levy, *lines.LINES))
    monkeypatch.setattr(banks, "AMOUNTS", (*banks.AMOUNTS, "levy"))
    monkeypatch.setattr(given, "_NAMES", [*given._NAMES, "levy"])
    result = projected({"year": 2027, "line": "levy", "scale": 2.0}, changes=[{"levy": 4.0}])
    assert_allclose(result["cet1"].squeeze(), [112, 120])
    assert (
        to_frame(result, part="waterfall").set_index("driver")["change"]["levy"].iloc[0] == -0.012
    )


FEES = {"year": 2026, "line": "fees", "amount": 1.0}
GAINS = [FEES | {"line": "credit_losses", "year": year, "amount": -5.0} for year in (2026, 2027)]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([FEES | {"line": "fee"}], "row 1: there is no line 'fee'. Did you mean 'fees'"),
        ([FEES | {"scenario": "t"}], "there is no scenario 't'"),
        ([FEES | {"bank": "a"}], "there is no bank 'a'. Did you mean 'A'"),
        ([FEES | {"scale": 1.0}], "either an amount or a scale"),
        ([FEES | {"year": None}], "no year or calendar quarter"),
        ([FEES | {"year": 2016}], "no row falls in the projected years"),
        ([FEES, FEES | {"amount": 2.0}], "appears again"),
        ([FEES, FEES | {"year": None, "quarter": "2026Q2"}], "for a year and for one of its"),
        ([FEES | {"amount": 1e4}], "exceeds the bank's total_assets"),
        ([FEES | {"line": "tax", "amount": None, "scale": 1.0}], "no opening tax to scale"),
        ([FEES | {"amount": None, "scale": 90.0}], r'percent = \["scale"\]'),
        ([FEES | {"line": "credit_rwa", "amount": 30.0}], "ten times above or below"),
        ([FEES | {"line": "market_rwa", "amount": -3.0}], "Give the closing stock"),
        (GAINS, "mostly negative"),
    ],
)
def test_lines_that_cannot_be_right_are_refused(rows, message):
    with pytest.raises(InputError, match=message):
        projected(*rows)
