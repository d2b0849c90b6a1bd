"""The borrowers and factors behind the system's tail in its worst cell."""

from dstress.report.parts import Column, Section, table
from dstress.report.results import Results
from dstress.report.text import exact_percent, percent
from dstress.simulation.groups import OTHERS

_NAMES, _FIRST = 25, 10
_SHARES = [
    Column("ead", "Exposure"),
    Column("es_contribution", "Contribution"),
    Column("share", "Share", "percent"),
]
_PERCENTILES = {
    "percentile": "Median percentile",
    "percentile_low": "From",
    "percentile_high": "To",
}


def names(results: Results) -> Section | None:
    """The system's ES by factor and by borrower."""
    if results.tail is None:
        return None
    system, borrowers, _ = results.tail
    cell = {"scenario": system["scenario"], "quarter": system["quarter"]}
    level = results.measures.attrs["level"]
    factors = borrowers.groupby("factor", as_index=False)[["ead", "es_contribution", "share"]].sum()
    factors = factors.sort_values("es_contribution", ascending=False, ignore_index=True)
    named = borrowers[borrowers["borrower"] != OTHERS]
    count = f"{len(named):,}" if len(named) == len(borrowers) else "all"
    largest, factor = named.head(_NAMES), Column("factor", "Factor", "text")
    largest.insert(0, "rank", range(1, len(largest) + 1))
    if not results.names:
        largest = largest.drop(columns="borrower")
    return Section(
        "drivers",
        "Behind the tail",
        [
            f"These split the system's {exact_percent(level)} ES of {results.amount(system['es'])} "
            f"(standard error {results.amount(system['es_se'], 2)}) "
            f"in {results.cell(**cell)}. Of {count} borrowers and pools, the "
            f"{len(largest):,} largest carry {percent(largest['share'].sum())}. The command "
            "“dstress contributions” gives their standard errors"
            + ("." if results.names else " and names them, in this order."),
            table(
                "Contributions by factor",
                factors,
                [factor, *_SHARES],
                first=_FIRST,
                unit=results.unit,
            ),
            table(
                "The largest contributions by borrower",
                largest,
                [
                    Column("rank", "Rank", "text"),
                    Column("borrower", "Borrower", "text"),
                    factor,
                    *_SHARES,
                ],
                first=_FIRST,
                unit=results.unit,
            ),
        ],
        sheets={
            results.sheet("ES by factor"): factors,
            results.sheet("Largest borrowers"): largest,
        },
    )


def reverse(results: Results) -> Section | None:
    """The factors behind losses above CET1 or, where too few draws reach that, above VaR."""
    if results.tail is None or (rows := results.tail.reverse) is None:
        return None
    system, amount = results.tail.system, rows["threshold"][0]
    cell = {"scenario": system["scenario"], "quarter": system["quarter"]}
    is_capital = amount == results.capital["cet1"].sum(skipna=False)
    name = "CET1" if is_capital else f"{exact_percent(results.measures.attrs['level'])} VaR"
    shown = rows.assign(**{key: rows[key].map(lambda q: percent(q, 3)) for key in _PERCENTILES})
    columns = [Column("factor", "Factor", "text"), Column("loss", "Mean loss"), _SHARES[-1]]
    columns += [Column(key, title, "plain") for key, title in _PERCENTILES.items()]
    return Section(
        "reverse",
        "Reverse stress test",
        [
            f"In {results.cell(**cell)}, the system loses more than its {name} of "
            f"{results.amount(amount)} with a probability of "
            f"{100 * rows['probability'][0]:.2g}% (standard error "
            f"{100 * rows['probability_se'][0]:.2g}%). The table shows where the factors then "
            "lie in their unconditional distributions, with 100% the worst, and the range "
            "of the middle 80% of those outcomes."
            + (" Each factor is taken at its mean over the quarters." if results.is_path else ""),
            table(
                f"Factors behind losses above {name}",
                shown,
                columns,
                first=_FIRST,
                unit=results.unit,
            ),
        ],
        sheets={results.sheet("Reverse stress test"): rows},
    )
