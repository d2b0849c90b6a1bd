"""Find a link's drivers in a macro path."""

from typing import Any

import pandas as pd

from dstress.errors import InputError, listing, notify, suggest
from dstress.macro.link.schema import Description
from dstress.macro.link.series import check_logs, require_calendar
from dstress.macro.scenario import COMMON, MacroPath
from dstress.macro.units import Driver, matched, numbered
from dstress.tables.periods import period_label, period_number


def of_country(variable: str, country: str) -> str:
    """The name of one country's series as a driver."""
    return f"{variable}.{country}"


def take_drivers(link: Description, path: MacroPath, end: int) -> dict[str, Any]:
    """The drivers from the quarter after the link's last up to `end`, as a cube stores them."""
    require_calendar(path)
    last = period_number(link.last_quarter)
    quarters = range(last + 1, end + 1)
    places: dict[str, tuple[str, tuple[str, str]]] = {}  # the link's column, and where it stands
    countries: dict[str, str] = {}
    named = {factor: path.country_in(factor) for factor in link.factors}
    for factor, equation in link.factors.items():
        for column in (term.column for term in equation.read_terms):
            # Beside factors that have their own country, no other may take it for want of one.
            country = named[factor] or (COMMON if any(named.values()) else None)
            place = path.find(column, country)
            if place is None:
                raise _absent(path, column, factor)
            own = place[0] == named[factor] and place != path.find(column)
            countries |= {factor: place[0]} if own else {}
            places[of_country(column, place[0]) if own else column] = column, place
    places = dict(sorted(places.items()))
    drivers = [_driver(link, path, column, place, end) for column, place in places.values()]
    for one in drivers:
        if absent := [number for number in quarters if number not in one.ahead.index]:
            raise InputError(
                f"{path.source}: {one.name} has no value in "
                f"{listing(map(period_label, absent), 4)}. The link's history ends in "
                f"{link.last_quarter}, so give every quarter from {period_label(last + 1)} to "
                f"{period_label(end)}."
            )
    terms = [term for equation in link.factors.values() for term in equation.read_terms]
    for (column, _), one in zip(places.values(), drivers, strict=True):
        check_logs(
            path.source, one.ahead.to_frame(column), [t for t in terms if t.column == column]
        )
    values = matched(path, drivers, quarterly=True)
    if countries:
        notify(
            f"{path.source}: {listing(countries)} take their own countries' paths, although the "
            "link was fitted on one history for all. To fit each on its own, give the macro "
            "history a column country."
        )
    return {
        "quarters": [period_label(number) for number in quarters],
        "values": {n: one.loc[last + 1 :].tolist() for n, one in zip(places, values, strict=True)},
    } | ({"countries": countries} if countries else {})


def _driver(
    link: Description, path: MacroPath, column: str, place: tuple[str, str], end: int
) -> Driver:
    recent, start = link.recent_drivers[column], period_number(link.last_quarter) + 1
    terms = [
        (term, fitted)
        for equation in link.factors.values()
        for term, fitted in zip(equation.read_terms, equation.terms.values(), strict=True)
        if term.column == column
    ]
    plain = [fitted for term, fitted in terms if not term.differenced and not term.logged]
    return Driver(
        place,
        numbered(path, place, quarterly=True).loc[:end],
        start,
        pd.Series(recent, range(start - len(recent), start), float),
        [value for fitted in plain for value in (fitted.low, fitted.high)],
        any(term.differenced for term, _ in terms),
    )


def _absent(path: MacroPath, column: str, factor: str) -> InputError:
    if path.variable(column) is None:
        return InputError(
            f"{path.source}: there is no series {column!r}, which drives the factor {factor!r}. "
            f"Add it, or map it with columns. {suggest(column, path.variables)}"
        )
    if country := path.country_in(factor):
        return InputError(
            f"{path.source}: {country} has no values of {column!r}, which drives the factor "
            f"{factor!r}. Add them."
        )
    return InputError(
        f"{path.source} gives {column!r} for each of {listing(path.countries)}, and neither that "
        f"driver nor the factor {factor!r} is named after one. Add rows with a blank country for "
        f'the link, or choose one, as in where = {{ country = "{path.countries[0]}" }}.'
    )
