"""Print no figure that the draws cannot support: give it an error that covers it, or a blank."""

import json
from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dstress._types import Bools, Floats, Ints
from dstress.cube.cells import Cell
from dstress.cube.large_names import ROUNDING, Names, stored_register
from dstress.cube.moments import Moments, by_scramble, scramble_error
from dstress.cube.reduction import Z, reduce_cell
from dstress.errors import ThinTailWarning, notify
from dstress.portfolio import SYSTEM
from dstress.study import ResolvedStudy

FEWEST_TAIL_DRAWS = 10  # factor draws; with fewer, no error can be trusted
FEW_TAIL_DRAWS = 50  # with fewer, a figure that has no error of its own is rough

_ENOUGH = FEWEST_TAIL_DRAWS * (1 - 1e-9)

Found = dict[str, Floats]  # by name, and then (column, level)


def probability_error(
    probability: ArrayLike,
    error: ArrayLike,
    factor_draws: int,
    heaviest: float = 1.0,
    scrambled: ArrayLike | None = None,
) -> tuple[Floats, Floats]:
    """A simulated probability's standard error and the upper end of its 95% interval.

    `error` is the sample's own, by factor draw, and `heaviest` the largest weight of a draw. That
    error is too small for an event that is seen rarely, and 0 for one that is never seen, or
    always. As in Agresti and Coull's interval, the variance therefore counts 1.96² more events.
    Each weighs twice as much as a typical one that was seen, and more where few were, up to the
    weight of a whole factor draw. With Sobol points, those events widen the error by scramble,
    `scrambled`.

    >>> [value.round(5).item() for value in probability_error(0.0, 0.0, 1000)]
    [0.00196, 0.00384]
    """
    probability, error = np.asarray(probability, float), np.nan_to_num(np.asarray(error, float))
    rarer, most = np.clip(np.minimum(probability, 1 - probability), 0, 1), heaviest / factor_draws
    seen = (rarer > 0) & (error > 0)
    event = np.divide(error**2, rarer, out=np.zeros_like(rarer), where=seen)
    count = np.divide(rarer, event, out=np.zeros_like(rarer), where=seen)
    own = error if scrambled is None else np.nan_to_num(scrambled)
    wider = np.hypot(own, Z * np.clip(2 * event, most / (1 + count), most))
    wider = np.where(np.isnan(probability), np.nan, np.minimum(wider, 1 / Z))
    return wider, np.minimum(probability + Z * wider, 1.0)


def probabilities(name: str, events: Moments, cell: Cell) -> Found:
    """The probability of each column's event, with its `_se` and its `_upper` bound."""
    draws = cell.loss.shape[1]
    estimate, mix = events.total[:, 1] / draws, np.array([0.0, 1 / draws])
    error, scrambled = (events.error(mix, cell.clusters, each) for each in (None, cell.scrambles))
    error, upper = probability_error(estimate, error, cell.clusters, cell.heaviest, scrambled)
    return {name: np.minimum(estimate, 1.0), f"{name}_se": error, f"{name}_upper": upper}


def factor_draws(weights: Floats, cluster: Ints) -> float:
    """The effective number of factor draws among some draws, given the factor draw of each."""
    sums = np.bincount(np.unique(cluster, return_inverse=True)[1], weights)
    return float(sums.sum() ** 2 / (sums @ sums or 1.0))


def probability_of(weights: Floats, cluster: Ints, cell: Cell) -> tuple[float, float, float]:
    """The probability of some of a cell's draws, its standard error and its upper bound."""
    estimate = weights.sum() / cell.loss.shape[1]
    variance = max(1 / (factor_draws(weights, cluster) or 1.0) - 1 / cell.clusters, 0.0)
    scrambled = None
    if cell.scrambles is not None:
        sums = by_scramble(cluster, weights) / cell.loss.shape[1]
        scrambled = scramble_error(sums, cell.scrambles)
    error, upper = probability_error(
        estimate, estimate * variance**0.5, cell.clusters, cell.heaviest, scrambled
    )
    return min(estimate, 1.0), float(error), float(upper)


def for_skew(count: Floats) -> Floats:
    """The factor on the error of a sum of positive terms, of which about `count` matter.

    A sample that lacks the largest terms has both too low a sum and too small an error. The factor
    restores 95% intervals to the losses of the one-factor model at usual loadings.
    """
    return 1 + 5 / np.maximum(count, 2.5)


def mean_error(mean: Floats, error: Floats) -> Floats:
    """The error of a mean of terms that are never negative."""
    return error * for_skew(np.divide(mean, error, out=np.zeros_like(mean), where=error > 0) ** 2)


def _typical_weight(found: Found, cell: Cell) -> Floats:
    """The weight of a typical draw in the tail."""
    return np.minimum(found["mass"] / found["tail_size"], cell.heaviest)


def _is_all_lost(found: Found, most: Floats) -> Bools:
    """Whether VaR is the most that can be lost, and no other sample would give a lower one."""
    is_most = (found["es"] <= found["var"] * ROUNDING) & (found["var"] * ROUNDING >= most[:, None])
    return is_most & (found["tied_below"] > 0)


def unseen_in_tails(found: Found, level: int, cell: Cell, names: Names) -> tuple[Floats, Floats]:
    """What one default adds to the sum over its column's tail, and the weight of that draw.

    It falls in a draw that is in the tail already, or it takes an ordinary draw there.
    """
    own = {name: values[:, level] for name, values in found.items()}
    damping, probability = names.damping(cell.heaviest), own["mass"][0] / cell.loss.shape[1]
    typical = _typical_weight(own, cell)[names.column] * ~names.within_var(own["var"], probability)
    excess = names.beyond(own["var"] - own["el"])
    effect = damping * np.maximum(names.size * typical, excess * cell.heaviest)
    return effect, damping * np.where(excess > 0.01 * names.size, cell.heaviest, typical)


def unseen_in_parts(found: Found, level: int, cell: Cell, whole: Names, parts: Names) -> Floats:
    """The further error of the parts' sums over the tail of the last column of `whole`."""
    last = whole.column == whole.columns - 1
    weight = np.zeros(max(whole.borrower.max(), parts.borrower.max()) + 1)
    weight[whole.borrower[last]] = unseen_in_tails(found, level, cell, whole)[1][last]
    return parts.unseen(parts.size * weight[parts.borrower], cell.loss.shape[1])


def _widen_for_names(found: Found, cell: Cell, names: Names, total: float) -> None:
    """Allow in each error for defaults of large names that the draws may have missed."""
    draws = cell.loss.shape[1]
    unseen = names.unseen(names.size * names.damping(cell.heaviest) * cell.heaviest, draws)
    found["el_se"] = np.hypot(found["el_se"], unseen[:, None] / total)
    for level, mass in enumerate(found["mass"][0]):
        own = names.unseen(unseen_in_tails(found, level, cell, names)[0], draws)
        part = unseen_in_parts(found, level, cell, names, names)
        for name, more in [
            ("es_se", own / mass),
            ("es_contribution_se", part / mass),
            ("var_contribution_se", np.append(part[:-1], 0.0) / found["var_weight"][0, level]),
        ]:
            found[name][:, level] = np.hypot(found[name][:, level], more)


def supported(
    found: Found,
    cell: Cell,
    names: Names | None = None,
    most: Floats | None = None,
    total: float | None = None,
) -> Found:
    """The result of `reduce_cell` with errors that cover the truth, and blanks where none would.

    `names` are the borrowers of its columns, `most` is all that each can lose, and `total` is as
    in `reduce_cell`. `skew` is the factor on the error of anything summed over a column's tail.
    """
    found = dict(found)
    certain = _is_all_lost(found, np.full(len(found["es"]), np.inf) if most is None else most)
    if names is None:  # nothing then tells how far a loss beyond the highest one may lie
        highest = np.abs(found["var"] - found["el"]) * (found["tail_draws"] == 0)
        found["es_se"] = np.hypot(found["es_se"], Z * highest / found["tail_size"])
    skew = found["skew"] = np.where(found["tail_draws"] > 0, for_skew(found["excess_draws"]), 1.0)
    found["es_se"] = np.hypot(found["es_se"] * skew, found["es_step"])
    found["es_contribution_se"] = found["es_contribution_se"] * skew[-1]
    found["var_se"] = found["var_se"] * (1 + 2 / np.maximum(found["tail_size"], _ENOUGH))
    el, error = found["el"], found["el_se"]
    found["el_se"] = np.where(found["lowest"] < 0, error, mean_error(el, error))
    if names is not None:
        _widen_for_names(found, cell, names, total or cell.loss.shape[1])
    found["es_se"] = np.where(certain, 0.0, found["es_se"])
    found["tail_draws"] = np.where(certain, found["draws_with_ties"], found["tail_draws"])

    es_known = (found["tail_size"] >= _ENOUGH) | certain
    var_known = es_known | ((found["tied_below"] > 0) & (found["tied_above"] > 0))
    for name, known in [("var", var_known), ("es", es_known)]:
        part = f"{name}_contribution"
        for key in (name, f"{name}_se"):
            found[key] = np.where(known, found[key], np.nan)
        for key in (part, f"{part}_se"):
            found[key] = np.where(es_known[-1], found[key], np.nan)
        found[part][-1], found[f"{part}_se"][-1] = found[name][-1], found[f"{name}_se"][-1]
    return found


class Evidence:
    """Reduces the cells of some banks, in view of the register that their cube stores."""

    def __init__(
        self, cube: xr.Dataset, banks: list[str], study: ResolvedStudy | None = None
    ) -> None:
        self.register = stored_register(cube, banks, study)
        self._grouping = self.register.by_bank(banks) if self.register else None

    def names(self, cell: Cell) -> Names | None:
        """The borrowers of each bank and, last, of all of them, if they are known."""
        if self.register is None or self._grouping is None:
            return None
        return self.register.names(cell, self._grouping)

    def most(self, names: Names | None) -> Floats | None:
        """All that each of those columns can lose, if that is known."""
        if names is None or self.register is None:
            return None
        most = names.most()
        return most if self.register.bounded else np.where(most > 0, np.inf, 0.0)

    def reduce(self, cell: Cell, levels: Sequence[float]) -> Found:
        """As `reduce_cell`, so far as the draws support it."""
        names = self.names(cell)
        return supported(reduce_cell(cell, levels), cell, names, self.most(names))


def thin_percentiles(shares: Sequence[float], factor_draws: int) -> Bools:
    """Which percentiles have too few draws beyond them and must be blank, with a warning if any."""
    tails = np.minimum(shares, np.subtract(1, shares))
    if (thin := tails * factor_draws < _ENOUGH).any():
        notify(
            f"Percentiles with fewer than {FEWEST_TAIL_DRAWS} factor draws beyond them are blank. "
            f"Raise factor_draws to {FEWEST_TAIL_DRAWS / tails.min():,.0f} or more.",
            ThinTailWarning,
        )
    return thin


def more_draws(cube: xr.Dataset, bank: str = SYSTEM) -> str:
    """A sentence on how to put more draws into this bank's tail, or the system's."""
    aim = True if bank == SYSTEM else "banks"
    if cube.attrs.get("study", {}).get("tail_sampling") in (aim, "banks"):
        return "Raise factor_draws."
    return f"Raise factor_draws, or set tail_sampling = {json.dumps(aim)}."


def warn_of_thin_tails(
    measures: xr.Dataset, cube: xr.Dataset, *, of_system: bool = False, of: str = "results"
) -> None:
    """Warn once if any ES is blank, or else if one is less than its own margin of error."""
    given = measures["el"].notnull()
    blank = given & measures["es"].isnull()
    if "direct_es" in measures:
        blank |= given & measures["direct_es"].isnull()
    thin = blank if blank.any() else Z * measures["es_se"] > abs(measures["es"])
    if not thin.any():
        return
    last = thin[dict.fromkeys(thin.dims, slice(None, None, -1))]  # the system, if it is among them
    example = {name: label.item() for name, label in last[last.argmax(...)].coords.items()}
    where = ", ".join(f"{name} {label!r}" for name, label in example.items())
    results = f"{int(thin.sum()):,} of {int(given.sum()):,} {of}, as for {where}"
    fault = (
        f"Fewer than {FEWEST_TAIL_DRAWS} factor draws lie in the tail in {results}. ES is blank "
        "there, and so is any VaR that is not certain."
        if blank.any()
        else f"ES is less than its margin of error in {results}, since it rests on rare losses."
    )
    remedy = more_draws(cube, SYSTEM if of_system else example["bank"])
    notify(f"{fault} {remedy}", ThinTailWarning)
