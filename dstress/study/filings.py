"""The banks' own model in a study, and the register and banks table that its filings stand for."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtr

from dstress._types import Floats
from dstress.banks.draws import LossShocks, Scores
from dstress.banks.law import RATES
from dstress.banks.model import BankModel, read_bank_model
from dstress.errors import InputError, listing, notify, suggest
from dstress.factors import FactorModel
from dstress.factors.paths import default_probabilities
from dstress.macro.interest import short_and_long
from dstress.macro.link.model import read_link
from dstress.study.exposures import Exposures
from dstress.study.horizon import Horizon
from dstress.study.keys import locate, refusal
from dstress.study.parts.store import Parts
from dstress.study.scenarios import UNSTRESSED, Scenario
from dstress.study.schema import Study
from dstress.tables import Source, already_checked
from dstress.tables.periods import period_label, period_number

if TYPE_CHECKING:
    from dstress.study.resolved import ResolvedStudy

_KEY = "model.banks"
_STALE = 4  # quarters that may lie between the last filings and the horizon
_OTHER_WEIGHT = 0.2  # the risk weight of all but loans, for a bank that files no RWA


@dataclass(frozen=True)
class OwnModel:
    """The model of a study's banks, in the order of the cube."""

    model: BankModel
    levels: list[float]  # by bank: what turns the register's mean losses into the link's
    multiplied: bool  # whether the fitted multiples apply
    pds: dict[str, float]  # by factor, those of pools that default at the link's rates

    def describe(self) -> dict[str, Any]:
        """In JSON types."""
        return vars(self) | {"model": self.model.describe()}

    @classmethod
    def restore(cls, description: Mapping[str, Any]) -> Self:
        """The inverse of `describe`."""
        return cls(**{**description, "model": BankModel.restore(description["model"])})

    def of(self, banks: list[str]) -> Self:
        """For some of its banks."""
        if banks == self.model.banks:
            return self
        levels = pd.Series(self.levels, self.model.banks)[banks].tolist()
        return replace(self, model=self.model.of(banks), levels=levels)

    def multiples(self, quarters: int) -> Floats:
        """Mean losses over the register's, by (quarter, bank)."""
        if self.multiplied:
            return self.model.multiples(quarters) * self.levels
        return np.ones((quarters, len(self.levels)))

    def shocks(
        self, seed: int, factors: FactorModel, horizon: Horizon, scenario: Scenario
    ) -> LossShocks:
        """What multiplies the register's losses in each draw."""
        model, quarters = self.model, horizon.quarters
        pools = pd.DataFrame({"factor": model.factors, "borrower": model.factors, "ead": 1.0})
        pools = pools.assign(pd=pools["factor"].map(self.pds), lgd=1.0)
        rates = 4 * _losses(pools, factors, horizon, scenario).T @ model.pools.T
        # Rounding keeps the draws the same on another machine.
        shocks = model.loss_shocks((model.multiples(quarters) * rates).round(8))
        return LossShocks(Scores.of(model, seed), model.banks, self.multiples(quarters), *shocks)

    def interest(self, scenario: Scenario, quarters: list[str]) -> Floats:
        """The short and the long rate as fractions, (quarter, 2). Without a path, they stay."""
        if (economy := scenario.economy) is None:
            return np.tile(self.model.description.rates, (len(quarters), 1))
        names = [economy.variable(name) or name for name in RATES]
        rates = short_and_long(economy, names, quarters)
        for name in rates.columns[rates.isna().any()]:
            raise InputError(
                f"{economy.source} has no {name} in {rates[name].isna().idxmax()}, which the "
                f"interest income and expense of {_KEY} follow. Add it, in percent."
            )
        return rates.to_numpy() / 100


def read_own(study: Study) -> BankModel | None:
    """The model that the study names, if the study can take it."""
    if (path := getattr(study.model, "banks", None)) is None:
        return None
    if study.horizon is None:
        raise refusal(study, _KEY, "it forecasts quarters. Add a [horizon].")
    return read_bank_model(Path(str(locate(study, Path(path)))))


def has_pools(study: Study) -> bool:
    """Whether the last filings' loans stand in for a register."""
    file = study.portfolio.file
    return isinstance(file, str | Path) and file == getattr(study.model, "banks", None)


def _pools(model: BankModel, pds: Mapping[str, float]) -> pd.DataFrame:
    """An infinitely granular pool for each bank and factor."""
    own = model.description
    loans = pd.DataFrame(own.mix, model.filings.index).mul(model.filings["loans"], axis=0)
    rows = loans.rename_axis(columns="factor").stack().rename("ead").reset_index()
    return rows.assign(
        borrower=rows["bank"] + ": " + rows["factor"],
        pd=rows["factor"].map(pds),
        lgd=rows["factor"].map(own.severity),
        count=np.inf,
    )


def is_pooled(study: "ResolvedStudy") -> bool:
    """Whether its register is the pools of its filings."""
    register, own = study.register, study.bank_model
    if own is None or set(own.levels) != {1.0}:
        return False
    return bool((register["borrower"] == register["bank"] + ": " + register["factor"]).all())


def with_pools(study: Study, model: BankModel) -> tuple[Study, Source]:
    """The study and its register, which is its own or else the pools at the link's last rates."""
    link = read_link(Path(str(locate(study, Path(study.model.link)))))
    if lacking := sorted(set(model.factors) - set(link.factors)):
        message = f"model.link has no factor {listing(lacking)}. Fit both on the same rates."
        raise refusal(study, _KEY, message)
    if not has_pools(study):
        if study.model.pd_basis is None:
            message = 'a register needs it: "current" for today\'s PDs, or else "long_run".'
            raise refusal(study, "model.pd_basis", message)
        return study, locate(study, study.portfolio)
    pools = already_checked(_pools(model, dict(zip(link.factors, ndtr(link.last), strict=True))))
    keys = study.portfolio.model_fields_set - {"file", "banks", "accept"}  # such as `where`
    pools = pools.model_copy(update={key: getattr(study.portfolio, key) for key in keys})
    section = study.model.model_copy(update={"pd_basis": "current", "loss_level": None})
    return study.model_copy(update={"model": section}), locate(study, pools)


def filed_sheets(study: Study, model: BankModel, banks: list[str]) -> pd.DataFrame:
    """The last filings as a banks table, with a notice of what stands in for absent columns."""
    if unknown := sorted(set(banks) - set(model.banks)):
        raise refusal(
            study,
            _KEY,
            f"it has no filings of {listing(unknown)}. {suggest(unknown[0], model.banks)} Use the "
            "panel's labels, or give all banks' capital in portfolio.banks.",
        )
    filed = model.filings.loc[banks]
    assets = filed["total_assets"]
    loans, cet1 = filed["loans"].clip(upper=assets), filed["cet1"].fillna(filed["tier1"])
    tier1 = np.fmax(filed["tier1"], cet1)
    rwa = filed["rwa"].where((filed["rwa"] / assets).between(0.01, 12.5))
    if count := filed["cet1"].isna().sum():
        notify(f"The filings have no cet1 for {count:,} bank(s), so tier1 stands for it.")
    if count := rwa.isna().sum():
        notify(
            f"The filings have no usable rwa for {count:,} bank(s), so loans weigh 100% and other "
            f"assets {_OTHER_WEIGHT:.0%}. Add rwa to the panel, or give portfolio.banks."
        )
    flows = filed[["fees", "operating_cost"]].assign(
        net_interest_income=filed["interest_income"] - filed["interest_expense"]
    )
    sheets = flows.clip(-assets, assets, axis=0).assign(
        total_assets=assets,
        loans=loans,
        allowance=filed["allowance"].fillna(0.0).clip(0.0, loans),
        credit_losses=filed["credit_losses"].clip(-loans, loans),
        cet1=cet1.clip(upper=assets),
        tier1=tier1.clip(upper=assets) if filed["tier1"].notna().any() else np.nan,
        rwa=rwa.fillna(loans + _OTHER_WEIGHT * (assets - loans)),
    )
    return sheets.reset_index()


def _check_start(study: Study, model: BankModel, horizon: Horizon) -> None:
    first = period_number(model.last_quarter) + 1
    if not 0 <= (gap := period_number(horizon.start) - first) <= _STALE:
        raise refusal(
            study,
            "horizon.start",
            f"the filings of {_KEY} end in {model.last_quarter}. Start in {period_label(first)}, "
            "or fit the model up to the quarter before the start.",
        )
    if gap:
        notify(f"The filings of {model.last_quarter} stand for those before {horizon.start}.")


def _losses(
    rows: pd.DataFrame, factors: FactorModel, horizon: Horizon, scenario: Scenario
) -> Floats:
    """The means over (row, quarter) under a scenario's factors, without its scales."""
    exposures = Exposures(rows, factors.labels, UNSTRESSED, horizon.labels)
    sampler = horizon.sampler(factors, scenario)
    return exposures.amount() * default_probabilities(sampler, factors, exposures.loans)


def _mean_rate(parts: Iterable[pd.DataFrame], factors: FactorModel, horizon: Horizon) -> pd.Series:
    """By bank, the horizon's unstressed losses over the exposure."""

    def by_bank(rows: pd.DataFrame) -> pd.DataFrame:
        losses = _losses(rows, factors, horizon, UNSTRESSED).sum(axis=1)
        return rows[["ead"]].assign(loss=losses).groupby(rows["bank"]).sum()

    sums = pd.concat(map(by_bank, parts)).groupby("bank").sum()
    return sums["loss"] / sums["ead"]


def fitted_levels(
    own: OwnModel, parts: Iterable[pd.DataFrame], factors: Any, horizon: Horizon, unknown: list[str]
) -> list[float]:
    """The `levels` for a register. The `unknown` banks, which have no filings, keep its losses."""
    filed = _mean_rate([_pools(own.model, own.pds)], factors, horizon)
    levels = filed / _mean_rate(parts, factors, horizon).reindex(filed.index)
    multiples = own.model.multiples(horizon.quarters).mean(axis=0)
    levels = levels.where(np.isfinite(levels) & ~levels.index.isin(unknown), 1 / multiples)
    # Rounding keeps the cube's fingerprint the same on another machine.
    return [float(f"{level:.8g}") for level in levels[own.model.banks]]


def own_model(
    study: Study,
    model: BankModel,
    register: pd.DataFrame,
    parts: Parts | None,
    factors: Any,
    horizon: Horizon,
    *,
    pools: bool,
) -> OwnModel:
    """The model of the register's banks. Those without filings take their peers' values."""
    _check_start(study, model, horizon)
    if (register["pd"] == 1).any():
        message = "the filings account for loans in default. Leave out the rows with a pd of 1."
        raise refusal(study, _KEY, message)
    banks = sorted(register["bank"].unique())
    if (unknown := sorted(set(banks) - set(model.banks))) == banks:
        hint = suggest(banks[0], model.banks)
        raise refusal(study, _KEY, f"it has none of the register's banks. Use its labels. {hint}")
    if unknown:
        notify(
            f"{_KEY} has no filings of {listing(unknown)}. They take their peers' median income "
            "and shocks, and the register's level of losses."
        )
    link = factors.link
    z = link.last if study.model.pd_basis == "current" else link.mean / np.hypot(1, link.deviation)
    pds = {name: float(f"{x:.8g}") for name, x in zip(link.factors, ndtr(z), strict=True)}
    own = OwnModel(model.of(banks), [1.0] * len(banks), study.model.loss_level != "register", pds)
    if pools or not own.multiplied:
        return own
    own = replace(own, levels=fitted_levels(own, parts or [register], factors, horizon, unknown))
    multiples = own.multiples(horizon.quarters).mean(axis=0)
    ends = dict.fromkeys(f"{x:.2g}" for x in (multiples.min(), multiples.max()))
    notify(
        f"The filings set each bank's mean losses, at {' to '.join(ends)} times those of its "
        'register. To keep the register\'s, set loss_level = "register" under [model].'
    )
    return own
