"""Give a selection from a result the shape of a whole one."""

import re
from collections.abc import Mapping

import xarray as xr

from dstress.errors import InputError, listing

_BY_BANK = ("bank_group", "source")


def with_dimensions(result: xr.Dataset, dims: Mapping[str, str]) -> xr.Dataset:
    """The result with a dimension of length one wherever a single label was selected.

    `dims` gives the dimensions of the variables that match each pattern. The first match counts.
    """
    by_name = {
        name: next((d.split() for p, d in dims.items() if re.fullmatch(p, str(name))), [])
        for name in result.data_vars
    }
    known = dict.fromkeys(dim for own in by_name.values() for dim in own)
    if lost := [name for name in known if name not in result.coords]:
        raise InputError(
            f"The selection has lost the labels of {listing(lost)}. Select without drop=True, "
            "and sum over the table's rows instead of the result's dimensions."
        )
    single = [name for name in known if name not in result.dims]
    if not single:
        return result
    variables = {}
    for name, values in result.data_vars.items():
        own = by_name[name]
        grown = values.variable.set_dims([*(d for d in single if d in own), *values.dims])
        variables[name] = grown.transpose(*own, ..., missing_dims="ignore")
    coords = {name: labels.variable for name, labels in result.coords.items()}
    for name, labels in coords.items():
        if name in single:
            coords[name] = labels.set_dims([name])
        elif name in _BY_BANK and name not in known and "bank" in single:
            coords[name] = labels.set_dims(["bank"])
    return xr.Dataset(variables, coords, result.attrs)
