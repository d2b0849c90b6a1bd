import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import dstress
from dstress.cube.cells import cell_of
from dstress.cube.reduction import reduce_cell
from dstress.study import resolve
from tests.oracles import Z, assert_covers, gaussian_pmf, tail_measures
from tests.studies import as_cube, kernel_losses, loans, mixed_register, study

thin_tails = pytest.mark.filterwarnings("ignore::dstress.ThinTailWarning")


def measures(cube, level):
    return dstress.risk_measures(cube, level).squeeze(["scenario", "quarter"])


def of_the_sample(cube, level):
    """Without the blanks and the wider errors of a thin tail."""
    found = reduce_cell(cell_of("The cube", cube.isel(scenario=0, quarter=0), None), [level])
    return xr.Dataset({name: ("bank", values[:, 0]) for name, values in found.items()})


def test_a_case_worked_by_hand():
    # The system loses 10, 6, 6, 6, 1 and five times nothing. The worst 20% is the 10 and a
    # third of each 6.
    cube = as_cube(np.tile([[10, 6, 0, 3, 1, 0, 0, 0, 0, 0], [0, 0, 6, 3, 0, 0, 0, 0, 0, 0]], 10))
    ours = measures(cube, 0.8)
    np.testing.assert_allclose(ours["el"], [2.0, 0.9, 2.9])
    np.testing.assert_allclose(ours["var"], [3, 0, 6])
    np.testing.assert_allclose(ours["es"], [8, 4.5, 8])
    np.testing.assert_allclose(ours["es_contribution"], [6.5, 1.5, 8])
    assert measures(cube, 0.9)["var"].values.tolist() == [6, 3, 6]  # (1 − 0.9)·100 < 10 in floats


@pytest.mark.slow
@thin_tails
@given(
    seed=st.integers(0, 10**6),
    factor_draws=st.integers(2, 150),
    default_draws=st.sampled_from([1, 3, 40]),
    batches=st.integers(1, 9),
    level=st.sampled_from([0.1, 0.5, 0.9, 0.975, 0.999]),
    distinct=st.sampled_from([2, 5, 10_000]),
    weighted=st.booleans(),
)
def test_streaming_equals_sorting_for_any_chunks_ties_and_weights(
    seed, factor_draws, default_draws, batches, level, distinct, weighted
):
    rng, draws = np.random.default_rng(seed), factor_draws * default_draws
    losses = rng.integers(0, distinct, (3, draws)).astype(float)
    weights = rng.uniform(0.05, 2, draws) if weighted else np.ones(draws)
    weights /= weights.mean()
    whole = as_cube(losses, weights, default_draws)
    ours = of_the_sample(whole.chunk(simulation=-(-draws // batches), bank=2), level)

    def clustered_error(terms):
        return stats.sem(terms.reshape(factor_draws, default_draws).mean(axis=1))

    for place, column in enumerate([*losses, losses.sum(axis=0)]):
        var, es, tail = tail_measures(column, weights / draws, level)
        row = ours.isel(bank=place)
        assert row["var"] == var
        assert row["es"] == pytest.approx(es)
        assert row["el"] == pytest.approx(np.mean(weights * column))
        assert row["el_se"] == pytest.approx(clustered_error(weights * column), abs=1e-6)
        excess = weights * np.maximum(column - var, 0) / (1 - level)
        assert row["es_se"] == pytest.approx(clustered_error(excess), abs=1e-7 * es)
    np.testing.assert_allclose(ours["es_contribution"], [*(losses @ tail), es], atol=1e-9)
    errors = ["var_se", "es_contribution_se", "tail_draws"]
    expected = of_the_sample(whole, level)[errors].to_dataarray()
    np.testing.assert_allclose(ours[errors].to_dataarray(), expected, atol=1e-6 * es)


def test_weights_undo_a_shifted_sampler():
    x = np.random.default_rng(0).normal(2.5, 1, 100_000)
    ours = measures(as_cube([np.exp(x)], np.exp(-2.5 * x + 2.5**2 / 2)), 0.999).isel(bank=0)
    z = stats.norm.ppf(0.999)
    assert abs(ours["var"] - np.exp(z)) <= Z * ours["var_se"]
    assert abs(ours["es"] - np.exp(0.5) * stats.norm.cdf(1 - z) / 0.001) <= Z * ours["es_se"]
    assert ours["es_se"] < 0.005 * ours["es"]


@pytest.mark.slow
@pytest.mark.parametrize(("factor_draws", "default_draws"), [(16_000, 1), (4000, 20)])
def test_intervals_cover_the_true_el_es_and_contributions(factor_draws, default_draws):
    draws = {"factor_draws": factor_draws, "default_draws": default_draws}
    resolved = resolve(study(loans(60, pd=0.03, bank=["V"] * 15 + ["W"] * 45), **draws))
    _, es, _ = tail_measures(np.arange(61.0), gaussian_pmf(60, 0.03, 0.45), 0.95)
    runs = [
        measures(as_cube(kernel_losses(resolved, seed), None, default_draws), 0.95)
        for seed in range(250)
    ]
    for name, bank, truth in [("el", 2, 1.8), ("es", 2, es), ("es_contribution", 0, es / 4)]:
        values, errors = ([run[key].values[bank] for run in runs] for key in (name, f"{name}_se"))
        assert_covers(values, errors, truth)


@pytest.mark.slow
@thin_tails
@pytest.mark.parametrize("default_draws", [1, 10])
def test_intervals_cover_the_true_var_and_continuous_contributions(default_draws):
    rng, runs = np.random.default_rng(1), []
    for _ in range(250):
        common = np.repeat(rng.normal(size=6000), default_draws)
        losses = 20 + np.array([2 * common, rng.normal(size=common.size)])
        runs.append(measures(as_cube(losses, None, default_draws), 0.95))
    z = stats.norm.ppf(0.95)
    truths = {
        "var": np.array([20 + 2 * z, 20 + z, 40 + np.sqrt(5) * z]),
        "es_contribution": [20, 20, 40]
        + np.array([4, 1, 5]) / np.sqrt(5) * stats.norm.pdf(z) / 0.05,
    }
    for name, truth in truths.items():
        assert_covers([run[name] for run in runs], [run[f"{name}_se"] for run in runs], truth)


@pytest.mark.slow
def test_contributions_add_up_and_selections_work(simulate):
    cube = simulate(
        study(mixed_register(), factor_draws=40_000, default_draws=2, banks_per_chunk=2)
    )
    ours = measures(cube, 0.99)
    assert ours["es_contribution"][:-1].sum() == pytest.approx(float(ours["es"][-1]), rel=1e-12)
    assert (ours["es_contribution"] <= ours["es"] * (1 + 1e-12)).all()
    one = dstress.risk_measures(cube.sel(scenario="unconditional", quarter="1", bank="W"))
    assert one["es"].dims == ("bank",)
    assert one["es"].values.tolist() == [ours["es"].sel(bank="W").item()] * 2
    part = cube.isel(simulation=slice(30_000, 70_000))
    in_memory = as_cube(part["loss"].values[0, 0], default_draws=2).assign_attrs(sobol=True)
    errors = (of_the_sample(each, 0.99)["es_se"] for each in (part, in_memory))
    np.testing.assert_allclose(*errors)


def test_a_tail_of_many_draws_on_few_factor_draws_is_blank():
    nested = study(loans(1, count=10_000), factor_draws=500, default_draws=100)
    with pytest.warns(dstress.ThinTailWarning, match="Raise factor_draws"):
        ours = measures(as_cube(kernel_losses(nested), None, 100), 0.99)
    assert 2 < ours["tail_draws"][0] < 10
    assert ours[["var", "es"]].to_dataarray().isnull().all()


@thin_tails
def test_one_factor_draw_has_no_standard_error():
    ours = measures(as_cube([[1, 2, 3, 4]], None, 4), 0.5)
    assert ours["el"][0] == 2.5
    assert ours[["el_se", "var", "es", "es_contribution"]].to_dataarray().isnull().all()


@pytest.mark.parametrize("level", [0, 1, 99, -0.5, np.nan, "0.99"])
def test_a_level_outside_0_to_1_is_refused(level):
    with pytest.raises(dstress.InputError, match="between 0 and 1"):
        dstress.risk_measures(as_cube([[1.0]]), level)
