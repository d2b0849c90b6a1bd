"""Project a plan's banks along a cube."""

import json
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from dstress.cube.futures import drawn_scenarios
from dstress.cube.location import Location
from dstress.cube.paths import is_path
from dstress.cube.reader import stored_study
from dstress.errors import InputError
from dstress.projection.engine import Credit
from dstress.projection.from_cube.charges import Charges
from dstress.projection.from_cube.distribution import with_draws
from dstress.projection.from_cube.losses import CubeLosses, check_keys, open_whole, read_losses
from dstress.projection.inputs import Inputs, Simulated, read_inputs
from dstress.projection.results import mean_projection, with_risk_weights
from dstress.projection.rwa import in_grades
from dstress.projection.settings import Plan, Rules, read_plan
from dstress.projection.study import stored_settings
from dstress.study.scenarios import UNSTRESSED
from dstress.study.scenarios.series import scenario_series
from dstress.tables import Source
from dstress.tables.settings import SettingsSource


def open_plan(
    source: Any,
    settings: SettingsSource,
    rules: Rules | None,
    /,
    **tables: Source | None,
) -> tuple[xr.Dataset, Plan, Simulated]:
    """A cube, the settings that it has stored under those given, and what it holds.

    A register in parts comes as `in_grades` gives it.
    """
    cube = open_whole(source)
    address = cube.attrs.get("source") if "fingerprint" in cube.attrs else None
    needed = partial(in_grades, ["factor"] if drawn_scenarios(cube) else [])
    study = stored_study(Location.of(address), cube.attrs, needed) if address else None
    stored, path = stored_settings(study) if study else {}, is_path(cube)
    plan = read_plan(settings, rules, stored=stored, **tables)
    if plan.banks is None:
        raise InputError(
            "Capital needs a banks table, and the cube's study has none. Give one as --banks, or "
            "as the key banks of a plan."
        )
    check_keys(plan.cube, path=path)
    names = cube["scenario"].values.tolist()
    simulated = Simulated(
        banks=cube["bank"].values.tolist(),
        economies={name: study.scenario(name).economy if study else None for name in names},
        quarters=cube["quarter"].values.tolist() if path else [],
        study=study,
        own_banks=plan.banks is stored.get("banks"),
    )
    return cube, plan, simulated


def _series(inputs: Inputs, simulated: Simulated) -> str:
    """What the scenarios state, as JSON, so that a report can draw them from the result alone."""
    study, scenarios = simulated.study, []
    for name, economy in inputs.scenarios.economies.items():
        own = study.scenario(inputs.plan.cube.scenarios.get(name, name)) if study else UNSTRESSED
        scenarios.append(replace(own, name=name, economy=own.economy or economy))
    quarters = inputs.model.periods.quarters
    return json.dumps(scenario_series(scenarios, study and study.model, quarters))


def _add_provisions(result: xr.Dataset, inputs: Inputs, charges: Charges, credit: Credit) -> None:
    """A path's default losses and allowance, and what its provisions rest on."""
    periods = inputs.model.periods
    defaults = periods.apart(credit.losses)
    allowance = charges.allowance + np.cumsum(periods.apart(credit.charges) - defaults, axis=0)
    if inputs.plan.dynamic:
        volume = result["path_loans"].values.transpose(1, 2, 0) / inputs.model.opening["loans"]
        defaults, allowance = defaults * volume, allowance * volume
    if given := inputs.model.given.get("credit_losses"):  # which says nothing of these
        defaults, allowance = (np.where(given.share > 0, np.nan, x) for x in (defaults, allowance))
    dims = "scenario", "quarter", "bank"
    result["path_losses"] = dims, defaults.transpose(2, 0, 1)
    result["path_allowance"] = dims, allowance.transpose(2, 0, 1)
    result.attrs["provision_quarters"] = charges.ahead
    if charges.income:
        result.attrs["fitted"] = "income and provisions" if charges.income.provides else "income"
    result.attrs |= {"impairment": 1} if charges.impairment else {}
    if charges.ahead and np.isnan(inputs.model.opening["allowance"]).any():
        text = f"an opening allowance of {3 * charges.ahead} months of credit_losses"
        result.attrs["assumed"] = "; ".join([*inputs.assumed, text])


def at_mean_losses(
    source: Any, settings: SettingsSource, rules: Rules | None, client: Any, **tables: Source | None
) -> tuple[xr.Dataset, Inputs, CubeLosses]:
    """The projection at mean losses, and what that of the draws takes."""
    cube, plan, simulated = open_plan(source, settings, rules, **tables)
    inputs = read_inputs(plan, simulated)
    losses = read_losses(cube, simulated, inputs, client)
    credit = losses.charges.credit(losses.charges.means)
    inputs = with_risk_weights(inputs, credit, losses.book)
    result = mean_projection(inputs, credit)
    if is_path(cube):
        _add_provisions(result, inputs, losses.charges, credit)
        result.attrs["series"] = _series(inputs, simulated)
    return result, inputs, losses


def along_cube(
    source: Any,
    settings: SettingsSource,
    rules: Rules | None,
    *,
    draws: bool | None,
    level: float | None,
    client: Any,
    **tables: Source | None,
) -> xr.Dataset:
    """The projection at mean losses and, with `draws`, its distribution.

    `settings` override those that the cube has stored, and `draws` the key `losses`.
    """
    result, inputs, losses = at_mean_losses(source, settings, rules, client, **tables)
    if draws is None:
        wanted = inputs.plan.cube.losses
        draws = wanted == "draws" or (wanted is None and bool(inputs.model.periods.quarters))
    return with_draws(result, inputs, losses, level) if draws else result
