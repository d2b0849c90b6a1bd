"""The workbook's summary, against the commands' tables summed by hand."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dstress
from dstress import Study
from dstress.report import write_report
from tests.projection.test_expected import sheets
from tests.projection.test_study import printed
from tests.report.cubes import NAMES, random_cube, random_path
from tests.report.test_solvency import dip
from tests.studies import GAUSSIAN, MADE_UP, loans

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]


def written(folder, cube, **options):
    """The workbook, and its summary by bank and item."""
    write_report(cube, folder / "report.html", excel=(path := folder / "book.xlsx"), **options)
    book = openpyxl.load_workbook(path)
    _, _, scenarios, periods, *rows = book["Summary"].values
    index = pd.MultiIndex.from_tuples(row[:2] for row in rows)
    columns = pd.MultiIndex.from_arrays([scenarios[3:], periods[3:]])
    return book, pd.DataFrame([row[3:] for row in rows], index, columns, float)


def test_the_summary_has_the_sums_and_closing_stocks_of_capital(tmp_path, simulate, cli):
    banks = sheets(**{"A": 100.0, "=B1": 150.0}).assign(tier1=[110.0, 170.0], rwa=[1000.0, 1400.0])
    rows = loans(2, bank=banks["bank"], ead=1000.0, pd=0.02, lgd=0.5, count=np.inf)
    study = Study(
        portfolio={"file": rows, "banks": banks, "accept": MADE_UP},
        model=GAUSSIAN,
        horizon={"start": "2026Q3", "quarters": 7, "persistence": 0.5},
        simulation={"factor_draws": 256, "seed": 1},
        scenario=[{"name": "baseline"}, {"name": "adverse", "pd_scale": 4}],
    )
    cube = simulate(study).attrs["source"]
    book, summary = written(tmp_path, cube, unit="EUR m")
    years = {"2026 Q3–Q4 only": "2026Q4", "2027": "2027Q4", "2028 Q1 only": "2028Q1"}
    ahead = [(name, year) for name in ("baseline", "adverse") for year in years]
    assert summary.columns.tolist() == [("Opening", "2026Q2"), *ahead]
    assert summary.index.unique(0).tolist() == ["system", "A", "=B1"]

    lines, stocks = (printed(cli, "capital", cube, "--part", part) for part in ("lines", "path"))
    lines["year"] = lines["quarter"].str[:4]
    flows = lines.pivot_table("amount", ["bank", "scenario", "year"], "line", "sum")
    stocks = stocks.set_index(["bank", "scenario", "quarter"])
    for bank, in_csv in {"system": "system", "A": "A", "=B1": "'=B1"}.items():
        for scenario, year in ahead:
            flow, stock = (
                flows.loc[in_csv, scenario, year[:4]],
                stocks.loc[in_csv, scenario, years[year]],
            )
            profit = flow.net_interest_income + flow.fees - flow.operating_cost - flow.credit_losses
            profit -= flow.funding_cost
            wanted = {
                "Net interest income": flow.net_interest_income,
                "Credit losses": -flow.credit_losses,
                "Profit before tax": profit,
                "Profit after tax": profit - flow.tax,
                "Dividends": -flow.dividends,
                "CET1 capital": stock.cet1,
                "Risk-weighted assets": stock.rwa,
                "CET1 ratio": stock.cet1_ratio,
                "Leverage ratio": stock.leverage_ratio,
            }
            found = summary[scenario, year][bank][list(wanted)]
            assert_allclose(found, list(wanted.values()), rtol=1e-12, atol=1e-12)
    adverse = summary.loc["system", ["Opening", "adverse"]].T
    retained = adverse["Profit after tax"] + adverse["Dividends"]
    assert_allclose(adverse["CET1 capital"].diff(), retained)
    opening = summary["Opening", "2026Q2"]["system"]
    items = [
        "Net interest income",
        "Credit losses",
        "Profit after tax",
        "CET1 ratio",
        "Leverage ratio",
    ]
    assert_allclose(opening[items], [80, -16, np.nan, 250 / 2400, 280 / 4000])

    sheet = book.active
    assert (sheet.title, sheet.freeze_panes) == ("Summary", "D5")
    looks = {row[1].value: (row[2].value, row[-1].number_format) for row in sheet["A5:J20"]}
    assert looks["CET1 ratio"] == ("%", "0.00%")
    assert looks["CET1 capital"] == ("EUR m", "#,##0.00")
    assert {cell.data_type for cell in sheet["A"]} <= {"s", "n"}
    assert all(one.freeze_panes and one.auto_filter.ref for one in book)
    formats = {
        top.value: cell.number_format for top, cell in zip(*book["Low points"][1:2], strict=True)
    }
    assert (formats["start"], formats["bank"]) == ("0.00%", "General")
    across = pd.read_excel(tmp_path / "book.xlsx", "Lines by quarter", engine="openpyxl")
    wanted = lines.query("bank == 'A' and line == 'credit_losses'")["amount"]
    assert_allclose(across.query("bank == 'A'")["credit_losses"], wanted)


def test_a_yearly_plan_by_hand(tmp_path):
    _, summary = written(tmp_path, None, include=[dip()])
    assert summary.columns[0] == ("Opening", "2014")
    assert_allclose(summary["slump"].loc["B", "Profit after tax"], [-40, 20, 40], atol=1e-9)
    assert_allclose(summary["slump"].loc["system", "Tier 1 ratio"], [0.055, 0.075, 0.115])


def test_a_path_without_capital_opens_on_its_losses_by_year(tmp_path):
    cube, _ = random_path(5)
    book, summary = written(tmp_path, cube)
    losses = cube["loss"].sel(scenario="crash").values.astype(float)
    assert summary["crash"].columns.tolist() == ["2026", "2027 Q1–Q2 only"]
    for bank, own in {"system": losses.sum(axis=1), NAMES[1]: losses[:, 1]}.items():
        found = summary["crash"].loc[bank]
        wanted = [own[:4].mean(axis=1).sum(), own[4:].mean(axis=1).sum()]
        assert_allclose(found.loc["Mean loss in the year"], wanted, rtol=1e-6)
        tail = np.quantile(own.sum(axis=0), 0.95, method="inverted_cdf")
        assert_allclose(found.loc["Cumulative loss, 95th percentile"].iloc[-1], tail, rtol=1e-6)
    assert "f" not in {cell.data_type for sheet in book for row in sheet for cell in row}


def test_one_year_losses_have_a_column_for_each_simulated_quarter(tmp_path):
    cube, _ = random_cube(3, quarters=2, draws=2000)
    _, summary = written(tmp_path, cube)
    assert summary["unconditional"].columns.tolist() == ["Quarter 1"]
    wanted = dstress.risk_measures(cube)["es"].sel(scenario="crash", bank="system").values.ravel()
    assert_allclose(summary["crash"].loc["system", "Expected shortfall, 99%"], wanted)
