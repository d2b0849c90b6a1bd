"""Read the banks' balance sheets, their loans to each other and their securities."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd
import xarray as xr

from dstress.contagion.square import is_square, read_square
from dstress.cube import stored_table
from dstress.errors import InputError, listing, notify, suggest
from dstress.portfolio.banks import bank_columns, doubt_scale
from dstress.tables import Column, Label, Number, Source, Table, already_checked, read_table
from dstress.tables.doubts import check_copies
from dstress.tables.grid import NoRowsError
from dstress.tables.sources import load_grid
from dstress.tables.squares import with_row_labels
from dstress.tables.table import check_grid

TOTALS = ("interbank_assets", "interbank_liabilities")

_AMOUNT = Number("amount", low=0, unit="amount")
_NETWORK: list[Column] = [
    Label("lender"),
    Label("borrower"),
    _AMOUNT,
    Label("reconstructed", required=False),
]
_MARKETS: list[Column] = [
    Label("market"),
    Number("volatility", low=0, high=0.2, remedy="Give the daily one, with 0.3% as 0.003."),
    Number("volume", low=0, unit="amount"),
]


def read_sheets(
    source: Source,
    names: Sequence[str],
    banks: Sequence[str] | None = None,
    exposure: pd.Series | None = None,
) -> pd.DataFrame:
    """Columns of a banks table, for these banks or else for all, in the unit of `exposure`."""
    remedy = "Give such a banks table with --banks."
    bank, *amounts = bank_columns(required=names)
    columns = [bank, *(replace(column, if_missing=remedy) for column in amounts)]
    table = read_table(source, columns, what="banks table", key=["bank"])
    if exposure is not None:
        doubt_scale(table, exposure)
        table.raise_problems()
    rows = table.frame.set_index("bank")[list(names)]
    rows = rows.sort_index() if banks is None else rows.reindex(banks)
    for name in names:
        if blank := list(rows.index[rows[name].isna()]):
            raise InputError(f"{table.source} has no {name} for {listing(blank)}. Fill it in.")
    return rows


def banks_table(cube: xr.Dataset, banks: Source | None) -> Source:
    """The table that was given, or else the cube's own."""
    if banks is not None:
        return banks
    if (stored := stored_table(cube, "banks")) is None:
        raise InputError(
            "Contagion needs each bank's cet1 and total_assets, and the cube's study has no banks "
            "table. Give one with --banks."
        )
    table = already_checked(stored)  # by its study, but not against what contagion adds
    return table.model_copy(update={"accept": sorted({*table.accept} - {"units", "interbank"})})


def _flag_unknown(table: Table, column: str, known: Sequence[str], place: str, remedy: str) -> None:
    labels = table.frame[column]

    def cause(row: int) -> str:
        return f"{column} {labels[row]!r} is not in {place} ({hint(labels[row])})"

    def hint(label: str) -> str:
        text = suggest(label, known).removesuffix(".")
        return text[0].lower() + text[1:]

    table.flag(~labels.isin(known) & (labels != ""), cause, remedy)


def _amounts(table: Table) -> pd.DataFrame:
    """The rows with an amount. Several of them may be for one pair of labels."""
    check_copies(table, (table.frame["amount"] > 0).to_numpy())
    return table.frame[table.frame["amount"] > 0]


def read_network(source: Source, banks: Sequence[str]) -> pd.DataFrame:
    """The loans between these banks."""

    def check(table: Table) -> None:
        rows = table.frame
        for column in ("lender", "borrower"):
            remedy = "Spell it as the cube does, or remove the loans of a bank outside it."
            _flag_unknown(table, column, banks, "the cube", remedy)
        table.flag(
            (rows["lender"] == rows["borrower"]) & (rows["amount"] > 0),
            lambda row: f"{rows['lender'][row]!r} lends to itself",
            "Remove the row.",
        )

    try:
        name, grid = load_grid(source, [column.name for column in _NETWORK], "network")
        if is_square(grid, banks):
            return read_square(*load_grid(with_row_labels(source), [], "network"), banks)
        return _amounts(check_grid(name, grid, _NETWORK, None, check))
    except NoRowsError:
        notify("The network has no rows, so no bank lends to another.")
        return pd.DataFrame({"lender": [], "borrower": [], "amount": []})


def read_markets(source: Source) -> pd.DataFrame:
    """Each market's daily volatility and volume."""

    def check(table: Table) -> None:
        remedy = "Give the amount that is traded in a day, in the unit of ead."
        table.flag(table.frame["volume"] == 0, lambda _: "volume is 0", remedy)

    table = read_table(source, _MARKETS, what="markets table", key=["market"], check=check)
    return table.frame.set_index("market").sort_index()


def read_holdings(source: Source, banks: Sequence[str], markets: Sequence[str]) -> pd.DataFrame:
    """These banks' securities in these markets."""

    def check(table: Table) -> None:
        _flag_unknown(table, "bank", banks, "the cube", "Correct or remove the row.")
        _flag_unknown(table, "market", markets, "the markets table", "Correct it, or add it there.")

    columns: list[Column] = [Label("bank"), Label("market"), _AMOUNT]
    return _amounts(read_table(source, columns, what="holdings", check=check))
