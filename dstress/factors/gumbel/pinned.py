"""The nested Gumbel copula, given that some leaves lie exactly at their values.

Nodes with a pin below them form a `subtree`. All other nodes, and the thresholds of `worse_than`,
are handled as in `conditional`. The subtree's lattices are refined until they reproduce the pins'
joint density, which is known in closed form. Pins for which that would take too long are refused.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from dstress._types import Floats
from dstress.errors import InputError
from dstress.factors.gumbel.conditional import LOWEST, SATURATED, ConditionalGumbel, correlate, term
from dstress.factors.gumbel.subtree import Pins, Subtree
from dstress.factors.gumbel.tree import GumbelTree
from dstress.factors.model import MIN_PROBABILITY
from dstress.factors.streams import Stream

_FINENESS = (12, 24, 48, 96, 192, 384, 768)
_TOLERANCE = 2e-4  # in the log of the pins' density
_SETTLED = 1e-3  # the change in the thresholds' log probability from a lattice half as fine
_LOWEST_PIN = 1e-15  # under it, W can leave the lattices of the thresholds
_MOST_WORK = 2e9  # some ten seconds


class PinnedGumbel(ConditionalGumbel):
    """Draws of the leaves' scores, given `at`, and `worse_than` on other leaves.

    `probability` is that of `worse_than`, given `at`.
    """

    def __init__(
        self, tree: GumbelTree, at: Mapping[str, float], worse_than: Mapping[str, float]
    ) -> None:
        if worse_than and at[lowest := min(at, key=at.__getitem__)] < _LOWEST_PIN:
            raise InputError(
                f"at: {lowest!r} is {at[lowest]:g}, which is too low to go with worse_than or "
                f"tail sampling. Raise it to at least {_LOWEST_PIN:g}."
            )
        self._pins = Pins(tree, at)
        super().__init__(tree, worse_than, stop=self._pins.joint)
        self._subtree, self.probability = self._refine()
        self._tail += max(0, int(-min(self._pins.scores.values())) + 8 - self._highest)

    def _log_term(self, node: int, w: Floats) -> Floats:
        """The log probability of the thresholds that hang from a node of the subtree."""
        if node not in self._message:
            return np.zeros(w.size)
        return np.interp(w, self._lattice(node), np.log(np.maximum(self._message[node], 1e-300)))

    def _refine(self) -> tuple[Subtree, float]:
        for fineness in _FINENESS:
            subtree = Subtree(self._pins, fineness)
            if subtree.work > _MOST_WORK:
                break
            log_density = subtree.solve()
            if not abs(log_density - self._pins.log_density) < _TOLERANCE:
                continue
            if not self.limits:
                return subtree, 1.0
            log_probability = subtree.solve(self._log_term) - log_density
            if log_probability < np.log(MIN_PROBABILITY):
                raise InputError(
                    "worse_than is all but impossible, given at. Lower the thresholds of factors "
                    "that the copula ties closely to pinned ones, or pin those factors too."
                )
            coarse = Subtree(self._pins, fineness // 2)
            if abs(coarse.solve(self._log_term) - coarse.solve() - log_probability) < _SETTLED:
                return subtree, min(float(np.exp(log_probability)), 1.0)
        scores = self._pins.scores
        low, high = max(scores, key=scores.__getitem__), min(scores, key=scores.__getitem__)
        raise InputError(
            "at: the other factors cannot be computed precisely under this copula, given pins "
            f"from {np.exp(-np.exp(scores[low])):.10g} ({low!r}) to "
            f"{np.exp(-np.exp(scores[high])):.10g} ({high!r}). Bring the percentiles of closely "
            "tied factors nearer together, or give nested nodes of like theta the same theta."
        )

    def _land(self, node: int, start: Floats, stream: Stream) -> Floats:
        if node in self._pins.joint:
            return self._subtree.land(node, start, stream.uniform(start.size))
        return super()._land(node, start, stream)

    def sample_scores(self, seed: int, block: int, size: int) -> Floats:
        """log(−log U), (factor, draw)."""
        scores = super().sample_scores(seed, block, size)
        for row, label in enumerate(self.tree.leaves):
            if label in self._pins.scores:
                scores[row] = self._pins.scores[label]
        return scores

    def _first_laws(self) -> dict[int, Floats]:
        """The subtree's laws, on the lattices from which nodes with thresholds hang."""
        nodes = {self.tree.parent[node] for node in self._averaged} & self._pins.joint.keys()
        subtree_laws = self._subtree.laws() if nodes else {}
        laws: dict[int, Floats] = {}
        for node in nodes:
            size, law = self._lattice(node, self._tail).size, subtree_laws[node]
            position = (self._subtree.windows[node].points - LOWEST) * self._density(node)
            interval, share = np.divmod(np.clip(position, 0, size - 2), 1)
            laws[node] = np.zeros(size)
            laws[node] += np.bincount(interval.astype(int), law * (1 - share), size)
            laws[node] += np.bincount(interval.astype(int) + 1, law * share, size)
        return laws

    def margins(self) -> Iterator[tuple[Floats, Floats]]:
        """For each leaf, descending scores and their probabilities in the scenario."""
        subtree_laws, laws = self._subtree.laws(), self._posteriors()
        known: dict[tuple[int, float], tuple[Floats, Floats]] = {}
        for label, node in self.tree.leaves.items():
            while node not in subtree_laws and node not in laws:
                node = self.tree.parent[node]
            if label in self._pins.scores:
                yield np.array([self._pins.scores[label]]), np.ones(1)
            elif node in subtree_laws:
                key = node, self.limits.get(label, np.inf)
                if key not in known:
                    known[key] = self._subtree_margin(*key, subtree_laws[node])
                yield known[key]
            else:
                yield self._margin(label, laws)

    def _subtree_margin(self, node: int, limit: float, law: Floats) -> tuple[Floats, Floats]:
        """The margin of a leaf of the subtree, whose score lies under `limit`."""
        theta, window = self._theta(node), self._subtree.windows[node]
        w, density = window.points, max(window.density, 2 * self._density(node))
        spaced = np.zeros(law.size * density // window.density)
        spaced[:: density // window.density] = law / np.maximum(term(theta * (w + limit)), 1e-300)
        # Interval i holds scores just under top − i/density; tap j is the lattice index less i.
        top = min(limit, SATURATED / theta - w[0])
        size = int((max(top + w[-1], 0) + 40 / theta) * density)
        first = int((min(-top - w[0], 0) - 40 / theta) * density)
        stop = min(int((SATURATED / theta - top - w[0]) * density) + 2, spaced.size)
        taps = np.diff(term(theta * (w[0] + top + np.arange(first - 1, stop) / density)))
        mass = correlate(spaced, taps, first, size)
        return top - (np.arange(size) + 0.5) / density, mass / mass.sum()
