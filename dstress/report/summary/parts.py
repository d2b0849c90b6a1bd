"""What a summary is made of. Its charts are coordinates, of which the template makes SVG."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from dstress.report.parts import Finding
from dstress.report.text import short

_WIDTH, _GAP = 680, 12  # of the printed text and between panels, in CSS pixels
_LETTER, _DATE, _TOP, _BOTTOM = 6, 60, 7, 18


class Curve(NamedTuple):
    """A line by period number or, with `upper`, a band. `look` names its CSS classes."""

    look: str
    values: pd.Series
    upper: pd.Series | None = None


class Panel(NamedTuple):
    """A chart in the coordinates of its SVG."""

    title: str
    width: int
    height: int
    left: int  # where the labels end
    ticks: list[tuple[float, str]]  # from the top
    dates: list[tuple[float, str]]
    shapes: list[tuple[str, str]]  # each one's classes and path


class Charts(NamedTuple):
    """Panels in a grid, under one legend of CSS classes and their labels."""

    panels: list[Panel]
    columns: int
    legend: Sequence[tuple[str, str]]
    caption: str


class Bar(NamedTuple):
    """A table's cell with a bar and any mark, at shares of its width."""

    start: float
    end: float
    look: str
    mark: float | None = None


class Rows(NamedTuple):
    """A table whose cells can be bars. Each row has a CSS class, and a column's title a span."""

    name: str
    titles: Sequence[tuple[str, int]]
    rows: Sequence[tuple[str, Sequence[str | Bar]]]
    caption: str


class Summary(NamedTuple):
    """Blocks by their heading. Without `headlines`, the `findings` come first, and else after."""

    answer: str = ""
    headlines: Sequence[Finding] = ()
    blocks: Sequence[tuple[str, Charts | Rows]] = ()
    trust: Sequence[tuple[str, str]] = ()
    findings: Sequence[Finding] = ()


def quoted(label: str) -> str:
    """A name in a sentence that has to fit its page."""
    return f"“{short(label, 40)}”"


def extent(curves: Iterable[Curve]) -> tuple[float, float]:
    """The lowest and the highest value."""
    values = pd.concat([x for one in curves for x in one[1:] if x is not None])
    return values.min(), values.max()


def panel(
    title: str,
    curves: Sequence[Curve],
    dates: Mapping[int, str],
    *,
    columns: int,
    height: int,
    limits: tuple[float, float] | None = None,
    suffix: str = "",
) -> Panel:
    """Lay curves out over the periods from the first of `dates` to the last."""
    low, high = limits or extent(curves)
    if high - low <= 1e-6 * abs(high):
        low, high = low - (abs(high) or 10) / 10, high + (abs(high) or 10) / 10
    ticks = MaxNLocator(height // 28, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
    labels = [f"{round(tick, 12) + 0.0:,.12g}{suffix}".replace("-", "−") for tick in ticks]
    width = (_WIDTH - _GAP * (columns - 1)) // columns
    left, periods = 6 + _LETTER * max(2, *map(len, labels)) + 3 * len(suffix), sorted(dates)

    def across(at: Sequence[int] | pd.Index) -> np.ndarray:
        return np.interp(at, [periods[0], periods[-1]], [left + 2, width - 20]).round(1)

    def down(values: np.ndarray | pd.Series) -> np.ndarray:
        return np.interp(values, [ticks[0], ticks[-1]], [height - _BOTTOM, _TOP]).round(1)

    def outline(curve: Curve) -> str:
        line = curve.values if curve.upper is None else pd.concat([curve.values, curve.upper[::-1]])
        points = [f"{x},{y}" for x, y in zip(across(line.index), down(line), strict=True)]
        return f"M{' '.join(points)}" if len(points) > 1 else f"M{points[0]}m-3,0h6"

    step = math.ceil(len(periods) * _DATE / width)
    named = periods[:: -step if step <= 2 else 4 * (-step // 4)]  # from the last, or whole years
    return Panel(
        title,
        width,
        height,
        left,
        list(zip(down(ticks).tolist(), labels, strict=True)),
        [(x, dates[at]) for x, at in zip(across(named).tolist(), named, strict=True)],
        [(one.look, outline(one)) for one in sorted(curves, key=lambda one: one.upper is None)],
    )
