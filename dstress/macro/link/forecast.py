"""The law of the default rates under one macro path, and draws from it."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from dstress._types import Floats
from dstress.macro.link.scales import to_rates

HORIZON = 9  # the quarters over which an equation is judged, as in a supervisory stress test

_SCORES = np.linspace(-9, 9, 361)
_MASS = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()


class Forecast(NamedTuple):
    """The law of z in the H quarters after a link's last one, for its F factors.

    z[f, t] = mean[f, t] + Σ_s impulse[f, t − s]·e[f, s] + spread[f, t] @ ξ

    Attributes
    ----------
    mean
        (F, H).
    impulse
        (F, H): the response at lags 0 to H − 1 to a standard normal innovation e.
    correlation
        (F, F): of one quarter's innovations. Those of different quarters are independent.
    spread
        (F, H, K): the loadings on the K independent standard normals ξ, which stand for the
        errors of the equations and are shared by all factors and quarters.
    bend
        (F,): 0 where z is the probit of the rate, and otherwise the bend of its square root.
    """

    mean: Floats
    impulse: Floats
    correlation: Floats
    spread: Floats
    bend: Floats

    def mean_rates(self) -> Floats:
        """The mean of each annualised rate, (factor, quarter)."""
        variance = (self.impulse**2).cumsum(axis=1) + (self.spread**2).sum(axis=2)
        means = ndtr(self.mean / np.sqrt(1 + variance))
        for row in np.flatnonzero(self.bend):
            z = self.mean[row, :, None] + np.sqrt(variance[row, :, None]) * _SCORES
            means[row] = to_rates(z, self.bend[row]) @ _MASS
        return means

    def draws(self, count: int = 4096) -> Floats:
        """Annualised rates, (factor, quarter, draw), at the same evenly spread points every time.

        `count` should be a power of two.
        """
        steps, size = np.arange(self.mean.shape[1]), self.mean.size
        responses = np.tril(self.impulse[:, np.abs(np.subtract.outer(steps, steps))])
        shocks = np.einsum(
            "fts,gus,fg->ftgu", responses, responses, self.correlation, optimize=True
        )
        spread = self.spread.reshape(size, -1)
        covariance = shocks.reshape(size, size) + spread @ spread.T
        # Sobol's first coordinates are the most even, so they get the largest principal components.
        deviation = np.sqrt(np.diag(covariance))[:, None]
        values, vectors = np.linalg.eigh(covariance / deviation / deviation.T)
        root = deviation * vectors * np.where(vectors[0] < 0, -1, 1) * np.sqrt(values.clip(0))
        z = self.mean[..., None] + (root[:, ::-1] @ _normals(size, count)).reshape(
            *self.mean.shape, count
        )
        return np.array([to_rates(own, bend) for own, bend in zip(z, self.bend, strict=True)])

    def of(self, rows: list[int]) -> "Forecast":
        """The law of some of the factors."""
        correlation = self.correlation[np.ix_(rows, rows)]
        return Forecast(
            self.mean[rows], self.impulse[rows], correlation, self.spread[rows], self.bend[rows]
        )


@lru_cache(maxsize=4)
def _normals(size: int, count: int) -> Floats:
    """Evenly spread standard normal points, (size, count)."""
    from scipy.stats import qmc

    return ndtri(qmc.Sobol(size, seed=0).random(count).clip(1e-12)).T
