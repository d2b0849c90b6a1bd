"""Find each draw's second-round losses. docs/methods/losses/contagion.md has the equations.

Haircuts on banks' debt and discounts on securities start at 0 and only ever rise, so they reach the
equilibrium with the least loss. Draws are solved side by side, each in its own lane. A step under
the tolerance is not taken, so a lane that has settled stays as it is while the others go on.
"""

from typing import NamedTuple

import numpy as np

from dstress._jit import inline, kernel
from dstress._types import Floats, Ints

LANES = 32
_GROWTH = 1 + 1e-13  # the least step that is taken


class Edges(NamedTuple):
    """A sparse matrix with a row for each bank."""

    first: Ints  # each row's first entry, and then the number of entries
    column: Ints
    amount: Floats


class System(NamedTuple):
    """The banks before any loss, and the rules by which losses spread."""

    equity: Floats
    assets: Floats
    lent: Floats  # to other banks
    owed: Floats  # to other banks
    held: Floats  # in securities that can be sold
    calm: Floats  # up to this direct loss, a bank neither sells nor passes anything on
    debts: Edges  # to each lender
    holdings: Edges  # in each market
    impact: Floats  # by market: the discount is this times the root of the amount sold
    size: Floats  # by market: all banks' holdings
    debtrank: bool
    external_recovery: float
    interbank_recovery: float
    leverage: float


class Work(NamedTuple):
    """The state of some draws, with a column for each lane."""

    direct: Floats  # by bank: its own loss
    written: Floats  # its write-downs on other banks
    marked: Floats  # its loss on securities
    haircut: Floats  # the share of its debt's value that is lost
    selling: Floats  # the share of its securities that it sells
    discount: Floats  # by market
    sold: Floats
    step: Floats  # by lane alone
    moved: Floats  # the sum of the last round's steps


def new_work(system: System) -> Work:
    """The kernel's workspace."""
    by_bank, by_market = (
        np.zeros((count, values.size, LANES))
        for count, values in ((5, system.equity), (2, system.impact))
    )
    return Work(*by_bank, *by_market, *np.zeros((2, LANES)))


@inline
def _rise(levels: Floats, row: int, work: Work) -> bool:
    """Take one row up to the levels in `step`, which then holds the steps. Was there any?"""
    step, moved, count = work.step, work.moved, 0
    for lane in range(LANES):
        old, new = levels[row, lane], min(step[lane], 1.0)
        new = new if new > old * _GROWTH else old
        levels[row, lane], step[lane] = new, new - old
        moved[lane] += new - old
        count += new > old
    return count > 0


@inline
def _spread(edges: Edges, row: int, shares: Floats, sums: Floats) -> None:
    for edge in range(edges.first[row], edges.first[row + 1]):
        target, amount = sums[edges.column[edge]], edges.amount[edge]
        for lane in range(LANES):
            target[lane] += amount * shares[lane]


@inline
def _revalue_debt(system: System, work: Work, bank: int) -> None:
    equity, assets, lent = system.equity[bank], system.assets[bank], system.lent[bank]
    direct, written, marked = work.direct[bank], work.written[bank], work.marked[bank]
    step = work.step
    if system.debtrank:
        for lane in range(LANES):
            step[lane] = (direct[lane] + written[lane] + marked[lane]) * (1 / equity)
    else:
        for lane in range(LANES):
            loss = direct[lane] + written[lane] + marked[lane]
            external = max(assets - lent - direct[lane] - marked[lane], 0.0)
            costs = (1 - system.external_recovery) * external
            costs += (1 - system.interbank_recovery) * (lent - written[lane])
            step[lane] = (loss - equity + costs) * (1 / (assets - equity)) if loss > equity else 0.0
    if _rise(work.haircut, bank, work):
        _spread(system.debts, bank, step, work.written)


@inline
def _sell(system: System, work: Work, bank: int) -> None:
    """Mark a bank's securities to the discounts, and offer those that its leverage forbids."""
    direct, written, marked = work.direct[bank], work.written[bank], work.marked[bank]
    equity, held, holdings = system.equity[bank], system.held[bank], system.holdings
    others, selling = system.assets[bank] - held, work.selling[bank]
    marked[:] = 0.0
    for edge in range(holdings.first[bank], holdings.first[bank + 1]):
        discount, amount = work.discount[holdings.column[edge]], holdings.amount[edge]
        for lane in range(LANES):
            marked[lane] += amount * discount[lane]
    for lane in range(LANES):
        lost = direct[lane] + written[lane]
        left = equity - lost - marked[lane]
        headroom, value = system.leverage * left - (others - lost), held - marked[lane]
        share = 1 - headroom / value if headroom < value else 0.0
        selling[lane] = share if min(left, headroom) > 0 else 1.0
    _spread(holdings, bank, selling, work.sold)


@inline
def _round(system: System, work: Work) -> None:
    work.moved[:] = 0.0
    work.sold[:] = 0.0
    for bank in range(system.equity.size):
        if system.held[bank] > 0:
            _sell(system, work, bank)
        if system.owed[bank] > 0:
            _revalue_debt(system, work, bank)
    for market in range(system.impact.size):
        for lane in range(LANES):
            work.step[lane] = system.impact[market] * np.sqrt(work.sold[market, lane])
        _rise(work.discount, market, work)


@inline
def _moving(work: Work, lanes: int) -> int:
    for lane in range(lanes):
        if work.moved[lane] > 0:
            return lane
    return -1


@inline
def _caused(system: System, work: Work, bank: int, lane: int) -> float:
    """The write-downs on a bank's debt, and its share by sales of each market's fall."""
    loss, holdings = work.haircut[bank, lane] * system.owed[bank], system.holdings
    for edge in range(holdings.first[bank], holdings.first[bank + 1]):
        market, sold = holdings.column[edge], work.selling[bank, lane] * holdings.amount[edge]
        if sold > 0:
            fall = work.discount[market, lane] * system.size[market]
            loss += fall * sold / work.sold[market, lane]
    return loss


@kernel
def settle(
    system: System, work: Work, draws: Ints, rounds: int, losses: Floats, caused: Floats
) -> int:
    """Add the second round to these draws of `losses` (bank, draw), and fill `caused` unless empty.

    The result is −1, or else the first draw that has not settled within the rounds.
    """
    for start in range(0, draws.size, LANES):
        lanes = min(LANES, draws.size - start)
        for state in (work.written, work.marked, work.haircut, work.discount):
            state[:] = 0.0
        for bank in range(system.equity.size):
            for lane in range(LANES):  # spare lanes repeat the last draw
                work.direct[bank, lane] = losses[bank, draws[start + min(lane, lanes - 1)]]
        restless = 0
        for _ in range(rounds):
            _round(system, work)
            restless = _moving(work, lanes)
            if restless < 0:
                break
        if restless >= 0:
            return draws[start + restless]
        for bank in range(system.equity.size):
            for lane in range(lanes):
                draw = draws[start + lane]
                losses[bank, draw] += work.written[bank, lane]
                losses[bank, draw] += work.marked[bank, lane]
                if caused.size:
                    caused[bank, draw] = _caused(system, work, bank, lane)
    return -1
