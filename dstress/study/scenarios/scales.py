"""Read a scale's table, and find each register row's scale in it."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dstress import limits
from dstress._types import Floats, Ints
from dstress.errors import InputError, listing, suggest
from dstress.macro.scenario import year_of
from dstress.study.scenarios.conditions import check_quarters
from dstress.study.scenarios.scenario import NEUTRAL, ScaleTable
from dstress.tables import Column, Label, Number, Quarter, Source, Table, header_key
from dstress.tables.columns import read_labels
from dstress.tables.periods import period_number
from dstress.tables.sources import load_grid
from dstress.tables.table import check_grid

# From this size on, a value is more likely to be in percent than meant.
LIKELY_PERCENT = {"pd_scale": 20, "lgd_scale": 5, "ead_scale": 5, "pd_add": 0.1}

_MULTIPLE = "Give a multiple, such as 1.5 for a rise by half."
_POINTS = "Give the change as a fraction, such as 0.015 for 1.5 percentage points."
_REMARKS = re.compile(
    r"remark|comment|note|descri|explan|rationale|reason|source|narrative|assumption|memo|why"
    r"|merkung|kommentar|quelle|^(scenario|model|unit|variable|text|info)$"
)
_SEGMENTS = re.compile(r"sector|segment|industr|countr|region|class|rating|bank|nace|activity|type")


def _segments(frame: pd.DataFrame, keys: Sequence[str]) -> pd.MultiIndex:
    """Each row's keys as text. Without keys, all rows are alike."""
    columns = [read_labels(frame[key]) for key in keys] or [np.zeros(len(frame), int)]
    return pd.MultiIndex.from_arrays(columns)


def read_scales(source: Source, name: str, register: pd.DataFrame) -> Table:
    """The checked table of one scale, every row of which must match some of the register.

    Its columns are `quarter`, which may hold years, the keys, and the scale.
    """
    known = [column for column in register if column not in ("quarter", name)]
    value = Number(name, low=0, least=0.1, remedy=_MULTIPLE)
    columns: list[Column] = [
        Quarter("quarter", required=False),
        *([] if "year" in known else [Quarter("year", required=False)]),
        Number(name, low=-1, high=1, remedy=_POINTS) if name == "pd_add" else value,
        *(
            Number(key, required=False, infinite=True)
            if register[key].dtype.kind == "f"
            else Label(key, required=False)
            for key in known
        ),
    ]

    def check(table: Table) -> None:
        frame = table.frame
        if len(frame) > limits.SCALE_ROWS:
            table.flag_whole(
                f"{len(frame):,} rows, and the limit is {limits.SCALE_ROWS:,}. Give the scales by "
                "segment, such as a rating or sector."
            )
        if "year" in frame and "year" not in known:
            _take_years(table)
        keys = [key for key in frame if key in known]
        _check_other_columns(
            table, [key for key in frame if key not in ["quarter", name, *keys]], known
        )
        check_quarters(table, keys)
        table.flag(
            ~_segments(frame, keys).isin(_segments(register, keys).unique()),
            lambda row: (
                "no row of the portfolio has "
                + " and ".join(f"{key} {frame[key].astype(object)[row]!r}" for key in keys)
            ),
            "Correct the label, or remove the row.",
        )
        _doubt_percent(table, name)

    place, grid = load_grid(source, [column.name for column in columns], "table of scales")
    # A remark may resemble any column of the portfolio, and is judged by `check` alone.
    header = set(map(header_key, grid.cells.columns))
    columns = [c for c in columns if c.name not in known or header_key(c.name) in header]
    table = check_grid(place, grid, columns, None, check)
    keys = sorted(key for key in table.frame if key in known)
    labels = {key: read_labels(table.frame[key]) for key in keys}
    table.frame = table.frame[["quarter", *keys, name]].assign(**labels)
    return table


def _take_years(table: Table) -> None:
    """Put the column `year` into `quarter`. Years that are only counted get a Y in front."""
    frame = table.frame
    years = frame.pop("year").str.replace(r"Q\d$", "", regex=True)
    table.flag(years == "", lambda _: "year is blank", "Fill it in.")
    if "quarter" not in frame:
        frame["quarter"] = years.mask(years.str.fullmatch(r"\d{1,3}"), "Y" + years)
    elif frame["quarter"].isin(list("1234")).all() and years.str.fullmatch(r"\d{4}").all():
        frame["quarter"] = years + "Q" + frame["quarter"]


def _check_other_columns(table: Table, others: list[str], known: list[str]) -> None:
    """Pass remarks and other scales. A key that is not read would widen a scale to all rows."""
    for text in others:
        cells, key = table.frame[text], header_key(text)
        filled = cells[cells != ""]
        if key in ("scenario", "model") and filled.nunique() > 1:
            table.flag_whole(
                f"the table holds the scales of {listing(filled.unique())}. Choose one, as in "
                f'where = {{ "{text}" = "{filled.iloc[0]}" }}.'
            )
        prose = filled.empty or (filled.str.split().str.len() >= 2).mean() >= 0.5
        advice = suggest(text, ["quarter", "year", *known])
        like_key = _SEGMENTS.search(key) or advice.startswith("Did you mean")
        if key in NEUTRAL or _REMARKS.search(key) or (prose and not like_key):
            continue
        table.doubt(
            "columns",
            f"the portfolio has no column {text!r} to match",
            settle={"If it holds the portfolio's factor": f'columns = {{ factor = "{text}" }}'}
            if "factor" not in table.frame
            else "",
            remedy=f"Rename or remove it. {advice}",
        )


def seems_percent(name: str, value: float) -> str | None:
    """What to write for a scale that is one number, if it seems to be in percent."""
    if abs(value) < LIKELY_PERCENT[name]:
        return None
    if name == "pd_add":
        return f"Write {value / 100:g} for {value:g} percentage points."
    return f"Write {value / 100:g} for {value:g}%, or {1 + value / 100:g} for a rise by that."


def _doubt_percent(table: Table, name: str) -> None:
    values = table.frame[name].abs()
    typical = values[(values != 0) & (values != NEUTRAL[name])].median()
    if typical >= LIKELY_PERCENT[name] and not table.unit(name):
        table.doubt(
            "units",
            f"the median {name} is {typical:g}, as if it were in percent",
            rows=values >= LIKELY_PERCENT[name],
            settle={f"If {typical:g} there means {typical / 100:g}": f'percent = ["{name}"]'},
            remedy=_POINTS if name == "pd_add" else _MULTIPLE,
        )


def by_period(table: Table, horizon: list[str] | None) -> ScaleTable:
    """The rows of each quarter or year. Years that are only counted start with any horizon."""
    frame, keys = table.frame, list(table.frame.columns[1:-1])
    scale: ScaleTable = {}
    for period, rows in frame.sort_values(["quarter", *keys]).groupby("quarter"):
        labels = [period.removeprefix("Y")]
        if period.startswith("Y") and horizon:
            first = 4 * (int(period[1:]) - 1)
            labels = horizon[first : first + 4] if first >= 0 else []
        scale |= dict.fromkeys(labels, rows.drop(columns="quarter").to_dict("list"))
    if not scale:
        raise InputError(f"{table.source}: no year lies in the horizon. Count its years from 1.")
    return scale


def spread_years(scale: ScaleTable, quarters: list[str]) -> ScaleTable:
    """Give each calendar quarter its year's rows, if the table has years."""
    if "Q" not in quarters[0] or not all(period.isdigit() for period in scale):
        return scale
    years = {quarter: str(year_of(quarter)) for quarter in quarters}
    return {quarter: scale[year] for quarter, year in years.items() if year in scale} or scale


class RowScales(NamedTuple):
    """A scale for each row of a register and each quarter."""

    segment: Ints  # by row
    values: Floats  # (segment, quarter), or one column for all quarters
    given: np.ndarray  # the same shape: whether a value comes from the table

    @classmethod
    def of(cls, scale: Any, name: str, register: pd.DataFrame, quarters: list[str]) -> "RowScales":
        """From a number or a table. What a table does not match stays as it is."""
        if not isinstance(scale, dict):
            return cls(np.zeros(len(register), int), np.array([[scale]]), np.ones((1, 1), bool))
        keys = [key for key in next(iter(scale.values())) if key != name]
        segment, distinct = _segments(register, keys).factorize()
        values = np.full((len(distinct), len(quarters)), np.nan)
        for column, quarter in enumerate(quarters):
            if quarter in scale:
                rows = pd.DataFrame(scale[quarter])
                place = distinct.get_indexer(_segments(rows, keys))
                values[place[place >= 0], column] = rows[name][place >= 0]
        given, values = ~np.isnan(values), np.nan_to_num(values, nan=NEUTRAL[name])
        alike = (values == values[:, :1]).all()
        return cls(segment, values[:, :1] if alike else values, given)

    def take(self, rows: Ints | slice) -> Floats:
        """(row, quarter)."""
        return self.values[self.segment[rows]]

    def beside(self, other: "RowScales") -> tuple[Ints, Floats, Floats]:
        """Segments that serve both, and the values of each for them, in one shape."""
        segment, ours, theirs = self.segment, self.values, other.values
        if len(theirs) > 1:
            pairs, segment = np.unique(segment * len(theirs) + other.segment, return_inverse=True)
            ours, theirs = ours[pairs // len(theirs)], theirs[pairs % len(theirs)]
        ours, theirs = (np.array(values) for values in np.broadcast_arrays(ours, theirs))
        return segment, ours, theirs

    def by_borrower(self, borrowers: pd.Series) -> tuple["RowScales", pd.Index]:
        """Give each borrower the highest scale among its rows. Also, those whose rows differed."""
        if len(self.values) == 1:
            return self, pd.Index([])
        code, labels = pd.factorize(borrowers)
        some = np.empty(len(labels), int)
        some[code] = self.segment
        rows = np.flatnonzero(np.isin(code, code[self.segment != some[code]]))
        grouped = pd.DataFrame(self.take(rows)).groupby(code[rows])
        highest, segment = grouped.max(), self.segment.copy()
        segment[rows] = len(self.values) + highest.index.get_indexer(code[rows])
        values = np.vstack([self.values, highest.to_numpy()])
        differ = highest.index[(highest != grouped.min()).any(axis=1)]
        return self._replace(segment=segment, values=values), labels[differ]


def check_coverage(
    table: Table, name: str, scale: ScaleTable, register: pd.DataFrame, quarters: list[str]
) -> None:
    """Refuse segments that lack some quarters, and borrowers in two segments, unless accepted."""
    scales = RowScales.of(scale, name, register, quarters)
    partial = np.asarray(scales.given.any(axis=1) & ~scales.given.all(axis=1))
    if partial.any():
        lacking = [quarters[place] for place in np.flatnonzero(~scales.given[partial].all(axis=0))]
        share = register["ead"][partial[scales.segment]].sum() / (register["ead"].sum() or 1)
        yearly = len({period_number(quarter) % 4 for quarter in scale}) == 1 and "Q" in quarters[0]
        table.doubt(
            "gaps",
            f"{share:.0%} of the exposure has a {name} in some quarters and none in "
            f"{listing(lacking)}, where it would be unstressed",
            settle={"If each row holds for its whole year": 'columns = { year = "quarter" }'}
            if yearly
            else "",
            remedy="A value does not carry over: give every quarter or year.",
        )
    if name in ("pd_scale", "pd_add") and len(split := scales.by_borrower(register["borrower"])[1]):
        table.doubt(
            "highest-pd",
            f"{len(split):,} borrower(s) have rows with different values of {name}, and a borrower "
            "has one PD at all its banks",
            remedy="Give it by columns that describe the borrower, such as factor.",
        )
    table.raise_problems()
