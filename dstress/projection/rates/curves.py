"""A scenario's yield curves, from the rates and spreads in its macro table."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, pairwise
from typing import Self

import numpy as np
import pandas as pd

from dstress._types import Floats
from dstress.errors import InputError, notify
from dstress.macro.interest import check_percent
from dstress.macro.link.candidates import is_interest_rate
from dstress.macro.scenario import MacroPath, doubt_unread, spelling_of, year_of
from dstress.projection.rates.spreads import SPREAD, Place, find_spread
from dstress.tables import Source, header_key
from dstress.tables.doubts.unmatched import lookalikes
from dstress.tables.periods import period_label, period_number
from dstress.tables.sources import load_grid

_NAMED = {"short_rate_pct": 1.0, "rate_5y_pct": 20.0, "long_rate_pct": 40.0}  # terms in quarters
_RATE = re.compile(r"rate_(\d+(?:\.\d+)?)([my])_pct")


@dataclass(frozen=True)
class Curves:
    """Par yields that are weighted sums of one scenario's series.

    Attributes
    ----------
    series
        Where each rate or spread stands in the macro table.
    values
        As fractions, over (series, date, path). The dates are the start and each quarter's end.
    weights
        Over (term, curve, series), for terms of 0, 1, 2, … quarters.
    plain
        The issuers that have neither a spread nor a curve of their own.
    """

    series: list[Place]
    values: Floats
    weights: Floats
    plain: Sequence[str] = ()

    def yields(self, paths: slice = slice(None)) -> Floats:
        """Over (term, date, curve, path)."""
        return np.tensordot(self.weights, self.values[..., paths], 1).swapaxes(1, 2)

    def drawn(self, percent: Mapping[Place, Floats]) -> Self:
        """The curves of draws, in which some series have their own values over (quarter, draw)."""
        draws = max((one.shape[-1] for one in percent.values()), default=1)
        values = self.values.repeat(draws, axis=-1)
        for own, place in zip(values, self.series, strict=True):
            if place in percent:
                own[1:] = percent[place][: len(own) - 1] / 100
        return replace(self, values=values)

    def towards(self, other: Self, multiple: float) -> Self:
        """Yields that lie this multiple of the way to the other's, whichever series each has."""
        return replace(
            self,
            series=[*self.series, *other.series],
            values=np.concatenate([(1 - multiple) * self.values, multiple * other.values]),
            weights=np.concatenate([self.weights, other.weights], axis=-1),
        )


def curve_columns(scenarios: Source) -> list[str]:
    """The rates and spreads among the headers of a plan's table of scenarios."""
    keys = load_grid(scenarios, ["scenario", "year"], "scenario table")[1].cells.columns.map(
        header_key
    )
    return [key for key in keys if key in _NAMED or _RATE.fullmatch(key) or SPREAD.fullmatch(key)]


def _terms(name: str, economy: MacroPath | None) -> dict[str, float]:
    """Each variable that is a point of the curve, with its term in quarters."""
    terms = {}
    if economy:
        terms = {found: term for key, term in _NAMED.items() if (found := economy.variable(key))}
        for variable in economy.variables:
            if match := _RATE.fullmatch(header_key(variable)):
                terms[variable] = float(match[1]) * (4 if match[2] == "y" else 1 / 3)
    if not terms:
        raise InputError(
            f"Scenario {name!r} has no interest rates, which the positions need. "
            + (f"{economy.source} must have" if economy else "Give it a macro table with")
            + " short_rate_pct and long_rate_pct, or columns such as rate_5y_pct."
        )
    return terms


def _read(economy: MacroPath, place: Place, quarters: list[str]) -> Floats:
    """One series in percent: in the row before the first quarter, and then in each quarter."""
    country, variable = place
    periods = [period_label(period_number(quarters[0]) - 1, "Q" in quarters[0]), *quarters]
    if economy.annual:
        periods = [str(year_of(quarters[0]) - 1), *(str(year_of(one)) for one in quarters)]
    values = economy.given(country or None)[variable].reindex(periods)
    if values.isna().any():
        period, where = values.isna().idxmax(), f" for {country}" if country else ""
        raise InputError(
            f"{economy.source} has no {variable}{where} in {period}, "
            + (
                "which gives the opening curve. Add that row, or list the history's file too. "
                "In a plan, also set opening_year."
                if period == periods[0]
                else "which the positions need. Fill it in."
            )
        )
    return values.to_numpy() * (100 if economy.units.get(variable) == "fractions" else 1)


def _points(economy: MacroPath, terms: dict[str, float], country: str) -> dict[Place, float]:
    """The points of the curve of a bank's country, in order of their terms."""
    spelt = spelling_of(country, economy.countries)
    found = {economy.find(name, spelt or country or None): term for name, term in terms.items()}
    points = {place: term for place, term in found.items() if place}
    if not points or (None in found and not spelt):
        raise InputError(
            f"{economy.source} gives its rates by country, and has none for the country "
            f"{country!r}. Give every bank with positions its country in the banks table, and "
            "each of those countries its rates."
        )
    return dict(sorted(points.items(), key=lambda item: item[1]))


def read_curves(
    name: str,
    economy: MacroPath | None,
    quarters: list[str],
    *,
    wanted: Sequence[tuple[str, str]],
    longest: int,
) -> Curves:
    """A scenario's curve for each `wanted` pair of a bank's country and an issuer.

    Yields are linear in the term between the table's points, and flat beyond them.
    """
    terms = _terms(name, economy)
    assert economy
    spreads = {issuer: find_spread(economy, issuer) for _, issuer in wanted if issuer}
    # A country that has its own rates and no spread borrows at those rates, from any bank.
    rated = [c for c in economy.countries if terms.keys() & {*economy.tables[c]}]
    abroad = [one for one, place in spreads.items() if not place and spelling_of(one, rated)]
    wanted = [(one, "") if one in abroad else (country, one) for country, one in wanted]
    points = {country: _points(economy, terms, country) for country, _ in wanted}
    widening = list(dict.fromkeys(filter(None, spreads.values())))
    values = {place: _read(economy, place, quarters) for place in chain(*points.values(), widening)}

    def by_variable(chosen: Iterable[Place]) -> pd.DataFrame:
        return pd.DataFrame([values[one] for one in chosen], [one[1] for one in chosen]).T

    for own in points.values():
        check_percent(economy, by_variable(own), by_variable(widening))
        _check_terms(economy, own, values)
    series, grid = list(values), np.arange(longest + 1)
    weights = np.zeros((len(grid), len(wanted), len(series)))
    for curve, (country, issuer) in enumerate(wanted):
        own = points[country]
        for point, unit in zip(own, np.eye(len(own)), strict=True):
            weights[:, curve, series.index(point)] = np.interp(grid, list(own.values()), unit)
        if spread := spreads.get(issuer):
            weights[:, curve, series.index(spread)] = 1.0
    plain = [issuer for _, issuer in wanted if issuer and not spreads[issuer]]
    fractions = np.array(list(values.values()))[..., None] / 100
    return Curves(series, fractions, weights, sorted(set(plain)))


def _check_terms(
    economy: MacroPath, points: Mapping[Place, float], values: Mapping[Place, Floats]
) -> None:
    """Refuse two rates for one term, and point out a curve that rests on one rate."""
    for first, second in pairwise(points):
        if points[first] == points[second] and not np.allclose(values[first], values[second]):
            raise InputError(
                f"{economy.source}: {first[1]} and {second[1]} are for the same term, but differ. "
                "Keep one of them."
            )
    if len(points) == 1:
        [((_, only), term)] = points.items()
        unread = [name for name in economy.variables if name != only]
        other = "short_rate_pct" if term > 4 else "long_rate_pct"
        meant = dict.fromkeys(filter(is_interest_rate, unread), other) | lookalikes(unread, [other])
        doubt_unread(economy, meant, f"{only} would hold for every term")
        notify(f"{economy.source} has only {only}, which holds for every term.")
