"""Split the change between two cubes' results by its causes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from dstress._types import Floats
from dstress.comparison.inputs import (
    Key,
    changed_borrowers,
    changed_keys,
    in_words,
    rows_in_words,
    stated_rows,
)
from dstress.comparison.shapley import Decomposition, Figures, exact
from dstress.comparison.sides import Side, Simulation, read_cube
from dstress.cube.cells import Cube
from dstress.cube.paths import is_path
from dstress.errors import InputError, listing, notify
from dstress.portfolio import SYSTEM
from dstress.projection.from_cube.losses import open_whole
from dstress.projection.tables import with_sum
from dstress.provenance import traced

if TYPE_CHECKING:
    from distributed import Client

CAUSES = ("portfolio", "banks", "scenario", "model", "settings", "noise")

_NAMED = 20  # changes, for each cause and scenario
_CHANGES = ["cause", "scenario", "bank", "name", "change", "el_change"]


@dataclass(frozen=True)
class Comparison:
    """The tables of `compare_cubes`. Ratios are fractions, and are there if both cubes have them.

    Attributes
    ----------
    causes
        By `scenario`, `bank` and `cause`, with "system": `el_change` and `cet1_ratio_change`.
    totals
        By `scenario` and `bank`, the cubes' own `old_el`, `new_el`, `old_cet1_ratio` and
        `new_cet1_ratio`. `noise_se` is the standard error of EL's noise, were the runs independent.
    changes
        The `name` and the `change` of up to 20 inputs for each `cause` and `scenario`. Borrowers
        come by their `el_change` in the cause "portfolio", and keys by their relative change.
    """

    causes: pd.DataFrame
    totals: pd.DataFrame
    changes: pd.DataFrame


def by_cause(causes: pd.DataFrame, name: str) -> pd.DataFrame:
    """One scenario's figure by bank, with a column for each cause and their `total`."""
    wide = causes.pivot(index="bank", columns="cause", values=name)
    wide = wide.loc[causes["bank"].unique(), list(CAUSES)].rename_axis(columns=None)
    return wide.assign(total=wide.sum(axis=1, skipna=False))


def _shared(what: str, cubes: Sequence[xr.Dataset], treatment: str) -> list[str]:
    old, new = (cube[what].values.tolist() for cube in cubes)
    if not (both := pd.Index(new).intersection(old, sort=False).tolist()):
        raise InputError(
            f"The cubes share no {what}: the old one has {listing(old, 3)}, and the new one "
            f"{listing(new, 3)}. Give the same {what} the same name in both studies."
        )
    if alone := sorted({*old} ^ {*new}):
        notify(f"Only one cube has the {what}(s) {listing(alone)}. {treatment}")
    return both


def _by_bank(values: Floats, banks: list[str], names: list[str]) -> pd.DataFrame:
    return pd.DataFrame(values, [*banks, SYSTEM][: len(values)], names)


def _own_ratios(run: Simulation, names: list[str]) -> pd.DataFrame:
    assert run.capital
    end = run.capital.sel(scenario=names, bank=run.side.projected).transpose("bank", ...)
    ratios = with_sum(end["cet1"].values) / with_sum(end["rwa"].values)
    return _by_bank(ratios, run.side.projected, names)


def _split(whole: pd.DataFrame, parts: dict[str, pd.DataFrame], rows: pd.MultiIndex) -> pd.Series:
    """By scenario, bank and cause. Noise is what the exact means leave of the cubes' change."""
    found = {c: parts.get(c, whole * 0).reindex(whole.index, fill_value=0.0) for c in CAUSES[:-1]}
    found["noise"] = whole - sum(found.values())
    known = {cause: part.where(whole.notna()).unstack() + 0.0 for cause, part in found.items()}
    return pd.DataFrame(known).reindex(rows).rename_axis(columns="cause").stack()


def _entries(
    ends: list[tuple[Side, Figures]], shared: Side, names: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """What banks that leave and enter do to EL and to the system's ratio.

    `ends` are the whole studies, each with its figures for the `shared` banks.
    """
    banks = sorted({bank for side, _ in ends for bank in side.study.banks})
    el, ratio = _by_bank(np.zeros((len(banks) + 1, len(names))), banks, names), np.zeros(len(names))
    for sign, (side, part) in zip((-1, 1), ends, strict=True):
        if (side.study.banks, side.projected) != (shared.study.banks, shared.projected):
            whole = exact(side, names)
            own = _by_bank(whole.el, side.study.banks, names).drop([*shared.study.banks, SYSTEM])
            el.loc[own.index] += sign * own
            el.loc[SYSTEM] += sign * own.sum()
            ratio += sign * (whole.ratio[-1] - part.ratio[-1]) if shared.projected else 0.0
    return el, pd.DataFrame([ratio], [SYSTEM], names)


def _size(pair: tuple[Any, Any]) -> float:
    old, new = pair
    numbers = isinstance(old, int | float) and isinstance(new, int | float)
    return abs(new - old) / max(abs(old), abs(new)) if numbers else 1.0


def _changes(
    keys: dict[Key, tuple[Any, Any]], effects: pd.DataFrame, rows: list[pd.DataFrame]
) -> pd.DataFrame:
    """`effects` are the changed borrowers' shares of the cause "portfolio", by scenario."""
    tops = {name: own.loc[own.abs().nlargest(_NAMED).index] for name, own in effects.items()}
    rows = [x[x.index.isin([key for top in tops.values() for key in top.index])] for x in rows]
    found = [
        ("portfolio", name, *key, rows_in_words(*(x[x.index.isin([key])] for x in rows)), effect)
        for name, top in tops.items()
        for key, effect in top.items()
    ]
    ranked = sorted(keys, key=lambda key: (CAUSES.index(key.cause), -_size(keys[key])))
    named = pd.DataFrame(ranked, columns=Key._fields).groupby(["cause", "scenario"]).head(_NAMED)
    for key in map(Key._make, named.itertuples(index=False)):
        found.append((key.cause, key.scenario, key.bank, key.name, in_words(*keys[key]), np.nan))
    return pd.DataFrame(found, columns=_CHANGES).astype({"el_change": float})


@traced("comparison")
def compare_cubes(old: Cube, new: Cube, *, client: "Client | None" = None) -> Comparison:
    """Split the change in each bank's EL and closing CET1 ratio between two cubes by its causes.

    The inputs of the old study are exchanged for those of the new one, cause by cause, and each
    step is valued by exact means. A cause's share is its effect averaged over all orders in which
    the inputs fit together, its Shapley value. "noise" is the rest of the cubes' own change.

    Parameters
    ----------
    old, new
        Two paths, or two cubes of one-year losses: each a path or URL, or the result of
        `open_cube`. Banks and scenarios are matched by name.
    client
        A `distributed.Client` whose workers read the cubes.

    Returns
    -------
    Comparison
        The tables `causes`, `totals` and `changes`, which are also the parts of `to_frame`. EL is
        over a path's horizon, or else the mean of a scenario's one-year ELs.
    """
    cubes = open_whole(old), open_whole(new)
    if is_path(cubes[0]) != is_path(cubes[1]):
        raise InputError(
            "One cube is a path, and the other has one-year losses. Run both studies with a "
            "[horizon], or both without."
        )
    names = _shared("scenario", cubes, "They are left out.")
    banks = _shared("bank", cubes, "Their whole EL counts as a change of the portfolio.")
    runs = read_cube(cubes[0], "old", client), read_cube(cubes[1], "new", client)
    projected = sorted({*runs[0].side.projected} & {*runs[1].side.projected})
    if not projected and any(run.side.projected for run in runs):
        notify("No bank has capital in both cubes, so only EL is compared.")
    wholes = [x.side if projected else Side(x.side.study, []) for x in runs]
    before, after = (a.widened(b).of(banks, projected) for a, b in (wholes, wholes[::-1]))

    rows, keys = stated_rows(before.study, after.study), changed_keys(before, after, names)
    change = Decomposition(before, after, names, keys, changed_borrowers(rows))
    shares, *ends = change.shares()
    entered, composition = _entries(list(zip(wholes, ends, strict=True)), after, names)

    index = pd.MultiIndex.from_product([names, entered.index], names=["scenario", "bank"])
    old_el, new_el, old_se, new_se = (
        run.losses[name].to_pandas().T.reindex(entered.index, fill_value=0.0)[names]
        for name in ("el", "el_se")
        for run in runs
    )
    parts = {cause: _by_bank(x.el, after.study.banks, names) for cause, x in shares.items()}
    parts["portfolio"] = entered.add(parts.get("portfolio", entered * 0), fill_value=0.0)
    causes = {"el_change": _split(new_el - old_el, parts, index)}
    totals: dict[str, Any] = {
        "old_el": old_el,
        "new_el": new_el,
        "noise_se": (old_se**2 + new_se**2) ** 0.5,
    }
    if projected:
        old_ratio, new_ratio = (_own_ratios(run, names) for run in runs)
        parts = {cause: _by_bank(x.ratio, projected, names) for cause, x in shares.items()}
        listed = [set(side.study.banks_table["bank"]) for side in wholes]  # type: ignore[index]
        cause = "portfolio" if listed[0] == listed[1] else "banks"
        parts[cause] = composition.add(parts.get(cause, composition * 0), fill_value=0.0)
        causes["cet1_ratio_change"] = _split(new_ratio - old_ratio, parts, index)
        totals |= {"old_cet1_ratio": old_ratio, "new_cet1_ratio": new_ratio}
    effects = shares["portfolio"].borrowers if "portfolio" in shares else ends[0].borrowers
    return Comparison(
        pd.DataFrame(causes).reset_index(),
        pd.DataFrame({name: x.unstack() for name, x in totals.items()})
        .reindex(index)
        .reset_index(),
        _changes(keys, pd.DataFrame(effects, change.borrowers, names), rows),
    )
