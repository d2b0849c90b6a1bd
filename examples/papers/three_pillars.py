"""The FSAP's balance-sheet tests on a synthetic three-pillar system of 1,700 banks.

It writes its input files and a plan, which you can edit and run with the dstress commands.
"""

from collections.abc import Sequence

import xarray as xr

from dstress import to_frame
from dstress.liquidity import liquidity_test
from dstress.solvency import (
    apply_haircuts,
    fsap_haircuts,
    project_solvency,
    single_factor_tests,
)
from dstress.synthetic import funding_table, sovereign_holdings, three_pillars
from examples._common import parse_options, print_table, report, script, write_files

BANKS = 1700
COUNTRIES = ["Germany", "France", "Italy", "Spain", "Greece", "Ireland", "Portugal"]

PLAN = """\
# A synthetic three-pillar system at the end of 2010. Amounts are in EUR m.
# `dstress settings solvency` prints every other key. In this folder, run:
#
#   dstress solvency plan.toml --report solvency.html
#   dstress single-factor plan.toml
#   dstress haircuts --fsap --holdings holdings.csv --books trading --by group
#   dstress liquidity funding.csv --by group --test both

rules = "source"         # the paper's rules of 2011; "current" gives today's
banks = "banks.csv"
scenarios = "scenarios.csv"
opening_year = 2010
satellites.currency_unit = 1e6

[trading]
history = "panel.csv"

[hurdles]
yardstick = "tier1"      # or "cet1"
extra_buffer = 0.0       # such as 0.02

[sovereign]
holdings = "holdings.csv"
books = "trading"        # or "both"
scenarios = { double_dip = "adverse", slow_growth = "adverse" }

[single_factor]
portfolio = "exposures.csv"
"""


def main(arguments: Sequence[str] | None = None) -> dict[str, xr.Dataset]:
    """Write the inputs, run each test on those files, and print and return the results."""
    options = parse_options(arguments, name="papers/three_pillars", about=__doc__)
    system = three_pillars(banks=BANKS)
    tables = system._asdict() | {
        "holdings": sovereign_holdings(system.banks, countries=COUNTRIES),
        "funding": funding_table(system.banks),
    }
    write_files(options, {"plan.toml": PLAN} | {f"{key}.csv": tables[key] for key in tables})
    plan = options.out / "plan.toml"
    solvency, shocks = project_solvency(plan), single_factor_tests(plan)
    haircuts = apply_haircuts(options.out / "holdings.csv", fsap_haircuts(), books="trading")
    liquidity = liquidity_test(options.out / "funding.csv", ratios=True)

    summary = to_frame(solvency)
    summary["tier1_pct"] = (100 * summary["tier1_ratio"]).round(1)
    for name, title in [
        ("tier1_pct", "Tier 1 ratio, percent"),
        ("failures", "banks below a hurdle"),
        ("shortfall", "capital shortfall, EUR m"),
    ]:
        wide = summary.pivot_table(name, ["scenario", "group"], "year", "first", sort=False)
        print_table(f"Synthetic banks: {title}", wide.rename(columns=str).reset_index())
    losses = (
        solvency["sovereign_losses"]
        .sum("year")
        .groupby("bank_group")
        .sum()
        .rename(bank_group="group")
    )
    print_table(
        "Losses on sovereign bonds in the trading book over five years, EUR m",
        losses.transpose("group", "scenario").to_pandas().reset_index(),
    )
    shown = ["group", "test", "loss", "failures", "shortfall", "tier1_ratio_median"]
    print_table("Single-factor tests, EUR m", to_frame(shocks)[shown])
    last = to_frame(liquidity.isel(period=-1), by="group")
    shown = ["test", "group", "banks", "illiquid", "share_liquid", "shortfall"]
    print_table("Liquidity after five periods of outflows, EUR m", last[shown])

    report(
        options,
        include=[solvency, shocks, haircuts, liquidity],
        title="A synthetic three-pillar system",
        unit="EUR m",
    )
    print(f"\nThe input files, the plan and the report are in {options.out}.")
    return {result.attrs["kind"]: result for result in (solvency, shocks, haircuts, liquidity)}


if __name__ == "__main__":
    script(main)
