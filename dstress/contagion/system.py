"""Join the checked tables into the system that the kernel solves, and solve draws of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Literal, get_args

import numpy as np
import pandas as pd

from dstress._types import Bools, Floats
from dstress.contagion.kernels import Edges, System, new_work, settle
from dstress.errors import InputError, choose, listing, notify

Model = Literal["eisenberg_noe", "rogers_veraart", "debtrank"]

ROUNDS = 1_000_000  # near a tipping point, one draw among millions can need tens of thousands
_ROUNDING = 1 + 1e-9
_NEGLIGIBLE, _TRIAL_ROUNDS = 1e-9, 2000  # a share of equity, and the time it has to grow


@dataclass(frozen=True)
class Rules:
    """How losses spread. docs/methods/losses/contagion.md gives the defaults' sources."""

    model: Model = "eisenberg_noe"
    external_recovery: float = 0.9
    interbank_recovery: float = 0.9
    leverage: float = 33.0
    impact: float = 1.5

    def __post_init__(self) -> None:
        choose("model", [self.model], get_args(Model))
        for name, low, high, wanted in [
            ("external_recovery", 0, 1, "between 0 and 1, such as 0.9 for 90%"),
            ("interbank_recovery", 0, 1, "between 0 and 1, such as 0.9 for 90%"),
            ("leverage", _ROUNDING, 1e9, "a ratio of assets to equity above 1, such as 33"),
            ("impact", 0, 1e9, "a number from 0 up, such as 1.5"),
        ]:
            value = getattr(self, name)
            if not (isinstance(value, Real) and low <= float(value) <= high):
                raise InputError(f"{name} must be {wanted}, not {value!r}.")


def _edges(
    table: pd.DataFrame | None, row: str, rows: pd.Index, column: str, columns: pd.Index
) -> tuple[Edges, Floats, Floats]:
    """The amounts in an order that is not the table's, and their sums by row and by column."""
    table = pd.DataFrame({row: [], column: [], "amount": []}) if table is None else table
    own, other = rows.get_indexer(table[row]), columns.get_indexer(table[column])
    order = np.lexsort([table["amount"], other, own])
    own, other, amount = own[order], other[order], table["amount"].to_numpy(float)[order]
    return (
        Edges(np.searchsorted(own, np.arange(len(rows) + 1)), other.astype(np.int32), amount),
        np.bincount(own, amount, len(rows)).astype(float),
        np.bincount(other, amount, len(columns)).astype(float),
    )


def _refuse(banks: pd.Index, faulty: Bools, cause: str, values: Floats, limits: Floats) -> None:
    if faulty.any():
        first = faulty.argmax()
        which = " for the first" if faulty.sum() > 1 else ""
        raise InputError(
            f"For {listing(banks[faulty])}, {cause}: {values[first]:,.10g} against "
            f"{limits[first]:,.10g}{which}. Give every table "
            "in the unit of ead, and let total_assets include interbank assets and securities."
        )


def build_system(
    sheets: pd.DataFrame,
    rules: Rules,
    loans: pd.DataFrame | None = None,
    holdings: pd.DataFrame | None = None,
    markets: pd.DataFrame | None = None,
) -> System:
    """The banks that index `sheets`, if their balance sheets can hold the loans and holdings."""
    banks = sheets.index
    markets = pd.DataFrame({"volatility": [], "volume": []}) if markets is None else markets
    equity, assets = (np.array(sheets[name], float) for name in ("cet1", "total_assets"))
    debts, owed, lent = _edges(loans, "borrower", banks, "lender", banks)
    securities, held, size = _edges(holdings, "bank", banks, "market", markets.index)
    for cause, values, limits in [
        ("cet1 exceeds total_assets", equity, assets),
        ("loans to banks and holdings exceed total_assets", lent + held, assets),
        ("debts to banks exceed total_assets less cet1", owed, assets - equity),
    ]:
        _refuse(banks, values > limits * _ROUNDING, cause, values, limits)
    debtrank = rules.model == "debtrank"
    if debtrank and len(bare := banks[(equity <= 0) & (owed > 0)]):
        raise InputError(
            f"DebtRank measures losses against cet1, which is not positive for {listing(bare)}. "
            "Correct it, or choose a clearing model."
        )
    pays = np.where(owed > 0, 0.0 if debtrank else equity, np.inf)
    keeps = np.where(held > 0, (rules.leverage * equity - assets) / (rules.leverage - 1), np.inf)
    if len(over := banks[keeps < 0]):
        notify(
            f"The assets of {listing(over)} are more than {rules.leverage:g} times cet1 before any "
            "loss, so fire sales start even in a draw without one. --leverage sets that bound."
        )
    costly = rules.model == "rogers_veraart"
    return System(
        *(equity, assets, lent, owed, held, np.minimum(pays, keeps), debts, securities),
        np.array(rules.impact * markets["volatility"] / np.sqrt(markets["volume"]), float),
        size,
        debtrank,
        float(rules.external_recovery) if costly else 1.0,
        float(rules.interbank_recovery) if costly else 1.0,
        float(rules.leverage),
    )


def warn_of_runaway(system: System) -> None:
    """Give notice if DebtRank's result hardly depends on the losses that it starts from."""
    if not system.debtrank:
        return
    losses = _NEGLIGIBLE * np.abs(system.equity)[:, None]
    settle(system, new_work(system), np.arange(1), _TRIAL_ROUNDS, losses, np.empty((0, 0)))
    if count := int((losses[:, 0] > system.equity).sum()):
        notify(
            f"Under DebtRank, even a negligible loss grows until {count:,} bank(s) fail, since the "
            "banks lend each other more than their equity. The results then say little about the "
            "scenario. Compare them with a clearing model."
        )


def solve(
    system: System,
    direct: Sequence[Floats] | Floats,
    caused: Floats | None = None,
    *,
    name: str = "The cube",
    first: int = 0,
) -> Floats:
    """Losses after contagion, (bank, draw). The zeros `caused` get what each bank inflicts.

    `name` and the number of the `first` draw are for the error.
    """
    losses = np.array(direct, np.float64, order="C")
    stirred = np.zeros(losses.shape[1], bool)
    for row, limit in zip(losses, system.calm, strict=True):
        stirred |= row > limit
    caused = np.empty((0, 0)) if caused is None else caused
    draw = settle(system, new_work(system), np.flatnonzero(stirred), ROUNDS, losses, caused)
    if draw >= 0:
        raise InputError(
            f"{name}, draw {first + draw:,}: the losses did not converge in {ROUNDS:,} rounds. "
            "Some banks pass nearly all of a loss round among themselves. Look for a ring of "
            "banks that owe nothing outside it or, in DebtRank, that lend each other just their "
            "cet1."
        )
    return losses
