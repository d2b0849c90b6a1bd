"""Proxies for the Basel III liquidity ratios (IMF Country Report 11/371, paragraph 60)."""

import numpy as np
import pandas as pd

from dstress.liquidity.banks import ASSETS, CUSTOMER_DEPOSITS, NOT_RETAIL
from dstress.liquidity.settings import LiquiditySettings
from dstress.tables.settings import Settings

PARTS = {"lcr": ("hqla", "net_outflow"), "nsfr": ("available_funding", "required_funding")}


def _weighted_sum(rows: pd.DataFrame, factors: Settings) -> pd.Series:
    weights = pd.Series(factors.model_dump())
    return (rows[weights.index] * weights).sum(axis=1, skipna=False)


def _split_off_retail(rows: pd.DataFrame) -> pd.DataFrame:
    """The table with only retail left in demand and term deposits, in the proportion of the two."""
    total = rows[CUSTOMER_DEPOSITS].sum(axis=1)
    retail = (1 - rows[NOT_RETAIL].sum(axis=1) / total.where(total > 0, 1.0)).clip(lower=0)
    return rows.assign(**{name: rows[name] * retail for name in CUSTOMER_DEPOSITS})


def _hqla(rows: pd.DataFrame, settings: LiquiditySettings) -> pd.Series:
    """High-quality liquid assets, after encumbrance, the haircut and the cap on Level 2."""
    free, cap = 1 - settings.encumbered, settings.lcr.level2_cap
    level1 = rows["cash"] + free * rows["government_bonds"]
    level2 = free * (1 - settings.lcr.level2_haircut) * rows["high_quality_bonds"]
    return level1 + (level2 if cap == 1 else np.minimum(level2, level1 * cap / (1 - cap)))


def with_ratios(parts: pd.DataFrame) -> pd.DataFrame:
    """Each ratio after its numerator and denominator. It is NaN if the denominator is zero."""
    columns: dict[str, pd.Series] = {}
    for name, (above, below) in PARTS.items():
        ratio = parts[above] / parts[below].where(parts[below] > 0)
        columns |= {above: parts[above], below: parts[below], name: ratio}
    return pd.DataFrame(columns)


def ratio_proxies(rows: pd.DataFrame, settings: LiquiditySettings) -> pd.DataFrame:
    """By bank: `lcr` = `hqla` / `net_outflow`, `nsfr` = `available_funding` / `required_funding`.

    ::

        outflow     = Σ rate · position + margin_calls · hqla
        net_outflow = outflow − min((1 − reinvested) · maturing_assets, inflow_cap · outflow)
    """
    rows = _split_off_retail(rows)
    lcr, hqla = settings.lcr, _hqla(rows, settings)
    outflow = _weighted_sum(rows, lcr.outflow) + lcr.margin_calls * hqla
    inflow = np.minimum((1 - lcr.reinvested) * rows["maturing_assets"], lcr.inflow_cap * outflow)
    rest = (rows["total_assets"] - rows[ASSETS].sum(axis=1, skipna=False)).clip(lower=0)
    parts = {
        "hqla": hqla,
        "net_outflow": outflow - inflow,
        "available_funding": _weighted_sum(rows, settings.nsfr.available),
        "required_funding": _weighted_sum(rows.assign(other_assets=rest), settings.nsfr.required),
    }
    return with_ratios(pd.DataFrame(parts))
