"""The instrument matrix, written on the rows of the level equation.

Let D take first differences. Moments of the differenced equation, Z_d′Du, and of the level
equation, Z_l′u, together are Z′u with Z = D′Z_d + Z_l. System and difference GMM are therefore
ordinary instrumental-variable problems in levels, and Z′Z is the usual first-step matrix
[Z_d; Z_l]′ H [Z_d; Z_l] with H = [[DD′, D], [D′, I]].
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse

from dstress._types import Bools, Floats, Ints
from dstress.errors import InputError
from dstress.macro.gmm.panel import Panel
from dstress.macro.gmm.terms import Term

MAX_INSTRUMENTS = 2_000  # the weight matrices are dense

EquationKind = Literal["both", "difference", "level"]


class Lags(NamedTuple):
    """A variable's first and last lag as an instrument, and the equations that it serves."""

    first: int
    last: int | None
    equation: EquationKind = "both"


class _Block(NamedTuple):
    """One variable at one lag in one equation: a column for each period, or a single one."""

    differenced: bool
    rows: Ints
    columns: Ints
    values: Floats


@dataclass(frozen=True)
class Sample:
    """The rows of a panel that have every term of the equation."""

    panel: Panel
    level: Bools
    differenced: Bools  # the row before is complete too

    @classmethod
    def of(cls, panel: Panel, complete: Bools) -> "Sample":
        """The sample, given where all terms are known."""
        before = panel.rows_before(1)
        return cls(panel, complete, complete & (before >= 0) & complete[before])

    def differences(self, values: Floats) -> Floats:
        """First differences along the rows, with 0 outside the differenced equation."""
        result = np.zeros_like(values)
        rows = np.flatnonzero(self.differenced)
        result[rows] = values[rows] - values[rows - 1]
        return result

    def lag_instruments(
        self, limits: Mapping[Term, Lags], *, system: bool, collapse: bool
    ) -> sparse.csr_array:
        """Lagged levels for the differenced equation, and one lagged change for the levels."""
        count = sum(int(b.columns.max()) + 1 for b in self._blocks(limits, system, collapse))
        if count > MAX_INSTRUMENTS:
            raise self.too_many(count, system)
        matrices = [sparse.csr_array((self.level.size, 0))]
        for differenced, rows, columns, values in self._blocks(limits, system, collapse):
            if differenced:
                rows, columns = np.r_[rows, rows - 1], np.r_[columns, columns]
                values = np.r_[values, -values]
            shape = self.level.size, columns.max() + 1
            matrices.append(sparse.csr_array((values, (rows, columns)), shape=shape))
        return sparse.hstack(matrices, format="csr")

    def own_instruments(self, values: Floats, equation: EquationKind) -> sparse.csr_array:
        """One column for each term: its change, its level or both, as the equations ask."""
        change = self.differences(values) * (equation != "level")
        level = values * (equation != "difference")
        return sparse.csr_array(change - np.roll(change, -1, axis=0) + level)

    def dummy_periods(self, system: bool) -> Ints:
        """The periods whose effects can be told from the first one's."""
        if system:
            return np.unique(self.panel.time[self.level])[1:]
        return np.unique(self.panel.time[self.differenced])

    def units(self, system: bool) -> Ints:
        """The units that contribute to the moments."""
        return np.unique(self.panel.unit[self.level if system else self.differenced])

    def too_many(self, count: int, system: bool) -> InputError:
        """The error for more instruments than the second step can weigh."""
        units = self.units(system).size
        cause = (
            f"{units:,} units, so the second-step weight matrix would be singular"
            if count > units
            else f"the limit of {MAX_INSTRUMENTS:,}"
        )
        return InputError(
            f"{self.panel.source}: {count:,} instruments are more than {cause}. Collapse the "
            "instruments (--collapse), lower their last lag, or instrument fewer variables."
        )

    def _blocks(
        self, limits: Mapping[Term, Lags], system: bool, collapse: bool
    ) -> Iterator[_Block]:
        panel = self.panel
        span = int(np.ptp(panel.time))
        for variable, (first, last, serves) in limits.items():
            values = panel.evaluate(variable)
            wanted = [(True, values, lag) for lag in range(first, min(last or span, span) + 1)]
            wanted *= serves != "level"
            if system and serves != "difference":
                wanted.append((False, values - panel.lagged(values, 1), first - 1))
            for differenced, series, lag in wanted:
                lagged = np.nan_to_num(panel.lagged(series, lag))
                equation = self.differenced if differenced else self.level
                rows = np.flatnonzero(equation & (lagged != 0))
                if rows.size:
                    periods = np.unique(panel.time[rows], return_inverse=True)[1]
                    columns = np.zeros_like(periods) if collapse else periods
                    yield _Block(differenced, rows, columns, lagged[rows])
