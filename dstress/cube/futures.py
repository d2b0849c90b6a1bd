"""The economies behind the draws of a stored cube."""

import xarray as xr

from dstress.cube.layout import stored_proposals
from dstress.cube.location import Location
from dstress.cube.reader import stored_study
from dstress.errors import InputError
from dstress.study import ResolvedStudy
from dstress.study.futures import Futures


def drawn_scenarios(cube: xr.Dataset) -> list[str]:
    """Those of a cube, or of a selection from it, whose `macro` is a VAR."""
    stored = cube.attrs.get("study", {}).get("scenarios", [])
    return [one["name"] for one in stored if "drawn" in one and one["name"] in cube["scenario"]]


def stored_futures(
    cube: xr.Dataset, scenario: str, study: ResolvedStudy | None = None
) -> Futures | None:
    """A scenario's economies, if it draws them. `study` is the cube's, if that is at hand.

    Without it, only the series are right for a register in parts, and not the default rates.
    """
    if scenario not in drawn_scenarios(cube):
        return None
    if not (source := cube.attrs.get("source")):
        raise InputError(
            f"The economies of {scenario!r} are drawn again from the stored cube. Pass its path, "
            "or what open_cube returns."
        )
    study = study or stored_study(Location.of(source), cube.attrs, "outline")
    place = [one.name for one in study.scenarios].index(scenario)
    return Futures(study, study.scenarios[place], stored_proposals(cube.attrs).get((place, 0)))
