"""Decide whether a study may be written to a location, and what it can keep of a cube there."""

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, Literal

from dstress import limits
from dstress.cube import files
from dstress.cube.layout import Layout, cells
from dstress.cube.location import Location
from dstress.cube.lock import LOCK_FILES
from dstress.cube.root import LostRootError, NoCubeError, recover_attributes
from dstress.cube.store import DamageError, read_input, stored_shape
from dstress.cube.ties import GROWING, cell_digests, in_quarter
from dstress.errors import InputError, listing, notify
from dstress.study import ResolvedStudy
from dstress.study.resolved import table_digest

Mode = Literal["new", "resume", "extend", "overwrite"]


def check_destination(
    location: Location, study: ResolvedStudy, mode: Mode
) -> dict[str, Any] | None:
    """Refuse a location that the run may not use. Returns the attributes of any cube there."""
    if _is_vacant(location):
        if mode == "extend":
            raise InputError(f"{location} holds no cube to extend. Check --out, or drop --extend.")
        _check_space(location, study.loss_bytes)
        return None
    try:
        previous = recover_attributes(location)
    except LostRootError:
        previous = None
    except NoCubeError:
        raise InputError(
            f"{location} already exists and is not a cube that this dstress can replace or "
            "resume. Choose another --out."
        ) from None
    if mode == "new":
        raise InputError(
            f"{location} already exists. Choose another --out, or add --overwrite to replace "
            "the cube, --resume to finish it or --extend to add to it."
        )
    if mode == "overwrite":
        if foreign := files.foreign(files.all_files(location)):
            raise InputError(
                f"{location} holds {listing(foreign)}, which is no part of a cube. Move that away "
                "before you use --overwrite, or choose another --out."
            )
    elif previous:
        _check_continuation(location, previous, study, mode)
    else:
        _check_remains(location, study, mode)
    if previous:
        layout = Layout.of(previous)
        *_, banks, draws = layout.shape
        variables = 2 if layout.has_charges else 1
        stored = 4 * variables * len(cells(previous["study"])) * banks * draws
        _check_space(location, study.loss_bytes - stored)
    return previous


def _is_vacant(location: Location) -> bool:
    """Whether there is nothing, or only what a run leaves that is killed in its first write."""
    names = set(location.names()) - {*LOCK_FILES, ".DS_Store"}
    inside = location.files("record") if "record" in names else []
    return all(map(files.is_litter, [*(names - {"record"}), *inside]))


def _check_remains(location: Location, study: ResolvedStudy, mode: Mode) -> None:
    """Refuse a study that does not fit what is left of a cube whose attributes are lost."""
    changes = []
    with suppress(DamageError):
        if table_digest(read_input(location, "portfolio")) != study.fingerprint["portfolio"]:
            changes.append("portfolio")
    with suppress(DamageError):
        shape = len(study.scenarios), len(study.quarters), len(study.banks), study.simulations
        # A precision target decides the draws as the run goes.
        compared = slice(3 if study.target else 4)
        if mode == "resume" and stored_shape(location)[compared] != shape[compared]:
            changes.append("its numbers of scenarios, quarters, banks or draws")
    if changes:
        raise InputError(
            f"Cannot {mode} {location}: the study has changed in {', '.join(changes)}. "
            "Restore the study as it was, or start afresh with --overwrite."
        )


def _check_space(location: Location, needed: int) -> None:
    if needed > (free := location.free_bytes()):
        raise InputError(
            f"The cube may need {needed / 1e6:,.1f} MB more, and {location} has {free / 1e6:,.1f} "
            "MB free. Lower the number of draws, or choose another --out."
        )


def _check_continuation(
    location: Location, previous: Mapping[str, Any], study: ResolvedStudy, mode: Mode
) -> None:
    if previous["banks_per_chunk"] > limits.BANKS_PER_CHUNK:
        raise InputError(
            f"Cannot {mode} {location}: its chunks of {previous['banks_per_chunk']:,} banks are "
            "too large to store. Start afresh with --overwrite and a lower banks_per_chunk."
        )
    old, new = previous["study"], json.loads(json.dumps(study.describe()))  # both as stored
    was, now = previous["fingerprint"], study.fingerprint
    changed = [part for part in now | was if was.get(part) != now.get(part)]
    growing = set(changed) <= set(GROWING)
    if mode == "extend":
        changed = [part for part in changed if part not in GROWING]
        if new["factor_draws"] < old["factor_draws"]:
            changed.append("factor_draws")
    changes = [_describe_change(part, old.get(part), new.get(part)) for part in changed]
    if mode == "extend":
        changes += [f"scenario {name!r}" for name in _lost_scenarios(old, new)]
    if changes:
        also = "use --extend to add draws or scenarios, " if growing and mode == "resume" else ""
        raise InputError(
            f"Cannot {mode} {location}: the study has changed in {', '.join(changes)}. "
            f"Restore the study as it was, {also}or start afresh with --overwrite."
        )


def _describe_change(part: str, old: object, new: object) -> str:
    if isinstance(old, dict) and isinstance(new, dict):
        keys = [key for key in old | new if old.get(key) != new.get(key)]
        return ", ".join(_describe_change(f"{part}.{k}", old.get(k), new.get(k)) for k in keys)
    if isinstance(old, int | float | str) and isinstance(new, int | float | str):
        return f"{part} (from {old} to {new})"
    return part


def _lost_scenarios(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    """The scenarios of the old study that the new one drops or alters."""

    def survives(was: Mapping[str, Any], now: Mapping[str, Any]) -> bool:
        before, after = list(was["worse_than"]), list(now["worse_than"])
        # A scenario without a path moves with the study's first quarter.
        moves = before == old["quarters"][:1] and after == new["quarters"][:1]
        return was["name"] == now["name"] and all(
            then in after and in_quarter(was, quarter) == in_quarter(now, then)
            for quarter, then in zip(before, after if moves else before, strict=True)
        )

    return [
        was["name"]
        for was in old["scenarios"]
        if not any(survives(was, now) for now in new["scenarios"])
    ]


def staying_cells(
    previous: Mapping[str, Any], attributes: Mapping[str, Any]
) -> list[tuple[int, int]]:
    """The scenario-quarters of a continued cube that the new one has in the same place."""
    old, new = cell_digests(previous), cell_digests(attributes)
    staying = [cell for cell in old if old[cell] == new.get(cell)]
    if len(staying) < len(old):
        notify(
            f"{len(old) - len(staying):,} scenario-quarter(s) move within the cube and are "
            "simulated again. Scenarios and quarters that are added at the end move none."
        )
    return staying
