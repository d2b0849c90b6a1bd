import json

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from scipy.special import ndtr, ndtri

from dstress import Notice
from dstress.capital import granularity
from dstress.capital.granularity import granularity_effect
from tests.oracles import Z, gamma_pmf, gaussian_pmf, tail_measures
from tests.studies import as_cube, loans, study, write_study

LEVEL, PD, LOADING = 0.99, 0.02, 0.45


def vasicek(q):
    return ndtr((ndtri(PD) + LOADING * ndtri(q)) / np.sqrt(1 - LOADING**2))


def gamma_quantile(q):
    return PD * stats.gamma.ppf(q, 2, scale=0.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "pmf", "quantile", "default_draws"),
    [
        ({"kind": "gaussian", "loading": LOADING}, gaussian_pmf(30, PD, LOADING), vasicek, 1),
        ({"kind": "gamma", "variance": 0.5}, gamma_pmf(30, PD, 0.5), gamma_quantile, 3),
    ],
    ids=["gaussian", "gamma"],
)
def test_thirty_loans_against_quadrature_and_the_limit(client, model, pmf, quantile, default_draws):
    draws, level = 60_000, 0.98
    rows = study(loans(30, pd=PD), model, factor_draws=draws, default_draws=default_draws)
    result = granularity_effect(rows, level=level, client=client, progress=False)
    assert result["bank"].tolist() == ["X", "system"]
    found = result.iloc[-1]
    var, es, _ = tail_measures(np.arange(31.0), pmf, level)
    # No step of the distribution lies within sampling error of the level, so VaR is exact.
    assert np.abs(np.cumsum(pmf) - level).min() > Z * np.sqrt(level * (1 - level) / draws)
    assert found["var"] == var
    limit_var = 30 * quantile(level)
    limit_es = 30 * integrate.quad(quantile, level, 1)[0] / (1 - level)
    expected = {"granular_var": limit_var, "var_add_on": var - limit_var}
    expected |= {"es": es, "granular_es": limit_es, "es_add_on": es - limit_es}
    for name, value in expected.items():
        assert abs(found[name] - value) < Z * found[f"{name}_se"] < 0.2 * value, name
    assert found["var_ratio"] == var / found["granular_var"]


@pytest.mark.slow
def test_each_cell_and_bank_is_compared_with_its_own_twin(client, tmp_path):
    """X is granular already, Y is one loan, and Z cannot lose."""
    rows = loans(3, bank=list("XYZ"), count=[np.inf, 1, 1], pd=[PD, PD, 0], ead=100.0)
    path = pd.DataFrame({"quarter": [1, 2], "factor": "A", "worse_than": [0.5, 0.9]})
    scenarios = [{"name": "plain"}, {"name": "crisis", "worse_than": path}]
    result = granularity_effect(
        study(rows, scenario=scenarios, factor_draws=20_000),
        level=LEVEL,
        cubes=tmp_path,
        client=client,
        progress=False,
    )
    x, y, z = (result[result["bank"] == bank] for bank in "XYZ")
    assert (x["scenario"] + x["quarter"]).tolist() == ["plain1", "crisis1", "crisis2"]
    # Rounding in a correlation of 1 leaves its square root.
    assert (x["es_add_on_se"] <= 1e-6 * x["es_se"]).all()
    assert (x[["var_add_on", "es_add_on"]] == 0).all(axis=None)
    limit = 100 * vasicek(1 - (1 - LEVEL) * np.array([1, 0.5, 0.1]))
    assert (abs(y["var_add_on"] - (100 - limit)) < Z * y["var_add_on_se"]).all()
    assert z["var_ratio"].isna().all()
    assert (z["var_add_on_se"] == 0).all()
    assert sorted(p.name for p in tmp_path.glob("*.zarr")) == ["actual.zarr", "granular.zarr"]


def test_the_add_ons_error_allows_for_shared_draws():
    """For normal losses X + noise and X, the VaR errors have a closed-form correlation."""
    rng = np.random.default_rng(1)
    draws, level, rho = 100_000, 0.95, 0.9
    shared, noise = rng.standard_normal((2, draws))
    pair = rho * shared + np.sqrt(1 - rho**2) * noise, shared
    cubes = [as_cube([np.repeat(10 + loss, 2)], default_draws=2) for loss in pair]
    found = granularity._compare(cubes, level).iloc[-1]
    law = stats.multivariate_normal(cov=[[1, rho], [rho, 1]], seed=1)
    split = 2 * (1 - level - law.cdf([-ndtri(level)] * 2))  # P(in exactly one of the tails)
    one, other = found["var_se"], found["granular_var_se"]
    implied = (found["var_add_on_se"] ** 2 - (one - other) ** 2) / (one * other)
    assert abs(implied * level * (1 - level) - split) < Z * np.sqrt(split / draws)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dstress.ThinTailWarning")
def test_notices_come_once(client):
    book = loans(2, bank=list("XY"), borrower="b", pd=[0.1, 0.2], currency=["EUR", "USD"])
    rows = study({"file": book, "accept": ["units", "highest-pd", "currencies"]})
    with pytest.warns(Notice) as notices:
        granularity_effect(rows, level=0.5, client=client, progress=False)
    assert [each.category for each in notices].count(Notice) == 1


@pytest.mark.slow
def test_the_command(cli, client, tmp_path):
    command = "concentration", write_study(tmp_path, loans(ead=100.0, pd=PD)), "--var"
    command += "--scheduler", client.scheduler.address, "--level", LEVEL
    assert "--cubes" in cli(*command).err
    rows = json.loads(cli(*command, "--cubes", tmp_path / "cubes", "--format", "json").out)
    assert rows[0]["var"] == 100
    assert abs(rows[0]["granular_var"] - 100 * vasicek(LEVEL)) < Z * rows[0]["granular_var_se"]
