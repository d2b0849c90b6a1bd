"""An account of the rows and the exposure that each step of shaping kept."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np
import pandas as pd

from dstress.tables.grid import Grid
from dstress.tables.numbers import decimal_mark, read_numbers

_ACCOUNTS: ContextVar[list[str] | None] = ContextVar("accounts", default=None)


class Step(NamedTuple):
    """A step as the user wrote it, the rows that it left, and what else it did."""

    name: str
    rows: pd.Index
    effect: str = ""


@contextmanager
def accounts() -> Iterator[list[str]]:
    """Collect a text for each table that is shaped within the block."""
    texts: list[str] = []
    token = _ACCOUNTS.set(texts)
    try:
        yield texts
    finally:
        _ACCOUNTS.reset(token)


def amounts(cells: pd.Series, grid: Grid) -> pd.Series:
    """Dropped rows are not checked, so a cell that is no number counts as nothing."""
    readings = read_numbers(cells)
    comma = (grid.decimal or decimal_mark(readings, set(), grid.delimiter)) == ","
    return pd.Series(np.nan_to_num(readings.comma if comma else readings.point), cells.index)


def record(
    source: str, rows: pd.Index, steps: list[Step], exposure: tuple[pd.Series, Grid] | None
) -> None:
    """Word a table's steps, if `accounts` is collecting. `exposure` is the column `ead`."""
    if (texts := _ACCOUNTS.get()) is None:
        return
    ead = amounts(*exposure) if exposure else pd.Series()

    def size(part: pd.Index) -> str:
        sizes = ead.reindex(part)
        known = len(part) and sizes.notna().all()
        total = f"{sizes.sum():,.2f}".removesuffix(".00")
        return f"{len(part):,} row(s)" + (f" with ead {total}" if known else "")

    lines = [f"{source}: {size(rows)}"]
    for step in steps:
        dropped = rows[~rows.isin(step.rows)] if len(step.rows) < len(rows) else rows[:0]
        lines.append(
            f"  {step.name}: kept {size(step.rows)}, "
            f"dropped {size(dropped) if len(dropped) else 'none'}{step.effect}"
        )
        rows = step.rows
    if (text := "\n".join(lines)) not in texts:
        texts.append(text)
