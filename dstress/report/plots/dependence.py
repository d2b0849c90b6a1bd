"""Plots of how the factors move together."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from dstress._types import Floats
from dstress.errors import InputError
from dstress.provenance import traced
from dstress.report.plots import style
from dstress.report.text import number, short

_MOST_LABELS = 90
_MOST_NUMBERS = 18  # factors up to which a map's cells show their values


@traced("plot")
def plot_dependence(cube: xr.Dataset) -> Figure:
    """Plot how strongly the systematic factors of a cube's model move together.

    Parameters
    ----------
    cube
        A loss cube, as `dstress.open_cube` returns it.

    Returns
    -------
    matplotlib.figure.Figure
        The copula tree of a gamma model on a scale of Kendall's τ, or a heat map of a Gaussian
        model's correlations.
    """
    if "study" not in getattr(cube, "attrs", {}):
        raise InputError("This needs a cube that carries its study. Pass what open_cube returns.")
    model = cube.attrs["study"]["model"]
    if not {"copula", "correlation"} & set(model):
        raise InputError("This model has neither a copula nor correlations to draw.")
    return style.literal(_tree(model["copula"]) if "copula" in model else _map(model))


def correlation_matrix(model: dict[str, Any]) -> Floats:
    """A stored Gaussian model's correlations, also where one number stands for all pairs."""
    matrix = np.full((len(model["factors"]),) * 2, model["correlation"], float)
    np.fill_diagonal(matrix, 1.0)
    return matrix


def _tree(copula: dict[str, Any]) -> Figure:
    tau = [1 - 1 / theta for theta in copula["theta"]]
    children: dict[int, list[int | str]] = {node: [] for node in range(-1, len(tau))}
    for child, parent in [*enumerate(copula["parent"]), *sorted(copula["leaves"].items())]:
        children[parent].append(child)
    order, pending = [], list(children[-1])
    while pending:  # depth first, so that no branches cross
        order.append(item := pending.pop())
        pending += [] if isinstance(item, str) else children[item][::-1]
    leaves = [item for item in order if isinstance(item, str)]
    ends: dict[int | str, tuple[float, float]] = {leaf: (1, row) for row, leaf in enumerate(leaves)}
    lines = []
    for node in reversed([item for item in order if isinstance(item, int)]):
        below = [ends[child] for child in children[node]]
        top, bottom = below[0][1], below[-1][1]
        ends[node] = tau[node], (top + bottom) / 2
        lines += [[(tau[node], row), (x, row)] for x, row in below]
        lines.append([(tau[node], top), (tau[node], bottom)])

    figure = style.new_figure(min(0.8 + 0.2 * len(leaves), 8.3))
    axes = style.tidy(figure.subplots(), xlabel="Kendall's τ between factors that meet here")
    axes.add_collection(LineCollection(lines, color=style.NAVY, linewidth=0.8))
    style.label_rows(axes, leaves, min(style.FONT, 470 / len(leaves)))
    axes.tick_params(labelleft=False, labelright=True)
    if len(leaves) > _MOST_LABELS:
        axes.set_yticks([])
    axes.set_xlim(-0.02, 1)
    return figure


def _map(model: dict[str, Any]) -> Figure:
    matrix, count = correlation_matrix(model), len(model["factors"])
    figure = style.new_figure(min(2.2 + 0.24 * count, 6.6))
    axes = figure.subplots()
    colours = LinearSegmentedColormap.from_list("", [style.RED, "white", style.NAVY])
    image = axes.imshow(matrix, colours, vmin=-1, vmax=1, interpolation="none")
    names = [short(name, 26) for name in model["factors"]] if count <= _MOST_LABELS else []
    size = min(style.FONT, 330 / count)
    axes.set_yticks(range(len(names)), names, fontsize=size)
    axes.set_xticks(range(len(names)), names, fontsize=size, rotation=45, ha="right")
    for label in axes.get_xticklabels():
        label.set(rotation_mode="anchor", rotation=45 if count <= 30 else 90, va="center")
    axes.tick_params(length=0, pad=5, labelcolor=style.INK)
    axes.spines[:].set_visible(False)
    for (row, column), value in np.ndenumerate(matrix if count <= _MOST_NUMBERS else []):
        colour = "white" if abs(value) > 0.6 else style.INK
        text = number(round(float(value), 2), 2)
        axes.text(column, row, text, ha="center", va="center", fontsize=6, color=colour)
    bar = figure.colorbar(image, shrink=0.6, ticks=[-1, -0.5, 0, 0.5, 1])
    bar.ax.tick_params(labelsize=style.FONT, length=0, labelcolor=style.INK)
    bar.ax.spines[:].set_visible(False)
    return figure
