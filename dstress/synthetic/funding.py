"""Synthetic funding, CDS spreads, bonds and sovereign holdings. Every figure is made up."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from dstress._types import Floats
from dstress.provenance import traced

# Typical percentages of total assets: at a bank funded by deposits, and at one funded by markets
_LIABILITIES = {
    "customer_demand": (34, 12),
    "customer_term": (36, 14),
    "bank_demand": (2, 9),
    "bank_term": (14, 18),
    "wholesale_secured": (2, 13),
    "wholesale_unsecured": (3, 15),
    "asset_backed_funding": (0.2, 2),
    "equity": (6, 4),
    "other": (2.8, 13),
}
_ASSETS = {
    "cash": (3, 3),
    "government_bonds": (5, 8),
    "high_quality_bonds": (10, 9),
    "other_bonds": (7, 7),
    "trading_assets": (2, 9),
    "derivatives": (0.3, 10),
    "bank_loans": (10, 15),
    "customer_loans": (59, 35),
    "other": (3.7, 4),
}
_MEMO = {"committed_lines": (4, 9), "maturing_assets": (4, 8)}
_LIKENESS = 150  # the Dirichlet concentration: the higher, the closer to the typical shares

# The first spread in basis points, and its drift per month
_COUNTRIES = {"Northland": (30, 0.005), "Midland": (90, 0.02), "Southland": (180, 0.05)}


class SovereignMarket(NamedTuple):
    """The inputs of `dstress haircuts`."""

    spreads: pd.DataFrame
    bonds: pd.DataFrame


def _typical(items: Mapping[str, tuple[float, float]], market: Floats) -> Floats:
    retail, wholesale = np.array(list(items.values())).T / 100
    return retail + market[:, None] * (wholesale - retail)


@traced("table")
def funding_table(banks: pd.DataFrame, *, seed: int = 2011) -> pd.DataFrame:
    """Generate synthetic funding and liquid assets for a liquidity test of the given banks.

    The larger a group's typical bank, the more its banks rely on wholesale funding. All their
    customers are retail.

    Parameters
    ----------
    banks
        A DataFrame with `bank`, `group` and `total_assets`, such as `three_pillars().banks`.
    seed
        The random seed. The same seed gives the same table.

    Returns
    -------
    pandas.DataFrame
        One row per bank, with the columns that `dstress.liquidity.liquidity_test` reads, in the
        unit of `total_assets`.
    """
    rng = np.random.default_rng(seed)
    size = np.log(banks["total_assets"]).groupby(banks["group"]).transform("median").to_numpy()
    rank = (size - size.min()) / np.ptp(size) if np.ptp(size) else np.full(len(banks), 0.5)
    market = np.clip(0.05 + 0.85 * rank + rng.normal(0, 0.1, len(banks)), 0, 1)
    table = banks[["bank", "group", "total_assets"]].reset_index(drop=True)
    total = table[["total_assets"]].to_numpy()
    for side in (_LIABILITIES, _ASSETS):
        draws = rng.gamma(_LIKENESS * _typical(side, market))
        table[list(side)] = total * draws / draws.sum(axis=1, keepdims=True)
    table[list(_MEMO)] = total * rng.gamma(_LIKENESS * _typical(_MEMO, market)) / _LIKENESS
    table = table.drop(columns="other")
    items = table.columns[3:]
    table[items] = np.floor(table[items] * 1000) / 1000  # rounding up could exceed the total
    return table.assign(corporate_deposits=0.0, financial_deposits=0.0, operational_deposits=0.0)


def sovereign_market(*, seed: int = 2011) -> SovereignMarket:
    """Generate synthetic CDS spreads and government bonds for three invented countries.

    Parameters
    ----------
    seed
        The random seed. The same seed gives the same tables.

    Returns
    -------
    SovereignMarket
        The two tables that `dstress.solvency.sovereign_haircuts` takes. `spreads` has the forward
        `spread_bp` in basis points by `date` (month ends of 2009 and 2010), `country` and
        `years_ahead`. `bonds` has `country`, `maturity` in years, `amount`, and `coupon` and
        `yield` as fractions.
    """
    rng = np.random.default_rng(seed)
    dates = pd.date_range("2009-01-31", periods=24, freq="ME").strftime("%Y-%m-%d")
    ahead = np.arange(6)
    spreads, bonds = [], []
    for country, (first, drift) in _COUNTRIES.items():
        spot = first * np.exp(np.cumsum(drift + 0.12 * rng.standard_normal(len(dates))))
        slope = 1 + 0.25 * ahead * np.exp(-ahead / 2) + 0.01 * ahead * rng.normal(size=(24, 1))
        curve = pd.DataFrame(spot[:, None] * slope, pd.Index(dates, name="date"))
        rows = curve.rename_axis(columns="years_ahead").stack().round(1).rename("spread_bp")
        spreads.append(rows.reset_index().assign(country=country))
        issues = {
            "country": country,
            "maturity": rng.uniform(4.5, 6.5, 4).round(2),
            "amount": rng.integers(5, 25, 4) * 1000,
            "coupon": rng.uniform(0.025, 0.05, 4).round(4),
            "yield": round(0.02 + spot[-1] / 10_000, 4),
        }
        bonds.append(pd.DataFrame(issues))
    columns = ["date", "country", "years_ahead", "spread_bp"]
    return SovereignMarket(
        pd.concat(spreads, ignore_index=True)[columns], pd.concat(bonds, ignore_index=True)
    )


@traced("table")
def sovereign_holdings(
    banks: pd.DataFrame, *, countries: Sequence[str] = tuple(_COUNTRIES), seed: int = 2011
) -> pd.DataFrame:
    """Generate synthetic holdings of government bonds for the given banks.

    On average a bank holds 6% of its total assets, two thirds of them in the first country.

    Parameters
    ----------
    banks
        A DataFrame with `bank`, `group` and `total_assets`, such as `three_pillars().banks`.
    countries
        The names of the issuers. By default, those of `sovereign_market`.
    seed
        The random seed. The same seed gives the same table.

    Returns
    -------
    pandas.DataFrame
        One row per `bank` and `country`, with `group`, and `trading_book` and `banking_book` in the
        unit of `total_assets`. `dstress.solvency.sovereign_losses` takes this table.
    """
    rng = np.random.default_rng(seed)
    weights = np.array([2.0 * max(len(countries) - 1, 1)] + [1.0] * (len(countries) - 1))
    held = banks["total_assets"].to_numpy() * rng.uniform(0.03, 0.09, len(banks))
    amounts = (held[:, None] * rng.dirichlet(weights, len(banks))).ravel()
    traded = np.repeat(rng.beta(2, 8, len(banks)), len(countries))
    rows = banks[["bank", "group"]].merge(pd.DataFrame({"country": countries}), how="cross")
    return rows.assign(
        trading_book=(amounts * traded).round(3), banking_book=(amounts * (1 - traded)).round(3)
    )
