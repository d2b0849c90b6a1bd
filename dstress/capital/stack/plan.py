"""Check a capital stack's settings against the cube, before any loss is read."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from numbers import Real

import numpy as np
import pandas as pd
import xarray as xr

from dstress._types import Bools
from dstress.capital.rules import Rules, is_current
from dstress.capital.stack.current import countercyclical_rates
from dstress.cube import stored_table
from dstress.cube.paths import refuse_path
from dstress.cube.reader import stored_exposure
from dstress.errors import InputError, checked_level, choose, listing, notify
from dstress.portfolio import read_banks
from dstress.tables import Source, already_checked

OSII_RATES = (0.02, 0.015, 0.01, 0.005)
_MAX_RATE = 0.2  # anything higher was meant as a percentage
_ROUNDING = 1.001  # by which a rounded part may exceed its total
_SCALES = ("pd_scale", "lgd_scale", "ead_scale", "correlation_scale")


class MissingScenario(InputError):
    """The cube lacks a scenario or quarter that the stack needs."""


@dataclass(frozen=True)
class StackPlan:
    """What a stack is computed from."""

    unconditional: str
    baseline: str
    stress: list[str]
    quarters: list[str]  # those in which the baseline or a stress was simulated
    simulated: Bools  # by scenario (the baseline, then the stresses) and quarter
    var_level: float
    es_level: float
    osii_rates: tuple[float, ...]
    capital: pd.DataFrame  # see `cet1_and_rwa`, with `credit_rwa` and any `ccyb_rate`
    rules: Rules


def plan_stack(
    cube: xr.Dataset,
    *,
    banks: Source | None = None,
    unconditional: str = "unconditional",
    baseline: str = "baseline",
    stress: str | Sequence[str] | None = None,
    var_level: float = 0.999,
    es_level: float = 0.99,
    osii_rates: Sequence[float] = OSII_RATES,
    rules: Rules = "current",
) -> StackPlan:
    """Check the settings of `capital_stack`, and say what the cube or its banks table lacks."""
    checked_level(var_level, "The VaR level")
    checked_level(es_level, "The ES level")
    rates, current = _check_rates(osii_rates), is_current(rules)
    quarters = simulated_quarters(cube)
    refuse_path(cube, "The capital stack", MissingScenario)
    _require_roles(quarters, unconditional, baseline)
    chosen = _choose_stress(quarters, stress, unconditional, baseline)
    labels = cube["quarter"].values.tolist()
    if quarters[baseline] != labels[:1]:  # a scenario without a path sits at the first quarter
        _require_baseline_quarters(quarters, chosen, baseline)
    simulated = np.array([np.isin(labels, quarters[name]) for name in (baseline, *chosen)])
    used = simulated.any(axis=0)
    for scenario in cube.attrs.get("study", {}).get("scenarios", []):
        stressed = any(scenario["worse_than"].values()) or "at" in scenario or "pd_add" in scenario
        stressed = stressed or any(scenario.get(scale, 1) != 1 for scale in _SCALES)
        if scenario["name"] == unconditional and stressed:
            notify(
                f"Provisions and Pillar 1 come from scenario {unconditional!r}, which has "
                "conditions or scales. They are meant to come from a scenario with neither."
            )
    capital = cet1_and_rwa(cube, banks, ["credit_rwa", "ccyb_rate"] if current else ["credit_rwa"])
    _check_credit_rwa(capital)
    _notify_blanks(capital, needs_rwa=any(rates), current=current)
    if current:
        capital["ccyb_rate"] = countercyclical_rates(capital)
    return StackPlan(
        unconditional=unconditional,
        baseline=baseline,
        stress=chosen,
        quarters=[labels[place] for place in np.flatnonzero(used)],
        simulated=simulated[:, used],
        var_level=float(var_level),
        es_level=float(es_level),
        osii_rates=rates,
        capital=capital,
        rules=rules,
    )


def simulated_quarters(cube: xr.Dataset) -> dict[str, list[str]]:
    """The quarters of each scenario that has any."""
    wanted = {"scenario", "quarter", "bank", "simulation"}
    if not isinstance(cube, xr.Dataset) or "loss" not in cube or set(cube["loss"].dims) != wanted:
        raise InputError(
            "This needs a cube with its scenario, quarter, bank and simulation dimensions. Pass "
            'what open_cube returns, and select from it with lists: cube.sel(bank=["A"]).'
        )
    simulated = np.ones((cube.sizes["scenario"], cube.sizes["quarter"]), bool)
    if "simulated" in cube:
        simulated = cube["simulated"].transpose("scenario", "quarter").values
    return {
        scenario: cube["quarter"].values[row].tolist()
        for scenario, row in zip(cube["scenario"].values.tolist(), simulated, strict=True)
        if row.any()
    }


def cet1_and_rwa(
    cube: xr.Dataset, banks: Source | None = None, more: Sequence[str] = ()
) -> pd.DataFrame:
    """`cet1`, `rwa` and `more` by bank, from the table given or the cube's. NaN where unknown."""
    names = cube["bank"].values.tolist()
    wanted = ["cet1", "rwa", *more]
    if banks is not None:
        ead = stored_exposure(cube)
        table: pd.DataFrame | None = read_banks(banks, names, wanted, exposure=ead)
    elif (table := stored_table(cube, "banks")) is not None and not table.filter(more).empty:
        # A cube of format 1 holds these columns as text.
        table = read_banks(already_checked(table.filter(["bank", *wanted])), [], wanted)
    known = pd.DataFrame() if table is None else table.set_index("bank")
    return known.reindex(index=names, columns=wanted).astype(float)


def _check_rates(given: Sequence[float]) -> tuple[float, ...]:
    rates = list(given) if np.iterable(given) else []
    if not rates or not all(isinstance(r, Real) and 0 <= r <= _MAX_RATE for r in rates):
        raise InputError(
            f"The O-SII rates {given!r} cannot be used. Give one fraction of RWA for each bucket, "
            f"from 0 to {_MAX_RATE:g}, such as 0.02 for 2%."
        )
    if any(later > earlier for earlier, later in pairwise(rates)):
        raise InputError(
            f"The O-SII rates {given!r} rise. Start with the highest, for the most important banks."
        )
    return tuple(map(float, rates))


def _require_roles(quarters: dict[str, list[str]], unconditional: str, baseline: str) -> None:
    roles = [
        ("unconditional", unconditional, "provisions and Pillar 1", "no other key"),
        ("baseline", baseline, "Pillar 2 and the buffers", "the expected path as worse_than"),
    ]
    lines = [
        f"The cube has no scenario {name!r}, which {use} need. Add a [[scenario]] with "
        f'name = "{name}" and {keys} to the study and run it again, or name another with --{role}.'
        for role, name, use, keys in roles
        if name not in quarters
    ]
    if lines:
        raise MissingScenario("\n".join([*lines, f"The cube has {listing(quarters)}."]))
    if len(quarters[unconditional]) > 1:
        raise MissingScenario(
            f"Scenario {unconditional!r} has a path of quarters, so it is not unconditional. "
            "Add a [[scenario]] with only a name, and choose it with --unconditional."
        )


def _choose_stress(
    quarters: dict[str, list[str]],
    stress: str | Sequence[str] | None,
    unconditional: str,
    baseline: str,
) -> list[str]:
    others = [name for name in quarters if name not in (unconditional, baseline)]
    if stress is not None and not others and len(stress):
        raise InputError("The cube has no stress scenario to choose. Add one to the study.")
    chosen = (
        [] if stress is not None and not len(stress) else choose("stress scenario", stress, others)
    )
    if not chosen:
        notify(
            "There is no stress scenario, so the systemic risk buffer is zero. "
            "Add a [[scenario]] with worse_than or pd_scale to the study to size it."
        )
    return chosen


def _require_baseline_quarters(
    quarters: dict[str, list[str]], stress: list[str], baseline: str
) -> None:
    for name in stress:
        if unmatched := [label for label in quarters[name] if label not in quarters[baseline]]:
            raise MissingScenario(
                f"Scenario {name!r} has the quarter(s) {listing(unmatched)}, and {baseline!r} has "
                "none to compare with, so the systemic risk buffer cannot be sized. Add them to "
                "the baseline's path, or choose other scenarios with --stress."
            )


def _check_credit_rwa(capital: pd.DataFrame) -> None:
    if len(odd := capital.index[capital["credit_rwa"] > capital["rwa"] * _ROUNDING]):
        raise InputError(
            f"In the banks table, the credit_rwa of {listing(odd)} is above the rwa, of which it "
            "is a part. Give total risk-weighted assets as rwa, since they size the buffers, and "
            "both in one unit. --banks takes the corrected table."
        )


def _notify_blanks(capital: pd.DataFrame, *, needs_rwa: bool, current: bool) -> None:
    buffers = "all buffers but that for systemic risk" if current else "the O-SII buffer"
    blank = {
        "cet1": "the surplus is",
        "rwa": f"{buffers}, the combined requirement and the surplus are"
        if needs_rwa or current
        else "the shares of RWA are",
    }
    for column, results in blank.items():
        unknown = capital.index[capital[column].isna()]
        if len(unknown) == len(capital):
            notify(
                f"No bank has a value for {column}, so {results} left blank. Add the column "
                f"{column!r} to a banks table, and name that in the study or with --banks."
            )
        elif len(unknown):
            notify(
                f"The banks table has no {column} for {listing(unknown)}, so {results} left "
                "blank there and for the system. Fill it in, and pass the table with --banks."
            )
