"""The lines that users bring from their own models, which replace the projected ones."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dstress._types import Floats
from dstress.errors import listing, notify, suggest
from dstress.projection.lines import LINES, RWA_LINES
from dstress.projection.periods import Periods
from dstress.tables import (
    Column,
    Default,
    Label,
    Number,
    Quarter,
    Source,
    Table,
    header_key,
    read_table,
)
from dstress.tables.periods import period_number

_NAMES = [*(line.name for line in LINES), *RWA_LINES]
_COSTS = ("operating_cost", "credit_losses", "dividends")
_LARGEST_SCALE = 20  # of a line's median, beyond which scales look like percentages
_RWA_RANGE = 0.1, 10  # of given credit RWA over the opening ones
_COLUMNS: list[Column] = [
    Label("scenario"),
    Label("line", totals=True),
    Label(
        "bank",
        required=False,
        default=Default("each row holds for every bank", headers=r"bank|institut|^lei(_|$)|entity"),
    ),
    Number("year", required=False, low=1000, high=9999, unit="amount", remedy="Give it as 2026."),
    Quarter("quarter", required=False),
    Number("amount", required=False, unit="amount"),
    Number("scale", required=False),
]


@dataclass(frozen=True)
class Given:
    """One line, over (period, bank, scenario).

    A flow's `share` is the part of the period that `amount` covers. A stock's is the part of the
    way that it has gone towards `amount` since the start of the year.
    """

    amount: Floats
    share: Floats

    def to_date(
        self, period: int, projected: Floats, was_projected: Floats | float, was: Floats | float
    ) -> Floats:
        """A flow from the start of the year, given that of the year's previous period."""
        return was + (1 - self.share[period]) * (projected - was_projected) + self.amount[period]

    def stock(self, period: int, projected: Floats, last: Floats) -> Floats:
        """A stock at the period's end, given that at the start of the year."""
        share = self.share[period]
        return np.where(share > 0, (1 - share) * last + share * self.amount[period], projected)


def _check(table: Table) -> None:
    frame = table.frame = table.frame.reindex(columns=[column.name for column in _COLUMNS])
    for name in ("bank", "quarter"):
        frame[name] = frame[name].astype("str").fillna("")
    line = frame["line"] = frame["line"].map(header_key)
    for name in set(line.unique()) - set(_NAMES):
        table.flag(
            line == name, lambda row: f"there is no line {line[row]!r}", suggest(name, _NAMES)
        )
    quarter, year = frame["quarter"], frame["year"]
    numbered = quarter.isin(list("1234")) & year.notna()
    quarter = frame["quarter"] = quarter.mask(numbered, year.map("{:.0f}Q".format) + quarter)
    table.flag(
        ((quarter == "") & ~(year % 1 == 0)) | ((quarter != "") & ~quarter.str.contains("Q")),
        lambda _: "the row has no year or calendar quarter",
        "Give a year such as 2026, or a quarter such as 2026Q1.",
    )
    table.flag(
        frame["amount"].isna() == frame["scale"].isna(),
        lambda _: "the row needs either an amount or a scale",
        "Give one of them, or remove the row to have that line projected.",
    )
    table.flag(
        line.isin(RWA_LINES) & (frame[["amount", "scale"]] < 0).any(axis=1),
        lambda row: f"{line[row]} is negative",
        "Give the closing stock, and not its change.",
    )
    table.flag_repeats("scenario", "bank", "line", "year", "quarter")
    if not table.unit("scale"):
        large = frame["scale"].abs().groupby(line).transform("median") > _LARGEST_SCALE
        if large.any():
            settle = {"If 90 means 0.9": 'percent = ["scale"]', "If not": 'fractions = ["scale"]'}
            table.doubt("units", "scale looks like a percentage", rows=large, settle=settle)
    for name in _COSTS:
        amounts = frame["amount"].where(line == name).dropna()
        if len(amounts) > 1 and (amounts < 0).groupby(frame["scenario"]).mean().min() > 0.5:
            cause = f"{name} is mostly negative, which is a gain"
            remedy = "Give costs, losses, tax and dividends as positive amounts."
            table.doubt("signs", cause, rows=(line == name) & (frame["amount"] < 0), remedy=remedy)


def read_lines(source: Source) -> Table:
    """The table, checked as far as it can be without the banks."""
    return read_table(source, _COLUMNS, what="table of lines", check=_check)


def flag_unknown(table: Table, name: str, known: Collection[str]) -> None:
    """Note the labels in a column that are not `known`."""
    labels = table.frame[name]
    for label in sorted(set(labels.unique()) - {"", *known})[:3]:
        cause = f"there is no {name} {label!r}"
        table.flag(labels == label, lambda _, cause=cause: cause, suggest(label, known))  # type: ignore[misc]


def _replace_rwa(rows: pd.DataFrame, banks: pd.DataFrame) -> pd.Series:
    """Where `credit_rwa` is given too, and its opening amount holds all RWA without a column."""
    split = np.isclose(banks[list(RWA_LINES)].sum(axis=1), banks["rwa"])
    times = [rows[key] for key in ("b", "s", "year", "quarter")]
    credit = (rows["line"] == "credit_rwa").groupby(times, dropna=False).transform("any")
    return credit & split[rows["b"]]


def _by_bank(table: Table, banks: pd.DataFrame, scenarios: Sequence[str]) -> pd.DataFrame:
    """The rows in amounts, with one for each bank in place of a row without a bank."""
    frame = table.frame.rename_axis("row").reset_index()
    frame = frame[frame["scenario"].isin(scenarios)].assign(own=lambda rows: rows["bank"] != "")
    everyone = frame[~frame["own"]].drop(columns="bank").merge(banks[["bank"]], how="cross")
    rows = pd.concat([everyone, frame[frame["bank"].isin(banks["bank"])]], ignore_index=True)
    rows["b"] = pd.Index(banks["bank"]).get_indexer(rows["bank"])
    rows["s"] = pd.Index(scenarios).get_indexer(rows["scenario"])
    opening = banks.reindex(columns=_NAMES).to_numpy(float)
    opening = opening[rows["b"], pd.Index(_NAMES).get_indexer(rows["line"])]
    is_stock, yearly = rows["line"].isin(RWA_LINES), rows["quarter"] == ""
    rows["amount"] = rows["amount"].fillna(
        rows["scale"] * opening / np.where(is_stock | yearly, 1, 4)
    )

    def in_table(chosen: pd.Series) -> pd.Series:
        return table.frame.index.isin(rows["row"][chosen])

    lines, assets = table.frame["line"], banks["total_assets"].to_numpy()[rows["b"]]
    table.flag(
        in_table(rows["amount"].isna()),
        lambda row: f"the banks table has no opening {lines[row]} to scale",
        "Give an amount.",
    )
    table.flag(
        in_table(~is_stock & (rows["amount"].abs() > assets)),
        lambda row: f"{lines[row]} exceeds the bank's total_assets",
        "Give all amounts in the unit of the banks table.",
    )
    table.flag(
        in_table(is_stock & np.isnan(opening) & (rows["amount"] > 0) & ~_replace_rwa(rows, banks)),
        lambda row: f"the banks table has no opening {lines[row]}, so it would count twice",
        "Give that part of rwa in the banks table, or 0 where rwa has none.",
    )
    odd = (rows["line"] == "credit_rwa") & ~(rows["amount"] / opening).between(*_RWA_RANGE)
    if (odd := odd & rows["scale"].isna()).any():
        cause = "credit_rwa is more than ten times above or below its opening amount"
        remedy = "Give the closing stock, in the unit of the banks table."
        table.doubt("units", cause, rows=in_table(odd), remedy=remedy)
    if len(banks) > 1 and (shared := everyone["amount"].fillna(0) != 0).any():
        named = listing(everyone["line"][shared].unique())
        notify(f"{table.source}: each bank bears the whole amount of {named} in rows with no bank.")
    return rows


def _by_quarter(table: Table, rows: pd.DataFrame, first: int, count: int) -> pd.DataFrame:
    """The rows for `count` quarters from the number `first`. A bank's own row has the last word.

    A year's flow is spread evenly. Its closing stock is approached evenly from the year's start.
    """
    yearly = rows["quarter"] == ""
    starts = rows["quarter"].mask(yearly, rows["year"].map("{:.0f}Q1".format))
    rows = rows.assign(q=starts.map({x: period_number(x) - first for x in starts.unique()}))
    rows = rows.assign(yearly=yearly).loc[rows.index.repeat(np.where(yearly, 4, 1))]
    start = rows["q"].to_numpy()
    rows = rows.assign(q=start + rows.groupby(level=0).cumcount()).reset_index(drop=True)
    since, is_stock = np.maximum(start, 0), rows["line"].isin(RWA_LINES)
    way = (rows["q"] + 1 - since) / np.maximum(start + 4 - since, 1)
    rows["share"] = way.where(is_stock & rows["yearly"], 1.0)
    rows["amount"] /= np.where(rows["yearly"] & ~is_stock, 4, 1)
    twice = rows.duplicated(["line", "q", "b", "s", "own"])
    table.flag(
        table.frame.index.isin(rows["row"][twice]),
        lambda row: (
            f"{table.frame.at[row, 'line']} is given for a year and for one of its quarters"
        ),
        "Keep one or the other.",
    )
    inside = rows[rows["q"].between(0, count - 1)]
    if unused := set(rows["row"]) - set(inside["row"]):
        if inside.empty:
            table.flag_whole("no row falls in the projected years. Correct the years.")
        else:
            notify(f"{table.source}: {len(unused):,} row(s) lie outside the projection, unused.")
    return inside.sort_values("own", kind="stable").drop_duplicates(
        ["line", "q", "b", "s"], keep="last"
    )


def _on_periods(name: str, amount: Floats, share: Floats, periods: Periods) -> Given:
    """From quarters to the periods. A quarter's stock holds for the rest of its year."""
    quarters = 4 // periods.per_year
    if name not in RWA_LINES:
        shape = len(periods), quarters, *amount.shape[1:]
        return Given(amount.reshape(shape).sum(axis=1), share.reshape(shape).mean(axis=1))
    year = np.repeat(periods.year, quarters)
    for q in np.flatnonzero(year[1:] == year[:-1]) + 1:
        gap = share[q] == 0
        amount[q][gap], share[q][gap] = amount[q - 1][gap], share[q - 1][gap]
    return Given(amount[quarters - 1 :: quarters], share[quarters - 1 :: quarters])


def given_lines(
    table: Table,
    banks: pd.DataFrame,
    scenarios: Sequence[str],
    periods: Periods,
    others: Mapping[str, Collection[str]],
) -> dict[str, Given]:
    """Each line that the table gives. Rows for the `others` of "bank" and "scenario" are spare."""
    flag_unknown(table, "scenario", [*scenarios, *others["scenario"]])
    flag_unknown(table, "bank", [*banks["bank"], *others["bank"]])
    table.raise_problems()
    rows = _by_bank(table, banks, scenarios)
    first = period_number(periods.quarters[0] if periods.quarters else f"{periods.years[0]}Q1")
    count = len(periods) * 4 // periods.per_year
    rows = rows if rows.empty else _by_quarter(table, rows, first, count)
    table.raise_problems()
    given = {}
    for name, own in rows.groupby("line"):
        amount, share = np.zeros((2, count, len(banks), len(scenarios)))
        place = tuple(own[key].to_numpy(int) for key in "qbs")
        amount[place], share[place] = own["amount"], own["share"]
        given[name] = _on_periods(name, amount, share, periods)
    return given
