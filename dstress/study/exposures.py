"""A register's PDs and amounts under a scenario's scales, quarter by quarter."""

import numpy as np
import pandas as pd

from dstress._types import Floats, Ints
from dstress.factors.paths import PathLoans
from dstress.study.scenarios import Scenario
from dstress.study.scenarios.scales import RowScales


class Exposures:
    """Results are (row, quarter), with one column if all quarters are alike.

    With `run_off`, a quarter's exposure is the balance at its start.
    """

    def __init__(
        self,
        register: pd.DataFrame,
        factors: tuple[str, ...],
        scenario: Scenario,
        quarters: list[str],
        *,
        run_off: bool = False,
    ) -> None:
        def scales(name: str) -> RowScales:
            return RowScales.of(getattr(scenario, name), name, register, quarters)

        scale, add = (
            scales(n).by_borrower(register["borrower"])[0] for n in ("pd_scale", "pd_add")
        )
        codes, names = pd.factorize(register["factor"])
        self.loans = PathLoans(
            pd.Index(factors).get_indexer(names)[codes],
            register["pd"].to_numpy(),
            register.reindex(columns=["loading"])["loading"].to_numpy(float),
            *scale.beside(add),
            scenario.correlation_scale,
            np.empty((len(register), 0)),
        )
        self._ead, self._ead_scale = register["ead"].to_numpy(), scales("ead_scale")
        self._lgd, self._lgd_scale = register["lgd"].to_numpy(), scales("lgd_scale")
        self._life = np.maximum(4 * register["maturity"].to_numpy(), 1.0) if run_off else None
        self._elapsed = np.arange(len(quarters))

    def ead_scale(self, rows: Ints | slice = slice(None)) -> Floats:
        """The scenario's multiples of the exposure."""
        return self._ead_scale.take(rows)

    def ead(self, rows: Ints | slice = slice(None), *, closing: bool = False) -> Floats:
        """The exposure if the borrower defaults in that quarter, or the balance at its end."""
        ead = self._ead[rows, None] * self.ead_scale(rows)
        if self._life is None:
            return ead
        return ead * np.maximum(1 - (self._elapsed + closing) / self._life[rows, None], 0.0)

    def lgd(self, rows: Ints | slice = slice(None)) -> Floats:
        """Scaled LGDs, capped at 1."""
        return np.minimum(self._lgd[rows, None] * self._lgd_scale.take(rows), 1.0)

    def amount(self, rows: Ints | slice = slice(None)) -> Floats:
        """The loss if the borrower defaults in that quarter."""
        return self.ead(rows) * self.lgd(rows)


def in_quarter(
    register: pd.DataFrame, factors: tuple[str, ...], scenario: Scenario, quarter: str
) -> tuple[pd.DataFrame, Scenario]:
    """A register and a scenario whose scales are two numbers, which give the same one-year loss."""
    if not scenario.scales_rows:
        return register, scenario
    scaled = Exposures(register, factors, scenario, [quarter])
    columns = {"pd": scaled.loans.scaled_pd(), "ead": scaled.ead(), "lgd": scaled.lgd()}
    columns = {name: values[:, 0] for name, values in columns.items()}
    if "lgd_sd" in register:  # it keeps its share of the most that the mean allows
        before, after = (np.sqrt(lgd * (1 - lgd)) for lgd in (register["lgd"], columns["lgd"]))
        columns["lgd_sd"] = register["lgd_sd"] / before * after
    return register.assign(**columns), scenario.after_tables()
