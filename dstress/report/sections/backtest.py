"""The link's forecasts against what followed."""

import pandas as pd

from dstress.macro.link.scores import TOTAL, scores
from dstress.report.parts import Column, Finding, Plot, Section, Table, table
from dstress.report.plots.backtest import FACTORS_DRAWN, plot_backtest
from dstress.report.text import counted, number, percent

_MISSES = 10


def _in_percent(frame: pd.DataFrame, titles: dict[str, str]) -> tuple[pd.DataFrame, list[Column]]:
    """Small rates need two decimals."""
    shown = frame.assign(**{name: frame[name].map(lambda v: percent(v, 2)) for name in titles})
    return shown, [Column(name, title, "plain") for name, title in titles.items()]


def ahead(result: pd.DataFrame) -> str:
    """The quarters that a backtest forecasts. Its file does not say how many they are."""
    count = result.attrs.get("quarters")
    return f"the next {counted(count, 'quarter')}" if count else "the quarters ahead"


def _score_table(summary: pd.DataFrame) -> Table:
    shown, errors = _in_percent(summary, {"mae": "Forecast", "benchmark_mae": "Benchmark"})
    shown["ratio"] = summary["ratio"].map(lambda value: number(value, 2))
    columns = [
        Column("factor", "Factor", "text"),
        Column("origins", "Origins", "plain"),
        *errors,
        Column("ratio", "Ratio", "plain"),
        Column("in_band", "In the band", "percent"),
        Column("above_band", "Above it", "percent"),
    ]
    return table("Mean absolute errors, and where the outcomes fell", shown, columns)


def _miss_table(result: pd.DataFrame) -> Table:
    errors = (result["actual"] - result["mean"]).abs().sort_values(ascending=False, kind="stable")
    worst = (
        result.loc[errors.index]
        .groupby("factor")
        .head(max(1, _MISSES // result["factor"].nunique()))
    )
    titles = {"actual": "Actual", "mean": "Forecast", "low": "Low", "high": "High"}
    shown, rates = _in_percent(worst, titles | {"benchmark": "Benchmark"})
    columns = [Column("factor", "Factor", "text"), Column("origin", "Origin", "text"), *rates]
    return table("Each factor's worst misses", shown, columns)


def section(result: pd.DataFrame, unit: str) -> Section:
    """The section on a backtest. Rates have no unit."""
    result = result.reset_index(drop=True)
    summary = scores(result)
    factors = sorted(summary["factor"], key=lambda factor: (factor != TOTAL, factor))
    whole = result[result["factor"] == TOTAL] if TOTAL in factors else result.assign(factor="all")
    score, scope = scores(whole).iloc[0], "the total" if TOTAL in factors else "all factors"
    findings = [
        Finding(
            number(score["ratio"], 2),
            "Error against the benchmark's",
            f"It is the ratio of mean absolute errors for {scope}. Below 1, the link does better.",
            alert=bool(score["ratio"] >= 1),
        ),
        Finding(
            percent(score["in_band"], 0),
            "Outcomes in the 90% band",
            f"Of {counted(score['origins'], 'outcome')} for {scope}, "
            f"{percent(score['above_band'], 0)} lay above the band.",
        ),
    ]
    caption = "The mean annualised default rate after each origin. Each panel has its own scale."
    if len(factors) > FACTORS_DRAWN:
        caption += f" The first {FACTORS_DRAWN} of {len(factors):,} factors are drawn."
    blocks: list[str | Plot | Table] = [
        "At each origin the link is fitted on the data up to and including that quarter. It "
        f"forecasts {ahead(result)} under the macro path "
        "that followed. The benchmark is the mean of the last four quarters. Neighbouring origins "
        "share quarters, so misses come in runs.",
        Plot(plot_backtest(result, factors[:FACTORS_DRAWN]), caption),
        _score_table(summary),
        _miss_table(result),
    ]
    sheets = {"Backtest": result, "Backtest scores": summary}
    said = (
        f"The link's error for {scope} is {number(score['ratio'], 2)} times that of repeating the "
        f"last year. Its 90% band held {percent(score['in_band'], 0)} of "
        f"{counted(score['origins'], 'outcome')}."
    )
    return Section("backtest", "Backtest of the link", blocks, findings, sheets, score=said)
