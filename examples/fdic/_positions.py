"""Large US banks' balance sheets and repricing buckets, and the Treasury curve."""

from pathlib import Path

import pandas as pd

from examples._common import read_data
from examples.fdic._filings import read_panel

LARGE = 10_000_000  # total assets in USD thousands
LAST_BUCKETS = "2020Q3"
TENORS = {"3 Mo": "short_rate_pct", "10 Yr": "long_rate_pct"}
TENORS |= {f"{years} Yr": f"rate_{years}y_pct" for years in (1, 2, 3, 5, 7, 20, 30)}

# The years that stand for each bucket. Mortgages are prepaid, so their long buckets are halved.
MIDPOINTS = {"3m": 0.125, "12m": 0.625, "3y": 2.0, "5y": 4.0, "15y": 10.0, "over15y": 20.0}
PREPAID = MIDPOINTS | {"15y": 5.0, "over15y": 10.0}
SECURITIES = {f"bonds_{name}": years for name, years in MIDPOINTS.items()}
SECURITIES |= {f"mbs_{name}": years for name, years in PREPAID.items()}
SECURITIES |= {"cmo_3y": 1.5, "cmo_over3y": 5.0}
LOANS = {f"reprice_other_loans_{name}": years for name, years in MIDPOINTS.items()}
LOANS |= {f"reprice_mortgages_{name}": years for name, years in PREPAID.items()}
AT_ONCE, INSURED_YEARS = MIDPOINTS["3m"], 3.0
CYCLE = "2015Q4", "2019Q2"  # the last rise in short rates before 2022
PD, LGD = 0.01, 0.45
VALUES = ["htm_cost", "htm_fair", "afs_cost", "afs_fair"]
KEY = ["quarter", "cert"]


def read_curve(folder: Path) -> pd.DataFrame:
    """Treasury yields in percent at the end of each quarter."""
    rows = read_data(folder / "treasury_curve_quarter_end.csv", ["date"], TENORS, key=["date"])
    quarters = pd.PeriodIndex(rows.pop("date"), freq="Q").astype(str)
    return rows.rename(columns=TENORS).set_index(quarters.rename("quarter"))


def read_calls(folder: Path) -> pd.DataFrame:
    """By quarter and bank: the buckets, the cost and fair value of securities, CET1 and Tier 1."""
    numbers = [*SECURITIES, *LOANS, *VALUES, "cet1", "tier1"]
    calls = read_data(folder / "call_detail_2011_2020.csv.gz", KEY, numbers, key=KEY)
    failed = read_data(folder / "failed_banks_last_20q.csv.gz", KEY, VALUES, key=KEY)
    return pd.concat([calls, failed[failed["quarter"] > LAST_BUCKETS]]).set_index(KEY).sort_index()


def read_large(folder: Path, curve: pd.DataFrame) -> pd.DataFrame:
    """By quarter and bank: the filings of large banks, with flows at a year's rate.

    `pass_through` is the rise in a bank's cost of funding over that in the short rate, in `CYCLE`.
    """
    rows = read_panel(folder, "cash", "insured_pct", "equity")
    flows = ["interest_income", "interest_expense", "fees", "operating_cost"]
    rows[flows] = rows[flows].div(rows["quarter"].str[-1].astype(int) / 4, axis=0)
    rows = rows.set_index(["quarter", "bank"]).sort_index()
    rows["funding"] = rows["total_assets"] - rows["equity"]
    cost, rate = rows["interest_expense"] / rows["funding"], curve["short_rate_pct"] / 100
    low, high = (rate[f"{end[:4]}Q1" : end].mean() for end in CYCLE)
    passed = (cost[CYCLE[1]] - cost[CYCLE[0]]) / (high - low)
    rows = rows.query("total_assets >= @LARGE").join(passed.rename("pass_through"), on="bank")
    return rows.fillna({"pass_through": passed.median()})


def banks_table(filings: pd.DataFrame, calls: pd.DataFrame) -> pd.DataFrame:
    """One quarter's banks. A projection needs some loans, and RWA, which a few do not file.

    The beta is that of uninsured deposits: what other funding leaves of the bank's pass-through.
    """
    density = (filings["rwa"] / filings["total_assets"]).median()
    loans = filings["loans"].clip(lower=1.0)
    uninsured = filings["deposits"] * (1 - filings["insured_pct"] / 100)
    repriced = filings.eval("pass_through * funding - (funding - deposits)")
    return filings[["total_assets", "tier1", "cash", "fees", "operating_cost"]].assign(
        net_interest_income=filings["interest_income"] - filings["interest_expense"],
        cet1=filings["tier1"] * (calls["cet1"] / calls["tier1"]).clip(upper=1.0).fillna(1.0),
        rwa=filings["rwa"].fillna(density * filings["total_assets"]),
        loans=loans,
        credit_losses=PD * LGD * loans,
        uninsured_funding=uninsured,
        deposit_beta=(repriced / uninsured).clip(0.0, 1.0),
        oci_filter=True,
    )


def _spread(amounts: pd.Series, calls: pd.DataFrame, buckets: dict[str, float]) -> pd.DataFrame:
    """Amounts by bank, over the years of the buckets in the bank's own proportions or the sum's."""
    filed = calls[list(buckets)]
    shares = filed.div(filed.sum(axis=1), axis=0).fillna(filed.sum() / filed.sum().sum())
    by_years = shares.mul(amounts, axis=0).T.groupby(buckets).sum().rename_axis("years")
    return by_years.T.stack().rename("amount").reset_index()


def positions_table(filings: pd.DataFrame, calls: pd.DataFrame) -> pd.DataFrame:
    """The filings' amounts in the buckets of `calls`. Cash is a loan that reprices at once."""
    held = (calls["htm_cost"] / (calls["htm_cost"] + calls["afs_fair"])).fillna(0.0)
    books = {"amortised_cost": held, "fvoci": 1 - held}
    parts = [
        _spread(share * filings["securities"], calls, SECURITIES).assign(
            kind="securities", book=book
        )
        for book, share in books.items()
    ]
    parts.append(_spread(filings.eval("loans - allowance"), calls, LOANS).assign(kind="loans"))
    insured = filings["deposits"] * filings["insured_pct"] / 100
    for kind, years, amount in [
        ("loans", AT_ONCE, filings["cash"]),
        ("deposits", INSURED_YEARS, insured),
        ("deposits", AT_ONCE, filings["deposits"] - insured),
        ("other_funding", AT_ONCE, filings["funding"] - filings["deposits"]),
    ]:
        parts.append(amount.rename("amount").reset_index().assign(kind=kind, years=years))
    rows = pd.concat(parts).fillna({"book": ""}).query("amount > 0")
    return rows.groupby(["bank", "kind", "book", "years"], as_index=False)["amount"].sum()
