"""Cut a macro table into its countries, once it is known to hold one scenario."""

import re
from dataclasses import replace

from dstress.errors import InputError, listing
from dstress.tables import header_key
from dstress.tables.columns import read_labels
from dstress.tables.grid import Grid
from dstress.tables.series.axis import is_calendar

COMMON = ""  # the country of rows that hold for all countries
_FED = "scenario_name"  # the column by which the Federal Reserve's files are known

_HISTORY = re.compile(r"|actuals?|history|historic(al)?|observed|realised|realized")
_SCENARIO = ("scenario", _FED)
_ABOUT_ALL = ("model", "unit")  # beside a column `variable`, as the NGFS publishes it


def scenarios_in(grid: Grid) -> list[str]:
    """The scenarios that a table names. Rows of history belong to none."""
    labels = [
        label
        for text, cells in grid.cells.items()
        if header_key(text) in _SCENARIO
        for label in read_labels(cells).unique()
    ]
    distinct = {header_key(label): label for label in labels}
    return [label for key, label in distinct.items() if not _HISTORY.fullmatch(key)]


def states_percent(grid: Grid, column: str) -> bool:
    """Whether a name that ends in _pct, or the Federal Reserve's layout, gives a column's unit."""
    return header_key(column).endswith("_pct") or _FED in map(header_key, grid.cells.columns)


def by_country(source: str, grid: Grid, unit: str, period: str) -> dict[str, Grid]:
    """Each country's rows, without the columns that only label them.

    `unit` and `period` are the headers of the countries and of the periods, if it has them.
    """
    cells, keys = grid.cells, [header_key(text) for text in grid.cells.columns]
    if len(scenarios := scenarios_in(grid)) > 1:
        column = next(text for text in cells.columns if header_key(text) in _SCENARIO)
        raise InputError(
            f"{source}: the table holds several scenarios, {listing(scenarios)}. Choose one, as "
            f'in where = {{ "{column}" = "{scenarios[-1]}" }}, and list any label of its history '
            "there too."
        )
    titles = [header_key(unit), *(["region"] if "variable" in keys else [])]
    place = next((keys.index(title) for title in titles if title in keys), None)
    kept = [p for p, key in enumerate(keys) if key not in _SCENARIO and p != place]
    if "variable" in keys:
        several = "model" in keys and read_labels(cells.iloc[:, keys.index("model")]).nunique() > 1
        if several:
            model = cells.iloc[0, keys.index("model")]
            raise InputError(
                f"{source}: the table holds the paths of several models. Choose one, as in "
                f'where = {{ model = "{model}" }}.'
            )
        kept = [p for p in kept if keys[p] not in _ABOUT_ALL]
    rest = cells.iloc[:, sorted(kept, key=lambda p: keys[p] != header_key(period))]
    if len(kept) and all(map(is_calendar, rest.columns)):  # the periods run across, unnamed
        rest = rest.copy()
        rest.insert(0, "variable", "value")
    stated = {key: "percent" for key in keys if states_percent(grid, key)}
    units = grid.units if "*" in grid.units else stated | dict(grid.units)
    grid = replace(grid, cells=rest, units=units)
    if place is None:
        return {COMMON: grid}
    countries = read_labels(cells.iloc[:, place])
    spellings = countries.drop_duplicates()
    if len(twins := spellings[spellings.str.casefold().duplicated(keep=False)]):
        raise InputError(f"{source}: {listing(twins)} differ only in case. Spell each one way.")
    return {label: replace(grid, cells=rows) for label, rows in rest.groupby(countries, sort=True)}
