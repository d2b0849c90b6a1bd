"""NPL projections against arithmetic by hand and the published long-run coefficients."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from dstress import InputError, Notice
from dstress.macro.npl.projection import MPRESS_COEFFICIENTS, project_npl

FLAT = {"gdp_growth": 0.0, "unemployment": 8.0, "short_rate": 2.0, "long_rate": 4.0}


def table(first, count, country="IT", **columns):
    quarters = pd.period_range(first, periods=count, freq="Q").astype(str)
    return pd.DataFrame({"country": country, "quarter": quarters} | FLAT | columns)


HISTORY = table("2013Q1", 4, npl=10.0)
PATH = table("2014Q1", 4)


def test_first_quarters_by_hand():
    history = table(
        "2013Q1",
        4,
        npl=[9.0, 9.5, 9.7, 10.0],
        gdp_growth=[0.9, 0.7, -1.0, 0.5],
        unemployment=[7.0, 7.1, 7.6, 8.0],
        short_rate=[1.0, 1.1, 1.3, 1.9],
        long_rate=[3.0, 3.7, 3.8, 4.0],
    )
    path = table("2014Q1", 2, gdp_growth=[-2.0, 9.0], unemployment=[9.0, 8.0])
    one = 0.129 + 0.264 * 0.3 + 0.175 * 0.2 - 0.059 * 0.5 + 0.055 * 1.0
    one += 0.252 * 0.4 + 0.090 * 0.6 + 0.035 * 0.2 + 0.135 * 0.7
    two = 0.129 + 0.264 * one + 0.175 * 0.3 + 0.059 * 2.0 - 0.055 * 0.5
    two += 0.252 * 1.0 + 0.090 * 0.1 + 0.035 * 0.6 + 0.135 * 0.1
    result = project_npl(MPRESS_COEFFICIENTS, history, path[::-1])
    assert list(result["quarter"]) == ["2014Q1", "2014Q2"]
    assert_allclose(result["npl"], [10 + one, 10 + one + two])


@pytest.mark.parametrize(
    ("variable", "published"),
    [("gdp_growth", -0.203), ("unemployment", 0.449), ("short_rate", 0.223), ("long_rate", 0.241)],
)
def test_lasting_effect_of_one_point_is_the_published_long_run(variable, published):
    path = table("2014Q1", 60)
    path.loc[0 if variable == "gdp_growth" else slice(None), variable] += 1
    result = project_npl(MPRESS_COEFFICIENTS, HISTORY, path, intercept="none")
    assert result["npl"].iloc[-1] - 10 == pytest.approx(published, abs=0.0005)


@pytest.mark.slow
def test_intercepts():
    history = pd.concat(
        [table("2013Q1", 3, "IT", npl=[5, 6, 7]), table("2013Q1", 3, "DE", npl=[4, 3.5, 3])]
    )
    path = pd.concat([table("2013Q4", 1, "IT"), table("2013Q4", 1, "DE")])

    def project(terms, **options):
        return list(project_npl(terms, history, path, dependent="D.npl", **options)["npl"])

    terms = {"gdp_growth": -0.1, "const": 0.5}
    assert project(terms) == [3.5, 7.5]
    assert project(terms, intercept="country") == [2.5, 8.0]
    assert project(terms, intercept="none") == [3.0, 7.0]
    with pytest.warns(Notice, match="no term const.*0.25, stands in"):
        assert project({"gdp_growth": -0.1}) == [3.25, 7.25]


@pytest.mark.parametrize(
    ("dependent", "terms", "expected"),
    [
        ("npl", {"L1.npl": 0.5, "const": 1}, [6, 4, 3, 2.5]),
        ("D.log.npl", {"const": np.log(1.1)}, [11, 12.1, 13.31, 14.641]),
        ("log.npl", {"log.short_rate": 3, "const": 0}, [8, 8, 8, 8]),
    ],
)
def test_levels_and_logarithms(dependent, terms, expected):
    assert_allclose(project_npl(terms, HISTORY, PATH, dependent=dependent)["npl"], expected)


def test_later_history_is_ignored_and_start_only_selects():
    longer = pd.concat([HISTORY, table("2014Q1", 4, npl=50.0, gdp_growth=-9.0)])
    whole = project_npl(MPRESS_COEFFICIENTS, HISTORY, PATH, intercept="none")
    part = project_npl(MPRESS_COEFFICIENTS, longer, PATH, intercept="none", start="2014 q3")
    pd.testing.assert_frame_equal(part, whole[2:].reset_index(drop=True))


def test_a_ratio_is_held_at_zero_and_moves_on_from_there():
    path = table("2014Q1", 3, gdp_growth=[8.0, 8.0, -1.0])
    with pytest.warns(Notice, match="'IT' leaves the range"):
        result = project_npl({"gdp_growth": -1, "const": 0}, HISTORY, path, dependent="D.npl")
    assert list(result["npl"]) == [2, 0, 1]


def test_other_units_are_refused_and_unstable_dynamics_noticed():
    with pytest.raises(InputError, match=r'fractions = \["npl"\]'):
        project_npl(MPRESS_COEFFICIENTS, HISTORY.assign(npl=0.1), PATH)
    with pytest.raises(InputError, match=r"'unemployment' runs from 0.2 to 0.2"):
        project_npl(MPRESS_COEFFICIENTS, HISTORY, PATH.assign(unemployment=0.2))
    with pytest.raises(InputError, match=r'fractions = \["gdp_growth"\]'):
        project_npl(
            MPRESS_COEFFICIENTS, HISTORY.assign(gdp_growth=1.5), PATH.assign(gdp_growth=-0.02)
        )
    with pytest.warns(Notice, match="not stable"):
        project_npl({"L1.D.npl": 1.2, "const": 0}, HISTORY, PATH, dependent="D.npl")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"history": HISTORY[1:]}, "long_rate is missing in 2013Q1 for 'IT'"),
        ({"path": PATH[1:]}, "npl is missing in 2014Q1 for 'IT'"),
        ({"path": PATH.assign(country="ES")}, "missing in 2013Q4 for 'ES'"),
        ({"path": PATH.drop(index=2)}, "'IT' has no row for '2014Q3'"),
        ({"path": PATH.drop(columns="long_rate")}, "no series 'long_rate'"),
        (
            {"path": PATH.assign(long_rate=[4, None, 4, 4])},
            "long_rate is missing for 'IT' in '2014Q2'",
        ),
        ({"path": PATH.assign(quarter=range(2014, 2018))}, "Use one kind in both"),
        (
            {
                "history": HISTORY.assign(quarter=range(2010, 2014)),
                "path": PATH.assign(quarter=range(2014, 2018)),
            },
            "is for quarterly data, but .* is annual",
        ),
        ({"history": HISTORY.assign(npl=-1)}, "between 0 and 100"),
        ({"path": PATH.assign(gdp_growth=[1, "-2%", 0, 0])}, "row 2: gdp_growth has a percent"),
        ({"start": "2020Q1"}, "Choose one from 2014Q1 to 2014Q4"),
        ({"intercept": "contry"}, "Did you mean 'country'"),
        ({"intercept": "country"}, "too short to estimate an intercept for 'IT'"),
        ({"dependent": "npl"}, "dependent is given as 'D.npl', 'npl'"),
        ({"coefficients": {"const": 0.1}}, "does not name the dependent variable"),
        ({"coefficients": {"L1.npl": 0.1}, "dependent": "D.npl"}, "row 1: L1.npl cannot explain"),
        (
            {"coefficients": {"log.gdp_growth": 0.1}, "dependent": "D.npl"},
            "row 1: gdp_growth 0 has no logarithm",
        ),
    ],
)
def test_bad_input(change, message):
    arguments = {"coefficients": MPRESS_COEFFICIENTS, "history": HISTORY, "path": PATH}
    with pytest.raises(InputError, match=message):
        project_npl(**arguments | change)
