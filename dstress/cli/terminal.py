"""Print results on standard output, and everything else on standard error."""

import io
import math
import sys
import textwrap
import unicodedata
from collections.abc import Iterable
from enum import StrEnum
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


class Format(StrEnum):
    """How to print a table."""

    TABLE = "table"
    CSV = "csv"
    JSON = "json"


def printable(text: str) -> str:
    """Spell out control characters, so that a label cannot command the terminal."""
    if text.isprintable():
        return text
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cf") else c for c in text)


def _printable_lines(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))


def show_paragraphs(text: str) -> None:
    """Print running text to standard output."""
    print("\n\n".join(textwrap.fill(printable(part), 100) for part in text.split("\n\n")))


def tell(message: str) -> None:
    """Print a message on standard error."""
    print(_printable_lines(message), file=sys.stderr, flush=True)


def _rounded(values: Iterable[float]) -> list[str]:
    """A column with common decimals, enough for about four digits of a typical value."""
    values = list(values)
    sizes = sorted(abs(value) for value in values if value and math.isfinite(value))
    decimals = max(0, 3 - math.floor(math.log10(sizes[len(sizes) // 2]))) if sizes else 0

    def text(value: float) -> str:
        if math.isnan(value):
            return ""
        too_small = value and abs(value) < 10.0 ** -min(decimals, 7)
        return f"{value:.3g}" if too_small else f"{value:,.{min(decimals, 7)}f}"

    return [text(value) for value in values]


def _as_text(frame: "pd.DataFrame") -> str:
    from rich.cells import cell_len

    columns = []
    for name, column in frame.items():
        numeric = column.dtype.kind in "fiu"
        if column.dtype.kind == "f":
            cells = _rounded(column)
        else:
            grouped = numeric and "year" not in str(name).split("_")
            spell = "{:,}".format if grouped else lambda value: printable(str(value))
            cells = [
                "" if blank else spell(v) for v, blank in zip(column, column.isna(), strict=True)
            ]
        cells.insert(0, printable(str(name)))
        width = max(map(cell_len, cells))
        cells.insert(1, "-" * width)
        gaps = [" " * (width - cell_len(cell)) for cell in cells]
        columns.append([g + c if numeric else c + g for g, c in zip(gaps, cells, strict=True)])
    return "".join("  ".join(row).rstrip() + "\n" for row in zip(*columns, strict=True))


def show(frame: "pd.DataFrame", form: Format = Format.TABLE) -> None:
    """Print a table's columns on standard output. A pipe or a file gets CSV exactly as it is."""
    from dstress.tables import to_csv, to_json

    if isinstance(sys.stdout, io.TextIOWrapper):
        if form is Format.TABLE:
            sys.stdout.reconfigure(errors="backslashreplace")
        else:
            sys.stdout.reconfigure(encoding="utf-8")
    writers = {Format.TABLE: _as_text, Format.CSV: to_csv, Format.JSON: to_json}
    text = writers[form](frame)
    print(_printable_lines(text) if sys.stdout.isatty() else text, end="", flush=True)
