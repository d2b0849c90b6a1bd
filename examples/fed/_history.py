"""US default rates and macro drivers, for a link that can take the Board's scenarios.

`default_rates` and `drivers` give the two tables, and `link_settings` the terms. Each of the
Board's loan categories follows the factor that FACTORS names.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from examples._common import read_data
from examples.fed._inputs import CATEGORIES, board_variables, read_charge_offs

LAST = "2025Q4"  # the Board's scenarios start after it
_DATE = "quarter_end"

# FR Y-9C items by factor: balances, charge-offs and recoveries
Y9C = {
    "business": (["BHCK1763"], ["BHCK4645"], ["BHCK4617"]),
    "cards": (["BHCKB538"], ["BHCKB514"], ["BHCKB515"]),
    "commercial_property": (
        ["BHCKF158", "BHCKF159", "BHDM1460", "BHCKF160", "BHCKF161"],
        ["BHCKC891", "BHCKC893", "BHCK3588", "BHCKC895", "BHCKC897"],
        ["BHCKC892", "BHCKC894", "BHCK3589", "BHCKC896", "BHCKC898"],
    ),
    "first_mortgages": (["BHDM5367"], ["BHCKC234"], ["BHCKC217"]),
    "junior_liens": (["BHDM1797", "BHDM5368"], ["BHCK5411", "BHCKC235"], ["BHCK5412", "BHCKC218"]),
}
ALL_LOANS = ("BHCK2122", "BHCK4635", "BHCK4605")
# These take gross charge-offs. Recoveries on the loans of the last crisis have exceeded them for
# years, and a net rate below zero is no default rate.
MORTGAGES = ["first_mortgages", "junior_liens"]

# The factor of each of the Board's loan categories. "other" is what Y9C leaves of all loans.
FACTORS = pd.Series(
    {
        "first mortgages": "first_mortgages",
        "junior liens": "junior_liens",
        "business": "business",
        "commercial property": "commercial_property",
        "credit cards": "cards",
        "other consumer": "other",
        "other loans": "other",
    }
)
LGD = CATEGORIES["lgd"].groupby(FACTORS).mean()  # assumed, by factor

TERMS = {
    "business": {"unemployment_change": "+"},
    "cards": {"unemployment_change": "+"},
    "commercial_property": {"unemployment_change": "+", "property_price_growth": "-"},
    "first_mortgages": {"unemployment_change": "+", "house_price_growth": "-"},
    "junior_liens": {"unemployment_change": "+", "house_price_growth": "-"},
    "other": {"unemployment_change": "+"},
}
# Unemployment soared and fell back, while public support kept charge-offs low.
PANDEMIC = ["2020Q2", "2020Q3", "2020Q4", "2021Q1", "2021Q2", "2021Q3", "2021Q4"]
# The first and last origins whose nine quarters reach into the pandemic, and into the crisis
PANDEMIC_ORIGINS, CRISIS_ORIGINS = ("2018Q2", "2020Q4"), ("2006Q4", "2008Q4")


def read_y9c(folder: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Holding companies' balances in USD bn, and annualised charge-off rates as fractions."""
    codes = [*ALL_LOANS, *(code for parts in Y9C.values() for part in parts for code in part)]
    items = read_data(folder / "y9c_system_2001_on.csv", [_DATE], codes, key=[_DATE])
    items = items.set_index(_DATE).sort_index() / 1e6
    quarters = pd.PeriodIndex(items.index, freq="Q")
    items = items.set_axis(quarters.astype(str).rename("quarter"))

    def by_factor(part: int) -> pd.DataFrame:
        sums = pd.DataFrame({f: items[y[part]].sum(axis=1, skipna=False) for f, y in Y9C.items()})
        return sums.assign(other=items[ALL_LOANS[part]] - sums.sum(axis=1, skipna=False))

    balances, year_to_date = by_factor(0), by_factor(1) - by_factor(2)
    year_to_date[MORTGAGES] = by_factor(1)[MORTGAGES]
    before = year_to_date.shift()
    before[quarters.quarter == 1] = 0.0
    return balances.loc[:LAST], (4 * (year_to_date - before) / balances).loc[:LAST]


def default_rates(folder: Path) -> pd.DataFrame:
    """Annualised charge-off rates over the assumed LGD, by factor, from 1991 to LAST.

    The Board's series for commercial banks start earlier and are smoother, so Y-9C only extends
    them. They do not split mortgages: before Y-9C starts, first and junior liens follow their
    common series, scaled by the first year of Y-9C. "other" starts in 2007.
    """
    banks, (_, holdings) = read_charge_offs(folder) / 100, read_y9c(folder)
    rates = banks.drop(columns="mortgages").combine_first(holdings)
    for factor in MORTGAGES:
        year = holdings[factor].dropna().head(4)
        scale = year.sum() / banks["mortgages"][year.index].sum()
        rates[factor] = rates[factor].fillna(scale * banks["mortgages"])
        # Y-9C's flows are year-to-date, so a filer that leaves takes its earlier quarters out of
        # the sum. In 2008Q4 first liens fall by nine tenths, and the Board's series by one tenth.
        move = banks.at["2008Q4", "mortgages"] / banks.at["2008Q3", "mortgages"]
        rates.loc["2008Q4", factor] = move * rates.at["2008Q3", factor]
    return (rates / LGD).rename_axis(index="quarter")


def drivers(folder: Path, scenario: str | None = None) -> pd.DataFrame:
    """Four drivers from the Board's variables: changes over four quarters, and the BBB spread.

    With a scenario, the table serves as that scenario's `macro`.
    """
    board = board_variables(folder, scenario)
    prices = 100 * np.log(board.filter(like="Price Index"))
    table = {
        "unemployment_change": board["Unemployment rate"].diff(4),
        "bbb_spread": board["BBB corporate yield"] - board["10-year Treasury yield"],
        "house_price_growth": prices["House Price Index (Level)"].diff(4),
        "property_price_growth": prices["Commercial Real Estate Price Index (Level)"].diff(4),
    }
    return pd.DataFrame(table).loc["1990Q1":]


def link_settings(folder: Path, *, named: bool = True) -> str:
    """The text of a settings file. Unless `named`, it holds only the weights of the total.

    A weight is the last balance times the LGD, so the total moves as the balance-weighted
    charge-off rate does. "other" stays out of it, since it starts after the first origins.
    """
    weights = (read_y9c(folder)[0].iloc[-1] * LGD).round().drop("other")
    lines = [f"exclude = {json.dumps(PANDEMIC)}", ""] * named
    for factor, signs in TERMS.items():
        terms = ", ".join(f'{term} = "{sign}"' for term, sign in signs.items())
        lines += [f"[factor.{factor}]", *[f"terms = {{ {terms} }}"] * named]
        lines += [f"weight = {weights.get(factor, 0):.0f}", ""]
    return "\n".join(lines)
