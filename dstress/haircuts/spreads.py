"""Read CDS quotes into monthly histories of forward spreads."""

import numpy as np
import pandas as pd
import xarray as xr

from dstress.calibration.gev import MIN_VALUES
from dstress.errors import InputError, listing, notify
from dstress.haircuts.settings import HaircutSettings
from dstress.tables import Column, Date, Label, Number, Source, Table, read_table
from dstress.tables.periods import period_span

_COLUMNS: list[Column] = [
    Date("date"),
    Label("country"),
    Number("years_ahead", required=False, low=0, high=100, unit="as written"),
    Number("tenor", required=False, low=0, high=100, unit="as written"),
    Number("spread_bp", low=0, unit="as written", remedy="Give basis points: 150 for 1.5%."),
]
_LEAST_MEDIAN_BP = 5.0  # spreads that are mostly lower are in percent, or are fractions


def _month_name(month: int) -> str:
    return f"{month // 12}-{month % 12 + 1:02}"


def _term_column(table: Table) -> str:
    """The column that tells the contracts of one country and date apart."""
    rows = table.frame
    if ("years_ahead" in rows) == ("tenor" in rows):
        raise InputError(
            f"{table.source} needs one column, and only one, of 'years_ahead' (for forward "
            f"spreads) and 'tenor' (for spot spreads). It has {listing(rows.columns)}."
        )
    return "tenor" if "tenor" in rows else "years_ahead"


def _check_quotes(table: Table) -> None:
    rows, term = table.frame, _term_column(table)
    table.flag(rows[term].isna(), lambda _: f"{term} is missing", "Fill it in or remove the row.")
    if term == "years_ahead":
        table.flag(
            rows[term] % 1 > 0, lambda _: "years_ahead is not whole", "Give 0, 1, 2 and so on."
        )
    table.flag_repeats("date", "country", term)
    if 0 < (median := rows["spread_bp"].median()) < _LEAST_MEDIAN_BP:
        table.doubt(
            "units",
            f"spread_bp has a median of {median:.3g}, as if it were in percent or fractions",
            remedy="Give basis points: 150 for 1.5%.",
        )


def _monthly(table: Table, term: str, end: str | None) -> pd.DataFrame:
    """Each contract's last quote in each month up to `end`, with months counted from year 0."""
    rows = table.frame.sort_values("date", kind="stable")
    if end is not None:
        if (span := period_span(str(end))) is None:
            raise InputError(f"The end {end!r} is not a date. Write it as 2010-12 or 2010-12-31.")
        if (rows := rows[rows["date"] <= span[1].isoformat()]).empty:
            raise InputError(f"{table.source} has no spread up to {end}. Choose a later end.")
    year, month = rows["date"].str[:4].astype(int), rows["date"].str[5:7].astype(int)
    rows = rows.assign(month=12 * year + month - 1)
    return rows.drop_duplicates(["month", "country", term], keep="last")


def _forward_rows(source: str, spot: pd.DataFrame, settings: HaircutSettings) -> pd.DataFrame:
    """Forward spreads from spot curves: spread × tenor adds up over adjoining terms."""
    ahead = np.arange(settings.horizon + 1)
    forwards = []
    for (month, country), curve in spot.sort_values("tenor").groupby(["month", "country"]):
        place = f"{source}: the curve of {country!r} in {_month_name(month)}"
        tenors, spreads = (np.append(0.0, curve[name]) for name in ("tenor", "spread_bp"))
        if tenors[-1] < ahead[-1] + settings.tenor:
            raise InputError(
                f"{place} ends at tenor {tenors[-1]:g}, but must reach "
                f"{ahead[-1] + settings.tenor:g}. Add that quote, or lower the setting horizon."
            )
        start, stop = np.interp([ahead, ahead + settings.tenor], tenors, tenors * spreads)
        if (stop < start).any():
            raise InputError(f"{place} implies a negative forward spread. Check its quotes.")
        forward = (stop - start) / settings.tenor
        forwards += [(month, country, *pair) for pair in zip(ahead, forward, strict=True)]
    return pd.DataFrame(forwards, columns=["month", "country", "years_ahead", "spread_bp"])


def _check_complete(source: str, spreads: xr.DataArray) -> None:
    months = spreads["month"]
    needed = (spreads["years_ahead"] > 0) | (months == months[-1])
    holes = (spreads.isnull() & needed).to_series()
    if holes.any():
        ahead, country, month = holes.idxmax()
        raise InputError(
            f"{source} has no spread for country {country!r} in {_month_name(month)}, "
            f"{ahead} years ahead ({holes.sum():,} missing in all). Add the quotes, or shorten the "
            "history with --end or the setting months."
        )
    if months.size <= MIN_VALUES:
        raise InputError(
            f"{source} covers {months.size} month(s), and a fit needs {MIN_VALUES + 1}. "
            "Give a longer history."
        )


def read_spreads(source: Source, settings: HaircutSettings, end: str | None) -> xr.DataArray:
    """Spreads in basis points over (years_ahead, country, month), months being named 2010-12.

    `years_ahead` 0 is the spot contract, which is needed in the last month only.
    """
    table = read_table(source, _COLUMNS, what="spreads table", check=_check_quotes)
    term = _term_column(table)
    rows = _monthly(table, term, end)
    last = rows["month"].max()
    months = np.arange(max(rows["month"].min(), last - settings.months + 1), last + 1)
    rows = rows[rows["month"] >= months[0]]
    if term == "tenor":
        rows = _forward_rows(table.source, rows, settings)
    horizon = int(np.clip(rows["years_ahead"].max(), 1, settings.horizon))
    keys = ["years_ahead", "country", "month"]
    spreads = rows.astype({"years_ahead": int}).set_index(keys)["spread_bp"].to_xarray()
    countries = table.frame["country"].unique().tolist()
    spreads = spreads.reindex(years_ahead=np.arange(horizon + 1), country=countries, month=months)
    _check_complete(table.source, spreads)
    if months.size < settings.months:
        notify(f"{table.source}: the fit rests on {months.size} months, not {settings.months}.")
    if horizon < settings.horizon:
        notify(f"{table.source}: the spreads reach {horizon} years ahead, not {settings.horizon}.")
    return spreads.assign_coords(month=[_month_name(month) for month in months])
