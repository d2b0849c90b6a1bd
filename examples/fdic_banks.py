"""13 US banks' solvency under the Federal Reserve's 2026 scenarios, from their FDIC reports.

--data is the folder with the FDIC panel and the Board's files, or the one that holds it as "fed".
docs/examples/us/fdic.md compares the result with the Board's own.
"""

import textwrap
from collections.abc import Sequence

import _fdic_inputs as inputs
import pandas as pd
import xarray as xr
from _common import parse_options, print_table, script, write_plan

from dstress import to_frame
from dstress.report import write_report
from dstress.solvency import project_solvency

SCENARIOS = {"baseline": "Supervisory_Baseline", "severely_adverse": "Supervisory_Severely_Adverse"}
FIGURES = {
    "loss": "Loan losses, % of loans",
    "profit": "Profit before tax, % of opening RWA",
    "rwa_growth": "Growth of RWA, %",
    "change": "Change in the Tier 1 ratio, points",
    "fall": "Fall to each bank's lowest Tier 1 ratio, points",
}

PLAN = f"""\
# 13 US banks under the Federal Reserve's 2026 scenarios. Amounts are in USD bn.
# The example prints what is assumed. In this folder, run: dstress solvency plan.toml

rules = "source"            # the FSAP's, since the reports have no CET1
banks = "banks.csv"
scenarios = "scenarios.csv"
opening_year = {inputs.OPENING_YEAR}

[groups]
largest = "us"
regional = "us"

[profiles.us]
equations = "constant"      # for the lines that coefficients.csv does not explain
intercepts = "bank"
approach = "standardised"
operational_rwa_grows = false
rwa_step = 0.0
ineligible_capital = 0.0

[satellites]
coefficients = "coefficients.csv"
currency_unit = 1e9

[tax]
rate = {inputs.TAX}
"""


def figures(result: xr.Dataset, loans: pd.Series) -> pd.DataFrame:
    """The figures that the Board publishes too, by bank, in percent or points. See `FIGURES`.

    Nine quarters are two years and a fourth of the third, so stocks are interpolated.
    """
    adverse = result.sel(scenario="severely_adverse")
    share = xr.DataArray([1, 1, 0.25], {"year": result["year"]})
    opening = result["opening_tier1"] / result["opening_rwa"]
    end = adverse[["tier1_ratio", "rwa"]].interp(year=inputs.OPENING_YEAR + 2.25)
    columns = {
        "loss": adverse["credit_losses"].dot(share) / loans.to_xarray(),
        "profit": (adverse["profit"] + adverse["tax"]).dot(share) / result["opening_rwa"],
        "rwa_growth": end["rwa"] / result["opening_rwa"] - 1,
        "change": end["tier1_ratio"] - opening,
        "fall": (opening - adverse["tier1_ratio"].min("year")).clip(min=0),
    }
    return pd.DataFrame({name: 100 * values.to_series() for name, values in columns.items()})


def with_mean(rows: pd.DataFrame, banks: pd.DataFrame) -> pd.DataFrame:
    """The banks and their mean, with the loss rate weighted by loans and the rest by RWA."""
    mean = rows.T @ banks["rwa"] / banks["rwa"].sum()
    mean["loss"] = rows["loss"] @ banks["loans"] / banks["loans"].sum()
    return pd.concat([rows.loc[banks.index], mean.to_frame("mean").T]).rename_axis("bank")


def main(arguments: Sequence[str] | None = None) -> pd.DataFrame:
    """Write the inputs, project them, and print and return the comparison with the Board."""
    options = parse_options(arguments, name="fdic_banks", about=__doc__, data=True)
    folder = options.data / "fed" if (options.data / "fed").is_dir() else options.data
    year_ends, rates = inputs.read_year_ends(folder), inputs.loss_rates(folder)
    banks = inputs.opening_banks(year_ends, rates)
    macro = {name: inputs.annual_macro(folder, file) for name, file in SCENARIOS.items()}
    history = macro["baseline"].loc[: inputs.OPENING_YEAR]
    fits = [inputs.fit_margin(year_ends, history), inputs.fit_losses(rates, banks, history)]
    paths = {name: path.loc[inputs.OPENING_YEAR :] for name, path in macro.items()}
    tables = {
        "banks": banks.reset_index(),
        "scenarios": pd.concat(paths, names=["scenario"]).reset_index(),
        "coefficients": pd.concat(fits, ignore_index=True),
    }
    result = project_solvency(write_plan(options, PLAN, tables))

    print("Assumed, because the files lack it\n")
    for item, text in inputs.ASSUMPTIONS.items():
        print(textwrap.fill(f"{item}: {text}.", 100, subsequent_indent="    "))
    shown = ["group", "dependent", "term", "coef", "se"]
    print_table("Fitted equations; a blank group is all banks", tables["coefficients"][shown])
    shown = ["scenario", "group", "year", "tier1_ratio", "ratio_min", "failures", "profit"]
    print_table("The projection by group, USD bn", to_frame(result)[shown])
    ours = with_mean(figures(result, banks["loans"]), banks)
    board = with_mean(inputs.read_board(folder), banks)
    comparison = ours.join(board.add_prefix("board_"))
    means = pd.DataFrame({"figure": FIGURES, "ours": ours.iloc[-1], "board": board.iloc[-1]})
    print_table(
        "Nine severely adverse quarters, beside the Board's results for the holding companies",
        means.round(2),
    )
    shown = [side + name for name in ("loss", "change", "fall") for side in ("", "board_")]
    print_table("The same by bank", comparison[shown].round(1).reset_index())
    write_report(
        None,
        options.out / "report.html",
        include=[result],
        title="13 US banks, 2026 scenarios, with assumed income and losses",
        unit="USD bn",
        overwrite=options.overwrite,
    )
    print(f"\nThe input files, the plan and the report are in {options.out}.")
    return comparison


if __name__ == "__main__":
    script(main)
