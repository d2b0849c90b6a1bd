"""A fitted VAR of the macro drivers, and the law of the paths that follow its history.

The coefficients' uncertainty enters to first order, as in a link, so that a whole path is Gaussian.
"""

import os
from collections.abc import Mapping
from difflib import get_close_matches
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from dstress import limits
from dstress._types import Bools, Floats
from dstress.errors import InputError, checked_level, listing, notify
from dstress.macro.economy.law import MacroLaw
from dstress.macro.economy.schema import FORMAT, Description
from dstress.macro.link.drivers import of_country
from dstress.macro.link.series import require_calendar
from dstress.macro.link.stored import compact_json, read_json, validated
from dstress.macro.reading import MacroSource, read_macro_path
from dstress.macro.scenario import MacroPath, doubt_unread, spelling_of
from dstress.macro.units import Driver, matched, numbered
from dstress.provenance import traced
from dstress.tables.doubts.unmatched import lookalikes
from dstress.tables.periods import period_label, period_number

MAX_ROOT = 1.02  # a series with a unit root is often estimated a little above 1

_REFIT = "Write it anew with `dstress calibrate macro`."


class EconomyModel:
    """Each macro series as a function of the past of all. `fit_economy` makes one.

    Attributes
    ----------
    names
        The series. With several countries, each name ends in its own, as in `gdp_growth.DE`.
    logged
        Those that enter by their growth: prices, indices and amounts.
    last_quarter
        The last quarter of the history, such as "2025Q4".
    """

    def __init__(self, description: Description) -> None:
        self.description, series = description, description.series
        self.last_quarter: str = description.last_quarter
        self.places = [(one.country, one.variable) for one in series]
        several = len({one.country for one in series}) > 1
        self.names: list[str] = [of_country(v, c) if c and several else v for c, v in self.places]
        self._logged = np.array([one.logged for one in series])
        self.logged: list[str] = np.compress(self._logged, self.names).tolist()
        self.start = period_number(self.last_quarter) + 1  # the number of the first quarter ahead
        self._history = np.array([one.history for one in series], float)
        self._slopes = np.array(description.coefficients)

    @cached_property
    def _past(self) -> MacroPath:
        return self.path(self._history[:, :0], "")

    def describe(self) -> dict[str, Any]:
        """Everything that the model holds, in JSON types. `restore` is the inverse."""
        return self.description.model_dump()

    @classmethod
    def restore(cls, description: Mapping[str, Any], *, place: str = "The VAR") -> "EconomyModel":
        """Check what `describe` gave, and make a model of it. Errors name it as `place`."""
        own = validated(description, Description, FORMAT, place=place, noun="VAR", remedy=_REFIT)
        model = cls(own)
        root, direction = largest_root(model._slopes)
        if root > MAX_ROOT:
            worst = (direction / (np.sqrt(np.diag(model.description.covariance)) + 1e-12)).argmax()
            raise InputError(
                f"{place}: the VAR explodes, with a largest root of {root:.3f}, and most of all in "
                f"{model.names[worst]!r}. Give that series as growth or change, leave it out with "
                "--variable, or fit on a longer history."
            )
        return model

    def to_json(self) -> str:
        """The text of economy.json."""
        return compact_json(self.describe())

    def in_words(self) -> str:
        """What the fit chose, in sentences."""
        own = self.description
        growth = f" It takes the growth of {listing(self.logged)}." if self.logged else ""
        return (
            f"A VAR of {len(self.names)} series with {own.lags} lag(s) and a prior of tightness "
            f"{own.tightness:.2g}, fitted on {own.observations} quarters up to "
            f"{self.last_quarter}. The errors of its earlier forecasts widen the shocks by a "
            f"factor of {own.widening:.2f}.{growth}"
        )

    def _roll(self, recent: Floats, pushes: Floats) -> Floats:
        """y along the first axis, after the `recent` values that are kept in front."""
        path, lags = np.concatenate([recent, pushes]), len(recent)
        for t in range(lags, len(path)):
            earlier = path[t - lags : t][::-1].reshape(-1, *path.shape[2:])
            path[t] += np.einsum("kv,k...->v...", self._slopes[1:], earlier)
        return path

    def _impulses(self, quarters: int) -> Floats:
        """Over (lag, series, shocked series), with growth summed up to 100·log."""
        size, lags = len(self.names), self.description.lags
        pushes = np.zeros((quarters, size, size))
        pushes[0] = np.eye(size)
        moves = self._roll(np.zeros((lags, size, size)), pushes)[lags:]
        return np.where(self._logged[:, None], moves.cumsum(axis=0), moves)

    def law(self, pins: Floats, centre: Floats) -> MacroLaw:
        """The law of the next quarters, given what `values_in` found in two tables.

        With the regressors z along the mean path, the innovations and the coefficients' errors
        together act as shocks with the covariance (δ_st + z_s′·inverse_moments·z_t)·covariance.
        """
        own, lags, quarters = self.description, self.description.lags, pins.shape[1]
        means, levels = np.array([one.mean for one in own.series]), self._history.T[-lags - 1 :]
        recent = as_modelled(levels, self._logged)[1:] - means
        path = self._roll(recent, np.tile(self._slopes[0], (quarters, 1)))
        z = np.hstack([np.ones((quarters, 1)), *(path[lags - k : -k] for k in range(1, lags + 1))])
        shocks = np.eye(quarters) + z @ np.array(own.inverse_moments) @ z.T
        lag = np.subtract.outer(np.arange(quarters), np.arange(quarters))
        moves = self._impulses(quarters)[np.abs(lag)] * (lag >= 0)[..., None, None]
        moves = moves / np.where(self._logged, 100, 1)[:, None]
        covariance = np.einsum(
            "tsvi,sr,ij,urwj->vtwu", moves, shocks, own.covariance, moves, optimize="greedy"
        )
        mean, logged = (path[lags:] + means).T, self._logged
        mean[logged] = np.log(levels[-1, logged, None]) + mean[logged].cumsum(axis=1) / 100
        floor = np.array([-np.inf if one.floor is None else one.floor for one in own.series])
        free = MacroLaw(mean, covariance.reshape(mean.size, -1), logged, floor)
        return free.given(centre)._replace(covariance=free.covariance).given(pins)

    def values_in(self, tables: list[MacroPath | None], quarters: int) -> list[Floats]:
        """Each table's values ahead, (series, quarter), as far as any goes and NaN if unknown."""
        found = [self._ahead(table) if table else pd.DataFrame() for table in tables]
        end = max([self.start + quarters, *(one.index.max() + 1 for one in found if len(one))])
        if (size := (end - self.start) * len(self.names)) > limits.VAR_VALUES:
            raise InputError(
                f"The VAR's {len(self.names)} series up to {period_label(end - 1)} make {size:,} "
                f"values, and the limit is {limits.VAR_VALUES:,}. Take fewer series or quarters."
            )
        index = range(self.start, end)
        return [one.reindex(index, columns=self.names).to_numpy(float).T for one in found]

    def places_in(self, table: MacroPath) -> dict[int, tuple[str, str]]:
        """Where a table has each series, by its number."""
        spelt = {self._past.variable(name): name for name in table.variables}
        found = [table.find(spelt.get(name, name), c or None) for c, name in self.places]
        return {row: place for row, place in enumerate(found) if place}

    def _ahead(self, table: MacroPath) -> pd.DataFrame:
        require_calendar(table)
        drivers, past = {}, range(self.start - self._history.shape[1], self.start)
        for row, place in self.places_in(table).items():
            series, history = numbered(table, place, quarterly=True), self._history[row]
            driver = Driver(place, series, self.start, pd.Series(history, past))
            if len(driver.ahead):
                drivers[self.names[row]] = driver
        if not drivers:
            raise InputError(
                f"{table.source} has no value of the VAR's series after {self.last_quarter}. "
                f"Give later periods of any of {listing(self.names)}."
            )
        values = matched(table, list(drivers.values()), quarterly=True)
        frame = pd.DataFrame(dict(zip(drivers, values, strict=True))).sort_index()
        frame = frame.loc[self.start :].dropna(how="all")
        for name in frame.columns.intersection(self.logged):
            if (frame[name] <= 0).any():
                raise InputError(f"{table.source}: {name!r} is a level. Give it above 0.")
        self._check_unread(table)
        return frame

    def _check_unread(self, table: MacroPath) -> None:
        """A published scenario has many further series. A table of a few is meant to be read."""
        places = self.places_in(table)
        taken = {variable for _, variable in places.values()}
        others = [name for name in table.variables if name not in taken]
        absent = list({v: None for row, (_, v) in enumerate(self.places) if row not in places})
        if not (others and absent):
            return
        meant = lookalikes(others, absent)
        if not meant and len(others) <= len(taken):
            meant = {name: get_close_matches(name, absent, 1, 0)[0] for name in others}
        doubt_unread(table, meant, f"the VAR alone would decide {listing(absent)}")
        notify(f"{table.source}: {listing(others)} is not used, since the VAR has no such series.")

    def row_of(self, name: str, country: str | None = None) -> int:
        """The place of a series that the VAR has, under any name by which a table would find it."""
        path = self._past
        return self.places.index(path.find(name, country and spelling_of(country, path.countries)))  # type: ignore[arg-type]

    def path(self, values: Floats, source: str) -> MacroPath:
        """The history, and then the values (series, quarter)."""
        whole = np.hstack([self._history, values])
        labels = [
            period_label(self.start - self._history.shape[1] + n) for n in range(len(whole.T))
        ]
        frame = pd.DataFrame(whole.T, labels, pd.MultiIndex.from_tuples(self.places))
        return MacroPath(source, False, {c: frame[c] for c in frame.columns.unique(0)})

    @traced("table")
    def forecast(
        self,
        quarters: int = 12,
        *,
        pins: MacroSource | None = None,
        centre: MacroSource | None = None,
        level: float = 0.9,
    ) -> pd.DataFrame:
        """The median path and its band.

        Parameters
        ----------
        quarters
            How many follow the history. There are more if a table goes further.
        pins
            A macro table with some series in some periods. The rest follows, which completes it.
        centre
            A macro table that becomes the median, while the spread stays that of the VAR.
        level
            The share of paths that the band holds in each quarter.

        Returns
        -------
        pandas.DataFrame
            By `quarter` and `variable`: the `median`, `low` and `high`, in the history's units.
        """
        tables = [None if one is None else read_macro_path(one) for one in (pins, centre)]
        if quarters < 1:
            raise InputError(f"{quarters} quarters cannot be forecast. Give 1 or more.")
        law = self.law(*self.values_in(tables, quarters))
        spread = np.sqrt(np.diag(law.covariance).clip(0)).reshape(*law.mean.shape, 1)
        reach = ndtri((1 + checked_level(level)) / 2)
        return self.bands(law.values(spread * [0, -reach, reach]))

    def bands(self, values: Floats) -> pd.DataFrame:
        """The table of `forecast`, from values over (series, quarter, median or low or high)."""
        quarters = [period_label(self.start + step) for step in range(values.shape[1])]
        rows = pd.MultiIndex.from_product([quarters, self.names], names=["quarter", "variable"])
        table = pd.DataFrame(values.swapaxes(0, 1).reshape(-1, 3), rows, ["median", "low", "high"])
        return table.reset_index()

    @traced("table")
    def as_scenario(self, bands: pd.DataFrame) -> pd.DataFrame:
        """A median path as a macro table that a study takes.

        Parameters
        ----------
        bands
            What `forecast` gave, or `dstress.reverse_stress` on this model's draws.

        Returns
        -------
        pandas.DataFrame
            The history and then the path, with a column for each series and any `country`.
        """
        medians = bands.pivot(index="variable", columns="quarter", values="median")
        tables = self.path(medians.loc[self.names].to_numpy(), "").tables
        table = pd.concat(tables, names=["country", "quarter"]).reset_index()
        return table if any(tables) else table.drop(columns="country")


def largest_root(coefficients: Floats) -> tuple[float, Floats]:
    """The largest modulus among a VAR's roots, and the size of each series' part in that root."""
    slopes, size = coefficients[1:].T, coefficients.shape[1]
    roots, vectors = np.linalg.eig(np.vstack([slopes, np.eye(slopes.shape[1])[:-size]]))
    return np.abs(roots).max(), np.abs(vectors[:size, np.abs(roots).argmax()])


def as_modelled(levels: Floats, logged: Bools) -> Floats:
    """Series over (quarter, series), with growth in percent in place of those that are logged."""
    values = levels.copy()
    values[:, logged] = 100 * np.diff(np.log(levels[:, logged]), axis=0, prepend=np.nan)
    return values


@traced("economy")
def read_economy(path: str | os.PathLike[str]) -> EconomyModel:
    """Read and check a VAR that `dstress calibrate macro` wrote.

    Parameters
    ----------
    path
        The JSON file.

    Returns
    -------
    EconomyModel
    """
    return EconomyModel.restore(read_json(path, remedy=_REFIT), place=os.fspath(path))
