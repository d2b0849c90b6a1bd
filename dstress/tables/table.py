"""Check a grid of cells against the columns that a reader wants."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from dstress._types import Bools, Floats
from dstress.errors import InputError, listing
from dstress.tables import doubts
from dstress.tables.cells import has_sign
from dstress.tables.columns import (
    Column,
    Date,
    Label,
    Number,
    Quarter,
    Years,
    cell_text,
    header_key,
    read_labels,
)
from dstress.tables.grid import Grid
from dstress.tables.maturities import unit_headers, years_left
from dstress.tables.numbers import Readings, decimal_mark, read_numbers, shifted
from dstress.tables.periods import date_label, possible_orders, quarter_label
from dstress.tables.problems import Table
from dstress.tables.settings import Source
from dstress.tables.settling import gathering
from dstress.tables.sheets import as_shown, check_sheet
from dstress.tables.sources import load_grid
from dstress.tables.writer import unescape
from dstress.tables.year_to_date import difference

_UNIT = r"^\s*(in |[(\[]\D)|[%€$£]|\b(eur|usd|gbp|chf|years?|bps?|mn|mio|bn|millions?)\b"
_PERCENT_SIGN = {
    "any": "Other cells of the column have none. Give it to all of them or to none.",
    "amount": "Give an amount, without the sign or a percent format.",
    "as written": 'Write 1.5 for 1.5 percent, or declare percent = ["*"] for the table.',
}


def _name_columns(name: str, grid: Grid, columns: Sequence[Column], all_read: bool) -> list[str]:
    """The header in the reader's own spelling, with every required column present once."""
    wanted = {header_key(column.name): column.name for column in columns}
    header = list(grid.cells.columns)
    for column in columns:
        if isinstance(column, Years) and column.name not in map(header_key, header):
            found = [text for text in header if doubts.words(text) in unit_headers(column)]
            wanted |= {header_key(text): column.name for text in found[:1]}
    names = [
        wanted.get(header_key(text), text or f"column {place + 1}")
        for place, text in enumerate(grid.cells.columns)
    ]
    again = pd.Index(names).duplicated()
    repeated = pd.Index(names)[again].unique()
    if used := [text for text in repeated if all_read or text in wanted.values()]:
        shown = listing(grid.origins.spelt.get(header_key(text), text) for text in used)
        raise InputError(f"{name}: the header has {shown} twice. Rename or remove one.")
    for place in np.flatnonzero(again):
        names[place] += f" (column {place + 1})"
    if missing := [c for c in columns if c.required and c.name not in names]:
        others = [text for text in names if text not in wanted.values()]
        pairs = [(c.name, text) for c in missing for text in others if doubts.resembles(text, c)]
        ours, theirs = pairs[0] if pairs else (missing[0].name, "your header")
        raise InputError(
            f"{name}: the header row has no column {listing(c.name for c in missing)}. "
            f"It has {listing(grid.origins.header or grid.cells.columns, 15)}. Add or rename the "
            f'column, or declare columns = {{ {ours} = "{theirs}" }} for the table.'
            + "".join(f" {c.if_missing}" for c in missing if c.if_missing)
        )
    return names


def _owner(grid: Grid, name: str) -> Grid:
    """The grid whose units and decimal mark hold for a column: a lookup's, if it was joined."""
    origin = grid.origins.added.get(header_key(name))
    return origin.grid if origin else grid


def _mark(grid: Grid, name: str, readings: Readings, marks: set[str]) -> str | None:
    """A column's decimal mark. Rows that shaping left out may be the ones that show it."""
    owner = _owner(grid, name)
    whole = grid.origins.whole if owner is grid else owner.cells
    if whole is not None and not readings.marks and readings.ambiguous.any():
        for _, cells in whole.loc[:, whole.columns.map(header_key) == header_key(name)].items():
            readings = read_numbers(cells)
    return owner.decimal or decimal_mark(
        readings, marks if owner is grid else set(), owner.delimiter
    )


def _check_labels(table: Table, column: Label, cells: pd.Series, grid: Grid) -> pd.Series:
    text = read_labels(cells)
    if column.required:
        table.flag(text == "", lambda _: f"{column.name} is blank", "Fill it in or remove the row.")
    if not isinstance(column, Quarter | Date):
        if grid.units.get(header_key(column.name)) == "percent":
            # The sign carries the unit to whichever command reads this column as numbers.
            stored = grid.percent_formats.get(header_key(column.name), False)
            return text.where(stored | (text == "") | text.str.endswith("%"), text + "%")
        return unescape(text) if grid.delimiter else text
    spell = quarter_label if isinstance(column, Quarter) else date_label
    orders = possible_orders(text.unique())
    labels = text.map({value: spell(value, orders) for value in text.unique()})
    unread = labels.isna() & (text != "")
    either = unread & text.str.match(r"\d\d?[-/]\d\d?[-/]\d{4}")
    table.flag(
        either,
        lambda row: f"{column.name} {text[row]!r} does not show which is the day and the month",
        "Write it as 2026-03-31.",
    )
    kind, examples = "date", "2026-03-31 or 31.03.2026"
    if isinstance(column, Quarter):
        kind, examples = "period", "2026Q1, as a date such as 2026-03-31, or as a whole number"
    serial = unread & text.str.fullmatch(r"[2-6]\d{4}(\.\d+)?")
    table.flag(
        serial,
        lambda row: f"{column.name} {text[row]!r} looks like a spreadsheet's count of days",
        "Give the column a date format, and save it again.",
    )
    table.flag(
        unread & ~either & ~serial,
        lambda row: f"{column.name} {text[row][:40]!r} is not a {kind}",
        f"Write it as {examples}. Remove any totals row or footnote.",
    )
    return labels.fillna(text).astype("str")


def _in_unit(
    table: Table, column: Number, cells: pd.Series, values: Floats, signed: Bools, grid: Grid
) -> tuple[Floats, Bools, str | None]:
    """The values in the column's unit, the cells that show percent, and any declared unit.

    `signed` cells have a percent sign, and are fractions by now.
    """
    key, unit = header_key(column.name), column.unit
    declared = grid.units.get(key) or (None if unit == "amount" else grid.units.get("*"))
    if (formats := grid.percent_formats.get(key)) is not None:
        # Shaping, or the choice of a series, may have left cells of only one format.
        shown = np.full(len(cells), True) if formats else cells.map(has_sign).to_numpy(bool)
        signed = signed | shown
        uneven = shown.any() and (np.abs(values[~signed]) > 0).any()
        if uneven and (declared == "percent" or unit != "fraction"):
            table.flag_whole(
                f"only some cells of {column.name} are formatted as percent. "
                "Give the whole column one format."
            )
    signed = signed & ~np.isnan(values)
    if unit == "amount" and declared == "percent":
        table.flag_whole(f"{column.name} holds amounts. Take it out of the list percent.")
    if unit == "as written" and declared:
        unit = "percent" if declared == "percent" else "fraction"
    mixed = unit == "any" and not declared and (np.abs(values[~signed]) > 0).any()
    if mixed or unit in ("amount", "as written"):
        table.flag(signed, lambda _: f"{column.name} has a percent sign", _PERCENT_SIGN[unit])
    elif unit == "percent":
        values = shifted(values, signed | (declared == "fractions"), 2)
    elif declared == "percent":
        values = shifted(values, ~signed, -2)
    return values, signed, declared


def _check_numbers(
    table: Table, column: Number, cells: pd.Series, readings: Readings, mark: str | None, grid: Grid
) -> tuple[pd.Series, tuple[Bools, str | None]]:
    def says(verdict: str) -> Callable[[int], str]:
        return lambda row: f"{column.name} {cell_text(cells[row]).strip()[:40]!r} {verdict}"

    values = readings.comma if mark == "," else readings.point
    if mark is None:
        table.flag(
            readings.ambiguous,
            says("could have a decimal mark or a thousands separator"),
            'Remove thousands separators, or declare decimal = "." or "," for the table.',
        )
        values = np.where(np.isnan(values), readings.comma, values)
    unread = np.isnan(values) & ~readings.blank
    if unread.any():
        unread &= ~doubts.check_failures(table, column.name, cells.where(unread))
    table.flag(
        unread,
        says("is not a number" + (f" with the decimal mark {mark!r}" if grid.decimal else "")),
        "Give a plain number such as -1.5, without a unit or brackets.",
    )
    values, signed, declared = _in_unit(table, column, cells, values, readings.percent, grid)
    if column.required and not column.blanks:
        table.flag(
            readings.blank, lambda _: f"{column.name} is missing", "Fill it in or remove the row."
        )
    outside, remedy = column.out_of_range(values), column.remedy
    unsettled = column.high <= 1.01 and not declared and outside.any()
    if unsettled and signed.any():
        remedy += "" if signed[outside].any() else " Other cells of the column have a percent sign."
    elif unsettled and doubts.looks_like_percent(values, column):
        listed = "*" if grid.one_unit else column.name
        remedy += f' If the column is in percent, declare percent = ["{listed}"] for the table.'
    table.flag(outside, says(f"must be {column.describe_range()}"), remedy)
    # Adding 0.0 turns −0.0 into 0.0.
    return pd.Series(values + 0.0, index=cells.index), (signed, declared)


def _refuse_units_row(table: Table, cells: pd.DataFrame, readings: dict[str, Readings]) -> None:
    """Explain a first row that has units, and no number, in the columns of numbers."""
    if len(cells) < 2 or any(
        np.isfinite([r.point[0], r.comma[0]]).any() for r in readings.values()
    ):
        return
    texts = [cell_text(cells[name].iloc[0]) for name, r in readings.items() if not r.blank[0]]
    figures = any(re.search("[1-9]", text) for text in texts)  # such as EUR 100
    if not figures and any(re.search(_UNIT, text, re.IGNORECASE) for text in texts):
        table.flag(
            cells.index == cells.index[0],
            lambda _: f"this looks like a row of units ({listing(texts, 4)})",
            "Remove it, and declare any columns in percent under percent.",
        )
        table.raise_problems()


def check_grid(
    name: str,
    grid: Grid,
    columns: Sequence[Column],
    others: Number | None,
    check: Callable[[Table], None] | None = None,
) -> Table:
    """Interpret every column of the grid, and raise all problems at once."""
    names = _name_columns(name, grid, columns, others is not None)
    cells = grid.cells.set_axis(names, axis=1)
    present = [column for column in columns if column.name in names]
    wanted: dict[str, Column] = {
        text: replace(others, name=text) if others else Label(text, required=False)
        for text in names
    } | {column.name: column for column in present}
    readings = {
        text: read_numbers(cells[text]) for text in names if isinstance(wanted[text], Number)
    }
    marks = set().union(*(r.marks for text, r in readings.items() if _owner(grid, text) is grid))
    table = Table(name, pd.DataFrame(index=cells.index), grid.origins)
    _refuse_units_row(table, cells, readings)
    headers = dict(zip(names, grid.cells.columns, strict=True))
    checked, units = {}, {}
    # Maturities come last, so that their doubts can be weighed by the amounts.
    for text, column in sorted(wanted.items(), key=lambda item: isinstance(item[1], Years)):
        owner = _owner(grid, headers[text])
        if isinstance(column, Label):
            checked[text] = _check_labels(table, column, cells[text], owner)
            continue
        readings[text] = as_shown(column, cells[text], readings[text])
        if isinstance(column, Years):
            table.frame = pd.DataFrame({"ead": checked["ead"]}) if "ead" in checked else table.frame
            readings[text] = years_left(table, column, headers[text], cells, readings[text])
        mark = _mark(grid, headers[text], readings[text], marks)
        checked[text], units[column] = _check_numbers(
            table, column, cells[text], readings[text], mark, owner
        )
    table.frame = pd.DataFrame({text: checked[text] for text in wanted})
    table.amount = doubts.main_amount(table, columns)
    table.signed = {column.name for column, (signed, _) in units.items() if signed.any()}
    unused = [] if others else [text for text in names if wanted[text] not in present]
    doubts.doubt_stacks(table, present, unused)
    check_sheet(table, grid, cells, wanted, unused)
    # A total is announced in the first column, whether or not that is read.
    searched = wanted.values() if others else dict.fromkeys([*present, wanted[names[0]]])
    doubts.doubt_totals(table, list(searched), unused)
    for column in present:
        if type(column) is Label:
            doubts.check_failures(table, column.name, table.frame[column.name])
            doubts.check_spellings(table, column)
            if column.parties:
                doubts.doubt_damage(table, column.name)
    doubts.doubt_headers(table, columns, unused)
    for number, unit in units.items():
        doubts.doubt_unit(table, number, *unit)
    if check:
        check(table)
    table.raise_problems()
    return table


def read_table(
    source: Source,
    columns: Sequence[Column],
    *,
    what: str,
    others: Number | None = None,
    key: Sequence[str] = (),
    check: Callable[[Table], None] | None = None,
) -> Table:
    """Read a CSV, Excel or Parquet file, or a DataFrame.

    Parameters
    ----------
    columns
        The columns to check. Their names match the header in any case. An optional column that
        the source lacks is absent from the result.
    what
        The table's role, such as "portfolio", for messages.
    others
        The rule for all further columns. Without one they are kept as text.
    key
        Columns whose values together must not repeat.
    check
        Flags further problems, to be raised with the cells' own. Unreadable numbers are NaN.
    """

    def check_all(table: Table) -> None:
        if names := [name for name in key if name in table.frame]:
            table.flag_repeats(*names)
        if summed := table.origins.declared.keys.get("year_to_date"):
            difference(table, summed, key)
        if check:
            check(table)

    with gathering():
        required = [column.name for column in columns if column.required]
        expected, flows = [column.name for column in columns], list(key) == ["bank", "quarter"]
        name, grid = load_grid(source, expected, what, required=required, flows=flows)
        return check_grid(name, grid, columns, others, check_all)
