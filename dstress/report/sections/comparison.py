"""Why the results of two cubes differ. Borrowers appear by their rank."""

from collections.abc import Callable
from functools import partial

import pandas as pd

from dstress.comparison.causes import CAUSES, Comparison, by_cause
from dstress.portfolio import SYSTEM
from dstress.report.parts import Column, Finding, Plot, Section, Table, table
from dstress.report.plots.capital_paths import plot_waterfall
from dstress.report.text import amount, number, percent

_METHOD = (
    "The old study's inputs are exchanged for the new one's, and each step is valued by exact "
    "means. A cause's share is its effect averaged over the orders of those steps. Noise is what "
    "is left of the change between the two simulations, so the causes add up."
)
_BANK = Column("bank", "Bank", "text")
_SPLIT = [Column(name, name.title()) for name in (*CAUSES, "total")]


def _ranked(rows: pd.DataFrame) -> pd.DataFrame:
    banks = rows.drop(SYSTEM).sort_values("total", key=abs, ascending=False, kind="stable")
    return pd.concat([banks, rows.loc[[SYSTEM]]]).reset_index()


def _largest(split: pd.Series, spell: Callable[[float], str]) -> str:
    cause = split[list(CAUSES)].abs().idxmax()
    return f"The largest cause is “{cause}”, at {spell(split[cause])}."


def _points(change: float) -> str:
    return f"{number(100 * change, 2)} points"


def _scenario(
    name: str, result: Comparison, unit: str
) -> tuple[list[str | Plot | Table], list[Finding]]:
    causes, totals = (x[x["scenario"] == name] for x in (result.causes, result.totals))
    totals, where = totals.set_index("bank").drop(columns="scenario"), f"scenario “{name}”"
    el, system = by_cause(causes, "el_change").join(totals), totals.loc[SYSTEM]
    said = partial(amount, unit=unit)
    text = f"The system's EL goes from {said(system['old_el'])} to {said(system['new_el'])}."
    figure = said(el.at[SYSTEM, "total"])
    findings = [
        Finding(figure, f"Change in EL, {name}", f"{text} {_largest(el.loc[SYSTEM], said)}")
    ]
    columns = [_BANK, Column("old_el", "Old EL"), *_SPLIT, Column("new_el", "New EL")]
    blocks: list[str | Plot | Table] = [
        table(f"Change in EL in {where}", _ranked(el), columns, total=True)
    ]
    if "cet1_ratio_change" in causes:
        ratio = by_cause(causes, "cet1_ratio_change")
        split, (old, new) = ratio.loc[SYSTEM], system[["old_cet1_ratio", "new_cet1_ratio"]]
        text = f"The system's closing ratio goes from {percent(old, 2)} to {percent(new, 2)}."
        figure, text = _points(split["total"]), f"{text} {_largest(split, _points)}"
        findings.append(Finding(figure, f"Change in the CET1 ratio, {name}", text))
        steps = split[list(CAUSES)].rename(str.title)
        ends = [Column(f"{x}_cet1_ratio", f"{x.title()} ratio", "percent") for x in ("old", "new")]
        blocks += [
            Plot(
                plot_waterfall(old, steps, ("Old ratio", "New ratio")),
                f"The system's closing CET1 ratio in {where}, with changes in percentage points.",
            ),
            table(
                f"Change in the closing CET1 ratio in {where}, in percentage points",
                _ranked((100 * ratio).round(3).join(totals)),
                [_BANK, ends[0], *_SPLIT, ends[1]],
                total=True,
            ),
        ]
    return blocks, findings


def section(result: Comparison, unit: str) -> Section:
    """The section on a result of `compare_cubes`."""
    parts = [_scenario(name, result, unit) for name in result.totals["scenario"].unique()]
    blocks = [_METHOD, *(block for own, _ in parts for block in own)]
    changes = result.changes
    rank = changes.groupby(["cause", "scenario"]).cumcount() + 1
    unnamed = changes["name"].mask(changes["cause"] == "portfolio", rank.map("Borrower {}".format))
    changes = changes.assign(name=unnamed)
    if len(changes):
        columns = [Column(name, name.title(), "text") for name in ("cause", "scenario", "bank")]
        columns += [Column("name", "Input", "words"), Column("change", "Change", "words")]
        caption = "The inputs that changed most. --part changes names the borrowers"
        first = changes[rank <= 5]
        blocks.append(table(caption, first, [*columns, Column("el_change", "EL")], fold=False))
    sheets = {"Causes": result.causes, "Totals": result.totals, "Changes": changes}
    findings = [finding for _, own in parts for finding in own]
    return Section("comparison", "Why the results changed", blocks, findings, sheets)
