"""Read a macro scenario or history, as authorities publish it."""

import itertools
from collections.abc import Sequence

import pandas as pd

from dstress import limits
from dstress.errors import InputError
from dstress.macro.parts import by_country, scenarios_in, states_percent
from dstress.macro.scenario import FIRST_YEAR, MacroPath, joined
from dstress.provenance import traced
from dstress.tables import Source, header_key, quarter_order
from dstress.tables.grid import Grid
from dstress.tables.series.reader import read_series_parts

MacroSource = Source | Sequence[Source]


@traced("macro_path")
def read_macro_path(
    source: MacroSource,
    *,
    variables: Sequence[str] | None = None,
    annual: bool | None = None,
    country: str = "country",
    period: str = "period",
    what: str = "macro path",
) -> MacroPath:
    """Read a macro scenario, or a macro history, as authorities publish it.

    Parameters
    ----------
    source
        A table of quarters or years, in any layout of a time series, with an optional column
        `country`. It may begin with history, and columns of text are left out. A list joins several
        tables, such as the Federal Reserve's history and scenario, domestic and international.
    variables
        Those to read, where the others may hold anything. By default, all.
    annual
        Whether dates a year apart stand for years. By default they do, if there are several.
    country, period
        The header of the countries, and that of periods which are not known by their look.
    what
        The table's role, for messages.

    Returns
    -------
    MacroPath
        Values are as written. Only a variable whose name ends in `_pct` is turned into percent, if
        it is declared under `fractions`.

    Examples
    --------
    >>> table = pd.DataFrame({"country": "DE", "year": [2026, 2027], "growth": [-3.0, 1.0]})
    >>> path = read_macro_path(table)
    >>> path.countries, path.quarterly("DE")["growth"].tolist()
    (['DE'], [-3.0, -3.0, -3.0, -3.0, 1.0, 1.0, 1.0, 1.0])
    """
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if not sources:
        raise InputError(f"The {what} is an empty list. Give at least one table.")
    read = [_read_one(one, variables, annual, (country, period), what) for one in sources]
    paths = [path for path, _ in read]
    homes = {header_key(s): f"{s!r} ({path.source})" for path, named in read for s in named}
    if len(homes) > 1:
        raise InputError(
            f"The files hold several scenarios: {', '.join(homes.values())}. "
            "Read one scenario at a time, with or without the history."
        )
    path = paths[0] if len(paths) == 1 else _merge(paths)
    if (size := sum(table.size for table in path.tables.values())) > limits.MACRO_VALUES:
        raise InputError(
            f"{path.source}: {size:,} values, and the limit is {limits.MACRO_VALUES:,}. Keep the "
            "countries and variables that you need, with where."
        )
    return path


def _read_one(
    source: Source,
    variables: Sequence[str] | None,
    annual: bool | None,
    headers: tuple[str, str],
    what: str,
) -> tuple[MacroPath, list[str]]:
    """One table's path, and the scenario that it names, if any."""
    grids: list[Grid] = []

    def split(name: str, grid: Grid) -> dict[str, Grid]:
        grids.append(grid)
        return by_country(name, grid, *headers)

    def wanted(label: str, figures: dict[str, bool]) -> list[str]:
        part = MacroPath("", False, {label: pd.DataFrame(columns=list(figures))})
        places = [place for name in variables or [] if (place := part.find(name))]
        # Without any of those all are read, so that the caller's error can suggest a name.
        return [variable for _, variable in places] or [
            text for text, numeric in figures.items() if numeric or states_percent(grids[-1], text)
        ]

    name, frames = read_series_parts(source, split, what=what, wanted=wanted, annual=annual)
    grid = grids[-1]
    if not frames:
        raise InputError(f"{name}: the {what} needs a column of periods, then one for each series.")
    try:
        periods = quarter_order(label for frame in frames.values() for label in frame.index)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    spelling: dict[str, str] = {}
    tables, units = {}, {}
    for label, frame in frames.items():
        table = frame.rename(columns=lambda text: spelling.setdefault(header_key(text), text))
        # A country may lack a variable, which then comes from the rows that hold for all.
        table = tables[label] = table.dropna(axis=1, how="all").rename_axis(None)
        for text in table:
            unit = grid.units.get(header_key(text)) or grid.units.get("*")
            if header_key(text).endswith("_pct"):
                table[text] = (100 * table[text]).round(12) if unit == "fractions" else table[text]
                unit = unit and "percent"
            if unit:
                units[text] = unit
    yearly = "Q" not in periods[0]
    if yearly and int(periods[0]) < FIRST_YEAR:
        yearly = "year" in map(header_key, grid.cells.columns)
    declared = grid.origins.declared
    accepted = tuple(declared.keys.get("accept", ()))
    return MacroPath(name, yearly, tables, units, accepted, declared.given), scenarios_in(grid)


def _merge(paths: list[MacroPath]) -> MacroPath:
    """Several tables of one scenario as one. They must agree where they overlap."""
    source = ", ".join(path.source for path in paths)
    if len({path.annual for path in paths}) > 1:
        raise InputError(f"{source}: some tables give years, and some quarters. Use one kind.")
    spelling: dict[str, str] = {}

    def spell(text: str) -> str:
        return spelling.setdefault(header_key(text), text)

    parts: dict[str, list[tuple[str, pd.DataFrame]]] = {}
    for path in paths:
        for country, table in path.tables.items():
            parts.setdefault(country, []).append((path.source, table.rename(columns=spell)))
    for own in parts.values():
        for (first, earlier), (second, later) in itertools.combinations(own, 2):
            differs = ((later - earlier).abs() > 0).stack()
            if differs.any():
                period, variable = differs.idxmax()
                raise InputError(
                    f"{second}: {variable} in {period} has another value in {first}. Use the "
                    "history and the scenario of the same year's test."
                )
    return MacroPath(
        source,
        paths[0].annual,
        {country: joined(table for _, table in own) for country, own in parts.items()},
        {spell(name): unit for path in paths for name, unit in path.units.items()},
        tuple(dict.fromkeys(name for path in paths for name in path.accepted)),
        paths[-1].way,
    )
