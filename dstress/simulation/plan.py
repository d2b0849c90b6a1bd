"""Feed a study's tasks to a dask cluster.

One step draws the factors for a span of simulations in one scenario and quarter, and turns them
into the losses of a batch of banks: all of them, or as many chunks of them as take a few seconds.
In a path, it holds all quarters. Only checksums come back.
"""

import copy
import itertools
import math
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cache, partial
from typing import Any

from distributed import Client, Future

from dstress.cube.layout import Chunk, Layout
from dstress.factors.mixture import Proposal
from dstress.simulation import cluster, tasks
from dstress.simulation.cluster.memory import SUM_BYTES
from dstress.simulation.cost import span_seconds
from dstress.simulation.parts import PartBooks
from dstress.simulation.sources import BookSource, SamplerSource, book_source, sampler_source
from dstress.simulation.tail.tuning import Aim, path_tail_sampler, tail_sampler
from dstress.study import ResolvedStudy, Scenario

Cell = tuple[int, int]  # a scenario and a quarter, by position

_BATCH_SECONDS = 5.0  # drawing the factors again for each batch then costs little


def _leader(study: ResolvedStudy, cell: Cell) -> Cell:
    """The cell whose sampler this one uses. In a path, that is the first quarter."""
    return (cell[0], 0) if study.horizon else cell


def _labels(study: ResolvedStudy, cell: Cell) -> tuple[Scenario, str]:
    return study.scenarios[cell[0]], study.quarters[cell[1]]


def _by_leader(
    study: ResolvedStudy, cells: Iterable[Cell], make: Callable[[Cell], Future]
) -> dict[Cell, Future]:
    made = cache(make)
    return {cell: made(_leader(study, cell)) for cell in cells}


def condition(client: Client, study: ResolvedStudy) -> dict[Cell, Future]:
    """Set up each scenario and quarter's sampler on the workers, without tail sampling."""

    def plain(cell: Cell) -> Future:
        source = sampler_source(study, *_labels(study, cell))
        return client.submit(SamplerSource.plain, source, pure=False)

    return _by_leader(study, study.cells, plain)


def tune(
    client: Client, study: ResolvedStudy, target: tasks.Target, plain: Mapping[Cell, Future]
) -> dict[Cell, Proposal]:
    """Find a proposal for each of these cells, on the register in the cube."""
    submit: Callable[..., Future] = partial(client.submit, pure=False)
    aim = Aim(study.tail_sampling == "banks", names=not (study.migration or study.parts))
    defaults_only, load = replace(study, migration=None), _register_loader(client, target)

    def tuned(cell: Cell) -> Future:
        scenario, quarter = _labels(study, cell)
        known = load(book_source(defaults_only, scenario, quarter)), study.model
        if study.horizon:
            return submit(path_tail_sampler, *known, plain[cell], study.seed, aim)
        return submit(tail_sampler, *known, scenario.after_tables(), quarter, study.seed, aim)

    return ask(client, _by_leader(study, plain, tuned), "proposal") if plain else {}


def tilt(
    client: Client,
    study: ResolvedStudy,
    plain: Mapping[Cell, Future],
    proposals: Mapping[Cell, Proposal],
) -> dict[Cell, Future]:
    """The samplers, each drawing from its cell's proposal if it has one.

    They do not come from tuning, which dask would repeat after the loss of a worker: another
    machine could find another proposal than the cube has stored.
    """

    def tilted(cell: Cell) -> Future:
        source = sampler_source(study, *_labels(study, cell))
        return client.submit(SamplerSource.tilted, source, plain[cell], proposals[cell], pure=False)

    return {**plain, **_by_leader(study, proposals, tilted)}


def _register_loader(client: Client, target: tasks.Target) -> Callable[[BookSource], Future]:
    """A way to have the register prepared for a source, and only once for those that share it."""
    load = partial(client.submit, tasks.load_register, target, pure=False, priority=1)
    shared: list[Future] = []

    def register(source: BookSource) -> Future:
        if source.shared and not shared:
            shared.append(load(source))
        return shared[0] if source.shared else load(source)

    return register


def ask(client: Client, samplers: Mapping[Cell, Future], attribute: str) -> dict[Cell, Any]:
    """One attribute of each sampler."""
    answers = client.map(operator.attrgetter(attribute), list(samplers.values()), pure=False)
    return dict(zip(samplers, cluster.gather(client, answers), strict=True))


def simulate(
    client: Client,
    study: ResolvedStudy,
    target: tasks.Target,
    samplers: Mapping[Cell, Future],
    chunks: Sequence[Chunk],
    advance: Callable[[], None],
) -> tasks.Checksums:
    """Simulate and store the chunks, and return their checksums. `advance` hears of each."""
    batches = _bank_batches(study, target.losses.layout, chunks, sum(client.nthreads().values()))

    def place(chunk: Chunk) -> tuple[int, ...]:
        quarter = 0 if study.horizon else chunk.quarter
        return chunk.scenario, quarter, chunk.span, batches[chunk.place].start

    groups = [list(group) for _, group in itertools.groupby(chunks, place)]
    task = tasks.simulate_histories if study.horizon else tasks.simulate_span
    work = partial(task, target, study.seed, study.default_draws)
    steps = _steps(client, study, target, samplers, groups, batches)
    checksums = tasks.Checksums()
    with closing(cluster.feed(client, work, steps, len(groups))) as results:
        for written in results:
            checksums |= written
            for _ in written:
                advance()
    return checksums


def _bank_batches(
    study: ResolvedStudy, layout: Layout, chunks: Sequence[Chunk], threads: int
) -> dict[int, range]:
    """For each chunk of banks, those that are simulated with it. Each batch draws the factors."""
    places = layout.grid[2]
    spans = len({(c.scenario, 0 if study.horizon else c.quarter, c.span) for c in chunks})
    share = span_seconds(study) / _BATCH_SECONDS
    if study.parts:  # each batch reads all parts, so there are as few as memory allows
        quarters = len(study.quarters) if study.horizon else 1
        share = 8 * quarters * len(study.banks) * min(layout.span, study.simulations) / SUM_BYTES
    wanted = max(share, threads / max(spans, 1), 1)
    width = math.ceil(places / wanted)
    batches = [range(first, min(first + width, places)) for first in range(0, places, width)]
    return {place: batch for batch in batches for place in batch}


def _steps(
    client: Client,
    study: ResolvedStudy,
    target: tasks.Target,
    samplers: Mapping[Cell, Future],
    groups: Iterable[list[Chunk]],
    batches: Mapping[int, range],
) -> Iterator[cluster.Step]:
    """A step for each group of chunks. Its books are built when the first step needs them."""
    submit = partial(client.submit, pure=False, priority=1)
    layout, load = target.losses.layout, _register_loader(client, target)
    # The model, if drawing needs it. It is sent once, and not with every span.
    layered = submit(copy.copy, study.model) if any(study.layers) else None

    def owner(group: list[Chunk]) -> Cell:
        scenario, quarter, *_ = group[0]
        by_quarter = study.scenarios[scenario].scales_rows and not study.horizon
        return scenario, quarter if by_quarter else 0

    for cell, of_books in itertools.groupby(groups, owner):
        scenario = study.scenarios[cell[0]]
        first = next(q for q in study.quarters[cell[1] :] if q in scenario.worse_than)
        source = book_source(study, scenario, first)
        if study.parts:
            parted = PartBooks.of(target.claim.location, study, source)
            shared = submit(copy.copy, parted)
            yield from (cluster.Step(g, (shared, samplers[g[0][:2]], layered)) for g in of_books)
            continue
        prepared, books = load(source), dict[range, Future]()
        for group in of_books:
            if (batch := batches[group[0].place]) not in books:
                banks = {place: layout.banks(place) for place in batch}
                books[batch] = submit(tasks.build_books, banks, source, prepared)
            yield cluster.Step(group, (books[batch], samplers[group[0][:2]], layered))
