"""Add draws to a cube until ES is as precise as its study asks."""

import math
import sys
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from distributed import Client

from dstress.cube import writer
from dstress.cube.lock import Claim
from dstress.cube.measures import measure
from dstress.cube.paths import is_path, only_quarters
from dstress.cube.reader import as_dataset
from dstress.errors import notify
from dstress.portfolio import SYSTEM
from dstress.simulation.filling import fill
from dstress.study.resolved import PrecisionTarget, ResolvedStudy

# An error estimated from fewer factor draws in the tail is too often too small to stop on.
_TRUSTED_TAIL_DRAWS = 200
_MOST_GROWTH = 30.0  # in one round, since early estimates are rough
_MARGIN = 1.15


def _assess(
    cube: xr.Dataset, target: PrecisionTarget, every_bank: bool, client: Client
) -> tuple[float, float, str]:
    """The widest relative half-width among the cells, and by what factor the draws fall short.

    The text tells of a tail on too few draws, whose half-width cannot be trusted.
    """
    if path := is_path(cube):  # whose target is the loss over the whole horizon
        cube = only_quarters(cube, cube["quarter"].values[-1])
    measures = measure(cube, [target.level], client, path)
    system = measures.sel(bank=slice(None) if every_bank else SYSTEM, level=target.level)
    es, error, draws = (
        system[n].values[cube["simulated"].values] for n in ("es", "es_se", "tail_draws")
    )
    widths = 1.96 * error / np.where(es, abs(es), 1.0)  # NaN where ES is blank
    caveat = ""
    if draws.min() < _TRUSTED_TAIL_DRAWS:
        caveat = (
            f"That rests on about {draws.min():.0f} factor draws in the tail, and needs "
            f"{_TRUSTED_TAIL_DRAWS}. "
        )
    scarcity = _TRUSTED_TAIL_DRAWS / max(draws.min(), 1.0)
    shortfall = max((np.nan_to_num(widths).max() / target.precision) ** 2, scarcity)
    return float(np.nan_to_num(widths, nan=np.inf).max()), float(shortfall), caveat


def reach_precision(
    client: Client,
    study: ResolvedStudy,
    target: PrecisionTarget,
    claim: Claim,
    attributes: dict[str, Any],
    progress: bool,
) -> None:
    """Extend the cube round by round, and only then mark it complete and say how that ended.

    `attributes` are those that `fill` has returned.
    """
    every_bank = study.tail_sampling == "banks"
    whose = "every bank's" if every_bank else "the system's"

    def say(message: str) -> None:
        if progress:
            print(message, file=sys.stderr, flush=True)

    while True:
        cube = as_dataset(claim.location, attributes)
        width, shortfall, caveat = _assess(cube, target, every_bank, client)
        known = f"{'seems' if caveat else 'is'} within {width:.2%} at 95% confidence"
        state = (
            f"with {study.factor_draws:,} factor draws, {whose} {100 * target.level:.10g}% ES "
            f"{known if math.isfinite(width) else 'is not known'}"
        )
        if shortfall <= 1 or study.factor_draws >= target.max_factor_draws:
            break
        wanted = math.ceil(study.factor_draws * min(_MARGIN * shortfall, _MOST_GROWTH))
        study = replace(study, factor_draws=min(wanted, target.max_factor_draws))
        say(f"So far, {state}. {caveat}Going on to {study.factor_draws:,}.")
        attributes = fill(client, study, claim, "extend", progress)
    reached = shortfall <= 1
    achieved = width if math.isfinite(width) else None
    outcome = {
        "target": target.precision,
        "level": target.level,
        "achieved": achieved,
        "reached": reached,
    }
    notice = (
        f"The budget is spent and the precision target of {target.precision:.2%} is not "
        f"assured: {state}. {caveat}It needs about {shortfall:,.1f} times as many draws: "
        "raise max_factor_draws, and run again with --extend."
    )
    stored = outcome if reached else outcome | {"notice": notice}
    writer.annotate(claim, attributes | {"precision": stored})
    if reached:
        say(f"The precision target is reached: {state}.")
    else:
        notify(notice)
