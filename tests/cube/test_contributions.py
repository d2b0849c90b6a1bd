"""The standard deviation, VaR contributions, and the errors of contributions by group."""

import numpy as np
import pytest
from scipy import stats

import dstress
from tests.oracles import assert_covers, error_by_scramble, tail_measures
from tests.studies import as_cube, mixed_register, path_study, study

pytestmark = pytest.mark.filterwarnings("ignore::dstress.ThinTailWarning")


def test_the_standard_deviation_respects_weights_and_large_means():
    rng = np.random.default_rng(0)
    losses, weights = 1e6 + rng.integers(0, 9, (2, 5000)), rng.uniform(0.1, 2, 5000)
    ours = dstress.risk_measures(as_cube(losses, weights).chunk(simulation=700)).squeeze()
    exact = [
        np.sqrt(np.cov(row, aweights=weights, ddof=0)) for row in [*losses, losses.sum(axis=0)]
    ]
    np.testing.assert_allclose(ours["sd"], exact)


def test_var_contributions_at_a_tie_are_the_means_over_it():
    # The system loses 10 in 5 draws, 6 in 100 and else 1. Its 95% VaR is 6.
    losses = np.repeat([[10, 6, 2, 1], [0, 0, 4, 0]], [5, 25, 75, 895], axis=1)
    ours = dstress.risk_measures(as_cube(losses), 0.95).squeeze()
    np.testing.assert_allclose(ours["var_contribution"], [3, 3, 6])
    assert {"sd", "var_contribution", "var_contribution_se"} <= set(dstress.to_frame(ours))


@pytest.mark.parametrize("amount", [0.45, 4.95, 1e7 / 3])
def test_the_rounding_of_equal_loans_does_not_split_a_tie(amount):
    # Whole numbers of defaults have no rounding, so their measures are the reference.
    defaults = np.random.default_rng(1).binomial([[10], [90]], 0.01, (2, 40_000))
    exact, ours = (
        dstress.risk_measures(as_cube(np.float32(size * defaults)).chunk(simulation=9000))
        for size in (1, amount)
    )
    for name in ("es_contribution", "var_contribution", "es_contribution_se"):
        np.testing.assert_allclose(ours[name] / amount, exact[name], rtol=1e-5)
    np.testing.assert_array_equal(ours["tail_draws"], exact["tail_draws"])


@pytest.mark.slow
def test_var_contributions_add_up_and_their_intervals_cover():
    rng, runs = np.random.default_rng(1), []
    for _ in range(150):
        cube = as_cube(5 + np.array([[2], [1]]) * rng.normal(size=(2, 8000)))
        runs.append(dstress.risk_measures(cube, 0.95).squeeze())
        assert runs[-1]["var_contribution"][:-1].sum() == pytest.approx(runs[-1]["var"][-1].item())
    truth = [5, 5, 10] + np.array([4, 1, 5]) / np.sqrt(5) * stats.norm.ppf(0.95)
    assert_covers(
        *([run[n] for run in runs] for n in ("var_contribution", "var_contribution_se")), truth
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"factor_draws": 40_000, "sobol": False},
        {"factor_draws": 40_000, "tail_sampling": True},
        {"factor_draws": 600, "default_draws": 100},
        {"factor_draws": 24, "default_draws": 35_000, "sobol": False},
        {"factor_draws": 3000, "default_draws": 7, "quarters": 5},
    ],
    ids=str,
)
def test_a_replays_errors_by_group_are_those_of_the_stored_draws(simulate, settings, monkeypatch):
    # What is added for defaults that no draw has is tested by the intervals' coverage.
    monkeypatch.setattr("dstress.simulation.drilldown.unseen_in_parts", lambda *_: 0.0)
    monkeypatch.setattr("dstress.simulation.drilldown.fixed_amounts", lambda _: None)
    path, draws = "quarters" in settings, settings["factor_draws"]
    level = min(0.9, 1 - 12 / draws)  # so that enough factor draws lie in the tail
    cube = simulate((path_study if path else study)(mixed_register(), **settings))
    ours = dstress.es_contributions(cube, "bank", level=level, cumulative=path).sort_values("bank")
    losses, weights = cube["loss"].values[0].sum(axis=0, dtype=float), cube["weight"].values[0, 0]
    system = losses.sum(axis=0)
    var, _, tail = tail_measures(system, weights / weights.size, level)
    tail[tail < 1e-6 * tail.max()] = 0.0  # what rounding leaves of a draw just outside the tail
    near = (tail > 0) & (system <= np.sort(system[tail > 0])[int((tail > 0).sum() ** 0.8) // 2])
    at_var = var * (losses @ (tail * near)) / (system @ (tail * near))
    terms = (tail * (losses - at_var[:, None])).reshape(5, draws, -1).sum(axis=2)
    excess = (tail * (system - var)).reshape(draws, -1).sum(axis=1)
    skew = 1 + 5 * (excess @ excess) / excess.sum() ** 2
    error = stats.sem(terms, axis=1) if "sobol" in settings else error_by_scramble(terms)
    exact = error * draws * skew
    np.testing.assert_allclose(ours["es_contribution_se"], exact, rtol=1e-3)
    # The query finds the banks' means at VaR in another way.
    stored = dstress.risk_measures(cube, level, cumulative=path)["es_contribution_se"][0, -1, :-1]
    np.testing.assert_allclose(ours["es_contribution_se"], stored, rtol=0.15)
