"""What a bank's page is made of, and the compact form in which the file holds all pages."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.ticker import MaxNLocator

from dstress._types import Floats
from dstress.report.parts import Banks, Column, table
from dstress.report.text import BLANK, short, visible

Rows: TypeAlias = dict[str, dict[Any, Any]]  # of one bank, by some label
Forms: TypeAlias = Mapping[str, tuple[str, Callable[[Any], str]]]  # a column's title and format

SCENARIOS_SHOWN = 4
HEIGHT = 200  # of a chart, in the steps to which its lines are rounded

_TICKS = MaxNLocator(6, steps=[1, 2, 5, 10])


class Block(NamedTuple):
    """A paragraph, a table or a row of fans. The script sets all of its strings as text.

    In a table, `values` are the cells, row by row, and `bars` the levels of a waterfall. In fans,
    `head` has the charts' titles, `labels` the ticks, and `values` the heights of each line.
    """

    kind: str  # "fans", a "wide" or "half" table, or the class of a paragraph
    text: str
    head: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()
    values: str = ""
    bars: tuple[int, ...] = ()


def figures(
    kind: str,
    caption: str,
    head: Iterable[str],
    rows: Iterable[Sequence[str]],
    bars: Floats | None = None,
) -> Block:
    """A table, from rows of a label and then numbers. A waterfall's `bars` start and end at 0."""
    labels, *columns = zip(*rows, strict=True)
    cells = "|".join("|".join(row) for row in zip(*columns, strict=True))
    levels = np.rint(100 * (bars - np.min(bars)) / (np.ptp(bars) or 1)) if bars is not None else ()
    titles, names = tuple(map(short, head)), tuple(map(short, labels))
    return Block(kind, caption, titles, names, cells, tuple(map(int, levels)))


def by_scenario(caption: str, rows: Rows, names: Sequence[str], columns: Forms) -> Block:
    """A table of some scenarios' rows, without the columns that are blank."""
    cells = {
        title: [form(rows[name].get(key, np.nan)) for name in names]
        for key, (title, form) in columns.items()
    }
    cells = {title: texts for title, texts in cells.items() if set(texts) != {BLANK}}
    if len(names) < len(rows):
        caption += f", in {len(names)} of {len(rows):,} scenarios"
    return figures("wide", caption, ["Scenario", *cells], zip(names, *cells.values(), strict=True))


def fans(
    caption: str, scenarios: Iterable[str], lines: Floats, widest: str, unit: str = ""
) -> Block:
    """Charts on one scale, from (scenario, line, date), with the opening date first.

    The lines are the limit, the mean, and the edges of three bands from the `widest` in. Each is
    kept as its changes in height, which are short, or as nothing if it has a blank.
    """
    low, high = float(np.nanmin(lines)), float(np.nanmax(lines))
    ticks = _TICKS.tick_values(low, max(high, low + 0.1))
    known = np.asarray(np.isfinite(lines).all(axis=-1))
    shares = np.array([widest, "90%", "50%"])[known[0, 2::2] & known[0, 3::2]]
    if shares.size:
        caption += f" The bands hold the central {', '.join(shares[::-1])} of the draws."
    heights = np.rint(HEIGHT * (np.nan_to_num(lines) - ticks[0]) / np.ptp(ticks)).astype(int)
    steps = np.diff(heights, prepend=0)[known].tolist()
    texts = np.full(known.shape, "", object)
    texts[known] = [" ".join(map(str, line)).replace(" -", "-") for line in steps]
    labels = tuple(f"{round(tick, 9) + 0.0:,.15g}{unit}".replace("-", "−") for tick in ticks)
    return Block("fans", caption, tuple(map(short, scenarios)), labels, "|".join(texts.ravel()))


def by_bank(rows: pd.DataFrame, key: str) -> dict[str, Rows]:
    """A table's rows by bank and then by another column, for quick look-ups."""
    found: dict[str, Rows] = {}
    for row in rows.to_dict("records"):
        found.setdefault(row["bank"], {})[row[key]] = row
    return found


def packed(
    caption: str,
    rows: pd.DataFrame,
    columns: Sequence[Column],
    pages: Mapping[str, Sequence[Block]],
    source: xr.Dataset,
    opened: Sequence[str],
) -> Banks:
    """The list in the order of `rows`, and the pages, whose parts are each stored once.

    A column sorts by its figure in `rows`, or by the one whose name ends in `_key`.
    """
    listing, banks = table(caption, rows, columns, fold=False), rows["bank"].tolist()
    pool: dict[object, int] = {}

    def stored(part: object) -> int:
        return pool.setdefault(part, len(pool))

    def shown(part: object) -> object:
        return visible(part) if isinstance(part, str) and not part.isprintable() else part

    def ranks(name: str) -> list[int]:
        keys = rows.get(f"{name}_key", rows[name])
        keys = keys.map(lambda key: key.casefold() if isinstance(key, str) else key)
        return keys.rank(method="dense").fillna(0).astype(int).tolist()

    data = {
        "pages": [[[stored(part) for part in one if part] for one in pages[b]] for b in banks],
        "parts": [shown(part) for part in pool],
        "ranks": [ranks(column.name) for column in listing.columns],
        "quarters": source["quarter"].values.tolist(),
        "height": HEIGHT,
        "anchors": source.indexes["bank"].get_indexer(banks).tolist(),
        "opened": [banks.index(bank) for bank in opened] or [0],
    }
    return Banks(listing, data)
