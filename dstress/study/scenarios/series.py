"""What scenarios state, as a few series by quarter that a report can draw."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from dstress.macro.scenario import MacroPath
from dstress.study.scenarios.drawn import DrawnEconomy
from dstress.study.scenarios.scenario import UNSTRESSED, Scenario
from dstress.tables.periods import period_label, period_number

_LEVELS = [0.5, 0.05, 0.95]  # the middle, and the ends of the band
_HISTORY = 4  # quarters before the first, where a table has them
_KNOWN = "gdp_growth_pct", "unemployment_pct", "short_rate_pct", "long_rate_pct"
_SCALES = {
    "pd_scale": "Multiple of PDs",
    "pd_add": "Added to PDs",
    "lgd_scale": "Multiple of LGDs",
    "ead_scale": "Multiple of exposures",
    "correlation_scale": "Multiple of correlations",
}
_CONDITIONS = {"worse_than": "Factors beyond the percentile", "at": "Factors at the percentile"}

# A title, what its band spreads over, and the `_LEVELS` by quarter
_Series = tuple[str, str, pd.DataFrame]


def _by_country(path: MacroPath, variable: str, quarters: list[str]) -> pd.DataFrame:
    own = [country for country, table in path.tables.items() if variable in table]
    values = pd.concat([path.quarterly(country or None)[variable] for country in own], axis=1)
    return values.reindex(quarters).dropna(axis=1, how="all")


def _variables(path: MacroPath, scenario: Scenario) -> list[str]:
    """Growth and unemployment come first, and then what moves losses or interest."""
    drivers = [path.find(name) for name in (scenario.macro or {}).get("values", ())]
    first = [name for name in path.variables if re.search("(?i)^(real.)?gdp|unempl", name)]
    used = [*(place[1] for place in drivers if place), *filter(None, map(path.variable, _KNOWN))]
    return list(dict.fromkeys([*first, *used, *path.variables]))


def _macro(scenario: Scenario, model: Any, quarters: list[str]) -> Iterator[_Series]:
    if (path := scenario.economy) is None:
        return
    first, ends = period_number(quarters[0]), []
    shown = [period_label(first - n, "Q" in quarters[0]) for n in range(_HISTORY, 0, -1)] + quarters
    if scenario.drawn:
        drawn = DrawnEconomy(scenario, getattr(model, "core", model), len(scenario.worse_than))
        spread = np.sqrt(np.diag(drawn.law.covariance).clip(0)).reshape(*drawn.law.mean.shape, 1)
        values = drawn.law.values(spread * ndtri(_LEVELS))
        ends = [drawn.model.path(each, path.source) for each in np.moveaxis(values, 2, 0)]
    for variable in _variables(path, scenario):
        own = _by_country(path, variable, shown)
        title = variable.replace("_", " ").strip()
        title = re.sub(r"(?i)\bgdp\b", "GDP", re.sub(" pct$", ", %", title[:1].upper() + title[1:]))
        if ends:
            medians = [_by_country(end, variable, shown).median(axis=1) for end in ends]
            title += ", median country" if own.shape[1] > 1 else ""
            yield title, "drawn economies", pd.concat(medians, axis=1)
        elif own.shape[1]:
            yield title, "countries", own.quantile(_LEVELS, axis=1).T


def _spread(values: Mapping[str, Sequence[float]]) -> pd.DataFrame:
    return pd.DataFrame({quarter: np.quantile(own, _LEVELS) for quarter, own in values.items()}).T


def _stresses(scenario: Scenario, scales: list[str], quarters: list[str]) -> Iterator[_Series]:
    own = [quarter for quarter in quarters if quarter in scenario.worse_than]
    for name in scales:
        scale, neutral = getattr(scenario, name), [getattr(UNSTRESSED, name)]
        values = {
            q: (scale.get(q, {}).get(name) or neutral) if isinstance(scale, dict) else [scale]
            for q in own
        }
        yield _SCALES[name], "rows of the table", _spread(values)
    for name, title in _CONDITIONS.items():
        given = {q: list(getattr(scenario, name).get(q, {}).values()) for q in own}
        yield title, "factors named", 100 * _spread({q: x for q, x in given.items() if x})


def scenario_series(
    scenarios: Sequence[Scenario], model: Any, quarters: list[str]
) -> list[dict[str, Any]]:
    """Each scenario's macro variables, scales and conditions, the most telling first.

    A series has a `scenario`, a `title`, and by quarter its `values`: the median and the ends of a
    90% band `over` countries, drawn economies, a table's rows or factors.
    """
    scales = [
        name
        for name in _SCALES
        if any(getattr(one, name) != getattr(UNSTRESSED, name) for one in scenarios)
    ]
    return [
        {"scenario": one.name, "title": title, "over": over, "values": known.T.to_dict("list")}
        for one in scenarios
        for title, over, values in (
            *_stresses(one, scales, quarters),
            *_macro(one, model, quarters),
        )
        if len(known := values.dropna())
    ]
