"""Read time series into a frame with a row for each period and a column for each series."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import pandas as pd

from dstress.errors import InputError, notify, suggest
from dstress.provenance.record import note_notices, recording
from dstress.tables.columns import Date, Label, Number, Quarter, header_key, read_labels
from dstress.tables.grid import Grid
from dstress.tables.periods import date_label, quarter_order
from dstress.tables.problems import Table
from dstress.tables.series import frequency
from dstress.tables.series.doubts import check_layout, check_sums
from dstress.tables.series.layouts import Layout, arrange
from dstress.tables.series.symbols import FLAG_COLUMN, has_figures, is_gap, without_symbols
from dstress.tables.settings import Source, TableFile
from dstress.tables.sources import described, load_grid
from dstress.tables.table import check_grid

Split = Callable[[str, Grid], dict[str, Grid]]  # from a source's name and cells to labelled parts

_AS_WRITTEN = Number("value", unit="as written")
_AGENCY_HEADERS = (
    *("observation_date", "time_period", "obs_value"),
    *("country_name", "country_code", "indicator_name", "series_code"),
)


def read_series(
    source: Source,
    *,
    what: str,
    names: Sequence[str] | None = None,
    values: Number = _AS_WRITTEN,
    periods: type[Label] = Quarter,
    annual: bool | None = False,
) -> tuple[str, pd.DataFrame]:
    """Read series that stand side by side, or in a long or wide table. Gaps become NaN.

    Parameters
    ----------
    names
        The series to read; other columns may then hold anything. By default, all.
    values
        The rule for every value. By default, any number without a percent sign.
    periods
        `Quarter` or `Date`, to be sorted by time, or `Label` for free labels in the source's order.
    annual
        Whether dates a year apart are labelled as years, and not as quarters. With None they are,
        if there are several.

    Returns
    -------
    The source's name, and the series indexed by period. Absent periods are not filled in.
    """
    table = _with_index(described(source, what))
    name, parts = _load(table, list(names or []), what, periods is Label, lambda _, g: {"": g})
    return name, _series(table, name, parts[""], what, names, values, periods, annual)


def read_series_parts(
    source: Source,
    split: Split,
    *,
    what: str,
    wanted: Callable[[str, dict[str, bool]], list[str]],
    annual: bool | None,
) -> tuple[str, dict[str, pd.DataFrame]]:
    """As `read_series`, for a table whose parts, such as countries, each have their own series.

    `wanted` chooses among a part's series, given its label and whether each holds figures.
    """
    table = _with_index(described(source, what))
    name, parts = _load(table, [], what, False, split)
    frames = {}
    for label, layout in parts.items():
        figures = {
            text: bool(2 * has_figures(cells).sum() >= (~is_gap(cells)).sum())
            for text, cells in list(layout.grid.cells.items())[1:]
        }
        if names := wanted(label, figures):
            frames[label] = _series(table, name, layout, what, names, _AS_WRITTEN, Quarter, annual)
    return name, frames


def _series(
    table: TableFile,
    name: str,
    layout: Layout,
    what: str,
    names: Sequence[str] | None,
    values: Number,
    periods: type[Label],
    annual: bool | None,
) -> pd.DataFrame:
    names = list(dict.fromkeys(names or []))
    places = _places(name, layout, names) or list(range(1, layout.grid.cells.shape[1]))
    if not places:
        raise InputError(f"{name}: the {what} needs a column of periods, then one for each series.")
    grid = _chosen(name, layout, names, places)
    period, *series = grid.cells.columns
    labels = frequency.settled_dates(
        read_labels(grid.cells.iloc[:, 0]), quarters=periods is Quarter
    )
    average = table.quarterly is not None
    fine = (average or periods is Quarter) and frequency.finer_than_quarters(labels)
    if annual is not False:
        labels = frequency.as_years(labels, always=bool(annual))
    grid.cells.isetitem(0, labels)
    columns = [replace(values, name=text, blanks=True) for text in series]
    axis = Date(period) if fine else periods(period)

    def check(table: Table) -> None:
        table.flag_repeats(period)
        check_layout(table, layout, places)
        check_sums(table, [] if names else series)

    checked = check_grid(name, grid, [axis, *columns], None, check)
    frame = checked.frame.set_index(period)[series]
    if fine:
        frame = frequency.to_quarters(name, frame.sort_index(), average=average)
        return frame.rename(index=date_label) if periods is Date else frame
    if periods is Quarter:
        try:
            return frame.loc[quarter_order(frame.index)]
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    return frame.sort_index() if periods is Date else frame


def _with_index(table: TableFile) -> TableFile:
    """Name a DataFrame's index, so that it counts as a column."""
    frame = table.file
    if not isinstance(frame, pd.DataFrame) or isinstance(frame.index, pd.RangeIndex):
        return table
    # Integers left over from filtering are no periods if the first column has labels.
    labelled = not all(map(pd.api.types.is_numeric_dtype, frame.dtypes[:1]))
    if labelled and pd.api.types.is_integer_dtype(frame.index):
        return table
    if frame.index.nlevels == 1:
        frame = frame.rename_axis(index=frame.index.name or "period")
    return table.model_copy(update={"file": frame})


def _load(
    table: TableFile, names: list[str], what: str, free_labels: bool, split: Split
) -> tuple[str, dict[str, Layout]]:
    """The table's parts under the likeliest header.

    The wanted names help to find it only as a last resort, since a long or wide table has them in
    its rows. Rows may end early only in the Bundesbank's layout.
    """
    keys = [header_key(text) for text in names]
    first: tuple[str, dict[str, Layout]] | InputError | None = None
    attempts = [(_AGENCY_HEADERS, False), (_AGENCY_HEADERS, True), (tuple(names), False)]
    for expected, ragged in attempts[: 2 + bool(names)]:
        if ragged and not isinstance(first, InputError):
            continue
        with recording(apart=True) as trial, warnings.catch_warnings(record=True) as notices:
            warnings.simplefilter("always")
            try:
                name, grid = load_grid(table, expected, what, ragged=ragged)
                if ragged and not _is_flagged(grid):
                    continue
                parts = {
                    label: arrange(name, part, keys, free_labels=free_labels)
                    for label, part in split(name, grid).items()
                }
            except InputError as error:
                first = first or error
                continue
        first = first or (name, parts)
        with suppress(InputError):
            for layout in parts.values():
                _places(name, layout, names)
            note_notices(trial.notices)
            for notice in notices:
                notify(str(notice.message), notice.category)
            return name, parts
    if isinstance(first, tuple):
        return first
    assert first is not None
    raise first


def _is_flagged(grid: Grid) -> bool:
    corner, *header = map(header_key, grid.cells.columns)
    return not corner and any(map(FLAG_COLUMN.fullmatch, header))


def _places(name: str, layout: Layout, names: Sequence[str]) -> list[int]:
    """The column of each wanted series, by its name or by another label that is its alone."""
    header = list(layout.grid.cells.columns)
    known: dict[str, list[int]] = {}
    for place, text in list(enumerate(header))[1:]:
        known.setdefault(header_key(text), []).append(place)
    others: dict[str, list[int]] = {}
    for place, text in enumerate(header):
        for key in {header_key(alias) for alias in layout.aliases.get(text, [])}:
            others.setdefault(key, []).append(place)
    places = []
    for wanted in names:
        found = (others | known).get(header_key(wanted), [])
        if not found:
            raise InputError(
                f"{name}: there is no series {wanted!r}. {suggest(wanted, header[1:])}"
            )
        if len(found) > 1:
            raise InputError(f"{name}: the header has {wanted!r} twice. Rename or remove one.")
        places += found
    return places


def _chosen(name: str, layout: Layout, names: list[str], places: list[int]) -> Grid:
    """The periods and the wanted series, under the wanted names and without symbols."""
    grid = layout.grid
    cells = without_symbols(
        name, grid.cells.iloc[:, places], layout.flags, official=layout.official
    )
    ours = dict(zip(map(header_key, cells.columns), map(header_key, names), strict=False))
    cells = cells.set_axis(names or cells.columns, axis=1)
    # A download lists every period of its database, and often of every frequency.
    rows = ~cells.apply(is_gap).all(axis=1) if layout.turned else pd.Series(True, cells.index)
    cells.insert(0, grid.cells.columns[0], grid.cells.iloc[:, 0], allow_duplicates=True)
    return replace(
        grid,
        cells=cells[rows] if rows.any() else cells,
        units={ours.get(key, key): unit for key, unit in grid.units.items()},
        percent_formats={ours.get(key, key): all_ for key, all_ in grid.percent_formats.items()},
    )
