import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tsa.api import VAR, AutoReg

from dstress import InputError, Notice
from dstress.macro import fit_varx
from dstress.macro.varx.equations import estimate

A = np.array([[[0.4, 0.2], [-0.1, 0.3]], [[-0.3, 0.0], [0.25, -0.2]]])
B = np.array([[1.0, -0.5], [0.3, 0.8]])  # series, then u at lag 0 and v at lag 2
LAGS = {"u": 0, "v": 2}
PAST, FUTURE = 120, 6


def simulate(rng, periods):
    x = rng.normal(size=(periods, 2))
    y = rng.normal(size=(periods, 2)) @ [[1, 0.5], [0, 0.7]]
    for t in range(2, periods):
        y[t] += 0.5 + A[0] @ y[t - 1] + A[1] @ y[t - 2] + B @ [x[t, 0], x[t - 2, 1]]
    quarters = pd.period_range("1990Q1", periods=periods, freq="Q").astype(str).rename("quarter")
    return pd.DataFrame(np.hstack([y, x]), quarters, ["a", "b", "u", "v"])


@pytest.fixture
def world():
    return simulate(np.random.default_rng(1), PAST + FUTURE)


@pytest.fixture
def past(world):
    return world[:PAST].copy()


@pytest.fixture
def future(world):
    return world[PAST:][["u", "v"]].copy()


def lagged(world):
    return np.column_stack([world["u"], world["v"].shift(2)])


def reference(world, lags):
    first = max(0, 2 - lags)
    exogenous = np.nan_to_num(lagged(world)[first:PAST])  # the blanks lie in the presample
    return VAR(world[["a", "b"]].to_numpy()[first:PAST], exog=exogenous)


@pytest.mark.parametrize("lags", [1, 2, 3])
def test_fit_and_forecast_match_the_var_class(world, past, future, lags):
    fit, expected = fit_varx(past, exogenous=LAGS, lags=lags), reference(world, lags).fit(lags)
    assert_allclose(fit.coefficients["coefficient"], expected.params.T.ravel())
    assert_allclose(fit.coefficients["se"], expected.stderr.T.ravel())
    assert_allclose(fit.residuals, expected.resid, atol=1e-10)
    assert_allclose(fit.largest_root, 1 / np.abs(expected.roots).min())
    path = expected.forecast(past[["a", "b"]].to_numpy(), FUTURE, lagged(world)[PAST:])
    result = fit.forecast(future).pivot(index="quarter", columns="series", values="forecast")
    assert_allclose(result, path)
    assert list(result.index) == list(future.index)


def test_terms_are_labelled_and_the_true_order_is_found():
    fit = fit_varx(simulate(np.random.default_rng(2), 600), exogenous=LAGS)
    assert fit.lags == 2
    rows = fit.coefficients.set_index(["series", "term"])
    truth = {("a", "b, lag 1"): 0.2, ("b", "a, lag 2"): 0.25, ("a", "v, lag 2"): -0.5}
    for key, value in truth.items():
        assert abs(rows.at[key, "coefficient"] - value) < 4 * rows.at[key, "se"]


@pytest.mark.parametrize("criterion", ["aic", "bic", "hqic"])
def test_criteria_match_the_var_class(world, past, criterion):
    fit, expected = fit_varx(past, exogenous=LAGS, lags=criterion), reference(world, 4)
    orders = expected.select_order(4)
    assert_allclose(fit.criteria[criterion], orders.ics[criterion])
    assert fit.lags == orders.selected_orders[criterion]


def test_one_series_matches_an_autoregression(world, past, future):
    fit = fit_varx(past, series="a", exogenous=LAGS, lags=2)
    x = np.nan_to_num(lagged(world))
    expected = AutoReg(past["a"].to_numpy(), 2, exog=x[:PAST]).fit()
    assert_allclose(fit.forecast(future)["forecast"], expected.forecast(FUTURE, exog=x[PAST:]))


def test_without_lags_the_bands_are_a_regressions_prediction_interval(past, future):
    from statsmodels.formula.api import ols

    fit = fit_varx(past, series=["a"], exogenous={"u": 0}, lags=0)
    expected = ols("a ~ u", past).fit()
    bands = expected.get_prediction(future).conf_int(obs=True, alpha=0.1)
    assert_allclose(fit.forecast(future, level=0.9)[["lower", "upper"]], bands)
    assert_allclose(fit.coefficients["p_value"], expected.pvalues)
    assert_allclose(fit.r_squared, expected.rsquared)


def test_errors_are_shocks_plus_a_numerical_delta_method(world, past, future):
    expected = reference(world, 2).fit(2)
    x = lagged(world)[PAST:]

    def path(parameters):
        y = list(past[["a", "b"]].to_numpy())
        for row in x:
            y.append(np.r_[1, row, y[-1], y[-2]] @ parameters.reshape(-1, 2))
        return np.ravel(y[PAST:])

    centre, step = expected.params.ravel(), 1e-6
    slopes = np.array([path(centre + d) - path(centre - d) for d in step * np.eye(centre.size)])
    slopes /= 2 * step
    variance = np.diag(slopes.T @ np.asarray(expected.cov_params()) @ slopes)
    variance = variance + np.diagonal(expected.mse(FUTURE), axis1=1, axis2=2).ravel()
    result = fit_varx(past, exogenous=LAGS, lags=2).forecast(future)
    assert_allclose(result["se"], np.sqrt(variance), rtol=1e-7)


@pytest.mark.slow
def test_bands_cover_as_often_as_they_claim():
    rng, trials, covered = np.random.default_rng(3), 500, 0
    for _ in range(trials):
        world = simulate(rng, PAST + FUTURE)
        y, x = world[["a", "b"]].to_numpy(), lagged(world)
        z = np.column_stack([np.ones(PAST - 2), x[2:PAST], y[1 : PAST - 1], y[: PAST - 2]])
        equations = estimate(y[2:PAST], z, 2)
        mean, error = equations.forecast(y[PAST - 2 : PAST], x[PAST:])
        covered += abs(y[-1, 0] - mean[-1, 0]) < stats.t.isf(0.1, equations.freedom) * error[-1, 0]
    assert abs(covered / trials - 0.8) < 3 * np.sqrt(0.8 * 0.2 / trials)


@pytest.mark.slow
def test_units_and_row_order_do_not_matter(world, past, future):
    expected = fit_varx(past, exogenous=LAGS).forecast(future)
    scaled = world * [1, 1, 1e13, 1e-5]
    result = fit_varx(scaled[:PAST][::-1], exogenous=LAGS).forecast(scaled[PAST:][::-1])
    pd.testing.assert_frame_equal(result, expected)


def test_growth_and_change_run_across_the_seam(world, past, future):
    levels = pd.DataFrame({"u": 50 * (1 + world["u"] / 100).cumprod(), "v": world["v"].cumsum()})
    options = {"exogenous": LAGS, "lags": 2, "start": "1991Q1"}
    fit = fit_varx(past[["a", "b"]], macro=levels[:PAST], growth=["u"], change=["v"], **options)
    expected = fit_varx(past, **options).forecast(future)
    pd.testing.assert_frame_equal(fit.forecast(levels[PAST:]), expected)
    assert "growth in u, lag 0" in set(fit.coefficients["term"])


def test_whole_numbers_are_periods_too(world, past, future):
    numbered = world.set_axis(pd.Index(np.arange(1, len(world) + 1), name="quarter"))
    fit = fit_varx(numbered[:PAST].reset_index(), exogenous=LAGS)
    result = fit.forecast(numbered[PAST:].reset_index())
    assert result["quarter"][0] == "121"
    assert_allclose(result["se"], fit_varx(past, exogenous=LAGS).forecast(future)["se"])
    with pytest.raises(InputError, match="not a period like those of the history"):
        fit.forecast(future)


def test_a_late_scenario_is_bridged_by_the_macro_history(world, past, future):
    fit = fit_varx(past[["a", "b"]], macro=world[: PAST + 2], exogenous=LAGS)
    with pytest.warns(Notice, match="2020Q1 to 2020Q2 is forecast from the macro history"):
        late = fit.forecast(future[2:], horizon=3)
    pd.testing.assert_frame_equal(late, fit.forecast(future)[4:10].reset_index(drop=True))


def test_the_forecast_starts_from_the_last_observation_not_the_samples_end(past, future):
    fit = fit_varx(past, exogenous={"u": 0}, series=["a"], lags=1, end="2010Q4")
    assert fit.residuals.index[-1] == "2010Q4"
    expected = fit.coefficients["coefficient"] @ [1, future["u"].iloc[0], past["a"].iloc[-1]]
    assert_allclose(fit.forecast(future)["forecast"][0], expected)


@pytest.mark.slow
def test_an_origin_replays_the_past_under_the_scenario(world, past, future):
    expected = fit_varx(past, exogenous=LAGS).forecast(future + 1)
    fit = fit_varx(world, exogenous=LAGS, end="2019Q4")
    pd.testing.assert_frame_equal(fit.forecast(future + 1, origin="2019Q4"), expected)
    with pytest.raises(InputError, match="observed up to 2021Q2"):
        fit.forecast(future)
    with pytest.raises(InputError, match="'u' has no value for '2020Q2'"):
        fit.forecast(future.drop("2020Q2"), origin="2019Q4")


@pytest.mark.slow
def test_a_scenario_may_repeat_the_history(world, past, future):
    fit = fit_varx(past, exogenous=LAGS)
    pd.testing.assert_frame_equal(fit.forecast(world), fit.forecast(future))
    world = world.copy()
    world.loc["2019Q4", "u"] += 1
    with pytest.warns(Notice, match="1990Q1 to 2019Q4 is history already"):
        pd.testing.assert_frame_equal(fit.forecast(world), fit.forecast(future))


def test_ragged_ends_are_trimmed_with_a_notice(past):
    expected = fit_varx(past, exogenous=LAGS, lags=2, start="1992Q1", end="2019Q3")
    past.loc[:"1991Q4", "a"] = past.loc["2019Q4", "b"] = np.nan
    with pytest.warns(Notice, match="cut to 1992Q1 to 2019Q3, because 'a', 'b'"):
        fit = fit_varx(past, exogenous=LAGS, lags=2)
    pd.testing.assert_frame_equal(fit.coefficients, expected.coefficients)


@pytest.mark.parametrize("name", ["b", "v"])
def test_a_gap_is_named_and_can_be_left_out(past, name):
    past.loc["1995Q2", name] = np.nan
    with pytest.raises(InputError, match=f"'{name}' has no value for '1995Q2'"):
        fit_varx(past, exogenous=LAGS)
    assert fit_varx(past, exogenous=LAGS, lags=2, start="1996Q1").residuals.index[0] == "1996Q3"


def test_an_absent_row_is_a_gap(past):
    with pytest.raises(InputError, match="no value for '2000Q1'"):
        fit_varx(past.drop("2000Q1"), exogenous=LAGS)


@pytest.mark.filterwarnings("ignore:.*Dickey-Fuller")
def test_a_short_sample_limits_the_order_or_stops(past):
    with pytest.warns(Notice, match="chosen from 0 to 2"):
        fit_varx(past[:20], exogenous=LAGS)
    with pytest.raises(InputError, match=r"leaves 17 periods .* 3 lag\(s\) needs 19"):
        fit_varx(past[:20], exogenous=LAGS, lags=3)
    with pytest.raises(InputError, match="leaves 1 periods"):
        fit_varx(past[:3], exogenous=LAGS)


def test_unit_roots_and_instability_give_notices(past):
    with pytest.warns(Notice, match=r"unit root in 'a' \(p"):
        fit_varx(past.assign(a=past["a"].cumsum()), exogenous=LAGS, lags=0)
    with pytest.warns(Notice, match="unit root"), pytest.warns(Notice, match="not stable"):
        fit = fit_varx(past.assign(a=past["a"] + 1.06 ** np.arange(PAST)), exogenous=LAGS, lags=1)
    assert fit.largest_root > 1


def test_a_dummy_is_not_tested_for_a_unit_root(past):
    fit = fit_varx(past.assign(u=(past.index == "2008Q4") * 1.0), exogenous=LAGS)
    assert fit.unit_roots["p_value"].isna().tolist() == [False, False, True, False]


def test_a_scenario_in_other_units_is_refused(past, future):
    with pytest.raises(InputError, match="another unit: 'u' runs from"):
        fit_varx(past, exogenous=LAGS).forecast(future * [100, 1])


@pytest.mark.parametrize(
    ("edit", "options", "message"),
    [
        ({"u": 1.0}, {}, "'u, lag 0' never changes"),
        ({"b": lambda f: 2 * f["a"] + 1}, {}, "'b' is an exact linear function"),
        ({"b": np.nan}, {}, "'b' has no values"),
        ({}, {"growth": ["u"]}, "has no growth rate"),
        ({}, {"growth": ["a"]}, "apply to exogenous variables"),
        ({}, {"growth": ["u"], "change": ["u"]}, "both growth and change"),
        ({}, {"series": ["a", "U"]}, "both explained and exogenous"),
        ({}, {"exogenous": {"uu": 0}}, "Did you mean 'u'"),
        ({}, {"exogenous": {"u": -1}}, "lag of 'u' must be a whole number"),
        ({}, {"exogenous": {"u": []}}, "lag of 'u' must be a whole number"),
        ({}, {"exogenous": {}}, "at least one exogenous"),
        ({}, {"lags": "bicc"}, "Did you mean 'bic'"),
        ({}, {"lags": 1.5}, "whole number"),
        ({}, {"start": "2030Q1"}, "no period in the sample"),
        ({}, {"end": "soon"}, "end: 'soon' is not a period"),
    ],
)
def test_bad_models_are_refused(past, edit, options, message):
    with pytest.raises(InputError, match=message):
        fit_varx(past.assign(**edit), **{"exogenous": LAGS} | options)


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (slice(1, None), {}, "'u' has no value for '2020Q1'"),
        (slice(None), {"horizon": 7}, "fewer than the horizon"),
        (slice(None), {"level": 95}, "between 0 and 1"),
        (slice(None), {"origin": "2020Q1"}, "'a' has no value for '2020Q1'"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*history already")
def test_bad_forecasts_are_refused(past, future, rows, options, message):
    with pytest.raises(InputError, match=message):
        fit_varx(past, exogenous=LAGS).forecast(future[rows], **options)


def test_a_percent_sign_is_refused_in_history_and_scenario(past, future):
    fit = fit_varx(past, exogenous=LAGS)
    with pytest.raises(InputError, match=r"row 1: u has a percent sign\. Write 1\.5 for"):
        fit.forecast(future.assign(u="1.5%"))
    for name in ("a", "v"):
        with pytest.raises(InputError, match=f"{name} has a percent sign"):
            fit_varx(past.assign(**{name: past[name].map("{:.4f}%".format)}), exogenous=LAGS)


def test_a_scenario_in_fractions_for_percent_is_refused(past, future):
    fit = fit_varx(past, exogenous=LAGS)
    with pytest.raises(InputError, match=r'fractions = \["u"\]'):
        fit.forecast(future.assign(u=-0.015))
    fit.forecast(future.assign(u=0.0))
