"""The 32 US banks under the Federal Reserve's 2026 scenarios, calibrated on charge-off history.

The data folder must hold fed/.
docs/examples/papers.md gives the method and compares the result with the Board's own.
"""

import json
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from distributed import Client
from scipy import stats

import dstress
from dstress.calibration import fit_copula, fit_variances
from dstress.capital import capital_stack
from dstress.macro import fit_varx, kernel_cutoffs
from examples._common import parse_options, print_table, report, run_study, script
from examples.fed._inputs import (
    CATEGORIES,
    SCENARIOS,
    board_variables,
    build_register,
    read_charge_offs,
    read_results,
)

QUARTERS = 9
LEVEL = 0.99

UNEMPLOYMENT = "Unemployment rate"
PRICES = ["House Price Index (Level)", "Commercial Real Estate Price Index (Level)"]
LAG = 1  # a loan is charged off a quarter or more after its first missed payment
FIT_END = "2019Q4"  # in 2020 unemployment soared, while public support kept charge-offs low

STUDY = """\
# The 32 US banks of the Federal Reserve's 2026 stress test. Amounts are in USD bn.
# Each quarter's loss is a one-year loss at that quarter's conditions, so a path's expected loss
# is the sum over its quarters divided by four.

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

[[scenario]]
name = "baseline"
worse_than = "baseline.csv"

[[scenario]]
name = "severely_adverse"
worse_than = "severely_adverse.csv"
"""


def satellite_files(folder: Path, charge_offs: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Fit the charge-off rates, and give each scenario's macro path, forecast and conditions."""
    macro = board_variables(folder)
    fit = fit_varx(
        charge_offs,
        macro=macro,
        exogenous=dict.fromkeys([UNEMPLOYMENT, *PRICES], LAG),
        change=[UNEMPLOYMENT],
        growth=PRICES,
        end=FIT_END,
    )
    files = {"macro_history.csv": macro.reset_index(), "coefficients.csv": fit.coefficients}
    for name in SCENARIOS:
        path = board_variables(folder, name).drop(macro.index)
        forecast = fit.forecast(path, horizon=QUARTERS)
        files[f"macro_{name}.csv"] = path.reset_index()
        files[f"forecast_{name}.csv"] = forecast
        files[f"{name}.csv"] = kernel_cutoffs(forecast, charge_offs, bad="high", beyond="cap")
    return files


def nine_quarter_losses(study: Path) -> pd.DataFrame:
    """Expected loss by bank and category, with a column for each scenario."""
    yearly = dstress.expected_losses(study, by="category")
    # The mean of nine one-year losses, over nine quarters. "unconditional" has just one.
    return yearly.pivot_table("el", ["bank", "category"], "scenario", "mean") * QUARTERS / 4


def steps_to_the_result(
    files: dict[str, pd.DataFrame], charge_offs: pd.DataFrame, unconditional: pd.Series
) -> pd.DataFrame:
    """Nine-quarter losses by category at each step from the adverse forecast to the conditions."""
    rows = files["severely_adverse.csv"].merge(files["variance.csv"][["factor", "variance"]])
    mean = rows["factor"].map(charge_offs.mean())
    shape, scale = 1 / rows["variance"], rows["variance"]
    threshold = stats.gamma.ppf(rows["worse_than"], shape, scale=scale)
    # E[S | S > threshold]: each factor under its own condition, with the others ignored
    tail_mean = stats.gamma.sf(threshold, shape + 1, scale=scale) / (1 - rows["worse_than"])
    multiples = pd.DataFrame({"forecast": rows["forecast"] / mean, "margins": tail_mean})
    multiples = multiples.groupby(rows["factor"]).mean()
    multiples["worst_on_record"] = charge_offs.rolling(QUARTERS).mean().max() / charge_offs.mean()
    by_category = multiples.loc[CATEGORIES["factor"]].set_axis(CATEGORIES.index)
    return by_category.mul(unconditional[CATEGORIES.index], axis=0)


def main(arguments: Sequence[str] | None = None, client: Client | None = None) -> pd.DataFrame:
    """Write the inputs, run them, and print and return nine-quarter losses by category."""
    options = parse_options(arguments, name="fed/one_year", about=__doc__, draws=100_000, data=True)
    folder = options.data / "fed"
    charge_offs = read_charge_offs(folder)
    register = build_register(folder, charge_offs.mean())
    banks, board = read_results(folder)
    tables = satellite_files(folder, charge_offs) | {
        "register.csv": register,
        "banks.csv": banks,
        "charge_offs.csv": charge_offs.reset_index(),
        "variance.csv": fit_variances(charge_offs),
    }
    texts = {
        "copula.json": json.dumps(fit_copula(charge_offs), indent=2) + "\n",
        "study.toml": STUDY.format(draws=options.draws),
    }
    cube = run_study(options, tables | texts, client)

    rows = dstress.to_frame(dstress.risk_measures(cube, LEVEL))
    rows = rows.merge(cube["probability"].to_dataframe().reset_index())
    shown = ["scenario", "quarter", "probability", "el", "el_se", "var", "es", "es_se"]
    print_table(
        f"All banks: one-year losses at each quarter's conditions, USD bn; VaR, ES at {LEVEL:.0%}",
        rows.loc[rows["bank"] == "system", shown],
    )
    losses = nine_quarter_losses(options.out / "study.toml")
    by_bank = banks.join(losses[list(SCENARIOS)].groupby("bank").sum(), on="bank")
    print_table("Starting capital and nine-quarter loan losses by bank, USD bn", by_bank)

    system = losses.loc["system"]
    result = steps_to_the_result(tables, charge_offs, system["unconditional"]).join(system)
    result["ead"] = register.groupby("category")["ead"].sum()
    result.loc["total"] = result.sum()
    result["board"] = board
    print_table(
        "Nine-quarter loan losses, USD bn, beside the Board's severely adverse result",
        result[["ead", "unconditional", *SCENARIOS, "board"]].reset_index(),
    )
    steps = ["worst_on_record", "forecast", "margins", "severely_adverse"]
    print_table(
        "From the satellite's forecast to the joint condition, USD bn", result[steps].reset_index()
    )
    # The paper's stack, since the EU's buffers do not apply to these banks
    stack = dstress.to_frame(capital_stack(cube, rules="source"))
    shown = ["bank", "pillar1", "pillar2", "srb", "osii", "requirement", "cet1", "surplus"]
    print_table("The capital stack for loan losses, USD bn", stack[[*shown, "surplus_to_rwa"]])
    report(options, cube, title="32 US banks, 2026 scenarios", unit="USD bn", rules="source")
    print(f"\nThe input files, the cube and the report are in {options.out}.")
    return result


if __name__ == "__main__":
    script(main)
