"""Check that interest rates and spreads are in percent, where no model's history tells."""

import numpy as np
import pandas as pd

from dstress._types import Floats
from dstress.errors import listing
from dstress.macro.scenario import MacroPath
from dstress.tables import Table
from dstress.tables.lines import toml_line

SMALLEST_PERCENTS = 0.25  # if no rate is ever larger, they are probably fractions
_LARGEST_PERCENTS = 60


def doubt_fractions(table: Table, names: list[str]) -> None:
    """Note columns in percent whose values are as small as fractions."""
    settle = {
        "If 0.02 means 2%": toml_line("fractions", names),
        "If not": toml_line("percent", names),
    }
    table.doubt(
        "units", f"{listing(names)} must be in percent, but look like fractions", settle=settle
    )


def _like_fractions(percent: Floats) -> bool:
    """Whether all are tiny, and finer than the tenths in which rates near zero are stated."""
    tiny = percent.size and np.abs(percent).max() < SMALLEST_PERCENTS
    return bool(tiny and not np.allclose(percent, percent.round(1)))


def check_percent(
    path: MacroPath, rates: pd.DataFrame, spreads: pd.DataFrame | None = None
) -> None:
    """Both are a path's variables by date from the opening one, the rates in order of term."""
    checks, (opening, ahead) = path.checks(), np.split(rates.to_numpy(), [1])
    small = []
    if _like_fractions(ahead) or (_like_fractions(opening) and opening.min() > 0):
        small = list(rates)
    elif _like_fractions(ahead[:, -1]) and ahead.max() > 1:
        small = list(rates)[-1:]
    if spreads is not None and _like_fractions(spreads.to_numpy()):
        small += list(spreads)
    if small := [name for name in dict.fromkeys(small) if name not in path.units]:
        doubt_fractions(checks, small)
    for name, largest in pd.concat([rates, spreads], axis=1).abs().max().items():
        if largest > _LARGEST_PERCENTS and path.units.get(name) != "percent":
            remedy = "Give it in percent, with 2.5 for 250 basis points."
            checks.doubt("units", f"{name} reaches {largest:g}%", remedy=remedy)
    checks.raise_problems()


def short_and_long(path: MacroPath, names: list[str], quarters: list[str] | None) -> pd.DataFrame:
    """These two of a path's variables in percent, in some quarters or in all. Gaps are NaN."""
    rates = path.quarterly().reindex(index=quarters, columns=names)
    rates *= [100 if path.units.get(name) == "fractions" else 1 for name in names]
    if len(known := rates.dropna()):
        check_percent(path, known)
    return rates
