"""Satellite equations: what they may contain, and which of them each banking group follows."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dstress._types import Floats
from dstress.errors import InputError, listing, notify, suggest
from dstress.macro.gmm.terms import CONSTANT, Term, TermReader, check_equation
from dstress.projection.banks import AMOUNTS
from dstress.projection.settings import Plan
from dstress.tables import Label, Number, Source, Table, read_table
from dstress.tables.columns import header_key
from dstress.tables.doubts.unmatched import doubt_unmatched

GROSS_INTEREST = ("interest_income", "interest_expense")
CREDIT_LINES = ("credit_losses", "write_ups")
# Each line of the income statement, and the item of which equations take it as a percentage
BASES = {
    **dict.fromkeys([*GROSS_INTEREST, "net_interest_income"], "total_assets"),
    **dict.fromkeys(["fees", "operating_cost"], "total_assets"),
    **dict.fromkeys(CREDIT_LINES, "loans"),
}
# Each bank variable that an equation may use, and the columns from which it is worked out
BANK_VARIABLES = {
    **{f"{line}_pct": (line, base) for line, base in BASES.items()},
    "equity_pct": ("equity", "total_assets"),
    "loans_pct": ("loans", "total_assets"),
    "npl_pct": ("npl", "loans"),
    "funding_gap_pct": ("loans", "deposits", "total_assets"),
    "size": ("total_assets",),
}


def bank_variable(name: str, amounts: Mapping[str, Floats], currency_unit: float) -> Floats:
    """One of `BANK_VARIABLES`, from amounts in `currency_unit`."""
    if name == "size":
        return np.log(amounts["total_assets"] * currency_unit)
    if name == "funding_gap_pct":
        return 100 * (amounts["loans"] - amounts["deposits"]) / amounts["total_assets"]
    part, whole = BANK_VARIABLES[name]
    return 100 * amounts[part] / amounts[whole]


@dataclass(frozen=True)
class LineEquation:
    """dependent = constant + Σ coefficient · term, over banks' and macro variables."""

    dependent: Term
    constant: float
    bank_terms: dict[Term, float]
    macro_terms: dict[Term, float]

    @property
    def line(self) -> str:
        """The line of the income statement that the equation projects."""
        return self.dependent.column.removesuffix("_pct")

    @property
    def signed(self) -> bool:
        """Whether the line can turn negative."""
        return self.line in ("net_interest_income", "fees")


def read_term(text: str) -> Term:
    """A term such as `L1.log.x`, with its variable spelt as columns are compared."""
    term = TermReader()(text)
    return term._replace(column=header_key(term.column))


def parse_equation(place: str, dependent: str, terms: Iterable[tuple[str, float]]) -> LineEquation:
    """An equation from its terms' names and coefficients. `place` starts any message."""
    terms = list(terms)
    try:
        left = read_term(dependent)
        known = [f"{line}_pct" for line in BASES]
        if left.column not in known or left.differenced:
            raise InputError(
                f"An equation explains a line in percent, or its log. {suggest(dependent, known)}"
            )
        slopes = [(read_term(text), value) for text, value in terms if text != CONSTANT]
        check_equation(left, [term for term, _ in slopes])
        own = {term: value for term, value in slopes if term.column in BANK_VARIABLES}
        for term in own:
            if term.lag != 1 or term.differenced:
                usable = term._replace(lag=1, differenced=False)
                raise InputError(f"Banks' variables enter as of last year: {usable}, not {term}.")
        for term, _ in slopes:
            if term.column in (*AMOUNTS, "bank", "group", "scenario", "year"):
                hint = suggest(term.column, BANK_VARIABLES)
                raise InputError(f"{term.column!r} is neither a bank nor a macro variable. {hint}")
    except InputError as error:
        raise InputError(f"{place}, equation {dependent!r}: {error}") from None
    macro = {term: value for term, value in slopes if term not in own}
    return LineEquation(left, dict(terms).get(CONSTANT, 0.0), own, macro)


def _by_line(place: str, equations: list[LineEquation]) -> dict[str, LineEquation]:
    lines = [equation.line for equation in equations]
    if twice := {line for line in lines if lines.count(line) > 1}:
        raise InputError(
            f"{place} has two equations for {listing(sorted(twice))}. Keep one. To change the form "
            "of a shipped equation, write a set of your own or a coefficients table."
        )
    if "net_interest_income" in lines and set(GROSS_INTEREST) & set(lines):
        raise InputError(
            f"{place} explains net interest income as well as its parts. Keep one or the other."
        )
    return dict(zip(lines, equations, strict=True))


def read_coefficients(source: Source) -> Table:
    """A table of fitted equations. Those for every group have the group ""."""
    labels = [Label("group", required=False), Label("dependent"), Label("term")]
    if isinstance(source, pd.DataFrame) and source.index.name == "term":  # as fit_gmm gives it
        source = source.reset_index()
    table = read_table(source, [*labels, Number("coef", unit="as written")], what="coefficients")
    frame = table.frame = table.frame.assign(group=table.frame.get("group", ""))
    table.flag_repeats("group", "dependent", "term")
    if "frequency" in frame:
        remedy = "Fit the equation on annual data."
        table.flag(frame["frequency"] == "quarterly", lambda _: "the equation is quarterly", remedy)
    table.raise_problems()
    return table


def _fitted(table: Table, groups: list[str]) -> dict[str, dict[str, LineEquation]]:
    """A table's equations by group and line."""
    frame = table.frame
    if idle := sorted(set(frame["group"]) - {"", *groups}):
        lacking = sorted(set(groups) - set(frame["group"]))
        doubt_unmatched(table, "group", idle if lacking else [], groups, "has no bank")
        notify(f"{table.source}: no bank is in group {listing(idle)}, so its equations are unused.")
    found: dict[str, list[LineEquation]] = {}
    for (group, dependent), rows in frame.groupby(["group", "dependent"], sort=False):
        terms = zip(rows["term"], rows["coef"], strict=True)
        found.setdefault(group, []).append(parse_equation(table.source, dependent, terms))
    return {group: _by_line(table.source, equations) for group, equations in found.items()}


def _replaced(
    old: dict[str, LineEquation], new: dict[str, LineEquation]
) -> dict[str, LineEquation]:
    dropped = set(GROSS_INTEREST) if "net_interest_income" in new else set()
    if set(GROSS_INTEREST) & set(new):
        dropped = {"net_interest_income"}
    return {line: one for line, one in old.items() if line not in dropped} | new


def group_equations(
    plan: Plan, sets: Mapping[str, str], without: tuple[str, ...] = ()
) -> dict[str, list[LineEquation]]:
    """Each group's equations: those of its set, replaced by any in the coefficients table.

    The lines in `without` come from elsewhere, and need none.
    """
    source = plan.satellites.coefficients
    fitted = {} if source is None else _fitted(read_coefficients(source), list(sets))
    chosen = {}
    for group, name in sets.items():
        place = f"equations.{name}"
        given = [parse_equation(place, y, x.items()) for y, x in plan.equations[name].items()]
        equations = _by_line(place, given)
        for key in ("", group):
            equations = _replaced(equations, fitted.get(key, {}))
        equations = {line: one for line, one in equations.items() if line not in without}
        chosen[group] = list(equations.values())
        _check_gaps_and_roots(group, equations, without)
    return chosen


def _check_gaps_and_roots(
    group: str, equations: dict[str, LineEquation], without: tuple[str, ...]
) -> None:
    gross = set(GROSS_INTEREST) & set(equations)
    interest = GROSS_INTEREST if gross else ("net_interest_income",)
    lines = (*interest, "fees", "operating_cost", "credit_losses")
    held = [line for line in lines if line not in (*equations, *without)]
    if equations and held:
        notify(f"Group {group!r} has no equation for {listing(held)}: opening ratios are kept.")
    for equation in equations.values():
        persistence = equation.bank_terms.get(equation.dependent._replace(lag=1), 0.0)
        if abs(persistence) > 1:
            raise InputError(
                f"Group {group!r}: {equation.dependent} has a coefficient of {persistence:g} on "
                "its own lag, so its path explodes. Fit it again, or leave the equation out."
            )
