"""The banks table: the one declaration of its columns, and the reader of a study's."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dstress.errors import listing, notify
from dstress.tables import Column, Default, Label, Number, Source, Table, read_table
from dstress.tables.doubts.unmatched import lookalikes
from dstress.tables.lines import toml_line

_SIGN_REMEDY = "Give assets, liabilities and costs alike as positive amounts."
_UNINSURED = r"un_?insured|un_?covered_dep|ungedeckt"


def _amount(name: str, *, signed: bool = False, **more: Any) -> Number:
    limit: dict[str, Any] = {} if signed else {"low": 0, "remedy": _SIGN_REMEDY}
    return Number(name, blanks=True, unit="amount", **limit, **more)


def _rate_of_rwa(name: str, **more: Any) -> Number:
    return Number(name, blanks=True, low=0, high=0.2, remedy="Write 1% of RWA as 0.01.", **more)


_COLUMNS: list[Column] = [
    Label("bank", lookalikes="error"),
    Label("group", harmless=True),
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
    *(
        _rate_of_rwa(
            name, default=Default(f"{what} is zero", headers=headers, holds="a fraction of RWA")
        )
        for name, what, headers in [
            (
                "pillar2_rate",
                "the Pillar 2 requirement",
                r"(^|_)(p2r?|srep|tscr)(_|$)|pillar_?(2|ii)(?!_?g)|s(ä|ae)ule_?2",
            ),
            ("srb_rate", "the systemic risk buffer", r"(^|_)sy?rb(_|$)|systemic_risk"),
            ("osii_rate", "the O-SII buffer", r"(^|_)(o_?sii|d_?sib|a_?sri)"),
            ("gsii_rate", "the G-SII buffer", r"(^|_)g_?(sii|sib|sri)"),
        ]
    ),
    Label(
        "approach",
        default=Default(
            "each bank takes its group's approach",
            headers=r"ansatz|approach|(^|_)irb(_|$)",
            cells=r"^([af]-?)?irba?$|^(sa|sta|ksa|standard(i[sz]ed)?)$",
            holds="irb or standardised",
        ),
    ),
    Label("country", harmless=True),
    _amount("total_capital", signed=True),
    *map(_amount, ("market_rwa", "operational_rwa", "leverage_exposure")),
    *map(_amount, ("loans", "npl", "allowance")),
    _amount("deposits", unlike=_UNINSURED),
    # A year's income. A net release of provisions is a negative loss.
    *map(_amount, ("interest_income", "interest_expense", "write_ups")),
    *(_amount(name, signed=True) for name in ("net_interest_income", "fees", "credit_losses")),
    *(_amount(name, signed=True) for name in ("trading_income", "other_income", "operating_cost")),
    Label(
        "oci_filter",
        lookalikes="allowed",
        default=Default("OCI counts in CET1", headers=r"oci_(opt|filter)", holds="true or false"),
    ),
    # Funding
    Number("deposit_beta", blanks=True, low=0, high=1, remedy="Write 40% as 0.4."),
    *map(_amount, ("customer_demand", "customer_term", "bank_demand", "bank_term")),
    *map(_amount, ("wholesale_secured", "wholesale_unsecured", "asset_backed_funding")),
    *map(_amount, ("corporate_deposits", "financial_deposits", "operational_deposits")),
    _amount("uninsured_funding", default=Default("no funding can run", headers=_UNINSURED)),
    # Assets and commitments
    *map(_amount, ("cash", "government_bonds", "high_quality_bonds", "other_bonds")),
    *map(_amount, ("trading_assets", "derivatives", "bank_loans", "customer_loans")),
    *map(_amount, ("maturing_assets", "committed_lines")),
    *map(_amount, ("interbank_assets", "interbank_liabilities")),
]

# No column is a lookalike of another, as credit_rwa might seem of rwa.
_KNOWN = f"^({'|'.join(column.name for column in _COLUMNS)})$"
BANK_COLUMNS = {
    c.name: replace(c, unlike="|".join(filter(None, [c.unlike, _KNOWN]))) for c in _COLUMNS
}

# The least and the most exposure that a bank can have for each unit of a column. A register may
# hold a small part of the loans, so only an error of a thousand times is caught.
_EXPOSURE = {"total_assets": (1 / 300, 5), "rwa": (1 / 100, 100), "cet1": (1 / 20, 1000)}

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


def doubt_scale(table: Table, exposure: pd.Series) -> None:
    """Doubt a banks table whose amounts cannot be in the unit of `exposure`, which is by bank."""
    frame = table.frame
    ead = frame["bank"].map(exposure).to_numpy(float)
    for name, (least, most) in _EXPOSURE.items():
        if name not in frame or frame[name].dtype.kind != "f":
            continue
        size = frame[name].to_numpy()
        if not (known := (ead > 0) & (size > 0)).any():
            continue
        # A bank with hardly any loans or capital is no sign, unless such banks are much of the sum.
        for rows, weights in [(ead < least * size, size), (ead > most * size, ead)]:
            if weights[rows := rows & known].sum() > 0.25 * weights[known].sum():
                one = np.argmax(np.where(rows, weights, 0))
                table.doubt(
                    "units",
                    f"{name} and the portfolio's ead seem to be in different units: bank "
                    f"{frame['bank'].iloc[one]!r} has {name} of {size[one]:,.10g} and ead of "
                    f"{ead[one]:,.10g}",
                    rows=rows,
                    remedy="Give both tables in one unit, such as millions.",
                )
        return


def _match_lenders(table: Table, lenders: Collection[str]) -> None:
    listed = set(table.frame["bank"])
    missing, idle = sorted(set(lenders) - listed), sorted(listed - set(lenders))
    spelt = {label.casefold(): label for label in missing}
    twins = {label: spelt[label.casefold()] for label in idle if label.casefold() in spelt}
    if twins := lookalikes(idle, missing) | twins:
        table.doubt(
            "labels",
            f"the portfolio has {listing(twins.values())}, and this table has {listing(twins)}, in "
            "another case or spelling",
            rows=table.frame["bank"].isin(list(twins)),
            settle={"If they are one": toml_line("recode", {"bank": twins})},
        )
    table.raise_problems()
    if missing:
        notify(f"{table.source} has no row for the portfolio's bank(s) {listing(missing)}.")
    if idle:
        notify(f"{table.source}: {listing(idle)} have no exposure and are left out of the cube.")


def read_banks(
    source: Source,
    lenders: Collection[str],
    columns: Iterable[str] | None = None,
    *,
    exposure: pd.Series | None = None,
) -> pd.DataFrame:
    """Read a banks table, sorted by bank, and say where it does not match any lenders given.

    `columns` are those that the caller uses where they exist. Without them, a study's are checked.
    `exposure` is the ead by bank, against which the unit of the amounts is checked.
    """
    declared = bank_columns(optional=_OF_A_STUDY if columns is None else columns)
    # A study's own losses rest on none of them, and only capital buffers are assumed unseen.
    if columns is None:
        declared = [replace(c, harmless=c.name != "ccyb_rate") for c in declared]
    declared = [replace(c, harmless=True) if c.name == "provisions" else c for c in declared]
    table = read_table(source, declared, what="banks table", key=["bank"])
    if exposure is not None:
        doubt_scale(table, exposure)
    if len(lenders):
        _match_lenders(table, lenders)
    table.raise_problems()
    return table.frame.sort_values("bank", ignore_index=True)
