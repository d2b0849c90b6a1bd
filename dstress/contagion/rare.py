"""What contagion would cost after events that the draws may lack, for its standard errors."""

import numpy as np
import pandas as pd

from dstress._types import Floats
from dstress.contagion.kernels import System
from dstress.contagion.system import solve
from dstress.cube.evidence import Found
from dstress.cube.large_names import Names

_EVENTS = 128  # of each kind


def _defaults(names: Names, cushion: Floats) -> tuple[Floats, Floats]:
    """The borrowers that are largest against some bank's cushion: (bank, event), and chances."""
    own = names.take(np.flatnonzero((names.column < cushion.size) & (names.size > 0)))
    own = own.take(np.flatnonzero(own.pd < 1))
    borrowers = pd.unique(own.borrower[np.argsort(cushion[own.column] / own.size)])[:_EVENTS]
    event = pd.Index(borrowers).get_indexer(own.borrower)
    own, event = own.take(np.flatnonzero(event >= 0)), event[event >= 0]
    losses, chance = np.zeros((cushion.size, borrowers.size)), np.zeros(borrowers.size)
    losses[own.column, event], chance[event] = own.size, own.mean / own.size
    return losses, chance


def _failures(names: Names, cushion: Floats, sd: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The same for the banks that are nearest to failing, each by one standard deviation."""
    can_fail = np.bincount(names.column, names.amount, names.columns)[:-1] > cushion
    banks = np.flatnonzero(can_fail & (cushion > 0) & (sd > 0))
    banks = banks[np.argsort(cushion[banks] / sd[banks], kind="stable")[:_EVENTS]]
    losses = np.zeros((cushion.size, banks.size))
    losses[banks, np.arange(banks.size)] = (cushion + sd)[banks]
    return losses, upper[banks]


def _as_names(losses: Floats, chance: Floats, first: int) -> Names:
    """Events as borrowers numbered from `first`. The first column of losses is of no event."""
    added = np.maximum(losses[:, 1:] - losses[:, :1], 0.0)
    added = np.vstack([added, added.sum(axis=0)])
    column, event = np.nonzero(added)
    size, none = added[column, event], np.zeros(event.size)
    # Without an amount or a PD, an event is never taken for one that VaR holds already.
    fields = column, first + event, size, none, none, size * chance[event], none
    return Names(len(added), *fields).in_order()


def rare_spill_overs(
    system: System, names: Names, direct: Found, failure_upper: Floats
) -> tuple[Names, Names]:
    """What single defaults and failures make each bank suffer, and cause, through contagion.

    Each strikes while all banks lose their EL.
    """
    el, sd = direct["el"][:-1, :1], direct["sd"][:-1, 0]
    cushion = system.equity - el[:, 0]
    events = _defaults(names, cushion), _failures(names, cushion, sd, failure_upper)
    before = el + np.hstack([np.zeros_like(el), *(losses for losses, _ in events)])
    chance, caused = np.concatenate([chance for _, chance in events]), np.zeros_like(before)
    suffered, first = solve(system, before, caused) - before, int(names.borrower.max()) + 1
    return _as_names(suffered, chance, first), _as_names(caused, chance, first)


def most_after(system: System, most: Floats | None) -> Floats | None:
    """All that each bank and the system can lose after contagion, given the same before it."""
    if most is None or not np.isfinite(most).all():
        return None
    worst = solve(system, most[:-1, None])[:, 0]
    return np.append(worst, worst.sum())
