"""The macro path of each draw of a scenario with a VAR.

A run draws only the factors, whose law allows for all economies. A draw's macro path then comes
from its law given those factors: a regression on them, and a residual from a keyed stream. The pair
has the same law as if the economy had come first, and under tail sampling it has the draw's weight.
"""

import uuid
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from dstress._types import Floats, Ints
from dstress.banks.law import defaulting
from dstress.factors.mixture import Mixture, Proposal
from dstress.factors.normal.algebra import multiply
from dstress.factors.paths import block_size
from dstress.factors.paths.quadrature import normal_nodes
from dstress.factors.paths.tilts import Histories
from dstress.factors.streams import Stream
from dstress.macro.economy.law import regression, root_of
from dstress.study.resolved import ResolvedStudy
from dstress.study.scenarios import Scenario
from dstress.study.scenarios.drawn import DrawnEconomy
from dstress.tables.periods import period_number

_GRID = np.linspace(-8, 8, 161)  # of the economy's part in a factor, in its standard deviations
_NODES = 24


class Futures:
    """One scenario's economies. It is small enough to send to a worker.

    Attributes
    ----------
    model, law
        The VAR, and the law of its series from the quarter after its last.
    horizon
        The place of the study's quarters among those.
    pinned
        Whether the scenario fixes any value.
    mix
        By bank and factor: the weights of the default rates in a bank's mean losses.
    """

    def __init__(self, study: ResolvedStudy, scenario: Scenario, proposal: Proposal | None) -> None:
        assert study.horizon
        assert scenario.drawn
        quarters, core = study.horizon.quarters, getattr(study.model, "core", study.model)
        drawn = DrawnEconomy(scenario, core, quarters)
        self.model, self.law, self._slopes = drawn.model, drawn.law, drawn.slopes
        first = period_number(study.horizon.start) - self.model.start
        self.pinned = bool(np.isfinite(np.array(scenario.drawn["pins"], float)).any())
        self.horizon, self._size = slice(first, first + quarters), block_size(quarters)
        self._seed, self._default_draws, self._key = study.seed, study.default_draws, uuid.uuid4()
        law, covariance = study.horizon.law(core, scenario), self.law.covariance
        self._sampler = study.horizon.sampler(core, scenario)
        histories = Histories.of(self._sampler, study.model)
        self._source: Any = Mixture(histories, {}, histories, proposal) if proposal else histories
        places, cross = np.arange(len(self._slopes)), multiply(covariance, self._slopes.T)
        factors = law.covariance(places, places)
        self._regression = regression(cross, factors)
        self._residual = root_of(covariance - multiply(self._regression, cross.T))
        self.mix, self._tables = pd.DataFrame(index=study.banks), np.zeros((0, _GRID.size))
        explained = (self._slopes * cross.T).sum(axis=1).clip(0)
        self._units = np.sqrt(explained) + 1e-300
        if places.size:
            self._tabulate(study, core, np.sqrt((np.diag(factors) - explained).clip(0)))

    def _tabulate(self, study: ResolvedStudy, core: Any, rest: Floats) -> None:
        """The PD of each factor's typical loan, over the grid and at the mean of all else."""
        rows = study.register[study.register["pd"] < 1]
        loss = rows["ead"] * rows["lgd"] * rows["pd"]
        typical = (loss * rows["pd"]).groupby(rows["factor"]).sum() / loss.groupby(
            rows["factor"]
        ).sum()
        typical = typical.reindex(core.factors).fillna(0.01)
        mix = loss.groupby([rows["bank"], rows["factor"]]).sum().unstack()
        self.mix = mix.reindex(study.banks, columns=core.factors).fillna(0.0) / typical
        places, blank = np.arange(typical.size), np.full(typical.size, np.nan)
        intercept, slope = core.coefficients(places, typical.to_numpy(), blank, 1.0)
        scores, mass = normal_nodes(_NODES)
        values = self._sampler.mean[:, None] + self._units[:, None] * _GRID
        values = (values[..., None] + rest[:, None, None] * scores).reshape(rest.size, -1)
        severity = self._sampler.severities(values).reshape(typical.size, -1)
        pds = ndtr(intercept[:, None] + slope[:, None] * severity)
        self._tables = 1 - ((1 - pds.reshape(rest.size, -1, _NODES)) ** 0.25 @ mass) ** 4

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Futures) and self._key == other._key

    def _by_quarter(self, annual: Floats) -> Floats:
        quarters = self._sampler.quarters
        return defaulting(annual.reshape(-1, quarters, annual.shape[1]).swapaxes(0, 1))

    def _draw(self, block: int) -> tuple[Floats, Floats]:
        size, count = self._size, len(self._slopes)
        noise = Stream(self._seed, block, "economy").normal(self.law.mean.size * size)
        offsets = multiply(self._residual, noise.reshape(-1, size))
        if count:
            factors = self._source.sample(self._seed, block, size)[:count]
            offsets += multiply(self._regression, factors - self._sampler.mean[:, None])
        scores = multiply(self._slopes, offsets) / self._units[:, None]
        annual = [np.interp(own, _GRID, x) for own, x in zip(scores, self._tables, strict=True)]
        values = self.law.values(offsets.reshape(*self.law.mean.shape, size))
        return values, self._by_quarter(np.reshape(annual, (count, size)))

    def of(self, simulations: Ints) -> tuple[Floats, Floats]:
        """The series (series, quarter, draw), and the mean default rates in those economies.

        The rates are over (quarter, factor, draw), for each factor's typical loan.
        """
        block, place = np.divmod(simulations // self._default_draws, self._size)
        starts = np.flatnonzero(np.diff(block, prepend=-1))
        parts = [
            [x.take(own, axis=-1) for x in _block(self, int(block[start]))]
            for start, own in zip(starts, np.split(place, starts[1:]), strict=True)
        ]
        values, rates = (np.concatenate(one, axis=-1) for one in zip(*parts, strict=True))
        return values, rates

    @property
    def usual_rates(self) -> Floats:
        """The mean of those rates over all economies, (quarter, factor, 1)."""
        mass = np.exp(-(_GRID**2) / 2)
        return self._by_quarter(self._tables @ (mass / mass.sum())[:, None])


# Every block of banks asks for the same economies.
_block = lru_cache(maxsize=32)(Futures._draw)
