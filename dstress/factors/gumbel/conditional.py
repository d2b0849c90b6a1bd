"""The nested Gumbel copula, given that some leaves lie above thresholds.

Given its node's W (see `tree`), a leaf's score is under c with probability
1 − exp(−exp(θ·(W + c))). A node's message is the probability, as a function of its W, that
all conditions below it hold: the product of its leaves' terms and of its children's messages,
each averaged over the step to that child. Above the root, at W = 0, that is the scenario's
probability. Walks are then drawn downwards, each step tilted by the message where it lands,
so the cost does not depend on how rare the scenario is.
"""

from collections.abc import Container, Iterator, Mapping
from functools import lru_cache

import numpy as np

from dstress._types import Floats
from dstress.factors.gumbel.kernels import TiltedStep, add_correlation, draw_tilted_steps
from dstress.factors.gumbel.stable import cumulative_hazard
from dstress.factors.gumbel.tree import GumbelTree
from dstress.factors.sobol import coordinates
from dstress.factors.streams import Stream

_ORIGIN = -1  # the node above the root, with θ = 1 and W = 0
LOWEST = -5  # W lies under it with a probability below 1e-60
SATURATED = 4.0  # a term with θ·(W + c) above this is 1
_TAIL = 16  # how much further in W the margins reach than the messages do
_SMALLEST = 1e-300


def term(exponent: Floats) -> Floats:
    """P(E < exp(exponent)) for a standard exponential E."""
    return -np.expm1(-np.exp(np.minimum(exponent, SATURATED)))


def correlate(signal: Floats, taps: Floats, offset: int, size: int) -> Floats:
    out = np.zeros(size)
    add_correlation(signal.copy(), taps.copy(), offset, out)
    return out


def _step_table(index: float, above: float) -> tuple[Floats, Floats]:
    """A step of the walk and its cumulative hazard, out to any length."""
    y, hazard = cumulative_hazard(index)
    return np.append(y, y[-1] + 1e3) / above, np.append(hazard, hazard[-1] + 1e3)


@lru_cache(maxsize=256)  # since the quarters of a scenario share them
def _step_taps(
    law: tuple[float, float], density: int, stride: int, length: int
) -> tuple[Floats, int]:
    """Weights for steps of −back to `length` intervals, and `back`; the last takes longer ones.

    Small slices of the step's law are spread over four lattice points by cubic
    interpolation, which stays accurate where the whole law is narrower than an interval.
    """
    if law[0] == 1:
        return np.append(1.0, np.zeros(length)), 0
    step, hazard = _step_table(*law)
    back = -(int(step[0] * density) - 3) // stride * stride + stride
    even = np.arange(-4 * back, 4 * (length - 2)) / (4 * density)
    edges = np.union1d(step[step < even[-1]], even[even > step[0]])
    survival = np.exp(-np.interp(edges, step, hazard))
    mass, position = -np.diff(survival), (edges[1:] + edges[:-1]) / 2 * density + back
    interval = position.astype(int)
    t = position - interval
    shares = [
        -t * (t - 1) * (t - 2) / 6,
        (t + 1) * (t - 1) * (t - 2) / 2,
        -(t + 1) * t * (t - 2) / 2,
        (t + 1) * t * (t - 1) / 6,
    ]
    taps = np.zeros(back + length + 1)
    for shift, share in enumerate(shares, -1):
        taps += np.bincount(interval + shift, mass * share, taps.size)
    taps[-1] += survival[-1]
    return taps, back


class ConditionalGumbel:
    """Draws of the leaves' scores, given `worse_than`.

    Messages stop at the nodes of `stop`, whose W a subclass must draw.
    """

    def __init__(
        self, tree: GumbelTree, worse_than: Mapping[str, float], stop: Container[int] = ()
    ) -> None:
        self.tree = tree
        self.limits = {label: float(np.log(-np.log(q))) for label, q in worse_than.items()}
        self._highest = int(np.ceil(max(-min(self.limits.values(), default=0), 0) + SATURATED))
        self._tail = _TAIL
        # Only nodes with a condition below them have messages.
        self._message: dict[int, Floats] = {}
        self._averaged: dict[int, Floats] = {}  # a node's message, on its parent's lattice
        for label, limit in self.limits.items():
            node = tree.leaves[label]
            self._multiply(node, term(self._theta(node) * (self._lattice(node) + limit)))
        names = tree.node_names()
        for node in sorted(range(len(names)), key=lambda node: names[node][::-1], reverse=True):
            if node in self._message and node not in stop:
                self._averaged[node] = self._average(node)
                self._multiply(tree.parent[node], self._averaged[node])
        top = self._message.get(_ORIGIN)
        self.probability = 1.0 if top is None else min(float(top[self._origin]), 1.0)

    def _theta(self, node: int) -> float:
        return 1.0 if node == _ORIGIN else self.tree.theta[node]

    def _density(self, node: int) -> int:
        """Lattice points per unit of W: a power of two, so that a child's include its parent's."""
        return 2 ** max(8, int(np.ceil(np.log2(32 * self._theta(node)))))

    def _lattice(self, node: int, beyond: int = 0) -> Floats:
        density = self._density(node)
        return np.arange(LOWEST * density, (self._highest + beyond) * density) / density

    @property
    def _origin(self) -> int:
        return -LOWEST * self._density(_ORIGIN)

    def _multiply(self, node: int, factor: Floats) -> None:
        self._message[node] = self._message.get(node, 1.0) * factor

    def _taps(self, node: int, length: int) -> tuple[Floats, int]:
        density, above = self._density(node), self._density(self.tree.parent[node])
        return _step_taps(self.tree.step(node), density, density // above, length)

    def _average(self, node: int) -> Floats:
        """The mean of the node's message over the step into it, by its parent's W."""
        message = self._message[node]
        size = self._lattice(self.tree.parent[node]).size
        stride = message.size // size
        taps, back = self._taps(node, message.size + 8)
        # Steps that leave the lattice at the top meet a message of 1.
        mean = np.cumsum(taps[::-1])[::-1][back + message.size - stride * np.arange(size)]
        for phase in range(stride):
            mean += correlate(message[phase::stride], taps[phase::stride], -back // stride, size)
        return np.clip(mean, 0.0, 1.0)

    def _land(self, node: int, start: Floats, stream: Stream) -> Floats:
        """The node's W, given its parent's and the conditions below it."""
        if node not in self._message or self.tree.step(node)[0] == 1:
            return start + self.tree.draw_step(node, stream, start.size)
        log_message = np.maximum.accumulate(np.log(np.maximum(self._message[node], _SMALLEST)))
        levels = np.arange(0, log_message[0], -np.log(2))[1:]
        cuts = np.unique([*np.searchsorted(log_message, levels), log_message.size - 1])
        cuts = np.minimum(cuts, log_message.size - 1)[::-1].copy()
        spacing = 1 / self._density(node)
        table = _step_table(*self.tree.step(node))
        tilt = TiltedStep(*table, float(LOWEST), spacing, log_message, cuts)
        survival, mass = np.zeros(cuts.size + 1), np.zeros(cuts.size)
        out, done = np.empty(start.size), 0
        while done < start.size:
            uniforms = stream.random(4 * (start.size - done) + 300)
            done += draw_tilted_steps(tilt, start[done:], uniforms, survival, mass, out[done:])
        return out

    def sample_scores(self, seed: int, block: int, size: int) -> Floats:
        """log(−log U), (factor, draw)."""
        walk = self.tree.walk(seed, block, size, self._land)
        scores = self.tree.leaf_scores(seed, block, walk, skip=self.limits)
        for row, (label, node) in enumerate(self.tree.leaves.items()):
            if label in self.limits:
                theta, limit = self.tree.theta[node], self.limits[label]
                uniform = 1 - coordinates(seed, block, "factor", label).uniform(size)
                noise = -np.log1p(-uniform * term(theta * (walk[node] + limit)))
                scores[row] = np.minimum(np.log(noise) / theta - walk[node], limit)
        return scores

    def _first_laws(self) -> dict[int, Floats]:
        """The laws of W from which those of the nodes below follow."""
        origin = np.zeros(self._lattice(_ORIGIN, self._tail).size)
        origin[self._origin] = 1.0
        return {_ORIGIN: origin}

    def _posteriors(self) -> dict[int, Floats]:
        """The law of W in the scenario at each node that has a message, on a longer lattice."""
        laws = self._first_laws()
        for node in sorted(self._averaged):
            above = _divide(laws[self.tree.parent[node]], self._averaged[node])
            law = np.zeros(self._lattice(node, self._tail).size)
            stride = law.size // above.size
            taps, back = self._taps(node, law.size + 8)
            for phase in range(stride):
                reversed_taps = taps[phase::stride][::-1]
                offset = back // stride + 1 - reversed_taps.size
                law[phase::stride] = correlate(above, reversed_taps, offset, above.size)
            law[: self._message[node].size] *= self._message[node]
            laws[node] = law
        return laws

    def margins(self) -> Iterator[tuple[Floats, Floats]]:
        """For each leaf, descending scores and their probabilities in the scenario."""
        laws = self._posteriors()
        for label in self.tree.leaves:
            yield self._margin(label, laws)

    def _margin(self, label: str, laws: Mapping[int, Floats]) -> tuple[Floats, Floats]:
        # With the nodes between averaged out, a free leaf is a leaf of any ancestor.
        node = self.tree.leaves[label]
        while node not in laws:
            node = self.tree.parent[node]
        theta, density = self._theta(node), self._density(node)
        limit = min(self.limits.get(label, SATURATED), SATURATED)
        law = _divide(laws[node], term(theta * (self._lattice(node) + limit)))
        # Interval i holds scores just under limit − i/density; tap j is the lattice index less i.
        first = int((-80 / theta - LOWEST - limit) * density)
        offsets = np.arange(first - 1, first + int(85 / theta * density) + 2)
        taps = np.diff(term(theta * (LOWEST + limit + offsets / density)))
        size = law.size + 8 * density
        mass = correlate(law, taps, first, size)
        return limit - (np.arange(size) + 0.5) / density, mass / mass.sum()


def _divide(law: Floats, message: Floats) -> Floats:
    """Take a message out of a law that has it as a factor. It is 1 beyond its own end."""
    out = law.copy()
    out[: message.size] /= np.where(message > _SMALLEST, message, np.inf)
    return out
