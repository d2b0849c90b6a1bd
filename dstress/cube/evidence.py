"""Count the draws that inform a tail, and warn where they are few."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dstress._types import Floats
from dstress.cube.blind_spots import ROUNDING, BlindSpot, SeenTail, stored_register
from dstress.cube.cells import Cell
from dstress.cube.reduction import reduce_cell
from dstress.errors import ThinTailWarning, notify
from dstress.portfolio import SYSTEM

FEW_TAIL_DRAWS = 50
_MORE_DRAWS = "Raise factor_draws."
_Z = 1.96  # standard errors on either side of a 95% interval


def probability_error(
    probability: ArrayLike, error: ArrayLike, factor_draws: int, heaviest: float = 1.0
) -> tuple[Floats, Floats]:
    """A simulated probability's standard error and the upper end of its 95% interval.

    `error` is the sample's own, by factor draw, and `heaviest` the largest weight of a draw. That
    error is too small for an event that is seen rarely, and 0 for one that is never seen, or
    always. As in Agresti and Coull's interval, the variance therefore counts 1.96² more events.
    Each weighs twice as much as a typical one that was seen, and more where few were, up to the
    weight of a whole factor draw.

    >>> [value.round(5).item() for value in probability_error(0.0, 0.0, 1000)]
    [0.00196, 0.00384]
    """
    probability, error = np.asarray(probability, float), np.nan_to_num(np.asarray(error, float))
    rarer, most = np.clip(np.minimum(probability, 1 - probability), 0, 1), heaviest / factor_draws
    seen = (rarer > 0) & (error > 0)
    event = np.divide(error**2, rarer, out=np.zeros_like(rarer), where=seen)
    count = np.divide(rarer, event, out=np.zeros_like(rarer), where=seen)
    wider = np.hypot(error, _Z * np.clip(2 * event, most / (1 + count), most))
    wider = np.where(np.isnan(probability), np.nan, np.minimum(wider, 1 / _Z))
    return wider, np.minimum(probability + _Z * wider, 1.0)


class Evidence:
    """Reduces cells, and lowers each `tail_draws` to what the register's large names allow."""

    def __init__(self, cube: xr.Dataset, banks: list[str]) -> None:
        self._register, self._columns = stored_register(cube, banks), [*banks, SYSTEM]
        # By scenario and quarter, and then by bank and level
        self.spots: dict[tuple[str, str], dict[tuple[str, float], BlindSpot]] = {}
        self._sampling = cube.attrs.get("study", {}).get("tail_sampling")

    def reduce(self, cell: Cell, levels: Sequence[float]) -> dict[str, Floats]:
        """As `reduce_cell`."""
        found, draws = reduce_cell(cell, levels), cell.loss.shape[1]
        books = self._register and self._register.loans(*cell.labels, cell.before is not None)
        for column, loans in enumerate(books or ()):
            for place, level in enumerate(levels):
                own = {name: float(values[column, place]) for name, values in found.items()}
                if own["es"] <= own["var"] * ROUNDING and loans.cannot_exceed(own["var"]):
                    found["tail_draws"][column, place] = own["draws_with_ties"]
                    continue
                weight = 1.0 if cell.weight is None else min(own["tail_weight"], cell.heaviest)
                error = own["es_se"] * (1 - level) * draws
                spot = loans.blind_spot(
                    SeenTail(own["el"], own["var"], error, 1 - level, draws, cell.heaviest, weight)
                )
                # Where no draw lies beyond VaR, the name is still worth telling.
                if spot and spot.draws < max(own["tail_draws"], FEW_TAIL_DRAWS):
                    found["tail_draws"][column, place] = min(spot.draws, own["tail_draws"])
                    self.spots.setdefault(cell.labels, {})[self._columns[column], level] = spot
        return found

    def cause(self, scenario: str, quarter: str, bank: str, level: float) -> str:
        """A sentence on the blind spot of one result, with a space after it, or nothing."""
        if not (spot := self.spots.get((scenario, quarter), {}).get((bank, level))):
            return ""
        draws = f"{spot.draws:,.0f}" if spot.draws >= 10 else f"{spot.draws:.2g}"
        return (
            f"Borrower {spot.borrower!r} can add a loss of {spot.loss:,.6g} to the tail, and "
            f"defaults of such large names are expected there in about {draws} draw(s). "
        )

    def remedy(self, bank: str) -> str:
        """A sentence on how to put more draws into this bank's tail, or the system's."""
        aim = True if bank == SYSTEM else "banks"
        if self._sampling in (aim, "banks"):
            return _MORE_DRAWS
        return f"Raise factor_draws, or set tail_sampling = {json.dumps(aim)}."


def warn_of_thin_tails(measures: xr.Dataset, evidence: Evidence | None = None) -> None:
    """Warn once if any `tail_draws` is small, and name the smallest."""
    draws = measures["tail_draws"]
    if thin := int((draws < FEW_TAIL_DRAWS).sum()):
        worst = thinnest(draws)
        place = ", ".join(f"{name} {label!r}" for name, label in worst.items())
        notify(
            f"The tail rests on few factor draws in {thin:,} of {int(draws.count()):,} results: "
            f"about {float(draws.min()):.0f} for {place}. "
            f"{evidence.cause(**worst) if evidence else ''}VaR, ES and their standard errors are "
            f"unreliable there. {evidence.remedy(worst['bank']) if evidence else _MORE_DRAWS}",
            ThinTailWarning,
        )


def thinnest(draws: xr.DataArray) -> dict[str, Any]:
    """The labels of the smallest value."""
    return {str(name): label.item() for name, label in draws[draws.argmin(...)].coords.items()}
