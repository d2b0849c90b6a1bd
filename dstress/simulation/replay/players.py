"""Simulate single segments again, with groups of the register's rows in place of banks."""

from collections.abc import Callable
from typing import Any

from dstress._types import Floats, Ints
from dstress.cube.cells import Cell
from dstress.factors.mixture import Mixture, Proposal
from dstress.factors.paths.tilts import Histories
from dstress.simulation.books import build_book, encode
from dstress.simulation.kernels.ledger import Ledger
from dstress.simulation.kernels.migration.book import RatedBook
from dstress.simulation.kernels.migration.tiles import Tiles
from dstress.simulation.migration.books import RatedRegister
from dstress.simulation.migration.spans import factors_of
from dstress.simulation.paths import PathRegister, draw_histories, path_bounds
from dstress.simulation.segments import Segment, draw_segments, segment_bounds
from dstress.study import ResolvedStudy, Scenario

_DENSE_VALUES = 1 << 19  # under migration, groups times positions in memory at once


def _sampler(
    study: ResolvedStudy, scenario: Scenario, quarter: str, proposal: Proposal | None
) -> Any:
    if study.horizon:
        plain = study.horizon.sampler(study.model, scenario)
        histories = Histories.of(plain, study.model)
        return plain if proposal is None else Mixture(histories, {}, histories, proposal)
    scenario = scenario.after_tables()
    base, pinned = scenario.sampler(study.model, quarter), scenario.pinned(study.model, quarter)
    return (
        base if proposal is None else Mixture(pinned, scenario.worse_than[quarter], base, proposal)
    )


def _book(study: ResolvedStudy, scenario: Scenario, quarter: str, rows: Ints, group: Ints) -> Any:
    model = study.model
    if study.migration:
        setting = model, study.migration, scenario, study.horizon or quarter
        return RatedRegister(study.register, *setting).book(rows, group, by_bank=True)
    if study.horizon:
        register = PathRegister(encode(study.register, model.labels), study.exposures(scenario))
        return register.book(rows, group, model, by_bank=True)
    study, scales = study.in_quarter(scenario, quarter)
    encoded = encode(study.register.iloc[rows], model.labels).assign(bank=group)
    encoded = encoded.sort_values("bank", kind="stable")
    return build_book(encoded, slice(0, group.max() + 1), model, scales, by_bank=True)


class Player:
    """Replays one quarter of a study or, in a path, all up to it.

    With `charges`, a path's losses are its impairment charges.
    """

    def __init__(
        self,
        study: ResolvedStudy,
        cell: Cell,
        rows: Ints,
        group: Ints,
        proposal: Proposal | None,
        *,
        charges: bool,
    ) -> None:
        scenario, quarter = study.scenario(cell.labels[0]), cell.labels[1]
        self.model, self._seed, self.default_draws = study.model, study.seed, study.default_draws
        self._is_path, self.quarters, self.chosen = bool(study.horizon), 1, slice(0, 1)
        if study.horizon:
            last, self.quarters = study.quarters.index(quarter), study.horizon.quarters
            self.chosen = slice(0 if cell.cumulative else last, last + 1)
            ead = study.exposures(scenario).ead(rows)
            self.ead = ead[:, min(self.chosen.start, ead.shape[1] - 1)].copy()  # at their start
        else:
            self.ead = study.in_quarter(scenario, quarter)[0].register["ead"].to_numpy()[rows]
        self._variable = "loss" if self._is_path and not charges else "impairment"
        self._book = _book(study, scenario, quarter, rows, group)
        self._sampler = _sampler(study, scenario, quarter, proposal)

    def bounds(self, span: slice) -> list[tuple[int, int]]:
        """Where the segments of a span start and stop."""
        if self._is_path:
            return path_bounds(self.quarters, span)
        return segment_bounds(self.default_draws, span)

    def run(
        self, segment: slice, draws: Ints, ledger: Callable[[int], Ledger]
    ) -> tuple[Floats, Floats]:
        """The sums of a ledger for so many histories, and the draws' mean severities."""
        draw = draw_histories if self._is_path else draw_segments
        (drawn,) = draw(self._sampler, self._seed, self.default_draws, segment, self.model)
        entered = ledger(drawn.factors.length)
        if isinstance(self._book, RatedBook):
            self._migrate(drawn, draws, entered)
        else:
            drawn.factors.simulate(self._book, drawn.key, entered)
        if not self._is_path:
            return entered.sums(), drawn.severity()[:, draws]
        severity = drawn.factors.severities().reshape(-1, self.quarters, drawn.factors.length)
        return entered.sums(), severity[:, self.chosen, draws].mean(axis=1)

    def _migrate(self, drawn: Segment, draws: Ints, ledger: Ledger) -> None:
        tiles = Tiles(self._book, drawn.key, *factors_of(drawn), draws)
        step = max(_DENSE_VALUES // tiles.positions, 1)
        positions = self.chosen.start * drawn.factors.length + draws
        for first in range(0, len(ledger.losses), step):
            losses = tiles.simulate(groups := slice(first, first + step))[self._variable]
            ledger.enter_all(groups, positions, losses[:, self.chosen].sum(axis=1))
