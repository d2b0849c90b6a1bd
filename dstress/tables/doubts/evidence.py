"""A quick look at a column, and the amount by which the rows in doubt are weighed."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from dstress.tables.columns import Column, Number, header_key
from dstress.tables.problems import Table

SAMPLE_ROWS = 1000
MOST_LISTED = 20  # labels in a line that is offered
_RUNS = 20


def sample(cells: pd.Series) -> pd.Series:
    """The filled cells among rows from all over a column of text."""
    if len(cells) > SAMPLE_ROWS:  # in runs, as picking single rows would copy the whole column
        run = SAMPLE_ROWS // _RUNS
        starts = np.linspace(0, len(cells) - run, _RUNS, dtype=int)
        cells = pd.concat([cells.iloc[start : start + run] for start in starts])
    return cells[cells != ""]


def fewer(text: pd.Series) -> pd.Series:
    """The first row with each label if the column has few, as that of banks does, or else all."""
    few = len(text) > SAMPLE_ROWS and text[:SAMPLE_ROWS].nunique() < 200
    return text.drop_duplicates() if few else text


def words(header: str) -> str:
    """A header in lower case, with one underscore between its words."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", "_", header)
    return re.sub(r"[\W_]+", "_", header_key(spaced)).strip("_")


def main_amount(table: Table, columns: Sequence[Column]) -> str | None:
    """The column by which rows are weighed: `ead` where that is read, or else the first amount."""
    amounts = [c.name for c in columns if isinstance(c, Number) and c.unit == "amount"]
    names = [name for name in amounts if name != "year"]
    return next(
        (name for name in (["ead"] if "ead" in names else names) if name in table.frame), None
    )


def owner_column(table: Table) -> str | None:
    """The column that says whose amounts the rows hold."""
    return next((name for name in ("bank", "lender") if name in table.frame), None)


def their_header(table: Table, name: str) -> str:
    """A column's header as the user's file spells it."""
    return table.origins.spelt.get(header_key(name), name)


def is_own(table: Table, name: str) -> bool:
    """Whether a column is the file's own. `where` and `except` see no other."""
    return header_key(name) not in table.origins.added
