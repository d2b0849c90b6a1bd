"""Banks' pages from a path's losses alone, and when those exhaust each bank's capital."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from dstress.portfolio import SYSTEM
from dstress.report.banks.blocks import (
    SCENARIOS_SHOWN,
    Block,
    Forms,
    by_bank,
    by_scenario,
    fans,
    figures,
)
from dstress.report.parts import Column, Finding
from dstress.report.plots.fans import CAPITAL_REACH
from dstress.report.quantiles import BANDS, quantile_table
from dstress.report.ranking import fan_scenarios, with_reference
from dstress.report.results import Results
from dstress.report.text import chance, counted, exact_percent, number, percent, short

_LINES = ["mean", *(edge for band in BANDS.values() for edge in band)]
_ENDS: Forms = {
    "mean": ("Mean", number),
    "p95": ("95%", number),
    "p99.5": ("99.5%", number),
    "mean_to_cet1": ("Mean / CET1", percent),
    "probability": ("Chance of exhaustion", chance),
}


class LossPages:
    """A path's losses, as the list of banks and their pages."""

    reading = "The breaking point is blank. It needs a banks table with capital and income."

    def __init__(self, results: Results) -> None:
        assert results.fans is not None
        self._results, self.source = results, results.fans.drop_sel(bank=SYSTEM)
        self._tail, self._has_capital = (
            1 - results.measures.attrs["level"],
            results.capital["cet1"].notna().any(),
        )
        self._reference = with_reference(fan_scenarios(results.fans))[1:2]
        ranked = _standings(self.source, self._tail)
        self._ends = by_bank(ranked, "scenario")
        self._rows = ranked.drop_duplicates("bank", ignore_index=True)
        self._cumulative = self.source["cumulative"].sel(statistic=_LINES).values
        self._years = self.source["quarter"].to_index().str[:4]

    @property
    def method(self) -> str:
        """How to read the list."""
        if not self._has_capital:
            return "No bank has a value for CET1, so losses are not set against capital."
        return (
            "A bank's capital is exhausted once its cumulative loss exceeds its opening CET1, with "
            "no earnings or provisions to absorb it. The chance is the share of histories in which "
            "that happens, and “at most” is the upper end of its 95% interval. Banks are ranked by "
            "that chance, then by the 99.5% loss over CET1."
        )

    def listing(self) -> tuple[str, pd.DataFrame, list[Column]]:
        """Each bank in its worst scenario, from the most endangered down."""
        columns = [
            *(Column("mean", "Mean"), Column("p95", "95%"), Column("p99.5", "99.5%")),
            *(Column("cet1", "CET1"), Column("mean_to_cet1", "Mean / CET1", "percent")),
            Column("probability", "Chance of exhaustion", "percent"),
            Column("probability_upper", "At most", "percent"),
            Column("likeliest_quarter", "Likeliest quarter", "plain"),
        ]
        return "Each bank's cumulative loss in its worst scenario", self._rows, columns

    def page(self, bank: str, risks: Sequence[Block]) -> Iterator[Block]:
        """The bank's worst scenario comes first, and then the one to set it against."""
        ends, place = self._ends[bank], self.source.indexes["bank"].get_loc(bank)
        worst, results = next(iter(ends.values())), self._results
        names = list(dict.fromkeys([worst["scenario"], *self._reference, *ends]))[:SCENARIOS_SHOWN]
        chosen, cet1 = self.source.indexes["scenario"].get_indexer(names), worst["cet1"]
        text = f"From {results.span}, it loses {results.amount(worst['mean'])} on average in "
        text += f"scenario “{short(names[0])}”."
        yield Block(
            "lead", text if np.isnan(cet1) else f"{text} Its CET1 is {results.amount(cet1)}."
        )
        losses = np.insert(self._cumulative[chosen, :, place], 0, 0, axis=1).swapaxes(1, 2)
        in_reach = 0 <= cet1 <= CAPITAL_REACH * np.nanmax(losses)
        caption = f"The mean cumulative loss{', with CET1 dashed' if in_reach else ''}."
        lines = np.insert(losses, 0, cet1 if in_reach else np.nan, axis=1)
        yield fans(caption, names, lines, next(iter(BANDS)))
        yield by_scenario("The cumulative loss at the end", ends, names, _ENDS)
        last = np.flatnonzero(~self._years.duplicated(keep="last"))
        yearly = np.diff(losses[:, 0, last + 1], prepend=0).T.tolist()
        rows = [
            [year, *map(number, own)] for year, own in zip(self._years[last], yearly, strict=True)
        ]
        yield figures("half", "The mean loss by year", ["Year", *names], rows)
        yield from risks

    def findings(self) -> list[Finding]:
        """The headline on exhaustion, if any bank has capital."""
        return [_exhaustion(self._results, self._rows, self._tail)] if self._has_capital else []

    def sheets(self) -> dict[str, pd.DataFrame]:
        """The list, and the chances by quarter."""
        sheets, each = {"Banks over the horizon": self._rows}, self.source
        if self._has_capital:
            chances = xr.Dataset({"probability": each["exhausted"], "first": _first(each)})
            chances["probability_se"] = each["exhausted_se"]
            chances["probability_upper"] = each["exhausted_upper"]
            frame = chances.to_dataframe(["scenario", "quarter", "bank"])
            sheets["Capital exhausted"] = frame.reset_index()
        return sheets


def _first(each: xr.Dataset) -> xr.DataArray:
    """The chance that capital is first exhausted in each quarter."""
    return each["exhausted"] - each["exhausted"].shift(quarter=1, fill_value=0)


def _standings(each: xr.Dataset, tail: float) -> pd.DataFrame:
    """Each bank at the horizon's end in each scenario, from the most endangered down."""
    end = each.isel(quarter=[-1])
    above = each["exhausted"] > round(tail, 12)
    extra = xr.Dataset(
        {
            "cet1": each["cet1"],
            "probability": each["exhausted"].isel(quarter=-1, drop=True),
            "probability_upper": each["exhausted_upper"].isel(quarter=-1, drop=True),
            "from_quarter": above.idxmax("quarter").where(above.any("quarter")),
            "likeliest_quarter": _first(each).fillna(0).idxmax("quarter"),
        }
    )
    rows = quantile_table(end, "cumulative").merge(extra.to_dataframe().reset_index())
    rows["likeliest_quarter"] = rows["likeliest_quarter"].where(rows["probability"] > 0)
    capital = rows["cet1"].where(rows["cet1"] > 0)
    rows["mean_to_cet1"] = rows["mean"] / capital
    ranked = rows.assign(reach=rows["p99.5"] / capital).sort_values(
        ["probability", "reach", "p99.5", "mean"], ascending=False
    )
    return ranked.drop(columns="reach")


def _exhaustion(results: Results, rows: pd.DataFrame, tail: float) -> Finding:
    judged = rows.dropna(subset="cet1")
    count, first = int(judged["from_quarter"].count()), judged.iloc[0]
    if first["probability"] > 0:
        text = (
            f"“{first['bank']}” is most at risk. In scenario “{first['scenario']}”, its "
            f"cumulative loss exceeds its CET1 with a probability of "
            f"{percent(first['probability'])}, most often first in {first['likeliest_quarter']}."
        )
    else:
        text = (
            f"From {results.span}, no bank's cumulative loss exceeds its CET1 in any history. "
            f"The probability of that is below {100 * judged['probability_upper'].max():.2g}%."
        )
    if unknown := len(rows) - len(judged):
        text += f" {counted(unknown, 'more bank')} cannot be judged, for want of CET1."
    label = f"Banks with a chance above {exact_percent(tail)} of exhausting CET1"
    return Finding(f"{count:,} of {len(judged):,}", label, text, alert=count > 0)
