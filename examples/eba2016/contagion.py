"""Second-round losses of the 51 EBA banks, with their bonds and two reconstructed networks."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from distributed import Client

from dstress import to_frame
from dstress.contagion import contagion_measures
from examples._common import parse_options, print_table, read_data, report, run_study, script

LEVEL, DEPTH_YEAR = 0.99, "2015"
MARKETS = ["DE", "ES", "FR", "GB", "IT", "JP", "US", "rest"]
METHODS = ("max_entropy", "sparse")
# The model, and whether there are fire sales too
CASES = [
    ("eisenberg_noe", False),
    ("rogers_veraart", False),
    ("rogers_veraart", True),
    ("debtrank", False),
]

ASSUMPTIONS = """\
- Capital, total assets, sovereign bonds and claims on institutions are as reported for December
  2015. PDs, LGDs, loan sizes and the Gaussian model are assumed, as in the other examples.
- The network is reconstructed. All claims on institutions are assumed to be unsecured loans to the
  other 50 banks, which overstates them. They are taken out of the register, so as to count once.
- Interbank liabilities are not reported. They are assumed to be in proportion to total assets.
- The recovery of 90% in Rogers and Veraart's model is assumed.
- Fire sales have the markets' depth of 2015, a leverage bound of 33 and an impact factor of 1.5."""

STUDY = """\
# The 51 banks of the EBA's 2016 stress test, without claims on institutions. Amounts are in EUR m.
#   dstress contagion cube.zarr --reconstruct sparse --model rogers_veraart \\
#       --holdings holdings.csv --markets markets.csv

[portfolio]
file = "register.csv"
banks = "banks.csv"

[model]
kind = "gaussian"
loading = 0.385
correlation = 0.6

[simulation]
factor_draws = {draws}
seed = 2016

[[scenario]]
name = "unconditional"
"""


def read_tables(data: Path) -> dict[str, pd.DataFrame]:
    """The register, the banks with their interbank totals, their bonds, and the bonds' markets."""
    labels = ["bank", "borrower", "factor", "asset_class"]
    register = read_data(data / "eba2016/register.csv", labels, ["ead", "pd", "lgd", "count"])
    bonds = {f"bonds_{market}": market for market in MARKETS}
    figures = ["cet1", "total_assets", "claims_on_institutions", *bonds]
    rows = read_data(
        data / "fire_sales/eba2016_firesale_banks.csv", ["bank"], figures, key=["bank"]
    )
    claims, assets = rows["claims_on_institutions"], rows["total_assets"]
    names = {"daily_volatility": "volatility", "average_daily_volume_eur_m": "volume"}
    depth = read_data(data / "fire_sales/sovereign_market_depth.csv", ["market", "year"], names)
    depth = depth[depth["year"] == DEPTH_YEAR].drop(columns="year").rename(columns=names)
    return {
        "register": register[register["asset_class"] != "institutions"],
        "banks": rows[["bank", "cet1", "total_assets"]].assign(
            interbank_assets=claims, interbank_liabilities=assets * claims.sum() / assets.sum()
        ),
        "holdings": rows.rename(columns=bonds).melt("bank", MARKETS, "market", "amount"),
        "markets": depth.replace({"market": {"Rest_of_the_world": "rest"}}),
    }


def main(arguments: Sequence[str] | None = None, client: Client | None = None) -> pd.DataFrame:
    """Simulate once and solve each case, then print and return the system's measures."""
    options = parse_options(
        arguments, name="eba2016/contagion", about=__doc__, draws=200_000, data=True
    )
    files = {f"{name}.csv": table for name, table in read_tables(options.data).items()}
    cube = run_study(options, files | {"study.toml": STUDY.format(draws=options.draws)}, client)

    sales = {name: options.out / f"{name}.csv" for name in ("holdings", "markets")}
    cases = [sales] + [
        {"model": model, "reconstruct": method} | (sales if with_sales else {})
        for model, with_sales in CASES
        for method in METHODS
    ]
    results = [contagion_measures(cube, level=LEVEL, client=client, **case) for case in cases]
    both = [each for each in results if each["model"] == "rogers_veraart + fire_sales"]
    report(options, include=both, title="The 51 EBA banks", unit="EUR m")

    rows = pd.concat(map(to_frame, results), ignore_index=True)
    keys = ["model", "network"]
    banks = rows[rows["bank"] != "system"]
    failing = banks.groupby(keys)[["direct_failure_probability", "failure_probability"]].sum()
    failing.columns = ["direct_failures", "failures"]
    total = rows[rows["bank"] == "system"].join(failing, on=keys).reset_index(drop=True)
    print(f"Second-round losses of the 51 EBA banks\n\n{ASSUMPTIONS}")
    print_table(
        f"The system before contagion: EUR m, ES at {LEVEL:.0%}, and the mean number of failures",
        total[["direct_el", "direct_el_se", "direct_es", "direct_es_se", "direct_failures"]][:1],
    )
    print_table("And after it", total[[*keys, "el", "el_se", "es", "es_se", "failures"]])
    print_table(
        "The banks whose failures cause most of the extra expected loss, with default costs",
        banks[banks["model"] == "rogers_veraart"]
        .sort_values(["network", "caused_loss"], ascending=[True, False])
        .groupby("network")
        .head(5)[["network", "bank", "caused_loss", "caused_loss_se"]],
    )
    print(f"\nWrote {options.out / 'report.html'}.")
    return total


if __name__ == "__main__":
    script(main)
