"""A sheet's filled cells, as the reader of any kind of workbook gives them."""

import datetime
from dataclasses import dataclass, field
from typing import Any, Protocol

from dstress.tables.grid import Unseen
from dstress.tables.layout import LAST_COLUMN, LAST_ROW, Area

EPOCHS = datetime.datetime(1899, 12, 30), datetime.datetime(1904, 1, 1)
BYTES_PER_CELL = 8  # what a place in a grid counts for, against the limit on expansion

_ERRORS = {
    0: "#NULL!",
    7: "#DIV/0!",
    15: "#VALUE!",
    23: "#REF!",
    29: "#NAME?",
    36: "#NUM!",
    42: "#N/A",
}


@dataclass
class Sheet:
    """The first four lists have an item for each filled cell. Places count from 0."""

    rows: list[int] = field(default_factory=list)
    columns: list[int] = field(default_factory=list)
    values: list[Any] = field(default_factory=list)  # every number is a float
    formats: list[str] = field(default_factory=list)  # in Excel's notation; "" is General
    merged: list[Area] = field(default_factory=list)
    hidden_rows: list[int] = field(default_factory=list)
    epoch: datetime.datetime = EPOCHS[0]  # the day that has the number 0
    unseen: Unseen = field(default_factory=Unseen)

    def has_enough(self, row: int, wanted: int | None) -> bool:
        """Whether a row lies beyond the `wanted` number of rows, from the first filled one on."""
        return wanted is not None and bool(self.rows) and row - self.rows[0] > wanted

    def add(self, row: int, column: int, value: object, number_format: str = "") -> None:
        """Note a filled cell."""
        if not (0 <= row <= LAST_ROW and 0 <= column <= LAST_COLUMN):
            raise ValueError("a cell lies outside the sheet")
        self.rows.append(row)
        self.columns.append(column)
        self.values.append(value)
        self.formats.append(number_format)


class Book(Protocol):
    """An open workbook."""

    hidden: dict[str, bool]  # for each worksheet, in order

    def read(self, name: str, rows: int | None = None, top: int = 0) -> Sheet:
        """A sheet. With `rows`, it may end that many after its first filled row from `top` on."""


def error_text(error: str | int) -> str:
    """A formula's error, given its text or its code, under a name that the checks know."""
    text = _ERRORS.get(error, "") if isinstance(error, int) else error.strip()
    return text if text in _ERRORS.values() else "#ERROR!"
