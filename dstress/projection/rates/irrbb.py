"""The six standard shocks to interest rates in the banking book (Basel Framework, SRP31)."""

import numpy as np
import pandas as pd
import xarray as xr

from dstress._types import Floats
from dstress.bonds import annuities
from dstress.errors import InputError
from dstress.projection.rates.ladder import HOLDINGS, SIGNS, Ladder
from dstress.projection.rates.positions import Positions
from dstress.projection.sections import Irrbb
from dstress.projection.tables import as_frame, with_system

# SRP31.91: the weights of the parallel, the short and the long shock
SHOCKS = {
    "parallel_up": (1, 0, 0),
    "parallel_down": (-1, 0, 0),
    "steepener": (0, -0.65, 0.9),
    "flattener": (0, 0.8, -0.6),
    "short_up": (0, 1, 0),
    "short_down": (0, -1, 0),
}
_DECAY = 4.0  # years
_OUTLIER = 0.15  # of Tier 1, SRP31.82


def shifts(years: Floats, sizes: list[float]) -> Floats:
    """The change in the rate of each term, over (term, shock)."""
    short = np.exp(-years / _DECAY)
    shapes = np.stack([np.ones(years.shape), short, 1 - short], axis=1)
    return (shapes * sizes) @ np.transpose(list(SHOCKS.values()))


def _shocked(rates: Floats, shift: Floats, floor: float | None) -> Floats:
    """A floor stops a fall, but lifts no rate that is below it already."""
    return rates + shift if floor is None else np.maximum(rates + shift, np.minimum(rates, floor))


def _with_zero_rates_shocked(yields: Floats, shift: Floats, floor: float | None) -> Floats:
    """Par yields over (term, curve, shock), after a shift of the continuous zero rates."""
    years = np.arange(1, len(yields))[:, None, None] / 4
    zero = -np.log(1 - yields * annuities(yields, 4))[1:] / years
    discount = np.exp(-_shocked(zero, shift[1:], floor) * years)
    return np.insert(4 * (1 - discount) / discount.cumsum(axis=0), 0, yields[0], axis=0)


def _roll(ladder: Ladder, yields: Floats, quarters: int) -> tuple[Floats, Floats]:
    """The banking book's value now and its income over some quarters, if the curve then stays."""
    gains, interest = ladder.roll(yields[:, None].repeat(quarters + 1, axis=1), HOLDINGS)
    return sum((SIGNS[name] * x[0] for name, x in gains.items()), np.zeros(())), interest.sum(
        axis=0
    )


def with_shocks(result: xr.Dataset, positions: Positions, rules: Irrbb) -> xr.Dataset:
    """Add each bank's change in economic value and in a year's income, if a currency is set."""
    if (ladder := positions.banking_book) is None:
        return result
    yields = positions.curves[0].yields()[:, 0]
    shift = shifts(np.arange(len(yields)) / 4, rules.sizes[str(rules.currency)])[:, None]
    value, income = _roll(ladder, yields, 4)
    discounting = _with_zero_rates_shocked(yields, shift, rules.floor)
    changes = {
        "eve_change": _roll(ladder, discounting, 0)[0] - value,
        "nii_change": _roll(ladder, _shocked(yields, shift, rules.floor), 4)[1] - income,
    }
    result = result.assign_coords(shock=list(SHOCKS))
    for name, change in changes.items():
        result[name] = ("bank", "shock"), np.where(positions.marks.listed, change, np.nan)
    return result.assign_attrs(currency=rules.currency, outlier_threshold=_OUTLIER)


def irrbb_table(result: xr.Dataset) -> pd.DataFrame:
    """By bank with positions and by shock: the changes, also over Tier 1, and the outlier test.

    A loss is negative. CET1 stands in where the banks table has no Tier 1.
    """
    if "eve_change" not in result:
        raise InputError(
            "The standard shocks need positions and their currency. Give --positions FILE and "
            "--currency CODE, or the keys positions and irrbb.currency."
        )
    listed = result.isel(bank=result["eve_change"].notnull().all("shock").values)
    capital = "tier1" if "opening_tier1" in result else "cet1"
    amounts = {name: listed[name] for name in ("eve_change", "nii_change")}
    sums = with_system({capital: listed[f"opening_{capital}"], **amounts})
    columns = {name: sums[name] for name in (capital, *amounts)}
    columns |= {
        f"{name}_ratio": sums[name] / sums[capital].where(sums[capital] > 0) for name in amounts
    }
    columns["outlier"] = -sums["eve_change"] > result.attrs["outlier_threshold"] * sums[capital]
    return as_frame(columns, ["bank", "shock"]).assign(currency=result.attrs["currency"])
