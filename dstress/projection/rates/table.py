"""The table of positions: what each bank holds and owes, and when that matures or reprices."""

import pandas as pd

from dstress._types import Floats
from dstress.errors import listing
from dstress.projection.given import flag_unknown
from dstress.projection.rates.ladder import BOOKS, SIGNS
from dstress.tables import (
    Column,
    Default,
    Label,
    Number,
    Source,
    Table,
    Years,
    header_key,
    read_table,
)
from dstress.tables.doubts import check_copies

KINDS = ("securities", "loans", "deposits", "other_funding")

_OTHER_NAMES = {
    **dict.fromkeys(["hft", "fvtpl", "held_for_trading"], "trading"),
    **dict.fromkeys(["afs", "fvtoci", "available_for_sale"], "fvoci"),
    **dict.fromkeys(["htm", "amortized_cost", "held_to_maturity"], "amortised_cost"),
}
_COLUMNS: list[Column] = [
    Label("bank"),
    Label("kind", lookalikes="allowed"),
    Label("book", required=False, lookalikes="allowed"),
    Label(
        "issuer",
        required=False,
        default=Default("no position pays a spread", headers=r"issuer|emittent"),
    ),
    Number("amount", low=0, unit="amount", remedy="Give assets and funding as positive amounts."),
    Years("years", low=0, too_long="error", remedy="Give the years until it matures or reprices."),
    Number(
        "rate",
        required=False,
        low=-0.05,
        high=1,
        typical=0.25,
        remedy="Write 4.5% as 0.045.",
        default=Default("every position is at par", headers=r"coupon|kupon|zins|(^|_)rate(_|$)"),
    ),
    Number(
        "beta",
        required=False,
        low=0,
        high=1,
        remedy="Write a pass-through of 40% as 0.4.",
        default=Default("deposits take their bank's beta", headers=r"beta|pass_?through"),
    ),
]
# The shares of total assets between which one side of a bank's positions lies. The principal of
# bonds can exceed their carrying amount.
_SHARES = 0.00102, 1.02


def _keys(labels: pd.Series) -> pd.Series:
    keys = {text: header_key(text) for text in labels.unique()}
    return labels.map({text: _OTHER_NAMES.get(key, key) for text, key in keys.items()})


def _check(table: Table) -> None:
    frame = table.frame
    kind = frame["kind"] = _keys(frame["kind"])
    book = frame["book"] = _keys(frame.get("book", pd.Series("", frame.index)))
    flag_unknown(table, "kind", KINDS)
    flag_unknown(table, "book", BOOKS)
    table.flag(
        (kind == "securities") & (book == ""),
        lambda _: "the securities have no book",
        f"In the column book, write one of {listing(BOOKS)}.",
    )
    table.flag(
        kind.isin(KINDS[1:]) & book.isin(BOOKS[:2]),
        lambda row: f"{kind[row]} cannot be in the book {book[row]}",
        "Leave book blank, or give assets at fair value as securities.",
    )


def read_positions(source: Source) -> Table:
    """The table, checked as far as it can be without the banks."""
    table = read_table(source, _COLUMNS, what="table of positions", check=_check)
    check_copies(table)
    frame = table.frame.reindex(columns=[column.name for column in _COLUMNS])
    table.frame = frame.assign(issuer=frame["issuer"].astype("str").fillna(""))
    return table


def holdings(frame: pd.DataFrame) -> pd.Series:
    """Each row's book if it is of securities, and else its kind."""
    return frame["book"].where(frame["kind"] == "securities", frame["kind"])


def check_amounts(table: Table, banks: pd.DataFrame) -> Floats:
    """Refuse positions that do not fit the balance sheets.

    Returns each bank's assets and funding in positions, over its total assets.
    """
    frame, total = table.frame, banks.set_index("bank")["total_assets"]
    side = holdings(frame).map(SIGNS).map({1: "assets", -1: "funding"})
    sums = frame["amount"].groupby([frame["bank"], side]).sum().unstack()
    sums = sums.reindex(index=total.index, columns=["assets", "funding"]).fillna(0.0)
    shares = sums.div(total, axis=0)
    allowance = banks.set_index("bank")["allowance"].fillna(0.0)  # total assets are net of it
    for name in sums:
        most = _SHARES[1] * total + (allowance if name == "assets" else 0.0)
        too_much = frame["bank"].map(sums[name] > most) & (side == name)
        table.flag(
            too_much & ~frame["bank"].where(too_much).duplicated(),
            lambda row, name=name: (  # type: ignore[misc]
                f"the positions of bank {(bank := frame['bank'][row])!r} have {name} of "
                f"{sums[name][bank]:,.10g}, which exceeds its total_assets of {total[bank]:,.10g}"
            ),
            "Give each position once, in the unit of the banks table. With gross loans, give the "
            "allowance in that table too.",
        )
    if 0 < shares.max(axis=None) < _SHARES[0]:
        table.doubt(
            "units",
            "no bank's positions are more than a thousandth of its total_assets",
            remedy="Give them in the unit of the banks table.",
        )
    table.raise_problems()
    return shares.to_numpy()
