"""Read the wide tables of a market plan, and line the slow ones up with the trading days."""

from dataclasses import replace

import numpy as np
import pandas as pd

from dstress.cca.balance_sheet.implied import RATE
from dstress.cca.balance_sheet.units import doubt_rates, is_usual_rate
from dstress.cca.market.plan import MarketPlan
from dstress.errors import InputError, listing
from dstress.tables import Date, Number, Source, as_table, header_key, read_series

AMOUNT = Number("amount", low=0, unit="amount")

_RATE_VALID_DAYS = 370


def read_dated(
    source: Source, what: str, values: Number, names: list[str] | None = None
) -> tuple[str, pd.DataFrame]:
    """A table's name, and its series in order of date. A period is dated at its end."""
    name, frame = read_series(source, what=what, names=names, values=values, periods=Date)
    dates = pd.to_datetime(frame.index, format="%Y-%m-%d").as_unit("ns").rename("date")
    return name, frame.set_axis(dates).rename_axis(columns="bank")


def read_quotes(source: Source, what: str, plan: MarketPlan) -> tuple[str, pd.DataFrame]:
    """Daily quotes by bank, with NaN for zeros, and without the column that holds the rate."""
    name, frame = read_dated(source, what, replace(AMOUNT, low=-np.inf))
    frame = frame[
        [bank for bank in frame if header_key(bank) != header_key(plan.rate_column or "")]
    ]
    if banks := frame.columns[(frame < 0).any()].tolist():
        raise InputError(
            f"{name}: {listing(banks)} has a negative value, first on "
            f"{(frame[banks[0]] < 0).idxmax():%Y-%m-%d}. Correct it or leave it blank. If the "
            "column is the rate, name it in rate_column."
        )
    if frame.columns.empty:
        raise InputError(f"{name}: the {what} has no bank. Add a column for each.")
    gap = frame.index.to_series().diff().median().days if len(frame) > 1 else 1
    if not 0.4 < gap * plan.days_per_year / 365 < 2.5 and what != "CDS table":
        raise InputError(
            f"{name}: the dates are typically {gap} days apart, but days_per_year is "
            f"{plan.days_per_year:g}. Set it to the number of rows in a year."
        )
    return name, frame.where(frame > 0)


def _latest(frame: pd.DataFrame, dates: pd.DatetimeIndex, valid_days: int) -> pd.DataFrame:
    """Each column's last value on or before each date, unless it is too old."""
    limit = pd.Timedelta(days=valid_days)
    columns = {
        name: column.dropna().reindex(dates, method="ffill", tolerance=limit)
        for name, column in frame.items()
    }
    return pd.DataFrame(columns, dates)


def read_rates(plan: MarketPlan, dates: pd.DatetimeIndex) -> pd.Series:
    """The last known rate on each date."""
    if isinstance(plan.rate, float):
        table = plan.as_table(pd.DataFrame({"rate": plan.rate}, dates))
        if not is_usual_rate(plan.rate):
            cause = f"a rate of {plan.rate:g} would be read as {plan.rate:.0%} a year"
            table.doubt(
                "units", cause, settle={"If it is in percent": f"rate = {plan.rate / 100:g}"}
            )
    else:
        names = [plan.rate_column] if plan.rate_column else None
        if not names:
            name, frame = read_series(
                plan.rate, what="rate table", values=Number("rate"), periods=Date
            )
            if len(frame.columns) > 1:
                raise InputError(
                    f"{name}: the rate table has the columns {listing(frame)}. "
                    "Name the rate's in rate_column."
                )
        name, frame = read_dated(plan.rate, "rate table", RATE, names)
        table = as_table(plan.rate, name, _latest(frame, dates, _RATE_VALID_DAYS))
        if not plan.accept:
            doubt_rates(table, frame.columns[0], numbered=False)
    table.raise_problems()
    return table.frame.iloc[:, 0]


def _liabilities(plan: MarketPlan) -> tuple[str, pd.DataFrame]:
    name, assets = read_dated(plan.assets, "assets table", AMOUNT)
    other, equity = read_dated(plan.book_equity, "book equity table", replace(AMOUNT, low=-np.inf))
    assets, equity = assets.align(equity)
    if (wrong := (equity >= assets) & (assets > 0)).any(axis=None):
        day, bank = wrong.stack().idxmax()
        raise InputError(
            f"{other}: the book equity of {bank!r} on {day:%Y-%m-%d} is not below its assets in "
            f"{name}. Check that the two tables are not swapped, and are in one unit."
        )
    return f"{name} and {other}", (assets - equity).mask(assets == 0, 0.0) * plan.barrier_share


def read_barriers(plan: MarketPlan, dates: pd.DatetimeIndex, banks: list[str]) -> pd.DataFrame:
    """The barrier from the last accounts that were public on each date. Zero accounts end it."""
    if plan.barrier is None:
        name, barriers = _liabilities(plan)
    else:
        name, barriers = read_dated(plan.barrier, "barrier table", AMOUNT)
    known = barriers.dropna(axis=1, how="all").columns
    if missing := [bank for bank in banks if bank not in known]:
        raise InputError(
            f"{name}: there are no accounts for {listing(missing)}, only for {listing(known)}. "
            "Spell each bank alike in all tables, or choose the banks with `banks`. "
            "If a column is the rate, name it in rate_column."
        )
    public = barriers[banks].shift(plan.reporting_lag_days, freq="D")
    latest = _latest(public, dates, plan.accounts_valid_days)
    return latest.where(latest > 0)
