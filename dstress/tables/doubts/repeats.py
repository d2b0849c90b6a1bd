"""Find rows that may be one exposure, listed twice."""

import re

import pandas as pd

from dstress._types import Bools
from dstress.tables.doubts.evidence import words
from dstress.tables.problems import Table
from dstress.tables.settling import accepting

LOAN_ID = r"(loan|facility|contract|instrument|exposure|deal)_?(id|no|nr|number|ref|identifier)"


def check_copies(table: Table, among: Bools | None = None) -> None:
    """Doubt rows that repeat an earlier one, and raise the table's problems and doubts.

    Only the rows `among` are compared. Equal loans pass if any column tells them apart.
    """
    if not table.accepts("repeats"):
        rows = (table.frame if among is None else table.frame[among]).sort_index()
        rows = rows[rows["ead"] != 0] if "ead" in rows else rows
        if not _doubt_equal_rows(table, rows):
            _doubt_repeated_loans(table, rows)
    table.raise_problems()


def _doubt_equal_rows(table: Table, rows: pd.DataFrame) -> bool:
    if not (copies := rows.duplicated()).any():
        return False
    twin = rows.loc[row := copies.idxmax()]
    first = ((rows == twin) | (rows.isna() & twin.isna())).all(axis=1).idxmax()
    table.doubt(
        "repeats",
        f"an earlier row is repeated in every column, and would count twice. Row {row} is a "
        f"duplicate of row {first}",
        rows=table.frame.index.isin(rows.index[copies]),
        settle={} if table.accepts("drop-repeats") else dict([accepting("drop-repeats")]),
    )
    return True


def _doubt_repeated_loans(table: Table, rows: pd.DataFrame) -> None:
    """A loan that is listed once for each of its collaterals, say, has its whole amount in each."""
    ids = [name for name in rows if re.fullmatch(LOAN_ID, words(name))]
    if not ids or "ead" not in rows or table.doubted("dates", "variants", "agencies"):
        return
    again = rows.filter(["bank", "borrower", "ead", *ids]).duplicated()
    if (again := again & (rows[ids] != "").all(axis=1)).any():
        table.doubt(
            "repeats",
            f"an earlier row has the same {ids[0]} and ead, so one loan would count twice",
            rows=table.frame.index.isin(rows.index[again]),
            remedy="Keep one row for each loan, or divide its ead among them.",
        )
