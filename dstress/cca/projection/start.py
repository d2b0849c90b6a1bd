"""Each bank's risk-adjusted balance sheet at the start of a projection."""

import numpy as np
import pandas as pd
import xarray as xr

from dstress.cca.balance_sheet.implied import HORIZON, MOMENTS, RATE
from dstress.cca.balance_sheet.sheets import discounted_barrier
from dstress.cca.balance_sheet.units import doubt_rates, doubt_units
from dstress.cca.density.smile import implied_volatility
from dstress.cca.market.losses import market_losses
from dstress.errors import InputError, listing, notify
from dstress.tables import Column, Date, Label, Number, Source, read_table
from dstress.tables.periods import date_label
from dstress.tables.settings import SettingsSource
from dstress.tables.sources import is_plan

MarketSource = xr.Dataset | Source | SettingsSource

_VALUES = ("barrier", "assets", "asset_volatility")
_MOMENTS = [column.name for column in MOMENTS]
_SAME_BANK = (0.1, 3)  # the barrier over the liabilities in the solvency test


def _rows(market: MarketSource, loss: str) -> pd.DataFrame:
    """A row for each bank, and for each date if there is a column of them."""
    if is_plan(market):
        market = market_losses(market)
    if isinstance(market, xr.Dataset):
        if market.attrs.get("kind") != "cca" or loss not in market:
            raise InputError(f"The market data have no {loss}. Give a plan that yields it.")
        return market.to_dataframe().reset_index()
    columns: list[Column] = [Label("bank"), Date("date", required=False), RATE, HORIZON, *MOMENTS]
    columns += [
        Number(name, required=name in (loss, "barrier"), blanks=True, low=0, unit="amount")
        for name in (loss, *_VALUES, "equity", "equity_volatility")
    ]
    table = read_table(market, columns, what="table of losses", key=["date", "bank"])
    if "date" in table.frame:
        dates = table.frame["date"] = pd.to_datetime(table.frame["date"], format="%Y-%m-%d")
        table.flag(dates.isna(), lambda _: "date is blank", "Fill it in or remove the row.")
    doubt_rates(table)
    doubt_units(table, table.frame)
    table.raise_problems()
    return table.frame


def _on_date(rows: pd.DataFrame, date: str | None, opening_year: int) -> tuple[pd.DataFrame, str]:
    """The rows of the last date up to `date`, or else of the opening year."""
    if "date" not in rows:
        if date is not None:
            raise InputError("The market table has no column date. Leave the date out.")
        return rows, ""
    dates = rows["date"]
    if date is None:
        within = dates[dates.dt.year == opening_year]
        day = within.max() if len(within) else dates.max()
    else:
        if not (last := date_label(str(date))):
            raise InputError(f"The date {date!r} cannot be read. Write it as 2010-12-31.")
        day = dates[dates <= last].max()
        if pd.isna(day):
            raise InputError(f"The market data start on {dates.min():%Y-%m-%d}, after {date}.")
    if abs((day - pd.Timestamp(opening_year, 12, 31)).days) > 183:
        apart = (
            f"Market values are those of {day:%Y-%m-%d}, but the balance sheets are of the end of "
            f"{opening_year}."
        )
        if date is None:
            raise InputError(
                f"{apart} Give data of one date, or confirm it with --date {day:%Y-%m-%d}."
            )
        notify(f"{apart} Profits are added as if both were of one date.")
    return rows[dates == day], f"{day:%Y-%m-%d}"


def _from_cds(start: pd.DataFrame, book: pd.DataFrame, loss: str) -> pd.DataFrame:
    """Assets at book leverage, and the volatility at which their put is the given one."""
    assets = start["barrier"] * book["assets"] / book["liabilities"]
    debt = discounted_barrier(start)
    value = (start[loss] - (debt - assets).clip(lower=0)) / debt
    s = implied_volatility(np.log(debt / assets).to_numpy(), value.to_numpy())
    volatility = s / np.sqrt(start["horizon"])
    return start.assign(assets=assets, asset_volatility=volatility, **dict.fromkeys(_MOMENTS, 0.0))


def opening_sheets(
    market: MarketSource, book: pd.DataFrame, loss: str, date: str | None, opening_year: int
) -> tuple[pd.DataFrame, str]:
    """By bank: assets, their volatility and moments, barrier, rate, horizon, source; and the date.

    `book` holds the solvency test's opening `assets` and `liabilities`, by bank.
    """
    rows, day = _on_date(_rows(market, loss), date, opening_year)
    start = rows.set_index("bank").reindex(columns=[loss, *_VALUES, "rate", "horizon", *_MOMENTS])
    start = start.fillna({"horizon": 1.0, **dict.fromkeys(_MOMENTS, 0.0)})
    known = start.index.isin(book.index)
    if not known.any():
        raise InputError(
            f"No bank is both in the market data ({listing(start.index, 3)}) and in the solvency "
            f"test ({listing(book.index, 3)}). Spell each bank alike in both."
        )
    if not known.all():
        notify(f"Left out {listing(start.index[~known])}, which the solvency test does not cover.")
    if unquoted := book.index.difference(start.index).tolist():
        notify(f"Left out {listing(unquoted, 3)}, for which there are no market data.")
    start = start[known & (start["barrier"] > 0)].reindex(start.index[known])
    book = book.loc[start.index]
    size = (start["barrier"] / book["liabilities"]).dropna()
    if (odd := size[~size.between(*_SAME_BANK)]).size:
        raise InputError(
            f"The barrier of {odd.index[0]!r} is {odd.iloc[0]:.3g} times its liabilities in the "
            "solvency test. Give both in one currency unit."
        )
    by_cds = start["assets"].isna() | (loss == "cds_put")
    start = start.mask(by_cds, _from_cds(start, book, loss), axis=0)
    start["source"] = np.where(by_cds, "cds", "equity")
    valued = (start[[*_VALUES]] > 0).all(axis=1) & start["rate"].notna()
    when = f" on {day}" if day else ""
    if not valued.any():
        raise InputError(f"No bank has a usable {loss}{when}. Choose another date.")
    if not valued.all():
        notify(f"Left out {listing(start.index[~valued])}, without a usable {loss}{when}.")
    if (calibrated := start.index[valued & by_cds]).size:
        notify(
            f"For {listing(calibrated)}, assets are taken at book leverage, with the volatility "
            f"that reproduces the {loss}."
        )
    return start[valued].drop(columns=loss), day
