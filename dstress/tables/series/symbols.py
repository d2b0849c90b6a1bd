"""The agencies' symbols for missing values, and their flags on the values that they give."""

import re

import pandas as pd

from dstress.errors import listing, notify
from dstress.tables.columns import read_labels

FLAG_COLUMN = re.compile(r"(.*_)?flags|(obs_)?flag|flag_and_footnotes|obs\.?_status")

_GAP = r"\.{1,3}|…|: ?[a-z]{0,4}(@\w)?"
_DASH = "[-–—]"
_FLAGGED = r"^(.*\d) +\(?([a-z]{1,4})\)?$"
_UNREMARKABLE = ["", "A", "Normal value", "Normal value (A)"]
_MEANINGS = {"b": "break in the series", "e": "estimated", "f": "forecast", "p": "provisional"}


def has_figures(cells: pd.Series) -> pd.Series:
    """Where a cell is a number, with or without a flag or a percent sign."""
    return read_labels(cells).str.fullmatch(r"[-+−]?[.,]?\d[\d.,' ]*([eE][-+]?\d+)?( ?%| \S{1,6})?")


def is_gap(cells: pd.Series) -> pd.Series:
    """Where a cell is blank, or has a symbol in place of a value."""
    return read_labels(cells).str.fullmatch(f"(?i)|{_GAP}|{_DASH}|#?n/?a|nan|null")


def has_inner_dash(cells: pd.Series) -> bool:
    """Whether a dash stands between two figures, where it may mean zero."""
    figures = has_figures(cells)
    inner = figures.cummax() & figures[::-1].cummax()[::-1]
    return bool(read_labels(cells[inner]).str.fullmatch(_DASH).any())


def without_symbols(
    name: str, values: pd.DataFrame, flags: pd.DataFrame, *, official: bool
) -> pd.DataFrame:
    """The values with blanks for symbols, and a notice on those that have flags.

    Only in an `official` layout is a dash a gap, and a letter after a number a flag. Elsewhere
    they may mean zero and a unit, so they are left to be refused.
    """
    values = values.copy()
    noted: list[tuple[str, str]] = []
    for place, series in enumerate(values.columns):
        cells = values.iloc[:, place]
        flag = read_labels(flags[series]) if series in flags else None
        if not pd.api.types.is_numeric_dtype(cells):
            text = read_labels(cells)
            gap = text.str.fullmatch(_GAP)
            if official:
                dash, parts = text.str.fullmatch(_DASH), text.str.extract(_FLAGGED)
                gap |= dash
                cells = cells.astype(object).mask(parts[0].notna(), parts[0])
                noted += [(series, letters) for letters in parts[1].dropna()]
            if official or gap.any():
                values.isetitem(place, cells := cells.astype(object).mask(gap, ""))
        if flag is not None:
            noted += [(series, f) for f in flag[has_figures(cells) & ~flag.isin(_UNREMARKABLE)]]
    if noted:
        owners, kinds = (list(dict.fromkeys(part)) for part in zip(*noted, strict=True))
        words = [f"{k}: {_MEANINGS[k.lower()]}" if k.lower() in _MEANINGS else k for k in kinds]
        notify(
            f"{name}: {len(noted):,} value(s) of {listing(owners, 3)} have the publisher's flags "
            f"({listing(words, 5)}). They are used as they stand."
        )
    return values
