"""What the engine takes of banks' positions: gains on their securities, and repriced income."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dstress._types import Bools, Floats
from dstress.projection.periods import Periods
from dstress.projection.rates.curves import Curves
from dstress.projection.rates.ladder import BOOKS, Ladder

_YIELDS = 500_000  # that are worked on at once, so that they stay in the cache


@dataclass(frozen=True)
class Marks:
    """Arrays end in the axes (bank, path). Dictionaries are by each of `BOOKS`.

    Attributes
    ----------
    gains
        The market value less the `principal`, before tax: at the start, then at each period's end.
    interest
        By period: net interest income since the start of the year, less that at the opening level.
    listed, repriced
        Whether a bank has positions, and whether they give its net interest income.
    filtered
        Whether it keeps unrealised gains and losses out of CET1.
    after_tax
        The share of an unrealised gain that counts.
    """

    gains: dict[str, Floats]
    interest: Floats
    principal: dict[str, Floats]
    listed: Bools
    repriced: Bools
    filtered: Bools
    after_tax: float

    def along(self, cases: Iterable[tuple[Ladder, Curves]], periods: Periods) -> Self:
        """The marks of the same banks along the paths of other curves."""
        gains, interest = rolled(cases, periods)
        return replace(self, gains=gains, interest=interest)

    def change(self, book: str, periods: Periods, period: int) -> Floats:
        """A book's gain from the start of the period's year to its end."""
        return self.gains[book][period + 1] - self.gains[book][periods.starts[periods.year[period]]]

    def hidden(self, date: int) -> Floats:
        """The unrealised gains that CET1 leaves out, at the start or after `date` periods."""
        gains = self.gains["amortised_cost"][date] + self.filtered * self.gains["fvoci"][date]
        return self.after_tax * gains


def rolled(
    cases: Iterable[tuple[Ladder, Curves]], periods: Periods
) -> tuple[dict[str, Floats], Floats]:
    """`gains` and `interest` of `Marks`, for each scenario's ladder along its paths of curves."""
    quarters, parts = 4 // periods.per_year, []
    for ladder, curves in cases:
        _, dates, paths = curves.values.shape
        size = max(_YIELDS // (curves.weights[..., 0].size * dates), 1)
        parts += [ladder.roll(curves.yields(slice(at, at + size))) for at in range(0, paths, size)]
    gains = {book: np.concatenate([x[book][::quarters] for x, _ in parts], -1) for book in BOOKS}
    interest = np.concatenate([x for _, x in parts], -1)
    by_period = interest.reshape(len(periods), quarters, *interest.shape[1:]).sum(axis=1)
    return gains, periods.to_date(by_period)
