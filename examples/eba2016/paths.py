"""The distribution of losses around the EBA's own 2016 scenarios, for its 51 banks.

The data folder must hold eba2016/. The EBA's impairment rates become tables of PD scales.
"""

from collections.abc import Sequence

import pandas as pd
from distributed import Client

import dstress
from examples._common import parse_options, print_table, read_data, report, run_study, script
from examples.eba2016._impairments import read_impairments

KEYS = ["bank", "asset_class", "factor"]
LEVELS = {"low": 0.05, "median": 0.5, "high": 0.95, "var_99": 0.99}

STUDY = """\
# The 51 banks of the EBA's 2016 stress test, around its own projections. Amounts are in EUR m.
# The LGD, the loan sizes, the loading, the correlation and the persistence are assumed.

[portfolio]
file = "register.csv"
banks = "banks.csv"

[model]
kind = "gaussian"
loading = 0.385
correlation = 0.6

[horizon]
start = "2016Q1"
quarters = 12
persistence = 0.9

[simulation]
factor_draws = {draws}
seed = 2016

[[scenario]]
name = "baseline"
pd_scale = "baseline.csv"

[[scenario]]
name = "adverse"
pd_scale = "adverse.csv"
"""


def pd_scales(register: pd.DataFrame, impairments: pd.DataFrame) -> pd.DataFrame:
    """The scales at which each borrower's yearly EL is the impairments of all its lenders.

    A release of provisions counts as no loss.
    """
    rows = register.assign(el=register["ead"] * register["pd"] * register["lgd"])
    rows = rows.merge(impairments, on=KEYS)
    sums = rows.groupby(["year", "borrower"], as_index=False)[["impairments", "el"]].sum()
    sums["pd_scale"] = sums["impairments"].clip(lower=0) / sums["el"]
    return sums[["year", "borrower", "pd_scale"]]


def main(arguments: Sequence[str] | None = None, client: Client | None = None) -> pd.DataFrame:
    """Simulate both scenarios, then print and return the system's losses up to each year's end."""
    options = parse_options(arguments, name="eba2016/paths", about=__doc__, draws=50_000, data=True)
    eba = options.data / "eba2016"
    register = read_data(eba / "register.csv", ["borrower", *KEYS], ["ead", "pd", "lgd"])
    impairments = read_impairments(eba)
    files = {
        "study.toml": STUDY.format(draws=options.draws),
        **{name: (eba / name).read_text("utf-8") for name in ("register.csv", "banks.csv")},
        **{
            f"{name}.csv": pd_scales(register, rows)
            for name, rows in impairments.groupby("scenario")
        },
    }
    cube = run_study(options, files, client)

    measures = dstress.risk_measures(cube, list(LEVELS.values()), cumulative=True)
    measures = measures.sel(quarter=["2016Q4", "2017Q4", "2018Q4"])
    table = measures[["el", "el_se"]].isel(level=0, drop=True).to_dataframe()
    for name, level in LEVELS.items():
        table[name] = measures["var"].sel(level=level).to_series()
    yearly = impairments.assign(quarter=impairments["year"] + "Q4")
    yearly = pd.concat([yearly, yearly.assign(bank="system")])
    yearly = yearly.groupby(["scenario", "quarter", "bank"])["impairments"].sum()
    table["eba"] = yearly.groupby(["scenario", "bank"]).cumsum()
    system = table.xs("system", level="bank")
    print_table("The system's losses since 2015, EUR m, with a 90% band", system.reset_index())

    failures = dstress.bank_failures(cube.sel(scenario=["adverse"]), cumulative=True)
    banks = table.loc["adverse"].loc["2018Q4"].drop(index="system", columns="el_se")
    banks["cet1"] = failures["capital"][0, -1].to_series()
    banks["exhausted"] = failures["probability"][0, -1].to_series()
    print_table(
        "The ten banks whose three-year adverse losses most often exceed their CET1, before income",
        banks.nlargest(10, "exhausted").reset_index(),
    )
    report(options, cube, title="51 EBA banks, 2016", unit="EUR m")
    return system


if __name__ == "__main__":
    script(main)
