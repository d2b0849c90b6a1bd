"""Simulate whatever a cube lacks. New, resumed, extended and repaired cubes all go this way."""

from collections.abc import Mapping
from contextlib import closing, suppress
from dataclasses import replace
from typing import Any

import numpy as np
from distributed import Client

from dstress._types import Floats
from dstress.cube import inspection, writer
from dstress.cube.destination import Mode, check_destination, staying_cells
from dstress.cube.layout import FORMAT_KEY, Chunk, Layout, has_probability, stored_proposals
from dstress.cube.location import Location
from dstress.cube.lock import Claim
from dstress.cube.record import read_record
from dstress.cube.store import DamageError, LossArray, MixedError, read_array
from dstress.errors import CubeError
from dstress.factors.mixture import Proposal
from dstress.simulation import cluster, plan
from dstress.simulation.progress import progress_bar
from dstress.simulation.tasks import Target
from dstress.study import ResolvedStudy


def _with_proposals(
    attributes: dict[str, Any], proposals: Mapping[plan.Cell, Proposal]
) -> dict[str, Any]:
    listed = [
        {"scenario": scenario, "quarter": quarter, "mixture": each}
        for (scenario, quarter), each in proposals.items()
        if not (quarter and "horizon" in attributes["study"])
    ]
    if any("names" in part for each in proposals.values() for part in each):
        attributes = attributes | {FORMAT_KEY: max(attributes[FORMAT_KEY], 2)}  # 1 has no names
    return attributes | {"proposals": listed} if listed else attributes


def _survey(
    client: Client, losses: LossArray, record: np.ndarray, reusable: list[Chunk]
) -> tuple[dict[Chunk, int], dict[Chunk, int]]:
    """The checksums of the sound chunks, and those that the others must have once computed."""
    found = inspection.scan(losses, record, reusable, client)
    sound = {chunk: value for chunk, value in found.items() if isinstance(value, int)}
    return sound, {
        chunk: int(record[chunk])
        for chunk, value in found.items()
        if chunk not in sound and record[chunk] and not isinstance(value, MixedError)
    }


def _as_stored(location: Location, probability: Floats) -> Floats:
    """Keep the stored probabilities where another machine has only rounded them differently."""
    with suppress(DamageError):
        stored = read_array(location, "probability")
        if stored.shape == probability.shape:
            return np.where(np.isclose(stored, probability, 1e-12, 0), stored, probability)
    return probability


def _not_repeated(claim: Claim, chunk: Chunk) -> CubeError:
    return CubeError(
        f"{claim.location} stays incomplete: {chunk.key} was computed again, and does not have the "
        "checksum that the cube recorded for it. Other libraries or processors can round "
        "differently. Try again with the machines and versions that wrote the cube (see "
        "`dstress info`), or compute all of it anew with --overwrite."
    )


def fill(client: Client, study: ResolvedStudy, claim: Claim, mode: Mode, progress: bool) -> None:
    """Keep the sound chunks, simulate the others, and record the cube's completion."""
    location = claim.location
    previous = check_destination(location, study, mode)  # now that no other run can write
    continued = None if mode == "overwrite" else previous
    attributes = writer.new_attributes(study, continued)
    layout = Layout.of(attributes)
    target = Target(claim, LossArray(location, attributes))
    cluster.check_workers(client, target.check_worker)

    chunks, proposals = layout.chunks(study.cells), {}
    checksums: dict[Chunk, int] = {}
    expected: dict[Chunk, int] = {}
    if continued:
        before, staying = Layout.of(continued), staying_cells(continued, attributes)
        reusable = [c for c in before.chunks(staying) if before.size(c) == layout.size(c)]
        record = read_record(location, continued)
        checksums, expected = _survey(client, LossArray(location, continued), record, reusable)
        proposals = {c: each for c, each in stored_proposals(continued).items() if c in staying}
        unchanged = continued["complete"] and continued["fingerprint"] == study.fingerprint
        whole = unchanged and len(checksums) == len(chunks)
        whole = whole and all(
            continued.get(k) == attributes.get(k) for k in ("capital", "economies")
        )
        if whole and not inspection.metadata_damage(location, continued):
            return

    # Impossible conditions show here, before anything is written.
    samplers = plan.condition(client, replace(study, tail_sampling=False), target, {})
    probability = np.full(layout.shape[:2], np.nan)
    for cell, value in plan.ask(client, samplers, "probability").items():
        probability[cell] = value
    probability[~np.array(has_probability(attributes["study"]))] = np.nan
    attributes, register = writer.begin(
        claim,
        study,
        _with_proposals(attributes, proposals),
        _as_stored(location, probability) if continued else probability,
        kept=checksums.keys(),
        recorded=checksums | expected,
        previous=previous,
    )
    target = Target(claim, target.losses, register)
    if study.tail_sampling:
        samplers = plan.condition(client, study, target, proposals)
        attributes = _with_proposals(attributes, plan.ask(client, samplers, "proposal"))
        writer.annotate(claim, attributes)
        target = Target(claim, LossArray(location, attributes), register)  # tied to the proposals

    missing = [chunk for chunk in chunks if chunk not in checksums]
    with (
        progress_bar(len(chunks), len(checksums), shown=progress) as advance,
        closing(plan.simulate(client, study, target, samplers, missing)) as results,
    ):
        for chunk, checksum in results:
            if expected.get(chunk, checksum) != checksum:
                raise _not_repeated(claim, chunk)
            checksums[chunk] = checksum
            advance()
    writer.complete(claim, attributes, checksums)
