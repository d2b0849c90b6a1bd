"""Banks' positions on a grid of quarters, and their value and income along paths of rates.

An instrument is a term on one curve. It pays a fixed coupon each quarter, and at the end of its
term it is renewed at par for the same term. All banks share the instruments, so their value is
worked out once for each date and path, and a bank's is a matrix product with its amounts.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from dstress._types import Bools, Floats, Ints
from dstress.bonds import annuities, premium

BOOKS = ("trading", "fvoci", "amortised_cost")
SIGNS = dict.fromkeys([*BOOKS, "loans"], 1) | dict.fromkeys(["deposits", "other_funding"], -1)
HOLDINGS = tuple(SIGNS)


@dataclass(frozen=True)
class Ladder:
    """Arrays are over (instrument, bank, scenario). Dictionaries are by each of `HOLDINGS`.

    Attributes
    ----------
    terms, curves
        Each instrument's term in quarters, which is 0 overnight, and its curve.
    opening
        Its par yield at the start.
    amount
        The principal.
    excess
        What positions pay in a year beyond the going rate and any margin, until they are renewed.
    exposed
        The principal times the share of a change in rates that is passed on, less for funding.
    floored, cost
        `exposed` of the deposits whose rate is given, and what those cost in a year at the start.
    """

    terms: Ints
    curves: Ints
    opening: Floats
    amount: dict[str, Floats]
    excess: dict[str, Floats]
    exposed: Floats
    floored: Floats
    cost: Floats

    @classmethod
    def of(cls, rows: pd.DataFrame, banks: int, opening: Floats) -> Self:
        """From rows with `holding`, `amount`, `years`, `rate`, `beta` and the numbers of their
        `bank` and `curve`, and from the `opening` par yields over (term, curve, scenario).

        A position between two quarters is split between them, so that its mean term stays.
        """
        quarters = (4 * rows["years"].to_numpy()).round(9)
        terms = np.array([np.floor(quarters), np.ceil(quarters)], np.int64)
        shares = np.array([1 - quarters % 1, quarters % 1])[..., None]
        curves, holding = rows["curve"].to_numpy(), rows["holding"].to_numpy()[:, None]
        keys, instrument = np.unique(curves * len(opening) + terms, return_inverse=True)
        amount, rate, beta = (rows[[name]].to_numpy(float) for name in ("amount", "rate", "beta"))

        def gather(values: Floats) -> Floats:
            if not values.any():
                return np.zeros((len(keys), 1, 1))
            sums = np.zeros((len(keys), banks, values.shape[1]))
            np.add.at(sums, (instrument, rows["bank"].to_numpy()), shares * values)
            return sums

        over = np.nan_to_num(rate - (shares * opening[terms, curves]).sum(axis=0))
        # Deposits keep their margin. Loans and other funding keep one above the curve.
        off_market = np.where(np.isin(holding, BOOKS), over, np.minimum(over, 0.0))
        off_market *= holding != "deposits"
        exposed = amount * beta * rows["holding"].map(SIGNS).to_numpy()[:, None]
        priced = (holding == "deposits") & ~np.isnan(rate) & (beta > 0)
        own_curves, own_terms = np.divmod(keys, len(opening))
        return cls(
            own_terms,
            own_curves,
            opening[own_terms, own_curves][:, None],
            {name: gather(amount * (holding == name)) for name in HOLDINGS},
            {name: gather(amount * off_market * (holding == name)) for name in HOLDINGS},
            gather(exposed),
            gather(exposed * priced),
            gather(amount * np.fmax(rate, 0.0) * priced),
        )

    def roll(
        self, yields: Floats, holdings: Sequence[str] = BOOKS
    ) -> tuple[dict[str, Floats], Floats]:
        """Age one scenario's ladder along par `yields` over (term, date, curve, path).

        Returns
        -------
        gains
            For each of `holdings`, the market value less the principal, over (date, bank, path).
        interest
            Each quarter's net interest income less that at the start, over (quarter, bank, path).
        """
        return self._gains(yields, holdings), self._interest(yields)

    def _coupons(self, yields: Floats, used: Bools) -> tuple[Floats, Bools]:
        """Over (date, instrument, path): the latest par coupon, and whether it is a renewal."""
        terms, dates = self.terms[used], np.arange(yields.shape[1])[:, None]
        bought = dates - dates % np.maximum(terms, 1)
        coupons, renewed = yields[terms, bought, self.curves[used]], dates >= terms
        np.copyto(coupons, self.opening[used, 0], where=~renewed[..., None])
        return coupons, renewed[..., None]

    def _gains(self, yields: Floats, holdings: Sequence[str]) -> dict[str, Floats]:
        used = _held(self.amount[name] for name in holdings) & (self.terms > 0)
        terms, dates = self.terms[used], np.arange(yields.shape[1])[:, None]
        coupons, renewed = self._coupons(yields, used)
        left = terms - dates % terms, dates, self.curves[used]
        annuity = annuities(yields[: terms.max(initial=0) + 1], 4)[left]
        unit = premium(coupons, yields[left], annuity)
        annuity *= ~renewed
        return {
            name: self.amount[name][used, :, 0].T @ unit + self.excess[name][used, :, 0].T @ annuity
            for name in holdings
        }

    def _interest(self, yields: Floats) -> Floats:
        used = _held(self.amount.values()) & (self.terms < yields.shape[1])
        coupons, renewed = self._coupons(yields, used)
        change, overnight = coupons[:-1] - self.opening[used, 0], self.terms[used] == 0
        change[:, overnight] += np.diff(coupons[:, overnight], axis=0) / 2
        interest = self.exposed[used, :, 0].T @ change
        for name, sign in SIGNS.items():
            interest = interest - sign * self.excess[name][used, :, 0].T @ renewed[:-1]
        floored, cost = self.floored[used], self.cost[used]
        for one in np.flatnonzero(_held([floored])):  # no deposit's rate is cut below zero
            interest -= np.maximum(floored[one] * change[:, one, None] - cost[one], 0.0)
        return interest / 4


def _held(amounts: Iterable[Floats]) -> Bools:
    """Whether any bank has some of each instrument."""
    return np.any([one.any(axis=(1, 2)) for one in amounts], axis=0)
