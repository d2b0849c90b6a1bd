"""Resolve a study's scenarios."""

from typing import Any, NamedTuple, TypeVar

import numpy as np
from pandas import DataFrame

from dstress import limits
from dstress.errors import InputError, listing, notify
from dstress.factors import FactorModel
from dstress.study.keys import locate, refusal, require_within
from dstress.study.models import KINDS
from dstress.study.scenarios.conditions import EVERY_QUARTER, read_conditions
from dstress.study.scenarios.economy import disclose_economies, with_economy
from dstress.study.scenarios.scales import (
    by_period,
    check_coverage,
    read_scales,
    seems_percent,
    spread_years,
)
from dstress.study.scenarios.scenario import NEUTRAL, Scenario
from dstress.study.schema import CheckedScenario, ScenarioSection, Study
from dstress.tables import Source, Table, quarter_order
from dstress.tables.settling import disclose
from dstress.tables.sources import described

_ONLY_QUARTER = "1"  # the quarter's label when no scenario has a path

_Value = TypeVar("_Value")


class _Parts(NamedTuple):
    """What a scenario's keys give."""

    values: dict[str, dict[str, Any]]  # conditions and scales, by key and then period
    tables: dict[str, Table]  # of the scales, as they were read


def build_scenarios(
    study: Study, model: FactorModel, register: DataFrame, horizon: list[str] | None
) -> tuple[list[Scenario], list[str]]:
    """The study's scenarios, and all their quarters in order."""
    sections = study.scenario or [ScenarioSection(name="unconditional")]
    keys = [f"scenario[{place + 1}]" for place in range(len(sections))]
    parts, problems, seen = [], [], set()
    for key, section in zip(keys, sections, strict=True):
        try:
            if section.name in seen:
                raise refusal(study, f"{key}.name", f"{section.name!r} is used twice. Rename one.")
            seen.add(section.name)
            _check_correlation_scale(study, key, section.correlation_scale, model, register)
            _check_numbers(study, key, section)
            if not isinstance(section, CheckedScenario):
                disclose(f"Scenario {section.name!r}", section.accept)
            parts.append(_read_parts(study, key, section, model, register, horizon))
        except InputError as error:
            problems.append(str(error))
    if problems:
        raise InputError("\n".join(problems[:10]))
    try:
        own = [horizon or _own_quarters(each.values) for each in parts]
        quarters = horizon or quarter_order(q for each in own for q in each) or [_ONLY_QUARTER]
    except InputError as error:
        raise refusal(study, "scenario", str(error)) from None
    scenarios = [
        _assemble(study, key, section, each, labels or quarters[:1], model, register)
        for key, section, each, labels in zip(keys, sections, parts, own, strict=True)
    ]
    disclose_economies(scenarios, model, register)
    return scenarios, quarters


def _read_parts(
    study: Study,
    key: str,
    section: ScenarioSection,
    model: FactorModel,
    register: DataFrame,
    horizon: list[str] | None,
) -> _Parts:
    parts: dict[str, dict[str, Any]] = {
        "worse_than": read_conditions(study, key, "worse_than", section.worse_than, model),
        "at": read_conditions(study, key, "at", section.at, model),
    }
    if study.horizon and any(any(each.values()) for each in parts["worse_than"].values()):
        raise refusal(
            study,
            f"{key}.worse_than",
            "a path cannot have it. Use `at`, which puts a factor exactly at a percentile, or "
            "`macro`. Without [horizon], worse_than gives one-year losses.",
        )
    tables = {
        name: read_scales(_accepting(locate(study, given), section), name, register)
        for name in NEUTRAL
        if not isinstance(given := getattr(section, name), float)
    }
    return _Parts(parts | {name: by_period(one, horizon) for name, one in tables.items()}, tables)


def _accepting(source: Source, section: ScenarioSection) -> Source:
    """A scenario's table, which passes the doubts that the scenario accepts too."""
    if not section.accept:
        return source
    table = described(source, "table of scales")
    return table.model_copy(update={"accept": [*table.accept, *section.accept]})


def _check_numbers(study: Study, key: str, section: ScenarioSection) -> None:
    """Refuse a scale that is one number and seems to be in percent."""
    for name in () if "units" in section.accept else NEUTRAL:
        value = getattr(section, name)
        if isinstance(value, float) and (remedy := seems_percent(name, value)):
            raise refusal(
                study,
                f"{key}.{name}",
                f"{value:g} seems to be in percent. {remedy} If it is meant as it stands, "
                'declare accept = ["units"] in the scenario.',
            )


def _own_quarters(parts: dict[str, dict[str, Any]]) -> list[str]:
    """Those that a one-year scenario's conditions list, or else those that its scales list."""
    conditions = quarter_order(q for name in ("worse_than", "at") for q in parts[name] if q)
    return conditions or quarter_order(q for part in parts.values() for q in part if q)


def _within(
    study: Study, key: str, part: dict[str, _Value], quarters: list[str]
) -> dict[str, _Value]:
    """A part's values in the scenario's quarters."""
    if EVERY_QUARTER in part:
        return dict.fromkeys(quarters, part[EVERY_QUARTER])
    span = " to ".join(dict.fromkeys([quarters[0], quarters[-1]]))
    outside = sorted(set(part) - set(quarters))
    if part and len(outside) == len(part):
        raise refusal(
            study,
            key,
            f"it has {listing(outside, 4)}, and the scenario has {span}. Give it those quarters.",
        )
    if outside and not part.keys() >= set(quarters):  # a table may well run on
        message = f"{listing(outside, 4)} is not used, since the scenario has {span}."
        notify(str(refusal(study, key, message)))
    return {quarter: part[quarter] for quarter in quarters if quarter in part}


def _assemble(
    study: Study,
    key: str,
    section: ScenarioSection,
    given: _Parts,
    quarters: list[str],
    model: FactorModel,
    register: DataFrame,
) -> Scenario:
    parts: dict[str, Any] = {n: spread_years(given.values[n], quarters) for n in given.tables}
    parts = given.values | parts
    parts = {name: _within(study, f"{key}.{name}", part, quarters) for name, part in parts.items()}
    worse_than = {
        quarter: {f: q for f, q in sorted(parts["worse_than"].get(quarter, {}).items()) if q > 0}
        for quarter in sorted(quarters)
    }
    at = {quarter: dict(sorted(pins.items())) for quarter, pins in parts["at"].items() if pins}
    for quarter, pins in at.items():
        if both := [factor for factor in pins if factor in worse_than[quarter]]:
            message = f"{listing(both)} has worse_than too, in quarter {quarter}. Keep one of them."
            raise refusal(study, f"{key}.at", message)
    if study.horizon:
        count, remedy = sum(map(len, at.values())), "Pin fewer factors or quarters."
        require_within(study, f"{key}.at", count, limits.PINS, "values", remedy)
        terms = count * len(model.factors) * len(quarters)
        what = "values times factors times quarters"
        require_within(study, f"{key}.at", terms, limits.PIN_TERMS, what, remedy)
    for name, table in given.tables.items():
        check_coverage(table, name, parts[name], register, quarters)
    scenario = Scenario(
        section.name,
        worse_than,
        correlation_scale=section.correlation_scale,
        at=at,
        **{name: parts.get(name, getattr(section, name)) for name in NEUTRAL},
    )
    _check_exposure(study, key, scenario, register)
    return with_economy(study, key, section, scenario, model, register)


def _check_exposure(study: Study, key: str, scenario: Scenario, register: DataFrame) -> None:
    scale = scenario.ead_scale
    if isinstance(scale, dict):
        scale = max(max(rows["ead_scale"], default=1.0) for rows in scale.values())
    if scale > 1 and register["ead"].sum() > limits.EXPOSURE / scale:
        raise refusal(
            study,
            f"{key}.ead_scale",
            f"{scale:g} makes the exposure too large to store, and the limit is "
            f"{limits.EXPOSURE:g}. Lower the scale, or give ead in a larger unit.",
        )


def _check_correlation_scale(
    study: Study, key: str, scale: float, model: FactorModel, register: DataFrame
) -> None:
    if scale == 1:
        return
    kind = study.model.kind
    if (highest_loading := KINDS[kind].highest_loading) is None:
        raise refusal(
            study,
            f"{key}.correlation_scale",
            f"the {kind} model has no asset correlation to scale. Remove the key, and raise the "
            "model's variance instead.",
        )
    loading = highest_loading(model, register)
    if (loading * np.sqrt(scale)) ** 2 >= 1:
        raise refusal(
            study,
            f"{key}.correlation_scale",
            f"{scale:g} lifts the asset correlation of {loading**2:.4g} to 1 or more. "
            f"Use less than {1 / loading**2:.4g}.",
        )
