"""Keep each scenario's whole macro table in the cube's root.

The tables are no part of the fingerprint or the ties, which hold only the drivers of a link. A
variable that moves no loss can therefore change while the losses stay.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from dstress.cube.location import Location
from dstress.errors import CubeError
from dstress.macro.scenario import MacroPath
from dstress.study import ResolvedStudy
from dstress.tables.given import STORED


def _digest(paths: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(paths, sort_keys=True).encode()).hexdigest()


def _describe(economy: MacroPath) -> dict[str, Any]:
    """Its values, and what the user declared, so that no doubt has to be settled twice."""
    declared = {"units": dict(economy.units), "accepted": list(economy.accepted)}
    return economy.describe() | {key: value for key, value in declared.items() if value}


def _restore(stored: Mapping[str, Any], source: str) -> MacroPath:
    units, accepted = stored.get("units", {}), tuple(stored.get("accepted", ()))
    return replace(MacroPath.restore(stored, source), units=units, accepted=accepted, way=STORED)


def economies_to_store(study: ResolvedStudy) -> dict[str, Any]:
    """The root's attribute `economies`, if any scenario has more than its link's drivers."""
    paths = {
        each.name: _describe(each.economy)
        for each in study.scenarios
        if each.economy is not None
        and (each.drivers is None or _describe(each.economy) != each.drivers.describe())
    }
    return {"economies": {"paths": paths, "digest": _digest(paths)}} if paths else {}


def with_economies(
    study: ResolvedStudy, location: Location, attributes: Mapping[str, Any]
) -> ResolvedStudy:
    """A restored study with the macro tables that its cube holds."""
    if (stored := attributes.get("economies")) is None:
        return study
    if _digest(paths := stored["paths"]) != stored["digest"]:
        raise CubeError(
            f"{location} is damaged: the macro paths in zarr.json are not those of its run. Run "
            "its study with --resume to restore them."
        )
    scenarios = [
        replace(each, economy=_restore(paths[each.name], each.economy_name))
        if each.name in paths
        else each
        for each in study.scenarios
    ]
    return replace(study, scenarios=scenarios)
