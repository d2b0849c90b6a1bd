"""Simulate single segments again, with groups of the register's rows in place of banks."""

from collections.abc import Callable

from dstress._types import Floats, Ints
from dstress.cube.cells import Cell
from dstress.factors.mixture import Proposal
from dstress.simulation.kernels.accumulator import Accumulator
from dstress.simulation.kernels.migration.book import RatedBook
from dstress.simulation.kernels.migration.tiles import Tiles
from dstress.simulation.migration.spans import factors_of
from dstress.simulation.paths import draw_histories, path_bounds
from dstress.simulation.segments import Segment, draw_segments, segment_bounds
from dstress.simulation.shocked import ShockedGroups
from dstress.simulation.sources import book_source, sampler_source
from dstress.study import ResolvedStudy

_DENSE_VALUES = 1 << 19  # under migration, groups times positions in memory at once


class Simulator:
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
        self._book = book_source(study, scenario, quarter).of_groups(study.register, rows, group)
        source = sampler_source(study, scenario, quarter)
        plain = source.plain()
        self._sampler = plain if proposal is None else source.tilted(plain, proposal)

    def bounds(self, span: slice) -> list[tuple[int, int]]:
        """Where the segments of a span start and stop."""
        if self._is_path:
            return path_bounds(self.quarters, span)
        return segment_bounds(self.default_draws, span)

    def run(
        self, segment: slice, draws: Ints, accumulator: Callable[[int], Accumulator]
    ) -> tuple[Floats, Floats]:
        """A segment's sums by group, and the mean severities of its selected draws.

        `accumulator` makes the empty sums for a number of histories.
        """
        draw = draw_histories if self._is_path else draw_segments
        (drawn,) = draw(self._sampler, self._seed, self.default_draws, segment, self.model)
        entered = accumulator(drawn.factors.length)
        if isinstance(self._book, RatedBook):
            self._migrate(drawn, draws, entered)
        elif isinstance(self._book, ShockedGroups):
            positions = self.chosen.start * drawn.factors.length + draws
            for groups, losses in self._book.losses(drawn, segment.start, draws, self.chosen):
                entered.enter_all(groups, positions, losses)
        else:
            drawn.factors.simulate(self._book, drawn.key, entered)
        if not self._is_path:
            return entered.sums(), drawn.severity()[:, draws]
        severity = drawn.factors.severities().reshape(-1, self.quarters, drawn.factors.length)
        return entered.sums(), severity[:, self.chosen, draws].mean(axis=1)

    def _migrate(self, drawn: Segment, draws: Ints, accumulator: Accumulator) -> None:
        tiles = Tiles(self._book, drawn.key, *factors_of(drawn), draws)
        step = max(_DENSE_VALUES // tiles.positions, 1)
        positions = self.chosen.start * drawn.factors.length + draws
        for first in range(0, len(accumulator.losses), step):
            losses = tiles.simulate(groups := slice(first, first + step))[self._variable]
            accumulator.enter_all(groups, positions, losses[:, self.chosen].sum(axis=1))
