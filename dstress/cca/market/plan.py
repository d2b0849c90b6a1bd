"""The plan of a run on daily market data. `defaults.toml` explains each key."""

import datetime
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import pandas as pd
from pydantic import (
    BeforeValidator,
    Field,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from dstress.tables import Table
from dstress.tables.grid import Origins
from dstress.tables.settings import (
    Settings,
    SettingsSource,
    TableSource,
    Whole,
    load_settings,
)
from dstress.tables.settling import Declared, Given, disclose


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _number_or_table(value: Any, table: ValidatorFunctionWrapHandler) -> object:
    if not _is_number(value):
        return table(value)
    if not -0.1 <= value <= 1:
        raise ValueError("Give a fraction a year, such as 0.02 for 2%")
    return float(value)


def _moment(value: Any) -> object:
    if value != "rolling" and not (_is_number(value) and abs(value) < 100):
        raise ValueError('It must be a number below 100 in size, or "rolling"')
    return value


def _day(value: object) -> object:
    if isinstance(value, datetime.datetime):
        return value.date()
    try:
        return datetime.date.fromisoformat(value) if isinstance(value, str) else value
    except ValueError:
        raise ValueError("Write a date as 2008-09-15") from None


_Day = Annotated[datetime.date, BeforeValidator(_day)]
_Moment = Annotated[Any, BeforeValidator(_moment)]


class MarketPlan(Settings):
    """The tables to read, and how to turn them into the inputs of Merton's model."""

    market_value: TableSource = None
    cds: TableSource = None
    prices: TableSource = None
    assets: TableSource = None
    book_equity: TableSource = None
    barrier: TableSource = None
    rate: Annotated[TableSource, WrapValidator(_number_or_table)]
    rate_column: str | None = None
    banks: list[str] | None = None
    start: _Day | None = None
    end: _Day | None = None
    horizon: Annotated[float, Field(gt=0, le=50)]
    volatility_window: Annotated[Whole, Field(ge=10)]
    days_per_year: Annotated[float, Field(gt=0, le=366)]
    barrier_share: Annotated[float, Field(gt=0, le=1)]
    reporting_lag_days: Annotated[Whole, Field(ge=0, le=3660)]
    accounts_valid_days: Annotated[Whole, Field(ge=1, le=36600)]
    flat_days: Annotated[Whole, Field(ge=2)]
    stale_days: Annotated[Whole, Field(ge=2)]
    basis: Annotated[float, Field(ge=0.5, le=2)]
    skewness: _Moment
    excess_kurtosis: _Moment
    accept: list[Literal["units"]] = []

    def as_table(self, rows: pd.DataFrame) -> Table:
        """Rows from several of its tables, whose doubts the plan itself can accept."""
        declared = Declared({"accept": self.accept}, given=Given("keys", "in the plan"))
        return Table("The plan", rows, Origins(declared=declared))

    @model_validator(mode="after")
    def _has_its_tables(self) -> Self:
        if self.market_value is None and self.cds is None:
            raise ValueError("There are no market data. Add market_value, cds or both")
        if self.market_value is None and self.prices is not None:
            raise ValueError("Prices give only the volatility. Add market_value")
        given = [table is not None for table in (self.assets, self.book_equity, self.barrier)]
        if given not in ([True, True, False], [False, False, True]):
            raise ValueError("Give either assets and book_equity, or barrier")
        if self.barrier is not None and self.barrier_share != 1:
            raise ValueError("A ready barrier is used as it is. Remove barrier_share")
        return self


def load_plan(source: SettingsSource) -> MarketPlan:
    """Check a plan, and fill in the defaults."""
    plan = load_settings(MarketPlan, source, defaults=Path(__file__).with_name("defaults.toml"))
    disclose("The plan", plan.accept)
    return plan
