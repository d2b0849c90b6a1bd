"""The rules that give each borrower, and then each borrower unit, one factor and one PD.

Each rule changes the raw register's frame in place and records the rows that it touched.
"""

import numpy as np
import pandas as pd

from dstress._types import Ints
from dstress.portfolio.prepare.settings import Settings
from dstress.tables import Table


class Tally:
    """How many raw rows and how much exposure each rule touched."""

    def __init__(self, ead: pd.Series) -> None:
        self._ead = ead
        self._lines: list[tuple[str, int, float, str]] = []

    def record(
        self, rule: str, rows: pd.Series, effect: str, part: pd.Series | float = 1.0
    ) -> None:
        """Count the flagged rows. `part` is the fraction of each that the rule applies to."""
        self._lines.append((rule, int(rows.sum()), float((self._ead * part)[rows].sum()), effect))

    def frame(self) -> pd.DataFrame:
        """One row for each rule, in the order of application."""
        lines = pd.DataFrame(self._lines, columns=["rule", "rows", "ead", "effect"])
        lines.insert(3, "share", lines["ead"] / (self._ead.sum() or np.nan))
        return lines


def percent(fraction: float) -> str:
    """A setting as the tally words it."""
    return f"{fraction * 100:.10g}%"


def codes(*columns: pd.Series | Ints) -> Ints:
    """Number the distinct combinations of values from 0, in their sorted order."""
    combined = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        own, values = pd.factorize(column, sort=True, use_na_sentinel=False)
        if len(values) > 1:
            combined = np.unique(combined * len(values) + own, return_inverse=True)[1]
    return combined


def weighted_mean(values: pd.Series, weights: pd.Series, group: Ints) -> pd.Series:
    """Each row's group mean, unweighted where the group has no weight.

    Equal values keep their very float, so that sure defaults stay at PD 1.
    """
    weights = weights.where(weights.groupby(group).transform("sum") > 0, 1.0)
    total = weights.groupby(group).transform("sum")
    mean = (values * weights).groupby(group).transform("sum") / total
    limits = values.where(weights > 0).groupby(group)
    return mean.clip(limits.transform("min"), limits.transform("max"))


def of_largest(values: pd.Series, size: pd.Series, group: Ints, *, ties: str = "min") -> pd.Series:
    """For each row, the value of its group's largest row that has one, or else NaN."""
    rank, distinct = pd.factorize(values, sort=True)
    size = size.where(rank >= 0)
    largest = pd.Series(rank, values.index).where(size == size.groupby(group).transform("max"))
    chosen = largest.groupby(group).transform(ties).fillna(-1).to_numpy(np.int64)
    return pd.Series(distinct.array.take(chosen, allow_fill=True), values.index)


def bounded(pds: pd.Series, settings: Settings) -> pd.Series:
    """Reported PDs after the floor and the rule for sure defaults."""
    return pds.clip(lower=settings.pd_floor).mask(pds > settings.sure_default_above, 1.0)


def _spread_one_value(table: Table, borrower: Ints, name: str, remedy: str) -> None:
    """Spread a borrower's one value to its blank rows, and note any second value."""
    frame = table.frame
    values = frame[name].mask(frame[name] == "")
    agreed = of_largest(values, frame["ead"], borrower)
    table.flag(
        values.notna() & (values != agreed),
        lambda row: f"borrower {frame.at[row, 'borrower']!r} has another {name} in another row",
        remedy,
    )
    frame[name] = agreed


def settle_borrowers(table: Table, borrower: Ints, tally: Tally) -> None:
    """Give all rows of a borrower the same factor, count, PD group and unit."""
    frame = table.frame
    _spread_one_value(table, borrower, "count", "Give each pool of loans its own label.")
    _spread_one_value(table, borrower, "pd_group", "Put each borrower in one group.")
    _spread_one_value(table, borrower, "borrower_unit", "Put each borrower in one unit.")
    reported = frame["factor"]
    size = frame["ead"].groupby(codes(borrower, frame["bank"], reported)).transform("sum")
    factor = of_largest(reported.mask(reported == ""), size, borrower)
    table.flag(
        factor.isna(),
        lambda row: f"borrower {frame.at[row, 'borrower']!r} has no factor or industry in any row",
        "Fill one in.",
    )
    table.raise_problems()
    tally.record("borrower_factor", factor != reported, "factor of the borrower's largest exposure")
    frame["factor"] = factor


def settle_pds(table: Table, borrower: Ints, settings: Settings, tally: Tally) -> None:
    """Bound the reported PDs, take each borrower's highest, and fill in the missing ones."""
    frame, reported = table.frame, table.frame["pd"]
    floor, ceiling = settings.pd_floor, settings.sure_default_above
    tally.record("pd_floor", reported < floor, f"PD raised to {percent(floor)}")
    tally.record(
        "sure_default",
        (reported > ceiling) & (reported < 1),
        f"PD above {percent(ceiling)} set to 100%" if ceiling < 1 else "no ceiling is set",
    )
    own = bounded(reported, settings)
    rated = own.groupby(borrower).transform("max")
    tally.record("highest_pd", own < rated, "PD raised to the borrower's highest")
    tally.record("borrower_pd", own.isna() & rated.notna(), "missing PD from the borrower's rows")

    once = rated.mask(pd.Index(borrower).duplicated())
    grouped = frame["pd_group"].notna()
    by_factor, by_group = (
        once.groupby(codes(frame[name])).transform("median") for name in ("factor", "pd_group")
    )
    pds = rated.fillna(by_group.where(grouped, by_factor))
    tally.record("median_pd", rated.isna() & pds.notna(), "missing PD from the group's median")
    tally.record("fallback_pd", pds.isna(), "missing PD from the setting fallback_pd")

    def unrated(row: int) -> str:
        name = "pd_group" if grouped[row] else "factor"
        return f"pd is missing, and no borrower with the {name} {frame.at[row, name]!r} has one"

    if settings.fallback_pd is None:
        table.flag(pds.isna(), unrated, "Fill it in, or set fallback_pd (--fallback-pd).")
        table.raise_problems()
    else:
        pds = pds.fillna(max(settings.fallback_pd, floor))
    frame["pd"] = pds


def merge_units(table: Table, borrower: Ints, tally: Tally) -> pd.Series:
    """Give the members of a unit one PD, factor and loading, and return each row's new label."""
    frame = table.frame
    named, ead = frame["borrower_unit"], frame["ead"]
    label = named.astype("str").fillna(frame["borrower"])
    outsiders = frame["borrower"].where(named.astype("str") != frame["borrower"])
    both = pd.factorize(pd.concat([named.astype("str"), outsiders]))[0].reshape(2, -1)
    table.flag(
        named.notna() & np.isin(*both),
        lambda row: f"borrower_unit {named[row]!r} is also the label of a borrower outside it",
        "Put that borrower in the unit too, or give the units labels of their own.",
    )
    table.flag(
        named.notna() & (frame["count"] != 1),
        lambda _: "a pool of loans cannot be a member of a borrower unit",
        "Leave borrower_unit blank, or give the members rows of their own.",
    )
    table.raise_problems()
    unit = codes(label)
    volume = ead.groupby(borrower).transform("sum")
    once = volume.mask(pd.Index(borrower).duplicated())
    members = once.groupby(unit).transform("count")
    first = once.notna().to_numpy()  # in the order of the codes, as rows are sorted by borrower
    pds = weighted_mean(frame["pd"][first], once[first], unit[first]).to_numpy()[borrower]
    factor = of_largest(frame["factor"], volume, unit)
    loading = of_largest(frame["loading"], ead, unit, ties="max")
    tally.record("borrower_unit", members > 1, "merged with other members of a unit")
    tally.record("unit_pd", frame["pd"] != pds, "the unit's volume-weighted PD")
    tally.record("unit_factor", frame["factor"] != factor, "factor of the unit's largest member")
    tally.record(
        "loading",
        loading.notna() & (loading != frame["loading"]),
        "loading of the largest row with one",
    )
    frame["pd"], frame["factor"], frame["loading"] = pds, factor, loading
    return label
