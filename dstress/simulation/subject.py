"""What a drill-down asks about: some banks' loss in one cell, and the study behind it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from dstress._types import Floats, Ints
from dstress.cube.cells import Batch, Cell, Cube, as_dataset, cell_at, compute, lazy
from dstress.cube.evidence import FEWEST_TAIL_DRAWS, more_draws
from dstress.cube.layout import Layout, stored_proposals
from dstress.cube.location import Location
from dstress.cube.moments import scramble_error
from dstress.cube.reader import stored_study
from dstress.errors import CubeError, InputError, ThinTailWarning, choose, listing, notify
from dstress.factors.mixture import Proposal
from dstress.factors.sobol import SCRAMBLES
from dstress.portfolio import SYSTEM
from dstress.simulation.groups import Entries
from dstress.simulation.replay import (
    ExtraWeights,
    Replay,
    Selection,
    is_replayable,
    replay,
)
from dstress.simulation.replay.simulator import Simulator, quarters_of
from dstress.study import ResolvedStudy
from dstress.study.exposures import Exposures
from dstress.study.parts.store import too_large
from dstress.tables import quarter_label

if TYPE_CHECKING:
    from distributed import Client

_IN_MEMORY = 1 << 23  # draws
_MOST_ENTRIES = 500_000  # that are summed over parts
_RESULTS = ("ead", "el", "es_contribution", "share", "es_contribution_se")  # no column to group by


@dataclass(frozen=True)
class Subject:
    """One bank, or the system, in one scenario and quarter."""

    cube: xr.Dataset
    banks: list[str]
    cell: Cell  # of those banks alone
    part: ResolvedStudy | None = None  # of a register in parts, if only its rows count

    @property
    def _source(self) -> str:
        return self.cube.attrs.get("source") or self.cube.encoding["source"]

    @cached_property
    def study(self) -> ResolvedStudy:
        """The one that the cube stores. Of a large register in parts it has only the outline."""
        if not is_replayable(self.cube):
            raise InputError(
                "Only a stored cube with all of its simulations can be replayed. Pass its path, or "
                "what open_cube returns."
            )
        return self.part or stored_study(Location.of(self._source), self.cube.attrs, "outline")

    def each_part(self) -> Iterator["Subject"]:
        """The same in each part where the banks have rows, or itself."""
        for study in self.study.each_part():
            if (own := self if study is self.study else replace(self, part=study)).rows.size:
                yield own

    def over_parts(self, entries: Callable[["Subject"], Entries]) -> Entries:
        """The sum of each part's entries, or a whole register's as they are."""
        if (parts := self.study.parts) is None:
            return entries(self)
        total = None
        for part in self.each_part():
            if len((total := entries(part).plus(total)).labels) > _MOST_ENTRIES:
                raise too_large("--by", parts.rows, "a split into so many groups")
        assert total
        return total

    @cached_property
    def rows(self) -> Ints:
        """The banks' rows of the register."""
        return np.flatnonzero(self.study.register["bank"].isin(self.banks))

    @property
    def proposal(self) -> Proposal | None:
        """The cell's, under tail sampling."""
        study, (scenario, quarter) = self.study, self.cell.labels
        place = study.scenarios.index(study.scenario(scenario)), study.quarters.index(quarter)
        return stored_proposals(self.cube.attrs).get(place)

    @property
    def quarters(self) -> slice:
        """Those of `exposures` in which a default counts."""
        return quarters_of(self.study, self.cell)

    def exposures(self, study: ResolvedStudy | None = None) -> Exposures:
        """The register, or another study's, under the scenario's scales."""
        study = study or self.study
        scenario = study.scenario(self.cell.labels[0])
        if study.horizon:
            return study.exposures(scenario)
        return Exposures(study.register, study.model.labels, scenario, [self.cell.labels[1]])

    def opening(self, values: np.ndarray) -> np.ndarray:
        """The cell's first quarter of a result of `exposures`."""
        return values[:, min(self.quarters.start, values.shape[1] - 1)]

    def entries(self, by: list[str]) -> Entries:
        """`rows` with these columns and the bank, and their exposure at the cell's start."""
        register = self.study.register
        choose("column", by, [name for name in register if name not in _RESULTS])
        labels = register[list(dict.fromkeys([*by, "bank"]))].iloc[self.rows]
        return Entries(labels, {"ead": self.opening(self.exposures().ead(self.rows))})

    def simulator(self, rows: Ints, group: Ints, study: ResolvedStudy | None = None) -> Simulator:
        """That of some rows of the register, or of another study's, under the cube's factors."""
        charges = "impairment" in self.cube.attrs
        return Simulator(
            study or self.study, self.cell, rows, group, self.proposal, charges=charges
        )

    def replay(
        self,
        selection: Selection,
        by: list[str],
        extra: ExtraWeights,
        unseen: Callable[["Subject", Ints], Floats] = lambda _, group: np.zeros(group.max() + 1),
    ) -> Replay:
        """The sums of these banks' groups over a selection, checked against the cube.

        Their squares do not add up over parts, so errors must then come from the scrambles.
        """
        last: list[Any] = []

        def replayed(part: Subject) -> Entries:
            group, ead = part.entries(by).groups(by)
            last[:] = replay(
                self.cube, self.cell, part.simulator(part.rows, group), selection, extra
            )
            values = {"size": last[0].totals(), "sums": last[0].closed, "ead": ead.to_numpy()}
            return Entries(ead.index.to_frame(False), values | {"unseen": unseen(part, group)})

        found, study = self.over_parts(replayed), self.study
        ead, sums = found.groups(by)[1], replace(last[0], closed=found.values["sums"])
        # Gains in value, and net recoveries, can cancel the rounded amounts.
        gains = (
            0.01 * ead.sum() * selection.weight.sum() if study.migration or study.bank_model else 0
        )
        self._require_stored(sums.totals().sum(), float(selection.weight @ selection.loss), gains)
        return Replay(ead, sums, last[1], found.values["unseen"])

    def check(self) -> None:
        """Replay one bank's first draws, to be sure that the factors are those of the cube."""
        sizes = self.study.register["bank"].value_counts()[self.banks].to_numpy()
        place, found = np.argsort(sizes)[len(sizes) // 2], []
        for part in replace(self, banks=[self.banks[place]], part=self.study).each_part():
            simulator = part.simulator(part.rows, np.zeros_like(part.rows))
            (start, stop), *_ = simulator.bounds(Layout.of(self.cube.attrs).simulations(0))
            found.append(simulator.losses(simulator.draw(start, stop), start)[0])
        (stored,) = compute(self.cell.loss[place, start:stop], scheduler=self.cell.scheduler)
        self._require_stored(np.sum(found), stored.sum(dtype=float), np.abs(found).sum())

    def _require_stored(self, found: float, stored: float, more: float) -> None:
        if abs(found - stored) > 1e-6 * (abs(stored) + more):  # float32 rounds to 6e-8
            raise CubeError(
                f"Replaying {self._source} does not give its stored losses. Pass the cube with its "
                "losses and simulations as they were stored, and use the versions that "
                "`dstress info` lists."
            )

    @cached_property
    def total(self) -> Cell:
        """A cell whose last column is this one's. Unless it is vast, it has no other, in memory."""
        if self.cell.loss.shape[1] > _IN_MEMORY:
            return self.cell
        batches = [batch for wave in self.cell.scan(lambda: _last_column) for batch in wave]
        loss, weight = (lazy(np.concatenate(each)) for each in zip(*batches, strict=True))
        return replace(self.cell, loss=loss[None], weight=weight, scheduler="synchronous")

    @cached_property
    def spans(self) -> Cell:
        """The cell, whose batches are the cube's spans however its chunks were changed."""
        return replace(self.cell, loss=self.cell.loss.rechunk({1: Layout.of(self.cube.attrs).span}))


def _last_column(batch: Batch) -> tuple[Floats, Floats]:
    return batch.columns[-1], batch.weights


def scrambles_of(cell: Cell) -> Floats:
    """The factor draws in each. Those of a cube without Sobol points are dealt out alike."""
    return (cell.clusters + np.arange(SCRAMBLES, dtype=float)[::-1]) // SCRAMBLES


def error_of(sums: Floats, cell: Cell) -> Floats:
    """The standard error of totals over a cell, from their sums (..., scramble)."""
    if cell.clusters < 2:
        return np.full(sums.shape[:-1], np.nan)
    return scramble_error(sums, scrambles_of(cell))


def warn_of_blanks(what: str, cube: xr.Dataset, bank: str) -> None:
    """Say that too few draws lie in the tail."""
    notify(
        f"Fewer than {FEWEST_TAIL_DRAWS} factor draws lie in the tail, so {what} are blank. "
        f"{more_draws(cube, bank)}",
        ThinTailWarning,
    )


def subject_of(
    cube: Cube,
    scenario: str | None,
    quarter: str | None,
    bank: str,
    cumulative: bool,
    client: "Client | None",
) -> Subject:
    """What the options of a drill-down name."""
    cube = as_dataset(cube, cumulative=cumulative)
    cube = cube.expand_dims([name for name in ("scenario", "quarter") if name not in cube.dims])
    labels: dict[str, str] = {}
    for name, wanted in [("scenario", scenario), ("quarter", quarter)]:
        present = cube["simulated"].sel(labels)
        known = [label for label in cube[name].values if present.sel({name: label}).any()]
        chosen = choose(name, wanted, known, spell=quarter_label if name == "quarter" else str)
        if name == "quarter" and cumulative and wanted is None:
            chosen = chosen[-1:]
        if len(chosen) != 1:
            raise InputError(f"Choose one {name} with --{name}: {listing(known)}.")
        labels[name] = chosen[0]
    banks = cube["bank"].values.tolist()
    if choose("bank", bank, [*banks, SYSTEM]) != [SYSTEM]:
        banks = [bank]
    part = cube.sel(scenario=labels["scenario"])
    part = part if bank == SYSTEM else part.sel(bank=banks)
    place = cube["quarter"].values.tolist().index(labels["quarter"])
    return Subject(cube, banks, cell_at("The cube", part, place, client, cumulative))
