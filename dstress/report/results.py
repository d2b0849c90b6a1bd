"""Reduce a cube to everything that the report's sections draw on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd
import xarray as xr

from dstress.capital.stack.buffers import assemble_stack
from dstress.capital.stack.plan import (
    MissingScenario,
    cet1_and_rwa,
    plan_stack,
    simulated_quarters,
)
from dstress.cube import risk_measures
from dstress.cube.paths import is_path, only_quarters, require_history
from dstress.errors import InputError, choose
from dstress.report.quantiles import path_quantiles
from dstress.report.ranking import ranked_contributions
from dstress.report.text import Z95, amount
from dstress.simulation.replay import is_replayable
from dstress.simulation.reverse import tail_and_reverse
from dstress.tables import Source

if TYPE_CHECKING:
    from distributed import Client


class WorstTail(NamedTuple):
    """The system's measures in one cell, its ES by borrower, and its reverse stress test."""

    system: pd.Series
    borrowers: pd.DataFrame
    reverse: pd.DataFrame | None


@dataclass(frozen=True)
class Results:
    """A cube and its reductions. A path's `measures` are of the loss over its whole horizon."""

    cube: xr.Dataset
    measures: xr.Dataset
    capital: pd.DataFrame  # see `cet1_and_rwa`
    capital_source: str
    stack: xr.Dataset | None
    why_no_stack: str
    unit: str
    client: "Client | None" = None
    fans: xr.Dataset | None = None  # see `path_quantiles`
    chosen_banks: Sequence[str] = ()  # whose pages are open at first
    names: bool = False  # whether borrowers are named

    @property
    def is_path(self) -> bool:
        """Whether quarters add up."""
        return self.fans is not None

    @cached_property
    def tail(self) -> WorstTail | None:
        """What lies behind the cell with the highest ES, if that ES is known."""
        system = ranked_contributions(self.measures).iloc[-1]
        if not (system["es"] > Z95 * system["es_se"] and is_replayable(self.cube)):
            return None
        tables = tail_and_reverse(
            self.cube,
            system["scenario"],
            system["quarter"],
            level=self.measures.attrs["level"],
            var=float(system["var"]),
            capital=float(self.capital["cet1"].sum(skipna=False)),
            cumulative=self.is_path,
            client=self.client,
        )
        return WorstTail(system, *tables)

    @property
    def span(self) -> str:
        """The first quarter to the last."""
        first, last = self.cube["quarter"].values[[0, -1]]
        return f"the start to the end of {first}" if first == last else f"{first} to {last}"

    def amount(self, value: float, digits: int = 3) -> str:
        """An amount as people say it."""
        return amount(value, self.unit, digits)

    def sheet(self, name: str) -> str:
        """The name of a sheet that rests on `measures`."""
        return f"{name}, cumulative" if self.is_path else name

    def cell(self, scenario: str, quarter: str) -> str:
        """A scenario and quarter in words. The only quarter of a scenario goes without saying."""
        if self.is_path:
            return f"scenario “{scenario}”, cumulative from {self.span}"
        has_path = len(simulated_quarters(self.cube)[scenario]) > 1
        return f"scenario “{scenario}”" + (f", quarter {quarter}" if has_path else "")


def gather(
    cube: xr.Dataset,
    *,
    level: float,
    banks: Source | None,
    unit: str,
    stack: Mapping[str, Any],
    bank: str | Sequence[str] | None = None,
    names: bool = False,
    client: "Client | None" = None,
) -> Results:
    """Reduce each cell once: at `level`, and the unconditional one at Pillar 1's level too.

    A path is reduced once over its whole horizon, and read again for its fans.
    A cube that lacks the stack's scenarios gets no stack, unless `stack` has a setting for it.
    """
    if not simulated_quarters(cube):
        raise InputError("Nothing was simulated in this selection. Select other quarters.")
    if path := is_path(cube):
        require_history(cube)
    elif bank:
        raise InputError(
            "--bank opens a bank's page, which needs a path. Drop the option, or give the study a "
            "[horizon]."
        )
    labels = cube["bank"].values.tolist()
    chosen = choose("bank", bank, labels) if bank else []
    assembled, why_no_stack, fans = None, "", None
    try:
        plan = plan_stack(cube, banks=banks, es_level=level, **stack)
    except MissingScenario as error:
        if stack.keys() - {"rules"}:  # those can be meant for a solvency test alone
            raise
        plan, why_no_stack = None, " ".join(str(error).splitlines())
    capital = plan.capital if plan else cet1_and_rwa(cube, banks)
    if path:
        whole = only_quarters(cube, cube["quarter"].values[-1])
        measures = at_var_level = risk_measures(whole, level, cumulative=True, client=client)
        fans = path_quantiles(cube, labels, capital["cet1"], client)
    elif plan and plan.var_level != level:
        own = {"scenario": [plan.unconditional]}
        stressed = cube["scenario"] != plan.unconditional
        others = cube.assign(simulated=cube.get("simulated", stressed) & stressed)
        measures = risk_measures(others, level, client=client)
        both = risk_measures(cube.sel(own), [level, plan.var_level], client=client)
        measures.loc[own] = both.isel(level=0, drop=True)
        at_var_level = both.isel(level=1, drop=True)
    else:
        measures = at_var_level = risk_measures(cube, level, client=client)
    if plan:
        assembled = assemble_stack(plan, at_var_level, measures)
    source = "the study's banks table" if banks is None else "a table given for this report"
    return Results(
        cube,
        measures,
        capital,
        source,
        assembled,
        why_no_stack,
        unit,
        client,
        fans,
        chosen,
        names,
    )
