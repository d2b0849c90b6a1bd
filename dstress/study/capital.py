"""What a study says about the banks' capital, as a cube keeps it."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class CapitalInputs:
    """Settings and tables that travel with the cube, and determine none of its losses."""

    settings: dict[str, Any]  # in JSON types
    # Parquet must be able to hold each, and its name has only letters, digits, `_`, `.` and `-`.
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
