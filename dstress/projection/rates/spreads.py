"""Find each issuer's spread in a macro table."""

import re

from dstress.macro.scenario import MacroPath, spelling_of
from dstress.tables import header_key

Place = tuple[str, str]  # a country and a variable, as a macro table spells them

SPREAD = re.compile(r"spread(?:_(.+))?_pct|(.+)_spread_pct")


def find_spread(economy: MacroPath, issuer: str) -> Place | None:
    """An issuer's own column, or `spread_pct` in its rows of a table by country."""
    for name in (f"spread_{issuer}_pct", f"{issuer}_spread_pct"):
        if variable := economy.variable(name):
            return next(c for c, table in economy.tables.items() if variable in table), variable
    country = spelling_of(issuer, economy.countries)
    return economy.find("spread_pct", country) if country else None


def issuers_in(economy: MacroPath) -> list[str]:
    """Those to which a table gives a spread."""
    names = [
        match[1] or match[2] or country or variable
        for country, table in economy.tables.items()
        for variable in table
        if (match := SPREAD.fullmatch(header_key(variable)))
    ]
    return list(dict.fromkeys(names))
