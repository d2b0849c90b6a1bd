"""The chance of each rating along a path, by integration."""

import numpy as np

from dstress._types import Floats, Ints
from dstress.factors import FactorModel
from dstress.factors.paths import PathLoans, PathSampler
from dstress.factors.paths.ratings import Grades, state_probabilities


def path_states(
    sampler: PathSampler, model: FactorModel, loans: PathLoans, rating: Ints, matrix: Floats
) -> tuple[Floats, Ints]:
    """The chance of each state at each date, (case, date, state), and each loan's case.

    Date 0 is the opening, at which each loan has its `rating`. `matrix` is that of a quarter.
    """
    grades, grade = Grades.of(loans)
    found = state_probabilities(sampler, model, grades, matrix)
    codes, case = np.unique(grade * len(matrix) + rating, return_inverse=True)
    grade, rating = np.divmod(codes, len(matrix))
    states = np.repeat(np.eye(len(matrix))[rating, None], sampler.quarters + 1, axis=1)
    alive = rating < len(matrix) - 1
    states[alive, 1:] = found[grade[alive], rating[alive]]
    return states, case
