"""Sums and their variances, where draws that share a factor draw form one cluster.

A batch of simulations may end inside a cluster. It therefore reports its first and last
cluster's sums as they are, and only the moments of the clusters in between.
"""

from typing import NamedTuple

import numpy as np

from dstress._types import Bools, Floats, Ints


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
        tail = self.where(losses >= float(limit))
        tail.weights[losses[tail.places] == float(limit)] *= tie_share
        return tail


class BatchMoments:
    """One batch's cluster sums of two terms, for each of several columns."""

    def __init__(self, columns: int, batch: Draws) -> None:
        self.total = np.zeros((columns, 2))  # these two are over the inner clusters
        self.products = np.zeros((columns, 2, 2))
        self.edge_sums = np.zeros((columns, 2, 2))  # (column, edge, term)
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

    @property
    def total(self) -> Floats:
        """Each term's sum, (column, term)."""
        return self._total + self._open

    @property
    def products(self) -> Floats:
        """Sums over clusters of the products of terms, (column, term, term)."""
        return self._products + self._open[:, :, None] * self._open[:, None, :]

    def error(self, mix: Floats, clusters: int) -> Floats:
        """The standard error of the sum of the terms weighted by `mix`, (column, term)."""
        if clusters < 2:
            return np.full(len(self.total), np.nan)
        mix = np.broadcast_to(mix, self.total.shape)
        squares = np.einsum("ci,cij,cj->c", mix, self.products, mix)
        spread = squares - (mix * self.total).sum(axis=1) ** 2 / clusters
        return np.sqrt(np.maximum(spread, 0.0) * clusters / (clusters - 1))
