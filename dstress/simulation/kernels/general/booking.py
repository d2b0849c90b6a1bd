"""Turn defaults into losses: with fixed or random LGDs, and with one default a loan or several.

LGDs take their random numbers from counters of their own, so they leave the defaults as they are.
"""

import math
from typing import Any

import numpy as np

from dstress._jit import inline
from dstress.simulation.kernels.accumulator import Accumulator, enter, enter_each, enter_shares
from dstress.simulation.kernels.binomial import binomial, poisson
from dstress.simulation.kernels.general.beta import (
    beta_quantile,
    fill_curve,
    knot_of,
    on_curve,
    to_quantiles,
)
from dstress.simulation.kernels.general.book import FIXED, Extras, GeneralBook, Work, repeats
from dstress.simulation.kernels.links import conditional_pd, rough_probit
from dstress.simulation.kernels.streams import substream, uniform

_LGDS = 1 << 40  # the counter at which a stream's uniforms for LGDs start
_ONE_BY_ONE = 8  # the most defaults of a pool whose LGDs are drawn singly


@inline
def _in(values: np.ndarray, exposure: int, quarter: int) -> float:
    return values[exposure, min(quarter, values.shape[1] - 1)]


@inline
def sum_of_lgds(
    key: np.uint64, first: int, count: float, mean: float, spread: float, work: Any
) -> float:
    """Of `count` defaults. The mean of many is drawn as one beta with its mean and variance."""
    if spread == 0.0:
        return count * mean
    if count > _ONE_BY_ONE:
        place = knot_of(uniform(key, first))
        return count * beta_quantile(work.quantiles, mean, spread / math.sqrt(count), place)
    total = 0.0
    for default in range(int(count)):
        total += beta_quantile(work.quantiles, mean, spread, knot_of(uniform(key, first + default)))
    return total


@inline
def _poisson_count(trial: float, mean: float) -> float:
    """A Poisson count, by inversion of a uniform that lies below the chance of one or more."""
    if trial > mean * mean / 2.0:
        return 1.0
    count, log_mass, more = 1.0, math.log(mean) - mean, -math.expm1(-mean)
    while True:
        more -= math.exp(log_mass)
        if trial >= more or (count > mean and log_mass < -45.0):
            return count
        count += 1.0
        log_mass += math.log(mean / count)


@inline
def _book_repeated(
    book: GeneralBook,
    borrower: int,
    key: np.uint64,
    found: int,
    work: Work,
    accumulator: Accumulator,
) -> None:
    """Poisson defaults, which have one quarter."""
    for i in range(found):
        work.trial[i] = _poisson_count(work.trial[i], work.severity[i])
    for exposure in range(book.first_exposure[borrower], book.first_exposure[borrower + 1]):
        amount = book.amount[exposure, 0] / book.loans[borrower]
        for i in range(found):
            count = work.trial[i]
            if book.spread.size and book.spread[exposure] > 0.0:
                lgd, first = book.lgd[exposure, 0], _LGDS + _ONE_BY_ONE * np.int64(work.defaults[i])
                count = sum_of_lgds(key, first, count, lgd, book.spread[exposure], work) / lgd
            work.losses[i] = amount * count
        enter_each(accumulator, book.bank[exposure], work.defaults, found, work.losses)


@inline
def _mean_lgds(book: GeneralBook, exposure: int, found: int, work: Work) -> None:
    """Each default's, in `work.losses`."""
    means, z, inverse = work.losses, work.severity, work.probit
    always = book.k[exposure, 0] if book.k.shape[1] == 1 else FIXED
    if always != FIXED:
        for i in range(found):
            means[i] = min(rough_probit(z[i] - always) * inverse[i], 1.0)
        return
    for i in range(found):
        quarter = np.int64(work.defaults[i]) >> work.shift
        k = _in(book.k, exposure, quarter) if book.k.size else FIXED
        if k == FIXED:
            means[i] = _in(book.lgd, exposure, quarter)
        else:
            means[i] = min(rough_probit(z[i] - k) * inverse[i], 1.0)


@inline
def _draw_lgds(book: GeneralBook, exposure: int, found: int, work: Work) -> None:
    """Each default's, in `work.losses`. `work.trial` has their places among the knots."""
    lgds, places, spread = work.losses, work.trial, book.spread[exposure]
    if spread and not book.k.size and book.lgd.shape[1] == 1:
        fill_curve(work.quantiles, book.lgd[exposure, 0], spread, work.curve)
        for i in range(found):
            lgds[i] = on_curve(work.curve, places[i])
        return
    _mean_lgds(book, exposure, found, work)
    if spread:
        to_quantiles(lgds, spread, places, found, work)


@inline
def _exposure(book: GeneralBook, exposure: int, quarter: int, loans: float) -> float:
    """One loan's EAD, or 0 where its LGD is."""
    lgd = _in(book.lgd, exposure, quarter)
    return _in(book.amount, exposure, quarter) / (lgd * loans) if lgd else 0.0


@inline
def _book_random(
    book: GeneralBook,
    borrower: int,
    key: np.uint64,
    found: int,
    work: Work,
    accumulator: Accumulator,
) -> None:
    """Each default draws one quantile for all of the borrower's banks."""
    positions, loans = work.defaults, book.loans[borrower]
    if work.quantiles.size:
        for i in range((found + 7) & -8):
            work.trial[i] = uniform(key, _LGDS + _ONE_BY_ONE * np.int64(positions[i]))
        for i in range((found + 7) & -8):  # whole vectors
            work.trial[i] = knot_of(work.trial[i])
    if book.k.size:  # `work.probit` takes 1/Φ(z)
        for i in range(found):
            work.probit[i] = rough_probit(work.severity[i])
        for i in range((found + 7) & -8):  # whole vectors
            work.probit[i] = 1.0 / work.probit[i]
    for exposure in range(book.first_exposure[borrower], book.first_exposure[borrower + 1]):
        _draw_lgds(book, exposure, found, work)
        if book.amount.shape[1] == book.lgd.shape[1] == 1:
            ead = _exposure(book, exposure, 0, loans)
            for i in range(found):
                work.losses[i] *= ead
        else:
            for i in range(found):
                quarter = np.int64(positions[i]) >> work.shift
                work.losses[i] *= _exposure(book, exposure, quarter, loans)
        enter_each(accumulator, book.bank[exposure], positions, found, work.losses)


@inline
def book_loan(
    book: GeneralBook,
    borrower: int,
    key: np.uint64,
    found: int,
    work: Work,
    accumulator: Accumulator,
    extras: Extras,
) -> None:
    """Enter one loan's defaults. `work.severity` has their z, if LGDs or counts need it."""
    if not found:
        return
    if extras is not None and repeats(book, borrower):
        _book_repeated(book, borrower, key, found, work, accumulator)
        return
    if extras is not None and book.spread.size:
        _book_random(book, borrower, key, found, work, accumulator)
        return
    positions, loans = work.defaults, book.loans[borrower]
    for exposure in range(book.first_exposure[borrower], book.first_exposure[borrower + 1]):
        amount, bank = book.amount[exposure], book.bank[exposure]
        if amount.size == 1:
            enter(accumulator, bank, positions, found, amount[0] / loans)
            continue
        for i in range(found):
            work.losses[i] = amount[positions[i] >> work.shift] / loans
        enter_each(accumulator, bank, positions, found, work.losses)


@inline
def _random_shares(
    book: GeneralBook, exposure: int, quarter: int, loans: float, key: np.uint64, work: Work
) -> None:
    """A pool's lost share of EAD·LGD in each history of one quarter."""
    lgd, first = _in(book.lgd, exposure, quarter), quarter * work.alive.size
    k = _in(book.k, exposure, quarter) if book.k.size else FIXED
    for i in range(work.alive.size):
        count, mean = work.fallen[i], lgd
        if count == 0.0 or lgd == 0.0:
            work.share[i] = 0.0
            continue
        if k != FIXED:
            z = work.z[first + i]
            mean = conditional_pd(True, z - k) / conditional_pd(True, z)
        if loans == np.inf:
            work.share[i] = count * (mean / lgd)
        elif book.spread[exposure] == 0.0:
            work.share[i] = count / loans * (mean / lgd)
        else:
            stream = substream(key, first + i)
            total = sum_of_lgds(stream, _LGDS, count, mean, book.spread[exposure], work)
            work.share[i] = total / lgd / loans


@inline
def book_pool(
    book: GeneralBook,
    borrower: int,
    key: np.uint64,
    work: Work,
    accumulator: Accumulator,
    extras: Extras,
) -> None:
    """Draw a pool's defaults from its survivors, by the PDs in `work.pd`, and enter them."""
    loans, alive, count, pd = book.loans[borrower], work.alive, work.fallen, work.pd
    for i in range(alive.size):
        alive[i] = 1.0 if loans == np.inf else loans
    for quarter in range(pd.size // alive.size):
        first = quarter * alive.size
        if loans == np.inf:
            for i in range(alive.size):
                count[i] = work.share[i] = alive[i] * pd[first + i]
                alive[i] -= count[i]
        else:
            for i in range(alive.size):
                stream = substream(key, first + i)
                if extras is not None and repeats(book, borrower):
                    count[i] = poisson(stream, loans * pd[first + i])
                else:
                    count[i] = binomial(stream, alive[i], pd[first + i])
                alive[i] -= count[i]
                work.share[i] = count[i] / loans
        for exposure in range(book.first_exposure[borrower], book.first_exposure[borrower + 1]):
            if extras is not None and book.spread.size:
                _random_shares(book, exposure, quarter, loans, key, work)
            amount = _in(book.amount, exposure, quarter)
            enter_shares(accumulator, book.bank[exposure], first, work.share, amount)
