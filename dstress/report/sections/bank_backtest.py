"""The forecasts of the banks' model against what followed."""

import pandas as pd

from dstress.banks import scores
from dstress.report.parts import Column, Finding, Plot, Section, Table, table
from dstress.report.plots.backtest import plot_backtest
from dstress.report.plots.bank_backtest import plot_failures
from dstress.report.sections.backtest import ahead
from dstress.report.text import counted, number, percent

_TITLES = {
    "credit_losses": "Charge-offs",
    "provisions": "Provisions",
    "net_interest_income": "Net interest income",
    "profit_before_tax": "Profit before tax",
}


def _score_table(title: str, summary: pd.DataFrame, *keys: Column) -> Table:
    plain = {"ratio": "Error over the benchmark's", "rank_correlation": "Rank correlation"}
    shown = summary.assign(**{name: summary[name].map(lambda x: number(x, 2)) for name in plain})
    columns = [
        Column("line", "Line", "text"),
        *keys,
        Column("forecasts", "Forecasts", "plain"),
        *(Column(name, text, "plain") for name, text in plain.items()),
        Column("in_band", "In the band", "percent"),
        Column("above_band", "Above it", "percent"),
    ]
    return table(title, shown.assign(line=shown["line"].map(_TITLES)), columns)


def _score(summary: pd.DataFrame) -> str:
    return " ".join(
        f"For banks' {_TITLES[row['line']].lower()}, the error is {number(row['ratio'], 2)} times "
        f"that of repeating the last year, and the 90% band held {percent(row['in_band'], 0)}."
        for _, row in summary[
            summary["line"].isin(["credit_losses", "profit_before_tax"])
        ].iterrows()
    )


def _failures(result: pd.DataFrame, tested: pd.DataFrame) -> list[Plot]:
    if tested.empty:
        return []
    worst, ranking = tested.loc[tested["failed"].idxmax()], scores.ranking(result)
    caption = (
        f"The origin with the most failures is {worst['origin']}: {worst['failed']:,} of "
        f"{counted(worst['banks'], 'bank')}. The area under the ROC curve is "
        f"{number(worst['auc'], 2)}, and the Texas ratio's {number(worst['texas_auc'], 2)}."
    )
    return [Plot(plot_failures(ranking[ranking["origin"] == worst["origin"]]), caption)]


def section(result: pd.DataFrame, unit: str) -> Section:
    """The section on a backtest of banks. Ratios have no unit."""
    result = result.reset_index(drop=True)
    summary = scores.scores(result)
    findings = [
        Finding(
            number(row["ratio"], 2),
            f"{_TITLES[row['line']]}: error against the benchmark's",
            f"Below 1, the model does better. The 90% band held {percent(row['in_band'], 0)} of "
            f"{counted(row['forecasts'], 'outcome')}.",
            alert=bool(row["ratio"] >= 1),
        )
        for _, row in summary[summary["line"] != "provisions"].iterrows()
    ]
    rows = scores.forecasts(result).drop(columns="bank")
    typical = rows.groupby(["origin", rows.pop("line").map(_TITLES).rename("factor")]).median()
    blocks: list[str | Plot | Table] = [
        "At each origin the link and the banks' model are fitted on the data up to that quarter. "
        f"They forecast {ahead(result)} under the macro "
        "path that followed. The benchmark is each bank's last four quarters.",
        Plot(
            plot_backtest(typical.reset_index(), [_TITLES[line] for line in summary["line"]]),
            "Medians over the banks, a year: charge-offs and provisions over loans, and income "
            "over total assets.",
        ),
        _score_table("Scores by line", summary),
    ]
    sheets = {"Bank scores": summary, "Bank scores by period": scores.by_period(result)}
    if "failed" in result:  # which a file of the forecasts lacks
        sheets["Bank scores by size"] = sizes = scores.by_size(result)
        sheets["Bank failures by origin"] = failures = scores.failures(result)
        size = Column("size", "Banks", "text")
        blocks += [_score_table("Scores by size at the origin", sizes, size)]
        blocks += _failures(result, failures.dropna(subset="auc"))
    title = "Backtest of the banks' model"
    return Section("bank-backtest", title, blocks, findings, sheets, score=_score(summary))
