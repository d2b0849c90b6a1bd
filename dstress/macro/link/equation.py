"""Turn one factor's history into its equation, and note each rule that was applied."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from dstress._types import Floats
from dstress.errors import InputError, listing
from dstress.macro.gmm.terms import Term
from dstress.macro.link import selection
from dstress.macro.link.estimator import MAX_ROOT, Estimate, Shape, estimate
from dstress.macro.link.inputs import Inputs, Plan
from dstress.macro.link.schema import WRONG_SIGN, Coefficient, DriverTerm, FactorEquation, Sign
from dstress.macro.link.selection import MIN_ROWS, ROWS_PER_COEFFICIENT, Sample
from dstress.macro.link.series import check_logs, term_values
from dstress.tables.periods import period_label

_SHORT = 40  # fewer quarters hardly hold a whole credit cycle
_FLOOR_SHARE = 0.05  # of the mean rate
_DIRECTIONS = {"+": 1, "-": -1, "any": 0}


class TooLittleError(InputError):
    """A factor's history, up to this quarter, does not allow a fit."""


class Fitted(NamedTuple):
    """A factor's equation, with what the joint law needs of its fit."""

    equation: FactorEquation
    estimate: Estimate
    z: Floats
    notes: list[str]


def fit_factor(inputs: Inputs, factor: str) -> Fitted:
    """Fit on inputs whose two tables cover the same quarters."""
    plan, rates, notes = inputs.plans[factor], inputs.rates[factor], list[str]()
    z, floor = _probits(f"{inputs.rates_name}: {factor!r}", rates, plan, notes)
    lags = [plan.lags] if plan.lags else [1, 2]
    serial = [False, True] if plan.autocorrelated is None else [plan.autocorrelated]
    shapes = [Shape(lag, one) for lag in lags for one in serial]
    sample = Sample(z, ~rates.index.isin(plan.exclude), shapes)
    _check_enough(inputs, factor, sample, {})
    candidates = inputs.macro[plan.candidates]
    signs = _chosen(candidates, sample, notes) if plan.terms is None else plan.terms
    check_logs(inputs.macro_name, inputs.macro, list(signs))
    terms = {term: term_values(term, inputs.macro[term.column].to_numpy()) for term in signs}
    _check_enough(inputs, factor, sample, terms)
    terms = _independent(sample, terms, notes)
    terms = {term: terms[term] for term in sorted(terms, key=str)}
    terms, fit = _with_signs(sample, terms, signs, notes)
    rows = np.isfinite(fit.innovations)
    if fit.sd < 1e-7:
        raise TooLittleError(
            f"{inputs.rates_name}: {factor!r} follows its equation exactly, so there is no "
            "uncertainty to estimate. Give observed rates, and drivers not computed from them."
        )
    if not terms:
        notes.append("no driver is left in its equation, so a macro path does not move it")
    if fit.root > MAX_ROOT:
        notes.append(
            f"shocks hardly die out, so the largest root was cut from {fit.root:.3f} to {MAX_ROOT}"
        )
    if rows.sum() < _SHORT:
        notes.append(f"only {rows.sum()} quarters can be used, which may not span a credit cycle")

    errors = fit.sd * np.linalg.norm(fit.influence, axis=1)
    pulls = np.abs(fit.influence * np.nan_to_num(fit.innovations)) / errors[:, None]
    for term, pull in zip(terms, pulls[fit.terms], strict=True):
        if pull.max() > 1:
            notes.append(
                f"{period_label(rates.index[pull.argmax()])} alone moves the coefficient of {term} "
                "by more than its standard error; if it is no guide, list it under exclude"
            )
    found = [Coefficient(estimate=v, se=e) for v, e in zip(fit.values, errors, strict=True)]
    centred = np.nan_to_num(z - np.nanmean(z))
    pairs = np.isfinite(z[1:] + z[:-1]).sum() + 1
    equation = FactorEquation(
        first_quarter=period_label(rates.index[rows][0]),
        observations=int(rows.sum()),
        floor=floor,
        constant=found[0],
        lags=found[1 : fit.terms.start],
        terms={
            str(term): DriverTerm(
                **dict(one), sign=signs[term], low=values[rows].min(), high=values[rows].max()
            )
            for (term, values), one in zip(terms.items(), found[fit.terms], strict=True)
        },
        residual_autocorrelation=found[-1] if fit.shape.serial else None,
        innovation_sd=fit.sd,
        mean=float(np.nanmean(z)),
        deviation=float(np.nanstd(z, ddof=1)),
        autocorrelation=np.clip(centred[1:] @ centred[:-1] / pairs / np.nanvar(z), -1, 1),
        recent_z=z[-fit.shape.reach :].tolist(),
    )
    return Fitted(equation, fit, z, notes)


def _probits(
    place: str, rates: pd.Series, plan: Plan, notes: list[str]
) -> tuple[Floats, float | None]:
    """z = Φ⁻¹(rate), and the floor that was put under the rates, if any."""
    known, floor = rates.dropna(), plan.floor
    positive = known[known > 0]
    if len(known) <= MIN_ROWS:
        raise TooLittleError(
            f"{place} has {len(known)} quarter(s) up to {period_label(rates.index[-1])}, and the "
            f"fit needs {MIN_ROWS + 1}. Give a longer history, or remove the column."
        )
    if floor is None and 0 < len(positive) < len(known):
        # In a series that reaches zero, the smallest rates are noise, which Φ⁻¹ would magnify.
        floor = float(max(positive.min() / 2, _FLOOR_SHARE * positive.mean()))
    if 2 * (known > (floor or 0)).sum() < len(known) or known.nunique() == 1:
        raise TooLittleError(
            f"{place} is constant, or in most quarters at or below {floor or 0:.3g}. Merge it "
            "with a similar factor, or remove the column."
        )
    if floor and (raised := (known < floor).sum()):
        notes.append(f"{raised} rate(s) below the floor of {floor:.3g} were raised to it")
    inner = rates.loc[known.index[0] :]
    if len(gaps := inner.index[inner.isna()]):
        notes.append(
            f"there is no rate in {listing(map(period_label, gaps), 3)}; quarters that need one "
            "of these are skipped, and nothing is filled in"
        )
    return ndtri(rates.clip(lower=floor).to_numpy()), floor


def _check_enough(inputs: Inputs, factor: str, sample: Sample, terms: dict[Term, Floats]) -> None:
    """Refuse an equation that lacks quarters to be fitted on, or values to start from."""
    last, simplest = period_label(inputs.rates.index[-1]), sample.shapes[0]
    for term in terms:
        if inputs.macro[term.column].iloc[-term.lags[-1] - 1 :].isna().any():
            raise TooLittleError(
                f"{inputs.macro_name}: {term} needs {term.column!r} in the {term.lags[-1] + 1} "
                f"quarter(s) up to {last}. Fill it in, or choose an earlier --end."
            )
    if np.isnan(sample.z[-simplest.reach :]).any():
        raise TooLittleError(
            f"{inputs.rates_name}: {factor!r} needs a rate in the {simplest.reach} quarter(s) up "
            f"to {last}. Fill it in, or choose an earlier --end."
        )
    if not sample.feasible(list(terms.values())):
        needed = max(MIN_ROWS, ROWS_PER_COEFFICIENT * (1 + simplest.reach + len(terms)))
        count = sample.rows(list(terms.values()), simplest).sum()
        raise TooLittleError(
            f"{inputs.rates_name}: {factor!r} has {count} quarter(s) up to {last} with all lags "
            f"and terms, and its equation needs {needed}. Give more quarters or fewer terms."
        )


def _chosen(macro: pd.DataFrame, sample: Sample, notes: list[str]) -> dict[Term, Sign]:
    """The terms that the data choose among all drivers."""
    drivers, refused = {}, dict[str, list[str]]()
    for column in macro:
        if reason := selection.unfit_driver(sample, macro[column].to_numpy()):
            refused.setdefault(reason, []).append(column)
        else:
            drivers[column] = macro[column].to_numpy()
    notes += [
        f"{listing(names)} {reason}, and is no candidate" for reason, names in refused.items()
    ]
    return dict.fromkeys(selection.choose_terms(sample, drivers), "any")


def _independent(sample: Sample, terms: dict[Term, Floats], notes: list[str]) -> dict[Term, Floats]:
    """The terms that are neither constant nor a combination of those before them."""
    rows, kept = sample.rows(list(terms.values()), sample.shapes[0]), dict[Term, Floats]()
    for term, values in terms.items():
        if selection.explained(values, list(kept.values()), rows) < 1 - 1e-8:
            kept[term] = values
        else:
            notes.append(f"{term} is constant or a combination of other terms, and is left out")
    return kept


def _with_signs(
    sample: Sample, terms: dict[Term, Floats], signs: dict[Term, Sign], notes: list[str]
) -> tuple[dict[Term, Floats], Estimate]:
    """Fit, and leave out the term that is most clearly of the wrong sign, until none is."""
    while True:
        columns = list(terms.values())
        shape = selection.choose_shape(sample, columns)
        fit = estimate(sample.z, columns, shape, sample.rows(columns, shape))
        scores = fit.values[fit.terms] / np.linalg.norm(fit.influence[fit.terms], axis=1)
        scores *= [_DIRECTIONS[signs[term]] for term in terms]
        if (scores >= 0).all():
            return terms, fit
        wrong = list(terms)[scores.argmin()]
        notes.append(f"{wrong} {WRONG_SIGN} {signs[wrong]}, and is left out")
        terms = {term: values for term, values in terms.items() if term != wrong}
