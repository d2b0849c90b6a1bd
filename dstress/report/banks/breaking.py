"""Each bank's breaking point: the multiple of the worst scenario that takes it to a hurdle."""

from typing import Any

import numpy as np
import xarray as xr

from dstress.errors import InputError
from dstress.portfolio import SYSTEM
from dstress.projection.expected.pools import pooled
from dstress.projection.expected.scale import breaking_multiples
from dstress.projection.settings import Rules
from dstress.projection.tables import low_table
from dstress.provenance import silently
from dstress.report.banks.risks import whole_study
from dstress.report.plots.solvency import HURDLE_TITLES
from dstress.report.ranking import compared
from dstress.report.text import short
from dstress.tables import Source

_MOST_ROWS = 100_000  # once pooled; the search values each at 51 multiples
_COMMAND = "The command “dstress reverse CUBE --scale SCENARIO --from BASELINE” gives it."


def with_breaking_points(
    result: xr.Dataset, cube: xr.Dataset, banks: Source | None, rules: Rules | None
) -> xr.Dataset:
    """A cube's projection with the breaking points, or with the reason why it has none."""
    names, settings = compared(low_table(result))[:2], {"rules": rules} if rules else None
    if len(names) < 2:
        return result.assign_attrs(unbroken="It needs a second scenario, to scale from.")
    if not cube.attrs.get("source"):
        return result.assign_attrs(unbroken="It needs a stored cube.")
    study = whole_study(cube)
    if not study or len(pooled(study, list(map(study.scenario, names))).register) > _MOST_ROWS:
        why = f"It would take too long for this register. {_COMMAND}"
        return result.assign_attrs(unbroken=why)
    try:
        with silently():  # the projection has given the same notices
            found = breaking_multiples(cube, *names, settings=settings, banks=banks)
    except InputError as error:
        return result.assign_attrs(unbroken=" ".join(str(error).splitlines()))
    rows = found.set_index("bank").drop(SYSTEM).loc[result["bank"].values]
    columns = {f"breaking_{name}": ("bank", rows[name].to_numpy()) for name in rows}
    return result.assign(columns).assign_attrs(scaled=names, reach=found.attrs["reach"])


def breaking_method(result: xr.Dataset) -> str:
    """What a breaking point is, or why there is none."""
    if "scaled" not in result.attrs:
        why = f"It needs a report on the cube alone. {_COMMAND}"
        return f"The breaking point is blank. {result.attrs.get('unbroken', why)}"
    worst, reference = map(short, result.attrs["scaled"])
    return (
        f"The breaking point is the multiple of the stress of “{worst}” over “{reference}” at "
        "which a bank first misses a hurdle, at mean losses and on one macro path. Below 1, it "
        "does not withstand the scenario."
    )


def breaking_texts(result: xr.Dataset) -> list[str]:
    """A sentence for each bank's page, if there are breaking points."""
    if "scaled" not in result.attrs:
        return [""] * result.sizes["bank"]
    worst, reference = map(short, result.attrs["scaled"])
    way = f"times the stress of “{worst}” over “{reference}”"

    def text(multiple: float, quarter: Any, hurdle: Any) -> str:
        if np.isnan(multiple):
            return f"It has no breaking point up to {result.attrs['reach']:g} {way}."
        breach = f"it misses its {HURDLE_TITLES[hurdle]} hurdle in {quarter}"
        if multiple == 0:
            return f"Its breaking point is 0: even in “{reference}”, {breach}."
        return f"Its breaking point is {multiple:.2f} {way}, at which {breach}."

    names = "multiple", "quarter", "requirement"
    return list(map(text, *(result[f"breaking_{name}"].values for name in names)))
