"""Read a history of default rates, with the numbers of obligors behind them if they are given."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from numbers import Real

import pandas as pd

from dstress.calibration.counts.lattice import check_counts, may_be_percent
from dstress.calibration.history import Bound, indexed_by_period, read_history
from dstress.errors import InputError, listing
from dstress.tables import Column, Label, Number, Quarter, Source, Table, header_key
from dstress.tables.sources import load_grid
from dstress.tables.table import check_grid

_MAX_OBLIGORS = 1e9  # beyond this, rounding spoils the likelihood
_COUNTS = ("defaults", "obligors")
_HEADERS = [
    re.compile(rf"((n|no\.?|num|number|#)_?(of_)?)?({noun})(_count)?")
    for noun in ("default(s|ed)?", "(obligor|issuer|borrower|firm|loan|account)s?|n|total")
]
_DERIVED = re.compile(r"((default_)?(rate|frequency)|o?dr|pd)(_?\(?%\)?|_pct)?")
_RATE = Number(
    "value", low=0, high=1, remedy="With obligor counts, a rate is defaults divided by obligors."
)
_COUNT = Number("value", low=0, high=_MAX_OBLIGORS, unit="amount")


def _check_rows(table: Table) -> None:
    defaults, obligors = (table.frame[column] for column in _COUNTS)
    table.flag(
        (defaults % 1 > 0) | (obligors % 1 > 0),
        lambda row: f"{defaults[row]:g} and {obligors[row]:g} are not both whole numbers",
        "Give counts of defaults and obligors, not rates or amounts.",
    )
    table.flag(
        defaults > obligors,
        lambda row: f"there are {defaults[row]:g} defaults among {obligors[row]:g} obligors",
        "Count the obligors at the start of the period, with those that then default.",
    )


def _read_long(source: Source) -> tuple[str, pd.DataFrame, pd.DataFrame] | None:
    """The name, rates and obligors of a table with a row per period and segment, if it is one."""
    if isinstance(source, pd.DataFrame) and indexed_by_period(source):
        source = source.rename_axis(index="period")
    try:
        name, grid = load_grid(source, _COUNTS, "history")
    except InputError:
        return None
    header = list(grid.cells.columns)
    for column, pattern in zip(_COUNTS, _HEADERS, strict=True):
        keys = [header_key(text) for text in header]
        found = [key for key in keys if key == column] or list(filter(pattern.fullmatch, keys))
        if not found:
            return None
        header[keys.index(found[0])] = column
    labels = [x for x in header if x and x not in _COUNTS and not _DERIVED.fullmatch(header_key(x))]
    if len(labels) not in (1, 2):
        raise InputError(
            f"{name}: beside defaults and obligors, a table of counts has a column of periods and "
            f"then any of segments. This one has {listing(labels) or 'none'}. Change its columns."
        )
    cells = grid.cells.set_axis(header, axis=1)
    if len(labels) == 1:
        cells, labels = cells.assign(segment="all"), [*labels, "segment"]
    period, segment = labels

    def check(table: Table) -> None:
        table.flag_repeats(*labels)
        _check_rows(table)

    counts = [Number(c, blanks=True, low=0, high=_MAX_OBLIGORS, unit="amount") for c in _COUNTS]
    columns: list[Column] = [Quarter(period), Label(segment, lookalikes="error"), *counts]
    rows = check_grid(name, replace(grid, cells=cells), columns, None, check)
    wide = rows.frame.pivot(index=period, columns=segment, values=list(_COUNTS))
    defaults, obligors = (wide[c][rows.frame[segment].unique()] for c in _COUNTS)
    return name, defaults / obligors.where(obligors > 0), obligors


def _read_obligors(obligors: Source | float, rates: pd.DataFrame) -> pd.DataFrame:
    """A count for each rate."""
    if isinstance(obligors, Real | float):
        number = float(obligors)
        if isinstance(obligors, bool) or not 1 <= number <= _MAX_OBLIGORS or number % 1:
            raise InputError(
                f"The number of obligors is {obligors}. Give a whole number from 1 to "
                f"{_MAX_OBLIGORS:,.0f}, or a table laid out like the history."
            )
        return pd.DataFrame(number, rates.index, rates.columns)
    name, counts = read_history(
        obligors, what="obligor table", series=list(rates), start=None, end=None, values=_COUNT
    )
    counts = counts.reindex(rates.index)
    for label, column in counts.items():
        if (bad := rates[label].notna() & ~((column >= 1) & (column % 1 == 0))).any():
            raise InputError(
                f"{name}: series {label!r} has no whole number of obligors, 1 or more, in "
                f"{listing(rates.index[bad], 3)}. Give one for every period that has a rate."
            )
    return counts


def _states_unit(source: Source, label: str) -> bool:
    """Whether a series has percent signs, or the user has declared its unit."""
    grid, key = load_grid(source, [label], "history")[1], header_key(label)
    cells = grid.cells.loc[:, [header_key(text) == key for text in grid.cells.columns]]
    signed = any("%" in str(cell) for cell in cells.to_numpy().flat)
    return signed or key in grid.percent_formats or bool(grid.units.keys() & {key, "*"})


def read_rates(
    history: Source,
    *,
    series: Sequence[str] | None,
    start: Bound,
    end: Bound,
    obligors: Source | float | None = None,
) -> tuple[str, pd.DataFrame, pd.DataFrame | None]:
    """The source's name, the chosen rates, and their obligors. With those, rates are fractions."""
    read = partial(read_history, what="history", series=series, start=start, end=end)
    if not (long := _read_long(history)):
        name, rates = read(history) if obligors is None else read(history, values=_RATE)
        if obligors is None:
            return name, rates, None
        counts = _read_obligors(obligors, rates)
        for label, values in rates.items():
            check_counts(name, values, counts[label])
            if may_be_percent(values, counts[label]) and not _states_unit(history, label):
                raise InputError(
                    f"{name}: series {label!r} has a mean of {values.mean():.3g}, and fits the "
                    "obligor counts both in percent and as fractions. Declare "
                    'percent = ["*"] or fractions = ["*"] for the table.'
                )
        return name, rates, counts
    name, rates, counts = long
    if obligors is not None:
        raise InputError(f"{name} has its own column of obligors. Leave out --obligors.")
    try:
        return name, read(rates)[1], read(counts)[1]
    except InputError as error:
        raise InputError(str(error).replace("the history DataFrame", name)) from None
