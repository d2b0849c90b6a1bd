import re

import pytest

from dstress.liquidity import liquidity_test
from dstress.report.plots.liquidity import plot_cover, plot_share_liquid
from dstress.report.sections.liquidity import section
from tests.liquidity.tables import THREE, banks
from tests.report.cubes import Page


@pytest.mark.slow
def test_the_page_shows_the_case_worked_by_hand(cli, tmp_path):
    name = "<b>$Retail$</b>"
    THREE.replace({"Retail": name}).assign(corporate_deposits=0).to_csv(
        tmp_path / "banks.csv", index=False
    )
    assert cli("liquidity", tmp_path / "banks.csv", "--report", tmp_path / "page.html").status == 0
    page = Page(tmp_path / "page.html")
    findings = page.sections["findings"]
    assert "2 of 3 Banks illiquid, with customer deposits" in findings
    assert re.search(
        "period 3. By period 5, shortfalls add up to 15[34], or 12.8%", findings
    )  # 153.5
    assert "lacks count as zero: bank_loans" in page.sections["liquidity"]
    assert ["small", "2", "100.0%", "100.0%", "50.0%", "50.0%", "50.0%", "126"] in page.rows
    assert [name, "small", "226.22", "100.00", "126.22", "3", "–", "90.9%"] in page.rows
    assert name in page.drawn


@pytest.mark.slow
def test_the_page_says_why_ratios_are_blank(cli, tmp_path):
    THREE.to_csv(tmp_path / "banks.csv", index=False)
    assert cli("liquidity", tmp_path / "banks.csv", "--report", tmp_path / "page.html").status == 0
    page = Page(tmp_path / "page.html")
    assert "does not say who the depositors are" in page.sections["liquidity"]
    assert ["Retail", "small", "226.22", "100.00", "126.22", "3", "–", "–"] in page.rows


def test_the_plots_draw_the_results():
    result = liquidity_test(THREE)
    large, _, system = plot_share_liquid(result).axes[1].lines
    assert large.get_ydata().tolist() == [1, 1, 1, 0, 0, 0]
    assert system.get_ydata()[-1] == pytest.approx(1 / 3)
    (axes,) = plot_cover(result).axes
    assert [label.get_text() for label in axes.get_yticklabels()] == ["Retail", "Market", "Safe"]
    assert axes.lines[1].get_xdata() == pytest.approx([0.1, 0.4])


@pytest.mark.slow
def test_many_groups_and_periods_and_banks_without_funding_are_drawn():
    table = banks(**{f"B{n}": {"group": f"G{n}", "cash": n} for n in range(40)})
    built = section(liquidity_test(table, settings={"periods": 30}), "EUR")
    assert [finding.figure for finding in built.findings] == ["0 of 40"] * 2
    assert "The 6 groups with the most funding" in built.blocks[1].caption
    assert built.blocks[2].columns[-2].title == "Period 30"
