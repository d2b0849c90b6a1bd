"""A study's [capital]: checked before the run, and kept in the cube with its tables."""

import json
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from typing import Any

import pandas as pd

from dstress.errors import InputError
from dstress.haircuts.holdings import holdings_table
from dstress.haircuts.sets import read_haircuts
from dstress.projection.banks import read_balance_sheets
from dstress.projection.from_cube.charges import coverage
from dstress.projection.from_cube.income import check_income
from dstress.projection.from_cube.losses import check_keys
from dstress.projection.given import read_lines
from dstress.projection.inputs import REQUIRED, Simulated, read_inputs
from dstress.projection.rates.table import read_positions
from dstress.projection.requirements import RATES
from dstress.projection.satellites.equations import read_coefficients
from dstress.projection.satellites.trading import read_history
from dstress.projection.scenarios import GDP
from dstress.projection.settings import Plan, read_plan
from dstress.provenance import recorded, recording
from dstress.study import Study, resolve
from dstress.study.capital import CapitalInputs
from dstress.study.keys import locate, refusal
from dstress.study.resolve import StudySource
from dstress.study.resolved import ResolvedStudy
from dstress.tables import Source, already_checked
from dstress.tables.given import CheckedTable, StoredTable

# Each table's key, its reader, and the declarations under which its checked numbers read the same
_TABLES: dict[str, tuple[Callable[[Source], pd.DataFrame], dict[str, Any]]] = {
    "banks": (lambda x: read_balance_sheets(x, REQUIRED).frame, {"fractions": list(RATES)}),
    "lines": (lambda x: read_lines(x).frame, {"fractions": ["scale"]}),
    "positions": (
        lambda x: read_positions(x).frame.reset_index(names="row"),  # which tells equal rows apart
        {"fractions": ["rate", "beta"]},
    ),
    "satellites.coefficients": (
        lambda x: read_coefficients(x).frame[["group", "dependent", "term", "coef"]],
        {},
    ),
    "trading.history": (lambda x: read_history(x).frame, {"percent": [GDP]}),
    "sovereign.holdings": (holdings_table, {}),
    "sovereign.haircuts": (
        lambda x: read_haircuts(x)["haircut"].to_series().reset_index(),
        {"fractions": ["haircut"]},
    ),
}
_STATED_ONCE = {
    "banks": "Name the table as portfolio.banks.",
    "scenarios": "Give each [[scenario]] its macro table.",
    "opening_year": "horizon.start sets it.",
    "cube": "Write its keys directly under [capital].",
}


def _put(settings: Mapping[str, Any], key: str, value: Any) -> dict[str, Any]:
    """The settings with a value under a key such as `trading.history`."""
    first, _, rest = key.partition(".")
    return {**settings, first: _put(settings.get(first, {}), rest, value) if rest else value}


def _snapshot(section: Mapping[str, Any], plan: Plan) -> CapitalInputs:
    settings, tables = dict(section), {}
    for key, (read, _) in _TABLES.items():
        if (source := reduce(getattr, key.split("."), plan)) is not None:
            tables[key] = read(source).reset_index(drop=True)
            declared = {"accept": list(getattr(source, "accept", ()))}
            settings = _put(settings, key, None if isinstance(source, CheckedTable) else declared)
    return CapitalInputs(json.loads(json.dumps(settings, default=lambda x: x.item())), tables)


def stored_settings(study: ResolvedStudy) -> dict[str, Any]:
    """The keys of a plan that a study has stated, with its tables in them."""
    settings: dict[str, Any] = {}
    if study.banks_table is not None:
        settings["banks"] = StoredTable(file=study.banks_table)
    if study.bank_model:
        settings["provision_quarters"] = "fitted"
    if study.capital is None:
        return settings
    settings |= study.capital.settings
    for key, table in study.capital.tables.items():
        declared = reduce(dict.__getitem__, key.split("."), study.capital.settings)
        if declared is None:  # the table is dstress's own
            settings = _put(settings, key, already_checked(table))
        else:
            settings = _put(settings, key, StoredTable(file=table, **declared, **_TABLES[key][1]))
    return settings


def _capital(study: Study, resolved: ResolvedStudy) -> CapitalInputs | None:
    section, banks = study.capital, study.portfolio.banks
    if banks is None and resolved.bank_model and resolved.banks_table is not None:
        banks = already_checked(resolved.banks_table)
    if section is None:
        # Until capital is asked for, a banks table that cannot give it is no fault.
        with suppress(InputError), recording(apart=True):
            if resolved.horizon and banks is not None:
                return _snapshot({}, read_plan(None, banks=locate(study, banks)))
        return None
    if not resolved.horizon:
        raise refusal(study, "capital", "it needs a path. Add [horizon], or use a solvency plan.")
    if banks is None:
        raise refusal(
            study, "capital", 'it needs the banks. Add banks = "banks.csv" to [portfolio].'
        )
    for key in section.keys() & _STATED_ONCE:
        raise refusal(study, f"capital.{key}", f"a study has no such key. {_STATED_ONCE[key]}")
    try:
        plan = read_plan(section, banks=locate(study, banks))
        check_keys(plan.cube, path=True)
    except InputError as error:
        raise refusal(study, "capital", str(error).replace("cube.", "")) from None
    if plan.cube.impairment and not resolved.migration:
        raise refusal(study, "capital.impairment", "it needs model.transitions. Add them.")
    for key in _TABLES.keys() - {"banks"}:
        if (source := reduce(getattr, key.split("."), plan)) is not None:
            section = _put(section, key, locate(study, source))
    plan = read_plan(section, banks=plan.banks)
    economies = {scenario.name: scenario.economy for scenario in resolved.scenarios}
    simulated = Simulated(resolved.banks, economies, resolved.quarters, resolved, own_banks=True)
    inputs = read_inputs(plan, simulated)
    coverage(inputs, resolved)
    check_income(inputs, resolved)
    return _snapshot(section, plan)


def resolve_with_capital(source: StudySource) -> ResolvedStudy:
    """Read and check a study, with all that its capital projection will need."""
    with recording() as record:
        study = Study.from_file(source) if isinstance(source, str | os.PathLike) else source
        resolved = resolve(study)
        capital = _capital(study, resolved)
        notices, readers = tuple(record.notices), recorded().readers
        return replace(resolved, capital=capital, notices=notices, readers=readers)
