"""A checked study, as a run takes it and a cube stores it."""

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from dstress._types import Floats, Ints
from dstress.factors import FactorModel, Sampler
from dstress.factors.composite import Composite, Layers, layers_of
from dstress.factors.paths import default_probabilities
from dstress.factors.sobol import Scrambled
from dstress.provenance.access import ALL, Readers
from dstress.study.capital import CapitalInputs
from dstress.study.exposures import Exposures, in_quarter
from dstress.study.filings import OwnModel
from dstress.study.horizon import Horizon
from dstress.study.migration.settings import Migration
from dstress.study.migration.states import path_states
from dstress.study.models import restore_model
from dstress.study.parts.reading import summed
from dstress.study.parts.store import Parts
from dstress.study.scenarios import Scenario


class PrecisionTarget(NamedTuple):
    """How narrow the 95% interval of the system's ES must be, and what that may cost."""

    precision: float  # its half-width, as a fraction of ES
    level: float
    max_factor_draws: int


@dataclass(frozen=True)
class ResolvedStudy:
    """A checked study that no longer refers to any file."""

    register: pd.DataFrame  # see `read_register`. With `parts`, it only stands for them
    banks_table: pd.DataFrame | None
    model: FactorModel
    scenarios: list[Scenario]
    quarters: list[str]
    factor_draws: int
    default_draws: int
    seed: int  # a `Scrambled` one, if the factors come from Sobol points
    banks_per_chunk: int
    tail_sampling: bool | str  # or "banks"
    target: PrecisionTarget | None = None  # it only decides `factor_draws`, and is not described
    horizon: Horizon | None = None  # with one, the study is a path
    migration: Migration | None = None
    bank_model: OwnModel | None = None
    parts: Parts | None = None
    capital: CapitalInputs | None = None  # it determines no loss, and is not described
    notices: tuple[str, ...] | None = None  # that reading it gave; None if it was restored
    portfolio_keys: dict[str, Any] = field(default_factory=dict)  # for reading further loans
    readers: Readers = ALL  # of all its files

    @cached_property
    def banks(self) -> list[str]:
        """The portfolio's banks, sorted."""
        return sorted(self.register["bank"].unique())

    @property
    def sobol(self) -> bool:
        """Whether the factors come from Sobol points."""
        return isinstance(self.seed, Scrambled)

    @property
    def simulations(self) -> int:
        """Draws in each scenario and quarter."""
        return self.factor_draws * self.default_draws

    @property
    def cells(self) -> list[tuple[int, int]]:
        """The scenario and quarter, by position, of everything to simulate."""
        return [
            (row, column)
            for row, scenario in enumerate(self.scenarios)
            for column, quarter in enumerate(self.quarters)
            if quarter in scenario.worse_than
        ]

    def describe(self) -> dict[str, Any]:
        """Everything but the tables, in JSON types."""
        optional = {"horizon": self.horizon, "migration": self.migration}
        own = {"bank_model": self.bank_model.describe()} if self.bank_model else {}
        return (
            {
                "model": self.model.describe(),
                "scenarios": [scenario.describe() for scenario in self.scenarios],
                "quarters": self.quarters,
                "banks": self.banks,
                "factor_draws": self.factor_draws,
                "default_draws": self.default_draws,
                "seed": self.seed,
                "tail_sampling": self.tail_sampling,
            }
            | {name: part._asdict() for name, part in optional.items() if part}
            | own
            | ({"parts": self.parts.describe()} if self.parts else {})
            | ({"sobol": True} if self.sobol else {})
        )

    @classmethod
    def restore(
        cls,
        description: Mapping[str, Any],
        register: pd.DataFrame,
        banks_table: pd.DataFrame | None,
        banks_per_chunk: int,
    ) -> Self:
        """The inverse of `describe`."""
        own = description.get("bank_model")
        return cls(
            register,
            banks_table,
            restore_model(description["model"]),
            [Scenario.restore(scenario) for scenario in description["scenarios"]],
            description["quarters"],
            description["factor_draws"],
            description["default_draws"],
            Scrambled(description["seed"]) if "sobol" in description else description["seed"],
            banks_per_chunk,
            description["tail_sampling"],
            horizon=Horizon(**description["horizon"]) if "horizon" in description else None,
            migration=Migration(**description["migration"]) if "migration" in description else None,
            bank_model=OwnModel.restore(own) if own else None,
            parts=Parts(**description["parts"]) if "parts" in description else None,
        )

    @cached_property
    def fingerprint(self) -> dict[str, str]:
        """A SHA-256 for each part of the study, so that a change can be named."""
        return {
            name: hashlib.sha256(json.dumps(part, sort_keys=True).encode()).hexdigest()
            for name, part in self.describe().items()
        } | {
            "portfolio": table_digest(self.register),
            "banks_table": table_digest(self.banks_table),
        }

    @property
    def loss_bytes(self) -> int:
        """The size of the cube's losses, and any impairment charges, before compression."""
        variables = 2 if self.horizon and self.migration else 1
        return 4 * variables * len(self.cells) * len(self.banks) * self.simulations

    def check_conditions(self) -> None:
        """Refuse conditions that prove impossible only when their samplers are set up."""
        for scenario in self.scenarios:
            if self.horizon:
                self.horizon.sampler(self.model, scenario)
                continue
            for quarter in scenario.worse_than:
                scenario.sampler(self.model, quarter)

    def with_rows(self, rows: pd.DataFrame) -> Self:
        """The study of these rows alone, which may lack some banks."""
        own = self.bank_model and self.bank_model.of(sorted(rows["bank"].unique()))
        return replace(self, register=rows, parts=None, bank_model=own)

    def each_part(self) -> Iterator[Self]:
        """Studies with real rows that together make this one: itself, unless it is in parts."""
        if self.parts is None:
            yield self
        for rows in self.parts or ():
            if (own := rows["bank"].isin(self.banks)).any():
                yield self.with_rows(rows if own.all() else rows[own].reset_index(drop=True))

    def over_parts(self, table: Callable[[Self], pd.DataFrame], keys: list[str]) -> pd.DataFrame:
        """A table of the study whose other columns than `keys` are sums over its borrowers."""
        if self.parts is None:
            return table(self)
        bare = replace(self, register=pd.DataFrame(), parts=None)
        return summed(lambda part: table(bare.with_rows(part)), self.parts, keys)

    def scenario(self, name: str) -> Scenario:
        """The scenario of this name."""
        return next(each for each in self.scenarios if each.name == name)

    def in_quarter(self, scenario: Scenario, quarter: str) -> tuple[Self, Scenario]:
        """A one-year study and scenario, with the scenario's tables applied to the register."""
        register, scenario = in_quarter(self.register, self.model.labels, scenario, quarter)
        return self if register is self.register else replace(self, register=register), scenario

    def exposures(self, scenario: Scenario) -> Exposures:
        """The register over the quarters of a path."""
        run_off = bool(self.horizon and self.horizon.run_off)
        return Exposures(self.register, self.model.labels, scenario, self.quarters, run_off=run_off)

    @property
    def layers(self) -> Layers:
        """What the model adds to its factors."""
        return layers_of(self.model)

    def path_defaults(
        self, scenario: Scenario, *, weighted: bool = False, effort: float = 1.0
    ) -> tuple[Floats, Floats]:
        """Each row's EAD·LGD in each quarter of the path, and its probability of default then.

        With `weighted`, a default counts by its conditional LGD, so that the product is the EL.
        `effort` is that of `default_probabilities`.
        """
        assert self.horizon
        exposures, sampler = self.exposures(scenario), self.horizon.sampler(self.model, scenario)
        if self.migration:
            states, case = self.path_states(scenario)
            return exposures.amount(), np.diff(states[..., -1]).clip(0)[case]
        loans = exposures.loans
        if weighted and self.layers.frye_jacobs:
            loans = loans._replace(lgd=exposures.lgd())
        amount = self.at_own_level(exposures.amount())
        return amount, default_probabilities(sampler, self.model, loans, effort)

    def at_own_level(self, amounts: Floats) -> Floats:
        """A path's amounts (row, quarter), times any multiples of the banks' own model."""
        if self.bank_model is None:
            return amounts
        bank = pd.Index(self.banks).get_indexer(self.register["bank"])
        return amounts * self.bank_model.multiples(len(self.quarters)).T[bank]

    def path_states(self, scenario: Scenario) -> tuple[Floats, Ints]:
        """The chance of each rating at each date, (case, date, state), and each row's case."""
        assert self.horizon
        assert self.migration
        sampler, loans = self.horizon.sampler(self.model, scenario), self.exposures(scenario).loans
        rating = self.migration.codes(self.register["rating"])
        return path_states(sampler, self.model, loans, rating, self.migration.period)

    def mean_pd(self, scenario: Scenario, sampler: Sampler, *, weighted: bool = False) -> Floats:
        """Each row's PD under the scenario's scales, averaged over the sampler's factors.

        With `weighted`, a default counts by its conditional LGD over the row's own.
        """
        model, codes = self.model, self._factor_codes
        rows = self.register.reindex(columns=["pd", "lgd", "loading"])
        pds, loading = scenario.pd(rows["pd"].to_numpy()), rows["loading"].to_numpy()
        intercept, slope = model.coefficients(codes, pds, loading, scenario.correlation_scale)
        if not isinstance(model, Composite):
            return sampler.mean_pd(codes, intercept, slope)
        sampler = model.condition({}) if sampler is model else sampler
        if not (weighted and model.layers.frye_jacobs):
            return model.mean_rate(sampler, codes, intercept, slope)
        lgd = scenario.lgd(rows["lgd"].to_numpy())
        k = model.frye_jacobs_k(intercept, slope, pds, lgd)
        rate = model.mean_rate(sampler, codes, intercept, slope, np.nan_to_num(k))
        return rate / np.where(np.isnan(k), 1.0, lgd)

    @cached_property
    def _factor_codes(self) -> Ints:
        codes, names = pd.factorize(self.register["factor"])
        return pd.Index(self.model.labels).get_indexer(names)[codes]


def table_digest(frame: pd.DataFrame | None) -> str:
    """SHA-256 of a table's plain values, so that it outlives any library's own hashing."""
    digest = hashlib.sha256()
    for name, column in [] if frame is None else sorted(frame.items()):
        digest.update(json.dumps([name, len(column)]).encode())
        if column.dtype.kind == "f":
            digest.update(column.fillna(np.nan).to_numpy(np.dtype("<f8")).tobytes())
        else:
            digest.update(json.dumps(column.tolist(), default=str).encode())
    return digest.hexdigest()
