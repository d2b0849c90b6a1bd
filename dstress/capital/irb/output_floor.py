"""The output floor: a bank's RWA are at least a share of its standardised RWA."""

from dataclasses import dataclass
from numbers import Real
from typing import Self

import numpy as np
import pandas as pd

from dstress.capital.irb.book import setting, with_system
from dstress.capital.rules import Rules, is_current
from dstress.errors import InputError, listing, notify
from dstress.portfolio import SYSTEM
from dstress.portfolio.irb import RWA_PER_CAPITAL
from dstress.provenance.record import note_notices
from dstress.tables import Table, header_key
from dstress.tables.periods import date_label, possible_orders

# CRR Articles 465(1) and 92(3)
_PHASE_IN = {2025: 0.5, 2026: 0.55, 2027: 0.6, 2028: 0.65, 2029: 0.7}
_FULLY_LOADED = 0.725
_YEARS = range(min(_PHASE_IN), 2200)

_LEAST_WEIGHT = 0.05  # a plausible standardised one, for all of a bank's loans but sovereigns
_UNIT_REMEDY = "Give each row's amount in the unit of ead, and not its risk weight."


@dataclass(frozen=True)
class OutputFloor:
    """The share, and the standardised RWA by bank: NaN where no floor applies."""

    share: float
    standardised: pd.Series
    assumed: bool  # whether it is fully loaded for want of a year

    @classmethod
    def of(cls, table: Table, given: float | None, rules: Rules) -> Self | None:
        """The floor for a table from `read_exposures`, given a share or a year.

        Without either it follows the table's `reporting_date`, or else is fully loaded. Basel II
        has none.
        """
        if not is_current(rules):
            if given is not None:
                raise InputError("Basel II has no output floor. Leave out --rules source.")
            return None
        assumed = False
        if given is None or (isinstance(given, Real) and given in _YEARS):
            year = _reporting_year(table) if given is None else int(given)
            share, assumed = _PHASE_IN.get(year, _FULLY_LOADED), year < _YEARS[0]
        else:
            example = f"0.725 is the final 72.5%. Or give a year from {_YEARS[0]} on"
            share = setting("output_floor", given, 0, 1, example)
        return cls(share, _standardised_rwa(table), assumed)

    def notify_if_assumed(self, capital: pd.Series) -> None:
        """Say for which banks, given their IRB capital, the floor binds at an assumed share."""
        binds = RWA_PER_CAPITAL * capital.drop(SYSTEM) < self.share * self.standardised
        if self.assumed and binds.any():
            notify(
                f"The output floor binds for {listing(binds.index[binds], 3)}, fully loaded at "
                f"{self.share:.1%}. For a year's lower share, give the year as --output-floor."
            )

    def applied(self, sums: pd.DataFrame) -> pd.DataFrame:
        """A result of `by_bank` with each bank's `capital` floored, and a new system row."""
        banks = sums.drop(SYSTEM)
        least = self.share * self.standardised / RWA_PER_CAPITAL
        return with_system(banks.assign(capital=banks["capital"].clip(lower=least)))

    def shares(self) -> pd.Series:
        """The share for each bank and the system, or NaN where no floor applies."""
        applies = self.standardised.notna()
        applies[SYSTEM] = applies.any()
        return applies.map({True: self.share, False: np.nan})


def _reporting_year(table: Table) -> int:
    """The year of the table's latest `reporting_date`, or 0 if it has none."""
    names = [name for name in table.frame if header_key(name) == "reporting_date"]
    texts = [text for name in names for text in table.frame[name].unique()]
    orders = possible_orders(texts)
    days = [date_label(text, [order]) for text in texts for order in orders]
    return max((int(day[:4]) for day in days if day), default=0)


def _check_unit(table: Table, sums: pd.Series) -> None:
    bank, ead = table.frame["bank"], table.frame["ead"]
    if (high := sums > RWA_PER_CAPITAL * ead.groupby(bank).sum() * (1 + 1e-9)).any():
        table.flag_whole(
            f"standardised_rwa is more than {RWA_PER_CAPITAL} times the ead of "
            f"{listing(sums.index[high], 3)}, beyond the highest risk weight. {_UNIT_REMEDY}"
        )
    sovereign = table.frame["asset_class"].str.casefold() == "sovereign"
    if (low := sums < _LEAST_WEIGHT * ead.mask(sovereign, 0).groupby(bank).sum()).any():
        table.doubt(
            "units",
            f"the standardised_rwa of {listing(sums.index[low], 3)} is below {_LEAST_WEIGHT:.0%} "
            "of the ead without sovereigns, as if it were in another unit",
            rows=bank.map(low),
            remedy=_UNIT_REMEDY,
        )


def _standardised_rwa(table: Table) -> pd.Series:
    """The sum of each bank's rows. A bank must have a value in all its rows, or in none: NaN."""
    frame = table.frame.reindex(columns=["bank", "standardised_rwa"])
    given = frame["standardised_rwa"]
    sums = given.groupby(frame["bank"]).sum(min_count=1)
    table.flag(
        given.isna() & frame["bank"].map(sums).notna(),
        lambda row: f"standardised_rwa is blank, unlike in other rows of {frame['bank'][row]!r}",
        "The output floor applies to the bank's sum, so fill in every row.",
    )
    table.raise_problems()
    _check_unit(table, sums)
    table.raise_problems()
    if sums.isna().all():  # the result shows it too, by a blank share
        note_notices([f"{table.source} has no standardised_rwa, so no output floor applies."])
    elif sums.isna().any():
        notify(
            f"{table.source} has no standardised_rwa for {listing(sums.index[sums.isna()], 3)}, so "
            "no output floor applies there. Add each row's RWA under the standardised approach."
        )
    return sums
