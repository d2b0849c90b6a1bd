"""Where a table of series has two readings."""

import re
from collections.abc import Sequence

import numpy as np

from dstress.errors import listing
from dstress.tables.doubts import TOTAL
from dstress.tables.lines import toml_line
from dstress.tables.problems import Table
from dstress.tables.series.layouts import Layout
from dstress.tables.series.symbols import has_inner_dash

_ROUNDING = 0.005  # of a total, relative to its size


def check_layout(table: Table, layout: Layout, places: Sequence[int]) -> None:
    """Doubt hidden rows, periods that are not read, and dashes, in the series at these places."""
    cells = layout.grid.cells.iloc[:, places]
    if hidden := [series for series in cells.columns if series in layout.hidden]:
        cause = f"rows of {listing(hidden, 3)} are hidden or filtered out"
        table.doubt("hidden", cause, remedy="Delete them, or drop them with where or except.")
    if layout.unread:
        cause = f"the figures under {listing(layout.unread)} are not read, as that is no period"
        table.doubt("columns", cause, remedy="Spell it like the other periods.")
    # The ECB's dash is a gap. That of Eurostat and the Bundesbank may be a true zero.
    unsure = layout.official and (layout.turned or not layout.flags.empty)
    if unsure and (dashed := [name for name, column in cells.items() if has_inner_dash(column)]):
        line = toml_line("recode", {name: {"-": 0} for name in dashed})
        table.doubt(
            "blanks",
            f"a dash in {listing(dashed, 3)} may be a gap or a zero",
            settle={"If it is a zero": "" if layout.turned else line},
            remedy="Write 0 where it is a zero." if layout.turned else "",
        )


def check_sums(table: Table, series: Sequence[str]) -> None:
    """Doubt a series that is called a total, and is the sum of the others."""
    for name in series if len(series) > 2 else []:
        if re.fullmatch(TOTAL, name, re.IGNORECASE):
            total = table.frame[name].dropna()
            parts = table.frame.loc[total.index, series].drop(columns=name).sum(axis=1)
            if total.any() and np.allclose(parts, total, rtol=_ROUNDING, atol=0):
                cause = f"the series {name!r} is the sum of the others"
                table.doubt("totals", cause, remedy="Remove it, or leave it out with range.")
