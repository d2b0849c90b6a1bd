"""Refit the link at every origin, and compare its forecasts with what followed."""

from collections.abc import Iterator
from functools import cache

import numpy as np
import pandas as pd
from scipy.linalg import toeplitz
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from dstress._types import Floats
from dstress.errors import InputError, listing, notify
from dstress.macro.link.equation import Fitted, TooLittleError, fit_factor
from dstress.macro.link.fit import aligned, join
from dstress.macro.link.inputs import Inputs, bound, read_inputs
from dstress.macro.link.model import Forecast
from dstress.macro.link.scores import TOTAL
from dstress.macro.link.series import check_logs
from dstress.provenance import traced
from dstress.tables import Source
from dstress.tables.periods import period_label, period_run
from dstress.tables.settings import SettingsSource

BAND = 0.9
_BENCHMARK = 4  # quarters
_POINTS = 4096
_COLUMNS = ["origin", "factor", "actual", "mean", "low", "high", "benchmark"]


@traced("backtest")
def backtest_link(
    rates: Source,
    macro: Source,
    *,
    quarters: int = 9,
    start: str | int | None = None,
    settings: SettingsSource = None,
) -> pd.DataFrame:
    """Test the link out of sample: fit it up to each origin, and forecast what came next.

    An origin is the last quarter of its fit. The forecast takes the macro path that followed,
    and has the same law as a study's simulation.

    Parameters
    ----------
    rates, macro, settings
        As in `fit_link`. If the settings give weights, the factor "total" is the weighted mean.
    quarters
        How many quarters after the origin to forecast.
    start
        The first origin. By default, the first at which a factor can be fitted.

    Returns
    -------
    pandas.DataFrame
        By `origin` and `factor`: the `actual` mean annualised rate of those quarters, as a
        fraction; the `mean` of its forecast; `low` and `high`, which bound 90% of the forecast;
        and the `benchmark`, which is the mean of the four quarters up to the origin.

    Examples
    --------
    >>> quarters = pd.period_range("2000Q1", periods=60, freq="Q", name="quarter").astype(str)
    >>> slack, noise = np.random.default_rng(0).normal(size=(2, 60))
    >>> rates = pd.DataFrame({"firms": 0.02 * np.exp(0.2 * slack + 0.1 * noise)}, quarters)
    >>> macro = pd.DataFrame({"slack": slack}, quarters)
    >>> backtest_link(rates, macro, quarters=4, start="2013Q3")["origin"].tolist()
    ['2013Q3', '2013Q4']
    """
    if isinstance(quarters, bool) or not isinstance(quarters, int | np.integer) or quarters < 1:
        raise InputError(f"The number of quarters is {quarters!r}. Give a whole number from 1.")
    inputs = read_inputs(rates, macro, settings)
    first, last = inputs.rates.index[0], inputs.rates.dropna(how="all").index.max()
    first = first if start is None else max(first, bound(start, "The start", last=False))
    if not first + quarters <= last:
        raise InputError(
            f"{inputs.rates_name}: the rates do not reach {quarters} quarter(s) beyond "
            f"{period_label(first)}. Choose an earlier start, or fewer quarters."
        )
    rows: list[tuple[object, ...]] = []
    skipped: dict[str, dict[int, str]] = {factor: {} for factor in inputs.plans}
    for origin in range(first, last - quarters + 1):
        known, fits = aligned(inputs, origin), {}
        for factor in inputs.plans:
            try:
                fits[factor] = _testable_fit(inputs, known, factor, quarters)
            except TooLittleError as error:
                skipped[factor][origin] = str(error)
        rows += _rows(inputs, known, fits, quarters) if fits else []
    if not rows:
        raise InputError(f"No origin can be tested. {skipped[min(skipped)][last - quarters]}")
    result = pd.DataFrame(rows, columns=_COLUMNS)
    for factor, reasons in skipped.items():
        since = first if start is not None else bound(result["origin"][0], "", last=False)
        if origins := [origin for origin in reasons if origin >= since]:
            notify(
                f"{factor!r} has no row at {len(origins)} origin(s) "
                f"({listing(map(period_label, origins), 3)}). {reasons[origins[-1]]}"
            )
    result.attrs = {"quarters": int(quarters)}
    return result


def _testable_fit(inputs: Inputs, known: Inputs, factor: str, quarters: int) -> Fitted:
    """A factor's fit on what was known, if the data around the origin allow a test of it."""
    origin = known.rates.index[-1]
    fit = fit_factor(known, factor)
    terms, ahead = fit.equation.read_terms, range(origin + 1, origin + quarters + 1)
    path = inputs.macro[sorted({term.column for term in terms})].reindex(ahead)
    check_logs(inputs.macro_name, path, terms)
    around = inputs.rates[[factor]].reindex(range(origin + 1 - _BENCHMARK, ahead.stop))
    for name, table in [(inputs.rates_name, around), (inputs.macro_name, path)]:
        for column in table.columns[table.isna().any()]:
            quarter = period_label(table[column].isna().idxmax())
            raise TooLittleError(f"{name}: {column!r} has no value in {quarter}.")
    return fit


def _rows(
    inputs: Inputs, known: Inputs, fits: dict[str, Fitted], quarters: int
) -> Iterator[tuple[object, ...]]:
    link, origin = join(known, fits), known.rates.index[-1]
    path = inputs.macro.loc[origin + 1 : origin + quarters]
    law = link.forecast(
        {
            "quarters": period_run(period_label(origin + 1), quarters),
            "values": {term.column: path[term.column].tolist() for term in link.terms},
        }
    )
    rates = inputs.rates[list(fits)]
    actual = rates.loc[origin + 1 : origin + quarters].to_numpy().mean(axis=0)
    benchmark = rates.loc[origin + 1 - _BENCHMARK : origin].to_numpy().mean(axis=0)
    mixes = list(zip(fits, np.eye(len(fits)), strict=True))
    weights = {factor: plan.weight for factor, plan in inputs.plans.items() if plan.weight}
    if weights and weights.keys() <= fits.keys():
        mixes.append((TOTAL, np.array([weights.get(f, 0) for f in fits]) / sum(weights.values())))
    for name, mix in mixes:
        yield link.last_quarter, name, actual @ mix, *mean_and_band(law, mix), benchmark @ mix


def mean_and_band(law: Forecast, mix: Floats) -> tuple[float, float, float]:
    """The mean and the band of a weighted sum of the factors' mean rates over all quarters."""
    used, count = np.flatnonzero(mix), law.mean.shape[1]
    responses = np.array([np.tril(toeplitz(law.impulse[factor])) for factor in used])
    correlation = law.correlation[np.ix_(used, used)]
    shocks = np.einsum("fts,gus,fg->ftgu", responses, responses, correlation, optimize=True)
    mean, spread = law.mean[used].ravel(), law.spread[used].reshape(len(used) * count, -1)
    covariance = shocks.reshape(len(mean), -1) + spread @ spread.T
    weights = np.repeat(mix[used] / count, count)
    # Sobol's first coordinates are the most even, so they get the largest principal components.
    values, vectors = np.linalg.eigh(covariance)
    vectors *= np.where(vectors[0] < 0, -1, 1)
    draws = ndtr(mean + _normals(len(mean)) @ (vectors * np.sqrt(values.clip(0))).T[::-1]) @ weights
    low, high = np.quantile(draws, [(1 - BAND) / 2, (1 + BAND) / 2])
    return float(ndtr(mean / np.sqrt(1 + np.diag(covariance))) @ weights), low, high


@cache
def _normals(size: int) -> Floats:
    """The same evenly spread standard normal points in every run."""
    return ndtri(qmc.Sobol(size, seed=0).random(_POINTS).clip(1e-12))
