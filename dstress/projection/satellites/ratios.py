"""Project the lines of banks' income statements by equations, one year at a time.

Each line is a percentage y of total assets or of loans (IMF Country Report 11/371, Appendix II):

    f(y[t]) = c + Σ a · (bank variable)[t−1] + Σ b · (macro variable)[t − lag],   f(y) = y or ln y
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from dstress._types import Bools, Floats
from dstress.errors import InputError, listing, notify
from dstress.macro.gmm.terms import Term
from dstress.projection.banks import amounts, flag_banks, require
from dstress.projection.satellites.equations import (
    BANK_VARIABLES,
    GROSS_INTEREST,
    LineEquation,
    bank_variable,
)
from dstress.projection.scenarios import Scenarios
from dstress.tables import Table


@dataclass(frozen=True)
class _Applied:
    """An equation with the banks that follow it. Arrays end in the axes (bank, scenario)."""

    equation: LineEquation
    banks: Bools
    level: Floats  # by year: the intercept and the macro terms


def _scaled(term: Term, values: Floats) -> Floats:
    return np.log(values) if term.logged else values


@dataclass(frozen=True)
class Satellites:
    """All groups' equations, ready for the scenarios. A line without one keeps its ratio.

    Attributes
    ----------
    opening
        Each of `BANK_VARIABLES` in the opening year.
    equations
        By group and line.
    gross
        Whether a bank's net interest income is projected through income and expense.
    """

    opening: dict[str, Floats]
    equations: dict[tuple[str, str], _Applied]
    gross: Bools
    currency_unit: float

    def step(self, last: Mapping[str, Floats], year: int) -> dict[str, Floats]:
        """The year's lines in percent, such as `fees_pct`, from last year's bank variables."""
        lines: dict[str, Floats] = {}
        for applied in self.equations.values():
            if not applied.banks.any():
                continue
            equation, value = applied.equation, applied.level[year]
            for term, coefficient in equation.bank_terms.items():
                value = value + coefficient * _scaled(term, last[term.column])
            if equation.dependent.logged:
                value = np.exp(value)
            elif not equation.signed:
                value = np.maximum(value, 0.0)
            name = equation.dependent.column
            lines[name] = np.where(applied.banks, value, lines.get(name, last[name]))
        if self.gross.any():
            income, expense, net = (
                lines.get(f"{name}_pct", last[f"{name}_pct"])
                for name in (*GROSS_INTEREST, "net_interest_income")
            )
            lines["net_interest_income_pct"] = np.where(self.gross, income - expense, net)
        return lines

    def balance_sheet(self, stocks: Mapping[str, Floats]) -> dict[str, Floats]:
        """The bank variables that follow from total assets, loans, deposits and equity."""
        stocks = {**stocks, "equity": np.maximum(stocks["equity"], 0.0)}
        names = ("equity_pct", "loans_pct", "funding_gap_pct", "size")
        return {name: bank_variable(name, stocks, self.currency_unit) for name in names}


def _check_banks(
    table: Table, equation: LineEquation, members: Bools, at: dict[str, Floats]
) -> None:
    why = f"the equation for {equation.line}"
    terms = [equation.dependent, *equation.bank_terms]
    require(table, dict.fromkeys(c for t in terms for c in BANK_VARIABLES[t.column]), why, members)
    for name in dict.fromkeys(term.column for term in terms if term.logged):
        flag_banks(
            table,
            members & (at[name].ravel() <= 0),
            f"{name.removesuffix('_pct')} is not positive, and {why} takes its logarithm",
            "Give a positive amount, such as an average of several years.",
        )


def _own_intercepts(equation: LineEquation, at: dict[str, Floats], scenarios: Scenarios) -> Floats:
    """The intercepts at which the opening year would repeat itself."""
    with np.errstate(all="ignore"):  # for banks that follow another equation
        level = _scaled(equation.dependent, at[equation.dependent.column])
        for term, coefficient in equation.bank_terms.items():
            level = level - coefficient * _scaled(term, at[term.column])
    return level - sum(b * scenarios.at_rest(term) for term, b in equation.macro_terms.items())


def _checked_unit(
    unit: float | None, equations: Mapping[str, list[LineEquation]], anchored: Collection[str]
) -> float:
    """Banks' own intercepts absorb the unit of size. A given intercept holds for one unit alone."""
    for group, own in equations.items() if unit is None else ():
        sizes = [term for one in own for term in one.bank_terms if term.column == "size"]
        if any(group not in anchored or term.logged for term in sizes):
            raise InputError(
                f"The equations of group {group!r} depend on a bank's size, and so on the currency "
                "unit. Set satellites.currency_unit, such as 1e6 for amounts in millions, or give "
                'the profile intercepts = "bank".'
            )
    return unit or 1.0


def build_satellites(
    table: Table,
    equations: Mapping[str, list[LineEquation]],
    scenarios: Scenarios,
    *,
    anchored: Collection[str],
    currency_unit: float | None,
) -> Satellites:
    """Join each group's equations to its banks. `anchored` groups get banks' own intercepts."""
    frame, opening = table.frame, amounts(table.frame)
    unit = _checked_unit(currency_unit, equations, anchored)
    at = {name: bank_variable(name, opening, unit) for name in BANK_VARIABLES}
    gross, members = np.zeros(len(frame), bool), {}
    for group, own in equations.items():
        in_group = (frame["group"] == group).to_numpy()
        for equation in own:
            banks = in_group
            if equation.line == "write_ups":  # a bank without any has given net losses
                banks = in_group & (frame["write_ups"] > 0).to_numpy()
                if (net := in_group & ~banks).any() and group not in anchored:
                    notify(
                        f"{listing(frame['bank'][net], 3)} have no write_ups, so their credit "
                        "losses drift to the level of gross write-downs. Give gross losses and "
                        'write-ups, or for net losses set intercepts = "bank".'
                    )
            _check_banks(table, equation, banks, at)
            members[group, equation.line] = banks
        if lines := [equation.line for equation in own if equation.line in GROSS_INTEREST]:
            gross |= in_group
            others = [line for line in GROSS_INTEREST if line not in lines]
            require(table, others, "net interest income", in_group)
    table.raise_problems()
    applied = {}
    for group, own in equations.items():
        for equation in own:
            level: Floats = np.zeros((len(scenarios.years), 1, 1))
            for term, coefficient in equation.macro_terms.items():
                level = level + coefficient * scenarios.evaluate(term)
            own_level = group in anchored
            level = level + (
                _own_intercepts(equation, at, scenarios) if own_level else equation.constant
            )
            key = group, equation.line
            applied[key] = _Applied(equation, members[key][:, None], level)
    return Satellites(at, applied, gross[:, None], unit)
