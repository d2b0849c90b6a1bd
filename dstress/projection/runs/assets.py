"""What each bank can lose in a run, and what it can sell."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from dstress._types import Floats
from dstress.errors import notify
from dstress.liquidity.banks import LIQUID_ASSETS
from dstress.liquidity.waterfall import terms
from dstress.projection import banks as sheets
from dstress.projection.periods import Periods
from dstress.projection.rates.ladder import BOOKS
from dstress.projection.rates.marks import Marks
from dstress.projection.sections import RunRules
from dstress.projection.settings import Plan
from dstress.tables import Table

_BONDS = "high_quality_bonds"  # whose haircut the securities among the positions take
_LEAST = 0.001


class Asset(NamedTuple):
    """The unpledged part of one kind of liquid asset at one date, over (bank, path)."""

    proceeds: Floats  # of selling all of it
    loss: Floats  # what that takes from CET1
    booked: Floats | float  # its unrealised gain within CET1
    hidden: Floats | float  # and that outside it


@dataclass(frozen=True)
class Liquidity:
    """Arrays over (bank, 1). `assets` has the principal of each kind or book, as they are sold."""

    uninsured: Floats
    assets: dict[str, Floats]

    def at(self, date: int, marks: Marks | None, rules: RunRules) -> Iterator[Asset]:
        """The assets that the banks would have after `date` quarters without any run."""
        for name, principal in self.assets.items():
            free, price = terms(_BONDS if name in BOOKS else name, rules)
            gain: Floats | float = 0.0
            hidden: Floats | float = 0.0
            if marks and name in BOOKS:
                gain = free * marks.gains[name][date]
                hidden = gain * (marks.filtered if name == "fvoci" else name == "amortised_cost")
            value = free * principal + gain
            yield Asset(value * price, value * (1 - price) - hidden, gain - hidden, hidden)


def _check(table: Table, exposed: pd.Series) -> None:
    frame = table.frame
    sheets.require(table, ["cash"], "a run on uninsured_funding", exposed.to_numpy())
    sheets.flag_banks(
        table,
        frame[LIQUID_ASSETS].sum(axis=1) > frame["total_assets"],
        "its liquid assets exceed total_assets {total_assets:g}",
        "Use one unit, and count each position in one column only.",
    )
    if (frame["uninsured_funding"] / frame["total_assets"]).max() < _LEAST:
        table.doubt(
            "units",
            "uninsured_funding is under a thousandth of every bank's total_assets, like a share",
            remedy="Give it as an amount, in the unit of the other columns.",
        )
    table.raise_problems()
    sheets.notify_blanks(table, ["uninsured_funding"])


def read_liquidity(
    plan: Plan, table: Table, periods: Periods, marks: Marks | None
) -> Liquidity | None:
    """The banks' uninsured funding and liquid assets, if any has such funding.

    Securities among a bank's positions stand in for its columns of liquid assets other than cash.
    """
    frame = table.frame
    if not (exposed := frame["uninsured_funding"] > 0).any():
        return None
    if not (periods.quarters and plan.rules == "current"):
        notify("uninsured_funding is not used: runs need a path cube and today's rules.")
        return None
    _check(table, exposed)
    books = marks.principal if marks else {}
    priced = sum(books.values(), np.zeros((1, 1))) > 0
    cash, *others = LIQUID_ASSETS
    assets = {cash: frame[[cash]].fillna(0.0).to_numpy()} | books
    for name in sorted(others, key=lambda name: getattr(plan.runs.haircut, name)):
        assets[name] = np.where(priced, 0.0, frame[[name]].fillna(0.0))
    return Liquidity(
        frame[["uninsured_funding"]].fillna(0.0).to_numpy(),
        {name: amounts for name, amounts in assets.items() if amounts.any()},
    )


def behaviour(rules: RunRules) -> str:
    """What is assumed of runs, as the object of a sentence."""
    return (
        "that uninsured funding starts to run when the last quarter's economic CET1 ratio is below "
        f"{100 * rules.starts:g}%, that {100 * rules.outflow:g}% of it has left at a ratio of "
        f"{100 * rules.ends:g}%, and that banks pay from cash and unpledged securities "
        f"({100 * (1 - rules.encumbered):g}% of all), with no central bank to lend"
    )
