"""Banks' figures by banking group. Groups keep the order of their banks, and the system is last."""

from collections.abc import Sequence
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd
import xarray as xr

from dstress.errors import InputError, suggest
from dstress.portfolio.register import SYSTEM

By: TypeAlias = Literal["bank", "group", "system"]


def membership(result: xr.Dataset) -> xr.DataArray:
    """Over (group, bank), 1 where the bank is in the group. Without groups, there is the system."""
    banks = result["bank"].values
    groups: Any = result["bank_group"].values if "bank_group" in result.coords else []
    inside = {name: groups == name for name in dict.fromkeys(groups)}
    inside[SYSTEM] = np.ones(len(banks))
    return xr.DataArray(
        np.array(list(inside.values()), float), {"group": list(map(str, inside)), "bank": banks}
    )


def group_sums(amounts: xr.Dataset) -> xr.Dataset:
    """The amounts summed over the banks of each group, and the number of those as `banks`."""
    members = membership(amounts)
    sums = amounts.map(lambda values: xr.dot(values, members, dim="bank"))
    return sums.assign(banks=members.sum("bank").astype(int))


def labelled_rows(rows: pd.DataFrame, by: By) -> tuple[pd.DataFrame, list[str]]:
    """Banks' rows, once under their own label and once under the system's, and those labels."""
    if by not in get_args(By):
        raise InputError(f"Results cannot be shown by {by!r}. {suggest(str(by), get_args(By))}")
    rows = rows.rename(columns={"bank_group": "group"})
    whole = rows.assign(bank=SYSTEM, group=SYSTEM)
    both = whole if by == "system" else pd.concat([rows, whole], ignore_index=True)
    return both, ["bank", "group"] if by == "bank" else ["group"]


def in_order(frame: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """The rows sorted by the keys, each in the order in which its labels first appear."""
    return frame.sort_values(
        list(keys), key=lambda column: pd.factorize(column)[0], ignore_index=True
    )
