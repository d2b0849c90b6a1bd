"""Trading income by matching percentiles of GDP growth (IMF Country Report 11/371, ¶16)."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from dstress._types import Floats
from dstress.errors import listing, notify
from dstress.projection.banks import flag_banks
from dstress.projection.scenarios import GDP, Scenarios, read_by_year
from dstress.projection.sections import Trading
from dstress.tables import Number, Source, Table


def growth_percentile(growth: Floats, history: Floats) -> Floats:
    """(rank − ½) / n of the nearest historical growth rate, the lower of two equally near ones.

    The second worst of 15 years gives 0.1, as in the note. Equal years share their mean rank.
    """
    levels, counts = np.unique(history, return_counts=True)
    percentiles = (np.cumsum(counts) - counts / 2) / len(history)
    return percentiles[np.abs(growth[..., None] - levels).round(10).argmin(axis=-1)]


def read_history(source: Source) -> Table:
    """Banks' trading income and assets by year, with the growth of GDP."""
    amounts = [Number(n, blanks=True, unit="amount") for n in ("trading_income", "total_assets")]
    columns = [*amounts, Number(GDP, unit="percent")]
    table = read_by_year(source, "bank", columns, what="trading history")
    frame = table.frame
    flag_banks(
        table,
        (frame["trading_income"].abs() > frame["total_assets"]) | (frame["total_assets"] <= 0),
        "trading_income {trading_income:g} does not fit total_assets {total_assets:g}",
        "Give positive assets, and both amounts in one currency unit.",
    )
    table.flag(
        frame[GDP] != frame.groupby("year")[GDP].transform("first"),
        lambda row: f"{GDP} differs from an earlier row's for {frame.at[row, 'year']}",
        "Give each year one growth rate.",
    )
    table.raise_problems()
    return table


def trading_shares(rules: Trading, banks: pd.DataFrame, scenarios: Scenarios) -> Floats:
    """Trading income as a fraction of total assets, over (year, bank, scenario).

    It is the quantile of the bank's own past shares at the percentile of the year's GDP growth.
    The normal distribution has the median and the standard deviation of those shares.
    """
    opening = (banks["trading_income"] / banks["total_assets"]).to_numpy()[:, None]
    if rules.history is None:
        return np.broadcast_to(opening, (len(scenarios.years), *opening.shape))
    table, growth = read_history(rules.history), scenarios.values(GDP)
    shares = opening + np.zeros(growth.shape)
    frame = table.frame.assign(share=table.frame["trading_income"] / table.frame["total_assets"])
    past = frame.pivot(index="year", columns="bank", values="share").reindex(columns=banks["bank"])
    known = (past.count() >= rules.fewest_years).to_numpy()
    if not known.all():
        notify(
            f"{table.source} has under {rules.fewest_years} years for "
            f"{listing(banks['bank'][~known], 3)}, whose trading income keeps its share of assets."
        )
    history = frame.groupby("year")[GDP].first().to_numpy()
    if growth.min() < history.min():
        notify(
            f"{table.source}: growth was never as low as the scenarios' {growth.min():g}%, so "
            f"trading income is only that of the worst year, with {history.min():g}%."
        )
    percentile = np.broadcast_to(growth_percentile(growth, history), shares.shape)[:, known]
    past = past.loc[:, known]
    if rules.distribution == "normal":
        median, spread = past.median().to_numpy()[:, None], past.std().to_numpy()[:, None]
        shares[:, known] = median + ndtri(percentile) * spread
    elif known.any():
        levels, which = np.unique(percentile, return_inverse=True)
        quantiles = np.nanquantile(past.to_numpy(), levels, axis=0, method="hazen")
        shares[:, known] = quantiles[which, np.arange(known.sum())[:, None]]
    return shares
