"""Amounts as people say them, and the choice of the scenarios to compare."""

import pandas as pd
import pytest

from dstress.report.parts import Column, table
from dstress.report.plots import style
from dstress.report.ranking import compared
from dstress.report.text import amount, rate


@pytest.mark.parametrize(
    ("value", "unit", "said"),
    [
        (12_345.6, "EUR m", "EUR 12.3 bn"),
        (999.7, "Mio. EUR", "EUR 1.00 bn"),
        (0.25, "EUR m", "EUR 250,000"),
        (0.0, "EUR m", "EUR 0"),
        (2.5e9, "USD thousands", "USD 2.50 tn"),
        (4321, "USD '000", "USD 4.32 m"),
        (-45.67, "€bn", "−€45.7 bn"),
        (1500, "millions of euros", "1.50 bn euros"),
        (1500, "m", "1.50 bn"),
        (31_400_000, "CHF", "CHF 31.4 m"),
        (12_345.6, "TEUR", "12,300 TEUR"),
        (12_345.6, "JPY 100 m", "12,300 JPY 100 m"),
        (12_345_678, "", "12,300,000"),
        (float("nan"), "EUR m", "–"),
    ],
)
def test_amounts_have_three_digits_and_change_only_a_known_unit(value, unit, said):
    assert amount(value, unit) == said


def test_a_hurdle_has_at_most_two_decimals():
    assert [rate(x) for x in (0.1269141669, 0.07, 0.0825)] == ["12.69%", "7%", "8.25%"]


@pytest.mark.parametrize(
    ("paths", "order"),
    [
        ({"only": (0.09, 0.09)}, ["only"]),
        ({"a": (0.11, 0.12), "b": (0.08, 0.11), "c": (0.09, 0.09)}, ["b", "a", "c"]),
        (
            {"boom": (0.11, 0.14), "Base_case": (0.11, 0.12), "debased": (0.08, 0.1)},
            ["debased", "Base_case", "boom"],
        ),
        ({"baseline": (0.08, 0.08), "adverse": (0.09, 0.09)}, ["baseline", "adverse"]),
        ({"slow start": (0.101, 0.14), "flat": (0.102, 0.11)}, ["flat", "slow start"]),
    ],
)
def test_results_choose_the_worst_scenario_and_a_name_only_its_reference(paths, order):
    rows = [(name, "system", 0.1, *path) for name, path in paths.items()]
    lows = pd.DataFrame(rows, columns=["scenario", "bank", "start", "low", "end"])
    assert compared(lows) == order


@pytest.mark.parametrize(
    ("unit", "said", "cells", "tick"),
    [
        ("USD thousands", "USD bn", ["628.3", "2.4"], "500"),
        ("INR crore", "INR crore", ["628,342,599", "2,390,422"], "500,000,000"),
    ],
)
def test_long_amounts_take_a_larger_unit_in_tables_and_on_axes(unit, said, cells, tick):
    rows = pd.DataFrame({"el": [628_342_599.0], "el_se": [2_390_422.0]})
    shown = table("Loss", rows, [Column("el", "EL"), Column("el_se", "s.e.")], unit=unit)
    assert (shown.caption, shown.rows) == ("Loss" if said == unit else f"Loss, {said}", [cells])

    figure = style.new_figure(2)
    left, right = figure.subplots(1, 2, sharey=True)
    left.set(ylim=(0, 1e9), ylabel=style.with_unit("Loss", unit))
    style.amounts(left.yaxis)
    style.shorten_amounts(figure, unit)
    assert left.get_ylabel() == f"Loss, {said}"
    assert right.yaxis.get_major_formatter()(5e8) == tick
