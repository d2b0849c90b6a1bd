"""Read a correlation matrix."""

from dataclasses import replace

import numpy as np
import pandas as pd

from dstress.errors import InputError, listing
from dstress.tables.columns import Label, Number, header_key
from dstress.tables.problems import Table
from dstress.tables.settings import Source
from dstress.tables.sources import load_grid
from dstress.tables.squares import CORNER, as_square, with_row_labels
from dstress.tables.table import check_grid

_ROUNDING = 1e-8
_CORRELATION = Number("correlation", low=-1 - 1e-9, high=1 + 1e-9, remedy="Give a fraction.")


def read_correlations(source: Source) -> tuple[str, pd.DataFrame]:
    """Read a correlation matrix in any layout that `as_square` knows.

    Rows and columns may come in any order. One triangle may be blank, and so may the diagonal.
    Returns the source's name and the full matrix, with both axes sorted by label.
    """
    name, grid = load_grid(with_row_labels(source), [], "correlation matrix", ragged=True)
    columns, entries = [Label(CORNER, totals=True)], replace(_CORRELATION, blanks=True)
    grid, _ = as_square(name, grid, entries)
    table = check_grid(name, grid, columns, entries, lambda t: t.flag_repeats(CORNER))
    matrix = _squared(name, table.frame.set_index(CORNER).rename_axis(index=None))
    matrix = matrix.fillna(matrix.T)
    _flag_pairs(table, matrix, matrix.isna(), "is blank", "Fill in at least one triangle.")
    differs = (matrix - matrix.T).abs() > _ROUNDING
    remedy = "Make the matrix symmetric, or leave one triangle blank."
    _flag_pairs(table, matrix, differs, "differs from its mirror image", remedy)
    if wrong := list(matrix.index[np.abs(np.diag(matrix) - 1) > _ROUNDING]):
        table.flag_whole(
            f"the diagonal is not 1 in the rows {listing(wrong)}. "
            "Give correlations, not covariances."
        )
    table.raise_problems()
    labels = sorted(matrix.index)
    return name, ((matrix + matrix.T) / 2).loc[labels, labels]


def _squared(name: str, matrix: pd.DataFrame) -> pd.DataFrame:
    """The matrix with its columns in the order of its rows, and with a diagonal."""
    spelling = {header_key(label): label for label in matrix.index.difference(matrix.columns)}
    matrix = matrix.rename(
        columns=lambda text: text if text in matrix.index else spelling.pop(header_key(text), text)
    )
    extra = list(matrix.columns.difference(matrix.index))
    unmatched = sorted([*extra, *matrix.index.difference(matrix.columns)])
    labels = [*matrix.index, *extra]
    matrix = matrix.reindex(index=labels, columns=labels)
    bare = np.isnan(np.diag(matrix)).all()
    # A triangle without its diagonal needs no row for one label, and no column for another.
    if unmatched and not (bare and len(extra) == 1 and len(unmatched) == 2):
        raise InputError(
            f"{name}: {listing(unmatched)} must label both a row and a column. "
            "Put the same labels in the first row and the first column."
        )
    return matrix.mask(np.eye(len(labels), dtype=bool), 1.0) if bare else matrix


def _flag_pairs(
    table: Table, matrix: pd.DataFrame, bad: pd.DataFrame, cause: str, remedy: str
) -> None:
    def describe(row: int) -> str:
        place = table.frame.index.get_loc(row)
        other = matrix.columns[np.argmax(bad.iloc[place].to_numpy())]
        return f"the entry for {matrix.index[place]!r} and {other!r} {cause}"

    table.flag(bad.any(axis=1)[: len(table.frame)], describe, remedy)
