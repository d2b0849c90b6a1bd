"""What final Basel III adds to the IRB formula, under `rules="current"`.

CRE is the Basel Framework's standard on credit risk, and the CRR is Regulation (EU) No 575/2013.
"""

import numpy as np
import pandas as pd

from dstress._types import Bools, Floats, Ints
from dstress.portfolio.irb import ASSET_CLASSES, CORPORATE, INSTITUTIONS, MORTGAGE
from dstress.portfolio.register import FRACTION_REMEDY
from dstress.tables import Column, Default, Label, Number, Table

FINANCIAL_MULTIPLIER = 1.25  # on the correlation, CRE31.7
LARGE_TURNOVER = 500.0  # EUR m, above which only the foundation approach is allowed, CRE30.34
# The foundation approach's LGDs without collateral, CRE32.6 and 32.7, and CRR Article 161(1)
_CORPORATE_LGD, _FINANCIAL_LGD, _SUBORDINATED_LGD = 0.40, 0.45, 0.75

# CRE32.4, 32.16 and 32.58. LGD floors are those without collateral, except for mortgages.
_FLOORS = pd.DataFrame.from_dict(
    {
        "corporate": (0.0005, 0.25),
        "sovereign": (0.0, 0.0),
        "institutions": (0.0005, 0.0),
        "mortgage": (0.0005, 0.05),
        "revolving": (0.001, 0.5),
        "retail": (0.0005, 0.3),
    },
    orient="index",
    columns=["pd_floor", "lgd_floor"],
).loc[list(ASSET_CLASSES)]
_YES, _NO = ["true", "yes", "1"], ["false", "no", "0", ""]

COLUMNS: list[Column] = [
    Number("pd_floor", required=False, low=0, high=0.01, remedy="Write 0.05% as 0.0005."),
    Number("lgd_floor", required=False, low=0, high=1, remedy=FRACTION_REMEDY),
    Number("foundation_lgd", required=False, low=0, high=1, remedy=FRACTION_REMEDY),
    Label(
        "large_financial",
        required=False,
        lookalikes="allowed",
        default=Default(
            "no financial firm has a higher correlation",
            headers=r"(^|_)(lfse|lfi|avcm?)(_|$)|(large|unregulated)_?fin",
            holds="true or false",
        ),
    ),
    Number(
        "standardised_rwa",
        required=False,
        low=0,
        unit="amount",
        default=Default(
            "no output floor applies",
            headers=r"(^|_)(sa|sta|std|ksa|standardi[sz]ed)_(rwa|rea|trea)"
            r"|(rwa|rea)_(sa|sta|std|ksa|standardi[sz]ed)(_|$)",
            holds="the RWA under the standardised approach",
        ),
    ),
]


def _lower_case(table: Table, name: str) -> pd.Series:
    return table.frame.reindex(columns=[name])[name].astype("str").fillna("").str.casefold()


def check_rows(table: Table) -> None:
    """Note a `large_financial` or `foundation_lgd` that does not fit its row."""
    given, kind = _lower_case(table, "large_financial"), _lower_case(table, "asset_class")
    table.flag(
        ~given.isin(_YES + _NO),
        lambda row: f"large_financial {given[row]!r} is unknown",
        "Write true or false.",
    )
    table.flag(
        given.isin(_YES) & ~kind.isin(["", "corporate", "institutions"]),
        lambda row: f"a row of asset_class {kind[row]!r} is marked large_financial",
        "Only corporates and institutions can be financial firms. Correct one of the two.",
    )
    if "foundation_lgd" in table.frame:
        table.flag(
            table.frame["foundation_lgd"].notna() & kind.isin(ASSET_CLASSES[MORTGAGE:]),
            lambda row: f"a row of asset_class {kind[row]!r} has a foundation_lgd",
            "Retail loans have no foundation approach. Leave the cell blank.",
        )


def large_financial(table: Table) -> tuple[Bools, Bools]:
    """The rows that are marked as large or unregulated financial firms, and those left blank."""
    given = _lower_case(table, "large_financial")
    return given.isin(_YES).to_numpy(), (given == "").to_numpy()


def floors(table: Table, asset_class: Ints, name: str) -> Floats:
    """Each row's own `pd_floor` or `lgd_floor`, or else that of its class."""
    given = table.frame.reindex(columns=[name])[name].to_numpy(float)
    return np.where(np.isnan(given), _FLOORS[name].to_numpy()[asset_class], given)


def foundation_lgds(table: Table, asset_class: Ints, financial: Bools) -> Floats:
    """The supervisory LGD of each row that may not use the bank's own, and NaN for the others.

    A claim counts as senior and unsecured, unless its own LGD is that of a subordinated one or
    the row gives its `foundation_lgd`.
    """
    frame = table.frame.reindex(columns=["lgd", "turnover", "foundation_lgd"])
    large = (asset_class == CORPORATE) & (frame["turnover"] > LARGE_TURNOVER).to_numpy()
    financial = financial | (asset_class == INSTITUTIONS)
    senior = np.where(financial, _FINANCIAL_LGD, _CORPORATE_LGD)
    unsecured = np.where(frame["lgd"] >= _SUBORDINATED_LGD, _SUBORDINATED_LGD, senior)
    given = frame["foundation_lgd"].to_numpy(float)
    return np.where(np.isnan(given) & (large | financial), unsecured, given)
