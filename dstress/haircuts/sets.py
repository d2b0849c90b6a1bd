"""Sets of sovereign haircuts: a user's table, or the published one."""

from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from dstress.errors import InputError
from dstress.provenance import traced
from dstress.tables import Column, Label, Number, Source, Table, already_checked, read_table

Haircuts: TypeAlias = Source | xr.Dataset

DIMS = ("scenario", "year", "country")
_HAIRCUT = Number(
    "haircut", low=0, high=1, typical=0.25, remedy="Write a loss of 5% as 0.05, and a gain as 0."
)


def _flag_fractional_years(table: Table) -> None:
    years = table.frame["year"]
    table.flag(years % 1 > 0, lambda row: f"year {years[row]:g} is not whole", "Correct the cell.")


def _as_dataset(rows: pd.DataFrame, source: str) -> xr.Dataset:
    years = np.unique(rows["year"])
    if (gaps := years[:-1][np.diff(years) > 1]).size:
        raise InputError(f"{source} has no haircuts for year {gaps[0] + 1}. Give every year.")
    grid = rows.set_index(list(DIMS))["haircut"].to_xarray()
    order = {name: rows[name].unique().tolist() for name in ("scenario", "country")}
    grid = grid.reindex(year=years, **order)
    holes = grid.isnull().to_series()
    if holes.any():
        scenario, year, country = holes.idxmax()
        raise InputError(
            f"{source} has no haircut for country {country!r} in year {year} of scenario "
            f"{scenario!r} ({holes.sum():,} missing in all). Add the rows; write 0 for no loss."
        )
    return xr.Dataset({"haircut": grid}, attrs={"source": source})


def read_haircuts(haircuts: Haircuts) -> xr.Dataset:
    """Check a table of `scenario, year, country, haircut`, or a set that was labelled before.

    Every country needs a haircut in each scenario and year, and the years must have no gap.
    """
    if isinstance(haircuts, xr.Dataset):
        if "haircut" not in haircuts:
            raise InputError("The haircuts Dataset has no variable 'haircut'.")
        rows = haircuts["haircut"].to_series().reset_index()
        checked = read_haircuts(already_checked(rows))
        details = haircuts.drop_dims("bank", errors="ignore").drop_vars("haircut")
        return checked.merge(details, join="left").assign_attrs(haircuts.attrs)
    year = Number("year", low=1, high=9999, unit="as written")
    columns: list[Column] = [Label("scenario"), year, Label("country"), _HAIRCUT]
    table = read_table(
        haircuts, columns, what="haircuts table", key=DIMS, check=_flag_fractional_years
    )
    return _as_dataset(table.frame.astype({"year": int}), table.source)


@traced("haircuts")
def fsap_haircuts() -> xr.Dataset:
    """Return the sovereign haircuts that the IMF published for its 2011 stress test of Germany.

    They cover eleven countries, and come from IMF Country Report 11/371, Table 6.

    Returns
    -------
    xarray.Dataset
        `haircut` over (scenario, year, country): the fraction of the end-2010 price that is lost by
        each year from 2011 to 2015. Scenario "baseline" is the median of forward CDS spreads, and
        "adverse" the 75th percentile, which the report uses for both the double dip and slow
        growth.

    Examples
    --------
    >>> greece = fsap_haircuts()["haircut"].sel(scenario="adverse", country="Greece")
    >>> greece.round(4).values.tolist()
    [0.2661, 0.232, 0.2, 0.1856, 0.1681]
    """
    keys = ["scenario", "country"]
    path = Path(__file__).with_name("fsap.csv")
    wide = read_table(path, [Label(key) for key in keys], what="haircuts", others=_HAIRCUT).frame
    rows = wide.melt(keys, var_name="year", value_name="haircut").astype({"year": int})
    return _as_dataset(rows.round({"haircut": 4}), "IMF Country Report 11/371, Table 6")
