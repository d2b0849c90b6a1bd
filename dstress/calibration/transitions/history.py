"""Read a history of dated ratings, and tell a panel of snapshots from a list of rating actions."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from dstress.calibration.transitions import states as scale
from dstress.errors import InputError, listing, notify
from dstress.tables import Date, Label, Table, header_key
from dstress.tables.columns import read_labels
from dstress.tables.grid import Grid
from dstress.tables.lines import toml_line
from dstress.tables.table import check_grid

_COLUMNS = [Label("borrower"), Date("date"), Label("rating")]
_AGENCY = re.compile(r"agenc|agentur|(^|_)(ecai|cra|rater|provider)(_|$)|rating_(source|type)")
_AGENCIES = r"s ?& ?p|sp$|standard ?(&|and) ?poor|moody|fitch|dbrs|kbra|scope"
# What agencies print around a grade: provisional, unsolicited, structured, on watch
_QUALIFIERS = re.compile(r"^\(P\) ?|( ?\((sf|EXP|u)\)|u|pi|sf| ?/?\*[+-]?)+$")
_MOODYS = re.compile(r"[ABC]a+[123]?|[AB][123]")
_UNCHANGED = 0.25  # of successive rows: a list of actions repeats fewer ratings than a panel does
_PRESENT = 0.8  # of the borrowers who have rows before and after a snapshot


def _series(table: Table) -> pd.Series:
    """A number for each borrower, and for each agency where several rate it."""
    frame = table.frame
    for name in frame.columns.difference([column.name for column in _COLUMNS]):
        if not 1 < len(agencies := pd.Series(frame[name].unique())) <= 30:
            continue
        if _AGENCY.search(header_key(name)) or agencies.str.match(_AGENCIES, case=False).all():
            table.doubt(
                "agencies",
                f"the column {name!r} has {listing(agencies)}, whose ratings are not one history",
                rows=frame[name] != agencies[0],
                settle={"To keep one": toml_line("where", {name: agencies[0]})},
            )
            return frame.groupby(["borrower", name]).ngroup()
    return pd.Series(pd.factorize(frame["borrower"])[0], frame.index)


def _grades(table: Table, given: Collection[str]) -> pd.Series:
    """The ratings without agencies' qualifiers, and on one scale."""
    rating = table.frame["rating"]
    bare = {label: _QUALIFIERS.sub("", label).replace("−", "-") for label in rating.unique()}
    grades = {x: g for x, g in bare.items() if scale.rank(g) is not None and x not in given}
    moodys = {label for label, grade in grades.items() if _MOODYS.fullmatch(grade)}
    if moodys and any(re.search(r"[A-C]{2}|[+-]$", grade) for grade in grades.values()):
        table.doubt(
            "agencies",
            f"Moody's grades, such as {min(moodys)!r}, stand beside those of another agency",
            rows=rating.isin(moodys),
            remedy="Keep one agency's rows, as with where.",
        )
        grades = {label: scale.common_grade(grade) for label, grade in grades.items()}
    return rating.map({label: grades.get(label, label) for label in bare})


def _states(
    table: Table, rating: pd.Series, given: Sequence[str] | None, withdrawn: Collection[str]
) -> tuple[list[str], dict[str, int]]:
    """The states from the best to default, and each label's place. Exits come after default."""
    exits = [x for x in rating.unique() if scale.is_exit(x, withdrawn) and x not in (given or ())]
    labels = sorted(set(rating.unique()).difference(exits))
    defaults = scale.defaults_among(labels)
    if given:
        states = scale.checked_states(given)
        table.flag(
            ~rating.isin([*states, *defaults, *exits]),
            lambda row: f"rating {rating[row]!r} is not among --ratings",
            "Add it there, or name it with --withdrawn.",
        )
        table.raise_problems()
    else:
        ratings = scale.in_order([label for label in labels if label not in defaults])
        if not (ratings and defaults and len(ratings) < scale.MOST_STATES):
            lacking = "the order is not known" if defaults else "none means default"
            raise InputError(
                f"{table.source}: of the ratings {listing(labels)}, {lacking}. List them with "
                "--ratings, from the best to the worst and then default, as in --ratings A,B,C,D. "
                "Name an exit with --withdrawn."
            )
        states = [*ratings, "D" if defaults[0] in ("SD", "RD", "LD") else defaults[0]]
    places = dict.fromkeys(defaults, len(states) - 1) | dict.fromkeys(exits, len(states))
    return states, places | {label: place for place, label in enumerate(states)}


def snapshots(rows: pd.DataFrame, default: int) -> pd.Series | None:
    """The last date of each month in which all living borrowers have a row, if this is a panel.

    `rows` are in order of time, with `borrower`, `date` and the place of the `state`.
    """
    rated = rows[rows["state"] < default]
    rated = rated.assign(month=rated["date"].dt.to_period("M"))
    seen = rated.drop_duplicates(["borrower", "month"], keep="last")
    before = seen.groupby("borrower")["state"].shift()
    if not (before == seen["state"]).sum() > _UNCHANGED * before.count():
        return None
    counts, lives = seen.groupby("month").size(), seen.groupby("borrower")["month"]
    first, last = (
        ends.value_counts().reindex(counts.index, fill_value=0)
        for ends in (lives.min(), lives.max())
    )
    alive = first.cumsum() - last.cumsum() + last
    full = counts[(counts >= _PRESENT * alive) & (counts >= 0.1 * counts.cummax())]
    # The first and the last month are full in any history.
    if len(full) < 2 or full.iloc[1:].sum() < 0.5 * counts.iloc[1:].sum():
        return None
    return rated.groupby("month")["date"].max()[full.index]


def _seconds(cells: pd.Series) -> pd.Series:
    """The time of day that goes with a date, or 0."""
    found = read_labels(cells).str.extract(r"(?i)[ T:](\d\d?):(\d\d)(?::(\d\d))?[.\d]* ?([AP]M)?")
    hours, minutes, seconds = (found[part].astype(float).fillna(0) for part in range(3))
    hours = hours.where(found[3].isna(), hours % 12 + 12 * (found[3].str.upper() == "PM"))
    return 3600 * hours + 60 * minutes + seconds


def _in_sequence(table: Table, rows: pd.DataFrame, dates: pd.Series, default: int) -> pd.DataFrame:
    """The rows in order of time. Within a day that is the time's order, or else the file's."""
    day = ["borrower", "date"]
    if not (tied := rows.groupby(day)["state"].transform("nunique") > 1).any():
        return rows.sort_values("date", kind="stable")
    rows = rows.assign(time=_seconds(dates[tied]).reindex(rows.index, fill_value=0.0))
    tied &= rows.groupby([*day, "time"])["state"].transform("nunique") > 1
    step = rows.groupby("borrower")["date"].diff().dt.days
    rising, falling = (step > 0).any(), (step < 0).any()
    order = np.arange(len(rows)) * (-1 if falling else 1)
    is_panel = snapshots(rows.sort_values("date"), default) is not None
    if tied.any() and (is_panel or (rising and falling)):
        table.doubt(
            "ratings",
            "a borrower has several ratings on one day, and nothing shows which came last",
            rows=tied,
            remedy="In a panel, give each loan its own label as borrower. In a list of rating "
            "actions, sort the rows by time.",
        )
        table.raise_problems()
        order = rows["state"].where(rows["state"] <= default, -1).to_numpy()
    elif tied.any():
        notify(
            f"{table.source}, row {tied.idxmax()}: {tied.sum():,} rows share their day with "
            f"another rating of the borrower. The {'first' if falling else 'last'} one holds."
        )
    return rows.assign(order=order).sort_values(["date", "time", "order"])


def read_ratings(
    name: str, grid: Grid, given: Sequence[str] | None, withdrawn: Collection[str]
) -> tuple[Table, list[str], pd.DataFrame]:
    """The table, its states, and `borrower`, `date` and `state` in order of time.

    Borrowers are numbers, and a state is a place among the states, or one more for an exit.
    """
    table = check_grid(name, grid, _COLUMNS, None)
    borrower, rating = _series(table), _grades(table, given or ())
    table.raise_problems()
    states, places = _states(table, rating, given, withdrawn)
    rows = pd.DataFrame(
        {
            "borrower": borrower,
            "date": pd.to_datetime(table.frame["date"]),
            "state": rating.map(places),
        }
    )
    dates = grid.cells.iloc[:, [header_key(text) for text in grid.cells.columns].index("date")]
    return table, states, _in_sequence(table, rows, dates, len(states) - 1)
