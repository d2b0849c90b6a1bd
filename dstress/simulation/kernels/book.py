"""The portfolio as the kernels see it, and the two ways in which a borrower's loss is booked."""

from typing import NamedTuple

import numpy as np

from dstress._jit import inline
from dstress._types import Floats, Ints
from dstress.simulation.kernels.accumulator import Accumulator, enter, enter_shares

# Costs in units of one walked default. They decide how a pool is drawn.
_COST_PER_WALK = 30.0
_COST_PER_BINOMIAL = 8.0

Grade = tuple[np.int64, float, float]  # a factor, an intercept and a slope


class Book(NamedTuple):
    """The borrowers of one chunk of banks in one scenario."""

    probit: bool  # the link; see `links`
    key: Ints  # (borrower,): hash of the label
    factor: Ints
    intercept: Floats
    slope: Floats
    loans: Floats  # how many equal loans; inf where the defaulted share is the conditional PD
    first_exposure: Ints  # (borrower + 1,): offsets into the next two
    bank: Ints  # (exposure,): row of the output
    amount: Floats  # EAD · LGD


@inline
def grade(book: Book, borrower: int) -> Grade:
    """Borrowers that agree on this have the same conditional PDs."""
    return np.int64(book.factor[borrower]), book.intercept[borrower], book.slope[borrower]


@inline
def cheaper_to_walk(loans: float, defaults_per_loan: float, simulations: int) -> bool:
    """Whether to walk a pool loan by loan, rather than draw a binomial in each simulation."""
    walking = loans * (_COST_PER_WALK + defaults_per_loan)
    return loans == 1.0 or walking <= _COST_PER_BINOMIAL * simulations


@inline
def book_defaults(
    book: Book, borrower: int, simulations: Ints, count: int, accumulator: Accumulator
) -> None:
    """Enter the default of one of the borrower's loans in the first `count` of `simulations`."""
    for exposure in range(book.first_exposure[borrower], book.first_exposure[borrower + 1]):
        amount = book.amount[exposure] / book.loans[borrower]
        enter(accumulator, book.bank[exposure], simulations, count, amount)


@inline
def book_shares(book: Book, borrower: int, share: Floats, accumulator: Accumulator) -> None:
    """Enter the borrower's defaulted share in every simulation."""
    for exposure in range(book.first_exposure[borrower], book.first_exposure[borrower + 1]):
        enter_shares(accumulator, book.bank[exposure], 0, share, book.amount[exposure])
