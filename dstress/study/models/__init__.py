"""The kinds of factor model that a study can name. Each is one module and one entry here.

The kernels need only that a conditional PD is link(intercept + slope · severity), with a slope of
at least 0 and the link Φ(z) or min(1, z). To add a kind:

1. Implement the protocol `dstress.factors.FactorModel`. Take uniforms from `sobol.coordinates`,
   keyed by the factor's name. The seed's type says whether they are Sobol points.
2. Write a module here with its section of the study file and a `Kind`, and enter that in `KINDS`.
3. Add it to `MODELS` in tests/studies.py, which runs the reproducibility tests on it.
"""

from collections.abc import Mapping
from typing import Any

from dstress.factors import FactorModel
from dstress.study.keys import Located
from dstress.study.models import gamma, gaussian, student
from dstress.study.models.kind import Kind, require_few
from dstress.tables import Table

KINDS: dict[str, Kind] = {
    "gaussian": gaussian.KIND,
    "gamma": gamma.KIND,
    "student": student.KIND,
}


def build_model(study: Located, section: Any, register: Table) -> FactorModel:
    """The model of a study's section, which must know every factor of the register."""
    require_few(study, "portfolio", register.frame["factor"].nunique())
    return KINDS[section.kind].build(study, section, register)


def restore_model(description: Mapping[str, Any]) -> FactorModel:
    """The inverse of a model's `describe`."""
    return KINDS[description["kind"]].restore(description)
