"""Studies that take some inputs from the old cube and the rest from the new one.

An `InputError` says why some do not fit together.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dstress.comparison.sides import Side
from dstress.errors import InputError, listing
from dstress.projection.settings import Plan
from dstress.study import ResolvedStudy, Scenario
from dstress.study.filings import fitted_levels, is_pooled
from dstress.study.migration.settings import ORIGINATION
from dstress.study.portfolio import relying_factors
from dstress.study.scenarios.scenario import NEUTRAL
from dstress.tables import already_checked
from dstress.tables.periods import period_label, period_number


class Mix(NamedTuple):
    """The side that gives each cause, and the one that gives the horizon's start."""

    portfolio: Side
    banks: Side
    scenario: Side
    model: Side
    settings: Side
    start: Side


def _require(what: str, wanted: Any, known: Any) -> None:
    if lacking := sorted(set(wanted) - set(known)):
        raise InputError(f"{what} {listing(lacking, 3)}.")


def _register(loans: ResolvedStudy, model: ResolvedStudy, *, run_off: bool) -> pd.DataFrame:
    """With the PDs and LGDs that the model gives to ratings and to the filings' pools."""
    rows, labels = loans.register, model.model.labels
    _require("The other cube's model has no factor", rows["factor"].unique(), labels)
    if run_off:
        _require("One portfolio has no column", ["maturity"], rows.select_dtypes(float))
    if loans is model:
        return rows
    if model.model.probit:
        loading = pd.Series(model.model.loading, labels)  # type: ignore[attr-defined]
        given = {*loading.index[loading > 0], *relying_factors(model.register)}
        _require("The other cube's model has no loading for", relying_factors(rows), given)
    if migration := model.migration:
        if not loans.migration:
            raise InputError("One portfolio has no ratings for model.transitions.")
        ratings = rows.filter(["rating", *([ORIGINATION] if model.horizon else [])]).stack()
        _require("The other cube's transitions have no rating", ratings.unique(), migration.states)
        return rows.assign(pd=migration.pds[migration.codes(rows["rating"])])
    if (own := model.bank_model) and is_pooled(loans):
        severity, factor = own.model.description.severity, rows["factor"]
        _require("The other cube's model.banks has no factor", factor.unique(), severity)
        return rows.assign(pd=factor.map(own.pds), lgd=factor.map(severity))
    return rows


def _drivers(one: Scenario, source: ResolvedStudy, model: ResolvedStudy, last: str) -> Any:
    """What the model's link takes from a scenario of `source`, up to the quarter `last`.

    If the horizon has moved with the link's history, the path keeps its distance from that.
    """
    link, own = (getattr(study.model, "link", None) for study in (model, source))
    if link is None or (economy := one.economy) is None:
        return None
    if link is own and last == source.quarters[-1]:
        return one.macro
    if own is None or source.quarters[0] == model.quarters[0]:
        return link.read_macro(economy, last)
    steps = period_number(link.last_quarter) - period_number(own.last_quarter)

    def moved(quarter: str, sign: int = 1) -> str:
        return period_label(period_number(quarter) + sign * steps)

    tables = {c: economy.quarterly(c or None).rename(index=moved) for c in economy.tables}
    economy = replace(economy, annual=False, tables=tables, accepted=("units",))
    macro = link.read_macro(economy, moved(last))
    return macro | {"quarters": [moved(quarter, -1) for quarter in macro["quarters"]]}


def _scenario(one: Scenario, mix: Mix, study: ResolvedStudy) -> Scenario:
    conditions = [*one.worse_than.values(), *one.at.values()]
    factors = [factor for each in conditions for factor in each]
    _require("The other cube's model has no factor", factors, study.model.factors)
    _require("One portfolio has no column", one.scale_columns - {*NEUTRAL}, study.register)
    if one.correlation_scale != 1 and not study.model.probit:
        raise InputError("The gamma model takes no correlation_scale.")
    if not study.horizon:
        return one
    if one.scale_columns or one.at or one.drawn:
        _require(f"One scenario {one.name!r} has no quarter", study.quarters, one.worse_than)
    return replace(
        one, macro=_drivers(one, mix.scenario.study, mix.model.study, study.quarters[-1])
    )


def mixed_study(mix: Mix, names: list[str]) -> ResolvedStudy:
    """All that decides the losses in the scenarios of these names."""
    loans, source, model, settings = (
        side.study for side in (mix.portfolio, mix.scenario, mix.model, mix.settings)
    )
    horizon, migration, own = settings.horizon, model.migration, model.bank_model
    if horizon and model.horizon:
        start = mix.start.study.quarters[0]
        horizon = horizon._replace(start=start, persistence=model.horizon.persistence)
    if migration and settings.migration:
        migration = migration._replace(provisions=settings.migration.provisions)
    rows = _register(loans, model, run_off=bool(horizon and horizon.run_off))
    if own and horizon and (loans is not model or horizon.quarters != len(model.quarters)):
        levels = [1.0] * len(own.levels)
        if own.multiplied and not is_pooled(loans):
            unfiled = np.isclose(own.multiples(len(model.quarters)).mean(axis=0), 1, 1e-7, 0)
            unknown = np.compress(unfiled, model.banks).tolist()
            levels = fitted_levels(own, loans.parts or [rows], model.model, horizon, unknown)
        own = replace(own, levels=levels)
    study = replace(
        model,
        register=rows,
        parts=loans.parts,
        quarters=horizon.labels if horizon else source.quarters,
        horizon=horizon,
        migration=migration,
        bank_model=own,
    )
    scenarios = [_scenario(x, mix, study) if x.name in names else x for x in source.scenarios]
    return replace(study, scenarios=scenarios)


def mixed_plan(mix: Mix, study: ResolvedStudy) -> Plan:
    """The capital settings. A portfolio need not be as large as the other cube's loans."""
    stated = mix.settings.study
    plan = replace(mix.settings, study=replace(stated, bank_model=study.bank_model)).plan
    if plan.cube.impairment and not study.migration:
        raise InputError("capital.impairment needs model.transitions.")
    sheets, lines, capital = mix.banks.plan, None, mix.scenario.study.capital
    if capital and (table := capital.tables.get("lines")) is not None:
        table = table[table["bank"].isin(["", *mix.banks.projected])]
        lines = already_checked(table) if len(table) else None
    rules = {"least_coverage": 0.0, "most_coverage": np.inf}
    rules |= {"other_loans": plan.cube.other_loans or "zero"}  # type: ignore[dict-item]
    parts = {
        "banks": sheets.banks,
        "positions": sheets.positions,
        "lines": lines,
        "sovereign": plan.sovereign.model_copy(update={"holdings": sheets.sovereign.holdings}),
        "cube": plan.cube.model_copy(update=rules),
    }
    return plan.model_copy(update=parts)
