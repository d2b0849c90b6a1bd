"""From daily market data and quarterly accounts to each bank's daily expected loss."""

import numpy as np
import pandas as pd
import xarray as xr

from dstress.cca.balance_sheet.cds import CDS_RESULTS, check_basis_points, with_cds
from dstress.cca.balance_sheet.sheets import balance_sheets, notify_rows
from dstress.cca.balance_sheet.units import doubt_units
from dstress.cca.market import quotes
from dstress.cca.market.plan import MarketPlan, load_plan
from dstress.cca.market.tables import read_barriers, read_quotes, read_rates
from dstress.errors import InputError, choose, listing
from dstress.provenance import traced
from dstress.tables.settings import SettingsSource

_Frames = dict[str, pd.DataFrame]


def _read(plan: MarketPlan) -> _Frames:
    """The daily tables over the same banks, and the dates of the first. Absent ones are blank."""
    tables = {}
    if plan.market_value is not None:
        tables["equity"] = read_quotes(plan.market_value, "market value table", plan)[1]
    if plan.cds is not None:
        name, tables["cds_bp"] = read_quotes(plan.cds, "CDS table", plan)
        check_basis_points(name, tables["cds_bp"])
    known = list(dict.fromkeys(bank for table in tables.values() for bank in table))
    blank = pd.DataFrame(
        np.nan, next(iter(tables.values())).index, choose("bank", plan.banks, known)
    )
    tables["prices"] = tables.get("equity", blank)
    if plan.prices is not None:
        name, tables["prices"] = read_quotes(plan.prices, "price table", plan)
        listed = tables["equity"].dropna(axis=1, how="all").columns.intersection(blank.columns)
        if missing := listed.difference(tables["prices"].columns).tolist():
            raise InputError(f"{name}: there are no prices for {listing(missing)}. Add them.")
    return {
        key: tables.get(key, blank).reindex(index=blank.index, columns=known)
        for key in ("equity", "prices", "cds_bp")
    }


def _trading_days(tables: _Frames, plan: MarketPlan) -> tuple[_Frames, _Frames]:
    """The tables without weekends and holidays, and where their quotes are frozen.

    Holidays are told from all banks in the tables, so that choosing some changes no result.
    """
    quoted = tables["equity" if plan.market_value is not None else "cds_bp"]
    tables = {
        key: table[~quotes.weekends(quoted, plan.days_per_year)] for key, table in tables.items()
    }
    frozen = {
        "equity": quotes.frozen(tables["equity"], plan.flat_days),
        "prices": quotes.frozen(tables["prices"], plan.flat_days),
        "cds_bp": quotes.frozen(tables["cds_bp"], plan.stale_days),
    }
    closed = quotes.holidays(tables["equity"].mask(frozen["equity"]))
    banks = choose("bank", plan.banks, list(tables["equity"]))
    return (
        {key: table.loc[~closed, banks] for key, table in tables.items()},
        {key: table.loc[~closed, banks] for key, table in frozen.items()},
    )


def _moments(prices: pd.DataFrame, plan: MarketPlan) -> _Frames:
    """Equity volatility a year, and any higher moments over the horizon."""
    returns, window = quotes.daily_returns(prices), plan.volatility_window
    if prices.notna().any(axis=None):
        quotes.check_pace(prices.index, plan.days_per_year)
    if plan.prices is None:
        returns = quotes.without_issues(returns)
    volatility = quotes.rolling_moment(returns, window, "std") * np.sqrt(plan.days_per_year)
    moments = {"equity_volatility": volatility.where(volatility > 0)}
    days = plan.days_per_year * plan.horizon  # independent ones, whose cumulants add up
    for key, name, scale in (("skewness", "skew", days**0.5), ("excess_kurtosis", "kurt", days)):
        if (value := getattr(plan, key)) == "rolling":
            moments[key] = quotes.rolling_moment(returns, window, name) / scale
        elif value:
            moments[key] = pd.DataFrame(float(value), prices.index, prices.columns)
    return moments


def _result_dates(inputs: _Frames, rates: pd.Series, plan: MarketPlan) -> pd.DatetimeIndex:
    """The plan's range, from the first date on which a result is possible."""
    listed = inputs["equity"].notna().any(axis=None)
    ready = inputs["equity_volatility" if listed else "cds_bp"].notna() & inputs["barrier"].notna()
    possible = rates.index[ready.any(axis=1).cummax()]
    if possible.empty:
        raise InputError(
            f"No bank has a barrier and {plan.volatility_window} returns or a CDS spread on any of "
            f"the {len(rates):,} dates. Give a longer history and accounts from before it, or "
            "lower volatility_window."
        )
    start, end = (day and pd.Timestamp(day) for day in (plan.start, plan.end))
    dates = possible[possible.slice_indexer(start, end)]
    if dates.empty:
        raise InputError(
            f"Results are possible from {possible[0]:%Y-%m-%d} to {possible[-1]:%Y-%m-%d}, "
            "and no such date lies between start and end. Change them."
        )
    if (lacking := dates[rates[dates].isna()]).size:
        raise InputError(
            f"There is no rate on {lacking[0]:%Y-%m-%d} or in the year before. "
            "Extend the rate table, or narrow the dates with start and end."
        )
    return dates


def _notify_gaps(inputs: _Frames, frozen: _Frames, listed: pd.Series, quoted: pd.Series) -> None:
    equity, dates = inputs["equity"].notna(), inputs["equity"].index
    flat, stale = frozen["equity"].loc[dates], frozen["cds_bp"].loc[dates]
    spread = inputs["cds_bp"].notna()
    quotes.notify_gaps(
        {
            "a blank or zero market value": ~equity & ~flat & (listed | ~quoted),
            "a flat market value": flat,
            "too few returns for a volatility": equity & inputs["equity_volatility"].isna(),
            "no current accounts": (equity | spread) & inputs["barrier"].isna(),
            "a blank or zero CDS spread": ~spread & ~stale & quoted,
            "a stale CDS spread": stale,
        }
    )


@traced("cca")
def market_losses(plan: SettingsSource) -> xr.Dataset:
    """Compute each bank's market-implied expected loss on each trading day.

    Daily market values and quarterly accounts give the inputs of Merton's model, which is solved
    for every bank and day as in `implied_assets`.

    Parameters
    ----------
    plan
        A TOML file or a mapping, whose tables may be DataFrames with a date column and a column for
        each bank. It names `market_value`, `cds` or both; `assets` and `book_equity`, or `barrier`;
        and the `rate`. The command `dstress settings cca` prints all keys and defaults.

    Returns
    -------
    xarray.Dataset
        Over (date, bank): `equity`, `barrier`, `assets` and the expected loss `put`, in the tables'
        currency unit; `equity_volatility`, `asset_volatility`, the risk-neutral `pd` and `lgd`, as
        fractions; and `distance_to_default`. CDS spreads add `cds_bp`, and the `cds_put`, `alpha`
        and `contingent_liability` of `cds_losses`. `rate` is by date, and `horizon` is one number
        of years. The coordinate `source` says whether a bank's put comes from "equity" or from
        "cds". Dates that a bank cannot be valued on are NaN, with a notice.

    Notes
    -----
    - Dates: those of the market values, from the first on which a bank has a volatility and a
      barrier. CDS quotes are not carried to other dates.
    - Volatility: the standard deviation of the last 120 daily log returns, times √252. A bank's
      first value needs 120 dates, and later ones 90 of the 120 returns. A return across a gap of k
      dates is divided by √k. Without `prices`, a rise of over 30% that is also 12 standard
      deviations of the 20 returns before it is a share issue, and is left out with a notice.
    - Barrier: assets less book equity, times `barrier_share` (default 1). Accounts count from 45
      days after their date, for at most 550 days, and are never interpolated. Zero assets end them.
      Negative book equity is used as it is.
    - Rate: the last known value, up to a year old.
    - Holidays: a date is left out if three quarters of the traded banks repeat their value or have
      none. This needs three banks. Days of the week on which nothing moves are left out too.
    - Blanks and zeros: no quote: the bank is blank on that date.
    - Frozen quotes: a market value repeated 10 times in a row, or a CDS spread 20 times, is blank
      from its first repeat. So a later date can remove up to 19 earlier quotes; no value is
      computed from later data.
    - Higher moments: `skewness` and `excess_kurtosis` are numbers for all banks, or `"rolling"`:
      the window's moments of equity returns, divided by √n and n for a horizon of n days. These
      stand in for the assets', and often give a negative density.

    Each bank with gaps gets one notice that lists them. Trading days that differ from
    `days_per_year` by more than 20% are refused, since they would distort volatilities.
    """
    checked = load_plan(plan)
    tables, frozen = _trading_days(_read(checked), checked)
    listed, quoted = tables["equity"].notna().any(), tables["cds_bp"].notna().any()
    tables = {key: table.mask(frozen[key]) for key, table in tables.items()}
    calendar, banks = tables["equity"].index, list(tables["equity"])
    inputs = {
        "equity": tables["equity"],
        **_moments(tables["prices"], checked),
        "barrier": read_barriers(checked, calendar, banks),
        "cds_bp": tables["cds_bp"],
    }
    rates = read_rates(checked, calendar)
    dates = _result_dates(inputs, rates, checked)
    inputs = {key: table.loc[dates] for key, table in inputs.items()}
    _notify_gaps(inputs, frozen, listed, quoted)

    cds_only = quoted & ~listed
    rows = pd.DataFrame({key: table.to_numpy(float).ravel() for key, table in inputs.items()})
    rows = rows.assign(bank=banks * len(dates), rate=rates[dates].to_numpy().repeat(len(banks)))
    rows = rows.assign(horizon=checked.horizon, basis=checked.basis)
    table = checked.as_table(rows)
    doubt_units(table, rows.assign(date=dates.repeat(len(banks))), numbered=False)
    table.raise_problems()
    rows = with_cds(rows.join(balance_sheets(rows)), rows["bank"].map(cds_only))
    notify_rows(
        rows,
        rows["assets"] < rows["barrier"] / 2,
        "implied assets are less than half the barrier. Merton's model reads an equity volatility "
        "of several hundred percent that way, and one day's jump in the window can cause it. "
        "These puts can dwarf all others: compare another volatility_window.",
    )
    unused = ["cds_bp", *CDS_RESULTS] if checked.cds is None else ["source"]
    rows = rows.drop(columns=["bank", "rate", "horizon", "basis", *unused])
    shape = len(dates), len(banks)
    variables = {key: (("date", "bank"), np.array(rows[key]).reshape(shape)) for key in rows}
    return xr.Dataset(
        {**variables, "rate": ("date", rates[dates].to_numpy()), "horizon": checked.horizon},
        {"date": dates, "bank": banks, "source": ("bank", np.where(cds_only, "cds", "equity"))},
    )


def market_frame(result: xr.Dataset) -> pd.DataFrame:
    """One row per date and bank, with the inputs before the results."""
    frame = result.to_dataframe(["date", "bank"]).reset_index()
    first = ["date", "bank", "source", "equity", "equity_volatility", "barrier", "rate", "horizon"]
    frame["date"] = frame["date"].dt.strftime("%Y-%m-%d")
    return frame[list(dict.fromkeys([*first, *frame]))]
