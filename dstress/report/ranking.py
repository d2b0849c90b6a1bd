"""Put results in the order of their importance, alike for plots and tables."""

import re

import pandas as pd
import xarray as xr

from dstress.capital.stack.tables import bank_frame
from dstress.errors import InputError, choose
from dstress.frames.plain import flat
from dstress.portfolio import SYSTEM

MOST_SCENARIOS = 8  # in one plot

_REFERENCES = r"\b(base(line|case)?|basis\w*|central)\b", r"\bunconditional\b"


def system_rows(measures: xr.Dataset) -> pd.DataFrame:
    """The system's measures by simulated scenario and quarter."""
    if not isinstance(measures, xr.Dataset) or "es" not in measures:
        raise InputError("This needs risk measures. Pass what dstress.risk_measures returns.")
    if measures["es"].ndim != 3 or SYSTEM not in measures["bank"].values.tolist():
        raise InputError(
            f"The measures need their scenario, quarter and bank dimensions, and {SYSTEM!r}. "
            'Select with lists: cube.sel(scenario=["baseline"]).'
        )
    return flat(measures.sel(bank=[SYSTEM]))


def _candidates(measures: xr.Dataset, rows: pd.DataFrame) -> pd.DataFrame:
    """The rows that can be the worst. A cumulative loss is so at its end, even if it is flat."""
    is_cumulative = measures.attrs.get("cumulative")
    return rows.drop_duplicates("scenario", keep="last") if is_cumulative else rows


def severity(rows: pd.DataFrame) -> str:
    """The column that ranks cells: ES, unless one is blank."""
    return "es" if rows["es"].notna().all() else "el"


def worst_quarters(measures: xr.Dataset) -> pd.DataFrame:
    """The system in each scenario's quarter of highest ES, from the highest ES down."""
    rows = _candidates(measures, system_rows(measures))
    ranked = rows.sort_values(severity(rows), ascending=False, kind="stable")
    return ranked.drop_duplicates("scenario", ignore_index=True)


def leading_scenarios(measures: xr.Dataset) -> list[str]:
    """As many scenarios as one plot holds: the worst ones, and the usual points of reference."""
    return _leading(worst_quarters(measures)["scenario"].tolist())


def fan_scenarios(fans: xr.Dataset) -> list[str]:
    """The same for the result of `path_quantiles`, by the top of the system's fan."""
    tops = fans["cumulative"].sel(bank=SYSTEM).isel(quarter=-1).max("statistic").to_series()
    return _leading(tops.sort_values(ascending=False, kind="stable").index.tolist())


def _leading(ranked: list[str]) -> list[str]:
    kept = sorted(ranked, key=lambda name: name not in ("unconditional", "baseline"))
    return [name for name in ranked if name in kept[:MOST_SCENARIOS]]


def with_reference(ranked: list[str]) -> list[str]:
    """Scenarios from the worst down, but with the one to set the worst against in second place.

    That is the mildest of the others that is named like a baseline, or else the mildest of all.
    """
    worst, *others = ranked
    named = [
        name
        for pattern in _REFERENCES
        for name in reversed(others)
        if re.search(pattern, name.casefold().replace("_", " "))
    ]
    return list(dict.fromkeys([worst, *(named or others[::-1])[:1], *others]))


def compared(lows: pd.DataFrame) -> list[str]:
    """The scenarios of a `low_table`: the worst for the system, its reference, and the others.

    The worst has the deepest fall of the ratio or, if it never falls, the lowest end.
    """
    system = lows[lows["bank"] == SYSTEM]
    system = system.assign(low=system[["start", "low"]].min(axis=1).round(12))
    return with_reference(system.sort_values(["low", "end"])["scenario"].tolist())


def ranked_banks(lows: pd.DataFrame, scenario: str) -> pd.DataFrame:
    """One scenario of a `low_table`, by chance of a breach and then low point; then the system."""
    rows = lows[lows["scenario"] == scenario]
    keys = rows.assign(safety=-rows.get("breach_probability", 0 * rows["low"]).round(9))
    return _system_last(rows.loc[keys.sort_values(["safety", "low"]).index])


def ranked_contributions(
    measures: xr.Dataset, scenario: str | None = None, quarter: str | None = None
) -> pd.DataFrame:
    """One cell's banks by contribution, then the system. It is the worst cell that matches."""
    rows = system_rows(measures)
    for kind, label in [("scenario", scenario), ("quarter", quarter)]:
        rows = rows[rows[kind].isin(choose(kind, label, rows[kind].unique().tolist()))]
    rows = _candidates(measures, rows)
    worst = rows.loc[rows[severity(rows)].idxmax()]
    cell = flat(measures.sel(scenario=[worst["scenario"]], quarter=[worst["quarter"]]))
    return _system_last(cell.sort_values("es_contribution", ascending=False, kind="stable"))


def ranked_stack(stack: xr.Dataset) -> pd.DataFrame:
    """The stack's banks from the lowest surplus up, or else by their charges; then the system."""
    if not isinstance(stack, xr.Dataset) or "requirement" not in stack:
        raise InputError("This needs a capital stack. Pass what capital_stack returns.")
    frame = bank_frame(stack)
    keys = frame.assign(size=-(frame["pillar1"] + frame["pillar2"] + frame["srb"]))
    return _system_last(frame.loc[keys.sort_values(["surplus", "size"]).index])


def _system_last(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.sort_values("bank", key=lambda b: b == SYSTEM, kind="stable", ignore_index=True)


def groups_drawn(sizes: pd.Series, count: int) -> list[str]:
    """The `count` largest groups, in their own order. A sole group is just the system."""
    sizes = sizes.drop(SYSTEM)
    largest = sizes.nlargest(count).index if len(sizes) > 1 else []
    return [name for name in sizes.index if name in largest]
