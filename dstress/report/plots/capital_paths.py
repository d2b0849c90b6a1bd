"""Capital ratios along a path: their fans, and what moves them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from dstress.errors import InputError, choose
from dstress.portfolio import SYSTEM
from dstress.projection.tables import capital_table, fan_table, low_table
from dstress.provenance import traced
from dstress.report.plots import style
from dstress.report.plots.solvency import CAPITAL_TITLES, SCENARIOS_DRAWN, percents
from dstress.report.ranking import compared
from dstress.report.text import percent, short

_BANDS = {"98% of histories": ("p1", "p99"), "90%": ("p5", "p95"), "50%": ("p25", "p75")}


def fan_from_start(result: xr.Dataset, scenario: str, bank: str) -> pd.DataFrame:
    """The `ratio` and any percentiles and `hurdle`, by quarter from 0, which is the opening."""
    own = result.sel(scenario=[scenario])
    rows, stocks, lows = (
        table(own).query("bank == @name", local_dict={"name": bank}).reset_index(drop=True)
        for table in (fan_table, capital_table, low_table)
    )
    fan = rows.filter(regex=r"^p\d").assign(ratio=rows[f"{result.attrs['fan_capital']}_ratio"])
    fan = fan.assign(hurdle=stocks["hurdle"]).dropna(axis=1)
    opening = fan[:1].assign(**dict.fromkeys(set(fan) - {"hurdle"}, lows["start"].item()))
    return pd.concat([opening, fan], ignore_index=True)


def bands_of(fan: pd.DataFrame) -> Iterator[tuple[str, pd.Series, pd.Series]]:
    """The label and the edges of each band that has a width, from the widest in."""
    for label, (low, high) in _BANDS.items():
        if low in fan and (fan[high] - fan[low]).max() > 1e-8:
            yield label, fan[low], fan[high]


@traced("plot")
def plot_capital(result: xr.Dataset, *, bank: str = SYSTEM) -> Figure:
    """Plot the CET1 ratio's fan against its hurdle, for each scenario.

    Parameters
    ----------
    result
        What `dstress.project_capital` returns.
    bank
        The bank to draw. By default the system, whose hurdle is its banks' mean.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each of up to four scenarios, the worst first, with the ratio at mean losses and
        the central 50%, 90% and 98% of the histories.
    """
    if not isinstance(result, xr.Dataset) or "path_capital" not in result:
        raise InputError("This needs a capital path. Pass what dstress.project_capital returns.")
    (bank,) = choose("bank", [bank], [*result["bank"].values.tolist(), SYSTEM])
    colours = style.scenario_colours(compared(low_table(result))[:SCENARIOS_DRAWN])
    quarters, figure = ["Start", *result["quarter"].values], style.new_figure(2.9)
    panels = figure.subplots(1, len(colours), sharey=True, squeeze=False)[0]
    ticks = range(0, len(quarters), -(-len(quarters) * len(colours) // 10))
    for axes, (name, colour) in zip(panels, colours.items(), strict=True):
        fan = fan_from_start(result, name, bank)
        axes.plot(fan["ratio"], color=colour, lw=1.6, label="At mean losses")
        for depth, (label, *edges) in enumerate(bands_of(fan), 1):
            axes.fill_between(fan.index, *edges, color=colour, alpha=0.1 * depth, lw=0, label=label)
        if "hurdle" in fan:
            axes.plot(fan["hurdle"], color=style.INK, lw=1, ls=(0, (4, 2)), label="Hurdle")
        style.tidy(axes, grid="y").set_title(short(name, 24), size=style.FONT + 1, color=style.INK)
        axes.set_xticks(ticks, [quarters[tick] for tick in ticks])
        percents(axes.yaxis)
    panels[0].set_ylabel(f"{CAPITAL_TITLES[result.attrs['fan_capital']]} ratio, {short(bank)}")
    style.add_legend(figure, list(zip(*panels[0].get_legend_handles_labels(), strict=True)))
    return style.literal(figure)


def plot_waterfall(
    opening: float, changes: pd.Series, ends: tuple[str, str] = ("Opening ratio", "Closing ratio")
) -> Figure:
    """The way from an opening ratio to the closing one, with a bar for each of its changes."""
    values = np.array([opening, *changes, opening + changes.sum()])
    reached, rows = values[:-1].cumsum(), np.arange(len(values))
    starts = np.concatenate([[0], reached[:-1], [0]])
    figure = style.new_figure(0.6 + 0.22 * len(values))
    axes = style.tidy(figure.subplots())
    colours = [style.NAVY, *np.where(changes < 0, style.RED, style.BLUE), style.NAVY]
    axes.barh(rows, values, 0.66, left=starts, color=colours)
    axes.vlines(reached, rows[:-1] - 0.33, rows[1:] + 0.33, color=style.GREY, lw=0.5)
    texts = [percent(opening), *(f"{100 * change:+.2f}" for change in changes), percent(values[-1])]
    look: Any = {"va": "center", "size": style.FONT - 0.5, "color": style.INK}
    for row, text, end in zip(rows, texts, np.maximum(starts, starts + values), strict=True):
        axes.annotate(text, (end, row), (3, 0), textcoords="offset points", **look)
    style.label_rows(axes, [ends[0], *changes.index, ends[1]])
    axes.set_xlim(1.2 * min(0, reached.min()), 1.12 * reached.max() or 1)
    percents(axes.xaxis)
    return style.literal(figure)
