"""The banks table: the one declaration of its columns, and the reader of a study's."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any

import pandas as pd

from dstress.errors import listing, notify
from dstress.tables import Column, Default, Label, Number, Source, read_table

_SIGN_REMEDY = "Give assets, liabilities and costs alike as positive amounts."


def _amount(name: str, *, signed: bool = False, **more: Any) -> Number:
    limit: dict[str, Any] = {} if signed else {"low": 0, "remedy": _SIGN_REMEDY}
    return Number(name, blanks=True, unit="amount", **limit, **more)


def _rate_of_rwa(name: str, **more: Any) -> Number:
    return Number(name, blanks=True, low=0, high=0.2, remedy="Write 1% of RWA as 0.01.", **more)


_COLUMNS: list[Column] = [
    Label("bank", lookalikes="error"),
    Label("group"),
    # Capital and its denominators
    *(_amount(name, signed=True) for name in ("cet1", "tier1", "equity")),
    *map(_amount, ("rwa", "credit_rwa", "other_rwa", "market_var")),
    *map(_amount, ("total_assets", "total_exposure")),
    _amount(
        "provisions",
        default=Default(
            "provisions are taken to equal the unstressed expected loss",
            headers=r"provision|allowance|loss_reserve|vorsorge|wertbericht"
            r"|(^|_)(llp|llr|ecl)(_|$)",
            holds="the stock of eligible provisions",
        ),
    ),
    _rate_of_rwa(
        "ccyb_rate",
        default=Default(
            "the countercyclical buffer is zero",
            headers=r"ccyb|counter_?cyclical|antizyklisch",
            holds="a fraction of RWA",
        ),
    ),
    # Funding
    *map(_amount, ("customer_demand", "customer_term", "bank_demand", "bank_term")),
    *map(_amount, ("wholesale_secured", "wholesale_unsecured", "asset_backed_funding")),
    *map(_amount, ("corporate_deposits", "financial_deposits", "operational_deposits")),
    # Assets and commitments
    *map(_amount, ("cash", "government_bonds", "high_quality_bonds", "other_bonds")),
    *map(_amount, ("trading_assets", "derivatives", "bank_loans", "customer_loans")),
    *map(_amount, ("maturing_assets", "committed_lines")),
    *map(_amount, ("interbank_assets", "interbank_liabilities")),
]
BANK_COLUMNS: dict[str, Column] = {column.name: column for column in _COLUMNS}

# What a study checks, and so stores as numbers. It keeps all other columns as text.
_OF_A_STUDY = (
    *("group", "cet1", "tier1", "rwa", "credit_rwa", "other_rwa", "provisions", "total_assets"),
    "ccyb_rate",
)


def bank_columns(required: Iterable[str] = (), optional: Iterable[str] = ()) -> list[Column]:
    """The declarations of `bank` and of the named columns, for `read_table`.

    A required column must exist. Its numbers may still be blank, since the table may list banks
    that a method leaves out, so each reader checks the rows that it uses.
    """
    needed = dict.fromkeys(["bank", *required], True)
    names = needed | {name: False for name in optional if name not in needed}
    return [replace(BANK_COLUMNS[name], required=must) for name, must in names.items()]


def read_banks(
    source: Source, lenders: Collection[str], columns: Iterable[str] | None = None
) -> pd.DataFrame:
    """Read a banks table, sorted by bank, and say where it does not match any lenders given.

    `columns` are those that the caller uses where they exist. Without them, a study's are checked.
    """
    declared = bank_columns(optional=_OF_A_STUDY if columns is None else columns)
    # A study itself has no use for provisions, so they may stand under another name.
    declared = [replace(c, default=None) if c.name == "provisions" else c for c in declared]
    table = read_table(source, declared, what="banks table", key=["bank"])
    listed = set(table.frame["bank"])
    if missing := sorted(set(lenders) - listed):
        spelt = {label.casefold(): label for label in listed.difference(lenders)}
        alike = [spelt[label.casefold()] for label in missing if label.casefold() in spelt]
        notify(
            f"{table.source} has no row for the portfolio's bank(s) {listing(missing)}."
            + f" It has {listing(alike)}, in another case. Spell them alike." * bool(alike)
        )
    if len(lenders) and (idle := sorted(listed - set(lenders))):
        notify(f"{table.source}: {listing(idle)} have no exposure and are left out of the cube.")
    return table.frame.sort_values("bank", ignore_index=True)
