"""The system's loss distribution in each scenario."""

import pandas as pd

from dstress.cube.evidence import more_draws
from dstress.frames.plain import risk_frame
from dstress.report.parts import Column, Finding, Plot, Section, table
from dstress.report.plots.losses import plot_loss_distributions
from dstress.report.ranking import MOST_SCENARIOS, worst_quarters
from dstress.report.results import Results
from dstress.report.text import BLANK, exact_percent, percent

_COLUMNS = [
    Column("scenario", "Scenario", "text"),
    Column("quarter", "Worst quarter", "text"),
    Column("el", "Expected loss"),
    Column("el_se", "s.e."),
    Column("var", "VaR"),
    Column("var_se", "s.e."),
    Column("es", "ES"),
    Column("es_se", "s.e."),
    Column("es_to_cet1", "ES / CET1", "percent"),
]


def section(results: Results) -> Section:
    """Each scenario at its worst."""
    measures, rows = results.measures, worst_quarters(results.measures)
    level = measures.attrs["level"]
    cet1 = results.capital["cet1"].sum(skipna=False)
    rows["es_to_cet1"] = rows["es"] / cet1 if cet1 > 0 else float("nan")
    has_paths = measures.sizes["quarter"] > 1 and not results.is_path
    loss = "one-year loss in the worst quarter of each scenario" if has_paths else "one-year loss"
    if results.is_path:
        loss = f"cumulative loss from {results.span}"
    caption = (
        f"The system's {loss}. Left: its distribution, scaled to a common height. "
        "Right: its tail, which meets the dotted line at VaR."
    )
    if len(rows) > MOST_SCENARIOS:
        caption += f" {MOST_SCENARIOS} of the {len(rows):,} scenarios are drawn."
    return Section(
        "losses",
        "Loss distributions",
        [
            f"Value at risk (VaR) is the loss that is exceeded with a probability of at most "
            f"{exact_percent(1 - level)}. Expected shortfall (ES) is the mean loss over the worst "
            f"{exact_percent(1 - level)} of outcomes. Both take the scenario as given. Each s.e. "
            "is the Monte Carlo standard error of the figure to its left.",
            Plot(
                plot_loss_distributions(
                    results.cube, measures, unit=results.unit, client=results.client
                ),
                caption,
            ),
            table(
                f"The system's {loss if results.is_path else 'loss'} by scenario, with VaR and ES "
                f"at {exact_percent(level)}",
                rows if has_paths else rows.drop(columns="quarter"),
                _COLUMNS,
                unit=results.unit,
            ),
        ],
        [_finding(results, rows)],
        {
            results.sheet("Scenarios"): rows,
            results.sheet("Measures"): risk_frame(measures),
        },
    )


def _finding(results: Results, rows: pd.DataFrame) -> Finding:
    worst, level = rows.iloc[0], exact_percent(results.measures.attrs["level"])
    system = results.measures.isel(bank=-1)
    if blank := int(system["el"].count() - system["es"].count()):
        text = (
            f"The system's expected shortfall is blank in {blank:,} of "
            f"{int(system['el'].count()):,} results, since too few draws lie beyond its VaR. "
            f"{more_draws(results.cube)} Its highest expected loss is "
            f"{results.amount(worst['el'])}, in "
            f"{results.cell(worst['scenario'], worst['quarter'])}."
        )
        return Finding(BLANK, f"{level} expected shortfall", text)
    several = int(results.measures["es"].isel(bank=-1).count()) > 1
    text = f"The system's expected shortfall {'is highest ' if several else ''}in "
    text += results.cell(worst["scenario"], worst["quarter"])
    text += ". There it is " if several else ", is " if results.is_path else " is "
    text += f"{results.amount(worst['es'])} (standard error {results.amount(worst['es_se'], 2)})"
    if pd.notna(worst["es_to_cet1"]):
        text += f", or {percent(worst['es_to_cet1'])} of CET1"
    text += f", against an expected loss of {results.amount(worst['el'])}."
    label = f"{'Highest ' if several else ''}{level} expected shortfall"
    label += ", cumulative" if results.is_path else ""
    return Finding(results.amount(worst["es"]), label, text, alert=worst["es_to_cet1"] > 1)
