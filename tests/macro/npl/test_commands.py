"""The chain from a panel to a study's worse_than, by commands alone."""

import io
import json

import pandas as pd
import pytest

from dstress import Study
from dstress.macro.gmm import fit_gmm
from dstress.macro.npl.projection import MPRESS_COEFFICIENTS, project_npl
from dstress.macro.thresholds.percentiles import gamma_percentiles
from dstress.study import resolve
from dstress.synthetic.macro import macro_scenarios

TERMS = ["L1.D.npl", "L2.D.npl", "L1.gdp_growth", "L1.D.unemployment"]
GMM = ["macro", "gmm", "history.csv", "D.npl", *TERMS, "--collapse"]


@pytest.fixture
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    macro = macro_scenarios()
    macro.history.to_csv("history.csv", index=False)
    macro.paths["oil crisis"].to_csv("path.csv", index=False)
    macro.factors.to_csv("factors.csv", index=False)
    return macro


@pytest.mark.slow
def test_each_output_feeds_the_next_step(cli, inputs):
    fitted = cli(*GMM, "--out", "fit.csv")
    assert fitted.status == 0
    assert "28 units, 13 instruments\nHansen" in fitted.err
    npl = ["history.csv", "path.csv", "--coefficients", "fit.csv", "--start", "2015Q2"]
    assert cli("macro", "npl", *npl, "--out", "npl.csv").status == 0
    mapping = ["npl.csv", "history.csv", "--factors", "factors.csv", "--out", "oil.csv"]
    undecided = cli("macro", "percentiles", *mapping)
    assert undecided.status == 2
    assert "--worse-than" in undecided.err
    assert cli("macro", "percentiles", *mapping, "--worse-than").status == 0
    assert cli("macro", "percentiles", *mapping[:-1], "at.csv", "--at").status == 0
    renamed = pd.read_csv("oil.csv").rename(columns={"worse_than": "at"})
    pd.testing.assert_frame_equal(pd.read_csv("at.csv"), renamed)

    fit = fit_gmm(inputs.history, dependent="D.npl", regressors=TERMS, collapse=True)
    projection = project_npl(fit, inputs.history, inputs.paths["oil crisis"], start="2015Q2")
    expected = gamma_percentiles(projection, inputs.history, factors=inputs.factors, at=False)
    register = inputs.factors.assign(bank="A", borrower=inputs.factors["factor"])
    study = Study(
        portfolio={"file": register.assign(ead=1.0, pd=0.01, lgd=0.45)},
        model={"kind": "gamma", "variance": 0.5, "copula": "independent"},
        simulation={"factor_draws": 100, "seed": 1},
        scenario=[{"name": "oil", "worse_than": "oil.csv"}],
    )
    taken = resolve(study).scenarios[0].worse_than
    assert len(taken) == 15
    for row in expected.itertuples():
        assert taken[row.quarter][row.factor] == pytest.approx(row.worse_than, rel=1e-9)


@pytest.mark.slow
def test_other_tables_and_formats(cli, inputs):
    limits = ["--instrument", "D.npl:2:5", "--instrument", "gdp_growth:1:2", "--difference"]
    outcome = cli(*GMM, *limits, "--exogenous", TERMS[3], "--part", "tests", "--format", "json")
    assert json.loads(outcome.out)[0]["df"] == 4 + 2 + 1 - 4
    residuals = pd.read_csv(io.StringIO(cli(*GMM, "--part", "residuals", "--format", "csv").out))
    assert list(residuals) == ["country", "quarter", "unit_effect", "residual"]
    assert "D.unemployment" in cli(*GMM, "--part", "long-run").out
    assert "2018Q4" in cli("macro", "npl", "history.csv", "path.csv", "--mpress").out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([*GMM, "--instrument", "D.npl"], "as D.npl:2:4"),
        ([*GMM, "--instrument", "D.npl:2:"], "more than 28 units"),
        ([*GMM, "--out", "path.csv"], "--overwrite"),
        (["macro", "npl", "history.csv", "path.csv"], "either --coefficients"),
        (
            ["macro", "percentiles", "path.csv", "history.csv", "--at"],
            "path.csv: the header row has no",
        ),
    ],
)
def test_bad_input_exits_with_status_two(cli, inputs, arguments, message):
    outcome = cli(*arguments)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err


def test_synthetic_history_gives_back_the_published_coefficients(inputs):
    terms = list(MPRESS_COEFFICIENTS.index.drop("const"))
    fit = fit_gmm(inputs.history, dependent="D.npl", regressors=terms, collapse=True).coefficients
    assert (fit["se"] < MPRESS_COEFFICIENTS["se"]).all()
    assert (abs(fit["coef"] - MPRESS_COEFFICIENTS["coef"]) < 3.5 * fit["se"]).all()
