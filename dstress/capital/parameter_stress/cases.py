"""The cases of a parameter stress: given as scales, or taken from the worst year of a history."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from dstress._types import Floats
from dstress.capital.irb.book import setting
from dstress.errors import InputError
from dstress.provenance import traced
from dstress.study import Scenario
from dstress.study.scenarios.scales import seems_percent
from dstress.tables import Column, Default, Number, Source, Table, read_table

Scales = float | Sequence[float]

_TITLES = {"pd": "PD", "lgd": "LGD", "correlation": "correlation"}
_FRACTION = "Give a fraction, such as 0.0078 for 0.78%, or add a percent sign."
_DEFAULTS = {
    "lgd": Default(
        "LGDs are not stressed",
        headers=r"loss|severity|recover|verlust",
        holds="not a recovery rate but 1 less that rate",
    ),
    "correlation": Default(
        "correlations are not stressed",
        headers=r"correl|korrel|loading|(^|_)(corr?|rho|r2|rsq|r_?squared?)(_|$)",
        holds="the asset correlation",
    ),
}
_SENSITIVITIES = (1.05, 1.1, 1.2, 1.3, 1.5)  # of the PD, when nothing else is asked for


@traced("table")
def worst_years(history: Source) -> pd.DataFrame:
    """Rank a history's years by the relative rise of the default rate on the year before.

    Parameters
    ----------
    history
        Consecutive years in `year`, the default rate in `pd`, and optionally `lgd` and the asset
        `correlation`, all as fractions.

    Returns
    -------
    pandas.DataFrame
        `rank`, `year`, and for each parameter its `_scale`: that year's value over the year
        before's. The first row is the worst year; of two equal rises the later comes first.

    Examples
    --------
    >>> history = pd.DataFrame({"year": [2000, 2001, 2002], "pd": [0.01, 0.02, 0.03]})
    >>> worst_years(history)
       rank  year  pd_scale
    0     1  2001       2.0
    1     2  2002       1.5
    """
    columns: list[Column] = [
        Number("year", low=0, high=9999, unit="amount", remedy="Give a year such as 2001."),
        *(
            Number(n, required=n == "pd", low=0, high=1, default=_DEFAULTS.get(n), remedy=_FRACTION)
            for n in _TITLES
        ),
    ]
    table = read_table(history, columns, what="history")
    frame = table.frame = table.frame.sort_values("year")
    if len(frame) < 2:
        raise InputError(f"{table.source}: one year shows no change. Give at least two.")
    year, names = frame["year"], [name for name in _TITLES if name in frame]
    table.flag(
        (year.diff().fillna(1) != 1) | (year % 1 != 0),
        lambda row: f"year {year[row]:g} is not the whole year after the one before it",
        "Give one row for each year, without gaps.",
    )
    unusable = frame[names].isna() | frame[names].eq(0).mul(year < year.max(), axis=0)
    table.flag(
        unusable.any(axis=1),
        lambda row: f"{unusable.loc[row].idxmax()} is blank or 0, so it has no relative change",
        "Fill it in, or start the history after that year.",
    )
    table.raise_problems()
    scales = (frame[names] / frame[names].shift()).add_suffix("_scale").iloc[1:]
    scales.insert(0, "year", year.astype(int))
    # Rounded, so that rises which are equal on paper tie.
    scales = scales.iloc[np.lexsort([-scales["year"], -scales["pd_scale"].round(12)])]
    scales.insert(0, "rank", range(1, len(scales) + 1))
    return scales.reset_index(drop=True)


def _scales_of_year(history: Source, rank: int) -> dict[str, list[float]]:
    years = worst_years(history)
    rises = int((years["pd_scale"] > 1).sum())
    if isinstance(rank, bool) or rank not in range(1, rises + 1):
        raise InputError(
            f"The history has {rises} year(s) in which the default rate rose, so none has the "
            f"rank {rank!r}. The worst has the rank 1."
        )
    worst = years.iloc[int(rank) - 1]
    return {name: [float(worst.get(f"{name}_scale", 1.0))] for name in _TITLES}


def _case(scales: dict[str, float]) -> Scenario:
    title = ", ".join(f"{_TITLES[n]} {100 * (scale - 1):+.4g}%" for n, scale in scales.items())
    pds, lgds, correlation = (scales.get(name, 1.0) for name in _TITLES)
    return Scenario(title or "base", {}, pds, lgds, correlation)


def build_cases(
    pd_scale: Scales,
    lgd_scale: Scales,
    correlation_scale: Scales,
    history: Source | None,
    rank: int,
) -> list[Scenario]:
    """The base case, each scale alone, the largest PD and LGD scales together, and then all."""
    given = {
        name: [
            setting(f"{name}_scale", scale, 0, math.inf, "1.61 is a rise of 61%")
            for scale in (scales if isinstance(scales, Iterable) else [scales])
        ]
        for name, scales in zip(_TITLES, (pd_scale, lgd_scale, correlation_scale), strict=True)
    }
    if history is not None:
        if any(given.values()):
            raise InputError("Choose either a history or scales, not both.")
        given = _scales_of_year(history, rank)
    elif rank != 1:
        raise InputError("A rank picks a year of a history. Give the history too.")
    elif not any(given.values()):
        given["pd"] = list(_SENSITIVITIES)
    given = {name: sorted(set(scales) - {1.0}) for name, scales in given.items()}
    largest = {name: scales[-1] for name, scales in given.items() if scales}
    singles = [{name: scale} for name, scales in given.items() for scale in scales]
    pair = {name: scale for name, scale in largest.items() if name != "correlation"}
    cases = {case.name: case for case in map(_case, [{}, *singles, pair, largest])}
    if len({_case(single).name for single in singles}) < len(singles):
        raise InputError("Two scales of one parameter agree to four digits. Leave one out.")
    return list(cases.values())


def doubt_percent(portfolio: Table, cases: Sequence[Scenario]) -> None:
    """Refuse scales that seem to be in percent, unless the portfolio accepts doubts about units."""
    for name in ("pd_scale", "lgd_scale"):
        largest = max(getattr(case, name) for case in cases)
        if remedy := seems_percent(name, largest):
            portfolio.doubt(
                "units", f"the {name} {largest:g} seems to be in percent", remedy=remedy
            )
    portfolio.raise_problems()


def scaled_correlation(correlation: Floats, case: Scenario) -> Floats:
    """The case's asset correlations, which must stay below 1."""
    highest = correlation.max()
    if highest * case.correlation_scale >= 1:
        raise InputError(
            f"The correlation_scale {case.correlation_scale:g} lifts an asset correlation of "
            f"{highest:.4g} to 1 or more. Use less than {1 / highest:.4g}."
        )
    return correlation * case.correlation_scale


def stack_cases(cases: Sequence[Scenario], results: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """One table from each case's results by bank, with the case's name and scales in front."""
    scales = [f"{name}_scale" for name in _TITLES]
    frames = [
        result.reset_index().assign(case=case.name, **{n: getattr(case, n) for n in scales})
        for case, result in zip(cases, results, strict=True)
    ]
    return pd.concat(frames, ignore_index=True)[["case", *scales, "bank", *results[0].columns]]
