"""The FSAP's haircuts on government bonds, as spreads of issuers or as losses on holdings."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from dstress._types import Floats
from dstress.errors import InputError, listing, notify, suggest
from dstress.haircuts.holdings import apply_haircuts, booked
from dstress.haircuts.sets import fsap_haircuts, read_haircuts
from dstress.macro.scenario import MacroPath, year_of
from dstress.projection.periods import Periods
from dstress.projection.rates.spreads import find_spread
from dstress.projection.scenarios import Scenarios
from dstress.projection.sections import Sovereign
from dstress.tables.periods import period_number

_YEARS = 5  # of the zero bond whose price a haircut is
_LEAST_PRICE = 0.01


def _chosen(rules: Sovereign, scenarios: Scenarios) -> tuple[xr.Dataset, list[str]]:
    """The haircuts, and the name of those that each scenario takes."""
    haircuts = fsap_haircuts() if rules.haircuts is None else read_haircuts(rules.haircuts)
    sets, covered = haircuts["scenario"].values.tolist(), haircuts["year"].values.tolist()
    for name in rules.scenarios:
        if name not in scenarios.names:
            hint = suggest(name, scenarios.names)
            raise InputError(f"sovereign.scenarios: there is no scenario {name!r}. {hint}")
    chosen, years = [rules.scenarios.get(name, name) for name in scenarios.names], scenarios.years
    if lacking := [n for n, used in zip(scenarios.names, chosen, strict=True) if used not in sets]:
        raise InputError(
            f"There are no haircuts for the scenario(s) {listing(lacking)}. Under "
            f"[sovereign.scenarios] in the plan, set each to one of {listing(sets)}."
        )
    if covered[: len(years)] != years:
        raise InputError(
            f"The haircuts are for {covered[0]} to {covered[-1]}, but the projection runs from "
            f"{years[0]} to {years[-1]}. Give sovereign.haircuts that start with it and cover it."
        )
    return haircuts, chosen


def with_haircuts(rules: Sovereign, scenarios: Scenarios, periods: Periods) -> Scenarios:
    """The scenarios with the spread that gives a country's haircuts, where they have no other."""
    if rules.holdings is rules.haircuts is None and not rules.scenarios:
        return scenarios
    haircuts, chosen = _chosen(rules, scenarios)
    prices = np.maximum(1 - booked(haircuts["haircut"], rules.write_back), _LEAST_PRICE)
    spreads, economies = -100 * np.log(prices) / _YEARS, dict(scenarios.economies)
    for (name, economy), used in zip(scenarios.economies.items(), chosen, strict=True):
        if economy:
            economies[name] = _widened(economy, spreads.sel(scenario=used).to_pandas(), periods)
    return replace(scenarios, economies=economies)


def _widened(economy: MacroPath, spreads: pd.DataFrame, periods: Periods) -> MacroPath:
    """With `spreads` in percent, by year and country. They are 0 before the first period."""
    names = {one: f"spread_{one}_pct" for one in spreads if not find_spread(economy, one)}
    spreads, tables = spreads[list(names)].rename(columns=names), {}
    first = period_number(periods.every_quarter[0])
    for country, table in economy.tables.items():
        own = spreads.reindex(table.index.map(int if economy.annual else year_of), fill_value=0.0)
        if not economy.annual:
            own[table.index.map(period_number) < first] = 0.0
        tables[country] = table.join(own.set_axis(table.index))
    units = {**economy.units, **dict.fromkeys(spreads, "percent")}
    return replace(economy, tables=tables, units=units)


def holdings_losses(
    rules: Sovereign, banks: list[str], scenarios: Scenarios, priced: Collection[tuple[str, str]]
) -> Floats:
    """Over (year, bank, scenario). `priced` has the positions' banks with their issuers."""
    if rules.holdings is None:
        return np.zeros((len(scenarios.years), 1, 1))
    haircuts, chosen = _chosen(rules, scenarios)
    found = apply_haircuts(rules.holdings, haircuts, books=rules.books, write_back=rules.write_back)
    holders, exposure = found["bank"].values.tolist(), found["exposure"].to_series()
    if strangers := sorted(set(holders) - set(banks)):
        raise InputError(
            f"sovereign.holdings: the banks table has no {listing(strangers)}. "
            f"{suggest(strangers[0], banks)} Correct the name, or remove its holdings."
        )
    for bank, country in sorted(set(priced) & set(exposure.index[exposure > 0])):
        raise InputError(
            f"The bonds of {country!r} that bank {bank!r} holds are in sovereign.holdings and in "
            "positions, and would lose twice. Remove them from one of the tables."
        )
    if without := sorted(set(banks) - set(holders) - {bank for bank, _ in priced}):
        notify(f"sovereign.holdings has no row for {listing(without, 3)}: they lose nothing.")
    losses = found["loss"].reset_coords(drop=True).sel(scenario=chosen, year=scenarios.years)
    return losses.reindex(bank=banks, fill_value=0.0).transpose("year", "bank", "scenario").values
