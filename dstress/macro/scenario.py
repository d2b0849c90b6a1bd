"""A macro scenario, as authorities publish it: by quarter or year, by country, with its history."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import pandas as pd

from dstress.errors import InputError, listing, suggest
from dstress.macro.parts import COMMON
from dstress.provenance import traced
from dstress.tables import Table, header_key, quarter_order
from dstress.tables.grid import Origins
from dstress.tables.lines import toml_line
from dstress.tables.periods import period_label, period_number
from dstress.tables.settling import Declared, Given

FIRST_YEAR = 1000  # smaller whole numbers count periods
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
    way
        How the table was given, which decides where a refusal says to settle a doubt.
    """

    source: str
    annual: bool
    tables: Mapping[str, pd.DataFrame]
    units: Mapping[str, str] = field(default_factory=dict)
    accepted: tuple[str, ...] = ()
    way: Given = field(default_factory=Given)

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
            In any case. `short_rate_pct` and the like also find the Federal Reserve's names, with
            or without _pct.

        Returns
        -------
        str or None
        """
        known = {header_key(text): text for text in self.variables}
        key = header_key(name)
        published = header_key(_PUBLISHED[key]) if key in _PUBLISHED else None
        return known.get(key) or (published and known.get(published, known.get(f"{published}_pct")))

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
        if (own := countries[0] if country is None else spelling_of(country, countries)) is None:
            raise InputError(
                f"{self.source} has no rows for the country {country!r}. Add them. "
                f"{suggest(str(country), countries)}"
            )
        return joined([self.tables[own], *([] if common is None else [common])])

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
        return Table(self.source, pd.DataFrame(), Origins(declared=Declared(keys, given=self.way)))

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


def spelling_of(country: str, countries: Iterable[str]) -> str | None:
    """A country as a table spells it, in any case."""
    return next((own for own in countries if own.casefold() == country.casefold()), None)


def doubt_unread(path: MacroPath, meant: Mapping[str, str], effect: str) -> None:
    """Refuse unread variables that may stand for absent ones, which `meant` gives for each."""
    if meant:
        checks = path.checks()
        settle = {
            f"If {own!r} holds {name}": toml_line("columns", {name: own})
            for own, name in list(meant.items())[:3]
        }
        checks.doubt("columns", f"{listing(meant)} would not be used, so {effect}", settle=settle)
        checks.raise_problems()


def year_of(quarter: str) -> int:
    """A quarter's year. Quarters that are only numbered make up the years 1, 2 and so on."""
    number = period_number(quarter)
    return number // 4 if "Q" in quarter else (number + 3) // 4


def quarters_of(year: int) -> list[str]:
    """The four quarters whose `year_of` this is."""
    if year < FIRST_YEAR:
        return [str(4 * year - 3 + step) for step in range(4)]
    return [period_label(4 * year + step) for step in range(4)]


def joined(tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """All rows and columns in order of time. The first table that has a value gives it."""
    joined = pd.concat(tables).groupby(level=0).first()
    return joined.loc[quarter_order(joined.index)].rename_axis(None)
