"""The scenarios' economies by year and bank, as the satellites take them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from dstress._types import Floats
from dstress.errors import InputError, listing, notify
from dstress.macro.gmm.terms import Term
from dstress.macro.interest import SMALLEST_PERCENTS, doubt_fractions
from dstress.macro.parts import COMMON
from dstress.macro.scenario import MacroPath, doubt_unread
from dstress.tables import Column, Label, Number, Source, Table, header_key, read_table
from dstress.tables.doubts.unmatched import lookalikes

GDP, NOMINAL = "gdp_growth_pct", "nominal_growth_pct"
_YEAR = Number("year", low=0, high=9999, unit="amount", remedy="Give a year, such as 2026.")

_REAL = GDP, GDP.removesuffix("_pct")
_AGREEMENT = 0.3, 0.05  # two statements of a variable may differ by so much, plus such a share


def read_by_year(source: Source, key: str, columns: Iterable[Column], *, what: str) -> Table:
    """Read a table with one row for each `key` and `year`, which is an integer."""
    columns = [Label(key), _YEAR, *columns]
    names = [column.name for column in columns if column.name.endswith("_pct")]

    def check(table: Table) -> None:
        years = table.frame["year"]
        table.flag(years % 1 > 0, lambda row: f"year {years[row]:g} is not whole", _YEAR.remedy)
        largest = table.frame.filter([name for name in names if not table.unit(name)]).abs().max()
        small = largest.index[(largest > 0) & (largest < SMALLEST_PERCENTS)].tolist()
        if GDP in small or 0 < largest.max() < SMALLEST_PERCENTS:
            doubt_fractions(table, small)

    table = read_table(source, columns, what=what, key=[key, "year"], check=check)
    table.frame["year"] = table.frame["year"].astype(int)
    return table


def macro_column(name: str, required: bool) -> Number:
    """The rule for a macro variable, which is in percent if its name says so."""
    in_percent = name.endswith("_pct")
    column = Number(
        name, required=required, blanks=True, unit="percent" if in_percent else "as written"
    )
    if name in (GDP, NOMINAL):
        return replace(column, low=-50, high=100, remedy="Give the year's growth in percent.")
    return column


def growth_column(economy: MacroPath | None) -> str | None:
    """The variable with which a dynamic balance sheet grows: nominal GDP's, or else real GDP's."""
    return next((name for name in (NOMINAL, *_REAL) if economy and economy.variable(name)), None)


def _by_country(economy: MacroPath) -> bool:
    """Whether a bank needs a country to find its path."""
    return len(economy.countries) > 1 and COMMON not in economy.tables


def _check_real_growth(economy: MacroPath, variable: str) -> None:
    largest = max(x[variable].abs().max() for x in economy.tables.values() if variable in x)
    if variable not in economy.units and 0 < largest < SMALLEST_PERCENTS:
        doubt_fractions(checks := economy.checks(), [variable])
        checks.raise_problems()


@dataclass(frozen=True)
class Scenarios:
    """Each scenario's economy, over the projected `years`. Results are (year, bank, scenario)."""

    economies: Mapping[str, MacroPath | None]
    years: list[int]
    countries: tuple[str, ...] = ("",)  # of each bank, for a path that has several

    @property
    def names(self) -> list[str]:
        """The scenarios' names."""
        return list(self.economies)

    def has(self, column: str) -> bool:
        """Whether every scenario has a variable."""
        return all(one and one.variable(column) for one in self.economies.values())

    def _path(self, name: str, column: str, years: list[int] | list[str]) -> Floats:
        economy = self.economies[name]
        if economy is None or (variable := economy.variable(column)) is None:
            raise InputError(
                f"Scenario {name!r} has no {column}, which the capital settings need. "
                + (
                    f"Add it to {economy.source}, or declare your header for it under columns."
                    if economy
                    else "Give the scenario a macro table."
                )
            )
        if _by_country(economy) and "" in self.countries:
            raise InputError(
                f"{economy.source} has a path for each of {listing(economy.countries)}. Give every "
                "bank its country, in that column of the banks table."
            )
        if column in _REAL:
            _check_real_growth(economy, variable)
        countries = self.countries if economy.countries else ("",)
        quarterly = isinstance(years[0], str)
        table = economy.quarterly if quarterly else economy.yearly
        paths = {c: table(c or None).reindex(years, columns=[variable]) for c in {*countries}}
        values = np.hstack([paths[country].to_numpy() for country in countries])
        for year in np.compress(np.isnan(values).any(axis=1), years):
            if quarterly or year >= self.years[0]:
                raise InputError(
                    f"{economy.source}: {column} is blank for scenario {name!r} in {year}. "
                    "Fill it in."
                )
            raise InputError(
                f"{economy.source}: the satellites need {column} in {year}, for a lag or for "
                "banks' own intercepts. Add a row for that year. In a plan, also set opening_year "
                "to the year of the balance sheets."
            )
        return values

    def _in(self, column: str, years: list[int]) -> Floats:
        paths = [self._path(name, column, years) for name in self.names]
        return np.stack(np.broadcast_arrays(*paths), axis=-1)

    def values(self, column: str, lag: int = 0) -> Floats:
        """A variable as it was `lag` years earlier."""
        return self._in(column, [year - lag for year in self.years])

    def evaluate(self, term: Term) -> Floats:
        """A term of an equation."""
        now, *before = (_scaled(term, self.values(term.column, lag)) for lag in term.lags)
        return now - sum(before)

    def at_rest(self, term: Term) -> Floats:
        """A term's value if its variable stayed for ever where it was in the opening year."""
        if term.differenced:
            return np.zeros(1)
        return _scaled(term, self._in(term.column, [self.years[0] - 1]))

    def nominal_growth(self, inflation: float) -> Floats:
        """The growth of nominal GDP, as a fraction."""
        if self.has(NOMINAL):
            return self.values(NOMINAL) / 100
        growth = self.values(GDP) / 100 + inflation
        notify(
            f"The scenarios have no {NOMINAL}, so balance sheets grow by {GDP} plus "
            f"{100 * inflation:g} points of inflation (growth.inflation)."
        )
        return growth

    def demand(self, quarters: list[str], inflation: float) -> tuple[Floats, list[str]]:
        """The same by any `quarters`, as far as each scenario gives it, and what that assumes."""
        periods, paths, assumed = quarters or self.years, [], []
        for name, economy in self.economies.items():
            column = growth_column(economy)
            if economy and column is None:
                meant = lookalikes(economy.variables, [GDP, NOMINAL])
                doubt_unread(economy, meant, "balance sheets would have no real growth")
            if column != NOMINAL:
                assumed.append(f"inflation of {100 * inflation:g}% without {NOMINAL}")
            if economy is None or column is None:
                assumed.append(f"no real growth in {name!r}, without {GDP}")
                path: Floats = np.zeros((len(periods), 1))
            elif _by_country(economy) and not any(self.countries):
                assumed.append("the countries' mean growth for banks without a country")
                everywhere = replace(self, countries=tuple(economy.countries))
                path = everywhere._path(name, column, periods).mean(axis=1, keepdims=True)
            else:
                path = self._path(name, column, periods)
            unit = economy and column and economy.units.get(economy.variable(column) or "")
            path = path if unit == "fractions" else path / 100
            paths.append(path if column == NOMINAL else path + inflation)
        growth = np.stack(np.broadcast_arrays(*paths), axis=-1).clip(min=-0.99)
        growth = 4 * ((1 + growth) ** 0.25 - 1) if quarters else growth
        return growth, list(dict.fromkeys(assumed))


def _scaled(term: Term, values: Floats) -> Floats:
    if term.logged and (values <= 0).any():
        raise InputError(
            f"The scenarios' {term.column} {values.min():g} has no logarithm, which the term "
            f"{term} needs. Correct the cell, or use the variable without log."
        )
    return np.log(values) if term.logged else values


def _history(table: Table, rows: pd.DataFrame) -> pd.DataFrame:
    by_year = rows.drop(columns="scenario").groupby("year")
    disputed = by_year.nunique().stack()
    for year, column in disputed.index[disputed > 1] if len(disputed) else ():
        raise InputError(
            f"{table.source}: the scenarios disagree on {column} in {year}, which is history. "
            "Give it once, or set an earlier opening_year."
        )
    return by_year.first()


def read_scenarios(
    source: Source | None,
    variables: Iterable[str],
    opening_year: int | None,
    optional: Iterable[str] = (),
) -> Scenarios:
    """Read a plan's table. Rows up to `opening_year` are history, which all scenarios share."""
    if source is None:
        raise InputError(
            'The plan names no scenarios. Add a line such as scenarios = "scenarios.csv".'
        )
    variables = list(variables)
    names = dict.fromkeys([*variables, GDP, NOMINAL, *optional])
    columns = [macro_column(name, name in variables) for name in names]
    table = read_by_year(source, "scenario", columns, what="scenario table")
    frame = table.frame.filter(["scenario", "year", *names])
    first = frame["year"].min() if opening_year is None else opening_year + 1
    ahead = frame[frame["year"] >= first]
    if ahead.empty:
        raise InputError(
            f"{table.source} has no year after the opening_year {opening_year}. Correct either."
        )
    scenarios, years = list(ahead["scenario"].unique()), list(range(first, ahead["year"].max() + 1))
    paths = ahead.set_index(["scenario", "year"])
    wanted = pd.MultiIndex.from_product([scenarios, years])
    if gaps := [f"{name} in {year}" for name, year in wanted[~wanted.isin(paths.index)]]:
        raise InputError(
            f"{table.source} has no row for {listing(gaps, 4)}. Give every scenario each year "
            f"from {first} to {years[-1]}. If the first rows are history, set opening_year."
        )
    history = _history(table, frame[frame["year"] < first])
    whole = {name: pd.concat([history, paths.loc[name].sort_index()]) for name in scenarios}
    units = {name: "percent" for name in names if name.endswith("_pct") and table.unit(name)}
    declared = units | {GDP: "percent"}, ("units",) if table.accepts("units") else ()
    way = table.origins.declared.given
    economies = {
        name: MacroPath(table.source, True, {COMMON: rows.rename(index=str)}, *declared, way)
        for name, rows in whole.items()
    }
    return Scenarios(economies, years)


def spellings(economy: MacroPath) -> list[str]:
    """The columns under which a plan's table could restate an economy's variables."""
    keys = [header_key(name).removesuffix("_pct") for name in economy.variables]
    published = [GDP, NOMINAL, "unemployment_pct", "short_rate_pct", "long_rate_pct"]
    return [*keys, *(f"{key}_pct" for key in keys), *filter(economy.variable, published)]


def _readings(economy: MacroPath, variable: str, year: int) -> list[float]:
    """A year's value as its mean, as its last quarter's, and as growth of the annual average."""
    found = []
    for country in economy.countries or [COMMON]:
        quarters = economy.quarterly(country or None).reindex(columns=[variable])[variable]
        values = quarters.reindex([f"{y}Q{q}" for y in (year - 1, year) for q in range(1, 5)])
        if (own := values.iloc[4:].dropna()).size:
            found += [own.mean(), own.iloc[-1], values.iloc[1:] @ [1, 2, 3, 4, 3, 2, 1] / 16]
    return [value for value in found if not np.isnan(value)]


def check_agreement(name: str, stated: MacroPath, simulated: MacroPath, years: list[int]) -> None:
    """Refuse a plan's scenario that is not the one under which the cube's losses were simulated."""
    for column, values in stated.yearly().reindex(years).items():
        names = column, column.removesuffix("_pct"), f"{column}_pct"
        if not (variable := next(filter(None, map(simulated.variable, names)), None)):
            continue
        for year, value in values.dropna().items():
            found = _readings(simulated, variable, year)
            slack = _AGREEMENT[0] + _AGREEMENT[1] * abs(value)
            scales = (1,) if header_key(variable) == column else (1, 100)  # it may be in fractions
            if found and min(abs(x * s - value) for x in found for s in scales) > slack:
                raise InputError(
                    f"{stated.source}: scenario {name!r} has {column} {value:g} in {year}, but the "
                    f"cube's losses were simulated with {found[0]:.3g}. Remove the plan's key "
                    "scenarios to take the cube's, or correct the table."
                )
