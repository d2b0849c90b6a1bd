"""Herfindahl-Hirschman indices of a portfolio's concentration in names and in sectors."""

import pandas as pd

from dstress.errors import choose
from dstress.portfolio.register import SYSTEM, read_register
from dstress.provenance import traced
from dstress.tables import Source


@traced("table")
def concentration_indices(portfolio: Source, *, by: str = "factor") -> pd.DataFrame:
    """Measure how concentrated each bank's lending is in single borrowers and in sectors.

    The measure is the Herfindahl-Hirschman index (HHI), which runs from near 0 to 1. With s a
    borrower's share of the exposure and n the number of loans that it stands for, the name HHI is Σ
    s²/n. The sector HHI is the sum of the sectors' squared shares.

    Parameters
    ----------
    portfolio
        A credit register (a file or a DataFrame) with `bank`, `borrower`, `factor`, the exposure
        `ead`, and optionally the `count` of loans in a row.
    by
        The column that holds the sectors. Its blank cells form one sector.

    Returns
    -------
    pandas.DataFrame
        One row per `bank` (the last is "system") with its total `ead`, `name_hhi`, `sector_hhi`,
        their inverses `effective_names` and `effective_sectors`, and `largest_name` and
        `largest_sector` as fractions of `ead`. These are NaN for a bank without exposure.

    Examples
    --------
    >>> loans = pd.DataFrame({"borrower": ["a", "b", "c"], "ead": [50, 25, 25]})
    >>> loans = loans.assign(bank="X", factor=["Cars", "Food", "Food"], pd=0.01, lgd=0.45)
    >>> concentration_indices(loans)[["bank", "name_hhi", "sector_hhi"]]
         bank  name_hhi  sector_hhi
    0       X     0.375         0.5
    1  system     0.375         0.5
    """
    factor = [] if by == "factor" else ["factor"]
    rows = read_register(portfolio, optional=["pd", "lgd", "loading", *factor]).frame
    (sector,) = choose("column", [by], list(rows.select_dtypes(exclude="number")))
    parts = []
    for bank in (rows["bank"], pd.Series(SYSTEM, rows.index, name="bank")):
        ead = rows["ead"].groupby(bank).sum()
        shares = rows.assign(ead=rows["ead"] / bank.map(ead))
        names = shares.groupby([bank, "borrower"]).agg({"ead": "sum", "count": "first"})
        loan = names["ead"] / names["count"]
        sectors = shares["ead"].groupby([bank, rows[sector].rename("sector")]).sum()
        name_hhi = (names["ead"] * loan).groupby("bank").sum()
        sector_hhi = (sectors**2).groupby("bank").sum()
        part = pd.DataFrame(
            {
                "name_hhi": name_hhi,
                "effective_names": 1 / name_hhi,
                "largest_name": loan.groupby("bank").max(),
                "sector_hhi": sector_hhi,
                "effective_sectors": 1 / sector_hhi,
                "largest_sector": sectors.groupby("bank").max(),
            }
        )
        parts.append(ead.to_frame().join(part[ead > 0]))
    return pd.concat(parts).reset_index()
