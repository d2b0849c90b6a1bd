"""Enter the defaults of one loan that were drawn outside the kernels."""

import numpy as np

from dstress._jit import kernel
from dstress._types import Floats, Ints
from dstress.simulation.kernels.accumulator import Accumulator
from dstress.simulation.kernels.book import Book, book_defaults
from dstress.simulation.kernels.general.book import Extras, GeneralBook, Work
from dstress.simulation.kernels.general.booking import book_loan
from dstress.simulation.kernels.streams import substream


@kernel
def enter_plain(book: Book, borrower: int, positions: Ints, accumulator: Accumulator) -> None:
    """With a fixed LGD."""
    book_defaults(book, borrower, positions, positions.size, accumulator)


@kernel
def _enter(
    book: GeneralBook,
    place: Ints,
    key: np.uint64,
    found: int,
    work: Work,
    accumulator: Accumulator,
    extras: Extras,
) -> None:
    borrower, loan = place[0], place[1]
    stream = substream(key ^ book.key[borrower], loan)
    book_loan(book, borrower, stream, found, work, accumulator, extras)


def enter_general(
    book: GeneralBook,
    borrower: int,
    loan: int,
    key: np.uint64,
    defaults: tuple[Ints, Floats, Floats],
    work: Work,
    accumulator: Accumulator,
) -> None:
    """Each default has a position, a z, and the uniform that lay below its PD."""
    found = defaults[0].size
    work.defaults[:found], work.severity[:found], work.trial[:found] = defaults
    _enter(book, np.array([borrower, loan]), key, found, work, accumulator, book.extras)
