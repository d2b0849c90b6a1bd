"""Sums by groups of a register's rows, which add up over its parts."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from dstress._types import Floats, Ints

OTHERS = "(all other borrowers)"
LISTED = 50_000  # the borrowers of a register in parts that keep their own labels


class Entries(NamedTuple):
    """Rows of a register, or sums of those with the same labels.

    The `values` have "ead" and, for `plus`, a "size". Of "unseen" errors, the largest counts.
    """

    labels: pd.DataFrame
    values: dict[str, Floats]

    def groups(self, by: list[str]) -> tuple[Ints, pd.Series]:
        """Each entry's group, and each group's exposure."""
        grouped = self.labels.assign(ead=self.values["ead"]).groupby(by, dropna=False)
        return grouped.ngroup().to_numpy(), grouped["ead"].sum()

    def plus(self, other: "Entries | None") -> "Entries":
        """One entry for all with the same labels, in their order. Small borrowers are pooled."""
        both = [other, self] if other else [self]
        labels = pd.concat([each.labels for each in both], ignore_index=True)
        values = {name: np.concatenate([x.values[name] for x in both]) for name in self.values}
        if "borrower" in labels:
            borrower = pd.factorize(labels["borrower"])[0]
            size = np.where(labels["borrower"] == OTHERS, -np.inf, values["size"])
            largest = np.argsort(-np.bincount(borrower, size), kind="stable")[:LISTED]
            labels["borrower"] = labels["borrower"].where(np.isin(borrower, largest), OTHERS)
        group = labels.groupby(list(labels), dropna=False).ngroup().to_numpy()
        sums = {name: by_group(group, each) for name, each in values.items()}
        if "unseen" in sums:
            sums["unseen"] = pd.Series(values["unseen"]).groupby(group).max().to_numpy()
        return Entries(labels.iloc[np.unique(group, return_index=True)[1]], sums)


def by_group(group: Ints, rows: Floats, groups: int = 0) -> Floats:
    """The sums of each group's rows."""
    ones, shape = np.ones(group.size), (groups or group.max() + 1, group.size)
    return sparse.csc_array((ones, group, np.arange(group.size + 1)), shape) @ rows
