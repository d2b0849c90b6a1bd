"""Tell prices from placeholders in daily quotes, and measure the returns.

Frames here have one row per date and one column per bank.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from dstress.errors import InputError, listing, notify

_MOST = 0.75  # of the banks, for a holiday; of a window's returns, for its volatility
_BANKS_FOR_HOLIDAY = 3
_JUMP = 1.5
_ISSUE = 1.3, 12  # a rise as a factor, and in standard deviations of the month before
_IDLE, _MOST_WORKDAYS = 0.95, 320  # of a weekday's quotes that repeat; of days in a year
_STRETCH, _PACE = 20, 1.2  # dates over which their pace is measured, and the factor it may be off


def frozen(quotes: pd.DataFrame, days: int) -> pd.DataFrame:
    """Flag the repeats of each quote that is repeated at least `days` times in a row."""
    repeated = quotes == quotes.ffill().shift()
    runs = (quotes.notna() & ~repeated).cumsum()
    lengths = {bank: repeated[bank].groupby(runs[bank]).transform("sum") for bank in quotes}
    return repeated & (pd.DataFrame(lengths, quotes.index) >= days)


def holidays(quotes: pd.DataFrame) -> pd.Series:
    """Flag the dates on which most of the quoted banks repeat their last value or have none."""
    last = quotes.ffill().shift()
    trading = last.notna() & (quotes.notna() | quotes.shift().notna() | quotes.shift(-1).notna())
    trading &= quotes.bfill().notna()
    still = trading & (quotes.isna() | (quotes == last))
    banks = trading.sum(axis=1)
    return (banks >= _BANKS_FOR_HOLIDAY) & (still.sum(axis=1) >= _MOST * banks)


def weekends(quotes: pd.DataFrame, days_per_year: float) -> pd.Series:
    """Flag the days of the week on which nothing moves, unless the year counts those too."""
    last, weekday = quotes.ffill().shift(), pd.DatetimeIndex(quotes.index).day_of_week
    moved = (quotes.notna() & last.notna() & (quotes != last)).any(axis=1)
    active = moved.groupby(weekday).transform("mean")
    return (
        (active < (1 - _IDLE) * active.max())
        & (days_per_year < _MOST_WORKDAYS)
        & (len(quotes) > _STRETCH)
    )


def daily_returns(quotes: pd.DataFrame) -> pd.DataFrame:
    """Log returns. One that spans a gap of k dates is divided by √k."""
    place = quotes.notna().mul(np.arange(len(quotes)), axis=0).where(quotes.notna())
    span = place - place.ffill().shift()
    return np.log(quotes / quotes.ffill().shift()) / np.sqrt(span)


def rolling_moment(returns: pd.DataFrame, window: int, name: str) -> pd.DataFrame:
    """The "std", "skew" or "kurt" of the window that ends on each date.

    A bank's first value comes after a whole window; later ones need most of a window's returns.
    """
    moment = returns.rolling(window, min_periods=int(np.ceil(_MOST * window))).agg(name)
    return moment.where(returns.notna().cummax().cumsum() >= window)


def check_pace(dates: pd.Index, days_per_year: float) -> None:
    """Refuse trading days that are denser or sparser than volatility is scaled for."""
    found = _STRETCH * 365.25 / dates.to_series().diff(_STRETCH).dt.days.median()
    if found > _PACE * days_per_year or found < days_per_year / _PACE:
        raise InputError(
            f"The market values have about {found:.0f} trading days a year, but days_per_year is "
            f"{days_per_year:g}, so volatilities would be {np.sqrt(days_per_year / found):.2f} "
            f"times what they should be. Set days_per_year = {found:.0f}."
        )


def _rises(returns: pd.DataFrame, flagged: pd.DataFrame) -> str:
    rises = returns.where(flagged).stack().dropna().sort_values(ascending=False)
    return listing((f"{bank} {day:%Y-%m-%d}" for day, bank in rises.index), 5)


def without_issues(returns: pd.DataFrame) -> pd.DataFrame:
    """The returns of market values, without sudden rises that are new shares or mergers."""
    calm = returns.rolling(_STRETCH, min_periods=_STRETCH // 2).std().shift()
    issues = (returns > np.log(_ISSUE[0])) & (returns > _ISSUE[1] * calm)
    remedy = "Add `prices` to the plan to measure volatility from share prices."
    if issues.any(axis=None):
        notify(
            f"Sudden rises of a market value are taken for share issues or mergers, and left out "
            f"of its volatility: {_rises(returns, issues)}. {remedy}"
        )
    if (others := (returns > np.log(_JUMP)) & ~issues).any(axis=None):
        notify(
            f"Rises of more than {_JUMP - 1:.0%} in a day count as returns, since the market value "
            f"was volatile before: {_rises(returns, others)}. {remedy}"
        )
    return returns.mask(issues)


def _spans(flagged: pd.Series) -> str:
    first = flagged.index[flagged & ~flagged.shift(fill_value=False)]
    last = flagged.index[flagged & ~flagged.shift(-1, fill_value=False)]
    spans = [
        f"{a:%Y-%m-%d}" + (f" to {b:%Y-%m-%d}" if b > a else "")
        for a, b in zip(first[:2], last[:2], strict=True)
    ]
    return ", ".join(spans) + (f" and {len(first) - 2:,} more" if len(first) > 2 else "")


def notify_gaps(causes: Mapping[str, pd.DataFrame]) -> None:
    """Give one notice for each bank, with the dates that each cause flags."""
    counts = pd.DataFrame({cause: flagged.sum() for cause, flagged in causes.items()})
    for bank, days in counts[counts.any(axis=1)].iterrows():
        parts = [
            f"{cause} on {count:,} date{'s' if count > 1 else ''} ({_spans(causes[cause][bank])})"
            for cause, count in days[days > 0].items()
        ]
        notify(f"Bank {bank!r} has {'; '.join(parts)}. Results that need these are blank.")
