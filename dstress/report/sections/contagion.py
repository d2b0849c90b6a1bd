"""Second-round losses: interbank contagion and fire sales."""

import pandas as pd
import xarray as xr

from dstress.contagion.measures import NO_NETWORK, RECONSTRUCTED, REPORTED
from dstress.cube.evidence import FEWEST_TAIL_DRAWS
from dstress.errors import InputError
from dstress.frames.plain import flat
from dstress.portfolio import SYSTEM
from dstress.report.parts import Column, Finding, Plot, Section, Table, table
from dstress.report.plots import contagion as plots
from dstress.report.plots.style import es_label
from dstress.report.ranking import severity
from dstress.report.text import amount, exact_percent, percent, rows_shown

_CAUSES_DRAWN = 10
_RULES = {
    "eisenberg_noe": "A failed bank's creditors share its shortfall in proportion to their claims "
    "(Eisenberg and Noe).",
    "rogers_veraart": "A failed bank's creditors share {external_recovery:.4g} of the value of its "
    "external assets and {interbank_recovery:.4g} of its interbank ones (Rogers and Veraart).",
    "debtrank": "A bank's debt loses value in step with its equity, before any failure (linear "
    "DebtRank). This is far harsher than clearing.",
    "fire_sales": "A bank whose assets exceed {leverage:g} times its equity sells securities. "
    "Prices fall by {impact:g} times the daily volatility times the root of the days' volumes "
    "sold, and every holder bears that fall.",
}
_MEASURES = [
    Column("direct_el", "Direct EL"),
    Column("el", "EL after"),
    Column("direct_es", "Direct ES"),
    Column("es", "ES after"),
    Column("es_se", "Its standard error"),
    Column("direct_failure_probability", "Fails directly", "percent"),
    Column("failure_probability", "Fails after", "percent"),
    Column("failure_probability_upper", "At most", "percent"),
]


def _assumptions(result: xr.Dataset) -> str:
    sentences = [
        _RULES[name].format(**result.attrs) for name in result["model"].item().split(" + ")
    ]
    if (network := result["network"].item()) not in (REPORTED, NO_NETWORK):
        sentences.append(
            "The network is not observed. It is reconstructed from each bank's totals "
            f"({network.removeprefix(RECONSTRUCTED)}), and every figure after contagion rests on "
            "that assumption."
        )
    if result.attrs.get("cumulative"):
        sentences.append("Each quarter is solved anew, on the loss from the path's start.")
    return " ".join(["Second-round losses are solved in every draw.", *sentences])


def _finding(system: pd.Series, banks: pd.DataFrame, where: str, unit: str) -> Finding:
    text = f"In {where}, no draw passes a loss on."
    if pd.isna(system["es"] - system["direct_es"]):
        text = f"In {where}, too few draws lie in the tail to give ES."
    elif system["caused_loss"] > 0:
        first = banks.loc[banks["caused_loss"].idxmax()]
        text = (
            f"In {where}, the system's {exact_percent(system['level'])} ES goes from "
            f"{amount(system['direct_es'], unit)} to {amount(system['es'], unit)} (standard error "
            f"{amount(system['es_se'], unit, 2)}). “{first['bank']}” causes "
            f"{percent(first['caused_loss'] / system['caused_loss'], 0)} of the extra EL."
        )
    if system["network"].startswith(RECONSTRUCTED):
        text += " The network is reconstructed."
    added = amount(system["es"] - system["direct_es"], unit)
    return Finding(added, "ES added by contagion", text)


def _plots(banks: pd.DataFrame, where: str, label: str, unit: str) -> list[Plot]:
    shown = rows_shown(len(banks))
    caption = f"Each bank's own ES in {where}, with the 95% interval of its Monte Carlo error."
    if shown < len(banks):
        caption += f" The {shown} of {len(banks):,} banks with the largest rise are drawn."
    drawn = [Plot(plots.plot_before_and_after(banks.head(shown), label), caption)]
    causes = banks[banks["caused_loss"] > 0].nlargest(_CAUSES_DRAWN, "caused_loss")
    if len(causes):
        caption = (
            "The banks that cause most of the extra loss there, through write-downs on their debt "
            "and their share of any fire sales. A bank that others bring down counts too."
        )
        drawn.append(Plot(plots.plot_causes(causes.reset_index(drop=True), unit), caption))
    return drawn


def section(result: xr.Dataset, unit: str) -> Section:
    """The section on a result of `contagion_measures`, at its highest level."""
    cells = [name for name in ("scenario", "quarter") if name not in result.dims]
    if "bank" not in result.dims or SYSTEM not in result["bank"].values or result.sizes["bank"] < 2:
        raise InputError(f"A report on contagion needs {SYSTEM!r} and a bank. Keep those rows.")
    levels = result.get("level", result.attrs.get("level"))
    whole = flat(result.expand_dims(cells).assign_coords(level=levels))
    rows = whole[whole["level"] == whole["level"].max()]
    rows = rows.assign(added=rows["es"] - rows["direct_es"])
    systems = rows[rows["bank"] == SYSTEM]
    worst = systems.loc[systems[severity(systems)][::-1].idxmax()]
    where = f"scenario “{worst['scenario']}”"
    if systems["quarter"].nunique() > 1:
        where += f", quarter {worst['quarter']}"
    cell = rows[(rows["scenario"] == worst["scenario"]) & (rows["quarter"] == worst["quarter"])]
    banks = cell[cell["bank"] != SYSTEM].sort_values("added", ascending=False, kind="stable")
    banks = banks.reset_index(drop=True)

    labels = [Column("scenario", "Scenario", "text"), Column("quarter", "Quarter", "text")]
    blocks: list[str | Plot | Table] = [
        _assumptions(result),
        table(
            f"The system, with ES at {exact_percent(worst['level'])}. It fails if any bank does. "
            "“At most” is the upper end of that probability's 95% interval",
            systems,
            [*labels, *_MEASURES],
        ),
        *_plots(banks, where, es_label(result.assign_attrs(level=worst["level"]), unit), unit),
        table(
            f"Banks in {where}, by the rise of their ES",
            pd.concat([banks, cell[cell["bank"] == SYSTEM]]),
            [Column("bank", "Bank", "text"), *_MEASURES, Column("caused_loss", "EL caused")],
            total=True,
        ),
    ]
    if thin := int(rows["added"].isna().sum()):
        blocks.insert(
            1,
            f"In {thin:,} of {len(rows):,} results, ES is blank since fewer than "
            f"{FEWEST_TAIL_DRAWS} factor draws lie in the tail. Raise factor_draws.",
        )
    findings = [_finding(worst, banks, where, unit)]
    return Section("contagion", "Contagion", blocks, findings, {"Contagion": whole})
