"""The two pages for the board, against the tables of `dstress capital`."""

import io
import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dstress
from dstress import InputError, Study, project_capital
from dstress.macro import read_macro_path
from dstress.report import plot_capital, write_report
from dstress.report.backtests import read_backtest
from dstress.report.summary.parts import Curve, panel
from dstress.study.scenarios import Scenario
from dstress.study.scenarios.series import scenario_series
from tests.macro.economy.test_var import var
from tests.projection.test_lines import BANK, PLAIN
from tests.report.cubes import NAMES, Page, path_of
from tests.report.test_browser import CHROMIUM, probed, sheets
from tests.solvency.cases import scenario
from tests.studies import loans

pytestmark = pytest.mark.filterwarnings("ignore::dstress.Notice", "ignore::dstress.ThinTailWarning")

QUARTERS = ["2026Q1", "2026Q2", "2026Q3", "2026Q4"]
# Errors of 1 and 3 against the benchmark's 4 and 4, and one outcome in its band
FORECASTS = pd.DataFrame(
    {"origin": ["2020Q1", "2020Q2"], "actual": 0.05, "mean": [0.04, 0.02], "low": 0.01}
).assign(high=[0.06, 0.03], benchmark=0.01)


@pytest.fixture(scope="module")
def cube(client, tmp_path_factory):
    """Three banks, of which the one with the least loss has no earnings. “storm” is the worst."""
    banks = [
        BANK
        | {
            "bank": "Rich",
            "net_interest_income": 150.0,
            "cet1": 90.0,
            "loans": 3000.0,
            "total_assets": 4000.0,
        },
        BANK | {"bank": "Idle", "net_interest_income": 10.0, "cet1": 95.0, "osii_rate": 0.0123456},
        BANK | {"bank": "Safe", "cet1": 200.0},
    ]
    rows = {"bank": ["Rich", "Idle", "Safe"], "ead": [3000.0, 800.0, 900.0], "count": np.inf}
    macro = pd.DataFrame({"year": [2025, 2026], "gdp_growth_pct": [1.0, -3.0]})
    study = Study(
        portfolio={"file": loans(3, pd=0.02, lgd=0.5, **rows), "banks": pd.DataFrame(banks)},
        model={"kind": "gaussian", "loading": 0.3},
        horizon={"start": "2026Q1", "quarters": 4, "persistence": 0.9},
        simulation={"factor_draws": 2000, "seed": 1},
        scenario=[
            {"name": "adverse", "pd_scale": 2},
            {"name": "storm", "pd_scale": 4, "macro": macro},
            {"name": "calm"},
        ],
        capital=PLAIN | {"other_loans": "zero"},
    )
    path = tmp_path_factory.mktemp("summary") / "cube.zarr"
    dstress.run(study, path, client=client, progress=False)
    return path


@pytest.fixture(scope="module")
def result(cube):
    return project_capital(cube)


def summary_of(path):
    page = Page(path)
    return " ".join(page.sections["findings"].split()), page


@pytest.mark.slow
def test_the_headlines_are_the_figures_of_the_capital_command(cube, cli, tmp_path):
    def printed(*part):
        rows = pd.read_csv(io.StringIO(cli("capital", cube, *part, "--format", "csv").out))
        return rows[rows["scenario"] == "storm"].set_index("bank")

    forecasts = pd.concat(FORECASTS.assign(factor=name) for name in ("firms", "homes", "total"))
    forecasts.to_csv(backtest := tmp_path / "backtest.csv", index=False)
    out = tmp_path / "report.html"
    assert cli("report", cube, "--unit", "EUR m", "--backtest", backtest, "--out", out).status == 0
    text, page = summary_of(out)
    lows, quarters = printed("--part", "low"), printed()
    system, idle = lows.loc["system"], lows.loc["Idle"]
    lacking, tail = quarters.loc["Idle", "shortfall"].max(), printed("--part", "shortfall")["var"]
    for sentence in [
        "In “storm”, the worst of 3 scenarios",
        f"falls from 12.8% to {system['low']:.1%} in {system['low_quarter']}",
        f"1 of 3 banks falls below a hurdle, with a shortfall of EUR {lacking:.1f} m. In “calm”",
        f"against a hurdle of 7.41%. In 5% of histories, below {system['low_p5']:.1%}",
        f"it exceeds EUR {tail['system']:.3g} m",
        f"Highest chance of a breach “Idle”, with a low point of {idle['low']:.1%}",
        "0.50 times that of repeating the last year. Its 90% band held 50% of 2 outcomes",
        "GDP growth, %",
        "Multiple of PDs",
    ]:
        assert sentence in text
    change = 100 * printed("--part", "waterfall").query("driver == 'credit_losses'")["change"]
    row = next(row for row in page.rows if row[:1] == ["Credit losses"])
    assert row[1] == f"{change['system']:.1f}".replace("-", "−")
    whole = " ".join(page.sections.values())
    assert not re.search(r"most at risk|not modelled|exhausting|\d\.\d{4,}%|\bnan\b", whole)
    assert "adds earnings, on a static balance sheet" in page.sections["assumptions"]


@pytest.mark.slow
def test_a_breach_in_no_draw_has_its_bound(cube, tmp_path):
    calm = project_capital(dstress.open_cube(cube).sel(scenario=["calm"]))
    write_report(None, tmp_path / "report.html", include=[calm])
    text, _ = summary_of(tmp_path / "report.html")
    assert f"A chance of 0% may be up to {1.96**2 / 2000:.2%}." in text


@pytest.mark.slow
def test_one_dynamic_scenario_at_mean_losses_has_a_summary_without_its_cube(cube, tmp_path):
    calm = dstress.open_cube(cube).sel(scenario=["calm"])
    result = project_capital(calm, {"balance_sheet": "dynamic"}, draws=False)
    write_report(None, tmp_path / "report.html", include=[result])
    text, _ = summary_of(tmp_path / "report.html")
    assert "In scenario “calm”, the system's CET1 ratio never falls below 12.8%" in text
    assert "The balance sheet is dynamic" in text
    assert "Lowest CET1 ratio of a bank “Idle”" in text
    assert not re.search("Difference|Chance|nan", text)


@pytest.mark.slow
def test_the_papers_rules_give_a_waterfall_of_tier_1_even_for_one_quarter(tmp_path):
    banks = pd.DataFrame([BANK | {"bank": "A", "tier1": 120.0, "total_capital": 150.0}])
    cube = path_of({"s": np.ones((1, 1, 50))}, ["A"])
    settings = {"rules": "source", "provision_quarters": 0, "groups": {"banks": "small"}}
    settings["profiles"] = {"small": {"equations": "constant"}}
    settings["scenarios"] = scenario([2026])
    result = project_capital(cube, settings, banks=banks)
    write_report(None, tmp_path / "report.html", include=[result])
    text, page = summary_of(tmp_path / "report.html")
    assert ["Opening Tier 1 ratio", "12.0%"] in page.rows
    assert "nan" not in text


@pytest.mark.slow
def test_the_fan_starts_at_the_opening_ratio_and_has_the_banks_hurdle(result):
    panels = plot_capital(result, bank="Idle").axes
    assert [axes.get_title() for axes in panels] == ["storm", "calm", "adverse"]
    own, (ratio, hurdle) = result.sel(scenario="storm", bank="Idle"), panels[0].lines
    assert_allclose(ratio.get_ydata(), [0.095, *(own["path_capital"] / 1000)])
    assert_allclose(hurdle.get_ydata(), 0.07 + 0.0123456)
    assert panels[0].collections[0].get_paths()[0].vertices[:, 1].min() == own["fan"].min()
    with pytest.raises(InputError, match="needs a capital path"):
        plot_capital("cube.zarr")


def test_a_panel_puts_values_on_its_ticks():
    curve = Curve("line", pd.Series([0.0, 10.0], [4, 5]))
    drawn = panel("", [curve], {4: "first", 5: "last"}, columns=1, height=100)
    heights = {label: y for y, label in drawn.ticks}
    (last, _), (first, _) = drawn.dates
    assert drawn.shapes == [("line", f"M{first},{heights['0']} {last},{heights['10']}")]


def test_series_have_the_median_and_band_of_countries_and_of_a_table():
    macro = pd.DataFrame({"year": 2026, "country": ["DE", "FR", "IT"], "slack": [1.0, 2.0, 12.0]})
    scales = {"2026Q2": {"factor": ["a", "b", "c"], "pd_scale": [1.0, 3.0, 5.0]}}
    conditions = {quarter: {} for quarter in QUARTERS}
    scenario = Scenario("s", conditions, pd_scale=scales, economy=read_macro_path(macro))
    table, slack = scenario_series([scenario], None, QUARTERS)
    assert_allclose(list(table["values"].values())[:2], [[1, 1, 1], [3, 1.2, 4.8]])
    assert_allclose(slack["values"]["2026Q3"], [2, 1.1, 11])


def test_a_drawn_economy_has_the_fan_of_its_autoregression():
    model = var(np.array([[0.5]]), np.array([[1.0]]), np.zeros(1), ["slack"])
    free = [[None] * 4]
    scenario = Scenario("s", {q: {} for q in QUARTERS}, economy=model.path(np.zeros((1, 4)), ""))
    drawn = {"model": model.describe(), "pins": free, "centre": free}
    (series,) = scenario_series([replace(scenario, drawn=drawn)], None, QUARTERS)
    reach = 1.644854 * np.sqrt(np.cumsum(0.25 ** np.arange(4)))
    assert_allclose([series["values"][q] for q in QUARTERS], np.outer(reach, [0, -1, 1]), 1e-6)


@pytest.mark.slow
def test_a_file_of_banks_forecasts_gives_their_score(result, tmp_path):
    rows = FORECASTS.assign(bank="A", line="credit_losses")
    write_report(None, tmp_path / "report.html", include=[result, read_backtest(rows)])
    assert "charge-offs, the error is 0.50 times" in summary_of(tmp_path / "report.html")[0]
    with pytest.raises(InputError, match="neither a factor nor a bank"):
        read_backtest(FORECASTS)


def crowded(count):
    """A capital path with the longest that each part of the summary can be."""
    rng, long = np.random.default_rng(1), "WM銀行 " * 40
    banks = [*NAMES, *(f"{long}{place}" for place in range(count))][:count]
    losses = {f"{long}{n}": rng.gamma(2, n * 3, (4, count, 400)) for n in range(1, 6)}
    table = pd.DataFrame(BANK | {"bank": banks, "cet1": rng.uniform(60, 120, count)})
    table = table.assign(tier1=table["cet1"] + 5, other_income=5.0, trading_income=5.0)
    table["market_rwa"] = 0.0
    lines = [
        {"scenario": name, "year": 2026, "line": line, "amount": 3.0}
        for name in losses
        for line in ("oci", "deductions", "dividends", "tax", "market_rwa")
    ]
    settings = {"lines": pd.DataFrame(lines), "balance_sheet": "dynamic", "provision_quarters": 1}
    result = project_capital(path_of(losses, banks), settings, banks=table)
    values = {quarter: [1234.5 * n, -9999.0, 9999.0] for n, quarter in enumerate(QUARTERS)}
    series = [
        {"scenario": name, "title": f"{long}{n}", "over": "drawn economies", "values": values}
        for name in losses
        for n in range(12)
    ]
    more = {"series": json.dumps(series), "assumed": "that much is assumed; " * 50}
    return result.assign_attrs(more, fitted="income and provisions", notices=[long, "x"])


@pytest.mark.slow
@pytest.mark.skipif(not CHROMIUM, reason="chromium is not on PATH")
def test_the_summary_prints_on_two_pages(tmp_path):
    page, pdf = tmp_path / "report.html", tmp_path / "report.pdf"
    by_bank = [FORECASTS.assign(bank="A", line=x) for x in ("credit_losses", "profit_before_tax")]
    backtests = map(read_backtest, [FORECASTS.assign(factor="a"), pd.concat(by_bank)])
    include = [crowded(200), *backtests]
    write_report(None, page, include=include, title="A long title " * 30, unit="USD thousands")
    alone = "all('.board ~ *, section ~ *, footer').forEach(e => e.remove());"
    seen = probed(page, pdf, alone)
    assert (seen["tooWide"], seen["cutOff"]) == (0, 0)
    assert seen["smallest"] >= 10
    assert sheets(pdf) == 2
