"""What the engine takes for any scenarios of a study, by integration and without a draw."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from dstress._types import Floats
from dstress.cube.cells import Cube
from dstress.errors import InputError, choose, listing, notify
from dstress.projection.engine import Credit
from dstress.projection.expected.pools import pooled
from dstress.projection.from_cube.charges import coverage
from dstress.projection.from_cube.losses import charges_of, quarters_needed
from dstress.projection.from_cube.projection import open_plan
from dstress.projection.inputs import Inputs, Simulated, read_inputs
from dstress.projection.results import with_risk_weights
from dstress.projection.settings import Plan
from dstress.study.migration.stages import mean_charges
from dstress.study.resolved import ResolvedStudy
from dstress.study.scenarios import Scenario
from dstress.tables import Source
from dstress.tables.settings import SettingsSource


@dataclass(frozen=True)
class Expected:
    """A study with a horizon, the banks that are to be projected, and their settings."""

    study: ResolvedStudy
    plan: Plan
    banks: list[str]
    own_banks: bool = True  # whether the plan's banks table is the study's

    @classmethod
    def of_cube(cls, cube: Cube, settings: SettingsSource, banks: Source | None) -> Self:
        """The study that a cube stores, under any other settings and banks table."""
        _, plan, simulated = open_plan(cube, settings, None, banks=banks)
        if not (simulated.study and simulated.quarters):
            raise InputError("This needs the stored cube of a study with a [horizon]. Run one.")
        if plan.scenarios is not None:
            raise InputError("This takes the cube's own scenarios. Remove the key scenarios.")
        return cls(simulated.study, plan, simulated.banks, simulated.own_banks)

    def chosen(self, names: str | Sequence[str] | None) -> list[Scenario]:
        """Some of the study's scenarios, or all, each on one fixed macro path."""
        names = choose("scenario", names, [one.name for one in self.study.scenarios])
        if drawn := [name for name in names if self.study.scenario(name).drawn]:
            notify(f"The median path stands for the drawn economies of {listing(drawn)}.")
        return [replace(self.study.scenario(name), drawn=None) for name in names]

    def _with(self, scenarios: Sequence[Scenario]) -> ResolvedStudy:
        by_name = {one.name: one for one in (*self.study.scenarios, *scenarios)}
        return replace(self.study, scenarios=list(by_name.values()))

    def inputs(self, scenarios: Sequence[Scenario]) -> Inputs:
        """All but the credit losses. Lines and haircuts go by a scenario's name."""
        economies, rules = {one.name: one.economy for one in scenarios}, self.plan.sovereign
        haircuts = {name: used for name, used in rules.scenarios.items() if name in economies}
        sovereign = rules.model_copy(update={"scenarios": haircuts})
        study = self._with(scenarios)
        simulated = Simulated(self.banks, economies, study.quarters, study, self.own_banks)
        return read_inputs(self.plan.model_copy(update={"sovereign": sovereign}), simulated)

    def _means(self, study: ResolvedStudy, scenario: Scenario, effort: float) -> Floats:
        """The mean losses and any impairment charges, over (kind, quarter, bank)."""
        if self.plan.cube.impairment:
            return mean_charges(study, scenario)
        by_part = []
        for part in study.each_part():
            losses = np.multiply(*part.path_defaults(scenario, weighted=True, effort=effort))
            by_part.append(pd.DataFrame(losses).groupby(part.register["bank"]).sum())
        return pd.concat(by_part).groupby("bank").sum().to_numpy().T[None]

    def under(
        self, scenarios: Sequence[Scenario], means: Floats | None = None, **parts: Any
    ) -> tuple[Inputs, Credit]:
        """What `mean_projection` takes. `parts` replace those of the `Model`.

        The scenarios share the effort of one integral over the factors' histories, unless
        their `means` are known, over (kind, quarter, the study's bank, scenario).
        """
        inputs, study = self.inputs(scenarios), self._with(scenarios)
        inputs = replace(inputs, model=replace(inputs.model, **parts))
        covered = coverage(inputs, study)
        if means is None:
            pools, effort = pooled(self.study, scenarios), 1 / len(scenarios)
            means = np.stack([self._means(pools, one, effort) for one in scenarios], axis=-1)
        flows = means[:, : quarters_needed(inputs), pd.Index(study.banks).get_indexer(inputs.banks)]
        cells: Any = [[((one.name, study.quarters[0]),)] for one in scenarios]
        charges = charges_of(inputs, study, covered, np.concatenate(list(flows)), cells)
        credit = charges.credit(charges.means)
        return with_risk_weights(inputs, credit, covered.book), credit
