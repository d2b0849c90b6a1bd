import io
import shlex

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from examples.papers import three_pillars
from tests.report.cubes import Page


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("three_pillars")


@pytest.fixture(scope="module")
def results(folder):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(three_pillars, "BANKS", 60)
        return three_pillars.main(["--out", str(folder)])


@pytest.mark.slow
def test_the_projection_books_the_losses_of_the_reports_haircut_section(results):
    booked = results["solvency"]["sovereign_losses"].sel(scenario="double_dip")
    assert booked.sum() > 0
    assert_allclose(booked, results["sovereign_losses"]["loss"].sel(scenario="adverse"))


@pytest.mark.slow
def test_the_single_factor_losses_follow_from_the_files(results, folder):
    loans = pd.read_csv(folder / "exposures.csv").sort_values("ead").groupby("bank").tail(3)
    losses = results["single_factor"]["loss"].sum("bank")
    assert_allclose(losses.sel(test="largest 3 default"), loans["ead"] @ loans["lgd"])
    banks = pd.read_csv(folder / "banks.csv")
    assert_allclose(losses.sel(test="loss rates up 50%"), banks["credit_losses"].sum() / 2)


def test_the_report_has_every_section_and_the_files_opening_ratio(results, folder):
    page, banks = Page(folder / "report.html"), pd.read_csv(folder / "banks.csv")
    assert list(page.sections) == ["findings", "solvency", "single-factor", "haircuts", "liquidity"]
    shocked = results["single_factor"].sel(test="loss rates up 50%")
    row = next(row for row in page.rows if row[:2] == ["system", "loss rates up 50%"])
    assert row[-1] == f"{(shocked['tier1'].values / banks['rwa']).median():.1%}"
    assert f"{banks['tier1'].sum() / banks['rwa'].sum():.1%} in 2010" in page.sections["findings"]


@pytest.mark.slow
def test_the_commands_in_the_plan_run_and_agree(results, folder, cli, monkeypatch):
    monkeypatch.chdir(folder)
    lines = [line for line in three_pillars.PLAN.splitlines() if line.startswith("#   dstress")]
    lines[0] += " --scenario double_dip"
    outcomes = [cli(*shlex.split(line[1:])[1:], "--format", "csv") for line in lines]
    assert [outcome.status for outcome in outcomes] == [0] * 4
    system = pd.read_csv(io.StringIO(outcomes[0].out)).query("group == 'system' and year > 2010")
    assert_allclose(
        system["tier1"], results["solvency"]["tier1"].sel(scenario="double_dip").sum("bank")
    )
    assert "solvency" in Page(folder / "solvency.html").sections
