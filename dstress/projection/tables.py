"""The tables of a projection along a path, and the waterfall of any projection."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from dstress._types import Floats
from dstress.cube.evidence import thin_percentiles
from dstress.errors import InputError
from dstress.portfolio import SYSTEM
from dstress.portfolio.groups import in_order
from dstress.projection.requirements import LEVERAGE, MINIMUM
from dstress.projection.settings import CAPITALS

_ERRORS = ("", "_se", "_upper")
_SELDOM = ["funding_cost", "write_ups", "sovereign_losses", "run_losses", "phase_out", "floor"]


def with_sum(amounts: Floats, axis: int = 0) -> Floats:
    """The banks' amounts along an axis, and then the system's."""
    return np.concatenate([amounts, amounts.sum(axis, keepdims=True)], axis)


def with_system(amounts: Mapping[str, xr.DataArray]) -> xr.Dataset:
    """Amounts by bank, and then their sums."""
    banks = xr.Dataset({name: x.reset_coords(drop=True) for name, x in amounts.items()})
    return xr.concat([banks, banks.sum("bank", skipna=False).expand_dims(bank=[SYSTEM])], "bank")


def drawn(result: xr.Dataset, name: str) -> xr.DataArray:
    """A figure from the draws by bank, and then the system's unless some banks were selected."""
    own, whole = (result[prefix + name].reset_coords(drop=True) for prefix in ("", "system_"))
    whole = whole.where(result.sizes["bank"] == result.attrs["banks"])
    return xr.concat([own, whole.expand_dims(bank=[SYSTEM])], "bank")


def _exposure(result: xr.Dataset) -> xr.DataArray:
    return result.get("path_leverage_exposure", result["opening_leverage_exposure"])


def _stocks(result: xr.Dataset) -> xr.Dataset:
    capital = result.attrs["fan_capital"]
    names = {capital: "path_capital"} | {
        n: f"path_{n}" for n in (*CAPITALS, "economic_cet1") if f"path_{n}" in result
    }
    names |= {name: f"path_{name}" for name in ("rwa", "shortfall", "losses", "allowance")}
    names |= {"opening": f"opening_{capital}", "opening_rwa": "opening_rwa"}
    amounts = {name: result[variable] for name, variable in names.items()}
    amounts["required"] = result["path_hurdle"] * result["path_rwa"]
    if "leverage_ratio" in result:
        amounts["exposure"] = _exposure(result)
    if "path_loans" in result:
        amounts["loans"] = result["path_loans"]
    stocks = with_system(amounts)
    return stocks.assign(ratio=stocks[capital] / stocks["rwa"])


def _percentiles(result: xr.Dataset, name: str, prefix: str) -> dict[str, xr.DataArray]:
    """They are blank where too few draws lie beyond them."""
    shares = result["percentile"]
    thin = shares.copy(data=thin_percentiles(shares.values.tolist(), result.attrs["clusters"]))
    fan = drawn(result, name).where(~thin)
    return {
        f"{prefix}p{100 * p:g}": fan.sel(percentile=p, drop=True) for p in fan["percentile"].values
    }


def _breaches(result: xr.Dataset, kind: str) -> dict[str, xr.DataArray]:
    return {
        f"breach_probability{s}": drawn(result, f"{kind}_breach_probability{s}") for s in _ERRORS
    }


def as_frame(columns: Mapping[str, xr.DataArray], keys: list[str]) -> pd.DataFrame:
    """A row for each combination of the keys, in the result's order."""
    plain = xr.Dataset({name: x.reset_coords(drop=True) for name, x in columns.items()})
    return in_order(plain.to_dataframe(keys).reset_index(), keys)


def _require(result: xr.Dataset, name: str, what: str) -> None:
    if "path_capital" not in result:
        raise InputError("This table needs a path. Set cube.file to a cube with a [horizon].")
    if name not in result:
        raise InputError(f'{what} the draws. Remove losses = "mean" from the settings.')


def capital_table(result: xr.Dataset) -> pd.DataFrame:
    """By scenario, quarter and bank: capital, RWA, the ratios and the shortfall at mean losses."""
    _require(result, "path_capital", "")
    stocks, capital = _stocks(result), result.attrs["fan_capital"]
    blank = stocks["rwa"] * np.nan
    columns = {capital: stocks[capital], "rwa": stocks["rwa"]}
    columns |= {f"{name}_ratio": stocks.get(name, blank) / stocks["rwa"] for name in CAPITALS}
    columns["leverage_ratio"] = stocks.get("tier1", blank) / stocks.get("exposure", blank)
    columns |= {"hurdle": stocks["required"] / stocks["rwa"], "shortfall": stocks["shortfall"]}
    if "economic_cet1" in stocks:
        columns["economic_cet1"] = stocks["economic_cet1"]
        columns["economic_cet1_ratio"] = stocks["economic_cet1"] / stocks["rwa"]
    columns |= {"loans": stocks["loans"]} if "loans" in stocks else {}
    return as_frame(columns, ["scenario", "quarter", "bank"]).assign(rules=result.attrs["rules"])


def fan_table(result: xr.Dataset) -> pd.DataFrame:
    """By scenario, bank and quarter: the ratio at mean losses, and its percentiles over draws."""
    _require(result, "path_capital", "")
    stocks = _stocks(result)
    columns = {f"{result.attrs['fan_capital']}_ratio": stocks["ratio"]}
    columns |= {name: stocks[name] for name in ("rwa", "losses", "allowance")}
    if "fan" in result:
        columns |= _percentiles(result, "fan", "") | _breaches(result, "path")
    return as_frame(columns, ["scenario", "bank", "quarter"]).assign(rules=result.attrs["rules"])


def low_table(result: xr.Dataset) -> pd.DataFrame:
    """By scenario and bank: start, low point and end at mean losses, and the draws' low points."""
    _require(result, "path_capital", "")
    stocks = _stocks(result)
    ratio = stocks["ratio"]
    columns = {
        "start": stocks["opening"] / stocks["opening_rwa"],
        "low": ratio.min("quarter"),
        "low_quarter": ratio["quarter"][ratio.argmin("quarter")],
        "end": ratio.isel(quarter=-1),
    }
    if "fan" in result:
        columns |= {f"expected_low{s}": drawn(result, f"expected_low{s}") for s in _ERRORS[:2]}
        columns |= _percentiles(result, "low_fan", "low_") | _breaches(result, "any")
    if "lower_probability" in result:
        columns["capital_at_risk"] = columns["start"] - columns["low_p1"]
        columns |= {
            f"futures_below{s}": drawn(result, f"lower_probability{s}") for s in _ERRORS[:2]
        }
    return as_frame(columns, ["scenario", "bank"]).assign(rules=result.attrs["rules"])


def hurdle_table(result: xr.Dataset) -> pd.DataFrame:
    """By scenario, bank and requirement: the probability of missing it at some quarter's end."""
    _require(result, "fan", "Probabilities need")
    last = result.isel(quarter=-1, drop=True)
    base = last["path_rwa"]
    if "opening_leverage_exposure" in result:
        on_exposure = result["requirement"].isin([LEVERAGE, LEVERAGE + MINIMUM])
        base = xr.where(on_exposure, _exposure(last), base)
    sums = with_system({"required": result["required_ratio"] * base, "base": base})
    columns = {"hurdle": sums["required"] / sums["base"], **_breaches(result, "hurdle")}
    return as_frame(columns, ["scenario", "bank", "requirement"]).assign(
        rules=result.attrs["rules"]
    )


def shortfall_table(result: xr.Dataset) -> pd.DataFrame:
    """By scenario and bank: the measures of the largest shortfall in a history."""
    _require(result, "fan", "The shortfall's distribution needs")
    if "mean_shortfall" not in result:
        raise InputError("The shortfall's distribution needs a level. Project with level=0.99.")
    names = {"mean": "mean_shortfall"}
    names |= {name: f"shortfall_{name}" for name in ("var", "es", "es_contribution")}
    columns = {new + s: drawn(result, old + s) for new, old in names.items() for s in _ERRORS[:2]}
    return as_frame(columns, ["scenario", "bank"]).assign(level=result.attrs["level"])


def _without_idle(values: xr.DataArray, dim: str) -> xr.DataArray:
    """Leave out the lines that only some methods have, if they are zero throughout."""
    used = values.any([other for other in values.dims if other != dim])
    return values.isel({dim: (used | ~values[dim].isin(_SELDOM)).values})


def lines_table(result: xr.Dataset) -> pd.DataFrame:
    """By scenario, quarter, bank and line: each flow, with costs positive, and the closing RWA."""
    _require(result, "path_capital", "")
    amounts = with_system({"amount": _without_idle(result["path_lines"], "item")})
    return as_frame({"amount": amounts["amount"]}, ["scenario", "quarter", "bank", "item"]).rename(
        columns={"item": "line"}
    )


def waterfall_table(result: xr.Dataset) -> pd.DataFrame:
    """By scenario, bank and driver: the change in the ratio by which banks are judged.

    Each flow counts over the opening RWA, and the driver `rwa` is what their change does to the
    closing ratio.
    """
    capital = result.attrs["yardstick"]
    if result["year"][0] != result.attrs["opening_year"] + 1:
        raise InputError("A waterfall runs from the start. Select the years from the first on.")
    last = result.isel(year=-1, drop=True)
    sums = with_system(
        {
            "flows": _without_idle(result["bridge"], "line").sum("year"),
            "closing": last[capital],
            "rwa": last["rwa"],
            "opening_rwa": result["opening_rwa"],
        }
    )
    by_rwa = sums["closing"] * (1 / sums["rwa"] - 1 / sums["opening_rwa"]) + 0.0
    parts = [sums["flows"] / sums["opening_rwa"], by_rwa.expand_dims(line=["rwa"])]
    change = xr.concat(parts, "line").rename(line="driver")
    return as_frame({"change": change}, ["scenario", "bank", "driver"])
