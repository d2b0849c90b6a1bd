"""The risk-adjusted balance sheets of many banks and days at once."""

import numpy as np
import pandas as pd

from dstress._types import Bools, Floats
from dstress.cca.balance_sheet import gram_charlier, merton
from dstress.errors import listing, notify

RESULTS = ("assets", "asset_volatility", "pd", "put", "distance_to_default", "lgd")

_TOLERANCE = 1e-8  # relative, on the value of equity


def discounted_barrier(rows: pd.DataFrame) -> pd.Series:
    """B·exp(−rT), the value of the debt if it were free of risk."""
    return rows["barrier"] * np.exp(-rows["rate"] * rows["horizon"])


def notify_rows(rows: pd.DataFrame, flagged: Bools | pd.Series, text: str) -> None:
    """Give one notice on all the flagged rows, with their number and their banks."""
    if count := int(np.sum(flagged)):
        banks = listing(rows["bank"][flagged].unique())
        notify(f"In {count:,} of {len(rows):,} rows ({banks}), {text}")


def _sheet(e: Floats, v: Floats, skewness: Floats, kurtosis: Floats) -> list[Floats]:
    """Whether there are several solutions, the misfit, and `RESULTS` in the units of `merton`."""
    plain = (skewness == 0) & (kurtosis == 0)
    d, s, several = np.zeros((3, len(e)))
    d[plain], s[plain] = merton.solve(e[plain], v[plain])
    shaped = (values[~plain] for values in (e, v, skewness, kurtosis))
    d[~plain], s[~plain], several[~plain] = gram_charlier.solve(*shaped)
    assets = np.exp(merton.log_assets(d, s)) * (1 + gram_charlier.drift(s, skewness, kurtosis))
    default, lgd, put = gram_charlier.losses(d, s, skewness, kurtosis)
    misfit = gram_charlier.call(d, s, skewness, kurtosis) / e - 1
    return [several, misfit, assets, s, default, put, d, lgd]


def balance_sheets(rows: pd.DataFrame) -> pd.DataFrame:
    """The `RESULTS` for rows of bank, equity, equity_volatility, barrier, rate and horizon.

    `skewness` and `excess_kurtosis` are optional. A row with a blank or zero input is left blank,
    and its caller says why. Each solution is priced again: one that misses the value of equity is
    left blank too, with a notice.
    """
    debt, root_time = discounted_barrier(rows), np.sqrt(rows["horizon"])
    usable = (rows["equity"] > 0) & (rows["equity_volatility"] > 0) & (debt > 0)
    moments = rows.reindex(columns=["skewness", "excess_kurtosis"]).fillna(0.0)[usable]
    skewness, kurtosis = moments.to_numpy(float).T
    e = (rows["equity"] / debt)[usable].to_numpy()
    v = (rows["equity_volatility"] * root_time)[usable].to_numpy()
    with np.errstate(all="ignore"):
        solved = np.transpose(_sheet(e, v, skewness, kurtosis))
    sheets = pd.DataFrame(solved, moments.index, ["several", "misfit", *RESULTS]).reindex(
        rows.index
    )

    negative = np.zeros(len(rows), bool)
    negative[usable] = gram_charlier.turns_negative(skewness, kurtosis)
    unsolved = usable & ~(sheets.pop("misfit").abs() <= _TOLERANCE)
    improper = (
        negative & ~unsolved & ~(sheets["put"].between(0, sheets["pd"]) & (sheets["pd"] <= 1))
    )
    notify_rows(
        rows,
        negative,
        "the Gram-Charlier density is negative for some asset values, so PD and put are not those "
        "of a true distribution. It needs an excess kurtosis between 0 and 4 and a skewness that "
        "is small beside it: at most 0.75 in size at an excess kurtosis of 1.",
    )
    notify_rows(
        rows,
        (sheets.pop("several") == 1) & ~unsolved & ~improper,
        "several asset values fit the equity under the Gram-Charlier density. The one nearest to "
        "Merton's is given, and the others may imply a very different put.",
    )
    notify_rows(
        rows,
        improper,
        "the negative density puts PD or LGD outside 0 to 1. Their results are blank.",
    )
    notify_rows(
        rows,
        unsolved,
        "no assets and asset volatility were found that reproduce the equity and its volatility. "
        "Their results are blank. Check the inputs' units, and any skewness and kurtosis.",
    )
    sheets[["assets", "put"]] = sheets[["assets", "put"]].mul(debt, axis=0)
    sheets["asset_volatility"] /= root_time
    return sheets.mask(unsolved | improper, axis=0)
