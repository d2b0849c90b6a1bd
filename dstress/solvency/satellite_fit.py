"""Fit the satellites on a panel of banks' annual accounts."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
import pandas as pd

from dstress.errors import InputError, notify, suggest
from dstress.macro import fit_gmm
from dstress.macro.gmm.terms import CONSTANT
from dstress.projection.banks import AMOUNTS, flag_banks, net_interest
from dstress.projection.satellites.equations import (
    BANK_VARIABLES,
    BASES,
    CREDIT_LINES,
    GROSS_INTEREST,
    LineEquation,
    bank_variable,
    parse_equation,
)
from dstress.projection.scenarios import GDP, macro_column, read_by_year
from dstress.projection.settings import read_plan
from dstress.provenance import traced
from dstress.tables import Label, Number, Source, Table
from dstress.tables.settings import SettingsSource

_RATES = ("short_rate_pct", "long_rate_pct")


def _usual_equations(frame: pd.DataFrame) -> dict[str, list[str]]:
    """For each line of the panel: its own lag, GDP growth, and for interest the panel's rates."""
    lines = [line for line in BASES if frame[line].notna().any()]
    dropped = ["net_interest_income"] if set(GROSS_INTEREST) <= set(lines) else GROSS_INTEREST
    equations = {}
    for line in (line for line in lines if line not in dropped):
        dependent = f"log.{line}_pct" if line in CREDIT_LINES else f"{line}_pct"
        rates = [name for name in _RATES if name in frame and "interest" in line]
        equations[dependent] = [f"L1.{dependent}", GDP, *rates]
    return equations


def _parse(equations: Mapping[str, Sequence[str]]) -> list[LineEquation]:
    return [
        parse_equation("The fit", dependent, [(term, 0.0) for term in terms if term != CONSTANT])
        for dependent, terms in equations.items()
    ]


def _read_panel(source: Source, macro: Sequence[str], optional: Sequence[str]) -> Table:
    amounts = [Number(n, required=n == "total_assets", blanks=True, unit="amount") for n in AMOUNTS]
    variables = [macro_column(name, name in macro) for name in dict.fromkeys([*macro, *optional])]
    group = Label("group", required=False)
    table = read_by_year(source, "bank", [group, *amounts, *variables], what="bank panel")
    frame = table.frame = table.frame.assign(**{n: np.nan for n in AMOUNTS if n not in table.frame})
    for name in ("total_assets", "loans"):
        remedy = "Give a positive amount, or leave it blank."
        flag_banks(table, frame[name] <= 0, f"{name} is {{{name}:g}}", remedy)
    table.raise_problems()
    frame["net_interest_income"] = net_interest(frame)
    return table


def _fit(
    rows: pd.DataFrame, equation: LineEquation, place: str, currency_unit: float
) -> pd.DataFrame:
    place = f"{place}, equation '{equation.dependent}'"
    panel = rows[["bank", "year", *dict.fromkeys(t.column for t in equation.macro_terms)]].copy()
    for term in [equation.dependent, *equation.bank_terms]:
        for name in BANK_VARIABLES[term.column]:
            if rows[name].isna().all():
                raise InputError(f"{place}: there is no {name}. Add the column.")
        if term.column not in panel:
            panel[term.column] = bank_variable(term.column, rows, currency_unit)
        if term.logged and (dropped := panel[term.column] <= 0).any():
            notify(f"{place}: {dropped.sum():,} value(s) of {term.column} ≤ 0 are left out.")
            panel[term.column] = panel[term.column].mask(dropped)
    try:
        fit = fit_gmm(
            panel,
            dependent=str(equation.dependent),
            regressors=list(map(str, equation.bank_terms)),
            exogenous=list(map(str, equation.macro_terms)),
            collapse=True,
            unit="bank",
            period="year",
        )
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    terms = fit.coefficients.reset_index()[["dependent", "term", "coef", "se", "p_value"]]
    tests = fit.tests["p_value"]
    return terms.assign(
        observations=fit.observations, hansen_p=tests["Hansen"], ar2_p=tests["AR(2)"]
    )


@traced()
def fit_satellites(
    panel: Source,
    *,
    equations: Mapping[str, Sequence[str]] | None = None,
    by: Literal["group", "system"] = "group",
    settings: SettingsSource = None,
) -> pd.DataFrame:
    """Estimate the satellite models that link banks' income and losses to macro variables.

    The estimator is two-step system GMM, with collapsed instruments of lags 2 to 4.

    Parameters
    ----------
    panel
        A table (a file or a DataFrame) with a row for each `bank` and `year`, amounts named as in
        the solvency test's banks table, and macro variables such as `gdp_growth_pct`.
    equations
        The terms for each dependent variable, such as `{"fees_pct": ["L1.fees_pct", "x"]}`, where
        "L1." marks last year's value. By default each line of the income statement follows its own
        lag and GDP growth, and interest also follows `short_rate_pct` and `long_rate_pct`. Macro
        variables count as exogenous.
    by
        "group" fits each of the panel's banking groups on its own, and "system" all banks together.
    settings
        A solvency plan, as a TOML file or a mapping. Only `satellites.currency_unit` is used, to
        compute the regressor `size`, which needs it.

    Returns
    -------
    pandas.DataFrame
        The table that a plan's `satellites.coefficients` takes, with a row for each `group` (blank
        for all), `dependent` variable and `term`. It has `coef`, its standard error `se` and
        `p_value`, the number of `observations`, and the p-values of the Hansen test (`hansen_p`)
        and of the test for second-order autocorrelation (`ar2_p`).
    """
    if by not in (choices := ("group", "system")):
        raise InputError(f"Satellites cannot be fitted by {by!r}. {suggest(str(by), choices)}")
    currency_unit = read_plan(settings).satellites.currency_unit
    parsed = _parse(equations or {})
    if currency_unit is None and any(t.column == "size" for e in parsed for t in e.bank_terms):
        raise InputError(
            "size depends on the currency unit. Give the plan as --settings, "
            "with satellites.currency_unit, such as 1e6 for amounts in millions."
        )
    macro = [term.column for equation in parsed for term in equation.macro_terms]
    table = _read_panel(panel, macro, []) if parsed else _read_panel(panel, [GDP], _RATES)
    frame = table.frame
    if not (parsed := parsed or _parse(_usual_equations(frame))):
        raise InputError(f"{table.source} has no line to explain. Add any of {', '.join(BASES)}.")
    if by == "system" or "group" not in frame:
        frame["group"] = ""
    elif (blank := frame["group"] == "").any():
        flag_banks(table, blank, "group is blank", "Fill it in, or fit by system.")
        table.raise_problems()
    fits = []
    for group, rows in frame.groupby("group", sort=False):
        place = f"{table.source}, group {group!r}" if group else table.source
        fits += [_fit(rows, one, place, currency_unit or 1.0).assign(group=group) for one in parsed]
    return pd.concat(fits).set_index("group").reset_index()
