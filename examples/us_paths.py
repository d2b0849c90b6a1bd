"""The 32 US banks under the Federal Reserve's 2026 scenarios, as paths of quarterly losses.

--data is the folder with the Board's files, or the one that holds it as "fed".
docs/examples/us/losses.md gives the method and compares the result with the Board's own.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import xarray as xr
from _common import parse_options, print_table, script, write_files
from _us_history import FACTORS, LGD, default_rates, drivers, link_settings
from _us_inputs import read_balances, read_results
from distributed import Client
from scipy.special import ndtr

import dstress
from dstress.macro import fit_link
from dstress.report import write_report

SCENARIOS = {"baseline": "Supervisory_Baseline", "severely_adverse": "Supervisory_Severely_Adverse"}
BAND = {"low": 0.05, "high": 0.95}

STUDY = """\
# The 32 US banks of the Federal Reserve's 2026 stress test. Amounts are in USD bn.
# dstress calibrate link rates.csv macro.csv --settings link.toml --out link.json --overwrite

[portfolio]
{portfolio}

[model]
kind = "gaussian"
link = "link.json"
pd_basis = "current"

[horizon]
start = "2026Q1"
quarters = 9

[simulation]
factor_draws = {draws}
seed = 1

[[scenario]]
name = "baseline"
macro = "baseline.csv"

[[scenario]]
name = "severely_adverse"
macro = "severely_adverse.csv"
"""


def write_inputs(options: argparse.Namespace, folder: Path) -> None:
    """Fit the link, and write study.toml by bank and categories.toml by loan category."""
    history = {
        "rates.csv": default_rates(folder).reset_index(),
        "macro.csv": drivers(folder).reset_index(),
        "link.toml": link_settings(folder),
    }
    write_files(options, history)
    rates, macro, settings = (options.out / name for name in history)
    link = fit_link(rates, macro, settings=settings)
    # Each pool is infinitely granular, and starts from its factor's last observed rate.
    book = read_balances(folder)[["bank", "category", "ead"]]
    factor = book["category"].map(FACTORS)
    register = book.assign(
        borrower=book["bank"] + ": " + book["category"],
        factor=factor,
        pd=factor.map(pd.Series(ndtr(link.last), link.factors)),
        lgd=factor.map(LGD),
        count=float("inf"),
    )
    portfolios = {
        "study.toml": 'file = "register.csv"\nbanks = "banks.csv"',
        "categories.toml": 'file = "categories.csv"    # the same loans, with categories as banks',
    }
    write_files(
        options,
        {
            "link.json": link.to_json(),
            "register.csv": register,
            "categories.csv": register.assign(bank=register["category"]),
            "banks.csv": read_results(folder)[0],
            **{
                f"{ours}.csv": drivers(folder, name).reset_index()
                for ours, name in SCENARIOS.items()
            },
            **{
                name: STUDY.format(portfolio=text, draws=options.draws)
                for name, text in portfolios.items()
            },
        },
    )


def simulate(options: argparse.Namespace, study: str, client: Client | None) -> xr.Dataset:
    """Run one of those studies into a cube of the same name."""
    return dstress.run(
        options.out / f"{study}.toml",
        options.out / f"{study}.zarr",
        client=client,
        overwrite=options.overwrite,
        resume=not options.overwrite,
    )


def cumulative_losses(cube: xr.Dataset) -> xr.Dataset:
    """The mean and the band of the loss up to each quarter."""
    measures = dstress.risk_measures(cube, list(BAND.values()), cumulative=True)
    band = {name: measures["var"].sel(level=level, drop=True) for name, level in BAND.items()}
    return xr.Dataset({"mean": measures["el"].isel(level=0, drop=True), **band})


def beside_the_board(losses: xr.Dataset, board: pd.Series) -> pd.DataFrame:
    """Nine-quarter losses: the baseline's mean, and the adverse mean and band."""
    end = losses.isel(quarter=-1, drop=True)
    table = end.sel(scenario="severely_adverse", drop=True).to_dataframe()
    table.insert(0, "baseline", end["mean"].sel(scenario="baseline").to_series())
    return table.rename(index={"system": "total"}).loc[board.index].assign(board=board)


def loss_rates(folder: Path, losses: pd.DataFrame) -> pd.DataFrame:
    """Nine-quarter loss rates in percent: ours, the Board's, and two episodes of the history."""
    balance = read_balances(folder).groupby("category")["ead"].sum()
    quarterly = 100 * default_rates(folder) * LGD / 4
    record = {
        "from_2007Q1": quarterly.loc["2007Q1":].head(9).sum(),
        "worst_on_record": quarterly.rolling(9).sum().max(),
    }
    rates = 100 * losses.loc[FACTORS.index, ["mean", "board"]].div(balance, axis=0)
    return rates.assign(**{name: FACTORS.map(values) for name, values in record.items()})


def main(arguments: Sequence[str] | None = None, client: Client | None = None) -> pd.DataFrame:
    """Write the inputs, run them, and print and return nine-quarter losses by category."""
    options = parse_options(arguments, name="us_paths", about=__doc__, draws=50_000, data=True)
    folder = options.data / "fed" if (options.data / "fed").is_dir() else options.data
    write_inputs(options, folder)
    banks, board = read_results(folder)
    cube = simulate(options, "study", client)
    by_bank = cumulative_losses(cube)
    system = by_bank.sel(bank="system", drop=True).to_dataframe().reset_index()
    print_table("All banks: loan losses up to each quarter, USD bn, with a 90% band", system)

    theirs = banks.set_index("bank")["board_losses"].sort_values(ascending=False)
    tables = {
        "bank": beside_the_board(by_bank, theirs),
        "category": beside_the_board(
            cumulative_losses(simulate(options, "categories", client)), board
        ),
    }
    for by, table in tables.items():
        title = f"Nine-quarter losses by {by}, USD bn, beside the Board's severely adverse ones"
        print_table(title, table.rename_axis(by).reset_index())
        parts = table.drop("total", errors="ignore")
        error = (parts["mean"] - parts["board"]).abs().sum() / board["total"]
        inside = parts["board"].between(parts["low"], parts["high"]).sum()
        print(
            f"\nThe differences add up to {error:.0%} of the Board's total, and the band holds "
            f"{inside} of its {len(parts)} figures."
        )
    rates = loss_rates(folder, tables["category"]).rename_axis("category").reset_index()
    print_table("Severely adverse nine-quarter loss rates in percent, and the record", rates)
    title = "32 US banks, 2026 scenarios"
    write_report(
        cube, options.out / "report.html", title=title, unit="USD bn", overwrite=options.overwrite
    )
    print(f"\nThe input files, the cubes and the report are in {options.out}.")
    return tables["category"]


if __name__ == "__main__":
    script(main)
