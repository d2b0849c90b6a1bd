"""Income and provisions from the banks' own model, which each draw works out anew."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dstress._types import Floats
from dstress.banks.draws import Scores
from dstress.banks.law import Outlook
from dstress.errors import InputError
from dstress.projection.inputs import Inputs

if TYPE_CHECKING:
    from dstress.study.resolved import ResolvedStudy


@dataclass(frozen=True)
class DrawnScores:
    """The banks' scores in the draws of a cube, or of a selection from it."""

    source: Scores
    simulations: pd.Index

    def of(self, banks: list[str], first: int, count: int) -> Floats:
        """Over (shock, bank, draw)."""
        return self.source.draw(banks, self.simulations[first : first + count].to_numpy())


@dataclass(frozen=True)
class Income:
    """Arrays end in the axes (bank, scenario)."""

    outlook: Outlook
    loans: Floats
    total_assets: Floats
    apart: Floats  # a year's income that the banks table has in other lines than fees
    provides: bool  # whether its provisions apply

    def flows(self, losses: Floats, scores: Floats | None) -> dict[str, Floats]:
        """Each quarter's provisions and income, given its losses (quarter, bank, path)."""
        rates = self.outlook.along(4 * losses / self.loans, scores)
        names = "net_interest_income", "fees", "operating_cost"
        found = {name: rates[name] * (self.total_assets / 4) for name in names}
        found["fees"] = found["fees"] - self.apart / 4
        return found | {"provisions": rates["provisions"] * (self.loans / 4)}


def check_income(inputs: Inputs, study: "ResolvedStudy | None") -> None:
    """Refuse a second model of the same lines, and fitted provisions without a model."""
    modelled = bool(study and study.bank_model)
    if inputs.plan.cube.provision_quarters == "fitted" and not modelled:
        raise InputError('provision_quarters = "fitted" needs model.banks. Give a number.')
    if modelled and inputs.model.satellites.equations:
        raise InputError(
            "model.banks projects the banks' income, and so would the satellite equations. Remove "
            "the equations, or give the lines that are to differ as `lines`."
        )


def own_income(
    study: "ResolvedStudy", inputs: Inputs, scenarios: list[str], means: Floats
) -> Income:
    """From the mean losses (quarter, bank, scenario) of a study with `model.banks`."""
    own = study.bank_model
    assert own
    opening, quarters = inputs.model.opening, inputs.model.periods.quarters
    rates = np.array([own.interest(study.scenario(name), quarters) for name in scenarios])
    banks = pd.Index(own.model.banks).get_indexer(inputs.banks)
    outlook = own.model.outlook(own.model.drivers(rates), 4 * means / opening["loans"], banks)
    apart = opening["trading_income"] + opening["other_income"]
    provides = inputs.plan.cube.provision_quarters == "fitted"
    return Income(outlook, opening["loans"], opening["total_assets"], apart, provides)
