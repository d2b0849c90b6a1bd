"""Map forecasts to `worse_than` through the kernel density of each series' history.

Source: Duellmann and Kick, Deutsche Bundesbank Discussion Paper 04/2012, section 3.2.
"""

import math
from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np
import pandas as pd

from dstress._types import Floats
from dstress.errors import InputError, listing, notify, suggest
from dstress.macro.thresholds.density import scott_bandwidth, solve_cutoff, tail_probability
from dstress.macro.units import other_size
from dstress.provenance import traced
from dstress.tables import (
    Column,
    Label,
    Number,
    Quarter,
    Source,
    Table,
    quarter_order,
    read_series,
    read_table,
)

_SIGNS = {"low": 1, "high": -1}  # a series times its sign is bad when low
_BEYOND = ("error", "cap", "extrapolate")
_FEWEST_OBSERVATIONS = 10
_SMALLEST_PROBABILITY = 1e-12  # below it, 1 − probability keeps too few digits
_COLUMNS = ["quarter", "factor", "worse_than", "series", "forecast", "target", "cutoff"]


@traced("table")
def kernel_cutoffs(
    forecast: Source,
    history: Source,
    *,
    bad: str | Mapping[str, str],
    factors: Source | Mapping[str, str | Sequence[str]] | None = None,
    average: bool = False,
    beyond: str = "error",
    smoothing: float = 1.0,
) -> pd.DataFrame:
    """Turn forecasts of economic series into a scenario's `worse_than` conditions on factors.

    A series x follows the Gaussian kernel density of its history. The cut-off c is the value with
    E[x | x ≤ c] = forecast, and worse_than = 1 − P(x ≤ c). Where high values are bad, the
    inequalities turn round. A forecast no worse than the history's mean gives worse_than 0.

    Parameters
    ----------
    forecast
        A table with `quarter`, `series` and `forecast`, as `VarxFit.forecast` returns it.
    history
        A table with periods in the first column, then the series, in the forecast's unit.
    bad
        Which values are adverse: "low", as for output growth, or "high", as for loss rates. A
        mapping gives each series its own.
    factors
        A table with `series` and `factor`, or a mapping from a series to its factors. By default
        each series drives the factor of its own name.
    average
        Whether to map each series' mean forecast to one condition, dated at the first quarter.
    beyond
        What to do with a forecast worse than every observation: "error" refuses it, "cap" takes the
        worst observation instead, and "extrapolate" relies on the kernel's own tail.
    smoothing
        A multiplier on the kernel's bandwidth, which comes from Scott's rule.

    Returns
    -------
    pandas.DataFrame
        `quarter`, `factor` and the probability `worse_than`, which a study takes as they are. Then
        come `series` and, in its unit, `forecast`, `target` (the forecast after any cap) and
        `cutoff` (NaN if there is no constraint).

    Examples
    --------
    >>> history = pd.DataFrame({"year": range(2000, 2021), "cars": range(-10, 11)})
    >>> forecast = pd.DataFrame({"quarter": ["2021"], "series": "cars", "forecast": -8.0})
    >>> kernel_cutoffs(forecast, history, bad="low")[["factor", "worse_than", "cutoff"]].round(2)
      factor  worse_than  cutoff
    0   cars        0.68   -3.85
    """
    if beyond not in _BEYOND:
        raise InputError(f"beyond {beyond!r} is unknown. {suggest(str(beyond), _BEYOND)}")
    if not isinstance(smoothing, Real) or not 0 < smoothing < math.inf:
        raise InputError(f"smoothing must be a positive number, such as 1, not {smoothing!r}.")
    table = _read_forecast(forecast)
    pairs = _read_pairs(factors, table)
    names = list(pairs["series"].unique())
    signs = _signs(bad, names, list(table.frame["series"].unique()))
    quarters = quarter_order(table.frame["quarter"])
    source, past = read_series(history, what="history", names=names)
    _doubt_units(table, source, past, signs)
    parts = []
    for name in names:
        rows = _path(table, name, quarters)
        if average:
            rows = rows.iloc[:1].assign(forecast=rows["forecast"].mean())
        values = _observations(source, past[name])
        parts.append(_map_series(Table(table.source, rows), values, signs[name], beyond, smoothing))
    result = pairs.merge(pd.concat(parts), on="series")[_COLUMNS]
    return result.sort_values(
        "quarter", key=lambda labels: labels.map(quarters.index), kind="stable", ignore_index=True
    )


def _read_forecast(source: Source) -> Table:
    values = Number("forecast", unit="as written")
    columns: list[Column] = [Quarter("quarter"), Label("series"), values]
    return read_table(source, columns, what="forecast", key=["quarter", "series"])


def _doubt_units(forecast: Table, source: str, past: pd.DataFrame, signs: dict[str, int]) -> None:
    """Refuse a forecast that is of another order of size than its history, and not just worse."""
    for name, history in past.items():
        rows = forecast.frame["series"] == name
        values = forecast.frame["forecast"][rows]
        worse = (signs[name] * values).min() < (signs[name] * history).min()  # `beyond` decides
        tiny = values.abs().max() < history.abs().max()
        if other_size(name, values, history) and (tiny or not worse):
            forecast.doubt(
                "units",
                f"the forecast of {name!r} runs from {values.min():.4g} to {values.max():.4g}, and "
                f"its history in {source} from {history.min():.4g} to {history.max():.4g}",
                rows=rows,
                remedy="Give both in percent, or both as fractions.",
            )
    forecast.raise_problems()


def _read_pairs(
    factors: Source | Mapping[str, str | Sequence[str]] | None, forecast: Table
) -> pd.DataFrame:
    """The factors and the series that drive them."""
    known = forecast.frame["series"].unique()
    if factors is None:
        return pd.DataFrame({"factor": known, "series": known})
    if isinstance(factors, Mapping):
        factors = pd.DataFrame(factors.items(), columns=["series", "factor"]).explode("factor")
    table = read_table(factors, [Label("factor"), Label("series")], what="factor mapping")
    series = table.frame["series"]
    table.flag_repeats("factor")
    for name in series[~series.isin(known)].unique():
        table.flag(
            series == name,
            lambda row: f"{forecast.source} has no series {series[row]!r}",
            suggest(name, known),
        )
    table.raise_problems()
    if idle := [name for name in known if name not in set(series)]:
        notify(f"{table.source} gives no factor for {listing(idle)}, so they constrain nothing.")
    return table.frame[["factor", "series"]]


def _signs(bad: str | Mapping[str, str], used: list[str], known: list[str]) -> dict[str, int]:
    sides = bad if isinstance(bad, Mapping) else dict.fromkeys(used, bad)
    for name, side in sides.items():
        if name not in known:
            raise InputError(f"bad: the forecast has no series {name!r}. {suggest(name, known)}")
        if not isinstance(side, str) or side not in _SIGNS:
            raise InputError(f"bad must be 'low' or 'high', not {side!r}.")
    if missing := [name for name in used if name not in sides]:
        raise InputError(f"bad: say whether 'low' or 'high' is bad for {listing(missing)}.")
    return {name: _SIGNS[sides[name]] for name in used}


def _path(forecast: Table, name: str, quarters: list[str]) -> pd.DataFrame:
    """One series' rows in order of time. A missing one would pass for a quarter without stress."""
    rows = forecast.frame.loc[forecast.frame["series"] == name, ["quarter", "series", "forecast"]]
    if missing := [label for label in quarters if label not in set(rows["quarter"])]:
        raise InputError(
            f"{forecast.source}: {name!r} has no forecast for {listing(missing)}. "
            "Give every series the same quarters."
        )
    return rows.sort_values("quarter", key=lambda labels: labels.map(quarters.index))


def _observations(source: str, series: pd.Series) -> Floats:
    values = series.dropna()
    if len(values) < _FEWEST_OBSERVATIONS:
        raise InputError(
            f"{source}: {series.name!r} has {len(values)} values, too few for a density. "
            f"Give at least {_FEWEST_OBSERVATIONS}."
        )
    if values.min() == values.max():
        raise InputError(
            f"{source}: {series.name!r} never changes, so it has no density. Use another series."
        )
    inside = series.loc[values.index[0] : values.index[-1]]
    if inside.isna().any():
        notify(
            f"{source}: {series.name!r} is blank in {listing(inside.index[inside.isna()])}. "
            f"Its density rests on the other {len(values)} values."
        )
    return values.to_numpy()


def _map_series(
    path: Table, history: Floats, sign: int, beyond: str, smoothing: float
) -> pd.DataFrame:
    """One series' rows, with target, cutoff and worse_than."""
    rows, values = path.frame, sign * history
    name, quarter, targets = rows["series"].iloc[0], rows["quarter"], sign * rows["forecast"]
    outside = targets < values.min()
    worst = f"its worst observation, {sign * values.min():.4g}"

    def too_far(row: int) -> str:
        value = rows.at[row, "forecast"]
        return f"the forecast of {value:.4g} for {name!r} in {quarter[row]} lies beyond {worst}"

    path.flag(
        outside & (beyond == "error"),
        too_far,
        "The history cannot say how rare that is. Check the units and give a longer history, "
        "or set beyond to 'cap' or 'extrapolate'.",
    )
    path.raise_problems()
    if beyond == "cap":
        targets = targets.clip(lower=values.min())
    bandwidth = smoothing * scott_bandwidth(values)
    # Further out, the probability is far below the smallest that is accepted.
    reachable = targets.clip(lower=values.min() - 20 * bandwidth)
    cutoffs = np.array([solve_cutoff(values, bandwidth, target) for target in reachable])
    probability = np.array([tail_probability(values, bandwidth, c) for c in cutoffs])
    path.flag(
        probability < _SMALLEST_PROBABILITY,
        too_far,
        f"Its probability is below {_SMALLEST_PROBABILITY:g} even in the kernel's tail. "
        "Check the units, or set beyond to 'cap'.",
    )
    path.raise_problems()
    if outside.any():
        treatment = {
            "cap": "That observation is used instead, which understates the stress.",
            "extrapolate": "The probability there comes from the kernel's shape, not from data.",
        }
        notify(
            f"{path.source}: in {listing(quarter[outside])} the forecast for {name!r} lies beyond "
            f"{worst}. {treatment[beyond]}"
        )
    free = np.isinf(cutoffs)
    if free.any():
        notify(
            f"{path.source}: in {listing(quarter[free], 4)} the forecast for {name!r} is no "
            f"{'lower' if sign > 0 else 'higher'} than its historical mean of "
            f"{history.mean():.4g}, and gives no constraint."
        )
    return rows.assign(
        target=sign * targets,
        cutoff=np.where(free, np.nan, sign * cutoffs),
        worse_than=1 - probability,
    )
