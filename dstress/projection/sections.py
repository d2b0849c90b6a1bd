"""The sections of a projection's settings, each with its checks. `defaults.toml` explains them."""

import math
import os
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from dstress.errors import suggest
from dstress.liquidity.settings import Sales, read_settings
from dstress.tables.settings import (
    Fraction,
    Settings,
    TableSource,
    Whole,
    locate,
)

Capital = Literal["cet1", "tier1", "total_capital"]
Approach = Literal["irb", "standardised"]

_NotNegative = Annotated[float, Field(ge=0)]
_Positive = Annotated[float, Field(gt=0)]
_Probability = Annotated[float, Field(gt=0, le=1)]
_Count = Annotated[Whole, Field(ge=1)]


class Profile(Settings):
    equations: str | None = None
    intercepts: Literal["given", "bank"] | None = None
    approach: Approach = "standardised"
    operational_rwa_grows: bool = False
    rwa_step: Fraction = 0.0
    ineligible_capital: Fraction = 0.0


class SatelliteRules(Settings):
    coefficients: TableSource = None
    currency_unit: _Positive | None = None


class Trading(Settings):
    history: TableSource = None
    distribution: Literal["normal", "empirical"]
    fewest_years: Annotated[Whole, Field(ge=2)]


class Funding(Settings):
    threshold: Fraction
    cost: Fraction
    per_point: bool


class Rates(Settings):
    deposit_beta: Fraction


class RunRules(Sales):
    starts: Fraction
    ends: Annotated[float, Field(ge=-1, le=1)]
    outflow: Fraction

    @model_validator(mode="before")
    @classmethod
    def _sell_as_in_the_liquidity_test(cls, values: Any) -> Any:
        if not (isinstance(values, dict) and isinstance(values.get("haircut", {}), dict)):
            return values
        usual = read_settings(None)
        haircut = usual.haircut.model_dump() | values.get("haircut", {})
        return {"encumbered": usual.encumbered, **values, "haircut": haircut}

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.ends >= self.starts:
            raise ValueError("Give a ratio for ends that is below the one for starts")
        return self


class Irrbb(Settings):
    currency: str | None = None
    floor: Annotated[float, Field(ge=-0.1, le=0)] | None = None
    sizes: dict[str, Annotated[list[Fraction], Field(min_length=3, max_length=3)]]

    @model_validator(mode="after")
    def _check_currency(self) -> Self:
        if self.currency is not None and self.currency not in self.sizes:
            raise ValueError(
                f"There are no shocks for the currency {self.currency!r}. "
                f"{suggest(self.currency, self.sizes)} For another, add it under irrbb.sizes"
            )
        return self


class Tax(Settings):
    rate: Fraction
    unrealised: bool

    @property
    def kept(self) -> float:
        """The share of a gain or loss on securities that counts, if it passes by profit."""
        return 1 - self.rate if self.unrealised else 1.0


class Dividends(Settings):
    buffers: list[Fraction]
    payouts: list[Fraction]

    @model_validator(mode="after")
    def _check_bands(self) -> Self:
        if any(low >= high for low, high in pairwise(self.buffers)):
            raise ValueError("List the buffers in rising order")
        if len(self.payouts) != len(self.buffers) + 1:
            raise ValueError("Give one payout for each buffer, and one more for above the last")
        return self


class Growth(Settings):
    buffer: Fraction
    slope: _NotNegative
    rounded: bool | None = None
    inflation: Annotated[float, Field(gt=-1, le=1)]


class AssetClass(Settings):
    asset_class: Literal[
        "corporate", "sovereign", "institutions", "mortgage", "revolving", "retail"
    ]
    share: Fraction
    loss_multiple: _NotNegative


class Rwa(Settings):
    defaulted_weight: _NotNegative
    lgd: _Probability
    maturity: Annotated[float, Field(ge=1, le=5)]
    pd_floor: Annotated[float, Field(ge=1e-6, le=1)]
    pd_cap: _Probability
    blend: Fraction | None = None
    classes: list[AssetClass]

    @model_validator(mode="after")
    def _check_book(self) -> Self:
        if not math.isclose(total := sum(one.share for one in self.classes), 1):
            raise ValueError(f"The shares of the classes sum to {total:g}. Make them sum to 1")
        if not self.pd_floor <= self.pd_cap < 1:
            raise ValueError("Give a pd_cap that is at least pd_floor, and below 1")
        return self


class Basel3(Settings):
    rwa_step_year: Whole
    phase_out_start: Whole
    phase_out_years: _Count


class Minima(Settings):
    year: Whole
    cet1: Fraction
    tier1: Fraction
    total_capital: Fraction
    conservation: Fraction = 0.0


class Hurdles(Settings):
    yardstick: Capital
    also_binding: list[Capital]
    extra_buffer: Fraction
    conservation_buffer: bool
    schedule: list[Minima]

    @model_validator(mode="after")
    def _check_schedule(self) -> Self:
        if not self.schedule or any(a.year >= b.year for a, b in pairwise(self.schedule)):
            raise ValueError("Give the schedule one row or more, in rising order of year")
        return self


class Current(Settings):
    cet1: Fraction
    tier1: Fraction
    total_capital: Fraction
    leverage: Fraction
    conservation: Fraction
    payout: Fraction


class Sovereign(Settings):
    holdings: TableSource = None
    haircuts: TableSource = None
    books: Literal["trading", "both", "all"] | None = None
    write_back: bool
    scenarios: dict[str, str]


class CubeRules(Settings):
    file: Any = None
    losses: Literal["mean", "draws"] | None = None
    unit: _Positive
    scenarios: dict[str, Any]
    quarter: Literal["all", 1, 2, 3, 4]
    beyond: Literal["refuse", "repeat"]
    years: Literal["independent", "same_draw"]
    follow_loans: bool
    quarters: _Count | None = None
    provision_quarters: Annotated[Whole, Field(ge=0, le=200)] | Literal["fitted"]
    impairment: bool
    other_loans: Literal["scale", "opening", "zero"] | None = None
    least_coverage: _NotNegative
    most_coverage: _Positive

    @field_validator("file")
    @classmethod
    def _locate(cls, value: object, info: ValidationInfo) -> object:
        if not isinstance(value, str | os.PathLike):
            raise ValueError("Input should be the path or URL of a cube")
        is_url = "://" in os.fspath(value)
        return locate(value, info.context["folder"]) if info.context and not is_url else value

    @field_validator("scenarios")
    @classmethod
    def _check_names(cls, scenarios: dict[str, Any]) -> dict[str, Any]:
        for name, given in scenarios.items():
            if not all(isinstance(x, str) for x in (given if isinstance(given, list) else [given])):
                raise ValueError(f"Set {name!r} to a name in quotes, or a list with one a year")
        return scenarios


class SingleFactor(Settings):
    loss_increases: list[_Positive]
    portfolio: TableSource = None
    largest_borrowers: _Count
