"""The plot of market-implied losses under macro scenarios."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from dstress.report.plots import style
from dstress.report.text import short

_SCENARIOS, _BANKS = 6, 10


def worst_first(result: xr.Dataset) -> list[str]:
    """The scenarios, by the system's put summed over the years."""
    total = result["put"].sum(["year", "bank"]).to_series()
    return total.sort_values(ascending=False, kind="stable").index.tolist()


def plot_projected_losses(result: xr.Dataset, *, unit: str = "") -> Figure:
    """The system's put by year, beside the largest banks' highest put in each scenario."""
    colours = style.scenario_colours(worst_first(result)[:_SCENARIOS])
    puts = result["put"].sel(scenario=list(colours))
    highest = puts.isel(year=slice(1, None)).max("year").transpose("bank", "scenario").to_pandas()
    banks = highest.max(axis=1).nlargest(_BANKS).index
    figure = style.new_figure(3.1)
    left, right = figure.subplots(1, 2)
    rows, entries = np.arange(len(banks)), []
    steps = (np.arange(len(colours)) - (len(colours) - 1) / 2) * 0.7 / len(colours)
    for step, (scenario, colour) in zip(steps, colours.items(), strict=True):
        system = puts.sel(scenario=scenario).sum("bank", skipna=False)
        left.plot(system["year"], system, color=colour, linewidth=1.4, marker="o", markersize=3)
        right.barh(rows + step, highest.loc[banks, scenario], 0.7 / len(colours), color=colour)
        entries.append((Line2D([], [], color=colour, linewidth=3), short(scenario, 24)))
    opening = puts.isel(scenario=0, year=0).sel(bank=list(banks))
    [tick] = right.plot(opening, rows, "|", color=style.INK, markersize=11, clip_on=False)
    style.tidy(left, grid="y", ylabel=style.with_unit("The system's put", unit))
    style.tidy(right, xlabel=style.with_unit("A bank's highest put", unit))
    left.set_ylim(bottom=0)
    left.xaxis.set_major_locator(MaxNLocator(7, integer=True))
    left.ticklabel_format(axis="x", useOffset=False)
    style.amounts(left.yaxis)
    style.amounts(right.xaxis, 3)
    style.label_rows(right, [short(bank, 24) for bank in banks])
    right.set_ylim(max(len(banks), 4) - 0.4, -0.6)
    style.add_legend(figure, [*entries, (tick, "at the start")], 4)
    return style.literal(figure)
