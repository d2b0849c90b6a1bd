"""Line up a VARX model's series and lagged exogenous variables in time."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import NamedTuple

import numpy as np
import pandas as pd

from dstress.errors import InputError, listing, notify, suggest
from dstress.macro.varx.periods import Calendar
from dstress.tables import Source, header_key, read_series

CONSTANT = "constant"


class ExogenousTerm(NamedTuple):
    """An exogenous regressor: a variable's level, change or growth, some periods earlier."""

    variable: str
    form: str
    lag: int

    @property
    def quantity(self) -> str:
        """The name without the lag."""
        return self.variable if self.form == "level" else f"{self.form} in {self.variable}"

    @property
    def reach(self) -> range:
        """The lags of the variable's level that the term needs."""
        return range(self.lag, self.lag + (1 if self.form == "level" else 2))

    def values(self, levels: pd.DataFrame, periods: pd.Index) -> pd.Series:
        """The regressor in the periods."""
        now, *before = (
            levels[self.variable].reindex(periods - lag).set_axis(periods) for lag in self.reach
        )
        if not before:
            return now
        return now - before[0] if self.form == "change" else 100 * (now / before[0] - 1)


def whole_number(name: str, value: object, low: int = 0) -> int:
    """`value` as an int, if it is a whole number of at least `low`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < low:
        raise InputError(f"{name} must be a whole number of at least {low}, not {value!r}.")
    return int(value)


def names_of(names: str | Collection[str]) -> list[str]:
    """One name or several, as a list without repeats."""
    return [names] if isinstance(names, str) else list(dict.fromkeys(names))


def build_terms(
    exogenous: Mapping[str, int | Sequence[int]], growth: list[str], change: list[str]
) -> list[ExogenousTerm]:
    """One term for each exogenous variable and lag."""
    if not isinstance(exogenous, Mapping) or not exogenous:
        raise InputError("Give at least one exogenous variable with its lag, such as {'gdp': 1}.")
    for name in [*growth, *change]:
        if name not in exogenous:
            raise InputError(
                f"growth and change apply to exogenous variables, and {name!r} is none. "
                f"{suggest(name, exogenous)}"
            )
    if both := sorted(set(growth) & set(change)):
        raise InputError(f"{listing(both)} cannot enter as both growth and change. Choose one.")
    forms = dict.fromkeys(growth, "growth") | dict.fromkeys(change, "change")
    terms = [
        ExogenousTerm(name, forms.get(name, "level"), whole_number(f"The lag of {name!r}", lag))
        for name, lags in exogenous.items()
        for lag in (lags if isinstance(lags, Sequence) and len(lags) else [lags])
    ]
    return list(dict.fromkeys(terms))


@dataclass(frozen=True)
class Data:
    """A model's inputs. Both frames are indexed by period number."""

    calendar: Calendar
    source: str
    series: pd.DataFrame
    macro_source: str
    macro: pd.DataFrame
    terms: list[ExogenousTerm]

    def exogenous(self, periods: pd.Index, levels: pd.DataFrame | None = None) -> pd.DataFrame:
        """The exogenous regressors in the periods, from the history or from other `levels`."""
        levels = self.macro if levels is None else levels
        return pd.DataFrame(
            {f"{t.quantity}, lag {t.lag}": t.values(levels, periods) for t in self.terms}
        )

    def regressors(self, periods: pd.Index, lags: int) -> pd.DataFrame:
        """The constant, the exogenous terms, then all series at lag 1, at lag 2, and so on."""
        own = [
            self.series.reindex(periods - lag).set_axis(periods).add_suffix(f", lag {lag}")
            for lag in range(1, lags + 1)
        ]
        constant = pd.DataFrame({CONSTANT: 1.0}, index=periods)
        return pd.concat([constant, self.exogenous(periods), *own], axis=1)

    def require_series(self, periods: pd.Index, remedy: str) -> None:
        """Stop unless every series has a value in each of the periods."""
        for name in self.series:
            self._require(self.source, self.series[name], periods, remedy)

    def require_exogenous(
        self, source: str, levels: pd.DataFrame, periods: pd.Index, remedy: str
    ) -> None:
        """Stop unless `levels` gives every exogenous term in each of the periods."""
        for term in self.terms:
            needed = pd.Index(np.unique([periods - lag for lag in term.reach]))
            self._require(source, levels[term.variable], needed, remedy)
            values = levels[term.variable][needed]
            if term.form == "growth" and (values <= 0).any():
                raise InputError(
                    f"{source}: {term.variable!r} is {values.min():g} in "
                    f"{self.calendar.label(values.idxmin())}, so it has no growth rate. "
                    "Give positive levels, or use its change instead."
                )

    def _require(self, source: str, values: pd.Series, periods: pd.Index, remedy: str) -> None:
        absent = periods[values.reindex(periods).isna()]
        if len(absent):
            raise InputError(
                f"{source}: {values.name!r} has no value for "
                f"{listing(self.calendar.labels(absent))}. {remedy}"
            )


def read_data(
    history: Source, macro: Source | None, series: list[str] | None, terms: list[ExogenousTerm]
) -> Data:
    """Read the series to explain, and the exogenous variables from `macro` or beside them."""
    variables = names_of([term.variable for term in terms])
    keys = {header_key(name) for name in variables}
    if both := [name for name in series or [] if header_key(name) in keys]:
        raise InputError(f"{listing(both)} cannot be both explained and exogenous. Choose one.")
    macro_source, levels = read_series(
        history if macro is None else macro, what="macro history", names=variables, annual=None
    )
    source, frame = read_series(history, what="history", names=series, annual=None)
    frame = frame[[name for name in frame if header_key(name) not in keys]]
    if frame.empty:
        raise InputError(f"{source}: every series is exogenous. Add one for the model to explain.")
    for name, table in [(source, frame), (macro_source, levels)]:
        if blank := list(table.columns[table.isna().all()]):
            raise InputError(f"{name}: {listing(blank)} has no values. Fill it in or leave it out.")
    calendar = Calendar(quarterly="Q" in frame.index[0])
    frame, levels = calendar.numbered(frame, source), calendar.numbered(levels, macro_source)
    return Data(calendar, source, frame, macro_source, levels, terms)


class Window(NamedTuple):
    """The periods from the first to the last in which all the data exist."""

    series_first: int
    first: int  # of the exogenous terms too
    last: int

    def periods(self, lags: int) -> pd.Index:
        """The periods that a model of this order explains."""
        return pd.RangeIndex(max(self.first, self.series_first + lags), self.last + 1)


def common_window(data: Data, start: object, end: object) -> Window:
    """Trim ragged ends, and say when that costs observations beyond those lost to lags."""
    calendar = data.calendar
    low = None if start is None else calendar.number(start, "start")
    high = None if end is None else calendar.number(end, "end")
    series = data.series.loc[low:high]
    whole = series.dropna().index
    usable = data.exogenous(whole).dropna().index
    if usable.empty:
        raise InputError(
            f"{data.source}: no period in the sample has a value for every series and lagged "
            "exogenous variable. Check start, end, the lags and the periods that each covers."
        )
    # A gap next to either end of a longer series is a gap all the same, not a ragged end.
    spans = pd.concat([series, data.exogenous(series.index)], axis=1)
    firsts, lasts = (
        spans.apply(pd.Series.first_valid_index),
        spans.apply(pd.Series.last_valid_index),
    )
    own = series.shape[1]
    window = Window(int(firsts.iloc[:own].max()), int(firsts.max()), int(lasts.min()))
    slack = max(term.reach[-1] for term in data.terms)
    late = firsts.iloc[:own].min() + np.where(np.arange(len(firsts)) < own, 0, slack) < firsts
    short = spans.columns[late | (lasts < lasts.iloc[:own].max())]
    if len(short):
        notify(
            f"{data.source}: the sample is cut to {calendar.span(window.first, window.last)}, "
            f"because {listing(short)} cover(s) fewer periods than the other series."
        )
    return window
