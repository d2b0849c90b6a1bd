"""Turn sums of conditional PDs into groups' losses over a tail, with their errors."""

from collections.abc import Sequence
from functools import partial, reduce

import numpy as np
import pandas as pd

from dstress._types import Bools, Floats, Ints
from dstress.cube.cells import Batch, Cell
from dstress.cube.reduction import at_quantile
from dstress.cube.tails import Limit, Piece, Tail, cut
from dstress.factors.mixture import forcing_rates
from dstress.factors.paths.survival import PathLoans, distinct_loans
from dstress.factors.sobol import SCRAMBLES
from dstress.simulation.conditional.pds import STEP, Terms, interpolation, lowered
from dstress.simulation.conditional.sensitivities import mean_terms, varied
from dstress.simulation.conditional.sums import Loans, Summer, Sums
from dstress.simulation.groups import Entries, by_group
from dstress.simulation.subject import Subject, error_of

_WIDER = 1.15  # a loan is small if three times its loss under VaR widen the tail by less
_REPLAYED = 64, 512  # the fewest and the most borrowers whose own defaults are drawn again
_MOVES = "<moves>"  # a label of entries: whether their LGD can rise


def _amounts(subject: Subject) -> Floats:
    """What each row loses if it defaults, over (row, the cell's quarter) or in one column."""
    amounts = subject.exposures().amount(subject.rows)
    return amounts[:, subject.quarters] if amounts.shape[1] > 1 else amounts


def fixed_amounts(subject: Subject) -> bool:
    """Whether each row loses one known amount if it defaults in the cell."""
    study = subject.study
    if study.migration or study.bank_model or study.layers.random_lgd:
        return False
    parts = subject.each_part() if subject.cell.cumulative else ()
    return all((amounts == amounts[:, :1]).all() for amounts in map(_amounts, parts))


def _highest(floor: float, depth: float, batch: Batch) -> Piece:
    return cut(floor, depth, batch.columns[-1], batch.weights)


def limits_of(cell: Cell, mass: float) -> tuple[list[Limit], float]:
    """The limits of the tail of this weight and of a wider one, and the size of a small loan."""
    wider = min(_WIDER * mass, cell.loss.shape[1])
    tail = Tail(wider)
    for wave in cell.scan(lambda: partial(_highest, tail.floor, wider)):
        tail.add(wave)
    var, lower = tail.quantile(mass), tail.quantile(wider)
    share = tail.tie_share(mass) if var else 0.0
    return [Limit(var, share), Limit(lower, float(lower > 0))], (var - lower) / 3


def _of(sums: Floats, limit: int) -> Floats:
    return sums[..., limit * SCRAMBLES : (limit + 1) * SCRAMBLES]


def _row_sums(
    subject: Subject, limits: list[Limit], small: float, names: Sequence[str], scored: float
) -> tuple[dict[str, Floats], Sums]:
    """One pass over a cell, for rows that are at hand.

    For the "loss" and each named parameter, it gives the rows' sums in the first tail by scramble,
    and their totals in the "wider" one. The "variance" is that of their own defaults in both.
    """
    study, rows, amounts = subject.study, subject.rows, _amounts(subject)[:, 0]
    own = study.register.iloc[rows]
    borrower, count = pd.factorize(own["borrower"])[0], own["count"].to_numpy()
    loans = subject.exposures().loans.take(rows)
    grades, grade = distinct_loans(loans)
    total = np.bincount(borrower, amounts)[borrower]
    pds = loans.scaled_pd()
    step = np.where((pds[:, 0] < 1) & pds.any(axis=1), total / count, 0.0)
    place = _replayed(borrower, step, pds.mean(axis=1), small)
    band = np.where(place < 0, 2 * step, step)
    order = pd.DataFrame({"band": -band, "place": place, "grade": grade})
    kind = order.groupby(list(order)).ngroup().to_numpy()
    first, known = np.unique(kind, return_index=True)[1], place >= 0
    totals = np.zeros(place.max() + 1)
    totals[place[known]] = np.maximum(total[known], 1e-300)
    nodes, weights = interpolation(grades, study.model)
    summer = Summer(
        subject.simulator(rows[known], place[known]),
        _variants(subject, nodes, names),
        _variants(subject, grades, names),
        Loans(grade[first], step[first], band[first], place[first], totals),
        limits,
        scored,
    )
    sums = reduce(Sums.plus, (sums for wave in subject.spans.scan(lambda: summer) for sums in wave))
    # Tail sampling's weights suit the actual defaults of the names that it forces.
    labels = study.register["borrower"].iloc[forcing_rates(subject.proposal or [])[0]]
    forced = np.flatnonzero(known & own["borrower"].isin(labels))

    def in_tail(limit: int, variant: int) -> Floats:
        tail = (weights @ _of(sums.nodes[variant], limit))[grade[first]]
        found = (tail + _of(sums.bands[variant], limit).toarray())[kind]  # type: ignore[attr-defined]
        if not variant:
            found[forced] = _of(sums.defaults, limit)[place[forced]]
        return found * amounts[:, None]

    values: dict[str, Floats] = {}
    for variant, name in enumerate(["loss", *names]):
        values |= {f"wider {name}": in_tail(1, variant).sum(axis=1), name: in_tail(0, variant)}
    pair = pd.factorize(borrower * len(subject.banks) + pd.factorize(own["bank"])[0])[0]
    lump = np.where(step > 0, np.bincount(pair, amounts)[pair] / count, 0.0)
    lump[forced] = 0.0
    size = np.maximum([values["loss"].sum(axis=1), values["wider loss"]], 0.0)
    certain = np.outer([_of(sums.weight, limit).sum() for limit in (0, 1)], amounts)
    variance = lump * size * np.maximum(1 - size / np.where(certain, certain, 1.0), 0.01)
    return values | {"size": size[0], "variance": variance.T}, sums


class Split:
    """The losses of a subject's groups in two tails, if it has `fixed_amounts`.

    Parameters
    ----------
    small
        A loan that loses no more than this needs no replay.
    sensitivities
        Whether the tails' sums are also differentiated.
    scored
        The factors' percentiles are counted where the loss exceeds this, which is in some tail.
    """

    def __init__(
        self,
        subject: Subject,
        by: list[str],
        limits: list[Limit],
        small: float,
        *,
        sensitivities: bool = False,
        scored: float = np.inf,
    ) -> None:
        names = varied(subject.study) if sensitivities else []

        def entries(part: Subject) -> Entries:
            labels, values = part.entries(by)
            if sensitivities:
                means, moves = mean_terms(part)
                labels, amounts = labels.assign(**{_MOVES: moves}), _amounts(part)[:, 0]
                values |= {name: amounts * each for name, each in means.items()}
            more, sums = _row_sums(part, limits, small, names, scored)
            self._weight, self._stored, self.scores = sums.weight, sums.banks, sums.scores
            return Entries(labels, values | more)

        self._labels, self._values = found = subject.over_parts(entries)
        subject.check()
        self._cell, self._var, (self._group, self.ead) = subject.cell, limits[0], found.groups(by)
        self._bank = pd.Index(subject.banks).get_indexer(self._labels["bank"])

    def _losses(self, limit: int) -> tuple[Floats, Floats, Floats]:
        """The entries' sums in a tail by scramble, their totals, and what reconciles those.

        A bank's entries are made to add up to its stored losses. These differ by the chance of its
        defaults, so each takes a part of the difference by the variance of its own.
        """
        rows, stored, bank = self._values["loss"], _of(self._stored, limit), self._bank
        if limit:  # whose scrambles are not kept apart
            rows, stored = self._values["wider loss"][:, None], stored.sum(axis=1, keepdims=True)
        own, variance = np.maximum(rows.sum(axis=1), 0.0), self._values["variance"][:, limit]
        share = variance / np.maximum(np.bincount(bank, variance), 1e-300)[bank]
        rows = rows + share[:, None] * (stored - by_group(bank, rows, len(stored)))[bank]
        totals = np.maximum(rows.sum(axis=1), 0.0)
        totals *= stored.sum(axis=1)[bank] / np.maximum(np.bincount(bank, totals), 1e-300)[bank]
        return rows, totals, totals - own

    def totals(self, limit: int) -> Floats:
        """The groups' sums in the first tail or the second."""
        return by_group(self._group, self._losses(limit)[1])

    def contributions(self, counted: Bools | bool = True) -> tuple[Floats, Floats]:
        """The groups' sums in the first tail, and their errors. The second tail is a bit wider."""
        rows, totals, moved = self._losses(0)
        near = at_quantile(self._losses(1)[1] - totals, self._between, self._var.loss)
        sums, near, moved = by_group(self._group, (np.array([totals, near, moved]) * counted).T).T
        errors = self._errors(by_group(self._group, (rows.T * counted).T), near)
        return sums, np.maximum(errors, np.abs(moved))

    def derivatives(self, mass: float) -> dict[str, Floats]:
        """By group: EL, and the derivatives of EL and ES in a multiple of each parameter."""
        means = {name: x for name, x in self._values.items() if name.startswith("el")}
        found = {name: by_group(self._group, x) for name, x in means.items()}
        for name in ("pd", "lgd", "loading"):
            value, error = np.full((2, len(self.ead)), np.nan)
            if name == "lgd":
                value, error = self.contributions(self._labels[_MOVES].to_numpy())
            elif name in self._values:
                sums = by_group(self._group, self._values[name]) / STEP
                value = sums.sum(axis=1)
                wider = by_group(self._group, self._values[f"wider {name}"]) / STEP
                error = self._errors(sums, (wider - value) / (self._between or np.inf))
            found |= {f"es_by_{name}": value / mass, f"es_by_{name}_se": error / mass}
        return found

    @property
    def _between(self) -> float:
        """The weight between the two limits."""
        return float(_of(self._weight, 1).sum() - _of(self._weight, 0).sum())

    def _errors(self, sums: Floats, at_limit: Floats) -> Floats:
        """Each draw counts by its term less the mean term at VaR, as the tail's weight is fixed."""
        return error_of(sums - at_limit[:, None] * _of(self._weight, 0), self._cell)


def _replayed(borrower: Ints, step: Floats, pds: Floats, small: float) -> Ints:
    """Each row's place among the borrowers that are replayed, or −1."""
    first = np.unique(borrower, return_index=True)[1]
    step, large = step[first], step[first] > small
    order = np.lexsort([-(step**2) * pds[first], ~large])
    chosen = order[: min(np.clip(large.sum(), *_REPLAYED), np.count_nonzero(step) or 1)]
    place = np.full(first.size, -1)
    place[chosen] = np.arange(chosen.size)
    return place[borrower]


def _variants(subject: Subject, loans: PathLoans, names: Sequence[str]) -> list[Terms]:
    """The loans' terms, and those with each of some parameters lowered."""
    study, model = subject.study, subject.study.model
    link = "quarterly" if study.horizon else "probit" if model.probit else "linear"
    link = "count" if study.layers.poisson else link
    changed = [lowered(loans, model, name) for name in names]
    return [Terms.of(link, subject.quarters, each, model) for each in [loans, *changed]]
