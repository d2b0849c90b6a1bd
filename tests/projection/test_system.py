"""The system's fan and shortfall, against plain NumPy on all draws at once."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from dstress import ThinTailWarning, project_capital, to_frame
from dstress.cube import percentiles
from dstress.projection.from_cube import distribution, scan
from dstress.projection.from_cube.draws import PERCENTILES
from tests.projection.test_histories import path
from tests.projection.test_lines import BANK, PLAIN

pytestmark = pytest.mark.filterwarnings("ignore:The cube has no stored")

BANKS, DRAWS, LEVEL = 19, 3000, 0.9
RNG = np.random.default_rng(1)
SIZES = np.where(np.arange(BANKS) % 5 == 1, 0.1, 1.0)[:, None]  # some banks never breach
LOSSES = (RNG.gamma(2, 4, (3, 1, DRAWS)) * RNG.gamma(4, 0.25, (3, BANKS, DRAWS)) * SIZES).round()
WEIGHTS = np.resize([0.25, 1.0, 1.75], DRAWS)
CET1 = 100 + (5 - LOSSES).cumsum(axis=0)
TABLE = pd.DataFrame([{"bank": chr(65 + i)} | BANK for i in range(BANKS)])[::-1]


def projected(weights=None, level=LEVEL, **chunks):
    cube = path(LOSSES)
    if weights is not None:
        cube["weight"] = "simulation", weights
    result = project_capital(cube.chunk(chunks), PLAIN, banks=TABLE, level=level)
    return result.sortby("bank")


def quantile(values, weights):
    found = np.quantile(values, PERCENTILES, axis=-1, method="inverted_cdf", weights=weights)
    return np.moveaxis(found, 0, -1)


@pytest.mark.parametrize("weights", [None, WEIGHTS])
@pytest.mark.parametrize("chunk", [DRAWS, 700])
def test_percentiles_are_exact_however_the_draws_are_cut(weights, chunk):
    result = projected(weights, None, simulation=chunk, bank=7).squeeze("scenario")
    weights = np.ones(DRAWS) if weights is None else weights
    for prefix, ratio in [("", CET1 / 1000), ("system_", CET1.sum(axis=1) / (1000 * BANKS))]:
        assert_allclose(result[f"{prefix}fan"], quantile(ratio, weights), 1e-12)
        assert_allclose(result[f"{prefix}low_fan"], quantile(ratio.min(axis=0), weights), 1e-12)
        breached = ratio.min(axis=0) < 0.07 - 1e-12
        assert_allclose(result[f"{prefix}any_breach_probability"], breached @ weights / DRAWS)
    assert 0 < result["system_any_breach_probability"] < 0.1


@pytest.mark.slow
def test_the_tasks_and_the_groups_of_banks_do_not_matter(monkeypatch):
    whole = projected(WEIGHTS, simulation=1000)
    monkeypatch.setattr(scan, "_TASKS", 1)
    monkeypatch.setattr(distribution, "_NEAR_BYTES", 1)
    monkeypatch.setattr(distribution.shortfall, "_HELD_BYTES", 1)
    xr.testing.assert_allclose(projected(WEIGHTS, simulation=1000), whole)


def test_a_range_that_misses_is_told_from_one_that_holds():
    spans = np.sort(np.random.default_rng(2).gamma(1, 1, 6400)).reshape(64, 100)
    weights = np.repeat(np.where(np.arange(64) < 60, 0.0131, 1.0), 100).reshape(spans.shape)
    own = np.array(
        [percentiles.quantiles(x, w, [0.5]) for x, w in zip(spans, weights, strict=True)]
    )

    def median(sure):
        ranges = percentiles.brackets(own, sure=sure)
        found = [percentiles.near(x, w, ranges)[0] for x, w in zip(spans, weights, strict=True)]
        return percentiles.pooled(found, weights.sum() / 2)

    assert np.isnan(median(False))
    assert median(True) == np.quantile(
        spans.ravel(), 0.5, method="inverted_cdf", weights=weights.ravel()
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dstress.ThinTailWarning")
@pytest.mark.parametrize("weights", [np.ones(DRAWS), WEIGHTS])
def test_banks_contributions_add_up_to_the_es_of_the_systems_shortfall(weights):
    rows = to_frame(projected(weights, simulation=1100), part="shortfall").set_index("bank")
    lacking = np.maximum(70 - CET1.min(axis=0), 0)
    total = lacking.sum(axis=0)
    var = np.quantile(total, LEVEL, method="inverted_cdf", weights=weights)
    above, tied, mass = weights * (total > var), weights * (total == var), (1 - LEVEL) * DRAWS
    tail = above + tied * (mass - above.sum()) / tied.sum()
    assert var > 0
    assert_allclose(rows["mean"], np.vstack([lacking, total]) @ weights / DRAWS)
    assert_allclose(rows.loc["system", ["var", "es"]].tolist(), [var, total @ tail / mass])
    assert_allclose(rows["es_contribution"], np.vstack([lacking, total]) @ tail / mass)
    assert (rows["es_contribution"][["B", "G"]] == 0).all()


def test_a_breach_that_is_never_seen_has_a_bound_and_no_es():
    result = project_capital(path(LOSSES[:, [1]]), PLAIN, banks=TABLE[-1:])
    low = to_frame(result, part="low").iloc[0]
    # The exact bound at 95% is 3.0 / n on one side, and 3.7 / n on two.
    assert low["breach_probability"] == 0 < 3 / DRAWS < low["breach_probability_upper"] < 5 / DRAWS
    assert to_frame(result, part="shortfall")["es"].isna().all()


@pytest.mark.slow
@pytest.mark.filterwarnings("error::dstress.ThinTailWarning")
def test_one_banks_rare_shortfall_warns_only_where_it_is_the_systems():
    often, once = np.linspace(0, 60, DRAWS), 60.0 * (np.arange(DRAWS) == 0)
    both = project_capital(path(np.array([[often, once]])), PLAIN, banks=TABLE[-2:])
    rare = to_frame(both, part="shortfall").set_index("bank").loc["B"]
    assert 0 < rare["es"] < 2 * rare["es_se"]
    with pytest.warns(ThinTailWarning, match="less than its margin of error.*bank 'system'"):
        project_capital(path(np.array([[once]])), PLAIN, banks=TABLE[-1:])


def test_some_banks_have_no_fan_of_the_system():
    rows = to_frame(projected(level=None).sel(bank=["A", "C"]), part="fan").query(
        "bank == 'system'"
    )
    assert_allclose(rows["cet1_ratio"], CET1[:, [0, 2]].mean(axis=(1, 2)) / 1000)
    assert rows["p50"].isna().all()


@pytest.mark.slow
def test_percentiles_with_too_few_draws_beyond_them_are_blank_and_warnings_name_the_scenario():
    cube = path(np.linspace(0, 60, 200)[None, None])
    table = pd.DataFrame([{"bank": "A"} | BANK])
    with pytest.warns(ThinTailWarning, match="as for scenario 's', bank 'system', level 0.99"):
        result = project_capital(cube, PLAIN, banks=table)
    for part, prefix in [("fan", "p"), ("low", "low_p")]:
        with pytest.warns(ThinTailWarning, match="Raise factor_draws to 1,000"):
            rows = to_frame(result, part=part)[[f"{prefix}{p}" for p in (1, 5, 95, 99)]]
        assert rows.isna().to_numpy().tolist() == [[True, False, False, True]] * 2
