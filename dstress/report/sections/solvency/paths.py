"""Capital quarter by quarter, where credit losses come from a path cube."""

import pandas as pd
import xarray as xr

from dstress.portfolio import SYSTEM
from dstress.projection.lines import LINES
from dstress.projection.tables import (
    fan_table,
    hurdle_table,
    lines_table,
    low_table,
    shortfall_table,
    waterfall_table,
)
from dstress.report.parts import Column, Table, table
from dstress.report.plots.solvency import CAPITAL_TITLES
from dstress.report.ranking import compared
from dstress.report.text import counted

DRIVERS = {line.name: line.title for line in LINES} | {
    "phase_out": "Basel III phase-out",
    "floor": "Losses beyond capital",
    "rwa": "Risk-weighted assets",
}


def method(result: xr.Dataset) -> str:
    """Where the credit losses come from, and what is random."""
    first, last = result["quarter"].values[[0, -1]]
    ahead = result.attrs["provision_quarters"]
    text = f"Credit losses come from simulated histories, from {first} to {last}. "
    if result.attrs["rules"] == "current" and "balance_sheet" not in result.attrs:
        text += "Loans that replace those in default bring no further losses. "
    if "impairment" in result.attrs:
        text += "Profit bears each history's impairment charges under IFRS 9. "
    elif ahead:
        text += (
            f"Each quarter, banks provide for the losses of the next {counted(ahead, 'quarter')}. "
            "Beyond the simulated ones, they expect the mean loss of the last. "
        )
    if fitted := result.attrs.get("fitted"):
        text += f"Each bank's own model gives its {fitted}, with shocks in every history. "
    if ahead or "provisions" in (fitted or ""):
        text += "With provisions, the losses charged differ from the simulated losses by default. "
    return text + "A bank fails if it misses a hurdle at the end of any quarter."


def system_table(result: xr.Dataset) -> Table:
    """The system's low point in every scenario, from the worst on."""
    lows = low_table(result)
    rows = lows[lows["bank"] == SYSTEM].set_index("scenario").loc[compared(lows)].reset_index()
    columns = [
        *(Column("scenario", "Scenario", "text"), Column("start", "Start", "percent")),
        *(Column("low", "Low", "percent"), Column("low_quarter", "… in", "plain")),
        Column("end", "End", "percent"),
        Column("low_p5", "Low in 5% of histories", "percent"),
        Column("low_p1", "Low in 1%", "percent"),
        Column("breach_probability", "Chance of a breach", "percent"),
        Column("futures_below", "Drawn futures that go lower", "percent"),
    ]
    title = CAPITAL_TITLES[result.attrs["fan_capital"]]
    draws = " and in bad draws" if "low_p5" in rows else ""
    return table(f"The {title} ratio of all banks as one, at mean losses{draws}", rows, columns)


def path_sheets(result: xr.Dataset) -> dict[str, pd.DataFrame]:
    """The workbook's tables by quarter."""
    sheets = {"Capital by quarter": fan_table(result), "Low points": low_table(result)}
    sheets |= {"Waterfall": waterfall_table(result), "Lines by quarter": lines_table(result)}
    if "mean_shortfall" in result:
        sheets["Shortfall"] = shortfall_table(result)
    if "fan" in result:
        sheets["Breaches by hurdle"] = hurdle_table(result)
    return sheets
