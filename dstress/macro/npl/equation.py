"""The coefficients of an NPL equation: fitted, given by the user, or published."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from dstress._types import Floats
from dstress.errors import InputError, listing
from dstress.macro.gmm import GmmFit
from dstress.macro.gmm.terms import CONSTANT, Term, TermReader, check_equation
from dstress.tables import Column, Label, Number, Source, Table, read_table

Coefficients: TypeAlias = GmmFit | Source | Mapping[str, float]

# Tente, von Westernhagen and Slopek, Deutsche Bundesbank Discussion Paper 15/2017, Table A.5.
# All in percent; growth is that of real GDP over one quarter, not annualised.
MPRESS_COEFFICIENTS = (
    pd.DataFrame(
        [
            ("L1.D.npl", 0.264, 0.061),
            ("L2.D.npl", 0.175, 0.073),
            ("L1.gdp_growth", -0.059, 0.019),
            ("L2.gdp_growth", -0.055, 0.023),
            ("L1.D.unemployment", 0.252, 0.097),
            ("L1.D.short_rate", 0.090, 0.049),
            ("L2.D.short_rate", 0.035, 0.013),
            ("L3.D.long_rate", 0.135, 0.044),
            (CONSTANT, 0.129, 0.032),
        ],
        columns=["term", "coef", "se"],
    )
    .set_index("term")
    .assign(dependent="D.npl", frequency="quarterly")
)

_FREQUENCIES = ["quarterly", "annual", "numbered"]
_COLUMNS: list[Column] = [
    Label("term"),
    Number("coef"),
    Label("dependent", required=False),
    Label("frequency", required=False),
]


class NplEquation(NamedTuple):
    """dependent = constant + Σ values · terms."""

    source: str
    dependent: Term
    terms: list[Term]
    values: Floats
    constant: float | None
    frequency: str | None

    @property
    def published(self) -> bool:
        """Whether it has the coefficients of M-PRESS, whose variables are in percent."""
        slopes = MPRESS_COEFFICIENTS["coef"].drop(CONSTANT).to_dict()
        return dict(zip(map(str, self.terms), self.values, strict=True)) == slopes


def _setting(table: Table, column: str, given: str | None = None) -> str | None:
    """The one value of a column that describes the whole equation."""
    values = {*table.frame.get(column, []), given or ""} - {""}
    if len(values) > 1:
        raise InputError(
            f"{table.source}: {column} is given as {listing(sorted(values))}. Keep one."
        )
    return next(iter(values), None)


def read_equation(coefficients: Coefficients, dependent: str | None) -> NplEquation:
    """Read and check coefficients in any of their forms."""
    if isinstance(coefficients, GmmFit):
        coefficients = coefficients.coefficients
    elif isinstance(coefficients, Mapping | pd.Series):
        coefficients = pd.DataFrame(list(coefficients.items()), columns=["term", "coef"])
    table = read_table(coefficients, _COLUMNS, what="coefficients", key=["term"])
    dependent, frequency = _setting(table, "dependent", dependent), _setting(table, "frequency")
    if dependent is None:
        raise InputError(
            f"{table.source} does not name the dependent variable. Add a column or the option "
            "`dependent`: D.npl if the equation explains the change of npl, npl for its level."
        )
    if frequency and frequency.casefold() not in _FREQUENCIES:
        raise InputError(
            f"{table.source}: frequency {frequency!r} is unknown. Use {listing(_FREQUENCIES)}."
        )
    is_constant = table.frame["term"].str.casefold() == CONSTANT
    if is_constant.sum() > 1:
        raise InputError(f"{table.source}: the term {CONSTANT} appears twice. Keep one.")
    read, place = TermReader(), table.source
    try:
        left, terms = read(dependent), []
        for row, text in table.frame["term"][~is_constant].items():
            place = f"{table.source}, row {row}"
            terms.append(read(text))
            check_equation(left, terms)
        check_equation(left, terms)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    values = table.frame["coef"]
    constant = float(values[is_constant].iloc[0]) if is_constant.any() else None
    slopes = values[~is_constant].to_numpy(np.float64)
    return NplEquation(
        table.source, left, terms, slopes, constant, frequency and frequency.casefold()
    )
