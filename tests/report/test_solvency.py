import numpy as np
import pandas as pd
import pytest

from dstress.report import write_report
from dstress.report.parts import Plot
from dstress.report.sections.solvency.projection import section
from dstress.solvency import project_solvency
from tests.report.cubes import Page, path_of
from tests.solvency.cases import (
    NO_PROFIT,
    banks,
    plan,
    scenario,
)

NAME = "<b>$Weak$</b>"


def dip():
    """Two banks that earn nothing, but for fees of 20 for each point of x. Nothing is paid out.

    In the slump, Tier 1 goes 70, 30, 50, 90 at the weak bank and 120, 80, 100, 140 at bank B.
    Total capital is 30 more, and RWA stay at 1,000. The boom adds 20 a year.
    """
    years = [2015, 2016, 2017]
    macro = pd.concat([scenario(years, "boom", x=1.0), scenario(years, "slump", x=[-2.0, 1, 2])])
    still = {"fees": 0.0, "operating_cost": 40.0}
    return project_solvency(
        plan(
            {"bank": NAME, "tier1": 70.0, "total_capital": 100.0} | still,
            {"group": "other"} | still,
            macro=macro,
            profile={"equations": "x"},
            groups={"other": "plain"},
            equations={"x": {"fees_pct": {"x": 1.0}}},
            tax={"rate": 0.0},
            funding={"cost": 0.0},
            growth={"slope": 0.0},
            dividends={"buffers": [], "payouts": [0.0]},
        )
    )


def figures(built):
    return [block.figure for block in built.blocks if isinstance(block, Plot)]


pytestmark = pytest.mark.filterwarnings("ignore:.*(no equation|by a factor):dstress.Notice")


@pytest.mark.slow
def test_the_page_shows_the_worst_year_of_a_case_worked_by_hand(tmp_path):
    out, workbook = tmp_path / "page.html", tmp_path / "tables.xlsx"
    write_report(None, out, include=[dip()], unit="EUR", excel=workbook)
    page = Page(out)
    findings = page.sections["findings"]
    assert "5.5% Lowest Tier 1 ratio" in findings
    assert "falls from 9.5% in 2014" in findings
    assert "in 2015 under scenario “slump”, against a hurdle of 6%. By 2017 it is 11.5%" in findings
    assert "1 of 2 Banks below a hurdle" in findings
    assert "EUR 30.0 Largest capital shortfall" in findings
    assert "15.8% of all banks' opening Tier 1" in findings
    assert "−32.0% Lowest return on capital" in findings
    assert ["plain", "1", "7.0%", "3.0%", "2015", "9.0%", "1", "30.0", "−40.0%"] in page.rows
    assert ["Fees", "120", "40"] in page.rows
    assert ["Closing Tier 1", "310", "230"] in page.rows
    assert [NAME, "plain", "slump", "7.0%", "2015", "3.0%", "6.0%", "30.00"] in page.rows
    assert NAME in page.drawn
    sheet = pd.read_excel(workbook, "Solvency by bank", engine="openpyxl")
    sheet = sheet.query("scenario == 'slump' and bank == 'B'")
    assert sheet["tier1"].tolist() == pytest.approx([120, 80, 100, 140])


@pytest.mark.slow
def test_the_plots_draw_the_results():
    paths, failures, returns, bridge, banks = figures(section(dip(), ""))
    ratio, lowest, hurdle = paths.axes[-1].lines
    assert ratio.get_ydata() == pytest.approx([0.095, 0.055, 0.075, 0.115])
    assert lowest.get_ydata() == pytest.approx([0.07, 0.03, 0.05, 0.09])
    assert hurdle.get_ydata() == pytest.approx([0.055, 0.06, 0.06, 0.06])
    shortfalls = [bar.get_height() for bar in failures.axes[1].containers[1]]
    assert shortfalls == pytest.approx([0, 30, 10, 0])
    assert returns.axes[0].lines[1].get_ydata() == pytest.approx([-40 / 100, 20 / 60, 40 / 80])
    # Opening, net interest income, fees, operating cost and closing, to the end of 2015
    spans = [(bar.get_x(), bar.get_x() + bar.get_width()) for bar in bridge.axes[0].containers[0]]
    np.testing.assert_allclose(spans, [(0, 190), (190, 270), (270, 190), (190, 110), (0, 110)])
    assert banks.axes[0].lines[2].get_xydata() == pytest.approx(np.array([[0.03, 0]]))


def test_a_bank_that_fails_on_total_capital_alone_comes_before_a_lower_tier1_ratio():
    low, short = {"tier1": 65.0}, {"tier1": 75.0, "total_capital": 75.0}
    result = project_solvency(plan(low | NO_PROFIT, short | NO_PROFIT, growth={"slope": 0.0}))
    built = section(result, "")
    assert built.blocks[-2].rows[0] == ["B", "s", "7.5%", "2015", "7.5%", "7.5%", "5.000"]
    assert "In 2014, before any stress, 1 bank fell short" in built.findings[1].text


def test_losses_beyond_capital_are_named_beside_the_shortfall():
    ruined = {"operating_cost": 200.0, "total_capital": 120.0}  # a loss of 150
    shortfall = section(project_solvency(plan(ruined)), "").findings[2]
    assert shortfall.figure == "80.0"
    assert "beyond banks' capital add 30.0 by then" in shortfall.text


def test_the_yardstick_and_its_buffer_are_the_plans():
    hurdles = {"yardstick": "cet1", "extra_buffer": 0.02}
    built = section(project_solvency(plan({"cet1": 90.0} | NO_PROFIT, hurdles=hurdles)), "")
    assert built.findings[0][:2] == ("9.0%", "Lowest CET1 ratio of the system")
    assert "hurdle for the CET1 ratio is 6.5% from 2015" in built.blocks[1]
    assert not any(finding.alert for finding in built.findings)


@pytest.mark.slow
def test_many_groups_and_scenarios_are_cut_to_the_largest_and_the_worst():
    banks = [{"group": f"G{n}", "rwa": 1000.0 + n} for n in range(6)]
    growth = {"baseline": 0.0, **{f"s{n}": float(n) for n in range(5, 10)}}
    macro = pd.concat(scenario(name=name, nominal_growth_pct=g) for name, g in growth.items())
    groups = {bank["group"]: "plain" for bank in banks}
    built = section(project_solvency(plan(*banks, macro=macro, groups=groups)), "")
    panels = figures(built)[0].axes
    assert [axes.get_title() for axes in panels[:4]] == ["baseline", "s7", "s8", "s9"]
    assert [axes.get_ylabel() for axes in panels[::4]] == ["G2", "G3", "G4", "G5", "system"]
    first = next(block for block in built.blocks if isinstance(block, Plot))
    assert "4 of 6 scenarios" in first.caption


@pytest.mark.slow
def test_breach_probabilities_show_each_banks_worst_scenario_and_year():
    result = dip()
    yearly = np.zeros((2, 3, 2))
    yearly[1, :, 0], yearly[0, :, 1] = [0.2, 0.5, 0.1], [0, 0, 0.04]
    ever = np.array([[0, 0.04], [0.6, 0]])
    dims = ("scenario", "year", "bank")
    result = result.assign(
        breach_probability=(dims, yearly),
        breach_probability_se=(dims, yearly / 10),
        any_breach_probability=(dims[::2], ever),
        any_breach_probability_se=(dims[::2], ever / 20),
        breach_probability_upper=(dims, yearly * 1.2),
        any_breach_probability_upper=(dims[::2], ever * 1.1),
        **{
            name + suffix: 0 * result["shortfall"]
            for name in ("expected_capital_shortfall", "expected_floor")
            for suffix in ("", "_se")
        },
    )
    built = section(result, "")
    assert built.findings[1].label == "Banks below a hurdle, worst year, at mean losses"
    assert built.findings[-1].figure == "60.0%"
    assert "standard error is 3.0 points" in built.findings[-1].text
    assert built.blocks[-1].rows == [
        [NAME, "slump", "60.0%", "3.0%", "2016", "50.0%", "5.0%"],
        ["B", "boom", "4.0%", "0.2%", "2017", "4.0%", "0.4%"],
    ]
    assert len(built.sheets["Breach probabilities"]) == 12


@pytest.mark.slow
def test_the_reports_rules_reach_its_solvency_plan(tmp_path, cli):
    banks(NO_PROFIT | {"cet1": 30.5}).to_csv(tmp_path / "banks.csv", index=False)
    scenario([2026]).to_csv(tmp_path / "macro.csv", index=False)
    path, out = tmp_path / "plan.toml", tmp_path / "report.html"
    path.write_text(
        'banks = "banks.csv"\nscenarios = "macro.csv"\ngroups.plain = "small"\n'
        'profiles.small.equations = "constant"\n'
    )
    assert cli("report", "--solvency", path, "--rules", "current", "--out", out).status == 0
    assert "The rules are “current”" in Page(out).sections["solvency"]
    refused = cli("report", "--liquidity", path, "--rules", "current", "--out", tmp_path / "b.html")
    assert "--rules needs a cube or --solvency" in refused.err


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dstress.ThinTailWarning")
def test_rules_alone_do_not_ask_a_path_for_a_stack(tmp_path):
    write_report(path_of({"s": np.ones((1, 1, 5))}, ["A"]), tmp_path / "r.html", rules="current")
    assert "No capital path" in Page(tmp_path / "r.html").sections["assumptions"]
