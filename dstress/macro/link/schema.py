"""What link.json holds, and the checks that a file must pass to be used."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self, TypeVar

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from dstress._types import Floats
from dstress.macro.gmm.terms import Term, TermReader
from dstress.tables.settings import Settings

FORMAT = 2
WRONG_SIGN = "does not come out with the sign"  # in a note

Sign = Literal["+", "-", "any"]
DIRECTIONS = {"+": 1, "-": -1, "any": 0}
QuarterLabel = Annotated[str, Field(pattern=r"^\d{4}Q[1-4]$")]
Probit = Annotated[float, Field(ge=-40, le=9)]  # beyond these, Φ(z) is 0 or 1

_V = TypeVar("_V")
# The matrices follow the sorted order, since JSON does not promise to keep any other.
Sorted = Annotated[dict[str, _V], AfterValidator(lambda items: dict(sorted(items.items())))]


def largest_root(lags: Sequence[float] | Floats) -> float:
    """The largest modulus among an autoregression's roots. Shocks die out if it is below 1."""
    return float(np.abs(np.roots([1.0, *np.negative(lags)])).max(initial=0.0))


class Coefficient(Settings):
    """An estimate and its standard error."""

    estimate: float
    se: float = Field(ge=0)


class DriverTerm(Coefficient):
    """A term's coefficient, the sign that it had to have, and the range that it was fitted on."""

    sign: Sign
    low: float
    high: float


class FactorEquation(Settings):
    """z_t = constant + Σ lags_k·z_(t−k) + Σ terms + u_t, with u_t = ρ·u_(t−1) + innovation.

    z is on the scale that `bend` gives. The long run, in `mean`, `deviation` and
    `autocorrelation`, is always that of the probit. Format 1 has neither `bend` nor `widening`.
    """

    first_quarter: QuarterLabel
    observations: int = Field(gt=0)
    floor: float | None = Field(gt=0, lt=1)
    constant: Coefficient
    lags: list[Coefficient] = Field(min_length=1)
    terms: Sorted[DriverTerm]
    residual_autocorrelation: Coefficient | None
    innovation_sd: float = Field(gt=0)
    mean: Probit
    deviation: float = Field(gt=0)
    autocorrelation: float = Field(ge=-1, le=1)
    recent_z: list[Probit]  # ends in the link's last quarter
    bend: float = Field(default=0.0, ge=0, lt=1)
    widening: float = Field(default=1.0, ge=1)

    @property
    def coefficients(self) -> list[Coefficient]:
        """All of them, in the order of the rows of `coefficient_correlation`."""
        last = [self.residual_autocorrelation] if self.residual_autocorrelation else []
        return [self.constant, *self.lags, *self.terms.values(), *last]

    @property
    def rho(self) -> float:
        """The residuals' autocorrelation."""
        return self.residual_autocorrelation.estimate if self.residual_autocorrelation else 0.0

    @property
    def read_terms(self) -> list[Term]:
        """The terms, from their names."""
        return [TermReader()(name) for name in self.terms]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if max(largest_root([lag.estimate for lag in self.lags]), abs(self.rho)) >= 1:
            raise ValueError("with these coefficients a shock would never die out")
        if len(self.recent_z) < (needed := len(self.lags) + bool(self.residual_autocorrelation)):
            raise ValueError(f"recent_z needs {needed} value(s)")
        for name, term in self.terms.items():
            if term.estimate * DIRECTIONS[term.sign] < 0:
                raise ValueError(f"the estimate of {name!r} does not have the sign {term.sign}")
        return self


class Description(Settings):
    """A whole link."""

    dstress_link: int
    last_quarter: QuarterLabel
    notes: list[str]
    factors: Sorted[FactorEquation] = Field(min_length=1)
    recent_drivers: dict[str, list[float | None]]  # each ends in the last quarter
    correlation: list[list[float]]
    innovation_correlation: list[list[float]]
    coefficient_correlation: list[list[float]]

    @model_validator(mode="after")
    def _check(self) -> Self:
        count = sum(len(equation.coefficients) for equation in self.factors.values())
        _check_matrix("correlation", self.correlation, len(self.factors))
        _check_matrix("innovation_correlation", self.innovation_correlation, len(self.factors))
        _check_matrix("coefficient_correlation", self.coefficient_correlation, count)
        for equation in self.factors.values():
            for term in equation.read_terms:
                needed = term.lags[-1] + bool(equation.residual_autocorrelation)
                known = self.recent_drivers.get(term.column, [])
                values = known[::-1][:needed]
                lacking = not known or len(values) < needed or None in values
                if lacking or (term.logged and any(v is not None and v <= 0 for v in values)):
                    raise ValueError(f"recent_drivers lacks the values that {term} reads")
        return self


def _check_matrix(name: str, rows: list[list[float]], size: int) -> None:
    if [len(row) for row in rows] != [size] * size:
        raise ValueError(f"{name} must have {size} rows of {size} numbers")
    matrix = np.array(rows)
    regular = np.array_equal(matrix, matrix.T) and (np.diag(matrix) == 1).all()
    if not regular or np.abs(matrix).max() > 1 or np.linalg.eigvalsh(matrix)[0] < -1e-10:
        raise ValueError(f"{name} must be symmetric and positive semi-definite, with diagonal 1")
