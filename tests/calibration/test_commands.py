import io
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from dstress.calibration import fit_copula, fit_correlation, fit_variances
from dstress.factors import GumbelTree
from dstress.study import resolve

GAMMA = 'kind = "gamma"\nvariance = "variances.out"\ncopula = "copula.out"'
GAUSSIAN = 'kind = "gaussian"\nloading = 0.385\ncorrelation = "correlation.out"'
LABELS = [["DE", "ES", "IT"], ["007", "=Bäckerei, Brot", "factor"]]


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def checked(cli):
    """The model of a study that `dstress check` accepts."""

    def call(section, factors):
        rows = {"bank": "B", "borrower": factors, "factor": factors, "ead": 1, "pd": 0.01}
        pd.DataFrame(rows | {"lgd": 0.5}).to_csv("register.csv", index=False)
        Path("study.toml").write_text(
            f'[portfolio]\nfile = "register.csv"\n[model]\n{section}\n'
            "[simulation]\nfactor_draws = 1000\nseed = 1\n"
        )
        outcome = cli("check", "study.toml")
        assert outcome.status == 0, outcome.err
        return resolve("study.toml").model

    return call


@pytest.fixture
def calibrate(cli):
    def call(command, *arguments):
        outcome = cli("calibrate", command, *arguments, "--out", f"{command}.out")
        assert outcome.status == 0, outcome.err
        return outcome

    return call


@pytest.mark.slow
@pytest.mark.parametrize("labels", LABELS)
def test_study_takes_variances_and_copula_unchanged(calibrate, checked, history, labels):
    history.columns = labels
    history.to_csv("history.csv")
    calibrate("variances", "history.csv")
    printed = calibrate("copula", "history.csv", "--format", "json").out
    model = checked(GAMMA, labels)
    assert model.variance.tolist() == fit_variances(history)["variance"].tolist()
    assert json.loads(printed) == fit_copula(history)
    assert model.tree == GumbelTree.from_nested(fit_copula(history))


@pytest.mark.slow
@pytest.mark.parametrize("labels", LABELS)
def test_study_takes_the_correlation_unchanged(calibrate, checked, returns, labels):
    returns.columns = labels
    returns.to_csv("returns.csv")
    calibrate("correlation", "returns.csv")
    assert checked(GAUSSIAN, labels).matrix == pytest.approx(np.corrcoef(returns.T))


@pytest.mark.slow
def test_study_takes_a_repaired_matrix(cli, calibrate, checked):
    Path("given.csv").write_text(",A,B,C\nA,1,,\nB,0.9,1,\nC,0.9,-0.9,1\n")
    assert "distance of 0.98" in calibrate("nearest", "given.csv").err
    model = checked(GAUSSIAN.replace("correlation.out", "nearest.out"), list("ABC"))
    assert model.matrix[0] == pytest.approx([1, 0.5, 0.5])
    assert "valid as it is" in cli("calibrate", "nearest", "nearest.out").err


def test_loading_is_printed(cli):
    Path("given.csv").write_text(",A,B\nA,1,0.36\nB,0.36,1\n")
    out = cli("calibrate", "loading", "given.csv", "--asset-correlation", 0.09, "--format", "json")
    assert json.loads(out.out)[0]["loading"] == pytest.approx(0.5)


@pytest.mark.parametrize("command", ["variances", "copula", "correlation"])
def test_output_is_replaced_only_on_request(cli, calibrate, history, command):
    history.to_csv("history.csv")
    Path(f"{command}.out").write_text("mine")
    assert cli("calibrate", command, "history.csv", "--out", f"{command}.out").status == 2
    assert Path(f"{command}.out").read_text() == "mine"
    assert "DE" in calibrate(command, "history.csv", "--overwrite").out


@pytest.mark.parametrize("command", ["variances", "copula", "correlation"])
def test_bad_cell_is_located(cli, command):
    Path("history.csv").write_text("quarter,A,B\n2020Q1,1,2\n2020Q2,high,3\n")
    outcome = cli("calibrate", command, "history.csv")
    assert (outcome.status, outcome.out) == (2, "")
    assert "history.csv, row 3: A 'high' is not a number" in outcome.err


@pytest.mark.slow
def test_charge_off_history_as_published(calibrate, checked, shared_data):
    path = shared_data / "fed" / "chargeoff_delinquency.csv"
    notices = calibrate("variances", path).err
    assert "'CORSFRMACBS' has 19 rate(s) of zero or less" in notices
    assert "small counts" not in notices
    assert "'CORCCACBS', 'DRCCLACBS' (theta 2.93)" in calibrate("copula", path).err
    calibrate("copula", path, "--method", "likelihood", "--overwrite")
    leaves = checked(GAMMA, list(pd.read_csv(path, index_col=0))).tree.leaves
    assert leaves["CORCCACBS"] == leaves["DRCCLACBS"] != leaves["CORBLACBS"]


def test_papers_method_is_a_flag(calibrate, history):
    history.to_csv("history.csv")
    assert "biased" not in calibrate("copula", "history.csv").err
    assert (
        "biased" in calibrate("copula", "history.csv", "--method", "likelihood", "--overwrite").err
    )


@pytest.mark.slow
@pytest.mark.parametrize("obligors", ["500", "obligors.csv"])
def test_study_takes_a_variance_of_zero_from_counts(cli, calibrate, checked, obligors):
    path = Path(__file__).with_name("count_noise.csv")
    pd.read_csv(path).assign(flat=500).to_csv("obligors.csv", index=False)
    out = calibrate("variances", path, "--obligors", obligors, "--format", "json").out
    assert json.loads(out)[0]["method"] == "mixture_ml"
    section = (
        'kind = "gamma"\nvariance = "variances.out"\ncopula = {theta = 1, children = ["flat"]}'
    )
    assert checked(section, ["flat"]).variance.tolist() == [0]


def test_obligor_table_is_never_overwritten(cli):
    Path("n.csv").write_text("mine")
    path = Path(__file__).with_name("count_noise.csv")
    outcome = cli(
        "calibrate", "variances", path, "--obligors", "n.csv", "--out", "n.csv", "--overwrite"
    )
    assert "is an input" in outcome.err


@pytest.mark.slow
def test_rating_counts_as_published(calibrate, checked, shared_data):
    path = shared_data / "ratings" / "sp_defaults_1981_2000.csv"
    calibrate("variances", path)
    calibrate("copula", path)
    table = pd.read_csv("variances.out", index_col=0)
    assert set(checked(GAMMA, list(table.index)).factors) == {"A", "BBB", "BB", "B", "CCC"}
    # The default probabilities of one and of two B obligors, in the manual of the R package QRM
    published = 0.003126529 / 0.0489603**2 - 1
    assert table.at["B", "variance_low"] < published < table.at["B", "variance_high"]
    manual = (Path(__file__).parents[2] / "docs/methods/estimation/calibration.md").read_text(
        encoding="utf-8"
    )
    for rating, row in table.iterrows():
        interval = f"{row.variance_low:.2f} to {row.variance_high:.2f}"
        assert re.search(rf"\| {rating} \|.* {row.variance:.2f} \| {interval} ", manual)


@pytest.mark.slow
def test_industry_returns_as_published(calibrate, checked, shared_data):
    path = shared_data / "market" / "17_Industry_Portfolios_vw_monthly.csv"
    out = calibrate("correlation", path, "--start", 2007, "--end", 2008, "--format", "csv").out
    data = pd.read_csv(path, index_col=0).sort_index(axis=1).loc[200701:200812]
    assert pd.read_csv(io.StringIO(out), index_col=0).to_numpy() == pytest.approx(data.corr())
    assert checked(GAUSSIAN, list(data)).matrix == pytest.approx(fit_correlation(data).to_numpy())


def test_manual_example_runs():
    manual = (Path(__file__).parents[2] / "docs/methods/estimation/calibration.md").read_text(
        encoding="utf-8"
    )
    names = {}
    exec(re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1], names)
    assert copula_groups(names["copula"]) == ["DE", ["ES", "IT"]]


def copula_groups(node):
    return node if isinstance(node, str) else [copula_groups(c) for c in node["children"]]
