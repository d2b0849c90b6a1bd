"""The state-price density from option prices, after Breeden and Litzenberger."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from dstress._types import Bools, Floats
from dstress.cca.balance_sheet.implied import HORIZON, RATE
from dstress.cca.balance_sheet.units import LEAST_VOLATILITY, doubt_rates
from dstress.cca.density import smile as smiles
from dstress.errors import InputError, listing, notify
from dstress.provenance import traced
from dstress.tables import Default, Label, Number, Source, Table, read_table

_KEYS = ("bank", "date", "horizon")
_QUOTES = ("call", "put", "implied_volatility")
_NO_DIVIDEND = Default(
    "no dividend is paid", headers="dividend|^div(_|$)|^q$", holds="a yearly rate"
)
_COLUMNS = (
    Label("bank", required=False),
    Label("date", required=False),
    Number("spot", low=1e-12, unit="amount"),
    Number("strike", low=1e-12, unit="amount"),
    Number("call", required=False, low=0, unit="amount"),
    Number("put", required=False, low=0, unit="amount"),
    Number("call_bid", required=False, low=0, unit="amount"),
    Number("put_bid", required=False, low=0, unit="amount"),
    Number(
        "implied_volatility",
        required=False,
        low=1e-4,
        high=10,
        remedy="Give a fraction, such as 0.35 for 35%.",
    ),
    replace(RATE, blanks=False),
    replace(RATE, name="dividend_yield", required=False, default=_NO_DIVIDEND),
    replace(HORIZON, required=True),
)
_FEWEST_STRIKES = 5
_ROUNDING = 1e-10  # of the forward price
_PARITY = 0.01  # of the forward price
_COVERED = 0.95
# A quote without a bid is at most these multiples of its wing's lowest and the chain's highest.
_FLOOR, _CHEAP = 10, 0.05


def _read(source: Source) -> tuple[Table, pd.DataFrame, list[str]]:
    """The table, its quotes in order of strike, and the columns that tell chains apart."""
    table = read_table(source, _COLUMNS, what="option table", key=[*_KEYS, "strike"])
    keys = [key for key in _KEYS if key in table.frame]
    rows = table.frame.reindex(columns=[*keys, *(c.name for c in _COLUMNS[2:-1])])
    rows = rows.fillna({"dividend_yield": 0.0})
    if rows[list(_QUOTES)].isna().all(axis=None):
        raise InputError(f"{table.source}: there are no quotes. Add one of {listing(_QUOTES)}.")
    terms = ["spot", "rate", "dividend_yield"]
    table.flag(
        (rows[terms] != rows.groupby(keys)[terms].transform("first")).any(axis=1),
        lambda _: "spot, rate or dividend_yield differs from the first row of its chain",
        "Give one value for each bank, date and horizon.",
    )
    doubt_rates(table)
    doubt_rates(table, "dividend_yield")
    table.raise_problems()
    return table, rows, keys


def _notify_strikes(place: str, strikes: Floats, flagged: Bools, text: str) -> None:
    if flagged.any():
        notify(f"{place}: at the strikes {listing(f'{x:g}' for x in strikes[flagged])}, {text}")


def _on_the_floor(quoted: Floats, k: Floats) -> Bools:
    """Flag the far quotes that are half an asking price, and say nothing of the option's value.

    Out of the money, true prices fall with each strike further out. Such quotes stop falling: a
    wing's floor is its highest cheap quote that exceeds one nearer the money, or that ends it flat.
    """
    flagged = np.zeros(len(k), bool)
    for wing in (
        np.flatnonzero((k < 0) & (quoted > 0))[::-1],
        np.flatnonzero((k >= 0) & (quoted > 0)),
    ):
        prices = quoted[wing]
        if len(prices) > 1:
            stalled = prices > np.minimum.accumulate(prices) * (1 + 1e-6)
            stalled[-1] |= prices[-1] > prices[-2] * (1 - 1e-6)
            stalled &= prices <= min(_FLOOR * prices.min(), _CHEAP * np.nanmax(quoted))
            flagged[wing] = prices <= prices[stalled].max(initial=0) * (1 + 1e-6)
    return flagged


def _volatilities(place: str, chain: pd.DataFrame, forward: float) -> tuple[Floats, Floats]:
    """The usable strikes and their s, after notices on the quotes that allow arbitrage."""
    strike, horizon = chain["strike"].to_numpy(), chain["horizon"].iloc[0]
    growth, k = math.exp(chain["rate"].iloc[0] * horizon), np.log(strike / forward)
    by_call = growth * chain["call"].to_numpy() - np.maximum(forward - strike, 0)
    by_put = growth * chain["put"].to_numpy() - np.maximum(strike - forward, 0)
    _notify_strikes(
        place,
        strike,
        np.abs(by_call - by_put) > _PARITY * forward,
        "calls and puts break put-call parity. Check spot, rate and dividend_yield. "
        "The option that is out of the money is used.",
    )
    is_put = np.isnan(by_call) | ((k < 0) & ~np.isnan(by_put))
    value, bid = (
        np.where(is_put, by_put, by_call),
        np.where(is_put, chain["put_bid"], chain["call_bid"]),
    )
    s = smiles.implied_volatility(k, np.where(value > _ROUNDING * forward, value / strike, np.nan))
    s = np.where(np.isnan(value), chain["implied_volatility"] * math.sqrt(horizon), s)
    _notify_strikes(
        place,
        strike,
        np.isnan(s),
        "the quote is blank, has no time value or breaks the bounds that rule out arbitrage. "
        "They are left out.",
    )
    usable = ~np.isnan(s)
    quoted = np.where(usable & (bid != 0), strike * smiles.time_value(k, np.where(usable, s, 1)), 0)
    unbid = usable & ((bid == 0) | (np.isnan(bid) & _on_the_floor(quoted, k)))
    _notify_strikes(
        place,
        strike,
        unbid,
        "the quote has no bid, or seems to have none: prices this low stop falling away from the "
        "money. They are left out. The columns call_bid and put_bid settle which have a bid.",
    )
    strike, k, s = (values[usable & ~unbid] for values in (strike, k, s))
    if len(strike) < _FEWEST_STRIKES:
        raise InputError(
            f"{place}: {len(strike)} strikes have a usable quote, and a smile needs "
            f"{_FEWEST_STRIKES}. Add strikes, or check the units of the prices."
        )
    puts = strike * smiles.time_value(k, s) + np.maximum(strike - forward, 0)
    slopes = np.concatenate([[puts[0] / strike[0]], np.diff(puts) / np.diff(strike), [1]])
    _notify_strikes(
        place,
        strike,
        np.diff(slopes) < -1e-8,
        "the quotes allow arbitrage: a butterfly or vertical spread has a negative price. "
        "The smoothed smile does not pass through them.",
    )
    return strike, s


def _chain_density(place: str, chain: pd.DataFrame, points: int, smoothing: float) -> pd.DataFrame:
    terms = chain.iloc[0]
    forward = terms["spot"] * math.exp((terms["rate"] - terms["dividend_yield"]) * terms["horizon"])
    strike, s = _volatilities(place, chain.sort_values("strike"), forward)
    smile = smiles.fit_smile(np.log(strike / forward), s, smoothing)
    price = np.linspace(strike[0], strike[-1], points)
    density, cumulative, fitted = smiles.distribution(smile, np.log(price / forward))
    density = density / price
    improper = (density * forward < -1e-6) | (np.abs(cumulative - 0.5) > 0.5 + 1e-6)
    if improper.any():
        notify(
            f"{place}: the density is negative, or the cumulative probability outside 0 to 1, at "
            f"prices from {price[improper][0]:.4g} to {price[improper][-1]:.4g}. It is printed as "
            "it is. Remove doubtful quotes, or raise the smoothing."
        )
    if cumulative[-1] - cumulative[0] < _COVERED:
        notify(
            f"{place}: {cumulative[0]:.1%} of the probability lies below the lowest strike and "
            f"{1 - cumulative[-1]:.1%} above the highest. The quotes do not tell its density there."
        )
    volatility = fitted / math.sqrt(terms["horizon"])
    return pd.DataFrame(
        {"price": price, "density": density, "cumulative": cumulative, _QUOTES[-1]: volatility}
    )


@traced("density")
def state_price_density(
    options: Source, *, points: int = 101, smoothing: float = 1.0
) -> pd.DataFrame:
    """Estimate the risk-neutral distribution of a share's future price from option prices.

    The density is f(K) = exp(rT)·∂²C/∂K², where the call price C at strike K comes from a smoothed
    volatility smile (IMF Country Report 11/371, Box 1).

    Parameters
    ----------
    options
        A table (a file or a DataFrame) of European options, with one row per strike: `spot`,
        `strike`, `rate`, `horizon` (years to expiry) and any of `call`, `put` and
        `implied_volatility`. Optional columns are `dividend_yield`, and `bank` and `date`, which
        with `horizon` tell one option chain from another. Rates and volatilities are annual
        fractions. Quotes whose optional `call_bid` or `put_bid` is 0 are left out. Without these,
        so are the lowest quotes far from the money, where prices stop falling.
    points
        The number of evenly spaced prices, from each chain's lowest usable strike to its highest.
    smoothing
        A factor on the smile's penalty on roughness, which is chosen from the quotes. Values above
        1 give a smoother smile.

    Returns
    -------
    pandas.DataFrame
        One row for each chain and `price`, with the `density` per unit of price, the `cumulative`
        probability of ending below it, and the smoothed annual `implied_volatility`.

    Notes
    -----
    `cca density` reads one row per strike of European options: `spot`, `strike`, `rate`, `horizon`
    (years to expiry), and any of `call`, `put` and `implied_volatility`. `dividend_yield`,
    `call_bid`, `put_bid`, `bank` and `date` are optional. A chain is one bank, date and horizon,
    and needs five usable strikes.

    The result has `price`, `density`, `cumulative` and the smoothed `implied_volatility`, at
    `--points` prices from the lowest strike to the highest. The smile is not extrapolated, but
    `cumulative` includes the probability below the lowest strike.

    Quotes without a bid are left out, with a notice. Their mid price is half an asking price,
    whatever the option is worth, and bends the smile. A `call_bid` or `put_bid` of 0 marks them.
    Where no bid is given, they are told by prices that stop falling away from the money: on each
    side, the highest quote that exceeds one nearer the money, or ends the side flat, is left out
    with all cheaper ones. Only quotes up to 10 times that side's lowest, and up to 5% of the
    chain's highest time value, can count.

    Other notices name quotes beyond their bounds, which are left out; spreads with a negative
    price; breaches of put-call parity; a negative density, which is not clipped; and strikes that
    cover less than 95% of the probability. A smile that stays below 6% suggests days in place of
    years, and is refused.
    """
    if not 2 <= points <= 1_000_000:
        raise InputError(f"points is {points}. Give a number from 2 to 1,000,000.")
    if not 1e-9 <= smoothing <= 1e9:
        raise InputError(f"smoothing is {smoothing:g}. Give a factor from 1e-9 to 1e9.")
    table, rows, keys = _read(options)
    densities = {}
    for labels, chain in rows.groupby(keys, sort=False):
        place = ", ".join(
            [table.source, *(f"{key} {x}" for key, x in zip(keys, labels, strict=True))]
        )
        densities[labels] = _chain_density(place, chain, points, smoothing)
        if (highest := densities[labels][_QUOTES[-1]].max()) < LEAST_VOLATILITY:
            table.doubt(
                "units",
                f"the implied volatility is at most {highest:.1%} a year, too low for a share",
                rows=rows.index.isin(chain.index),
                remedy="Give volatilities for a year and not a day, and the horizon in years.",
            )
    table.raise_problems()
    result = pd.concat(densities, names=[*keys, "point"]).reset_index().drop(columns="point")
    return result
