"""Doubt market inputs that are probably in the wrong unit. Most give PDs of all but zero."""

from typing import Any

import pandas as pd

from dstress.errors import listing
from dstress.tables import Table

LEAST_VOLATILITY = 0.06  # a year; the lowest of 20 US financial firms from 2002 to 2019 is 0.08

_RATES = (-0.02, 0.2)  # a year; beyond these, a rate is more likely in percent
_LEVERAGE = (0.002, 10)  # market value over the barrier; those firms reach 1.2
_LEAP = 200  # of that ratio, from one of a bank's dated rows to the next
_CALM = 8  # how far below its bank's median a low volatility is no mere calm spell


def is_usual_rate(rate: Any) -> Any:
    """Whether a rate, or each of a Series, is plausible as a fraction a year."""
    return (rate >= _RATES[0]) & (rate < _RATES[1])


def doubt_rates(table: Table, column: str = "rate", *, numbered: bool = True) -> None:
    """Doubt rates that are more likely percent than fractions. `numbered` rows are a file's."""
    if column not in table.frame or table.unit(column):
        return
    rates = table.frame[column]
    if (odd := rates.notna() & ~is_usual_rate(rates)).any():
        value = max(rates[odd], key=abs)
        table.doubt(
            "units",
            f"a rate of {value:g} would be read as {value:.0%} a year",
            rows=odd if numbered else None,
            settle={f"If it means {value:g}%": f'percent = ["{column}"]'},
        )


def doubt_units(table: Table, rows: pd.DataFrame, *, numbered: bool = True) -> None:
    """Doubt the `equity`, `assets`, `equity_volatility` and `barrier` that the table's rows have.

    A failed bank's shares can be worth next to nothing. So a low value is doubted only if the bank
    never has a usual one, or if it comes in one leap.
    """

    def doubt(flagged: pd.Series, cause: str, remedy: str) -> None:
        if flagged.any():
            cause = f"for {listing(rows['bank'][flagged].unique())}, {cause}"
            shown = flagged[table.frame.index] if numbered else None
            table.doubt("units", cause, rows=shown, remedy=remedy)

    given = rows.reindex(columns=["equity", "assets", "equity_volatility", "barrier"])
    given = given.astype(float).where(lambda values: values > 0)
    ratio = given["equity"] / given["barrier"]
    banks = ratio.groupby(rows["bank"])
    leap = ratio / banks.ffill().groupby(rows["bank"]).shift()
    remedy = "Give market values and debt in one unit, such as millions."
    high = ratio.fillna(given["assets"] / given["barrier"] - 1) > _LEVERAGE[1]
    doubt(
        high,
        f"equity is more than {_LEVERAGE[1]} times the barrier, which suggests mixed units",
        remedy,
    )
    doubt(
        ratio.notna() & (banks.transform("max") < _LEVERAGE[0]),
        f"equity is less than {_LEVERAGE[0]:.1%} of the barrier. Unless the bank has failed, that "
        "suggests mixed units",
        remedy,
    )
    doubt(
        (((leap > _LEAP) & ~high) | (leap < 1 / _LEAP)) & ("date" in rows),
        f"equity over the barrier differs more than {_LEAP}-fold from the bank's row before, which "
        "suggests a change of units",
        remedy,
    )
    volatility = given["equity_volatility"]
    usual = volatility.groupby(rows["bank"]).transform("median")
    doubt(
        (volatility < LEAST_VOLATILITY)
        & ((usual < LEAST_VOLATILITY) | (_CALM * volatility < usual)),
        f"equity_volatility is below {LEAST_VOLATILITY:.0%} a year, which leaves almost no risk",
        "If it is a daily volatility, multiply it by 15.87, the square root of 252. If it comes "
        "from market values, check that the share trades.",
    )
