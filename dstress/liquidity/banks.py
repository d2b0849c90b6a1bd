"""Read banks' funding and liquid assets, and refuse balance sheets that cannot be."""

import difflib
import re
from collections.abc import Sequence
from functools import partial

import pandas as pd

from dstress.errors import listing, notify
from dstress.liquidity.settings import Counterparties, Funding, LiquidAssets
from dstress.portfolio import SYSTEM
from dstress.portfolio.banks import BANK_COLUMNS, bank_columns
from dstress.tables import Source, Table, header_key, read_table
from dstress.tables.lines import toml_line
from dstress.tables.numbers import read_numbers

FUNDING = list(Funding.model_fields)
LIQUID_ASSETS = list(LiquidAssets.model_fields)
ASSETS = [*LIQUID_ASSETS, "bank_loans", "customer_loans"]
CUSTOMER_DEPOSITS = ["customer_demand", "customer_term"]
NOT_RETAIL = list(Counterparties.model_fields)  # parts of those two together
NO_GROUP = "ungrouped"

_CORE = [*FUNDING, *LIQUID_ASSETS]
_LIABILITIES = [*FUNDING, "asset_backed_funding", "equity"]
_NEEDED_BY_NSFR = ["total_assets", "equity", "customer_loans"]
_ZERO_IN_RATIOS = ["bank_loans", "asset_backed_funding", "committed_lines", "maturing_assets"]
_AMOUNTS = [*_CORE, *_NEEDED_BY_NSFR, *_ZERO_IN_RATIOS, *NOT_RETAIL]
_ROUNDING = 0.001  # of a total, by which rounded items may exceed it
# Headers of numbers that are no positions
_NO_AMOUNT = (
    r"(^|_)(id|code|no|nr|number|rank|lei|rssd|cert|blz|year|date|quarter|period|month"
    r"|ratio|rate|pct|lcr|nsfr|employees|staff|branches)(_|$)"
)


def _flag_blanks(table: Table, name: str) -> None:
    table.flag(
        table.frame[name].isna(),
        lambda row: f"bank {table.frame.at[row, 'bank']!r} has no usable value for {name}",
        "Give a number; write 0 if there is none.",
    )


def _flag_excess(table: Table, parts: Sequence[str], whole: Sequence[str], remedy: str) -> None:
    items = table.frame.filter(parts)
    sums, total = items.sum(axis=1), table.frame.filter(whole).sum(axis=1, skipna=False)

    def cause(row: int) -> str:
        names = " + ".join(items.columns[items.loc[row].abs() > 0])
        return (
            f"bank {table.frame.at[row, 'bank']!r} has {names} of {sums[row]:,.12g}, "
            f"above its {' + '.join(whole)} of {total[row]:,.12g}"
        )

    table.flag((sums > total * (1 + _ROUNDING)) & (total >= 0), cause, remedy)


def _zero_columns(rows: pd.DataFrame, *, ratios: bool) -> list[str]:
    """The missing columns that count as zero. Counterparties do if any of them is given."""
    counterparties = NOT_RETAIL if any(name in rows for name in NOT_RETAIL) else []
    further = [*_ZERO_IN_RATIOS, *counterparties] if ratios else []
    return [name for name in [*_CORE, *further] if name not in rows]


def _unused_amounts(rows: pd.DataFrame) -> list[str]:
    """The columns of numbers that may be positions, and that no command reads as another."""
    known = set(BANK_COLUMNS)
    if rows.filter(CUSTOMER_DEPOSITS).empty:
        known.discard("deposits")  # the solvency test's, which would then never run off
    found = []
    for header in rows.columns:
        if (key := header_key(header)) not in known and not re.search(_NO_AMOUNT, key):
            cells = read_numbers(rows[header])
            numeric = (abs(cells.point) > 0) | (abs(cells.comma) > 0)
            unreadable = pd.isna(cells.point) & pd.isna(cells.comma) & ~cells.blank
            if (numeric & ~cells.percent).sum() > unreadable.sum():
                found.append(header)
    return found


def _doubt_unused(table: Table, zeros: Sequence[str]) -> None:
    """Doubt unused amounts while a position is missing, since that would count as zero."""

    def words(name: str) -> str:
        return " ".join(sorted(header_key(name).split("_")))

    missing = {words(name): name for name in zeros}
    if missing and (unused := _unused_amounts(table.frame)):
        nearest = difflib.get_close_matches(words(unused[0]), missing, n=1, cutoff=0)[0]
        line = toml_line("columns", {missing[nearest]: unused[0]})
        table.doubt(
            "columns",
            f"the amounts in {listing(unused)} are not used, while the missing column(s) "
            f"{listing(zeros, len(zeros))} would count as zero",
            settle={f"If {unused[0]!r} is {missing[nearest]}": line},
        )


def _check(table: Table, *, ratios: bool) -> None:
    rows = table.frame
    table.flag(
        (rows.filter(["bank", "group"]) == SYSTEM).any(axis=1),
        lambda _: f"{SYSTEM!r} stands for all banks together and cannot name a bank or a group",
        "Rename it, or remove the row if it is a total.",
    )
    if rows.filter(FUNDING).empty:
        table.flag_whole(
            f"there is no column of funding, so nothing would be withdrawn. It has "
            f"{listing(rows.columns)}. Name the columns {listing(FUNDING)}."
        )
    for name in rows.filter(_AMOUNTS if ratios else _CORE):
        _flag_blanks(table, name)
    remedy = "Count all customers' deposits in those two, and each under one counterparty at most."
    _flag_excess(table, NOT_RETAIL, CUSTOMER_DEPOSITS, remedy)
    if "total_assets" in rows:
        remedy = "Use one unit, and count each position in one column only."
        for side in (ASSETS, _LIABILITIES, ["maturing_assets"]):
            _flag_excess(table, side, ["total_assets"], remedy)
    _doubt_unused(table, _zero_columns(rows, ratios=ratios))


def read_funding(source: Source, *, ratios: bool) -> tuple[pd.DataFrame, list[str]]:
    """The banks table, indexed by bank, and the missing columns that were filled with zeros.

    With `ratios` it has the further columns of the LCR and NSFR. Those that a ratio cannot do
    without are NaN if they are missing.
    """
    columns = bank_columns(optional=["group", *_AMOUNTS])
    check = partial(_check, ratios=ratios)
    table = read_table(source, columns, what="banks table", key=["bank"], check=check)
    rows = table.frame
    rows["group"] = rows["group"].replace("", NO_GROUP) if "group" in rows else NO_GROUP
    if zeros := _zero_columns(rows, ratios=ratios):
        notify(
            f"{table.source} has no column {listing(zeros, len(zeros))}. "
            f"{'Each' if len(zeros) > 1 else 'It'} counts as zero."
        )
    if ratios and (absent := [name for name in _NEEDED_BY_NSFR if name not in rows]):
        notify(f"{table.source} has no column {listing(absent)}, so the NSFR is left blank.")
    if ratios and rows.filter(NOT_RETAIL).empty:
        without_deposits = rows.filter(CUSTOMER_DEPOSITS).sum(axis=1) == 0
        rows.loc[without_deposits, NOT_RETAIL] = 0.0
        if not without_deposits.all():
            notify(
                f"{table.source} does not say who the depositors are, so the LCR and NSFR of banks "
                "with customer deposits are left blank. Give the parts that are not retail as "
                f"{listing(NOT_RETAIL)}. If all are retail, declare "
                "constants = { corporate_deposits = 0 } for the table."
            )
    rows = rows.assign(**dict.fromkeys(zeros, 0.0)).set_index("bank")
    return rows.reindex(columns=["group", *_AMOUNTS]), zeros
