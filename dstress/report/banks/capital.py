"""Banks' pages from a capital projection. The figures are those of the projection's tables."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dstress._types import Floats
from dstress.portfolio import SYSTEM
from dstress.projection.rates.irrbb import irrbb_table
from dstress.projection.requirements import MINIMUM
from dstress.projection.runs.results import runs_table
from dstress.projection.tables import fan_table, hurdle_table, low_table, waterfall_table
from dstress.report.banks.blocks import (
    SCENARIOS_SHOWN,
    Block,
    Forms,
    Rows,
    by_bank,
    by_scenario,
    fans,
    figures,
)
from dstress.report.banks.breaking import breaking_method, breaking_texts
from dstress.report.parts import Column
from dstress.report.plots.solvency import CAPITAL_TITLES, HURDLE_TITLES
from dstress.report.ranking import compared
from dstress.report.sections.solvency.paths import DRIVERS
from dstress.report.text import BLANK, chance, decimals_for, number, percent, rate, short

_EDGES = ["p1", "p99", "p5", "p95", "p25", "p75"]
_YEARS_BESIDE, _YEARS_SHOWN = 3, 10  # the most for two tables side by side, and for one

_LOWS: Forms = {
    "start": ("Start", percent),
    "low": ("Low point", percent),
    "low_quarter": ("… in", str),
    "end": ("End", percent),
    "low_p5": ("Low, 1 draw in 20", percent),
    "low_p1": ("Low, 1 in 100", percent),
    "breach_probability": ("Chance of a breach", chance),
    "shortfall": ("Shortfall", number),
}
_RUNS: Forms = {
    "economic_low": ("Lowest economic CET1", percent),
    "outflow": ("Outflow", number),
    "survivable_share": ("Survivable run", percent),
    "capital_failure_probability": ("Fails by capital", chance),
    "liquidity_failure_probability": ("Fails by liquidity", chance),
}


class CapitalPages:
    """A projection along a path, as the list of banks and their pages."""

    reading = "Lines have the sign of their effect on capital. A breach is a miss of any hurdle."

    def __init__(self, result: xr.Dataset) -> None:
        self.source, self.title = result, CAPITAL_TITLES[result.attrs["fan_capital"]]
        lows = low_table(result)
        self.order = compared(lows)
        at_low = result["path_hurdle"].isel(
            quarter=(result["path_capital"] / result["path_rwa"]).argmin("quarter")
        )
        more = xr.Dataset({"hurdle": at_low, "shortfall": result["path_shortfall"].max("quarter")})
        lows = lows.merge(more.reset_coords(drop=True).to_dataframe().reset_index())
        keys = pd.DataFrame(
            {
                "safety": -lows.get("breach_probability", 0 * lows["low"]).round(9),
                "low": lows["low"].round(12),
                "place": lows["scenario"].map(self.order.index),
            }
        )
        self._ranked = lows.loc[keys.sort_values(list(keys)).index]
        self._lows = by_bank(self._ranked, "scenario")
        self._breaks = breaking_texts(result)
        ranking = (
            "The chance of a breach is the share of draws in which a bank misses any hurdle in any "
            "quarter. Banks are ranked by it, and then by their low point."
            if "breach_probability" in lows
            else "Banks are ranked by their low point."
        )
        self.method = (
            f"Ratios and shortfalls are at mean losses. {ranking} {breaking_method(result)}"
        )

    def listing(self) -> tuple[str, pd.DataFrame, list[Column]]:
        """Each bank in its worst scenario, by the chance of a breach and then by its low point."""
        rows = self._ranked.drop_duplicates("bank", ignore_index=True)
        rows = rows.assign(hurdle_key=rows["hurdle"])
        rows["hurdle"] = rows["hurdle"].map(rate, na_action="ignore")
        if "breach_probability" in rows:
            rows["chance_key"] = rows["breach_probability"]
            rows["chance"] = rows["chance_key"].map(chance)
        if "breaking_multiple" in self.source:
            multiples = rows["bank"].map(self.source["breaking_multiple"].to_series())
            rows["multiple_key"] = multiples.fillna(np.inf)
            rows["multiple"] = multiples.map("{:.2f}".format, na_action="ignore").fillna(
                f">{self.source.attrs['reach']:g}"
            )
        columns = [
            *(Column("start", "Start", "percent"), Column("low", "Low point", "percent")),
            *(
                Column("hurdle", f"{self.title} hurdle", "plain"),
                Column("chance", "Chance of a breach", "plain"),
            ),
            *(Column("shortfall", "Shortfall"), Column("multiple", "Breaking point", "plain")),
        ]
        return f"Each bank's {self.title} ratio in its worst scenario", rows, columns

    def page(self, bank: str, risks: Sequence[Block]) -> Iterator[Block]:
        """The bank's worst scenario comes first, and then the one to set it against."""
        lows, place = self._lows[bank], self.source.indexes["bank"].get_loc(bank)
        worst = next(iter(lows))
        names = list(dict.fromkeys([worst, *self.order[1:2], *lows]))[:SCENARIOS_SHOWN]
        chosen = self.source.indexes["scenario"].get_indexer(names)
        yield Block("lead", f"{self._verdict(lows[worst])} {self._breaks[place]}".strip())
        lines = 100 * self._lines[chosen, place]
        caption = f"The {self.title} ratio at mean losses, with its hurdle dashed."
        yield fans(caption, names, lines, "98%", "%")
        caption = f"The {self.title} ratio, and the largest shortfall at mean losses"
        yield by_scenario(caption, lows, names, _LOWS)
        yield self._waterfall(place, names[:2], chosen[:2])
        yield from risks
        beside = self.source.sizes["year"] <= _YEARS_BESIDE and len(names) > 1
        yield from self._years(place, names[: 1 + beside], chosen[: 1 + beside])
        if "fan" in self.source:
            yield self._breaches(self._hurdles[worst][bank], worst)
        if "path_outflow" in self.source:
            yield by_scenario("Runs on uninsured funding", self._runs[bank], names[:2], _RUNS)
        if "eve_change" in self.source and bank in self._shocks:
            yield self._rate_shocks(self._shocks[bank])

    def _verdict(self, row: Mapping[str, Any]) -> str:
        start, low = percent(row["start"]), percent(row["low"])
        course = (
            f"falls from {start} to {low}"
            if row["low"] < row["start"]
            else f"stays at {start} or more"
        )
        text = f"In scenario “{short(row['scenario'])}”, the {self.title} ratio {course}"
        hurdle = "" if np.isnan(row["hurdle"]) else f", against a hurdle of {rate(row['hurdle'])}"
        return f"{text}{hurdle}."

    def _array(self, name: str) -> Floats:
        return self.source[name].transpose("scenario", "bank", ..., missing_dims="ignore").values

    def _cube(self, rows: pd.DataFrame, columns: list[str]) -> Floats:
        """A table that is in the order of scenario and bank, over (scenario, bank, column, row)."""
        values = rows[rows["bank"] != SYSTEM].reindex(columns=columns).to_numpy(float)
        sizes = self.source.sizes
        return values.reshape(sizes["scenario"], sizes["bank"], -1, len(columns)).swapaxes(2, 3)

    def _opening(self, capital: str) -> Floats:
        return self._array(f"opening_{capital}") / self._array("opening_rwa")

    @cached_property
    def _lines(self) -> Floats:
        """What `fans` takes, over (scenario, bank, line, date)."""
        capital, hurdle = self.source.attrs["fan_capital"], self._array("path_hurdle")[:, :, None]
        ratios = self._cube(fan_table(self.source), [f"{capital}_ratio", *_EDGES])
        start = np.broadcast_to(self._opening(capital)[:, None, None], ratios[..., :1].shape)
        return np.block([[hurdle[..., :1], hurdle], [start, ratios]])

    @cached_property
    def _drivers(self) -> tuple[list[str], Floats, Floats]:
        rows = waterfall_table(self.source)
        titles = [DRIVERS[name] for name in rows["driver"].unique()]
        opening = self._opening(self.source.attrs["yardstick"])
        return titles, opening, self._cube(rows, ["change"])[:, :, 0]

    def _waterfall(self, place: int, names: list[str], chosen: np.ndarray) -> Block:
        titles, openings, every = self._drivers
        opening, changes = openings[place], every[chosen, place]
        used = np.flatnonzero(changes.round(12).any(axis=0))
        rows = [
            ["Opening ratio", *[percent(opening, 2)] * len(names)],
            *([titles[i], *map(_points, changes[:, i].tolist())] for i in used),
            ["Closing ratio", *(percent(end, 2) for end in opening + changes.sum(axis=1))],
        ]
        title = CAPITAL_TITLES[self.source.attrs["yardstick"]]
        levels = np.append(np.cumsum([0, opening, *changes[0, used]]), 0)
        head = ["", *(short(name, 18) for name in names)]
        return figures("half", f"What moves the {title} ratio, in points", head, rows, levels)

    @cached_property
    def _yearly(self) -> tuple[list[str], list[str], Floats, Floats]:
        """The titles of years and rows, the amounts (scenario, bank, row, year), and RWA."""
        result, capital = self.source, self.source.attrs["yardstick"]
        quarters = result["quarter"].to_series()
        spans = quarters.groupby(quarters.str[:4].values).agg(["first", "last", "size"])
        years = [
            {4: year, 1: first}.get(size, f"{first}–{last[4:]}")
            for year, first, last, size in spans.itertuples()
        ]
        before, after, rwa = (
            self._array(name)[:, :, None] for name in (f"previous_{capital}", capital, "rwa")
        )
        amounts = np.concatenate([before, self._array("bridge").swapaxes(2, 3), after, rwa], axis=2)
        title, lines = CAPITAL_TITLES[capital], [DRIVERS[name] for name in result["line"].values]
        titles = [f"Opening {title}", *lines, f"Closing {title}", DRIVERS["rwa"]]
        return years, titles, amounts[..., :_YEARS_SHOWN], self._array("opening_rwa")

    def _years(self, place: int, names: list[str], chosen: np.ndarray) -> Iterator[Block]:
        years, titles, every, sizes = self._yearly
        amounts, decimals = every[chosen, place], decimals_for([sizes[place]], 5)
        used = np.flatnonzero(amounts.any(axis=(0, 2)))
        for name, own in zip(names, amounts.tolist(), strict=True):
            rows = [[titles[i], *(number(value, decimals) for value in own[i])] for i in used]
            caption = f"Lines by year in “{short(name)}”"
            if len(years) > _YEARS_SHOWN:
                caption += f", for the first {_YEARS_SHOWN} of {len(years)} years"
            kind = "half" if len(names) > 1 else "wide"
            yield figures(kind, caption, ["", *years[:_YEARS_SHOWN]], rows)

    @cached_property
    def _hurdles(self) -> dict[Any, Any]:
        scenarios = hurdle_table(self.source).groupby("scenario")
        return {name: by_bank(rows, "requirement") for name, rows in scenarios}

    @staticmethod
    def _breaches(rows: Rows, scenario: str) -> Block:
        head = [
            HURDLE_TITLES[name.removesuffix(MINIMUM)] + (" minimum" if MINIMUM in name else "")
            for name in rows
        ]
        cells = [
            ["Required", *(rate(row["hurdle"]) for row in rows.values())],
            ["Chance of a miss", *(chance(row["breach_probability"]) for row in rows.values())],
        ]
        return figures("wide", f"Each hurdle in “{short(scenario)}”", ["", *head], cells)

    @cached_property
    def _runs(self) -> dict[str, Rows]:
        return by_bank(runs_table(self.source), "scenario")

    @cached_property
    def _shocks(self) -> dict[str, Rows]:
        return by_bank(irrbb_table(self.source), "shock")

    def _rate_shocks(self, rows: Rows) -> Block:
        titles = {"eve_change_ratio": "Economic value", "nii_change_ratio": "A year's income"}
        cells = [[titles[key], *(percent(row[key]) for row in rows.values())] for key in titles]
        capital = "Tier 1" if "opening_tier1" in self.source else "CET1"
        head = ["", *(name.replace("_", " ").capitalize() for name in rows)]
        return figures("wide", f"Basel's rate shocks, as changes over {capital}", head, cells)


def _points(change: float) -> str:
    return f"{100 * change:+.2f}".replace("-", "−") if round(change, 12) else BLANK
