"""Weighted sums of factors, which borrowers can name in place of one factor."""

from collections.abc import Mapping, Sequence

import numpy as np

from dstress._types import Floats, Ints
from dstress.factors.model import Sampler

_BLOCKS = 8  # of draws, for what the cap at 1 takes from a mix of several gamma factors
_SLIGHT = 1e-30  # a slope that never meets the cap


class Mixes:
    """Each factor and then each mix, as a constant plus weights on the factors."""

    def __init__(self, factors: Sequence[str], mixes: Mapping[str, Mapping[str, float]]) -> None:
        self.factors, place = len(factors), {name: row for row, name in enumerate(factors)}
        self.weights = np.zeros((len(mixes), len(factors)))
        for row, parts in zip(self.weights, mixes.values(), strict=True):
            row[[place[name] for name in parts]] = list(parts.values())
        self.constant = np.zeros(len(mixes))

    def of(self, label: int) -> Floats:
        """The weights of a factor or mix, by its place among the labels."""
        if label >= self.factors:
            return self.weights[label - self.factors]
        return (np.arange(self.factors) == label).astype(float)

    def mix(self, mix: int, severity: Floats, out: Floats) -> Floats:
        """One mix's severities, from the factors'."""
        out[:] = self.constant[mix]
        for factor in np.flatnonzero(self.weights[mix]):
            out += self.weights[mix, factor] * severity[factor]
        return out

    def extend(self, severity: Floats) -> Floats:
        """(label, draw) from (factor, draw)."""
        if not self.constant.size:
            return severity
        out = np.empty((self.factors + self.constant.size, severity.shape[1]))
        out[: self.factors] = severity
        for mix, row in enumerate(out[self.factors :]):
            self.mix(mix, severity, row)
        return out

    def by_factor(self, amounts: Floats) -> Floats:
        """Amounts by label, with each mix's split among its factors by their weights."""
        sizes = np.abs(self.weights)
        shares = sizes / np.maximum(sizes.sum(axis=1, keepdims=True), 1e-300)
        return amounts[: self.factors] + amounts[self.factors :] @ shares

    def gamma_means(self, sampler: Sampler) -> Floats:
        """Each label's mean severity."""
        factors = np.arange(self.factors)
        slight = np.full(self.factors, _SLIGHT)
        means = sampler.mean_pd(factors, np.zeros(self.factors), slight) / _SLIGHT
        return np.append(means, self.constant + self.weights @ means)

    def gamma_excess(self, sampler: Sampler, mix: Ints, pd: Floats) -> Floats:
        """E[max(PD·S − 1, 0)] for mixes of gamma factors.

        It is known exactly if one factor takes the weights of all. The mean of that over a mix's
        factors is a bound, and a fixed sample says which part of the bound the mix reaches.
        """
        total = self.weights.sum(axis=1)
        loan, factor = np.nonzero(self.weights[mix])
        slack = 1 - pd[loan] * self.constant[mix[loan]]
        slope = pd[loan] * total[mix[loan]] / slack
        capped = sampler.mean_pd(factor, np.zeros(loan.size), slope)
        alone = slack * np.maximum(slope * self.gamma_means(sampler)[factor] - capped, 0.0)
        bound = np.bincount(
            loan, alone * self.weights[mix[loan], factor] / total[mix[loan]], pd.size
        ).astype(float)
        several = (np.count_nonzero(self.weights, axis=1) > 1)[mix] & (bound > 1e-9 * pd)
        if several.any():
            draws = np.hstack([sampler.sample(0, block) for block in range(_BLOCKS)])
            ranked, mixed = np.sort(draws, axis=1), np.empty(draws.shape[1])
            for one in np.unique(mix[several]):
                rows, weights = np.flatnonzero(several & (mix == one)), self.weights[one]
                seen = sum(
                    weights[f]
                    / total[one]
                    * _excess(self.constant[one] + total[one] * ranked[f], pd[rows])
                    for f in np.flatnonzero(weights)
                )
                reached = _excess(np.sort(self.mix(one, draws, mixed)), pd[rows])
                bound[rows] *= reached / np.maximum(seen, 1e-300)
        return bound


def _excess(ascending: Floats, pd: Floats) -> Floats:
    """The sum of max(PD·S − 1, 0) over a sample of S."""
    first = np.searchsorted(ascending, 1 / pd)
    above = np.append(np.cumsum(ascending[::-1])[::-1], 0.0)[first]
    return np.maximum(pd * above - (ascending.size - first), 0.0)
