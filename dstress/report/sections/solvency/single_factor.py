"""The single-factor tests of the opening balance sheets."""

import xarray as xr

from dstress.report.parts import Column, Finding, Plot, Section, table
from dstress.report.plots.single_factor import plot_shocks
from dstress.report.plots.solvency import CAPITAL_TITLES
from dstress.report.text import amount, counted
from dstress.solvency.single_factor import shock_table


def section(result: xr.Dataset, unit: str) -> Section:
    """The section on higher loss rates and the default of the largest borrowers."""
    yardstick = result.attrs["yardstick"]
    ratio, name = f"{yardstick}_ratio", CAPITAL_TITLES[yardstick]
    summary = shock_table(result)
    system = shock_table(result, by="system")
    worst = system.sort_values(["failures", "loss"], kind="stable").iloc[-1]
    finding = Finding(
        counted(int(worst["failures"]), "bank"),
        "Below a hurdle after a single shock",
        f"That is under the test “{worst['test']}”, with a shortfall of "
        f"{amount(worst['shortfall'], unit)}. Before any shock, "
        f"{system['failures'].iloc[0]:,} of {result.sizes['bank']:,} are below.",
        alert=bool(worst["failures"]),
    )
    columns = [
        Column("group", "Group", "text"),
        Column("test", "Test", "text"),
        Column("loss", "Loss"),
        Column("failures", "Failures", "plain"),
        Column("shortfall", "Shortfall"),
        Column(f"{ratio}_median", f"{name} ratio, median", "percent"),
    ]
    hurdles = f"those of {result.attrs['opening_year']}, under the rules “source”"
    if result.attrs.get("rules") == "current":
        hurdles = "today's, with buffers, under the rules “current”"
    return Section(
        "single-factor",
        "Single-factor tests",
        [
            "Each shock comes off the opening capital in full, with RWA unchanged and no tax "
            f"relief. The hurdles are {hurdles}.",
            Plot(plot_shocks(summary, ratio), f"{name} ratio before and after each shock."),
            table("Results by group", summary, columns, fold=False),
        ],
        [finding],
        {
            "Single-factor by group": summary,
            "Single-factor by bank": shock_table(result, by="bank"),
        },
    )
