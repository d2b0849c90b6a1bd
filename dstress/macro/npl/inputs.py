"""Read the history and the macro path of an NPL projection, in the equation's units."""

from collections.abc import Sequence
from typing import cast

import numpy as np
import pandas as pd

from dstress.errors import InputError, listing, suggest
from dstress.macro.gmm.panel import Panel, read_panel
from dstress.macro.npl.equation import NplEquation
from dstress.macro.reading import MacroSource, read_macro_path
from dstress.macro.scenario import MacroPath
from dstress.macro.units import Driver, matched, numbered
from dstress.tables import Number, Source, Table
from dstress.tables.lines import toml_line
from dstress.tables.periods import period_label, period_number

_LEAST_PEAK = 0.6  # a history of NPL ratios that stays below this is likely to hold fractions
# The same for the variables of the published equation, which is in percent.
_PUBLISHED_PEAKS = {"gdp_growth": 0.1, "unemployment": 0.6, "short_rate": 0.2, "long_rate": 0.2}


def npl_column(name: str, *, blanks: bool) -> Number:
    """The rule for a column of NPL ratios."""
    return Number(
        name, blanks=blanks, low=0, high=100, unit="percent", remedy="Give the ratio in percent."
    )


def doubt_fractions(table: Table, peaks: dict[str, float]) -> None:
    """Note the columns that should hold percent, and never reach their least likely peak."""
    sizes = table.frame[list(peaks)].abs().max()
    small = [name for name, peak in peaks.items() if 0 < sizes[name] < peak]
    # Interest rates can stay near zero, so they count only beside another column.
    if all(name.endswith("_rate") for name in small):
        return
    if small := [name for name in small if not table.unit(name)]:
        found = ", and ".join(f"{name} never exceeds {sizes[name]:.3g}" for name in small)
        table.doubt(
            "units",
            f"{found}, as if the table held fractions and not percent",
            settle={"If 0.015 means 1.5%": toml_line("fractions", small)},
        )


def read_history(
    source: Source,
    npl: str,
    macro: Sequence[str] = (),
    equation: NplEquation | None = None,
    *,
    unit: str,
    period: str,
) -> Panel:
    """Past NPL ratios in percent, and the macro variables of an equation."""
    published = {n: _PUBLISHED_PEAKS[n] for n in macro} if equation and equation.published else {}
    columns = [
        npl_column(npl, blanks=True),
        *(Number(name, blanks=True, unit="percent" if published else "fraction") for name in macro),
    ]

    def check(table: Table) -> None:
        # A few rows of a calm time say nothing of the macro variables' unit.
        doubt_fractions(table, {npl: _LEAST_PEAK} | (published if len(table.frame) > 8 else {}))

    return read_panel(source, columns, unit=unit, period=period, what="history", check=check)


def read_future(
    source: MacroSource | MacroPath,
    equation: NplEquation,
    past: Panel,
    macro: list[str],
    *,
    unit: str,
    period: str,
) -> Panel:
    """The macro variables of each country to project, in the units of its history."""
    if not macro and not isinstance(source, MacroPath | list | tuple):
        future = read_panel(cast(Source, source), [], unit=unit, period=period, what="macro path")
        _check_frequency(equation, past, future)
        return future
    path = source if isinstance(source, MacroPath) else None
    path = path or read_macro_path(source, variables=macro, country=unit, period=period)
    countries = pd.Index(path.countries or past.units)
    labels = [path.given(country).index for country in countries]
    times = [np.array([period_number(label) for label in own]) for own in labels]
    rows = [
        f"{country} {one}" for country, own in zip(countries, labels, strict=True) for one in own
    ]
    future = Panel(
        path.source,
        countries,
        np.repeat(range(len(countries)), list(map(len, times))),
        np.concatenate(times),
        "Q" in labels[0][0],
        pd.DataFrame(index=rows),
    )
    _check_frequency(equation, past, future)
    drivers = [
        _driver(path, equation, past, country, name, own)
        for name in macro
        for country, own in zip(countries, times, strict=True)
    ]
    series = iter(matched(path, drivers, quarterly=past.calendar))
    for name in macro:
        future.values[name] = np.concatenate([next(series)[own] for own in times])
    return future


def _driver(
    path: MacroPath, equation: NplEquation, past: Panel, country: str, name: str, times: np.ndarray
) -> Driver:
    if (place := path.find(name, country)) is None:
        advice = "Add it." if path.variable(name) else suggest(name, path.variables)
        raise InputError(f"{path.source}: there is no series {name!r} for {country!r}. {advice}")
    values = numbered(path, place, quarterly=past.calendar).reindex(times)
    if len(absent := values.index[values.isna()]):
        raise InputError(
            f"{path.source}: {name} is missing for {country!r} in "
            f"{listing(period_label(time, past.calendar) for time in absent)}. Fill it in."
        )
    rows = (past.units[past.unit] == country) & (past.time < times[0])
    history = pd.Series(past.values[name].to_numpy()[rows], past.time[rows])
    differenced = any(term.differenced for term in equation.terms if term.column == name)
    return Driver(place, values, times[0], history, (), differenced)


def _check_frequency(equation: NplEquation, past: Panel, future: Panel) -> None:
    if past.calendar != future.calendar:
        raise InputError(
            f"{past.source} has {past.frequency} periods, but {future.source} has "
            f"{future.frequency} ones. Use one kind in both."
        )
    if {equation.frequency, future.frequency} == {"quarterly", "annual"}:
        raise InputError(
            f"{equation.source} is for {equation.frequency} data, but {future.source} is "
            f"{future.frequency}. Use coefficients that were fitted at the path's frequency."
        )
