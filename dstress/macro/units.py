"""Check that a macro path is in the units of the history on which a model was fitted."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from dstress._types import Floats
from dstress.errors import listing, notify
from dstress.macro.scenario import COMMON, MacroPath, quarters_of, year_of
from dstress.tables import Table
from dstress.tables.lines import toml_line
from dstress.tables.periods import period_label, period_number

_INTEREST = re.compile(
    r"yield|interest|zins|spread|[il]bor|(short|long|policy|treasury).*rate|^rate"
)
_INDEX = 20  # a series that stays above this is a level, and no rate in percent
_REVISION = 0.25  # history that differs by more than this share of its size is no revision


class Driver(NamedTuple):
    """One series of a path beside the model's history of it, each by period number.

    Attributes
    ----------
    place
        Its country and variable in the path.
    path
        All that the path gives, with any history.
    start
        The first period that the model takes from the path.
    history
        The model's own values before that, or the latest of them.
    extremes
        Further values of the history, such as its lowest and highest.
    differenced
        Whether the model takes its change or growth, so that a jump at the start is a shock.
    """

    place: tuple[str, str]
    path: pd.Series
    start: int
    history: pd.Series
    extremes: Sequence[float] = ()
    differenced: bool = False

    @property
    def name(self) -> str:
        """The variable, with any country."""
        country, variable = self.place
        return repr(variable) if country == COMMON else f"{variable!r} of {country}"

    @property
    def ahead(self) -> pd.Series:
        """The values that the model takes."""
        return self.path.loc[self.start :].dropna()


def numbered(path: MacroPath, place: tuple[str, str], *, quarterly: bool) -> pd.Series:
    """One series of a path by period number, in quarters or else in years."""
    country, variable = place
    values = path.tables[country][variable]
    if quarterly and path.annual:
        labels = [quarter for year in values.index for quarter in quarters_of(int(year))]
        values = values.repeat(4).set_axis(labels)
    elif not quarterly and "Q" in values.index[0]:
        years = values.groupby(values.index.map(year_of))
        return years.mean()[years.count() == 4]
    return values.set_axis([period_number(label) for label in values.index])


class _Sizes(NamedTuple):
    """One variable's values in all its countries."""

    ahead: Floats
    past: Floats
    highest: float  # the history's largest size
    latest: float  # and that of its last four periods

    @classmethod
    def of(cls, drivers: Sequence[Driver]) -> "_Sizes":
        past = np.concatenate([one.history.dropna() for one in drivers])
        extremes = [value for one in drivers for value in one.extremes]
        latest = np.concatenate([one.history.dropna().tail(4) for one in drivers])
        return cls(
            np.concatenate([one.ahead for one in drivers]),
            np.r_[past, extremes],
            np.abs(np.r_[past, extremes]).max(initial=0.0),
            np.abs(latest).max(initial=0.0),
        )

    @property
    def size(self) -> float:
        return np.abs(self.ahead).max(initial=0.0)

    def rounded(self, digits: int) -> bool:
        return bool(np.allclose(self.ahead, self.ahead.round(digits), rtol=0, atol=1e-9))

    @property
    def small(self) -> bool:
        """Whether the path is tiny beside the history, and a hundred times as much would fit."""
        if not self.size or self.latest < 3 * self.size:
            return False
        usual = max(np.median(np.abs(self.past)) / 10, min(self.highest / 40, 0.15))
        return bool(self.size < min(usual, self.highest / 20, 1.5))

    @property
    def large(self) -> bool:
        """Whether the path dwarfs the history, at some time or all the time."""
        if not self.highest or not self.size:
            return False
        most = 5 if self.highest < 0.25 else 10
        if self.size > most * self.highest or np.abs(self.ahead).min() > 4 * self.highest:
            return True
        # One quarter of a pandemic can lift the history's extreme near a whole path in percent.
        typical = np.median(np.abs(self.ahead)) > 25 * np.median(np.abs(self.past)) > 0
        return bool(typical and self.size > 2 * self.highest)

    def calm(self, variable: str, *, others_fit: bool) -> bool:
        """Whether tiny values read well as percent: as no growth, or as interest rates near zero.

        Percent is published to a tenth, and interest rates to a hundredth. Fractions need more.
        """
        seen = self.past.min() <= self.size
        if not _INTEREST.search(variable.casefold()):
            return self.rounded(1) and (seen or "growth" in variable.casefold())
        flat = np.ptp(self.ahead) == 0
        return self.rounded(1) or (self.rounded(2) and (others_fit or (flat and seen)))


def other_size(name: str, ahead: pd.Series, history: pd.Series) -> bool:
    """Whether values seem to be in another unit than their history."""
    sizes = _Sizes.of([Driver((COMMON, name), ahead.reset_index(drop=True), 0, history)])
    if not sizes.past.size:
        return False
    return sizes.large or (sizes.small and not sizes.calm(name, others_fit=False))


def matched(path: MacroPath, drivers: Sequence[Driver], *, quarterly: bool) -> list[pd.Series]:
    """Each driver's path in the unit of its history. A unit that is in doubt is refused.

    A variable declared under `fractions` is multiplied by 100 if the history is in percent, and one
    under `percent` is divided by 100 if the history is in fractions.
    """
    checks = path.checks()
    variables = dict.fromkeys(one.place[1] for one in drivers)

    def sizes() -> dict[str, _Sizes]:
        found = {v: _Sizes.of([one for one in drivers if one.place[1] == v]) for v in variables}
        return {variable: one for variable, one in found.items() if one.past.size}

    multiple = {variable: _multiple(path.units.get(variable), s) for variable, s in sizes().items()}
    drivers = [one._replace(path=one.path * multiple.get(one.place[1], 1)) for one in drivers]
    doubted = _doubt_scales(checks, path, sizes())
    for one in drivers:
        if one.place[1] not in doubted and (cause := _other_series(path, one, quarterly)):
            remedy = (
                "Give the series as the history has it: its unit, its base, and level or growth."
            )
            checks.doubt("units", cause, remedy=remedy)
            doubted.add(one.place[1])
    checks.raise_problems()
    if revised := [one.name for one in drivers if _overlap(path, one, quarterly)[0] > _REVISION]:
        notify(
            f"{path.source}: its history of {', '.join(revised[:4])} differs from the model's, "
            "which is the one used. Check that both are the same series."
        )
    if path.annual and quarterly and drivers:
        notify(
            f"{path.source} is annual, so each quarter takes its year's value of "
            f"{listing(variables)}. That suits levels, rates, and growth at an annual rate."
        )
    return [one.path for one in drivers]


def _multiple(declared: str | None, sizes: _Sizes) -> float:
    """What turns a declared unit into the history's."""
    if declared == "fractions" and (sizes.small or sizes.size < 1 <= sizes.highest):
        return 100
    return 0.01 if declared == "percent" and sizes.large and sizes.highest < 1 else 1


def _doubt_scales(checks: Table, path: MacroPath, sizes: dict[str, _Sizes]) -> set[str]:
    """Note the variables that are of another order of size than their history, and return them."""
    small = [name for name, one in sizes.items() if one.small and name not in path.units]
    large = [name for name, one in sizes.items() if one.large]
    calm = [name for name in small if sizes[name].calm(name, others_fit=len(small) < len(sizes))]
    percent = [name for name in large if sizes[name].highest < 1 and name not in path.units]

    def ranges(names: list[str]) -> str:
        return "; ".join(
            f"{name!r} runs from {one.ahead.min():.4g} to {one.ahead.max():.4g}, and its history "
            f"from {one.past.min():.4g} to {one.past.max():.4g}"
            for name in names[:4]
            for one in [sizes[name]]
        )

    small = [] if len(calm) == len(small) else small
    if small:
        checks.doubt(
            "units",
            f"the path seems to hold fractions, and the history percent: {ranges(small)}",
            settle={"If 0.015 there means 1.5%": toml_line("fractions", small)},
        )
    if percent:
        checks.doubt(
            "units",
            f"the path seems to hold percent, and the history fractions: {ranges(percent)}",
            settle={"If 1.5 there means 1.5%": toml_line("percent", percent)},
        )
    if levels := [name for name in large if name not in percent]:
        checks.doubt(
            "units",
            f"the path seems to hold index levels for growth, or another unit: {ranges(levels)}",
            remedy="Give the series as the history has it.",
        )
    return {*small, *large}


def _overlap(path: MacroPath, driver: Driver, quarterly: bool) -> tuple[float, float, float]:
    """Where both give the past: their mean gap as a share of the history, and each one's size."""
    ours, theirs = driver.history.dropna(), driver.path.dropna()
    if path.annual and quarterly:
        years = ours.groupby(ours.index // 4)
        ours = years.transform("mean")[years.transform("count") == 4]
    shared = ours.index.intersection(theirs.index)
    if shared.empty or not (usual := ours.abs().mean()):
        return 0.0, 0.0, 0.0
    ours, theirs = ours[shared], theirs[shared]
    gap = (ours - theirs).abs().mean() / max(usual, ours.abs().mean())
    return gap, theirs.abs().mean(), ours.abs().mean()


def _other_series(path: MacroPath, driver: Driver, quarterly: bool) -> str | None:
    """Why a path of a likely size still seems not to continue the history, if it does not."""
    past, ahead, variable = driver.history.dropna(), driver.ahead, driver.place[1].casefold()
    if past.empty or ahead.empty:
        return None
    is_index = past.min() > _INDEX
    gap, theirs, ours = _overlap(path, driver, quarterly)
    if (gap > 0.1 and is_index) or (gap > 0.6 and not ours / 2.5 < theirs < 2.5 * ours):
        return (
            f"in the past periods that both have, {driver.name} has a mean size of {theirs:.4g}, "
            f"and in the model's history of {ours:.4g}"
        )
    last, first = past.iloc[-1], ahead.iloc[0]
    highest = max([past.max(), *driver.extremes])
    if path.annual and quarterly and not ours and "gdp" in variable and 0.25 < highest < 2:
        return (
            f"the path is annual, and the history of {driver.name} never exceeds {highest:.3g}, as "
            "if it were growth on the quarter before, and not at an annual rate"
        )
    step = past.diff().abs().tail(40).max()
    # Interest rates can fall to zero at once, and rates of unemployment and volatilities can soar.
    level = is_index or (driver.differenced and past.min() > 0 and not _INTEREST.search(variable))
    sudden = last - first > 4 * np.nan_to_num(step) or (is_index and first < 0.1 * last)
    falls = level and first < 0.4 * last and sudden
    rises = is_index and first > 1.8 * last and step < 0.1 * last
    if falls or rises:
        return (
            f"{driver.name} jumps from {last:.4g} in the history to {first:.4g} in "
            f"{period_label(ahead.index[0], quarterly)}, as if it had another base, or were a "
            "change and no level"
        )
    return None
