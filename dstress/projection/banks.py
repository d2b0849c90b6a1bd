"""Read banks' balance sheets and income statements, and refuse those that cannot be right."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import get_args

import numpy as np
import pandas as pd

from dstress._types import Bools, Floats
from dstress.errors import InputError, listing, notify
from dstress.liquidity.banks import LIQUID_ASSETS
from dstress.portfolio import SYSTEM
from dstress.portfolio.banks import BANK_COLUMNS, bank_columns
from dstress.projection.lines import LINES
from dstress.projection.requirements import RATES
from dstress.projection.sections import Approach
from dstress.projection.settings import CAPITALS, Plan
from dstress.tables import Number, Source, Table, header_key, read_table
from dstress.tables.sources import load_grid

FLOWS = tuple(line.name for line in LINES if line.base)
AMOUNTS = (
    *("total_assets", "loans", "deposits", "npl", "allowance", "equity", *CAPITALS),
    *("rwa", "credit_rwa", "market_rwa", "operational_rwa", "leverage_exposure"),
    *("interest_income", "interest_expense", *FLOWS, "uninsured_funding", *LIQUID_ASSETS),
)
NO_GROUP = "banks"  # the group of all banks in a table without that column

_LABELS = ("group", "approach", "country", "oci_filter")
_FRACTIONS = (*RATES, "deposit_beta")
_TRUTH = dict.fromkeys(["true", "yes", "y", "1", "1.0"], "true")
_TRUTH |= dict.fromkeys(["false", "no", "n", "0", "0.0"], "false") | {"": ""}
_POSITIVE = ("total_assets", "loans", "rwa")
_PARTS = {
    "tier1": ["cet1"],
    "total_capital": ["tier1", "cet1"],
    "rwa": ["credit_rwa"],
    "loans": ["npl", "allowance", *(line.name for line in LINES if line.base == "loans")],
    "total_assets": [
        *("loans", "total_capital", "cet1", "deposits", "equity"),
        *("uninsured_funding", "interest_income", "interest_expense"),
        *(line.name for line in LINES if line.base == "total_assets"),
    ],
}
_DENSITY = 0.01, 12.5  # the plausible range of RWA over total assets
_EXPOSURE = 0.2, 5.0  # and that of the leverage exposure
_FEW = 0.05  # of the banks, which may have a one-off gain among their costs
_ROUNDING = 0.01  # by which rounded parts may miss their sum
_SAME_UNIT = "Give all amounts in one currency unit."


def flag_banks(table: Table, rows: Bools | pd.Series, cause: str, remedy: str) -> None:
    """Note a problem of the chosen banks. `cause` may show their cells, as in `{loans:g}`."""
    frame = table.frame

    def words(row: int) -> str:
        return f"bank {frame.at[row, 'bank']!r}: {cause.format_map(frame.loc[row])}"

    table.flag(rows, words, remedy)


def require(table: Table, names: Iterable[str], why: str, rows: Bools | bool = True) -> None:
    """Note the chosen banks that have no value in one of the named columns."""
    for name in names:
        absent = table.frame[name].isna() & rows
        flag_banks(table, absent, f"{name} is missing", f"Give a number: {why} needs it.")


def notify_blanks(table: Table, names: Iterable[str]) -> None:
    """Say where a column that some banks fill counts as zero for others."""
    for name in names:
        if (blank := table.frame[name].isna()).any() and not blank.all():
            banks = listing(table.frame["bank"][blank], 3)
            notify(f"{table.source}: {name} is blank, and counts as zero, for {banks}.")


def net_interest(frame: pd.DataFrame) -> pd.Series:
    """Interest income less expense, or net interest income as given where one is missing."""
    net = frame["interest_income"] - frame["interest_expense"]
    return net.fillna(frame["net_interest_income"])


def amounts(frame: pd.DataFrame) -> dict[str, Floats]:
    """Each of `AMOUNTS` over (bank, 1)."""
    return {name: frame[[name]].to_numpy(float) for name in AMOUNTS}


def known_capitals(table: Table, plan: Plan) -> list[str]:
    """The measures of capital that the table gives. One bank's hurdle is every bank's."""
    frame = table.frame
    if plan.rules == "current":
        needed = [name for name in CAPITALS if name == "cet1" or frame[name].notna().any()]
    else:
        needed = list(dict.fromkeys([plan.yardstick, *plan.hurdles.also_binding, *CAPITALS[1:]]))
    for name in needed:
        require(table, [name], f"the hurdle for {name}")
    table.raise_problems()
    if (blank := frame["cet1"].isna()).any() and not blank.all():
        banks = listing(frame["bank"][blank], 3)
        notify(f"{table.source}: cet1 is blank for {banks}, so it is left out for all banks.")
    return [name for name in CAPITALS if frame[name].notna().all()]


def _flag_sums(table: Table) -> None:
    frame = table.frame
    for whole, parts in _PARTS.items():
        for part in parts:
            size = frame[part] if part in CAPITALS else frame[part].abs()
            flag_banks(
                table,
                size > frame[whole],
                f"{part} {{{part}:g}} exceeds {whole} {{{whole}:g}}",
                f"Correct one of them. {_SAME_UNIT}",
            )
    other = frame[["market_rwa", "operational_rwa"]].sum(axis=1)
    flag_banks(
        table,
        ((other >= frame["rwa"]) | (other + frame["credit_rwa"] > (1 + _ROUNDING) * frame["rwa"]))
        & (frame["rwa"] > 0),
        "market_rwa and operational_rwa leave too little of rwa {rwa:g} for credit risk",
        "Give rwa as the total for all risks.",
    )
    for name, bounds in {"rwa": _DENSITY, "leverage_exposure": _EXPOSURE}.items():
        share = frame[name] / frame["total_assets"].where(frame["total_assets"] > 0)
        flag_banks(
            table,
            (frame["rwa"] > 0) & share.notna() & ~share.between(*bounds),
            f"{name} {{{name}:g}} is out of all proportion to total_assets {{total_assets:g}}",
            _SAME_UNIT,
        )
    mismatch = (net_interest(frame) - frame["net_interest_income"]).abs()
    flag_banks(
        table,
        mismatch > _ROUNDING * frame["interest_income"],
        "net_interest_income {net_interest_income:g} is not interest_income less interest_expense",
        "Correct it, or leave it blank.",
    )


def _check(table: Table, required: list[str]) -> None:
    grouped = "group" in table.frame
    frame = table.frame = table.frame.reindex(columns=["bank", *_LABELS, *AMOUNTS, *_FRACTIONS])
    for name in _LABELS:
        frame[name] = frame[name].astype("str").fillna("")
    frame["approach"] = frame["approach"].str.lower().replace("standardized", "standardised")
    if not (grouped and frame["group"].any()):
        frame["group"] = NO_GROUP
    flag_banks(table, frame["group"] == "", "group is blank", "Give every bank a group, or none.")
    for name in ("bank", "group"):
        cause = f"the {name} name {SYSTEM!r} is reserved for all banks together"
        flag_banks(table, frame[name] == SYSTEM, cause, f"Rename the {name}.")
    flag_banks(
        table,
        ~np.isin(frame["approach"], ["", *get_args(Approach)]),
        "approach {approach!r} is not known",
        "Write irb or standardised, or leave it blank for the group's approach.",
    )
    truth = frame["oci_filter"].str.lower().map(_TRUTH)
    flag_banks(table, truth.isna(), "oci_filter {oci_filter!r} is unclear", "Write true or false.")
    frame["oci_filter"] = truth
    require(table, required, "the test")
    for name in _POSITIVE:
        flag_banks(table, frame[name] == 0, f"{name} is 0", "Give a positive amount.")
    _flag_sums(table)
    if (gains := frame["operating_cost"] < 0).mean() > _FEW:
        cause, remedy = (
            "operating_cost is negative, which is a gain",
            "Give costs as positive amounts.",
        )
        table.doubt("signs", cause, rows=gains, remedy=remedy)
    if len(losses := frame["credit_losses"].dropna()) > 2 and (losses < 0).all():
        cause = "credit_losses are negative for every bank, which is a net release of provisions"
        table.doubt("signs", cause, remedy="Give losses as positive amounts.")


def read_balance_sheets(source: Source | None, required: Iterable[str]) -> Table:
    """The banks in the source's order, with `AMOUNTS` and `RATES`: NaN where one is not given."""
    if source is None:
        raise InputError('The plan names no banks table. Add a line such as banks = "banks.csv".')
    required, names = list(required), [*_LABELS, *AMOUNTS, *_FRACTIONS]
    columns = bank_columns(required, [name for name in names if name in BANK_COLUMNS])
    # A line of income needs no declaration of its own.
    plain = Number("", required=False, unit="amount")
    columns += [replace(plain, name=name) for name in names if name not in BANK_COLUMNS]
    check = partial(_check, required=required)
    table = read_table(source, columns, what="banks table", key=["bank"], check=check)
    table.frame["net_interest_income"] = net_interest(table.frame)
    return table


def has_income(source: Source) -> bool:
    """Whether a banks table is meant for a projection, and does not just give their capital."""
    wanted = ["bank", "operating_cost"]
    header = load_grid(source, wanted, "banks table")[1].cells.columns
    return wanted[-1] in map(header_key, header)
