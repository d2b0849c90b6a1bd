"""Sum loans' conditional PDs over a cube's tail, span by span.

Let T(L) be the share by which the loss L counts in the tail, and let a loan lose A with the
conditional PD p. Given the factors, its default D is independent of the rest of the loss, R, so
E[D·T(L)] = E[p·T(R + A)]. This equals E[p·T(L)], which is a sum over the tail, plus a term for
draws that the default would take there, which is a sum over a band under the tail:

    T(R + A) − T(L) = (1 − D)·Δ(L),  with Δ(L) = T(L + A) − T(L).

The largest loans' D are replayed. For the others, (1 − p²)·Δ(L) − p·(1 − p)·Δ(L + A) has the same
mean, but for p²·(1 − p) times a second difference of E[Δ]. The weights of tail sampling change
none of this, since they give any function of a draw its mean.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dstress._types import Floats, Ints
from dstress.cube.cells import Batch
from dstress.cube.tails import TIE, Limit, edges
from dstress.factors.sobol import SCRAMBLES
from dstress.simulation.conditional.pds import Factors, Terms
from dstress.simulation.replay.selection import count_scores
from dstress.simulation.replay.simulator import Simulator

_PAIRS = 1 << 20  # of a loan and a draw, whose terms are summed at once
_VALUES = 1 << 17  # conditional PDs in memory at once


class Loans(NamedTuple):
    """Kinds of loans, from the widest band down."""

    grade: Ints
    step: Floats  # A
    band: Floats  # its width
    replayed: Ints  # its place among the simulator's groups, or −1
    total: Floats  # by that place: A times the borrower's number of loans


class Sums(NamedTuple):
    """Weighted sums. The last axis is by limit and then by scramble."""

    weight: Floats
    banks: Floats  # of their stored losses
    defaults: Floats  # of each replayed borrower's D
    nodes: Floats  # (variant, node, ·): of p·T(L)
    bands: list[sparse.csr_array]  # by variant, (kind of loan, ·)
    scores: Floats | float  # as in a `Replay`

    def plus(self, other: "Sums") -> "Sums":
        """Those of both."""
        bands = [ours + theirs for ours, theirs in zip(self.bands, other.bands, strict=True)]
        summed = (ours + theirs for ours, theirs in zip(self, other, strict=True))  # type: ignore[operator]
        return Sums._make(summed)._replace(bands=bands)


class _Draws(NamedTuple):
    """Those of one segment."""

    loss: Floats
    weight: Floats
    cluster: Ints
    factors: Factors
    defaulted: Floats  # (replayed borrower, draw): the share of its loans


@dataclass(frozen=True)
class Summer:
    """What a worker needs to sum a span.

    The first variant of `nodes` and `grades` is the study's. Any other has a changed parameter,
    and its sums are of the fall in the mean excess over the limit, for each unit of A.
    """

    simulator: Simulator
    nodes: list[Terms]
    grades: list[Terms]
    loans: Loans
    limits: list[Limit]
    scored: float  # above this loss, the factors' percentiles are counted

    def __call__(self, batch: Batch) -> Sums:
        """The sums of one span."""
        loss, cluster, simulator = batch.columns[-1], batch.cluster(), self.simulator
        counts = np.array([limit.counts(loss) for limit in self.limits]) * batch.weights
        tail = np.flatnonzero(counts.any(axis=0))
        spread = _by_scramble(counts[:, tail], cluster[tail])
        nodes = np.zeros((len(self.nodes), self.nodes[0].slope.size, spread.shape[1]))
        shape = self.loans.step.size, spread.shape[1]
        bands, pairs = [sparse.csr_array(shape) for _ in self.grades], []
        defaults = np.zeros((simulator.groups, spread.shape[1]))
        scores: Floats | float = 0.0
        for start, stop in simulator.bounds(slice(batch.first, batch.first + loss.size)):
            part = slice(start - batch.first, stop - batch.first)
            drawn = simulator.draw(start, stop)
            factors = Factors(*simulator.factors(drawn))
            defaulted = simulator.losses(drawn, start) / self.loans.total[:, None]
            draws = _Draws(loss[part], batch.weights[part], cluster[part], factors, defaulted)
            own = slice(*np.searchsorted(tail, [part.start, part.stop]))
            self._add_tail(nodes, draws, tail[own] - part.start, spread[own])
            defaults += defaulted[:, tail[own] - part.start] @ spread[own]
            for more in self._bands(draws):
                pairs.append(more)
                if sum(each[0].size for each in pairs) > _PAIRS:
                    bands, pairs = _added(bands, pairs), []
            if (places := np.flatnonzero(draws.loss > self.scored)).size:
                severity = factors.severity[:, simulator.chosen, places].mean(axis=1)
                scores += count_scores(simulator.model, severity, draws.weight[places])
        banks = np.array([column[tail] for column in batch.columns[:-1]]) @ spread
        return Sums(spread.sum(axis=0), banks, defaults, nodes, _added(bands, pairs), scores)

    def _add_tail(self, nodes: Floats, draws: _Draws, places: Ints, spread: Floats) -> None:
        if not places.size:
            return
        firsts = np.flatnonzero(np.diff(draws.cluster[places], prepend=-1))
        places, spread = places[firsts], np.add.reduceat(spread, firsts)
        size = max(_VALUES // (places.size * self.nodes[0].quarters.stop), len(draws.factors[0]))
        for first in range(0, nodes.shape[1], size):
            rows = slice(first, first + size)
            pds, *others = (terms.table(draws.factors, rows, places) for terms in self.nodes)
            nodes[:, rows] += np.array([pds, *(pds - other for other in others)]) @ spread

    def _bands(self, draws: _Draws) -> Iterator[list[np.ndarray]]:
        """Some pairs of a loan and a draw in its band: their places, and each variant's terms."""
        loans, (terms, *others) = self.loans, self.grades
        for number, limit in enumerate(self.limits):
            gap = limit.loss - draws.loss
            away = (
                np.abs(gap) if others else np.where(draws.loss > edges(limit.loss)[1], np.inf, gap)
            )
            counts = np.searchsorted(-loans.band, np.minimum(TIE * limit.loss - away, 0.0))
            for kind, draw in _pairs(counts, _VALUES // terms.quarters.stop):
                pd = terms.pds(draws.factors, loans.grade[kind], draw)
                first, second = self._heights(draws, kind, draw, pd)
                step, loss, weight = loans.step[kind], draws.loss[draw], draws.weight[draw]
                now, once, twice = (limit.counts(loss + times * step) for times in range(3))
                values = [weight * pd * (first * (once - now) + second * (twice - once))]
                if others:  # the excess is the integral of T over the limit
                    steps = gap[draw] / step
                    weight *= (first - now) * _hat(steps) + second * _hat(steps - 1)
                    lower = (each.pds(draws.factors, loans.grade[kind], draw) for each in others)
                    values += [weight * (pd - other) for other in lower]
                column = number * SCRAMBLES + draws.cluster[draw] % SCRAMBLES
                yield [kind, column, *values]

    def _heights(self, draws: _Draws, kind: Ints, draw: Ints, pd: Floats) -> tuple[Floats, Floats]:
        """What multiplies Δ(L) and Δ(L + A). A Poisson loan defaults again whatever it has done."""
        if self.grades[0].link == "count":
            return np.ones(pd.size), np.zeros(pd.size)
        first, second = 1 - pd * pd, pd * (pd - 1)
        known = np.flatnonzero((place := self.loans.replayed[kind]) >= 0)
        first[known], second[known] = 1 - draws.defaulted[place[known], draw[known]], 0.0
        return first, second


def _added(bands: list[sparse.csr_array], pairs: list[list[np.ndarray]]) -> list[sparse.csr_array]:
    if not pairs:
        return bands
    kind, column, *values = map(np.concatenate, zip(*pairs, strict=True))
    both = zip(bands, values, strict=True)
    return [sums + sparse.csr_array((more, (kind, column)), sums.shape) for sums, more in both]


def _hat(steps: Floats) -> Floats:
    return np.maximum(1 - np.abs(steps), 0.0)


def _by_scramble(values: Floats, cluster: Ints) -> Floats:
    """(draw, limit and scramble) from (limit, draw)."""
    spread = np.zeros((cluster.size, len(values), SCRAMBLES))
    spread[np.arange(cluster.size), :, cluster % SCRAMBLES] = values.T
    return spread.reshape(cluster.size, len(values) * SCRAMBLES)


def _pairs(counts: Ints, most: int) -> Iterator[tuple[Ints, Ints]]:
    """Each draw with each of its first `counts` kinds of loans, in parts of about `most` pairs."""
    starts = np.cumsum(counts) - counts
    for draws in np.split(np.arange(counts.size), np.flatnonzero(np.diff(starts // most)) + 1):
        if (draw := np.repeat(draws, counts[draws])).size:
            yield np.arange(draw.size) + starts[draws[0]] - starts[draw], draw
