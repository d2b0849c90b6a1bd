"""Prepare a rated register for the migration kernels."""

import numpy as np
import pandas as pd

from dstress._types import Floats, Ints
from dstress.factors import FactorModel
from dstress.factors.paths.ratings import Grades
from dstress.simulation.books import borrower_starts, encode
from dstress.simulation.kernels.links import PROBIT, QUARTERLY
from dstress.simulation.kernels.migration.book import RatedBook
from dstress.study import Scenario
from dstress.study.exposures import Exposures
from dstress.study.horizon import Horizon
from dstress.study.migration.allowances import Allowances, Outlook
from dstress.study.migration.settings import Migration


class RatedRegister:
    """A register under one scenario: along its path, or in the `quarter` of a one-year study."""

    def __init__(
        self,
        register: pd.DataFrame,
        model: FactorModel,
        migration: Migration,
        scenario: Scenario,
        period: Horizon | str,
    ) -> None:
        self._model, self._migration = model, migration
        self._encoded, self._rating = (
            encode(register, model.labels),
            migration.codes(register["rating"]),
        )
        self._outlook = None
        self._revaluation: Floats = np.empty((0, 0))
        if isinstance(period, str):
            self.exposures = Exposures(register, model.labels, scenario, [period])
            self._revaluation = migration.revaluation(register)
        else:
            quarters, run_off = period.labels, period.run_off
            self.exposures = Exposures(register, model.labels, scenario, quarters, run_off=run_off)
            self._outlook = Outlook(register, model, migration, scenario, period)

    def _held(self, rows: Ints) -> Allowances:
        if self._outlook:
            return self._outlook.allowances(rows)
        table = np.zeros((rows.size, len(self._migration.states), 2))
        table[..., 1] = self._revaluation[rows]
        weight = self.exposures.ead_scale(rows)[:, 0] * table.any(axis=(1, 2))
        return Allowances(table, np.arange(rows.size), weight)

    def book(self, rows: Ints, bank: Ints, *, by_bank: bool = False) -> RatedBook:
        """The book of some rows at the given banks, without those that have defaulted already.

        As in `build_book`, borrowers are ordered by their own attributes alone.
        """
        banks, alive = bank.max() + 1, self._rating[rows] < len(self._migration.states) - 1
        rows, bank = rows[alive], bank[alive]
        grades, grade = Grades.of(self.exposures.loans.take(rows))
        borrower = self._encoded["borrower"].to_numpy()[rows]
        order = np.lexsort([borrower, self._rating[rows], grade, *([bank] if by_bank else [])])
        rows, bank, grade = rows[order], bank[order], grade[order]
        first, own = borrower_starts(borrower[order], bank, by_bank), self._encoded.iloc[rows]
        is_path = self._outlook is not None
        intercept, slope = grades.coefficients(
            self._model, self._migration.period, quarterly=is_path
        )
        table, kind, weight = self._held(rows)
        drift = np.zeros((banks, table.shape[2] - 1))
        np.add.at(drift, bank, weight[:, None] * np.diff(table[kind, self._rating[rows]]))
        spread = own.get("lgd_sd", 0.0) / np.sqrt(own["lgd"] * (1 - own["lgd"]))

        def floats(values: Floats | pd.Series) -> Floats:
            return np.array(values, np.float64, order="C")

        return RatedBook(
            link=QUARTERLY if is_path else PROBIT,
            factor=np.array(grades.factor, np.int64),
            intercept=floats(intercept),
            slope=floats(slope),
            key=np.array(own["key"].iloc[first], np.uint64),
            grade=np.array(grade[first], np.int64),
            rating=np.array(self._rating[rows[first]], np.uint8),
            loans=floats(own["count"].iloc[first]),
            first_exposure=np.append(first, rows.size),
            bank=np.array(bank, np.int64),
            amount=floats(self.exposures.amount(rows)),
            lgd=floats(self.exposures.lgd(rows)),
            spread=floats(spread.fillna(0.0)),
            kind=np.array(kind, np.int64),
            weight=floats(weight),
            table=floats(table[..., 1:]),
            drift=drift,
        )

    def of_banks(self, banks: slice) -> RatedBook:
        """The book of a range of banks."""
        bank = self._encoded["bank"].to_numpy()
        rows = np.arange(*np.searchsorted(bank, [banks.start, banks.stop]))
        return self.book(rows, bank[rows] - banks.start)
