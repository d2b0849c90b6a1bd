"""Today's US banks under the Federal Reserve's 2026 scenarios, each by its own model.

The inputs are the FDIC's filings and the scenarios. The Board's results serve only for comparison.
--data is the folder that holds "fdic" and "fed". docs/examples/us.md gives the results.
"""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import xarray as xr
from distributed import Client

import dstress
from examples._common import (
    parse_options,
    print_table,
    read_data,
    report,
    run_study,
    script,
    write_files,
)
from examples.fdic._filings import fit_models, input_files, read_names
from examples.fed._inputs import ADVERSE, EXERCISE, SCENARIOS

ALL = "All of these"
BOARD = {
    "loss_total_loan_rate": "loss_rate",
    "revenue_preprovision_net_rate": "revenue",
    "common_equity_tier1_actual_rat": "start",
    "common_equity_tier1_min_rat": "low",
}
STUDY = """\
# US banks above USD 500 m, in USD thousands. Their last filings are the register and the banks.
[model]
kind = "gaussian"
link = "link.json"
banks = "banks.json"

[horizon]
start = "2026Q1"
quarters = 9

[simulation]
factor_draws = {draws}
seed = 1

[capital]
tax.rate = 0.21
current.payout = 0.0
""" + "".join(f'\n[[scenario]]\nname = "{name}"\nmacro = "{name}.csv"\n' for name in SCENARIOS)


def read_board(data: Path) -> pd.DataFrame:
    """The Board's results in percent for the group of each stress-tested bank, by certificate."""
    path = data / "fed" / "fed_public_results_DFAST_2026.csv"
    rows = read_data(path, ["exercise_name"], ["id_rssd", *BOARD]).rename(columns=BOARD)
    banks = read_data(data / "fdic" / "dfast_group_to_bank.csv", ["cert", "group"], ["id_rssd"])
    rows = banks.merge(rows[rows["exercise_name"] == EXERCISE], on="id_rssd")
    return rows.set_index("cert")[["group", *BOARD.values()]]


def beside_the_board(
    result: xr.Dataset, filings: pd.DataFrame, board: pd.DataFrame
) -> pd.DataFrame:
    """By group, in percent: nine quarters' losses and revenue, and capital over RWA.

    Ours are those of the group's main banks, and the Board's those of the whole group. In the
    last row, the Board's are weighted as ours are.
    """
    adverse = result.sel(scenario=ADVERSE)
    board = board[board.index.isin(filings.index)]
    own = adverse.sel(bank=board.index.tolist())
    revenue = own["net_interest_income"] + own["fees"] - own["operating_cost"]
    amounts = filings.loc[board.index, ["loans", "total_assets", "tier1"]].assign(
        losses=own["path_losses"].sum("quarter").values,
        revenue=revenue.sum("year").values,
        rwa=own["path_rwa"].isel(quarter=0).values,
    )
    paths = own["path_capital"].to_pandas().T.groupby(board["group"]).sum()
    sums, theirs = amounts.groupby(board["group"]).sum(), board.groupby("group").first()
    bases = {"loss_rate": "loans", "revenue": "total_assets", "start": "rwa", "low": "rwa"}
    weights = sums[list(bases.values())].set_axis(list(bases), axis=1)
    theirs.loc[ALL] = (theirs * weights).sum() / weights.sum()
    paths.loc[ALL], sums.loc[ALL] = paths.sum(), sums.sum()
    ours = sums[["losses", "revenue", "tier1"]].assign(low=paths.min(axis=1))
    ours = 100 * ours.set_axis(list(bases), axis=1) / sums[list(bases.values())].to_numpy()
    table = ours.join(theirs.add_prefix("board_"))
    order = [name for key in bases for name in (key, f"board_{key}")]
    return table.loc[sums["total_assets"].sort_values(ascending=False).index, order]


def in_the_crisis(panel: pd.DataFrame, board: pd.DataFrame) -> pd.Series:
    """By group, its main banks' charge-offs from 2008Q4 to 2010Q4, in percent of their loans."""
    rows = panel[panel["quarter"].between("2008Q4", "2010Q4")].dropna(subset="credit_losses")
    sums = rows.groupby(rows["bank"].map(board["group"]))[["credit_losses", "loans"]].sum()
    return 9 * 100 * sums["credit_losses"] / sums["loans"]


def main(arguments: Sequence[str] | None = None, client: Client | None = None) -> pd.DataFrame:
    """Fit the models, run the study, and print and return the comparison with the Board."""
    options = parse_options(arguments, name="fdic/capital", about=__doc__, draws=2000, data=True)
    write_files(options, inputs := input_files(options.data))
    filings = fit_models(options)
    files = {"study.toml": STUDY.format(draws=options.draws)}
    result = dstress.project_capital(run_study(options, files, client), client=client)

    low = dstress.to_frame(result, part="low")
    print_table(f"All {len(filings):,} banks", low[low["bank"] == "system"].iloc[:, :8])
    weakest = low[(low["scenario"] == ADVERSE) & (low["bank"] != "system")].nsmallest(10, "low")
    names = read_names(options.data / "fdic")
    weakest = weakest.assign(name=weakest["bank"].map(names))
    print_table("The lowest ratios under stress", weakest[["name", "start", "low", "low_p5"]])
    board = read_board(options.data)
    table = beside_the_board(result, filings, board)
    table.insert(2, "crisis_loss_rate", in_the_crisis(inputs["panel.parquet"], board))
    print_table("Severely adverse, in percent, beside the Board's groups", table.reset_index())
    groups = table.drop(ALL).eval("fall = start - low").eval("board_fall = board_start - board_low")
    for name in ("loss_rate", "revenue", "fall"):
        rank = groups[name].corr(groups[f"board_{name}"], method="spearman")
        print(f"The rank correlation with the Board's {name} is {rank:.2f}.")
    named = result.assign_coords(bank=[f"{names[bank]} ({bank})" for bank in result["bank"].values])
    report(
        options, include=[named], title="US banks under the 2026 scenarios", unit="USD thousands"
    )
    print(f"\nThe input files, the models, the cube and the report are in {options.out}.")
    return table


if __name__ == "__main__":
    script(main)
