"""How the economy answers lost lending: by the user's table, or by a VAR."""

import os
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.linalg import toeplitz

from dstress._types import Floats
from dstress.errors import InputError, listing, suggest
from dstress.macro.economy.model import read_economy
from dstress.macro.scenario import MacroPath
from dstress.tables import Column, Default, Label, Number, Source, Table, header_key, read_table
from dstress.tables.periods import period_number

_LAG = Default("each response starts at once, and lasts", headers=r"lag|quarter|horizon|delay|year")
_WHOLE = "Give the number of quarters after the loss, from 0."
_COLUMNS: list[Column] = [
    Label("variable"),
    Number("lag", required=False, default=_LAG, low=0, high=400, unit="amount", remedy=_WHOLE),
    Number("response", unit="as written"),
]
_LOANS = re.compile("(loans?|credit|lending)(_growth_pct)?")


def _by_quarter(economy: MacroPath) -> dict[str, pd.DataFrame]:
    """Each of its `tables`."""
    return {c: replace(economy, tables={c: x}).quarterly() for c, x in economy.tables.items()}


@dataclass(frozen=True)
class Responses:
    """What a loss of 1% of the system's loans does to the variables of one macro path."""

    # By variable, as the path spells it: (quarter up to the path's end, quarter of the loss)
    effects: dict[str, Floats]
    in_percent: list[str]  # the variables whose changes are relative, and not in their own unit
    source: Table | Path  # a table, or the file of a VAR

    def refuse_signs(self, cause: str) -> None:
        """Doubt a table whose responses have this effect. A VAR's cannot be meant to."""
        if isinstance(self.source, Path):
            raise InputError(
                f"{self.source}: {cause}. Fit it on other series or a longer history, or give the "
                "responses as a table."
            )
        remedy = "Give each variable's change after a loss of lending, such as a fall in growth."
        self.source.doubt("signs", cause, remedy=remedy)
        self.source.raise_problems()

    def changes(self, lost: Floats) -> pd.DataFrame:
        """By quarter from the start, for the percent that is lost at each quarter's end."""
        return pd.DataFrame({name: effect @ lost for name, effect in self.effects.items()})

    def moved(self, economy: MacroPath, start: str, lost: Floats) -> MacroPath:
        """The path by quarter, with the changes from `start` on in every country."""
        changes, tables = self.changes(lost), {}
        for country, table in _by_quarter(economy).items():
            lags = table.index.map(period_number) - period_number(start)
            own = changes.reindex(lags, columns=table.columns, fill_value=0.0).set_axis(table.index)
            relative = table.columns.intersection(self.in_percent)
            own[relative] = table[relative] * np.expm1(own[relative] / 100)
            tables[country] = (table + own).rename_axis(None)
        return replace(economy, annual=False, tables=tables)


def _of_table(source: Source, economy: MacroPath, quarters: int, projected: int) -> Responses:
    """Each new loss sets off the responses, and the last quarter's loss lasts."""

    def check(table: Table) -> None:
        frame = table.frame = table.frame.reindex(columns=[column.name for column in _COLUMNS])
        given, lags = frame["variable"], frame["lag"].fillna(0.0)
        table.flag(lags % 1 > 0, lambda row: f"lag {lags[row]:g} is not whole", _WHOLE)
        for name in filter(lambda name: not economy.variable(name), given.unique()):
            table.flag(
                given == name,
                lambda row: f"{economy.source} has no variable {given[row]!r}",
                suggest(name, economy.variables),
            )
        frame["variable"], frame["lag"] = given.map(lambda x: economy.variable(x) or x), lags
        table.flag_repeats("variable", "lag")

    table = read_table(source, _COLUMNS, what="table of responses", check=check)
    steps = table.frame.pivot(index="lag", columns="variable", values="response").ffill()
    steps = steps.reindex(np.arange(quarters), method="ffill").fillna(0.0)
    new = np.eye(quarters, projected) - np.eye(quarters, projected, -1)
    new[projected:] = 0.0
    return Responses({name: np.tril(toeplitz(steps[name])) @ new for name in steps}, [], table)


def _of_var(path: Path, economy: MacroPath, quarters: int, projected: int) -> Responses:
    """The VAR's loans are pinned that much lower, and its other series follow."""
    model = read_economy(path)
    loans = [name for name in model.names if _LOANS.fullmatch(header_key(name))]
    loans = [name for name in loans if name in model.logged or header_key(name).endswith("_pct")]
    if not loans:
        raise InputError(
            f"{path}: the VAR has no series of lending among {listing(model.names)}. Fit it on a "
            "history that also has loans, as a level, or loan_growth_pct, at an annual rate."
        )
    names = {model.names[row]: place[1] for row, place in model.places_in(economy).items()}
    if not names.keys() - {loans[0]}:
        raise InputError(
            f"{path}: {economy.source} has none of the VAR's other series. Fit the VAR on "
            f"{listing(economy.variables)}, under those names."
        )
    unit = np.where(np.isin(model.names, model.logged), 100.0, 1.0).repeat(quarters)
    covariance = model.law(*model.values_in([None, None], quarters)).covariance
    covariance = (np.outer(unit, unit) * covariance).reshape((len(model.names), quarters) * 2)
    # From the series of lending to the level of loans in percent
    level = np.eye(projected) if loans[0] in model.logged else np.tri(projected) / 4
    row = model.names.index(loans[0])
    with_level = covariance[:, :, row, :projected] @ level.T
    effects = -with_level @ np.linalg.pinv(level @ with_level[row, :projected], hermitian=True)
    return Responses(
        {own: effects[model.names.index(name)] for name, own in names.items()},
        [names[name] for name in model.logged if name in names],
        path,
    )


def read_responses(source: Source, economy: MacroPath, projected: list[str]) -> Responses:
    """From a table or from a VAR's JSON file, for lending in the `projected` quarters."""
    last = max(period_number(table.index[-1]) for table in _by_quarter(economy).values())
    quarters = last - period_number(projected[0]) + 1
    if isinstance(source, str | os.PathLike) and Path(source).suffix.lower() == ".json":
        return _of_var(Path(source), economy, quarters, len(projected))
    return _of_table(source, economy, quarters, len(projected))
