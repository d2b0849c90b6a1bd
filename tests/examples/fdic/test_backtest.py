"""The banks' own model on the FDIC's filings."""

import pandas as pd
import pytest

from examples.fdic import _filings, backtest

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]


def test_december_2007(shared_data, tmp_path):
    arguments = ["--out", str(tmp_path), "--step", "16", "--data", str(shared_data)]
    ranking, scores = backtest.main(arguments)
    filed = pd.read_csv(shared_data / "fdic" / "banks_1995_2025.csv.gz", dtype={"cert": str})
    large = filed.query("quarter == '2007Q4' and assets >= 500_000 and loans > 0")
    assert set(ranking["bank"]) == set(large.dropna(subset="tier1")["cert"])
    failures = pd.read_csv(shared_data / "fdic" / "failures.csv", dtype={"cert": str})
    failed = failures.query("kind == 'FAILURE' and '2008' < date < '2010-04'")["cert"]
    assert set(ranking["bank"][ranking["failed"]]) == set(failed) & set(ranking["bank"])

    # The figures that the manual gives
    assert backtest.by_decile(ranking)["failed"][0] > 3 * ranking["failed"].sum() / 10
    december = scores[scores["sample"] == "2007Q4"].set_index("line")
    assert december.at["credit_losses", "rank_correlation"] > 0.6
    assert (december["ratio"] < 0.85).all()
    assert "Texas ratio" in (tmp_path / "report.html").read_text("utf-8")


def test_derived_charge_offs_agree_with_reported_ones(shared_data):
    panel = _filings.read_panel(shared_data / "fdic").query("'2015' < quarter < '2016'")
    ours = panel.groupby("bank").agg(losses=("credit_losses", "sum"), loans=("loans", "last"))
    calls = pd.read_csv(shared_data / "fdic" / "call_detail_2011_2020.csv.gz", dtype={"cert": str})
    reported = calls.query("quarter == '2015Q4'").set_index("cert")
    gap = (ours["losses"] - reported.eval("chargeoffs_ytd - recoveries_ytd")) / ours["loans"]
    assert gap.count() > 500
    assert (gap.dropna().abs() < 0.0005).mean() > 0.9
