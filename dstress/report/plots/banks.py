"""Plots with one bar for each bank."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dstress.provenance import traced
from dstress.report.plots import style
from dstress.report.ranking import ranked_contributions, ranked_stack
from dstress.report.text import Z95, rows_shown

BAR = 0.66


def bank_axes(rows: pd.DataFrame, xlabel: str) -> tuple[Figure, Axes]:
    """A figure with a labelled row for each bank."""
    figure = style.new_figure(1.05 + (0.21 if len(rows) < 20 else 0.17) * len(rows))
    axes = style.tidy(figure.subplots(), xlabel=xlabel)
    style.label_rows(axes, rows["bank"])
    style.amounts(axes.xaxis)
    return figure, axes


def _leading(ranked: pd.DataFrame) -> pd.DataFrame:
    return ranked.head(rows_shown(len(ranked) - 1))


def whiskers(axes: Axes, values: pd.Series, errors: pd.Series) -> None:
    """Draw 95% intervals."""
    ends = values - Z95 * errors, values + Z95 * errors
    axes.hlines(values.index, *ends, color=style.INK, linewidth=0.9)


@traced("plot")
def plot_contributions(
    measures: xr.Dataset, *, scenario: str | None = None, quarter: str | None = None, unit: str = ""
) -> Figure:
    """Plot each bank's contribution to the system's expected shortfall (ES), beside its own ES.

    Of more than 36 banks, the 25 largest contributors are drawn.

    Parameters
    ----------
    measures
        The result of `dstress.risk_measures`.
    scenario, quarter
        The scenario and quarter to draw. By default, those of the system's highest ES.
    unit
        The name of the unit of `ead`, such as "EUR m", for the axis label.

    Returns
    -------
    matplotlib.figure.Figure
        A bar for each bank, with the 95% interval of its Monte Carlo error.
    """
    rows = _leading(ranked_contributions(measures, scenario, quarter))
    label = style.es_label(measures, unit)
    figure, axes = bank_axes(rows, label)
    bars = axes.barh(rows.index, rows["es_contribution"], BAR, color=style.BLUE)
    whiskers(axes, rows["es_contribution"], rows["es_contribution_se"])
    (own,) = axes.plot(rows["es"], rows.index, "D", ms=4, color=style.NAVY, mfc="white")
    axes.set_xlim(left=None if (rows["es_contribution"] < 0).any() else 0)
    style.add_legend(figure, [(bars, "Contribution to the system's ES"), (own, "Stand-alone ES")])
    return style.literal(figure)


@traced("plot")
def plot_capital_stack(stack: xr.Dataset, *, unit: str = "") -> Figure:
    """Plot each bank's capital requirements and buffers against its CET1 capital.

    Of more than 36 banks, the 25 with the lowest surplus are drawn.

    Parameters
    ----------
    stack
        The result of `dstress.capital.capital_stack`.
    unit
        The name of the unit of `ead`, such as "EUR m", for the axis label.

    Returns
    -------
    matplotlib.figure.Figure
        A stacked bar for each bank, in percent of risk-weighted assets if every bank drawn has
        some, and otherwise in the unit of `ead`.
    """
    rows = _leading(ranked_stack(stack))
    relative = bool((rows["rwa"] > 0).all())
    scale = 100 / rows["rwa"] if relative else 1.0
    figure, axes = bank_axes(rows, "% of RWA" if relative else style.with_unit("Capital", unit))
    adds_up = "conservation" in rows
    osii_counts = (rows["osii"] > rows["srb"]) | adds_up
    layers = [
        ("Pillar 1", rows["pillar1"], style.NAVY),
        ("Pillar 2", rows["pillar2"], style.BLUE),
        ("Systemic risk buffer", rows["srb"].mask(osii_counts & (not adds_up), 0.0), style.AMBER),
        ("O-SII buffer", rows["osii"].where(osii_counts, 0.0), style.SAND),
    ][: 3 + osii_counts.any()]
    if adds_up:
        layers.append(("Conservation buffer", rows["conservation"], style.GREY))
        layers.append(("Countercyclical buffer", rows["ccyb"], style.RULE))
    entries: list[tuple[Any, str]] = []
    left = np.zeros(len(rows))
    for label, amount, colour in layers:
        entries.append((axes.barh(rows.index, amount * scale, BAR, left, color=colour), label))
        left = left + amount * scale
    whiskers(axes, rows["requirement"] * scale, rows["requirement_se"] * scale)
    falls_short = rows["surplus"] < 0
    markers = [(~falls_short, "o", style.INK, "CET1"), (falls_short, "X", style.RED, "CET1, short")]
    for chosen, marker, colour, label in markers:
        cet1 = (rows["cet1"] * scale)[chosen].dropna()
        if len(cet1):
            (line,) = axes.plot(cet1, cet1.index, marker, ms=7, color=colour, mec="white", mew=0.7)
            entries.append((line, label))
    axes.use_sticky_edges = False
    axes.set_xlim(left=None if (rows["cet1"] < 0).any() else 0)
    style.add_legend(figure, entries, 4 if adds_up else 6)
    return style.literal(figure)
