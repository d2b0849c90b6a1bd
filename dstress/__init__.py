"""Top-down stress tests of a banking system.

`run` simulates a study into a loss cube, `open_cube` opens one, and `risk_measures` reduces it.
"""

from typing import TYPE_CHECKING

from dstress._lazy import lazy_names
from dstress._version import __version__
from dstress.errors import (
    ClusterError,
    CubeError,
    DstressError,
    InputError,
    Notice,
    ThinTailWarning,
)

if TYPE_CHECKING:
    from dstress.cube import open_cube, risk_measures
    from dstress.cube.inspection import cube_info, verify_cube
    from dstress.cube.systemic import bank_failures, distress_measures, select_banks
    from dstress.frames import to_frame
    from dstress.projection.capital import project_capital
    from dstress.simulation.drilldown import es_contributions, reverse_stress
    from dstress.simulation.runner import repair_cube, run
    from dstress.study import Study
    from dstress.study.expected import expected_losses, stressed_pds
    from dstress.study.migration.stages import expected_stages
    from dstress.tables import TableFile, write_table

__getattr__ = lazy_names(
    __name__,
    {
        "cube": ["open_cube", "risk_measures"],
        "cube.inspection": ["cube_info", "verify_cube"],
        "cube.systemic": ["bank_failures", "distress_measures", "select_banks"],
        "frames": ["to_frame"],
        "projection.capital": ["project_capital"],
        "simulation.drilldown": ["es_contributions", "reverse_stress"],
        "simulation.runner": ["repair_cube", "run"],
        "study": ["Study"],
        "study.expected": ["expected_losses", "stressed_pds"],
        "study.migration.stages": ["expected_stages"],
        "tables": ["TableFile", "write_table"],
    },
)

__all__ = [
    "ClusterError",
    "CubeError",
    "DstressError",
    "InputError",
    "Notice",
    "Study",
    "TableFile",
    "ThinTailWarning",
    "__version__",
    "bank_failures",
    "cube_info",
    "distress_measures",
    "es_contributions",
    "expected_losses",
    "expected_stages",
    "open_cube",
    "project_capital",
    "repair_cube",
    "reverse_stress",
    "risk_measures",
    "run",
    "select_banks",
    "stressed_pds",
    "to_frame",
    "verify_cube",
    "write_table",
]


def __dir__() -> list[str]:
    return __all__
