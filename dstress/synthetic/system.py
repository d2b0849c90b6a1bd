"""A synthetic banking system. Its totals and loan shares are published; all else is made up."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dstress._types import Floats, Ints
from dstress.errors import InputError
from dstress.synthetic import german

# Twenty rating grades, with frequencies that put the mean PD at 1.1%
GRADES = np.array([float(f"{pd:.3g}") for pd in np.geomspace(0.0003, 0.2, 20)])
_GRADE_FREQUENCY = np.exp(-0.5 * ((np.arange(20) - 7.72) / 4.2) ** 2)

_SHARED = 0.25  # the share of borrowers with two to four lenders


class BankingSystem(NamedTuple):
    """The synthetic inputs of a study, as `banking_system` returns them.

    Attributes
    ----------
    register
        One row per exposure: `bank`, `borrower`, `factor`, `ead` in EUR m, and `pd` and `lgd` as
        fractions.
    banks
        One row per `bank`, with its `group`, `cet1` and `rwa` in EUR m, and a `ccyb_rate` of 0.
    variance
        The `variance` of each `factor` of the gamma model.
    copula
        The tree of the factors' nested Gumbel copula. Each node has a `theta` and `children`.
    """

    register: pd.DataFrame
    banks: pd.DataFrame
    variance: pd.DataFrame  # of each gamma factor
    copula: dict[str, Any]


def _node(theta: float, *children: object) -> dict[str, Any]:
    return {"theta": theta, "children": list(children)}


def _copula() -> dict[str, Any]:
    """A made-up tree with thetas in the range that the Bundesbank paper reports."""

    def sectors(*numbers: int) -> list[str]:
        return [list(german.SECTORS)[number - 1] for number in numbers]

    real_estate = _node(10.0, _node(30.0, *sectors(19, 20)), *sectors(21, 22, 25, 26))
    industry = _node(5.0, _node(12.0, *sectors(6, 7)), *sectors(2, 3, 4, 5, 8, 9, 10, 11))
    finance = _node(3.0, _node(6.0, *sectors(14, 17, 18)), *sectors(15, 16))
    germany = _node(2.2, real_estate, industry, finance, *sectors(1, 12, 13, 23, 24, 27, 28))
    south = _node(4.0, _node(7.0, "GR", "IT", "PT"), "CY", "ES", "IE", "MT")
    core = _node(3.5, "AT", "BE", "DK", "FI", "FR", "LU", "NL", "NO", "SE")
    east = _node(3.0, "BG", "CZ", "EE", "HR", "HU", "LT", "LV", "PL", "RO", "SI", "SK")
    overseas = _node(2.8, _node(8.0, "CA", "US"), "AU", "UK")
    return _node(
        1.2, _node(1.6, germany, _node(2.0, south, core, east), overseas), "JP", *german.REGIONS
    )


def _lenders(rng: np.random.Generator, borrowers: int, size: Floats) -> tuple[Ints, Ints]:
    """The borrower and the bank of each exposure."""
    banks = size.size
    count = np.where(rng.random(borrowers) < _SHARED, rng.integers(2, 5, borrowers), 1)
    borrower = np.repeat(np.arange(borrowers), np.minimum(count, banks))
    bank = rng.choice(banks, borrower.size, p=size / size.sum())
    bank[np.searchsorted(borrower, np.arange(banks))] = np.arange(banks)  # no bank stays empty
    while (repeated := pd.Series(borrower * banks + bank).duplicated().to_numpy()).any():
        bank[repeated] = rng.integers(banks, size=repeated.sum())
    return borrower, bank


def banking_system(
    *,
    borrowers: int = 100_000,
    banks: int = german.BANKS,
    seed: int = 2013,
    graded: bool = True,
    sigma: float = 1.5,
) -> BankingSystem:
    """Generate a synthetic credit register and its banks, with 69 sector and country factors.

    Exposures are lognormal, then scaled so that each factor has its share of lending in
    Bundesbank Discussion Paper 15/2017. A quarter of the borrowers have two to four lenders.

    Parameters
    ----------
    borrowers
        The number of borrowers: at least 69, and at least one for each bank.
    banks
        The number of banks.
    seed
        The random seed. The same seed gives the same tables.
    graded
        Whether PDs come from twenty rating grades. Otherwise they are spread around the grades, so
        that every borrower's differs.
    sigma
        The standard deviation of the exposures' logarithms. Their Herfindahl index is proportional
        to exp(σ²) over the number of borrowers.

    Returns
    -------
    BankingSystem
        The `register`, the `banks`, and the factors' `variance` and `copula`. Amounts are in EUR m.

    Examples
    --------
    >>> system = banking_system(borrowers=500, banks=3)
    >>> system.banks["bank"].tolist()
    ['Synthetic 01', 'Synthetic 02', 'Synthetic 03']
    >>> system.register.columns.tolist()
    ['bank', 'borrower', 'factor', 'ead', 'pd', 'lgd']
    """
    shares = pd.Series(german.loan_shares())
    if not 1 <= banks <= borrowers or borrowers < len(shares):
        raise InputError(
            f"Ask for a bank or more, and at least {max(banks, len(shares))} borrowers."
        )
    rng = np.random.default_rng(seed)
    # Factors with more lending have both more and larger borrowers.
    frequency = np.sqrt(shares.to_numpy())
    factor = rng.choice(len(shares), borrowers, p=frequency / frequency.sum())
    factor[: len(shares)] = np.arange(len(shares))
    pds = rng.choice(GRADES, borrowers, p=_GRADE_FREQUENCY / _GRADE_FREQUENCY.sum())
    spread = rng.uniform(0.83, 1.17, borrowers)
    borrower, bank = _lenders(rng, borrowers, size=np.arange(1, banks + 1) ** -0.7)
    ead = rng.lognormal(0, sigma, borrower.size)
    ead *= (german.EXPOSURE * shares.to_numpy() / np.bincount(factor[borrower], ead))[
        factor[borrower]
    ]
    names = np.array([f"Synthetic {n:0{max(2, len(str(banks)))}}" for n in range(1, banks + 1)])
    register = pd.DataFrame(
        {
            "bank": names[bank],
            "borrower": "B" + pd.Series(borrower + 1).astype("str").str.zfill(7),
            "factor": shares.index[factor[borrower]],
            "ead": np.maximum(ead.round(4), 1e-4),
            "pd": (pds if graded else pds * spread)[borrower],
            "lgd": rng.choice([0.35, 0.45], borrower.size, p=[0.3, 0.7]),
        }
    )
    size = np.bincount(bank, ead)

    def spread_over_banks(total: float, noise: float) -> Floats:
        amounts = size * rng.uniform(1 - noise, 1 + noise, banks)
        return (amounts * total / amounts.sum()).round(1)

    table = pd.DataFrame(
        {
            "bank": names,
            "group": np.resize(["commercial", "state", "cooperative"], banks),
            "cet1": spread_over_banks(german.CET1, 0.3),
            "rwa": spread_over_banks(german.RWA, 0.15),
            "ccyb_rate": 0.0,
        }
    )
    variance = pd.DataFrame(
        {"factor": shares.index, "variance": rng.uniform(0.2, 0.8, len(shares)).round(2)}
    )
    return BankingSystem(register, table, variance, _copula())
