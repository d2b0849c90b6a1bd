"""A path must be in the units of its history, and a calm one is no fault."""

import numpy as np
import pandas as pd
import pytest

from dstress import InputError, Notice
from dstress.macro import MPRESS_COEFFICIENTS, project_npl, read_macro_path
from dstress.macro.units import Driver, matched, numbered
from dstress.tables import TableFile
from dstress.tables.periods import period_number, period_run

START = period_number("2026Q1")
HISTORY = pd.DataFrame(
    {
        "gdp_growth": [2.1, -4.0, 3.5, 1.2, 0.4, 1.5],
        "unemployment": [5.0, 5.5, 6.2, 6.5, 6.1, 5.9],
        "short_rate": [2.0, 3.5, 5.2, 4.8, 4.3, 3.7],
        "house_prices": [290, 298, 305, 312, 318, 323],
    },
    range(START - 6, START),
)


def taken(history=HISTORY, first="2026Q1", declared=None, **columns):
    """The columns as a model of this history takes them."""
    table = pd.DataFrame(columns)
    table.insert(0, "quarter", period_run(first, len(table)))
    path = read_macro_path(TableFile(file=table, **declared or {}))
    drivers = [
        Driver(("", name), numbered(path, ("", name), quarterly=True), START, history[name])
        for name in columns
    ]
    return [values.tolist() for values in matched(path, drivers, quarterly=True)]


@pytest.mark.parametrize(
    "columns",
    [
        {"gdp_growth": [0.0, 0.0, 0.0]},
        {"gdp_growth": [0.1, -0.1, 0.0]},
        {"gdp_growth": [0.25, 0.31, 0.18]},
        {"gdp_growth": [-28.0, 33.0, 4.0], "unemployment": [13.0, 8.8, 6.8]},
        {"short_rate": [0.1, 0.1, 0.0]},
        {"short_rate": [0.05, 0.02, 0.01], "unemployment": [6.3, 7.1, 8.0]},
        {"short_rate": [-0.5, -0.5, -0.5]},
        {"house_prices": [220, 200, 190]},
    ],
)
def test_a_calm_or_severe_path_passes_as_it_is(columns):
    assert taken(**columns) == list(columns.values())


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"gdp_growth": [-0.031, -0.02, 0.01]}, r'fractions = \["gdp_growth"\]'),
        ({"gdp_growth": [-0.05, -0.05, -0.05]}, r'fractions = \["gdp_growth"\]'),
        ({"unemployment": [0.1, 0.1, 0.1]}, r'fractions = \["unemployment"\]'),
        ({"short_rate": [0.025, 0.001], "unemployment": [6, 7]}, r'fractions = \["short_rate"\]'),
        ({"gdp_growth": [99.0, 97.5, 96.0]}, "index levels for growth"),
        ({"house_prices": [-5.0, -8.0, -3.0]}, "jumps from 323 in the history to -5"),
        ({"house_prices": [95, 90, 85]}, "jumps from 323 in the history to 95"),
        ({"house_prices": [200, 203, 198], "first": "2025Q3"}, "past periods that both have"),
    ],
)
def test_another_unit_is_refused_until_accepted(columns, message):
    with pytest.raises(InputError, match=message):
        taken(**columns)
    if "first" not in columns:
        assert taken(**columns, declared={"accept": ["units"]}) == list(columns.values())


def test_a_declared_unit_is_turned_into_that_of_the_history():
    fractions = {"gdp_growth": [-0.031, 0.01], "house_prices": [300, 280]}
    found = taken(**fractions, declared={"fractions": ["*"]})
    np.testing.assert_allclose(found, [[-3.1, 1], [300, 280]])
    with pytest.raises(InputError, match=r'percent = \["gdp_growth"\]'):
        taken(HISTORY / 100, gdp_growth=[-3.1, 1])
    found = taken(HISTORY / 100, gdp_growth=[-3.1, 1], declared={"percent": ["gdp_growth"]})
    np.testing.assert_allclose(found, [[-0.031, 0.01]])
    same = taken(HISTORY / 100, gdp_growth=[-0.031, 0.01], declared={"fractions": ["*"]})
    assert same == [[-0.031, 0.01]]


def test_a_pandemic_in_the_history_does_not_hide_a_path_in_percent():
    history = HISTORY.assign(gdp_growth=[0.02, -0.28, 0.35, 0.04, 0.02, 0.01])
    with pytest.raises(InputError, match=r'percent = \["gdp_growth"\]'):
        taken(history, gdp_growth=[1.1, 1.5, 1.9])


def test_revised_history_is_noticed():
    with pytest.warns(Notice, match="history of 'gdp_growth' differs"):
        taken(gdp_growth=[1.2, 2.3, -3.0], first="2025Q3")


def test_the_published_npl_equation_needs_percent_in_both_tables():
    values = {"gdp_growth": 0.5, "unemployment": 8.0, "short_rate": 2.0, "long_rate": 4.0}
    table = pd.DataFrame(
        {"country": "IT", "quarter": period_run("2011Q1", 14), "npl": 5.0} | values
    )
    small = table.assign(**{name: table[name] / 100 for name in [*values, "npl"]})
    with pytest.raises(InputError, match=r'fractions = \["npl", "gdp_growth", "unemployment"'):
        project_npl(MPRESS_COEFFICIENTS, small[:12], small[12:])
    declared = [TableFile(file=part, fractions=["*"]) for part in (small[:12], small[12:])]
    # 0.129 − (0.059 + 0.055) · 0.5 = 0.072, and then 0.264 of that more.
    expected = [5.072, 5.072 + 0.072 * 1.264]
    np.testing.assert_allclose(project_npl(MPRESS_COEFFICIENTS, *declared)["npl"], expected)
