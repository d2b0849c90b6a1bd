"""IRB banks' risk weights under stress: by their ratings today, and by the FSAP of 2011 (¶23)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from dstress._types import Bools, Floats, Ints
from dstress.portfolio.irb import (
    ASSET_CLASSES,
    INSTITUTIONS,
    RWA_PER_CAPITAL,
    asset_correlation,
    maturity_adjustment,
    unexpected_default_rate,
)
from dstress.projection.sections import Rwa
from dstress.projection.settings import Plan

# One year never takes the whole of a book, so that every ratio stays defined.
SMALLEST_REMAINDER = 0.01

_GRID = 1000  # PDs on which a charge is searched
_SHIFTS = 6 * np.linspace(0, 1, 49) ** 2  # of the cycle, in probits


def _weight(rules: Rwa, kind: Ints | int, pd: Floats) -> Floats:
    """The risk weight at an LGD of 1. `kind` is a place among `ASSET_CLASSES`."""
    kind = np.asarray(kind)
    charge = unexpected_default_rate(pd, asset_correlation(pd, kind, np.array(np.nan)))
    longer = np.where(kind <= INSTITUTIONS, maturity_adjustment(pd, np.array(rules.maturity)), 1.0)
    return RWA_PER_CAPITAL * charge * longer


def _stylised_weight(rules: Rwa, loss_rate: Floats) -> Floats:
    """The risk weight of a book whose PDs are multiples of loss rate ÷ LGD."""
    weight = np.zeros(loss_rate.shape)
    for part in rules.classes:
        pd = np.clip(part.loss_multiple * loss_rate / rules.lgd, rules.pd_floor, rules.pd_cap)
        weight += part.share * rules.lgd * _weight(rules, ASSET_CLASSES.index(part.asset_class), pd)
    return weight


def weight_index(plan: Plan, irb: Bools, loss_rate: Floats, opening_rate: Floats) -> Floats:
    """The FSAP's risk weight over the opening one, by loss rates: 1 for a standardised bank."""
    if not irb.any():
        return np.ones((1, 1))
    blended = opening_rate + plan.blend * (loss_rate - opening_rate)
    index = _stylised_weight(plan.rwa, blended) / _stylised_weight(plan.rwa, opening_rate)
    return np.where(irb, index, 1.0)


def remaining_share(rules: Rwa, irb: Bools, loss_rate: Floats) -> Floats:
    """The share of credit RWA that a year's defaults leave, in the FSAP.

    An IRB bank loses the defaulted exposure, loss ÷ LGD, at a multiple of its average weight. A
    standardised bank loses RWA in proportion to the loss.
    """
    multiple = np.where(irb, rules.defaulted_weight / rules.lgd, 1.0)
    return np.maximum(1 - loss_rate * multiple, SMALLEST_REMAINDER)


@dataclass(frozen=True)
class RatedBook:
    """Banks' performing loans, with a row for each bank, asset class and PD."""

    bank: Ints  # a place among the banks
    kind: Ints  # a place among `ASSET_CLASSES`
    pds: Floats
    amount: Floats  # EAD · LGD

    @classmethod
    def of_register(cls, register: pd.DataFrame, banks: list[str], scale: Floats) -> Self:
        """A register's rows, times each bank's `scale`. One without an asset class is corporate.

        PDs whose probits agree to two decimals are pooled, so that a large register costs little.
        """
        rows = register[(register["pd"] < 1) & register["bank"].isin(banks)]
        classes = rows["asset_class"].str.lower() if "asset_class" in rows else ["corporate"]
        kind = np.maximum(pd.Index(ASSET_CLASSES).get_indexer(classes), 0)
        amount, pds = (rows["ead"] * rows["lgd"]).to_numpy(), rows["pd"].to_numpy()
        keys = {"bank": pd.Index(banks).get_indexer(rows["bank"]), "grade": ndtri(pds).round(2)}
        pools = pd.DataFrame(keys | {"amount": amount, "el": amount * pds})
        pools = pools.assign(kind=np.broadcast_to(kind, len(rows)))[amount > 0]
        pools = pools.groupby([*keys, "kind"], as_index=False).sum()
        bank, amount = pools["bank"].to_numpy(), pools["amount"].to_numpy()
        return cls(
            bank, pools["kind"].to_numpy(), pools["el"].to_numpy() / amount, amount * scale[bank]
        )

    @classmethod
    def stylised(cls, rules: Rwa, opening: dict[str, Floats]) -> Self:
        """The plan's classes, for banks without a register.

        One quiet year says little about ratings, so the PDs are at least those at which the book
        would have the bank's own credit RWA.
        """
        loans = opening["loans"].ravel()
        rates = rules.lgd * np.geomspace(rules.pd_floor, rules.pd_cap, _GRID)
        weights = np.maximum.accumulate(_stylised_weight(rules, rates))
        implied = np.interp(opening["credit_rwa"].ravel() / loans, weights, rates)
        rate = np.maximum(opening["credit_losses"].ravel() / loans, implied)
        kinds = [ASSET_CLASSES.index(part.asset_class) for part in rules.classes]
        pds = np.outer(rate / rules.lgd, [part.loss_multiple for part in rules.classes])
        amounts = np.outer(loans * rules.lgd, [part.share for part in rules.classes])
        banks = np.repeat(np.arange(len(loans)), len(kinds))
        return cls(
            banks, np.tile(kinds, len(loans)), np.minimum(pds, 0.99).ravel(), amounts.ravel()
        )


def risk_weights(
    plan: Plan, book: RatedBook, credit_rwa: Floats, losses: Floats, per_year: int, pooled: Bools
) -> Floats:
    """Credit RWA over the opening ones, from each period's mean `losses` (period, bank, scenario).

    The cycle's shift is the probit of the last year's default rate less that of the book's mean
    PD. Every rating takes the share `blend` of the largest shift so far, so weights never fall.
    Credit RWA beyond those that the book explains stay as they are.

    The `pooled` banks share the shift of their sums. That suits losses from another model, whose
    gap to one bank's PDs tells more of the two models than of the cycle.
    """
    capacity, expected = _sizes(plan.rwa, book, len(credit_rwa))
    losses = np.array(losses)
    for amounts in (capacity, expected, losses):
        amounts[..., pooled, :] = amounts[..., pooled, :].sum(axis=-2, keepdims=True)
    usual = np.clip(expected / capacity, plan.rwa.pd_floor, 0.99)
    return _index(plan, book, credit_rwa, _cycle(losses, capacity, usual, per_year))


def _sizes(rules: Rwa, book: RatedBook, count: int) -> tuple[Floats, Floats]:
    """Over (bank, 1): the loss if all loans default, and a year's expected loss."""
    capacity, expected = (
        np.bincount(book.bank, book.amount * share, count).astype(float)[:, None]
        for share in (1.0, np.maximum(book.pds, rules.pd_floor))
    )
    return np.maximum(capacity, np.finfo(float).tiny), expected


def _cycle(losses: Floats, capacity: Floats, usual: Floats, per_year: int) -> Floats:
    """The cycle's largest shift so far, over (period, bank, path)."""
    before = np.broadcast_to(usual / per_year, (per_year - 1, *losses.shape[1:]))
    rates = np.concatenate([before, np.clip(losses, -capacity, capacity) / capacity])
    yearly = sum(rates[lag : lag + len(losses)] for lag in range(per_year))
    return np.maximum.accumulate(ndtri(np.clip(yearly, usual, 0.999)) - ndtri(usual))


def _index(plan: Plan, book: RatedBook, credit_rwa: Floats, cycle: Floats) -> Floats:
    """Credit RWA over the opening ones, at each of the cycle's shifts."""
    rules, shifts = plan.rwa, plan.blend * cycle
    pds = np.maximum(book.pds, rules.pd_floor)

    def by_bank(values: Floats) -> Floats:
        return np.bincount(book.bank, book.amount * values, len(credit_rwa)).astype(float)

    # A PD stops where its charge peaks, or a worse scenario could lower RWA.
    grid, kinds = np.linspace(rules.pd_floor, rules.pd_cap, _GRID), np.arange(len(ASSET_CLASSES))
    peaks = grid[_weight(rules, kinds[:, None], grid).argmax(axis=1) - 1]
    highest, probits = np.maximum(peaks[book.kind], pds), ndtri(pds)
    opening = by_bank(_weight(rules, book.kind, ndtr(probits)))
    index = np.ones(shifts.shape)
    for period, scenario in np.ndindex(len(shifts), shifts.shape[-1]):
        stressed = np.minimum(ndtr(probits + shifts[period, book.bank, scenario]), highest)
        added = np.maximum(by_bank(_weight(rules, book.kind, stressed)) - opening, 0.0)
        index[period, :, scenario] += added / np.maximum(opening, credit_rwa.ravel())
    return index


@dataclass(frozen=True)
class WeightCurves:
    """`risk_weights` as a table by the cycle's shift, for the many economies of a VAR."""

    capacity: Floats
    usual: Floats
    index: Floats  # (each of `_SHIFTS`, bank, 1)
    moves: Bools  # whether a bank's weights follow the cube's losses

    @classmethod
    def of(cls, plan: Plan, book: RatedBook, credit_rwa: Floats, moves: Bools) -> Self:
        """For all banks."""
        capacity, expected = _sizes(plan.rwa, book, len(credit_rwa))
        index = _index(plan, book, credit_rwa, _SHIFTS[:, None, None] + np.zeros(capacity.shape))
        return cls(capacity, np.clip(expected / capacity, plan.rwa.pd_floor, 0.99), index, moves)

    def along(self, losses: Floats, otherwise: Floats) -> Floats:
        """The weights at each economy's mean losses, over (quarter, bank, draw)."""
        if not self.moves.any():
            return otherwise
        cycle = _cycle(losses, self.capacity, self.usual, 4).swapaxes(0, 1)
        found = [np.interp(x, _SHIFTS, self.index[:, bank, 0]) for bank, x in enumerate(cycle)]
        return np.where(self.moves, np.stack(found, axis=1), otherwise)


def in_grades(keys: list[str], register: pd.DataFrame) -> pd.DataFrame:
    """Loans in default as they are, and the others pooled as in `RatedBook` and by any `keys`."""
    rows = register[register["pd"] < 1]
    amount = rows["ead"] * rows["lgd"]
    sums = pd.DataFrame({"ead": rows["ead"], "lgd": amount, "pd": amount * rows["pd"]})
    labels = [column for _, column in rows.filter(["bank", "asset_class", *keys]).items()]
    sums = sums.groupby([*labels, ndtri(rows["pd"]).round(2).rename("grade")], dropna=False).sum()
    pools = sums.assign(lgd=sums["lgd"] / sums["ead"], pd=sums["pd"] / sums["lgd"]).fillna(0.0)
    pools = pools.droplevel("grade").reset_index().assign(borrower="")
    return pd.concat([register[register["pd"] == 1], pools], ignore_index=True)
