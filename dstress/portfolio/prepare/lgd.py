"""The rules that derive LGD from collateral and guarantees.

With the shares c and g of a bank's whole exposure to a borrower that each covers,

    LGD = max(floor, U − c·(U − S) − g·(U − G·PD_guarantor/PD))

where U, S and G are the unsecured, secured and guarantor's LGDs. The guaranteed part then has
the expected loss of a loan to the guarantor (Bundesbank Discussion Paper 15/2017, appendix A.3).
The better cover counts first, and the other only for what that leaves. The paper's rules count
both in full.
"""

import numpy as np
import pandas as pd

from dstress._types import Ints
from dstress.portfolio.prepare.borrowers import Tally, bounded, codes, percent
from dstress.portfolio.prepare.settings import Settings
from dstress.tables import Table


def _guarantor_pds(table: Table, label: pd.Series, settings: Settings) -> pd.Series:
    """The guarantor's PD in each row whose guarantee comes from outside the borrower's unit."""
    frame = table.frame
    used = (frame["guarantee"] > 0) & frame["lgd"].isna()
    names = frame["guarantor"]
    reported = bounded(frame["guarantor_pd"], settings)
    reported = reported.groupby(codes(names)).transform("max").where(names != "", reported)
    borrowers = frame[["borrower", "pd"]].assign(label=label).drop_duplicates("borrower")
    known = borrowers.set_index("borrower").reindex(names[used]).set_axis(frame.index[used])
    pds = reported[used].fillna(known["pd"])
    inside = (known["label"] == label[used]) | (names[used] == label[used])
    table.flag(
        (pds.isna() & ~inside).reindex(frame.index, fill_value=False),
        lambda _: "the guarantee has no guarantor_pd, and its guarantor is not a borrower",
        "Give guarantor_pd, or set guarantee to 0.",
    )
    table.raise_problems()
    return pds[~inside].reindex(frame.index)


def settle_lgds(
    table: Table, borrower: Ints, label: pd.Series, settings: Settings, tally: Tally
) -> None:
    """Give an LGD to each row that reports none. `label` names the row's unit or borrower."""
    frame = table.frame
    derived = frame["lgd"].isna()
    exposure = codes(borrower, frame["bank"], derived)

    def total(amounts: pd.Series) -> pd.Series:
        return amounts.where(derived, 0.0).groupby(exposure).transform("sum")

    pds = _guarantor_pds(table, label, settings)
    ead, collateral = total(frame["ead"]), total(frame["collateral"])
    guarantee = total(frame["guarantee"].where(pds.notna(), 0.0))
    secured, guaranteed, offered = (
        (np.minimum(amount, ead) / ead).fillna(0.0)
        for amount in (collateral, guarantee, total(frame["guarantee"]))
    )
    repeated = pd.Index(codes(exposure, frame["guarantor"], pds.isna())).duplicated()
    guarantors = pds.mask(repeated & (frame["guarantor"] != "")).groupby(exposure)
    guarantor_pd = guarantors.transform("median")

    unsecured = settings.lgd_unsecured
    substitute = settings.lgd_guarantor * guarantor_pd / frame["pd"]
    better = (guarantor_pd < frame["pd"]) & (substitute < unsecured)
    guaranteed = guaranteed.where(better, 0.0)
    ignored = offered - guaranteed
    capped = np.maximum(collateral, guarantee) > ead * (1 + 1e-12)
    if settings.rules == "current":
        double = secured + guaranteed > 1 + 1e-12
        guarantee_first = substitute < settings.lgd_secured
        secured = secured.mask(double & guarantee_first, 1 - guaranteed)
        guaranteed = guaranteed.mask(double & ~guarantee_first, 1 - secured)
        capped |= double
    # Written as a mixture, so that full cover gives the very float of the setting.
    lgd = (
        (1 - secured - guaranteed) * unsecured
        + secured * settings.lgd_secured
        + guaranteed * substitute.where(better, 0.0)
    )
    bare = (1 - secured - guaranteed).round(14).clip(lower=0)

    tally.record("lgd_reported", ~derived, "LGD kept as reported")
    tally.record("cover_capped", capped, "collateral or guarantee cut to the exposure")
    tally.record("lgd_secured", secured > 0, f"LGD {percent(settings.lgd_secured)}", secured)
    tally.record(
        "median_guarantor", guarantors.transform("count") > 1, "median PD of several guarantors"
    )
    tally.record("guarantee", guaranteed > 0, "LGD scaled by the ratio of PDs", guaranteed)
    tally.record(
        "guarantee_ignored", ignored > 0, "guarantor no better, or in the same unit", ignored
    )
    tally.record("lgd_unsecured", derived & (bare > 0), f"LGD {percent(unsecured)}", bare)
    tally.record(
        "lgd_floor",
        derived & (lgd < settings.lgd_floor),
        f"LGD raised to {percent(settings.lgd_floor)}",
    )
    frame["lgd"] = frame["lgd"].fillna(lgd.clip(settings.lgd_floor, unsecured))
