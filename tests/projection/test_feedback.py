"""Reactions and their feedback on the economy, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import dstress
from dstress import InputError, Notice, Study, bank_reactions
from dstress.macro import fit_economy, read_macro_path
from dstress.projection.expected.capital import Expected
from dstress.projection.expected.responses import read_responses
from dstress.projection.results import mean_projection
from tests.projection.test_expected import QUARTERS, economy, linked, pools, sheets
from tests.projection.test_lines import PLAIN

pytestmark = pytest.mark.filterwarnings("ignore::dstress.Notice")


def responses(**values):
    return pd.DataFrame({"variable": list(values), "response": list(values.values())})


@pytest.fixture(scope="module")
def linear(client, tmp_path_factory):
    """A bank with just enough room, which loses 15 − 5·x in the first of two quarters.

    x is the year's mean of `activity`. The bank then cuts L = 0.05·(15 − 5·x) percent of its loans,
    and a response r makes x = r·L/2. So L = 0.75 / (1 + r/8).
    """
    fees = {"activity": 1.0, "const": -3.5}
    macro = pd.DataFrame({"quarter": QUARTERS[2:4], "activity": 0.0, "nominal_growth_pct": 0.0})
    study = Study(
        portfolio=pools(sheets(A=95.0), pd=0.0),
        model={"kind": "gaussian", "loading": 0.3},
        horizon={"start": "2020Q3", "quarters": 2, "persistence": 0.5},
        simulation={"factor_draws": 16, "seed": 1},
        scenario=[{"name": "s", "macro": macro}],
        capital=PLAIN
        | {"equations": {"own": {"fees_pct": fees}}, "profiles": {"banks": {"equations": "own"}}},
    )
    path = tmp_path_factory.mktemp("linear") / "cube.zarr"
    dstress.run(study, path, client=client, progress=False)
    return path


def system(result, column):
    return result.banks.query("bank == 'system'").set_index("case")[column]


@pytest.mark.slow
@pytest.mark.parametrize("response", [-2.0, 1.0])
def test_a_linear_feedback_reaches_its_fixed_point(linear, response):
    with pytest.warns(Notice, match="responses to lost lending, are assumptions"):
        result = bank_reactions(linear, responses(activity=response), release=0.005)
    lost = np.array([0, 0, 0.75, *np.divide([0.75, 0.5], 1 + response / 8)])
    assert_allclose(100 * system(result, "lost_lending"), lost, atol=1e-7)
    assert_allclose(result.macro["activity"], [0, response * lost[-1]], atol=1e-7)


@pytest.mark.slow
def test_without_responses_and_cuts_every_case_is_the_static_one(linear):
    ratios = system(bank_reactions(linear, responses(activity=0.0)), "cet1_ratio")
    assert ratios["feedback"] == ratios["reacting"] != ratios["static"]
    result = bank_reactions(linear, responses(activity=-2.0), settings={"growth": {"slope": 0}})
    static = dstress.project_capital(linear, draws=False)["cet1_ratio"].item()
    assert_allclose(system(result, "cet1_ratio"), [static] * 4)


@pytest.mark.slow
@pytest.mark.parametrize(("response", "cause"), [(-30, "no capital left"), (12, "keeps moving")])
def test_a_feedback_that_does_not_settle_is_refused(linear, response, cause):
    with pytest.raises(InputError, match=f"does not settle, as .*{cause}.*Give smaller"):
        bank_reactions(linear, responses(activity=response))


@pytest.mark.slow
def test_lost_lending_may_lower_gdp_and_with_it_provisions_but_not_raise_it(linear):
    settings = {"provision_quarters": 4, "current": {"conservation": 0.04}}
    result = bank_reactions(linear, responses(nominal_growth_pct=-1.0), settings=settings)
    assert system(result, "loans")["feedback"] < system(result, "loans")["reacting"]
    with pytest.raises(InputError, match="would raise GDP in 's'"):
        bank_reactions(linear, responses(nominal_growth_pct=1.0), settings=settings)


def test_a_response_holds_from_its_lag_to_the_next_row():
    path = read_macro_path(pd.DataFrame({"year": [2019, 2020], "a": 1.0, "b": 5.0}))
    table = pd.DataFrame({"variable": "A", "lag": [3, 1], "response": [0.0, -2.0]})
    moved = read_responses(table, path, QUARTERS[:2]).moved(path, "2020Q1", np.array([1.0, 1.5]))
    assert_allclose(moved.quarterly().T, [[1, 1, 1, 1, 1, -1, -2, 0], [5] * 8])
    with pytest.raises(InputError, match="has no variable 'c'"):
        read_responses(responses(c=1.0), path, QUARTERS[:2])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["loans", "loan_growth_pct"])
def test_a_vars_responses_are_those_of_the_law_that_made_its_history(tmp_path, name):
    noise = np.random.default_rng(1).standard_normal((2, 800))
    growth = lfilter([1], [1, -0.5], noise[0])  # of loans, in percent a quarter
    slack = 6 + lfilter([1], [1, -0.6], -0.4 * np.roll(growth, 1) + 0.1 * noise[1])
    loans = 4 * growth if name != "loans" else 100 * np.exp(np.cumsum(0.3 + growth) / 100)
    quarters = pd.period_range(end="2019Q4", periods=800, freq="Q").astype(str)
    model = fit_economy(pd.DataFrame({"quarter": quarters, "slack": slack, name: loans}))
    (tmp_path / "var.json").write_text(model.to_json())
    found = read_responses(tmp_path / "var.json", read_macro_path(economy(0)), QUARTERS[:6])
    # Loans fall by 1% in the first quarter and stay there. A coefficient's error is 0.1/√800.
    wanted, error = [0, *0.4 * 0.6 ** np.arange(5)], 0.1 / np.sqrt(800)
    assert_allclose(found.changes(np.ones(6))["slack"][:6], wanted, atol=4 * error)


@pytest.mark.slow
def test_the_macro_table_of_the_command_gives_the_fed_back_capital(simulate, tmp_path, cli):
    study = linked(tmp_path, {"adverse": 1}, balance_sheet="dynamic")
    cube, given, fed = simulate(study).attrs["source"], tmp_path / "r.csv", tmp_path / "fed.csv"
    responses(slack=0.2, gdp_growth_pct=-0.1).to_csv(given, index=False)
    _, out, err = cli("capital", cube, "--responses", given)
    assert "feedback" in out
    assert "are assumptions" in err
    assert cli("capital", cube, "--responses", given, "--part", "macro", "--out", fed).status == 0
    again = Study(**dict(study) | {"scenario": [{"name": "fed", "macro": fed}]})
    expected = Expected.of_cube(simulate(again), None, None)
    capital = mean_projection(*expected.under(expected.study.scenarios))["cet1"][0, -1].sum()
    found = system(bank_reactions(cube, given), "cet1")
    assert found["feedback"] == pytest.approx(capital.item(), rel=1e-9)
    assert found["feedback"] < found["reacting"] - 1
    with pytest.raises(InputError, match=r'(?s)would lower the losses.*accept = \["signs"\]'):
        bank_reactions(cube, responses(slack=-0.2))
    meant = dstress.TableFile(file=responses(slack=-0.2), accept=["signs"])
    assert system(bank_reactions(cube, meant), "cet1")["feedback"] > found["reacting"]
