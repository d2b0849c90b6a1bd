"""The two pages on a capital path. Each block has a largest size, so that they always fit."""

import json
from collections.abc import Callable, Iterator
from textwrap import shorten
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dstress.portfolio import SYSTEM
from dstress.projection.settings import TITLES
from dstress.projection.tables import waterfall_table
from dstress.report.plots.capital_paths import bands_of, fan_from_start
from dstress.report.sections.solvency.paths import DRIVERS
from dstress.report.summary.headlines import Outcome, answer, headlines
from dstress.report.summary.parts import Bar, Charts, Curve, Rows, Summary, extent, panel, quoted
from dstress.report.summary.scenarios import dates_of, pictures
from dstress.report.text import (
    BLANK,
    amount,
    chance,
    counted,
    error,
    in_multiples,
    number,
    percent,
    short,
)
from dstress.tables.periods import period_number

_SCENARIOS, _DRIVERS, _BANKS = 3, 8, 10

_Columns = dict[str, tuple[str, Callable[[Any], str]]]  # each one's title, and its format


def _pictures(outcome: Outcome, series: list[dict], names: list[str]) -> Charts:
    result, outcomes = outcome.result, {}
    amounts = {
        "Credit losses charged": result["path_lines"].sel(item="credit_losses"),
        "Net interest income": result["path_lines"].sel(item="net_interest_income"),
        "Risk-weighted assets": result["path_rwa"],
    }
    for title, values in amounts.items():
        table = values.sum("bank").transpose("quarter", "scenario").to_pandas()
        unit, size = in_multiples(table.abs().max(axis=None), outcome.unit)
        outcomes[", ".join(filter(None, [title, unit]))] = table / size
    return pictures(series, outcomes, names)


def _fans(outcome: Outcome, names: list[str]) -> Charts:
    quarters = outcome.result["quarter"].values.tolist()
    dates = dates_of(period_number(quarters[0]) - 1, quarters)
    legend, curves = {"At mean losses": "line"}, {}
    for place, name in enumerate(names):
        fan = 100 * fan_from_start(outcome.result, name, SYSTEM).set_axis(list(dates))
        curves[name] = [Curve(f"line s{place}", fan["ratio"])]
        for depth, (label, *edges) in enumerate(bands_of(fan)):
            curves[name].append(Curve(f"band s{place}", *edges))
            legend[label] = f"band d{depth}"
        if "hurdle" in fan:
            curves[name].append(Curve("line hurdle", fan["hurdle"]))
    caption = "All banks as one."
    if "hurdle" in fan:
        legend["Hurdle"] = "line hurdle"
        caption += " The hurdle is the mean of theirs, so a bank can miss its own above this line."
    limits = extent(curve for each in curves.values() for curve in each)
    panels = [
        panel(name, each, dates, columns=len(names), height=205, limits=limits, suffix="%")
        for name, each in curves.items()
    ]
    return Charts(panels, len(names), [(look, label) for label, look in legend.items()], caption)


def _shortfalls(outcome: Outcome, names: list[str]) -> Rows:
    def said(value: float) -> str:
        return amount(value, outcome.unit)

    rows = outcome.scenarios
    columns: _Columns = {
        "low": ("Low point", percent),
        "end": ("End", percent),
        "below": ("Banks below a hurdle", "{:,}".format),
        "shortfall": ("Shortfall at mean losses", said),
    }
    if "var" in rows:
        columns |= {
            "mean": ("Mean over histories", said),
            "var": (f"Exceeded in {outcome.tail}", said),
        }
    caption = "The shortfall keeps each bank at its hurdles throughout, whatever others can spare."
    if len(lacking := outcome.banks[:-1].query("shortfall > 0")) > 1:
        most = lacking.loc[lacking["shortfall"].idxmax()]
        caption += (
            f" In {quoted(names[0])}, {quoted(most['bank'])} lacks most: {said(most['shortfall'])}."
        )
    if len(rows) > len(names):
        caption += f" The capital section has all {len(rows):,} scenarios."
    cells = [
        ("", [short(name), *(spell(rows.at[name, key]) for key, (_, spell) in columns.items())])
        for name in names
    ]
    titles = ["Scenario", *(title for title, _ in columns.values())]
    return Rows("scenarios", [(title, 1) for title in titles], cells, caption)


def _points(change: float) -> str:
    return f"{round(100 * change, 1) + 0.0:+.1f}".replace("-", "−").replace("+0.0", "0.0")


def _waterfall(outcome: Outcome, names: list[str]) -> Rows:
    result = outcome.result
    rows = waterfall_table(result.sel(scenario=names)).query("bank == @SYSTEM")
    changes = rows.pivot(index="driver", columns="scenario", values="change")
    changes = changes.loc[rows["driver"].unique(), names].rename(DRIVERS)
    sizes = changes.abs().max(axis=1)
    kept = sizes.index.isin(sizes[sizes > 5e-4].nlargest(_DRIVERS).index)
    changes, rest = changes[kept], changes[~kept].sum().to_frame("All other").T
    changes = pd.concat([changes, rest]) if (rest.abs() > 5e-4).any(axis=None) else changes
    yardstick = result.attrs["yardstick"]
    opening = float(result[f"opening_{yardstick}"].sum() / result["opening_rwa"].sum())
    closing, reached = opening + rows.groupby("scenario")["change"].sum()[names], changes.cumsum()
    levels = np.append(opening + reached.to_numpy(), [0, opening, *closing])

    def bar(start: float, end: float, look: str) -> Bar:
        start, end = np.interp([start, end], [levels.min(), levels.max()], [0, 1])
        return Bar(start, end, look)

    def row(label: str, values: pd.Series, ends: pd.Series | None = None) -> tuple[str, list]:
        cells: list[str | Bar] = [label]
        for name, value in values.items():
            if ends is None:
                cells += [percent(value), bar(0, value, "level")]
            else:
                look = "down" if value < 0 else "up"
                cells += [_points(value), bar(ends[name] - value, ends[name], look)]
        cells += [_points(values.iloc[0] - values.iloc[1])] if len(names) > 1 else []
        return "whole" if ends is None else "", cells

    title = f"{TITLES[yardstick]} ratio"
    steps = [row(str(x), own, opening + reached.loc[x]) for x, own in changes.iterrows()]
    titles = [("", 1), *((short(name, 30), 2) for name in names)]
    return Rows(
        "waterfall",
        [*titles, ("Difference", 1)] if len(names) > 1 else titles,
        [
            row(f"Opening {title}", pd.Series(opening, names)),
            *steps,
            row(f"Closing {title}", closing),
        ],
        f"All banks up to {result['quarter'].values[-1]}, at mean losses, in percentage points.",
    )


def _banks(outcome: Outcome) -> Rows:
    rows, count = outcome.banks, len(outcome.banks) - 1
    rows = pd.concat([rows[:-1].head(_BANKS), rows[-1:]])
    levels = np.append(rows[["start", "low", "hurdle"]].fillna(0).to_numpy(), 0)
    reach = [levels.min(), min(levels.max(), 2 * rows["start"].median() + 0.1)]
    columns: _Columns = {"start": ("Start", percent), "low": ("Low point", percent)}
    columns |= {"hurdle": ("Hurdle", percent), "low_p5": ("Low in 5% of histories", percent)}
    columns["breach_probability"] = "Chance of a breach", chance
    columns["shortfall"] = "Shortfall", lambda x: amount(x, outcome.unit) if x else BLANK
    columns = {key: x for key, x in columns.items() if key in rows and rows[key].notna().any()}
    cells = []
    for _, row in rows.iterrows():
        start, low, hurdle = np.interp(row[["start", "low", "hurdle"]].tolist(), reach, [0, 1])
        bar = Bar(start, low, "down" if low < start else "up", hurdle if hurdle > 0 else None)
        figures = [spell(row[key]) for key, (_, spell) in columns.items()]
        cells.append(("whole" if row["bank"] == SYSTEM else "", [row["bank"], bar, *figures]))
    caption = f"Bars run from the opening {outcome.capital} ratio to its low point at mean losses, "
    caption += "and the mark is the hurdle."
    if {"path_tier1", "path_total_capital"} & set(outcome.result):
        caption += " Missing a hurdle for wider capital or leverage is a breach too."
    if count > _BANKS:
        caption += f" These are the {_BANKS} weakest of {count:,} banks."
    titles = [("Bank", 2), *((title, 1) for title, _ in columns.values())]
    return Rows("ranking", titles, cells, caption)


def _noise(outcome: Outcome) -> str:
    if "fan" not in outcome.result:
        return "All figures are at mean losses. No draws were projected, so there are no chances."
    worst = outcome.scenarios.iloc[0]
    text = (
        f"With {counted(outcome.result.attrs['clusters'], 'draw')} of the factors, the standard "
        f"error is {number(100 * worst['expected_low_se'], 2)} points for the system's mean low "
        f"point, and at most {error(100 * outcome.banks['breach_probability_se'].max())} points "
        "for a chance of a breach."
    )
    if len(unseen := outcome.banks.query("breach_probability == 0")):
        upper = unseen["breach_probability_upper"].max()
        text += f" A chance of 0% may be up to {error(100 * upper)}%."
    if worst.get("mean_se", 0) > 0:
        text += f" For the mean shortfall it is {amount(worst['mean_se'], outcome.unit, 2)}."
    return text


def _trust(outcome: Outcome, drawn: list[str]) -> Iterator[tuple[str, str]]:
    attrs = outcome.result.attrs
    yield "Monte Carlo error", _noise(outcome)
    text = "The balance sheet is static."
    if "balance_sheet" in attrs or attrs["rules"] == "source":
        text = "The balance sheet is dynamic: loans follow GDP, and weak banks cut lending."
    income = outcome.result["path_lines"].sel(item="net_interest_income").sum("bank").values
    if fitted := attrs.get("fitted"):
        text += f" Each bank's own model gives its {fitted}."
    elif np.allclose(income, income.flat[0]):
        text += " Interest income is not stressed."
    if attrs["provision_quarters"] and "impairment" not in attrs:
        text += f" Banks provide {counted(attrs['provision_quarters'], 'quarter')} ahead."
    if attrs["given"]:
        text += f" A table gives {counted(attrs['given'].count(',') + 1, 'line')} of the accounts."
    text += " The economy is drawn in " + quoted(drawn[0]) if drawn else " The economy is given"
    yield "Method", f"{text}, with no further feedback. There is no contagion, and no new capital."
    if attrs["assumed"]:
        text = f"For what the inputs leave out: {attrs['assumed']}."
        yield "Assumed", shorten(text, 300, placeholder=" … The capital section has the rest.")


def summary(result: xr.Dataset, unit: str) -> Summary:
    """The worst scenario, beside its reference and beside any whose economy is drawn."""
    outcome, series = Outcome(result, unit), json.loads(result.attrs.get("series", "[]"))
    ranked = outcome.scenarios.index.tolist()
    drawn = {one["scenario"] for one in series if one["over"] == "drawn economies"}
    names = [*ranked[:2], *sorted(ranked[2:], key=lambda name: name not in drawn)][:_SCENARIOS]
    blocks: list[tuple[str, Charts | Rows]] = [
        ("The scenarios" if len(names) > 1 else "The scenario", _pictures(outcome, series, names)),
        (f"The system's {outcome.capital} ratio", _fans(outcome, names)),
        ("What moves the ratio", _waterfall(outcome, names[:2])),
        (f"The weakest banks in {quoted(names[0])}", _banks(outcome)),
        ("The shortfall", _shortfalls(outcome, names)),
    ]
    trust = list(_trust(outcome, [name for name in names if name in drawn]))
    return Summary(answer(outcome), list(headlines(outcome)), blocks, trust)
