"""The portfolio as the general kernels see it, and their working arrays."""

from typing import NamedTuple

import numpy as np

from dstress._jit import inline
from dstress._types import Floats, Ints
from dstress.simulation.kernels.general.beta import KNOTS, quantile_table
from dstress.simulation.kernels.streams import BATCH

NEVER = np.uint32(1 << 20)
FIXED = -1.0  # in place of Frye and Jacobs's k

# True or None. numba leaves out the branches that an argument of None rules out, so a study
# without Poisson defaults and random LGDs does not wait for their code to be compiled.
Extras = bool | None


class GeneralBook(NamedTuple):
    """As `Book`. An axis of quarters has the length 1 if all of them are alike."""

    link: int  # see `links`
    poisson: bool
    key: Ints
    factor: Ints
    intercept: Floats  # (borrower, quarter)
    slope: Floats
    loans: Floats
    first_exposure: Ints
    bank: Ints
    amount: Floats  # (exposure, quarter): EAD times the mean LGD
    # These three are empty unless LGDs are random.
    lgd: Floats  # (exposure, quarter)
    spread: Floats  # (exposure,): the LGD's deviation, over the most that its mean allows
    k: Floats  # (exposure, quarter): Frye and Jacobs's, or FIXED

    @property
    def extras(self) -> Extras:
        """Whether it has Poisson defaults or random LGDs."""
        return True if self.poisson or self.spread.size else None


@inline
def repeats(book: GeneralBook, borrower: int) -> bool:
    """Whether a loan can default several times. A sure default, which has an intercept, cannot."""
    return book.poisson and book.intercept[borrower, 0] == 0.0


class Work(NamedTuple):
    """A position is quarter·histories + history."""

    shift: int  # a position's quarter is the position shifted by this many bits
    quantiles: Floats  # see `beta`
    curve: Floats  # (knot,): one exposure's quantiles
    corner: Ints  # (default,) and (2, default): places in that table
    within: Floats
    exponential: Floats  # a batch, like `gap`
    gap: Ints
    tops: Floats  # (stratum,)
    defaults: Ints  # these five are by default
    severity: Floats  # its z
    trial: Floats
    probit: Floats
    losses: Floats
    pd: Floats  # these two are by position, for pools
    z: Floats
    earliest: Ints  # these four are by history: the position of the walked loan's first default
    alive: Floats  # a pool's loans, or its share, that has not defaulted
    fallen: Floats  # those that default in this quarter
    share: Floats

    @classmethod
    def of(cls, book: GeneralBook, histories: int, quarters: int, strata: int) -> "Work":
        """With more than one quarter, `histories` is a power of two."""
        size = histories * quarters
        by_default = np.uint16, *[np.float64] * 4
        return cls(
            histories.bit_length() - 1 if quarters > 1 else 16,
            quantile_table() if book.spread.any() else np.empty((0, 0), np.float32),
            np.empty(KNOTS, np.float32),
            np.empty(size + BATCH, np.uint32),
            np.empty((2, size + BATCH), np.float32),
            np.empty(BATCH),
            np.empty(BATCH, np.int32),
            np.empty(strata),
            *(np.zeros(size + BATCH, kind) for kind in by_default),
            pd=np.empty(size),
            z=np.empty(size),
            earliest=np.full(histories, NEVER),
            alive=np.empty(histories),
            fallen=np.empty(histories),
            share=np.empty(histories),
        )  # type: ignore[misc]
