"""Estimate a one-year transition matrix, with its intervals and its quarterly root."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import get_args

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from dstress.calibration.transitions import cohorts
from dstress.calibration.transitions.generator import (
    Adjustment,
    four_quarters,
    logarithm,
    quarterly_root,
    repaired,
)
from dstress.calibration.transitions.matrix import load, read_moves
from dstress.errors import InputError, choose
from dstress.provenance import traced
from dstress.tables import Source, header_key
from dstress.tables.grid import Grid
from dstress.tables.squares import label_column, long_pair


@dataclass(frozen=True)
class Transitions:
    """A one-year transition matrix and what follows from it. Rows are the opening ratings.

    Attributes
    ----------
    matrix
        The probabilities, as `model.transitions` takes them. The last state is default.
    intervals
        For each `from` and `to`: the `count` out of `obligors`, the `probability`, and `low` and
        `high`, the exact 95% interval of Clopper and Pearson. It takes moves as independent, and
        is too narrow for a few years of correlated ones. It is NaN for a matrix without counts.
    """

    matrix: pd.DataFrame
    intervals: pd.DataFrame
    _name: str = field(repr=False)
    _adjustment: Adjustment = field(repr=False)

    def _labelled(self, values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(values, self.matrix.index, self.matrix.columns)

    @property
    @traced("table")
    def generator(self) -> pd.DataFrame:
        """The matrix's logarithm, without negative rates."""
        log = logarithm(self._name, self.matrix.to_numpy())
        return self._labelled(repaired(log, self._adjustment) + 0.0)

    @property
    @traced("table")
    def quarterly(self) -> pd.DataFrame:
        """The matrix over a quarter, from the generator and then, by default, fitted to the PDs."""
        return self._labelled(quarterly_root(self._name, self.matrix.to_numpy(), self._adjustment))

    @property
    @traced("table")
    def repair(self) -> pd.DataFrame:
        """How four quarters differ from the one-year matrix, by rating.

        `distance` is the sum of the row's absolute changes, and `pd` stands beside `repaired_pd`.
        """
        year = self._labelled(four_quarters(self.quarterly.to_numpy()))
        distance = (year - self.matrix).abs().sum(axis=1).round(9)
        pds = {"pd": self.matrix.iloc[:, -1], "repaired_pd": year.iloc[:, -1].round(10)}
        return pd.DataFrame({"distance": distance} | pds)[:-1]


def _intervals(matrix: pd.DataFrame, moves: pd.DataFrame | None) -> pd.DataFrame:
    rows = matrix[:-1].rename_axis(columns="to").stack().rename("probability").reset_index()
    k = np.full(len(rows), np.nan) if moves is None else moves.to_numpy().ravel()
    n = np.repeat(k.reshape(-1, len(matrix)).sum(axis=1), len(matrix))
    return rows.assign(
        low=np.where(k == 0, 0.0, betaincinv(np.maximum(k, 1), n - k + 1, 0.025)),
        high=np.where(k == n, 1.0, betaincinv(k + 1, np.maximum(n - k, 1), 0.975)),
        count=k,
        obligors=n,
    )


def _is_history(grid: Grid) -> bool:
    keys = [header_key(text) for text in grid.cells.columns]
    if {"borrower", "date", "rating"} <= set(keys):
        return True
    dated = any(re.search(r"borrower|(^|_)(date|datum|year|period|quarter)(_|$)", k) for k in keys)
    rated = any(re.search("rating|grade|stage|note", key) for key in keys) or "borrower" in keys
    return dated and rated and label_column(grid) is None and not long_pair(grid.cells)


@traced("transitions")
def fit_transitions(
    source: Source,
    *,
    ratings: Sequence[str] | None = None,
    withdrawn: str | Sequence[str] = (),
    start: str | None = None,
    end: str | None = None,
    valid_months: float | None = None,
    adjustment: Adjustment = "pd",
) -> Transitions:
    """Estimate a one-year matrix of rating transitions, and find its quarterly root.

    Borrowers who leave within a year without default are left out of that year.

    Parameters
    ----------
    source
        A history with `borrower`, `date` and `rating`, from which yearly cohorts are counted. Or a
        matrix of counts, amounts, fractions or percentages, with a row for each opening rating or,
        as `from`, `to` and `count`, for each entry. Without `count`, each row is one move.
    ratings
        The states from the best to default. Agencies' grades, numbers and stages need none.
    withdrawn
        Labels of exits, beside NR, WR, "Repaid", "Derecognised" and the like.
    start, end
        In a history, the first and the last day. Years are counted back from the last.
    valid_months
        In a history, how long a rating holds without a new row. By default, a row of a panel holds
        only for its snapshot, and a rating action for ever, as with inf.
    adjustment
        Where the negative rates of the matrix's logarithm go, as in Israel, Rosenthal and Wei
        (2001): to all of the row, "weighted" by size, or to the "diagonal". Both change the PDs.
        "pd" is "weighted", and then restores the PDs in the quarterly matrix, as a study does.

    Returns
    -------
    Transitions
        The `matrix`, its `intervals`, its `generator`, the `quarterly` matrix and the `repair`.

    Examples
    --------
    >>> counts = pd.DataFrame({"from": ["A", "B"], "A": [180, 10], "B": [18, 30], "D": [2, 10]})
    >>> fit_transitions(counts).matrix.loc["B"].tolist()
    [0.2, 0.6, 0.2]
    """
    choose("adjustment", adjustment, get_args(Adjustment))
    withdrawn = [withdrawn] if isinstance(withdrawn, str) else list(withdrawn)
    name, grid = load(source)
    if _is_history(grid):
        found = cohorts.count_moves(name, grid, ratings, withdrawn, (start, end), valid_months)
    elif start or end or valid_months is not None:
        raise InputError(
            f"{name} is a matrix, and --start, --end and --valid-months are for a history with the "
            "columns borrower, date and rating. Drop them."
        )
    else:
        found = read_moves(name, grid, ratings, withdrawn, counted=True)
    matrix = found.matrix().rename_axis(index="from")
    counts = found.moves if found.kind == "counts" else None
    return Transitions(matrix, _intervals(matrix, counts), name, adjustment)
