"""Additions to PDs: by hand, and alike in integration, simulation, replay and migration."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dstress
from dstress import InputError
from tests.oracles import assert_mean
from tests.simulation.migration.cases import YEAR, rated, rated_register
from tests.studies import GAMMA, GAUSSIAN, loans, mixed_register, path_study, study

pytestmark = pytest.mark.filterwarnings("ignore::dstress.ThinTailWarning")

ALONE = {"kind": "gaussian", "loading": 0.0, "correlation": 0.0}
BY_YEAR = pd.DataFrame(
    {"year": [2026, 2027] * 2, "factor": list("AABB"), "pd_add": [0.02, 0.04, -0.005, 0.01]}
)


@pytest.mark.parametrize("model", [GAUSSIAN, GAMMA], ids=["gaussian", "gamma"])
def test_a_number_is_added_after_the_scale_and_within_0_and_1(model):
    register = {"file": loans(3, pd=[0.0, 0.01, 1.0]), "fractions": ["pd"]}
    scenarios = [{"name": "up", "pd_scale": 2, "pd_add": 0.005}, {"name": "down", "pd_add": -0.02}]
    found = dstress.stressed_pds(study(register, model, scenarios))["stressed_pd"]
    assert_allclose(found, [0.005, 0.025, 1, 0, 0, 1], atol=1e-9)


def test_a_table_by_sector_and_year_meets_a_scale_by_bank():
    register = loans(4, bank=list("XXYY"), factor=list("ABAC"))
    scenario = {
        "name": "s",
        "pd_add": BY_YEAR,
        "pd_scale": pd.DataFrame({"bank": ["Y"], "pd_scale": 2}),
    }
    path = path_study(register, 8, model=ALONE, scenario=[scenario])
    found = dstress.stressed_pds(path, quarter="2027Q4", cumulative=True)["stressed_pd"]
    assert_allclose(1 - found, [0.97 * 0.95, 0.995 * 0.98, 0.96 * 0.94, 0.98**2])


def test_many_distinct_pds_give_what_each_gives_alone():
    register = loans(300, pd=np.geomspace(1e-6, 0.1, 300))
    scenario = [{"name": "s", "pd_add": BY_YEAR[:2].assign(pd_add=[0.0005, 0.04])}]

    def pds(rows):
        found = dstress.stressed_pds(path_study(rows, 8, scenario=scenario), cumulative=True)
        return found.set_index(["quarter", "borrower"])["stressed_pd"]

    few = pds(register[::20])
    assert_allclose(pds(register)[few.index], few, rtol=1e-3)


def test_it_is_added_to_each_ratings_pd():
    register = loans(3, bank=list("XYZ"), rating=list("ABC")).drop(columns="pd")
    scenario = [{"name": "s", "pd_add": 0.03}]
    found = dstress.expected_losses(study(register, rated(), scenario))["el"][:3]
    assert_allclose(found, YEAR[:3, -1] + 0.03, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("migration", [False, True])
@pytest.mark.parametrize("path", [False, True])
def test_draws_agree_with_integration_and_replay(simulate, path, migration):
    register, model = (rated_register(), rated()) if migration else (mixed_register(), GAUSSIAN)
    keys = {"model": model, "scenario": [{"name": "s", "pd_add": BY_YEAR}], "factor_draws": 20_000}
    the_study = path_study(register, 8, **keys) if path else study(register, **keys)
    cube, exact = simulate(the_study), dstress.expected_losses(the_study).query("bank == 'system'")
    assert_mean(cube["loss"].values[0].sum(axis=1), exact["el"].to_numpy())
    cell = {"scenario": "s", "quarter": exact["quarter"].iloc[-1]}
    es = dstress.risk_measures(cube, 0.9)["es"].sel(cell).sel(bank="system").item()
    parts = dstress.es_contributions(cube, level=0.9, **cell)
    assert parts["es_contribution"].sum() == pytest.approx(es, rel=1e-5)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (1.5, "0.015 for 1.5 points"),
        (0.5, "0.005 for 0.5 percentage points"),
        (BY_YEAR.assign(pd_add=[2, 4, 0.5, 1.2]), r'percent = \["pd_add"\]'),
        (BY_YEAR.assign(pd_add=[0.2, 0.4, 0.05, 0.1]), r'percent = \["pd_add"\]'),
    ],
)
def test_percentage_points_are_refused(given, message):
    with pytest.raises(InputError, match=message):
        dstress.expected_losses(study(mixed_register(), scenario=[{"name": "s", "pd_add": given}]))
