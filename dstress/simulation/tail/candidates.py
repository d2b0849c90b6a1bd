"""What a book suggests for tail sampling: directions for the factors, and large names."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from dstress._types import Floats, Ints
from dstress.factors import FactorModel
from dstress.factors.composite import Composite, layers_of
from dstress.simulation.tail.names import Names

_MOST_DIRECTIONS = 24  # of banks
_ALIKE = 0.9  # the cosine from which one direction serves for another
_MOST_NAMES = 128
_SMALL_POOL = 8  # the most loans in a row that count as names
_LARGE = 0.5  # of the mean excess over VaR


def _owners(book: Any) -> Ints:
    return np.repeat(np.arange(book.key.size), np.diff(book.first_exposure))


def _by_quarter(values: Floats, quarters: int) -> Floats:
    return np.broadcast_to(values.reshape(len(values), -1), (len(values), quarters))


def gradients(book: Any, banks: int, model: FactorModel, severity: Floats, quarters: int) -> Floats:
    """How fast each bank's expected loss grows with a sampler's severities, at the given ones."""
    factors = len(model.factors)
    scales: Floats = np.ones(2)
    labels = severity[: factors * quarters].reshape(factors, quarters)
    if isinstance(model, Composite):
        labels = model.mixes.extend(labels)
        scales = (model.student(severity[-1] + np.array([0.0, 1e-3])) or [scales])[0]
    owner, bank = _owners(book), book.bank.astype(np.int64)
    intercept, amount = _by_quarter(book.intercept, quarters), _by_quarter(book.amount, quarters)
    cell, size = bank * len(labels) + book.factor[owner], banks * len(labels)
    gradient, by_scale = np.empty((banks, len(labels), quarters)), np.zeros(banks)
    for quarter in range(quarters):
        z = intercept[:, quarter] * scales[0] + book.slope * labels[book.factor, quarter]
        growth = np.exp(-(z**2) / 2) if model.probit else z < 1
        own = amount[:, quarter] * growth[owner]
        gradient[:, :, quarter] = np.bincount(cell, own * book.slope[owner], size).reshape(
            banks, -1
        )
        by_scale += np.bincount(bank, own * np.where(own > 0, intercept[owner, quarter], 0), banks)
    if isinstance(model, Composite):
        gradient, mixes = np.split(gradient, [factors], axis=1)
        gradient = gradient + np.einsum("bmt,mf->bft", mixes, model.mixes.weights)
    has_hidden = severity.size > factors * quarters
    hidden = [by_scale * (scales[1] - scales[0]) / 1e-3] if has_hidden else []
    return np.column_stack([gradient.reshape(banks, -1), *hidden])


def directions(gradient: Floats) -> list[Floats]:
    """The system's gradient, and then those of the banks that are least like the ones before."""
    gradient = gradient[gradient.any(axis=1)]
    if not len(gradient):
        return []
    units = gradient / np.abs(gradient).max(axis=1, keepdims=True)
    units /= np.linalg.norm(units, axis=1, keepdims=True)
    chosen, nearest = [gradient.sum(axis=0)], np.full(len(units), -1.0)
    while len(chosen) <= _MOST_DIRECTIONS:
        length = np.linalg.norm(chosen[-1]) or 1.0
        nearest = np.maximum(nearest, np.einsum("bf,f->b", units, chosen[-1] / length).round(9))
        if nearest.min() > _ALIKE:
            break
        chosen.append(units[nearest.argmin()])
    return chosen


def large_names(
    book: Any, model: FactorModel, excess: Floats, quarters: int | None
) -> tuple[Names, Ints, csr_array]:
    """The loans that are large beside a mean excess over VaR: a bank's or, last, the system's.

    They come with their places in the book, and their losses by bank and name.
    """
    owner, steps = _owners(book), quarters or 1
    intercept = _by_quarter(book.intercept, steps)
    sure = intercept[:, 0] == np.inf if model.probit else intercept[:, 0] > 0
    size = _by_quarter(book.amount, steps).mean(axis=1) / book.loans[owner]
    size *= ((book.loans <= _SMALL_POOL) & ~sure)[owner]
    losses = csr_array((size, (owner, book.bank)), (book.key.size, max(excess.size - 1, 1)))
    scale = np.maximum(excess, 1e-12 * size.max() + 1e-300)
    reach = losses.sum(axis=1) / scale[-1]
    if excess.size > 1:
        reach = np.maximum(reach, (losses * (1 / scale[:-1])).max(axis=1).toarray().ravel())
    order = np.argsort(-reach, kind="stable")[: np.count_nonzero(reach > _LARGE)]
    loans = book.loans[order].astype(np.int64)
    fitting = np.cumsum(loans) <= _MOST_NAMES
    places = np.repeat(order[fitting], loans[fitting])
    link = "probit" if model.probit else "poisson" if layers_of(model).poisson else "linear"
    names = Names(
        "quarterly" if quarters else link,
        book.key[places],
        np.array([loan for count in loans[fitting] for loan in range(count)], np.int64),
        book.factor[places],
        np.clip(intercept[places], -1e30, 1e30),
        book.slope[places],
        np.ones(places.size),
    )
    return names, places, losses[places].T.tocsr()
