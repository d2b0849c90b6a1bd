"""Where the cells of a shaped table came from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd

from dstress.tables.columns import header_key
from dstress.tables.declarations import Declared

if TYPE_CHECKING:
    from dstress.tables.grid import Grid


@dataclass(frozen=True)
class Origin:
    """A lookup table or the constants, whose own units and decimal mark hold for their cells."""

    source: str
    grid: "Grid"  # with all its rows, under the names that its columns have in the shaped table
    rows: pd.Series | None = None  # the lookup's row for each row of the shaped table


@dataclass(frozen=True)
class Origins:
    """What messages, and the reading of numbers, need to know of a table before its shaping."""

    header: Sequence[str] = ()  # as the user spells it, with the columns that were added
    spelt: Mapping[str, str] = field(default_factory=dict)  # mapped headers, by `header_key`
    added: Mapping[str, Origin] = field(default_factory=dict)  # by `header_key`
    whole: pd.DataFrame | None = None  # the cells before any row was dropped
    declared: Declared = field(default_factory=Declared)

    def whence(self, column: str, row: int) -> str:
        """Words that lead to a cell, if the table's name and row do not."""
        if (origin := self.added.get(header_key(column))) is None:
            theirs = self.spelt.get(header_key(column))
            return f" (column {theirs!r})" if theirs else ""
        if origin.rows is None or row not in origin.rows.index:
            return f" (from {origin.source})"
        return f" (from {origin.source}, row {origin.rows[row]})"
