"""PD, LGD and correlation stress under the IRB formula."""

import pandas as pd

from dstress.capital.irb.book import IrbBook, PdFloor, borrower_pds, by_bank, read_exposures
from dstress.capital.irb.output_floor import OutputFloor
from dstress.capital.parameter_stress.cases import (
    Scales,
    build_cases,
    doubt_percent,
    scaled_correlation,
    stack_cases,
)
from dstress.capital.rules import Rules
from dstress.provenance import traced
from dstress.tables import Source


@traced("table")
def irb_stress(
    portfolio: Source,
    *,
    pd_scale: Scales = (),
    lgd_scale: Scales = (),
    correlation_scale: Scales = (),
    history: Source | None = None,
    rank: int = 1,
    freeze_correlations: bool = False,
    pd_floor: PdFloor = 0.0,
    scaling: float = 1.0,
    rules: Rules = "current",
    by_facility: bool = True,
    output_floor: float | None = None,
) -> pd.DataFrame:
    """Recompute each bank's IRB capital requirement with stressed PDs, LGDs and correlations.

    The cases are the base case, each scale alone, the largest PD and LGD scales together, and the
    largest of all three together. With no scale and no history, PDs rise by 5% to 50%.

    Parameters
    ----------
    portfolio
        A table (a file or a DataFrame) with `bank`, `asset_class`, `ead`, and `pd` and `lgd` as
        fractions. `maturity` (in years) and `turnover` (in EUR m) are used where given.
    pd_scale, lgd_scale, correlation_scale
        One multiplier or several for each parameter; 1.61 is a rise of 61%. PDs and LGDs are capped
        at 1.
    history
        A table of annual default rates, with `year`, `pd` and optionally `lgd` and `correlation`.
        Give it in place of the scales, to repeat the rises of one of its years.
    rank
        Which year of `history` to repeat: 1 is the one in which the default rate rose most.
    freeze_correlations
        Whether to keep the correlations of the unstressed PDs. Otherwise they fall as PDs rise.
    pd_floor
        The lowest PD after scaling, as a fraction. One number applies to every asset class but
        sovereigns; a mapping gives each class its own.
    scaling
        Under Basel II, a factor on every risk weight, such as 1.06.
    rules, by_facility, output_floor
        As for `irb_capital`. The floors on PD and LGD apply after the scales. The standardised RWA
        and the foundation LGDs are set by law, and so are not stressed.

    Returns
    -------
    pandas.DataFrame
        One row per `case`, with its three scales, and `bank` (the last is "system"). `ead`, the
        expected loss `el` and the requirement `capital` are in the unit of `ead`. `capital_share`
        is capital over `ead`, and `change` its relative rise on the base case; both are fractions.
        Capital covers only the unexpected loss, and falls at high PDs, so judge a stress by
        `capital_plus_el`, with its `_share` and `_change`. `rules` names the rules, and the current
        ones add the share of the `output_floor`.

    Examples
    --------
    >>> loans = pd.DataFrame({"bank": ["A"], "ead": 1000, "pd": 0.01, "lgd": 0.45})
    >>> loans = loans.assign(asset_class="corporate", standardised_rwa=1000)
    >>> result = irb_stress(loans, lgd_scale=1.2).query("bank == 'A'")
    >>> result[["case", "capital", "change"]].round(2)
           case  capital  change
    0      base    73.85     0.0
    2  LGD +20%    88.62     0.2
    """
    cases = build_cases(pd_scale, lgd_scale, correlation_scale, history, rank)
    table = read_exposures(portfolio, needs=["bank", "ead"], rules=rules)
    if history is None:
        doubt_percent(table, cases)
    floor = OutputFloor.of(table, output_floor, rules)
    base = borrower_pds(table, by_facility=by_facility)
    book = IrbBook.of(table, pd_floor, scaling, rules)
    bank, ead, base_lgd = table.frame["bank"], table.frame["ead"], table.frame["lgd"].to_numpy()
    results: list[pd.DataFrame] = []
    for case in cases:
        pds, lgd = case.pd(base), book.regulatory_lgd(case.lgd(base_lgd))
        correlation = book.correlation(base if freeze_correlations else pds)
        capital = book.capital(pds, lgd, scaled_correlation(correlation, case))
        sums = by_bank(bank, ead=ead, el=ead * lgd * book.floored(pds), capital=ead * capital)
        sums = floor.applied(sums) if floor else sums
        first = results[0] if results else sums
        sums["capital_share"] = sums["capital"] / sums["ead"]
        sums["change"] = sums["capital"] / first["capital"] - 1
        sums["capital_plus_el"] = total = sums["capital"] + sums["el"]
        sums["capital_plus_el_share"] = total / sums["ead"]
        sums["capital_plus_el_change"] = total / first["capital_plus_el"] - 1
        results.append(sums)
    frame = stack_cases(cases, results).assign(rules=rules)
    return frame.assign(output_floor=frame["bank"].map(floor.shares())) if floor else frame
