"""The expected loss that CDS spreads price, and the rest, which markets leave to the government."""

import numpy as np
import pandas as pd

from dstress.cca.balance_sheet.sheets import discounted_barrier, notify_rows
from dstress.errors import InputError

CDS_RESULTS = ("cds_put", "alpha", "contingent_liability", "source")


def check_basis_points(name: str, spreads: pd.Series | pd.DataFrame) -> None:
    """Refuse spreads that can only be fractions or percent."""
    quotes = spreads.to_numpy(float)
    if (quotes > 0).any() and (typical := np.median(quotes[quotes > 0])) < 3:
        raise InputError(
            f"{name}: the median CDS spread is {typical:g}, too small for basis points. "
            "Write 150 for a spread of 1.5%."
        )


def with_cds(rows: pd.DataFrame, cds_only: pd.Series) -> pd.DataFrame:
    """Add the `CDS_RESULTS` to rows of bank, put, cds_bp, basis, barrier, rate and horizon.

        cds_put = (1 − exp(−basis · cds_bp/10,000 · T)) · B·exp(−rT)
        alpha = max(0, 1 − cds_put/put),    contingent_liability = alpha · put

    (IMF Country Report 11/371, Appendix V). Rows marked `cds_only` take `cds_put` as their put,
    and have no alpha.
    """
    spread = (rows["basis"] * rows["cds_bp"] / 1e4).where(rows["cds_bp"] > 0)
    debt = discounted_barrier(rows).where(rows["barrier"] > 0)
    cds_put = -np.expm1(-spread * rows["horizon"]) * debt
    liability = (rows["put"] - cds_put).clip(lower=0).mask(cds_only)
    notify_rows(
        rows,
        cds_only,
        "the bank has no equity prices. Its put is taken from its CDS spread, and so leaves out "
        "any loss that creditors expect the government to bear.",
    )
    return rows.assign(
        put=rows["put"].mask(cds_only, cds_put),
        cds_put=cds_put,
        alpha=(liability / rows["put"]).mask(liability == 0, 0.0),
        contingent_liability=liability,
        source=cds_only.map({True: "cds", False: "equity"}),
    )
