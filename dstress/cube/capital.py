"""Keep a study's capital inputs in its cube: settings in the root, and tables under `inputs/`.

They are no part of the fingerprint or the ties, so they can change while the losses stay.
"""

import hashlib
import io
import json
import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from dstress.cube.location import Location
from dstress.cube.store import DamageError, read_input
from dstress.errors import InputError
from dstress.study.capital import CapitalInputs
from dstress.study.resolved import table_digest

TABLE_NAME = r"capital_[A-Za-z0-9_.-]+"  # under `inputs/`


def capital_tables(capital: CapitalInputs | None) -> dict[str, pd.DataFrame]:
    """The tables, by their names under `inputs/`."""
    tables = {f"capital_{name}": each for name, each in (capital.tables if capital else {}).items()}
    for name in tables:
        if not re.fullmatch(TABLE_NAME, name):
            raise InputError(f"A cube cannot keep a table named {name!r}. Use letters and digits.")
    return tables


def _digest(table: pd.DataFrame) -> str:
    """Of the values and the index."""
    index = table.index.to_frame(index=False)
    index.columns = pd.Index([f"index {level}" for level in range(index.shape[1])])
    return table_digest(
        pd.concat([index, table.reset_index(drop=True).rename(columns=str)], axis=1)
    )


def _settings_digest(settings: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(settings).encode()).hexdigest()


def describe_capital(capital: CapitalInputs) -> dict[str, Any]:
    """The root's attribute `capital`. Each digest is of a table as it will be read back."""
    return {
        "settings": json.loads(json.dumps(capital.settings)),
        "digest": _settings_digest(capital.settings),
        "tables": {
            name: _digest(pd.read_parquet(io.BytesIO(table.to_parquet())))
            for name, table in capital.tables.items()
        },
    }


def read_capital(location: Location, attributes: Mapping[str, Any]) -> CapitalInputs | None:
    """The capital inputs of the cube with these attributes, if it has any."""
    if (described := attributes.get("capital")) is None:
        return None
    if _settings_digest(described["settings"]) != described["digest"]:
        raise DamageError(location, "inputs/capital", "does not have the settings of its run")
    tables = {name: read_input(location, f"capital_{name}") for name in described["tables"]}
    for name, table in tables.items():
        if _digest(table) != described["tables"][name]:
            cause = "is not the table that the run wrote"
            raise DamageError(location, f"inputs/capital_{name}", cause)
    return CapitalInputs(described["settings"], tables)
