"""Read a credit register, and give each borrower one PD, factor, count and loading."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from dstress._types import Bools, Ints
from dstress.errors import notify
from dstress.tables import Column, Default, Label, Number, Source, Table, gathering, read_table
from dstress.tables.columns import ranks
from dstress.tables.doubts import check_copies
from dstress.tables.settling import accepting

SYSTEM = "system"  # the name under which results list all banks together

FRACTION_REMEDY = "Give a fraction, such as 0.05 for 5%."
TYPICAL_PD = 0.05  # only subprime books average more, while PDs in percent soon do
_LEAST_PD = 0.0003  # Basel II's floor
_MAX_COUNT = 1e12

_LOANS = "loans|obligors|borrowers|contracts|accounts|exposures|clients|customers|names|kredite"
_ONE_LOAN = Default(
    "each row is one loan",
    headers=rf"(^|_)(n|no|nr|nb|num|number)(_of)?_?({_LOANS})|^({_LOANS}|n|number)$"
    r"|anzahl|pool_?size|(^|_)cnt(_|$)",
    holds="the number of loans in a pool",
    cells=r"^inf(inity)?$",
    share=0.001,
)
_OTHER_COUNTS = (  # of days past due, say
    r"^(?!.*(loan|obligor|borrower|contract|account|exposure|client|customer|name|pool|facilit))"
    r".*(_count|count_|_cnt|cnt_)"
)
_MODELS_LOADING = Default(
    "the model alone decides how closely borrowers follow their factors",
    headers=r"correl|korrel|(^|_)(corr?|rho|r2|rsq|r_?squared?|beta|factor_weight|sensitivity)(_|$)",
    holds="a loading, which is not an asset correlation but its square root",
)

PD = Number("pd", low=0, high=1, typical=TYPICAL_PD, least=_LEAST_PD, remedy=FRACTION_REMEDY)
COLUMNS: list[Column] = [
    Label("bank", if_missing='For one bank, declare constants = { bank = "its name" }.'),
    Label(
        "borrower",
        if_missing='If each row is a borrower, declare constants = { borrower = "{row}" }.',
        parties=True,
    ),
    Label("factor", harmless=True),  # to a reader that can do without it
    Number(
        "ead",
        low=0,
        unit="amount",
        remedy="Net a negative exposure against the others, or remove it.",
    ),
    PD,
    Number("lgd", low=0, high=1, least=0.02, remedy=FRACTION_REMEDY),
    Number(
        "count",
        required=False,
        low=1,
        infinite=True,
        unit="amount",
        default=_ONE_LOAN,
        unlike=_OTHER_COUNTS,
        remedy="Give the number of loans, or inf.",
    ),
    Number(
        "loading",
        required=False,
        low=0,
        high=1,
        default=_MODELS_LOADING,
        remedy="Give √(asset correlation).",
    ),
]


# For a column on which a borrower's rows disagree: the rule's name, and what it takes
_RULES = {
    "pd": ("highest-pd", "the highest"),
    "factor": ("factors", "that of the largest exposure"),
    "loading": ("factors", "that of the largest exposure with one"),
}


def read_register(
    source: Source, *, optional: Collection[str] = (), more: Sequence[Column] = ()
) -> Table:
    """Read and check a portfolio table, and reconcile the rows of each borrower.

    The result keeps every row and column, always has `count`, and is sorted in an order that
    does not depend on the order of the source's rows. The `optional` columns may be absent,
    and are not reconciled. `more` are further columns, or other rules for the usual ones.
    """
    columns = [
        replace(c, required=False, harmless=True) if c.name in optional else c for c in COLUMNS
    ]
    with gathering():
        table = read_table(
            source,
            list({c.name: c for c in [*columns, *more]}.values()),
            what="portfolio",
            check=check_rows,
        )
        frame = table.frame
        frame["count"] = frame["count"].fillna(1.0) if "count" in frame else 1.0
        if table.accepts("per-bank"):
            frame["borrower"] = frame["bank"] + ": " + frame["borrower"]
        borrower = ranks(frame["borrower"])
        pair = pd.factorize(frame["bank"], sort=True)[0] * (borrower.max() + 1) + borrower
        order, repeated = np.argsort(pair), np.zeros(pair.size, bool)
        again = np.diff(pair[order]) == 0
        repeated[order[1:][again]] = repeated[order[:-1][again]] = True
        check_copies(table, repeated)
        _reconcile(
            table, borrower, [name for name in _RULES if name in frame and name not in optional]
        )
    table.frame = frame.iloc[_canonical_order(frame, pair, order, repeated)]
    return table


def check_rows(table: Table) -> None:
    """Note a reserved bank name, an impossible count and a loading of 1."""
    frame = table.frame
    table.flag(
        frame["bank"] == SYSTEM,
        lambda _: f"the bank name {SYSTEM!r} is reserved for all banks together",
        "Rename the bank.",
    )
    if (count := frame.get("count")) is not None:
        table.flag(
            np.isfinite(count) & ((count != np.floor(count)) | (count > _MAX_COUNT)),
            lambda row: f"count {count[row]:g} is not a whole number up to {_MAX_COUNT:g}",
            "Give the number of loans in the pool, or inf for an infinitely granular one.",
        )
    if "loading" in frame:
        table.flag(frame["loading"] == 1, lambda _: "loading must be below 1", "Use 0.999 or less.")


def in_dispute(values: pd.Series, borrower: Ints) -> Bools:
    """The rows of borrowers, given by their codes, that have several values. A blank is none."""
    codes = values.to_numpy() if values.dtype.kind in "fb" else pd.factorize(values)[0]
    filled = values.notna().to_numpy()
    filled = slice(None) if filled.all() else filled  # which spares copies
    some = np.zeros(borrower.max() + 1, codes.dtype)
    some[borrower[filled]] = codes[filled]
    disputed = np.zeros(some.size, bool)
    disputed[borrower[filled][(codes != some[borrower])[filled]]] = True
    return disputed[borrower]


def doubt_dispute(table: Table, name: str, rows: Bools, rule: str, taken: str) -> None:
    """Doubt the borrowers whose rows disagree on a column, or tell what the accepted rule did."""
    parts = table.frame.loc[rows, ["bank", "borrower", name]]
    count, first = parts["borrower"].nunique(), parts.index.min()
    if table.accepts(rule):
        notify(
            f"{table.source}: {count:,} borrower(s) with {table.weight(rows)} have rows that "
            f"disagree on {name} and take {taken}, from row {first}."
        )
        return
    own = parts[parts["borrower"] == parts["borrower"][first]]
    values = " and ".join(map(repr, own[name].dropna().unique()[:2].tolist()))
    shared = (parts.groupby("borrower")["bank"].nunique() > 1).any()
    table.doubt(
        rule,
        f"{count:,} borrower(s) have rows that disagree on {name}, such as "
        f"{own['borrower'].iloc[0]!r} with {values}",
        rows=rows,
        settle=dict([accepting("per-bank")]) if shared else {},
        remedy="Rows with one label default together, so each borrower or pool needs its own.",
    )


def _reconcile(table: Table, borrower: Ints, names: Sequence[str]) -> None:
    """Give each borrower one value in the named columns, in place."""
    frame = table.frame
    table.flag(
        in_dispute(frame["count"], borrower),
        lambda row: f"borrower {frame.at[row, 'borrower']!r} has another count in another row",
        "Rows with one label are shares of the same loans; give each pool its own label. "
        + "{}, declare {} for the table.".format(*accepting("per-bank")),
    )
    for name in names:
        if (rows := in_dispute(frame[name], borrower)).any():
            doubt_dispute(table, name, rows, *_RULES[name])
        if name == "loading":  # one row's loading fills the blanks of the borrower's others
            rows = rows | in_dispute(frame[name].isna(), borrower)
        if rows.any():
            ranking = [name] if name == "pd" else ["ead", name]
            ranked = frame[rows].dropna(subset=name)
            ranked = ranked.sort_values(ranking, ascending=[key == "factor" for key in ranking])
            chosen = ranked.drop_duplicates("borrower").set_index("borrower")[name]
            frame.loc[rows, name] = frame["borrower"][rows].map(chosen)
    table.raise_problems()


def _canonical_order(frame: pd.DataFrame, pair: Ints, order: Ints, repeated: Bools) -> Ints:
    """An order by bank and borrower, and by every other column where those repeat."""
    tied = repeated[order]
    if tied.any():
        order[tied] = np.flatnonzero(repeated)  # equal rows keep their order
        rest = sorted(set(frame.columns) - {"ead", "lgd"})
        keys = [
            pd.factorize(frame[name].iloc[order[tied]], sort=True)[0]
            for name in [*rest, "lgd", "ead"]
        ]
        order[tied] = order[tied][np.lexsort([*keys, pair[order[tied]]])]
    return order
