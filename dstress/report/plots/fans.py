"""Fan charts of a path's losses."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from dstress.capital.stack.plan import cet1_and_rwa, simulated_quarters
from dstress.cube.cells import Cube, as_dataset
from dstress.cube.paths import is_path
from dstress.errors import InputError, choose
from dstress.portfolio import SYSTEM
from dstress.provenance import traced
from dstress.report.plots import style
from dstress.report.plots.figure import GuardedFigure
from dstress.report.quantiles import BANDS, path_quantiles
from dstress.report.ranking import fan_scenarios
from dstress.report.text import amount, number, short

if TYPE_CHECKING:
    from distributed import Client
_LOSSES = {"cumulative": "Cumulative loss", "quarterly": "Loss in the quarter"}
_CHARGES = {"cumulative": "Cumulative charge", "quarterly": "Charge in the quarter"}
_OPACITIES = (0.14, 0.22, 0.34)  # of the bands, which lie on top of each other
_COLUMNS = 4
CAPITAL_REACH = 1.75  # CET1 beyond this multiple of the fans' top would flatten them
_ROW, _LEGEND = 2.0, 0.3  # inches


@traced("plot")
def plot_fans(
    cube: Cube, *, bank: str = SYSTEM, unit: str = "", client: "Client | None" = None
) -> Figure:
    """Plot a path's cumulative and quarterly losses as fan charts, for each scenario.

    Of more than eight scenarios, the worst are drawn.

    Parameters
    ----------
    cube
        The loss cube of a study with a horizon: its path or URL, or the result of
        `dstress.open_cube`.
    bank
        The bank to draw. By default the system, which is the sum of the cube's banks.
    unit
        The name of the unit of `ead`, such as "EUR m", for the axis labels.
    client
        A `distributed.Client` whose workers read the cube.

    Returns
    -------
    matplotlib.figure.Figure
        Two panels for each scenario, with the mean and the central 50%, 90% and 99% of the
        histories in each quarter. The cumulative loss is set against CET1, if the cube has it.
    """
    cube = as_dataset(cube)
    if not is_path(cube):
        raise InputError(
            "A fan chart needs a path, and this cube's quarters are separate one-year losses. "
            "Use plot_es_paths, or give the study a [horizon]."
        )
    cube = as_dataset(cube.sel(scenario=list(simulated_quarters(cube))), cumulative=True)
    (bank,) = choose("bank", [bank], [*cube["bank"].values.tolist(), SYSTEM])
    own = [] if bank == SYSTEM else [bank]
    fans = path_quantiles(cube, own, cet1_and_rwa(cube)["cet1"], client)
    return draw_fans(fans, bank, unit)


def draw_fans(fans: xr.Dataset, bank: str, unit: str) -> Figure:
    """One bank of `path_quantiles`. Panels of the same loss share their scale."""
    ranked = fan_scenarios(fans)
    colours = style.scenario_colours(ranked)
    names = [name for name in fans["scenario"].values if name in ranked]
    own, quarters = fans.sel(bank=bank, scenario=names), fans["quarter"].values.tolist()
    tops = {loss: max(float(own[loss].max()), 0.0) or 1.0 for loss in _LOSSES}
    bottoms = {loss: min(float(own[loss].min()), 0.0) for loss in _LOSSES}
    cet1 = float(own["cet1"])
    if in_reach := 0 <= cet1 <= CAPITAL_REACH * tops["cumulative"]:
        tops["cumulative"] = max(tops["cumulative"], cet1)
    labels = _CHARGES if fans.attrs.get("impairment") else _LOSSES
    tiers = -(-len(names) // _COLUMNS)
    columns = -(-len(names) // tiers)
    figure, grid = _grid(2 * tiers, columns, len(number(max(tops.values()))))
    for place, name in enumerate(names):
        tier, column = divmod(place, columns)
        for row, (loss, label) in enumerate(labels.items()):
            axes = figure.add_subplot(grid[2 * tier + row, column])
            _label_quarters(axes, quarters, 8 // columns + 1)
            axes.set_ylim(1.06 * bottoms[loss], 1.06 * tops[loss])
            style.amounts(axes.yaxis, 4)
            style.tidy(axes, grid="y", ylabel="" if column else style.with_unit(label, unit))
            axes.tick_params(labelleft=not column)
            _draw_fan(axes, own[loss].sel(scenario=name), colours[name])
            if not row:
                title = short(name, 72 // columns)
                axes.set_title(title, fontsize=style.FONT + 1, color=style.INK, weight="bold", y=1)
            if not row and in_reach:
                axes.axhline(cet1, color=style.INK, linewidth=0.9, linestyle="--")
    _add_legend(figure, cet1, unit, in_reach=in_reach)
    return style.literal(figure)


def _grid(rows: int, columns: int, digits: int) -> tuple[Figure, Any]:
    """Fixed margins, since a page has many fans and a constrained layout doubles their cost."""
    height = _ROW * rows + _LEGEND
    figure = GuardedFigure(figsize=(style.WIDTH, height))
    margins = {"left": (0.45 + 0.07 * digits) / style.WIDTH, "right": 0.975}
    margins |= {"top": 1 - (_LEGEND + 0.25) / height, "bottom": 0.28 / height}
    return figure, figure.add_gridspec(rows, columns, wspace=0.12, hspace=0.3, **margins)


def _label_quarters(axes: Axes, quarters: Sequence[str], most: int) -> None:
    step = -(-len(quarters) // most)
    step = step if step <= 2 else -(-step // 4) * 4  # whole years
    places = range(0, len(quarters), step)
    axes.set_xticks(places, [short(quarters[place]) for place in places])
    axes.set_xlim(-0.5, len(quarters) - 0.5)


def _draw_fan(axes: Axes, fan: xr.DataArray, colour: str) -> None:
    values = dict(zip(fan["statistic"].values, fan.values.T, strict=True))
    places = np.arange(len(fan)) if len(fan) > 1 else np.array([-0.25, 0.25])
    for (low, high), opacity in zip(BANDS.values(), _OPACITIES, strict=True):
        axes.fill_between(places, values[low], values[high], color=colour, alpha=opacity, lw=0)
    axes.plot(places, np.resize(values["mean"], len(places)), color=colour, linewidth=1.6)


def _add_legend(figure: Figure, cet1: float, unit: str, *, in_reach: bool) -> None:
    shades = 1 - np.cumprod(1 - np.array(_OPACITIES))
    bands = [
        (Patch(color=style.GREY, alpha=shade, linewidth=0), f"{name} of histories")
        for name, shade in zip(BANDS, shades, strict=True)
    ]
    entries: list[tuple[Any, str]] = [(Line2D([], [], color=style.INK), "Mean"), *bands[::-1]]
    if not np.isnan(cet1):
        line = Line2D([], [], color=style.INK, linewidth=0.9, linestyle="--" if in_reach else "")
        entries.append((line, f"CET1: {amount(cet1, unit)}{'' if in_reach else ', off the scale'}"))
    style.add_legend(figure, entries)
