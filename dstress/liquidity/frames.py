"""A liquidity result as flat tables, for the command and the report."""

import pandas as pd
import xarray as xr

from dstress.errors import InputError
from dstress.liquidity.cash_flow import gap, share_liquid
from dstress.liquidity.ratios import PARTS, with_ratios
from dstress.portfolio import SYSTEM
from dstress.portfolio.groups import group_sums

_FLOWS = ["outflow", "cumulative_outflow", "liquid_assets", "shortfall"]


def _as_frame(data: xr.Dataset, order: list[str], columns: list[str]) -> pd.DataFrame:
    return data.to_dataframe(order).reset_index().rename(columns={"bank_group": "group"})[columns]


def _chosen_sums(amounts: xr.Dataset, result: xr.Dataset) -> xr.Dataset:
    """The sums of the groups that a selection from the result still has."""
    sums = group_sums(amounts)
    return sums.isel(group=sums["group"].isin(result["group"].values).values)


def period_frame(result: xr.Dataset) -> pd.DataFrame:
    """One row per test, bank and period."""
    order = ["test", "bank", "period"]
    return _as_frame(result[_FLOWS], order, ["test", "bank", "group", "period", *_FLOWS])


def bank_frame(result: xr.Dataset) -> pd.DataFrame:
    """One row per test and bank, at the end of the last period."""
    names = ["funding", *_FLOWS[1:], "first_illiquid_period"]
    last = result[names].isel(period=-1, drop=True)
    frame = _as_frame(last, ["test", "bank"], ["test", "bank", "group", *names])
    return frame.astype({"first_illiquid_period": "Int64"})


def group_frame(result: xr.Dataset) -> pd.DataFrame:
    """One row per test, group and period. No bank's surplus covers another's shortfall."""
    amounts = result[["funding", *_FLOWS[1:]]].assign(illiquid=result["shortfall"] > 0)
    sums = _chosen_sums(amounts, result).assign(share_liquid=share_liquid(result["shortfall"]))
    order = ["test", "group", "period"]
    columns = [*order, "banks", "illiquid", "share_liquid", "funding", *_FLOWS[1:]]
    return _as_frame(sums, order, columns).astype({"illiquid": int})


def ratio_frame(result: xr.Dataset) -> pd.DataFrame:
    """One row per bank, with the LCR and NSFR proxies and their parts."""
    names = [column for ratio, parts in PARTS.items() for column in (*parts, ratio)]
    return _as_frame(result[names], ["bank"], ["bank", "group", *names])


def group_ratio_frame(result: xr.Dataset) -> pd.DataFrame:
    """One row per group: the ratios of its sums, and the share of its banks that reach 1."""
    amounts = result[[name for parts in PARTS.values() for name in parts]]
    sums = _chosen_sums(amounts, result).to_dataframe()
    frame = with_ratios(sums)
    frame.insert(0, "banks", sums["banks"])
    for ratio, (above, below) in PARTS.items():
        met = (gap(result[below], result[above]) == 0).where(
            (result[below] + result[above]).notnull()
        )
        share = _chosen_sums(met.to_dataset(name="met"), result)["met"].values / frame["banks"]
        frame.insert(frame.columns.get_loc(ratio) + 1, f"share_meeting_{ratio}", share)
    return frame.reset_index()


def _system_only(by: str | None, frame: pd.DataFrame) -> pd.DataFrame:
    return frame[frame["group"] == SYSTEM].reset_index(drop=True) if by == "system" else frame


def cash_flow_table(result: xr.Dataset, by: str | None = None) -> pd.DataFrame:
    """The table of `dstress liquidity`. A single test needs no column for its name."""
    build = period_frame if by is None else bank_frame if by == "bank" else group_frame
    frame = _system_only(by, build(result))
    return frame.drop(columns="test") if result.sizes["test"] == 1 else frame


def ratio_table(result: xr.Dataset, by: str) -> pd.DataFrame:
    """The table of `dstress liquidity --part ratios`."""
    if "lcr" not in result:
        raise InputError("The result has no ratios. Call liquidity_test with ratios=True.")
    return _system_only(by, (ratio_frame if by == "bank" else group_ratio_frame)(result))
