"""The link's file, its reading of a scenario, and the law of its forecast."""

import json
import subprocess
import sys

import numpy as np
import pytest
from scipy.special import ndtri

from dstress import InputError, Notice
from dstress.macro import fit_link
from dstress.macro.link.model import Link, read_link
from tests.macro.link.laws import history

END, THROUGH, AHEAD = "2039Q4", "2041Q4", 8
RATES, MACRO = history(2, 200 + AHEAD, rho=0.4)
SETTINGS = {
    "factor": {
        "firms": {"terms": {"slack": "+", "L1.D.log.slack": "any"}, "autocorrelated": True},
        "homes": {"terms": {"L2.growth": "-"}, "lags": 2, "autocorrelated": False},
    }
}


@pytest.fixture(scope="module")
def link():
    return widened(fit_link(RATES, MACRO, end=END, settings=SETTINGS), 1.0, 1.0)


def widened(link, *multiples):
    description = link.describe()
    for equation, multiple in zip(description["factors"].values(), multiples, strict=True):
        equation["widening"] = multiple
    return Link.restore(description)


def simulate(description, errors, shocks):
    """Step through the equations of the file, with rows of coefficient errors and of shocks."""
    terms = {
        "slack": MACRO["slack"],
        "L1.D.log.slack": np.log(MACRO["slack"]).diff().shift(1),
        "L2.growth": MACRO["growth"].shift(2),
    }
    errors, paths = iter(errors.T), []
    for place, (factor, equation) in enumerate(description["factors"].items()):
        a, *rest = [
            c["estimate"] + c["se"] * next(errors) if c else 0.0
            for c in [
                equation["constant"],
                *equation["lags"],
                *equation["terms"].values(),
                equation["residual_autocorrelation"],
            ]
        ]
        order, rho = len(equation["lags"]), rest.pop()
        z, residual = list(ndtri(RATES[factor][:END])), None
        for t in range(len(z) - 1, len(RATES)):
            regressors = [z[t - k - 1] for k in range(order)]
            regressors += [terms[name].iloc[t] for name in equation["terms"]]
            fitted = a + sum(c * x for c, x in zip(rest, regressors, strict=True))
            if residual is None:
                residual = z[t] - fitted
                continue
            residual = rho * residual + equation["innovation_sd"] * shocks[:, t - 200, place]
            z.append(fitted + residual)
        paths.append(z[-AHEAD:])
    return np.array(paths)


def test_the_arrays_are_the_path_and_the_derivatives_of_plain_stepping(link):
    description, law = link.describe(), link.forecast(link.read_macro(MACRO, THROUGH))
    size = len(description["coefficient_correlation"])
    calm = simulate(description, np.zeros((1, size)), np.zeros((1, AHEAD, 2)))
    np.testing.assert_allclose(law.mean, calm[..., 0], atol=1e-12)
    pulse = np.zeros((1, AHEAD, 2))
    pulse[0, 0] = 1
    moved = simulate(description, np.zeros((1, size)), pulse) - calm
    np.testing.assert_allclose(law.impulse, moved[..., 0], atol=1e-12)
    steps = [
        simulate(description, h * np.eye(size), np.zeros((size, AHEAD, 2))) for h in (1e-4, -1e-4)
    ]
    slopes, spread = ((steps[0] - steps[1]) / 2e-4).reshape(-1, size), law.spread.reshape(-1, size)
    expected = slopes @ description["coefficient_correlation"] @ slopes.T
    np.testing.assert_allclose(spread @ spread.T, expected, atol=1e-9)


def test_the_law_is_that_of_a_simulation_with_first_order_errors_of_the_coefficients(link):
    description, law = link.describe(), link.forecast(link.read_macro(MACRO, THROUGH))
    rng, draws, size = np.random.default_rng(0), 20_000, law.spread.shape[2]
    errors = rng.multivariate_normal(np.zeros(size), description["coefficient_correlation"], draws)
    shocks = rng.multivariate_normal([0, 0], law.correlation, (draws, AHEAD))
    first_order = simulate(description, 1e-4 * errors, 0 * shocks)
    first_order -= simulate(description, 0 * errors, 0 * shocks)
    plain = (simulate(description, 0 * errors, shocks) + 1e4 * first_order)[:, -1]
    covariance = law.impulse @ law.impulse.T * law.correlation
    covariance += law.spread[:, -1] @ law.spread[:, -1].T
    sd = np.sqrt(np.diag(covariance))
    assert (np.abs(plain.mean(axis=1) - law.mean[:, -1]) < 4 * sd / draws**0.5).all()
    assert (np.abs(np.cov(plain) - covariance) < 4 * np.outer(sd, sd) * (2 / draws) ** 0.5).all()


def test_a_widening_multiplies_the_deviation_of_a_nine_quarter_mean(link):
    macro = {"quarters": range(9), "values": {"slack": [7.0] * 9, "growth": [1.0] * 9}}
    plain, wide = link.forecast(macro), widened(link, 1.5, 1.0).forecast(macro)
    variances = [
        (law.impulse.cumsum(axis=1) ** 2).sum(axis=1) + (law.spread.sum(axis=1) ** 2).sum(axis=1)
        for law in (plain, wide)
    ]
    np.testing.assert_allclose(variances[1] / variances[0], [1.5**2, 1.0])
    np.testing.assert_array_equal(wide.mean, plain.mean)


def test_the_long_run_moments_are_those_of_the_history(link):
    z = ndtri(RATES[:END])
    assert (link.factors, link.last_quarter) == (("firms", "homes"), END)
    np.testing.assert_allclose([link.mean, link.deviation], [z.mean(), z.std()])
    np.testing.assert_allclose(link.last, z.iloc[-1])
    np.testing.assert_allclose(link.correlation, z.corr())
    centred = z - z.mean()
    lagged = (centred * centred.shift()).sum() / (centred**2).sum()
    assert link.persistence == pytest.approx(lagged.mean())


def backwards(description):
    for equation in description["factors"].values():
        equation["terms"] = dict(reversed(equation["terms"].items()))
    return description | {"factors": dict(reversed(description["factors"].items()))}


def test_a_link_survives_its_file_to_the_last_bit(link, tmp_path):
    (tmp_path / "link.json").write_text(link.to_json())
    again, macro = read_link(tmp_path / "link.json"), link.read_macro(MACRO, THROUGH)
    assert again.describe() == link.describe() == Link.restore(link.describe()).describe()
    assert link.to_json() == Link.restore(backwards(link.describe())).to_json()
    stored = json.loads(json.dumps(macro))
    for ours, theirs in zip(link.forecast(macro), again.forecast(stored), strict=True):
        assert np.array_equal(ours, theirs)
    assert list(macro["values"]) == ["growth", "slack"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.pop("dstress_link"), "this is no link"),
        (lambda d: d.update(dstress_link=3), "Upgrade dstress"),
        (lambda d: d.update(last_quarter="2039"), "last_quarter"),
        (lambda d: d["factors"].pop("homes"), "correlation must have 1 rows"),
        (lambda d: d["factors"]["firms"]["lags"][0].update(estimate=1.2), "never die out"),
        (lambda d: d["factors"]["firms"]["terms"]["slack"].update(estimate=-1), "the sign"),
        (lambda d: d["factors"]["firms"].update(innovation_sd=float("nan")), "innovation_sd"),
        (lambda d: d["factors"]["homes"].update(recent_z=[-2.0]), "recent_z needs 2"),
        (lambda d: d["recent_drivers"].pop("growth"), "values that L2.growth reads"),
        (lambda d: d.update(correlation=[[1, 2], [2, 1]]), "semi-definite"),
    ],
)
def test_an_edited_file_is_refused_with_its_cause(link, tmp_path, change, message):
    change(description := link.describe())
    (tmp_path / "link.json").write_text(json.dumps(description))
    with pytest.raises(InputError, match=rf"link\.json: .*{message}"):
        read_link(tmp_path / "link.json")


@pytest.mark.parametrize("text", ["", "quarter,a\n", "[1]", "[" * 100_000], ids=len)
def test_a_foreign_file_is_refused(tmp_path, text):
    (tmp_path / "link.json").write_text(text)
    with pytest.raises(InputError, match=r"link\.json"):
        read_link(tmp_path / "link.json")


@pytest.mark.parametrize(
    ("table", "through", "message"),
    [
        (MACRO.drop(columns="growth"), THROUGH, "no series 'growth'"),
        (MACRO.drop(index="2040Q3"), THROUGH, "no value in '2040Q3'"),
        (MACRO["2040Q2":], THROUGH, "every quarter from 2040Q1 to 2041Q4"),
        (MACRO, "2042Q1", "no value in '2042Q1'"),
        (MACRO, END, "history runs to 2039Q4"),
        (MACRO.assign(slack=0.0), THROUGH, "must be positive"),
    ],
)
def test_a_path_must_give_every_value(link, table, through, message):
    with pytest.raises(InputError, match=message):
        link.read_macro(table, through)


def test_a_path_outside_the_history_is_noticed_and_one_in_other_units_refused(link):
    with pytest.warns(Notice, match=r"leaves the range.*L2.growth is -9 in 2040Q3"):
        link.read_macro(MACRO["2040Q1":].assign(growth=-9.0, remark="text"), THROUGH)
    with pytest.raises(InputError, match=r'fractions = \["growth"\]'):
        link.read_macro(MACRO.assign(growth=MACRO["growth"] / 100), THROUGH)
    revised = MACRO.copy()
    revised.loc[:END] *= 1.02
    assert link.read_macro(revised, THROUGH) == link.read_macro(MACRO, THROUGH)


@pytest.mark.slow
def test_reading_a_link_does_not_load_statsmodels():
    code = "import sys, dstress.macro.link.model; sys.exit('statsmodels' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
