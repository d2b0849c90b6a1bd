"""Read the banks' daily losses, and blank the days that are no observation."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from dstress._types import Ints
from dstress.cca.balance_sheet.implied import HORIZON, RATE
from dstress.cca.balance_sheet.units import doubt_rates, doubt_units
from dstress.cca.market.losses import market_losses
from dstress.errors import InputError, choose, notify, suggest
from dstress.tables import Column, Date, Label, Number, Source, read_table
from dstress.tables.settings import SettingsSource
from dstress.tables.sources import is_plan

LOSSES = ("put", "contingent_liability", "cds_put")
SYSTEM = "system"
FLAT_DAYS = 10

LossSource = xr.Dataset | Source | SettingsSource

_NAMES = (*LOSSES, "equity", "barrier", "rate", "horizon")


class History(NamedTuple):
    """Frames by date and bank. `debt` is the discounted barrier, or NaN if none was given.

    `put` is the whole expected loss of which `loss` is the government's part, or else `loss` again.
    """

    loss: pd.DataFrame
    debt: pd.DataFrame
    horizon: pd.DataFrame
    equity: pd.DataFrame
    put: pd.DataFrame

    def rows(self, chosen: slice | Ints) -> "History":
        """The same frames on some of the dates, by position."""
        return History(*(frame.iloc[chosen] for frame in self))


def _from_market(result: xr.Dataset, loss: str) -> dict[str, pd.DataFrame]:
    if result.attrs.get("kind") != "cca":
        raise InputError("The dataset is not a result of market_losses. Give that, or a table.")
    if loss not in result:
        raise InputError(f"There is no {loss} without CDS spreads. Add `cds` to the plan.")
    dated = result.sortby("date")
    return {
        name: dated[name].broadcast_like(dated[loss]).transpose("date", "bank").to_pandas()
        for name in (
            loss,
            "barrier",
            "rate",
            "horizon",
            *(n for n in ("put", "equity") if n in dated),
        )
    }


def _from_table(source: Source, loss: str) -> dict[str, pd.DataFrame]:
    amounts = [
        Number(name, required=name == loss, blanks=True, low=0, unit="amount")
        for name in dict.fromkeys([loss, "put", "equity", "equity_volatility", "barrier"])
    ]
    columns: list[Column] = [
        Date("date"),
        Label("bank"),
        *amounts,
        replace(RATE, required=False),
        HORIZON,
    ]
    table = read_table(source, columns, what="table of losses", key=["date", "bank"])
    rows = table.frame
    rows["horizon"] = rows["horizon"].fillna(1.0) if "horizon" in rows else 1.0
    remedy = "Fill it in, or leave the loss blank too."
    if "rate" in rows:
        table.flag((rows[loss] > 0) & rows["rate"].isna(), lambda _: "rate is missing", remedy)
    if "barrier" in rows:
        lacking = (rows[loss] > 0) & rows["barrier"].isna()
        table.flag(lacking, lambda _: "barrier is missing", remedy)
        table.flag(
            (rows[loss] > rows["barrier"] * np.exp(-RATE.low * rows["horizon"]))
            & (rows["barrier"] > 0),
            lambda row: f"the {loss} of {rows.at[row, 'bank']!r} exceeds its barrier",
            "Creditors cannot lose more than they are owed: give both in one unit.",
        )
    doubt_rates(table)
    doubt_units(table, rows.sort_values("date").drop(columns="assets", errors="ignore"))
    table.raise_problems()
    if "barrier" in rows and "rate" not in rows:
        notify(f"{table.source}: there is no column rate, so the barrier is not discounted.")
    rows = rows.assign(date=pd.to_datetime(rows["date"]).dt.as_unit("ns")).set_index(
        ["date", "bank"]
    )
    banks = rows.index.unique("bank")
    wide = {name: rows[name].unstack()[banks] for name in _NAMES if name in rows}
    return wide | {loss: wide[loss].where(_trading(wide, loss))}


def _trading(wide: Mapping[str, pd.DataFrame], loss: str) -> pd.DataFrame:
    """Tell a loss from a placeholder. A zero counts only with a sign that the bank is alive."""
    values = wide[loss]
    positive = values > 0
    if signs := [wide[name] > 0 for name in ("put", "equity") if name in wide]:
        alive = positive | signs[0] | signs[-1]
    else:
        alive = positive.cummax() & positive[::-1].cummax()[::-1]
    if "barrier" in wide:
        alive &= (wide["barrier"] > 0) & wide.get("rate", values).notna()
    repeats = (positive & (values == values.shift())).rolling(FLAT_DAYS).sum()
    return alive & (repeats != FLAT_DAYS)


def read_history(source: LossSource, loss: str, banks: str | Sequence[str] | None) -> History:
    """The chosen loss of the chosen banks, on the dates on which any bank has one."""
    if loss not in LOSSES:
        raise InputError(f"There is no loss {loss!r}. {suggest(str(loss), LOSSES)}")
    if isinstance(source, xr.Dataset):
        wide = _from_market(source, loss)
    elif is_plan(source):
        wide = _from_market(market_losses(source), loss)
    else:
        wide = _from_table(source, loss)
    chosen = choose("bank", banks, list(wide[loss]))
    if totals := [bank for bank in chosen if bank.casefold() in (SYSTEM, "total")]:
        raise InputError(
            f"The bank {totals[0]!r} looks like a total, which would count every loss twice. "
            "Remove its rows, or rename it."
        )
    quoted = wide[loss].notna().any(axis=1)
    if quoted.any() and not quoted.all():
        notify(
            f"Left out {(~quoted).sum():,} date(s) on which no bank has a {loss}, the first on "
            f"{quoted.idxmin():%Y-%m-%d}."
        )
    wide = {name: frame.loc[quoted, chosen] for name, frame in wide.items()}
    debt = wide.get("barrier", np.nan) * np.exp(-wide.get("rate", 0.0) * wide["horizon"])
    put = wide[loss]
    if loss == "contingent_liability" and "put" in wide:
        put = put.mask(wide["put"] > put, wide["put"])
    return History(wide[loss], debt, wide["horizon"], wide.get("equity", put * np.nan), put)
