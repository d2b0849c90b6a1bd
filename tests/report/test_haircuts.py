import pandas as pd
import pytest

from dstress.haircuts.holdings import apply_haircuts
from dstress.haircuts.model import sovereign_haircuts
from dstress.haircuts.sets import fsap_haircuts
from dstress.report import write_report
from dstress.report.plots.haircuts import plot_losses
from dstress.report.sections.haircuts import section
from dstress.synthetic.funding import sovereign_market
from tests.haircuts.test_holdings import HOLDINGS, PATHS
from tests.report.cubes import Page


@pytest.mark.slow
def test_the_page_shows_the_losses_worked_by_hand(tmp_path):
    name = "<i>$X$</i>"
    result = apply_haircuts(HOLDINGS.replace({"X": name}), PATHS.replace({"X": name}), books="both")
    write_report(None, tmp_path / "page.html", include=[result], unit="EUR")
    page = Page(tmp_path / "page.html")
    findings = page.sections["findings"]
    assert f"12.0% Highest sovereign haircut It falls on bonds of {name} in year 2028" in findings
    assert "EUR 55.5 Largest sovereign loss" in findings
    assert [name, "10.00%", "4.00%", "12.00%"] in page.rows
    assert ["large", "600.0", "54.0"] in page.rows
    assert ["system", "650.0", "55.5"] in page.rows
    assert name in page.drawn


def test_the_stacked_bars_reach_the_systems_loss():
    ready = fsap_haircuts().sel(scenario=["adverse"])
    holdings = pd.DataFrame({"bank": "A", "country": ready["country"].values, "trading_book": 100})
    (axes,) = plot_losses(apply_haircuts(holdings, ready)).axes
    top = axes.containers[-1][0]
    assert top.get_y() + top.get_height() == pytest.approx(70.71)  # Table 6's column for 2011


def test_a_fit_is_reported_with_its_history_and_percentiles():
    built = section(sovereign_haircuts(*sovereign_market()), "")
    assert "CDS spreads from 2009-01 to 2010-12" in built.blocks[0]
    assert "“severe”, at the 90% point" in built.blocks[-1].caption
    assert list(built.sheets) == ["Haircuts", "CDS fits"]
