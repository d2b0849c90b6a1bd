"""Doubt contagion's tables where they do not fit each other, or the cube's register."""

import os
from collections.abc import Iterable

import pandas as pd

from dstress.errors import notify
from dstress.tables import Source, Table, as_table
from dstress.tables.sources import described

_LEAST_LENT = 3e-4  # of total assets, by the bank that lends most of them
_DAYS_TO_SELL = 0.002, 2000  # all holdings, at the markets' daily volumes
_REMOVE = "Remove those that the network holds from the register, and run the study again."


def _table(source: Source, what: str, frame: pd.DataFrame) -> Table:
    file = described(source, what).file
    return as_table(
        source, f"The {what}" if isinstance(file, pd.DataFrame) else os.fspath(file), frame
    )


def _to_banks(rows: pd.DataFrame, debtors: pd.Series) -> pd.DataFrame:
    """The rows of a register whose borrowers are the network's, or of the class of banks."""
    chosen = rows["borrower"].str.casefold().isin(debtors.str.casefold())
    if "asset_class" in rows:
        chosen |= rows["asset_class"].str.casefold() == "institutions"
    return rows[chosen]


def _doubt_double_counts(table: Table, parts: Iterable[pd.DataFrame], loans: pd.DataFrame) -> None:
    debtors = pd.Series(loans["borrower"].unique()).astype(str)
    if not (found := [_to_banks(rows, debtors) for rows in parts]):
        return
    register = pd.concat(found)
    register = register[register["bank"].isin(loans["lender"].unique()) & (register["ead"] > 0)]
    # A network can have millions of loans, and few of its borrowers are in the register.
    debtors = debtors[debtors.str.casefold().isin(register["borrower"].str.casefold())]
    loans = loans.loc[loans["borrower"].isin(debtors), ["lender", "borrower"]].astype(str)
    own, known = (
        pd.MultiIndex.from_arrays([rows[lender], rows["borrower"].str.casefold()])
        for rows, lender in [(register, "bank"), (loans, "lender")]
    )
    if (both := own.isin(known)).any():
        table.doubt(
            "interbank",
            f"the cube's register holds {both.sum():,} loan(s) of "
            f"{register['ead'][both].sum():,.6g} between banks that the network links too, whose "
            "losses would count twice",
            remedy=_REMOVE,
        )
    table.raise_problems()
    if "asset_class" in register:
        banks = own.get_level_values(1).isin(known.get_level_values(1))
        if (others := ~banks & (register["asset_class"].str.casefold() == "institutions")).any():
            notify(
                f"The network's lenders have {register['ead'][others].sum():,.6g} of the class "
                "'institutions' in the register. If any of it is lent to the cube's banks, its "
                f"losses count twice. {_REMOVE}"
            )


def check_loans(
    loans: pd.DataFrame, source: Source, sheets: pd.DataFrame, parts: Iterable[pd.DataFrame]
) -> None:
    """Refuse loans in another unit than the balance sheets, or that a register's parts hold too.

    `source` is the network, or the banks table if the loans are reconstructed from it.
    """
    table = _table(source, "network", loans)
    most = (loans.groupby("lender")["amount"].sum() / sheets["total_assets"]).max()
    if most < _LEAST_LENT and "reconstructed" not in loans:
        table.doubt(
            "units",
            f"no bank lends more than {most:.4%} of its total_assets to the others",
            remedy="Give the loans in the unit of ead.",
        )
    if len(loans):
        _doubt_double_counts(table, parts, loans)
    table.raise_problems()


def check_volumes(holdings: pd.DataFrame, depth: pd.DataFrame, markets: Source) -> None:
    """Refuse daily volumes that cannot be in the unit of the holdings."""
    days = (holdings.groupby("market")["amount"].sum() / depth["volume"]).dropna()
    if len(days) and not _DAYS_TO_SELL[0] < days.max() < _DAYS_TO_SELL[1]:
        table = _table(markets, "markets table", depth)
        table.doubt(
            "units",
            f"the holdings are at most {days.max():,.3g} times a market's daily volume",
            remedy="Give both in the unit of ead.",
        )
        table.raise_problems()
