"""One-year expected losses under rating migration, by integration."""

from dataclasses import replace

import numpy as np
import pandas as pd

from dstress._types import Floats
from dstress.factors import Sampler
from dstress.factors.paths.ratings import Grades, crossings
from dstress.study.exposures import Exposures
from dstress.study.resolved import ResolvedStudy
from dstress.study.scenarios import UNSTRESSED, Scenario


def one_year_losses(
    study: ResolvedStudy, scenario: Scenario, quarter: str, sampler: Sampler
) -> Floats:
    """Each row's mean loss from default and revaluation, over the sampler's factors."""
    assert study.migration
    rows, matrix = study.register, study.migration.period
    exposures = Exposures(rows, study.model.labels, scenario, [quarter])
    rating, ratings = study.migration.codes(rows["rating"]), len(matrix) - 1
    grades, grade = Grades.of(exposures.loans)
    codes, place = np.unique(grade * ratings + np.minimum(rating, ratings - 1), return_inverse=True)
    own, opening = grades.take(codes // ratings), codes % ratings
    stress, kind = np.unique(np.hstack([own.scales, own.adds]), axis=0, return_inverse=True)
    chance = crossings(matrix, stress[:, 0], stress[:, 1], quarterly=False)[kind, opening]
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
