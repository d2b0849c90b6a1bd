"""Plots of the system's loss."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullLocator

from dstress._types import Floats
from dstress.cube.paths import is_path, require_history
from dstress.provenance import traced
from dstress.report.histogram import system_histogram
from dstress.report.plots import style
from dstress.report.ranking import leading_scenarios, system_rows, worst_quarters
from dstress.report.text import Z95, exact_percent, short

if TYPE_CHECKING:
    from distributed import Client
_BARS, _BINS_PER_BAR = 70, 6
_REACH = 1.35  # a distribution is drawn up to this multiple of its ES
_GAINS = 2.5  # and down to this many standard deviations below its mean
_WITHOUT_ES = 4.0  # standard deviations above the mean stand in for a blank ES
_MARKERS = {"el": ("o", "Expected loss"), "var": ("^", "VaR"), "es": ("D", "ES")}
_MOST_TICKS = 10


@traced("plot")
def plot_loss_distributions(
    cube: xr.Dataset, measures: xr.Dataset, *, unit: str = "", client: "Client | None" = None
) -> Figure:
    """Plot the system's loss distribution and its tail in each scenario.

    Each scenario is drawn in the quarter of its highest expected shortfall (ES). Of more than eight
    scenarios, the worst are drawn.

    Parameters
    ----------
    cube
        A loss cube, as `dstress.open_cube` returns it.
    measures
        The result of `dstress.risk_measures` for that cube. If it is cumulative, so is the plot.
    unit
        The name of the unit of `ead`, such as "EUR m", for the axis labels.
    client
        A `distributed.Client` whose workers read and reduce the cube.

    Returns
    -------
    matplotlib.figure.Figure
        Two panels: histograms with markers at the expected loss, VaR and ES, and the probability of
        each loss or more on a logarithmic scale.
    """
    colours = style.scenario_colours(leading_scenarios(measures))
    rows = worst_quarters(measures).set_index("scenario").loc[list(colours)]
    # Ratings that rise, and net recoveries, give gains. The first bar holds all to its left.
    gains = {"migration", "bank_model"} & set(cube.attrs.get("study", {}))
    rows["left"] = np.minimum(rows["el"] - _GAINS * rows["sd"], 0.0) if gains else 0.0
    far = rows["es"].fillna(rows["el"] + _WITHOUT_ES * rows["sd"])
    rows["right"] = rows["left"] + (_REACH * (far - rows["left"])).replace(0.0, 1.0)
    loss = "Loss in the quarter" if is_path(cube) else "Loss"
    if cumulative := measures.attrs.get("cumulative"):
        require_history(cube)
        loss = "Cumulative loss"
    figure = style.new_figure(max(2.5, 1.0 + 0.48 * len(rows)))
    shapes, tails = figure.subplots(1, 2, width_ratios=[3, 2])
    for place, (name, row) in enumerate(rows.iterrows()):
        edges = np.linspace(row["left"], row["right"], _BARS * _BINS_PER_BAR + 1)
        quarter = slice(row["quarter"]) if cumulative else row["quarter"]
        mass = system_histogram(cube.sel(scenario=name, quarter=quarter), edges, client)
        _draw_shape(shapes, place + 0.35, edges, mass, row, colours[name])
        beyond = np.cumsum(mass[::-1])[::-1]
        tails.plot(edges, np.where(beyond > 0, beyond, np.nan), color=colours[name], linewidth=1.3)
    label, level = style.with_unit(loss, unit), measures.attrs["level"]
    style.tidy(shapes, xlabel=label)
    style.tidy(tails, grid="both", xlabel=label, ylabel="Probability of this loss or more")
    style.label_rows(shapes, [short(name, 24) for name in rows.index])
    tails.set_ylim((1 - level) / 20, 1.2)
    tails.set_yscale("log")
    tails.axhline(1 - level, color=style.INK, linewidth=0.7, linestyle=":")
    tails.yaxis.set_major_formatter(FuncFormatter(lambda value, _: exact_percent(value)))
    tails.yaxis.set_minor_locator(NullLocator())
    top = rows["right"][far != 0].max() if far.any() else 1.0
    for axes, ticks in [(shapes, 4), (tails, 3)]:
        axes.set_xlim(rows["left"].min(), top)
        style.amounts(axes.xaxis, ticks if top < 1e8 else 2)
    style.add_legend(
        figure, [(line, str(line.get_label())) for line in shapes.lines[: len(_MARKERS)]]
    )
    return style.literal(figure)


def _draw_shape(
    axes: Axes, floor: float, edges: Floats, mass: Floats, row: pd.Series, colour: str
) -> None:
    bars = mass[:-1].reshape(_BARS, _BINS_PER_BAR).sum(axis=1)
    heights = floor - 0.8 * bars / (bars.max() or 1.0)
    axes.stairs(heights, edges[::_BINS_PER_BAR], baseline=floor, fill=True, color=colour, alpha=0.8)
    axes.hlines(floor, edges[0], edges[-1], color=colour, linewidth=0.6)
    for name, (marker, label) in _MARKERS.items():
        axes.plot(row[name], floor, marker, ms=4.5, color=style.INK, mfc="white", label=label)


@traced("plot")
def plot_es_paths(measures: xr.Dataset, *, unit: str = "") -> Figure:
    """Plot the system's expected shortfall over the quarters of each scenario.

    A scenario with one quarter is a point. Of more than eight scenarios, the worst are drawn.

    Parameters
    ----------
    measures
        The result of `dstress.risk_measures`.
    unit
        The name of the unit of `ead`, such as "EUR m", for the axis label.

    Returns
    -------
    matplotlib.figure.Figure
        A line for each scenario, with the 95% band of its Monte Carlo error.
    """
    colours = style.scenario_colours(leading_scenarios(measures))
    rows, quarters = system_rows(measures), measures["quarter"].values.tolist()
    figure = style.new_figure(3.3)
    label = style.es_label(measures, unit)
    axes = style.tidy(figure.subplots(), grid="y", xlabel="Quarter", ylabel=label)
    places, entries = np.arange(len(quarters)), []
    for (name, colour), marker in zip(colours.items(), "os^Dv<>p", strict=False):
        path = rows[rows["scenario"] == name].set_index("quarter").reindex(quarters)
        es, margin = path["es"].to_numpy(), Z95 * path["es_se"].to_numpy()
        axes.fill_between(places, es - margin, es + margin, color=colour, alpha=0.2, linewidth=0)
        known = np.pad(~np.isnan(es), 1)
        alone = known[1:-1] & ~known[:-2] & ~known[2:]  # a band needs two points
        axes.vlines(places[alone], (es - margin)[alone], (es + margin)[alone], color=colour)
        (line,) = axes.plot(places, es, color=colour, linewidth=1.4, marker=marker, ms=3.2)
        entries.append((line, short(name, 24)))
    step = -(-len(quarters) // _MOST_TICKS)
    axes.set_xticks(places[::step], [short(quarter) for quarter in quarters[::step]])
    axes.set_ylim(bottom=None if (rows["es"] < 0).any() else 0)
    style.amounts(axes.yaxis)
    style.add_legend(figure, entries, 5 if sum(len(e[1]) for e in entries) < 75 else 3)
    return style.literal(figure)
