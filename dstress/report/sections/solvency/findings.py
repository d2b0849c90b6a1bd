"""The worst years of a solvency projection, and its headlines."""

import pandas as pd
import xarray as xr

from dstress.portfolio import SYSTEM
from dstress.report.parts import Finding
from dstress.report.plots.solvency import CAPITAL_TITLES
from dstress.report.text import amount, counted, percent, rate


def _ahead(result: xr.Dataset, groups: pd.DataFrame) -> pd.DataFrame:
    return groups[(groups["group"] == SYSTEM) & (groups["year"] > result.attrs["opening_year"])]


def _when(row: pd.Series) -> str:
    return f"in {row['year']} under scenario “{row['scenario']}”"


def lowest(result: xr.Dataset, groups: pd.DataFrame, column: str) -> pd.Series:
    """The system's row in the projected year and scenario in which a column is lowest."""
    return _ahead(result, groups).sort_values(column, kind="stable").iloc[0]


def worst_years(result: xr.Dataset, by_bank: pd.DataFrame) -> pd.DataFrame:
    """Each bank's row of the largest shortfall, or else the least headroom, in that order."""
    rows = by_bank[by_bank["bank"] != SYSTEM]
    rows = rows.assign(ratio=rows[f"{result.attrs['yardstick']}_ratio"])
    rows = rows.assign(
        opening=rows.groupby("bank")["ratio"].transform("first"),
        headroom=rows["ratio"] - rows["hurdle"],
        failed=rows["failures"] > 0,
    )
    rows = rows[rows["year"] > result.attrs["opening_year"]]
    ranked = rows.sort_values(["shortfall", "headroom"], ascending=[False, True])
    return ranked.drop_duplicates("bank", ignore_index=True)


def _ratio(result: xr.Dataset, groups: pd.DataFrame) -> Finding:
    yardstick = result.attrs["yardstick"]
    name = f"{yardstick}_ratio"
    low = lowest(result, groups, name)
    path = groups[(groups["group"] == SYSTEM) & (groups["scenario"] == low["scenario"])]
    first, last = path.iloc[0], path.iloc[-1]
    start = f"{percent(first[name])} in {first['year']}"
    course = f"falls from {start}" if low[name] < first[name] else f"is {start}, and never lower"
    text = (
        f"The system's ratio {course}. Its lowest projected point comes {_when(low)}, against a "
        f"hurdle of {rate(low['hurdle'])}."
    )
    if last["year"] != low["year"]:
        text += f" By {last['year']} it is {percent(last[name])}."
    label = f"Lowest {CAPITAL_TITLES[yardstick]} ratio of the system"
    return Finding(percent(low[name]), label, text, low[name] < low["hurdle"])


def _failures(result: xr.Dataset, rows: pd.DataFrame, weakest: pd.Series) -> Finding:
    most = rows.sort_values(["failures", "shortfall"], ascending=False).iloc[0]
    text = (
        f"No bank fails in any projected year. The tightest is {weakest['bank']}, at "
        f"{percent(weakest['ratio'])} {_when(weakest)}."
    )
    if most["failures"]:
        ever = int(result["failed"].sel(scenario=most["scenario"]).any("year").sum())
        text = (
            f"Failures peak {_when(most)}. That scenario has {counted(ever, 'bank')} failing in "
            "at least one year."
        )
    if already := int(result["opening_failed"].sum()):
        year = result.attrs["opening_year"]
        text += f" In {year}, before any stress, {counted(already, 'bank')} fell short."
    figure = f"{most['failures']:,} of {most['banks']:,}"
    return Finding(figure, "Banks below a hurdle, worst year", text, most["failures"] > 0)


def _shortfall(result: xr.Dataset, row: pd.Series, unit: str) -> Finding:
    yardstick = result.attrs["yardstick"]
    text = f"This capital would bring every bank up to its hurdles {_when(row)}."
    if opening := float(result[f"opening_{yardstick}"].sum()):
        share = percent(row["shortfall"] / opening)
        text += f" It is {share} of all banks' opening {CAPITAL_TITLES[yardstick]}."
    floor = result["bridge"].sel(scenario=row["scenario"], year=slice(row["year"]), line="floor")
    if beyond := float(floor.sum()):
        text += f" Losses beyond banks' capital add {amount(beyond, unit)} by then."
    return Finding(amount(row["shortfall"], unit), "Largest capital shortfall", text, True)


def _return(row: pd.Series, unit: str) -> Finding:
    outcome = "make a profit" if row["profit"] >= 0 else "make a loss"
    text = f"All banks together {outcome} of {amount(abs(row['profit']), unit)} {_when(row)}."
    return Finding(percent(row["return_on_capital"]), "Lowest return on capital", text)


def findings(
    result: xr.Dataset, groups: pd.DataFrame, banks: pd.DataFrame, unit: str
) -> list[Finding]:
    """Ratio, failures, shortfall and return, each in its worst year. `banks` is `worst_years`."""
    rows = _ahead(result, groups)
    found = [_ratio(result, groups), _failures(result, rows, banks.iloc[0])]
    if rows["failures"].any():
        found.append(_shortfall(result, rows.loc[rows["shortfall"].idxmax()], unit))
    return [*found, _return(lowest(result, groups, "return_on_capital"), unit)]
