"""The command `compare`."""

from typing import Annotated, Literal

import typer

from dstress.cli.connection import Cluster
from dstress.cli.output import BankOption, ChartedOutput, only_banks
from dstress.cli.terminal import Screen

_SHOWN = {
    "el_change": ("Change in EL", 1),
    "cet1_ratio_change": ("Change in the closing CET1 ratio in percentage points", 100),
}


def compare(
    old: Annotated[str, typer.Argument(metavar="OLD", help="The earlier cube: a folder or URL.")],
    new: Annotated[str, typer.Argument(metavar="NEW", help="The later cube.")],
    part: Annotated[
        Literal["causes", "totals", "changes"],
        typer.Option(help="The split, both cubes' figures, or the inputs that changed most."),
    ] = "causes",
    bank: BankOption = None,
    *,
    output: ChartedOutput,
    cluster: Cluster,
) -> None:
    """Split the change in each bank's EL and CET1 ratio between two cubes by its causes."""
    from dstress.comparison.causes import by_cause, compare_cubes
    from dstress.frames import to_frame

    with cluster.client() as client:
        result = compare_cubes(old, new, client=client)
    table, screen = only_banks(to_frame(result, part=part), bank), Screen()
    if part == "causes":
        blocks = {
            f"{title}, {scenario}": (factor * by_cause(rows, name)).reset_index()
            for scenario, rows in table.groupby("scenario", sort=False)
            for name, (title, factor) in _SHOWN.items()
            if name in table
        }
        largest = result.changes.groupby("cause", sort=False).head(3).dropna(axis=1, how="all")
        blocks |= {"Some changed inputs (see --part changes)": largest} if len(largest) else {}
        screen = Screen(blocks, recast=" ".join(table))
    output.deliver(table, screen)
    output.chart(result)


COMMANDS = (compare,)
