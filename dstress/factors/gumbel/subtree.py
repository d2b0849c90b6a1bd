"""The walk along the nodes that have a pinned leaf below them, on lattices and in logs.

Given its node's W, a leaf's score c has a density proportional to g·exp(−g), where
g = exp(θ·(W + c)). Messages are products of such terms, so they have a peak, and each node needs
a lattice only over a window around it. The lattice points are the walk's states: the leaves'
own noise is far wider than their spacing, so sums over them are close to the integrals.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from dstress._types import Floats
from dstress.factors.gumbel import stable
from dstress.factors.gumbel.kernels import LatticeStep, add_landings, average_in_logs, draw_landings
from dstress.factors.gumbel.tree import GumbelTree

_LEFT_OUT = 21.0  # a window leaves out about exp(−this) of W's law, at its benign end


class Window(NamedTuple):
    """The points offset + i/density, for i from `first` up to `stop`."""

    offset: float
    density: int
    first: int
    stop: int

    @property
    def size(self) -> int:
        """The number of points."""
        return self.stop - self.first

    @property
    def points(self) -> Floats:
        """W at each point."""
        return self.offset + np.arange(self.first, self.stop) / self.density


class Pins:
    """What is known in closed form of the pinned leaves' scores."""

    def __init__(self, tree: GumbelTree, at: Mapping[str, float]) -> None:
        self.tree = tree
        self.scores = {label: float(np.log(-np.log(at[label]))) for label in sorted(at)}
        # A node's message is a polynomial in g times exp(−g), for g at the node's joint score.
        # Each part is a pinned leaf or child: its score, and the logs of its coefficients.
        parts: dict[int, list[tuple[float, Floats]]] = {}
        for label, score in self.scores.items():
            parts.setdefault(tree.leaves[label], []).append((score, np.array([-np.inf, 0.0])))
        self.joint: dict[int, float] = {}  # log(−log C) of the pins below a node; children first
        names = tree.node_names()
        for node in sorted(range(len(names)), key=lambda node: names[node][::-1], reverse=True):
            if node in parts:
                theta = tree.theta[node]
                product: Floats = np.zeros(1)
                joint = float(np.logaddexp.reduce([theta * c for c, _ in parts[node]])) / theta
                for score, part in parts[node]:
                    product = _times(product, part + np.arange(part.size) * theta * (score - joint))
                self.joint[node] = joint
                averaged = _averaged(product, tree.step(node)[0])
                parts.setdefault(tree.parent[node], []).append((joint, averaged))
        [(joint, part)] = parts[-1]
        self.log_density = float(logsumexp(part + np.arange(part.size) * joint) - np.exp(joint))


def _times(left: Floats, right: Floats) -> Floats:
    """The product of two polynomials, by the logs of their coefficients."""
    out = np.full(left.size + right.size - 1, -np.inf)
    for power, coefficient in enumerate(right):
        span = slice(power, power + left.size)
        out[span] = np.logaddexp(out[span], left + coefficient)
    return out


def _averaged(polynomial: Floats, index: float) -> Floats:
    """The same message one node up, by derivatives of the stable law's Laplace transform."""
    out, row = np.full(polynomial.size, -np.inf), np.zeros(1)
    for k, coefficient in enumerate(polynomial):
        out[: k + 1] = np.logaddexp(out[: k + 1], row + coefficient)
        with np.errstate(divide="ignore"):
            kept = row + np.log(k - index * np.arange(k + 1))
        row = np.logaddexp(np.append(kept, -np.inf), np.append(-np.inf, row + np.log(index)))
    return out


def _narrow_taps(index: float, interval: float) -> tuple[float, Floats]:
    """For a step whose core is narrower than an interval: an offset in y, and taps from −1 on.

    Slices of the law are spread over three points, which keeps their mean and variance. The
    offset is the lowest at which that needs no negative weight.
    """
    y, hazard = stable.cumulative_hazard(index)
    count = 40 + int(stable.SERIES_FROM / interval)
    even = y[0] + np.arange(16 * (count + 20)) * interval / 16
    edges = np.union1d(y[y < even[-1]], even)
    mass = -np.diff(np.exp(-np.interp(edges, y, hazard)))
    position = (edges[1:] + edges[:-1]) / 2 / interval
    offsets = (stable.core(index) + (1 - index) * np.arange(-2, 30, 0.1)) / interval
    t = position[position < offsets[-1] + 0.5] - offsets[:, None]
    lowest = (mass[: t.shape[1]] * t * (t - 1) * (t < 0.5)).sum(axis=1)
    offset = offsets[np.argmin(lowest) + np.argmax(lowest[np.argmin(lowest) :] >= 0)]
    nearest = np.maximum(np.rint(position - offset), 0).astype(int)
    t = position - offset - nearest
    taps = np.zeros(nearest[-1] + 3)
    for shift, share in enumerate([t * (t - 1) / 2, 1 - t * t, t * (t + 1) / 2]):
        taps += np.bincount(nearest + shift, mass * share, taps.size)
    return offset * interval, np.log(np.maximum(taps[:count], 1e-300))


class Subtree:
    """Lattices with at least `fineness` points in each 1/θ of W, and the steps between them."""

    def __init__(self, pins: Pins, fineness: int) -> None:
        self.pins, self.tree = pins, pins.tree
        self.windows = {-1: Window(0.0, 1, 0, 1)}
        self.work = 0  # pairs of points that one pass visits
        self._near: dict[int, tuple[int, Floats]] = {}  # the shortest step, and taps from it on
        self._steps: dict[int, tuple[LatticeStep, Floats]] = {}
        # g is a sum of gamma variables, of at most one for each condition, and a tilted step.
        log_most = np.log(60 + 2 * len(self.tree.leaves) + 2 * np.exp(pins.joint[0]))
        for node in reversed(pins.joint):
            theta, (index, above) = self.tree.theta[node], self.tree.step(node)
            start = self.windows[self.tree.parent[node]]
            density = 2 ** int(np.ceil(np.log2(fineness * theta)))
            interval, stride = above / density, density // start.density
            near: Floats
            if index == 1:
                offset, back, near = 0.0, 0, np.zeros(1)
            elif 1 - index < 1.2 * interval:
                (offset, near), back = _narrow_taps(index, interval), -1
            else:
                offset, back, near = 0.0, int(stable.shortest(index) / interval), np.zeros(0)
            offset = start.offset + offset / above
            first = int(max(stride * start.first + back, (self._lowest(node) - offset) * density))
            stop = int((log_most / theta - pins.joint[node] - offset) * density)
            if index == 1:
                stop = min(stop, stride * start.stop)
            self.windows[node] = Window(offset, density, first, max(stop, first + 1))
            self._near[node] = back, near
            self.work += self.windows[node].size * (100 + (start.size if index < 1 else 0))

    def _lowest(self, node: int) -> float:
        """Below the joint score of any ancestor, W's law falls at least exponentially.

        The pins' density falls at the rate of the node's θ, and the steps' rises at most at that
        of the θ above the ancestor.
        """
        lowest, ancestor = -np.inf, node
        while ancestor >= 0:
            if (rate := self.tree.theta[node] - self.tree.step(ancestor)[1]) > 0:
                lowest = max(lowest, -self.pins.joint[ancestor] - _LEFT_OUT / rate)
            ancestor = self.tree.parent[ancestor]
        return lowest

    def _step(self, node: int, log_message: Floats) -> LatticeStep:
        start, end = self.windows[self.tree.parent[node]], self.windows[node]
        (index, above), (back, near) = self.tree.step(node), self._near[node]
        stride = end.density // start.density
        if index == 1:
            return LatticeStep(near, end.first - stride * start.first, stride, log_message)
        shortest = max(back, end.first - stride * (start.stop - 1))
        intervals = np.arange(shortest, end.stop - stride * start.first)
        near = near[shortest - back :][: intervals.size]
        y = above * (end.offset - start.offset + intervals[near.size :] / end.density)
        taps = np.append(near, stable.log_density(y, index) + np.log(above / end.density))
        return LatticeStep(taps, end.first - stride * start.first - shortest, stride, log_message)

    def solve(self, log_term: Callable[[int, Floats], Floats] | None = None) -> float:
        """Pass the messages up, and return the log density of the pins.

        `log_term` gives the log probability of further conditions, by node and W. The result
        then includes it, and so do later draws and laws.
        """
        message = {node: np.zeros(window.size) for node, window in self.windows.items()}
        for label, score in self.pins.scores.items():
            node = self.tree.leaves[label]
            log_g = self.tree.theta[node] * (self.windows[node].points + score)
            message[node] += log_g - np.exp(np.minimum(log_g, 700))
        for node in self.pins.joint:
            if log_term:
                message[node] += log_term(node, self.windows[node].points)
            step = self._step(node, message[node])
            log_mean = np.empty(message[self.tree.parent[node]].size)
            average_in_logs(step, log_mean)
            message[self.tree.parent[node]] += log_mean
            self._steps[node] = step, log_mean
        return float(message[-1][0])

    def land(self, node: int, start: Floats, uniforms: Floats) -> Floats:
        """The node's W, given its parent's."""
        window = self.windows[self.tree.parent[node]]
        point = np.rint((start - window.offset) * window.density).astype(np.int64) - window.first
        order = np.lexsort((uniforms, point))
        landed, out = np.empty_like(point), np.empty_like(start)
        draw_landings(*self._steps[node], point[order], uniforms[order], landed)
        out[order] = self.windows[node].points[landed]
        return out

    def laws(self) -> dict[int, Floats]:
        """The probability of each point, by node."""
        laws: dict[int, Floats] = {-1: np.ones(1)}
        for node in reversed(self.pins.joint):
            laws[node] = np.zeros(self.windows[node].size)
            add_landings(*self._steps[node], laws[self.tree.parent[node]], laws[node])
        return laws
