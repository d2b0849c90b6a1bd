"""The scenarios on the line through two others: baseline + m·(adverse − baseline)."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dstress._types import Floats
from dstress.errors import InputError
from dstress.macro.link.drivers import of_country
from dstress.macro.link.model import Link
from dstress.macro.scenario import MacroPath
from dstress.study.scenarios.scenario import NEUTRAL, Scenario
from dstress.tables import quarter_order


def _between(start: Any, end: Any, multiple: float, least: float = -np.inf) -> Any:
    """Of two structures that differ only in their numbers. Any others raise a ValueError."""
    if isinstance(start, int | float) and isinstance(end, int | float):
        return max(start + multiple * (end - start), least)
    if isinstance(start, dict) and isinstance(end, dict) and start.keys() == end.keys():
        return {key: _between(start[key], end[key], multiple, least) for key in start}
    if isinstance(start, list) and isinstance(end, list):
        return [_between(*pair, multiple, least) for pair in zip(start, end, strict=True)]
    if start != end:
        raise ValueError
    return start


def _like(scale: Any, other: Any, name: str) -> Any:
    """A scale that changes nothing, as a table with the other's rows if that is a table."""
    if scale != NEUTRAL.get(name) or not isinstance(other, dict):
        return scale
    return {q: rows | {name: [scale] * len(rows[name])} for q, rows in other.items()}


def _aligned(start: MacroPath, end: MacroPath) -> dict[str, tuple[pd.DataFrame, pd.DataFrame]]:
    """By country, the variables of both. A period that one lacks takes the other's values."""
    names = {own: name for name in end.variables if (own := start.variable(name))}
    names |= {name: own for name in start.variables if (own := end.variable(name))}
    table, pairs = MacroPath.given if start.annual == end.annual else MacroPath.quarterly, {}
    for country in end.tables if end.countries else start.tables:
        a, b = table(start, country or None).rename(columns=names), table(end, country or None)
        a, b = a.align(b, join="inner", axis=1)
        periods = quarter_order([*a.index, *b.index])
        a, b = a.reindex(periods), b.reindex(periods)
        pairs[country] = a.fillna(b), b.fillna(a)
    return pairs


def _has_logarithms(macro: dict[str, Any], link: Link) -> bool:
    """Whether the drivers that the link takes in logarithms are positive."""
    logged, countries = {t.column for t in link.terms if t.logged}, macro.get("countries", {})
    logged |= {of_country(name, country) for name in logged for country in countries.values()}
    return all(min(macro["values"][name]) > 0 for name in logged & macro["values"].keys())


def blends(start: Scenario, end: Scenario, multiples: Floats, link: Link | None) -> list[Scenario]:
    """A scenario for each of the rising multiples, up to the last that the link can take."""
    both = f"Scenarios {start.name!r} and {end.name!r}"
    if start.at != end.at or start.correlation_scale != end.correlation_scale:
        raise InputError(
            f"{both} differ in at or correlation_scale, which have no multiples. State their "
            "difference by macro paths, scales or lines."
        )
    if (start.economy is None) != (end.economy is None):
        raise InputError(f"{both}: only one has a macro table. Give one to the other too.")
    pairs = _aligned(start.economy, end.economy) if start.economy and end.economy else {}
    found = []
    for multiple in multiples.tolist():
        parts = {}
        for name in (*NEUTRAL, "macro"):
            a, b = getattr(start, name), getattr(end, name)
            least = 0.0 if name.endswith("_scale") else -np.inf
            try:
                parts[name] = _between(_like(a, b, name), _like(b, a, name), multiple, least)
            except ValueError:
                raise InputError(
                    f"{both} give {name} for different rows. Give both tables the same ones."
                ) from None
        if link and parts["macro"] and not _has_logarithms(parts["macro"], link):
            break
        if start.economy and end.economy:
            parts["economy"] = replace(
                end.economy,
                annual=start.economy.annual and end.economy.annual,
                tables={c: a + multiple * (b - a) for c, (a, b) in pairs.items()},
                accepted=("units", "columns"),  # the two ends have passed those checks
            )
        found.append(replace(end, name=f"{multiple:g} × {end.name}", **parts))
    return found
