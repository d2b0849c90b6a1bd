"""The capital stack against CET1."""

from collections.abc import Iterator
from functools import partial

import pandas as pd
import xarray as xr

from dstress.capital.stack.current import CONSERVATION, OSII_CAP, SUM_CAP
from dstress.capital.stack.tables import bank_frame, pillar2_frame, srb_frame
from dstress.report.parts import Column, Finding, Plot, Section, table
from dstress.report.plots.banks import plot_capital_stack
from dstress.report.ranking import ranked_stack
from dstress.report.results import Results
from dstress.report.text import BLANK, Z95, counted, exact_percent, percent, rows_shown

_BANK = Column("bank", "Bank", "text")
_PARTS = [
    _BANK,
    Column("provisions", "Provisions"),
    Column("pillar1", "Pillar 1"),
    Column("pillar1_se", "s.e."),
    Column("pillar2", "Pillar 2"),
    Column("pillar2_se", "s.e."),
    Column("es_share", "Mean ES share", "percent"),
    Column("srb", "SRB"),
    Column("srb_se", "s.e."),
    Column("rate", "O-SII rate", "plain"),
    Column("osii", "O-SII buffer"),
]
_BUFFERS = [
    _BANK,
    Column("srb", "SRB"),
    Column("osii", "O-SII buffer"),
    Column("conservation", "Conservation"),
    Column("ccyb", "Countercyclical"),
    Column("buffer", "Combined buffer"),
    Column("caps", "Beyond a cap", "plain"),
]
_TO_CREDIT_RWA = Column("requirement_to_credit_rwa", "Requirement / credit RWA", "percent")
_TOTALS = [
    _BANK,
    Column("requirement", "Requirement"),
    Column("requirement_se", "s.e."),
    Column("cet1", "CET1"),
    Column("surplus", "Surplus"),
    Column("rwa", "RWA"),
    Column("requirement_to_rwa", "Requirement / RWA", "percent"),
    Column("surplus_to_rwa", "Surplus / RWA", "percent"),
]
_RULES = {
    "source": "The rules are “source”, those of the Bundesbank's paper of 2017 and not today's: "
    "the requirement is both pillars plus the larger buffer.",
    "current": "The rules are “current”, those of the EU's Capital Requirements Directive: the "
    f"requirement is both pillars, both buffers, a conservation buffer of {CONSERVATION:.1%} of "
    "RWA, and the countercyclical buffer at each bank's own rate.",
}


def section(results: Results) -> Section | None:
    """The stack, if the cube has the scenarios for one."""
    if (stack := results.stack) is None:
        return None
    rows = ranked_stack(stack)
    rates = rows["osii_rate"].map(exact_percent, na_action="ignore").astype("str")
    rows["rate"] = (rates + rows["osii_borderline"].map({True: "?", False: ""})).fillna(BLANK)
    note = "Each s.e. in this section is an upper bound, and holds for the O-SII rates as assigned."
    if rows["osii_borderline"].any():
        note += " A rate marked ? could change with the random numbers."
    blocks: list[str | Plot] = [
        _method(stack),
        Plot(plot_capital_stack(stack, unit=results.unit), _caption(rows[:-1])),
    ]
    summed = partial(table, total=True, unit=results.unit)
    tables = [summed("Provisions and the parts of the requirement", rows, _PARTS)]
    if "needs_authorisation" in rows:
        rows["caps"] = rows["needs_authorisation"].map({True: "Yes", False: "No"})
        rows["caps"] = rows["caps"].where(rows["rwa"].notna(), BLANK)
        tables.append(summed("The buffers", rows, _BUFFERS))
    if rows["requirement"].notna().any():
        totals = [*_TOTALS, _TO_CREDIT_RWA] if rows["credit_rwa"].notna().any() else _TOTALS
        tables.insert(0, summed("The combined requirement", rows, totals))
    return Section(
        "capital",
        "Capital stack",
        [*blocks, *tables, note],
        list(_findings(results, stack, rows)),
        {
            "Capital stack": bank_frame(stack),
            "Pillar 2 by quarter": pillar2_frame(stack),
            "ES over baseline": srb_frame(stack),
        },
    )


def _method(stack: xr.Dataset) -> str:
    settings = stack.attrs
    return (
        f"Provisions cover the expected loss in scenario “{settings['unconditional']}”, and "
        f"Pillar 1 the rest of the {exact_percent(settings['var_level'])} VaR there. Pillar 2 is "
        f"the most by which a bank's contribution to the {exact_percent(settings['es_level'])} ES "
        f"in a quarter of “{settings['baseline']}” exceeds that VaR. The systemic risk buffer "
        "(SRB) is the largest rise of the system's ES over the same quarter of the baseline, "
        "split by the banks' mean shares in ES. The buffer for other systemically important "
        "institutions (O-SII) follows from grouping those shares. Each part is at least zero. "
        + _RULES[settings["rules"]]
    )


def _caption(banks: pd.DataFrame) -> str:
    shown = banks.head(rows_shown(len(banks)))
    by_surplus = shown["surplus"].notna().any()
    text = f"Requirements by bank{', from the lowest surplus in money up' if by_surplus else ''}."
    if shown["requirement"].notna().any():
        text += " Lines span at least a 95% interval of Monte Carlo error."
    if shown["requirement"].isna().any():
        text += " Where a part is unknown, such as a buffer without RWA, a bar is too short."
    if len(shown) < len(banks):
        which = "lowest surplus" if by_surplus else "largest charges"
        text += f" Of {len(banks):,} banks, the {len(shown)} with the {which} are drawn."
    return text


def _findings(results: Results, stack: xr.Dataset, rows: pd.DataFrame) -> Iterator[Finding]:
    system, judged = rows.iloc[-1], rows[:-1].dropna(subset="surplus")
    if len(judged):
        yield _shortfalls(results, judged, unknown=len(rows) - 1 - len(judged))
    if pd.notna(system["requirement"]):
        text = "The combined requirement for credit risk"
        if pd.notna(system["requirement_to_rwa"]):
            text += f", {percent(system['requirement_to_rwa'])} of RWA,"
        text += f" has a standard error of at most {results.amount(system['requirement_se'], 2)}."
        if pd.notna(system["surplus"]):
            side = "above" if system["surplus"] >= 0 else "below"
            text += f" In total, CET1 is {results.amount(abs(system['surplus']))} {side} it."
        amount = results.amount(system["requirement"])
        yield Finding(amount, "Combined requirement", text, alert=system["surplus"] < 0)
    if "needs_authorisation" in rows and system["needs_authorisation"]:
        yield Finding(
            f"{rows['needs_authorisation'][:-1].sum():,} of {len(rows) - 1:,}",
            "Banks with buffers beyond a cap",
            f"An O-SII buffer above {OSII_CAP:.0%} of RWA, or above {SUM_CAP:.0%} together with "
            "the SRB, needs the European Commission's authorisation. They count in full here.",
        )
    if stack.attrs["srb_scenario"]:
        where = results.cell(stack.attrs["srb_scenario"], stack.attrs["srb_quarter"])
        yield Finding(
            results.amount(system["srb"]),
            "Systemic risk buffer",
            f"The system's ES rises furthest above the baseline's in {where}. The standard error "
            f"of that rise is at most {results.amount(system['srb_se'], 2)}.",
        )


def _shortfalls(results: Results, banks: pd.DataFrame, unknown: int) -> Finding:
    short, first = banks[banks["surplus"] < 0], banks.iloc[0]
    gap = results.amount(abs(first["surplus"]))
    if short.empty:
        text = f"CET1 covers the requirement. The smallest surplus is {gap}, at “{first['bank']}”."
    elif len(short) == 1:
        text = f"“{first['bank']}” lacks {gap} of CET1."
    else:
        total = results.amount(short["shortfall"].sum())
        text = f"Together they lack {total} of CET1. “{first['bank']}” lacks most: {gap}."
    if close := int((banks["surplus"].abs() < Z95 * banks["surplus_se"]).sum()):
        text += f" For {counted(close, 'bank')}, Monte Carlo error could reverse the verdict."
    if unknown:
        text += (
            f" {counted(unknown, 'more bank')} cannot be judged, for want of CET1, RWA or draws."
        )
    figure = f"{len(short):,} of {len(banks):,}"
    return Finding(figure, "Banks short of the requirement", text, alert=len(short) > 0)
