"""Read and check what the user asks of a fit: its terms and instruments."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import cast, get_args

from dstress.errors import InputError
from dstress.macro.gmm.instruments import EquationKind, Lags
from dstress.macro.gmm.terms import Term, TermReader, check_equation

Limits = tuple[int, int | None] | tuple[int, int | None, str]

_DEFAULT_LAGS = Lags(2, 4)


def as_list(terms: Sequence[str]) -> Sequence[str]:
    return [terms] if isinstance(terms, str) else terms


def check_model(
    dependent: Term,
    terms: list[Term],
    exogenous: list[Term],
    instruments: Mapping[str, Limits] | None,
    read: TermReader,
    *,
    iv: Mapping[Term, EquationKind],
    system: bool,
) -> dict[Term, Lags]:
    """The lag limits of each instrumenting variable, once the equation has proved sound."""
    if not terms:
        raise InputError(f"There is no regressor. Give one, such as {dependent._replace(lag=1)}.")
    check_equation(dependent, terms)
    if wrong := [term for term in exogenous if term.column == dependent.column]:
        raise InputError(
            f"{wrong[0]} holds past errors, so it is not exogenous. List it as a regressor only."
        )
    if instruments is None:
        return {term.variable: _DEFAULT_LAGS for term in terms if term not in [*exogenous, *iv]}
    if not isinstance(instruments, Mapping):
        raise InputError("Give the instruments as a mapping of lag limits, such as {'x': (2, 4)}.")
    limits: dict[Term, Lags] = {}
    for text, lags in instruments.items():
        variable = read(text)
        if variable.lag or variable in limits:
            raise InputError(
                f"Instrument {text}: name {variable.variable} once, and put its lags in the limits."
            )
        lowest = 2 if variable.column == dependent.column else 1
        match lags:
            case (Integral(), Integral() | None, *_) if (
                len(lags) < 4 and lowest <= lags[0] and (lags[1] is None or lags[0] <= lags[1])
            ):
                equation = _equation(text, lags[-1] if len(lags) == 3 else "both", system)
                limits[variable] = Lags(lags[0], lags[1], equation)
            case _:
                raise InputError(
                    f"Instrument {text}: the lag limits {lags!r} cannot be used. Give a first lag "
                    f"of at least {lowest}, and a last lag that is not smaller."
                )
    return limits


def _equation(text: object, name: object, system: bool) -> EquationKind:
    if name not in get_args(EquationKind):
        raise InputError(
            f"Instrument {text}: there is no equation {name!r}. Choose level, difference or both."
        )
    if name == "level" and not system:
        raise InputError(f"Instrument {text}: difference GMM has no level equation. Remove it.")
    return cast(EquationKind, name if system else "difference")


def standard_instruments(
    iv: Sequence[str] | Mapping[str, str], dependent: Term, read: TermReader, system: bool
) -> dict[Term, EquationKind]:
    """Each standard instrument, with the equations that it serves."""
    asked = iv if isinstance(iv, Mapping) else dict.fromkeys(as_list(iv), "both")
    terms = {read(text): _equation(text, name, system) for text, name in asked.items()}
    for term, equation in terms.items():
        lowest = 1 if equation == "level" else 2
        in_levels = equation != "difference" and term.differenced <= dependent.differenced
        if term.column == dependent.column and (term.lag < lowest or in_levels):
            raise InputError(
                f"{term} is related to the errors, so it is no instrument. Give the lags of "
                f"{dependent} with their limits instead (--instrument)."
            )
    return terms
