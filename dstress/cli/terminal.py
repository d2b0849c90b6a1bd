"""Print results on standard output, and everything else on standard error."""

import io
import sys
import textwrap
import unicodedata
from collections.abc import Collection, Mapping
from enum import StrEnum
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    import pandas as pd

WIDTH = 100


class Format(StrEnum):
    """How to print a table."""

    TABLE = "table"
    CSV = "csv"
    JSON = "json"


class Screen(NamedTuple):
    """How a result looks on a terminal. Columns are named with spaces between them.

    Attributes
    ----------
    tables
        Tables under their titles, in place of the result itself.
    spare
        The columns to give up, in this order, until a table fits.
    recast
        Those of the result's columns that `tables` or their titles show in another form.
    percent
        Fractions beside those that `percent_columns` knows.
    """

    tables: "Mapping[str, pd.DataFrame] | None" = None
    spare: str = ""
    recast: str = ""
    percent: Collection[str] = ()


def printable(text: str) -> str:
    """Spell out control characters, so that a label cannot command the terminal."""
    if text.isprintable():
        return text
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cf") else c for c in text)


def _printable_lines(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))


def show_paragraphs(text: str) -> None:
    """Print running text to standard output."""
    print("\n\n".join(textwrap.fill(printable(part), WIDTH) for part in text.split("\n\n")))


def tell(message: str) -> None:
    """Print a message on standard error."""
    print(_printable_lines(message), file=sys.stderr, flush=True)


def show(frame: "pd.DataFrame", form: Format = Format.TABLE, screen: Screen | None = None) -> None:
    """Print a table's columns on standard output. A pipe or a file gets CSV exactly as it is."""
    from dstress.cli.layout import as_text
    from dstress.tables import to_csv, to_json

    if isinstance(sys.stdout, io.TextIOWrapper):
        if form is Format.TABLE:
            sys.stdout.reconfigure(errors="backslashreplace")
        else:
            sys.stdout.reconfigure(encoding="utf-8")
    if form is Format.TABLE:
        text = as_text(frame, screen or Screen())
    else:
        text = to_csv(frame) if form is Format.CSV else to_json(frame)
    print(_printable_lines(text) if sys.stdout.isatty() else text, end="", flush=True)
