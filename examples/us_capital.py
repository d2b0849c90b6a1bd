"""The 32 US banks' CET1 paths under the Federal Reserve's 2026 scenarios, beside the Board's.

Loan losses are our own, from us_paths.py. Opening capital, revenue and all other losses are the
Board's. --data is the folder with the Board's files, or the one that holds it as "fed".
docs/examples/us/capital.md lists the inputs and explains the differences.
"""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import us_paths
import xarray as xr
from _common import parse_options, print_table, read_data, script, write_files
from _us_inputs import EXERCISE
from distributed import Client

import dstress
from dstress.report import write_report
from dstress.solvency import project_solvency

ADVERSE = "severely_adverse"
YEARS = 9 / 4
BOARD = {
    "common_equity_tier1_actual_rat": "start",
    "common_equity_tier1_min_rat": "low",
    "common_equity_tier1_end_rat": "end",
    "tier1_capital_actual_rat": "tier1",
    "total_capital_actual_rat": "total_capital",
    "tier1_leverage_actual_rat": "leverage",
    "supp_leverage_actual_rat": "supplementary",
    "rwa_standardized_appr_actual_amt": "rwa",
    "rwa_standardized_appr_end_amt": "rwa_end",
    "revenue_preprovision_net_amt": "revenue",
    "income_net_interest_amt": "interest",
    "expense_noninterest_amt": "cost",
    "loss_total_loan_amt": "loan_losses",
    "provision_amt": "provisions",
    "loss_trading_counterparty_amt": "trading",
    "loss_securities_amt": "securities",
    "loss_other_amt": "other",
    "aoci_incl_capital_actual_amt": "aoci",
    "aoci_incl_capital_end_amt": "aoci_end",
}
# The share of the Board's losses on securities and others that is booked in each of these quarters
BOOKED = {"2026Q1": 4 / 9, "2027Q1": 4 / 9, "2028Q1": 1 / 9}

PLAN = """\
# The 32 US banks, in USD bn. In this folder, run: dstress solvency plan.toml --part low
banks = "sheets.csv"    # the Board's revenue, which is spread evenly over the quarters
lines = "lines.csv"     # the Board's losses on all but loans
tax.rate = 0.21
funding.cost = 0.0      # the Board's revenue is stressed already
current.payout = 0.0

[cube]
file = "thirteen.zarr"
quarters = 9            # the last four of its 13 quarters size the closing allowance
"""


def read_board(folder: Path) -> pd.DataFrame:
    """The Board's severely adverse results in USD bn and percent, with all banks as "system"."""
    path, name = folder / "fed_public_results_DFAST_2026.csv", "disclosure_legal_name"
    rows = read_data(path, ["exercise_name", name], ["id_rssd", *BOARD])
    rows = rows[rows["exercise_name"] == EXERCISE]
    banks = rows[name].where(rows["id_rssd"].notna(), "system").rename("bank")
    return rows.set_index(banks)[list(BOARD)].rename(columns=BOARD)


def plan_tables(board: pd.DataFrame, register: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The tables that the plan names. Revenue is a year's share of the Board's nine quarters."""
    board, by_bank = board.drop("system"), register.set_index("bank")
    capital = board[["start", "tier1", "total_capital"]].mul(board["rwa"] / 100, axis=0)
    assets = 100 * capital["tier1"] / board["leverage"]
    sheets = capital.rename(columns={"start": "cet1"}).assign(
        rwa=board["rwa"],
        total_assets=assets,
        leverage_exposure=(100 * capital["tier1"] / board["supplementary"]).fillna(assets),
        loans=by_bank["ead"].groupby("bank").sum(),
        credit_losses=by_bank[["ead", "pd", "lgd"]].prod(axis=1).groupby("bank").sum(),
        net_interest_income=board["interest"] / YEARS,
        fees=(board["revenue"] - board["interest"] + board["cost"]) / YEARS,
        operating_cost=board["cost"] / YEARS,
    )
    # A net gain on securities, of 0.2 bn at most, is left out.
    other = (board["securities"] + board["other"]).clip(lower=0)
    losses = {("2026Q1", "trading_income"): board["trading"]}
    losses |= {(quarter, "other_income"): share * other for quarter, share in BOOKED.items()}
    lines = -pd.concat(losses, names=["quarter", "line"]).rename("amount")
    return {
        "sheets.csv": sheets.reset_index(),
        "lines.csv": lines.reset_index().assign(scenario=ADVERSE),
    }


def beside_the_board(result: xr.Dataset, board: pd.DataFrame) -> pd.DataFrame:
    """Severely adverse CET1 ratios in percent, by bank and for the system."""
    ours = dstress.to_frame(result.sel(scenario=ADVERSE), part="low").set_index("bank")
    table = 100 * ours[["start", "low", "low_p5", "end"]]
    table.insert(2, "low_quarter", ours["low_quarter"])
    table = table.join(board[["low", "end"]].add_prefix("board_"))
    return table.loc[board["rwa"].sort_values(ascending=False).index]


def difference_at_the_end(result: xr.Dataset, board: pd.DataFrame) -> pd.Series:
    """Our closing CET1 ratio of all banks less the Board's, in points, by its cause."""
    ours, theirs = result.sel(scenario=ADVERSE).sum(["bank", "year"]), board.loc["system"]
    losses, end = float(ours["path_losses"].sum()), float(ours["path_capital"][-1])
    amounts = {
        "lower loan losses": theirs["loan_losses"] - losses,
        "a larger rise in the allowance": (theirs["provisions"] - theirs["loan_losses"])
        - (float(ours["credit_losses"]) - losses),
        "our tax": -float(ours["tax"]),
        "no other comprehensive income": theirs["aoci"] - theirs["aoci_end"],
    }
    points = 100 * pd.Series(amounts) / theirs["rwa"]
    points["constant RWA"] = theirs["end"] * (theirs["rwa_end"] / theirs["rwa"] - 1)
    total = 100 * end / float(ours["path_rwa"][-1]) - theirs["end"]
    points["the rest, which the files do not split"] = total - points.sum()
    return pd.concat([points, pd.Series({"total": total})])


def main(arguments: Sequence[str] | None = None, client: Client | None = None) -> pd.DataFrame:
    """Write the inputs, run them, and print and return the comparison with the Board."""
    options = parse_options(arguments, name="us_capital", about=__doc__, draws=50_000, data=True)
    folder = options.data / "fed" if (options.data / "fed").is_dir() else options.data
    us_paths.write_inputs(options, folder)
    board, study = read_board(folder), (options.out / "study.toml").read_text("utf-8")
    files = {"thirteen.toml": study.replace("quarters = 9", "quarters = 13"), "plan.toml": PLAN}
    write_files(options, files | plan_tables(board, pd.read_csv(options.out / "register.csv")))
    us_paths.simulate(options, "thirteen", client)
    result = project_solvency(options.out / "plan.toml", client=client)

    print("Opening capital, revenue and losses on all but loans are the Board's own figures.")
    system = dstress.to_frame(result, part="fan").query("bank == 'system'")
    system = system[["scenario", "quarter", "cet1_ratio", "losses", "allowance"]]
    print_table("All banks at our mean loan losses, USD bn", system)
    table = beside_the_board(result, board)
    print_table("Severely adverse CET1 ratios in percent", table.reset_index())
    banks = table.drop("system")
    for point in ("low", "end"):
        gap = banks[point] - banks[f"board_{point}"]
        changes = banks[[point, f"board_{point}"]].sub(banks["start"], axis=0)
        print(
            f"\nThe {point} is above the Board's for {(gap > 0).sum()} of {len(gap)} banks, and "
            f"{gap.abs().mean():.1f} points from it on average. The changes from the start have a "
            f"correlation of {changes.corr().iloc[0, 1]:.2f}."
        )
    causes = difference_at_the_end(result, board).rename_axis("cause").reset_index(name="points")
    print_table("All banks' closing ratio less the Board's", causes)
    write_report(
        None,
        options.out / "report.html",
        include=[result],
        title="32 US banks, 2026 scenarios: our loan losses, the Board's revenue and other losses",
        unit="USD bn",
        overwrite=options.overwrite,
    )
    print(f"\nThe input files, the plan, the cube and the report are in {options.out}.")
    return table


if __name__ == "__main__":
    script(main)
