"""Which banks carry the system's tail."""

import pandas as pd

from dstress.report.parts import Column, Finding, Plot, Section, table
from dstress.report.plots.banks import plot_contributions
from dstress.report.ranking import ranked_contributions
from dstress.report.results import Results
from dstress.report.text import counted, percent, rows_shown

_COLUMNS = [
    Column("bank", "Bank", "text"),
    Column("el", "Expected loss"),
    Column("var", "VaR"),
    Column("var_se", "s.e."),
    Column("es", "Stand-alone ES"),
    Column("es_se", "s.e."),
    Column("es_contribution", "Contribution"),
    Column("es_contribution_se", "s.e."),
    Column("share", "Share", "percent"),
]


def section(results: Results) -> Section | None:
    """Contributions where the system's ES is highest, if there are banks to compare."""
    rows = ranked_contributions(results.measures)
    system, banks = rows.iloc[-1], len(rows) - 1
    if banks < 2 or not system["es"] > 0:
        return None
    rows["share"] = rows["es_contribution"] / system["es"]
    where = results.cell(system["scenario"], system["quarter"])
    caption = f"Contributions in {where}. Lines are 95% intervals of Monte Carlo error."
    if (shown := rows_shown(banks)) < banks:
        caption += (
            f" The {shown} largest of {banks:,} banks are drawn; they carry "
            f"{percent(rows['share'][:shown].sum())} of the system's ES."
        )
    return Section(
        "contributions",
        "Banks' contributions",
        [
            "A bank's contribution is its mean loss over the system's worst outcomes, so the "
            "contributions add up to the system's ES. Its stand-alone ES is taken over its own "
            "worst outcomes. The gap between the two is risk that the other banks do not share.",
            Plot(plot_contributions(results.measures, unit=results.unit), caption),
            table(
                f"Losses by bank in {where}",
                rows,
                _COLUMNS,
                total=True,
                first=10,
                unit=results.unit,
            ),
        ],
        [_finding(rows[:-1], results.is_path)],
        {results.sheet("Contributions"): rows},
    )


def _finding(banks: pd.DataFrame, cumulative: bool) -> Finding:
    first = banks.iloc[0]
    es = "cumulative ES" if cumulative else "ES"
    text = f"“{first['bank']}” contributes most where the system's {es} is highest."
    half = int((banks["share"].cumsum() < 0.5).sum()) + 1
    if half > 1:
        text += f" The largest {half:,} of {counted(len(banks), 'bank')} carry at least half of it."
    return Finding(percent(first["share"]), "Largest bank's share of the tail", text)
