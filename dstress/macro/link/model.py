"""A fitted link, and the law of the default rates that it gives under a macro path.

With z the probit or the square root of its annualised default rate, each factor follows

    z_t = a + Σ φ_k·z_(t−k) + β′m_t + u_t,    u_t = ρ·u_(t−1) + σ·e_t,

with standard normal e that are correlated between factors. The coefficients' uncertainty enters
a forecast to first order, so that a whole path of z is Gaussian and none is explosive.
"""

import os
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dstress._types import Floats
from dstress.errors import InputError, notify
from dstress.macro.gmm.terms import CONSTANT, Term
from dstress.macro.link.drivers import of_country, take_drivers
from dstress.macro.link.forecast import HORIZON, Forecast
from dstress.macro.link.scales import to_probits
from dstress.macro.link.schema import FORMAT, WRONG_SIGN, Description, FactorEquation
from dstress.macro.link.series import quarter_number, term_values
from dstress.macro.link.stored import compact_json, read_json, validated
from dstress.macro.reading import MacroSource, read_macro_path
from dstress.macro.scenario import MacroPath
from dstress.provenance import traced
from dstress.tables.periods import period_label, period_number

_REFIT = "Write it anew with `dstress calibrate link`."


class Link:
    """Default rates by factor as a function of their own past and of macro drivers.

    `fit_link` and `read_link` make one.

    Attributes
    ----------
    factors
        The factors' labels, sorted. Arrays follow this order.
    last_quarter
        The last quarter of the history, such as "2025Q4".
    mean, deviation, last
        The mean and the standard deviation of Φ⁻¹(rate) in the history, and its last value.
    bend
        0 for a factor whose equation takes the probit of its rate. For one that takes the square
        root, the root below which that scale turns into a logarithm.
    correlation
        The correlation of Φ⁻¹(rate) between factors in the history.
    persistence
        Its correlation with its previous quarter, as a mean over the factors.
    """

    def __init__(self, description: Description) -> None:
        self._description = description
        self._equations = equations = list(description.factors.values())
        self.factors: tuple[str, ...] = tuple(description.factors)
        self.last_quarter: str = description.last_quarter
        self.mean: Floats = np.array([equation.mean for equation in equations])
        self.deviation: Floats = np.array([equation.deviation for equation in equations])
        self.last: Floats = np.array(
            [to_probits(np.array(e.recent_z), e.bend)[-1] for e in equations]
        )
        self.bend: Floats = np.array([equation.bend for equation in equations])
        self.correlation: Floats = np.array(description.correlation)
        self.persistence = float(np.mean([equation.autocorrelation for equation in equations]))

    def describe(self) -> dict[str, Any]:
        """Everything that the link holds, in JSON types. `restore` is the inverse."""
        return self._description.model_dump(exclude_defaults=True)

    @classmethod
    def restore(cls, description: Mapping[str, Any], *, place: str = "The link") -> "Link":
        """Check what `describe` gave, and make a link of it. Errors name it as `place`."""
        own = validated(description, Description, FORMAT, place=place, noun="link", remedy=_REFIT)
        return cls(own)

    def to_json(self) -> str:
        """The text of link.json, with a line for each coefficient and each row of a matrix."""
        return compact_json(self.describe())

    @property
    @traced("table")
    def coefficients(self) -> pd.DataFrame:
        """Each factor's terms, with `estimate` and `se`, and the deviation of its innovations.

        The lags are `L1.z` on the probit scale, and `L1.sqrt` on that of the square root. A row
        `widening` says by how much the band of a nine-quarter mean is widened, if it is.
        """
        rows: list[tuple[str, str, float, float]] = []
        for factor, equation in self._description.factors.items():
            scale = "sqrt" if equation.bend else "z"
            lags = [f"L{lag + 1}.{scale}" for lag in range(len(equation.lags))]
            names = [CONSTANT, *lags, *equation.terms, "L1.residual"]
            pairs = zip(names, equation.coefficients, strict=False)
            rows += [(factor, name, value.estimate, value.se) for name, value in pairs]
            rows.append((factor, "innovation_sd", equation.innovation_sd, np.nan))
            if equation.widening > 1:
                rows.append((factor, "widening", equation.widening, np.nan))
        return pd.DataFrame(rows, columns=["factor", "term", "estimate", "se"])

    @cached_property
    def terms(self) -> list[Term]:
        """The distinct terms of all equations."""
        return list(dict.fromkeys(t for equation in self._equations for t in equation.read_terms))

    @property
    def undriven(self) -> list[str]:
        """The factors whose equations have no macro driver, so that no scenario moves them."""
        return [name for name, equation in self._description.factors.items() if not equation.terms]

    @property
    def wrong_signs(self) -> list[str]:
        """The fit's notes on named terms that it left out for their sign."""
        return [note for note in self._description.notes if WRONG_SIGN in note]

    def read_macro(self, source: MacroSource | MacroPath, through: str) -> dict[str, Any]:
        """Take the link's drivers from a scenario's macro path, for `forecast`.

        A path that seems to be in other units than the history is refused. A notice tells of a
        term that leaves the range on which it was fitted.

        Parameters
        ----------
        source
            A `MacroPath`, or what `read_macro_path` takes.
        through
            The last quarter to forecast.

        Returns
        -------
        dict
            `quarters`, from the one after the link's last, and each driver's `values` in them.
            Factors that take their own country's values of a driver are listed under `countries`.
        """
        last, end = period_number(self.last_quarter), quarter_number(through, "The path's end")
        if end <= last:
            raise InputError(
                f"The link's history runs to {self.last_quarter}, so it cannot forecast "
                f"{period_label(end)}. Choose later quarters, or fit it with an earlier --end."
            )
        path = source if isinstance(source, MacroPath) else read_macro_path(source)
        macro = take_drivers(self._description, path, end)
        self._compare_ranges(path.source, macro)
        return macro

    def forecast(self, macro: Mapping[str, Any]) -> Forecast:
        """The law of the annualised default rates under a path that `read_macro` gave."""
        count = len(macro["quarters"])
        laws = [
            _law(equation, self._term_paths(macro, factor), count)
            for factor, equation in self._description.factors.items()
        ]
        rows = np.split(self._error_root, np.cumsum([law[2].shape[1] for law in laws])[:-1])
        correlation = np.array(self._description.innovation_correlation)
        spread = np.array([law[2] @ root for law, root in zip(laws, rows, strict=True)])
        widening = np.array([equation.widening for equation in self._equations])
        if (widening > 1).any():
            drifts = np.array([_drift(equation, count) for equation in self._equations])
            lasting = drifts[..., None] * symmetric_root(correlation)[:, None]
            spread = np.concatenate([widening[:, None, None] * spread, lasting], axis=2)
        mean, impulse = (np.array([law[part] for law in laws]) for part in (0, 1))
        return Forecast(mean, impulse, correlation, spread, self.bend)

    def slopes(self, macro: Mapping[str, Any]) -> dict[str, tuple[bool, Floats]]:
        """For each driver, whether a term takes its logarithm, and how z moves on that scale.

        The slopes are over (factor, quarter of z, quarter of the driver).
        """
        count = len(macro["quarters"])
        terms = [
            (row, term, fitted.estimate, _driver_of(macro, factor, term))
            for row, (factor, equation) in enumerate(self._description.factors.items())
            for term, fitted in zip(equation.read_terms, equation.terms.values(), strict=True)
        ]
        logged = {name for _, term, _, name in terms if term.logged}
        slopes = {name: np.zeros((len(self.factors), count, count)) for name in macro["values"]}
        for row, term, estimate, name in terms:
            steps = np.eye(count, k=-term.lag) - term.differenced * np.eye(count, k=-term.lag - 1)
            if name in logged and not term.logged:
                steps = steps * macro["values"][name]
            lags = np.array([lag.estimate for lag in self._equations[row].lags])
            moves = _recur(lags, np.zeros((lags.size, count)), estimate * steps)
            slopes[name][row] += moves[lags.size :]
        return {name: (name in logged, own) for name, own in slopes.items()}

    @cached_property
    def _error_root(self) -> Floats:
        """R, with R·R′ the coefficients' covariance."""
        errors = [value.se for equation in self._equations for value in equation.coefficients]
        correlation = np.array(self._description.coefficient_correlation)
        return symmetric_root(correlation, np.array(errors)[:, None])

    def _term_paths(self, macro: Mapping[str, Any], factor: str) -> dict[Term, Floats]:
        """Each of a factor's terms in the link's last quarter and in those of the path."""
        recent, paths = self._description.recent_drivers, {}
        for term in self._description.factors[factor].read_terms:
            ahead = macro["values"][_driver_of(macro, factor, term)]
            column = np.array([*recent[term.column], *ahead], float)
            paths[term] = term_values(term, column)[-len(ahead) - 1 :]
        return paths

    def _compare_ranges(self, name: str, macro: Mapping[str, Any]) -> None:
        findings = {}
        for factor, equation in self._description.factors.items():
            paths = self._term_paths(macro, factor)
            for term, fitted in zip(equation.read_terms, equation.terms.values(), strict=True):
                path = paths[term][1:]
                excess = np.maximum(fitted.low - path, path - fitted.high)
                if excess.max() > 1e-9 * (fitted.high - fitted.low):
                    findings[term] = (
                        f"{term} is {path[excess.argmax()]:.4g} in "
                        f"{macro['quarters'][excess.argmax()]} (history: {fitted.low:.4g} to "
                        f"{fitted.high:.4g})"
                    )
        if findings:
            notify(
                f"{name}: the path leaves the range of the history, so the link extrapolates: "
                f"{'; '.join(findings.values())}."
            )


def _driver_of(macro: Mapping[str, Any], factor: str, term: Term) -> str:
    """The name under which a path has the column of a factor's term."""
    own = of_country(term.column, macro.get("countries", {}).get(factor, ""))
    return own if own in macro["values"] else term.column


def symmetric_root(covariance: Floats, scale: Floats | float = 1.0) -> Floats:
    """The symmetric square root without negative eigenvalues, with its rows scaled."""
    values, vectors = np.linalg.eigh(covariance)
    return scale * (vectors * np.sqrt(values.clip(0))) @ vectors.T


def _drift(equation: FactorEquation, count: int) -> Floats:
    """The response of z to an error that all quarters' innovations share.

    Its size widens what the innovations add to a nine-quarter mean by the equation's `widening`.
    """
    lags = np.array([lag.estimate for lag in equation.lags])
    pushes = equation.innovation_sd * equation.rho ** np.arange(max(count, HORIZON))
    response = _recur(lags, np.zeros(len(lags)), pushes)[len(lags) :].cumsum()
    size = np.linalg.norm(response[:HORIZON]) / response[:HORIZON].sum()
    return np.sqrt(equation.widening**2 - 1) * size * response[:count]


def _recur(lags: Floats, start: Floats, inputs: Floats) -> Floats:
    """y_t = Σ lags_k·y_(t−k) + inputs_t along the first axis, with `start` kept in front."""
    path = np.concatenate([start, inputs])
    for t in range(len(start), len(path)):
        path[t] += lags[::-1] @ path[t - len(lags) : t]
    return path


def _law(
    equation: FactorEquation, values: Mapping[Term, Floats], count: int
) -> tuple[Floats, Floats, Floats]:
    """One factor's mean path, its impulse response, and the mean's derivative by coefficient."""
    lags, rho = np.array([lag.estimate for lag in equation.lags]), equation.rho
    order, steps, past = len(lags), np.arange(count), np.array(equation.recent_z)
    drivers = np.column_stack([np.ones(count + 1), *(values[t] for t in equation.read_terms)])
    slopes = np.array([c.estimate for c in (equation.constant, *equation.terms.values())])
    # The regressors of the last quarter give its residual, which then decays.
    final, residual = np.zeros(order + len(slopes)), 0.0
    if equation.residual_autocorrelation:
        final = np.r_[1.0, past[-2::-1][:order], drivers[0, 1:]]
        residual = past[-1] - final @ np.r_[slopes[0], lags, slopes[1:]]
    decay = rho ** (steps + 1)
    z = _recur(lags, past[-order:], drivers[1:] @ slopes + residual * decay)
    own = [z[order - lag : len(z) - lag] for lag in range(1, order + 1)]
    direct = np.column_stack([drivers[1:, 0], *own, drivers[1:, 1:]]) - np.outer(decay, final)
    if equation.residual_autocorrelation:
        direct = np.column_stack([direct, residual * (steps + 1) * rho**steps])
    inputs = np.column_stack([equation.innovation_sd * rho**steps, direct])
    responses = _recur(lags, np.zeros((order, inputs.shape[1])), inputs)[order:]
    return z[order:], responses[:, 0], responses[:, 1:]


@traced("link")
def read_link(path: str | os.PathLike[str]) -> Link:
    """Read and check a link that `dstress calibrate link` wrote.

    Parameters
    ----------
    path
        The JSON file.

    Returns
    -------
    Link
    """
    return Link.restore(read_json(path, remedy=_REFIT), place=os.fspath(path))
