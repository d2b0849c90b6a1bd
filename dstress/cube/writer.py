"""Write everything in a cube but its losses.

Chunks that a new study cannot use are removed before it is recorded. One that escapes this, or
comes late from another run, is known by its tie.
"""

import json
import platform
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec

from dstress._types import Floats
from dstress._version import __version__
from dstress.cube import files, record
from dstress.cube.capital import capital_tables, describe_capital
from dstress.cube.economies import economies_to_store
from dstress.cube.layout import (
    DIMENSIONS,
    FORMAT_KEY,
    FORMATS,
    Chunk,
    Layout,
    checksum,
    simulated,
    span_of,
)
from dstress.cube.location import Location
from dstress.cube.lock import LOCK_FILES, Claim
from dstress.cube.notices import notices_to_store
from dstress.cube.parts import part_key
from dstress.cube.root import ROOT_FILES, write_root
from dstress.cube.store import DamageError, read_array, read_input
from dstress.provenance.access import ALL
from dstress.study import ResolvedStudy
from dstress.study.resolved import table_digest

_LIBRARIES = ("dask", "distributed", "numba", "numpy", "pandas", "scipy", "xarray", "zarr")


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def _format(study: ResolvedStudy, continued: Mapping[str, Any] | None) -> int:
    """The newest, unless a cube is continued with nothing new but draws."""
    if not continued or study.capital:
        return FORMATS[-1]
    parts = study.fingerprint.keys() - {"factor_draws"}
    same = all(continued["fingerprint"].get(part) == study.fingerprint[part] for part in parts)
    return continued[FORMAT_KEY] if same else FORMATS[-1]


def _precision(study: ResolvedStudy, same: Mapping[str, Any]) -> dict[str, Any]:
    """The study's target, or else any that the same cube has met or spent its budget on."""
    if study.target:
        return {"precision_target": study.target._asdict()}
    keys = ("precision_target", "precision") if "precision" in same else ()
    return {key: same[key] for key in keys if key in same}


def new_attributes(study: ResolvedStudy, continued: Mapping[str, Any] | None) -> dict[str, Any]:
    """The attributes of the study's cube while it is incomplete. It may continue another."""
    versions = {"dstress": __version__, "python": platform.python_version()}
    versions |= {name: version(name) for name in _LIBRARIES}
    earlier = [*continued["earlier_versions"], continued["versions"]] if continued else []
    same = continued if continued and continued["fingerprint"] == study.fingerprint else {}
    restricted = study.readers != ALL or (continued or {}).get("restricted")
    capital = describe_capital(study.capital) if study.capital else None
    # Notices of replaced capital inputs would be false. The study has given the others again.
    replaced = study.notices is not None and (continued or {}).get("capital") != capital
    return {
        FORMAT_KEY: _format(study, continued),
        "complete": False,
        "started": continued["started"] if continued else _now(),
        "default_draws": study.default_draws,
        **({"sobol": True} if study.sobol else {}),
        "banks_per_chunk": continued["banks_per_chunk"] if continued else study.banks_per_chunk,
        **(
            {"simulations_per_chunk": span_of(study)} if study.horizon or study.layers.mixes else {}
        ),
        "study": study.describe(),
        "fingerprint": study.fingerprint,
        **({"capital": capital} if capital else {}),
        **economies_to_store(study),
        **({"portfolio_keys": study.portfolio_keys} if study.portfolio_keys else {}),
        **notices_to_store(study.notices, None if replaced else continued),
        **({"restricted": True} if restricted else {}),
        "versions": versions,
        "earlier_versions": [each for each in earlier if each != versions],
        **_precision(study, same),
    }


class _Draft:
    """Arrays built in memory, since creating one in place would delete its chunks."""

    def __init__(self) -> None:
        self._files: dict[str, Any] = {}
        self._root = zarr.open_group(zarr.storage.MemoryStore(self._files), mode="w", zarr_format=3)

    def declare(self, name: str, dimensions: tuple[str, ...], **spec: Any) -> zarr.Array:
        # Compression alone lets a flipped bit through.
        codecs = [BloscCodec(cname="lz4", shuffle="shuffle"), Crc32cCodec()]
        return self._root.create_array(name, dimension_names=dimensions, compressors=codecs, **spec)

    def add(self, name: str, dimensions: tuple[str, ...], values: np.ndarray, **spec: Any) -> None:
        spec = {"dtype": values.dtype, "config": {"write_empty_chunks": True}} | spec
        self.declare(name, dimensions, shape=values.shape, chunks=values.shape, **spec)[...] = (
            values
        )

    def add_table(self, name: str, table: pd.DataFrame) -> None:
        self.add(f"inputs/{name}", (f"{name}_byte",), np.frombuffer(table.to_parquet(), np.uint8))

    def add_record(self, values: np.ndarray) -> None:
        self.add(record.RECORD, ("scenario", "quarter", "bank_chunk", "simulation_chunk"), values)

    def checksum(self, name: str) -> int:
        return checksum(np.asarray(zarr.open_array(self._root.store, path=name)[...]))

    def keys(self) -> list[str]:
        return [key for key in self._files if key not in ROOT_FILES]

    def save(self, location: Location) -> None:
        for key in self.keys():
            # A repair has no other copy of the inputs. All else is synced when the cube is done.
            location.write(key, self._files[key].to_bytes(), durable=key.startswith("inputs/"))


def _skeleton(study: ResolvedStudy, layout: Layout, probability: Floats) -> _Draft:
    draft = _Draft()
    labels = [scenario.name for scenario in study.scenarios], study.quarters, study.banks
    for dimension, values in zip(DIMENSIONS, labels, strict=False):
        draft.add(dimension, (dimension,), np.array(values, object), dtype=str)
    sizes = dict(zip(DIMENSIONS, layout.shape, strict=True))
    small = {"probability": probability, "simulated": np.array(simulated(study.describe()))}
    for name, (dimensions, dtype, fill, meaning) in layout.variables.items():
        fill = np.nan if name == "weight" and layout.weighted else fill
        spec = {"dtype": dtype, "fill_value": fill, "attributes": {"long_name": meaning}}
        if name in small:
            draft.add(name, dimensions, small[name], **spec)
        else:
            shape = tuple(sizes[dimension] for dimension in dimensions)
            chunks = (1, 1, layout.span) if name == "weight" else layout.chunk_shape
            draft.declare(name, dimensions, shape=shape, chunks=chunks, **spec)
    tables = {"portfolio": study.register, "banks": study.banks_table}
    for name, table in (tables | capital_tables(study.capital)).items():
        if table is not None:
            draft.add_table(name, table)
    return draft


def mend_register(claim: Claim, study: ResolvedStudy) -> int:
    """Store the register of a cube of this study if it is damaged, and return its checksum."""
    location = claim.location
    with suppress(DamageError):
        if table_digest(read_input(location, "portfolio")) == study.fingerprint["portfolio"]:
            return checksum(read_array(location, "inputs/portfolio"))
    draft = _Draft()
    draft.add_table("portfolio", study.register)
    claim.require()
    draft.save(location)
    return draft.checksum("inputs/portfolio")


def begin(
    claim: Claim,
    study: ResolvedStudy,
    attributes: Mapping[str, Any],
    probability: Floats,
    *,
    kept: Mapping[Chunk, int],
    previous: Mapping[str, Any] | None,
) -> tuple[dict[str, Any], int]:
    """Make the location an incomplete cube of the study, with no chunks but those kept.

    Returns the attributes as they are stored, and the checksum of the stored register.
    """
    location, layout = claim.location, Layout.of(attributes)
    draft, known = _skeleton(study, layout, probability), record.as_array(layout, kept)
    draft.add_record(known)
    attributes = {
        **attributes,
        "record": record.as_text(known),
        "checksums": {"probability": draft.checksum("probability")},
    }
    before = Layout.of(previous) if previous else None
    staying = {*ROOT_FILES, *LOCK_FILES, *draft.keys(), *(chunk.key for chunk in kept)}
    staying.update(map(part_key, study.parts.digests if study.parts else []))
    stale = [
        key
        for key in files.all_files(location)
        if files.is_own(key) and key not in staying
        # A file beyond the edges of both cubes only looks like a chunk.
        if not files.is_chunk(key, None) or any(files.is_chunk(key, e) for e in (before, layout))
    ]
    # A cube keeps its inputs for as long as it keeps its study.
    late = {key for key in stale if key.startswith("inputs/")}
    if previous:
        same = previous["fingerprint"] == attributes["fingerprint"] and before == layout
        annotate(claim, attributes if same else {**previous, "complete": False})
    location.remove(key for key in stale if key not in late)
    annotate(claim, attributes)
    location.remove(sorted(late))
    draft.save(location)
    return attributes, draft.checksum("inputs/portfolio")


def complete(
    claim: Claim, attributes: Mapping[str, Any], checksums: Mapping[Chunk, int], *, final: bool
) -> dict[str, Any]:
    """Record every chunk's checksum, and see all of it onto the disk.

    Returns the attributes of the complete cube. If `final`, they are then stored.
    """
    location, draft = claim.location, _Draft()
    draft.add_record(known := record.as_array(Layout.of(attributes), checksums))
    claim.require()
    draft.save(location)
    if location.directory:
        small = files.small_files(files.all_files(location))
        location.sync([*small, *(chunk.key for chunk in checksums)])
    vouched = attributes["checksums"] | {record.RECORD: draft.checksum(record.RECORD)}
    done = {key: value for key, value in attributes.items() if key != "record"}
    done |= {"checksums": vouched, "complete": True, "finished": _now()}
    annotate(claim, done if final else {**attributes, "record": record.as_text(known)})
    return json.loads(json.dumps(done))  # as a reader would find them


def annotate(claim: Claim, attributes: Mapping[str, Any]) -> None:
    """Replace the attributes, if the run still holds the cube."""
    claim.require()
    write_root(claim.location, attributes)
