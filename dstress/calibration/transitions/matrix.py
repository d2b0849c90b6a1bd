"""Read a matrix of one-year transitions, as it is published."""

import re
from collections.abc import Collection, Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from dstress._types import Floats
from dstress.calibration.transitions import states as scale
from dstress.errors import InputError, listing, notify
from dstress.tables import Label, Number, Source, Table, header_key
from dstress.tables.grid import Grid
from dstress.tables.lines import toml_line
from dstress.tables.sources import load_grid
from dstress.tables.squares import (
    AMOUNT_HEADER,
    CORNER,
    COUNT_HEADER,
    as_square,
    label_key,
    with_row_labels,
)
from dstress.tables.table import check_grid

_ENTRY = Number("entry", low=0, blanks=True, unit="any", remedy="Give a probability or a count.")
_SUMMARY = re.compile(
    r"(row_|grand_)?(totals?|sum|summe|gesamt)|all|n|(\w+_)?count"
    r"|((number|no\.?|#)_(of_)?)?(issuers|obligors|borrowers|loans|observations)"
)
_ROUNDING = 0.002, 0.02  # of a row's sum: what is always allowed, and what never is
_NEAR = 0.6, 1.4  # sums within these shares of 1 or 100 are more likely wrong than amounts
_HIGH_PD = 0.05  # for the best rating, which is more like a rate of repayment
_FEW = 20  # borrowers in a row, whose moves say little about the order of the ratings


class Moves(NamedTuple):
    """What became of each rating within a year."""

    table: Table  # the source, with what is declared about it
    moves: pd.DataFrame  # (rating, state), from the best to default
    exits: pd.Series
    kind: Literal["counts", "amounts", "probabilities"]
    remark: str = ""  # on how the exits were found

    def matrix(self) -> pd.DataFrame:
        """Each row as shares of those who stayed, and a last row for default."""
        states, totals = list(self.moves.columns), self.moves.to_numpy().sum(axis=1, keepdims=True)
        if empty := list(self.moves.index[totals[:, 0] == 0]):
            raise InputError(
                f"{self.table.source}: nobody is rated {listing(empty)} for a whole year. Merge "
                "that with a neighbouring rating."
            )
        shares = self.moves.to_numpy() / np.where(abs(totals - 1) < 1e-12, 1.0, totals)
        matrix = np.vstack([shares, np.eye(len(states))[-1]])
        if not scale.is_agency_scale(states[:-1]):
            self._check_order(matrix, states, totals[:, 0])
        self.table.raise_problems()
        if self.exits.any():
            told = f"up to {(self.exits / (self.exits + totals[:, 0])).max():.1%} of a row"
            if self.kind == "counts":
                told = f"{self.exits.sum():,.0f} of {self.exits.sum() + totals.sum():,.0f}"
            notify(
                f"{self.table.source}: {told} end withdrawn or repaid. They are left out, and the "
                f"others are scaled up in proportion.{self.remark}"
            )
        return pd.DataFrame(matrix, states, states)

    def _check_order(self, matrix: Floats, states: list[str], totals: Floats) -> None:
        known = np.flatnonzero(np.append((totals >= _FEW) | (self.kind != "counts"), True))
        part = matrix[np.ix_(known, known)]
        if len(known) > 2 and (pair := scale.better_order(part + np.diag(1 - part.sum(axis=1)))):
            earlier, later = known[list(pair)]
            self.table.doubt(
                "order",
                f"{states[later]!r} comes after {states[earlier]!r} and so counts as worse, but "
                f"its moves show it to be better: its PD is {matrix[later, -1]:.2%} against "
                f"{matrix[earlier, -1]:.2%}",
                remedy="List the ratings from the best to the worst, in the matrix's header or "
                "with --ratings of `dstress calibrate transitions`. Label an exit as NR.",
            )


def load(source: Source) -> tuple[str, Grid]:
    """The cells of a matrix. A DataFrame may have its row labels in its index."""
    return load_grid(with_row_labels(source), [], "transition matrix", ragged=True)


def _unit(totals: pd.Series, low: float, high: float, share: float = 1.0) -> int | None:
    """1 or 100, if so many of the filled rows add up to about that."""
    filled = totals[totals > 0]
    return next((u for u in (1, 100) if (filled / u).between(low, high).mean() >= share), None)


def _adds_up(cells: pd.DataFrame) -> bool:
    return _unit(cells.sum(axis=1), 1 - _ROUNDING[1], 1 + _ROUNDING[1]) is not None


def _entries(table: Table) -> pd.DataFrame:
    """The entries by label, with the opening states in the rows, and without sums."""
    renamed = {label_key(theirs): ours for ours, theirs in table.origins.spelt.items()}
    header = {label_key(text): text for text in table.frame}
    table.frame[CORNER] = [
        header.get(renamed.get(label_key(label), ""), label) for label in table.frame[CORNER]
    ]
    cells = table.frame.set_index(CORNER).rename_axis(index=None)
    spelling = {label_key(row): row for row in cells.index.difference(cells.columns)}
    cells = cells.rename(columns=lambda c: c if c in cells.index else spelling.pop(label_key(c), c))
    rows, columns = (
        [x for x in axis if not _SUMMARY.fullmatch(label_key(x))] for axis in cells.axes
    )
    cells = cells.loc[rows, columns].dropna(how="all").fillna(0.0)
    down, across = (bool(scale.defaults_among(list(axis))) for axis in cells.axes)
    turned = (down and not across and len(cells) > cells.shape[1]) or (
        _adds_up(cells.T) and not _adds_up(cells)
    )
    return cells.T if turned else cells


def _renaming(label: str, meaning: str, wide: bool) -> str:
    return toml_line("columns", {meaning: label}) if wide else ""


def _unnamed_default(table: Table, cells: pd.DataFrame, states: list[str], wide: bool) -> str:
    """The state at either end that nobody leaves. It is doubted if it could be an exit."""
    square = cells.reindex(index=states, columns=states, fill_value=0.0).to_numpy()
    leaving = (square * (1 - np.eye(len(states)))).any(axis=1)
    default = states[0] if leaving[1:].all() and not leaving[0] else states[-1]
    ratings = [state for state in states if state != default]
    pds = (cells[default] / cells.sum(axis=1)).reindex(ratings)
    if leaving[states.index(default)]:
        cause = f"borrowers move on from the last, {default!r}"
    elif not leaving[1:-1].all():
        cause = f"nobody leaves {listing(np.array(states)[~leaving])}"
    elif scale.is_agency_scale(states):
        cause = f"{default!r} is an agency's grade"
    elif len(ratings) > 1 and pds.min() > _HIGH_PD:
        cause = f"at least {pds.min():.0%} of every rating end as {default!r}"
    elif scale.in_order(ratings) and len(default) > 1 and not scale.in_order(states):
        cause = f"{default!r} could also be an exit"
    else:
        return default
    table.doubt(
        "default",
        f"no label means default, and {cause}",
        settle={f"If {default!r} is an exit": _renaming(default, "exit", wide)},
        remedy="Label default as D, and repaid or withdrawn loans as NR.",
    )
    table.raise_problems()
    return default


def _states(
    table: Table, cells: pd.DataFrame, labels: list[str], given: Sequence[str] | None, wide: bool
) -> tuple[list[str], list[str]]:
    """The ratings from the best to the worst, and the labels of default."""
    name, defaults = table.source, scale.defaults_among(labels)
    if given:
        *ratings, default = scale.checked_states(given)
        defaults = [default, *(label for label in defaults if label not in given)]
        if odd := sorted({*labels} ^ {*ratings, *defaults}):
            raise InputError(
                f"{name}: {listing(odd)} must be both in the header and among --ratings. Name an "
                "exit with --withdrawn."
            )
    else:
        if not defaults and len(labels) > 1:
            rising = scale.in_order(labels)
            labels = labels if rising in (None, labels[::-1]) else rising or labels
            defaults = [_unnamed_default(table, cells, labels, wide)]
        ratings = [label for label in labels if label not in defaults]
    if not (defaults and 0 < len(ratings) < scale.MOST_STATES):
        raise InputError(
            f"{name}: a transition matrix needs 2 to {scale.MOST_STATES} states, and this has "
            f"{len(labels):,}. Give it a column for each rating, and one for default."
        )
    if given or not (rising := scale.in_order(ratings)):
        return ratings, defaults
    # Some banks' numbers rise with quality. Their matrices begin with the highest.
    pds = (cells[defaults].sum(axis=1) / cells.sum(axis=1)).reindex(rising)
    falling = rising[::-1] == ratings and pds.iloc[0] > pds.iloc[-1]
    return ratings if falling and not scale.is_agency_scale(ratings) else rising, defaults


def _check_labels(
    name: str, cells: pd.DataFrame, ratings: list[str], others: list[str], wide: bool
) -> None:
    rowless = [label for label in ratings if label not in cells.index]
    if odd := rowless + [label for label in cells.index if label not in (*ratings, *others)]:
        line = _renaming(rowless[0], "exit", wide) if rowless else ""
        raise InputError(
            f"{name}: {listing(odd)} must label both a row and a column. Only default (D) and "
            "exits (NR, Repaid) need no row. Label them so, and remove any other column."
            + (f" If {rowless[0]!r} is an exit, declare {line} for the table." if line else "")
        )


def _probabilities(table: Table, moves: pd.DataFrame, exits: pd.Series) -> tuple[Floats, int]:
    """The moves as fractions, with the rounding in the diagonal, and the entries' unit."""
    totals, labels = moves.sum(axis=1) + exits, table.frame[CORNER]
    unit, values = 100 if totals.median() > 10 else 1, np.append(moves, exits)
    digits = next((d for d in range(6) if np.allclose(values.round(d), values, 0, 1e-9)), 6)
    slack = np.clip((len(moves) + 2) * 10.0**-digits / 2 / unit, *_ROUNDING)
    if (off := abs(totals / unit - 1) > slack + 1e-12).any():
        table.doubt(
            "amounts",
            f"the entries for {off.idxmax()!r} add up to {totals[off].iloc[0]:g}",
            rows=labels.isin(totals.index[off]),
            remedy="A row of probabilities adds up to 1 or to 100, with its exits. Amounts, and "
            "rows whose exits were removed, can be scaled to that.",
        )
        table.raise_problems()
    fractions = moves.to_numpy() / unit
    stay = np.maximum(fractions.diagonal() + 1 - totals.to_numpy() / unit, 0.0)
    np.fill_diagonal(fractions, stay.round(15))
    return fractions, unit


def read_moves(
    name: str,
    grid: Grid,
    given: Sequence[str] | None = None,
    withdrawn: Collection[str] = (),
    *,
    counted: bool = False,
) -> Moves:
    """The moves in a matrix. With `counted`, whole numbers near 100 in sum are counts too."""

    def rowless(header: list[str]) -> list[str]:
        spare = [
            x for x in header if scale.is_exit(x, withdrawn) or _SUMMARY.fullmatch(label_key(x))
        ]
        return spare + scale.defaults_among([x for x in header if x not in spare])[::-1]

    grid, long = as_square(name, grid, _ENTRY, rowless, counts=True)
    corner = Label(CORNER, totals=True)
    table = check_grid(name, grid, [corner], _ENTRY, lambda t: t.flag_repeats(CORNER))
    cells = _entries(table)
    gone = [x for x in cells if scale.is_exit(x, withdrawn) and x not in (given or ())]
    labels = [label for label in cells if label not in gone]
    ratings, defaults = _states(table, cells, labels, given, not long)
    spare_rows = [row for row in cells.index if scale.is_exit(row, withdrawn)]
    _check_labels(name, cells, ratings, [*defaults, *spare_rows], not long)
    moves, exits = cells.loc[ratings, ratings], cells.loc[ratings, gone].sum(axis=1)
    moves[defaults[0]] = cells.loc[ratings, defaults].sum(axis=1)
    if (cures := cells.reindex(defaults, columns=ratings).sum(axis=None)) > 0:
        if not moves[defaults[0]].any():
            raise InputError(
                f"{name}: borrowers leave {defaults[0]!r}, and nobody enters it. Put the opening "
                "ratings in the rows, and the closing ones in the columns."
            )
        notify(
            f"{name}: {cures / cells.reindex(defaults).sum(axis=None):.1%} of {defaults[0]!r} move "
            "back to a rating. Such cures are left out, so allow for them in the LGD."
        )
    whole, entry = bool((moves % 1 == 0).all(axis=None)), header_key(long or "")
    totals, amounts = moves.sum(axis=1) + exits, bool(re.search(AMOUNT_HEADER, entry))
    if table.signed:
        are_shares = True
    elif amounts or table.accepts("amounts") or (whole and re.search(COUNT_HEADER, entry)):
        are_shares = False
    elif whole:
        are_shares = _adds_up(cells.loc[ratings]) if counted else bool(_unit(totals, *_NEAR))
    else:
        are_shares = bool(_unit(totals, *_NEAR, 0.5)) or totals.max() <= _NEAR[1]
    if are_shares:
        fractions, unit = _probabilities(table, moves, exits)
        return Moves(table, pd.DataFrame(fractions, *moves.axes), exits / unit, "probabilities")
    return Moves(table, moves, exits, "counts" if whole and not amounts else "amounts")


def read_transitions(source: Source) -> tuple[str, pd.DataFrame]:
    """The source's name, and its square matrix of probabilities. The last state is default."""
    name, grid = load(source)
    return name, read_moves(name, grid).matrix()
