"""The look that all plots share."""

import io
import re
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import matplotlib
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import Formatter, MaxNLocator

from dstress.report.plots.figure import GuardedFigure
from dstress.report.text import exact_percent, legible, short

WIDTH = 7.2  # inches: the text width of an A4 page
FONT = 8.0
INK, GREY, RULE = "#1c2733", "#6b7785", "#dfe4ea"
NAVY, BLUE, AMBER, SAND, RED = "#1f4468", "#7ba7cc", "#d9922e", "#ecd09a", "#b3362b"

_SERIES = (RED, AMBER, "#2a8a78", "#7b5aa6", "#4b9bd5", "#8a6d3b", "#d473a2", "#5c7a29")
_REFERENCES = {"unconditional": GREY, "baseline": NAVY}


def scenario_colours(scenarios: Sequence[str]) -> dict[str, str]:
    """A colour for each of a plot's scenarios, given from the worst down."""
    series = iter(_SERIES)
    return {name: _REFERENCES.get(name) or next(series) for name in scenarios}


def new_figure(height: float) -> Figure:
    """An empty figure as wide as the page."""
    return GuardedFigure(figsize=(WIDTH, height), layout="constrained")


def tidy(axes: Axes, *, grid: Any = "x", xlabel: str = "", ylabel: str = "") -> Axes:
    """Light rules along `grid`, which is "x", "y" or "both", and no frame."""
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.spines["bottom"].set_color(GREY)
    axes.tick_params(labelsize=FONT, labelcolor=INK, color=GREY, left=False, which="both")
    axes.grid(axis=grid, color=RULE, linewidth=0.6)
    axes.set_axisbelow(True)
    axes.set_xlabel(xlabel, fontsize=FONT, color=GREY)
    axes.set_ylabel(ylabel, fontsize=FONT, color=GREY)
    return axes


class _Amounts(Formatter):
    step = 1.0  # of the data's unit, in that of the label

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x / self.step + 0.0:,.14g}"


def amounts(axis: Axis, ticks: int = 5) -> None:
    """Write an axis' numbers out in full, with no offset or power of ten to overlook."""
    axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(_Amounts())


def shorten_amounts(figure: Figure, unit: str) -> None:
    """Give long amounts in a larger multiple of the unit that their axes' labels end with."""
    every = [axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)]
    for axis in every:
        label, formatter = axis.get_label_text(), axis.get_major_formatter()
        if unit and isinstance(formatter, _Amounts) and label.endswith(f", {unit}"):
            said, formatter.step = legible(max(map(abs, axis.get_view_interval())), unit)
            axis.label.set_text(label.removesuffix(unit) + said)


def label_rows(axes: Axes, labels: Iterable[object], size: float = FONT) -> None:
    """Name the rows 0, 1, … from the top down."""
    names = [short(label) for label in labels]
    axes.set_yticks(range(len(names)), names, fontsize=size)
    axes.set_ylim(len(names) - 0.4, -0.6)


def add_legend(figure: Figure, entries: Sequence[tuple[Any, str]], columns: int = 5) -> None:
    """A legend of handles and their labels, above the plot."""
    handles, labels = zip(*entries, strict=True)
    figure.legend(
        handles,
        labels,
        loc="outside upper center" if figure.get_layout_engine() else "upper center",
        ncols=columns,
        frameon=False,
        fontsize=FONT,
        labelcolor=INK,
        columnspacing=1.4,
        handlelength=1.4,
    )


def with_unit(label: str, unit: str) -> str:
    """An axis label that names the unit, if it is known."""
    return f"{label}, {short(unit)}" if unit else label


def es_label(measures: xr.Dataset, unit: str) -> str:
    """The label of an axis of ES."""
    loss = " of the cumulative loss" if measures.attrs.get("cumulative") else ""
    return with_unit(f"{exact_percent(measures.attrs['level'])} ES{loss}", unit)


def literal(figure: Figure) -> Figure:
    """Keep every label as typed, so that a bank named `$x$` is not set as mathematics."""
    for text in figure.findobj(Text):
        text.set(parse_math=False, usetex=False)
    return figure


def to_svg(figure: Figure, name: str) -> str:
    """An `<svg>` element for an HTML page, with its text as text and `name` in all its ids."""
    content = io.StringIO()
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": name, "svg.image_inline": True}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        # The browser draws the text, in whichever of its fonts has the script.
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing from|Matplotlib currently does not")
        metadata = dict.fromkeys(["Creator", "Date", "Format", "Type"])
        figure.savefig(content, format="svg", metadata=metadata, dpi=150)
    svg = content.getvalue()
    svg = re.sub(r' xmlns(:xlink)?="[^"]*"', "", svg[svg.index("<svg") :], count=2)
    return svg.replace('<g id="', f'<g id="{name}-')
