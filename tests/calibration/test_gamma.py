import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from dstress.calibration import GammaFit, fit_gamma, fit_variances
from dstress.errors import InputError
from dstress.tables import TableFile


def reference(values):
    """Shape, scale and the standard error of the shape, by brute force on scipy's gamma."""
    positive = values[values > 0]

    def loss(logs):
        law = stats.gamma(np.exp(logs[0]), scale=np.exp(logs[1]))
        unseen = (values <= 0).sum() * law.logcdf(positive.min())
        return len(values) * law.logcdf(values.max()) - law.logpdf(positive).sum() - unseen

    best = optimize.minimize(loss, [0.5, 0], method="Nelder-Mead", options={"xatol": 1e-7}).x
    steps = np.eye(2) * 1e-3
    hessian = [
        [
            (loss(best + a + b) - loss(best + a - b) - loss(best - a + b) + loss(best - a - b))
            / 4e-6
            for a in steps
        ]
        for b in steps
    ]
    shape, scale = np.exp(best)
    return shape, scale, shape * np.sqrt(np.linalg.inv(hessian)[0, 0])


@pytest.mark.parametrize("shape", [0.4, 2, 30])
def test_fit_is_the_maximum_of_the_truncated_likelihood(shape):
    values = np.random.default_rng(3).gamma(shape, 1, 60)
    fit = fit_gamma(pd.Series(values))
    assert fit.method == "truncated_ml"
    assert fit[:2] == pytest.approx(reference(values)[:2], rel=1e-5)


def test_truncated_sample_gives_the_shape_that_plain_ml_misses():
    values = stats.gamma.ppf(np.random.default_rng(4).uniform(0, 0.8, 5000), 2)
    error = reference(values)[2]
    assert abs(fit_gamma(pd.Series(values)).shape - 2) < 4 * error
    assert abs(stats.gamma.fit(values, floc=0)[0] - 2) > 4 * error


def test_rates_of_zero_or_less_are_censored_and_not_dropped(noticed):
    values = np.random.default_rng(5).gamma(0.7, 1, 2000)
    values[values < 0.1] = np.resize([0, -0.3], (values < 0.1).sum())
    fit, notices = noticed(fit_gamma, pd.Series(values, name="CRE"))
    shape, scale, error = reference(values)
    assert fit[:2] == pytest.approx((shape, scale), rel=1e-5)
    assert abs(fit.shape - 0.7) < 4 * error
    assert abs(fit_gamma(pd.Series(values[values > 0])).shape - 0.7) > 4 * error
    assert f"'CRE' has {(values <= 0).sum()} rate(s) of zero or less, down to -0.3" in notices


@pytest.mark.parametrize(
    ("values", "reason"),
    [
        ([1, 2, 5, 8, 9, 9.2, 9.4, 9.5, 9.7, 9.8, 9.9, 10], "no maximum at a finite scale"),
        (stats.gamma.ppf(np.linspace(0.001, 0.25, 200), 3), "above the largest value"),
        ([0, -1, 2, 2] * 3, "all equal"),
        (1 + 1e-6 * stats.norm.ppf(np.linspace(0.02, 0.98, 24)), "variance is not between"),
    ],
)
def test_moments_stand_in_with_a_notice(noticed, values, reason):
    fit, notices = noticed(fit_gamma, pd.Series(values, name="GR"))
    rates = np.maximum(values, 0)
    assert fit.method == "moments"
    assert fit.variance == pytest.approx(stats.variation(rates, ddof=1) ** 2)
    assert fit.shape * fit.scale == pytest.approx(rates.mean())
    assert "'GR' is fitted by sample moments" in notices
    assert reason in notices


@pytest.mark.parametrize("unit", [1e-200, 100, 1e200])
def test_unit_changes_only_the_scale(history, unit):
    fit, scaled = fit_gamma(history["DE"]), fit_gamma(history["DE"] * unit)
    assert (scaled.shape, scaled.scale / unit) == pytest.approx(fit[:2], rel=1e-5)


def test_any_sample_gives_a_fit_whose_median_was_observed(noticed):
    rng = np.random.default_rng(6)
    for shape in np.geomspace(0.03, 1e8, 80):
        values = pd.Series(np.r_[rng.gamma(shape, 1, rng.integers(4, 40)), [0] * rng.integers(2)])
        fit, _ = noticed(fit_gamma, values)
        assert 0 < fit.variance < np.inf
        assert fit.cdf(values.max()) >= 0.5


def test_cdf_keeps_labels_and_is_zero_below_zero():
    fit, x = GammaFit(2.5, 0.4, "moments"), pd.Series([-1, 0, 0.7, np.nan], list("abcd"))
    pd.testing.assert_series_equal(
        fit.cdf(x), pd.Series(stats.gamma.cdf(x, 2.5, scale=0.4), x.index)
    )
    assert fit.cdf(0.7) == fit.cdf(x)["c"]


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ([], "only 0 value"),
        ([1, 2, np.nan, 3], "only 3 value"),
        ([0.3, 0.1 + 0.2] * 6, "constant at 0.3"),
        ([0, 0, -1, 1, 2], "only 2 positive"),
        ([1, 2, 3, np.inf], "not a finite number at '3'"),
        ([1, 2, "n.a.", 4, 5], "not a finite number at '2'"),
    ],
)
def test_unusable_series_is_refused_by_name(values, cause):
    with pytest.raises(InputError, match=f"'PT' .*{cause}"):
        fit_gamma(pd.Series(values, name="PT"))


def test_table_has_each_series_own_fit(history):
    table = fit_variances(history).set_index("factor")
    assert table["variance"].to_dict() == {f: fit_gamma(history[f]).variance for f in history}
    assert table["moment_variance"].to_numpy() == pytest.approx(
        stats.variation(history, ddof=1) ** 2
    )
    assert table["coverage"].to_numpy() == pytest.approx(
        stats.gamma.cdf(history.max(), table["shape"], scale=table["scale"])
    )


def test_variance_that_a_study_would_refuse_is_an_error(noticed):
    rates = pd.DataFrame({"period": range(304), "A": np.r_[np.zeros(300), 1e-9, 2e-9, 3e-9, 1]})
    with pytest.raises(InputError, match="'A' has a variance of 304"):
        noticed(fit_variances, TableFile(file=rates, accept="noise"))


@pytest.mark.slow
def test_interval_is_the_profile_likelihoods_and_widens_with_persistence():
    values = np.random.default_rng(8).gamma(2, 1, 2000)
    row = fit_variances(pd.DataFrame({"A": values})).iloc[0]
    shape, _, error = reference(values)
    assert list(row.index[-3:]) == ["coverage", "variance_low", "variance_high"]
    width = 1 / row["variance_low"] - 1 / row["variance_high"]
    # The noise of 44 squared autocorrelations gives the width a standard error of √88/2000.
    assert width == pytest.approx(2 * 1.96 * error, rel=3 * np.sqrt(88) / 2000)
    assert row["variance_low"] < 1 / shape < row["variance_high"]
    # Each value four times: Bartlett's factor is 1 + 2·(9 + 4 + 1)/16 or, for an AR(1), 25/7.
    slow = fit_variances(pd.DataFrame({"A": np.repeat(values, 4)})).iloc[0]
    ratio = (1 / slow["variance_low"] - 1 / slow["variance_high"]) / width
    assert ratio == pytest.approx(np.sqrt(25 / 7 / 4), rel=0.05)
