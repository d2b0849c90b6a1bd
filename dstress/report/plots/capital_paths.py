"""What moves a capital ratio."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from dstress.report.plots import style
from dstress.report.plots.solvency import percents
from dstress.report.text import percent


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
