"""Stage stocks and impairment charges of the EBA's 2025 banks, over twelve quarters.

The data folder must hold eba2025/. The opening stocks and the LGDs are the banks' own. Their
transition rates are not public: the matrix, the model and the adverse path are assumed.
"""

from collections.abc import Sequence

import pandas as pd
from distributed import Client

import dstress
from examples._common import parse_options, print_table, read_data, run_study, script

PERIOD = "202412"
SECTORS = ["households", "nfc"]  # which hold 97% of the banks' allowances
QUARTERS = pd.period_range("2025Q1", periods=12, freq="Q").astype(str)
# Assumed. It keeps about 11% of performing loans in stage 2, and 1% of them default in a year.
TRANSITIONS = "from,1,2,3\n1,0.945,0.05,0.005\n2,0.35,0.6,0.05\n3,0,0,1\n"
ADVERSE = [0.95] * 4 + [0.9] * 4 + [0.75] * 4  # assumed: every country's percentile

STUDY = """\
[portfolio]
file = "register.csv"

[model]
kind = "gaussian"
loading = 0.385
correlation = 0.6
transitions = "assumed_transitions.csv"

[horizon]
start = "2025Q1"
quarters = 12
persistence = 0.9

[provisions]
maturity = 4
discount_rate = 0.04

[simulation]
factor_draws = {draws}
seed = 2025

[[scenario]]
name = "baseline"

[[scenario]]
name = "adverse"
at = "assumed_adverse.csv"
"""


def register(loans: pd.DataFrame, countries: pd.Series) -> pd.DataFrame:
    """A granular pool for each bank, sector and stage.

    Its LGD is the coverage of that bank's non-performing loans in the sector, or else all banks'.
    """
    sums = loans.groupby("sector")[["allowance_npe", "gross_npe"]].transform("sum")
    own = (loans["allowance_npe"] / loans["gross_npe"]).where(lambda lgd: lgd.between(0.01, 1))
    stocks = {
        "1": loans["gross_performing"] - loans["gross_performing_stage2"],
        "2": loans["gross_performing_stage2"],
        "3": loans["gross_npe"],
    }
    rows = loans[["lei", "sector"]].assign(
        factor=loans["lei"].map(countries),
        lgd=own.fillna(sums["allowance_npe"] / sums["gross_npe"]),
        **stocks,
    )
    rows = rows.melt(["lei", "sector", "factor", "lgd"], var_name="rating", value_name="ead")
    rows["borrower"] = rows["lei"] + " " + rows["sector"] + " " + rows["rating"]
    return rows[rows["ead"] > 0].rename(columns={"lei": "bank"}).assign(count=float("inf"))


def beside_2021(stages: pd.DataFrame, official: pd.DataFrame) -> pd.DataFrame:
    """Charges by projected year, for the banks of both exercises."""
    both = set(stages["bank"]) & set(official["lei"])
    ours = stages[stages["bank"].isin(both) & (stages["quarter"] != "opening")]
    ours = ours.assign(year=ours["quarter"].str[:4].astype(int) - 2024)
    theirs = official[official["lei"].isin(both)].assign(
        year=lambda t: t["year"].astype(int) - 2020
    )
    table = ours.groupby(["scenario", "year"], sort=False)[["loss", "impairment"]].sum()
    table["eba_2021"] = -theirs.groupby(["scenario", "year"])["impairments"].sum()
    return table.assign(banks=len(both))


def main(
    arguments: Sequence[str] | None = None, client: Client | None = None
) -> dict[str, pd.DataFrame]:
    """Project the stocks, simulate the charges, and print and return both."""
    options = parse_options(
        arguments, name="eba2025/stages", about=__doc__, draws=20_000, data=True
    )
    folder = options.data / "eba2025"
    stocks = [
        f"{a}_{b}"
        for a in ("gross", "allowance")
        for b in ("npe", "performing", "performing_stage2")
    ]
    keys = ["lei", "period", "sector"]
    loans = read_data(folder / "te2025_loans_by_stage.csv", keys, stocks, key=keys).fillna(0.0)
    loans = loans[(loans["period"] == PERIOD) & loans["sector"].isin(SECTORS)]
    banks = read_data(
        folder / "te2025_banks.csv", ["lei", "country", "accounting"], [], key=["lei"]
    )
    banks = banks[banks["accounting"].str.contains("IFRS")].set_index("lei")
    loans = loans[loans["lei"].isin(banks.index)]
    rows = register(loans, banks["country"])
    path = pd.DataFrame({"quarter": QUARTERS, "at": ADVERSE})
    files = {
        "study.toml": STUDY.format(draws=options.draws),
        "register.csv": rows,
        "assumed_transitions.csv": TRANSITIONS,
        "assumed_adverse.csv": rows[["factor"]].drop_duplicates().merge(path, "cross"),
    }
    run_study(options, files, client)

    stages = dstress.expected_stages(options.out / "study.toml")
    system = stages[stages["bank"] == "system"].drop(columns="bank")
    shown = ["scenario", "quarter", *(f"{n}_{s}" for n in ("exposure", "coverage") for s in "123")]
    yearly = system["quarter"].str.endswith(("opening", "Q4"))
    print_table(f"Stocks of {rows['bank'].nunique()} banks, EUR m", system.loc[yearly, shown])
    total = loans[stocks].sum()
    second = total[["allowance_performing_stage2", "gross_performing_stage2"]].to_numpy()
    first = total[["allowance_performing", "gross_performing"]].to_numpy() - second
    reported = pd.DataFrame([first, second], ["1", "2"], ["allowance", "exposure"])
    reported["coverage"] = reported["allowance"] / reported["exposure"]
    print_table("Reported at the opening", reported.rename_axis("stage").reset_index())

    labels = ["lei", "scenario", "year"]
    official = read_data(folder / "st2021_bank_results.csv", labels, ["impairments"], key=labels)
    charges = beside_2021(stages, official)
    print_table("Charges beside the EBA's stress test of 2021, EUR m", charges.reset_index())
    cube = dstress.open_cube(options.out / "cube.zarr", impairment=True)
    # The adverse path pins every factor, and granular pools leave nothing else to chance.
    baseline = dstress.risk_measures(
        cube.sel(scenario="baseline"), 0.95, cumulative=True, client=client
    )
    measures = dstress.to_frame(baseline.sel(bank=["system"], quarter=[QUARTERS[-1]]))
    title = "All banks' baseline charges over three years, with their 95% VaR, EUR m"
    print_table(title, measures[["el", "el_se", "var", "var_se"]])
    return {"stocks": system, "reported": reported, "charges": charges, "measures": measures}


if __name__ == "__main__":
    script(main)
