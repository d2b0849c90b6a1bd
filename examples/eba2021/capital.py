"""The 50 banks of the EBA's 2021 stress test, from one study, beside the EBA's own results.

With all of the EBA's lines, the study must give its CET1 ratios. With only its credit losses,
income, tax, dividends and RWA are ours. The data folder must hold eba2021/.
docs/examples/europe.md explains the figures.
"""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import xarray as xr
from distributed import Client

import dstress
from examples._common import parse_options, print_table, read_data, report, run_study, script
from examples.eba2016._impairments import CLASSES

LGD = 0.45
LEAST_PD = 0.0003
RATES = ["pillar2_rate", "ccyb_rate", "srb_rate", "osii_rate", "gsii_rate"]
CAPITAL = ["cet1", "tier1", "total_capital", "rwa", "leverage_exposure"]
PUBLISHED = [
    *("year", "net_interest_income", "fees", "trading_income", "impairments", "tax", "aoci"),
    *("other_income_and_expenses", "profit_before_tax", "dividends_and_minorities", "cet1_ratio"),
    *("rwa_credit", "rwa_operational", *CAPITAL, *RATES),
]
INCOME = ["net_interest_income", "fees", "trading_income", "other_income"]
COSTS = ["operating_cost", "credit_losses", "tax", "deductions", "dividends"]
RWA = ["credit_rwa", "market_rwa", "operational_rwa"]

STUDY = """\
# The EBA's 2021 stress test, in EUR m. In this folder, run: dstress capital cube.zarr
[portfolio]
file = "register.csv"
banks = "banks.csv"
fractions = ["pd"]

[model]                 # the lines replace the losses that it draws
kind = "gaussian"
loading = 0.385

[horizon]
start = "2021Q1"
quarters = 12
persistence = 0.9

[simulation]
factor_draws = {draws}
seed = 1

[[scenario]]
name = "baseline"

[[scenario]]
name = "adverse"

[capital]
lines = "lines.csv"     # or "losses.csv"
"""


def read_results(folder: Path) -> pd.DataFrame:
    """The EBA's figures under our names and signs. Deductions are the rest of CET1's change."""
    keys = ["lei", "scenario", "year"]
    rows = read_data(folder / "results.csv", ["lei", "bank", "scenario"], PUBLISHED, key=keys)
    rows = rows.sort_values("year", kind="stable").astype({"year": int})
    rows = rows.assign(
        credit_losses=-rows["impairments"],
        operating_cost=-rows["other_income_and_expenses"],
        tax=-rows["tax"],
        dividends=rows["dividends_and_minorities"],
        credit_rwa=rows["rwa_credit"],
        operational_rwa=rows["rwa_operational"],
        market_rwa=rows["rwa"] - rows["rwa_credit"] - rows["rwa_operational"],  # with other RWA
    )
    named = rows[INCOME[:-1]].sum(axis=1) - rows[COSTS[:2]].sum(axis=1)
    rows["other_income"] = rows["profit_before_tax"] - named
    opening = rows[rows["scenario"] == "actual"].set_index("bank")

    def change(name: str) -> pd.Series:
        before = rows.groupby(["bank", "scenario"])[name].shift()
        return rows[name] - before.fillna(rows["bank"].map(opening[name]))

    rows["oci"] = change("aoci")
    kept = rows["profit_before_tax"] - rows["tax"] - rows["dividends"]
    return rows.assign(deductions=kept + rows["oci"] - change("cet1"))


def study_tables(folder: Path, results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """A pool for each class of a bank's loans of 2019, with the PD of its impairments of 2020."""
    opening, ahead = (
        results[(results["scenario"] == "actual") == first] for first in (True, False)
    )
    loans = read_data(
        folder / "exposures_2019.csv", ["LEI_code", "Country", "Exposure"], ["Loan_Amount"]
    )
    loans = loans[(loans["Country"] == "Total") & loans["Exposure"].isin(list(CLASSES))]
    known = opening[["lei", "bank", "credit_losses", "credit_rwa"]]
    loans = known.merge(loans, "left", left_on="lei", right_on="LEI_code")
    # Two banks have no exposures there, and get corporate loans of the size of their credit RWA.
    loans = loans.fillna({"Exposure": "Corporates", "Loan_Amount": loans["credit_rwa"]})
    totals = loans.groupby("bank")["Loan_Amount"].transform("sum")
    register = pd.DataFrame(
        {
            "bank": loans["bank"],
            "borrower": loans["bank"] + ": " + loans["Exposure"],
            "asset_class": loans["Exposure"].map(CLASSES),
            "ead": loans["Loan_Amount"],
            "pd": (loans["credit_losses"] / totals / LGD).clip(lower=LEAST_PD),
        }
    ).assign(factor="EU", lgd=LGD, count=float("inf"))
    # The files do not say which approach a bank takes. Nearly all have IRB models.
    banks = opening[["bank", *CAPITAL, *RWA[1:], *INCOME, *COSTS[:2], *RATES]].assign(
        approach="irb"
    )
    banks["loans"] = banks["bank"].map(register.groupby("bank")["ead"].sum())
    banks["total_assets"] = banks[["leverage_exposure", "loans"]].max(axis=1)
    lines = ahead.melt(
        ["scenario", "bank", "year"], [*INCOME, *COSTS, "oci", *RWA], "line", "amount"
    )
    return {
        "register.csv": register[register["ead"] > 0],
        "banks.csv": banks,
        "lines.csv": lines,
        "losses.csv": lines[lines["line"] == "credit_losses"],
    }


def largest_gap(result: xr.Dataset, results: pd.DataFrame) -> float:
    """Between our CET1 ratio and the published one, over all banks, scenarios and years."""
    ours = result["cet1_ratio"].to_series()
    return (ours - results.set_index(ours.index.names)["cet1_ratio"][ours.index]).abs().max()


def waterfalls(results: pd.DataFrame, **projections: xr.Dataset) -> pd.DataFrame:
    """What moves all banks' adverse CET1 ratio, in points: the EBA's sums, and each projection."""
    start, path = (results[results["scenario"] == name] for name in ("actual", "adverse"))
    end, rwa = path[path["year"] == path["year"].max()][["cet1", "rwa"]].sum(), start["rwa"].sum()
    theirs = pd.concat([path[[*INCOME, "oci"]].sum(), -path[COSTS].sum()]) / rwa
    theirs["rwa"] = end["cet1"] / end["rwa"] - end["cet1"] / rwa
    columns = {}
    for name, result in projections.items():
        rows = dstress.to_frame(result.sel(scenario="adverse"), part="waterfall")
        columns[name] = rows[rows["bank"] == "system"].set_index("driver")["change"]
    table = pd.DataFrame({"EBA": theirs} | columns).reindex(list(columns.values())[-1].index)
    table.loc["total"] = table.sum()
    return 100 * table.fillna(0.0)


def rwa_growth(result: xr.Dataset, results: pd.DataFrame) -> pd.DataFrame:
    """The rise of credit RWA since 2020, in percent: of all banks, and the most of any one."""
    opening = results[results["scenario"] == "actual"].set_index("bank")["credit_rwa"]
    ours = result["credit_rwa"].to_series()
    columns = {}
    for name, rwa in {
        "ours": ours,
        "EBA": results.set_index(ours.index.names)["credit_rwa"],
    }.items():
        by_bank = rwa[ours.index].unstack("bank")
        columns[name] = by_bank.sum(axis=1) / opening.sum()
        columns[f"{name}, highest bank"] = (by_bank / opening).max(axis=1)
    return 100 * (pd.DataFrame(columns) - 1)


def main(arguments: Sequence[str] | None = None, client: Client | None = None) -> dict[str, object]:
    """Write the inputs, run them, and print and return the comparisons with the EBA."""
    options = parse_options(arguments, name="eba2021/capital", about=__doc__, draws=100, data=True)
    folder = options.data / "eba2021"
    results = read_results(folder)
    files = {"study.toml": STUDY.format(draws=options.draws)} | study_tables(folder, results)
    cube = run_study(options, files, client)
    whole = dstress.project_capital(cube, draws=False, client=client)
    ours = dstress.project_capital(
        cube, {"lines": options.out / "losses.csv"}, draws=False, client=client
    )

    found = {
        "gap": largest_gap(whole, results),
        "waterfalls": waterfalls(results, **{"all its lines": whole, "only its losses": ours}),
        "rwa": rwa_growth(ours, results),
    }
    print(f"With all the EBA's lines, no CET1 ratio is over {100 * found['gap']:.3f} points off.")
    print_table(
        "What moves the adverse CET1 ratio by 2023, in points", found["waterfalls"].reset_index()
    )
    print_table(
        "Credit RWA with only the EBA's losses, rise in percent", found["rwa"].reset_index()
    )
    title = "50 European banks, with the EBA's lines of 2021"
    report(options, include=[whole], title=title, unit="EUR m")
    print(f"\nThe input files, the cube and the report are in {options.out}.")
    return found


if __name__ == "__main__":
    script(main)
