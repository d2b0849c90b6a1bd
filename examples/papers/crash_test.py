"""Crash-test one sector of a synthetic banking system: car production falls by 10%.

The method is that of Duellmann and Erdelmeier, "Crash Testing German Banks", 2008. Only the
automobile factor is constrained; all other sectors suffer through their correlation with it.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from distributed import Client

from dstress.macro import kernel_cutoffs
from examples._common import parse_options, print_table, script
from examples.papers._sectors import CARS, quarters, stress_sectors

FORECAST = -10.0  # the production index's detrended return over a year, in percent
COMMANDS = ["cutoff forecast.csv history.csv --bad low --out worse_than.csv"]


def synthetic_history() -> pd.DataFrame:
    """Made-up returns of a car production index on the year before, less their trend."""
    index = quarters("1978Q1", "2007Q4")
    quarterly = np.random.default_rng(2008).normal(0, 4, len(index) + 3)
    yearly = np.convolve(quarterly, np.ones(4), mode="valid")
    return pd.DataFrame({CARS: (yearly - yearly.mean()).round(2)}, index).reset_index()


def main(arguments: Sequence[str] | None = None, client: Client | None = None) -> pd.DataFrame:
    """Write the inputs, run them, and print and return the measures."""
    options = parse_options(arguments, name="papers/crash_test", about=__doc__, draws=200_000)
    history = synthetic_history()
    forecast = pd.DataFrame({"quarter": ["2008Q4"], "series": CARS, "forecast": FORECAST})
    conditions = kernel_cutoffs(forecast, history, bad="low")
    print("Synthetic crash test: no bank, borrower or production index here is real.")
    print_table("The condition", conditions[["factor", "forecast", "cutoff", "worse_than"]])
    files = {"history.csv": history, "forecast.csv": forecast, "worse_than.csv": conditions}
    return stress_sectors(options, files, client, scenario="crash", commands=COMMANDS)


if __name__ == "__main__":
    script(main)
