"""A path's losses as fan charts, and when they exhaust each bank's capital."""

import numpy as np
import pandas as pd
import xarray as xr

from dstress.portfolio import SYSTEM
from dstress.report.parts import Column, Finding, Plot, Section, Table, table
from dstress.report.plots.fans import draw_fans
from dstress.report.quantiles import quantile_table
from dstress.report.ranking import fan_scenarios
from dstress.report.results import Results
from dstress.report.text import Z95, counted, exact_percent, percent

_PANELS = "Above: the loss from the start up to each quarter. Below: each quarter's own loss."
_SYSTEM_COLUMNS = [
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
    tables = [
        table(f"The system's cumulative loss in scenario “{name}”", part, _SYSTEM_COLUMNS)
        for name, part in rows.groupby("scenario", sort=False)
        if name in drawn
    ]
    return Section(
        "fans",
        "The system's loss path",
        [
            f"Each scenario has {results.cube.sizes['simulation']:,} simulated histories. A band "
            "holds the central share of them in each quarter, so it shows how far the loss can "
            "vary within the scenario. Means add up over quarters and banks, and bands do not. "
            "In the tables, a column such as 95% is that percentile of the cumulative loss. "
            + _precision(fans),
            Plot(draw_fans(fans, SYSTEM, results.unit), caption),
            *tables,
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
    name = ends["mean"].idxmax()
    worst, baseline = ends.loc[name], ends["mean"].get("baseline", 0)
    text = f"From {results.span}, the system loses {results.amount(worst['mean'])} on average in "
    text += f"scenario “{name}”"
    if pd.notna(worst["mean_to_cet1"]):
        text += f", or {percent(worst['mean_to_cet1'])} of CET1"
    text += "."
    if pd.notna(worst["p95"]):
        text += (
            f" Nine histories in ten lose between {results.amount(worst['p5'])} and "
            f"{results.amount(worst['p95'])}."
        )
    if name != "baseline" and baseline > 0:
        text += (
            f" The mean is {worst['mean'] / baseline:,.1f} times the baseline's "
            f"{results.amount(baseline)}."
        )
    label = f"{'Highest mean' if len(ends) > 1 else 'Mean'} cumulative loss"
    return Finding(results.amount(worst["mean"]), label, text, alert=worst["mean_to_cet1"] > 1)


def banks(results: Results) -> Section | None:
    """Each bank's fans, and when its losses exhaust its capital."""
    if (fans := results.fans) is None:
        return None
    each, tail = fans.drop_sel(bank=SYSTEM), 1 - results.measures.attrs["level"]
    rows, has_capital = _standings(each, tail), bool(each["cet1"].notnull().any())
    blocks: list[str | Table] = []
    columns = [
        Column("bank", "Bank", "text"),
        Column("scenario", "Worst scenario", "text"),
        Column("mean", "Mean"),
        Column("p95", "95%"),
        Column("p99.5", "99.5%"),
        Column("cet1", "CET1"),
        Column("mean_to_cet1", "Mean / CET1", "percent"),
        Column("probability", "Chance of exhaustion", "percent"),
        Column("probability_upper", "At most", "percent"),
        Column("from_quarter", f"Above {exact_percent(tail)} from", "plain"),
        Column("likeliest_quarter", "Likeliest quarter", "plain"),
    ]
    blocks.append(table(f"Cumulative loss by bank, {results.span}", rows, columns))
    sheets = {"Banks over the horizon": rows}
    if not has_capital:
        blocks.append("No bank has a value for CET1, so losses are not set against capital.")
        return Section("banks", "Banks' loss paths", blocks, sheets=sheets)
    blocks.append(
        "A bank's capital is exhausted once its cumulative loss exceeds its opening CET1, with no "
        "earnings or provisions to absorb it. The chance is the share of histories in which that "
        "happens within the horizon, and “at most” is the upper end of its 95% interval. If there "
        "are any, the likeliest quarter is the one in which "
        "it most often happens first. Banks are ranked by that chance, then by the 99.5% loss "
        "over CET1."
    )
    by_quarter = xr.Dataset({"probability": each["exhausted"], "first": _first(each)})
    by_quarter["probability_se"] = each["exhausted_se"]
    by_quarter["probability_upper"] = each["exhausted_upper"]
    sheets["Capital exhausted"] = by_quarter.to_dataframe(
        ["scenario", "quarter", "bank"]
    ).reset_index()
    finding = _exhaustion(results, rows, tail)
    return Section("banks", "Banks' loss paths", blocks, [finding], sheets)


def _first(fans: xr.Dataset) -> xr.DataArray:
    """The chance that capital is first exhausted in each quarter."""
    return fans["exhausted"] - fans["exhausted"].shift(quarter=1, fill_value=0)


def _standings(fans: xr.Dataset, tail: float) -> pd.DataFrame:
    """Each bank at the horizon's end in its worst scenario, from the most endangered down."""
    end = fans.isel(quarter=[-1])
    above = fans["exhausted"] > round(tail, 12)
    extra = xr.Dataset(
        {
            "cet1": fans["cet1"],
            "probability": fans["exhausted"].isel(quarter=-1, drop=True),
            "probability_upper": fans["exhausted_upper"].isel(quarter=-1, drop=True),
            "from_quarter": above.idxmax("quarter").where(above.any("quarter")),
            "likeliest_quarter": _first(fans).fillna(0).idxmax("quarter"),
        }
    )
    rows = quantile_table(end, "cumulative").merge(extra.to_dataframe().reset_index())
    rows["likeliest_quarter"] = rows["likeliest_quarter"].where(rows["probability"] > 0)
    capital = rows["cet1"].where(rows["cet1"] > 0)
    rows["mean_to_cet1"] = rows["mean"] / capital
    ranked = rows.assign(reach=rows["p99.5"] / capital).sort_values(
        ["probability", "reach", "p99.5", "mean"], ascending=False
    )
    return ranked.drop(columns="reach").drop_duplicates("bank", ignore_index=True)


def _exhaustion(results: Results, rows: pd.DataFrame, tail: float) -> Finding:
    judged = rows.dropna(subset="cet1")
    count, first = int(judged["from_quarter"].count()), judged.iloc[0]
    if first["probability"] > 0:
        text = (
            f"“{first['bank']}” is most at risk. In scenario “{first['scenario']}”, its "
            f"cumulative loss exceeds its CET1 with a probability of "
            f"{percent(first['probability'])}, most often first in {first['likeliest_quarter']}."
        )
    else:
        text = (
            f"From {results.span}, no bank's cumulative loss exceeds its CET1 in any history. "
            f"The probability of that is below {100 * judged['probability_upper'].max():.2g}%."
        )
    if unknown := len(rows) - len(judged):
        text += f" {counted(unknown, 'more bank')} cannot be judged, for want of CET1."
    label = f"Banks with a chance above {exact_percent(tail)} of exhausting CET1"
    return Finding(f"{count:,} of {len(judged):,}", label, text, alert=count > 0)
