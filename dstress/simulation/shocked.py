"""Replay a study whose banks have shocks of their own, by groups that may span several banks."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from dstress._types import Floats, Ints
from dstress.banks.draws import LossShocks
from dstress.factors import FactorModel
from dstress.simulation.kernels.accumulator import Accumulator
from dstress.simulation.paths import PathRegister
from dstress.simulation.segments import Segment

_PAIRS = 32  # of a group and a bank, whose losses in all positions are in memory at once


class ShockedGroups:
    """The books of each group's rows at each bank, in the order of the groups."""

    def __init__(
        self,
        register: PathRegister,
        model: FactorModel,
        shocks: LossShocks,
        rows: Ints,
        group: Ints,
    ) -> None:
        bank = register.encoded["bank"].to_numpy()[rows]
        pair, pairs = pd.factorize(group * len(shocks.banks) + bank, sort=True)
        self._group, self._bank = np.divmod(pairs, len(shocks.banks))
        order = np.argsort(pair, kind="stable")
        parts = np.split(order, np.searchsorted(pair[order], range(_PAIRS, pairs.size, _PAIRS)))
        self._books = [register.book(rows[p], pair[p] % _PAIRS, model, by_bank=True) for p in parts]
        self._shocks = shocks

    def losses(
        self, drawn: Segment, first: int, draws: Ints, quarters: slice
    ) -> Iterator[tuple[slice, Floats]]:
        """Some groups at a time, and their losses in the chosen draws, summed over the quarters."""
        banks, place = np.unique(self._bank, return_inverse=True)
        factors = self._shocks.of(banks).factors(first + draws)[quarters].swapaxes(0, 1)
        size, carried = drawn.factors.length, np.zeros(draws.size)
        for number, book in enumerate(self._books):
            pairs = slice(number * _PAIRS, (number + 1) * _PAIRS)
            group = self._group[pairs]
            entered = Accumulator.of_losses(group.size, drawn.factors.strata.length)
            drawn.factors.simulate(book, drawn.key, entered)
            own = entered.losses.reshape(group.size, -1, size)[:, quarters, draws]
            starts = np.flatnonzero(np.diff(group, prepend=-1))
            sums = np.add.reduceat((own * factors[place[pairs]]).sum(axis=1), starts)
            sums[0] += carried
            carried = sums[-1] * (group[-1] in self._group[pairs.stop : pairs.stop + 1])
            yield slice(group[0], group[-1] + 1), sums  # a group that goes on is entered again
