"""Bond losses and runs at large US banks, under the interest rates that followed four dates.

It sets marked losses beside reported ones, and ranks the banks of December 2021. --data is the
folder that holds "fdic". docs/examples/us.md gives the results.
"""

from argparse import Namespace
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from distributed import Client

import dstress
from examples._common import parse_options, print_table, report, run_study, script
from examples.fdic._filings import read_names
from examples.fdic._positions import (
    LAST_BUCKETS,
    LGD,
    PD,
    banks_table,
    positions_table,
    read_calls,
    read_curve,
    read_large,
)

# From the quarter's end at which the ten-year yield was low to that at which it was high
RISES = {
    "2013": ("2012Q4", "2013Q4"),
    "2016": ("2016Q2", "2016Q4"),
    "2018": ("2017Q4", "2018Q3"),
    "2022": ("2021Q4", "2022Q4"),
}
FAILED = ["24735", "57053", "59017"]  # Silicon Valley Bank, Signature and First Republic
STUDY = """\
# US banks above USD 10 bn, in USD thousands, under the Treasury yields that followed.
portfolio = {{ file = "loans.csv", banks = "banks.csv" }}
model = {{ kind = "gaussian", loading = 0.3 }}
horizon = {{ start = "{start}", quarters = 5, persistence = 0.9 }}
simulation = {{ factor_draws = {draws}, seed = 1 }}
scenario = [{{ name = "actual", macro = "curve.csv" }}]

[capital]
positions = "positions.csv"
provision_quarters = 0
tax.rate = 0.21
irrbb.currency = "USD"
"""


def study_files(
    filings: pd.DataFrame, calls: pd.DataFrame, curve: pd.DataFrame, draws: int
) -> dict[str, str | pd.DataFrame]:
    """A study that opens with the curve's first row. Each bank's loans are one pool."""
    banks = banks_table(filings, calls).reset_index()
    loans = banks[["bank"]].assign(borrower=banks["bank"], factor="US", ead=banks["loans"])
    return {
        "study.toml": STUDY.format(start=curve.index[1], draws=draws),
        "banks.csv": banks,
        "loans.csv": loans.assign(pd=PD, lgd=LGD, count=np.inf),
        "positions.csv": positions_table(filings, calls),
        "curve.csv": curve.reset_index(),
    }


def losses(
    result: xr.Dataset, calls: pd.DataFrame, filings: pd.DataFrame, rise: str
) -> pd.DataFrame:
    """By bank: its opening securities, and their loss in percent, as marked and as reported."""
    start, end = RISES[rise]
    gains = result["path_bond_gains"].sel(scenario="actual", quarter=end)
    filed = calls.eval("htm_fair + afs_fair - htm_cost - afs_cost")
    rows = pd.DataFrame({"marked": -gains.to_series(), "reported": filed[start] - filed[end]})
    securities = filings["securities"][lambda amount: amount > 0]
    return (100 * rows.div(securities, axis=0)).assign(securities=securities).dropna()


def summary(rows: pd.DataFrame) -> dict[str, float]:
    """The losses of all banks together, and how well their order agrees."""
    means = np.average(rows[["marked", "reported"]], axis=0, weights=rows["securities"])
    agreement = rows["marked"].corr(rows["reported"], method="spearman")
    return {"banks": len(rows), "marked": means[0], "reported": means[1], "correlation": agreement}


def ranking(result: xr.Dataset) -> pd.DataFrame:
    """By bank: its probability of failure, and three measures of danger with their ranks."""
    runs = dstress.to_frame(result, part="runs").set_index("bank").drop("system")
    shocks = dstress.to_frame(result, part="irrbb").groupby("bank")["eve_change_ratio"].min()
    rows = runs[["economic_low", "survivable_share"]].join(shocks)
    rows = rows.fillna({"survivable_share": 1.0})  # of a bank without uninsured funding
    ranks = rows.rank(method="min").astype(int).add_suffix("_rank")
    rows = pd.concat([runs["failure_probability"], rows, ranks], axis=1)
    return rows.sort_values(["failure_probability", "economic_low"], ascending=[False, True])


def main(
    arguments: Sequence[str] | None = None, client: Client | None = None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Run a study for each rise, and print and return the banks' losses and their ranking."""
    options = parse_options(arguments, name="fdic/rates", about=__doc__, draws=2000, data=True)
    folder = options.data / "fdic"
    calls, curve, names = read_calls(folder), read_curve(folder), read_names(folder)
    large, found = read_large(folder, curve), {}
    for rise, (start, _) in RISES.items():
        filings = large.loc[start]
        buckets = calls.loc[min(start, LAST_BUCKETS)].reindex(filings.index)
        files = study_files(filings, buckets, curve.loc[start:][:6], options.draws)
        cube = run_study(Namespace(**vars(options) | {"out": options.out / rise}), files, client)
        found[rise] = losses(dstress.project_capital(cube, draws=False), calls, filings, rise)
    rises = pd.DataFrame([{"rise": rise} | summary(rows) for rise, rows in found.items()])
    print_table("Losses on securities, in percent of the opening amount", rises)
    print_table("In 2022, by bank", found["2022"].rename(names).reset_index(names="bank"))

    result = dstress.project_capital(cube, client=client)
    ranks = ranking(result)
    shown = ranks[(ranks.filter(like="rank").min(axis=1) <= 5) | ranks.index.isin(FAILED)]
    print_table(f"The weakest of {len(ranks)} banks, to 2023Q1", shown.rename(names).reset_index())
    opening, filed = (
        large.loc[quarter].eval("interest_income - interest_expense") for quarter in RISES["2022"]
    )
    ours = result["net_interest_income"].sel(scenario="actual", year=2022).to_series()
    sums = pd.concat([opening, ours, filed], axis=1).dropna().sum()
    projected, reported = sums[1:] / sums[0] - 1
    print(f"\nNet interest income in 2022: {projected:+.0%} projected, {reported:+.0%} reported.")
    print(f"The buckets are of {LAST_BUCKETS}, and the method was chosen with 2023 known.")
    labels = [f"{names[bank]} ({bank})" for bank in result["bank"].values]
    report(
        options,
        include=[result.assign_coords(bank=labels)],
        title="Large US banks from December 2021",
        unit="USD thousands",
    )
    print(f"The studies and the report are in {options.out}.")
    return pd.concat(found, names=["rise", "bank"]), ranks


if __name__ == "__main__":
    script(main)
