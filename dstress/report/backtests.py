"""Read the forecasts that `dstress backtest` has written, for a report to include."""

import pandas as pd

from dstress.banks.backtest import LINES
from dstress.errors import listing
from dstress.provenance import traced
from dstress.tables import Column, Label, Number, Quarter, Source, Table, read_table

_KEYS = "factor", "bank", "line"
_REMEDY = "Give the file that `dstress backtest --out` writes, with its default --part."
_COLUMNS: list[Column] = [
    Quarter("origin"),
    *(Label(name, required=False, totals=True) for name in _KEYS),
    *(
        Number(name, unit="any", if_missing=_REMEDY)
        for name in ("actual", "mean", "low", "high", "benchmark")
    ),
]


def _check(table: Table) -> None:
    frame = table.frame
    if {"bank", "line"} <= set(frame):
        remedy = f"Give one of {listing(LINES)}."
        table.flag(~frame["line"].isin(LINES), lambda _: "its line is not known", remedy)
    elif "factor" not in frame:
        table.flag_whole(f"it has neither a factor nor a bank and a line. {_REMEDY}")


@traced()
def read_backtest(source: Source) -> pd.DataFrame:
    """The forecasts of the link or of the banks' model, as a result of that kind."""
    table = read_table(source, _COLUMNS, what="backtest", key=["origin", *_KEYS], check=_check)
    rows = table.frame.filter([column.name for column in _COLUMNS])
    rows.attrs = {"kind": "backtest" if "factor" in rows else "bank_backtest"}
    return rows
