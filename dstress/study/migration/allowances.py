"""What a loan that has not defaulted must have set aside, by rating and quarter."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from dstress._types import Floats, Ints
from dstress.factors import FactorModel
from dstress.factors.paths.ratings import Grades, mean_matrices
from dstress.factors.paths.survival import quarter_moments
from dstress.study.exposures import Exposures
from dstress.study.horizon import Horizon
from dstress.study.migration.settings import Migration
from dstress.study.scenarios import Scenario

_ENTRIES = 1 << 21  # of matrices in memory at once


class Allowances(NamedTuple):
    """A row's allowance is its `weight` times the table of its `kind`."""

    table: Floats  # (kind, state, date): date 0 is the opening. It is 0 in default
    kind: Ints
    weight: Floats


def _distinct(*columns: np.ndarray) -> tuple[Ints, Ints]:
    """The first row of each combination, in their sorted order, and each row's combination."""
    code = np.zeros(len(columns[0]), np.int64)
    for values in np.column_stack(columns).T:
        own, distinct = pd.factorize(values, sort=True)
        code = pd.factorize(code * distinct.size + own, sort=True)[0]
    return np.unique(code, return_index=True)[1], code


class Outlook:
    """A scenario's expectations for the rows of a register. They are the same in every draw."""

    def __init__(
        self,
        register: pd.DataFrame,
        model: FactorModel,
        migration: Migration,
        scenario: Scenario,
        horizon: Horizon,
    ) -> None:
        assert migration.provisions
        self._model, self._migration, self._horizon = model, migration, horizon
        self._exposures = Exposures(register, model.labels, scenario, horizon.labels)
        labels = np.arange(len(model.labels))
        self._moments = quarter_moments(horizon.sampler(model, scenario), model, labels)
        self._ead, self._lgd = register["ead"].to_numpy(), register["lgd"].to_numpy()
        years = register.reindex(columns=["maturity"])["maturity"]
        life = np.maximum(4 * years.fillna(migration.provisions["maturity"]).to_numpy(float), 1.0)
        self._life = life if horizon.run_off else np.ceil(life - 1e-9)
        self._in_stage_2, self._staging = migration.staging(register)

    def _matrices(self, grades: Grades) -> Floats:
        """(grade, quarter, rating, state), with the long run after the last quarter."""
        count, matrix = len(grades.factor), self._migration.period
        moments = self._moments[grades.factor]
        moments = moments[:, :, :1] if (moments == moments[:, :, :1]).all() else moments
        ones = np.ones((count, 1))
        usual = grades._replace(scales=ones, adds=0 * ones, correlation_scale=1.0)
        own = mean_matrices(grades, self._model, matrix, moments)
        own = np.broadcast_to(own, (count, self._horizon.quarters, *own.shape[2:]))
        standard = np.tile([[[0.0]], [[1.0]]], (count, 1, 1, 1))
        return np.hstack([own, mean_matrices(usual, self._model, matrix, standard)])

    def _amounts(self, rows: Ints) -> Floats:
        """Multiples of EAD·LGD, by quarter and in the long run, where only the LGD has reverted."""
        ead, lgd = (
            np.divide(scaled, own[rows, None], np.ones_like(scaled), where=own[rows, None] > 0)
            for scaled, own in [
                (self._exposures.ead(rows), self._ead),
                (self._exposures.lgd(rows), self._lgd),
            ]
        )
        by_quarter = np.broadcast_to(ead * lgd, (len(rows), self._horizon.quarters))
        return np.column_stack([by_quarter, ead[:, -1]]).round(13)

    def allowances(self, rows: Ints) -> Allowances:
        """Those of some rows that have not defaulted."""
        from dstress.study.migration.kernels import fill_allowances

        rules, horizon = self._migration.provisions or {}, self._horizon
        grades, grade = Grades.of(self._exposures.loans.take(rows))
        amounts, life = self._amounts(rows), self._life[rows]
        first, loan = _distinct(grade, life, amounts)
        ratings = len(self._migration.states) - 1
        by_stage = np.empty((first.size, 2, ratings, horizon.quarters + 1))
        discount = (1 + rules["discount_rate"]) ** -0.25
        settings = horizon.run_off, rules["reversion_quarters"], discount
        step = max(_ENTRIES // ((horizon.quarters + 1) * ratings**2), 1)
        for start in range(0, len(grades.factor), step):
            part = slice(*np.searchsorted(grade[first], [start, start + step]))
            own, matrices = first[part], self._matrices(grades.take(slice(start, start + step)))
            loans = grade[own] - start, amounts[own], life[own]
            fill_allowances(matrices, *loans, settings, np.empty((2, ratings)), by_stage[part])
        first, kind = _distinct(loan, self._staging[rows])
        stage = self._in_stage_2[self._staging[rows[first]]].astype(int)
        table = np.zeros((first.size, ratings + 1, horizon.quarters + 1))
        table[:, :-1] = by_stage[loan[first, None], stage, np.arange(ratings)]
        return Allowances(table, kind, self._ead[rows] * self._lgd[rows])
