"""What a comparison takes from each of its cubes."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from dstress.cube.location import Location
from dstress.cube.measures import measure
from dstress.cube.paths import only_quarters
from dstress.cube.reader import stored_study
from dstress.errors import InputError, notify
from dstress.projection.banks import has_income
from dstress.projection.capital import project_capital
from dstress.projection.rwa import in_grades
from dstress.projection.settings import Plan, read_plan
from dstress.projection.study import stored_settings
from dstress.provenance import silently
from dstress.study import ResolvedStudy
from dstress.study.models import restore_model

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True)
class Side:
    """A study, and the banks whose capital is compared."""

    study: ResolvedStudy
    projected: list[str]

    @property
    def plan(self) -> Plan:
        """Its capital settings, with their tables."""
        return read_plan(None, stored=stored_settings(self.study))

    def of(self, banks: Collection[str], projected: Collection[str]) -> Self:
        """With only these of its banks."""
        study, rows = self.study, self.study.register
        if not (kept := rows["bank"].isin(banks)).all():
            study = replace(study.with_rows(rows[kept].reset_index(drop=True)), parts=study.parts)
        return replace(self, study=study, projected=sorted({*self.projected} & {*projected}))

    def widened(self, other: "Side") -> Self:
        """With the other's factors too, if one number gives the dependence of all.

        Such a model lists only the factors of its portfolio, which is no change of the model.
        """
        ours, theirs = self.study.model.describe(), other.study.model.describe()
        factors, key = sorted({*ours["factors"], *theirs["factors"]}), "loading"
        if "copula" in ours:
            key, alike = "variance", len(ours["copula"]["theta"]) == 1
            ours["copula"] = ours["copula"] | {"leaves": dict.fromkeys(factors, 0)}
        else:
            alike = "link" not in ours and not np.ndim(ours["correlation"])
        if not (alike and key in theirs and len(factors) > len(ours["factors"])):
            return self
        if np.ndim(ours[key]):
            given = [pd.Series(one[key], one["factors"]) for one in (ours, theirs)]
            ours[key] = given[0].combine_first(given[1])[factors].tolist()
        with suppress(InputError):  # a negative correlation has a limit
            model = restore_model(ours | {"factors": factors})
            return replace(self, study=replace(self.study, model=model))
        return self


class Simulation(NamedTuple):
    """A cube's own figures, over (scenario, bank)."""

    side: Side
    losses: xr.Dataset  # `el` and `el_se`, with the system
    capital: xr.Dataset | None  # `cet1` and `rwa` at the end


def _closing(cube: xr.Dataset, study: ResolvedStudy, name: str, client: Any) -> xr.Dataset | None:
    if not study.horizon or study.banks_table is None or not has_income(study.banks_table):
        return None
    try:
        with silently():
            end = project_capital(cube, draws=False, client=client).isel(quarter=-1)
    except InputError as error:
        notify(f"The {name} cube gives no capital. {error}")
        return None
    stocks = {"cet1": end["path_capital"], "rwa": end["path_rwa"]}
    return xr.Dataset(stocks).reset_coords(drop=True) if end.fan_capital == "cet1" else None


def _pooled(rows: pd.DataFrame) -> pd.DataFrame:
    """What capital needs of a register in parts, and which factors take the model's loading."""
    own = {"loading": rows["loading"] * 0} if "loading" in rows else {}
    return in_grades(["factor", "loading"], rows.assign(**own))


def read_cube(cube: xr.Dataset, name: str, client: "Client | None") -> Simulation:
    """The stored study, and the figures that `query` and `capital` give."""
    quarters = cube["quarter"].values.tolist()
    if "source" not in cube.attrs or quarters != cube.attrs.get("study", {}).get("quarters"):
        raise InputError(f"The {name} cube must be a stored one, with all quarters. Pass its path.")
    study = stored_study(Location.of(cube.attrs["source"]), cube.attrs, _pooled)
    whole = only_quarters(cube, quarters[-1]) if study.horizon else cube
    losses = measure(whole, [0.99], client, bool(study.horizon))[["el", "el_se"]]
    capital = _closing(cube, study, name, client)
    projected = [] if capital is None else capital["bank"].values.tolist()
    side = Side(study, projected).of(cube["bank"].values, projected)
    return Simulation(side, losses.mean(["quarter", "level"]), capital)
