"""A fitted model of banks, and what it says of them under a scenario."""

import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dstress._types import Floats, Ints
from dstress.banks import law
from dstress.banks.equations import LOSS_DRIVERS, ONE, records, slopes
from dstress.banks.schema import FORMAT, Description, Equation
from dstress.banks.words import in_words
from dstress.macro.link.stored import compact_json, read_json, validated
from dstress.provenance import traced

REFERENCE = 9  # the quarters over which the shocks' sizes and correlations are measured

_REFIT = "Write it anew with `dstress calibrate banks`."


def stress_of(expected: Floats) -> Floats:
    """The trait `stress`: the logarithm of the mean charge-off rate that a scenario brings."""
    return np.log(np.maximum(expected[:REFERENCE].mean(axis=0), 0) + 0.001)


def line_paths(
    equations: Sequence[Equation],
    traits: Mapping[str, Floats],
    drivers: Mapping[str, Floats],
    stage: Ints,
) -> Floats:
    """A line's equations in each quarter, without any driver that is not given."""
    by_stage = [slopes(equation, traits) for equation in equations[: stage[-1] + 1]]
    paths = []
    for quarter, number in enumerate(stage):
        own = by_stage[number]
        moved = (own[name] * path[quarter] for name, path in drivers.items() if name in own)
        paths.append(sum(moved, own[""]))
    return np.array(np.broadcast_arrays(*paths))


class BankModel:
    """Each bank's charge-offs relative to a link, its income and its provisions.

    `fit_banks` and `read_bank_model` make one.

    Attributes
    ----------
    banks
        The banks that filed in the last quarter, sorted.
    factors
        The link's factors, sorted.
    last_quarter
        The last quarter of the history, such as "2025Q4".
    """

    def __init__(self, description: Description) -> None:
        self.description = description
        self.banks: list[str] = description.banks
        self.factors: tuple[str, ...] = tuple(description.severity)
        self.last_quarter: str = description.last_quarter

    def describe(self) -> dict[str, Any]:
        """Everything that the model holds, in JSON types. `restore` is the inverse."""
        return self.description.model_dump()

    @classmethod
    def restore(cls, description: Mapping[str, Any], *, place: str = "The model") -> "BankModel":
        """Check what `describe` gave, and make a model of it. Errors name it as `place`."""
        own = validated(
            description, Description, FORMAT, place=place, noun="model of banks", remedy=_REFIT
        )
        return cls(own)

    def to_json(self) -> str:
        """The text of banks.json, with a line for each coefficient and each list of numbers."""
        return compact_json(self.describe())

    def in_words(self) -> str:
        """What the fit chose, in sentences."""
        return in_words(self.description, self.multiples(REFERENCE).mean(axis=0))

    @property
    @traced("table")
    def coefficients(self) -> pd.DataFrame:
        """Each `line`'s terms by `quarters` ahead, with `estimate` and `se`."""
        ends = self.description.ends
        rows = [
            (line, f"{start + 1} to {end}", name, term.estimate, term.se)
            for line, equations in self.description.equations.items()
            for start, end, equation in zip([0, *ends], ends, equations, strict=False)
            for name, term in equation.items()
        ]
        return pd.DataFrame(rows, columns=["line", "quarters", "term", "estimate", "se"])

    @property
    @traced("table")
    def by_bank(self) -> pd.DataFrame:
        """Each bank's mean `multiple` over nine quarters, its last stocks and its year's flows."""
        multiple = self.multiples(REFERENCE).mean(axis=0)
        return self.filings.assign(multiple=multiple)[["multiple", *self.filings]].reset_index()

    @cached_property
    def filings(self) -> pd.DataFrame:
        """By bank, the last stocks and a year's flows."""
        return pd.DataFrame(
            self.description.filings, pd.Index(self.banks, name="bank"), dtype=float
        )

    @cached_property
    def pools(self) -> Floats:
        """Over (bank, factor): the loss, as a share of all loans, if the factor's all default."""
        mix, severity = self.description.mix, self.description.severity
        return np.array([np.multiply(mix[f], severity[f]) for f in self.factors]).T

    @cached_property
    def _traits(self) -> dict[str, Floats]:
        return {name: np.array(values) for name, values in self.description.traits.items()}

    def of(self, banks: Sequence[str]) -> "BankModel":
        """The model of these banks. One that it does not know is the median of those it knows."""
        own = self.description
        update: dict[str, Any] = {"banks": list(banks)}
        for name in ("mix", "traits", "filings"):
            table = pd.DataFrame(getattr(own, name), self.banks, dtype=float)
            chosen = table.reindex(banks)
            chosen.loc[~chosen.index.isin(self.banks)] = table.median().to_numpy()
            update[name] = chosen.astype(object).where(chosen.notna(), None).to_dict("list")
        return BankModel(own.model_copy(update=update))

    def multiples(self, quarters: int) -> Floats:
        """Over (quarter, bank): mean charge-offs over the link's on the bank's loan mix."""
        stage = law.stage_of(self.description.ends, quarters)
        equations = self.description.equations["credit_losses"]
        return np.exp(line_paths(equations, self._traits, records(self._traits, quarters), stage))

    def _under(self, expected: Floats, banks: Ints | slice) -> dict[str, Floats]:
        """The traits over (bank, scenario), given mean charge-off rates."""
        low, high = self.description.stress
        stress = stress_of(expected).clip(low, high)
        return {name: x[banks, None] for name, x in self._traits.items()} | {"stress": stress}

    def loss_shocks(self, expected: Floats) -> tuple[Floats, Ints, Floats]:
        """The shock to losses less 1, (class, quarter, knot), and each bank's class and share.

        The higher the mean charge-off rates (quarter, bank), the smaller is the shock against them.
        It never takes them beyond the bank's loans.
        """
        shock, stage = self.description.shocks["credit_losses"], self.description.ends
        score = slopes(shock.spread, self._under(expected[..., None], slice(None)))[""][:, 0]
        tables = np.array(shock.quantiles)[:, law.stage_of(stage, len(expected))] - 1
        classes, years = np.searchsorted(shock.limits, score), expected.T / 4
        most = np.maximum((years * tables[classes].max(axis=-1)).sum(axis=1), 1e-12)
        room = np.maximum(1 - years.sum(axis=1), 0.0) / most
        return tables, classes, np.minimum(np.exp(score - shock.floor), room).clip(max=1.0)

    def drivers(self, rates: Floats) -> dict[str, Floats]:
        """From the short and the long rate as fractions, (scenario, quarter, 2).

        It gives the smoothed rates' moves and the short `rate` itself, over (quarter, 1, scenario).
        """
        start = self.description.smoothed
        found = law.rate_drivers(law.smoothed(rates.swapaxes(0, 1), start) - start)
        found["rate"] = rates[..., 0].T
        return {name: np.ascontiguousarray(path[:, None]) for name, path in found.items()}

    def outlook(
        self, drivers: Mapping[str, Floats], expected: Floats, banks: Ints | slice
    ) -> law.Outlook:
        """The lines of some banks, given their mean charge-off rates (quarter, bank, scenario)."""
        own, stage = self.description, law.stage_of(self.description.ends, len(expected))
        traits = self._under(expected, banks)
        lines = {
            line: line_paths(own.equations[line], traits, drivers, stage) + traits.get(line, 0.0)
            for line in law.LINES[1:]
        }
        # Funding costs next to nothing at the least, unless market rates are negative.
        least = np.minimum(drivers["rate"], np.minimum(traits["interest_expense"], 0.0))
        unpaid = np.maximum(least - lines.pop("interest_expense"), 0.0)
        lines["net_interest_income"] = lines["net_interest_income"] - unpaid
        moved = [slopes(one, traits | {ONE: np.ones(())}) for one in own.equations["provisions"]]
        built = np.array([[one.get(name, 0.0) for one in moved] for name in LOSS_DRIVERS])
        allowance = (self.filings["allowance"] / self.filings["loans"]).fillna(0.0).clip(lower=0)
        return law.Outlook(
            lines,
            built[:, stage, None, None],
            allowance.to_numpy()[banks, None],
            {name: np.exp(slopes(own.shocks[name].spread, traits)[""]) for name in law.SHOCKS[1:]},
            {name: own.shocks[name].quantiles[0] for name in law.SHOCKS[1:]},
            own.ends,
        )


@traced("bank_model")
def read_bank_model(path: str | os.PathLike[str]) -> BankModel:
    """Read and check a model that `dstress calibrate banks` wrote.

    Parameters
    ----------
    path
        The JSON file.

    Returns
    -------
    BankModel
    """
    return BankModel.restore(read_json(path, remedy=_REFIT), place=os.fspath(path))
