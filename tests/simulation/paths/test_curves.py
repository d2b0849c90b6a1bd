"""Paths under a link that takes the square root of one factor's rate."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr, ndtri

import dstress
from dstress.factors.paths.ratings import Grades, mean_matrices
from dstress.factors.paths.survival import default_probabilities, quarter_moments, rough_pds
from dstress.macro import fit_link
from dstress.study.resolve import resolve
from tests.macro.link.laws import root_history
from tests.oracles import assert_frequency, assert_mean
from tests.simulation.migration.cases import rated
from tests.simulation.paths.test_linked import HORIZON, scores
from tests.studies import loans, study

pytestmark = pytest.mark.filterwarnings("ignore::dstress.Notice")

RATES, MACRO = root_history(0)
AHEAD = pd.DataFrame(
    {"slack": np.linspace(5, 7.5, 8)}, pd.period_range("2020Q1", "2021Q4", freq="Q")
)
AHEAD = AHEAD.set_axis(AHEAD.index.astype(str).rename("quarter")).reset_index()
BAD = {"name": "bad", "macro": AHEAD}
POOLS = loans(2, bank=list(RATES), factor=list(RATES), pd=RATES.iloc[-1].to_numpy(), count=np.inf)


@pytest.fixture(scope="module")
def link():
    scales = {"firms": {"scale": "probit"}, "homes": {"scale": "sqrt"}}
    return fit_link(RATES, MACRO, settings={"terms": {"slack": "+"}, "factor": scales})


@pytest.fixture
def linked(link, tmp_path):
    (tmp_path / "link.json").write_text(link.to_json())
    plain = {"kind": "gaussian", "link": tmp_path / "link.json", "pd_basis": "current"}

    def build(register=POOLS, scenario=BAD, model=(), **simulation):
        simulation = {"factor_draws": 20_000} | simulation
        return study(register, plain | dict(model), [scenario], HORIZON, **simulation)

    return build


def exact(given):
    """(bank, quarter)."""
    table = dstress.expected_losses(given).pivot(index="bank", columns="quarter")["el"]
    return table.drop("system").to_numpy()


@pytest.mark.slow
def test_the_cube_has_the_law_of_the_backtest(simulate, link, linked):
    cube, law = simulate(linked()), link.forecast(link.read_macro(AHEAD, "2021Q4"))
    rates = ndtr(scores(cube))
    assert_mean(rates, law.mean_rates())
    for level in (0.05, 0.5, 0.95):
        limit = np.quantile(law.draws(16_384).mean(axis=1), level, axis=1)
        assert_frequency(rates.mean(axis=1) < limit[:, None], level)
    assert_mean(cube["loss"].values[0].swapaxes(0, 1), exact(linked()))


@pytest.mark.slow
@pytest.mark.parametrize("model", [{}, {"pd_basis": "long_run"}, {"lgd": "frye_jacobs"}], ids=str)
def test_expected_losses_follow_the_curve(simulate, linked, model):
    register = loans(
        3, bank=list("XYZ"), factor="homes", pd=[0.001, 0.02, 0.01], lgd=0.4, count=np.inf
    )
    given = linked(register.assign(loading=[np.nan, np.nan, 0.8]), model=model)
    assert_mean(simulate(given)["loss"].values[0].swapaxes(0, 1), exact(given))


def test_the_rough_pds_are_exact_in_a_mild_first_quarter(linked):
    resolved = resolve(linked(POOLS.assign(pd=1e-4)))
    scenario = resolved.scenarios[0]
    given = resolved.horizon.sampler(resolved.model, scenario), resolved.model
    rough, fine = (
        method(*given, resolved.exposures(scenario).loans)[:, 0]
        for method in (rough_pds, default_probabilities)
    )
    # They differ by the fourth root's curvature, which is of the order of the rate.
    np.testing.assert_allclose(rough, fine, rtol=1e-3)


@pytest.mark.slow
def test_a_pin_is_a_percentile_of_the_long_run(simulate, link, linked):
    at = pd.DataFrame({"quarter": ["2020Q3"], "factor": "homes", "at": 0.7})
    given = linked(scenario=BAD | {"at": at})
    cube = simulate(given)
    pinned = link.mean[1] + link.deviation[1] * ndtri(0.7)
    np.testing.assert_allclose(scores(cube)[1, 2], pinned, atol=1e-6)
    assert_mean(cube["loss"].values[0].sum(axis=0), exact(given).sum(axis=1))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dstress.ThinTailWarning")
def test_tail_sampling_and_replay_follow_the_curve(simulate, linked, tmp_path):
    register = loans(3, factor="homes", pd=[0.005, 1e-4, 1e-4], count=[np.inf, 1, 1])
    given = linked(register, tail_sampling=True)
    cube = simulate(given)
    weight, loss = cube["weight"].values[0, -1], cube["loss"].values[0, :, 0].sum(axis=0)
    assert weight.min() < 0.1 < (loss > 1).mean()  # the two names were made to default
    assert_mean(weight * loss, exact(given).sum())
    options = {"level": 0.99, "cumulative": True}
    es = dstress.risk_measures(cube, **options)["es"].sel(quarter="2021Q4", bank="system").item()
    parts = dstress.es_contributions(tmp_path / "cube0.zarr", quarter="2021Q4", **options)
    assert parts["es_contribution"].sum() == pytest.approx(es, rel=1e-6)


@pytest.mark.slow
def test_ratings_and_allowances_follow_the_curve(simulate, linked):
    register = loans(3, bank=list("XYZ"), factor="homes", rating=list("ABC"), count=np.inf)
    given = linked(register.drop(columns="pd"), model=rated({}) | {"pd_basis": "long_run"})
    cube = simulate(given)
    assert_mean(cube["loss"].values[0].swapaxes(0, 1), exact(given))
    stages = dstress.expected_stages(given, quarter="2021Q4", cumulative=True)
    assert_mean(cube["impairment"].values[0].sum(axis=0), stages["impairment"][:3].to_numpy())


def test_an_allowance_takes_the_mean_rate_of_the_curve(link, linked):
    resolved = resolve(linked())
    sampler = resolved.horizon.sampler(resolved.model, resolved.scenarios[0])
    grades, _ = Grades.of(resolved.exposures(resolved.scenarios[0]).loans)
    quarterly = 1 - (1 - RATES["homes"].iloc[-1]) ** 0.25
    matrix = np.array([[1 - quarterly, quarterly], [0, 1]])
    moments = quarter_moments(sampler, resolved.model, grades.factor)
    found = mean_matrices(grades, resolved.model, matrix, moments)[1, :, 0, 1]
    means = link.forecast(link.read_macro(AHEAD, "2021Q4")).mean_rates()[1]
    np.testing.assert_allclose(1 - (1 - found) ** 4, means, rtol=1e-3)
