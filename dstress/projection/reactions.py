"""How banks lend and pay out, given the headroom that their capital has above its hurdles.

Loans grow with nominal GDP, less `slope` points for each point by which that headroom falls short
of `buffer`. Under today's rules it is that above the nearest hurdle, and banks look at it every
quarter. In the FSAP it is Tier 1 above its minimum, at the start of each year (¶21).
"""

from typing import TYPE_CHECKING

import numpy as np

from dstress._types import Floats
from dstress.projection import fsap
from dstress.projection.requirements import EXPOSURE
from dstress.projection.rwa import SMALLEST_REMAINDER

if TYPE_CHECKING:
    from dstress.projection.engine import Figures, Step

_POINT = 0.01


def _headroom(step: "Step", figures: "Figures") -> Floats:
    """As a share of RWA. A bank with less than no capital does what one with none does."""
    model = step.model
    if model.plan.rules == "source":
        least = fsap.minima(model.plan.hurdles, step.calendar_year).tier1
        return figures["tier1"] / figures["rwa"] - least
    floored = {name: np.maximum(figures[name], 0.0) for name in model.capitals}
    return model.requirements.surplus(step.period, figures | floored) / figures["rwa"]


def grow(step: "Step") -> "Figures":
    """The balance sheet before the step's losses. `demand` is an index of nominal GDP."""
    model, before, rules = step.model, step.before, step.model.plan.growth
    kept = {
        name: before[name] for name in ("loans", "total_assets", "deposits", "demand", EXPOSURE)
    }
    if model.plan.static:
        return kept
    points = np.maximum(fsap.gap(rules.buffer, _headroom(step, before)), 0.0) / _POINT
    if model.plan.rules == "source" if rules.rounded is None else rules.rounded:
        points = np.floor(points + 0.5 + 1e-11)  # halves go up
    nominal = model.nominal_growth[step.period]
    growth = np.maximum(nominal - rules.slope * points * _POINT, SMALLEST_REMAINDER - 1)
    span = 1 / model.periods.per_year if model.plan.dynamic else step.share
    loans, others = before["loans"] * (1 + growth * span), 1 + nominal * span
    assets = loans + (before["total_assets"] - before["loans"]) * others
    return {name: kept[name] * others for name in ("deposits", "demand")} | {
        "loans": loans,
        "total_assets": assets,
        EXPOSURE: kept[EXPOSURE] * (assets / before["total_assets"]),
    }


def dividends(step: "Step") -> Floats:
    """A share of the year's profit, as far as capital stays above a floor.

    Today that floor holds the buffers (CRD Articles 141(1), 141b(1)). On a static balance sheet,
    capital after dividends never falls as profit rises. On a dynamic one, the share falls to 0 over
    the last `buffer` of headroom, as it does in steps in the FSAP (¶18, ¶19 and Table 4).
    """
    model, plan, now = step.model, step.model.plan, step.now
    share: Floats | float = plan.current.payout
    if plan.rules == "source":
        least = fsap.minima(plan.hurdles, step.calendar_year)
        headroom = fsap.gap(now["total_capital"] / now["rwa"], least.total_capital)
        share = np.asarray(plan.dividends.payouts)[
            np.searchsorted(plan.dividends.buffers, headroom)
        ]
        free = [now[name] - getattr(least, name) * now["rwa"] for name in model.capitals]
    elif plan.dynamic:
        free = [model.requirements.surplus(step.period, now)]
        if plan.growth.buffer:
            share = share * np.clip(free[0] / now["rwa"] / plan.growth.buffer, 0.0, 1.0)
    else:
        free = [now[name] - model.requirements.kept[name] for name in model.capitals]
    paid = share * now["profit"]
    for amount in free:
        paid = np.minimum(paid, amount)
    return np.maximum(paid, 0.0)
