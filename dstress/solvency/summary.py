"""Tables of a solvency projection: by bank, by banking group and for the system."""

import numpy as np
import pandas as pd
import xarray as xr

from dstress.portfolio import SYSTEM
from dstress.portfolio.groups import By, in_order, labelled_rows
from dstress.projection.settings import CAPITALS

DISPERSION = {"min": 0.0, "q25": 0.25, "median": 0.5, "q75": 0.75, "max": 1.0}
_KEYS = ["scenario", "year"]
# What a cube's draws give for a bank, and the name of its sum over banks
_FROM_DRAWS = {
    "breach_probability": "expected_failures",
    "any_breach_probability": "expected_failures_any_year",
    "expected_capital_shortfall": "expected_capital_shortfall",
    "expected_floor": "expected_floor",
}


def _rows(result: xr.Dataset) -> pd.DataFrame:
    return result.to_dataframe(dim_order=[*_KEYS, "bank"]).reset_index()


def _from_draws(result: xr.Dataset, by: By) -> dict[str, xr.DataArray]:
    """The columns that a cube's draws add. Standard errors do not sum over banks."""
    if "breach_probability" not in result:
        return {}
    last = result["year"] == result["year"][-1]
    names = {name: name for one in _FROM_DRAWS for name in (one, f"{one}_se", f"{one}_upper")}
    names = {name: name for name in names if name in result}
    return {
        column: result[name] if "year" in result[name].dims else result[name].where(last)
        for name, column in (names if by == "bank" else _FROM_DRAWS).items()
    }


def _own_requirements(result: xr.Dataset) -> dict[str, xr.DataArray]:
    """Under the current rules, each bank's hurdle for CET1 and its leverage exposure."""
    if "cet1_hurdle" not in result:
        return {}
    exposure = result.get("leverage_exposure", result["opening_leverage_exposure"])
    return {"required": result["cet1_hurdle"], "exposure": exposure}


def ratio_table(result: xr.Dataset, *, by: By = "group") -> pd.DataFrame:
    """Tabulate a solvency projection's capital ratios, failures and shortfalls.

    There is a row for each scenario, year and bank or group, from the opening year on. A group's
    ratio is its capital over its RWA, and its hurdle is its banks', weighted by RWA. With a cube's
    draws, the figures for a breach in any year stand in the last year's rows.
    """
    capitals = [name for name in CAPITALS if name in result]
    economic = ["economic_cet1"] if "economic_cet1" in result else []
    stocks = [*capitals, *economic, "rwa", "failed", "shortfall"]
    own = _own_requirements(result)
    stocks += ["below_minimum"] if own else []
    flows = ["profit", "dividends", "base", "cumulative_floor"]
    opening = xr.Dataset({name: result[f"opening_{name}"] for name in stocks})
    opening = opening.expand_dims(scenario=result["scenario"].values)
    opening = opening.expand_dims(year=[result.attrs["opening_year"]])
    yearly = result[f"previous_{capitals[-1]}"] * result.get("year_share", 1.0)
    ahead = result.assign(base=yearly)[[*stocks, *flows]]
    drawn = _from_draws(result, by)
    parts = opening.assign(own), ahead.assign(drawn | own)
    rows = pd.concat([_rows(part) for part in parts], ignore_index=True)
    if own:
        rows["required"] *= rows["rwa"]
    rows = rows.assign(banks=1, ratio=rows[result.attrs["yardstick"]] / rows["rwa"])
    rows, labels = labelled_rows(rows, by)
    groups = rows.groupby([*_KEYS, *labels], sort=False)
    sums = groups[["banks", *stocks, *flows, *own]].sum(min_count=1)
    base = sums["base"].where(sums["base"] > 0)
    columns = {} if by == "bank" else {"banks": sums["banks"]}
    sums = sums.assign(**{name: np.nan for name in CAPITALS if name not in capitals})
    capitals = list(CAPITALS) if own else capitals
    columns |= {f"{name}_ratio": sums[name] / sums["rwa"] for name in capitals}
    if by != "bank":
        columns |= {f"ratio_{name}": groups["ratio"].quantile(q) for name, q in DISPERSION.items()}
    hurdle = {result.attrs["opening_year"]: result.attrs["opening_hurdle"]}
    hurdle |= result["hurdle"].to_series().to_dict()
    columns |= {
        "hurdle": sums.index.get_level_values("year").map(hurdle),
        "failures": sums["failed"].astype(int),
        "shortfall": sums["shortfall"],
        "cumulative_floor": sums["cumulative_floor"].fillna(0.0),
        "return_on_capital": sums["profit"] / base,
        "dividend_yield": sums["dividends"] / base,
        **{name: sums[name] for name in (*capitals, "rwa", "profit", "dividends")},
    }
    for name in drawn:
        single = sums.index.get_level_values(labels[0]) != SYSTEM
        adds_up = name in _FROM_DRAWS.values()
        columns[name] = groups[name].sum(min_count=1).where(single | adds_up)
    if own:
        columns["hurdle"] = sums["required"] / sums["rwa"]
        columns["leverage_ratio"] = sums["tier1"] / sums["exposure"]
        columns["below_minimum"] = sums["below_minimum"].astype(int)
    for name in economic:
        columns |= {name: sums[name], f"{name}_ratio": sums[name] / sums["rwa"]}
    columns["rules"] = result.attrs["rules"]
    return in_order(pd.DataFrame(columns).reset_index(), ["scenario", labels[0], "year"])


def bridge_table(result: xr.Dataset, *, by: By = "group") -> pd.DataFrame:
    """Break down each year's change in capital into income, losses, tax and dividends.

    The capital is the measure by which banks are judged. `opening` and the following columns add
    up to `closing`, so costs are negative.
    """
    yardstick = result.attrs["yardstick"]
    lines = result["bridge"].to_dataset("line")
    steps = {"opening": result[f"previous_{yardstick}"], **lines, "closing": result[yardstick]}
    rows, labels = labelled_rows(_rows(xr.Dataset(steps)), by)
    sums = rows.groupby([*_KEYS, *labels], sort=False)[list(steps)].sum()
    return in_order(sums.reset_index(), ["scenario", labels[0], "year"])
