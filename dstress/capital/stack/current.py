"""The combined buffer under `rules="current"`. Articles are those of Directive 2013/36/EU."""

import numpy as np
import pandas as pd

from dstress._types import Bools, Floats
from dstress.errors import listing, notify

CONSERVATION = 0.025  # Article 129(1)
OSII_CAP = 0.03  # Article 131(5) and (5a)
SUM_CAP = 0.05  # of the systemic risk and O-SII buffers together, Article 131(15)
_ROUNDING = 1 + 1e-12  # a buffer exactly at its cap is within it


def countercyclical_rates(capital: pd.DataFrame) -> pd.Series:
    """Each bank's rate (Article 130(1)). An unknown one is zero, with a notice where it counts."""
    given = capital["ccyb_rate"]
    if (unknown := given.isna() & capital["rwa"].notna()).any():
        banks = "any bank" if given.isna().all() else listing(given.index[unknown])
        notify(
            f"There is no ccyb_rate for {banks}, so the countercyclical buffer counts as zero. "
            "Give each bank's rate in the banks table, such as 0.01 for 1% of RWA, or write 0."
        )
    return given.fillna(0.0)


def fixed_buffers(capital: pd.DataFrame) -> dict[str, Floats]:
    """The amounts of the buffers that do not depend on the simulation."""
    rates = {"conservation": CONSERVATION, "ccyb": capital["ccyb_rate"]}
    return {name: (rate * capital["rwa"]).to_numpy() for name, rate in rates.items()}


def beyond_caps(rwa: pd.Series, srb: Floats, osii: Floats) -> Bools:
    """Which banks' buffers need the Commission's authorisation."""
    base = rwa.to_numpy() * _ROUNDING
    return np.logical_or(osii > OSII_CAP * base, srb + osii > SUM_CAP * base)
