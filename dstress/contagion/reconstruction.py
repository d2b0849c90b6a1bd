"""Guess who lends to whom, where only each bank's totals are known."""

from typing import Literal, get_args

import numpy as np
import pandas as pd

from dstress import limits
from dstress._types import Floats, Ints
from dstress.contagion.inputs import TOTALS, read_sheets
from dstress.errors import InputError, choose, notify
from dstress.provenance import traced
from dstress.tables import Source

Method = Literal["max_entropy", "sparse"]

_IMBALANCE = 1e-3  # of the two sums, which rounding can explain
_DUST = 1e-12  # of the sum, or of a bank's total
_ROUNDS = 200_000

_Loans = tuple[Ints, Ints, Floats]


def _balanced(totals: pd.DataFrame) -> tuple[Floats, Floats]:
    """The two totals, with equal sums, if some network has them."""
    lent, owed = (totals[name].to_numpy() for name in TOTALS)
    low, high = sorted([lent.sum(), owed.sum()])
    if high - low > _DUST * high:
        sums = (
            f"The banks' interbank_assets add up to {lent.sum():,.10g}, and their "
            f"interbank_liabilities to {owed.sum():,.10g}"
        )
        if high - low > _IMBALANCE * high:
            raise InputError(
                f"{sums}, so the totals do not balance. Leave out business with banks outside "
                "the system, or scale the larger side down."
            )
        notify(f"{sums}. The larger side is scaled down to balance them.")
        lent, owed = lent * (low / lent.sum()), owed * (low / owed.sum())
    if (lent + owed).max() > low * (1 + 2 * _DUST):
        bank = (lent + owed).argmax()
        raise InputError(
            f"{totals.index[bank]!r} lends {lent[bank]:,.10g}, and all other banks borrow only "
            f"{low - owed[bank]:,.10g}, so it would have to lend to itself. Correct the totals, "
            "and leave out loans within a group."
        )
    return lent, owed


def _sparse(lent: Floats, owed: Floats) -> _Loans:
    """Pair the bank that has most left to place with its largest counterparty, until none has."""
    left, dust, loans = np.array([lent, owed]), _DUST * lent.sum(), []
    while left.any(axis=1).all():
        business = left.sum(axis=0)
        bank = business.argmax()
        offers = left[::-1].copy()  # for each of its sides, the other banks' opposite one
        offers[:, bank] = 0
        side = np.minimum(left[:, bank], offers.max(axis=1)).argmax()
        other = offers[side].argmax()
        amount = min(left[side, bank], offers[side, other])
        if not amount:  # all that is left is rounding
            break
        # A third bank must still find enough business without lending to itself.
        business[[bank, other]] = 0
        if dust < (slack := left[0].sum() - business.max()) < amount - dust:
            amount = slack
        lender, borrower = (other, bank) if side else (bank, other)
        loans.append((lender, borrower, amount))
        for place, total in [((0, lender), lent[lender]), ((1, borrower), owed[borrower])]:
            left[place] -= amount
            left[place] *= left[place] > _DUST * total
    lenders, borrowers, amounts = np.reshape(loans, (-1, 3)).T
    return lenders.astype(int), borrowers.astype(int), amounts


def _max_entropy(lent: Floats, owed: Floats, banks: pd.Index) -> _Loans:
    """Loans of rows[lender]·columns[borrower], by scaling each side in turn to its totals."""
    if np.count_nonzero(lent) * np.count_nonzero(owed) > limits.LOANS:
        raise InputError(
            f"A maximum-entropy network of {len(banks):,} banks has more than {limits.LOANS:,} "
            "loans, which is the limit. Choose the sparse one, with --reconstruct sparse."
        )
    if (lent + owed).max() >= lent.sum() * (1 - _DUST):
        return _sparse(lent, owed)  # every loan is to or from one bank, which leaves no choice
    columns = owed
    for _ in range(_ROUNDS):
        rows = lent / (columns.sum() - columns)
        if (np.abs(columns * (rows.sum() - rows) - owed) <= 10 * _DUST * owed).all():
            loans = np.outer(rows, columns)
            np.fill_diagonal(loans, 0)
            lenders, borrowers = np.nonzero(loans)
            return lenders, borrowers, loans[lenders, borrowers]
        columns = owed / (rows.sum() - rows)
    raise InputError(
        f"The maximum-entropy network did not converge in {_ROUNDS:,} rounds, since nearly every "
        f"loan must be to or from {banks[(lent + owed).argmax()]!r}. Choose the sparse one."
    )


def from_totals(totals: pd.DataFrame, method: Method) -> pd.DataFrame:
    """The network of checked totals, whose index names the banks."""
    choose("reconstruction", [method], get_args(Method))
    sides, banks = _balanced(totals), totals.index
    lender, borrower, amount = (
        _sparse(*sides) if method == "sparse" else _max_entropy(*sides, banks)
    )
    columns = {  # as categories, since the loans can be millions
        "lender": pd.Categorical.from_codes(lender, banks),
        "borrower": pd.Categorical.from_codes(borrower, banks),
        "amount": amount,
        "reconstructed": pd.Categorical.from_codes(np.zeros(amount.size, np.int8), [method]),
    }
    return pd.DataFrame(columns, copy=False)


@traced("table")
def reconstruct_network(banks: Source, method: Method = "max_entropy") -> pd.DataFrame:
    """Build an interbank network that has each bank's totals, and no loan to oneself.

    The totals do not determine the network, so the result is an assumption.

    Parameters
    ----------
    banks
        A table with `bank`, `interbank_assets` and `interbank_liabilities`. The two columns cover
        loans among these banks alone, so their sums must agree.
    method
        "max_entropy" spreads each bank's lending as evenly as the totals allow. "sparse" matches
        the largest lenders and borrowers, and needs at most two loans for each bank.

    Returns
    -------
    pandas.DataFrame
        `lender`, `borrower` and `amount`. The column `reconstructed` names the method, and
        `contagion_measures` carries it into its result.

    Examples
    --------
    >>> totals = {"interbank_assets": [6, 2, 0], "interbank_liabilities": [0, 4, 4]}
    >>> reconstruct_network(pd.DataFrame({"bank": ["A", "B", "C"]} | totals), "sparse")
      lender borrower  amount reconstructed
    0      A        B     4.0        sparse
    1      A        C     2.0        sparse
    2      B        C     2.0        sparse
    """
    labels = ["lender", "borrower", "reconstructed"]
    loans = from_totals(read_sheets(banks, TOTALS), method).astype(dict.fromkeys(labels, str))
    return loans.groupby(labels, as_index=False).sum()[loans.columns]
