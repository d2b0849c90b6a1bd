"""Capital ratios in a study's scenarios, from stressed PDs by integration."""

from collections.abc import Iterator
from itertools import chain

import numpy as np
import pandas as pd

from dstress._types import Floats
from dstress.capital.irb.book import (
    IrbBook,
    PdFloor,
    by_bank,
    read_irb_register,
    setting,
    with_system,
)
from dstress.capital.irb.output_floor import OutputFloor
from dstress.capital.ratios.inputs import concat_cells, load_study, read_bank_figures
from dstress.capital.rules import Rules, is_current
from dstress.errors import InputError, choose, listing, notify
from dstress.portfolio import SYSTEM
from dstress.portfolio.irb import RWA_PER_CAPITAL
from dstress.provenance import traced
from dstress.study import Scenario, StudySource
from dstress.study.expected import Labels, stressed_cells
from dstress.study.keys import locate
from dstress.study.scenarios import UNSTRESSED
from dstress.tables import Table

_DENOMINATORS = {"reported": "rwa", "irb": "other_rwa"}  # and the column that each needs
_OTHER_UNIT = 10  # no approach weighs a book at less than a tenth of the IRB formula


@traced("table")
def stressed_ratios(
    study: StudySource,
    *,
    capital: str = "tier1",
    denominator: str = "reported",
    blend: float = 0.5,
    deduction: float | None = None,
    pd_floor: PdFloor = 0.0,
    scaling: float = 1.0,
    rules: Rules = "current",
    output_floor: float | None = None,
    scenario: Labels = None,
    quarter: Labels = None,
) -> pd.DataFrame:
    """Compute each bank's capital ratio in a study's scenarios, with stressed losses and RWA.

    Nothing is simulated. Following Duellmann and Kick (2012, sections 3.3, 4 and 6.1)::

        ratio = (capital − deduction · max(EL − provisions, 0)) / RWA

    The expected loss (EL) takes the scenario's PDs in full. The IRB charge within risk-weighted
    assets (RWA) takes (1 − blend) · PD + blend · stressed PD.

    Parameters
    ----------
    study
        The path of a study file, or a `dstress.Study`. Its portfolio needs `asset_class`. Without a
        column `provisions` in its banks table, provisions equal the unstressed EL. A column
        `total_exposure` scales the EL and the rise of RWA from the portfolio up to the whole book.
    capital
        The name of the banks table's column of capital.
    denominator
        "reported" takes the table's `rwa`, plus the rise of the portfolio's IRB RWA under stress.
        "irb" takes the portfolio's IRB RWA, plus the table's `other_rwa`.
    blend
        The fraction of the PDs' rise that passes into ratings, and so into RWA.
    deduction
        The fraction of EL beyond provisions that is deducted from capital. By default all of it,
        and half under the source's rules.
    pd_floor, scaling
        The IRB formula's lowest PD, as a fraction or a mapping from asset classes to fractions, and
        a factor on its risk weights. They change the IRB charge, not EL.
    rules
        "current" takes the IRB charge of final Basel III, and "source" that of Basel II.
    output_floor
        As for `irb_capital`. It applies with the denominator "irb", since reported RWA have it.
    scenario, quarter
        The name of a scenario and the label of a quarter, or a list of each. By default, all.

    Returns
    -------
    pandas.DataFrame
        One row per `scenario`, `quarter` and `bank` (the last is "system"). `capital`,
        `provisions`, `el_unstressed`, `el`, `rwa_unstressed` and `rwa` are in the unit of `ead`. As
        fractions, `ratio` = `ratio_unstressed` + `numerator_effect` + `denominator_effect`. `rules`
        names the rules, and `output_floor` gives the share of any output floor.
    """
    setting("blend", blend, 0, 1, "0.5 passes half of the PDs' rise to the ratings")
    if deduction is None:
        deduction = 1.0 if is_current(rules) else 0.5  # CRR Article 36(1)(d), and Basel II
    share = setting("deduction", deduction, 0, 1, "0.5 takes half of the shortfall from capital")
    needs = _DENOMINATORS[choose("denominator", [denominator], list(_DENOMINATORS))[0]]
    if output_floor is not None and needs == "rwa":
        raise InputError("Reported RWA already have the output floor. Add --denominator irb.")
    source, resolved = load_study(study)
    cells = stressed_cells(resolved, scenario, quarter)
    cells = chain([next(cells)], cells)  # an unfit model is refused before its columns are missed
    ead = resolved.register.groupby("bank")["ead"].sum()
    figures = read_bank_figures(source, ead, capital, needs, ["provisions"])
    banks = figures.frame.set_index("bank")
    multiple = (banks["total_exposure"] / ead).fillna(1.0)
    # The resolved register has these rows in this order, but holds the IRB columns as text.
    table = read_irb_register(locate(source, source.portfolio), rules)
    rows, pds = table.frame, table.frame["pd"].to_numpy()
    book = IrbBook.of(table, pd_floor, scaling, rules)
    floor = None if needs == "rwa" else OutputFloor.of(table, output_floor, rules)
    base_pd = resolved.mean_pd(UNSTRESSED, resolved.model)

    def amounts(each: Scenario, mean_pd: Floats) -> pd.DataFrame:
        lgd = each.lgd(rows["lgd"].to_numpy())
        # As a rise, because the gamma model's cap at 1 leaves its mean PD a little below the PD.
        rated = np.clip(pds + blend * (mean_pd - base_pd), 0, 1)
        el, charge = rows["ead"] * lgd * mean_pd, rows["ead"] * book.capital(rated, lgd)
        sums = by_bank(rows["bank"], el=el, capital=charge)
        sums = (floor.applied(sums) if floor else sums).drop(SYSTEM)
        return sums.assign(el=multiple * sums["el"], irb=RWA_PER_CAPITAL * sums["capital"])

    base = amounts(UNSTRESSED, base_pd)
    if needs == "rwa":
        _check_reported_rwa(figures, base["irb"])
    if "provisions" not in banks:
        notify(
            f"{figures.source} has no column 'provisions'. Each bank's provisions are taken to "
            "equal its unstressed expected loss."
        )
        banks["provisions"] = base["el"]
    base_rwa = banks["rwa"] if needs == "rwa" else base["irb"] + banks["other_rwa"]

    def capital_after(el: pd.Series) -> pd.Series:
        return banks["capital"] - share * (el - banks["provisions"]).clip(lower=0)

    def results() -> Iterator[tuple[Scenario, str, pd.DataFrame]]:
        for each, label, _, mean_pd in cells:
            stressed = amounts(each, mean_pd)
            sums = banks[["capital", "provisions"]].assign(
                el_unstressed=base["el"],
                el=stressed["el"],
                rwa_unstressed=base_rwa,
                rwa=base_rwa + multiple * (stressed["irb"] - base["irb"]),
                before=capital_after(base["el"]),
                after=capital_after(stressed["el"]),
            )
            if len(empty := sums.index[(sums[["rwa_unstressed", "rwa"]] <= 0).any(axis=1)]):
                raise InputError(
                    f"{figures.source}: {listing(empty)} have no risk-weighted assets left in "
                    f"scenario {each.name!r}, and so no ratio. Check their {needs}."
                )
            yield each, label, _ratio_effects(with_system(sums))

    frame = concat_cells(results()).assign(rules=rules)
    return frame.assign(output_floor=frame["bank"].map(floor.shares())) if floor else frame


def _check_reported_rwa(figures: Table, irb: pd.Series) -> None:
    """Doubt reported RWA that cannot be in the unit of the portfolio's IRB RWA."""
    banks, rwa = figures.frame["bank"], figures.frame["rwa"]
    own = banks.map(irb)
    if (tiny := own > _OTHER_UNIT * rwa).any():
        figures.doubt(
            "units",
            f"rwa is under a tenth of the IRB RWA of the portfolio alone, {rwa[tiny].sum():,.6g} "
            f"against {own[tiny].sum():,.6g}",
            rows=tiny,
            remedy="Give the banks table in the unit of ead.",
        )
        figures.raise_problems()
    if (low := own > rwa * (1 + 1e-9)).any():
        notify(
            f"{figures.source}: the rwa of {listing(banks[low])} is below the IRB RWA of the "
            "portfolio alone, whose rise is added to it. If that overstates the rise, use "
            "--denominator irb."
        )


def _ratio_effects(sums: pd.DataFrame) -> pd.DataFrame:
    """The ratios, with capital moved first and RWA second."""
    before, after = sums.pop("before"), sums.pop("after")
    start, middle = before / sums["rwa_unstressed"], after / sums["rwa_unstressed"]
    end = after / sums["rwa"]
    return sums.assign(
        ratio_unstressed=start,
        numerator_effect=middle - start,
        denominator_effect=end - middle,
        ratio=end,
    )


@traced("table")
def crash_ratios(
    study: StudySource, *, capital: str = "tier1", scenario: Labels = None, quarter: Labels = None
) -> pd.DataFrame:
    """Compute each bank's capital ratio after a scenario's expected loss, with RWA unchanged.

    This is the ratio of the crash test of Duellmann and Erdelmeier (2008)::

        ratio = (capital − EL / EAD · total_exposure) / (rwa + 12.5 · market_var)

    Parameters
    ----------
    study
        The path of a study file, or a `dstress.Study`. Its banks table needs `rwa` and the column
        of capital. `total_exposure` defaults to the portfolio's EAD, and `market_var`, the capital
        charge for market risk, to 0.
    capital
        The name of the banks table's column of capital.
    scenario, quarter
        The name of a scenario and the label of a quarter, or a list of each. By default, all.

    Returns
    -------
    pandas.DataFrame
        One row per `scenario`, `quarter` and `bank` (the last is "system"). `capital`, the whole
        denominator `rwa`, `exposure` and the expected loss `el` on it are in the unit of `ead`.
        `ratio_before` = `capital` / `rwa`, its `change` and the stressed `ratio` are fractions.
    """
    source, resolved = load_study(study)
    rows = resolved.register
    ead = rows.groupby("bank")["ead"].sum()
    banks = read_bank_figures(source, ead, capital, "rwa", ["market_var"]).frame.set_index("bank")
    exposure = banks["total_exposure"]
    fixed = banks[["capital"]].assign(
        rwa=banks["rwa"] + RWA_PER_CAPITAL * banks.get("market_var", 0.0), exposure=exposure
    )
    results = []
    for each, label, _, mean_pd in stressed_cells(resolved, scenario, quarter):
        el = (rows["ead"] * each.lgd(rows["lgd"].to_numpy()) * mean_pd).groupby(rows["bank"]).sum()
        sums = with_system(fixed.assign(el=el * (exposure / ead).fillna(1.0)))
        before, change = sums["capital"] / sums["rwa"], 0.0 - sums["el"] / sums["rwa"]
        results.append(
            (each, label, sums.assign(ratio_before=before, change=change, ratio=before + change))
        )
    return concat_cells(results)
