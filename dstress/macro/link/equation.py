"""Turn one factor's history into its equation, and note each rule that was applied."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from dstress._types import Floats
from dstress.errors import InputError, listing
from dstress.macro.gmm.terms import Term
from dstress.macro.link import record, selection
from dstress.macro.link.candidates import candidates, expected_sign
from dstress.macro.link.estimator import MAX_ROOT, Estimate, Shape, estimate
from dstress.macro.link.inputs import Inputs, Plan
from dstress.macro.link.scales import bend_of, from_rates
from dstress.macro.link.schema import (
    DIRECTIONS,
    WRONG_SIGN,
    Coefficient,
    DriverTerm,
    FactorEquation,
    Sign,
)
from dstress.macro.link.selection import MIN_ROWS, ROWS_PER_COEFFICIENT, Sample
from dstress.macro.link.series import check_logs, term_values
from dstress.tables.periods import period_label

_SHORT = 40  # fewer quarters hardly hold a whole credit cycle
_FLOOR_SHARE = 0.05  # of the mean rate
_EXACT = 1e-7  # innovations below this are rounding


class TooLittleError(InputError):
    """A factor's history, up to this quarter, does not allow a fit."""


class Fitted(NamedTuple):
    """A factor's equation, with what the joint law needs of its fit."""

    equation: FactorEquation
    estimate: Estimate
    z: Floats  # the probits, whatever the equation's scale
    notes: list[str]


class _Trial(NamedTuple):
    """An equation on one scale, and what fitting it noted."""

    bend: float
    z: Floats
    terms: dict[Term, Floats]
    fit: Estimate
    notes: list[str]

    @classmethod
    def of(
        cls,
        rates: Floats,
        bend: float,
        sample: Sample,
        terms: dict[Term, Floats],
        signs: dict[Term, Sign],
    ) -> "_Trial":
        z, notes = from_rates(rates, bend), list[str]()
        return cls(bend, z, *_with_signs(sample._replace(z=z), terms, signs, notes), notes)


def fit_factor(inputs: Inputs, factor: str) -> Fitted:
    """Fit on inputs whose two tables cover the same quarters."""
    plan, rates, notes = inputs.plans[factor], inputs.rates[factor], list[str]()
    floored, floor = _floored(f"{inputs.rates_name}: {factor!r}", rates, plan, notes)
    z = ndtri(floored)
    lags = [plan.lags] if plan.lags else [1, 2]
    serial = [False, True] if plan.autocorrelated is None else [plan.autocorrelated]
    shapes = [Shape(lag, one) for lag in lags for one in serial]
    sample = Sample(z, ~rates.index.isin(plan.exclude), shapes)
    _check_enough(inputs, factor, sample, {})
    if plan.terms is None:
        terms = _chosen(inputs.macro[plan.candidates], sample, notes)
        signs = {term: expected_sign(term.column) for term in terms}
    else:
        signs = plan.terms
        check_logs(inputs.macro_name, inputs.macro, list(signs))
        terms = {term: term_values(term, inputs.macro[term.column].to_numpy()) for term in signs}
    _check_enough(inputs, factor, sample, terms)
    terms = _independent(sample, terms, notes)
    terms = {term: terms[term] for term in sorted(terms, key=str)}
    bend, scaled, terms, fit, dropped = _on_best_scale(floored, plan, sample, terms, signs)
    notes += dropped
    rows = np.isfinite(fit.innovations)
    if fit.sd < _EXACT:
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
        recent_z=scaled[-fit.shape.reach :].tolist(),
        bend=bend,
        widening=record.widening(scaled, list(terms.values()), fit),
    )
    return Fitted(equation, fit, z, notes)


def _on_best_scale(
    rates: Floats, plan: Plan, sample: Sample, terms: dict[Term, Floats], signs: dict[Term, Sign]
) -> _Trial:
    """The equation on the scale that the settings name, or else on the one that the data prefer."""
    first = _Trial.of(rates, bend_of(rates) if plan.scale == "sqrt" else 0.0, sample, terms, signs)
    if plan.scale or first.fit.sd < _EXACT:
        return first
    root = _Trial.of(rates, bend_of(rates), sample, terms, signs)
    if first.terms and not root.terms:
        return first
    errors = (record.squared_errors(one.z, one.fit, one.bend) for one in (first, root))
    return root if record.root_is_better(rates, *errors) else first


def _floored(
    place: str, rates: pd.Series, plan: Plan, notes: list[str]
) -> tuple[Floats, float | None]:
    """The rates, and the floor that was put under them, if any."""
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
    return rates.clip(lower=floor).to_numpy(), floor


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


def _chosen(macro: pd.DataFrame, sample: Sample, notes: list[str]) -> dict[Term, Floats]:
    """The terms that the data choose among all drivers, without their outliers."""
    forms, refused = dict[Term, Floats](), dict[str, list[str]]()
    for column in macro:
        own, reason = candidates(sample, column, macro[column].to_numpy())
        forms |= own
        if reason:
            refused.setdefault(reason, []).append(column)
    notes += [
        f"{listing(names)} {reason}, and is no candidate" for reason, names in refused.items()
    ]
    terms = selection.choose_terms(sample, forms, {c: expected_sign(c) for c in macro})
    for term, values in terms.items():
        known = np.isfinite(term_values(term, macro[term.column].to_numpy()) + sample.z)
        if len(far := macro.index[known & sample.allowed & np.isnan(values)]):
            notes.append(
                f"{term} lies far outside its other values in {listing(map(period_label, far), 3)}"
                ", which the fit skips"
            )
    return terms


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
        scores *= [DIRECTIONS[signs[term]] for term in terms]
        if (scores >= 0).all():
            return terms, fit
        wrong = list(terms)[scores.argmin()]
        notes.append(f"{wrong} {WRONG_SIGN} {signs[wrong]}, and is left out")
        terms = {term: values for term, values in terms.items() if term != wrong}
