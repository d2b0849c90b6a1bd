"""A table by unit and period, in which a lag is a step in time and never a step over a gap."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from dstress._types import Floats, Ints
from dstress.errors import InputError
from dstress.macro.gmm.terms import Term
from dstress.tables import Label, Number, Quarter, Source, Table, header_key, quarter_order
from dstress.tables.periods import period_number
from dstress.tables.series.symbols import without_symbols
from dstress.tables.sources import load_grid
from dstress.tables.table import check_grid


@dataclass(frozen=True)
class Panel:
    """Rows sorted by unit and time. The index of `values` holds the source's row numbers."""

    source: str
    units: pd.Index
    unit: Ints  # each row's place in `units`
    time: Ints
    calendar: bool  # whether the periods are calendar quarters
    values: pd.DataFrame

    @property
    def frequency(self) -> str:
        """`quarterly`, `annual`, or `numbered` for whole numbers that are not years."""
        if self.calendar:
            return "quarterly"
        return "annual" if self.time.min() >= 1800 else "numbered"

    @cached_property
    def _keys(self) -> Ints:
        return (self.unit.astype(np.int64) << 32) + self.time

    def rows_before(self, lag: int) -> Ints:
        """For each row, the same unit's row `lag` periods earlier, or −1."""
        rows = np.searchsorted(self._keys, self._keys - lag)
        return np.where(self._keys[rows] == self._keys - lag, rows, -1)

    def lagged(self, values: Floats, lag: int) -> Floats:
        """The values of `lag` periods earlier, with NaN where the panel has no such row."""
        rows = self.rows_before(lag)
        return np.where(rows >= 0, values[rows], np.nan)

    def require_positive(self, column: str) -> None:
        """Refuse a column that has no logarithm."""
        table = Table(self.source, self.values)
        table.flag(
            self.values[column] <= 0,
            lambda row: f"{column} {self.values.at[row, column]:g} has no logarithm",
            "Correct the cell, leave it blank, or use the variable without log.",
        )
        table.raise_problems()

    def evaluate(self, term: Term) -> Floats:
        """The term in each row, with NaN where a value that it needs is missing."""
        values = self.values[term.column].to_numpy()
        if term.logged:
            self.require_positive(term.column)
            values = np.log(values)
        return self.lagged(
            values - self.lagged(values, 1) if term.differenced else values, term.lag
        )


def read_panel(
    source: Source,
    columns: Iterable[Number],
    *,
    unit: str,
    period: str,
    what: str,
    check: Callable[[Table], None] = lambda _: None,
) -> Panel:
    """Read a table with one row for each unit and period."""
    # Read as 0.015, 1.5% would be a hundredth of what an equation in percent expects.
    columns = [replace(c, unit="as written") if c.unit == "fraction" else c for c in columns]
    names = [column.name for column in columns]
    if len({header_key(name) for name in [unit, period, *names]}) < len(names) + 2:
        raise InputError(
            f"The unit {unit!r}, the period {period!r} and the variables must be different "
            "columns. For a trend, add a copy of the period under another name."
        )
    name, grid = load_grid(source, [unit, period, *names], what)
    cells, keys = grid.cells.copy(), set(map(header_key, names))
    for place in np.flatnonzero([header_key(text) in keys for text in cells.columns]):
        bare = without_symbols(name, cells.iloc[:, [place]], pd.DataFrame(), official=False)
        cells.isetitem(place, bare.iloc[:, 0])

    def check_all(table: Table) -> None:
        table.flag_repeats(unit, period)
        check(table)

    table = check_grid(
        name,
        replace(grid, cells=cells),
        [Label(unit), Quarter(period), *columns],
        None,
        check_all,
    )
    try:
        periods = quarter_order(table.frame[period].unique())
    except InputError as error:
        raise InputError(f"{table.source}: {error}") from None
    time = table.frame[period].map({label: period_number(label) for label in periods}).to_numpy()
    codes, units = pd.factorize(table.frame[unit], sort=True)
    order = np.lexsort((time, codes))
    values = table.frame[names].iloc[order]
    return Panel(table.source, units, codes[order], time[order], "Q" in periods[0], values)
