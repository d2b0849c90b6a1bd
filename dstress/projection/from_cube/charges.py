"""From a cube's losses to what a bank's accounts bear: its other loans, and its provisions."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dstress._types import Bools, Floats
from dstress.errors import InputError, notify
from dstress.projection.engine import Credit
from dstress.projection.from_cube.income import Income
from dstress.projection.from_cube.years import Cells
from dstress.projection.inputs import Inputs
from dstress.projection.periods import Periods
from dstress.projection.rwa import RatedBook
from dstress.study.exposures import Exposures

if TYPE_CHECKING:
    from dstress.study.resolved import ResolvedStudy

WRONG_UNIT = "Set cube.unit to the factor that turns the cube's amounts into the banks table's"

_COVERED = 0.95 - 1e-9, 1.25  # the exposure over the loans, between which the cube is the book


@dataclass(frozen=True)
class Coverage:
    """How a register stands for banks' loans. Arrays are over (bank, 1)."""

    scale: Floats  # from the cube's losses to the bank's
    others: Floats  # a year's loss on the loans outside the cube
    provided: Floats  # EAD · LGD of the loans that are in default at the start, in the cube's unit
    book: RatedBook | None


def named_shares(banks: list[str], shares: Floats, chosen: Bools) -> str:
    """Name the first few chosen banks, each with its share."""
    named = [f"{banks[place]!r} ({shares.flat[place]:.3g})" for place in np.flatnonzero(chosen)]
    return ", ".join(named[:5]) + (f" and {len(named) - 5:,} more" if len(named) > 5 else "")


def _by_bank(rows: pd.DataFrame, values: Floats | pd.Series, banks: list[str]) -> Floats:
    sums = pd.DataFrame(np.asarray(values)).groupby(rows["bank"].to_numpy()).sum()
    return sums.reindex(banks, fill_value=0.0).to_numpy(float)


def coverage(inputs: Inputs, study: "ResolvedStudy | None") -> Coverage:
    """Compare the register with the banks' loans, and refuse what would lose nothing unasked."""
    rules, banks, opening = inputs.plan.cube, inputs.banks, inputs.model.opening
    scale, nothing = np.full((len(banks), 1), rules.unit), np.zeros((len(banks), 1))
    if study is None:
        notify("The cube has no stored portfolio, so cube.unit cannot be checked against loans.")
        return Coverage(scale, nothing, nothing, None)
    register, loans, used = study.register, opening["loans"], np.ones(scale.shape, bool)
    if inputs.plan.dynamic and study.horizon and study.horizon.run_off:
        raise InputError(
            'A dynamic balance sheet renews the loans that mature, but exposure = "run_off" leaves '
            "out their losses. Remove that key from [horizon]."
        )
    if given := inputs.model.given.get("credit_losses"):
        used = given.share.min(axis=(0, 2)).reshape(scale.shape) < 1
    exposure = rules.unit * _by_bank(register, register["ead"], banks)
    share = exposure / loans
    if (wrong := used & ((share < rules.least_coverage) | (share > rules.most_coverage))).any():
        raise InputError(
            f"The cube's exposure over the banks table's loans is outside {rules.least_coverage:g} "
            f"to {rules.most_coverage:g} for {named_shares(banks, share, wrong)}. {WRONG_UNIT}. "
            "If the amounts are right, change cube.least_coverage or cube.most_coverage."
        )
    if rules.other_loans is None and (short := used & (share < _COVERED[0])).any():
        raise InputError(
            f"The register has only a part of the loans of {named_shares(banks, share, short)}. "
            "Say what the rest loses, under [capital] in the study or [cube] in a plan:\n"
            '  other_loans = "scale" if it loses at the rate of the register\'s loans;\n'
            '  other_loans = "opening" if it keeps the rate of the banks table\'s credit_losses;\n'
            '  other_loans = "zero" if it loses nothing.\n'
            "`dstress run --resume` stores a changed [capital] without simulating again."
        )
    if (more := used & (share > _COVERED[1])).any():
        notify(
            f"The register's exposure exceeds the loans of {named_shares(banks, share, more)}. "
            "All of its losses count as losses on loans."
        )
    if rules.other_loans in ("opening", "zero") and (short := used & (share < _COVERED[0])).any():
        notify(
            f"The register has only a part of the loans of {named_shares(banks, share, short)}, "
            f'and the rest is not stressed: other_loans is "{rules.other_loans}".'
        )
    bad = register[register["pd"] == 1]
    rest, others = np.maximum(loans - exposure, 0.0), nothing
    if rules.other_loans == "opening":
        others = rest * np.maximum(opening["credit_losses"], 0.0) / loans
    elif rules.other_loans == "scale":
        performing = exposure - rules.unit * _by_bank(bad, bad["ead"], banks)
        scale = scale * (1 + rest / np.where(performing > 0, performing, np.inf))
    provided = _by_bank(bad, bad["ead"] * bad["lgd"], banks)
    _notify_other_losses(study, inputs, rules.unit * provided * used)
    # The loans that only `lines` give losses for are taken to be like the register's.
    weight = np.where(used, scale, rules.unit / np.clip(share, 1e-12, 1.0)).ravel()
    book = RatedBook.of_register(register, banks, weight) if inputs.model.irb.any() else None
    return Coverage(scale, others, nothing if study.migration else provided, book)


def _notify_other_losses(study: "ResolvedStudy", inputs: Inputs, provided: Floats) -> None:
    """Point out what the cube counts as a loss, and a bank's accounts would not."""
    if not study.migration and provided.any():
        notify(
            "Loans with a PD of 1 count as in default and provided for, so their opening loss is "
            f"not charged again: {named_shares(inputs.banks, provided, provided > 0)}."
        )
    if study.migration and not study.horizon and study.register.filter(regex="^value_").size:
        notify(
            "The cube's losses include changes in value from new ratings. All count as credit "
            "losses, gains too, and IRB weights follow them. For loans at amortised cost, "
            "remove the value_ columns from the study."
        )


def sure_losses(study: "ResolvedStudy", banks: list[str], cells: Cells) -> Floats:
    """The mean over some cells of the loss on loans with a PD of 1, by bank, in the cube's unit."""
    rows = study.register[study.register["pd"] == 1].reset_index(drop=True)
    amounts = [
        Exposures(rows, study.model.labels, study.scenario(name), [quarter]).amount()[:, 0]
        for name, quarter in cells
    ]
    return _by_bank(rows, np.mean(amounts, axis=0), banks).ravel()


def charged_once(sure: Floats, provided: Floats) -> Floats:
    """What to add to losses (period, bank, scenario), so that only a new worst counts of `sure`."""
    worst = np.maximum.accumulate(np.maximum(sure, provided))
    return np.diff(worst, axis=0, prepend=np.broadcast_to(provided, worst[:1].shape)) - sure


@dataclass(frozen=True)
class Charges:
    """Turns a cube's losses into the engine's. Arrays end in the axes (bank, scenario).

    The allowance at a quarter's end covers the losses of the next `ahead` quarters, and is at least
    `least`. If the cube has `impairment` charges of its own, they follow the rows of its losses.
    """

    periods: Periods
    scale: Floats
    added: Floats  # by row of the cube's losses
    means: Floats  # of the cube's rows
    ahead: int
    impairment: bool
    allowance: Floats  # the opening one
    least: Floats
    follow_loans: bool
    income: Income | None = None

    def own(self, rows: Floats) -> Floats:
        """Each period's losses in the banks' unit, from rows of the cube over (row, bank, path)."""
        return rows[: len(self.added)] * self.scale + self.added

    def credit(self, rows: Floats, scores: Floats | None = None) -> Credit:
        """What follows from rows of the cube, and from the `scores` of the banks' own shocks."""
        credit = replace(self._with_income(rows, scores), follow_loans=self.follow_loans)
        if not (self.follow_loans and self.periods.quarters):
            return credit
        built = self.periods.apart(credit.charges - credit.losses)
        return replace(credit, allowance=self.allowance + built.cumsum(axis=0) - built)

    def _with_income(self, rows: Floats, scores: Floats | None) -> Credit:
        credit = self._credit(rows)
        if self.income is None:
            return credit
        flows = self.income.flows(self.own(rows)[: len(self.periods)], scores)
        lines = {name: self.periods.to_date(flow) for name, flow in flows.items()}
        provisions = lines.pop("provisions")
        charges = provisions if self.income.provides else credit.charges
        return replace(credit, charges=charges, income=lines)

    def _credit(self, rows: Floats) -> Credit:
        periods, count = self.periods, len(self.periods)
        losses, means = self.own(rows), self.own(self.means)
        to_date, mean = periods.to_date(losses[:count]), periods.to_date(means[:count])
        if self.impairment:
            return Credit(to_date, periods.to_date(self.own(rows[count:])), mean)
        if not self.ahead:
            return Credit(to_date, to_date, mean)
        flows = [*losses, *[means[-1]] * self.ahead]  # beyond its end, a path loses its last mean
        charges, window, start = to_date.copy(), sum(flows[: self.ahead]), self.allowance
        for period in range(count):
            window = window + flows[period + self.ahead] - flows[period]
            allowance = np.maximum(window, self.least)
            charges[period] += allowance - start
            start = allowance if periods.closes[period] else start
        return Credit(to_date, charges, mean)


def opening_allowance(inputs: Inputs, ahead: int) -> tuple[Floats, Floats]:
    """The allowance at the start, and the least that it can fall to.

    A reported one also covers loans that are in default already, so none of it is released.
    """
    opening = inputs.model.opening
    given, usual = opening["allowance"], np.maximum(opening["credit_losses"], 0.0) * ahead / 4
    return np.where(np.isnan(given), usual, given), np.nan_to_num(given, nan=-np.inf)
