"""Tell by a register's borrowers whether the values of a column are layers of the same loans."""

from functools import cached_property

import numpy as np
import pandas as pd

from dstress.tables.doubts.evidence import is_own, owner_column, sample
from dstress.tables.problems import Table

_DRIFT = 1.25  # the factor within which a borrower's exposure stays from one layer to the next


class Borrowers:
    """All rows of some of a table's borrowers. Without labels of its own, nothing recurs."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self.known = "borrower" in table.frame and is_own(table, "borrower")

    @cached_property
    def _rows(self) -> pd.DataFrame:
        frame, owner = self._table.frame, owner_column(self._table)
        rows = frame[frame["borrower"].isin(sample(frame["borrower"]))]
        key = rows.groupby([owner, "borrower"] if owner else ["borrower"]).ngroup()
        return pd.DataFrame({"key": key, "amount": rows[str(self._table.amount)]})

    def _amounts(self, layers: pd.Series) -> pd.Series:
        """By borrower and layer."""
        if not self.known:
            return (
                pd.DataFrame(columns=["key", "layer", "amount"]).set_index(["key", "layer"]).amount
            )
        rows = self._rows.assign(layer=layers[self._rows.index])
        return rows[rows["layer"] != ""].groupby(["key", "layer"])["amount"].sum()

    def fill(self, layers: pd.Series) -> bool:
        """Whether the layers hold much the same borrowers, and not a few of each one's loans."""
        amounts = self._amounts(layers)
        keys, names = (amounts.index.unique(level) for level in ("key", "layer"))
        return _recurring(amounts) > 0.5 and 2 * len(amounts) > len(keys) * len(names)

    def persist(self, layers: pd.Series, share: float) -> bool:
        """Whether more than a share of the borrowers stand in several layers with like amounts."""
        amounts = self._amounts(layers)
        if _recurring(amounts) <= share or amounts.nunique() < 3:
            return False
        ratios = (amounts / amounts.groupby("key").shift()).dropna()
        return len(ratios) >= 3 and bool(np.mean(ratios.between(1 / _DRIFT, _DRIFT)) > share)

    def repeat(self, layers: pd.Series) -> bool:
        """Whether any borrower has the very same amount in two layers."""
        return bool(self._amounts(layers).droplevel("layer").reset_index().duplicated().any())


def _recurring(amounts: pd.Series) -> float:
    """The share of the entries whose borrower stands in another layer too."""
    again = amounts.index.get_level_values("key").duplicated(keep=False)
    return float(again.mean()) if len(again) else 0.0
