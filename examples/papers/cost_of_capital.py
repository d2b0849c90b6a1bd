"""A cost-of-capital shock to three sectors of a synthetic banking system.

The method and the sector correlations are those of Duellmann and Kick, Deutsche Bundesbank
Discussion Paper 04/2012. A VARX model turns a rise of 500 basis points in the investment premium
into falls in production, and each sector's mean fall over the year becomes a condition.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from distributed import Client

from dstress.macro import fit_varx, kernel_cutoffs
from examples._common import parse_options, print_table, script
from examples.papers._sectors import CARS, CHEMICALS, INDUSTRY, quarters, stress_sectors

SECTORS = [CHEMICALS, INDUSTRY, CARS]
# The premium is a level in percent. All other series are growth on the quarter before, in percent.
EXOGENOUS = {"premium": 0, "exchange_rate": 2, "equity": 4}
LAGS = 3  # as in the paper
SCENARIO = pd.DataFrame(
    {"premium": 6.5, "exchange_rate": [2.0, 1.0, 0.0, 0.0], "equity": [-20.0, -8.0, -2.0, 0.0]},
    quarters("2009Q1", "2009Q4"),
).reset_index()
COMMANDS = [
    "varx history.csv scenario.csv "
    + "".join(f"--exogenous {name}:{lag} " for name, lag in EXOGENOUS.items())
    + f"--lags {LAGS} --out forecast.csv",
    "cutoff forecast.csv history.csv --bad low --average --out worse_than.csv",
]


def synthetic_history() -> pd.DataFrame:
    """Made-up production growth that follows a VARX model, through three credit squeezes."""
    rng, index = np.random.default_rng(2012), quarters("1979Q1", "2008Q4")
    squeeze = index.str[:4].isin(["1981", "1993", "2002"])
    drivers = rng.normal([1.5, 0, 1.5], [0.4, 1.5, 8], (len(index), 3)) + np.outer(
        squeeze, [4, 0, 0]
    )
    effects = np.array([[-0.9, -0.3, 0.08], [-0.8, -0.3, 0.04], [-0.7, -0.5, 0.05]])
    dynamics = np.array([[-0.2, 0.1, 0.1], [0.1, 0.3, 0.0], [0.0, 0.5, -0.2]])
    common = rng.normal(0, 1, (len(index), 1))
    growth = 2 + common + rng.normal(0, [1.5, 1.0, 2.5], (len(index), 3))
    for now in range(max(EXOGENOUS.values()), len(index)):
        lagged = [drivers[now - lag, place] for place, lag in enumerate(EXOGENOUS.values())]
        growth[now] += effects @ lagged + dynamics @ growth[now - 1]
    values = np.hstack([growth, drivers]).round(2)
    return pd.DataFrame(values, index, [*SECTORS, *EXOGENOUS]).reset_index()


def main(arguments: Sequence[str] | None = None, client: Client | None = None) -> pd.DataFrame:
    """Write the inputs, run them, and print and return the measures."""
    options = parse_options(arguments, name="papers/cost_of_capital", about=__doc__, draws=200_000)
    history = synthetic_history()
    fit = fit_varx(history, exogenous=EXOGENOUS, lags=LAGS)
    forecast = fit.forecast(SCENARIO)
    conditions = kernel_cutoffs(forecast, history, bad="low", average=True)
    print("Synthetic cost-of-capital shock: no bank, borrower or macro series here is real.")
    print_table(f"Production growth in percent, by a VARX({fit.lags}), with 95% bands", forecast)
    print_table(
        "The conditions. All three must hold at once, which is more severe than each alone",
        conditions[["factor", "forecast", "cutoff", "worse_than"]],
    )
    files = {
        "history.csv": history,
        "scenario.csv": SCENARIO,
        "coefficients.csv": fit.coefficients,
        "forecast.csv": forecast,
        "worse_than.csv": conditions,
    }
    return stress_sectors(options, files, client, scenario="cost_of_capital", commands=COMMANDS)


if __name__ == "__main__":
    script(main)
