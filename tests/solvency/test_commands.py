"""The commands, on files."""

import io
import json

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from dstress.errors import InputError, Notice
from dstress.solvency import project_solvency
from dstress.synthetic.pillars import three_pillars

PLAN = """
rules = "source"
satellites.currency_unit = 1e6
banks = "banks.csv"
scenarios = "scenarios.csv"
opening_year = 2010
trading.history = "panel.csv"
single_factor.portfolio = "exposures.csv"
"""


@pytest.fixture
def plan(tmp_path):
    for name, table in three_pillars(banks=20)._asdict().items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    (tmp_path / "plan.toml").write_text(PLAN)
    return tmp_path / "plan.toml"


@pytest.mark.slow
def test_solvency_prints_by_group_and_writes_what_python_gives(cli, plan):
    out = plan.with_name("out.csv")
    status, text, _ = cli("solvency", plan, "--scenario", "double_dip", "--out", out)
    assert status == 0
    assert "ratio_median" in text
    assert "baseline" not in text
    rows = pd.read_csv(out).set_index(["group", "year"])
    assert rows.index.unique("group").tolist() == ["large", "savings", "cooperative", "system"]
    last = project_solvency(plan).sel(scenario="double_dip", year=2015)
    assert_allclose(rows.at[("system", 2015), "tier1_ratio"], last.tier1.sum() / last.rwa.sum())


@pytest.mark.slow
def test_the_bridge_of_one_bank(cli, plan):
    options = "--part", "bridge", "--bank", "Synthetic large 01", "--scenario", "baseline"
    years = json.loads(cli("solvency", plan, *options, "--format", "json").out)
    assert [row["opening"] for row in years[1:]] == [row["closing"] for row in years[:-1]]
    table = cli("solvency", plan, *options).out.split("\n\n")[0].rpartition("-\n")[2]
    lines = [line.split() for line in table.splitlines()]
    horizon = {cells[-7]: float(cells[-1].replace(",", "")) for cells in lines if len(cells) > 7}
    expected = years[0]["opening"], sum(row["tax"] for row in years), years[-1]["closing"]
    assert_allclose([horizon[name] for name in ("opening", "tax", "closing")], expected, atol=0.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--scenario", "double"], "Did you mean 'double_dip'"),
        (["--bank", "Nobody"], "There is no bank 'Nobody'"),
        (["--bank", "Synthetic large 01", "--by", "system"], "--bank picks rows"),
    ],
)
def test_bad_options_exit_with_status_2(cli, plan, options, message):
    status, out, err = cli("solvency", plan, *options)
    assert (status, out) == (2, "")
    assert message in err


@pytest.mark.slow
def test_the_printed_defaults_are_a_plan_that_changes_nothing(cli, plan):
    defaults = cli("settings", "solvency").out
    defaults = defaults.replace('rules = "current"', 'rules = "source"')
    for key in ("banks =", "scenarios =", "history =", "currency_unit ="):
        defaults = defaults.replace(f"# {key}", key)
    plan.with_name("full.toml").write_text(defaults)
    assert project_solvency(plan.with_name("full.toml")).identical(project_solvency(plan))


@pytest.mark.slow
def test_a_plan_takes_the_file_that_the_fit_writes(cli, plan):
    fitted = plan.with_name("fitted.csv")
    equation = "fees_pct = L1.fees_pct + gdp_growth_pct"
    options = "--equation", equation, "--by", "system", "--out", fitted
    assert cli("fit-satellites", plan.with_name("panel.csv"), *options).status == 0
    plan.write_text(PLAN + 'satellites.coefficients = "fitted.csv"')
    bank = pd.read_csv(plan.with_name("banks.csv")).iloc[0]
    share = pd.read_csv(fitted)["coef"] @ [100 * bank["fees"] / bank["total_assets"], 2, 1]
    with pytest.warns(Notice, match="'large': 'fees'"):  # one constant does not suit all pillars
        fees = project_solvency(plan).fees[0, 0, 0]
    assert_allclose(fees, share / 100 * bank["total_assets"] * 1.035)


@pytest.mark.slow
def test_single_factor(cli, plan):
    assert "tier1_ratio_median" in cli("single-factor", plan).out
    rows = pd.read_csv(
        io.StringIO(cli("single-factor", plan, "--by", "bank", "--format", "csv").out)
    )
    losses = pd.read_csv(plan.with_name("banks.csv"))["credit_losses"]
    assert_allclose(rows.loc[rows["test"] == "loss rates up 50%", "loss"], losses / 2)


def test_the_synthetic_system_is_seeded_and_its_history_ends_in_its_banks():
    system = three_pillars(banks=3)
    assert system.banks.equals(three_pillars(banks=3).banks)
    assert not system.banks.equals(three_pillars(banks=3, seed=1).banks)
    shared = system.banks.columns.intersection(system.panel.columns)
    last = system.panel.query("year == 2010").reset_index()
    pd.testing.assert_frame_equal(last[shared], system.banks[shared])
    with pytest.raises(InputError, match="at least 3"):
        three_pillars(banks=2)
