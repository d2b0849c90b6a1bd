"""What would the banks' own model have said in December 2007, and at every other origin?

It ranks US banks by their simulated probability of failure within nine quarters, beside what
happened, and scores the whole backtest. --data is the folder that holds "fdic" and "fed".
docs/examples/backtests.md gives the results.
"""

from collections.abc import Sequence

import pandas as pd

import dstress
from dstress.banks import backtest_banks
from examples._common import parse_options, print_table, report, script, write_files
from examples.fdic._filings import input_files, read_failures, read_names
from examples.fed._history import CRISIS_ORIGINS, PANDEMIC_ORIGINS

FIRST, DECEMBER = "2003Q4", "2007Q4"
SHOWN = 25


def by_sample(rows: pd.DataFrame) -> pd.DataFrame:
    """The scores without the origins whose quarters reach into the pandemic, and with them."""
    samples = {
        "without the pandemic": rows[~rows["origin"].between(*PANDEMIC_ORIGINS)],
        "all": rows,
        "crisis": rows[rows["origin"].between(*CRISIS_ORIGINS)],
        DECEMBER: rows[rows["origin"] == DECEMBER],
    }
    scores = {name: dstress.to_frame(part, part="scores") for name, part in samples.items()}
    columns = ["sample", "line", "forecasts", "ratio", "rank_correlation", "in_band"]
    return pd.concat(scores, names=["sample"]).reset_index()[columns]


def by_decile(ranking: pd.DataFrame) -> pd.DataFrame:
    """Failures and loss rates in percent a year, from the riskiest tenth of the banks down."""
    tenths = ranking.groupby(pd.qcut(ranking["rank"], 10, labels=False).rename("tenth") + 1)
    counts = tenths[["failure_probability", "breached", "failed"]].sum()
    counts = counts.rename(columns={"failure_probability": "expected"})
    return counts.join(100 * tenths[["loss_rate", "actual_loss_rate"]].mean()).reset_index()


def main(arguments: Sequence[str] | None = None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Write the inputs and the report, and print and return the ranking and the scores."""
    options = parse_options(arguments, name="fdic/backtest", about=__doc__, data=True, step=2)
    if 16 % options.step:
        raise dstress.InputError(f"--step must divide 16, so that {DECEMBER} is an origin.")
    filings = options.data / "fdic"
    write_files(options, input_files(options.data) | {"failures.csv": read_failures(filings)})
    rows = backtest_banks(
        *(options.out / name for name in ("panel.toml", "rates.csv", "macro.csv")),
        start=FIRST,
        step=options.step,
        failures=options.out / "failures.csv",
        settings=options.out / "settings.toml",
    )
    ranking = dstress.to_frame(rows[rows["origin"] == DECEMBER], part="ranking")
    ranking.insert(3, "name", ranking["bank"].map(read_names(filings)))
    scores = by_sample(rows)
    write_files(options, {"december_2007.csv": ranking, "backtest.parquet": rows})
    report(options, include=[rows], title="US banks above USD 500 m")

    print("Fitted on the filings up to December 2007, under the economy that followed.")
    columns = ["rank", "name", "failure_probability", "loss_rate", "actual_loss_rate", "failed"]
    print_table(f"The {SHOWN} riskiest of {len(ranking):,} banks", ranking[columns].head(SHOWN))
    print_table("All banks by tenth of the ranking", by_decile(ranking))
    failures = dstress.to_frame(rows, part="failures")
    print_table("Failures within nine quarters", failures[failures["failed"] >= 10])
    print_table("Error against the last four quarters', and share in the 90% band", scores)
    print(f"\nThe input files, the ranking and the report are in {options.out}.")
    return ranking, scores


if __name__ == "__main__":
    script(main)
