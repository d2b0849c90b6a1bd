"""Load a table from any source, and apply what the user declares about it."""

import difflib
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeGuard, cast

import numpy as np
import pandas as pd

from dstress.errors import InputError, listing, suggest
from dstress.provenance import inherit
from dstress.tables.columns import header_key, read_labels
from dstress.tables.files import read_grid
from dstress.tables.given import StoredTable, as_argument, given_as, way_of
from dstress.tables.grid import Grid, NoRowsError, Origins, Rows, check_size, frame_grid
from dstress.tables.lines import toml_value
from dstress.tables.problems import Table
from dstress.tables.settings import (
    SettingsSource,
    Source,
    TableFile,
    load_settings,
    locate,
    read_toml,
)
from dstress.tables.settling import Declared, Given
from dstress.tables.shaping.steps import shape, used_columns
from dstress.tables.writer import unescape


def load_grid(
    source: Source,
    expected: Sequence[str],
    what: str,
    *,
    ragged: bool = False,
    required: Sequence[str] = (),
    flows: bool = False,
) -> tuple[str, Grid]:
    """The source's name for messages, and its cells without empty rows and columns, shaped.

    `expected` names help to find the header, and the `required` among them the sheet.
    With `ragged`, rows may end early. With `flows`, the caller applies `year_to_date`.
    """
    table = described(source, what)
    if table.year_to_date and not flows:
        raise InputError(f"The {what} has no flows by bank and quarter. Remove year_to_date.")
    if isinstance(table.file, pd.DataFrame):
        inherit(table.file)
        name = f"the {what}" if isinstance(table, StoredTable) else f"the {what} DataFrame"
        grid = frame_grid(table.file)
    elif isinstance(table.file, Rows):
        name, grid = table.file.name, Grid(table.file.cells)
    else:
        keys = [
            header_key(text) for text in [*expected, *table.columns.values(), *used_columns(table)]
        ]
        name = os.fspath(table.file)
        optional = set(map(header_key, expected)) - set(map(header_key, required or expected))
        grid = read_grid(
            Path(name), keys, ragged=ragged, sheet=table.sheet, cells=table.range, optional=optional
        )
    check_size(name, *grid.cells.shape)
    grid = _with_dimensions(_trimmed(grid), used_columns(table))
    if grid.cells.empty:
        raise NoRowsError(
            f"{name}: the {what} has no rows. It needs a header and at least one row."
        )
    lookups = [load_grid(one, [*expected, *one.on], "lookup table") for one in table.join]
    added = {text: _has_unit(one, text) for _, one in lookups for text in one.cells.columns}
    added |= dict.fromkeys(table.constants, False)
    grid = _as_declared(name, grid, table, expected, added)
    return name, shape(name, grid, table, lookups, expected)


def _declared(table: TableFile, units: Mapping[str, str]) -> Declared:
    keys = table.model_dump(by_alias=True, exclude_defaults=True, exclude={"file", "join", "banks"})
    return Declared(keys, units, way_of(table))


def as_table(source: Source, name: str, frame: pd.DataFrame) -> Table:
    """Series or a matrix as a table that can hold doubts, with what `source` declares.

    `name` and `frame` are what `read_series` or `read_correlations` returned for the source.
    """
    table = described(source, "table")
    units = {header_key(column): "fractions" for column in table.fractions}
    units |= {header_key(column): "percent" for column in table.percent}
    return Table(name, frame, Origins(declared=_declared(table, units)))


def is_plan(source: object) -> TypeGuard[SettingsSource]:
    """Whether a source is a TOML file that does not just describe a table, or a plan's keys."""
    if isinstance(source, str | os.PathLike) and Path(source).suffix.lower() == ".toml":
        return "file" not in read_toml(Path(source))
    return isinstance(source, Mapping)


def described(source: Source, what: str) -> TableFile:
    """A TOML file in a table's place describes the table. A study describes its portfolio."""
    if isinstance(source, TableFile):
        return source
    if not isinstance(source, str | os.PathLike | pd.DataFrame):
        raise InputError(f"The {what} must be a path or a DataFrame, not {type(source).__name__}.")
    if isinstance(source, pd.DataFrame):
        return TableFile(file=source)
    if Path(source).suffix.lower() != ".toml":
        return as_argument(source)
    section = read_toml(Path(source)).get("portfolio")
    if what != "portfolio" or not isinstance(section, dict):
        return given_as(load_settings(TableFile, source), Given("keys", f"in {os.fspath(source)}"))
    try:
        table = load_settings(TableFile, {k: v for k, v in section.items() if k != "banks"})
    except InputError as error:
        raise InputError(f"{os.fspath(source)}: portfolio.{error}") from None
    table = cast(TableFile, locate(table, Path(source).absolute().parent))
    return given_as(table, Given("keys", f"under [portfolio] in {os.fspath(source)}"))


def _trimmed(grid: Grid) -> Grid:
    header = read_labels(pd.Series(list(grid.cells.columns), dtype=object))
    cells = grid.cells.set_axis(range(len(header)), axis=1)
    empty = np.ones(len(cells), bool)
    for place in cells:  # each column rules most rows out, so that later ones cost nothing
        if empty.any():
            empty[empty] = read_labels(cells[place][empty]) == ""
    used = [place for place in cells if header[place] or (read_labels(cells[place]) != "").any()]
    names = unescape(header) if grid.delimiter else header
    return replace(grid, cells=cells.loc[~empty, used].set_axis(names[used].tolist(), axis=1))


def _with_dimensions(grid: Grid, names: Sequence[str]) -> Grid:
    """Give a column of its own to each named label that Eurostat has packed into the first."""
    packed, slash, _ = "".join(grid.cells.columns[:1]).partition("\\")
    wanted = set(map(header_key, names)) - set(map(header_key, grid.cells.columns))
    if not slash or not wanted:
        return grid
    cells, parts = grid.cells.copy(), read_labels(grid.cells.iloc[:, 0]).str.split(",")
    for place, key in enumerate(packed.split(",")):
        if header_key(key) in wanted:
            cells.insert(1, key, parts.str[place], allow_duplicates=True)
    return replace(grid, cells=cells)


def _has_unit(lookup: Grid, column: str) -> bool:
    key = header_key(column)
    inner = lookup.origins.added.get(key)
    return bool((inner.grid if inner else lookup).units.keys() & {key, "*"})


def _as_declared(
    name: str, grid: Grid, table: TableFile, expected: Sequence[str], added: Mapping[str, bool]
) -> Grid:
    """The grid under dstress's names and with its units.

    Shaping will add the columns `added`, some of which have a unit declared in their lookup.
    """
    own = list(grid.cells.columns)
    header = [*own, *added]
    keys = [header_key(text) for text in header]
    ours = {header_key(theirs): column for column, theirs in table.columns.items()}
    taken = {header_key(column) for column in table.columns}
    names = [
        ours.get(key, f"{text} (unmapped)" if key in taken else text)
        for text, key in zip(header, keys, strict=True)
    ]
    renamed = dict(zip(keys, map(header_key, names), strict=True))
    spelt = {header_key(column): theirs for column, theirs in table.columns.items()}
    units: dict[str, str] = {}
    problems = _mapping_problems(table, header, expected)
    for unit, columns in [("percent", table.percent), ("fractions", table.fractions)]:
        for column in columns:
            key = header_key(column)
            if key != "*" and key not in taken and key not in renamed:
                problems.append(f"{unit} names no column {column!r}. {suggest(column, names)}")
            elif units.setdefault(key if key in taken else renamed.get(key, key), unit) != unit:
                problems.append(f"{column!r} is under both percent and fractions. Choose one.")
    # The table's "*" does not reach the columns that are added.
    settled = {header_key(text): known for text, known in added.items()}
    settled |= dict.fromkeys(keys[: len(own)], "*" in units)
    undeclared = [
        column
        for column, theirs in table.columns.items()
        if speaks_of_percent(theirs)
        and not speaks_of_percent(column)
        and header_key(column) not in units
        and not settled.get(header_key(theirs), "*" in units)
    ]
    if undeclared:
        problems.append(
            f"the header {listing(table.columns[column] for column in undeclared)} speaks of "
            f"percent. Declare percent = {toml_value(table.percent + undeclared)} if 1.5 there "
            "means 1.5%, or else list the column under fractions."
        )
    if table.sheet is not None and (grid.delimiter or isinstance(table.file, pd.DataFrame)):
        problems.append("this is no workbook, so it has no sheets. Remove the key sheet.")
    if table.range is not None and isinstance(table.file, pd.DataFrame):
        problems.append("a DataFrame has no cell addresses. Remove the key range.")
    if problems:
        raise InputError("\n".join(f"{name}: {problem}" for problem in problems))
    return replace(
        grid,
        cells=grid.cells.set_axis(names[: len(own)], axis=1),
        origins=Origins(
            own,
            {key: text for key, text in spelt.items() if key != header_key(text)},
            declared=_declared(table, units),
        ),
        percent_formats={renamed[k]: v for k, v in grid.percent_formats.items() if k in renamed},
        units=units,
        decimal=table.decimal,
    )


def speaks_of_percent(header: str) -> bool:
    """Whether a header such as `PD (%)` hints at the column's unit."""
    return any(word in header.casefold() for word in ("%", "percent", "per cent", "pct", "prozent"))


def _mapping_problems(table: TableFile, header: list[str], expected: Sequence[str]) -> list[str]:
    keys, known = [header_key(text) for text in header], [header_key(text) for text in expected]
    targets = [header_key(theirs) for theirs in table.columns.values()]
    absent = set(known) - set(keys) - {header_key(column) for column in table.columns}
    problems = []
    for column, theirs in table.columns.items():
        if header_key(theirs) not in keys:
            advice = suggest(theirs, header)
            if header_key(column) in keys:
                advice = f'Put dstress\'s name first, and yours second: {theirs} = "{column}".'
            problems.append(f"columns.{column}: the header has no {theirs!r}. {advice}")
        elif targets.count(header_key(theirs)) > 1:
            problems.append(f"columns.{column}: {theirs!r} is mapped twice. Copy the column.")
        elif header_key(column) not in known and (
            meant := difflib.get_close_matches(header_key(column), absent, n=1, cutoff=0.85)
        ):
            problems.append(f"columns.{column}: no such column is read. Did you mean {meant[0]!r}?")
    return problems
