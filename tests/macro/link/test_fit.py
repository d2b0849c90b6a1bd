"""The fit: what it recovers and chooses, and how it treats awkward data."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.special import ndtr, ndtri
from statsmodels.tsa.ar_model import AutoReg

from dstress import InputError, Notice, TableFile
from dstress.macro import fit_link
from dstress.macro.link.estimator import MAX_ROOT, Shape, complete_rows, estimate
from tests.macro.link.laws import CORRELATION, LEVELS, PHI, SD, SETTINGS, SLOPES, history

RATES, MACRO = history(0)
PLAIN = SETTINGS | {"lags": 1, "autocorrelated": False}


def equations(*arguments, **options):
    return fit_link(*arguments, **options).describe()["factors"]


def changed(table, quarters, column, value):
    table = table.copy()
    table.loc[quarters, column] = value
    return table


@pytest.mark.slow
@pytest.mark.parametrize("rho", [0.0, 0.5])
def test_the_default_fit_recovers_a_known_law(rho):
    link = fit_link(*history(3, 1000, rho=rho))
    found = link.coefficients.set_index(["factor", "term"])
    for factor, slopes in SLOPES.items():
        at_mean = sum(slope * (6 if name == "slack" else 2) for name, slope in slopes.items())
        truth = {"const": (1 - PHI) * LEVELS[factor] - at_mean, "L1.z": PHI, **slopes}
        rows = found.loc[factor].drop(["innovation_sd", "widening"], errors="ignore")
        assert set(rows.index) | {"L1.residual"} == {*truth, "L1.residual"}
        truth = pd.Series(truth | {"L1.residual": rho})[rows.index]
        assert ("L1.residual" in rows.index) or not rho
        assert ((rows["estimate"] - truth).abs() < 4 * rows["se"]).all()
        sd = found.at[(factor, "innovation_sd"), "estimate"]
        assert sd == pytest.approx(SD, rel=4 / 2000**0.5)
    correlation = link.describe()["innovation_correlation"][0][1]
    assert correlation == pytest.approx(CORRELATION, abs=4 * (1 - CORRELATION**2) / 1000**0.5)


def test_it_is_least_squares_apart_from_the_small_corrections():
    rates, macro = history(4, 1000)
    ours = fit_link(rates, macro, settings=PLAIN).coefficients.iloc[:3]
    theirs = AutoReg(ndtri(rates["firms"].to_numpy()), 1, exog=macro["slack"].to_numpy()).fit()
    # The bias is of order 1/T, and so a small part of a standard error.
    assert (np.abs(ours["estimate"] - theirs.params) < 0.15 * theirs.bse).all()
    np.testing.assert_allclose(ours["se"], theirs.bse, rtol=0.1)


@pytest.mark.slow
def test_the_lag_coefficient_is_free_of_its_small_sample_bias():
    series = lfilter([1], [1, -0.7], np.random.default_rng(0).standard_normal((300, 80)))[:, 40:]
    shape = Shape(1, False)
    ours = np.array([estimate(z, [], shape, complete_rows(z, [], shape)).values[1] for z in series])
    plain = np.mean([np.polyfit(z[:-1], z[1:], 1)[0] for z in series])
    error = ours.std() / len(ours) ** 0.5
    assert abs(ours.mean() - 0.7) < 3 * error < abs(plain - 0.7)


def test_equations_with_the_same_regressors_err_together_as_their_innovations_do():
    link = fit_link(RATES, MACRO, settings={"terms": {"noise": "any"}, "autocorrelated": False})
    described = link.describe()
    rows = link.coefficients.dropna().reset_index(drop=True)
    one, other = rows.index[rows["term"] == "noise"]
    expected = described["innovation_correlation"][0][1]
    assert described["coefficient_correlation"][one][other] == pytest.approx(expected, rel=0.1)


@pytest.mark.slow
def test_useless_drivers_stay_out():
    rng = np.random.default_rng(5)
    useless = lfilter([1], [1, -0.9], rng.standard_normal((20, len(MACRO)))).T
    macro = MACRO.join(pd.DataFrame(useless, MACRO.index).add_prefix("x"))
    assert [list(e["terms"]) for e in equations(RATES, macro).values()] == [
        ["slack"],
        ["L2.growth"],
    ]


def test_a_driver_that_trails_the_rate_does_not_enter_with_the_wrong_sign():
    # Defaults swing in cycles and unemployment follows them, so it peaks as they fall.
    rng = np.random.default_rng(6)
    z = lfilter([0.03], [1, -1.7, 0.8], rng.standard_normal(len(MACRO)))
    jobless = lfilter([0.3], [1, -0.7], np.roll(z, 1))
    rates = RATES[["firms"]].assign(firms=ndtr(z - 2))
    assert np.linalg.lstsq(np.c_[z[:-1], jobless[1:]], z[1:])[0][1] < 0
    for name in ("jobless", "unnamed"):
        macro = MACRO[[]].assign(**{name: jobless})
        found = equations(rates, macro, settings={"lags": 1, "autocorrelated": False})
        assert all(term["estimate"] > 0 for term in found["firms"]["terms"].values())


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (1.0, "'extra' is constant"),
        (np.arange(120.0), "'extra' has a trend"),
        (MACRO["noise"]["2010Q1":], "'extra' has too many blanks"),
        (MACRO["noise"][:-1], "'extra' lacks a value in the last quarters"),
    ],
)
def test_an_unfit_driver_is_no_candidate(extra, message):
    with pytest.warns(Notice, match=message):
        assert equations(RATES, MACRO.assign(extra=extra)) == equations(RATES, MACRO)


def test_a_copy_of_a_driver_and_other_units_change_nothing():
    plain = fit_link(RATES, MACRO)
    macro = (MACRO * 1e9).assign(twin=2 * MACRO["slack"])
    other = fit_link(RATES, macro)
    assert [len(e["terms"]) for e in other.describe()["factors"].values()] == [1, 1]
    for ours, theirs in zip(
        *(link.describe()["factors"].values() for link in (plain, other)), strict=True
    ):
        assert ours["innovation_sd"] == pytest.approx(theirs["innovation_sd"])


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"slack": "+", "twin": "any"}, "twin is constant or a combination"),
        ({"slack": "+", "flat": "any"}, "flat is constant or a combination"),
        ({"slack": "+", "own": "-"}, "own does not come out with the sign -"),
    ],
)
def test_a_named_term_that_cannot_stand_is_left_out(terms, message):
    own = RATES["firms"] + 0.01 * MACRO["noise"]
    macro = MACRO.assign(twin=1 - 2 * MACRO["slack"], flat=3.0, own=own)
    with pytest.warns(Notice, match=message):
        found = equations(RATES[["firms"]], macro, settings={"terms": terms})
    assert found == equations(RATES[["firms"]], macro, settings={"terms": {"slack": "+"}})


@pytest.mark.filterwarnings("ignore::dstress.Notice")
def test_an_explosive_history_gives_a_stationary_link():
    rates, macro = history(0, 60, phi=0.0)
    rates = ndtr(ndtri(rates).add(0.01 * 1.08 ** np.arange(60), axis=0))
    with pytest.warns(Notice, match="largest root was cut"):
        link = fit_link(ndtr(ndtri(rates).ewm(alpha=0.2).mean()), macro, settings=PLAIN)
    assert link.coefficients.query("term == 'L1.z'")["estimate"].tolist() == pytest.approx(
        [MAX_ROOT] * 2
    )
    assert np.isfinite(link.deviation).all()


@pytest.mark.filterwarnings("ignore:.*alone moves")
def test_rates_at_or_below_zero_are_floored_by_what_was_known():
    rates = changed(RATES, ["1995Q1", "2003Q2"], "homes", [0.0, -0.001])
    with pytest.warns(Notice, match=r"'homes': 2 rate\(s\) below the floor"):
        found = equations(changed(rates, "2015Q1", "homes", 1e-9), MACRO, end=2010, settings=PLAIN)
    known = rates["homes"][:"2010Q4"]
    assert found["homes"]["floor"] == known[known > 0].min() / 2
    assert found["firms"]["floor"] is None
    with pytest.warns(Notice, match="floor of 0.002"):
        fit_link(rates, MACRO, settings=PLAIN | {"floor": 0.002})


@pytest.mark.slow
def test_a_gap_is_skipped_whether_blank_or_absent():
    with pytest.warns(Notice, match="no rate in '2000Q1'"):
        absent = equations(RATES.drop("2000Q1"), MACRO, settings=PLAIN)
    with pytest.warns(Notice, match="no rate in '2000Q1'"):
        blank = equations(changed(RATES, "2000Q1", "firms", np.nan), MACRO, settings=PLAIN)
    assert absent["firms"] == blank["firms"]
    skipped = equations(RATES, MACRO, settings=PLAIN | {"exclude": ["2000Q1", "2000Q2"]})
    assert skipped["firms"]["observations"] == blank["firms"]["observations"] == 117
    assert skipped["firms"]["terms"] == blank["firms"]["terms"]


def test_a_quarter_that_decides_a_coefficient_is_named():
    with pytest.warns(Notice, match="2010Q2 alone moves the coefficient of slack"):
        fit_link(RATES, changed(MACRO, "2010Q2", "slack", 20.0), settings=PLAIN)


@pytest.mark.slow
def test_factors_may_start_at_different_times():
    found = equations(changed(RATES, slice("2004Q4"), "homes", np.nan), MACRO, settings=PLAIN)
    assert found["firms"] == equations(RATES, MACRO, settings=PLAIN)["firms"]
    assert found["homes"]["first_quarter"] == "2005Q2"
    with pytest.warns(Notice, match="only 29 quarters"):
        fit_link(RATES.tail(30), MACRO, settings=PLAIN)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rates", "macro"), [(changed(RATES, "2019Q4", "homes", np.nan), MACRO), (RATES, MACRO[:-1])]
)
def test_the_link_ends_where_all_series_have_a_value(rates, macro):
    with pytest.warns(Notice, match="no value in 2019Q4, so the link ends in 2019Q3"):
        assert equations(rates, macro) == equations(RATES, MACRO, end="2019Q3")


def test_percent_is_read_where_declared_and_doubted_where_it_could_be_fractions():
    declared = fit_link(TableFile(file=100 * RATES, percent=["*"]), MACRO, settings=PLAIN)
    np.testing.assert_allclose(declared.mean, ndtri(RATES).mean())
    with pytest.raises(InputError, match="as if it were in percent"):
        fit_link(50 * RATES[["homes"]], MACRO)
    with pytest.raises(InputError, match="'homes' would be fractions"):
        fit_link(TableFile(file=RATES * [10, 1], percent=["firms"]), MACRO)


MONTHS = pd.period_range("1990-01", periods=120, freq="M").astype(str).rename("month")
YEAR_ENDS = pd.Index([f"{year}-12-31" for year in range(1900, 2020)], name="date")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"rates": 100 * RATES}, "as fractions, such as 0.02"),
        ({"rates": changed(RATES, "2000Q1", "homes", 1.0)}, "'homes' is 1 in 2000Q1"),
        ({"rates": RATES.set_axis(YEAR_ENDS)}, "not consecutive calendar quarters"),
        ({"rates": RATES.set_axis(YEAR_ENDS.str[:4])}, "not consecutive calendar quarters"),
        ({"macro": MACRO.set_axis(MONTHS)}, 'is monthly, .* quarterly = "mean"'),
        ({"macro": MACRO.add_prefix("log.")}, "'log.slack' reads as a term"),
        ({"rates": RATES.tail(12)}, r"'firms' has 12 quarter\(s\)"),
        ({"rates": RATES.assign(homes=0.01)}, "'homes' is constant"),
        ({"rates": RATES.assign(homes=0.0)}, "'homes' is constant"),
        ({"rates": RATES.assign(homes=np.nan)}, "no rate for 'homes'"),
        ({"rates": changed(RATES, slice("2015Q1", None), "homes", np.nan)}, "--end 2014Q4"),
        ({"rates": RATES[:40], "macro": MACRO[60:]}, "common period"),
        ({"end": "1980Q1"}, "up to 1980Q1"),
        ({"end": "soon"}, "'soon' is not a quarter"),
        ({"settings": {"factor": {"firm": {}}}}, "Did you mean 'firms'"),
        ({"settings": {"terms": {"slak": "+"}}}, "Did you mean 'slack'"),
        ({"settings": {"terms": {"slack": "up"}}}, r"terms.slack.*'\+'"),
        ({"settings": {"terms": {"D.L1.slack": "+"}}}, "is not a term"),
        ({"settings": {"terms": {"L.slack": "+", "L1.slack": "-"}}}, "twice"),
        ({"settings": {"terms": {"log.noise": "+"}}}, "must be positive"),
        ({"settings": {"terms": {"L110.slack": "+"}}}, "its equation needs 16"),
        ({"settings": {"factor": {"firms": {"weight": 1}}}}, "no weight for 'homes'"),
        ({"macro": changed(MACRO, "2019Q4", "slack", np.nan), "settings": PLAIN}, "needs 'slack'"),
        ({"macro": ndtri(RATES), "settings": {"terms": {"firms": "+"}}}, "exactly"),
    ],
)
def test_unusable_input_is_refused_with_its_cause(given, message):
    with pytest.raises(InputError, match=message):
        fit_link(**{"rates": RATES, "macro": MACRO} | given)


def test_an_unquoted_term_with_dots_is_read_as_it_was_meant(tmp_path):
    (tmp_path / "link.toml").write_text('terms = { L2.growth = "any", D.log.slack = "any" }')
    quoted = {"terms": {"L2.growth": "any", "D.log.slack": "any"}}
    assert equations(RATES, MACRO, settings=tmp_path / "link.toml") == equations(
        RATES, MACRO, settings=quoted
    )
