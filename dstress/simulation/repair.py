"""Compute chunks again that a cube has had, and put them in only if all come out as they were.

They are first stored beside their places, so a repair that fails changes nothing. Losses must have
their recorded checksums. Weights may differ by rounding, as they do between machines.
"""

import uuid
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from distributed import Client, Future

from dstress.cube.layout import WEIGHTS, Chunk, Layout
from dstress.cube.store import LossArray
from dstress.cube.weights import TOLERANCE, original, weight_digest
from dstress.errors import CubeError
from dstress.simulation import cluster, plan
from dstress.simulation.progress import progress_bar
from dstress.simulation.tasks import Target
from dstress.study import ResolvedStudy


class Survey(NamedTuple):
    """What is known of the chunks of a stored cube that a run can keep."""

    sound: dict[Chunk, int]  # their checksums
    expected: dict[Chunk, int]  # the recorded checksums of those that are missing or damaged
    digests: dict[Chunk, float]  # of the weights of both, as far as they are recorded


def _read_digest(losses: LossArray, recorded: tuple[Chunk, int]) -> float:
    return weight_digest(losses.read(*recorded))


def read_digests(
    client: Client, losses: LossArray, checksums: Mapping[Chunk, int]
) -> dict[Chunk, float]:
    """The digests of these stored chunks of weights."""
    if not checksums:
        return {}
    steps = map(cluster.Step, checksums.items())
    found = cluster.feed(client, partial(_read_digest, losses), steps, len(checksums))
    return dict(zip(checksums, found, strict=True))


class _Proof(NamedTuple):
    """How to tell whether lost weights have come out as they were, but for rounding."""

    digests: dict[Chunk, float]  # by `original`
    # Where a digest is unknown, other chunks are computed too, and must come out as they were: the
    # losses of the same draws, and any weights that are left.
    controls: dict[Chunk, list[Chunk]]

    @classmethod
    def of(cls, client: Client, losses: LossArray, survey: Survey) -> "_Proof":
        place = partial(original, losses.layout)
        left = {place(c): c for c in survey.sound if c.banks == WEIGHTS}
        unknown = [
            c for c in survey.expected if c.banks == WEIGHTS and place(c) not in survey.digests
        ]
        sample = list(left.values())[:1]
        controls = {c: [c._replace(banks=0), *sample] for c in unknown if place(c) not in left}
        wanted = [left[place(c)] for c in unknown if place(c) in left]
        if controls:
            wanted += sample
        read = read_digests(client, losses, {c: survey.sound[c] for c in wanted})
        return cls({place(c): digest for c, digest in read.items()} | survey.digests, controls)

    def repeated(
        self, layout: Layout, exact: Collection[Chunk], digests: Mapping[Chunk, float]
    ) -> set[Chunk]:
        """The chunks that are right, given those with their checksums and the others' digests."""
        right = {*exact} | {
            chunk
            for chunk, digest in digests.items()
            if abs(digest - self.digests.get(original(layout, chunk), float("nan"))) <= TOLERANCE
        }
        return right | {chunk for chunk, others in self.controls.items() if right >= {*others}}


def _not_repeated(target: Target, chunks: Sequence[Chunk]) -> CubeError:
    return CubeError(
        f"{target.claim.location} is left as it was: {chunks[0].key} was computed again, and is "
        f"not what the cube recorded for it ({len(chunks):,} such chunk(s) in all). Try again with "
        "the machines and versions that wrote the cube (see `dstress info`), or compute all of it "
        "anew with --overwrite."
    )


def restore(
    client: Client,
    study: ResolvedStudy,
    target: Target,
    samplers: Mapping[plan.Cell, Future],
    lost: Sequence[Chunk],
    *,
    survey: Survey,
    progress: bool,
) -> dict[Chunk, int]:
    """Put all of the lost chunks back, and return their checksums, or else put none back."""
    location, layout = target.claim.location, target.losses.layout
    staged = target.losses.beside(f".{uuid.uuid4().hex}.partial")
    proof, recorded = _Proof.of(client, target.losses, survey), survey.sound | survey.expected
    wanted = {*lost, *(each for others in proof.controls.values() for each in others)}
    chunks = [chunk for chunk in layout.chunks(study.cells) if chunk in wanted]
    try:
        with progress_bar(len(chunks), 0, shown=progress) as advance:
            aside = Target(target.claim, staged, target.register)
            found = plan.simulate(client, study, aside, samplers, chunks, advance)
        exact = {chunk for chunk in chunks if found[chunk] == recorded.get(chunk)}
        rounded = {c: found[c] for c in chunks if c.banks == WEIGHTS and c not in exact}
        right = proof.repeated(layout, exact, read_digests(client, staged, rounded))
        if wrong := [chunk for chunk in survey.expected if chunk not in right]:
            raise _not_repeated(target, wrong)
        target.claim.require()
        location.rename({staged.key(chunk): chunk.key for chunk in lost})
    except BaseException:
        with suppress(CubeError):  # the first error says more, and the next run tidies up
            location.remove(map(staged.key, chunks))
        raise
    location.remove(map(staged.key, wanted - {*lost}))
    return {chunk: found[chunk] for chunk in lost}
