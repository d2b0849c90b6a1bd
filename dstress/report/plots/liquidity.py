"""Plots of the liquidity tests."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from dstress.portfolio import SYSTEM
from dstress.portfolio.groups import group_sums
from dstress.report.plots import style
from dstress.report.ranking import groups_drawn
from dstress.report.text import rows_shown, short

TEST_TITLES = {"wholesale": "Wholesale funding only", "deposits": "With customer deposits"}
GROUPS_DRAWN = 6

_APART = {"wspace": 0.06}


def largest_by_funding(result: xr.Dataset) -> list[str]:
    """The groups to draw beside the system."""
    return groups_drawn(group_sums(result[["funding"]])["funding"].to_series(), GROUPS_DRAWN)


def tightest_first(result: xr.Dataset) -> list[str]:
    """The banks, by their liquid assets over their whole outflow in the test with deposits."""
    outflow = result["cumulative_outflow"].sel(test="deposits").isel(period=-1).to_series()
    cover = result["liquid_assets"].to_series() / outflow
    return cover.sort_values(kind="stable").index.tolist()


def plot_share_liquid(result: xr.Dataset) -> Figure:
    """The share of banks that are still liquid after each period, by group and test."""
    figure = style.new_figure(2.9)
    colours = style.scenario_colours(largest_by_funding(result)) | {SYSTEM: style.INK}
    periods = np.append(0, result["period"])
    entries = {}
    for axes, test in zip(
        figure.subplots(1, 2, sharey=True, gridspec_kw=_APART), TEST_TITLES, strict=True
    ):
        style.tidy(axes, grid="y", xlabel="Period").set_title(
            TEST_TITLES[test], size=style.FONT + 1
        )
        for group, colour in colours.items():
            shares = np.append(1, result["share_liquid"].sel(test=test, group=group))
            look: Any = {"ls": (0, (4, 2))} if group == SYSTEM else {"marker": "o", "ms": 3.5}
            (entries[group],) = axes.plot(periods, shares, color=colour, lw=1.5, **look)
        axes.set_ylim(-0.03, 1.04)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    figure.axes[0].set_ylabel("Banks still liquid")
    style.add_legend(figure, [(line, short(name, 24)) for name, line in entries.items()], 4)
    return style.literal(figure)


def plot_cover(result: xr.Dataset) -> Figure:
    """Each period's outflow with deposits against liquid assets, for the tightest banks."""
    banks = tightest_first(result)
    chosen = result.sel(test="deposits", bank=banks[: rows_shown(len(banks))])
    funding = chosen["funding"].where(chosen["funding"] > 0)
    rows, periods = np.arange(funding.size), chosen["period"].values
    figure = style.new_figure(1.05 + 0.18 * rows.size)
    axes = style.tidy(figure.subplots(), xlabel="Share of the bank's funding")
    style.label_rows(axes, chosen["bank"].values)
    entries: list[tuple[Any, str]] = []
    # Each bar lies on top of the next period's, so that only that period's outflow shows.
    for period in periods[:: -int(np.ceil(periods.size / 10))]:
        share = chosen["cumulative_outflow"].sel(period=period) / funding
        colour = colormaps["Blues"](0.8 - 0.6 * period / periods.size)
        bars = axes.barh(rows, share.fillna(0), 0.66, color=colour, ec="white", lw=0.5)
        entries.insert(0, (bars, f"Period {period}"))
    cover = (chosen["liquid_assets"] / funding).values
    end = 1.6 * max(bar.get_width() for bar in axes.containers[0]) or 1.0
    lacking = chosen["shortfall"].isel(period=-1).values > 0
    markers = [
        (~lacking & (cover <= end), "o", style.INK, "Liquid assets"),
        (lacking, "X", style.RED, "Liquid assets, short"),
        (cover > end, ">", style.INK, "Liquid assets, beyond"),
    ]
    for where, marker, ink, label in markers:
        if where.any():
            points = np.minimum(cover, end)[where], rows[where]
            entries += [(axes.plot(*points, marker, ms=7, color=ink, mec="white")[0], label)]
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    style.add_legend(figure, entries, 7 if len(entries) <= 7 else 4)
    return style.literal(figure)


def plot_ratios(result: xr.Dataset) -> Figure:
    """The quartiles and the 5th and 95th percentiles of banks' LCR and NSFR proxies, by group."""
    names = [name for name in ("lcr", "nsfr") if result[name].notnull().any()]
    groups = [*largest_by_funding(result), SYSTEM]
    figure = style.new_figure(1.0 + 0.3 * len(groups))
    panels = figure.subplots(1, len(names), sharey=True, squeeze=False, gridspec_kw=_APART)[0]
    for axes, name in zip(panels, names, strict=True):
        style.tidy(axes, xlabel=f"{name.upper()} proxy")
        style.label_rows(axes, groups)
        for row, group in enumerate(groups):
            values = pd.Series(result[name][(result["bank_group"] == group) | (group == SYSTEM)])
            low, lower, median, upper, high = values.quantile([0.05, 0.25, 0.5, 0.75, 0.95])
            (thin,) = axes.plot([low, high], [row, row], color=style.BLUE, lw=1.2)
            (thick,) = axes.plot([lower, upper], [row, row], color=style.BLUE, lw=8)
            thick.set_solid_capstyle("butt")
            (dot,) = axes.plot(median, row, "o", ms=5, color=style.NAVY, mec="white", mew=0.6)
        minimum = axes.axvline(1, color=style.RED, lw=1)
        axes.xaxis.set_major_formatter(PercentFormatter(1))
    labels = ["Median bank", "Middle half", "5th to 95th percentile", "Basel minimum"]
    style.add_legend(figure, list(zip([dot, thick, thin, minimum], labels, strict=True)))
    return style.literal(figure)
