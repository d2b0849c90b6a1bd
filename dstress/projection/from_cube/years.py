"""Which cells of a loss cube stand for each projected year.

Every cell holds a one-year loss, so a year chooses among its quarters and never adds them up.
"""

import numpy as np
import xarray as xr

from dstress.errors import InputError, listing, notify, suggest
from dstress.projection.scenarios import Scenarios
from dstress.projection.sections import CubeRules
from dstress.tables.periods import period_number, year_and_quarter

Cells = tuple[tuple[str, str], ...]  # each a scenario and a quarter of the cube

_LOWEST_YEAR = 1000  # a number from here on is a year, and no count of quarters


def _simulated(cube: xr.Dataset) -> dict[str, list[str]]:
    flags = cube.get("simulated", xr.DataArray(True))
    flags = flags.broadcast_like(cube["loss"].isel(bank=0, simulation=0, drop=True))
    quarters = np.array(cube["quarter"].values.tolist(), object)
    rows = zip(cube["scenario"].values, flags.transpose("scenario", "quarter").values, strict=True)
    return {str(name): quarters[row].tolist() for name, row in rows if row.any()}


def _place(label: str, first_year: int) -> tuple[int, int | None]:
    """A label's year, and its quarter within that year unless it names the whole of it."""
    if "Q" in label:
        return year_and_quarter(period_number(label))
    if int(label) >= _LOWEST_YEAR:
        return int(label), None
    return year_and_quarter(period_number(f"{first_year}Q1") + int(label) - 1)


def _from_path(
    rules: CubeRules, name: str, path: list[str], wanted: list[int], first_year: int
) -> dict[int, list[str]]:
    """The quarters of one of the cube's scenarios that stand for each wanted year."""
    by_year: dict[int, list[str]] = {}
    for label in path:
        year, quarter = _place(label, first_year)
        if quarter is None or rules.quarter in ("all", quarter):
            by_year.setdefault(year, []).append(label)
    about = f"The cube's scenario {name!r}"
    later = [year for year in wanted if year > _place(path[-1], first_year)[0]]
    if later and rules.beyond == "repeat" and max(by_year, default=0) >= first_year:
        notify(f"{about} ends in {path[-1]}: {listing(later)} repeat(s) {max(by_year)}.")
        by_year |= dict.fromkeys(later, by_year[max(by_year)])
    if lacking := [year for year in wanted if year not in by_year]:
        which = "no quarter" if rules.quarter == "all" else f"no quarter {rules.quarter}"
        repeat = ', or set cube.beyond = "repeat"' if lacking == later != wanted else ""
        raise InputError(
            f"{about} runs from quarter {path[0]} to {path[-1]}, with {which} in "
            f"{listing(lacking)}. Simulate those years, or list a scenario for each year under "
            f"[cube.scenarios]{repeat}."
        )
    chosen = {year: by_year[year] for year in wanted}
    short = [
        year
        for year, labels in chosen.items()
        if len(labels) < 4 and year not in later and _place(labels[0], first_year)[1]
    ]
    if short and rules.quarter == "all":
        notify(f"{about} has only some quarters of {listing(short)}, which stand for the year.")
    if early := [label for label in path if _place(label, first_year)[0] < first_year]:
        notify(f"{about}: {listing(early)} lie(s) before the projection, and count(s) for nothing.")
    return chosen


def _names_by_year(
    rules: CubeRules, known: list[str], scenarios: Scenarios
) -> dict[str, list[str]]:
    """For each of the plan's scenarios, the cube's scenario in each year."""
    count, chosen = len(scenarios.years), {}
    problems = [
        f"cube.scenarios: the scenarios table has no {name!r}. {suggest(name, scenarios.names)}"
        for name in rules.scenarios
        if name not in scenarios.names
    ]
    for name in scenarios.names:
        given = rules.scenarios.get(name, name)
        chosen[name] = names = [given] * count if isinstance(given, str) else given
        if len(names) != count:
            problems.append(
                f"cube.scenarios.{name} lists {len(names)} scenario(s) for {count} projected "
                "year(s). Give one for each year, or a single name without brackets."
            )
        problems += [
            f"The cube has no scenario {used!r}. Under [cube.scenarios] in the plan, set {name!r} "
            f"to one of {listing(known)}."
            for used in dict.fromkeys(names)
            if used not in known
        ]
    if problems:
        raise InputError("\n".join(problems))
    if idle := [name for name in known if all(name not in used for used in chosen.values())]:
        notify(f"No scenario of the plan takes its losses from the cube's {listing(idle)}.")
    return chosen


def scenarios_of_path(rules: CubeRules, cube: xr.Dataset, scenarios: Scenarios) -> list[str]:
    """The path cube's scenario for each of the plan's."""
    for name, given in rules.scenarios.items():
        if not isinstance(given, str):
            raise InputError(
                f"cube.scenarios.{name} is a list, but a history cannot change its scenario. "
                "Give a single name."
            )
    return [names[0] for names in _names_by_year(rules, list(_simulated(cube)), scenarios).values()]


def cells_by_year(rules: CubeRules, cube: xr.Dataset, scenarios: Scenarios) -> list[list[Cells]]:
    """The cube's cells for each of the plan's scenarios and years."""
    paths, years = _simulated(cube), scenarios.years
    without_path = [cube["quarter"].values.tolist()[0]]
    cells = []
    for own, names in _names_by_year(rules, list(paths), scenarios).items():
        by_year: dict[int, Cells] = {}
        for name in dict.fromkeys(names):
            wanted = [year for year, used in zip(years, names, strict=True) if used == name]
            if paths[name] != without_path:
                quarters = _from_path(rules, name, paths[name], wanted, years[0])
            else:
                quarters = dict.fromkeys(wanted, without_path)
                if len(wanted) > 1 and not isinstance(rules.scenarios.get(own), list):
                    notify(
                        f"The cube's scenario {name!r} has no path, so its one-year loss recurs in "
                        f"all {len(years)} years of {own!r}. To change that, list a scenario for "
                        "each year under [cube.scenarios]."
                    )
            by_year |= {year: tuple((name, q) for q in labels) for year, labels in quarters.items()}
        cells.append([by_year[year] for year in years])
    return cells
