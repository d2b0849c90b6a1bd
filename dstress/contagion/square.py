"""Read a network that is laid out as a matrix, with the banks on both axes."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from dstress.errors import listing, suggest
from dstress.tables import Label, Number, header_key
from dstress.tables.doubts import TOTAL
from dstress.tables.grid import Grid
from dstress.tables.lines import toml_line
from dstress.tables.squares import CORNER, as_square, label_column
from dstress.tables.table import check_grid

_ENTRY = Number("amount", low=0, blanks=True, unit="amount")
_SIDE = re.compile(r"(?P<lender>lend|creditor|gläubiger)|(?P<borrower>borrow|debtor|schuldner)")


def is_square(grid: Grid, banks: Sequence[str]) -> bool:
    """Whether the header names banks in place of an amount."""
    keys = set(map(header_key, grid.cells.columns))
    return "amount" not in keys and bool(keys.intersection(map(header_key, banks)))


def read_square(name: str, grid: Grid, banks: Sequence[str]) -> pd.DataFrame:
    """The loans. The corner says whether the rows are lenders or borrowers."""
    place = label_column(grid)
    corner = grid.cells.columns[place or 0]
    corner = "" if corner in (*banks, CORNER) else corner
    square, _ = as_square(name, grid, _ENTRY)
    columns = [Label(CORNER, totals=True)]
    table = check_grid(name, square, columns, _ENTRY, lambda t: t.flag_repeats(CORNER))
    cells = table.frame.set_index(CORNER).fillna(0.0)
    odd = cells.index.union(cells.columns).difference(banks)
    if unknown := [label for label in odd if not re.fullmatch(TOTAL, label, re.IGNORECASE)]:
        table.flag_whole(
            f"{listing(unknown)} is not in the cube. {suggest(unknown[0], banks)} Spell each bank "
            "as the cube does, and remove those outside it."
        )
    labels = cells.index.union(cells.columns).difference(odd)
    amounts = cells.reindex(index=labels, columns=labels, fill_value=0.0).to_numpy()
    own = table.frame[CORNER]
    table.flag(
        own.isin(labels[amounts.diagonal() > 0]),
        lambda row: f"{own[row]!r} lends to itself",
        "Leave the diagonal blank.",
    )
    side = _SIDE.search(corner.casefold())
    if not side and (amounts != amounts.T).any():
        line = toml_line("columns", {"borrower": corner})
        table.doubt(
            "lenders",
            "the rows could be the lenders or the borrowers",
            settle={"If each row holds what its bank owes": line if corner else ""},
            remedy="Head the rows' labels with lender or with borrower.",
        )
    table.raise_problems()
    amounts = amounts.T if side and side["borrower"] else amounts
    lender, borrower = np.nonzero(amounts)
    loans = {"lender": labels[lender], "borrower": labels[borrower]}
    return pd.DataFrame(loans | {"amount": amounts[lender, borrower]})
