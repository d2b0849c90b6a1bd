"""The terms of a dynamic equation: a column `x`, `log.x`, a change `D.x`, a lag `L2.D.log.x`."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dstress._types import Floats
from dstress.errors import InputError
from dstress.tables import header_key

CONSTANT = "const"
_TERM = re.compile(r"(L(?P<lag>\d{0,4})\.)?(?P<change>D\.)?(?P<log>log\.)?(?P<column>.+)")
_MISPLACED = re.compile(r"(L[\d(/)-]*|D\d*|L\d*D|log)\.")


class Term(NamedTuple):
    """A column, possibly logged, then differenced, then lagged."""

    column: str
    logged: bool = False
    differenced: bool = False
    lag: int = 0

    def __str__(self) -> str:
        lag = f"L{self.lag}." if self.lag else ""
        change, log = "D." if self.differenced else "", "log." if self.logged else ""
        return lag + change + log + self.column

    @property
    def variable(self) -> "Term":
        """The term without its lag."""
        return self._replace(lag=0)

    @property
    def lags(self) -> range:
        """The lags of the column that the term reads."""
        return range(self.lag, self.lag + 1 + self.differenced)


class TermReader:
    """Reads terms. As in a header, `NPL` and `npl` are one column; the first spelling is kept."""

    def __init__(self) -> None:
        self._spelling: dict[str, str] = {}

    def __call__(self, text: str) -> Term:
        match = _TERM.fullmatch(str(text).strip())
        if not match or _MISPLACED.match(match["column"]) or match["column"] == CONSTANT:
            raise InputError(
                f"{text!r} is not a term. Write a column's name after any of L2. for a lag, D. for "
                f"a change and log., in this order. No column may be called {CONSTANT!r}."
            )
        column = self._spelling.setdefault(header_key(match["column"]), match["column"])
        lag = 0 if match["lag"] is None else int(match["lag"] or 1)
        return Term(column, bool(match["log"]), bool(match["change"]), lag)


def check_equation(dependent: Term, terms: Sequence[Term]) -> None:
    """Refuse an equation that cannot be solved forward, one period after another."""
    if dependent.lag:
        raise InputError(f"The dependent variable {dependent} has a lag. Use {dependent.variable}.")
    for term in terms:
        if terms.count(term) > 1:
            raise InputError(f"The term {term} appears twice. Keep one.")
        if term.column == dependent.column and (term.variable != dependent or not term.lag):
            raise InputError(
                f"{term} cannot explain {dependent}. Use lags of the dependent variable in its "
                f"own form, such as {dependent._replace(lag=1)}."
            )


def largest_root(dependent: Term, terms: Sequence[Term], values: Floats) -> float:
    """The largest modulus among the autoregression's roots. Shocks die out if it is below 1."""
    own = {t.lag: value for t, value in zip(terms, values, strict=True) if t.variable == dependent}
    polynomial = [1.0, *(-own.get(lag, 0.0) for lag in range(1, max(own, default=0) + 1))]
    return float(np.abs(np.roots(polynomial)).max(initial=0.0))
