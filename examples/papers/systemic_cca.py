"""Joint tail risk of eight synthetic banks, from their share prices and CDS spreads.

The measure is the ES of the creditors' joint loss after one year, in Merton's model. One bank lists
late, one fails in the crisis, and one has CDS quotes only.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import xarray as xr
from distributed import Client

from dstress import to_frame, write_table
from dstress.cca import joint_risk, market_losses
from dstress.synthetic import synthetic_market
from examples._common import parse_options, print_table, report, script


def run_plan(
    plan: Path, options: argparse.Namespace, client: Client | None, *, title: str, unit: str
) -> xr.Dataset:
    """Value the banks, estimate their joint risk, write tables and a report, and print the peak."""
    market = market_losses(plan)
    result = joint_risk(market, draws=options.draws, step=options.step, client=client)
    windows, banks = to_frame(result), to_frame(result, by="bank")
    write_table(windows, options.out / "joint.csv", overwrite=options.overwrite)
    write_table(banks, options.out / "joint_by_bank.csv", overwrite=options.overwrite)
    report(options, include=[result, market], title=title, unit=unit)

    peaks = windows.loc[windows.groupby(windows["date"].str[:4])["merton_es"].idxmax()]
    leaders = banks.loc[banks.groupby("date")["merton_share"].idxmax(), ["date", "bank"]]
    peaks = peaks.merge(leaders.rename(columns={"bank": "largest_share"}))
    columns = ["date", "banks", "loss", "merton_var", "merton_es", "merton_surcharge_bp"]
    print_table(f"Each year's worst date, {unit}", peaks[[*columns, "largest_share"]])
    date = peaks.at[peaks["merton_es"].idxmax(), "date"]
    drivers = banks[banks["date"] == date].nlargest(8, "merton_share")
    print_table(
        f"Who drives the peak of {date}",
        drivers[["bank", "loss", "merton_contribution", "merton_share", "merton_pd"]],
    )
    print(f"\nThe report is in {options.out}. The same figures: dstress cca joint {plan}")
    return result


def main(arguments: Sequence[str] | None = None, client: Client | None = None) -> xr.Dataset:
    """Write the market data and their plan, run it, and return the joint result."""
    options = parse_options(
        arguments, name="papers/systemic_cca", about=__doc__, draws=20_000, step=1
    )
    print("Synthetic market: no bank, price or spread here is real.")
    plan = synthetic_market().write(options.out, overwrite=options.overwrite)
    return run_plan(plan, options, client, title="Systemic CCA, synthetic data", unit="EUR m")


if __name__ == "__main__":
    script(main)
