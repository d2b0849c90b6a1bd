"""The report's sections, in order. Each is a function that returns None if it has no data."""

from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from typing import Any, TypeAlias

import pandas as pd
import xarray as xr

from dstress.comparison.causes import Comparison
from dstress.cube import stored_table
from dstress.cube.paths import is_path
from dstress.errors import InputError, notify
from dstress.projection.banks import has_income
from dstress.projection.capital import project_capital
from dstress.provenance import attributes_of
from dstress.report.banks.breaking import with_breaking_points
from dstress.report.parts import Section
from dstress.report.results import Results
from dstress.report.sections import (
    capital,
    contributions,
    dependence,
    drivers,
    fans,
    losses,
    paths,
)
from dstress.report.sections.solvency import rates

Included: TypeAlias = xr.Dataset | pd.DataFrame | Comparison

SECTIONS: tuple[Callable[[Results], Section | None], ...] = (
    fans.system,
    losses.section,
    paths.section,
    contributions.section,
    drivers.names,
    drivers.reverse,
    capital.section,
    dependence.section,
)

# The kinds of result beside a cube's that have a section, and the module of each
RESULT_KINDS = {
    "capital": "solvency.projection",
    "solvency": "solvency.projection",
    "single_factor": "solvency.single_factor",
    "haircuts": "haircuts",
    "sovereign_losses": "haircuts",
    "liquidity": "liquidity",
    "cca": "cca.market",
    "systemic_cca": "cca.systemic",
    "cca_projection": "cca.projection",
    "density": "cca.density",
    "backtest": "backtest",
    "bank_backtest": "bank_backtest",
    "contagion": "contagion",
    "comparison": "comparison",
}


def result_section(result: Included, unit: str) -> Section:
    """The section on a solvency, haircut, liquidity or CCA result."""
    kind = attributes_of(result).get("kind")
    if not isinstance(kind, str) or kind not in RESULT_KINDS:
        raise InputError(
            "A report can include only the results that dstress.solvency, dstress.liquidity, "
            "dstress.contagion and dstress.cca return. Pass them in a list, with their attributes."
        )
    section = import_module(f"{__name__}.{RESULT_KINDS[kind]}").section(result, unit)
    return replace(section, projection=result) if kind in ("capital", "solvency") else section


def result_sections(result: Included, unit: str) -> list[Section]:
    """That section and, for a projection that has them, the one on interest rates and runs."""
    first = result_section(result, unit)
    second = rates.section(result) if isinstance(result, xr.Dataset) else None
    return [first, second] if second else [first]


def capital_sections(cube: xr.Dataset, unit: str, **options: Any) -> list[Section]:
    """The capital along a path, if its banks table has the income for that."""
    if not is_path(cube):
        return []
    if (banks := options["banks"]) is None:
        banks = stored_table(cube, "banks")
    if banks is None or not has_income(banks):
        return []
    try:
        result = project_capital(cube, **options)
        result = with_breaking_points(result, cube, options["banks"], options.get("rules"))
        return result_sections(result, unit)
    except InputError as error:
        notify(f"The report has no capital path. {error}")
        return []
