"""Turn long and wide tables into one with a column for each series. No cell is interpreted yet."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from dstress.errors import InputError, listing
from dstress.tables.cells import with_sign
from dstress.tables.columns import header_key, read_labels
from dstress.tables.grid import Grid, Origins, check_size
from dstress.tables.problems import Table
from dstress.tables.series.axis import (
    holds_codes,
    is_calendar,
    periods_first,
    runs_across,
    without_descriptions,
)
from dstress.tables.series.symbols import FLAG_COLUMN, has_figures, is_gap

_VALUE = ("obs_value", "value", "values", "wert")
_ATTRIBUTE = re.compile(
    r"(obs|observation|realtime|conf)[_.].*|last_update|status|comments?|(foot)?notes?|decimals?"
    r"|remarks?|(an|be)merkung(en)?"
)
_DESCRIPTION = re.compile(r"(country|series|indicator)_(name|code)|geo|freq|unit|ref_area")
_NEARLY_PERIOD = r"(?i)(FY|Q\d)?\W?(19|20)\d\d(?!\W*(19|20)\d\d)"  # such as 2025e, but no span
_NAMING = ("key", "series_key", "series", "series_id", "geo", "ref_area", "country_name", "country")
_EUROSTAT = re.compile(r"geo|geo_\(.*|.*\\time(_period)?|time_period|obs_value")


@dataclass(frozen=True)
class Layout:
    """A grid with the periods in its first column, and a series in each of the others."""

    grid: Grid
    flags: pd.DataFrame = field(default_factory=pd.DataFrame)  # by series, for those with any
    aliases: dict[str, list[str]] = field(default_factory=dict)  # other names of each series
    official: bool = False  # whether it bears an agency's signs
    turned: bool = False  # whether it was long or wide, so that its rows are named by period
    hidden: Collection[str] = ()  # the series of a turned table that have hidden rows
    unread: Collection[str] = ()  # the headers of a wide table that are nearly periods


def arrange(name: str, grid: Grid, named: Collection[str], *, free_labels: bool) -> Layout:
    """Tell the table's layout. `named` holds the keys of the series that are asked for."""
    official = any(_EUROSTAT.fullmatch(header_key(text)) for text in grid.cells.columns)
    cells = without_descriptions(grid.cells)
    official |= len(cells) < len(grid.cells) and not cells.columns[0]
    ordered = periods_first(cells, named)
    if ordered is None and (wide := _wide(name, grid, free_labels)):
        return replace(wide, official=official or wide.official)
    grid = replace(grid, cells=cells if ordered is None else ordered)
    layout = _long(name, grid, named) or _side_by_side(grid, named)
    return replace(layout, official=official or layout.official)


def _side_by_side(grid: Grid, named: Collection[str]) -> Layout:
    cells, kept, flags = grid.cells, [0], {}
    header = [text or f"column {place}" for place, text in enumerate(cells.columns, 1)]
    counts = {"defaults", "obligors"} <= set(map(header_key, header))  # these have a segment
    for place, key in list(enumerate(map(header_key, header)))[1:]:
        column = cells.iloc[:, place]
        flagging, describing = FLAG_COLUMN.fullmatch(key), _DESCRIPTION.fullmatch(key)
        aside = flagging or describing or _ATTRIBUTE.fullmatch(key)
        if key in named or counts or not aside or has_figures(column).any():
            kept.append(place)
        elif flagging:
            flags[header[kept[-1]]] = column
        elif describing and read_labels(column).nunique() > 1:
            kept.append(place)
    if flags and grid.delimiter == ";" and not cells.columns[0]:  # the Bundesbank's, in German
        grid = replace(grid, decimal=grid.decimal or ",")
    # The ECB heads a series with its title, and its key in brackets.
    parts = {text: re.fullmatch(r"(.+) \((\w+(?:\.\w+)+)\)", text) for text in header}
    return Layout(
        replace(grid, cells=cells.set_axis(header, axis=1).iloc[:, kept]),
        pd.DataFrame(flags),
        {text: list(match.groups()) for text, match in parts.items() if match},
    )


def _labels(cells: pd.DataFrame) -> pd.DataFrame:
    """The columns that say which series a row belongs to. Eurostat packs them into one."""
    columns: dict[str, pd.Series] = {}
    for place, text in enumerate(cells.columns):
        column, (packed, slash, _) = read_labels(cells.iloc[:, place]), text.partition("\\")
        keys = packed.split(",") if slash else [text]
        if len(keys) > 1 and (column.str.count(",") == len(keys) - 1).all():
            columns |= {key: column.str.split(",").str[i] for i, key in enumerate(keys)}
        elif (column != "").any():
            columns[packed or f"column {place + 1}"] = column
    return pd.DataFrame(columns, cells.index)


def _series_names(labels: pd.DataFrame) -> tuple[pd.Series, dict[str, list[str]]]:
    """Each row's series, named by the fewest labels that tell it from the others, and aliases."""
    distinct = labels.drop_duplicates()
    telling = [text for text in distinct if distinct[text].is_unique and distinct[text].all()]
    rank = {key: place for place, key in enumerate(_NAMING)}
    chosen = sorted(telling, key=lambda text: rank.get(header_key(text), len(rank)))[:1]
    for text in [] if chosen else distinct:
        before = len(distinct[chosen].drop_duplicates()) if chosen else 1
        if len(distinct[[*chosen, text]].drop_duplicates()) > before:
            chosen.append(text)
    names = labels[chosen[0]]
    for text in chosen[1:]:
        names = names + "." + labels[text]
    return names, {names[row]: list(distinct.loc[row, telling]) for row in distinct.index}


def _turned(grid: Grid, period: str, values: pd.DataFrame, sources: list[str]) -> Grid:
    """A grid of `values` by period, with the units of the columns that they come from."""
    keys, series = [header_key(text) for text in sources], [header_key(text) for text in values]
    units = {grid.units.get(key, grid.units.get("*")) for key in keys}
    if len(units) > 1:
        raise InputError(
            'The periods of a series have one unit. Declare it for "*", not by period.'
        )
    formats = [grid.percent_formats.get(key) for key in keys]
    formatted = any(one is not None for one in formats)
    cells = values.astype(object).fillna("")
    cells.insert(0, period, cells.index, allow_duplicates=True)
    return replace(
        grid,
        cells=cells.rename_axis(index=None, columns=None),
        origins=Origins(declared=grid.origins.declared),
        units={"*": unit} if (unit := units.pop()) else {},
        percent_formats=dict.fromkeys(series, all(formats)) if formatted else {},
    )


def _hidden(grid: Grid, series: pd.Series) -> set[str]:
    return set(series[series.index.isin(grid.hidden_rows)])


def _mostly_figures(column: pd.Series) -> bool:
    return 2 * has_figures(column).sum() > (~is_gap(column)).sum()


def _measures(column: pd.Series) -> bool:
    """Whether a column holds figures that are no codes, such as those of sectors."""
    text = read_labels(column)
    coded = text.str.isdigit().all() and 2 * text.nunique() <= len(text)
    return _mostly_figures(column) and not coded and text.nunique() > 1


def _long(name: str, grid: Grid, named: Collection[str]) -> Layout | None:
    """A row for each series and period, with one column of values."""
    cells, keys = grid.cells, [header_key(text) for text in grid.cells.columns]
    periods = read_labels(cells.iloc[:, 0])
    repeats = periods[periods != ""].duplicated().mean() > 0.25
    values = [keys.index(key) for key in _VALUE if key in keys[1:]][:1]
    if not repeats and (not values or (named and set(named) <= set(keys))):
        return None
    others = [place for place in range(1, len(keys)) if place not in values]
    flags = [place for place in others if FLAG_COLUMN.fullmatch(keys[place])]
    others = [p for p in others if p not in flags and not _ATTRIBUTE.fullmatch(keys[p])]
    if "obs_value" in keys:  # in SDMX, the columns after the value only describe it
        others = [p for p in others if p < values[0]] or [p for p in others if keys[p] in _NAMING]
        others = [place for place in others if not _measures(cells.iloc[:, place])]
    else:
        figures = [place for place in others if _mostly_figures(cells.iloc[:, place])]
        codes = [p for p in figures if repeats and not _measures(cells.iloc[:, p])]
        if {"defaults", "obligors"} <= set(keys):
            return None
        values += [place for place in figures if place not in codes]
        others = [place for place in others if place not in values]
        if repeats and len(values) > 1 and others:
            raise _panel(name, cells, others[0])
    labels = _labels(cells.iloc[:, others])
    if len(values) != 1 or labels.columns.empty or not (labels != "").any(axis=1).all():
        return None
    series, aliases = _series_names(labels)
    period = cells.columns[0] or "period"
    table = Table(name, pd.DataFrame({"period": periods, "series": series}))
    table.flag(periods == "", lambda _: f"{period} is blank", "Fill it in or remove the row.")
    table.flag_repeats("period", "series")
    table.raise_problems()
    check_size(name, periods.nunique(), len(aliases))

    def spread(place: int) -> pd.DataFrame:
        rows = table.frame.assign(cell=cells.iloc[:, place].astype(object))
        wide = rows.pivot(index="period", columns="series", values="cell")
        return wide.loc[periods.unique(), series.unique()]

    turned = _turned(grid, period, spread(values[0]), [cells.columns[values[0]]])
    flag_cells = spread(flags[0]) if flags else pd.DataFrame()
    return Layout(turned, flag_cells, aliases, turned=True, hidden=_hidden(grid, series))


def _panel(name: str, cells: pd.DataFrame, place: int) -> InputError:
    column, labels = cells.columns[place], read_labels(cells.iloc[:, place]).unique()
    return InputError(
        f"{name}: each period appears again for each {column!r} ({listing(labels, 3)}), with "
        "several columns of figures. Name the one to read, as in "
        f'columns = {{ obs_value = "{cells.columns[-1]}" }}, or keep one {column!r} with '
        f'where = {{ "{column}" = "{labels[0]}" }}.'
    )


def _wide(name: str, grid: Grid, free_labels: bool) -> Layout | None:
    """A row for each series, and a column for each period."""
    cells, header = grid.cells, list(grid.cells.columns)
    dated = [place for place, text in enumerate(header) if is_calendar(text)]
    if not dated or not dated[0]:
        return None
    extra = [text for text in header[dated[0] :] if text and not is_calendar(text)]
    words = [p for p in range(dated[0]) if not _counts(cells.iloc[:, p], header[p])]
    codes = [p for p in range(dated[0]) if holds_codes(header[p], cells.iloc[:, p])]
    front = cells.iloc[:, list(dict.fromkeys(words + codes)) or [dated[0] - 1]]
    # The rows may be periods such as 1 or "week 1", and the header codes such as 2010.
    doubtful = not words or (
        free_labels and not header[0].count("\\") and _numbered(front) and front.shape[1] == 1
    )
    if len(extra) >= len(dated) or (doubtful and not runs_across(header[dated[0] - 1 :])):
        return None
    filled = np.any([has_figures(cells.iloc[:, place]) for place in dated], axis=0)
    labels = _labels(front[filled])
    table = Table(name, labels)
    table.flag(~(labels != "").any(axis=1), lambda _: "the series has no name", "Give it one.")
    table.raise_problems()
    if not filled.any():
        raise InputError(f"{name}: no series has a value in any period. Choose other series.")
    series, aliases = _series_names(labels)
    table = Table(name, series.to_frame("series"))
    table.flag_repeats("series")
    table.raise_problems()
    check_size(name, len(dated), len(series))
    unread = [
        text
        for place, text in enumerate(header)
        if text in extra
        and re.match(_NEARLY_PERIOD, text)
        and has_figures(cells.iloc[:, place]).any()
    ]

    def turn(places: list[int], shift: int = 0) -> pd.DataFrame:
        block = cells.iloc[filled, [place + shift for place in places]].astype(object)
        for number, place in enumerate(places):  # once turned, a column's format is no series'
            if not shift and grid.percent_formats.get(header_key(header[place])):
                block.isetitem(number, _signed(block.iloc[:, number]))
        return block.set_axis([header[p] for p in places], axis=1).set_axis(list(series)).T

    if len(twice := (index := turn(dated).index)[index.duplicated()]):
        raise InputError(f"{name}: the header has {listing(twice)} twice. Remove one.")
    # In Eurostat's workbooks, a column without a name holds the flags of the period before it.
    flagged = [place for place in dated if header[place + 1 : place + 2] == [""]]
    used = [header[place] for place in dated if has_figures(cells.iloc[:, place]).any()]
    return Layout(
        _turned(grid, "period", turn(dated), used),
        turn(flagged, 1).reindex(index),
        aliases,
        official=header_key(header[0]) == "time",
        turned=True,
        hidden=_hidden(grid, series),
        unread=unread,
    )


def _signed(column: pd.Series) -> pd.Series:
    cells = [with_sign(v) if isinstance(v, float) and not np.isnan(v) else v for v in column]
    return pd.Series(cells, column.index, object)


def _counts(column: pd.Series, title: str) -> bool:
    """Whether a column in front of a wide table numbers its rows, or holds other figures."""
    return bool(has_figures(column).all()) and not _DESCRIPTION.fullmatch(header_key(title))


def _numbered(front: pd.DataFrame) -> bool:
    return bool(read_labels(front.iloc[:, 0]).str.contains(r"\d").all())
