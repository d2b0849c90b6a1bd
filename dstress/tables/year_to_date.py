"""Turn flows that are summed from the start of each year into each quarter's own."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from dstress.errors import suggest
from dstress.tables.columns import header_key
from dstress.tables.problems import Table


def difference(table: Table, names: Sequence[str], key: Sequence[str]) -> None:
    """Apply `year_to_date` to a table whose `key` has `quarter`.

    A flow is blank if the quarter before it in the same year is missing.
    """
    frame, spelt = table.frame, table.origins.spelt
    numbers = [column for column in frame if frame[column].dtype.kind == "f"]
    known = {header_key(spelt.get(header_key(column), column)): column for column in numbers}
    known |= {header_key(column): column for column in numbers}
    for name in names:
        if header_key(name) not in map(header_key, [*frame, *spelt.values()]):
            table.flag_whole(f"year_to_date names no column {name!r}. {suggest(name, numbers)}")
    table.raise_problems()
    columns = list({known[header_key(name)] for name in names if header_key(name) in known})
    codes, labels = pd.factorize(frame["quarter"])
    previous = [f"{x[:-1]}{int(x[-1]) - 1}" if "Q" in x else "" for x in labels]
    keys = frame[list(key)]
    before = pd.MultiIndex.from_frame(keys.assign(quarter=np.array(previous)[codes]))
    places = pd.MultiIndex.from_frame(keys).get_indexer(before)
    sums = frame[columns].to_numpy()
    earlier = np.where(places[:, None] >= 0, sums[places], np.nan)
    earlier[frame["quarter"].str.endswith("Q1").to_numpy(bool)] = 0.0
    table.frame = frame.assign(**dict(zip(columns, (sums - earlier).T, strict=True)))
