"""A study's transition matrix and its rules for provisions, as a cube stores them."""

from typing import Annotated, Any, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field

from dstress._types import Bools, Floats, Ints
from dstress.tables.settings import Settings, Whole

ORIGINATION = "origination_rating"
OPENING_STAGE = "opening_stage"  # the column stage in numbers. A user's own columns are text


class ProvisionsSection(Settings):
    """The rules for allowances under IFRS 9, in a path with rating migration.

    Attributes
    ----------
    stage_2
        Ratings that are always in stage 2. If the ratings are stages, it is the second.
    pd_ratio
        A loan is in stage 2 once its PD is this multiple of that at origination. It is 3, unless
        `stage_2` is given or the ratings are stages.
    low_risk_pd
        That rule spares a loan whose PD is at most this.
    discount_rate
        The yearly rate at which expected losses are discounted.
    reversion_quarters
        The quarters after the horizon in which expectations return to the long run.
    maturity
        The remaining life in years of a row without its own.
    """

    stage_2: list[str | int] | None = None
    pd_ratio: Annotated[float, Field(ge=1)] | None = None
    low_risk_pd: Annotated[float, Field(ge=0, le=1)] = 0.003
    discount_rate: Annotated[float, Field(ge=0, lt=1)] = 0.0
    reversion_quarters: Annotated[Whole, Field(ge=0, le=400)] = 8
    maturity: Annotated[float, Field(gt=0, le=100)] = 2.5


class Migration(NamedTuple):
    """The last of the `states` is default."""

    states: list[str]
    matrix: list[list[float]]
    quarterly: list[list[float]] | None = None  # these two belong to a path
    provisions: dict[str, Any] | None = None  # the keys of `ProvisionsSection`

    @property
    def period(self) -> Floats:
        """The matrix of one step, which is a quarter in a path."""
        return np.array(self.quarterly or self.matrix)

    @property
    def pds(self) -> Floats:
        """One-year PDs by state."""
        return np.array(self.matrix)[:, -1]

    @property
    def value_columns(self) -> list[str]:
        """The portfolio's columns for a one-year revaluation."""
        return [f"value_{rating}" for rating in self.states[:-1]]

    def codes(self, ratings: pd.Series) -> Ints:
        """Places among the states, or −1."""
        return pd.Index(self.states).get_indexer(ratings)

    def in_stage_2(self) -> Bools:
        """(rating at origination, rating now)."""
        assert self.provisions
        pds, rules = self.pds[:-1], self.provisions
        staged = np.tile(np.isin(self.states[:-1], rules["stage_2"]), (pds.size, 1))
        if rules["pd_ratio"]:
            risen = pds >= rules["pd_ratio"] * pds[:, None] * (1 - 1e-9)
            staged |= np.triu(risen & (pds > rules["low_risk_pd"]), 1)
        return staged

    def origination(self, register: pd.DataFrame) -> Ints:
        """Each row's rating when it was lent."""
        return self.codes(register[ORIGINATION if ORIGINATION in register else "rating"])

    def staging(self, register: pd.DataFrame) -> tuple[Bools, Ints]:
        """Which ratings are in stage 2, (kind, rating), and each row's kind.

        A row keeps a given opening stage while its rating is no better, or in stage 1 no worse.
        """
        rule, origination = self.in_stage_2(), self.origination(register)
        if OPENING_STAGE not in register or register[OPENING_STAGE].dtype.kind != "f":
            return rule, origination
        places = np.minimum([origination, self.codes(register["rating"])], len(rule) - 1)
        shape, stages = (*rule.shape, 4), register[OPENING_STAGE].fillna(0).to_numpy(int)
        kinds, kind = np.unique(np.ravel_multi_index((*places, stages), shape), return_inverse=True)
        origination, opening, stage = np.unravel_index(kinds, shape)
        worse = np.arange(len(rule)) - opening[:, None]
        held_in, held_out = (
            (stage == 2)[:, None] & (worse >= 0),
            (stage == 1)[:, None] & (worse <= 0),
        )
        return (rule[origination] | held_in) & ~held_out, kind

    def revaluation(self, register: pd.DataFrame) -> Floats:
        """The value at the opening rating less that in each state, (row, state).

        In default, the loss of EAD·LGD comes on top. A row without values is worth its EAD.
        """
        values = register.reindex(columns=[*self.value_columns, "ead"]).to_numpy(float)
        values = np.where(np.isnan(values), values[:, -1:], values)
        return values[np.arange(len(values)), self.codes(register["rating"])][:, None] - values
