"""Tell the user which banks the windows lack, and where the fitted law cannot be trusted."""

import numpy as np
import pandas as pd
import xarray as xr

from dstress.cca.systemic.inputs import FLAT_DAYS, History
from dstress.cca.systemic.shortfall import ASSUMED_EQUITY
from dstress.errors import InputError, listing, notify

_NAMED = 20


def _windows(flagged: pd.Series) -> str:
    dates = flagged.index[flagged]
    span = f"on {dates[0]:%Y-%m-%d}"
    if len(dates) > 1:
        span = f"between {dates[0]:%Y-%m-%d} and {dates[-1]:%Y-%m-%d}"
    return f"{len(dates):,} of {len(flagged):,} windows, ending {span}"


def notify_absences(present: pd.DataFrame, loss: str) -> None:
    """Name the banks that some windows lack. `present` is by window and bank."""
    absent = present.columns[~present.all()]
    for bank in absent[:_NAMED]:
        notify(
            f"Bank {bank!r} is left out of {_windows(~present[bank])}: they hold a day on which "
            f"its {loss} is blank, a placeholder zero or unchanged for {FLAT_DAYS} days."
        )
    if len(absent) > _NAMED:
        notify(f"Some windows also lack {listing(absent[_NAMED:])}.")
    if (empty := ~present.any(axis=1)).any():
        notify(f"No bank is left in {_windows(empty)}. Their results are blank.")


def written_off(result: xr.Dataset) -> pd.DataFrame:
    """Flag, by window and bank, the expected losses of more than half of the debt."""
    return pd.DataFrame((result["loss"] > result["debt"] / 2).transpose("date", "bank").to_pandas())


def check_horizons(last: History, present: pd.DataFrame) -> None:
    """Refuse to add up losses that fall on different dates."""
    if (mixed := last.horizon.where(present).nunique(axis=1) > 1).any():
        raise InputError(
            f"The banks' horizons differ in {_windows(mixed)}, so their losses cannot be added up. "
            "Give all banks one horizon."
        )


def notify_margins(result: xr.Dataset, last: History, present: pd.DataFrame) -> None:
    """Say what Merton's measure had to assume, and which doubtful puts it rests on."""
    unquoted = present & ~(last.equity > 0)
    if unquoted.any(axis=None):
        notify(
            f"There is no equity for {listing(unquoted.columns[unquoted.any()])} in "
            f"{_windows(unquoted.any(axis=1))}. merton_es takes it as {ASSUMED_EQUITY:.0%} of the "
            "discounted barrier, and can be far off if it is not. Give a table with its equity."
        )
    if (lost := written_off(result)).any(axis=None):
        notify(
            f"The expected loss of {listing(lost.columns[lost.any()])} is more than half of the "
            f"debt in {_windows(lost.any(axis=1))}, and merton_es includes it. One day's jump in a "
            "market value can cause that: compare the loss cds_put, or other members."
        )


def understated(result: xr.Dataset) -> pd.Series:
    """Flag the windows whose capped VaR lies far below the losses that were seen."""
    seen = np.maximum(result["historical_var"], result["loss"].sum("bank"))
    return (result["capped_var"] < seen / 2).to_series()


def notify_tails(result: xr.Dataset, replaced: int) -> None:
    """Report infinite means, impossible quantiles and the fits that had to change method."""
    if replaced:
        notify(
            f"The GEV likelihood has no maximum for {replaced:,} of "
            f"{int(result['shape'].count()):,} margins. Ratios of spacings stand in."
        )
    heavy = (result["shape"] >= 1).to_pandas()
    if heavy.any(axis=None):
        counts = heavy.sum().sort_values(ascending=False, kind="stable")
        notify(
            f"The GEV law's ES is infinite in {_windows(heavy.any(axis=1))}: a shape of 1 or "
            f"more has no mean. It is fitted for {listing(counts.index[counts > 0], _NAMED)}. "
            "Shares are those of capped_es there."
            + (" Read merton_es, which is finite." if "merton_es" in result else "")
        )
    if (low := understated(result)).any():
        notify(
            "capped_var is less than half of the day's loss or of historical_var in "
            f"{_windows(low)}. The law lags a jump in losses: there it understates the risk and "
            "the surcharge."
        )
    if "debt" in result:
        impossible = (result["var"] > result["debt"].sum("bank")).to_pandas()
        if impossible.any():
            notify(
                f"The fitted VaR exceeds all that the banks owe in {_windows(impossible)}. "
                "Read capped_var there."
            )
    else:
        notify("There is no surcharge, since the table has no column barrier.")
