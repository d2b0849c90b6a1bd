"""Match a loss cube to a plan's banks, scenarios and periods, and find its mean losses."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from dstress._types import Floats, Ints
from dstress.banks.draws import Scores
from dstress.cube.cells import Cell, Cube, as_dataset, cell_of, compute, lazy
from dstress.cube.futures import stored_futures
from dstress.cube.layout import DIMENSIONS
from dstress.cube.paths import is_path, require_history
from dstress.cube.reader import with_charges
from dstress.errors import CubeError, InputError, listing
from dstress.projection.from_cube import charges
from dstress.projection.from_cube.economies import Economies
from dstress.projection.from_cube.income import DrawnScores, check_income, own_income
from dstress.projection.from_cube.years import Cells, cells_by_year, scenarios_of_path
from dstress.projection.inputs import Inputs, Simulated
from dstress.projection.rwa import RatedBook
from dstress.projection.sections import CubeRules
from dstress.projection.settings import read_plan

if TYPE_CHECKING:
    from dstress.study.resolved import ResolvedStudy

_FOR_PATHS = "quarters", "provision_quarters", "impairment"
_FOR_YEARS = "quarter", "beyond", "years", "follow_loans"


@dataclass(frozen=True)
class Draws:
    """The part of a cube that one of the plan's scenarios takes, with banks in the cube's order."""

    losses: da.Array  # (row, bank, simulation): a path's quarters, or the cells that years take
    weights: list[da.Array | None]  # of each row; a path has one for all
    years: list[list[int]]  # the rows among which each year chooses; none in a path
    first: Cell  # for the draws' clusters


@dataclass(frozen=True)
class CubeLosses:
    """A cube, as a plan takes it."""

    places: Ints  # of the cube's banks in the banks table
    draws: list[Draws]  # by the plan's scenario
    charges: charges.Charges
    book: RatedBook | None
    scores: DrawnScores | None
    economies: dict[int, Economies]  # by the place of a scenario that draws them


def open_whole(source: Cube) -> xr.Dataset:
    """Open a cube, and refuse a selection that cannot be projected."""
    cube = as_dataset(source)
    if set(cube["loss"].dims) != set(DIMENSIONS):
        raise InputError(
            "The cube needs its scenario and quarter dimensions. Select from it with lists, as in "
            'cube.sel(scenario=["crash"]).'
        )
    if "impairment" in cube.attrs:
        raise InputError(
            "Capital needs the default losses too. Open the cube without impairment=True, and "
            "set impairment = true under [capital] or a plan's [cube]."
        )
    if is_path(cube):
        require_history(cube)
    return cube


def check_keys(rules: CubeRules, *, path: bool) -> None:
    """Refuse keys that are for the other kind of cube."""
    usual = read_plan(None).cube
    kind, other = ("a path", _FOR_YEARS) if path else ("no path", _FOR_PATHS)
    if keys := [key for key in other if getattr(rules, key) != getattr(usual, key)]:
        raise InputError(f"The cube is {kind}, so {listing(keys)} cannot apply. Remove the key(s).")
    if rules.impairment and rules.provision_quarters not in (0, usual.provision_quarters):
        raise InputError("impairment takes the place of provision_quarters. Remove one.")


def _of_a_path(cube: xr.Dataset, name: str, count: int, impairment: bool, scheduler: Any) -> Draws:
    part = cube.sel(scenario=name).isel(quarter=slice(count))
    first = cell_of(f"Scenario '{name}'", part.isel(quarter=0), scheduler)
    flows = [part["loss"], *([with_charges(part)["loss"]] if impairment else [])]
    losses = da.concatenate([lazy(flow.transpose(*DIMENSIONS[1:]).data) for flow in flows])
    return Draws(losses, [first.weight], [], first)


def _of_years(cube: xr.Dataset, years: list[Cells], scheduler: Any) -> Draws:
    keys = list(dict.fromkeys(key for own in years for key in own))
    cells = [
        cell_of(f"Scenario '{s}', quarter {q}", cube.sel(scenario=s, quarter=q), scheduler)
        for s, q in keys
    ]
    rows = [[keys.index(key) for key in own] for own in years]
    return Draws(da.stack([x.loss for x in cells]), [x.weight for x in cells], rows, cells[0])


def _means(draws: Draws) -> Floats:
    """Over (row, bank), or in a cube of one-year losses over (year, bank)."""
    losses, weights = draws.losses, draws.weights
    if not draws.years and weights[0] is not None:
        losses = losses * (weights[0] / weights[0].mean())
    elif any(weight is not None for weight in weights):
        losses = da.stack([x if w is None else x * w for x, w in zip(losses, weights, strict=True)])
    (means,) = compute(losses.mean(axis=-1, dtype=np.float64), scheduler=draws.first.scheduler)
    if not np.isfinite(means).all():
        raise CubeError(f"{draws.first.name} has missing losses. See `dstress verify`.")
    return np.array([means[rows].mean(axis=0) for rows in draws.years]) if draws.years else means


def _foresight(inputs: Inputs) -> int:
    """The number of quarters whose losses the allowance covers."""
    rules = inputs.plan.cube
    if (
        rules.provision_quarters == "fitted"
        or rules.impairment
        or not inputs.model.periods.quarters
    ):
        return 0
    return rules.provision_quarters


def quarters_needed(inputs: Inputs) -> int:
    """Of a path, if it has so many."""
    return len(inputs.model.periods) + _foresight(inputs)


def charges_of(
    inputs: Inputs,
    study: "ResolvedStudy | None",
    covered: charges.Coverage,
    means: Floats,
    cells: list[list[Cells]],
) -> charges.Charges:
    """From the mean of each row of losses, (row, bank, scenario), and each scenario's cells."""
    rules, periods, ahead = inputs.plan.cube, inputs.model.periods, _foresight(inputs)
    count = len(means) // 2 if rules.impairment else len(means)
    added = np.zeros((count, *means.shape[1:])) + covered.others / periods.per_year
    if study and covered.provided.any():
        sure = [[charges.sure_losses(study, inputs.banks, one) for one in own] for own in cells]
        once = charges.charged_once(np.transpose(sure, (1, 2, 0)), covered.provided)
        added[: len(once)] += once * covered.scale
    found = charges.Charges(
        periods,
        covered.scale,
        added,
        means,
        ahead,
        rules.impairment,
        *charges.opening_allowance(inputs, ahead),
        follow_loans=inputs.plan.dynamic if periods.quarters else rules.follow_loans,
    )
    if not (study and study.bank_model):
        return found
    names = [own[0][0][0] for own in cells]
    return replace(found, income=own_income(study, inputs, names, found.own(means)[: len(periods)]))


def read_losses(
    cube: xr.Dataset, simulated: Simulated, inputs: Inputs, scheduler: Any
) -> CubeLosses:
    """Check the cube against the plan, and read once every cell that the projection takes."""
    rules, periods, banks = inputs.plan.cube, inputs.model.periods, inputs.banks
    if len(banks) < cube.sizes["bank"]:
        cube = cube.isel(bank=cube["bank"].isin(banks).values)
    places = pd.Index(banks).get_indexer(cube["bank"].values.tolist())
    path, covered = bool(periods.quarters), charges.coverage(inputs, simulated.study)
    check_income(inputs, simulated.study)
    if path:
        names = scenarios_of_path(rules, cube, inputs.scenarios)
        count = min(quarters_needed(inputs), cube.sizes["quarter"])
        draws = [_of_a_path(cube, name, count, rules.impairment, scheduler) for name in names]
        cells: list[list[Cells]] = [[((name, periods.quarters[0]),)] for name in names]
    else:
        cells = cells_by_year(rules, cube, inputs.scenarios)
        draws = [_of_years(cube, years, scheduler) for years in cells]
    means = np.stack([_means(one) for one in draws], axis=-1)[:, np.argsort(places)]
    found = charges_of(inputs, simulated.study, covered, means, cells)
    rates = periods.to_date(found.own(means)[: len(periods)]).max(axis=(0, 2))
    rates /= inputs.model.opening["loans"].ravel()
    if (rates > 1).any() and "credit_losses" not in inputs.model.given:
        raise InputError(
            "The cube's mean loss over the banks table's loans is above 1 for "
            f"{charges.named_shares(banks, rates, rates > 1)}. {charges.WRONG_UNIT}."
        )
    study, simulations = simulated.study, cube.get_index("simulation")
    own = study.bank_model.model if study and study.bank_model else None
    shocks = DrawnScores(Scores.of(own, study.seed), simulations) if study and own else None
    economies = {
        place: Economies.of(futures, simulations, inputs, place, covered.book, own)
        for place, name in enumerate(names if path else [])
        if (futures := stored_futures(cube, name, study))
    }
    return CubeLosses(places, draws, found, covered.book, shocks, economies)
