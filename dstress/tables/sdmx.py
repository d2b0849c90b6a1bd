"""Turn an SDMX-CSV message, as statistical agencies publish it, into a plain table."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from dstress._types import Bools
from dstress.tables.columns import plain_label, read_labels
from dstress.tables.grid import Grid

_NAMED = r"^([^\s:]+): .*$"  # a code and its name, such as "DE: Germany"
_ABOUT_MESSAGE = ("STRUCTURE", "STRUCTURE_ID", "STRUCTURE_NAME", "DATAFLOW", "ACTION")


def _deleted(keys: pd.DataFrame, deletions: Bools) -> Bools:
    """The deletions, and the earlier rows that they name. A blank key stands for any value."""
    gone, places = deletions.copy(), np.arange(len(keys))
    given = (keys != "") & (keys != "~")
    for pattern in given[deletions].drop_duplicates().to_numpy():
        groups = np.zeros(len(keys), int)
        if pattern.any():
            groups = keys.groupby(list(keys.columns[pattern])).ngroup().to_numpy()
        deleting = deletions & (given == pattern).all(axis=1).to_numpy()
        last = pd.Series(np.where(deleting, places, -1)).groupby(groups).transform("max")
        gone |= places < last.to_numpy()
    return gone


def plain_sdmx(grid: Grid) -> Grid:
    """The grid with codes in place of their names, and deletions applied. Others are unchanged."""
    header = [plain_label(text) for text in grid.cells.columns]
    codes = [re.sub(_NAMED, r"\1", text) for text in header]
    if not {"TIME_PERIOD", "OBS_VALUE"} <= set(codes):
        return grid
    cells = grid.cells.set_axis(codes, axis=1)
    for place in np.flatnonzero(np.array(codes) != np.array(header)):
        if isinstance((column := cells.iloc[:, place]).dtype, pd.StringDtype):
            cells.isetitem(place, column.str.replace(_NAMED, r"\1", regex=True))
    # The OECD follows each code with a column for its name, which is empty for these two.
    echoes = [codes.index(code) + 1 for code in ("TIME_PERIOD", "OBS_VALUE")]
    echoes = [p for p in echoes if p < len(codes) and re.match("Time p|Observation v", codes[p])]
    kept = [p for p, code in enumerate(codes) if p not in echoes and code != "ACTION"]
    if "ACTION" in codes:
        actions = read_labels(cells.iloc[:, codes.index("ACTION")]).str.upper()
        keys = [p for p in kept if p < codes.index("OBS_VALUE") and codes[p] not in _ABOUT_MESSAGE]
        labels = pd.DataFrame({place: read_labels(cells.iloc[:, place]) for place in keys})
        cells = cells[~_deleted(labels, actions.isin(["D", "DELETE"]).to_numpy())]
    return replace(grid, cells=cells.iloc[:, kept])
