"""Tables that only lay a result out, and compute nothing."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dstress.errors import InputError

_LEADING = ("scenario", "quarter", "test", "date", "year", "level")
_LABELS = ("scenario", "quarter", "bank", "level")
_FIGURES = ("el", "sd", "var", "es", "var_contribution", "es_contribution")
_LAST = ("tail_draws", "model", "network")
_TOGETHER = ("exactly", "at_least")


def flat(result: xr.Dataset | xr.DataArray) -> pd.DataFrame:
    """A row for each combination of labels that has a value, and a column for each variable."""
    if "simulation" in result.dims:
        raise InputError(
            "A cube has too many draws for a table. Reduce it first, as with risk_measures."
        )
    if isinstance(result, xr.DataArray):
        result = result.to_dataset(name=result.name or "value")
    single = [name for name, labels in result.coords.items() if not labels.dims]
    result = result.expand_dims(single)
    if not result.dims:
        return pd.DataFrame({name: [values.item()] for name, values in result.items()})
    order = [name for name in _LEADING if name in result.dims]
    order += [str(name) for name in result.dims if name not in order]
    return result.to_dataframe(order).dropna(how="all", subset=list(result)).reset_index()


def risk_frame(measures: xr.Dataset) -> pd.DataFrame:
    """Measures at a level: labels first, each figure beside its error, and their basis last."""
    if "level" not in measures.coords and "level" in measures.attrs:
        measures = measures.assign_coords(level=measures.attrs["level"])
    rows = flat(measures)
    names = [str(name) for name in measures if name not in _LAST]
    figures = [name for name in names if not name.endswith("_se")]
    figures.sort(key=lambda name: _FIGURES.index(name) if name in _FIGURES else len(_FIGURES))
    paired = [each for name in figures for each in (name, f"{name}_se")]
    order = dict.fromkeys([*_LABELS, *paired, *names, *_LAST, *rows])
    return rows[[name for name in order if name in rows]]


def failing_alone(failures: xr.Dataset) -> pd.DataFrame:
    """Each bank's probability of failure."""
    own = [name for name in failures if not str(name).startswith(_TOGETHER)]
    return flat(failures[own].drop_vars("failures", errors="ignore"))


def failing_together(failures: xr.Dataset) -> pd.DataFrame:
    """The distribution of the number of banks that fail."""
    joint = [name for name in failures if str(name).startswith(_TOGETHER)]
    return flat(failures[joint].drop_vars("bank", errors="ignore"))


def with_labels(table: pd.DataFrame) -> pd.DataFrame:
    """The table with the labels of its index as columns. Row numbers are dropped."""
    if table.index.names == [None] and pd.api.types.is_integer_dtype(table.index):
        return table.reset_index(drop=True)
    return table.reset_index(names=["" if name in table else name for name in table.index.names])


def parameters(fit: Any) -> pd.DataFrame:
    """A row for each fitted sample."""
    return pd.DataFrame({name: np.ravel(values) for name, values in fit._asdict().items()})


def items(facts: Mapping[str, object]) -> pd.DataFrame:
    """A row for each key, with its value as text."""
    values = ["" if value is None else str(value) for value in facts.values()]
    return pd.DataFrame({"item": list(facts), "value": values})
