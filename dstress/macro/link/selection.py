"""Choose a factor's dynamics and, where the settings name none, its drivers."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dstress._types import Bools, Floats
from dstress.macro.gmm.terms import Term
from dstress.macro.link.estimator import Shape, complete_rows, design, estimate, profile
from dstress.macro.link.schema import DIRECTIONS, Sign
from dstress.macro.link.series import shifted

MIN_ROWS = 16  # the fewest usable quarters for an equation
ROWS_PER_COEFFICIENT = 4
MAX_DRIVERS = 3
DRIVER_LAGS = (0, 1, 2, 3, 4)

_LAG_PRICE = 2 * np.log(len(DRIVER_LAGS) - 1)  # a lag, too, is picked from several
_ONE_SIDED = 2 * np.log(2)  # a driver whose sign is set has half the chance to enter by luck
_COLLINEAR = 0.9  # the R² on the chosen drivers above which a candidate adds nothing


class Sample(NamedTuple):
    """A factor's z in consecutive quarters, those to fit on, and the shapes to choose from."""

    z: Floats
    allowed: Bools
    shapes: Sequence[Shape]

    def rows(self, terms: Sequence[Floats], shape: Shape) -> Bools:
        """The quarters that an equation can be fitted on."""
        return complete_rows(self.z, terms, shape) & self.allowed

    def feasible(self, terms: Sequence[Floats]) -> list[Shape]:
        """The shapes that have enough quarters, and the values that a forecast starts from."""

        def holds(shape: Shape) -> bool:
            size = 1 + shape.reach + len(terms)
            recent = [self.z[-shape.reach :], *(term[-1:] for term in terms)]
            enough = self.rows(terms, shape).sum() >= max(MIN_ROWS, ROWS_PER_COEFFICIENT * size)
            return bool(enough and np.isfinite(np.concatenate(recent)).all())

        return [shape for shape in self.shapes if holds(shape)]


def explained(values: Floats, others: Sequence[Floats], rows: Bools) -> float:
    """The R² of a series on others and a constant. It is 1 for a constant series."""
    if np.ptp(values[rows]) <= 1e-9 * np.abs(values[rows]).max():
        return 1.0
    _, left = profile(design(values, others, 0), rows, serial=False)
    return float(1 - left / (values[rows].var() * rows.sum()))


def _best_shape(
    z: Floats, terms: Sequence[Floats], shapes: Sequence[Shape], rows: Bools
) -> tuple[float, Shape]:
    """The least Schwarz criterion on the same rows, and the shape that has it."""
    count, scores = rows.sum(), []
    # Without a driver, autocorrelated residuals are just one more lag of z.
    for shape in [s for s in shapes if terms or not s.serial] or shapes:
        _, squares = profile(design(z, terms, shape.lags), rows, shape.serial)
        # ρ pays Akaike's lower price, since a band is too narrow where it is missed.
        price = (shape.lags + len(terms)) * np.log(count) + 2 * shape.serial
        scores.append((count * np.log(squares) + price, shape))
    return min(scores)


def choose_shape(sample: Sample, terms: Sequence[Floats]) -> Shape:
    """The dynamics that suit these terms best."""
    shapes = sample.feasible(terms)
    rows = np.logical_and.reduce([sample.rows(terms, shape) for shape in shapes])
    return _best_shape(sample.z, terms, shapes, rows)[1]


def choose_terms(
    sample: Sample, forms: Mapping[Term, Floats], signs: Mapping[str, Sign]
) -> dict[Term, Floats]:
    """Add drivers one by one, each in one form at one lag, while the Schwarz criterion falls.

    Each pays for the number of candidates that it was picked from, so that many useless
    drivers do not let one in by chance. `signs` are by column.
    """
    lagged = {
        form: {form._replace(lag=lag): shifted(forms[form], lag) for lag in DRIVER_LAGS}
        for form in sorted(forms)
    }
    chosen: dict[Term, Floats] = {}
    while len(chosen) < MAX_DRIVERS:
        kept, gains = list(chosen.values()), dict[Term, float]()
        left = [form for form in lagged if form.column not in {term.column for term in chosen}]
        for form in left:
            gains |= _gains(sample, kept, lagged[form])
        price = 2 * np.log(max(len(left), 1))
        for term in gains:
            gains[term] -= price + _LAG_PRICE * bool(term.lag)
            gains[term] += 0.0 if signs[term.column] == "any" else min(_ONE_SIDED, price)
        ranked = sorted((term for term in gains if gains[term] > 0), key=lambda t: -gains[t])
        for term in ranked:
            lags, expected = lagged[term.variable], [signs[t.column] for t in (*chosen, term)]
            if _signs_agree(sample, kept, lags[term], list(lags.values()), expected):
                chosen[term] = lags[term]
                break
        else:
            break
    return chosen


def _gains(sample: Sample, kept: list[Floats], lagged: Mapping[Term, Floats]) -> dict[Term, float]:
    """By how much each lag of a driver lowers the criterion, on the quarters that all lags have."""
    common = [*kept, np.sum(list(lagged.values()), axis=0)]
    if not (shapes := sample.feasible(common)):
        return {}
    rows = np.logical_and.reduce([sample.rows(common, shape) for shape in shapes])
    without, _ = _best_shape(sample.z, kept, shapes, rows)
    return {
        term: without - _best_shape(sample.z, [*kept, values], shapes, rows)[0]
        for term, values in lagged.items()
        if explained(values, kept, rows) < _COLLINEAR
    }


def _signs_agree(
    sample: Sample, kept: list[Floats], new: Floats, lags: list[Floats], expected: list[Sign]
) -> bool:
    """Whether the drivers have the expected signs, or else the same with and without z's past.

    Unemployment is highest when defaults start to fall, so beside a lag of z it can seem to
    lower them. A plain regression, on the lag of the new driver that fits best, gives that away.
    """
    shape = choose_shape(sample, [*kept, new])
    rows = sample.rows([*kept, *lags], shape)
    fit = estimate(sample.z, [*kept, new], shape, sample.rows([*kept, new], shape))
    closest = max(lags, key=lambda values: explained(sample.z, [*kept, values], rows))
    table = design(sample.z, [*kept, closest], 0)[rows]
    plain = np.linalg.lstsq(table[:, :-1] / np.abs(table[:, :-1]).max(axis=0), table[:, -1])[0]
    wanted = [DIRECTIONS[sign] or slope for sign, slope in zip(expected, plain[1:], strict=True)]
    return bool((fit.values[fit.terms] * wanted > 0).all())
