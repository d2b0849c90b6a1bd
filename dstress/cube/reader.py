"""Open a stored cube so that a missing or altered chunk is an error, never a NaN."""

import uuid
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from dstress._types import Bools, Floats, Ints
from dstress.cube.capital import read_capital
from dstress.cube.economies import with_economies
from dstress.cube.layout import (
    DIMENSIONS,
    SPAN,
    VARIABLES,
    Chunk,
    Layout,
    has_probability,
    simulated,
)
from dstress.cube.location import CubePath, Location
from dstress.cube.notices import note_as_input
from dstress.cube.parts import Reduction, read_part, reduced
from dstress.cube.record import is_vouched_for
from dstress.cube.root import read_attributes
from dstress.cube.store import DamageError, LossArray, check_shape, read_array, read_input
from dstress.errors import CubeError, InputError
from dstress.provenance import traced
from dstress.study import ResolvedStudy
from dstress.study.capital import CapitalInputs
from dstress.study.parts.outline import in_order
from dstress.study.parts.store import whole_rows
from dstress.study.resolved import PrecisionTarget, table_digest


def require_complete(attributes: Mapping[Any, Any], name: object) -> None:
    """Refuse a cube whose run has not ended."""
    if attributes.get("complete", True) is not True:
        raise CubeError(
            f"{name} is incomplete: its run was interrupted or is still going. "
            "Finish it with `dstress run STUDY --out CUBE --resume`."
        )


def _read_block(
    losses: LossArray, stored: Bools, checksums: Ints, name: str, block_id: tuple[int, ...]
) -> Floats:
    chunk = Chunk.of(name, block_id)
    if stored[chunk.scenario, chunk.quarter]:
        return losses.read(chunk, int(checksums[chunk]))[None, None]
    return np.full((1, 1, *losses.layout.size(chunk)), np.nan, VARIABLES[name].dtype)


def read_small_arrays(location: Location, attributes: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Labels, `simulated`, `probability` and the checksums, checked against the stored study."""
    study, layout = attributes["study"], Layout.of(attributes)
    expected = {
        "scenario": [scenario["name"] for scenario in study["scenarios"]],
        "quarter": study["quarters"],
        "bank": study["banks"],
        "simulated": simulated(study),
    }
    arrays = {
        name: read_array(location, name) for name in [*expected, "probability", "record/loss"]
    }
    sound = {name: arrays[name].tolist() == values for name, values in expected.items()}
    sound["probability"] = np.isfinite(arrays["probability"]).tolist() == has_probability(study)
    record = arrays["record/loss"]
    sound["record/loss"] = record.shape == layout.record_shape and (
        record.any() or not attributes["complete"]
    )
    for name, is_sound in sound.items():
        if not (is_sound and is_vouched_for(attributes, name, arrays[name])):
            raise DamageError(location, name, "does not match the stored study")
    check_shape(location, layout)
    return arrays


@traced("cube")
def open_cube(path: CubePath, *, impairment: bool = False) -> xr.Dataset:
    """Open a finished loss cube, without loading its losses into memory.

    Parameters
    ----------
    path
        The cube's directory or URL.
    impairment
        In a path with rating migration, put the impairment charge in the place of `loss`, so that
        every measure, drill-down and report of the result is of the charge.

    Returns
    -------
    xarray.Dataset
        - `loss` (scenario, quarter, bank, simulation), in the unit of `ead`;
        - `weight` (scenario, quarter, simulation), a draw's probability times the number of draws,
          which is 1 without tail sampling;
        - `probability` (scenario, quarter), that of the scenario's conditions;
        - `simulated` (scenario, quarter), whether the scenario has that quarter. If not, `loss` is
          NaN;
        - `impairment`, like `loss`, in a path with rating migration: the quarter's default loss
          plus the change in allowances.

        Each chunk is checked against the cube's study and completion record when it is read.
        `attrs["notices"]` lists the notices of its study and run.

    Raises
    ------
    CubeError
        If the cube is absent, incomplete, damaged or of a newer format.
    """
    location = Location.of(path)
    attributes = read_attributes(location)
    require_complete({"complete": attributes.get("complete")}, location)
    note_as_input(location, attributes)
    cube = as_dataset(location, attributes)
    return with_charges(cube) if impairment else cube


def as_dataset(location: Location, attributes: dict[str, Any]) -> xr.Dataset:
    """The cube that has these attributes once it is complete."""
    small, layout = read_small_arrays(location, attributes), Layout.of(attributes)
    read = partial(
        _read_block, LossArray(location, attributes), small["simulated"], small["record/loss"]
    )

    def checked(name: str, shape: tuple[int, ...], chunks: tuple[int, ...]) -> da.Array:
        return da.map_blocks(
            partial(read, name),
            chunks=da.core.normalize_chunks(chunks, shape),
            meta=np.empty((0,) * len(shape), VARIABLES[name].dtype),
            name=f"{name}-{uuid.uuid4().hex}",
        )

    by_draw = (*layout.shape[:2], layout.shape[3])
    arrays = small | {
        "loss": checked("loss", layout.shape, layout.chunk_shape),
        "weight": checked("weight", by_draw, (1, 1, layout.span))
        if layout.weighted
        else da.ones(by_draw, chunks=(1, 1, 32 * SPAN)),
    }
    if layout.has_charges:
        arrays["impairment"] = checked("impairment", layout.shape, layout.chunk_shape)
    cube = xr.Dataset(
        {
            name: (variable.dimensions, arrays[name], {"long_name": variable.meaning})
            for name, variable in layout.variables.items()
        },
        coords={name: small[name].astype(object) for name in DIMENSIONS[:3]}
        | {"simulation": pd.RangeIndex(layout.shape[3])},
        attrs=attributes | {"source": str(location)},
    )
    cube.encoding["source"] = str(location)
    return cube


def with_charges(cube: xr.Dataset) -> xr.Dataset:
    """The cube with its impairment charges as `loss`."""
    if "impairment" not in cube:
        raise InputError(
            "This cube has no impairment charges. They need a study with model.transitions and "
            "a [horizon]."
        )
    return cube.assign(loss=cube["impairment"]).assign_attrs(impairment=1)


def _checked_table(
    location: Location, attributes: Mapping[str, Any], name: Literal["portfolio", "banks"]
) -> pd.DataFrame | None:
    digest = attributes["fingerprint"]["portfolio" if name == "portfolio" else "banks_table"]
    table = None if digest == table_digest(None) else read_input(location, name)
    if table_digest(table) != digest:
        raise DamageError(location, f"inputs/{name}", "is not the table that was simulated")
    return table


def stored_table(cube: xr.Dataset, name: Literal["portfolio", "banks"]) -> pd.DataFrame | None:
    """An input table of the cube's study, or None if it had none or the cube is not stored."""
    source = cube.attrs.get("source") or cube.encoding.get("source")
    if source is None or "fingerprint" not in cube.attrs:
        return None
    if name == "portfolio" and "parts" in cube.attrs.get("study", {}):
        return stored_study(Location.of(source), cube.attrs).register
    return _checked_table(Location.of(source), cube.attrs, name)


def stored_parts(cube: xr.Dataset) -> Iterable[pd.DataFrame]:
    """The portfolio, one part at a time. A cube that is not stored has none."""
    source = cube.attrs.get("source") or cube.encoding.get("source")
    if source and "parts" in cube.attrs.get("study", {}):
        return stored_outline(Location.of(source), cube.attrs).parts or []
    return [] if (whole := stored_table(cube, "portfolio")) is None else [whole]


def stored_exposure(cube: xr.Dataset) -> pd.Series | None:
    """Each bank's ead, or None if the cube is not stored. It is quick, as no digest is checked."""
    source = cube.attrs.get("source") or cube.encoding.get("source")
    if source is None or "fingerprint" not in cube.attrs:
        return None
    return read_input(Location.of(source), "portfolio").groupby("bank")["ead"].sum()


def stored_capital(cube: xr.Dataset) -> CapitalInputs | None:
    """The capital inputs of the cube's study, or None if it had none or the cube is not stored."""
    source = cube.attrs.get("source") or cube.encoding.get("source")
    return None if source is None else read_capital(Location.of(source), cube.attrs)


def stored_study(
    location: Location,
    attributes: Mapping[str, Any],
    needed: Reduction | Literal["outline"] | None = None,
) -> ResolvedStudy:
    """The study that a cube was simulated from, rebuilt from the cube alone.

    If one process may not hold the register, it has only what is `needed` of that, and `parts`.
    """
    study = stored_outline(location, attributes)
    if study.parts and study.parts.rows <= whole_rows():
        return study.with_rows(in_order(list(study.parts)).reset_index(drop=True))
    if study.parts is None or needed == "outline":
        return study
    return replace(study, register=reduced(location, study.parts, needed))


def stored_outline(location: Location, attributes: Mapping[str, Any]) -> ResolvedStudy:
    """The same as `resolve` gave it, for a caller that heeds `ResolvedStudy.parts`."""
    study = ResolvedStudy.restore(
        attributes["study"],
        _checked_table(location, attributes, "portfolio"),
        _checked_table(location, attributes, "banks"),
        attributes["banks_per_chunk"],
    )
    keys = attributes.get("portfolio_keys", {})
    study = replace(study, capital=read_capital(location, attributes), portfolio_keys=keys)
    if target := attributes.get("precision_target"):
        study = replace(study, target=PrecisionTarget(**target))
    if study.parts:
        study = replace(study, parts=replace(study.parts, read=partial(read_part, location)))
    study = with_economies(study, location, attributes)
    if study.fingerprint != attributes["fingerprint"]:
        raise CubeError(
            f"{location} is damaged: the study in zarr.json does not match its fingerprint. "
            "Run the original study with --overwrite."
        )
    return study
