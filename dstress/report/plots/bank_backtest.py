"""The plot of how well a backtest of banks ranked their failures."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from dstress.report.plots import style


def plot_failures(ranking: pd.DataFrame) -> Figure:
    """The share of one origin's failures among its riskiest banks, by two rankings."""
    figure = style.new_figure(3.2)
    axes = style.tidy(figure.subplots(), grid="y")
    share = np.linspace(0, 1, len(ranking) + 1)
    orders = {
        "Simulated probability": (ranking, style.NAVY),
        "Texas ratio": (ranking.sort_values("texas_ratio", ascending=False), style.AMBER),
    }
    entries = [
        (axes.plot(share, np.r_[0, rows["failed"].cumsum()] / rows["failed"].sum(), c=c)[0], name)
        for name, (rows, c) in orders.items()
    ]
    entries.append((axes.plot([0, 1], [0, 1], ":", color=style.GREY, lw=1)[0], "Chance"))
    axes.set(
        xlabel="Banks, from the riskiest", ylabel="Failures found", xlim=(0, 1), ylim=(0, 1.02)
    )
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    style.add_legend(figure, entries)
    return style.literal(figure)
