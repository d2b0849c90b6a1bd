"""Points and weights for integrals over the path of one factor.

Where the path is a Markov chain, as an AR(1) is, a recursion over a grid is exact to many digits.
Any other takes quasi-random histories.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from dstress._types import Floats
from dstress.factors.paths.law import Curve
from dstress.factors.student import scale_nodes, scale_of

_STRETCH = 1.6  # of the first principal component, so that its tails have points too
_REACH = 8.5  # of a chain's grid, in standard deviations
_MOST_STEPS = 1500  # on either side of its middle
_STILL = 1e-12  # a variance that counts as none
_MARKOV = 1e-5  # the most by which a correlation may differ from a chain's


class Margin(NamedTuple):
    """One factor's normal values: their mean by quarter, their covariance, and any curve."""

    mean: Floats
    covariance: Floats
    curve: Curve | None = None

    def severities(self, values: Floats) -> Floats:
        """Those of normal values."""
        return self.curve.severities(values) if self.curve else values

    def at(self, scores: Floats) -> Floats:
        """The severities at these normal scores of each quarter's own law, (quarter, score)."""
        deviation = np.sqrt(np.maximum(np.diag(self.covariance), 0))
        return self.severities(self.mean[:, None] + deviation[:, None] * scores)


@cache
def normal_nodes(count: int) -> tuple[Floats, Floats]:
    """Gauss and Hermite's scores for a standard normal, and their masses."""
    scores, mass = np.polynomial.hermite_e.hermegauss(count)
    return scores, mass / mass.sum()


def affordable(count: int, most: int = 8192) -> int:
    """A power of two near `count`, from 256 to `most`, as a number of histories."""
    return min(1 << (max(count, 256).bit_length() - 1), most)


def sobol(dimensions: int, count: int) -> Floats:
    """Uniform points, (dimension, point), which are evenly spaced in the first dimension."""
    from scipy.stats.qmc import Sobol

    uniforms = Sobol(dimensions, bits=30, rng=0).random(count).T + 2.0**-31
    uniforms[0] = (np.floor(uniforms[0] * count) + 0.5) / count
    return uniforms


@lru_cache(maxsize=4)
def _standard_points(quarters: int, count: int) -> tuple[Floats, Floats]:
    """Normal points, (quarter, point), and their weights."""
    points = ndtri(sobol(quarters, count))
    weights = np.exp(points[0] ** 2 * (1 - _STRETCH**2) / 2)
    points[0] *= _STRETCH
    return points, weights


def principal_root(covariance: Floats) -> Floats:
    """A root whose columns are the principal components, from the largest down."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1]


class Points(NamedTuple):
    """Where an integral over one factor's path is evaluated."""

    severity: Floats  # (quarter, point)
    scale: Floats | float  # the Student-t copula's s, or 1
    weights: Floats


def _grid(margin: Margin, nu: float | None, scores: Floats) -> Points:
    """Each quarter's own law at these normal scores, for one value of s after another."""
    scale, mass = scale_nodes(nu, 0.25) if nu else np.ones((2, 1))
    weights = np.outer(mass, np.exp(-(scores**2) / 2)).ravel()
    severity = margin.at(np.tile(scores, scale.size))
    return Points(severity, np.repeat(scale, scores.size), weights / weights.sum())


def sharpness(margin: Margin, slope: float) -> float:
    """By how much z moves, at most, for one standard deviation of the factor."""
    if margin.curve:
        return float(slope * np.diff(margin.at(np.arange(-4.0, 5.0))).max())
    return float(slope * np.sqrt(max(np.diag(margin.covariance).max(), 0)))


def own_laws(margin: Margin, nu: float | None, steepest: float) -> Points:
    """A grid over each quarter's own law that suits this slope."""
    steps = 36 * int(np.ceil(np.clip(1.5 * sharpness(margin, steepest), 1, 200)))
    return _grid(margin, nu, np.linspace(-9, 9, 1 + steps))


def histories(margin: Margin, nu: float | None, count: int) -> Points:
    """Quasi-random histories."""
    mean, covariance, _ = margin
    points, weights = _standard_points(mean.size + bool(nu), count)
    severity = margin.severities(mean[:, None] + principal_root(covariance) @ points[bool(nu) :])
    return Points(severity, scale_of(points[0], nu) if nu else 1.0, weights)


@lru_cache(maxsize=2)
def _transition(correlation: float, steps: int) -> Floats:
    """From each of a chain's normal scores to each."""
    scores = np.linspace(-_REACH, _REACH, 2 * steps + 1)
    squares = (scores - correlation * scores[:, None]) ** 2 / max(1 - correlation**2, _STILL)
    density = np.exp((squares.min(axis=1, keepdims=True) - squares) / 2)
    density[density < 1e-100] = 0.0  # products of such numbers would be denormal, and slow
    return density / density.sum(axis=1, keepdims=True)


class Chain(NamedTuple):
    """A path in which each quarter depends on the earlier ones through the last alone."""

    points: Points
    correlations: Floats  # of each quarter with the next
    steps: int

    @classmethod
    def of(cls, margin: Margin, nu: float | None, steepest: float) -> "Chain | None":
        """With a grid that resolves this slope and the chain's own steps, if the path is one."""
        variance = np.diag(margin.covariance)
        varies = variance > _STILL
        deviation = np.where(varies, np.sqrt(np.abs(variance)), np.inf)
        correlation = margin.covariance / np.outer(deviation, deviation)
        following = np.diag(correlation, 1).clip(-1, 1).round(12)
        if (
            np.abs(np.triu(correlation[:-1, 1:] - correlation[:-1, :-1] * following)).max(
                initial=0, where=varies[:-1, None]
            )
            > _MARKOV
        ):
            return None
        shocks = np.sqrt(1 - following**2)
        step = min(0.8 * shocks.min(initial=1, where=shocks > 1e-5), 0.4)
        steps = _REACH * max(1 / step, 2 * sharpness(margin, steepest)) if varies.any() else 1
        steps = min(int(np.ceil(steps)), _MOST_STEPS)
        return cls(_grid(margin, nu, np.linspace(-_REACH, _REACH, 2 * steps + 1)), following, steps)

    def advance(self, mass: Floats, quarter: int) -> Floats:
        """Masses on the points of a quarter, (..., point), as they spread to those of the next."""
        if quarter == self.correlations.size:
            return mass
        moves = _transition(float(self.correlations[quarter]), self.steps)
        return (mass.reshape(-1, len(moves)) @ moves).reshape(mass.shape)


def basis(values: Floats, most: int) -> tuple[Floats, Floats]:
    """Nodes that span the values, and each value's weights on them."""
    distinct, place = np.unique(values, return_inverse=True)
    if distinct.size <= most:
        return distinct, np.eye(distinct.size)[place]
    chebyshev = np.polynomial.chebyshev
    middle, half = (distinct[-1] + distinct[0]) / 2, (distinct[-1] - distinct[0]) / 2
    nodes = chebyshev.chebpts1(most)
    terms = chebyshev.chebvander((values - middle) / half, most - 1)
    return middle + half * nodes, terms @ np.linalg.inv(chebyshev.chebvander(nodes, most - 1))
