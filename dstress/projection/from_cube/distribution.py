"""What a cube's draws add to the projection at mean losses: fans, low points and breaches."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from dstress._types import Bools, Floats, Ints
from dstress.cube import percentiles
from dstress.cube.evidence import probability_error
from dstress.cube.layout import SPAN
from dstress.cube.moments import Moments
from dstress.portfolio import SYSTEM
from dstress.projection.from_cube import shortfall
from dstress.projection.from_cube.draws import PERCENTILES, BanksJob, Summary, SystemJob, summed
from dstress.projection.from_cube.losses import CubeLosses, Draws
from dstress.projection.from_cube.pairing import Pairing
from dstress.projection.from_cube.scan import BANKS, Scan, bank_blocks
from dstress.projection.inputs import Inputs
from dstress.projection.model import select
from dstress.projection.requirements import LEVERAGE, MINIMUM, Requirements
from dstress.projection.tables import with_sum

# The dimension along which each of `Outcomes.terms` has its rows
_ROWS = {
    "breach_probability": "year",
    "expected_capital_shortfall": "year",
    "expected_floor": "year",
    "path_breach_probability": "quarter",
    "hurdle_breach_probability": "requirement",
    "lower_probability": "placed",
}
_NEAR_BYTES = 1 << 28  # of the draws around percentiles that the client holds at once


def _system_requirements(own: Requirements, rwa: Floats) -> Requirements:
    """The banks' ratios, weighted by their RWA (period, bank) at mean losses or by exposure."""
    ratios = {}
    for name, values in own.ratios.items():
        base = own.exposure if name.removesuffix(MINIMUM) == LEVERAGE else rwa[..., None]
        ratios[name] = (values * base).sum(axis=-2, keepdims=True) / base.sum(
            axis=-2, keepdims=True
        )
    return Requirements(ratios, own.exposure.sum(keepdims=True), {})


def _scan(draws: Draws, pairing: Pairing | None) -> Scan:
    losses, weights, sizes = draws.losses, None, draws.losses.chunks[-1]
    if any(weight is not None for weight in draws.weights):
        weights = da.stack(
            [da.ones(sum(sizes), chunks=(sizes,)) if w is None else w for w in draws.weights]
        )
    if pairing:
        losses = pairing.side_by_side(losses)
        weights = None if weights is None else pairing.side_by_side(weights)
        (sizes,) = da.core.normalize_chunks(max(SPAN // pairing.runs, 1), (pairing.length,))
    return Scan.of(losses, weights, sizes, draws.first.scheduler)


class _Pool:
    """The summaries of one job's spans."""

    def __init__(self) -> None:
        self.moments: dict[str, Moments] = defaultdict(Moments)
        self.quantiles: list[Floats] = []
        self.weight = 0.0

    def add(self, summary: Summary) -> None:
        for name, moments in summary.moments.items():
            self.moments[name].add(moments)
        self.quantiles.append(summary.quantiles)
        self.weight += summary.weight

    def estimates(self, name: str, banks: int, clusters: int, scrambles: Floats | None) -> Floats:
        """Weighted means, and by the delta method their errors by factor draw and by any scrambles.

        They are over (3, bank, row).
        """
        sums, weights = self.moments[name].total.T
        mix = np.stack([np.ones(sums.size), -sums / weights], axis=1)
        errors = (self.moments[name].error(mix, clusters, each) for each in (None, scrambles))
        return (np.stack([sums, *errors]) / weights).reshape(3, banks, -1)

    def ranges(self, sure: bool) -> Floats:
        return percentiles.brackets(np.array(self.quantiles), sure=sure)

    def fan(self, spans: Sequence[list[percentiles.Near]]) -> Floats:
        """Over (bank, quarter or low point, percentile), from each span's draws near those."""
        shape = self.quantiles[0].shape
        weights = np.broadcast_to(np.multiply(PERCENTILES, self.weight), shape).ravel()
        found = map(percentiles.pooled, zip(*spans, strict=True), weights)
        return np.reshape(list(found), shape)


def _fans(
    scan: Scan, jobs: list[BanksJob], system: SystemJob, pools: list[_Pool], sure: bool = False
) -> Floats:
    """The exact percentiles of each bank and then of the system, in further passes if need be."""
    if scan.spans == 1:
        return np.concatenate([pool.quantiles[0] for pool in pools])
    # About six times the root of the number of draws lie near a percentile, at 16 bytes each.
    size = 100 * np.sqrt(scan.losses.shape[-1]) * BANKS * pools[0].quantiles[0][0].size
    width, fans = max(int(_NEAR_BYTES // size), 1), []
    for start in range(0, len(jobs), width):
        group, last = range(len(jobs))[start : start + width], start + width >= len(jobs)
        work: dict[int, Any] = {
            b: partial(replace(job, sums=last).near, pools[b].ranges(sure) if b in group else None)
            for b, job in enumerate(jobs)
            if last or b in group
        }
        spans = list(scan.run(work, partial(system.near, pools[-1].ranges(sure)) if last else None))
        fans += [pools[b].fan([own[list(work).index(b)] for own, _ in spans]) for b in group]
    found = np.concatenate([*fans, pools[-1].fan([whole for _, whole in spans])])
    return found if sure or not np.isnan(found).any() else _fans(scan, jobs, system, pools, True)


@dataclass(frozen=True)
class _Scenario:
    inputs: Inputs
    losses: CubeLosses
    place: int
    rwa: Floats | None  # in a path: at mean losses, over (period, bank)
    lows: Floats | None = None  # all scenarios' low points to place, (scenario, bank or system, 1)

    def jobs(self, pairing: Pairing | None) -> list[BanksJob]:
        economies = self.losses.economies.get(self.place)
        return [
            BanksJob(
                names=(names := [self.inputs.banks[bank] for bank in block]),
                cluster=self.losses.draws[self.place].first.cluster,
                pairing=pairing,
                sums=pairing is None,
                model=select(self.inputs.model, block, self.place),
                charges=select(self.losses.charges, block, self.place),
                scores=self.losses.scores,
                economies=economies and economies.of_banks(block, names),
                lows=None if self.lows is None else self.lows[:, block],
            )
            for block in bank_blocks(self.losses.places)
        ]

    def system(self) -> SystemJob | None:
        model = self.inputs.model
        if self.rwa is None:
            return None
        return SystemJob(
            names=[SYSTEM],
            cluster=self.losses.draws[self.place].first.cluster,
            lows=None if self.lows is None else self.lows[:, -1:],
            periods=model.periods,
            requirements=_system_requirements(model.requirements, self.rwa),
            stocks=summed(model),
        )

    def measure(self, level: float | None) -> xr.Dataset:
        """Each bank's figures in the banks table's order, and in a path then the system's."""
        draws, name = self.losses.draws[self.place], self.inputs.scenarios.names[self.place]
        independent = self.inputs.plan.cube.years == "independent"
        pairing = Pairing.of(name, draws, independent=independent) if draws.years else None
        scan, jobs, system = _scan(draws, pairing), self.jobs(pairing), self.system()
        parties = [*jobs, system] if system else jobs
        pools = [_Pool() for _ in parties]
        work: dict[int, Any] = {b: job.summarise for b, job in enumerate(jobs)}
        for own, whole in scan.run(work, system.summarise if system else None):
            for pool, summary in zip(pools, [*own, whole], strict=False):
                pool.add(summary)
        runs, clusters, scrambles, found = 1, draws.first.clusters, draws.first.scrambles, {}
        if pairing:
            runs, scrambles = pairing.runs, pairing.scrambles
            clusters = pairing.length // pairing.default_draws
        for term in pools[0].moments:
            pairs = zip(pools, parties, strict=True)
            found[term] = np.hstack(
                [p.estimates(term, len(j.names), clusters, scrambles) for p, j in pairs]
            )
        result = _labelled(found, clusters * runs, draws.first.heaviest)
        if system:
            fan, dims = _fans(scan, jobs, system, pools), ("bank", "quarter", "percentile")
            result = result.assign(fan=(dims, fan[:, :-1]), low_fan=(dims[::2], fan[:, -1]))
            if level is not None:
                breached = result["any_breach_probability"].values[:-1] > 0
                result = result.merge(shortfall.measures(scan, jobs, breached, draws.first, level))
        order: Ints = np.argsort(self.losses.places)
        return result.isel(bank=np.append(order, len(order)) if system else order)


def _labelled(found: dict[str, Floats], factor_draws: int, heaviest: float) -> xr.Dataset:
    """Name the terms, which are over (estimate or error, bank, row)."""
    # With weights, noise can put the estimate for any year below that for a single one.
    ever = found["any_breach_probability"][0]
    np.maximum(ever, found["breach_probability"][0].max(axis=1, keepdims=True), out=ever)
    variables = {}
    for name, (mean, by_draw, error) in found.items():
        own = {name: mean, f"{name}_se": error}
        if name.endswith("probability"):
            own[f"{name}_se"], own[f"{name}_upper"] = probability_error(
                mean, by_draw, factor_draws, heaviest, error
            )
        elif name != "expected_low":  # a mean of nothing but zeros says nothing about its error
            own[f"{name}_se"] = np.where(mean == 0, np.nan, error)
        for key, values in own.items():
            variables[key] = (
                (("bank", _ROWS[name]), values) if name in _ROWS else ("bank", values[:, 0])
            )
    return xr.Dataset(variables)


def _low_points(result: xr.Dataset) -> Floats:
    """Each bank's and then the system's lowest ratio at mean losses, over (scenario, bank, 1)."""
    capital, rwa = (with_sum(result[name].values, 2) for name in ("path_capital", "path_rwa"))
    return (capital / rwa).min(axis=1)[..., None]


def breaches(
    result: xr.Dataset, inputs: Inputs, losses: CubeLosses, scenario: str, bank: str, periods: int
) -> Bools:
    """For each draw of a path, whether a bank or the system misses a hurdle within `periods`."""
    place = inputs.scenarios.names.index(scenario)
    part = _Scenario(inputs, losses, place, result["path_rwa"].values[place])
    scan, jobs, system = _scan(losses.draws[place], None), part.jobs(None), part.system()
    assert system
    work: dict[int, Any] = {
        b: partial(job.breaches, periods)
        for b, job in enumerate(jobs)
        if bank in (SYSTEM, *job.names)
    }
    if bank == SYSTEM:
        return np.hstack([x[0] for _, x in scan.run(work, partial(system.breaches, periods))])
    row = jobs[min(work)].names.index(bank)
    return np.hstack([own[0][row] for own, _ in scan.run(work)])


def with_draws(
    result: xr.Dataset, inputs: Inputs, losses: CubeLosses, level: float | None
) -> xr.Dataset:
    """The projection with its distribution. The system's figures have names of their own."""
    path, count = "path_rwa" in result, len(inputs.banks)
    parts = [
        _Scenario(inputs, losses, place, result["path_rwa"].values[place] if path else None)
        for place in range(len(losses.draws))
    ]
    # Scenarios are placed among the futures of the first VAR without pins, or else of the first.
    futures = min(losses.economies, key=lambda x: losses.economies[x].futures.pinned, default=None)
    if futures is not None:
        parts[futures] = replace(parts[futures], lows=_low_points(result))
    each = [part.measure(level) for part in parts]
    own = [one.drop_dims("placed", errors="ignore") for one in each]
    found = xr.concat(own, "scenario", data_vars="all")
    if futures is not None:
        placed = each[futures].drop_vars(own[futures]).rename(placed="scenario")
        found = found.assign(placed)
        result = result.assign_attrs(futures=inputs.scenarios.names[futures])
    order = "scenario", "year", "quarter", "requirement", "bank", "percentile"
    found = found.transpose(*order, missing_dims="ignore")
    result = result.assign(found.isel(bank=slice(count)))
    if not path:
        return result
    whole = found.isel(bank=count).drop_dims("year")
    required = {name: ratios[-1] for name, ratios in inputs.model.requirements.ratios.items()}
    ratios = [np.broadcast_to(ratio.ravel(), count) for ratio in required.values()]
    return result.assign(
        {
            **{f"system_{name}": values for name, values in whole.items()},
            "required_ratio": (("requirement", "bank"), np.array(ratios)),
            "requirement": list(required),
            "percentile": list(PERCENTILES),
        }
    ).assign_attrs(
        {} if level is None else {"level": level}, clusters=losses.draws[0].first.clusters
    )
