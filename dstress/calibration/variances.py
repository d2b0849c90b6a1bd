"""The table of gamma factors' variances, from default rates alone or with their obligor counts."""

import math
from collections.abc import Sequence
from typing import Any

import pandas as pd

from dstress.calibration.counts.lattice import doubt_small_counts
from dstress.calibration.counts.mixture import fit_mixture, moment_variance
from dstress.calibration.counts.reading import read_rates
from dstress.calibration.gamma import fit_gamma, fit_moments, truncated_profile
from dstress.calibration.history import Bound, report_coverage, usable
from dstress.calibration.intervals import variance_interval
from dstress.errors import InputError, notify
from dstress.factors.gamma import MAX_VARIANCE
from dstress.provenance import traced
from dstress.tables import Source, as_table

_COLUMNS = (
    "factor",
    "variance",
    "method",
    "shape",
    "scale",
    "observations",
    "moment_variance",
    "coverage",
    "variance_low",
    "variance_high",
)


def _from_rates(name: str, values: pd.Series) -> dict[str, Any]:
    fit, rates = fit_gamma(values), values.dropna().to_numpy()
    if fit.variance > MAX_VARIANCE:
        raise InputError(
            f"{name}: series {values.name!r} has a variance of {fit.variance:.4g}, above a study's "
            f"limit of {MAX_VARIANCE:g}. Check its value in {values.idxmax()}, or leave it out."
        )
    low = high = math.nan
    if fit.method == "truncated_ml":
        profile = truncated_profile(rates)
        low, high = variance_interval(lambda v: profile(1 / v)[0], fit.variance, values)
    return fit._asdict() | {
        "variance": fit.variance,
        "moment_variance": fit_moments(rates).variance,
        "coverage": fit.cdf(values.max()),
        "variance_low": low,
        "variance_high": high,
    }


def _from_counts(name: str, values: pd.Series, counts: pd.Series) -> dict[str, Any]:
    place = f"{name}: series {values.name!r}"
    obligors = counts[values.notna()].to_numpy()
    defaults = (values.dropna().to_numpy() * obligors).round()
    if obligors.max() == 1:
        raise InputError(f"{place} has one obligor, which shows no variance. Give larger cohorts.")
    report_coverage(values)
    variance, mean, profile = fit_mixture(defaults, obligors)
    if variance > 0.999 * MAX_VARIANCE:
        raise InputError(
            f"{place} has a variance above a study's limit of {MAX_VARIANCE:g}. "
            f"Check its value in {values.idxmax()}, or leave it out."
        )
    low, high = variance_interval(profile, variance, values)
    if low == 0:
        notify(
            f"Series {values.name!r} varies little more than chance would make it. Its variance "
            f"is fitted as {variance:.2g}, but anything from 0 to {high:.2g} agrees with its "
            f"{defaults.sum():,.0f} defaults. Try the upper end too: 0 means no systematic risk."
        )
    return {
        "variance": variance,
        "method": "mixture_ml",
        "shape": 1 / variance if variance else math.nan,
        "scale": mean * variance if variance else math.nan,
        "moment_variance": moment_variance(defaults, obligors),
        "variance_low": low,
        "variance_high": high,
    }


@traced("table")
def fit_variances(
    history: Source,
    *,
    series: Sequence[str] | None = None,
    start: Bound = None,
    end: Bound = None,
    obligors: Source | float | None = None,
) -> pd.DataFrame:
    """Estimate how much each factor's default rate swings, as the variance of a gamma factor.

    The rates of a small cohort also swing by chance. Given the number of obligors, the fit takes
    that noise out. Otherwise it is `fit_gamma`, and rates that look like small counts are refused.

    Parameters
    ----------
    history
        A file or DataFrame with a column of quarters or years, then one column of default rates
        for each factor. Or a table of counts, with a row for each period and factor and four
        columns: the period, the factor, `defaults` and `obligors`. Without a column of factors,
        the one factor is "all".
    series
        The factors to fit. By default, all. An unusable one is left out with a notice.
    start, end
        The first and last period to use, such as "2008Q1" or 2008. By default, all.
    obligors
        The obligors at the start of each period: one number, or a table laid out like the rates.
        Each rate must then be defaults ÷ obligors, as a fraction. Otherwise any unit will do.

    Returns
    -------
    pandas.DataFrame
        One row per factor, which a study takes as `model.variance`.

        - `factor` and `variance`. The factor has mean 1, so its variance has no unit.
        - `method`: "truncated_ml", "moments" or, with counts, "mixture_ml".
        - `shape` and `scale` of the rate's gamma law, the scale in the rates' unit. They are NaN
          at variance 0.
        - `observations`: the periods used.
        - `moment_variance`: the estimate from sample moments, as a check.
        - `coverage`: the fitted probability of a rate up to the largest seen. NaN with counts.
        - `variance_low` and `variance_high`: a 95% confidence interval. NaN for "moments".

    Notes
    -----
    A rate of zero or less counts as below the smallest positive rate, and as zero in moments.
    A series needs four positive rates, and fewer than 12 values give a notice.

    Sample moments stand in for the likelihood, with a notice, when:

    - the likelihood keeps rising with the scale, as it does when rates crowd near their maximum;
    - `coverage` is below 0.5, so that even the fitted median was never observed;
    - the variance lies outside 1e-7 to 100, or the positive rates are all equal.

    With `obligors`, each rate must be that period's defaults divided by its obligors. Give
    fractions, write the percent sign, or declare `percent = ["*"]` for the table. The fit refuses
    rates that give no whole number of defaults, allowing for their rounding. It also refuses rates
    whose defaults are all multiples of 4 or 100, say, as annualised rates and percentages are.
    Rounded rates of very large cohorts hide such a pattern, but their unit then matters little. The
    variance holds for the history's period, so prefer yearly cohorts.

    Without counts, a series that looks like small counts is refused. Either a fifth of its
    rates are zero, or they lie on a lattice k/n whose noise would explain a tenth of their
    variance. The check allows for rounding and for an n that grows or shrinks steadily. It misses
    rounded rates whose n jumps about, and it cannot tell counts from rates that are rounded to
    fewer than about ten steps.

    Examples
    --------
    >>> defaults = pd.Series([4, 9, 2, 6, 21, 13, 5, 3, 8, 1, 7, 15])
    >>> history = pd.DataFrame({"year": range(2010, 2022), "retail": defaults / 500})
    >>> fit_variances(history, obligors=500)[["factor", "variance", "method"]].round(2)
       factor  variance      method
    0  retail      0.39  mixture_ml
    """
    name, rates, counts = read_rates(
        history, series=series, start=start, end=end, obligors=obligors
    )
    rates = usable(name, rates, rates=True, joint=False, varying=counts is None)
    if counts is None:
        table = as_table(history, name, rates)
        for _, values in rates.items():
            doubt_small_counts(table, values)
        table.raise_problems()
    rows = [
        {"factor": factor, "observations": values.count()}
        | (
            _from_rates(name, values)
            if counts is None
            else _from_counts(name, values, counts[factor])
        )
        for factor, values in rates.items()
    ]
    return pd.DataFrame(rows, columns=list(_COLUMNS))
