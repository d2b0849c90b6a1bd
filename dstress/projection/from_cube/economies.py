"""Project each draw of a scenario with a VAR as if its own macro path were the scenario.

Rates and growth are the draw's. So are the mean losses that risk weights and shocks follow.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from dstress._types import Floats, Ints
from dstress.banks.law import RATES
from dstress.banks.model import BankModel
from dstress.errors import InputError
from dstress.projection.from_cube.charges import Charges
from dstress.projection.inputs import Inputs
from dstress.projection.model import Model, select
from dstress.projection.rwa import RatedBook, WeightCurves
from dstress.projection.scenarios import Scenarios, growth_column
from dstress.study.futures import Futures
from dstress.tables.periods import period_number

if TYPE_CHECKING:
    from dstress.projection.rates.curves import Curves
    from dstress.projection.rates.ladder import Ladder


@dataclass(frozen=True, kw_only=True)
class _InDraws(Scenarios):
    """One scenario, whose results are over (period, bank, draw, 1)."""

    futures: Futures
    moves: Floats  # from the median path, over (series, quarter, draw)

    def _path(self, name: str, column: str, years: Any) -> Floats:
        median, model = super()._path(name, column, years), self.futures.model
        economy, numbers = self.economies[name], model.start + np.arange(self.moves.shape[1])
        assert economy
        if isinstance(years[0], str):
            shares = np.equal.outer([period_number(quarter) for quarter in years], numbers) * 1.0
        else:  # a year is the mean of its quarters, as far as the path goes
            known = np.clip(numbers[-1] + 1 - 4 * np.array(years), 1, 4)
            shares = np.equal.outer(years, numbers // 4) / known[:, None]
        countries = self.countries if economy.countries else ("",)
        rows = [model.row_of(column, country or None) for country in countries]
        return median[..., None] + np.stack([shares @ self.moves[row] for row in rows], axis=1)


@dataclass(frozen=True)
class Economies:
    """A scenario's drawn economies, and what some banks take of them."""

    futures: Futures
    simulations: pd.Index
    scenarios: Scenarios
    mix: Floats  # (bank, factor): each factor's weight in the mean losses
    weights: WeightCurves | None = None
    own: BankModel | None = None
    positions: "tuple[Ladder, Curves] | None" = None

    @classmethod
    def of(
        cls,
        futures: Futures,
        simulations: pd.Index,
        inputs: Inputs,
        place: int,
        book: RatedBook | None,
        own: BankModel | None,
    ) -> Self:
        """Those of all banks in one of the plan's scenarios."""
        plan, model, name = inputs.plan, inputs.model, inputs.scenarios.names[place]
        given = {"scenarios": plan.scenarios, "trading.history": plan.trading.history}
        for key in [key for key, value in given.items() if value is not None]:
            raise InputError(
                f"Scenario {name!r} draws its economies, and {key} holds for one path alone. "
                "Remove that key."
            )
        scenarios = replace(inputs.scenarios, economies={name: inputs.scenarios.economies[name]})
        mix, weights, held = futures.mix.reindex(inputs.banks).to_numpy(), None, None
        if book and plan.rules == "current" and mix.size:
            stated = model.given.get("credit_losses")
            moves = (
                model.irb & ~stated.share.any(axis=(0, 2)).reshape(-1, 1) if stated else model.irb
            )
            weights = WeightCurves.of(plan, book, model.opening["credit_rwa"], moves)
        if inputs.positions:
            held = select(inputs.positions.ladder, scenario=place), inputs.positions.curves[place]
        return cls(futures, simulations, scenarios, mix, weights, own, held)

    def of_banks(self, banks: Ints, names: list[str]) -> Self:
        """What one task needs."""
        countries = tuple(self.scenarios.countries[bank] for bank in banks)
        return replace(
            self,
            scenarios=replace(self.scenarios, countries=countries),
            mix=self.mix[banks],
            weights=select(self.weights, banks),
            own=self.own and self.own.of(names),
            positions=self.positions and (select(self.positions[0], banks), self.positions[1]),
        )

    def along(
        self, model: Model, charges: Charges, first: int, count: int
    ) -> Callable[[slice], tuple[Model, Charges]]:
        """For a span of draws, what gives a batch of the banks with the draws as their paths."""
        futures, quarters = self.futures, len(model.periods)
        values, defaults = futures.of(self.simulations[first : first + count].to_numpy())
        model = self._under(model, values)
        ahead, interest = values[:, futures.horizon][:, :quarters], None
        if self.own:
            interest = self.own.drivers(ahead[[futures.model.row_of(x) for x in RATES]].T / 100)
        if self.positions and model.marks:
            ladder, curves = self.positions
            curves = curves.drawn(dict(zip(futures.model.places, ahead, strict=True)))
            model = replace(model, marks=model.marks.along([(ladder, curves)], model.periods))
        rows = len(charges.added)
        usual = self.mix @ futures.usual_rates[:rows]

        def batch(banks: slice) -> tuple[Model, Charges]:
            own_model, own = select(model, banks), select(charges, banks)
            if not self.mix.size:
                return own_model, own
            ratio = (self.mix[banks] @ defaults[:rows] + 1e-300) / (usual[:, banks] + 1e-300)
            means = own.means[:rows]  # of which loans that are in default already do not move
            moving = means + np.minimum(own.added / own.scale, 0.0)
            own = replace(own, means=means - moving + moving * ratio)
            expected = own.own(own.means)[:quarters]
            if self.weights:
                weights = select(self.weights, banks).along(expected, own_model.risk_weights)
                own_model = replace(own_model, risk_weights=weights)
            if self.own and own.income and interest is not None:
                outlook = self.own.outlook(interest, expected * (4 / own.income.loans), banks)
                own = replace(own, income=replace(own.income, outlook=outlook))
            return own_model, own

        return batch

    def _under(self, model: Model, values: Floats) -> Model:
        """The model with the draws' growth, and with their terms in the satellite equations."""
        plan, periods, fixed = model.plan, model.periods, self.scenarios
        moves = values - self.futures.law.values()
        drawn = _InDraws(**vars(fixed), futures=self.futures, moves=moves)
        if not plan.static and any(map(growth_column, fixed.economies.values())):
            quarters = periods.quarters if plan.dynamic else []
            growth, _ = drawn.demand(quarters, plan.growth.inflation)
            growth = growth[..., 0] if plan.dynamic else growth[periods.year, ..., 0]
            model = replace(model, nominal_growth=growth)
        equations = {}
        for key, applied in model.satellites.equations.items():
            terms = applied.equation.macro_terms.items()
            moved = sum(b * (drawn.evaluate(t)[..., 0] - fixed.evaluate(t)) for t, b in terms)
            equations[key] = replace(applied, level=applied.level + moved)
        return replace(model, satellites=replace(model.satellites, equations=equations))
