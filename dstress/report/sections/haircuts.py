"""Haircuts on sovereign bonds, and banks' losses on them."""

import xarray as xr

from dstress.haircuts.frames import fit_frame, haircut_frame, loss_frame
from dstress.report.parts import Column, Finding, Plot, Section, Table, table
from dstress.report.plots import haircuts as plots
from dstress.report.text import amount, exact_percent, percent

_BOOKS = {"trading": "the trading book", "both": "the trading and banking books"}
_BOOKS["all"] = "the trading and banking books, with the debt of each country's banks"


def _peak(values: xr.DataArray) -> xr.DataArray:
    return values.isel(values.argmax(...))


def _haircut_table(result: xr.Dataset, scenario: str) -> Table:
    chosen = result["haircut"].sel(
        scenario=scenario, country=plots.ranked(result["haircut"], "country")
    )
    wide = chosen.transpose("country", "year").to_pandas().map(lambda value: percent(value, 2))
    years = [Column(str(year), str(year), "plain") for year in wide.columns]
    caption = f"Haircuts in scenario “{scenario}”"
    if "percentile" in result:
        level = exact_percent(result["percentile"].sel(scenario=scenario).item())
        caption += f", at the {level} point of the fitted distribution"
    columns = [Column("country", "Country", "text"), *years]
    return table(caption, wide.rename(columns=str).reset_index(), columns)


def _loss_table(result: xr.Dataset, by: str) -> Table:
    rows = loss_frame(result.isel(year=[-1]), by)
    scenarios = plots.ranked(result["cumulative_loss"].sum("bank"), "scenario")
    wide = rows[rows["scenario"] == scenarios[0]].set_index(by)
    columns = [Column(by, by.capitalize(), "text"), Column("exposure", "Exposure")]
    for name in scenarios[: plots.SCENARIOS_DRAWN][::-1]:
        wide[f"{name}:"] = rows[rows["scenario"] == name].set_index(by)["cumulative_loss"]
        columns.append(Column(f"{name}:", name))
    order = [*wide["cumulative_loss"][:-1].sort_values(ascending=False).index, wide.index[-1]]
    caption = f"Cumulative loss by {by} up to year {result['year'].values[-1]}, the largest first"
    return table(caption, wide.loc[order].reset_index(), columns, total=True)


def _loss_finding(result: xr.Dataset, unit: str) -> Finding:
    peak, exposure = _peak(result["cumulative_loss"].sum("bank")), result["exposure"].sum().item()
    books = _BOOKS[result.attrs["books"]]
    text = f"No sovereign bond in {books} loses value."
    if peak:
        text = (
            f"It is reached by year {peak['year'].item()} of scenario “{peak['scenario'].item()}”, "
            f"and is {percent(peak.item() / exposure)} of the bonds in {books}."
        )
    return Finding(amount(peak.item(), unit), "Largest sovereign loss", text)


def _loss_blocks(result: xr.Dataset, unit: str) -> list[str | Plot | Table]:
    recoveries = "written back" if result.attrs["write_back"] else "not written back"
    return [
        f"The haircuts are applied to today's holdings in {_BOOKS[result.attrs['books']]}. Each "
        f"year bears only the loss that was not booked before. Recoveries are {recoveries}.",
        Plot(plots.plot_losses(result, unit=unit), "The system's cumulative loss by issuer."),
        *([_loss_table(result, "group")] if "bank_group" in result.coords else []),
        _loss_table(result, "bank"),
    ]


def section(result: xr.Dataset, unit: str) -> Section:
    """The section on a set of haircuts, with the losses if it was applied to holdings."""
    peak = _peak(result["haircut"])
    text = "No country's bonds lose value."
    if peak:
        text = (
            f"It falls on bonds of {peak['country'].item()} in year {peak['year'].item()} of "
            f"scenario “{peak['scenario'].item()}”."
        )
    findings = [Finding(percent(peak.item()), "Highest sovereign haircut", text)]
    caption = "Haircuts by year. Each row of panels has its own scale."
    for dim, most in (("country", plots.COUNTRIES_DRAWN), ("scenario", plots.SCENARIOS_DRAWN)):
        if result.sizes[dim] > most:
            caption += f" By {dim}, the highest {most} of {result.sizes[dim]:,} are drawn."
    blocks: list[str | Plot | Table] = [
        "A haircut is the share of today's price that a country's bonds have lost by that year, so "
        f"years do not add up. Gains count as zero. The source is {result.attrs['source']}.",
        Plot(plots.plot_haircuts(result), caption),
        *(_haircut_table(result, scenario) for scenario in result["scenario"].values.tolist()),
    ]
    sheets = {"Haircuts": haircut_frame(result)}
    if "shape" in result:
        sheets["CDS fits"] = fit_frame(result)
    if result.attrs["kind"] == "sovereign_losses":
        findings.append(_loss_finding(result, unit))
        blocks += _loss_blocks(result, unit)
        sheets["Sovereign losses"] = loss_frame(result)
    return Section("haircuts", "Sovereign haircuts", blocks, findings, sheets)
