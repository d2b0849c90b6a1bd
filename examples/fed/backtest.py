"""Backtest the link on US charge-offs from 2002Q4, nine quarters ahead.

The data folder must hold fed/.
docs/examples/backtests.md gives the method and the results.
"""

from collections.abc import Sequence

import pandas as pd

import dstress
from dstress.macro import backtest_link, fit_link
from examples._common import parse_options, print_table, report, script, write_files
from examples.fed._history import (
    CRISIS_ORIGINS,
    PANDEMIC_ORIGINS,
    default_rates,
    drivers,
    link_settings,
)

START, QUARTERS = "2002Q4", 9


def score(rows: pd.DataFrame) -> pd.DataFrame:
    """By factor: the mean absolute error over the benchmark's, and the share inside the band."""
    return dstress.to_frame(rows, part="scores").set_index("factor")[["ratio", "in_band"]]


def main(arguments: Sequence[str] | None = None) -> pd.DataFrame:
    """Write the inputs, the link and the report, and print and return the scores by factor."""
    options = parse_options(arguments, name="fed/backtest", about=__doc__, data=True)
    folder = options.data / "fed"
    files = {
        "rates.csv": default_rates(folder).reset_index(),
        "macro.csv": drivers(folder).reset_index(),
        "settings.toml": link_settings(folder),
        "weights.toml": link_settings(folder, named=False),
    }
    write_files(options, files)
    rates, macro, settings, _ = (options.out / name for name in files)
    link = fit_link(rates, macro, settings=settings)
    rows = backtest_link(rates, macro, quarters=QUARTERS, start=START, settings=settings)
    write_files(options, {"link.json": link.to_json(), "backtest.csv": rows})
    report(options, include=[rows], title="US charge-offs")

    print_table("The link on the whole history", link.coefficients)
    calm = score(rows[~rows["origin"].between(*PANDEMIC_ORIGINS)]).add_suffix("_without_pandemic")
    crisis = score(rows[rows["origin"].between(*CRISIS_ORIGINS)]).add_suffix("_in_crisis")
    scores = score(rows).join([calm, crisis])
    print_table("Error against the benchmark's, and share in the 90% band", scores.reset_index())
    worst = rows.loc[(rows["mean"] - rows["actual"]).abs().groupby(rows["factor"]).idxmax()]
    percent = 100 * worst.set_index(["factor", "origin"])
    print_table("The worst misses, in percent a year", percent.reset_index())
    print(f"\nThe input files, the link and the report are in {options.out}.")
    return scores


if __name__ == "__main__":
    script(main)
