"""The command `contributions`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from dstress.cli.connection import Cluster
from dstress.cli.engine import CubeArgument, CumulativeOption
from dstress.cli.output import Output, file_option, only_banks
from dstress.cli.queries import System
from dstress.cli.terminal import Format, Screen, tell
from dstress.errors import InputError

OneScenario = Annotated[str | None, typer.Option(metavar="S", help="Needed if there are several.")]
OneQuarter = Annotated[str | None, typer.Option(metavar="Q", help="Needed if there are several.")]
OneBank = Annotated[str, typer.Option(metavar="B", help="Whose loss to explain.")]

_ROWS_IN_A_TERMINAL = 50


def contributions(
    cube: CubeArgument,
    by: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="A portfolio column; repeatable. Default: borrower."),
    ] = None,
    sensitivities: Annotated[
        bool, typer.Option("--sensitivities", help="Add how PD, LGD and loading move EL and ES.")
    ] = False,
    add: Annotated[
        Path | None, file_option("New loans, like the portfolio's: print what they add instead.")
    ] = None,
    bank: OneBank = "system",
    level: Annotated[float, typer.Option(help="The confidence level of ES and VaR.")] = 0.99,
    scenario: OneScenario = None,
    quarter: OneQuarter = None,
    cumulative: CumulativeOption = False,
    *,
    system: System,
    output: Output,
    cluster: Cluster,
) -> None:
    """Split ES by borrower or any portfolio column, or find what new loans add to it."""
    from dstress.simulation.drilldown import es_contributions
    from dstress.simulation.incremental import incremental_risk

    if add and (by or sensitivities):
        raise InputError("--add gives one row for each bank. Drop --by and --sensitivities.")
    losses = system.select(cube)
    cell: dict[str, Any] = {"scenario": scenario, "quarter": quarter, "cumulative": cumulative}
    with cluster.client() as client:
        if add:
            table = incremental_risk(losses, add, level=level, client=client, **cell)
            output.deliver(only_banks(table, None if bank == "system" else [bank]))
            return
        table = es_contributions(
            losses,
            by or "borrower",
            bank=bank,
            level=level,
            sensitivities=sensitivities,
            client=client,
            **cell,
        )
    shown = table.head(_ROWS_IN_A_TERMINAL) if output.form is Format.TABLE else table
    output.deliver(table, Screen({"": shown}))
    if len(shown) < len(table):
        rest = table["share"][len(shown) :]
        held = f"hold {rest.sum():.1%}" if rest.notna().any() else "are left out"
        tell(f"The other {len(rest):,} rows {held}. --format csv prints them all.")


COMMANDS = (contributions,)
