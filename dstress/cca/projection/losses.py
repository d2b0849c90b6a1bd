"""Market-implied expected losses along the scenarios of the solvency test."""

from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
import xarray as xr

from dstress.cca.balance_sheet import gram_charlier
from dstress.cca.balance_sheet.sheets import discounted_barrier
from dstress.cca.projection.start import MarketSource, opening_sheets
from dstress.errors import InputError, choose, listing, notify
from dstress.portfolio import SYSTEM
from dstress.provenance import traced
from dstress.solvency.projection import project_solvency
from dstress.tables.settings import SettingsSource

if TYPE_CHECKING:
    from distributed import Client
_DIMS = ("scenario", "year", "bank")
_AMOUNTS = ("retained_earnings", "barrier", "assets", "put")


def _book_paths(solvency: xr.Dataset) -> xr.Dataset:
    """Earnings kept since the opening year, and liabilities and RWA density as multiples of its."""
    retained = (solvency["profit"] - solvency["dividends"]).cumsum("year")
    assets, capital = solvency["opening_total_assets"], solvency["opening_total_capital"]
    paths = xr.Dataset(
        {
            "retained": retained,
            "growth": (solvency["total_assets"] - capital - retained) / (assets - capital),
            "risk": solvency["rwa"] / solvency["total_assets"] / (solvency["opening_rwa"] / assets),
        }
    )
    years = [solvency.attrs["opening_year"], *solvency["year"].values]
    opening = {"retained": 0.0, "growth": 1.0, "risk": 1.0}
    return paths.reindex(year=years, fill_value=opening).transpose(*_DIMS)


def _valued(start: pd.DataFrame, paths: xr.Dataset) -> xr.Dataset:
    retained, growth, risk = (paths[name].to_numpy() for name in ("retained", "growth", "risk"))
    growth = np.where((growth > 0) & (risk > 0), growth, np.nan)
    opening_debt = discounted_barrier(start).to_numpy()
    debt = opening_debt * growth
    assets = np.maximum(start["assets"].to_numpy() + retained + (debt - opening_debt), 0)
    volatility = start["asset_volatility"].to_numpy() * risk
    s = volatility * np.sqrt(start["horizon"].to_numpy())
    moments = start[["skewness", "excess_kurtosis"]].to_numpy().T
    cover = np.maximum(assets / debt, np.finfo(float).tiny)
    d = (np.log(cover) - np.log1p(gram_charlier.drift(s, *moments))) / s - s / 2
    default, lgd, put = gram_charlier.losses(d, s, *moments)
    proper = (put >= 0) & (put <= default) & (default <= 1)
    if not proper.all():
        notify(
            f"Results for {listing(start.index[~proper.all(axis=(0, 1))])} are blank in some "
            "years, and so are the system's: the Gram-Charlier density is negative there, or "
            "the projected balance sheet has no assets or no liabilities left."
        )
    inputs = {"retained_earnings": retained, "barrier": start["barrier"].to_numpy() * growth}
    inputs |= {"assets": assets, "asset_volatility": volatility}
    results = {"pd": default, "put": put * debt, "distance_to_default": d, "lgd": lgd}
    variables = inputs | {name: np.where(proper, x, np.nan) for name, x in results.items()}
    return xr.Dataset({name: (_DIMS, x) for name, x in variables.items()}, paths.coords)


@traced("cca_projection")
def project_losses(
    market: MarketSource,
    solvency: xr.Dataset | SettingsSource,
    *,
    loss: Literal["put", "cds_put"] = "put",
    volatility: Literal["rwa", "constant"] = "rwa",
    date: str | None = None,
    client: "Client | None" = None,
) -> xr.Dataset:
    """Project banks' market-implied expected losses under the scenarios of a solvency test.

    Retained profits move each bank's implied assets A, its liabilities move the default barrier B,
    and its risk weights the asset volatility σ (IMF Country Report 11/371, paragraph 52)::

        B[t] = B[0] · L[t]/L[0]                                 L: book liabilities
        A[t] = A[0] + Σ (profit − dividends) + (B[t] − B[0])·exp(−rT)
        σ[t] = σ[0] · w[t]/w[0]                                 w: RWA over total assets

    Parameters
    ----------
    market
        A plan for `market_losses`, its result, or a result of `implied_assets` or `cds_losses`.
    solvency
        A plan for `project_solvency`, or its result, with the same bank names and currency unit.
    loss
        "put" starts each bank from the loss that its equity implies, and "cds_put" from the one
        that its CDS spread implies. Banks without shares always start from the latter.
    volatility
        "rwa" moves asset volatility as above, and "constant" keeps it at its opening value.
    date
        The market date to start from. By default the last of the opening year, or else of all.
    client
        A `distributed.Client` whose workers read the loss cube, if the solvency plan names one.

    Returns
    -------
    xarray.Dataset
        Over (scenario, year, bank), from the opening year on: cumulative `retained_earnings`,
        `barrier`, `assets` and the expected loss `put`, in the banks' currency unit;
        `asset_volatility`, the risk-neutral `pd` and `lgd`, as fractions; and
        `distance_to_default`, in standard deviations.

    Notes
    -----
    Where volatility follows RWA, the Basel III step in RWA raises it too, in every scenario, unless
    the solvency plan sets `rwa_step = 0`.
    """
    choose("loss", [loss], ["put", "cds_put"])
    choose("volatility", [volatility], ["rwa", "constant"])
    if not isinstance(solvency, xr.Dataset):
        solvency = project_solvency(solvency, client=client)
    if solvency.attrs.get("kind") != "solvency":
        raise InputError("The dataset is not a result of project_solvency. Give that, or its plan.")
    if "opening_total_capital" not in solvency:
        raise InputError("Liabilities need total_capital. Add that column to the banks table.")
    assets, capital = (solvency[f"opening_total_{x}"].to_series() for x in ("assets", "capital"))
    book = pd.DataFrame({"assets": assets, "liabilities": assets - capital})
    opening_year = solvency.attrs["opening_year"]
    start, day = opening_sheets(market, book, loss, date, opening_year)
    paths = _book_paths(solvency.sel(bank=start.index.tolist()))
    if volatility == "constant":
        paths["risk"] = xr.ones_like(paths["risk"])
    result = _valued(start, paths).assign_coords(source=("bank", start["source"].tolist()))
    return result.assign_attrs(loss=loss, volatility=volatility, date=day)


def projection_frame(result: xr.Dataset) -> pd.DataFrame:
    """A row for each scenario, year and bank, and one with the sums of the amounts."""
    system = result[list(_AMOUNTS)].sum("bank", skipna=False).expand_dims(bank=[SYSTEM])
    system = system.assign_coords(source=("bank", [""]))
    whole = xr.concat([result.drop_vars("bank_group", errors="ignore"), system], "bank")
    return whole.to_dataframe(_DIMS).reset_index()[[*_DIMS, "source", *result.data_vars]]
