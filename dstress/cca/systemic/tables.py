"""A joint result as plain tables."""

import pandas as pd
import xarray as xr

from dstress.errors import InputError

_BY_DATE = (
    "var",
    "es",
    "capped_var",
    "capped_es",
    "surcharge_bp",
    "historical_var",
    "dependence",
    "misfit",
)
_BY_BANK = (
    *("loss", "es_contribution", "share", "capped_share", "bank_surcharge_bp"),
    *("cap", "location", "scale", "shape"),
)
_MERTON_BY_DATE = (
    "horizon",
    "merton_var",
    "merton_es",
    "merton_surcharge_bp",
    "merton_correlation",
)
_MERTON_BY_BANK = ("merton_contribution", "merton_share", "merton_bank_surcharge_bp", "merton_pd")
MERTON_COLUMNS = (  # of either table
    *("date", "bank", "banks", "loss", "merton_var", "merton_es", "merton_contribution"),
    *("merton_share", "merton_surcharge_bp", "merton_correlation", "merton_pd"),
)


def joint_frame(result: xr.Dataset) -> pd.DataFrame:
    """One row per window. `infinite` names the banks whose GEV margins have no mean."""
    columns = {
        "banks": result["loss"].count("bank"),
        "loss": result["loss"].sum("bank", min_count=1),
    }
    columns |= {name: result[name] for name in _BY_DATE if name in result}
    frame = xr.Dataset(columns).to_dataframe()
    if "shape" in result:
        heavy = (result["shape"] >= 1).transpose("date", "bank").values
        frame["infinite"] = ["; ".join(result["bank"].values[row]) for row in heavy]
    return _dated(frame.assign(**{n: result[n].values for n in _MERTON_BY_DATE if n in result}))


def whole_system_frame(result: xr.Dataset) -> pd.DataFrame:
    """`joint_frame`, unless it would put some banks' loss beside the VaR of all."""
    if result.sizes["bank"] < result.attrs.get("banks", 0):
        raise InputError(
            "Joint VaR and ES cover all banks, and the selection only some. "
            "Choose by='bank', or give joint_risk its members."
        )
    return joint_frame(result)


def joint_bank_frame(result: xr.Dataset) -> pd.DataFrame:
    """One row per window and bank in it."""
    names = [name for name in (*_BY_BANK, *_MERTON_BY_BANK) if name in result]
    frame = result[names].to_dataframe(["date", "bank"]).dropna(subset="loss")
    return _dated(frame.rename(columns=lambda name: name.replace("bank_surcharge", "surcharge")))


def horizon_text(result: xr.Dataset) -> str:
    """When the losses of Merton's measure fall, such as "after 1 year"."""
    low, high = result["horizon"].min().item(), result["horizon"].max().item()
    years = " to ".join(dict.fromkeys(f"{bound:.3g}" for bound in (low, high)))
    return "after 1 year" if years == "1" else f"after {years} years"


def without_merton(result: xr.Dataset) -> xr.Dataset:
    """The GEV measure alone."""
    return result.drop_vars([n for n in result if str(n).startswith(("merton_", "horizon"))])


def _dated(frame: pd.DataFrame) -> pd.DataFrame:
    frame = frame.reset_index()
    return frame.assign(date=frame["date"].dt.strftime("%Y-%m-%d"))
