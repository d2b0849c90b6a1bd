"""Fit a dynamic panel equation by GMM, and label the results."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse, stats

from dstress._types import Floats
from dstress.errors import InputError, listing, notify
from dstress.macro.gmm import estimator
from dstress.macro.gmm.estimator import Estimate
from dstress.macro.gmm.instruments import EquationKind, Sample
from dstress.macro.gmm.model import Limits, as_list, check_model, standard_instruments
from dstress.macro.gmm.panel import read_panel
from dstress.macro.gmm.terms import CONSTANT, Term, TermReader, largest_root
from dstress.provenance import traced
from dstress.tables import Number, Source
from dstress.tables.periods import period_label


@dataclass(frozen=True)
class GmmFit:
    """A dynamic panel equation, as `fit_gmm` returns it.

    Attributes
    ----------
    coefficients
        `coef`, its standard error `se`, `z` and `p_value` by `term`, with the equation's
        `dependent` variable and the panel's `frequency`. `project_npl` takes this table.
    covariance
        The coefficients' covariance, robust within units; after two steps, with Windmeijer's
        correction.
    long_run
        The long-run effect of each `variable`, Σβ / (1 − Σα), as `coef` with its delta-method `se`.
    tests
        `statistic`, `df` and `p_value` by `test`: `Hansen` for the instruments' validity, and
        `AR(1)` and `AR(2)` for autocorrelation of the differenced residuals.
    residuals
        By unit and period, y − Xβ split into the unit's mean, `unit_effect`, and the `residual`.
    observations
        The rows of the level equation in system GMM, and of the differenced one otherwise.
    units, instruments
        The number of units, such as countries, and of independent instruments in the fit.
    """

    coefficients: pd.DataFrame
    covariance: pd.DataFrame
    long_run: pd.DataFrame
    tests: pd.DataFrame
    residuals: pd.DataFrame
    observations: int
    units: int
    instruments: int


@traced("gmm")
def fit_gmm(
    panel: Source,
    *,
    dependent: str,
    regressors: Sequence[str],
    exogenous: Sequence[str] = (),
    instruments: Mapping[str, Limits] | None = None,
    system: bool = True,
    collapse: bool = False,
    unit: str = "country",
    period: str = "quarter",
    steps: int = 2,
    time_dummies: bool = False,
    iv: Sequence[str] | Mapping[str, str] = (),
) -> GmmFit:
    """Fit a dynamic panel equation by the generalised method of moments (GMM).

    The equation is yᵢₜ = Σ αₖ yᵢ,ₜ₋ₖ + β′xᵢₜ + c + ηᵢ + εᵢₜ, for unit i in period t. The first step
    weighs the moments by (Σ Zᵢ′HZᵢ)⁻¹ with H = [[DD′, D], [D′, I]], where D takes first
    differences; difference GMM has only the block DD′. This is xtabond2's default, h(3).

    Parameters
    ----------
    panel
        A table (a file or a DataFrame) with one row for each unit and period. Rows may be absent
        and cells blank.
    dependent, regressors
        The term to explain, and the terms that explain it. `x` is a column, `log.x` its logarithm,
        `D.x` its change, and `L2.D.log.x` the change of its logarithm two periods earlier.
    exogenous
        Terms that are their own instruments. They join the regressors if not among them. System GMM
        takes them to be uncorrelated with the unit effects as well.
    instruments
        For each variable, its first and last lag as an instrument of the differenced equation; None
        as the last means all. The level equation gets its change at the first lag less one. By
        default, lags 2 to 4 of the variable behind every regressor that is not exogenous or in
        `iv`. A third item, "level" or "difference", keeps only that equation's instruments.
    system
        True for Blundell-Bond system GMM with a constant, False for Arellano-Bond difference GMM.
    collapse
        Whether to use one instrument for each lag, instead of one for each lag and period.
    unit, period
        The names of the columns that identify a row.
    steps
        2, or 1 to stop at the first step. Hansen's test is that of the second step either way.
    time_dummies
        Whether to add an effect for each period but the first, as terms such as `year=1980`. In
        system GMM the dummies instrument the level equation only.
    iv
        Standard instruments: terms that get one column each, and do not join the regressors. A
        mapping gives each one's equation, "level", "difference" or "both". Rows without a value
        are left out.

    Returns
    -------
    GmmFit
        The `coefficients` with their standard errors, in the units of the data, the `long_run`
        effects, the specification `tests` and the `residuals`.

    Notes
    -----
    - More instruments than units, or a singular second-step weight for another reason: error.
      Collapse the instruments or limit their lags. xtabond2 goes on with a generalised inverse
      here; dstress does not. With `--steps 1`, a notice, and no Hansen test.
    - More than 2,000 instruments from lags: error, before any matrix is built.
    - Instruments that repeat others: dropped with a notice, and not counted in Hansen's degrees of
      freedom.
    - Collinear terms: error that names them.
    - A unit with no usable observation: left out with a notice.
    - Too few periods for a test: the test is blank, with a notice. Three periods suffice to
      estimate one lag; AR(1) needs four and AR(2) five.

    Examples
    --------
    >>> from dstress.synthetic import macro_scenarios
    >>> fit = fit_gmm(
    ...     macro_scenarios().history,
    ...     dependent="D.npl",
    ...     regressors=["L1.D.npl"],
    ...     exogenous=["L1.gdp_growth"],
    ...     collapse=True,
    ... )
    >>> fit.coefficients.index.tolist(), fit.units
    (['L1.D.npl', 'L1.gdp_growth', 'const'], 28)
    """
    read = TermReader()
    left, own = read(dependent), [read(text) for text in as_list(exogenous)]
    terms = [read(text) for text in as_list(regressors)]
    terms += [term for term in own if term not in terms]
    if isinstance(steps, bool) or steps not in (1, 2):
        raise InputError(f"steps must be 1 or 2, not {steps!r}.")
    standard = standard_instruments(iv, left, read, system)
    limits = check_model(left, terms, own, instruments, read, iv=standard, system=system)
    names = dict.fromkeys(term.column for term in [left, *terms, *limits, *standard])
    columns = [Number(name, blanks=True) for name in names]
    data = read_panel(panel, columns, unit=unit, period=period, what="panel")

    values = np.column_stack([data.evaluate(term) for term in [left, *terms, *standard]])
    sample = Sample.of(data, np.isnan(values).sum(axis=1) == 0)
    if not sample.differenced.any():
        needed = max(term.lags[-1] for term in [left, *terms, *standard]) + 2
        raise InputError(
            f"{data.source}: no unit has the {needed} consecutive periods with values that this "
            "equation needs. Add periods or use shorter lags. Give annual periods as years, "
            "because a date is read as a quarter."
        )
    values[~sample.level] = 0
    y, slopes, outside = values[:, 0], values[:, 1 : len(terms) + 1], values[:, len(terms) + 1 :]
    times = sample.dummy_periods(system) if time_dummies else np.empty(0, int)
    dummies = 1.0 * (data.time[:, None] == times) * sample.level[:, None]
    x = np.column_stack([slopes, dummies, *([1.0 * sample.level] if system else [])])
    effects = [f"{period}={period_label(time, data.calendar)}" for time in times]
    labels = [*map(str, terms), *effects, *([CONSTANT] if system else [])]
    places = [terms.index(term) for term in own] + ([len(labels) - 1] if system else [])
    groups: list[tuple[Floats, EquationKind]] = [
        (x[:, places], "both" if system else "difference"),
        (dummies, "level" if system else "difference"),
        *((outside[:, [place]], equation) for place, equation in enumerate(standard.values())),
    ]
    blocks = [
        sample.lag_instruments(limits, system=system, collapse=collapse),
        *(sample.own_instruments(*group) for group in groups),
    ]
    z = sparse.hstack(blocks, format="csr")
    estimate, count = _estimate(sample, y, x, z, labels, system, steps)

    used = sample.units(system)
    if idle := list(data.units.delete(used)):
        notify(f"{data.source}: {listing(idle)} have too few periods with values and are left out.")
    errors = y - x @ estimate.coefficients
    coefficients = _inference(estimate.coefficients, estimate.covariance, labels, "term")
    return GmmFit(
        coefficients.assign(dependent=str(left), frequency=data.frequency),
        pd.DataFrame(estimate.covariance, labels, labels),
        _long_run(data.source, left, terms, estimate),
        _tests(sample, estimate, errors, x, count),
        _residuals(sample, errors, unit, period),
        observations=int((sample.level if system else sample.differenced).sum()),
        units=used.size,
        instruments=count,
    )


def _estimate(
    sample: Sample,
    y: Floats,
    x: Floats,
    z: sparse.csr_array,
    labels: list[str],
    system: bool,
    steps: int,
) -> tuple[Estimate, int]:
    """The estimate and the number of instruments, or else the reason why there is none."""
    source = sample.panel.source
    independent, basis = estimator.independent_columns(z)
    count = len(basis)
    if count > (units := sample.units(system).size):
        if steps == 2 or units <= len(labels):
            raise sample.too_many(count, system)
        notify(
            f"{source}: {count:,} instruments for {units:,} units overfit the regressors, which "
            "biases the estimates, and leave no Hansen test. Collapse them (--collapse)."
        )
    if count < len(labels):
        raise InputError(
            f"{source}: {count} independent instruments cannot identify the {len(labels)} "
            f"coefficients of {listing(labels)}. Add instruments or periods, or remove terms "
            "that are constant or repeat others."
        )
    try:
        estimate = estimator.solve(y, x, independent, basis, sample.panel.unit, steps)
    except estimator.Unidentified as error:
        raise InputError(
            f"{source}: no estimate exists for {listing(labels[i] for i in error.places)}: the "
            "terms are collinear, do not change over time, or are unrelated to the instruments. "
            "Remove one."
        ) from None
    except estimator.SingularWeight:
        raise InputError(
            f"{source}: the second-step weight matrix of the {count} instruments is singular: "
            "some periods have too few distinct units, or the equation fits exactly. Collapse "
            "the instruments (--collapse), or remove thinly covered periods."
        ) from None
    if redundant := z.shape[1] - count:
        notify(f"{source}: {redundant} of {z.shape[1]} instruments repeat others and are dropped.")
    return estimate, count


def _inference(values: Floats, covariance: Floats, labels: list[str], name: str) -> pd.DataFrame:
    se = np.sqrt(np.diag(covariance))
    z = values / se
    columns = {"coef": values, "se": se, "z": z, "p_value": 2 * stats.norm.sf(np.abs(z))}
    return pd.DataFrame(columns, pd.Index(labels, name=name))


def _long_run(source: str, dependent: Term, terms: list[Term], estimate: Estimate) -> pd.DataFrame:
    size = len(terms)
    beta, covariance = estimate.coefficients[:size], estimate.covariance[:size, :size]
    variables = list(dict.fromkeys(t.variable for t in terms if t.variable != dependent))
    own = np.array([term.variable == dependent for term in terms])
    sums = np.array([[t.variable == v for t in terms] for v in variables], float).reshape(-1, size)
    damping = 1 - beta[own].sum()
    if (root := largest_root(dependent, terms, beta)) >= 1:
        notify(
            f"{source}: the fitted dynamics of {dependent} are not stable (a root of modulus "
            f"{root:.3f}), so there are no long-run coefficients."
        )
        damping = np.nan
    values = sums @ beta / damping
    gradient = (sums + np.outer(values, own)) / damping
    labels = list(map(str, variables))
    return _inference(values, gradient @ covariance @ gradient.T, labels, "variable")


def _tests(
    sample: Sample, estimate: Estimate, errors: Floats, x: Floats, instruments: int
) -> pd.DataFrame:
    panel, df = sample.panel, instruments - x.shape[1]
    hansen = estimate.hansen if df else np.nan
    rows = {"Hansen": (hansen, df, stats.chi2.sf(hansen, df))}
    changes, x_changes = sample.differences(errors), sample.differences(x)
    for order in (1, 2):
        lagged = np.nan_to_num(panel.lagged(changes, order)) * sample.differenced
        z = estimator.serial_correlation(estimate, changes, lagged, x_changes, panel.unit)
        rows[f"AR({order})"] = z, np.nan, 2 * stats.norm.sf(abs(z))
    tests = pd.DataFrame.from_dict(rows, "index", columns=["statistic", "df", "p_value"])
    if undefined := list(tests.index[tests["statistic"].isna()]):
        notify(
            f"{panel.source}: too few periods or instruments for the test(s) {listing(undefined)}, "
            "which are left blank."
        )
    return tests.rename_axis("test")


def _residuals(sample: Sample, errors: Floats, unit: str, period: str) -> pd.DataFrame:
    panel, rows = sample.panel, sample.level
    periods = [period_label(time, panel.calendar) for time in panel.time[rows]]
    index = pd.MultiIndex.from_arrays(
        [panel.units[panel.unit[rows]], periods], names=[unit, period]
    )
    total = pd.Series(errors[rows], index)
    effect = total.groupby(level=0).transform("mean")
    return pd.DataFrame({"unit_effect": effect, "residual": total - effect})
