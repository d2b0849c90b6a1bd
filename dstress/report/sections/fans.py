"""A path's losses as fan charts, for the system."""

import numpy as np
import pandas as pd
import xarray as xr

from dstress.portfolio import SYSTEM
from dstress.report.parts import Column, Finding, Plot, Section, table
from dstress.report.plots.fans import draw_fans
from dstress.report.quantiles import quantile_table
from dstress.report.ranking import fan_scenarios, with_reference
from dstress.report.results import Results
from dstress.report.text import Z95, percent

_PANELS = "Above: the loss from the start up to each quarter. Below: each quarter's own loss."
_SYSTEM_COLUMNS = [
    Column("scenario", "Scenario", "text"),
    Column("quarter", "Quarter", "text"),
    Column("own", "Mean in the quarter"),
    Column("mean", "Cumulative mean"),
    Column("p5", "5%"),
    Column("p50", "Median"),
    Column("p95", "95%"),
    Column("p99.5", "99.5%"),
    Column("mean_to_cet1", "Mean / CET1", "percent"),
]


def system(results: Results) -> Section | None:
    """The system's fans, if the cube is a path."""
    if (fans := results.fans) is None:
        return None
    whole, drawn = fans.sel(bank=[SYSTEM]), fan_scenarios(fans)
    rows = quantile_table(whole, "cumulative")
    rows["own"] = quantile_table(whole, "quarterly")["mean"]
    cet1 = whole["cet1"].item()
    rows["mean_to_cet1"] = rows["mean"] / cet1 if cet1 > 0 else np.nan
    caption = f"The system's loss. {_PANELS}"
    if len(drawn) < fans.sizes["scenario"]:
        caption += f" {len(drawn)} of the {fans.sizes['scenario']:,} scenarios are shown here."
    yearly = rows[rows["quarter"].isin(fans["quarter"].values[::-4])]
    return Section(
        "fans",
        "The system's loss path",
        [
            f"Each scenario has {results.cube.sizes['simulation']:,} simulated histories. A band "
            "holds the central share of them in each quarter, so it shows how far the loss can "
            "vary within the scenario. Means add up over quarters and banks, and bands do not. "
            "In the table, a column such as 95% is that percentile of the cumulative loss. "
            + _precision(fans),
            Plot(draw_fans(fans, SYSTEM, results.unit), caption),
            table(
                "The system's cumulative loss, a year apart",
                yearly,
                _SYSTEM_COLUMNS,
                unit=results.unit,
            ),
        ],
        [_mean_loss(results, rows.drop_duplicates("scenario", keep="last").set_index("scenario"))],
        {
            "Cumulative loss": quantile_table(fans, "cumulative"),
            "Loss in each quarter": quantile_table(fans, "quarterly"),
        },
    )


def _precision(fans: xr.Dataset) -> str:
    """The 95% interval of the level at which the simulated 95% percentile truly lies."""
    margin = Z95 * np.sqrt(0.95 * 0.05 / fans.attrs["draws"])
    return (
        f"Monte Carlo error can put that one anywhere from the true {percent(0.95 - margin)} "
        f"percentile to the {percent(min(0.95 + margin, 1.0))} one."
    )


def _mean_loss(results: Results, ends: pd.DataFrame) -> Finding:
    name, *others = with_reference(ends["mean"].sort_values(ascending=False).index.tolist())
    worst, reference = ends.loc[name], ends.at[others[0], "mean"] if others else 0
    text = f"From {results.span}, the system's loans lose {results.amount(worst['mean'])} on "
    text += f"average in scenario “{name}”"
    if pd.notna(worst["mean_to_cet1"]):
        text += f", or {percent(worst['mean_to_cet1'])} of CET1"
    text += "."
    if pd.notna(worst["p95"]):
        text += (
            f" Nine histories in ten lose between {results.amount(worst['p5'])} and "
            f"{results.amount(worst['p95'])}."
        )
    if reference > 0:
        text += (
            f" The mean is {worst['mean'] / reference:,.1f} times the {results.amount(reference)} "
            f"of “{others[0]}”."
        )
    label = f"{'Highest mean' if len(ends) > 1 else 'Mean'} cumulative loss"
    return Finding(results.amount(worst["mean"]), label, text, alert=worst["mean_to_cet1"] > 1)
