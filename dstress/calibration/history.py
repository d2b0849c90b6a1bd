"""Read the series to calibrate on, cut them to a range of periods and drop the unusable ones."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from dstress.errors import InputError, listing, notify
from dstress.tables import Label, Number, Quarter, Source, read_series
from dstress.tables.periods import (
    ORDERS,
    Order,
    Span,
    period_span,
    possible_orders,
    with_absent_periods,
)

MIN_VALUES = 4  # the fewest values for a margin
MIN_SHARED = 8  # the fewest common periods for the dependence of two series
SHORT = 12  # a series with fewer is fitted with a notice

_ANY_UNIT = Number("value", unit="any")  # for fits that do not depend on the scale of a series

Bound = str | int | None


def _within(name: str, frame: pd.DataFrame, start: Bound, end: Bound) -> pd.DataFrame:
    """The rows whose periods overlap the range from `start` to `end`, in any order of rows."""
    if start is None and end is None:
        return frame

    def span(label: object, what: str, orders: Sequence[Order] = ORDERS) -> Span:
        if days := period_span(str(label), orders):
            return days
        raise InputError(
            f"{what} {str(label)!r} cannot be placed in time. "
            "Write it as 2020, 2020Q1, 2020-03, 202003 or 2020-03-31."
        )

    orders = possible_orders(frame.index)
    spans = [span(label, f"{name}: the period", orders) for label in frame.index]
    keep = np.ones(len(frame), bool)
    if start is not None:
        keep &= [last >= span(start, "The start")[0] for _, last in spans]
    if end is not None:
        keep &= [first <= span(end, "The end")[1] for first, _ in spans]
    if not keep.any():
        periods = [label for _, label in sorted(zip(spans, frame.index, strict=True))]
        raise InputError(
            f"{name}: no period lies between {start or 'the first'} and {end or 'the last'}. "
            f"Choose a range within {periods[0]} to {periods[-1]}."
        )
    return frame[keep]


def indexed_by_period(frame: pd.DataFrame) -> bool:
    """Whether an unnamed index holds the periods, so that the first column is a series."""
    if not frame.size or frame.index.names != [None]:
        return False
    first = frame.iloc[:, 0]
    if not pd.api.types.is_numeric_dtype(first):
        return False
    return not pd.api.types.is_numeric_dtype(frame.index) or bool((first % 1 > 0).any())


def _check_free_labels(name: str, labels: pd.Index) -> None:
    """Refuse a first column of values, and summary rows that would pass for periods."""
    if labels.str.fullmatch(r"-\d+([.,]\d+)?%?|\d{0,3}[.,]\d+%?").any():
        raise InputError(
            f"{name}: the first column, {labels.name!r}, holds values and not periods. "
            "Put a column of periods in front of it."
        )
    words, whole = ~labels.str.contains(r"\d"), labels.str.fullmatch(r"\d{1,4}")
    if (odd := words | (whole & ~(words | whole).all())).any() and not words.all():
        raise InputError(
            f"{name}: the row(s) {listing(labels[odd], 3)} are not periods like the others. "
            "Remove totals, averages and yearly summaries."
        )


def read_history(
    source: Source,
    *,
    what: str,
    series: Sequence[str] | None,
    start: Bound,
    end: Bound,
    quarterly: bool = True,
    values: Number = _ANY_UNIT,
) -> tuple[str, pd.DataFrame]:
    """The source's name, and the chosen series over the chosen periods."""
    names = [series] if isinstance(series, str) else None if series is None else list(series)
    if names == []:
        raise InputError("The list of series is empty. Name some, or leave it out to take all.")
    if isinstance(source, pd.DataFrame) and indexed_by_period(source):
        source = source.rename_axis(index="period")
    periods = Quarter if quarterly else Label
    name, frame = read_series(source, what=what, names=names, values=values, periods=periods)
    if not quarterly:
        _check_free_labels(name, frame.index)
    frame = _within(name, frame, start, end)
    return name, frame.reindex(with_absent_periods(list(frame.index))) if quarterly else frame


def why_unusable(
    values: pd.Series, *, rates: bool, length: int = MIN_VALUES, varying: bool = True
) -> str | None:
    """What rules a series out, if anything. Of `rates`, only the positive ones tell much."""
    known = values.dropna()
    if len(known) < length:
        return f"has only {len(known)} value(s), and the fit needs {length}"
    if varying and known.max() - known.min() <= 1e-9 * known.abs().max():
        return f"is constant at {known.iloc[0]:g}"
    if rates and (positive := int((known > 0).sum())) < MIN_VALUES:
        return f"has only {positive} positive value(s), and the fit needs {MIN_VALUES}"
    return None


def usable(
    name: str, frame: pd.DataFrame, *, rates: bool, joint: bool, varying: bool = True
) -> pd.DataFrame:
    """The series that can be fitted, singly or jointly. The others are left out with a notice."""
    at_least, length = (2, MIN_SHARED) if joint else (1, MIN_VALUES)
    reasons = {
        label: why_unusable(frame[label], rates=rates, length=length, varying=varying)
        for label in frame
    }
    faults = [f"{label!r} {reason}" for label, reason in reasons.items() if reason]
    kept = [label for label, reason in reasons.items() if not reason]
    if len(kept) < at_least:
        raise InputError(
            f"{name}: the fit needs at least {at_least} usable series, and has {len(kept)}"
            f"{''.join(f'; {fault}' for fault in faults[:8])}. Give more series or more periods."
        )
    for fault in faults:
        notify(
            f"Series {fault}, so it is left out. "
            "If the portfolio has this factor, give its parameters yourself."
        )
    return frame[kept]


def report_coverage(values: pd.Series) -> None:
    """Give notice of a series' gaps, and of a short one."""
    label, missing, count = str(values.name), values.index[values.isna()], values.count()
    if len(missing):
        notify(
            f"Series {label!r} has no value in {len(missing)} of {len(values)} periods "
            f"({listing(missing, 3)}). They are skipped, not filled in."
        )
    if count < SHORT:
        notify(f"Series {label!r} is short, with {count} values, so its estimates are rough.")


def report_overlaps(frame: pd.DataFrame) -> None:
    """Give notice of pairs of series that are long enough, but share few periods."""
    known = frame.notna().to_numpy(int)
    shared, own = known.T @ known, known.sum(axis=0)
    thin = np.triu(shared < np.minimum(np.minimum.outer(own, own), SHORT))
    for label, partners in zip(frame, thin, strict=True):
        if partners.any():
            notify(
                f"Series {label!r} shares fewer than {SHORT} periods with "
                f"{listing(frame.columns[partners])}, so their dependence is poorly known."
            )
