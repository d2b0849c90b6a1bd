"""Expected exposures, allowances and charges by stage of IFRS 9."""

import numpy as np
import pandas as pd

from dstress._types import Floats
from dstress.errors import InputError, choose
from dstress.portfolio import SYSTEM
from dstress.provenance import traced
from dstress.study.expected import Labels
from dstress.study.migration.allowances import Outlook
from dstress.study.resolve import StudySource, resolve
from dstress.study.resolved import ResolvedStudy
from dstress.study.scenarios import Scenario
from dstress.tables import quarter_label

OPENING = "opening"

_STAGES = 1, 2, 3


def _stocks(study: ResolvedStudy, scenario: Scenario, group: np.ndarray) -> Floats:
    """Exposures and then allowances, (date, group, 2, stage)."""
    assert study.migration
    assert study.horizon
    rows, migration, exposures = study.register, study.migration, study.exposures(scenario)
    states, case = study.path_states(scenario)
    alive = np.flatnonzero(rows["rating"] != migration.states[-1])
    in_stage_2, staging = migration.staging(rows)
    staged = in_stage_2[staging[alive]]
    outlook = Outlook(rows, study.model, migration, scenario, study.horizon)
    table, kind, weight = outlook.allowances(alive)
    ead, quarters = rows["ead"].to_numpy(), study.horizon.quarters
    at_default = [
        np.broadcast_to(values, (len(rows), quarters))
        for values in (exposures.ead(), exposures.amount())
    ]
    closing = np.broadcast_to(exposures.ead(closing=True), (len(rows), quarters))
    balance = np.column_stack([ead, closing])[alive]
    own = np.zeros((2, len(_STAGES), len(rows)))
    own[:, 2] = np.array([ead, ead * rows["lgd"]]) * states[case, 0, -1]
    out = np.empty((quarters + 1, group.max() + 1, *own.shape[:2]))
    for date in range(quarters + 1):
        chance = states[case[alive], date, :-1]
        for place, values in enumerate(
            [balance[:, date, None], weight[:, None] * table[kind, :-1, date]]
        ):
            own[place, 0, alive] = (chance * values * ~staged).sum(axis=1)
            own[place, 1, alive] = (chance * values * staged).sum(axis=1)
            if date:
                new = states[case, date, -1] - states[case, date - 1, -1]
                own[place, 2] += new * at_default[place][:, date - 1]
        for place, stage in np.ndindex(own.shape[:2]):
            out[date, :, place, stage] = np.bincount(group, own[place, stage])
    return out


def mean_charges(study: ResolvedStudy, scenario: Scenario) -> Floats:
    """The means of the cube's `loss` and `impairment`, over (those two, quarter, bank)."""
    banks = pd.Index(study.banks).get_indexer(study.register["bank"])
    change = np.diff(_stocks(study, scenario, banks)[:, :, 1], axis=0)
    return np.array([change[..., 2], change.sum(axis=-1)])


@traced("table")
def expected_stages(
    study: StudySource,
    *,
    by: str | None = None,
    scenario: Labels = None,
    quarter: Labels = None,
    cumulative: bool = False,
) -> pd.DataFrame:
    """Give the expected exposure, allowance and coverage by stage of IFRS 9, without simulating.

    Parameters
    ----------
    study
        A study file or a `Study`, with `model.transitions` and a horizon.
    by
        A column of the portfolio, such as "factor", by which to split each bank's rows.
    scenario, quarter
        One or more labels. By default, all. The first quarter's label is "opening".
    cumulative
        Whether `loss` and `impairment` run from the start, and are not the quarter's own.

    Returns
    -------
    pandas.DataFrame
        One row per `scenario`, `quarter` and `bank` (the last is "system"). For each stage, such as
        2, it has `exposure_2` and `allowance_2` at the quarter's end, in the unit of `ead`, and
        their ratio `coverage_2`. Stage 3 keeps all that has defaulted. `loss` and `impairment` are
        the means of the cube's variables.
    """
    resolved = resolve(study)
    if not (resolved.migration and resolved.horizon):
        raise InputError("Stages need model.transitions and a [horizon]. Add those to the study.")
    rows, dates = resolved.register, [OPENING, *resolved.quarters]
    names = choose("scenario", scenario, [each.name for each in resolved.scenarios])
    shown = choose("quarter", quarter, dates, spell=quarter_label)
    labels = [name for name in rows if rows[name].dtype.kind != "f" and name != "bank"]
    labels = [name for name in labels if name not in ("scenario", "quarter", "loss", "impairment")]
    keys = choose("column", by, labels) if by else []
    grouped = rows.groupby(["bank", *keys])
    columns = [f"{name}_{stage}" for name in ("exposure", "allowance") for stage in _STAGES]
    frames = {}
    for name in names:
        stocks = _stocks(resolved, resolved.scenario(name), grouped.ngroup().to_numpy())
        for date in map(dates.index, shown):
            change = (stocks[date] - stocks[0 if cumulative else max(date - 1, 0)])[:, 1]
            banks = pd.DataFrame(
                stocks[date].reshape(len(change), -1), grouped.size().index, columns
            )
            banks = banks.assign(loss=change[:, 2], impairment=change.sum(axis=1)).reset_index()
            system = banks.assign(bank=SYSTEM).groupby(["bank", *keys], as_index=False).sum()
            frames[name, dates[date]] = pd.concat([banks, system])
    table = pd.concat(frames, names=["scenario", "quarter"]).reset_index([0, 1])
    for stage in _STAGES:
        exposure = table[f"exposure_{stage}"].to_numpy()
        coverage = table[f"allowance_{stage}"].to_numpy() / np.where(exposure > 0, exposure, np.nan)
        table.insert(table.columns.get_loc("loss"), f"coverage_{stage}", coverage)
    return table.reset_index(drop=True)
