"""Guess from a register's headers and values what its columns are, and in which units."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from dstress._types import Floats
from dstress.tables.columns import header_key
from dstress.tables.grid import Grid
from dstress.tables.numbers import read_numbers
from dstress.tables.sources import speaks_of_percent

# The likelier names come first.
NAMES = {
    "pd": "pd, probability of default, default probability, prob default, "
    "ausfallwahrscheinlichkeit",
    "lgd": "lgd, loss given default, verlustquote, severity",
    "ead": "ead, exposure at default, exposure value, exposure, total amount, outstanding, "
    "balance, carrying amount, amount, principal, notional, gross, saldo, betrag, forderung",
    "bank": "bank, lender, institution, institut, legal entity, banque, lei",
    "factor": "factor, sector, industry, branche, sektor, secteur, nace, naics, segment, country, "
    "region, land",
    "borrower": "borrower, obligor, client, customer, counterparty, debtor, kreditnehmer, kunde, "
    "kundennummer, schuldner, issuer, company, firm, name",
}
_HIGH_PD = 0.15  # a median above it is more likely in percent
_FIGURES = ("ead", "pd", "lgd")
# A header with one of these words says something about the thing, and is not the thing.
_ABOUT = "type class group grade rating band bucket date flag status model count sd std floor "
_UNLIKE = {
    "pd": f"{_ABOUT} lifetime cumulative stressed bp bps",
    "lgd": f"{_ABOUT} bp bps",
    "ead": f"{_ABOUT} id number off undrawn limit collateral provision defaulted overdue",
    "bank": f"{_ABOUT} country account client customer borrower obligor counterparty",
    "factor": "conversion ccf weight discount loading",
    "borrower": f"{_ABOUT} country region sector industry segment size age income product",
}
_FILLERS = {"id", "no", "nr", "number", "code", "name", "eur", "usd", "gbp", "m", "in", "pct"}


class Unit(NamedTuple):
    """The key under which to list a column, if any, and the reason."""

    key: str | None
    reason: str


def _words(header: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", header).casefold())


def likely_headers() -> list[str]:
    """Names that help to tell a register's header from its title."""
    return [name for names in NAMES.values() for name in names.split(", ")]


def _figures(grid: Grid, header: str) -> tuple[Floats, bool] | None:
    """A column's numbers and whether they have percent signs, if most cells are numbers."""
    readings = read_numbers(_cells(grid, header))
    values = readings.comma if readings.marks == {","} else readings.point
    values = values[np.isfinite(values)]
    signed = readings.percent.any() or header_key(header) in grid.percent_formats
    return (values, bool(signed)) if 2 * len(values) > (~readings.blank).sum() else None


def _cells(grid: Grid, header: str) -> pd.Series:
    return grid.cells.iloc[:, list(grid.cells.columns).index(header)]


def _rank(column: str, header: str) -> tuple[int, int, int, int] | None:
    """How far a header is from a column's names, if it has one of them. Later years are nearer."""
    words = _words(header)
    if set(words) & set(_UNLIKE[column].split()):
        return None
    for place, name in enumerate(NAMES[column].split(", ")):
        if f" {name} " in f" {' '.join(words)} ":
            year = max(map(int, re.findall(r"\b20\d\d\b", " ".join(words))), default=0)
            return place, len(set(words) - set(name.split()) - _FILLERS), len(words), -year
    return None


def guess_columns(grid: Grid) -> dict[str, list[str]]:
    """The headers that may be each of dstress's columns, with the likeliest first."""
    headers = list(dict.fromkeys(grid.cells.columns))
    found = {c: [h] for c in NAMES for h in headers if header_key(h) == c}
    if "ead" in found and _figures(grid, found["ead"][0]) is None:
        del found["ead"]
    for column in [column for column in NAMES if column not in found]:
        taken = {candidates[0] for candidates in found.values()}
        ranks = {h: rank for h in headers if h not in taken and (rank := _rank(column, h))}
        candidates = sorted(ranks, key=ranks.__getitem__)
        if column in _FIGURES:
            candidates = [h for h in candidates if _figures(grid, h)]
        if candidates:
            found[column] = candidates
    return found


def guess_units(grid: Grid, headers: dict[str, str]) -> dict[str, Unit]:
    """Whether the PDs and LGDs are in percent. One outlier never decides it."""
    units: dict[str, Unit] = {}
    for column in ("lgd", "pd"):
        if column not in headers or not (figures := _figures(grid, headers[column])):
            continue
        (values, signed), worded = figures, speaks_of_percent(headers[column])
        above = int((values > (1 if column == "pd" else 1.5)).sum())
        usual = np.median(values)
        span = f"its values run from {values.min():g} to {values.max():g}"
        misnamed = "lgd" in units and units["lgd"].key == "fractions"
        if signed:
            unit = Unit("percent" if worded else None, "its cells have percent signs or formats")
        elif above >= max(2, len(values) / 20) or above == len(values):
            unit = Unit("percent", span)
        elif worded and column == "pd" and (above or usual > _HIGH_PD or not misnamed):
            unit = Unit("percent", f"its header says so, and {span}")
        elif worded:
            unit = Unit("fractions", f"{span}, despite its header")
        elif column == "pd" and usual > _HIGH_PD and units.get("lgd", ("",))[0] == "percent":
            unit = Unit("percent", f"the LGDs are, and {span}")
        else:
            unit = Unit(None, span)
        units[column] = unit
    return units
