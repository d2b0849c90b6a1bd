"""Capital quarter by quarter, where credit losses come from a path cube."""

from dataclasses import replace

import pandas as pd
import xarray as xr

from dstress.portfolio import SYSTEM
from dstress.portfolio.groups import in_order
from dstress.projection.lines import LINES
from dstress.projection.tables import (
    capital_table,
    fan_table,
    hurdle_table,
    lines_table,
    low_table,
    shortfall_table,
    waterfall_table,
)
from dstress.report.parts import Column, Finding, Plot, Section, Table, table
from dstress.report.plots.capital_paths import plot_capital_fans, plot_waterfall
from dstress.report.plots.solvency import CAPITAL_TITLES, HURDLE_TITLES, SCENARIOS_DRAWN
from dstress.report.text import counted, error, exact_percent, percent

DRIVERS = {line.name: line.title for line in LINES} | {
    "phase_out": "Basel III phase-out",
    "floor": "Losses beyond capital",
    "rwa": "Risk-weighted assets",
}

_BANK = Column("bank", "Bank", "text")


def _method(result: xr.Dataset) -> str:
    first, last = result["quarter"].values[[0, -1]]
    ahead = result.attrs["provision_quarters"]
    text = f"Credit losses come from simulated histories, from {first} to {last}. "
    if "impairment" in result.attrs:
        text += "Profit bears each history's impairment charges under IFRS 9. "
    elif ahead:
        text += (
            f"Each quarter, banks provide for the losses of the next {counted(ahead, 'quarter')}. "
            "Beyond the simulated ones, they expect the mean loss of the last. "
        )
    if fitted := result.attrs.get("fitted"):
        text += f"Each bank's own model gives its {fitted}, with shocks in every history. "
    else:
        text += "Only credit losses are random. "
    return text + (
        "Figures by year are those of its last projected quarter, but a bank fails in a year if it "
        "does so in any of its quarters."
    )


def _finding(result: xr.Dataset, row: pd.Series) -> Finding:
    text = (
        f"The system's ratio opens at {percent(row['start'])}. Its lowest quarter is "
        f"{row['low_quarter']} in scenario “{row['scenario']}”, ending at {percent(row['end'])}."
    )
    title = CAPITAL_TITLES[result.attrs["fan_capital"]]
    return Finding(percent(row["low"]), f"Lowest {title} ratio of the system, at mean losses", text)


def _lows(rows: pd.DataFrame, caption: str) -> Table:
    columns = [
        *(_BANK, Column("start", "Start", "percent"), Column("low", "Low", "percent")),
        *(Column("low_quarter", "… in", "plain"), Column("end", "End", "percent")),
        Column("low_p5", "Low, 1 draw in 20", "percent"),
        Column("low_p1", "Low, 1 in 100", "percent"),
    ]
    return table(caption, rows, columns, total=True)


def _hurdles(rows: pd.DataFrame, banks: list[str], scenario: str) -> list[Table]:
    """One table for the hurdles and one for the minima, each of the banks that ever miss one."""
    tables = []
    for kind, own in rows.groupby(rows["requirement"].str.endswith("_minimum")):
        cells = own["breach_probability"].map(percent) + own["breach_probability_se"].map(
            lambda se: f" ± {error(100 * se)}" if se > 0 else ""
        )
        wide = own.assign(cell=cells).pivot(index="bank", columns="requirement", values="cell")
        at_risk = set(own.loc[own["breach_probability"] > 0, "bank"])
        columns = [
            Column(name, HURDLE_TITLES[name.removesuffix("_minimum")], "plain")
            for name in own["requirement"].unique()
        ]
        caption = (
            f"Scenario “{scenario}”: the probability of missing each "
            f"{'minimum, without buffers,' if kind else 'hurdle'} in any quarter, ± its standard "
            "error in points. Other banks miss none in any draw"
        )
        if at_risk:
            shown = wide.loc[[bank for bank in banks if bank in at_risk]].reset_index()
            tables.append(table(caption, shown, [_BANK, *columns]))
    return tables


def _shortfalls(rows: pd.DataFrame, scenario: str) -> Table:
    level = exact_percent(rows["level"].iloc[0])
    columns = [
        *(_BANK, Column("mean", "Mean"), Column("mean_se", "Std. error")),
        Column("es_contribution", f"Part of the system's {level} ES"),
        Column("es_contribution_se", "Std. error"),
    ]
    banks = rows[:-1][rows["mean"][:-1] > 0].sort_values("es_contribution", ascending=False)
    caption = f"Scenario “{scenario}”: the largest shortfall of capital in a history"
    return table(caption, pd.concat([banks, rows[-1:]]), columns, total=True)


def _hurdle_by_row(result: xr.Dataset) -> pd.Series:
    """The hurdle in each row of the fan's table."""
    keys = ["scenario", "bank", "quarter"]
    return in_order(capital_table(result), keys)["hurdle"]


def _scenario(result: xr.Dataset, lows: pd.DataFrame, name: str) -> list[Plot | Table]:
    title, rows = CAPITAL_TITLES[result.attrs["fan_capital"]], lows[lows["scenario"] == name]
    keys = {"breach_probability": False, "low": True} if "fan" in result else {"low": True}
    ranked = rows[:-1].sort_values(list(keys), ascending=list(keys.values()))
    banks = ranked["bank"].tolist()
    about = f"Scenario “{name}”: the {title} ratio at mean losses, and its low point in bad draws"
    own = result.sel(scenario=[name])
    fans, starts = (
        fan_table(own).assign(hurdle=_hurdle_by_row(own)),
        rows.set_index("bank")["start"],
    )
    drivers = waterfall_table(own).query("bank == @SYSTEM and change != 0")
    changes = drivers.set_index("driver")["change"].rename(DRIVERS)
    yardstick = result.attrs["yardstick"]
    opening = float(result[f"opening_{yardstick}"].sum() / result["opening_rwa"].sum())
    blocks: list[Plot | Table] = [
        Plot(
            plot_capital_fans(fans, starts[[SYSTEM]], result.attrs["fan_capital"]),
            f"The {title} ratio of all banks together in scenario “{name}”.",
        ),
        Plot(
            plot_waterfall(opening, changes),
            f"What moves their {CAPITAL_TITLES[yardstick]} ratio, at mean losses.",
        ),
        _lows(pd.concat([ranked, rows[-1:]]), about),
    ]
    if "fan" in result:
        blocks += _hurdles(hurdle_table(own), banks, name)
    if "mean_shortfall" in result and own["system_mean_shortfall"].item() > 0:
        blocks.append(_shortfalls(shortfall_table(own), name))
    return blocks


def with_paths(section: Section, result: xr.Dataset) -> Section:
    """The section with fans and low points ahead of its yearly figures, and the quarterly low."""
    lows = low_table(result)
    system = lows[lows["bank"] == SYSTEM].sort_values("low")
    blocks: list[str | Plot | Table] = [_method(result)]
    if len(system) > SCENARIOS_DRAWN:
        blocks.append(f"Fans are drawn for the {SCENARIOS_DRAWN} scenarios with the lowest ratios.")
    for name in system["scenario"][:SCENARIOS_DRAWN]:
        blocks += _scenario(result, lows, name)
    sheets = {"Capital by quarter": fan_table(result), "Low points": lows}
    sheets |= {"Waterfall": waterfall_table(result), "Lines by quarter": lines_table(result)}
    if "mean_shortfall" in result:
        sheets["Shortfall"] = shortfall_table(result)
    if "fan" in result:
        sheets["Breaches by hurdle"] = hurdle_table(result)
    start = next(i for i, block in enumerate(section.blocks) if not isinstance(block, str))
    return replace(
        section,
        blocks=[*section.blocks[:start], *blocks, *section.blocks[start:]],
        findings=[_finding(result, system.iloc[0]), *section.findings[1:]],
        sheets={**section.sheets, **sheets},
    )
