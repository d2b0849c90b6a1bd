"""Rating moves given the factors, and their probabilities over a path.

States are the ratings, from the best, and then default. Boundary j lies between states j and j + 1.
Within a year, a borrower crosses a boundary below its rating with the probability Φ(z), and one
above it likewise, with z = intercept·s ± slope·severity. In a quarter it is 1 − (1 − Φ(z))^¼, as
for default alone. Where that leaves no room for upgrades, downgrades come first.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from dstress._types import Floats, Ints
from dstress.factors.composite import layers_of
from dstress.factors.model import FactorModel
from dstress.factors.paths.law import PathSampler
from dstress.factors.paths.quadrature import (
    Chain,
    Margin,
    Points,
    affordable,
    basis,
    histories,
    normal_nodes,
    own_laws,
)
from dstress.factors.paths.survival import PathLoans, margin_of
from dstress.factors.student import scale_nodes

_WORK = (
    100_000_000  # grades times quarters times entries times histories, which decides their number
)
_LOADINGS = 16  # to interpolate between, where a factor has more
_SMOOTH_LOADING = 0.8


def _annual(quarterly: Floats) -> Floats:
    return quarterly * (2 - quarterly) * (1 + (1 - quarterly) ** 2)


def _quarterly(annual: Floats) -> Floats:
    root = np.sqrt(np.sqrt(1 - annual))
    return annual / ((1 + root) * (1 + root * root))


def _downward(ratings: int) -> np.ndarray:
    """(rating, boundary)."""
    return np.triu(np.ones((ratings, ratings), bool))


def crossings(matrix: Floats, scale: Floats, add: Floats, *, quarterly: bool) -> Floats:
    """The one-year chance to cross each boundary, (..., rating, boundary), under scales of the PD.

    `add` is added to the scaled PD. The other outcomes keep their proportions, and a sure
    default stays one.
    """
    pd = matrix[:-1, -1]
    scaled = ((_annual(pd) if quarterly else pd) * scale[..., None] + add[..., None]).clip(0, 1)
    scaled = np.where(pd == 1, 1.0, _quarterly(scaled) if quarterly else scaled)[..., None]
    others = matrix[:-1, :-1] / np.where(pd == 1, 1.0, 1 - pd)[:, None] * (1 - scaled)
    below = np.zeros_like(others)
    below[..., :-1] = np.cumsum(others[..., :0:-1], axis=-1)[..., ::-1]
    chance = np.where(_downward(pd.size), below + scaled, np.cumsum(others, axis=-1)).clip(0, 1)
    return _annual(chance).clip(0, 1) if quarterly else chance


def matrix_of(crossing: Floats) -> Floats:
    """(..., rating, state), from a period's chances to cross each boundary."""
    leaving = np.diagonal(crossing, 0, -2, -1)[..., None]
    beyond = np.where(_downward(crossing.shape[-1]), crossing, np.maximum(1 - crossing, leaving))
    return np.maximum(-np.diff(beyond, prepend=1.0, append=0.0), 0.0)


class Grades(NamedTuple):
    """Groups of borrowers whose ratings move by the same probabilities."""

    factor: Ints
    loading: Floats  # NaN for the model's own
    scales: Floats  # of the PD: (grade, quarter), or one column for all quarters
    adds: Floats  # to the scaled PD, in the same shape
    correlation_scale: float

    @classmethod
    def of(cls, loans: PathLoans) -> tuple["Grades", Ints]:
        """The loans' grades, in an order that does not depend on other loans, and each loan's."""
        scales, segment = np.unique(
            np.hstack([loans.scales, loans.adds]), axis=0, return_inverse=True
        )
        segment = segment[loans.segment]
        distinct, loading = np.unique(loans.loading, return_inverse=True)
        code = (loans.factor * len(scales) + segment) * distinct.size + loading
        _, first, grade = np.unique(code, return_index=True, return_inverse=True)
        own, adds = np.hsplit(scales[segment[first]], 2)
        fields = loans.factor[first], loans.loading[first], own, adds
        return cls(*fields, loans.correlation_scale), grade

    def take(self, rows: Ints | slice) -> "Grades":
        """Some of them."""
        fields = self.factor[rows], self.loading[rows], self.scales[rows], self.adds[rows]
        return Grades(*fields, self.correlation_scale)

    def coefficients(
        self, model: FactorModel, matrix: Floats, *, quarterly: bool
    ) -> tuple[Floats, Floats]:
        """Intercepts, (grade, quarter, rating, boundary), and slopes by grade."""
        chance, down = (
            crossings(matrix, self.scales, self.adds, quarterly=quarterly),
            _downward(len(matrix) - 1),
        )
        factor, loading = self.factor[:, None, None, None], self.loading[:, None, None, None]
        intercept, slope = model.coefficients(
            factor, np.where(down, chance, 1 - chance), loading, self.correlation_scale
        )
        return np.where(down, intercept, -intercept), slope.ravel()


def mean_matrices(grades: Grades, model: FactorModel, matrix: Floats, moments: Floats) -> Floats:
    """(grade, quarter, rating, state): a quarter of the mean one-year chances in each quarter."""
    intercept, slope = grades.coefficients(model, matrix, quarterly=True)
    slope, nu = slope[:, None, None, None], layers_of(model).degrees_of_freedom
    annual: Floats = np.zeros(())
    for node, share in enumerate(normal_nodes(moments.shape[-1])[1]):
        mean, variance = moments[..., node].swapaxes(0, 1)[..., None, None]
        shift = np.where(_downward(len(matrix) - 1), slope, -slope) * mean
        spread = np.sqrt(1 + slope**2 * variance)
        for s, mass in zip(*scale_nodes(nu, 0.25), strict=True) if nu else [(1.0, 1.0)]:
            annual = annual + share * mass * ndtr((intercept * s + shift) / spread)
    return matrix_of(_quarterly(np.minimum(annual, 1.0)))


def _given(intercept: Floats, slope: float, points: Points, quarter: int) -> Floats:
    """(point, rating, state)."""
    own = intercept[min(quarter, len(intercept) - 1)]
    signed = np.where(_downward(len(own)), slope, -slope)
    z = (
        own * np.reshape(points.scale, (-1, 1, 1))
        + signed * points.severity[quarter, :, None, None]
    )
    return matrix_of(_quarterly(ndtr(z)))


def _by_recursion(chain: Chain, intercept: Floats, slope: float) -> Floats:
    """(opening rating, quarter, state), from the mass of each rating on the chain's grid."""
    ratings, (severity, _, weights) = intercept.shape[-1], chain.points
    steady = len(intercept) == 1 and np.allclose(severity, severity[0], rtol=0, atol=1e-12)
    held: Floats = weights[:, None, None] * np.eye(ratings)
    defaulted = np.zeros(ratings)
    out = np.empty((ratings, len(severity), ratings + 1))
    for quarter in range(len(severity)):
        if not (quarter and steady):
            moves = _given(intercept, slope, chain.points, quarter)
        moved = held @ moves  # (point, opening, state)
        out[:, quarter] = moved.sum(axis=0)
        out[:, quarter, -1] = defaulted = defaulted + out[:, quarter, -1]
        held = chain.advance(moved[..., :-1].transpose(1, 2, 0), quarter).transpose(2, 0, 1)
    return out


def _by_histories(paths: Points, margins: Points, intercept: Floats, slope: float) -> Floats:
    """The same for a path that is no chain.

    As in `survival`, a move's own mean is an integral in one dimension, and only the weighted
    chance to hold the rating before it needs quasi-random histories.
    """
    ratings, quarters = intercept.shape[-1], len(paths.severity)
    held, state = np.eye(ratings)[None], np.eye(ratings, ratings + 1)
    out = np.empty((ratings, quarters, ratings + 1))
    for quarter in range(quarters):
        alone = np.tensordot(margins.weights, _given(intercept, slope, margins, quarter), 1)
        moves = _given(intercept, slope, paths, quarter)
        weighted = paths.weights[:, None, None] * moves
        held = np.broadcast_to(held, (len(moves), ratings, ratings))
        reached = held.transpose(2, 1, 0) @ weighted.swapaxes(0, 1)  # (rating, opening, state)
        share = reached / np.maximum(weighted.sum(axis=0), 1e-305)[:, None]
        flows = share * (alone * (1 - np.eye(ratings, ratings + 1)))[:, None]
        state = state + flows.sum(axis=0)
        state[:, :-1] -= flows.sum(axis=2).T
        out[:, quarter], held = state, held @ moves[..., :-1]
    return out


def _integrate(
    margin: Margin, nu: float | None, count: int, intercept: Floats, slope: Floats
) -> list[Floats]:
    """The same for each of some grades of one factor."""
    if chain := Chain.of(margin, nu, slope.max()):
        method = partial(_by_recursion, chain)
    else:
        points = histories(margin, nu, count), own_laws(margin, nu, slope.max())
        method = partial(_by_histories, *points)
    return list(map(method, intercept, slope))


def state_probabilities(
    sampler: PathSampler, model: FactorModel, grades: Grades, matrix: Floats
) -> Floats:
    """The chance of each state at a quarter's end, (grade, opening rating, quarter, state)."""
    slope = model.coefficients(grades.factor, np.full(grades.factor.size, 0.5), grades.loading, 1)[
        1
    ]
    loading = slope / np.hypot(1, slope)
    smooth = loading * np.sqrt(grades.correlation_scale) <= _SMOOTH_LOADING
    stress = np.hstack([grades.scales, grades.adds])
    kinds = np.column_stack([grades.factor, np.where(smooth, 0.0, loading), stress])
    kind = np.unique(kinds, axis=0, return_inverse=True)[1]
    order = np.argsort(kind, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(kind[order])) + 1)
    margins = {label: margin_of(sampler, model, label) for label in np.unique(grades.factor)}
    bases = [basis(loading[rows], _LOADINGS) for rows in groups]

    def key(row: int, nodes: Floats) -> tuple[object, bytes]:
        """Factors often have the same law, and then share the work."""
        label = grades.factor[row]
        origin = model.coefficients(np.array([label]), np.array([0.5]), nodes[-1:], 1.0)[0]
        mean, covariance, curve = margins[label]
        return curve, b"".join(v.tobytes() for v in (mean, covariance, origin, nodes, stress[row]))

    keys = [key(rows[0], nodes) for rows, (nodes, _) in zip(groups, bases, strict=True)]
    needed = sum({k: nodes.size for k, (nodes, _) in zip(keys, bases, strict=True)}.values())
    count = affordable(_WORK // (needed * sampler.quarters * matrix.size))
    nu, found = layers_of(model).degrees_of_freedom, {}
    out = np.empty((kind.size, len(matrix) - 1, sampler.quarters, len(matrix)))
    for rows, (nodes, weights), name in zip(groups, bases, keys, strict=True):
        if name not in found:
            own = grades.take(np.repeat(rows[0], nodes.size))._replace(loading=nodes)
            intercept, slope = own.coefficients(model, matrix, quarterly=True)
            found[name] = _integrate(margins[own.factor[0]], nu, count, intercept, slope)
        out[rows] = np.tensordot(weights, found[name], 1)
    return out.clip(0, 1, out=out)
