from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats
from scipy.special import gammaln

from dstress.calibration import fit_copula, fit_variances
from dstress.calibration.counts.mixture import log_likelihood
from dstress.errors import InputError
from dstress.tables import TableFile

pytestmark = pytest.mark.filterwarnings("ignore:.*little more than chance:dstress.Notice")

COUNT_NOISE = Path(__file__).with_name("count_noise.csv")  # synthetic: 500 obligors, constant PD


def draw(obligors, mean, variance, seed=1):
    rng = np.random.default_rng(seed)
    factor = rng.gamma(1 / variance, variance, len(obligors))
    return rng.binomial(obligors, np.minimum(1, mean * factor))


def table(values):
    return pd.DataFrame({"year": 1900 + np.arange(len(values)), "A": values})


def probabilities(defaults, obligors, mean, variance):
    choices = gammaln(obligors + 1) - gammaln(defaults + 1) - gammaln(obligors - defaults + 1)
    return np.exp(choices + log_likelihood(defaults, obligors, mean, variance))


@pytest.fixture
def long():
    obligors = np.arange(300, 600, 10)
    rows = {"year": 1900 + np.arange(30), "obligors": obligors}
    parts = [
        pd.DataFrame(rows | {"grade": grade, "defaults": draw(obligors, mean, 0.5)})
        for grade, mean in [("B", 0.05), ("A", 0.02)]
    ]
    return pd.concat(parts, ignore_index=True)[["year", "grade", "defaults", "obligors"]]


@pytest.mark.parametrize("variance", [1e-6, 0.01, 0.5, 5, 100])
@pytest.mark.parametrize(("obligors", "mean"), [(3, 0.6), (40, 0.2), (2000, 0.001)])
def test_likelihood_is_a_law_with_the_capped_mean(obligors, mean, variance):
    defaults = np.arange(obligors + 1.0)
    law = probabilities(defaults, np.full(obligors + 1, obligors), mean, variance)
    shape, scale = 1 / variance, mean * variance
    capped = mean * stats.gamma.cdf(1, shape + 1, scale=scale) + stats.gamma.sf(
        1, shape, scale=scale
    )
    assert (law.sum(), law @ defaults / obligors) == pytest.approx((1, capped), rel=1e-5)


def test_fit_and_interval_match_brute_force_where_the_cap_binds():
    obligors = np.arange(20, 44)
    defaults = draw(obligors, 0.35, 0.7, seed=3)
    assert (defaults == obligors).any()
    x = (np.arange(2001) / 2000) ** 2
    binomial = stats.binom.pmf(defaults[:, None], obligors[:, None], x)

    def loss(mean, variance):
        law = stats.gamma(1 / variance, scale=mean * variance)
        inner = integrate.simpson(binomial, x=law.cdf(x))
        return -np.log(inner + (defaults == obligors) * law.sf(1)).sum()

    best = optimize.minimize(lambda p: loss(*p), [0.3, 0.5], method="Nelder-Mead")
    row = fit_variances(table(defaults / obligors), obligors=table(obligors)).iloc[0]
    assert (row["shape"] * row["scale"], row["variance"]) == pytest.approx(best.x, rel=1e-3)
    low, high = (
        optimize.minimize_scalar(loss, bounds=(0.1, 0.9), args=(row[end],)).fun - best.fun
        for end in ("variance_low", "variance_high")
    )
    assert low == pytest.approx(high, rel=1e-3)
    assert low > stats.chi2.ppf(0.95, 1) / 2


def test_large_cohorts_with_a_small_pd_give_the_negative_binomial():
    defaults = draw(np.full(40, 10**7), 1e-6, 0.4)
    best = optimize.minimize_scalar(
        lambda v: -stats.nbinom.logpmf(defaults, 1 / v, 1 / (1 + v * defaults.mean())).sum(),
        bounds=(0.01, 5),
    )
    fitted = fit_variances(table(defaults / 1e7), obligors=10**7)
    assert fitted["variance"][0] == pytest.approx(best.x, rel=1e-3)


@pytest.mark.slow
def test_known_variance_is_recovered_where_rates_alone_miss_it(noticed):
    rates = table(draw(np.full(600, 300), 0.01, 0.3) / 300)
    row = fit_variances(rates, obligors=300).iloc[0]
    error = (row["variance_high"] - row["variance_low"]) / (2 * 1.96)
    assert abs(row["variance"] - 0.3) < 3 * error
    assert abs(row["moment_variance"] - 0.3) < 3 * error
    assert (
        noticed(fit_variances, TableFile(file=rates, accept="noise"))[0]["variance"][0]
        > 0.3 + 4 * error
    )


@pytest.mark.slow
def test_interval_holds_the_known_variance():
    rows = pd.concat(
        fit_variances(table(draw(np.full(20, 500), 0.01, 0.5, seed) / 500), obligors=500)
        for seed in range(60)
    )
    held = (rows["variance_low"] < 0.5) & (rows["variance_high"] > 0.5)
    assert held.sum() >= stats.binom.ppf(0.001, 60, 0.95)


def test_count_noise_is_no_variance(noticed):
    fitted, notices = noticed(fit_variances, COUNT_NOISE, obligors=500)
    assert fitted.loc[0, ["variance", "variance_low"]].tolist() == [0, 0]
    assert f"anything from 0 to {fitted['variance_high'][0]:.2g}" in notices
    with pytest.raises(InputError, match=r"(?s)'flat' .* steps of about 0\.002.*--obligors"):
        fit_variances(COUNT_NOISE)
    alone, _ = noticed(fit_variances, TableFile(file=COUNT_NOISE, accept="noise"))
    assert list(alone) == list(fitted)


def test_constant_counts_have_no_variance():
    assert fit_variances(table([0.008] * 12), obligors=500)["variance"][0] == 0


@pytest.mark.slow
def test_long_layout_is_the_two_tables(long, tmp_path, noticed):
    long = long.drop(7)
    long[::-1].to_csv(tmp_path / "long.csv", index=False)
    defaults, obligors = (
        long.pivot(index="year", columns="grade", values=c) for c in long.columns[2:]
    )
    rates, options = (defaults / obligors).round(4), {"start": 1902, "series": ["B"]}
    expected, _ = noticed(fit_variances, rates, obligors=obligors, **options)
    fitted, notices = noticed(fit_variances, tmp_path / "long.csv", **options)
    pd.testing.assert_frame_equal(fitted, expected, rtol=1e-3)
    assert "'B' has no value in 1 of 28 periods ('1907')" in notices
    assert noticed(fit_copula, long)[0] == noticed(fit_copula, defaults / obligors)[0]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t.assign(defaults=t["defaults"] / 100), {}, "row .*not both whole numbers"),
        (lambda t: t.assign(obligors=2), {}, "row .*defaults among 2 obligors"),
        (lambda t: t.assign(defaults=-1), {}, "row .*must be between 0"),
        (lambda t: t.assign(grade="A"), {}, "appears again"),
        (lambda t: t.assign(note="x"), {}, "has 'year', 'grade', 'note'"),
        (lambda t: t, {"obligors": 500}, "its own column of obligors"),
        (lambda t: t, {"series": ["C"]}, "no series 'C'"),
    ],
)
def test_bad_long_table_is_refused(long, change, options, message):
    with pytest.raises(InputError, match=message):
        fit_variances(change(long), **options)


@pytest.mark.parametrize("names", [{}, {"defaults": "No. of defaults", "obligors": "Issuers"}])
def test_counts_without_a_segment_are_one_factor(long, names):
    counts = long[:30].drop(columns="grade").eval("rate = defaults / obligors")
    expected = fit_variances(long[:30].assign(grade="all"))
    pd.testing.assert_frame_equal(fit_variances(counts.rename(columns=names)), expected)


@pytest.mark.parametrize(
    ("multiple", "obligors", "message"),
    [
        (100, 500, "seem to be in percent"),
        (50, 1000, "both in percent and as fractions"),
        (400, 500, "If the column is in percent"),
        (4, 500, "seem to be annualised"),
        (1, 5000, "multiple of 10 defaults"),
        (1, 320, "2.56 defaults among 320 obligors"),
        (-1, 500, "must be between 0 and 1"),
        *[(1, bad, "Give a whole number") for bad in (0, -5, 500.5, np.nan, np.inf, True)],
        (1, pd.DataFrame({"year": range(2000, 2019), "flat": 500}), "1 or more, in '2019'"),
        (1, pd.DataFrame({"year": range(2000, 2020), "other": 500}), "no series 'flat'"),
    ],
)
def test_rates_that_do_not_fit_the_counts_are_refused(multiple, obligors, message):
    rates = pd.read_csv(COUNT_NOISE, index_col=0) * multiple
    with pytest.raises(InputError, match=message):
        fit_variances(rates, obligors=obligors)


@pytest.mark.slow
def test_percent_is_taken_when_signed_or_declared():
    rates = draw(np.full(20, 437), 0.02, 0.5) / 437
    expected = fit_variances(table(rates), obligors=437)["variance"][0]
    signed = table([f"{rate:.2%}" for rate in rates])
    digits = table([f"{rate:.3g}" for rate in rates])
    declared = TableFile(file=table((100 * rates).round(2)), percent=["*"])
    for source in (signed, digits, declared):
        assert fit_variances(source, obligors=437)["variance"][0] == expected


def test_high_rounded_rates_of_large_cohorts_need_their_unit_stated():
    rates = table(np.random.default_rng(1).gamma(9, 0.03, 20).round(2))
    with pytest.raises(InputError, match="both in percent and as fractions"):
        fit_variances(rates, obligors=10**6)
    row = fit_variances(TableFile(file=rates, fractions=["*"]), obligors=10**6).iloc[0]
    assert row["variance"] == pytest.approx(1 / stats.gamma.fit(rates["A"], floc=0)[0], rel=1e-3)


GROWING = (400 * 1.03 ** np.arange(24)).astype(int)


@pytest.mark.parametrize("unit", [1, 100])
@pytest.mark.parametrize(
    ("obligors", "decimals"),
    [
        (np.full(24, 437), 4),
        (np.full(24, 1000), 3),
        (GROWING, 4),
        (np.random.default_rng(1).integers(300, 900, 24), 20),
    ],
)
def test_small_counts_are_refused(obligors, decimals, unit):
    rates = (draw(obligors, 0.008, 0.2) / obligors).round(decimals) * unit
    with pytest.raises(InputError, match="move in steps"):
        fit_variances(table(rates))


def test_many_zeros_are_refused():
    rates = np.r_[np.random.default_rng(1).gamma(2, 1, 14), np.zeros(6)]
    with pytest.raises(InputError, match="6 of its 20 rates are zero"):
        fit_variances(table(rates))


@pytest.mark.parametrize("seed", range(4))
def test_rounding_and_large_cohorts_are_no_small_counts(noticed, seed):
    rng = np.random.default_rng(seed)
    rates = table(draw(100 * GROWING, 0.02, 0.3, seed) / (100 * GROWING)).assign(
        low=rng.gamma(2, 0.15, 24).round(2), steady=rng.gamma(30, 0.01, 24).round(2)
    )
    assert len(noticed(fit_variances, rates)[0]) == 3
