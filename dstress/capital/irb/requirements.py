"""IRB risk weights and capital requirements of a portfolio."""

from typing import Any

import numpy as np
import pandas as pd

from dstress.capital.irb.book import IrbBook, PdFloor, borrower_pds, by_bank, read_exposures
from dstress.capital.irb.output_floor import OutputFloor
from dstress.capital.rules import Rules, is_current
from dstress.errors import listing, notify
from dstress.portfolio.irb import RWA_PER_CAPITAL, maturity_adjustment
from dstress.provenance import traced
from dstress.tables import Source


@traced("table")
def irb_risk_weights(
    portfolio: Source,
    *,
    pd_floor: PdFloor = 0.0,
    scaling: float = 1.0,
    rules: Rules = "current",
    by_facility: bool = True,
) -> pd.DataFrame:
    """Compute the internal ratings-based (IRB) risk weight of each exposure.

    Parameters
    ----------
    portfolio
        A table (a file or a DataFrame) with `asset_class`, and `pd` and `lgd` as fractions.
        `maturity` (in years, by default 2.5) and `turnover` (in EUR m) are used where given.
    pd_floor
        The lowest PD that enters the IRB formula, as a fraction: Basel II has 0.0003. One number
        applies to every asset class but sovereigns; a mapping gives each class its own. It cannot
        lower a floor of the current rules.
    scaling
        Under Basel II, a factor on every risk weight, such as 1.06.
    rules
        "current" is final Basel III: floors on PD and LGD by asset class, the foundation LGD for
        financial firms and for corporates with a turnover above EUR 500 m, and a correlation 1.25
        times as high where `large_financial` is true. The columns `pd_floor`, `lgd_floor` and
        `foundation_lgd` give a row its own values. "source" is Basel II.
    by_facility
        Whether a retail row keeps its own PD. Otherwise each row takes the highest that its bank
        gives to its borrower.

    Returns
    -------
    pandas.DataFrame
        The portfolio's rows in their own order, with `irb_pd` (the PD after its floor), the asset
        correlation `irb_correlation`, the factor `maturity_adjustment`, and
        `risk_weight` as a fraction of the exposure at default (EAD). `rules` names the rules,
        and the current ones add `irb_lgd`, the LGD that they take. A row has no output floor.

    Examples
    --------
    >>> loans = pd.DataFrame({"asset_class": ["corporate", "mortgage"], "pd": 0.01, "lgd": 0.45})
    >>> irb_risk_weights(loans)["risk_weight"].round(4).tolist()
    [0.9232, 0.564]
    """
    table = read_exposures(portfolio, needs=[], rules=rules)
    rows, pds = table.frame, borrower_pds(table, by_facility=by_facility)
    book = IrbBook.of(table, pd_floor, scaling, rules)
    added: dict[str, Any] = {
        "irb_pd": book.floored(pds),
        "irb_correlation": book.correlation(pds),
        "maturity_adjustment": maturity_adjustment(book.floored(pds), book.maturity),
        "risk_weight": RWA_PER_CAPITAL * book.capital(pds, rows["lgd"].to_numpy()),
        "rules": rules,
    }
    if is_current(rules):
        added["irb_lgd"] = book.regulatory_lgd(rows["lgd"].to_numpy())
    if replaced := [name for name in added if name in rows]:
        notify(f"{table.source}: the result replaces the column(s) {listing(replaced)}.")
    return rows.assign(**added).reset_index(drop=True)


@traced("table")
def irb_capital(
    portfolio: Source,
    *,
    pd_floor: PdFloor = 0.0,
    scaling: float = 1.0,
    rules: Rules = "current",
    by_facility: bool = True,
    output_floor: float | None = None,
) -> pd.DataFrame:
    """Compute each bank's IRB capital requirement and risk-weighted assets.

    Parameters
    ----------
    portfolio
        A table (a file or a DataFrame) with `bank`, `asset_class`, the exposure at default `ead`,
        and `pd` and `lgd` as fractions. `maturity` (in years) and `turnover` (in EUR m) are used
        where given.
    pd_floor
        The lowest PD that enters the IRB formula, as a fraction: Basel II has 0.0003. One number
        applies to every asset class but sovereigns; a mapping gives each class its own. It cannot
        lower a floor of the current rules.
    scaling
        Under Basel II, a factor on every risk weight, such as 1.06.
    rules
        "current" is final Basel III: floors on PD and LGD by asset class, the foundation LGD for
        financial firms and for corporates with a turnover above EUR 500 m, and a correlation 1.25
        times as high where `large_financial` is true. The columns `pd_floor`, `lgd_floor` and
        `foundation_lgd` give a row its own values. "source" is Basel II.
    by_facility
        Whether a retail row keeps its own PD. Otherwise each row takes the highest that its bank
        gives to its borrower.
    output_floor
        A bank's RWA are at least this fraction of the sum of its rows' `standardised_rwa`, where
        the table has that column. A year, such as 2026, stands for the EU's share in that year. By
        default, the year of the table's `reporting_date` counts, or else the fully loaded 0.725.

    Returns
    -------
    pandas.DataFrame
        One row per `bank` (the last is "system"). `ead`, the expected loss `el` at the floored PDs,
        the requirement `capital` and `rwa` = 12.5 · `capital` are in the unit of `ead`. The mean
        `risk_weight` is a fraction of `ead`. `rules` names the rules. The current ones add
        `unfloored_rwa`, `standardised_rwa` and the share of it that was used, `output_floor`.

    Notes
    -----
    K is the capital charge, and MA its maturity adjustment, which has the slope b.

    - Maturity below 1 or above 5 years: taken as 1 or 5, as in Basel II. Its exemptions for
      short-term trades are not applied.
    - PD below 0.001%: b is held at its value for 0.001%. The rest of the formula takes the PD
      itself.
    - PD 0: K = 0, unless a floor applies.
    - PD 1: K = 0, and EAD · LGD is expected loss: the LGD counts as the best estimate of the loss.
    - Turnover 0: taken as unknown.
    - Rows of one `borrower` with different PDs: each bank keeps its own, and so does each retail
      row. Other rows of one bank are refused, unless the table accepts "highest-pd".

    The rule for small PDs is dstress's own. MA has a pole at a PD of 0.00029% and is negative below
    it, and K starts to climb towards that pole just under 0.001%. With b held, K falls steadily to
    0 with the PD.

    Examples
    --------
    >>> loans = pd.DataFrame({"bank": ["A"], "ead": 1000, "pd": 0.01, "lgd": 0.45})
    >>> loans = loans.assign(asset_class="corporate", standardised_rwa=1000)
    >>> irb_capital(loans)[["bank", "el", "capital", "rwa"]].round(1)
         bank   el  capital    rwa
    0       A  4.5     73.9  923.2
    1  system  4.5     73.9  923.2
    """
    table = read_exposures(portfolio, needs=["bank", "ead"], rules=rules)
    floor = OutputFloor.of(table, output_floor, rules)
    pds = borrower_pds(table, by_facility=by_facility)
    book = IrbBook.of(table, pd_floor, scaling, rules)
    ead, lgd = table.frame["ead"], book.regulatory_lgd(table.frame["lgd"].to_numpy())
    sums = by_bank(
        table.frame["bank"],
        ead=ead,
        el=ead * lgd * book.floored(pds),
        capital=ead * book.capital(pds, lgd),
    )
    added: dict[str, Any] = {}
    if floor:
        added["unfloored_rwa"] = RWA_PER_CAPITAL * sums["capital"]
        standardised = floor.standardised
        added["standardised_rwa"] = np.append(standardised, standardised.sum(skipna=False))
        added["output_floor"] = floor.shares()
        floor.notify_if_assumed(sums["capital"])
        sums = floor.applied(sums)
    rwa = RWA_PER_CAPITAL * sums["capital"]
    return sums.assign(rwa=rwa, risk_weight=rwa / sums["ead"], rules=rules, **added).reset_index()
