"""Read everything that a plan names into the arrays that the engine takes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dstress._types import Bools, Floats
from dstress.errors import InputError, listing, notify, suggest
from dstress.macro.scenario import MacroPath
from dstress.projection import banks as sheets
from dstress.projection.given import given_lines, read_lines
from dstress.projection.model import Model
from dstress.projection.periods import Periods
from dstress.projection.rates.curves import curve_columns
from dstress.projection.rates.positions import Positions, build_positions
from dstress.projection.rates.sovereign import holdings_losses
from dstress.projection.requirements import RATES, Requirements, build_requirements
from dstress.projection.runs.assets import behaviour, read_liquidity
from dstress.projection.satellites.equations import (
    CREDIT_LINES,
    GROSS_INTEREST,
    LineEquation,
    group_equations,
)
from dstress.projection.satellites.ratios import build_satellites
from dstress.projection.satellites.trading import trading_shares
from dstress.projection.scenarios import Scenarios, check_agreement, read_scenarios, spellings
from dstress.projection.sections import Profile
from dstress.projection.settings import CONSTANT, Plan, read_plan
from dstress.tables import Table

if TYPE_CHECKING:
    from dstress.study.resolved import ResolvedStudy

REQUIRED = ("total_assets", "loans", "rwa", "fees", "operating_cost", "credit_losses")

_SOURCE_ONLY: dict[str, Any] = {
    "growth": True,
    "basel3": True,
    "dividends": True,
    "rwa": {"defaulted_weight"},
    "hurdles": {"yardstick", "also_binding", "conservation_buffer", "schedule"},
}


@dataclass(frozen=True)
class Simulated:
    """What a cube holds, or will hold once its study is run."""

    banks: list[str]
    economies: Mapping[str, MacroPath | None]  # by scenario
    quarters: list[str]  # of a path; none in a cube of one-year losses
    study: "ResolvedStudy | None"  # None for a cube that was made in memory
    own_banks: bool = False  # whether the plan's banks table is the study's


@dataclass(frozen=True)
class Inputs:
    """A checked plan. Banks keep the order of their table."""

    plan: Plan
    banks: list[str]
    groups: list[str]
    scenarios: Scenarios
    model: Model
    opening_requirements: Requirements
    assumed: list[str]  # what stands in for the inputs that are not given
    positions: Positions | None


def check_rules(plan: Plan) -> None:
    """Refuse keys that the plan's rules would pass over, unless other rules were asked for."""
    other = _SOURCE_ONLY if plan.rules == "current" else {"current": True}
    other = {key: keys for key, keys in other.items() if key != "growth" or not plan.dynamic}
    given, usual = (one.model_dump(include=other) for one in (plan, read_plan(None)))
    if keys := [f"{s}.{k}" for s in given for k in given[s] if given[s][k] != usual[s][k]]:
        cause = f'The settings have {listing(keys)}, which rules = "{plan.rules}" does not use.'
        if not plan.overruled:
            wanted = "source" if plan.rules == "current" else "current"
            moving = ' or balance_sheet = "dynamic"' if keys[0].startswith("growth") else ""
            raise InputError(f'{cause} Remove the key(s), or set rules = "{wanted}"{moving}.')
        notify(cause)


def _profiles(plan: Plan, table: Table, losses_given: bool) -> dict[str, Profile]:
    groups = table.frame["group"]
    found = {group: plan.profile(group) for group in groups.unique()}
    sheets.flag_banks(
        table,
        groups.map(found).isna() & ~groups.duplicated() & (plan.rules == "source"),
        "group {group!r} has no profile",
        f"Under [groups] in the plan, set the group to one of {listing(plan.profiles)}.",
    )
    table.raise_problems()
    unmoved = [group for group, one in found.items() if not (one and one.equations)]
    if (
        unmoved
        and not losses_given
        and plan.lines is plan.positions is plan.satellites.coefficients is None
    ):
        name = plan.groups.get(unmoved[0], unmoved[0])
        raise InputError(
            f"Nothing ties the scenarios to the losses of the group(s) {listing(unmoved)}. Set "
            "cube.file, lines or satellites.coefficients, or choose equations:\n"
            f'  profiles."{name}".equations = "small" takes the German FSAP\'s slopes, with '
            "intercepts at each bank's own opening ratios;\n"
            f'  profiles."{name}".equations = "constant" keeps every line at its opening ratio;\n'
            '  rules = "source" is the whole method of that FSAP.'
        )
    return {group: one or Profile() for group, one in found.items()}


def _notify_calendar(plan: Plan, years: list[int]) -> None:
    first, last = plan.hurdles.schedule[0], plan.hurdles.schedule[-1]
    if years[0] < first.year:
        notify(f"Years before {first.year} take that year's row of hurdles.schedule.")
    basel3 = plan.basel3
    over = max(basel3.rwa_step_year, basel3.phase_out_start + basel3.phase_out_years - 1, last.year)
    if years[0] > over:
        notify(
            f"The Basel III transition ended in {over}: there is no RWA step and no phase-out, "
            f"and all years take the row of hurdles.schedule for {last.year}. "
            'These are the rules of 2011; rules = "current" applies today\'s.'
        )


def _scenarios(plan: Plan, variables: list[str], cube: Simulated | None) -> Scenarios:
    """The cube's scenarios, or the plan's own if they do not contradict those."""
    if cube and cube.quarters and plan.scenarios is None:
        years = Periods.of_quarters(cube.quarters).years
        if plan.opening_year not in (None, years[0] - 1):
            raise InputError(f"The path starts in {cube.quarters[0]}. Remove opening_year.")
        if plan.cube.scenarios:
            raise InputError(
                "cube.scenarios renames a plan's own scenarios. Remove it, or add those."
            )
        return Scenarios(cube.economies, years)
    economies = {name: one for name, one in cube.economies.items() if one} if cube else {}
    restated = [name for one in economies.values() for name in spellings(one)]
    if plan.positions is not None and plan.scenarios is not None:
        restated += curve_columns(plan.scenarios)
    scenarios = read_scenarios(plan.scenarios, variables, plan.opening_year, restated)
    for name, stated in scenarios.economies.items():
        used = plan.cube.scenarios.get(name, name)
        if stated and isinstance(used, str) and used in economies:
            check_agreement(name, stated, economies[used], scenarios.years)
    return scenarios


def _quarters(plan: Plan, labels: list[str], years: list[int]) -> Periods:
    """The quarters that are projected: those asked for, or else all that the scenarios cover."""
    whole, wanted = Periods.of_quarters(labels), plan.cube.quarters
    if (start := whole.years[0]) != years[0]:
        raise InputError(
            f"The path starts in {labels[0]}, but the projection in {years[0]}. Set the plan's "
            f"opening_year to {start - 1}, and give scenarios from {start} on."
        )
    count = int((whole.year < len(years)).sum())
    if wanted is not None and wanted > count:
        raise InputError(
            f"quarters is {wanted}, but the path ends in {labels[-1]} and the scenarios in "
            f"{years[-1]}. Set it to {count} at most, or extend them."
        )
    if wanted is None and len(whole.years) < len(years):
        notify(f"The path ends in {labels[-1]}, and so does the projection.")
    return Periods.of_quarters(labels[: wanted or count])


def _of_the_cube(table: Table, cube: Simulated) -> None:
    """Keep the banks that the cube has. A study has said already which it leaves out."""
    listed, simulated = table.frame["bank"], cube.study.banks if cube.study else cube.banks
    lacking = listed[~listed.isin(simulated)].tolist()
    others = sorted(set(cube.banks) - set(listed))
    if len(lacking) == len(listed) or (lacking and not cube.own_banks):
        hint = f" {suggest(lacking[0], others)}" if others else ""
        raise InputError(
            f"The cube has no losses for {listing(lacking)}. Add their loans to the study, or "
            f"remove them from the banks table.{hint}"
        )
    if others:
        notify(f"The banks table has no {listing(others, 3)}: their losses are left out.")
    table.frame = table.frame[listed.isin(cube.banks)]


def _assumed(plan: Plan, frame: pd.DataFrame, by_profile: pd.Series) -> list[str]:
    absent, current = frame.isna().all(), plan.rules == "current"
    cases = {
        "no Pillar 2 requirement": current and absent["pillar2_rate"],
        "no buffer but that for conservation": current and absent[list(RATES[1:])].all(),
        "no hurdle for Tier 1 or leverage": absent["tier1"],
        "no hurdle for total capital": absent["total_capital"],
        "total assets as the leverage exposure": (
            current and not absent["tier1"] and frame["leverage_exposure"].isna().any()
        ),
        "standardised risk weights, which stress does not raise": (
            (frame["approach"] == "") & (by_profile == "standardised")
        ).any(),
    }
    return [text for text, applies in cases.items() if applies]


def _fill_blanks(plan: Plan, table: Table) -> tuple[pd.DataFrame, dict[str, Floats]]:
    """Put zeros into the table's minor columns. Return it as it was stated, and its amounts."""
    frame, minor = table.frame, ["market_rwa", "operational_rwa", *sheets.FLOWS]
    sheets.notify_blanks(table, [*minor, *(RATES if plan.rules == "current" else ())])
    for_credit = frame["rwa"] - frame[["market_rwa", "operational_rwa"]].sum(axis=1)
    stated = frame.assign(credit_rwa=frame["credit_rwa"].fillna(for_credit))
    table.frame = stated.fillna(dict.fromkeys(minor, 0.0))
    opening = sheets.amounts(table.frame)
    return stated, opening | {"other_rwa": for_credit.to_numpy()[:, None] - opening["credit_rwa"]}


def _growth(plan: Plan, scenarios: Scenarios, periods: Periods) -> tuple[Floats, list[str]]:
    """`Model.nominal_growth`, and what it assumes."""
    if plan.dynamic:
        return scenarios.demand(periods.quarters, plan.growth.inflation)
    if plan.static:
        return np.zeros((len(periods), 1, 1)), []
    _notify_calendar(plan, periods.years)
    return scenarios.nominal_growth(plan.growth.inflation)[periods.year], []


def _with_interest_model(
    groups: pd.Series, equations: Mapping[str, list[LineEquation]], cube: Simulated | None
) -> Bools:
    """Whether equations or the banks' own model give each bank's net interest income."""
    interest = {"net_interest_income", *GROSS_INTEREST}
    fitted = [group for group, own in equations.items() if interest & {one.line for one in own}]
    return groups.isin(fitted).to_numpy() | bool(cube and cube.study and cube.study.bank_model)


def read_inputs(plan: Plan, cube: Simulated | None = None) -> Inputs:
    """Read the plan's tables. A cube gives the credit losses, and a path also the quarters."""
    check_rules(plan)
    table = sheets.read_balance_sheets(plan.banks, REQUIRED)
    others = {"bank": table.frame["bank"].tolist(), "scenario": []}
    if cube:
        _of_the_cube(table, cube)
        others["scenario"] = [one.name for one in cube.study.scenarios] if cube.study else []
    frame = table.frame
    cause, remedy = "net_interest_income is missing", "Give it, or both of its parts."
    sheets.flag_banks(table, frame["net_interest_income"].isna(), cause, remedy)
    profiles, capitals = _profiles(plan, table, bool(cube)), sheets.known_capitals(table, plan)
    by_group = pd.DataFrame([one.model_dump() for one in profiles.values()], list(profiles))
    by_bank = by_group.loc[frame["group"]].set_index(frame.index)
    assumed = _assumed(plan, frame, by_bank["approach"])
    stated, opening = _fill_blanks(plan, table)
    frame = table.frame

    sets = {group: one.equations or CONSTANT for group, one in profiles.items()}
    equations = group_equations(plan, sets, CREDIT_LINES if cube else ())
    variables = [term.column for own in equations.values() for e in own for term in e.macro_terms]
    scenarios = _scenarios(plan, variables, cube)
    periods = Periods.of_years(scenarios.years)
    if cube and cube.quarters:
        periods = _quarters(plan, cube.quarters, scenarios.years)
    scenarios = replace(scenarios, years=periods.years, countries=tuple(frame["country"]))
    nominal_growth, stand_ins = _growth(plan, scenarios, periods)
    assumed += stand_ins
    satellites = build_satellites(
        table,
        equations,
        scenarios,
        anchored=[group for group, profile in profiles.items() if profile.intercepts == "bank"],
        currency_unit=plan.satellites.currency_unit,
    )
    given = {}
    if plan.lines is not None:
        given = given_lines(read_lines(plan.lines), stated, scenarios.names, periods, others)
    modelled = _with_interest_model(frame["group"], equations, cube)
    positions = build_positions(
        plan, frame, scenarios, periods, known=others["bank"], modelled=modelled
    )
    assumed += positions.assumed if positions else []
    banks, years = frame["bank"].tolist(), [periods.years[place] for place in periods.year]
    approach = frame["approach"].where(frame["approach"] != "", by_bank["approach"])
    marks = positions.marks if positions else None
    if liquidity := read_liquidity(plan, table, periods, marks):
        assumed.append(behaviour(plan.runs))
    model = Model(
        plan=plan.without_tables(),
        periods=periods,
        opening=opening,
        capitals=capitals,
        requirements=build_requirements(plan, frame, capitals, years),
        satellites=satellites,
        given=given,
        trading=trading_shares(plan.trading, frame, scenarios),
        sovereign=holdings_losses(
            plan.sovereign, banks, scenarios, positions.issuers if positions else ()
        ),
        marks=marks,
        liquidity=liquidity,
        irb=(approach == "irb").to_numpy()[:, None],
        risk_weights=np.ones((len(periods), 1, 1)),
        nominal_growth=nominal_growth,
        **{
            name: by_bank[[name]].to_numpy()
            for name in ("operational_rwa_grows", "rwa_step", "ineligible_capital")
        },
    )
    before = build_requirements(plan, frame, capitals, [years[0] - 1])
    return Inputs(
        plan, banks, frame["group"].tolist(), scenarios, model, before, assumed, positions
    )
