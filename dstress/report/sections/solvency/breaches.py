"""Banks' probabilities of breaching a hurdle, where credit losses come from a cube's draws."""

from dataclasses import replace

import pandas as pd
import xarray as xr

from dstress.report.parts import Column, Finding, Plot, Section, Table, table
from dstress.report.plots.solvency import plot_breaches
from dstress.report.text import error, number, percent

_YEARLY, _EVER = "breach_probability", "any_breach_probability"


def breach_rows(result: xr.Dataset) -> pd.DataFrame:
    """The probabilities by scenario, year and bank."""
    names = [name + suffix for name in (_YEARLY, _EVER) for suffix in ("", "_se", "_upper")]
    return result[names].to_dataframe(["scenario", "year", "bank"]).reset_index()


def _finding(result: xr.Dataset, top: pd.Series) -> Finding:
    bound = percent(top[f"{_EVER}_upper"])
    text = f"No bank breaches a hurdle on any simulated path. Each one's chance is below {bound}."
    if top[_EVER]:
        expected = float(result[_EVER].sel(scenario=top["scenario"]).sum())
        text = (
            f"This is the chance that {top['bank']} is below a hurdle in at least one year of "
            f"scenario “{top['scenario']}”. Its standard error is "
            f"{error(100 * top[f'{_EVER}_se'])} points. The expected number of banks that "
            f"breach in that scenario is {number(expected, 2)}."
        )
    return Finding(percent(top[_EVER]), "Highest probability of a breach", text)


def _table(worst: pd.DataFrame) -> Table:
    columns = [
        Column("bank", "Bank", "text"),
        Column("scenario", "Scenario", "text"),
        Column(_EVER, "In any year", "percent"),
        Column(f"{_EVER}_se", "Std. error", "percent"),
        Column("year", "Riskiest year", "plain"),
        Column(_YEARLY, "In that year", "percent"),
        Column(f"{_YEARLY}_se", "Std. error", "percent"),
    ]
    worst = worst.assign(year=worst["year"].astype(str).where(worst[_EVER] > 0))
    return table("The probability of a breach, in each bank's worst scenario", worst, columns)


def with_breaches(section: Section, result: xr.Dataset) -> Section:
    """The section, with a headline, a plot and a table on the probabilities."""
    worst = (
        breach_rows(result).sort_values([_EVER, _YEARLY], ascending=False).drop_duplicates("bank")
    )
    blocks: list[str | Plot | Table] = [
        "The figures above take credit losses at the mean of a loss cube. Below, each bank is "
        "projected along the cube's draws, and a breach is a year in which it misses a hurdle. "
        "Only credit losses are random. A probability of zero means that no draw had a breach, "
        "and its error then bounds it."
    ]
    if worst[_EVER].any():
        caption = "The banks most likely to breach, each in its worst scenario, with 95% intervals."
        blocks += [Plot(plot_breaches(worst[worst[_EVER] > 0]), caption), _table(worst)]
    at_mean = [one._replace(label=f"{one.label}, at mean losses") for one in section.findings]
    return replace(
        section,
        blocks=[*section.blocks, *blocks],
        findings=[*at_mean, _finding(result, worst.iloc[0])],
    )
