"""Refit the link at every origin, and compare its forecasts with what followed."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from dstress.errors import InputError, listing, notify
from dstress.macro.link.equation import Fitted, TooLittleError, fit_factor
from dstress.macro.link.fit import aligned, join
from dstress.macro.link.forecast import Forecast
from dstress.macro.link.inputs import Inputs, bound, read_inputs
from dstress.macro.link.model import Link
from dstress.macro.link.scores import TOTAL
from dstress.macro.link.series import check_logs
from dstress.provenance import traced
from dstress.tables import Source
from dstress.tables.periods import period_label, period_run
from dstress.tables.settings import SettingsSource

BAND = 0.9
_BENCHMARK = 4  # quarters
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
    check_quarters(quarters)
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


def check_quarters(value: object, name: str = "The number of quarters") -> None:
    """Refuse anything but a whole number from 1."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < 1:
        raise InputError(f"{name} is {value!r}. Give a whole number from 1.")


def forecast_at(inputs: Inputs, origin: int, quarters: int) -> tuple[list[str], Forecast]:
    """The factors that can be tested from an origin, and their law under the path that followed."""
    known, fits, errors = aligned(inputs, origin), {}, []
    for factor in inputs.plans:
        try:
            fits[factor] = _testable_fit(inputs, known, factor, quarters, outcome=False)
        except TooLittleError as error:
            errors.append(error)
    if not fits:
        raise errors[0]
    return list(fits), _forecast(inputs, join(known, fits), origin, quarters)


def _forecast(inputs: Inputs, link: Link, origin: int, quarters: int) -> Forecast:
    path = inputs.macro.loc[origin + 1 : origin + quarters]
    return link.forecast(
        {
            "quarters": period_run(period_label(origin + 1), quarters),
            "values": {term.column: path[term.column].tolist() for term in link.terms},
        }
    )


def _testable_fit(
    inputs: Inputs, known: Inputs, factor: str, quarters: int, *, outcome: bool = True
) -> Fitted:
    """A factor's fit on what was known, if the data around the origin allow a test of it."""
    origin = known.rates.index[-1]
    fit = fit_factor(known, factor)
    terms, ahead = fit.equation.read_terms, range(origin + 1, origin + quarters + 1)
    path = inputs.macro[sorted({term.column for term in terms})].reindex(ahead)
    check_logs(inputs.macro_name, path, terms)
    around = inputs.rates[[factor]].reindex(
        range(origin + 1 - _BENCHMARK, ahead.stop if outcome else ahead.start)
    )
    for name, table in [(inputs.rates_name, around), (inputs.macro_name, path)]:
        for column in table.columns[table.isna().any()]:
            quarter = period_label(table[column].isna().idxmax())
            raise TooLittleError(f"{name}: {column!r} has no value in {quarter}.")
    return fit


def _rows(
    inputs: Inputs, known: Inputs, fits: dict[str, Fitted], quarters: int
) -> Iterator[tuple[object, ...]]:
    link, origin = join(known, fits), known.rates.index[-1]
    law = _forecast(inputs, link, origin, quarters)
    rates = inputs.rates[list(fits)]
    actual = rates.loc[origin + 1 : origin + quarters].to_numpy().mean(axis=0)
    benchmark = rates.loc[origin + 1 - _BENCHMARK : origin].to_numpy().mean(axis=0)
    mixes = [(factor, [row], np.ones(1)) for row, factor in enumerate(fits)]
    weights = {factor: plan.weight for factor, plan in inputs.plans.items() if plan.weight}
    if weights and weights.keys() <= fits.keys():
        shares = np.array(list(weights.values())) / sum(weights.values())
        mixes.append((TOTAL, [link.factors.index(factor) for factor in weights], shares))
    means = law.mean_rates().mean(axis=1)
    for name, rows, mix in mixes:
        draws = mix @ law.of(rows).draws().mean(axis=1)
        band = np.quantile(draws, [(1 - BAND) / 2, (1 + BAND) / 2])
        outcome, mean, naive = (values[rows] @ mix for values in (actual, means, benchmark))
        yield link.last_quarter, name, outcome, mean, *band, naive
