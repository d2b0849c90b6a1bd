"""Expected losses under rating migration, by integration."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dstress._types import Floats, Ints
from dstress.factors import Sampler
from dstress.factors.paths.ratings import Grades, crossings, state_probabilities
from dstress.study.exposures import Exposures
from dstress.study.scenarios import UNSTRESSED, Scenario

if TYPE_CHECKING:
    from dstress.study.resolve import ResolvedStudy


def one_year_losses(
    study: "ResolvedStudy", scenario: Scenario, quarter: str, sampler: Sampler
) -> Floats:
    """Each row's mean loss from default and revaluation, over the sampler's factors."""
    assert study.migration
    rows, matrix = study.register, study.migration.period
    exposures = Exposures(rows, study.model.labels, scenario, [quarter])
    rating, ratings = study.migration.codes(rows["rating"]), len(matrix) - 1
    grades, grade = Grades.of(exposures.loans)
    codes, place = np.unique(grade * ratings + np.minimum(rating, ratings - 1), return_inverse=True)
    own, opening = grades.take(codes // ratings), codes % ratings
    scales, scale = np.unique(own.scales[:, 0], return_inverse=True)
    chance = crossings(matrix, scales, quarterly=False)[scale, opening]
    below = np.where(np.arange(ratings) >= opening[:, None], chance, 1 - chance)
    boundaries = {
        "factor": np.array(study.model.labels)[own.factor].repeat(ratings),
        "loading": own.loading.repeat(ratings),
        "pd": below.ravel(),
    }
    unscaled = replace(UNSTRESSED, correlation_scale=scenario.correlation_scale)
    below = replace(study, register=pd.DataFrame(boundaries)).mean_pd(unscaled, sampler)
    moves = -np.diff(below.reshape(-1, ratings), prepend=1.0, append=0.0)[place]
    losses = study.migration.revaluation(rows) * exposures.ead_scale()
    losses[:, -1] += exposures.amount()[:, 0]
    return np.where(rating < ratings, (moves * losses).sum(axis=1), 0.0)


def path_states(
    study: "ResolvedStudy", scenario: Scenario, *, rough: bool = False
) -> tuple[Floats, Ints]:
    """The chance of each state at each date, (case, date, state), and each row's case.

    Date 0 is the opening.
    """
    assert study.migration
    assert study.horizon
    grades, grade = Grades.of(study.exposures(scenario).loans)
    sampler, matrix = study.horizon.sampler(study.model, scenario), study.migration.period
    found = state_probabilities(sampler, study.model, grades, matrix)
    rating = study.migration.codes(study.register["rating"])
    codes, case = np.unique(grade * len(matrix) + rating, return_inverse=True)
    grade, rating = np.divmod(codes, len(matrix))
    states = np.repeat(np.eye(len(matrix))[rating, None], sampler.quarters + 1, axis=1)
    alive = rating < len(matrix) - 1
    states[alive, 1:] = found[grade[alive], rating[alive]]
    return states, case


def path_pds(study: "ResolvedStudy", scenario: Scenario, *, rough: bool) -> Floats:
    """The probability of default in each quarter, (row, quarter)."""
    states, case = path_states(study, scenario, rough=rough)
    return np.diff(states[..., -1]).clip(0)[case]
