"""The parts that a section is made of. Their text is plain: the page escapes all of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from dstress.report.text import BLANK, decimals_for, legible, number, percent, rows_shown


class Finding(NamedTuple):
    """A headline: one figure, what it is, and a sentence or two on it."""

    figure: str
    label: str
    text: str
    alert: bool = False


class Note(str):
    """A paragraph in small print."""


class Plot(NamedTuple):
    """A figure and its caption."""

    figure: Figure
    caption: str


class Column(NamedTuple):
    """A column of a table.

    `kind` is "text", "amount", "percent", "plain" (a ready number) or "words" (one that may wrap).
    """

    name: str
    title: str
    kind: str = "amount"


@dataclass(frozen=True)
class Table:
    """Formatted rows. Those in `more` are folded away on screen and are not printed."""

    caption: str
    columns: Sequence[Column]
    rows: list[list[str]]
    more: list[list[str]]
    total: list[str] | None


class Banks(NamedTuple):
    """A list of all banks, and the data from which the page's script draws each one's page."""

    listing: Table
    data: Mapping[str, object]


@dataclass(frozen=True)
class Section:
    """A section of the page, with its headlines and its sheets for the workbook."""

    name: str  # the anchor
    title: str
    blocks: Sequence[str | Plot | Table | Banks]  # a string is a paragraph
    findings: Sequence[Finding] = ()
    sheets: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    projection: xr.Dataset | None = None  # the result that it shows, for the banks' pages
    score: str = ""  # what a backtest says of how far to trust the model


def table(
    caption: str,
    frame: pd.DataFrame,
    columns: Sequence[Column],
    *,
    total: bool = False,
    fold: bool = True,
    first: int | None = None,
    unit: str = "",
) -> Table:
    """Format a frame, whose last row may be a total. Columns without any value are left out.

    A long table is folded: after its `first` rows, or else where it would fill a page. Long
    amounts take a larger multiple of `unit`, which the caption then names.
    """
    columns = [c for c in columns if c.name in frame and frame[c.name].notna().any()]
    count = len(frame) - total
    shown = rows_shown(count) if fold else count
    if first is not None and count > first + 2:
        shown = first
    amounts = [c.name for c in columns if c.kind == "amount"]
    said, step = legible(np.nanmax(np.abs(frame[amounts].to_numpy(float)), initial=0), unit)
    if step != 1:
        caption, frame = f"{caption}, {said}", frame.assign(**frame[amounts] / step)
    amounts = [name for name in amounts if not name.endswith("_se")]
    digits = 3 if total else 4  # a total is wider than the typical row
    decimals = decimals_for(frame[amounts].head(shown).to_numpy(float).ravel(), digits)

    def cell(value: object, kind: str) -> str:
        if isinstance(value, float | int) and kind in ("amount", "percent"):
            return number(value, decimals) if kind == "amount" else percent(value)
        return BLANK if pd.isna(value) else str(value)

    cells = [[cell(value, c.kind) for value in frame[c.name].tolist()] for c in columns]
    rows = [list(row) for row in zip(*cells, strict=True)]
    return Table(caption, columns, rows[:shown], rows[shown:count], rows[-1] if total else None)
