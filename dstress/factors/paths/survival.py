"""The probability that a loan defaults in each quarter of a path, by integration.

With q_t the chance of default in quarter t given the factors, it is E[q_t·Π_{s<t}(1 − q_s)]. That
is E[q_t], an integral in one dimension, times a weighted mean of the chance to survive until t.
Only that second term, which is near 1 and varies little, needs quasi-random histories.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from dstress._types import Floats, Ints
from dstress.factors.composite import Composite, layers_of
from dstress.factors.model import FactorModel
from dstress.factors.paths.law import PathSampler
from dstress.factors.student import scale_nodes, scale_of

_POINTS = 256, 8192  # the fewest and the most histories
_WORK = 40_000_000  # loans times quarters times histories, which decides between those
_ROUGH = 64
_BATCH = 1 << 20  # such terms in memory at once
_STRETCH = 1.6  # of the first principal component, so that its tails have points too

_NODES = 24, 8  # where loans are many: PDs and loadings to interpolate between
_SMOOTH_PD = 1e-7, 0.3  # these two bound the range in which that is accurate
_SMOOTH_CORRELATION = 0.6

_BY_LOAN = "factor", "pd", "loading", "segment", "lgd"  # fields of PathLoans


def _hazard(z: Floats) -> Floats:
    """−log(1 − q), where 1 − q is the fourth root of the one-year chance to survive."""
    return -0.25 * log_ndtr(-np.clip(z, -37.0, 100.0))


@lru_cache(maxsize=4)
def _standard_points(quarters: int, count: int) -> tuple[Floats, Floats]:
    """Normal points, (quarter, point), and their weights."""
    from scipy.stats.qmc import Sobol

    uniforms = Sobol(quarters, bits=30, rng=0).random(count).T + 2.0**-31
    uniforms[0] = (np.floor(uniforms[0] * count) + 0.5) / count
    points = ndtri(uniforms)
    weights = np.exp(points[0] ** 2 * (1 - _STRETCH**2) / 2)
    points[0] *= _STRETCH
    return points, weights


def _defaults(z: Floats, k: Floats | None) -> tuple[Floats, Floats]:
    """The hazard, and a survivor's chance of default times any LGD of Frye and Jacobs's."""
    hazard = _hazard(z)
    default = -np.expm1(-hazard)
    if k is None:
        return hazard, default
    z = np.clip(z, -37.0, 100.0)
    return hazard, default * np.exp(log_ndtr(z - k) - log_ndtr(z))


class Points(NamedTuple):
    """Where an integral over one factor's path is evaluated."""

    severity: Floats  # (quarter, point)
    scale: Floats | float  # the Student-t copula's s, or 1
    weights: Floats


def points_of(
    margin: tuple[Floats, Floats], nu: float | None, count: int, steepest: float
) -> tuple[Points, Points]:
    """Quasi-random histories, and a grid over each quarter's own law that suits this slope."""
    mean, covariance = margin
    values, vectors = np.linalg.eigh(covariance)
    points, weights = _standard_points(
        mean.size + bool(nu), count if nu or values[-1] > 1e-14 else 1
    )
    scale, nodes = (
        (scale_of(points[0], nu), scale_nodes(nu, 0.25)) if nu else (1.0, np.ones((2, 1)))
    )
    root = (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1]
    deviation = np.sqrt(np.maximum(np.diag(covariance), 0))
    x = np.linspace(-9, 9, 1 + 36 * int(np.ceil(max(1.0, 1.5 * steepest * deviation.max()))))
    mass = np.outer(np.exp(-(x**2) / 2), nodes[1]).ravel()
    grid = mean[:, None] + deviation[:, None] * np.repeat(x, len(nodes[1]))
    histories = Points(mean[:, None] + root @ points[bool(nu) :], scale, weights)
    return histories, Points(grid, np.tile(nodes[0], x.size), mass)


def _integrate(
    margin: tuple[Floats, Floats],
    nu: float | None,
    count: int,
    loans: tuple[Floats, Floats, Floats | None],
) -> Floats:
    """(loan, quarter), for the intercepts, slopes and any k of loans of one factor."""
    intercept, slope, k = loans
    (histories, scale, weights), (grid, scales, mass) = points_of(margin, nu, count, slope.max())
    out = np.empty((slope.size, len(grid)))
    step = max(_BATCH // max(histories.size, grid.size), 1)
    for first in range(0, slope.size, step):
        part = slice(first, first + step)
        a, b = intercept[part, :, None], slope[part, None, None]
        shift = None if k is None else k[part, :, None]
        alone = _defaults(a * scales + b * grid, shift)[1] @ mass / mass.sum()
        hazard, default = _defaults(a * scale + b * histories, shift)
        reached = (default * np.exp(hazard - np.cumsum(hazard, axis=1))) @ weights
        out[part] = alone * reached / np.maximum(default @ weights, 1e-305)
    return np.where(intercept == -np.inf, 0.0, out)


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


class PathLoans(NamedTuple):
    """Loans whose PD in a quarter is their own, times their segment's scale, up to 1."""

    factor: Ints
    pd: Floats
    loading: Floats  # NaN for the model's own
    segment: Ints
    scales: Floats  # (segment, quarter), or one column for all quarters
    correlation_scale: float
    lgd: Floats  # (loan, quarter), to weight defaults by Frye and Jacobs's LGD; or without columns

    def scaled_pd(self) -> Floats:
        """(loan, quarter). A sure default stays one under any scale."""
        pd = self.pd[:, None]
        return np.where(pd == 1, 1.0, np.minimum(pd * self.scales[self.segment], 1.0))

    def coefficients(self, model: FactorModel) -> tuple[Floats, Floats]:
        """Intercepts, (loan, quarter), and slopes."""
        intercept, slope = model.coefficients(
            self.factor[:, None], self.scaled_pd(), self.loading[:, None], self.correlation_scale
        )
        return intercept, slope[:, 0]

    def take(self, rows: Ints) -> "PathLoans":
        """Some of the loans."""
        return self._replace(**{name: getattr(self, name)[rows] for name in _BY_LOAN})


class _Grid(NamedTuple):
    """Loans of one factor and segment, as combinations of a few others."""

    rows: Ints
    nodes: PathLoans
    by_pd: Floats
    by_loading: Floats


def _grids(loans: PathLoans, model: FactorModel) -> Iterator[_Grid]:
    """A grid for each large group of loans whose results are smooth in PD and loading."""
    if loans.lgd.size:
        return
    slope = model.coefficients(loans.factor, loans.pd, loans.loading, 1.0)[1]
    loading = slope / np.hypot(1, slope)
    highest = loans.pd * np.maximum(loans.scales.max(axis=1), 1.0)[loans.segment]
    smooth = (loans.pd >= _SMOOTH_PD[0]) & (highest <= _SMOOTH_PD[1])
    rows = np.flatnonzero(smooth & (loading**2 * loans.correlation_scale <= _SMOOTH_CORRELATION))
    group = loans.factor[rows] * len(loans.scales) + loans.segment[rows]
    order = np.argsort(group, kind="stable")
    _, starts, sizes = np.unique(group[order], return_index=True, return_counts=True)
    for start, size in zip(starts[sizes > _NODES[0]], sizes[sizes > _NODES[0]], strict=True):
        members = rows[order[start : start + size]]
        values = ndtri(loans.pd[members]), loading[members]
        (scores, by_pd), (loadings, by_loading) = map(basis, values, _NODES)
        if scores.size * loadings.size < size:
            nodes = loans.take(np.repeat(members[0], scores.size * loadings.size))._replace(
                pd=np.repeat(ndtr(scores), loadings.size), loading=np.tile(loadings, scores.size)
            )
            yield _Grid(members, nodes, by_pd, by_loading)


def _of_one_factor(
    sampler: PathSampler, model: FactorModel, loans: PathLoans, count: int
) -> Floats:
    label, (intercept, slope) = int(loans.factor[0]), loans.coefficients(model)
    if not isinstance(model, Composite):
        weights = (np.arange(len(model.factors)) == label).astype(float)
        return _integrate(sampler.margin(weights), None, count, (intercept, slope, None))
    margin, nu = sampler.margin(model.mixes.of(label)), model.layers.degrees_of_freedom
    if not loans.lgd.size:
        return _integrate(margin, nu, count, (intercept, slope, None))
    k = model.frye_jacobs_k(intercept, slope[:, None], loans.scaled_pd(), loans.lgd)
    found = _integrate(margin, nu, count, (intercept, slope, np.nan_to_num(k)))
    return found / np.where(np.isnan(k), 1.0, loans.lgd)


def margin_of(sampler: PathSampler, model: FactorModel, label: int) -> tuple[Floats, Floats]:
    """The mean and the covariance over the quarters of a factor or a mix."""
    if isinstance(model, Composite):
        return sampler.margin(model.mixes.of(label))
    return sampler.margin((np.arange(len(model.factors)) == label).astype(float))


def quarter_moments(sampler: PathSampler, model: FactorModel, labels: Ints) -> Floats:
    """The severities' means and variances, (label, 2, quarter)."""
    distinct, place = np.unique(labels, return_inverse=True)
    margins = (margin_of(sampler, model, label) for label in distinct)
    return np.array([[mean, np.diag(spread).clip(0)] for mean, spread in margins])[place]


def _grades(loans: PathLoans) -> tuple[PathLoans, Ints]:
    """The distinct loans, and each loan's place among them."""
    attributes = [loans.factor, loans.pd, np.nan_to_num(loans.loading, nan=-1.0), loans.segment]
    grade = np.zeros(loans.pd.size, np.int64)
    for values in [*attributes, *loans.lgd.T]:
        distinct, codes = np.unique(values, return_inverse=True)
        _, first, grade = np.unique(grade * distinct.size + codes, True, True)
    return loans.take(first), grade


def rough_pds(sampler: PathSampler, model: FactorModel, loans: PathLoans) -> Floats:
    """As `default_probabilities`, but as if each quarter had its mean one-year PD for sure."""
    loans, grade = _grades(loans)
    intercept, slope = loans.coefficients(model)
    mean, variance = quarter_moments(sampler, model, loans.factor).swapaxes(0, 1)
    shift, spread = slope[:, None] * mean, np.sqrt(1 + slope[:, None] ** 2 * variance)
    nu = layers_of(model).degrees_of_freedom
    nodes = zip(*scale_nodes(nu, 1.0), strict=True) if nu else [(1.0, 1.0)]
    annual = sum(mass * ndtr((intercept * s + shift) / spread) for s, mass in nodes)
    annual = np.where(intercept == np.inf, 1.0, np.minimum(annual, 1.0))
    defaults = annual / ((1 + (1 - annual) ** 0.25) * (1 + (1 - annual) ** 0.5))
    defaults[:, 1:] *= np.cumprod(1 - defaults[:, :-1], axis=1)
    return defaults[grade]


def default_probabilities(
    sampler: PathSampler, model: FactorModel, loans: PathLoans, *, rough: bool = False
) -> Floats:
    """The probability of default in each quarter, (loan, quarter). `rough` is quicker.

    For loans with an `lgd`, each default counts by its conditional LGD over that one.
    """
    loans, grade = _grades(loans)
    grids = list(_grids(loans, model))
    single = np.ones(loans.pd.size, bool)
    for grid in grids:
        single[grid.rows] = False
    parts = [loans.take(np.flatnonzero(single)), *(grid.nodes for grid in grids)]
    joined: dict[str, Any] = {n: np.concatenate([getattr(p, n) for p in parts]) for n in _BY_LOAN}
    needed = loans._replace(**joined)
    affordable = max(_WORK // (needed.pd.size * sampler.quarters), 1)
    count = _ROUGH if rough else int(np.clip(1 << int(np.log2(affordable)), *_POINTS))
    found = np.empty((needed.pd.size, sampler.quarters))
    for factor in np.unique(needed.factor):
        rows = np.flatnonzero(needed.factor == factor)
        found[rows] = _of_one_factor(sampler, model, needed.take(rows), count)

    out = np.empty((loans.pd.size, sampler.quarters))
    out[single], *at_nodes = np.split(found, np.cumsum([part.pd.size for part in parts])[:-1])
    for grid, values in zip(grids, at_nodes, strict=True):
        logs = np.log(np.maximum(values, 1e-300)).reshape(grid.by_pd.shape[1], -1, values.shape[1])
        between = np.einsum("np,nl,plq->nq", grid.by_pd, grid.by_loading, logs, optimize=True)
        out[grid.rows] = np.exp(between) * values.any(axis=0)
    return out[grade]
