"""A macro scenario, as authorities publish it: by quarter or year, by country, with its history."""

import itertools
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import pandas as pd

from dstress import limits
from dstress.errors import InputError, listing, suggest
from dstress.macro.parts import COMMON, by_country, scenarios_in, states_percent
from dstress.provenance import traced
from dstress.tables import Source, Table, header_key, quarter_order
from dstress.tables.grid import Grid, Origins
from dstress.tables.periods import period_label, period_number
from dstress.tables.series.reader import read_series_parts
from dstress.tables.settling import Declared

MacroSource = Source | Sequence[Source]

_FIRST_YEAR = 1000  # smaller whole numbers count periods
# The Federal Reserve's names for the variables that dstress knows.
_PUBLISHED = {
    "gdp_growth_pct": "Real GDP growth",
    "nominal_growth_pct": "Nominal GDP growth",
    "unemployment_pct": "Unemployment rate",
    "inflation_pct": "CPI inflation rate",
    "short_rate_pct": "3-month Treasury rate",
    "rate_5y_pct": "5-year Treasury yield",
    "long_rate_pct": "10-year Treasury yield",
}


def _words(label: str) -> str:
    """A label in lower case, with one _ between its words."""
    return "_".join(re.findall(r"[^\W_]+", label.casefold()))


@dataclass(frozen=True, eq=False)
class MacroPath:
    """The variables of one scenario, by period and country. `read_macro_path` makes one.

    Each quarter of an annual table takes its year's value, and each year of a quarterly table the
    mean of the quarters that have a value. That suits levels, rates, and growth at an annual rate.

    Attributes
    ----------
    source
        The name of its files, for messages.
    annual
        Whether the table gives years.
    tables
        The values as given, by country and then by period. Those under "" hold for all countries.
    units
        "percent" or "fractions", for each variable whose unit was declared.
    accepted
        The names of the doubts that were accepted.
    """

    source: str
    annual: bool
    tables: Mapping[str, pd.DataFrame]
    units: Mapping[str, str] = field(default_factory=dict)
    accepted: tuple[str, ...] = ()

    def __eq__(self, other: object) -> bool:
        """Whether both hold the same values."""
        return isinstance(other, MacroPath) and self.describe() == other.describe()

    @property
    def variables(self) -> list[str]:
        """The variables of all countries, as the table spells them."""
        return list(dict.fromkeys(name for table in self.tables.values() for name in table))

    @property
    def countries(self) -> list[str]:
        """The countries, sorted. A table without that column has none."""
        return sorted(set(self.tables) - {COMMON})

    def variable(self, name: str) -> str | None:
        """The table's spelling of a variable, or None if it has none such.

        Parameters
        ----------
        name
            In any case. `short_rate_pct` and the like also find the Federal Reserve's names.

        Returns
        -------
        str or None
        """
        known = {header_key(text): text for text in self.variables}
        key = header_key(name)
        return known.get(key) or known.get(header_key(_PUBLISHED.get(key, name)))

    def country_in(self, label: str) -> str | None:
        """The country that a label is, starts with or ends with, as `DE` for `DE_retail`.

        Parameters
        ----------
        label
            The name of a factor or of a driver.

        Returns
        -------
        str or None
        """
        words = _words(label)
        for fits in (str.__eq__, str.startswith, str.endswith):
            found = [c for c in self.countries if fits(f"_{words}_", f"_{_words(c)}_")]
            if found:
                return max(found, key=len)
        return None

    def find(self, name: str, country: str | None = None) -> tuple[str, str] | None:
        """Where a model's driver stands in the table.

        Parameters
        ----------
        name
            A variable, or a variable with its country, such as `gdp_growth.DE` or `DE_gdp_growth`.
        country
            The country for a name that has none. By default, the table's only one.

        Returns
        -------
        tuple or None
            The country, which is "" for rows that hold for all, and the variable.
        """
        if variable := self.variable(name):
            only = self.countries if len(self.countries) == 1 and country is None else []
            places = [(c, variable) for c in [country, COMMON, *only] if c in self.tables]
        elif (own := self.country_in(name)) is not None:
            table, words, label = self.tables[own], _words(name), _words(own)
            places = [
                (own, text)
                for text in table
                if words in (f"{label}_{_words(text)}", f"{_words(text)}_{label}")
                or (words == label and table.shape[1] == 1)
            ]
        else:
            places = []
        return next(((c, v) for c, v in places if c is not None and v in self.tables[c]), None)

    @traced("table")
    def given(self, country: str | None = None) -> pd.DataFrame:
        """One country's variables at the table's own frequency.

        Parameters
        ----------
        country
            A table without countries holds for any. Rows with a blank country fill what a country
            lacks. By default, the only country, or else those rows.

        Returns
        -------
        pandas.DataFrame
            Indexed by the label of each period that the table has. Gaps are NaN.
        """
        countries, common = self.countries, self.tables.get(COMMON)
        if not countries or (country is None and len(countries) > 1 and common is not None):
            return self.tables[COMMON].copy()
        if country is None and len(countries) > 1:
            raise InputError(
                f"{self.source} has a path for each of {listing(countries)}, and one is needed. "
                f'Choose it, as in where = {{ country = "{countries[0]}" }}.'
            )
        spelt = {name.casefold(): name for name in countries}
        if (own := spelt.get((countries[0] if country is None else country).casefold())) is None:
            raise InputError(
                f"{self.source} has no rows for the country {country!r}. Add them. "
                f"{suggest(str(country), countries)}"
            )
        return _joined([self.tables[own], *([] if common is None else [common])])

    @traced("table")
    def quarterly(self, country: str | None = None) -> pd.DataFrame:
        """One country's variables by quarter.

        Parameters
        ----------
        country
            The country, where the table has several. By default, the rows that hold for all.

        Returns
        -------
        pandas.DataFrame
            Indexed by labels such as 2026Q1. Each quarter of an annual table has its year's value.
        """
        table = self.given(country)
        if self.annual:
            labels = [quarter for year in table.index for quarter in quarters_of(int(year))]
            table = table.loc[table.index.repeat(4)].set_axis(labels)
        return table.rename_axis("quarter")

    @traced("table")
    def yearly(self, country: str | None = None) -> pd.DataFrame:
        """One country's variables by year.

        Parameters
        ----------
        country
            The country, where the table has several. By default, the rows that hold for all.

        Returns
        -------
        pandas.DataFrame
            Indexed by the year as an int. That of a quarterly table is the mean of its quarters
            that have a value.
        """
        table = self.given(country)
        years = table.index.map(int if self.annual else year_of)
        return table.groupby(years.rename("year")).mean()

    def checks(self) -> Table:
        """An empty table that can hold doubts about this path.

        Returns
        -------
        Table
        """
        keys = {"accept": list(self.accepted)} if self.accepted else {}
        return Table(self.source, pd.DataFrame(), Origins(declared=Declared(keys)))

    def describe(self) -> dict[str, Any]:
        """All values in JSON types. `restore` is the inverse.

        Returns
        -------
        dict
        """
        tables = [
            {
                "country": country,
                "periods": list(table.index),
                "variables": list(table.columns),
                "values": table.astype(object).where(table.notna(), None).to_numpy().T.tolist(),
            }
            for country, table in sorted(self.tables.items())
        ]
        return {"annual": self.annual, "tables": tables}

    @classmethod
    def restore(cls, description: Mapping[str, Any], source: str = "The macro path") -> Self:
        """Make a path of what `describe` gave.

        Parameters
        ----------
        description
            What `describe` gave.
        source
            Its name in messages.

        Returns
        -------
        MacroPath
        """
        tables = {
            one["country"]: pd.DataFrame(
                dict(zip(one["variables"], one["values"], strict=True)), one["periods"], dtype=float
            )
            for one in description["tables"]
        }
        return cls(source, description["annual"], tables)


def year_of(quarter: str) -> int:
    """A quarter's year. Quarters that are only numbered make up the years 1, 2 and so on."""
    number = period_number(quarter)
    return number // 4 if "Q" in quarter else (number + 3) // 4


def quarters_of(year: int) -> list[str]:
    """The four quarters whose `year_of` this is."""
    if year < _FIRST_YEAR:
        return [str(4 * year - 3 + step) for step in range(4)]
    return [period_label(4 * year + step) for step in range(4)]


def _joined(tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """All rows and columns in order of time. The first table that has a value gives it."""
    joined = pd.concat(tables).groupby(level=0).first()
    return joined.loc[quarter_order(joined.index)].rename_axis(None)


@traced("macro_path")
def read_macro_path(
    source: MacroSource,
    *,
    variables: Sequence[str] | None = None,
    annual: bool | None = None,
    country: str = "country",
    period: str = "period",
    what: str = "macro path",
) -> MacroPath:
    """Read a macro scenario, or a macro history, as authorities publish it.

    Parameters
    ----------
    source
        A table of quarters or years, in any layout of a time series, with an optional column
        `country`. It may begin with history, and columns of text are left out. A list joins several
        tables, such as the Federal Reserve's history and scenario, domestic and international.
    variables
        Those to read, where the others may hold anything. By default, all.
    annual
        Whether dates a year apart stand for years. By default they do, if there are several.
    country, period
        The header of the countries, and that of periods which are not known by their look.
    what
        The table's role, for messages.

    Returns
    -------
    MacroPath
        Values are as written. Only a variable whose name ends in `_pct` is turned into percent, if
        it is declared under `fractions`.

    Examples
    --------
    >>> table = pd.DataFrame({"country": "DE", "year": [2026, 2027], "growth": [-3.0, 1.0]})
    >>> path = read_macro_path(table)
    >>> path.countries, path.quarterly("DE")["growth"].tolist()
    (['DE'], [-3.0, -3.0, -3.0, -3.0, 1.0, 1.0, 1.0, 1.0])
    """
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if not sources:
        raise InputError(f"The {what} is an empty list. Give at least one table.")
    read = [_read_one(one, variables, annual, (country, period), what) for one in sources]
    paths = [path for path, _ in read]
    homes = {header_key(s): f"{s!r} ({path.source})" for path, named in read for s in named}
    if len(homes) > 1:
        raise InputError(
            f"The files hold several scenarios: {', '.join(homes.values())}. "
            "Read one scenario at a time, with or without the history."
        )
    path = paths[0] if len(paths) == 1 else _merge(paths)
    if (size := sum(table.size for table in path.tables.values())) > limits.MACRO_VALUES:
        raise InputError(
            f"{path.source}: {size:,} values, and the limit is {limits.MACRO_VALUES:,}. Keep the "
            "countries and variables that you need, with where."
        )
    return path


def _read_one(
    source: Source,
    variables: Sequence[str] | None,
    annual: bool | None,
    headers: tuple[str, str],
    what: str,
) -> tuple[MacroPath, list[str]]:
    """One table's path, and the scenario that it names, if any."""
    grids: list[Grid] = []

    def split(name: str, grid: Grid) -> dict[str, Grid]:
        grids.append(grid)
        return by_country(name, grid, *headers)

    def wanted(label: str, figures: dict[str, bool]) -> list[str]:
        part = MacroPath("", False, {label: pd.DataFrame(columns=list(figures))})
        places = [place for name in variables or [] if (place := part.find(name))]
        # Without any of those all are read, so that the caller's error can suggest a name.
        return [variable for _, variable in places] or [
            text for text, numeric in figures.items() if numeric or states_percent(grids[-1], text)
        ]

    name, frames = read_series_parts(source, split, what=what, wanted=wanted, annual=annual)
    grid = grids[-1]
    if not frames:
        raise InputError(f"{name}: the {what} needs a column of periods, then one for each series.")
    try:
        periods = quarter_order(label for frame in frames.values() for label in frame.index)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    spelling: dict[str, str] = {}
    tables, units = {}, {}
    for label, frame in frames.items():
        table = frame.rename(columns=lambda text: spelling.setdefault(header_key(text), text))
        # A country may lack a variable, which then comes from the rows that hold for all.
        table = tables[label] = table.dropna(axis=1, how="all").rename_axis(None)
        for text in table:
            unit = grid.units.get(header_key(text)) or grid.units.get("*")
            if header_key(text).endswith("_pct"):
                table[text] = (100 * table[text]).round(12) if unit == "fractions" else table[text]
                unit = unit and "percent"
            if unit:
                units[text] = unit
    yearly = "Q" not in periods[0]
    if yearly and int(periods[0]) < _FIRST_YEAR:
        yearly = "year" in map(header_key, grid.cells.columns)
    accepted = tuple(grid.origins.declared.keys.get("accept", ()))
    return MacroPath(name, yearly, tables, units, accepted), scenarios_in(grid)


def _merge(paths: list[MacroPath]) -> MacroPath:
    """Several tables of one scenario as one. They must agree where they overlap."""
    source = ", ".join(path.source for path in paths)
    if len({path.annual for path in paths}) > 1:
        raise InputError(f"{source}: some tables give years, and some quarters. Use one kind.")
    spelling: dict[str, str] = {}

    def spell(text: str) -> str:
        return spelling.setdefault(header_key(text), text)

    parts: dict[str, list[tuple[str, pd.DataFrame]]] = {}
    for path in paths:
        for country, table in path.tables.items():
            parts.setdefault(country, []).append((path.source, table.rename(columns=spell)))
    for own in parts.values():
        for (first, earlier), (second, later) in itertools.combinations(own, 2):
            differs = ((later - earlier).abs() > 0).stack()
            if differs.any():
                period, variable = differs.idxmax()
                raise InputError(
                    f"{second}: {variable} in {period} has another value in {first}. Use the "
                    "history and the scenario of the same year's test."
                )
    return MacroPath(
        source,
        paths[0].annual,
        {country: _joined(table for _, table in own) for country, own in parts.items()},
        {spell(name): unit for path in paths for name, unit in path.units.items()},
        tuple(dict.fromkeys(name for path in paths for name in path.accepted)),
    )
