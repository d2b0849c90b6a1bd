"""The backtest of the banks' model, and the two commands."""

import io

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy.stats import mannwhitneyu, spearmanr

from dstress import to_frame
from dstress.banks import backtest_banks, read_bank_model
from dstress.report.plots.backtest import plot_backtest
from dstress.synthetic import bank_panel

ORIGIN = {"start": "2020Q4", "end": "2020Q4"}


@pytest.fixture(scope="module")
def rows(made):
    failures = pd.DataFrame({"bank": ["Bank 03", "Bank 04"], "quarter": ["2023Q1", "2023Q2"]})
    return backtest_banks(*made[:3], failures=failures, **ORIGIN)


@pytest.mark.slow
def test_data_after_an_origin_never_change_its_forecast(made, rows):
    panel, rates = made.panel.copy(), made.rates.copy()
    later, amounts = panel["quarter"] > "2020Q4", panel.select_dtypes("number").columns
    noise = np.random.default_rng(0).uniform(0.9, 1.1, (later.sum(), 1))
    panel.loc[later, amounts] *= noise
    panel.loc[later, ["credit_losses", "npl", "fees"]] *= 3
    gone = later & (panel["bank"] == "Bank 02")
    new = panel[later & (panel["bank"] == "Bank 01")].assign(bank="A new bank")
    rates.loc[rates["quarter"] > "2020Q4", rates.columns[1:]] *= 2
    other = backtest_banks(pd.concat([panel[~gone], new]), rates, made.macro, **ORIGIN)
    known = rows.columns.drop(["actual", "failed", "breached"])
    assert_frame_equal(other[known], rows[known], check_exact=True)
    assert other["actual"][other["bank"] == "Bank 02"].isna().all()


def test_outcomes_and_benchmarks_by_hand(made, rows):
    own = made.panel.query("bank == 'Bank 01'").set_index("quarter").drop(columns="bank")
    found = rows.query("bank == 'Bank 01'").set_index("line")
    for column, part in {
        "actual": own["2021Q1":"2023Q1"],
        "benchmark": own["2020Q1":"2020Q4"],
    }.items():
        sums = part.sum()
        profit = part.eval(
            "interest_income - interest_expense + fees - operating_cost - provisions"
        )
        assert found.at["credit_losses", column] == pytest.approx(
            4 * sums["credit_losses"] / sums["loans"]
        )
        assert found.at["profit_before_tax", column] == pytest.approx(
            4 * profit.sum() / sums["total_assets"]
        )


@pytest.mark.slow
def test_a_breach_is_judged_on_filed_profits_without_new_capital(made):
    panel = made.panel.copy()
    hit = (panel["quarter"] == "2021Q1") & panel["bank"].isin(["Bank 01", "Bank 02"])
    room = panel.eval("cet1 - 0.03 * total_assets").shift()
    profit = panel.eval("interest_income - interest_expense + fees - operating_cost - provisions")
    panel.loc[hit, "provisions"] += profit[hit] + room[hit] * [1.01, 0.5]
    rows = backtest_banks(panel, *made[1:3], quarters=1, **ORIGIN)
    assert set(rows["bank"][rows["breached"] & ~rows["failed"]]) == {"Bank 01"}


def test_scores_agree_with_scipys(rows):
    losses = rows.query("line == 'credit_losses'").dropna()
    scores = to_frame(rows, part="scores").set_index("line").loc["credit_losses"]
    assert scores["rank_correlation"] == pytest.approx(
        spearmanr(losses["mean"], losses["actual"])[0]
    )
    ranking = to_frame(rows, part="ranking")
    assert ranking["bank"][ranking["failed"]].tolist() == ["Bank 03"]
    failed, others = (ranking["texas_ratio"][ranking["failed"] == flag] for flag in (True, False))
    area = mannwhitneyu(failed, others)[0] / len(others)
    assert to_frame(rows, part="failures")["texas_auc"][0] == pytest.approx(area)
    assert to_frame(rows, part="sizes")["forecasts"].sum() == len(to_frame(rows))


def test_the_chart_joins_origins_that_are_a_step_apart_and_shows_losses():
    rows = pd.DataFrame({"origin": ["2020Q2", "2020Q4", "2021Q2"], "factor": "Profit"})
    rows = rows.assign(actual=0.01, mean=0.01, benchmark=0.01, low=-0.02, high=0.02)
    axes = plot_backtest(rows, ["Profit"]).axes[0]
    assert axes.lines[1].get_ydata().tolist() == [0.01] * 3
    assert axes.get_ylim()[0] == -0.02


@pytest.mark.slow
def test_the_bands_hold_under_a_known_law():
    made = bank_panel(banks=200)
    rows = backtest_banks(*made[:3], start="2005Q4", step=9)
    for line, own in to_frame(rows, part="periods").groupby("line"):
        error = own["in_band"].std() / np.sqrt(len(own))  # origins share no quarter
        assert own["in_band"].mean() == pytest.approx(0.9, abs=3 * error), line
    assert (to_frame(rows, part="scores")["ratio"] < 1).all()


@pytest.mark.slow
def test_the_commands(made, cli, tmp_path):
    files = [tmp_path / f"{name}.csv" for name in made._fields[:3]]
    for table, path in zip(made, files, strict=False):
        table.to_csv(path, index=False)
    settings = tmp_path / "settings.toml"
    settings.write_text("lags = 1\n[banks]\nmin_assets = 2000\n")
    done = cli("calibrate", "banks", *files, "--out", tmp_path / "b.json", "--settings", settings)
    assert done.status == 0, done.err
    assert "non-performing loans +" in " ".join(done.out.split())
    assert read_bank_model(tmp_path / "b.json").filings["total_assets"].min() >= 2000
    assert cli("calibrate", "link", *files[1:], "--settings", settings).status == 0

    options = "--start", "2023Q2", "--format", "csv", "--report", tmp_path / "r.html"
    done = cli("backtest", *files[1:], "--banks", files[0], "--quarters", 9, *options)
    table = pd.read_csv(io.StringIO(done.out))
    assert " ".join(table) == "origin bank line actual mean low high benchmark"
    assert table["origin"].unique().tolist() == ["2023Q2", "2023Q3"]
    assert "Scores by size" in (tmp_path / "r.html").read_text("utf-8")
    assert "Add --banks" in cli("backtest", *files[1:], "--part", "ranking").err
