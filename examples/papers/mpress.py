"""M-PRESS on a synthetic banking system: macro paths, NPL ratios, percentiles, quarterly losses.

The method is that of Tente, von Westernhagen and Slopek, Deutsche Bundesbank Discussion Paper
15/2017, and so are the NPL coefficients. Banks, borrowers, history and paths are made up.
"""

import json
from collections.abc import Sequence

import pandas as pd
from distributed import Client

from dstress import risk_measures, to_frame
from dstress.macro import MPRESS_COEFFICIENTS, gamma_percentiles, project_npl
from dstress.synthetic import banking_system, macro_scenarios
from examples._common import parse_options, print_table, run_study, script

BORROWERS = 100_000
LEVEL = 0.99
STRESS_START = "2015Q2"  # before it, every path is the baseline

STUDY = """\
# A synthetic banking system under synthetic scenarios. Amounts are in EUR m.
# After editing a macro path, renew its thresholds like this:
#   dstress macro npl history.csv path_oil_crisis.csv --coefficients coefficients.csv \\
#       --start {start} --out npl.csv --overwrite
#   dstress macro percentiles npl.csv history.csv --factors factors.csv \\
#       --worse-than --out oil_crisis.csv --overwrite

[portfolio]
file = "register.csv"
banks = "banks.csv"

[model]
kind = "gamma"
variance = "variance.csv"
copula = "copula.json"

[simulation]
factor_draws = {draws}
seed = 1

[[scenario]]
name = "unconditional"
"""
SCENARIO = """
[[scenario]]
name = "{name}"
worse_than = "{file}"
"""


def main(arguments: Sequence[str] | None = None, client: Client | None = None) -> pd.DataFrame:
    """Write the inputs, run them, and print and return the system's measures."""
    options = parse_options(arguments, name="papers/mpress", about=__doc__, draws=50_000)
    system, macro = banking_system(borrowers=BORROWERS), macro_scenarios()
    study = STUDY.format(draws=options.draws, start=STRESS_START)
    files = {
        "register.csv": system.register,
        "banks.csv": system.banks,
        "variance.csv": system.variance,
        "copula.json": json.dumps(system.copula, indent=2) + "\n",
        "history.csv": macro.history,
        "coefficients.csv": MPRESS_COEFFICIENTS.reset_index(),
        "factors.csv": macro.factors,
    }
    for name, path in macro.paths.items():
        start = None if name == "baseline" else STRESS_START
        npl = project_npl(MPRESS_COEFFICIENTS, macro.history, path, start=start)
        thresholds = gamma_percentiles(npl, macro.history, factors=macro.factors, at=False)
        file = f"{name.replace(' ', '_')}.csv"
        files |= {file: thresholds, f"path_{file}": path}
        study += SCENARIO.format(name=name, file=file)
    cube = run_study(options, files | {"study.toml": study}, client)

    rows = to_frame(risk_measures(cube, LEVEL))
    total = rows[rows["bank"] == "system"].merge(cube["probability"].to_dataframe().reset_index())
    print("Synthetic M-PRESS: no bank, borrower or macro series here is real.")
    print(f"One-year credit losses in EUR m, given each quarter's conditions; ES at {LEVEL:.0%}.")
    by_quarter = total[total["scenario"] != "unconditional"]
    es = by_quarter.pivot(index="quarter", columns="scenario", values="es")
    print_table("The system's ES by quarter", es[list(macro.paths)].reset_index())

    peaks = total.loc[total.groupby("scenario", sort=False)["es"].idxmax()]
    summary = peaks[["scenario", "quarter", "probability", "el", "el_se", "var", "es", "es_se"]]
    summary = summary.assign(es_percent_of_cet1=100 * peaks["es"] / system.banks["cet1"].sum())
    print_table("Each scenario in the quarter of its highest ES", summary)

    worst = peaks.loc[peaks["es"].idxmax()]
    banks = rows[(rows["scenario"] == worst["scenario"]) & (rows["quarter"] == worst["quarter"])]
    banks = banks.merge(system.banks)[["bank", "el", "es", "es_contribution", "cet1"]]
    print_table(f"Banks in {worst['quarter']} of the {worst['scenario']}", banks)
    print(
        "\nThe baseline is a condition too: 55 factors must all lie above their thresholds, so its"
        f"\nlosses exceed the unconditional ones. The inputs and the cube are in {options.out}."
    )
    return total


if __name__ == "__main__":
    script(main)
