"""The balance-sheet solvency test."""

import json
from collections.abc import Iterator

import pandas as pd
import xarray as xr

from dstress.portfolio import SYSTEM
from dstress.projection.tables import low_table
from dstress.report.parts import Column, Note, Plot, Section, Table, table
from dstress.report.plots import solvency as plots
from dstress.report.plots.style import with_unit
from dstress.report.ranking import compared
from dstress.report.sections.solvency import findings as worst
from dstress.report.sections.solvency.breaches import breach_rows, with_breaches
from dstress.report.sections.solvency.paths import DRIVERS, method, path_sheets, system_table
from dstress.report.text import amount, counted, in_multiples, rate, rows_shown, short
from dstress.solvency.summary import bridge_table, ratio_table

_BANK, _GROUP = Column("bank", "Bank", "text"), Column("group", "Group", "text")
_SCENARIO, _OPENING = (
    Column("scenario", "Scenario", "text"),
    Column("opening", "Opening", "percent"),
)
_DYNAMIC = (
    "The balance sheet is dynamic: loans are renewed and grow with nominal GDP, and a bank near "
    "its hurdles cuts dividends and lending, by the assumed rules under growth. Its losses, income "
    "and risk-weighted assets follow, so a ratio can rise because the bank lends less. Banks raise "
    "no capital and do not affect one another. Their lending moves the economy only if the "
    "scenario is the macro table of “dstress capital --responses”, which has that feedback in it."
)
_STATIC = (
    "The balance sheet is static: nothing grows, loans that default are replaced, and stress "
    "never lowers risk weights. Banks raise no capital, and do not affect one another or the "
    "economy. Capital can turn negative, and the shortfall includes that part."
)


def _by_group(result: xr.Dataset, groups: pd.DataFrame, scenario: str) -> Table:
    ratio = f"{result.attrs['yardstick']}_ratio"
    rows = groups[groups["scenario"] == scenario]
    ahead = rows[rows["year"] > result.attrs["opening_year"]]
    paths = ahead.groupby("group", sort=False)
    frame = ahead.loc[paths[ratio].idxmin()].set_index("group")
    frame = frame.assign(
        banks=frame["banks"].map("{:,}".format),
        opening=rows.groupby("group")[ratio].first(),
        last=paths[ratio].last(),
        failures=paths["failures"].max().map("{:,}".format),
        shortfall=paths["shortfall"].max(),
        return_on_capital=paths["return_on_capital"].min(),
    ).reset_index()
    columns = [
        *(_GROUP, Column("banks", "Banks", "plain"), _OPENING),
        Column(ratio, "Lowest", "percent"),
        Column("year", "… in", "plain"),
        Column("last", "Last year", "percent"),
        Column("failures", "Most failures", "plain"),
        Column("shortfall", "Largest shortfall"),
        Column("return_on_capital", "Lowest return", "percent"),
    ]
    title = plots.CAPITAL_TITLES[result.attrs["yardstick"]]
    caption = f"Scenario “{scenario}”: the {title} ratio at year ends, and each figure's worst year"
    several = len(frame) > 2
    return table(caption, frame if several else frame[-1:], columns, total=several)


def _steps(result: xr.Dataset, scenario: str, year: int) -> pd.Series:
    """The system's bridge from the opening year to the end of `year`."""
    yardstick = result.attrs["yardstick"]
    cell = result[["bridge", yardstick]].sel(scenario=scenario)
    lines = cell["bridge"].sel(year=slice(year)).sum(["year", "bank"]).to_series()
    title = plots.CAPITAL_TITLES[yardstick]
    return pd.Series(
        {
            f"Opening {title}": float(result[f"opening_{yardstick}"].sum()),
            **lines.rename(DRIVERS),
            f"Closing {title}": float(cell[yardstick].sel(year=year).sum()),
        }
    )


def _used(steps: pd.DataFrame) -> pd.DataFrame:
    """The bridge without the lines that are zero throughout."""
    return steps[steps.any(axis=1) | steps.index.isin(steps.index[[0, -1]])]


def _bridge_plot(result: xr.Dataset, groups: pd.DataFrame, unit: str) -> Plot:
    low, last = worst.lowest(result, groups, result.attrs["yardstick"]), int(result["year"][-1])
    titles = {low["year"]: f"To the least capital, in {low['year']}"}
    titles.setdefault(last, f"To the last year, {last}")
    drawn = {title: _steps(result, low["scenario"], year) for year, title in titles.items()}
    caption = (
        f"All banks' capital under scenario “{low['scenario']}”, in which it is lowest. The ratio "
        "also moves with risk-weighted assets, which go from "
        f"{amount(float(result['opening_rwa'].sum()), unit)} to {amount(low['rwa'], unit)} "
        f"by {low['year']}."
    )
    return Plot(plots.plot_bridge(_used(pd.DataFrame(drawn)), unit), caption)


def _bridge_table(result: xr.Dataset, groups: pd.DataFrame, unit: str) -> Table:
    last = int(result["year"][-1])
    scenarios = list(plots.scenarios_drawn(groups, result.attrs["yardstick"]))
    steps = _used(pd.concat([_steps(result, name, last) for name in scenarios], axis=1))
    columns = [Column(str(place), short(name, 24)) for place, name in enumerate(scenarios)]
    unit, size = in_multiples(steps.iloc[0, 0] / 100, unit)
    frame = (steps / size).rename(columns=str).reset_index(names="line")
    caption = f"All banks' capital, from {result.attrs['opening_year']} to {_end(result)}"
    return table(
        with_unit(caption, unit), frame, [Column("line", "Line", "text"), *columns], total=True
    )


def _end(result: xr.Dataset) -> str:
    return str(result["quarter" if "path_capital" in result else "year"].values[-1])


def _banks(result: xr.Dataset, banks: pd.DataFrame) -> list[Plot | Table]:
    yardstick, count = result.attrs["yardstick"], len(banks)
    caption = (
        "Each bank's worst year in any scenario: that of its largest shortfall, or else the one "
        "in which its ratio is least above the hurdle."
    )
    if rows_shown(count) < count:
        caption += f" The first {rows_shown(count)} of {count:,} banks are drawn."
    capitals = dict.fromkeys([yardstick, "total_capital"])
    columns = [
        _BANK,
        *([_GROUP] if banks["group"].nunique() > 1 else []),
        *(_SCENARIO, _OPENING, Column("year", "Worst year", "plain")),
        *(Column(f"{name}_ratio", plots.CAPITAL_TITLES[name], "percent") for name in capitals),
        Column("shortfall", "Shortfall"),
    ]
    return [
        Plot(plots.plot_banks(banks, yardstick), caption),
        table("Banks in their worst year, by shortfall and then by headroom", banks, columns),
    ]


def _current_hurdles(result: xr.Dataset) -> str:
    ranges = []
    for name, title in plots.HURDLE_TITLES.items():
        if f"{name}_hurdle" not in result:
            continue
        ends = dict.fromkeys(map(rate, result[f"{name}_hurdle"].quantile([0, 1]).values))
        ranges.append(f"{title} {' to '.join(ends)}")
    count = int(result["below_minimum"].any(["scenario", "year"]).sum())
    below = {0: "no bank falls", 1: "one bank falls"}.get(count, f"{count:,} banks fall")
    return (
        f"The rules are “current”. With buffers, the hurdles are: {', '.join(ranges)}. A bank "
        "fails if it misses any of them. Its shortfall is the capital that would meet them all, "
        f"and no bank's surplus covers another's. Without the buffers, {below} below a "
        "minimum."
    )


def _assumptions(result: xr.Dataset) -> list[str]:
    title = plots.CAPITAL_TITLES[result.attrs["yardstick"]]
    hurdle = result["hurdle"].to_series().map(rate)
    changes = [f"{rate} from {year}" for year, rate in hurdle[hurdle != hurdle.shift()].items()]
    notes = []
    if assumed := result.attrs["assumed"]:
        notes.append(f"For what the inputs leave out, this assumes {assumed}.")
    if given := result.attrs["given"]:
        notes.append(f"The table of lines gives {given}, for the banks and dates that it covers.")
    if result.attrs["rules"] == "current":
        sheet = _DYNAMIC if "balance_sheet" in result.attrs else _STATIC
        return [_current_hurdles(result), sheet, *notes]
    return [
        "The rules are “source”: those of the IMF's stress test of Germany in 2011, not today's. "
        f"The hurdle for the {title} ratio is {', '.join(changes)}. A bank also fails if it misses "
        "a minimum listed under hurdles.also_binding in the table of rules. "
        "Its shortfall is the capital that would meet them all, and no bank's surplus "
        "covers another's.",
        "Banks raise no capital, and do not affect one another or the economy. A failed bank stays "
        "in the sample and can recover. Its capital stops at zero, and the shortfall leaves out "
        "any loss beyond that. Defaults and deleveraging lower risk-weighted assets, so a ratio "
        "can end a recession above its baseline.",
        *notes,
    ]


def _rules(result: xr.Dataset) -> Note:
    """The settings that are single values or lists of them. Schedules would fill pages."""
    flat = pd.json_normalize(json.loads(result.attrs["settings"])).iloc[0]
    texts = {
        key: ", ".join(map(str, value)) if isinstance(value, list) else str(value)
        for key, value in flat.items()
        if not (isinstance(value, list) and any(isinstance(item, dict) for item in value))
    }
    return Note(f"Settings: {'; '.join(f'{key} = {text}' for key, text in texts.items())}.")


def _left_out(result: xr.Dataset, groups: pd.DataFrame) -> str:
    notes = ""
    if groups["group"].nunique() - 1 > plots.GROUPS_DRAWN:
        notes += f" The {plots.GROUPS_DRAWN} groups with the most risk-weighted assets are drawn."
    if (count := result.sizes["scenario"]) > plots.SCENARIOS_DRAWN:
        notes += (
            f" Plots and the bridge show {plots.SCENARIOS_DRAWN} of {count} scenarios: any "
            "baseline, and those with the lowest ratios."
        )
    return notes


def _by_years(
    result: xr.Dataset, groups: pd.DataFrame, banks: pd.DataFrame, unit: str
) -> Iterator[Plot | Table]:
    yardstick = result.attrs["yardstick"]
    caption = (
        f"A group's ratio is its capital over its risk-weighted assets; “{SYSTEM}” is all banks."
    )
    yield Plot(plots.plot_ratio_paths(groups, yardstick), caption + _left_out(result, groups))
    yield from (_by_group(result, groups, name) for name in result["scenario"].values.tolist())
    if groups["failures"].any():
        caption = "Failures and shortfall at the end of each year. Years do not add up."
        yield Plot(plots.plot_failures(groups, yardstick, unit), caption)
    caption = "Profit after tax, over the widest measure of capital at the start of the year."
    yield Plot(plots.plot_returns(groups, yardstick), caption)
    yield from (_bridge_plot(result, groups, unit), _bridge_table(result, groups, unit))
    yield from _banks(result, banks)


def _by_quarters(result: xr.Dataset, groups: pd.DataFrame, unit: str) -> Iterator[str | Table]:
    """What the summary and the banks' pages leave out."""
    yield from (method(result), system_table(result), _bridge_table(result, groups, unit))
    if groups["group"].nunique() > 2:
        yield _by_group(result, groups, compared(low_table(result))[0])


def section(result: xr.Dataset, unit: str) -> Section:
    """The section on a result of `project_solvency` or `project_capital`."""
    name, groups, by_bank = (
        result.attrs["kind"],
        ratio_table(result),
        ratio_table(result, by="bank"),
    )
    first = [
        f"Profit, capital and risk-weighted assets are projected for "
        f"{counted(result.sizes['bank'], 'bank')} under "
        f"{counted(result.sizes['scenario'], 'scenario')}, from the end of "
        f"{result.attrs['opening_year']} to {_end(result)}.",
        *_assumptions(result),
    ]
    sheets = {
        "Solvency by group": groups,
        "Solvency by bank": by_bank,
        "Capital bridge by group": bridge_table(result),
        "Capital bridge by bank": bridge_table(result, by="bank"),
    }
    if drawn := "any_breach_probability" in result:
        sheets["Breach probabilities"] = breach_rows(result)
    if "path_capital" in result:
        blocks = [*first, *_by_quarters(result, groups, unit), _rules(result)]
        return Section(name, name.capitalize(), blocks, sheets=sheets | path_sheets(result))
    banks = worst.worst_years(result, by_bank)
    yearly = [*first, *_by_years(result, groups, banks, unit), _rules(result)]
    findings = worst.findings(result, groups, banks, unit)
    built = Section(name, name.capitalize(), yearly, findings, sheets)
    return with_breaches(built, result) if drawn else built
