"""Turn the fit's errors into the shocks' quantiles and correlations."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from dstress._types import Floats, Ints
from dstress.banks.equations import ONE, estimate, slopes, split
from dstress.banks.law import KNOTS, mean_of
from dstress.banks.schema import Shock
from dstress.macro.link.model import symmetric_root

_CLASSES, _ROWS_PER_CLASS = 5, 500
_MOST_TAKEN = 0.6


def fit_shock(
    errors: Floats,
    ends: Sequence[int],
    reference: int,
    traits: Mapping[str, Floats],
    *,
    independent: float,
    origin: Ints,
    terms: Collection[str],
    multiplies: bool,
) -> tuple[Shock, Floats]:
    """A shock, and each row's normal score at the `reference` stage.

    `errors` (stage, row) are means from the origin to each stage's end: actual less fitted, or
    actual over fitted for a shock that `multiplies`.
    """
    centre, known = float(multiplies), np.isfinite(errors[reference])
    size = np.abs(errors[reference, known] - centre)
    size = np.minimum(size, np.quantile(size, 0.98)) + 1e-9
    columns = {name: values[known] for name, values in traits.items()}
    spread = estimate(columns, size, independent / 2, exposure=np.ones(size.size))
    score = slopes(spread, traits)[""]
    count = int(np.clip(known.sum() // _ROWS_PER_CLASS, 1, _CLASSES)) if multiplies else 1
    limits = np.unique(np.quantile(score[known], np.arange(1, count) / count))
    limits = limits[limits < score[known].max()]
    classes = np.searchsorted(limits, score)
    floor = float(np.median(score[known & (classes == 0)]))
    # A forecast errs more than a fit does, by as much as the coefficients have taken up. What
    # all banks share has only a few independent periods, and the terms without a trait fit those.
    values = (errors - centre) / np.exp(np.minimum(score - floor, 0.0) if multiplies else score)
    own = _widening((len(terms) + len(spread)) / independent)
    periods = np.unique(origin[known]).size / ends[reference]
    common = _widening(sum(split(term)[1] == ONE for term in terms) / periods)
    values = own * values + max(common - own, 0.0) * _shared(values, origin)
    if multiplies:
        values = np.maximum(1 + values, np.minimum(errors, errors / 2))
    tables = [_by_stage(values, classes == c, ends, multiplies) for c in range(limits.size + 1)]
    ranked = pd.Series(values[reference]).groupby(classes)
    scores = ndtri((ranked.rank() / (ranked.transform("count") + 1)).to_numpy())
    return Shock(spread=spread, limits=limits.tolist(), floor=floor, quantiles=tables), scores


def _widening(taken: float) -> float:
    """From residuals to forecast errors, given the coefficients for each independent row."""
    taken = min(taken, _MOST_TAKEN)
    return float(np.sqrt((1 + taken) / (1 - taken)))


def _shared(values: Floats, origin: Ints) -> Floats:
    """The error that each row shares with the banks of its origin, less what chance would give."""
    frame = pd.DataFrame(values.T)
    groups = frame.groupby(origin)
    shared = groups.transform("median") - frame.median()
    usual = (frame - frame.median()).abs().median() / 0.6745
    chance = np.pi / 2 * usual**2 * (groups.count() > 0).sum() / frame.count()
    return (shared * (1 - chance / shared.var()).clip(lower=0).fillna(0.0) ** 0.5).to_numpy().T


def _by_stage(
    values: Floats, rows: np.ndarray, ends: Sequence[int], multiplies: bool
) -> list[list[float]]:
    """The shock within each stage that gives the quantiles of the means up to its end."""
    means = []
    for stage in values:
        own = stage[rows & np.isfinite(stage)]
        own = own if own.size else stage[np.isfinite(stage)]
        means.append(np.quantile(own, ndtr(KNOTS), method="weibull"))
    table = np.array(means)
    if multiplies:
        table = _with_mean_one(table)
    sums, lengths = table * np.array(ends)[:, None], np.diff(ends, prepend=0)[:, None]
    within = np.diff(sums, axis=0, prepend=0.0) / lengths
    if multiplies:
        within = _with_mean_one(np.maximum(within, np.minimum(table, 0.0)))
    return within.tolist()


def _with_mean_one(table: Floats) -> Floats:
    mean = mean_of(table)[:, None]
    return np.where(mean > 0.2, table / np.maximum(mean, 0.2), table - mean + 1)


def covariances(scores: Floats, origin: Ints) -> tuple[Floats, Floats]:
    """Split the correlation of scores (shock, row) into what a quarter's banks share and not."""
    known = np.isfinite(scores).all(axis=0)
    frame, count = pd.DataFrame(scores.T[known]), len(scores)
    groups = frame.groupby(origin[known])
    if len(frame) <= groups.ngroups + count:
        return np.zeros((count, count)), np.eye(count)
    within = (frame - groups.transform("mean")).to_numpy()
    own = within.T @ within / (len(frame) - groups.ngroups) + 1e-9 * np.eye(count)
    root = symmetric_root(frame.cov().to_numpy() - own)
    common = root @ root
    scale = np.sqrt(np.diag(common + own))
    return common / np.outer(scale, scale), own / np.outer(scale, scale)
