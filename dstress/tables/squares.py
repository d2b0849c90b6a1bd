"""Bring a square matrix into one layout: labels in the first column, and then only entries."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from dstress.errors import InputError, listing
from dstress.tables.columns import Label, Number, header_key, read_labels
from dstress.tables.grid import Grid, Origins
from dstress.tables.lines import toml_line
from dstress.tables.numbers import read_numbers
from dstress.tables.problems import Table
from dstress.tables.settings import Source
from dstress.tables.table import check_grid

CORNER = "row label"
COUNT_HEADER = r"(^|_)(counts?|n|number|freq|frequency|obs|anzahl)(_|$)"
AMOUNT_HEADER = r"amount|exposure|balance|volume|(^|_)(ead|flows?)(_|$)"

_DASHES = ["-", "–", "—", "."]  # as printed for an entry that is left out
_FOOTNOTE_SIGNS = re.compile(r"(\s*([*†‡¹²³%]|[(\[](in )?(%|\w)[)\]]))+$")
_ASIDE = re.compile(
    r"(remark|note|comment|source|description|bemerkung|kommentar)s?|id|no\.?|#|(\w+_)?date|year"
    r"|period|horizon|tenor|column_\d+|unnamed:_\d+|"
)
_ONE = re.compile(r"(^|_)(id|loan|borrower|obligor|issuer|customer|account)(_(id|no|number))?$")
_FROM = re.compile(r"(^|_)(from|von|start|begin\w*|initial|opening|old|prev\w*|prior|row)(_|$)")
_TO = re.compile(r"(^|_)(to|nach|end\w*|final|closing|new|next|col|column)(_|$)")
_ENTRIES = [  # the headers of a long table's entries, of which the first is preferred
    COUNT_HEADER,
    r"prob|(^|_)(p|rate|share|percent|pct|corr\w*|rho|value)(_|$)|%",
    AMOUNT_HEADER,
]


def label_key(label: str) -> str:
    """The form in which a row's label meets a column's: without footnote signs, "from" or "to"."""
    key = header_key(_FOOTNOTE_SIGNS.sub("", label.replace("−", "-").replace("–", "-")))
    return re.sub(r"^(from|to):?_", "", key)


def _is_text(cells: pd.Series) -> bool:
    """Whether most of the filled cells are no numbers."""
    readings = read_numbers(cells.mask(cells.isin(_DASHES)))
    words = np.isnan(readings.point) & np.isnan(readings.comma) & ~readings.blank
    return bool(2 * words.sum() > (~readings.blank).sum())


def with_row_labels(source: Source) -> Source:
    """The source, with a name for a DataFrame's index if that holds the rows' labels."""
    if not isinstance(source, pd.DataFrame) or source.index.names != [None]:
        return source
    rows, header = {*map(str, source.index)}, [*map(str, source.columns)]
    inner = bool(rows.intersection(header[:1])) and rows.issubset(header)
    labelled = inner or not pd.api.types.is_numeric_dtype(source.index)
    return source.rename_axis(index=CORNER) if labelled else source


def label_column(grid: Grid) -> int | None:
    """The place of the column that repeats the header's labels, if one does."""
    header, found = set(map(label_key, grid.cells.columns)) - {""}, None
    for place, (_, cells) in enumerate(grid.cells.items()):
        shared = len(header.intersection(map(label_key, read_labels(cells).unique())))
        if 2 * shared > min(len(cells), len(header)):
            return place
        if shared and found is None and _is_text(cells):
            found = place
    return found


def _several(name: str, cells: pd.DataFrame, keys: pd.DataFrame) -> None:
    """Refuse matrices on top of each other, where one of the other `cells` tells them apart."""
    if not keys.duplicated().any():
        return
    for header, column in cells.items():
        layer = read_labels(column)
        if 2 * layer.nunique() <= len(layer) and not keys.assign(_=layer).duplicated().any():
            line = toml_line("where", {header: layer.max()})
            raise InputError(
                f"{name}: there is a matrix for each {header}: {listing(layer.unique())}. Choose "
                f"one, as by declaring {line} for the table."
            )


def long_pair(cells: pd.DataFrame) -> list[str]:
    """The headers of a long table's row labels and column labels, if it is one."""
    if cells.columns.has_duplicates or not 2 <= cells.shape[1] <= 30:
        return []
    labels = {text: set(read_labels(cells[text])) - {""} for text in cells}
    starts, ends = ([t for t in cells if side.search(header_key(t))] for side in (_FROM, _TO))
    words = [text for text in cells if _is_text(cells[text])]
    pairs = [(a, b) for a in starts for b in ends if not _ASIDE.fullmatch(header_key(a))]
    pairs += [(a, b) for place, a in enumerate(words) for b in words[place + 1 :]]
    return next(([a, b] for a, b in pairs if a != b and labels[a] & labels[b]), [])


def _from_long(
    name: str, grid: Grid, pair: list[str], entry: Number, counts: bool
) -> tuple[Grid, str]:
    rest = grid.cells.drop(columns=pair)
    if rest.columns.empty or any(_ONE.search(header_key(text)) for text in rest):
        if not counts:
            raise InputError(f"{name}: {listing(pair)} need a column of entries, named value.")
        moves = grid.cells[pair].apply(read_labels)  # each row is one borrower's
        cells = moves.assign(count=moves.groupby(pair)[pair[0]].transform("size")).drop_duplicates()
        grid, rest = replace(grid, cells=cells), cells[["count"]]
    numeric = [t for t in rest if not _is_text(rest[t]) and not _ASIDE.fullmatch(header_key(t))]
    named = [text for words in _ENTRIES for text in numeric if re.search(words, header_key(text))]
    if not named and len(numeric) != 1:
        raise InputError(
            f"{name}: a long table has {listing(pair)} and one column of entries, and this has "
            f"{listing(numeric) or 'none'}. Name that column count or value."
        )
    value = (named or numeric)[0]
    _several(name, rest.drop(columns=value), grid.cells[pair].apply(read_labels))

    def check(table: Table) -> None:
        table.flag_repeats(*pair)

    columns = [Label(text, totals=True) for text in pair]
    own = replace(grid, cells=grid.cells[[*pair, value]])
    rows = check_grid(name, own, [*columns, replace(entry, name=value)], None, check).frame
    labels = pd.unique(pd.concat([rows[text] for text in pair]))
    wide = (
        rows.pivot(index=pair[0], columns=pair[1], values=value).reindex(labels).T.reindex(labels)
    )
    cells = wide.T.rename_axis(index=CORNER, columns=None).reset_index()
    first = rows.index.to_series().groupby(rows[pair[0]]).min().reindex(labels)
    cells.index = pd.Index(first.fillna(rows.index.max() + first.isna().cumsum()).to_numpy(int))
    return Grid(cells, one_unit=True, origins=Origins(declared=grid.origins.declared)), value


def _labels_from_header(
    name: str, cells: pd.DataFrame, rowless: Callable[[list[str]], Sequence[str]]
) -> list[str]:
    header = list(cells.columns)
    if not _is_text(pd.Series(header)) and any(re.search(r"[.,%]", text) for text in header):
        raise InputError(f"{name}: the matrix has no labels. Put them in a row above it.")
    spare = list(rowless(header))
    while len(header) > len(cells) and (spare or len(header) == len(cells) + 1):
        header.remove(spare.pop(0) if spare else header[-1])
    if len(header) != len(cells):
        raise InputError(
            f"{name}: no column has the labels of the header, {listing(cells.columns)}, and "
            f"{len(cells):,} row(s) cannot be given them in order. Put each row's label first."
        )
    return header


def as_square(
    name: str,
    grid: Grid,
    entry: Number,
    rowless: Callable[[list[str]], Sequence[str]] = lambda _: (),
    *,
    counts: bool = False,
) -> tuple[Grid, str | None]:
    """The grid with its row labels under `CORNER`, no remarks, and blanks for dashes.

    The labels may stand in any column, or only in the header. `rowless` then names the columns
    that need no row, the likeliest first. A long table, with a row for each `entry`, is turned,
    and the header of its entries is returned too. With `counts`, it may instead list single cases.
    """
    cells, place = grid.cells, label_column(grid)
    if place is None and (pair := long_pair(cells)):
        return _from_long(name, grid, pair, entry, counts)
    if place is None and _is_text(cells.iloc[:, 0]):
        place = 0
    labels = pd.Series("", cells.index) if place is None else read_labels(cells.iloc[:, place])
    keys = set(map(label_key, labels)) - {""}
    cells = cells.iloc[:, np.arange(cells.shape[1]) != place]
    aside = np.array(
        [
            label_key(text) not in keys
            and bool(_ASIDE.fullmatch(header_key(text)) or _is_text(own))
            for text, own in cells.items()
        ],
        bool,
    )
    if place is None:
        labels[:] = _labels_from_header(name, cells.loc[:, ~aside], rowless)
    _several(name, cells.loc[:, aside], labels.to_frame())
    cells = cells.loc[:, ~aside]
    dashes = cells.isin(_DASHES).to_numpy()
    cells = cells.mask(dashes) if dashes.any() else cells
    cells = pd.concat([labels.rename(CORNER), cells], axis=1)
    return replace(grid, cells=cells, one_unit=True), None
