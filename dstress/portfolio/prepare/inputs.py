"""Read a raw register and a mapping from industry codes to factors."""

from dataclasses import replace

import numpy as np
import pandas as pd

from dstress.errors import InputError, notify
from dstress.portfolio import register
from dstress.portfolio.register import FRACTION_REMEDY, check_rows
from dstress.tables import Column, Default, Label, Number, Source, Table, Years, read_table
from dstress.tables.doubts import check_case, check_copies

_AMOUNT = "Give the covered amount, in the unit of ead."

_NO_UNITS = Default(
    "each borrower defaults on its own",
    headers=r"parent|konzern|connected|(^|_)(gvk|gcc|kne)(_|$)|einheit"
    r"|^((borrower|client|customer|obligor|counterparty|corporate|economic)_)?group(_id|_name)?$",
)
_UNSECURED = Default(
    "loans without an lgd count as unsecured",
    headers=r"collat|(^|_)coll(_|$)|secur|sicherheit|pledge|(property|mortgage|cover)_(value|amount)"
    r"|(^|_)ltv(_|$)",
    holds="the covered amount",
    unless="lgd",
)
_UNGUARANTEED = Default(
    "loans without an lgd count as not guaranteed",
    headers=r"guarant|garant|surety|b(ü|ue)rgschaft",
    holds="the covered amount",
    unless="lgd",
)
_DERIVED_LGD = Default(
    "LGDs follow from collateral, guarantees and the settings",
    headers=r"loss_?given|severity|recover|verlustquote",
    holds="not a recovery rate but 1 less that rate",
)
_BASE = {column.name: column for column in register.COLUMNS}

# What only the rules use. Of these, a prepared register keeps industry alone.
RULE_COLUMNS: list[Column] = [
    Label("industry", required=False),
    Label("pd_group", required=False, lookalikes="error"),
    Label("borrower_unit", required=False, resembles=("unit",), default=_NO_UNITS, parties=True),
    Number(
        "collateral",
        required=False,
        low=0,
        unit="amount",
        resembles=("secured",),
        default=_UNSECURED,
        remedy=_AMOUNT,
    ),
    Number(
        "guarantee", required=False, low=0, unit="amount", default=_UNGUARANTEED, remedy=_AMOUNT
    ),
    Label("guarantor", required=False, parties=True),
    Number("guarantor_pd", required=False, low=0, high=1, remedy=FRACTION_REMEDY),
]
COLUMNS: list[Column] = [
    Label("bank", lookalikes="error", if_missing=_BASE["bank"].if_missing),
    Label("factor", required=False, lookalikes="error"),
    _BASE["borrower"],
    _BASE["ead"],
    replace(_BASE["lgd"], required=False, default=_DERIVED_LGD),
    _BASE["count"],
    _BASE["loading"],
    replace(register.PD, blanks=True),
    *RULE_COLUMNS,
    # Read as numbers, since their text could mean something else in the file that is written.
    Years("maturity", required=False, low=0, unit="amount"),
    Number("turnover", required=False, low=0, unit="amount"),
]

_PLACEHOLDERS = ["-", "–", "0", "#n/a", "n/a", "n.a.", "na", "nan", "no", "none", "null"]


def read_raw(source: Source) -> tuple[Table, list[str]]:
    """The checked rows, and the names of the columns that the source has.

    Columns that the rules use are added where absent. The order of the rows does not depend on
    that of the source, and so neither does the rounding of any sum.
    """
    table = read_table(source, COLUMNS, what="raw register", check=_check)
    given = list(table.frame)
    frame = table.frame
    for column in COLUMNS:
        if column.name not in frame:
            frame[column.name] = "" if isinstance(column, Label) else np.nan
    table.flag(
        frame["guarantee"].isna() & ((frame["guarantor"] != "") | frame["guarantor_pd"].notna()),
        lambda _: "there is a guarantor, but guarantee is missing",
        "Give the guaranteed amount in the column guarantee, or 0.",
    )
    frame = table.frame = frame.fillna({"count": 1.0, "collateral": 0.0, "guarantee": 0.0})
    for name in ("borrower_unit", "pd_group", "guarantor"):
        _flag_placeholders(table, name)
    table.raise_problems()
    check_copies(table, frame.duplicated(["bank", "borrower"], keep=False).to_numpy())
    keys = [frame[name].to_numpy() for name in ("guarantee", "collateral", "lgd", "ead")]
    keys += [pd.factorize(frame[name], sort=True)[0] for name in ("bank", "borrower")]
    table.frame = frame.iloc[np.lexsort(keys)]
    return table, given


def _check(table: Table) -> None:
    check_rows(table)
    _doubt_shares(table)


def _flag_placeholders(table: Table, name: str) -> None:
    """Note labels such as "n/a", which would tie together all the rows that have them."""
    labels = table.frame[name]
    table.flag(
        labels.str.lower().isin(_PLACEHOLDERS),
        lambda row: f"{name} {labels[row]!r} may mean that there is none",
        f"Leave the cell blank if so, or else give the {name} another label.",
    )


def _doubt_shares(table: Table) -> None:
    """Doubt cover that looks like a flag, a share or a percentage of the exposure."""
    frame = table.frame
    for name in frame.filter(["collateral", "guarantee"]):
        rows = frame[name] > 0
        most, ead = frame[name].max(), frame["ead"][rows].median()
        if any(most <= top and ead > 10 * top for top in (1, 100)):
            table.doubt(
                "units",
                f"{name} never exceeds {most:g} beside a median ead of {ead:,.6g}, as if it were "
                "a share or a flag",
                rows=rows,
                remedy=_AMOUNT,
            )


def map_industries(codes: pd.Series, mapping: Source) -> tuple[str, pd.Series]:
    """The mapping's name, and each code's factor or else NaN.

    A code's own entry comes first, and then the longest entry such as `29*` that it begins with.
    """
    table = read_table(mapping, [Label("industry"), Label("factor")], what="industry mapping")
    entries = table.frame = table.frame.drop_duplicates(["industry", "factor"])
    table.flag_repeats("industry")
    table.raise_problems()
    factors = dict(zip(entries["industry"], entries["factor"], strict=True))

    def look_up(code: str) -> str | None:
        patterns = [code, *(f"{code[:length]}*" for length in range(len(code), -1, -1))]
        return next((factors[pattern] for pattern in patterns if pattern in factors), None)

    return table.source, codes.map({code: look_up(code) for code in codes.unique()}).astype("str")


def fill_factors(table: Table, given: list[str], mapping: Source | None) -> pd.Series:
    """Give rows without a factor that of their industry code, and say which rows they are."""
    frame = table.frame
    wanting = (frame["factor"] == "") & (frame["industry"] != "")
    if mapping is None:
        if "factor" not in given:
            raise InputError(
                f"{table.source}: the header row has no column 'factor'. Add it, or give a "
                "column 'industry' and a mapping from its codes to factors (--mapping)."
            )
        table.flag(
            wanting,
            lambda row: f"industry {frame.at[row, 'industry']!r} has no factor",
            "Give a mapping from industry codes to factors (--mapping), or fill in factor.",
        )
    elif "industry" not in given:
        raise InputError(
            f"{table.source}: the header row has no column 'industry', which the mapping needs. "
            "Add or rename the column, or leave out the mapping."
        )
    else:
        name, factors = map_industries(frame.loc[wanting, "industry"], mapping)
        unknown = frame.loc[factors.index[factors.isna()], "industry"].sort_index()
        table.flag(
            frame.index.isin(unknown.drop_duplicates().index),
            lambda row: f"industry {unknown[row]!r} is not in {name}",
            "Add it there, or correct the row. Codes are text, so 01 is not 1.",
        )
        frame.loc[wanting, "factor"] = factors.fillna("")
        if not wanting.any():
            notify(
                f"{name} is not used, as it applies only where factor is blank in {table.source}. "
                "Remove that column to map every row."
            )
    check_case(table, Label("factor", lookalikes="error"))
    table.raise_problems()
    return wanting
