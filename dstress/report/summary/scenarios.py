"""The scenarios in pictures."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from dstress.report.summary.parts import Charts, Curve, panel
from dstress.report.text import counted, short
from dstress.tables.periods import period_label, period_number

_PANELS = 8


def dates_of(first: int, quarters: Sequence[str]) -> dict[int, str]:
    """The label of each period number from `first` to the last quarter."""
    numbers = range(first, period_number(quarters[-1]) + 1)
    return {number: period_label(number, "Q" in quarters[0]) for number in numbers}


def pictures(
    series: Sequence[Mapping[str, Any]],
    outcomes: Mapping[str, pd.DataFrame],
    names: Sequence[str],
) -> Charts:
    """A panel for each title of `scenario_series`, and then for the system's `outcomes`.

    Those are by quarter and scenario. All but the first only fill a row that is not full.
    """
    stated: dict[str, list[Curve]] = {}
    banded: dict[str, str] = {}
    for place, name in enumerate(names):
        for one in (one for one in series if one["scenario"] == name):
            values = pd.DataFrame(one["values"]).rename(columns=period_number).T
            curves = stated.setdefault(one["title"], [])
            curves.insert(0, Curve(f"line s{place}", values[0]))
            if (values[1] != values[2]).any():
                curves.append(Curve(f"band s{place}", values[1], values[2]))
                banded[one["title"]] = one["over"]
    shown = dict(list(stated.items())[: _PANELS - 1])
    over = dict.fromkeys(banded[title] for title in shown if title in banded)
    caption = f"Bands hold 90% of the {' or '.join(over)}, around their median. " if over else ""
    if left_out := len(stated) - len(shown):
        caption += f"The scenarios have {counted(left_out, 'more variable')}. "
    if not stated:
        caption = "No macro path, scale or condition is stored with these scenarios."
    for title, values in list(outcomes.items())[: max(1, 3 - len(shown))]:
        quarters, own = values.index.tolist(), values.rename(period_number)
        lines = [Curve(f"line s{n}", own[name].dropna()) for n, name in enumerate(names)]
        shown[title] = lines[::-1]
    first = min(curve.values.index[0] for curves in shown.values() for curve in curves)
    columns = (2, 2, 3, 2, 3, 3, 4, 4)[len(shown) - 1]
    height = 102 if len(shown) > columns else 140
    panels = [
        panel(title, curves, dates_of(first, quarters), columns=columns, height=height)
        for title, curves in shown.items()
    ]
    legend = [(f"line s{place}", short(name, 30)) for place, name in enumerate(names)]
    return Charts(panels, columns, legend, caption)
