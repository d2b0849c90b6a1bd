"""Checks of a projection whose equations or rules may not suit its banks."""

import numpy as np
import xarray as xr

from dstress._types import Bools
from dstress.errors import InputError, listing, notify
from dstress.projection.engine import Credit, Figures
from dstress.projection.fsap import minima
from dstress.projection.inputs import Inputs
from dstress.projection.settings import Plan

_LARGEST_JUMP = 1.5  # of a group's line in the first year, before the equation is put in doubt
_LAST_YEAR = 2015  # of the note's own test
_VISIBLE = 0.0001  # a difference between two capital ratios
_LARGEST_DRIFT = 1.25  # of an IRB bank's risk weight, in the mildest scenario
_BY_EQUATION = ("net_interest_income", "fees", "operating_cost", "credit_losses", "write_ups")


def check_lines(inputs: Inputs, yearly: Figures, credit: Credit | None) -> None:
    """Stop at the first year in which a satellite has run away, and name those that jump."""
    model = inputs.model
    limit = 10 * model.opening["total_assets"] * yearly["demand"]
    wild = np.stack([~(np.abs(yearly[line]) <= limit) for line in _BY_EQUATION], axis=1)
    for year, line, bank, scenario in np.argwhere(wild)[:1]:
        raise InputError(
            f"Bank {inputs.banks[bank]!r}: {_BY_EQUATION[line]} is "
            f"{yearly[_BY_EQUATION[line]][year, bank, scenario]:g} in {model.periods.years[year]} "
            f"under scenario {inputs.scenarios.names[scenario]!r}, which cannot be right. Check "
            "the equation's coefficients, and the units of its variables."
        )
    replaced = {*model.given, *(("credit_losses", *credit.income) if credit else ())}
    lines = [x for x in _BY_EQUATION[:4] if x not in replaced]
    _notify_jumps(inputs, yearly, lines)
    if model.plan.rules == "source" and "credit_rwa" not in model.given:
        _notify_rwa_drift(inputs, yearly)


def _notify_jumps(inputs: Inputs, yearly: Figures, lines: list[str]) -> None:
    """Say where given intercepts do not seem to be made for these banks, or for these units."""
    periods = inputs.model.periods
    share = periods.share[periods.closes][0]

    def jumps(line: str, members: Bools) -> bool:
        if line == "net_interest_income" and inputs.model.marks:
            members = members & ~inputs.model.marks.repriced.ravel()
        before = inputs.model.opening[line][members].sum() * share
        change = yearly[line][0, members].sum(axis=0) / before if before else np.ones(1)
        return bool(((change > _LARGEST_JUMP) | (change < 1 / _LARGEST_JUMP)).all())

    groups = np.array(inputs.groups)
    for group in dict.fromkeys(inputs.groups):
        profile = inputs.plan.profile(group)
        if profile and profile.intercepts == "bank":
            continue
        if jumped := [line for line in lines if jumps(line, groups == group)]:
            notify(
                f"Group {group!r}: {listing(jumped)} change(s) by a factor of more than "
                f"{_LARGEST_JUMP:g} in the first year of every scenario. If that is not meant, "
                "check satellites.currency_unit, the scenarios' units and the profile's intercepts."
            )


def _notify_rwa_drift(inputs: Inputs, yearly: Figures) -> None:
    """The FSAP's weights follow losses against the opening year's, so a quiet one inflates them."""
    drift = yearly["risk_weights"][-1].min(axis=1)
    if (drifting := drift > _LARGEST_DRIFT).any():
        notify(
            f"The IRB risk weights of {listing(np.array(inputs.banks)[drifting], 3)} end up to "
            f"{drift.max():.1f} times their opening level even in the mildest scenario, since "
            "projected losses exceed the opening year's. If that year was unusually quiet, give "
            'normal credit_losses, lower rwa.blend, or set intercepts = "bank".'
        )


def notify_thin_cet1(plan: Plan, result: xr.Dataset, years: list[int]) -> None:
    """The note's hurdles leave CET1 out, so a bank can pass with less than its legal minimum."""
    if "cet1_ratio" not in result:
        return
    least = np.array([minima(plan.hurdles, y).cet1 * (y > _LAST_YEAR) for y in years])[:, None]
    ratio = result["cet1_ratio"].values
    thin = (np.round(least - ratio, 12) > 0) & ~result["failed"].values
    if plan.rules == "source" and thin.any():
        banks = result["bank"].values[thin.reshape(-1, thin.shape[-1]).any(axis=0)]
        lowest = np.where(thin, ratio, np.inf).argmin()
        notify(
            f"{listing(banks, 3)} pass with a CET1 ratio as low as {ratio.flat[lowest]:.2%}, below "
            f"the minimum of {np.broadcast_to(least, thin.shape).flat[lowest]:.2%}, which the "
            'rules of 2011 do not test. Set rules = "current", or hurdles.yardstick = "cet1".'
        )


def notify_flattered(result: xr.Dataset) -> None:
    """Where, in any year, a scenario with more losses than the mildest gives a higher ratio.

    That is the method at work and no fault, so only the command, which leads with ratios, tells it.
    """
    ratio, losses = result[f"{result.attrs['yardstick']}_ratio"], result["credit_losses"]
    mildest = int(losses.sum(["year", "bank"]).values.argmin())
    so_far = losses.cumsum("year")
    harsher = so_far > so_far.isel(scenario=mildest, drop=True)
    flattered = harsher & (ratio > ratio.isel(scenario=mildest, drop=True) + _VISIBLE)
    cause = (
        'Lower growth and defaults take RWA away, which rules = "current" prevents. Compare the '
        "amounts of capital too."
    )
    if result.attrs["rules"] == "current":
        cause = "Their other lines are better there: check the equations, lines or positions."
    if result.attrs.get("balance_sheet") == "dynamic":
        cause = "They lend less there, which takes RWA away, or their other lines are better."
    names = result["scenario"].values.tolist()
    for name in names:
        if (found := flattered.sel(scenario=name)).any():
            banks = found["bank"].values[found.any("year").values]
            years = ", ".join(map(str, found["year"].values[found.any("bank").values]))
            notify(
                f"{len(banks):,} bank(s), {listing(banks, 3)}, have more credit losses in scenario "
                f"{name!r} than in {names[mildest]!r}, yet a higher ratio in {years}. " + cause
            )
