"""Map projected NPL ratios to thresholds for systematic factors.

Source: Tente, von Westernhagen and Slopek (2017), section 6.3. With F the gamma distribution
fitted to a country's past ratios, each of its factors must lie above its own percentile F(npl).
"""

from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np
import pandas as pd

from dstress._types import Floats
from dstress.calibration import GammaFit, fit_gamma
from dstress.errors import InputError, listing, notify, suggest
from dstress.macro.gmm.panel import Panel, read_panel
from dstress.macro.npl.inputs import npl_column, read_history
from dstress.macro.npl.projection import path_periods
from dstress.provenance import traced
from dstress.tables import Label, Source, Table, read_table
from dstress.tables.periods import period_label
from dstress.tables.sources import as_table


@traced("table")
def gamma_percentiles(
    projection: Source,
    history: Source,
    *,
    factors: Source | Mapping[str, str | Sequence[str]] | None = None,
    at: bool | None = None,
    cap: float = 0.9999,
    column: str = "npl",
    unit: str = "country",
    period: str = "quarter",
) -> pd.DataFrame:
    """Turn projected ratios of non-performing loans (NPL) into a scenario's conditions on factors.

    A gamma distribution is fitted to each country's past ratios. The projected ratio's percentile
    in it becomes the `worse_than` or `at` of the country's factors.

    Parameters
    ----------
    projection
        A table with `country`, `quarter` and `npl` in percent, as `project_npl` returns it.
    history
        A table of past NPL ratios in percent, by country and period. All of a country's values
        enter its fit.
    factors
        A table with `country` and `factor`, or a mapping from a country to its factors. By default,
        each country drives the factor of its own name.
    at
        It must be given. True writes `at`, which puts each factor exactly at its percentile, and so
        follows the projection. Percentiles below 1 − `cap` are then raised to it, with a notice.
        False writes `worse_than`, as in M-PRESS, which makes a stress even of a benign projection.
    cap
        The highest threshold, as a fraction. A percentile of 1 is an impossible condition, and one
        next to 1 rests on the fitted tail alone; higher ones are lowered to the cap, with a notice.
    column, unit, period
        The names of the history's columns for the ratio, the country and the period.

    Returns
    -------
    pandas.DataFrame
        `quarter`, `factor` and the fraction `worse_than` or `at`, which a study takes as they are.
        Then comes their origin: `country`, `npl` in percent, the `percentile` before the cap, and
        the fit's `shape`, `scale` and `method`.
    """
    if at is None:
        raise InputError(
            "Choose what the percentiles mean. --at (at=True) puts each factor exactly at its "
            "percentile, and so follows the projection. --worse-than (at=False) averages over all "
            "that is worse, as in M-PRESS, which makes a stress even of a benign baseline."
        )
    if not isinstance(cap, Real) or not 0 < cap < 1:
        raise InputError(f"cap {cap!r} cannot be used. Give a fraction above 0 and below 1.")
    if at and cap <= 0.5:
        raise InputError(
            f"cap {cap!r} leaves no room for at, which lies from 1 − cap to cap. "
            "Give a fraction above 0.5."
        )
    key, floor = ("at", float(f"{1 - cap:.10g}")) if at else ("worse_than", 0)
    ratio = [npl_column("npl", blanks=False)]
    future = read_panel(projection, ratio, unit="country", period="quarter", what="projection")
    past = read_history(history, column, unit=unit, period=period)
    periods = path_periods(future)
    pairs = _read_pairs(factors, future)

    parts, checks = [], as_table(projection, future.source, future.values)
    for country in pairs["country"].unique():
        npl = future.values["npl"].to_numpy()[future.unit == future.units.get_loc(country)]
        fit = _fit(past, country)
        _doubt_unit(checks, past, country, npl)
        columns = {"quarter": periods, "country": country, "npl": npl, "percentile": fit.cdf(npl)}
        parts.append(pd.DataFrame(columns | fit._asdict()))
    checks.raise_problems()
    rows = pd.concat(parts).sort_index(kind="stable")
    if len(capped := rows[rows["percentile"] > cap]):
        countries = capped["country"].unique()
        notify(
            f"{future.source}: the NPL ratio of {listing(countries, len(countries))} lies beyond "
            f"the {cap} percentile of its history in {len(capped):,} case(s), first in "
            f"{capped['quarter'].iloc[0]}. There {key} is capped at {cap}, so the cap sets "
            "the stress and a higher ratio adds none."
        )
    if len(raised := rows[rows["percentile"] < floor]):
        countries = raised["country"].unique()
        notify(
            f"{future.source}: the NPL ratio of {listing(countries, len(countries))} lies below "
            f"the {floor} percentile of its history in {len(raised):,} case(s), first in "
            f"{raised['quarter'].iloc[0]}. There at is raised to {floor}, which is 1 − cap, so a "
            "lower ratio brings no more relief."
        )
    rows = rows.merge(pairs, on="country")
    rows[key] = rows["percentile"].clip(floor, cap)
    return rows[["quarter", "factor", key, "country", "npl", "percentile", *fit._fields]]


def _read_pairs(
    factors: Source | Mapping[str, str | Sequence[str]] | None, future: Panel
) -> pd.DataFrame:
    """Which country drives which factor."""
    if factors is None:
        return pd.DataFrame({"country": future.units, "factor": future.units})
    if isinstance(factors, Mapping):
        factors = pd.DataFrame(list(factors.items()), columns=["country", "factor"]).explode(
            "factor"
        )
    table = read_table(factors, [Label("country"), Label("factor")], what="factor mapping")
    pairs = table.frame[["country", "factor"]]
    table.flag_repeats("factor")
    table.flag(
        ~pairs["country"].isin(future.units),
        lambda row: f"country {pairs.at[row, 'country']!r} is not in {future.source}",
        "Project it, or remove the row to leave its factor unconstrained.",
    )
    table.raise_problems()
    if idle := list(future.units.difference(pairs["country"])):
        notify(f"{table.source} gives no factor for {listing(idle)}, so they constrain nothing.")
    return pairs


def _fit(past: Panel, country: str) -> GammaFit:
    """The distribution of a country's past ratios."""
    if country not in past.units:
        raise InputError(
            f"{past.source} has no rows for {country!r}. Add its NPL ratios, or take it out of "
            f"the factor mapping. {suggest(country, past.units)}"
        )
    rows = past.unit == past.units.get_loc(country)
    times = np.arange(past.time[rows].min(), past.time[rows].max() + 1)
    ratios = pd.Series(past.values.to_numpy()[rows, 0], past.time[rows], name=country).reindex(
        times
    )
    ratios.index = [period_label(time, past.calendar) for time in times]
    try:
        return fit_gamma(ratios.loc[ratios.first_valid_index() : ratios.last_valid_index()])
    except InputError as error:
        raise InputError(f"{past.source}: {error}") from None


def _doubt_unit(checks: Table, past: Panel, country: str, projected: Floats) -> None:
    """Note a projection that lies far from all of the history, even at its start."""
    ratios = past.values.iloc[past.unit == past.units.get_loc(country), 0]
    small = 0 < projected.max() < ratios.min() / 10 and not checks.unit("npl")
    if small or projected.min() > 10 * ratios.max():
        checks.doubt(
            "units",
            f"the projected NPL ratios of {country!r} run from {projected.min():.3g} to "
            f"{projected.max():.3g}, and those in {past.source} from {ratios.min():.3g} to "
            f"{ratios.max():.3g}",
            settle={"If 0.015 means 1.5%": 'fractions = ["npl"]'} if small else "",
            remedy="Give both in percent.",
        )
