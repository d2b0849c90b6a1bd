"""A small register that stands for a large one: some borrowers as they are, and the rest in pools.

It has every bank, factor and segment of the scenarios' tables, each with its exact exposure and
one-year loss at the register's PDs, and the largest names. So it serves to check a study, to aim
tail sampling and to bound errors. No loss is computed from it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from dstress._types import Ints
from dstress.portfolio.register import COLUMNS, PD
from dstress.tables import Label, Table, doubts
from dstress.tables.columns import ranks
from dstress.tables.doubts.totals import doubt_pooled_totals

_LARGEST = 32  # names of each bank, and of the system
_SAMPLED = 200  # rows of each bank, by which the unit of its PDs is judged
_ROWS = "<rows>"  # how many rows of the register a row stands for
_READ = [*(column.name for column in COLUMNS), "lgd_sd", "maturity"]
_MOST = ["pd", "lgd", "loading", "maturity"]  # a pool has its rows' highest, where it has no mean


class Keys(NamedTuple):
    """The columns by which scenarios scale rows."""

    every: list[str]
    of_pds: list[str]


def _codes(*columns: pd.Series | np.ndarray) -> Ints:
    """A number for each distinct row of the columns, in the order in which they appear."""
    codes = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        known = column.dtype.kind == "i"  # codes already
        own = column if known else pd.factorize(column, use_na_sentinel=False)[0]
        codes = codes * (own.max() + 1) + own
        codes = pd.factorize(codes)[0] if codes.max() >> 31 else codes
    return pd.factorize(codes)[0]


def _highest(values: np.ndarray, group: Ints, count: int) -> Ints:
    """The places of each group's highest values. Of equal ones, the first are taken."""
    order = np.argsort(group.astype(np.min_scalar_type(group.max())), kind="stable")
    found = []
    for own in np.split(order, np.cumsum(np.bincount(group))[:-1]):
        if own.size > count:
            own = own[values[own] >= np.partition(values[own], -count)[-count]]
        found.append(own[np.argsort(-values[own], kind="stable")[:count]])
    return np.sort(np.concatenate(found))


def _condensed(rows: pd.DataFrame, keys: Keys) -> pd.DataFrame:
    """Pools have no borrower's label, and are pooled again with those of other parts."""
    borrower, bank = pd.factorize(ranks(rows["borrower"]))[0], pd.factorize(rows["bank"])[0]
    ead, pds, lgd, count = (rows[name].to_numpy() for name in ("ead", "pd", "lgd", "count"))
    named, amount = (rows["borrower"] != "").to_numpy(), ead * lgd
    own = rows.reindex(columns=["loading", "lgd_sd"])
    kinds = [
        pds == 0,
        pds == 1,
        lgd == 0,
        count == np.inf,
        own["loading"].isna(),
        own["lgd_sd"] > 0,
    ]
    kind = sum(np.asarray(each) << place for place, each in enumerate(kinds))
    segment = _codes(bank, rows["factor"], np.asarray(kind), *(rows[key] for key in keys.every))

    opens = np.diff(borrower * (bank.max() + 1) + bank, prepend=-1) != 0  # as rows are in order
    pair, first = np.cumsum(opens) - 1, np.flatnonzero(opens)
    size = np.bincount(pair, amount / count)[pair]
    segments = pd.Categorical.from_codes(segment, np.arange(segment.max() + 1))
    chosen = [
        first[_highest(np.where(named & (pds > 0), size, -1)[first], bank[first], _LARGEST)],
        pd.Series(np.where(named, ead, -1)).groupby(segments).idxmax().to_numpy(),
    ]
    if keys.of_pds:  # a borrower for each two segments that any has rows in
        scaled = pd.Series(_codes(*(rows[key] for key in keys.of_pds)))[named]
        both = pd.concat([scaled, scaled.groupby(borrower[named]).transform("first")], axis=1)
        chosen.append(both.drop_duplicates().index.to_numpy())
    in_all = np.bincount(borrower, amount / count * (named & (pds > 0)))
    largest = _highest(in_all, np.zeros(in_all.size, int), _LARGEST)
    kept = named & np.isin(borrower, np.append(borrower[np.concatenate(chosen)], largest))

    terms = {"ead": ead, "amount": amount, "el": amount * pds, _ROWS: rows[_ROWS].to_numpy()}
    segments[kept] = np.nan
    most = {name: rows[name].to_numpy() for name in rows.filter(_MOST)}
    most["size"] = np.where(named, size, amount / count)
    columns = terms | most | {"place": np.arange(len(rows))}
    grouped = pd.DataFrame(columns, copy=False).groupby(segments)
    sums, most, places = grouped[[*terms]].sum(), grouped[[*most]].max(), grouped["place"].first()
    values = dict(most.drop(columns="size").items()) | {
        "ead": sums["ead"],
        "pd": (sums["el"] / sums["amount"]).fillna(most["pd"]),
        "lgd": (sums["amount"] / sums["ead"]).fillna(most["lgd"]),
        "count": sums["amount"] / most["size"],  # so that no loan is larger than a pool's
        _ROWS: sums[_ROWS],
    }
    pools = rows.iloc[places].set_axis(places.index)
    values["count"] = values["count"].fillna(pools["count"])
    values |= {"lgd_sd": np.nan} if "lgd_sd" in rows else {}
    pools = pools.assign(borrower="", **{k: v for k, v in values.items() if k not in keys.every})
    return pd.concat([rows[kept], pools.set_axis(np.zeros(len(pools), int))])


def _sampled(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.iloc[_highest(rows["luck"].to_numpy(), pd.factorize(rows["bank"])[0], _SAMPLED)]


class Outline(NamedTuple):
    """Of some parts. Rows that are kept as they are have their numbers in the folder."""

    rows: pd.DataFrame
    sample: pd.DataFrame
    keys: Keys

    @classmethod
    def of(cls, part: pd.DataFrame, number: int, keys: Keys) -> "Outline":
        """Of one part."""
        rows = part.filter(dict.fromkeys([*_READ, *keys.every])).assign(**{_ROWS: 1})
        luck = np.random.default_rng(number).random(len(part))
        sample = _sampled(part[["bank", "ead", "pd"]].assign(luck=luck))
        return cls(_condensed(rows, keys), sample, keys)

    def joined(self, other: "Outline") -> "Outline":
        """Of the parts of both."""
        rows, sample = (pd.concat(pair) for pair in zip(self[:2], other[:2], strict=True))
        return Outline(_condensed(rows, self.keys), _sampled(sample), self.keys)

    def check(self, empty: Table) -> None:
        """Raise the doubts that no one part can judge. `empty` has the user's declarations."""

        def table(frame: pd.DataFrame) -> Table:
            return Table(empty.source, frame, empty.origins, "ead")

        named = self.rows[self.rows["borrower"] != ""].sort_index()
        labels, sample = table(named[["bank", "factor"]]), table(self.sample.sort_index())
        for column in map(Label, labels.frame):
            doubts.check_spellings(labels, column)
        if not empty.unit("pd"):
            doubts.doubt_unit(sample, PD, np.zeros(len(sample.frame), bool), None)
        doubt_pooled_totals(pooled := table(self.rows), self.rows[_ROWS].to_numpy())
        for each in (labels, sample, pooled):
            each.raise_problems()

    def register(self, after: int) -> pd.DataFrame:
        """In the order of `read_register`. The pools are numbered from `after` + 1 on."""
        rows = self.rows.drop(columns=_ROWS)
        pooled = (rows["borrower"] == "").to_numpy()
        pools = rows[pooled].set_axis(after + 1 + np.arange(pooled.sum()))
        pools["borrower"] = [f"<pool {number}>" for number in range(len(pools))]
        pools["count"] = np.maximum(np.floor(pools["count"]), 1.0)
        return in_order([rows[~pooled], pools])


def in_order(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The rows of several parts, in the order of `read_register`."""
    return pd.concat(parts).sort_values(["bank", "borrower"], kind="stable")
