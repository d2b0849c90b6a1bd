"""The VAR of macro series: its law against closed forms, its fit, and its refusals."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from scipy.special import ndtri

from dstress import InputError, Notice
from dstress.macro import fit_economy, read_macro_path
from dstress.macro.economy.model import EconomyModel, read_economy
from dstress.macro.varx.equations import estimate

A, SIGMA = np.array([[0.8, 0.1], [-0.3, 0.5]]), np.array([[1.0, -0.4], [-0.4, 0.8]])
Z = ndtri(0.95)


def var(slopes=A, covariance=SIGMA, last=(1.0, 2.0), names=("x", "y"), errors=None, **series):
    """y_t = slopes·y_(t−1) + u_t from 2025Q4, whose coefficients are known unless it has errors."""
    terms = 1 + len(names)
    usual = {"country": "", "logged": False, "mean": 0.0, "floor": None}
    return EconomyModel.restore(
        {
            "dstress_economy": 1,
            "last_quarter": "2025Q4",
            "observations": 99,
            "tightness": 1.0,
            "widening": 1.0,
            "series": [
                usual | {"variable": name, "history": [value] * 2} | series.get(name, {})
                for name, value in zip(names, last, strict=True)
            ],
            "coefficients": np.vstack([np.zeros(len(names)), np.transpose(slopes)]).tolist(),
            "inverse_moments": (np.zeros((terms, terms)) if errors is None else errors).tolist(),
            "covariance": np.array(covariance).tolist(),
        }
    )


def stacked(slopes, covariance, last, quarters):
    """The mean and the covariance by (quarter, series), from (I − shift ⊗ A)·y = u."""
    solve = np.linalg.inv(np.eye(quarters * len(last)) - np.kron(np.eye(quarters, k=-1), slopes))
    shocks = np.kron(np.eye(quarters), covariance)
    return solve[:, : len(last)] @ slopes @ last, solve @ shocks @ solve.T


def conditional(mean, covariance, place, value):
    slope = covariance[:, place] / covariance[place, place]
    return mean + slope * (value - mean[place]), covariance - np.outer(slope, covariance[place])


def history(quarters=120, end="2019Q4", **columns):
    labels = pd.period_range(end=end, periods=quarters, freq="Q").astype(str)
    return pd.DataFrame({"quarter": labels, **columns})


def autoregression(root, size=120, seed=1):
    return lfilter([1], [1, -root], np.random.default_rng(seed).normal(size=size))


def assert_bands(bands, mean, covariance):
    reach = Z * np.sqrt(np.diag(covariance).clip(0))
    wanted = np.column_stack([mean, mean - reach, mean + reach])
    assert_allclose(bands[["median", "low", "high"]], wanted, atol=1e-7)


def test_free_pinned_and_centred_paths_have_the_closed_forms_moments():
    mean, covariance = stacked(A, SIGMA, [1.0, 2.0], 6)
    assert_bands(var().forecast(6), mean, covariance)
    table = pd.DataFrame({"quarter": ["2026Q3"], "Y": [-3.0]})
    moved, left = conditional(mean, covariance, 5, -3.0)
    assert_bands(var().forecast(6, pins=table), moved, left)
    assert_bands(var().forecast(6, centre=table), moved, covariance)
    pins = pd.DataFrame({"quarter": ["2026Q1"], "x": [4.0]})
    assert_bands(
        var().forecast(6, pins=pins, centre=table), *conditional(moved, covariance, 0, 4.0)
    )


def test_uncertain_coefficients_widen_the_band_as_in_a_varx():
    y = np.column_stack([autoregression(0.8, 30), autoregression(0.3, 30, 2)])
    system = estimate(y[1:], np.column_stack([np.ones(29), y[:-1]]), 1)
    system.coefficients[0] = 0.0
    model = var(system.dynamics[0], system.covariance, y[-1], errors=system.inverse_moments)
    path, error = system.forecast(y[-1:], np.empty((8, 0)))
    assert_bands(model.forecast(8), path.ravel(), np.diag(error.ravel() ** 2))


def test_a_price_compounds_its_growth_and_a_rate_stops_at_its_floor():
    series = {"x": {"logged": True, "mean": 1.0}, "y": {"floor": 0.0}}
    model = var(np.diag([0.0, 1.0]), np.diag([4.0, 1.0]), (200.0, 1.0), **series)
    last = model.forecast(9).set_index(["quarter", "variable"]).loc["2028Q1"]
    assert_allclose(last.loc["x"], 200 * np.exp(0.09 + 0.06 * np.array([0, -Z, Z])))
    assert_allclose(last.loc["y"], [1, 0, 1 + 3 * Z])
    pinned = model.forecast(1, pins=pd.DataFrame({"quarter": ["2026Q1"], "y": [-0.5]}))
    assert_allclose(pinned.iloc[1, 2:].tolist(), -0.5)


@pytest.mark.slow
def test_the_fit_finds_a_known_var_in_any_units():
    shocks = np.random.default_rng(3).multivariate_normal([0, 0], SIGMA, 800)
    y = np.zeros((801, 2))
    for t, shock in enumerate(shocks):
        y[t + 1] = A @ y[t] + shock
    table = history(800, "2219Q4", x=y[1:, 0], y=y[1:, 1])
    model = fit_economy(table)
    own = model.description
    errors = np.sqrt(np.outer(np.diag(own.inverse_moments), np.diag(own.covariance)))[1:3]
    assert (np.abs(np.array(own.coefficients)[1:3] - A.T) < 4 * errors).all()
    assert_allclose(own.covariance, SIGMA, atol=4 * np.sqrt(2 / 800))
    other = fit_economy(table.assign(y=1e6 * table["y"] + 7)).forecast(4).query("variable == 'x'")
    assert_allclose(other.iloc[:, 2:], model.forecast(4).iloc[::2, 2:], atol=1e-6)


def test_shocks_widen_where_earlier_forecasts_erred_by_more_than_their_bands():
    steady = autoregression(0.5)
    assert fit_economy(history(x=steady)).description.widening < 1.15
    assert fit_economy(history(x=steady * np.geomspace(1, 20, 120))).description.widening > 1.4


def test_levels_constants_and_interest_rates_need_no_settings():
    growth = 1 + autoregression(0.5)
    columns = {"House price index": 100 * np.exp(growth.cumsum() / 100), "target": 2.0}
    columns |= {"short_rate_pct": 0.5 + autoregression(0.9, seed=2) / 2, "growth": 4 * growth}
    model = fit_economy(history(**columns))
    assert model.logged == ["House price index"]
    floors = [one.floor for one in model.description.series]
    assert floors == [None, None, pytest.approx(columns["short_rate_pct"].min()), None]
    assert_allclose(model.forecast().query("variable == 'target'").iloc[:, 2:], 2.0)


def test_only_a_pandemic_is_left_out():
    calm, jump = 5 + autoregression(0.9) / 4, np.arange(120) == 97
    with pytest.warns(Notice, match="leaves out 2020Q2, 2020Q3"):
        model = fit_economy(history(end="2025Q4", unemployment=calm + 9 * jump))
    usual = fit_economy(history(end="2025Q4", unemployment=calm))
    assert_allclose(model.description.covariance, usual.description.covariance, rtol=0.2)
    other = fit_economy(history(end="2015Q4", unemployment=calm + 9 * jump))
    assert other.description.covariance[0][0] > 5 * usual.description.covariance[0][0]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (history(x=autoregression(0.5), y=autoregression(1.06, seed=3)), "explodes.*'y'. Give"),
        (history(12, x=autoregression(0.5, 12)), "too short. 12 quarter.*needs 24. Give a longer"),
        (history(x=autoregression(0.5), y=[np.nan] * 110 + [1.0] * 10), "leave out 'y'"),
        (history(x=np.where(np.arange(120) == 117, np.nan, autoregression(0.5))), "in 2019Q2"),
        (history(**{f"x{n}": autoregression(0.5) for n in range(41)}), "up to 40.*--variable"),
        (pd.DataFrame({"year": range(1960, 2020), "x": autoregression(0.5, 60)}), "by quarter"),
    ],
)
def test_histories_that_give_no_var_are_refused(table, message):
    with pytest.raises(InputError, match=message):
        fit_economy(table)


def test_pins_that_cannot_be_meant_are_refused():
    model = fit_economy(history(unemployment=6 + autoregression(0.8)))
    for pins, message in [({"unemployment": 0.083}, "fractions"), ({"gdp": 1.0}, "no value of")]:
        with pytest.raises(InputError, match=message):
            model.forecast(pins=history(4, "2020Q4", **pins))


def test_a_column_of_pins_that_the_var_lacks_is_in_doubt_while_a_series_is_free():
    model = fit_economy(history(unemployment=6 + autoregression(0.8), gdp=autoregression(0.3)))
    published = {"gdp": 1.0, "oil": 70.0, "vix": 20.0}
    for given in (published | {"unemplyoment": 8.0}, {"gdp": 1.0, "jobless": 8.0}):
        with pytest.raises(InputError, match=f'columns = {{ unemployment = "{list(given)[-1]}" }}'):
            model.forecast(pins=history(4, "2020Q4", **given))
    with pytest.warns(Notice, match="'oil', 'vix' is not used"):
        model.forecast(pins=history(4, "2020Q4", **published))
    whole = model.forecast(4, pins=history(4, "2020Q4", **published, unemployment=8.0))
    assert_allclose(whole.query("variable == 'unemployment'")["high"], 8.0)


def test_a_changed_file_is_refused(tmp_path):
    changes = {"covariance": [[1.0]], "coefficients": [[0, 0], [1.1, 0], [0, 0]]}
    for (key, value), message in zip(changes.items(), ["needs 2 rows", "explodes"], strict=True):
        (tmp_path / "var.json").write_text(json.dumps(var().describe() | {key: value}))
        with pytest.raises(InputError, match=message):
            read_economy(tmp_path / "var.json")


def test_the_command_completes_a_partial_scenario_by_country(cli, tmp_path):
    tables = [history(country=c, growth=autoregression(0.5, seed=n)) for n, c in enumerate("AB")]
    pd.concat(tables).to_csv(macro := tmp_path / "macro.csv", index=False)
    history(2, "2020Q2", country="B", growth=-4.0).to_csv(tmp_path / "pins.csv", index=False)
    options = "--pins", tmp_path / "pins.csv", "--out", tmp_path / "whole.csv", "--format", "csv"
    bands = pd.read_csv(io.StringIO(cli("calibrate", "macro", macro, *options).out))
    whole = read_macro_path(tmp_path / "whole.csv")
    assert whole.given("B").loc["2020Q1":"2020Q2", "growth"].tolist() == [-4, -4]
    wanted = [*tables[0]["growth"], *bands.query("variable == 'growth.A'")["median"]]
    assert_allclose(whole.given("A")["growth"], wanted)
