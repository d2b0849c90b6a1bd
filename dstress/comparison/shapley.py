"""Each cause's share of a change: its effect, averaged over all orders of the causes (Shapley)."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dstress._types import Floats
from dstress.comparison.inputs import BORROWER, Key
from dstress.comparison.mixing import Mix, mixed_plan, mixed_study
from dstress.comparison.sides import Side
from dstress.errors import InputError, notify
from dstress.projection.expected.capital import Expected
from dstress.projection.from_cube.income import check_income
from dstress.projection.results import by_period
from dstress.projection.tables import with_sum
from dstress.provenance import silently
from dstress.study import ResolvedStudy, Scenario
from dstress.study.expected import one_year
from dstress.study.migration.stages import mean_charges

_OF_LOSSES = ("horizon.start", "horizon.quarters", "horizon.exposure", "provisions")  # settings


class Figures(NamedTuple):
    """Exact means over (row, scenario). The banks are followed by the system."""

    el: Floats
    ratio: Floats  # of the projected banks
    borrowers: Floats  # the EL of those that are followed


class _Losses(NamedTuple):
    study: ResolvedStudy
    means: Floats  # (quarter, bank, scenario)
    borrowers: Floats


def _by_row(study: ResolvedStudy, scenario: Scenario) -> Floats:
    """(row, quarter). One-year losses do not add up, so their quarters are averaged."""
    if study.horizon:
        return np.multiply(*study.path_defaults(scenario, weighted=True))
    years = [one_year(study, scenario, quarter, split=False).el for quarter in scenario.worse_than]
    return np.mean(years, axis=0)[:, None]


def _losses(mix: Mix, names: list[str], followed: pd.MultiIndex) -> _Losses:
    study, banks = mixed_study(mix, names), defaultdict(list)
    borrowers = np.zeros((len(names), len(followed) + 1))
    for part in study.each_part():
        place = followed.get_indexer(pd.MultiIndex.from_frame(part.register[BORROWER]))
        for name, own in zip(names, borrowers, strict=True):
            rows = _by_row(part, study.scenario(name))
            if not np.isfinite(rows).all():
                raise InputError(f"Scenario {name!r} lifts an asset correlation to 1 or more.")
            banks[name].append(pd.DataFrame(rows).groupby(part.register["bank"]).sum())
            own += np.bincount(place + 1, rows.sum(axis=1), own.size)
    means = [pd.concat(banks[name]).groupby("bank").sum().loc[study.banks].T for name in names]
    return _Losses(study, np.stack(means, axis=-1), borrowers[:, 1:].T)


def _ratios(mix: Mix, names: list[str], losses: _Losses) -> Floats:
    study, banks = losses.study, mix.banks.projected
    expected = Expected(study, mixed_plan(mix, study), banks)
    scenarios, flows = [study.scenario(name) for name in names], losses.means[None]
    if expected.plan.cube.impairment:
        flows = np.stack([mean_charges(study, one) for one in scenarios], axis=-1)
    inputs, credit = expected.under(scenarios, flows)
    check_income(inputs, study)
    figures, order = by_period(inputs.model, credit, len(names)), np.argsort(inputs.banks)
    return with_sum(figures["cet1"][-1, order]) / with_sum(figures["rwa"][-1, order])


def _figures(mix: Mix, names: list[str], losses: _Losses) -> Figures:
    ratio = _ratios(mix, names, losses) if mix.banks.projected else np.empty((0, len(names)))
    return Figures(with_sum(losses.means.sum(axis=0)), ratio, losses.borrowers)


def exact(side: Side, names: list[str]) -> Figures:
    """Those of one study."""
    mix, nobody = Mix(*[side] * len(Mix._fields)), pd.MultiIndex.from_arrays([[], []])
    with silently():
        return _figures(mix, names, _losses(mix, names, nobody))


@dataclass(frozen=True)
class Decomposition:
    """Two studies of the same banks, and the keys and borrowers in which they differ."""

    old: Side
    new: Side
    names: list[str]
    keys: Collection[Key]
    borrowers: pd.MultiIndex
    _known: dict[frozenset[str], _Losses] = field(default_factory=dict)

    @property
    def causes(self) -> list[str]:
        """Those that changed."""
        changed = {key.cause for key in self.keys} | (
            {"portfolio"} if self.borrowers.size else set()
        )
        return [cause for cause in Mix._fields if cause in changed]

    def _figures(self, done: frozenset[str]) -> Figures:
        """With the new inputs for these causes."""
        causes = self.causes
        start = "scenario" if "scenario" in causes else "settings"
        # What did not change goes with the horizon, whose quarters its tables have.
        rest = self.new if "settings" in done or len(done) == len(causes) > 0 else self.old
        sides = dict.fromkeys(Mix._fields, rest)
        sides |= {cause: self.new if cause in done else self.old for cause in causes}
        mix = Mix(**sides | {"start": sides[start]})
        moved = any(key.name.startswith(_OF_LOSSES) for key in self.keys)
        known = done - ({"banks"} if moved else {"banks", "settings"})
        if known not in self._known:
            self._known[known] = _losses(mix, self.names, self.borrowers)
        return _figures(mix, self.names, self._known[known])

    def shares(self) -> tuple[dict[str, Figures], Figures, Figures]:
        """By cause, and the old and the new figures between which they add up."""
        causes, found, obstacles = self.causes, {}, []
        for size in range(len(causes) + 1):
            for done in map(frozenset, itertools.combinations(causes, size)):
                try:
                    with silently():
                        found[done] = self._figures(done)
                except InputError as error:
                    obstacles.append(str(error).splitlines()[0])
        orders = [
            order
            for order in itertools.permutations(causes)
            if all(frozenset(order[:size]) in found for size in range(len(causes) + 1))
        ]
        why = " ".join(list(dict.fromkeys(obstacles))[:3])
        if not orders:
            raise InputError(
                f"The two studies' inputs cannot be exchanged one by one. {why} Run a third study "
                "that suits the inputs of both, and compare each cube with that."
            )
        if obstacles:
            notify(f"The split leaves out the orders in which inputs do not fit together. {why}")
        shares = {cause: _share(cause, orders, found) for cause in causes}
        return shares, found[frozenset()], found[frozenset(causes)]


def _share(cause: str, orders: list[Any], found: Mapping[frozenset[str], Figures]) -> Figures:
    counts = Counter(frozenset(order[: order.index(cause)]) for order in orders)
    steps = [
        [count * (b - a) for a, b in zip(found[done], found[done | {cause}], strict=True)]
        for done, count in counts.items()
    ]
    return Figures(*(np.sum(parts, axis=0) / len(orders) for parts in zip(*steps, strict=True)))
