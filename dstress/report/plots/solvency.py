"""Plots of the solvency projection. `groups` is what `ratio_table` gives by group."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dstress.portfolio import SYSTEM
from dstress.projection.settings import TITLES
from dstress.report.plots import style
from dstress.report.ranking import groups_drawn
from dstress.report.text import Z95, decimals_for, number, rows_shown, short

CAPITAL_TITLES = TITLES
HURDLE_TITLES = CAPITAL_TITLES | {"leverage": "Leverage"}
GROUPS_DRAWN, SCENARIOS_DRAWN = 4, 4

_APART = {"wspace": 0.05}
_TITLE = style.FONT + 1


def _largest_by_rwa(groups: pd.DataFrame) -> list[str]:
    """The groups to draw, with the system last."""
    rwa = groups.groupby("group", sort=False)["rwa"].first()
    return [*groups_drawn(rwa, GROUPS_DRAWN), SYSTEM]


def scenarios_drawn(groups: pd.DataFrame, yardstick: str) -> dict[str, str]:
    """The colours of "baseline" and of the scenarios with the lowest ratios, in their own order."""
    ahead = groups[(groups["group"] == SYSTEM) & (groups["year"] > groups["year"].min())]
    lowest = ahead.groupby("scenario", sort=False)[f"{yardstick}_ratio"].min()
    ranked = sorted(lowest.index, key=lambda name: (name != "baseline", lowest[name]))
    colours = style.scenario_colours(ranked[:SCENARIOS_DRAWN])
    return {name: colours[name] for name in lowest.index if name in colours}


def _path(groups: pd.DataFrame, scenario: str, group: str) -> pd.DataFrame:
    rows = groups[(groups["scenario"] == scenario) & (groups["group"] == group)]
    return rows.set_index("year")


def _by_year(axes: Axes, years: pd.Index, most: int, title: str = "") -> Axes:
    style.tidy(axes, grid="y").set_title(title, size=_TITLE, color=style.INK)
    ticks = years[:: -(-len(years) // most)]
    axes.set_xticks(ticks, map(str, ticks))
    return axes


def percents(axis: Axis) -> None:
    """Label an axis of fractions in percent."""
    axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(lambda value, _: f"{100 * value + 0.0:,.6g}%".replace("-", "−"))


def plot_ratio_paths(groups: pd.DataFrame, yardstick: str) -> Figure:
    """The yardstick's ratio, its spread over banks and its hurdle, by group and scenario."""
    names, scenarios = _largest_by_rwa(groups), scenarios_drawn(groups, yardstick)
    figure = style.new_figure(1.3 + 1.2 * len(names))
    grid = figure.subplots(
        len(names), len(scenarios), sharex=True, sharey="row", squeeze=False, gridspec_kw=_APART
    )
    entries: dict[str, Any] = {}
    for (row, column), axes in np.ndenumerate(grid):
        scenario = list(scenarios)[column]
        path = _path(groups, scenario, names[row])
        title = short(scenario, 24) if row == 0 else ""
        percents(_by_year(axes, path.index, 18 // len(scenarios), title).yaxis)
        (entries[f"{CAPITAL_TITLES[yardstick]} ratio"],) = axes.plot(
            path[f"{yardstick}_ratio"], "o-", color=style.NAVY, lw=1.6, ms=3, zorder=3
        )
        if path["banks"].iloc[0] > 1:
            entries["Middle half of banks"] = axes.fill_between(
                path.index, path["ratio_q25"], path["ratio_q75"], color=style.BLUE, alpha=0.4, lw=0
            )
            (entries["Lowest bank"],) = axes.plot(path["ratio_min"], color=style.AMBER, lw=1.2)
        (entries["Hurdle"],) = axes.step(
            path.index, path["hurdle"], where="mid", color=style.RED, lw=1, ls=(0, (4, 2))
        )
    for axes, name in zip(grid[:, 0], names, strict=True):
        axes.set_ylabel(short(name, 20), size=_TITLE, color=style.INK)
    style.add_legend(figure, [(handle, label) for label, handle in entries.items()])
    return style.literal(figure)


def plot_failures(groups: pd.DataFrame, yardstick: str, unit: str) -> Figure:
    """The system's failing banks and their shortfall, by year and scenario."""
    scenarios = scenarios_drawn(groups, yardstick)
    figure = style.new_figure(2.4)
    titles = {"failures": "Banks below a hurdle", "shortfall": style.with_unit("Shortfall", unit)}
    width, entries = 0.8 / len(scenarios), {}
    for axes, name in zip(figure.subplots(1, 2, gridspec_kw=_APART), titles, strict=True):
        for place, (scenario, colour) in enumerate(scenarios.items()):
            path = _path(groups, scenario, SYSTEM)
            at = path.index - 0.4 + (place + 0.5) * width
            entries[scenario] = axes.bar(at, path[name], width, color=colour)
        style.amounts(_by_year(axes, path.index, 7, titles[name]).yaxis)
    figure.axes[0].yaxis.set_major_locator(MaxNLocator(5, integer=True))
    style.add_legend(figure, [(bars, short(name, 24)) for name, bars in entries.items()])
    return style.literal(figure)


def plot_returns(groups: pd.DataFrame, yardstick: str) -> Figure:
    """Profit after tax over total capital at the start of the year, by group and scenario."""
    names, entries = _largest_by_rwa(groups), {}
    figure = style.new_figure(2.3)
    panels = figure.subplots(1, len(names), sharey=True, squeeze=False, gridspec_kw=_APART)[0]
    for axes, group in zip(panels, names, strict=True):
        for scenario, colour in scenarios_drawn(groups, yardstick).items():
            returns = _path(groups, scenario, group)["return_on_capital"].iloc[1:]
            (entries[scenario],) = axes.plot(returns, "o-", color=colour, lw=1.5, ms=3)
        percents(_by_year(axes, returns.index, 13 // len(names), short(group, 22)).yaxis)
        axes.axhline(0, color=style.GREY, lw=0.8)
    panels[0].set_ylabel("Return on capital")
    style.add_legend(figure, [(line, short(name, 24)) for name, line in entries.items()])
    return style.literal(figure)


def plot_bridge(steps: pd.DataFrame, unit: str) -> Figure:
    """A waterfall for each column, whose rows are opening capital, signed lines and closing."""
    figure = style.new_figure(0.9 + 0.2 * len(steps))
    panels = figure.subplots(1, steps.shape[1], sharex=True, sharey=True, squeeze=False)[0]
    rows, decimals = np.arange(len(steps)), decimals_for(steps.iloc[0], 4)
    for axes, (title, column) in zip(panels, steps.items(), strict=True):
        style.tidy(axes, xlabel=style.with_unit("Amount", unit))
        axes.set_title(str(title), size=_TITLE, color=style.INK)
        values = column.to_numpy()
        reached = values[:-1].cumsum()
        starts = np.concatenate([[0], reached[:-1], [0]])
        colours = [style.NAVY, *np.where(values[1:-1] < 0, style.RED, style.BLUE), style.NAVY]
        axes.barh(rows, values, 0.66, left=starts, color=colours)
        axes.vlines(reached, rows[:-1] - 0.33, rows[1:] + 0.33, color=style.GREY, lw=0.5)
        for row, value, end in zip(rows, values, np.maximum(starts, starts + values), strict=True):
            sign = "+" if 0 < row < rows[-1] and value > 0 else ""
            text = sign + number(value, decimals)
            look: Any = {"va": "center", "size": style.FONT - 0.5, "color": style.INK}
            axes.annotate(text, (end, row), (3, 0), textcoords="offset points", **look)
        style.label_rows(axes, steps.index)
        style.amounts(axes.xaxis, 4)
    reach = steps[:-1].cumsum().to_numpy()
    panels[0].set_xlim(1.2 * min(0, reach.min()), 1.25 * reach.max() or 1)
    return style.literal(figure)


def plot_banks(worst: pd.DataFrame, yardstick: str) -> Figure:
    """The first banks' way from their `opening` to their `ratio` in their worst year."""
    shown = worst.head(rows_shown(len(worst)))
    rows, failed = np.arange(len(shown)), shown["failed"].to_numpy()
    figure = style.new_figure(1.0 + 0.18 * len(shown))
    axes = style.tidy(figure.subplots(), xlabel=f"{CAPITAL_TITLES[yardstick]} ratio")
    style.label_rows(axes, shown["bank"])
    axes.hlines(rows, shown["opening"], shown["ratio"], color=style.BLUE, lw=1.5)
    everywhere = np.ones(len(shown), bool)
    markers: list[tuple[str, Any, str, dict[str, Any]]] = [
        ("opening", everywhere, "Opening", {"marker": "o", "mfc": "white", "color": style.NAVY}),
        ("ratio", ~failed, "Worst year", {"marker": "o", "color": style.NAVY}),
        ("ratio", failed, "Worst year, below a hurdle", {"marker": "X", "color": style.RED}),
        ("hurdle", everywhere, "Hurdle then", {"marker": "|", "color": style.RED, "mew": 1.4}),
    ]
    entries = [
        (axes.plot(shown[name].to_numpy()[where], rows[where], ls="", ms=6, **look)[0], label)
        for name, where, label, look in markers
        if where.any()
    ]
    percents(axes.xaxis)
    style.add_legend(figure, entries)
    return style.literal(figure)


def plot_breaches(worst: pd.DataFrame) -> Figure:
    """The first banks' probability of a breach in any year, with its 95% interval."""
    shown = worst.head(rows_shown(len(worst)))
    value, margin = shown["any_breach_probability"], Z95 * shown["any_breach_probability_se"]
    rows = np.arange(len(shown))
    figure = style.new_figure(0.8 + 0.18 * len(shown))
    axes = style.tidy(figure.subplots(), xlabel="Probability of a breach in any year")
    style.label_rows(axes, shown["bank"])
    axes.barh(rows, value, 0.66, color=style.BLUE)
    axes.hlines(rows, (value - margin).clip(0), (value + margin).clip(upper=1), style.INK, lw=1)
    percents(axes.xaxis)
    return style.literal(figure)
