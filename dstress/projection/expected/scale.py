"""The multiple of a scenario at which each bank breaches a hurdle.

Losses and all else that the engine takes are worked out on a grid of multiples. Between its points
they are cubic polynomials, on which the engine runs with each bank at a multiple of its own.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dstress._types import Floats, Ints
from dstress.cube.cells import Cube
from dstress.errors import InputError, listing, notify
from dstress.portfolio import SYSTEM
from dstress.projection.engine import Credit, project
from dstress.projection.expected.capital import Expected
from dstress.projection.from_cube.charges import coverage
from dstress.projection.inputs import Inputs
from dstress.projection.lines import RWA_LINES
from dstress.projection.model import Model, mapped
from dstress.projection.requirements import ROUNDING
from dstress.projection.scenarios import growth_column
from dstress.projection.settings import read_plan
from dstress.projection.tables import with_sum
from dstress.provenance import silently, traced
from dstress.study.scenarios.blend import blends
from dstress.tables import Source
from dstress.tables.settings import SettingsSource

_GRID = np.linspace(0, 5, 51)
_SCAN = 4  # multiples that are tried in each step of the grid, since capital need not fall steadily
_HALVINGS = 18
_BATCH = 30_000  # banks times multiples that are projected at once


def _interpolated(multiples: Floats, values: Floats) -> Floats:
    """An array that ends in (bank, grid), at multiples over (bank, path)."""
    if values.shape[-1] == 1:
        return values
    place = (multiples / _GRID[1]).reshape((1,) * (values.ndim - 2) + multiples.shape)
    first = np.clip(place.astype(int) - 1, 0, values.shape[-1] - 4)
    a, b, c, d = (np.take_along_axis(values, first + step, axis=-1) for step in range(4))
    if values.dtype.kind != "f":
        return b
    x = place - first
    return a + x * (b - a + (x - 1) / 2 * (c - b - (b - a) + (x - 2) / 3 * (d - a - 3 * (c - b))))


def _first_breach(model: Model, credit: Credit, multiples: Floats) -> Ints:
    """For each bank and then the system, by path: quarter · hurdles + hurdle, or −1 for none."""
    at = partial(_interpolated, multiples)
    model, shape, missed = mapped(at, model), (len(model.irb), multiples.shape[1]), []
    for period, now in enumerate(project(model, mapped(at, credit))):
        for surplus in model.requirements.surpluses(period, now):
            own = np.broadcast_to(surplus + ROUNDING * now["rwa"], shape)
            missed.append(with_sum(own) < 0)
    return np.where(np.any(missed, axis=0), np.argmax(missed, axis=0), -1)


def _search(breach: Callable[[Floats], Ints], banks: int, points: int) -> tuple[Floats, Ints]:
    """The least multiple for each bank and then the system, and the breach there."""
    tried = np.linspace(0, _GRID[points - 1], _SCAN * (points - 1) + 1)
    batches = np.array_split(tried, np.clip(banks * tried.size // _BATCH, 1, tried.size))
    found = np.hstack([breach(batch[None]) for batch in batches])
    first = (found >= 0).argmax(axis=1)
    low, high = tried[np.maximum(first - 1, 0)], tried[first]
    which = found[np.arange(banks + 1), first]
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        both = breach(np.column_stack([middle[:-1], np.full(banks, middle[-1])]))
        own = np.append(both[:-1, 0], both[-1, 1])
        low, high = np.where(own < 0, [middle, high], [low, middle])
        which = np.where(own < 0, which, own)
    return np.where(which < 0, np.nan, high.round(6)), which


def _along(multiples: Floats | float, values: Floats) -> Floats:
    """From an array that ends in two scenarios, its values on the line through them."""
    return values[..., :1] + multiples * (values[..., -1:] - values[..., :1])


def _scaled_parts(ends: Inputs, multiples: Floats) -> dict[str, Any]:
    """The parts of a model that do not follow from the variables that both macro tables have."""
    model = ends.model
    for name in model.given.keys() & RWA_LINES:
        if np.ptp(model.given[name].share, axis=-1).any():
            raise InputError(
                f"The table of lines gives {name} for other banks or dates in one scenario than "
                "in the other, so there is nothing to scale. Give it for both alike."
            )
    parts: dict[str, Any] = {"given": model.given, "sovereign": model.sovereign}
    if model.plan.dynamic and len({*map(growth_column, ends.scenarios.economies.values())}) > 1:
        parts["nominal_growth"] = model.nominal_growth
    parts = mapped(partial(_along, multiples), parts)
    if held := ends.positions:
        start, end = held.curves
        cases = (
            (mapped(partial(_along, m), held.ladder), start.towards(end, m)) for m in multiples
        )
        parts |= {"marks": held.marks.along(cases, model.periods), "liquidity": model.liquidity}
    return parts


@traced("table")
def breaking_multiples(
    cube: Cube,
    scenario: str,
    baseline: str,
    *,
    settings: SettingsSource = None,
    banks: Source | None = None,
) -> pd.DataFrame:
    """Find the least m at which baseline + m·(scenario − baseline) takes each bank to a hurdle.

    It takes the exact mean losses of the cube's study, and simulates nothing.

    Parameters
    ----------
    cube
        The stored cube of a study with a horizon and a banks table.
    scenario, baseline
        Two of its scenarios. Their macro paths, scales and lines are all scaled.
    settings, banks
        Keys of [capital] and a banks table in place of the study's, as in `project_capital`.

    Returns
    -------
    pandas.DataFrame
        By `bank`, with "system": the `multiple`, and the `quarter` and the `requirement` of the
        breach. It is 0 for a bank that breaches in the baseline, and blank if none up to 5 does.
    """
    expected = Expected.of_cube(cube, settings, banks)
    study, plan = expected.study, expected.plan
    ends = [*expected.chosen(baseline), *expected.chosen(scenario)]
    if baseline == scenario:
        raise InputError(f"{scenario!r} cannot be scaled from itself. Name another baseline.")
    inputs = expected.inputs(ends)
    coverage(inputs, study)  # for its notices
    line = blends(ends[0], ends[1], _GRID, getattr(study.model, "link", None))
    tables = {"lines": None, "positions": None, "sovereign": read_plan(None).sovereign}
    bare = replace(expected, plan=plan.model_copy(update=tables))
    with silently():
        grid, credit = bare.under(line, **_scaled_parts(inputs, _GRID[: len(line)]))
    breach = partial(_first_breach, grid.model, credit)
    multiples, which = _search(breach, len(inputs.banks), len(line))
    hurdles = np.array(inputs.model.requirements.hurdles)
    table = pd.DataFrame({"bank": [*inputs.banks, SYSTEM], "multiple": multiples})
    table["quarter"] = np.array(inputs.model.periods.quarters)[which // hurdles.size]
    table["requirement"] = hurdles[which % hurdles.size]
    table.loc[which < 0, ["quarter", "requirement"]] = None
    if len(line) < _GRID.size and (which < 0).any():
        notify(
            f"Beyond a multiple of {_GRID[len(line) - 1]:.1f}, a level whose logarithm the link "
            f"takes is not positive. {listing(table['bank'][which < 0], 3)} hold up to there."
        )
    table.attrs["reach"] = float(_GRID[len(line) - 1])
    table.attrs["assumed"] = "; ".join(inputs.assumed)
    return table
