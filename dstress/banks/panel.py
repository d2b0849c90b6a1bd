"""Read a panel of banks' filings into arrays over (quarter, bank)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from dstress._types import Bools, Floats
from dstress.errors import InputError
from dstress.portfolio import SYSTEM
from dstress.tables import Label, Number, Quarter, Source, Table, header_key, read_table
from dstress.tables.lines import toml_line
from dstress.tables.periods import period_number

STOCKS = ("total_assets", "loans", "allowance", "npl", "deposits", "securities")
CAPITALS = ("cet1", "tier1")
# Each flow, and the stock that it is a ratio of
FLOWS = {
    "credit_losses": "loans",
    "provisions": "loans",
    "interest_income": "total_assets",
    "interest_expense": "total_assets",
    "fees": "total_assets",
    "operating_cost": "total_assets",
}
USUAL_TRAITS = ("past_due", "construction_loans", "brokered_deposits", "foreclosed")

_STEADY = ("interest_income", "interest_expense", "operating_cost")
_YIELD = 0.002, 0.3  # the plausible range of the median bank's interest income over its assets
_FEW = 0.05  # of the rows, which may be odd without a doubt about the whole column
_MOST_CELLS = 20_000_000  # quarters times banks
_ONE_UNIT = "Give all amounts in one currency unit, and each flow for one quarter."


@dataclass(frozen=True)
class Panel:
    """Filings. A value is NaN where the bank has not filed it."""

    source: str
    banks: list[str]  # sorted
    first: int  # the number of the first quarter
    values: dict[str, Floats]  # (quarter, bank)
    traits: list[str]  # the further stocks among them

    @property
    def last(self) -> int:
        """The number of the last quarter."""
        return self.first + len(self.values["loans"]) - 1

    @property
    def filed(self) -> Bools:
        """Where a bank has a balance sheet."""
        return self.values["total_assets"] > 0

    @property
    def capital(self) -> Floats:
        """Tier 1 capital, or else CET1."""
        cet1, tier1 = (self.values[name] for name in CAPITALS)
        return np.where(np.isnan(tier1), cet1, tier1)

    def over(self, name: str, base: str) -> Floats:
        """One column as a share of another."""
        return self.values[name] / np.where(self.values[base] > 0, self.values[base], np.nan)

    def ratio(self, flow: str) -> Floats:
        """A flow at an annual rate, over its stock at the quarter's end."""
        return 4 * self.over(flow, FLOWS[flow])


def loans_of(factor: str) -> str:
    """The column with a factor's loans."""
    return header_key(f"loans_{factor}")


def _doubt_sums(table: Table) -> None:
    """Flows that grow through each year, and flows that differencing has emptied."""
    frame, declared = table.frame, table.origins.declared.keys.get("year_to_date", [])
    shares = frame[list(FLOWS)].abs().div(frame["total_assets"], axis=0)
    typical = shares.groupby(frame["quarter"].str[-1]).median().reindex(list("1234"))
    growth = typical.iloc[1:] / typical.iloc[0]
    if summed := growth.columns[growth.gt([1.4, 1.9, 2.5], axis=0).all()].tolist():
        table.doubt(
            "year-to-date",
            f"{', '.join(summed)} grow(s) through each year, as sums from its start do",
            settle=toml_line("year_to_date", [*declared, *summed]),
        )
    if declared and (emptied := [name for name in _STEADY if (growth[name] < 0.25).all()]):
        table.doubt(
            "year-to-date",
            f"next to nothing is left of {', '.join(emptied)} after each first quarter",
            remedy="If a column holds each quarter's own flow, take it out of year_to_date.",
        )


def _doubt_units(table: Table, books: list[str]) -> None:
    frame = table.frame
    assets = frame["total_assets"].where(frame["total_assets"] > 0)
    earned = 4 * (frame["interest_income"] / assets).median()
    if earned > 0 and not _YIELD[0] < earned < _YIELD[1] and not table.doubted("year-to-date"):
        cause = f"the median bank's interest_income is {earned:.2%} of its total_assets a year"
        table.doubt("units", cause, remedy=_ONE_UNIT)
    parts = {name: frame[name] for name in ("loans", "deposits", "securities", *CAPITALS)}
    wholes = dict.fromkeys(parts, "total_assets")
    parts |= {name: frame[name].abs() for name in ("allowance", "npl", "credit_losses")}
    parts["the sum of the factors' loans"] = frame[books].sum(axis=1)
    for name, part in parts.items():
        whole = wholes.get(name, "loans")
        if (rows := part > 1.05 * frame[whole]).mean() > _FEW:
            table.doubt("units", f"{name} exceeds {whole}", rows=rows, remedy=_ONE_UNIT)
    for name in ("loans", *CAPITALS):
        if 0 < (share := (frame[name] / assets).median()) < 0.005:
            cause = f"the median bank's {name} is {share:.3%} of its total_assets"
            table.doubt("units", cause, remedy=_ONE_UNIT)
    ordered = frame.sort_values("quarter")
    steps = np.log(assets[ordered.index]).groupby(ordered["bank"]).diff()
    for quarter, step in steps.groupby(ordered["quarter"]).median().items():
        if abs(step) > np.log(50):
            cause = f"the median bank's total_assets change {np.exp(step):.3g}-fold in {quarter}"
            table.doubt("units", cause, rows=frame["quarter"] == quarter, remedy=_ONE_UNIT)


def _check(table: Table, books: list[str]) -> None:
    if not set(CAPITALS) & set(table.frame):
        table.flag_whole("the header row has no column 'cet1' or 'tier1'. Add one of them.")
    frame = table.frame = table.frame.assign(
        **{name: np.nan for name in (*CAPITALS, "rwa") if name not in table.frame}
    )
    table.flag(
        frame["bank"] == SYSTEM,
        lambda _: f"bank {SYSTEM!r} is reserved for all banks together",
        "Rename the bank, or leave the sums out.",
    )
    table.flag(
        frame["quarter"].str.fullmatch(r"\d+").fillna(False),
        lambda row: f"quarter {frame.at[row, 'quarter']!r} is no calendar quarter",
        "Give quarterly filings, labelled as 2026Q1.",
    )
    for name in [*STOCKS, *FLOWS, *books]:
        if frame[name].isna().all():
            table.flag_whole(f"{name} has no value. Fill it in, for consecutive quarters.")
    table.raise_problems()
    _doubt_sums(table)
    _doubt_units(table, books)
    for name in (*_STEADY, "credit_losses", "provisions"):
        if (frame[name] < 0).sum() > 2 * (frame[name] > 0).sum():
            remedy = "Give income, costs, losses and provisions as positive amounts."
            table.doubt("signs", f"{name} is mostly negative", remedy=remedy)


def read_panel(source: Source, factors: Sequence[str], traits: Sequence[str] | None) -> Panel:
    """Read and check the filings. Without `traits`, the usual ones are taken where present."""
    books = [loans_of(factor) for factor in factors]
    named = [header_key(name) for name in traits or ()]
    amount = partial(Number, blanks=True, unit="amount")
    hint = "Each factor of the rates needs its loans."
    columns = {name: amount(name) for name in (*named, *STOCKS, *FLOWS)}
    columns |= {name: amount(name, low=0) for name in ("total_assets", "loans")}
    columns |= {name: amount(name, if_missing=hint) for name in books}
    for name in (*CAPITALS, "rwa", *(USUAL_TRAITS if traits is None else ())):
        columns.setdefault(name, amount(name, required=False, harmless=True))
    table = read_table(
        source,
        [Label("bank"), Quarter("quarter"), *columns.values()],
        what="panel of banks",
        key=["bank", "quarter"],
        check=partial(_check, books=books),
    )
    frame = table.frame
    bank, banks = pd.factorize(frame["bank"], sort=True)
    codes, labels = pd.factorize(frame["quarter"])
    quarter = np.array([period_number(label) for label in labels])[codes]
    first, shape = int(quarter.min()), (int(np.ptp(quarter)) + 1, len(banks))
    if shape[0] * shape[1] > _MOST_CELLS:
        raise InputError(
            f"{table.source}: {shape[1]:,} banks over {shape[0]:,} quarters are more than "
            f"{_MOST_CELLS:,} cells. Check the columns bank and quarter, or keep fewer years."
        )
    values = {}
    for name in [name for name in columns if name in frame]:
        values[name] = np.full(shape, np.nan)
        values[name][quarter - first, bank] = frame[name]
    if table.origins.declared.keys.get("year_to_date"):
        restarted = values["interest_income"] < 0  # as the sums do after an acquisition
        for name in FLOWS:
            values[name][restarted] = np.nan
    further = [name for name in USUAL_TRAITS if name in values] if traits is None else named
    return Panel(table.source, banks.tolist(), first, values, list(dict.fromkeys(further)))
