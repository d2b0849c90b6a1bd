"""The report's workbook: a summary by bank and year, and then the sections' long tables."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np
import pandas as pd
import xarray as xr

from dstress.projection.lines import LINES
from dstress.projection.settings import TITLES
from dstress.projection.tables import with_system
from dstress.report.parts import Section
from dstress.report.results import Results
from dstress.report.sections.solvency.paths import DRIVERS
from dstress.report.text import decimals_for, exact_percent
from dstress.tables.excel.writer import Style, to_excel
from dstress.tables.percent import percent_columns
from dstress.tables.periods import period_label, period_number
from dstress.tables.writer import with_notices

_FLOWS = {name: title for name, title in DRIVERS.items() if name != "rwa"}


def workbook(results: Results | None, sections: Sequence[Section], title: str, unit: str) -> bytes:
    """It opens on capital if there is a projection, and else on a cube's losses."""
    summaries = [_capital(one.projection) for one in sections if one.projection is not None]
    if results and not summaries:
        summaries = [_path_losses(results) if results.is_path else _one_year_losses(results)]
    sheets, styles = {}, {}
    for number, (frame, note) in enumerate(summaries, 1):
        name = f"Summary {number}" if number > 1 else "Summary"
        sheets[name], styles[name] = _summary(frame, [title, note], unit)
    tables = {name: frame for section in sections for name, frame in section.sheets.items()}
    for name, long in with_notices(tables).items():
        frame = _lines_across(long) if name.startswith("Lines by quarter") else long
        sheets[name], styles[name] = frame, _long(frame)
    return to_excel(sheets, styles)


def _lines_across(lines: pd.DataFrame) -> pd.DataFrame:
    """A column for each line, since a row for each can be more than a sheet holds."""
    names = lines["line"].unique()
    labels = lines[:: len(names)].drop(columns=["line", "amount"]).reset_index(drop=True)
    return labels.join(
        pd.DataFrame(lines["amount"].to_numpy().reshape(len(labels), -1), columns=names)
    )


def _amount_format(values: np.ndarray) -> str:
    return f"#,##{0:.{min(decimals_for(values.ravel().tolist(), 4), 10)}f}"


def _percent_formats(fractions: np.ndarray) -> np.ndarray:
    """A tiny probability must not show as 0.00%, nor a level of 99.999% as 100.00%."""
    gap = np.minimum(abs(fractions), abs(1 - fractions))
    small = np.where(gap < 1e-6, "0.00######%", "0.0000%")
    return np.where((gap > 1e-10) & (gap < 1e-4), small, "0.00%").astype(object)


def _long(frame: pd.DataFrame) -> Style:
    fractions, formats = percent_columns(frame), np.full(frame.shape, "General", object)
    for place, (name, column) in enumerate(frame.items()):
        if column.dtype.kind == "f":
            values = column.to_numpy(float, na_value=np.nan)
            format_of = _percent_formats if name in fractions else _amount_format
            formats[:, place] = format_of(values)
    is_figure = [dtype.kind == "f" for dtype in frame.dtypes]
    return Style(formats, labels=min(is_figure.index(True), 3) if any(is_figure) else 0)


def _summary(figures: pd.DataFrame, notes: list[str], unit: str) -> tuple[pd.DataFrame, Style]:
    """The system leads, and each row has its unit."""
    items = figures.index.get_level_values("item")
    figures = figures.iloc[np.roll(np.arange(len(figures)), items.nunique())]
    values, is_ratio = figures.to_numpy(), np.asarray(items.str.endswith("ratio"))
    frame = figures.reset_index(drop=True)
    labels = {"Bank": figures.index.get_level_values("bank"), "Item": items}
    labels["Unit"] = np.where(is_ratio, "%", unit or "amount")
    for place, (name, column) in enumerate(labels.items()):
        frame.insert(place, ("", name), column)
    formats = np.full(frame.shape, _amount_format(values[~is_ratio]), object)
    formats[is_ratio, len(labels) :] = _percent_formats(values[is_ratio])
    return frame, Style(formats, labels=len(labels), notes=notes, group=items.nunique())


def _across(items: dict[str, xr.DataArray], labels: Sequence[str]) -> pd.DataFrame:
    """A row for each bank and item, and a column for each scenario and labelled period."""
    values = xr.Dataset({name: x.reset_coords(drop=True) for name, x in items.items()})
    table = values.to_dataarray("item").transpose("bank", "item", "scenario", ...)
    rows = pd.MultiIndex.from_product([table["bank"].values, list(items)], names=["bank", "item"])
    columns = pd.MultiIndex.from_product([table["scenario"].values, labels])
    return pd.DataFrame(table.values.reshape(len(rows), -1), rows, columns)


def _years(quarters: Sequence[str]) -> dict[str, list[str]]:
    """The quarters of each year, under a label that tells if the year is not whole."""
    years = {}
    for year, group in groupby(quarters, lambda quarter: quarter[:4]):
        own = list(group)
        part = "–".join(dict.fromkeys([own[0][4:], own[-1][4:]]))
        years[year if len(own) == 4 else f"{year} {part} only"] = own
    return years


def _capital(result: xr.Dataset) -> tuple[pd.DataFrame, str]:
    """As the EBA publishes it: costs are negative, and the opening figures stand first."""
    stocks = [*(name for name in TITLES if name in result), "rwa"]
    ahead = {str(name): x for name, x in result["bridge"].to_dataset("line").items()}
    ahead |= {name: result[name] for name in stocks}
    opening = {name: result[f"opening_{name}"] for name in stocks}
    for line in LINES:
        if (before := result.get(f"opening_{line.name}")) is not None and before.any():
            opening[line.name] = line.sign * before + 0.0
    if "leverage_ratio" in result:
        opening["exposure"] = result["opening_leverage_exposure"]
        ahead["exposure"] = result.get("leverage_exposure", opening["exposure"])
    opening |= dict.fromkeys(ahead.keys() - opening.keys(), opening["rwa"] * np.nan)
    years, start = result["year"].values.astype(str).tolist(), str(result.attrs["opening_year"])
    if "quarter" in result.dims:
        quarters = result["quarter"].values.tolist()
        labels = {label[:4]: label for label in _years(quarters)}
        years = [labels.get(year, year) for year in years]
        start = period_label(period_number(quarters[0]) - 1)
    idle = {title for name, title in _FLOWS.items() if not ahead[name].any()}
    first = _capital_items(with_system(opening).expand_dims(scenario=["Opening"]), idle)
    later = _capital_items(with_system(ahead), idle)
    note = (
        "At mean losses. Flows are summed over the year, with costs negative, and stocks close it. "
        "The opening flows are those of the banks table."
    )
    return pd.concat([_across(first, [start]), _across(later, years)], axis=1), note


def _capital_items(sums: xr.Dataset, idle: set[str]) -> dict[str, xr.DataArray]:
    income = [line.name for line in LINES if line.stage == "income"]
    items = {_FLOWS[name]: sums[name] for name in income}
    items["Profit before tax"] = sums[income].to_dataarray().sum("variable", skipna=False)
    items |= {"Tax": sums["tax"], "Profit after tax": items["Profit before tax"] + sums["tax"]}
    items |= {title: sums[name] for name, title in _FLOWS.items()}
    capitals = {title: sums[name] for name, title in TITLES.items() if name in sums}
    items |= {f"{title.removesuffix(' capital')} capital": x for title, x in capitals.items()}
    items["Risk-weighted assets"] = sums["rwa"]
    items |= {f"{title} ratio": x / sums["rwa"] for title, x in capitals.items()}
    if "exposure" in sums:
        items["Leverage exposure"] = sums["exposure"]
        items["Leverage ratio"] = sums["tier1"] / sums["exposure"]
    return {title: x for title, x in items.items() if title not in idle}


def _path_losses(results: Results) -> tuple[pd.DataFrame, str]:
    assert results.fans is not None
    years = _years(results.fans["quarter"].values.tolist())
    total = results.fans["cumulative"].sel(quarter=[own[-1] for own in years.values()])
    mean = total.sel(statistic="mean")
    items = {
        "Mean loss in the year": mean - mean.shift(quarter=1, fill_value=0.0),
        "Cumulative loss, mean": mean,
        "Cumulative loss, 95th percentile": total.sel(statistic="p95"),
        "Cumulative loss, 99.5th percentile": total.sel(statistic="p99.5"),
    }
    losses = "Impairment charges" if "impairment" in results.cube.attrs else "Credit losses"
    note = f"{losses}. Percentiles do not add up, and are blank if too few draws lie beyond them."
    return _across(items, list(years)), note


def _one_year_losses(results: Results) -> tuple[pd.DataFrame, str]:
    measures, level = results.measures, exact_percent(results.measures.attrs["level"])
    items = {
        "Expected loss": measures["el"],
        f"Value at risk, {level}": measures["var"],
        f"Expected shortfall, {level}": measures["es"],
        "Contribution to the system's ES": measures["es_contribution"],
    }
    quarters = [f"Quarter {label}" for label in measures["quarter"].values]
    note = "One-year credit losses in each quarter's conditions. The quarters do not add up."
    return _across(items, quarters).dropna(axis=1, how="all"), note
