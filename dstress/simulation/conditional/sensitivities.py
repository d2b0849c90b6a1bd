"""How EL changes with the PDs, the LGDs and the loadings of loans."""

from dataclasses import replace

import numpy as np

from dstress._types import Bools, Floats
from dstress.simulation.conditional.pds import STEP, lowered
from dstress.simulation.subject import Subject
from dstress.study import ResolvedStudy


def varied(study: ResolvedStudy) -> list[str]:
    """The parameters of its conditional PDs."""
    return ["pd", "loading"] if study.model.probit else ["pd"]


def mean_terms(subject: Subject) -> tuple[dict[str, Floats], Bools]:
    """By row: EL and its derivatives in a multiple of each parameter, for each unit of the amount.

    Then whether the LGD moves, which one that the scenario holds at 1 does not.
    """
    study, rows = subject.study, subject.rows
    pds, exposures = _mean_pds(subject, study), subject.exposures()
    lower = replace(study, register=study.register.assign(lgd=study.register["lgd"] * (1 - STEP)))
    moves = subject.opening(subject.exposures(lower).lgd(rows) < exposures.lgd(rows))
    found = {"el": pds, "el_by_pd": pds, "el_by_lgd": pds * moves, "el_by_loading": pds * np.nan}
    for name in varied(study):
        values = getattr(lowered(exposures.loans, study.model, name), name)
        lower = replace(study, register=study.register.assign(**{name: values}))
        fall = pds - _mean_pds(subject, lower)
        found[f"el_by_{name}"] = np.where(np.abs(fall) > 1e-12 * pds, fall / STEP, 0.0)  # rounding
    return found, moves


def _mean_pds(subject: Subject, study: ResolvedStudy) -> Floats:
    """Those of the subject's rows in its cell."""
    scenario, quarter = study.scenario(subject.cell.labels[0]), subject.cell.labels[1]
    if study.horizon:
        return study.path_defaults(scenario)[1][subject.rows, subject.quarters].sum(axis=1)
    scaled, scales = study.in_quarter(scenario, quarter)
    return scaled.mean_pd(scales, scenario.sampler(study.model, quarter))[subject.rows]
