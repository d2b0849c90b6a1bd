"""Sums and their variances, where draws that share a factor draw form one cluster.

A batch of simulations may end inside a cluster. It therefore reports its first and last
cluster's sums as they are, and only the moments of the clusters in between.

Sobol points depend on each other within a scramble, so their variances come from the sums by
scramble. Those by factor draw still tell how many draws a sum rests on.
"""

from typing import NamedTuple

import numpy as np

from dstress._types import Bools, Floats, Ints
from dstress.cube.tails import edges
from dstress.factors.sobol import SCRAMBLES

# Student's quantile with 15 degrees of freedom is 1.09 times the normal one. A tenth more allows
# for the skew of a scramble's sum, which its few worst points decide however many it has.
FEW_SCRAMBLES = 1.2


def by_scramble(cluster: Ints, values: Floats | None = None) -> Floats:
    """The sum of the values in each scramble, given their factor draws, or else their number."""
    return np.bincount(cluster & SCRAMBLES - 1, values, SCRAMBLES).astype(float)


def scramble_error(sums: Floats, scrambles: Floats) -> Floats:
    """The standard error of a total, from its sums (..., scramble) and the draws in each scramble.

    It is widened so that 1.96 errors make a 95% interval, though the scrambles are few.
    """
    share = scrambles / scrambles.sum()
    gaps = sums - share * sums.sum(axis=-1, keepdims=True)
    return FEW_SCRAMBLES * np.sqrt((gaps**2).sum(axis=-1) / (1 - share @ share))


class Draws(NamedTuple):
    """Some of a batch's draws, in order."""

    places: Ints | slice
    weights: Floats  # float64
    cluster: Ints  # never decreases

    def where(self, chosen: Bools) -> "Draws":
        """Those of all the batch's draws that are chosen."""
        places = np.flatnonzero(chosen)
        return Draws(places, self.weights[places], self.cluster[places])

    def among(self, chosen: Bools) -> "Draws":
        """Those of these draws that are chosen, which must have been picked by `where`."""
        places = np.asarray(self.places)
        return Draws(places[chosen], self.weights[chosen], self.cluster[chosen])

    def from_limit(self, losses: Floats, limit: float, tie_share: float) -> "Draws":
        """Those of all its draws with a loss from the limit up; a tie counts by its share."""
        low, high = edges(limit)
        tail = self.where(losses >= low)
        tail.weights[losses[tail.places] <= high] *= tie_share
        return tail


class BatchMoments:
    """One batch's cluster sums of two terms, for each of several columns."""

    def __init__(self, columns: int, batch: Draws) -> None:
        self.total = np.zeros((columns, 2))  # these two are over the inner clusters
        self.products = np.zeros((columns, 2, 2))
        self.edge_sums = np.zeros((columns, 2, 2))  # (column, edge, term)
        self.by_scramble = np.zeros((columns, 2, SCRAMBLES))
        self.ends = int(batch.cluster[0]), int(batch.cluster[-1])

    def measure(
        self, column: int, values: Floats, draws: Draws, shifts: tuple[float, float] = (0, 0)
    ) -> None:
        """Fill one column with the terms weight·(value − shifts[0]) and weight − shifts[1].

        This is in NumPy, because loading a numba kernel would add a fifth to a small query's time.
        """
        terms = np.empty((2, draws.weights.size))
        np.subtract(values[draws.places], shifts[0], out=terms[0], dtype=np.float64)
        terms[0] *= draws.weights
        np.subtract(draws.weights, shifts[1], out=terms[1])
        cluster = draws.cluster
        if not cluster.size:
            return
        if not (last := cluster[1:] != cluster[:-1]).all():
            starts = np.append(0, np.flatnonzero(last) + 1)
            terms, cluster = np.add.reduceat(terms, starts, axis=1), cluster[starts]
        self.by_scramble[column] = [by_scramble(cluster, term) for term in terms]
        start, stop = int(cluster[0] == self.ends[0]), cluster.size
        if start:
            self.edge_sums[column, 0] = terms[:, 0]
        if cluster[-1] == self.ends[1] != self.ends[0]:
            self.edge_sums[column, 1], stop = terms[:, -1], stop - 1
        a, b = terms[:, start:stop]
        aa, ab, bb = (np.einsum("i,i->", *pair) for pair in ((a, a), (a, b), (b, b)))
        self.total[column], self.products[column] = (a.sum(), b.sum()), ((aa, ab), (ab, bb))


class Moments:
    """Moments over all clusters, merged batch by batch in the order of the simulations."""

    def __init__(self) -> None:
        self._total: Floats = np.zeros(())
        self._products: Floats = np.zeros(())
        self._open: Floats = np.zeros((1, 1))  # the sums of the cluster that may go on
        self._open_cluster = -1
        self._by_scramble: Floats = np.zeros(())

    def add(self, batch: BatchMoments) -> None:
        """Take in the next batch."""
        for cluster, sums in zip(batch.ends, batch.edge_sums.swapaxes(0, 1), strict=True):
            if cluster == self._open_cluster:
                self._open = self._open + sums
            else:
                self._total, self._products = self.total, self.products
                self._open, self._open_cluster = sums, cluster
        self._total = self._total + batch.total
        self._products = self._products + batch.products
        self._by_scramble = self._by_scramble + batch.by_scramble

    @property
    def total(self) -> Floats:
        """Each term's sum, (column, term)."""
        return self._total + self._open

    @property
    def products(self) -> Floats:
        """Sums over clusters of the products of terms, (column, term, term)."""
        return self._products + self._open[:, :, None] * self._open[:, None, :]

    def error(self, mix: Floats, clusters: int, scrambles: Floats | None) -> Floats:
        """The standard error of the sum of the terms weighted by `mix`, (column, term).

        `clusters` and `scrambles` are as in a `Cell`.
        """
        if clusters < 2:
            return np.full(len(self.total), np.nan)
        mix = np.broadcast_to(mix, self.total.shape)
        if scrambles is not None:
            return scramble_error(np.einsum("ci,cis->cs", mix, self._by_scramble), scrambles)
        squares = np.einsum("ci,cij,cj->c", mix, self.products, mix)
        spread = squares - (mix * self.total).sum(axis=1) ** 2 / clusters
        return np.sqrt(np.maximum(spread, 0.0) * clusters / (clusters - 1))
