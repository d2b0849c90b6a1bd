"""The answer to the board's question, from the tables of a capital path."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import pandas as pd
import xarray as xr

from dstress.portfolio import SYSTEM
from dstress.projection.settings import TITLES
from dstress.projection.tables import capital_table, low_table, shortfall_table
from dstress.report.parts import Finding
from dstress.report.ranking import compared, ranked_banks
from dstress.report.summary.parts import quoted
from dstress.report.text import amount, chance, counted, exact_percent, number, percent, rate


@dataclass(frozen=True)
class Outcome:
    """A capital path's figures by scenario and bank. The worst scenario is the first."""

    result: xr.Dataset
    unit: str

    @cached_property
    def quarters(self) -> pd.DataFrame:
        """The figures at mean losses."""
        return capital_table(self.result)

    @cached_property
    def lows(self) -> pd.DataFrame:
        """The `low_table`, with the `hurdle` at the low point and the largest `shortfall`.

        The system's shortfall is the sum of its banks', each in its own worst quarter.
        """
        keys, rows = ["scenario", "bank"], self.quarters
        hurdles = rows[[*keys, "quarter", "hurdle"]].rename(columns={"quarter": "low_quarter"})
        lows = low_table(self.result).merge(hurdles)
        lows = lows.join(rows.groupby(keys)["shortfall"].max(), on=keys)
        is_bank = lows["bank"] != SYSTEM
        total = lows["shortfall"].where(is_bank).groupby(lows["scenario"]).transform("sum")
        return lows.assign(shortfall=lows["shortfall"].where(is_bank, total))

    @cached_property
    def scenarios(self) -> pd.DataFrame:
        """The system by scenario, with the banks `below` a hurdle and the `expected` number."""
        rows = self.lows[self.lows["bank"] == SYSTEM].set_index("scenario")
        rows["below"] = self.result["failed"].any("year").sum("bank").to_series()
        if "fan" in self.result:
            rows["expected"] = self.result["any_breach_probability"].sum("bank").to_series()
        if "mean_shortfall" in self.result:
            drawn = shortfall_table(self.result).query("bank == @SYSTEM").set_index("scenario")
            rows = rows.join(drawn[["mean", "mean_se", "var"]])
        return rows.loc[compared(self.lows)]

    @cached_property
    def banks(self) -> pd.DataFrame:
        """The banks in the worst scenario, from the weakest on, and then the system."""
        return ranked_banks(self.lows, self.scenarios.index[0])

    @property
    def capital(self) -> str:
        """The title of the measure of capital that the path follows."""
        return TITLES[self.result.attrs["fan_capital"]]

    @property
    def tail(self) -> str:
        """How seldom the shortfall exceeds its VaR."""
        return f"{exact_percent(1 - self.result.attrs['level'])} of histories"


def _course(row: pd.Series) -> str:
    if row["low"] >= row["start"]:
        return f"never falls below {percent(row['start'])}, and ends at {percent(row['end'])}"
    return f"falls from {percent(row['start'])} to {percent(row['low'])} in {row['low_quarter']}"


def answer(outcome: Outcome) -> str:
    """What happens to the system and to its banks, at mean losses."""
    rows, count = outcome.scenarios, outcome.result.sizes["bank"]
    worst, name = rows.iloc[0], quoted(rows.index[0])
    where = f"{name}, the worst of {len(rows):,} scenarios" if len(rows) > 2 else f"scenario {name}"
    text = f"In {where}, the system's {outcome.capital} ratio {_course(worst)}."
    if below := int(worst["below"]):
        verb = "falls" if below == 1 else "fall"
        text += (
            f" At mean losses, {below:,} of {counted(count, 'bank')} {verb} below a hurdle, with a "
            f"shortfall of {amount(worst['shortfall'], outcome.unit)}."
        )
    else:
        text += " At mean losses, no bank falls below a hurdle."
    if already := int(outcome.result["opening_failed"].sum()):
        text += f" Before any stress, {counted(already, 'bank')} fell short."
    if (most := rows["below"].max()) > below:
        text += f" More fall below one in {quoted(rows['below'].idxmax())}: {most:,}."
    elif len(rows) > 1:
        text += f" In {quoted(rows.index[1])}, the ratio ends at {percent(rows['end'].iloc[1])}."
    return text


def headlines(outcome: Outcome) -> Iterator[Finding]:
    """The worst scenario's low point, breaches, shortfall and weakest bank."""
    worst, weakest = outcome.scenarios.iloc[0], outcome.banks.iloc[0]
    text = f"In {worst['low_quarter']}"
    text += f", against a hurdle of {rate(worst['hurdle'])}." if worst["hurdle"] > 0 else "."
    if pd.notna(worst.get("low_p5")):
        text += f" In 5% of histories, below {percent(worst['low_p5'])}."
    label = f"Lowest {outcome.capital} ratio of the system"
    yield Finding(percent(worst["low"]), label, text, worst["low"] < worst["hurdle"])

    text = "At mean losses, in any quarter."
    if "expected" in worst:
        text += f" The mean over histories is {number(worst['expected'], 1)}."
    figure = f"{worst['below']:,} of {outcome.result.sizes['bank']:,}"
    yield Finding(figure, "Banks below a hurdle", text, worst["below"] > 0)

    text = "At mean losses."
    if worst.get("var", 0) > 0:
        text += f" In {outcome.tail}, it exceeds {amount(worst['var'], outcome.unit)}."
    figure = amount(worst["shortfall"], outcome.unit)
    yield Finding(figure, "Capital shortfall", text, worst["shortfall"] > 0)

    text = f"{quoted(weakest['bank'])}, with a low point of {percent(weakest['low'])}."
    if (probability := weakest.get("breach_probability", 0)) > 0:
        yield Finding(chance(probability), "Highest chance of a breach", text, probability > 0.5)
    else:
        text = f"{quoted(weakest['bank'])}, in {weakest['low_quarter']}."
        label = f"Lowest {outcome.capital} ratio of a bank"
        yield Finding(percent(weakest["low"]), label, text, weakest["shortfall"] > 0)
