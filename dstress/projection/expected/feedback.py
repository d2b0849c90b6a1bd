"""Banks' reactions and their feedback on the economy, beside the static balance sheet."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dstress._types import Floats
from dstress.cube.cells import Cube
from dstress.errors import InputError, notify
from dstress.macro.scenario import MacroPath
from dstress.portfolio import SYSTEM
from dstress.projection.engine import Credit, Figures
from dstress.projection.expected.capital import Expected
from dstress.projection.expected.responses import Responses, read_responses
from dstress.projection.model import Model
from dstress.projection.results import by_period
from dstress.projection.tables import with_sum
from dstress.provenance import silently, traced
from dstress.study.scenarios import Scenario
from dstress.tables import Source
from dstress.tables.settings import SettingsSource

_ROUNDS, _PATIENCE = 500, 10  # in all, and without progress beyond one for each quarter
_SETTLED = 1e-8  # the change in lost lending from one round to the next, in percent
_LARGEST_RELEASE = 0.1
_VISIBLE = 1e-3  # a relative change in losses or in GDP


@dataclass(frozen=True)
class Reactions:
    """The tables of `bank_reactions`.

    Each `case` adds to the one before: "static", "growing" with nominal GDP, "reacting" near the
    hurdles, "feedback", and "released".

    Attributes
    ----------
    banks
        By `scenario`, `bank` and `case`, with "system". At the horizon's end: `cet1`, `rwa`,
        `cet1_ratio`, `loans`, and `lost_lending`, the share by which they fall short of loans that
        grow with nominal GDP. Over the horizon: the `low` of the ratio, `credit_losses`,
        `dividends`, the number of banks that breach a hurdle (`breaches`), and their `shortfall`.
    changes
        By `scenario`, `case`, `variable` and `quarter`: the `change` that lost lending makes, in
        the variable's own unit, or in percent for a VAR's prices and amounts.
    macro
        The macro table of the last case, with its history, which a study can simulate.
    """

    banks: pd.DataFrame
    changes: pd.DataFrame
    macro: pd.DataFrame


def _figures(model: Model, credit: Credit, release: float = 0.0) -> Figures:
    """Over (period, bank), with flows that add up, and with the loans that nothing cuts."""
    model = replace(model, requirements=model.requirements.released(release))
    figures = {name: values[..., 0] for name, values in by_period(model, credit, 1).items()}
    flows = {"credit_losses": model.periods.apart(figures["credit_losses"])}
    flows["defaults"] = model.periods.apart(credit.mean)[..., 0]
    flows["dividends"] = figures["dividends"][model.periods.closes]
    return figures | flows | {"uncut": figures["demand"] * model.opening["loans"].ravel()}


def _without_feedback(model: Model, credit: Credit) -> dict[str, Figures]:
    def under(**keys: object) -> Model:
        return replace(model, plan=model.plan.model_copy(update=keys))

    no_cuts = model.plan.growth.model_copy(update={"slope": 0.0, "buffer": 0.0})
    return {
        "static": _figures(under(balance_sheet="static"), replace(credit, allowance=None)),
        "growing": _figures(under(growth=no_cuts), credit),
        "reacting": _figures(model, credit),
    }


def _lost(figures: Figures) -> Floats:
    """The system's lost lending at each quarter's end, in percent."""
    return 100 * (1 - figures["loans"].sum(axis=1) / figures["uncut"].sum(axis=1))


def _check_signs(responses: Responses, name: str, without: Figures, fed_back: Figures) -> None:
    """Losses count on the opening loans, since a bank that lends less also provides less."""
    if fed_back["defaults"].sum() < (1 - _VISIBLE) * without["defaults"].sum():
        responses.refuse_signs(f"lost lending would lower the losses in {name!r}")
    if fed_back["uncut"].sum() > (1 + _VISIBLE) * without["uncut"].sum():
        responses.refuse_signs(f"lost lending would raise GDP in {name!r}")


def _settle(
    expected: Expected, scenario: Scenario, responses: Responses, first: Figures, release: float
) -> tuple[Figures, MacroPath]:
    """From the figures on the scenario's own path, those on the path that their lending causes."""
    assert scenario.economy
    study, figures = expected.study, first
    link, lost = getattr(study.model, "link", None), _lost(first)
    economy = replace(scenario.economy, accepted=("units", "columns"))  # it has passed those checks
    cause, steps = "lost lending keeps moving from round to round", []
    for _ in range(_ROUNDS):
        path = responses.moved(economy, study.quarters[0], lost)
        with silently():
            macro = link and link.read_macro(path, study.quarters[-1])
            inputs, credit = expected.under([replace(scenario, economy=path, macro=macro)])
        figures, before = _figures(inputs.model, credit, release), lost
        if not figures["cet1"].sum(axis=1).min() > 0 and first["cet1"].sum(axis=1).min() > 0:
            cause = "it feeds on itself until the system has no capital left"
            break
        steps.append(np.abs((lost := _lost(figures)) - before).max())
        if steps[-1] < _SETTLED:
            return figures, path
        if len(steps) - np.argmin(np.round(steps, 9)) > lost.size + _PATIENCE:
            break
    raise InputError(
        f"Scenario {scenario.name!r}: the feedback does not settle, as {cause}. Check that the "
        "responses are for 1% of loans, and their signs. Give smaller or later ones, or a lower "
        "growth.slope that is not rounded."
    )


def _by_bank(figures: Figures) -> dict[str, Floats]:
    summed = partial(with_sum, axis=-1)
    cet1, rwa, loans, uncut = (summed(figures[x]) for x in ("cet1", "rwa", "loans", "uncut"))
    columns = {"cet1": cet1[-1], "rwa": rwa[-1], "cet1_ratio": cet1[-1] / rwa[-1]}
    columns |= {"low": (cet1 / rwa).min(axis=0), "loans": loans[-1]}
    columns["lost_lending"] = (1 - loans[-1] / uncut[-1]).round(14) + 0.0
    columns |= {x: summed(figures[x].sum(axis=0)) for x in ("credit_losses", "dividends")}
    columns["breaches"] = summed(figures["failed"].any(axis=0).astype(int))
    columns["shortfall"] = summed(figures["shortfall"].max(axis=0))
    return columns


def _side_by_side(cases: dict[str, Figures], banks: list[str]) -> pd.DataFrame:
    found = [_by_bank(figures) for figures in cases.values()]
    rows = pd.MultiIndex.from_product([[*banks, SYSTEM], cases], names=["bank", "case"])
    return pd.DataFrame({n: np.ravel([one[n] for one in found], "F") for n in found[0]}, rows)


def _joined(frames: dict[Any, pd.DataFrame], *labels: str) -> pd.DataFrame:
    return pd.concat(frames, names=labels).reset_index() if frames else pd.DataFrame()


@traced("reactions")
def bank_reactions(
    cube: Cube,
    responses: Source | None = None,
    *,
    release: float = 0.0,
    scenario: str | list[str] | None = None,
    settings: SettingsSource = None,
    banks: Source | None = None,
) -> Reactions:
    """Compare capital on a static balance sheet, as banks react, and as that feeds back.

    It takes the exact mean losses of the cube's study, and simulates nothing. The system's lost
    lending moves the macro path, and that the banks' capital and lending, until both settle.

    Parameters
    ----------
    cube
        The stored cube of a study with a horizon and a banks table.
    responses
        A table with `variable`, `response` and optionally `lag`: the change in a variable of the
        macro path, in its own unit, from so many quarters after a lasting loss of 1% of the
        system's loans. Or the JSON file of a VAR that has `loans` or `loan_growth_pct`. Without
        it, nothing feeds back.
    release
        Adds a case in which each bank's combined buffer is lower by up to this share of RWA.
    scenario
        One or more names. By default, all. One without a macro table has no feedback.
    settings, banks
        Keys of [capital] and a banks table in place of the study's, as in `project_capital`.

    Returns
    -------
    Reactions
        `dstress.to_frame` gives its parts "banks", "changes" and "macro".
    """
    if not 0 <= release <= _LARGEST_RELEASE:
        raise InputError(
            f"A release of {release:g} is not between 0 and {_LARGEST_RELEASE:g}. Give a share of "
            "RWA, such as 0.008 for 0.8 points."
        )
    expected = Expected.of_cube(cube, settings, banks)
    if expected.plan.rules != "current":
        raise InputError('Reactions are compared under today\'s rules. Set rules = "current".')
    expected = replace(expected, plan=expected.plan.model_copy(update={"balance_sheet": "dynamic"}))
    tables, changes = {}, {}
    macro: dict[tuple[str, str], pd.DataFrame] = {}
    assumed: dict[str, None] = {}
    chosen = expected.chosen(scenario)
    if responses is not None and not any(one.economy for one in chosen):
        raise InputError(
            "The responses need a macro path to move. Give the scenario a macro table."
        )
    for one in chosen:
        inputs, credit = expected.under([one])
        model, quarters = inputs.model, inputs.model.periods.quarters
        assumed |= dict.fromkeys(inputs.assumed)
        cases = _without_feedback(model, credit)
        last = {"released": release} if release else {}
        if responses is None or one.economy is None:
            cases |= {case: _figures(model, credit, amount) for case, amount in last.items()}
        else:
            answers = read_responses(responses, one.economy, quarters)
            for case, amount in ({"feedback": 0.0} | last).items():
                cases[case], path = _settle(expected, one, answers, cases["reacting"], amount)
                moves = answers.changes(_lost(cases[case]))[: len(quarters)].set_axis(quarters)
                moves = moves.rename_axis(index="quarter", columns="variable")
                changes[one.name, case] = moves.unstack().to_frame("change")
            macro |= {(one.name, c): x.rename_axis("quarter") for c, x in path.tables.items()}
            _check_signs(answers, one.name, cases["reacting"], cases["feedback"])
        tables[one.name] = _side_by_side(cases, inputs.banks)
    also = ", and the economy's responses to lost lending," if macro else ""
    notify(f"The banks' rules for lending and dividends{also} are assumptions, and no forecast.")
    by_bank, paths = _joined(tables, "scenario"), _joined(macro, "scenario", "country")
    by_bank.attrs["assumed"] = "; ".join(assumed)
    if macro and not paths["country"].any():
        paths = paths.drop(columns="country")
    return Reactions(by_bank, _joined(changes, "scenario", "case"), paths)
