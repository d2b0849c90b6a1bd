"""Join a plan's positions to its banks and to the curves of its scenarios."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dstress._types import Bools, Ints
from dstress.errors import listing
from dstress.macro.scenario import spelling_of
from dstress.projection.given import flag_unknown
from dstress.projection.model import select
from dstress.projection.periods import Periods
from dstress.projection.rates.curves import Curves, read_curves
from dstress.projection.rates.ladder import BOOKS, Ladder
from dstress.projection.rates.marks import Marks, rolled
from dstress.projection.rates.sovereign import with_haircuts
from dstress.projection.rates.spreads import issuers_in
from dstress.projection.rates.table import check_amounts, holdings, read_positions
from dstress.projection.scenarios import Scenarios
from dstress.projection.settings import Plan
from dstress.tables import Table
from dstress.tables.doubts.unmatched import doubt_unmatched

_MOST = 0.75  # of total assets: positions that cover less leave out a part that matters


@dataclass(frozen=True)
class Positions:
    """The banks' positions, and their marks in each scenario."""

    ladder: Ladder
    banking_book: Ladder | None  # in the first scenario, if the standard shocks are asked for
    curves: list[Curves]  # by scenario
    marks: Marks
    issuers: set[tuple[str, str]]  # each bank with the issuers of its securities
    assumed: list[str]


def _curves(
    plan: Plan, table: Table, rows: pd.DataFrame, scenarios: Scenarios, periods: Periods
) -> tuple[Ints, list[Curves]]:
    """The number of each row's curve, and each scenario's curves."""
    numbers, wanted = pd.MultiIndex.from_frame(rows[["country", "issuer"]]).factorize()
    economies = with_haircuts(plan.sovereign, scenarios, periods).economies
    longest = int(np.ceil(4 * rows["years"].max()))
    curves, homes = [], rows["country"].unique()
    for name, economy in economies.items():
        own = read_curves(
            name, economy, periods.every_quarter, wanted=list(wanted), longest=longest
        )
        assert economy
        foreign = [issuer for issuer in own.plain if not spelling_of(issuer, homes)]
        effect = f"has no spread in {economy.source}"
        doubt_unmatched(table, "issuer", foreign, issuers_in(economy), effect)
        curves.append(own)
    return numbers, curves


def build_positions(
    plan: Plan,
    banks: pd.DataFrame,
    scenarios: Scenarios,
    periods: Periods,
    *,
    known: Collection[str],
    modelled: Bools,
) -> Positions | None:
    """The plan's positions, if the projected `banks` have any. Other `known` banks are spare.

    A bank whose net interest income is `modelled` keeps that model unless its positions have both
    loans and funding, since one side of a balance sheet cannot stand for the whole.
    """
    if plan.positions is None:
        return None
    table = read_positions(plan.positions)
    flag_unknown(table, "bank", known)
    table.raise_problems()
    table.frame = table.frame[table.frame["bank"].isin(banks["bank"])]
    if table.frame.empty:
        return None
    assets, funding = check_amounts(table, banks).T
    rows = table.frame.join(banks.set_index("bank")[["country", "deposit_beta"]], on="bank")
    deposits, securities = rows["kind"] == "deposits", rows["kind"] == "securities"
    beta = rows["beta"].fillna(rows["deposit_beta"].where(deposits, 1.0))
    numbers, curves = _curves(plan, table, rows, scenarios, periods)
    numbered = rows.assign(
        bank=pd.Index(banks["bank"]).get_indexer(rows["bank"]),
        holding=holdings(rows),
        beta=beta.fillna(plan.rates.deposit_beta),
        curve=numbers,
    )
    opening = np.stack([one.weights @ one.values[:, 0, 0] for one in curves], axis=-1)
    ladder, banking_book = Ladder.of(numbered, len(banks), opening), None
    if plan.irrbb.currency:
        held = numbered["amount"].where(numbered["holding"] != "trading", 0.0)
        banking_book = Ladder.of(numbered.assign(amount=held), len(banks), opening[..., :1])
    cases = ((select(ladder, scenario=s), one) for s, one in enumerate(curves))
    gains, interest = rolled(cases, periods)
    listed = assets + funding > 0
    lends = ladder.amount["loans"].any(axis=(0, 2))
    repriced = listed & (~modelled | (lends & (funding > 0)))
    marks = Marks(
        gains=gains,
        interest=interest,
        principal={book: ladder.amount[book].sum(axis=0) for book in BOOKS},
        listed=listed[:, None],
        repriced=repriced[:, None],
        filtered=(banks[["oci_filter"]] == "true").to_numpy(),
        after_tax=plan.tax.kept,
    )
    assumed = {
        f"a deposit beta of {plan.rates.deposit_beta:g}": beta.isna().any(),
        "no filter on OCI": (banks["oci_filter"] == "").all() and marks.principal["fvoci"].any(),
        "unchanged rates on what the positions leave out": (
            repriced & (np.minimum(assets, funding) < _MOST)
        ).any(),
        "the equations' net interest income where positions lack loans or funding": (
            listed & ~repriced
        ).any(),
    }
    for name, one in zip(scenarios.names, curves, strict=True):
        assumed[f"no spread for {listing(one.plain)} in {name!r}"] = bool(one.plain)
    issuers = set(zip(rows["bank"][securities], rows["issuer"][securities], strict=True))
    stand_ins = [text for text, on in assumed.items() if on]
    return Positions(ladder, banking_book, curves, marks, issuers, stand_ins)
