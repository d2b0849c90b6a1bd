"""The large US banks over all futures: their capital at risk, and the economy that breaks each.

--data is the folder that holds "fdic" and "fed". docs/examples/us.md gives the results.
"""

import json
import warnings
from collections.abc import Sequence
from statistics import NormalDist

import pandas as pd
import xarray as xr
from distributed import Client

import dstress
from dstress.macro import fit_economy
from examples._common import parse_options, print_table, run_study, script, write_files
from examples.fdic._feedback import show_feedback
from examples.fdic._filings import economy, fit_models, input_files, read_names
from examples.fed._inputs import ADVERSE, SCENARIOS

ANY = "any future"
LARGE = 100e6  # total assets, in USD thousands
UNLIKE = ("4297", "588", "14")  # a card lender, a property lender and a custodian
STUDY = f"""\
# US banks above USD 100 bn, in USD thousands, under economies that are drawn from a VAR
[portfolio]
where.bank = {{banks}}

[model]
kind = "gaussian"
link = "link.json"
banks = "banks.json"

[horizon]
start = "2026Q1"
quarters = 9

[simulation]
factor_draws = {{draws}}
seed = 1

[capital]
tax.rate = 0.21

[[scenario]]
name = "{ANY}"
macro = "economy.json"
""" + "".join(f'\n[[scenario]]\nname = "{name}"\nmacro = "{name}.csv"\n' for name in SCENARIOS)


def backtest(macro: pd.DataFrame, origins: Sequence[str]) -> pd.DataFrame:
    """Nine quarters from each origin, by a VAR that has seen nothing later, beside the outcome."""
    actual = macro.melt("quarter", value_name="actual")
    with warnings.catch_warnings(action="ignore", category=dstress.Notice):
        bands = {origin: fit_economy(macro, end=origin).forecast(9) for origin in origins}
    rows = pd.concat(bands, names=["origin", None]).reset_index("origin").merge(actual)
    rows["ahead"] = rows.groupby(["origin", "variable"]).cumcount() + 1
    return rows.assign(held=rows["actual"].between(rows["low"], rows["high"]))


def show_backtest(macro: pd.DataFrame, step: int) -> pd.DataFrame:
    """Print and return how often the 90% band held, and print how the VAR rated 2008."""
    quarters = macro["quarter"]
    rows = backtest(macro, quarters[quarters.between("1999Q4", "2023Q3")][::step].tolist())
    calm = rows[(rows["quarter"] < "2020Q2") | (rows["origin"] > "2021Q2")]
    held = calm.pivot_table("held", "variable", "ahead")[[1, 4, 9]].add_prefix("quarter ")
    held = held.assign(
        all=calm.groupby("variable")["held"].mean(),
        with_pandemic=rows.groupby("variable")["held"].mean(),
    )
    held.loc["all"] = held.mean()
    print_table("The share of outcomes in the VAR's 90% band", held.reset_index())
    crisis = backtest(macro, ["2007Q2", "2007Q4", "2008Q2"]).query("quarter == '2009Q2'")
    reach = (crisis["high"] - crisis["median"]) / NormalDist().inv_cdf(0.95)
    crisis = crisis.assign(deviations=(crisis["actual"] - crisis["median"]) / reach)
    print_table("2009Q2, as it was foreseen", crisis.drop(columns=["quarter", "ahead", "held"]))
    return held


def capital_at_risk(cube: xr.Dataset, client: Client | None) -> pd.DataFrame:
    """By bank and in percent, with the place of the severely adverse scenario among all futures."""
    result = dstress.project_capital(cube, level=None, client=client)
    low = dstress.to_frame(result, part="low").set_index(["scenario", "bank"])
    own = low.loc[ANY, ["start", "capital_at_risk", "breach_probability", "breach_probability_se"]]
    adverse = low.loc[ADVERSE, ["low", "futures_below"]].add_prefix("adverse_")
    return 100 * own.join(adverse).sort_values("breach_probability", ascending=False)


def main(arguments: Sequence[str] | None = None, client: Client | None = None) -> dict:
    """Fit the models, run the study, and print and return its tables."""
    options = parse_options(
        arguments, name="fdic/futures", about=__doc__, draws=100_000, step=1, data=True
    )
    write_files(options, input_files(options.data))
    tables = {"backtest": show_backtest(economy(options.data / "fed"), options.step)}
    filings = fit_models(options)
    var, names = fit_economy(options.out / "macro.csv"), read_names(options.data / "fdic")
    print(f"\n{var.in_words()}")
    large = filings.query("total_assets > @LARGE").index.tolist()
    files = {
        "economy.json": var.to_json(),
        "study.toml": STUDY.format(banks=json.dumps(large), draws=options.draws),
    }
    cube = run_study(options, files, client)

    tables["risk"] = capital_at_risk(cube, client)
    print_table("Capital at risk, in percent", tables["risk"].rename(index=names).reset_index())
    for bank in UNLIKE:
        path = tables[bank] = dstress.reverse_stress(cube, bank=bank, client=client)
        write_files(options, {f"breaking_{bank}.csv": var.as_scenario(path)})
        title = (
            f"{names[bank]} breaches in {path['probability'][0]:.2%} of futures. 2027Q2 in those"
        )
        print_table(title, path.query("quarter == '2027Q2'").loc[:, "variable":"usual"])
    tables["feedback"] = show_feedback(options, client)
    print(f"\nThe input files, the models, the cube and the breaking paths are in {options.out}.")
    return tables


if __name__ == "__main__":
    script(main)
