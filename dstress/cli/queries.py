"""The commands that reduce a stored cube: `query`, `failures` and `distress`."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from dstress.cli.connection import Cluster
from dstress.cli.engine import (
    CubeArgument,
    CumulativeOption,
    ImpairmentOption,
    QuarterOption,
    ScenarioOption,
)
from dstress.cli.output import Output
from dstress.cli.terminal import Screen, tell
from dstress.errors import InputError, choose

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class System:
    """The banks that a command takes as the system, and which of their losses."""

    member: Annotated[
        list[str] | None,
        typer.Option(metavar="B", help="Make the system of these banks; can be repeated."),
    ] = None
    where: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN=VALUE", help="Make the system of banks with this value."),
    ] = None
    banks: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A banks table, in place of the stored one.")
    ] = None
    impairment: ImpairmentOption = False

    def select(
        self, cube: str, scenario: list[str] | None = None, quarter: list[str] | None = None
    ) -> "xr.Dataset":
        """The part of a cube that a command's options choose."""
        from dstress.cube import open_cube
        from dstress.cube.paths import only_quarters
        from dstress.cube.systemic import select_banks

        conditions = defaultdict(list)
        for text in self.where or []:
            column, equals, value = text.partition("=")
            if not equals:
                raise InputError(f"--where {text!r} needs a column and a value, as in group=DE.")
            conditions[column.strip()].append(value.strip())
        losses = open_cube(cube, impairment=self.impairment)
        losses = select_banks(losses, self.member, where=conditions, banks=self.banks)
        losses = losses.sel(scenario=choose("scenario", scenario, list(losses["scenario"].values)))
        losses = only_quarters(losses, quarter)
        if not losses["simulated"].any():
            raise InputError(
                "That scenario has no such quarter. Leave out --quarter to see its own."
            )
        return losses


def query(
    cube: CubeArgument,
    level: Annotated[
        list[float] | None,
        typer.Option(metavar="P", help="The level of VaR and ES; can be repeated. Default: 0.99."),
    ] = None,
    scenario: ScenarioOption = None,
    quarter: QuarterOption = None,
    bank: Annotated[
        list[str] | None,
        typer.Option(metavar="B", help="Only this bank's rows; the system stays as it is."),
    ] = None,
    cumulative: CumulativeOption = False,
    *,
    system: System,
    output: Output,
    cluster: Cluster,
) -> None:
    """Print EL, VaR, ES and ES contributions with their standard errors."""
    from dstress.cube import risk_measures
    from dstress.frames import to_frame
    from dstress.portfolio import SYSTEM

    losses = system.select(cube, scenario, quarter)
    shown = choose("bank", bank, [*losses["bank"].values, SYSTEM])
    with cluster.client() as client:
        result = risk_measures(losses, level or [0.99], cumulative=cumulative, client=client)
    rows = to_frame(result.sel(bank=shown))
    spare = "tail_draws var_contribution sd es_contribution el_se var_se"
    output.deliver(rows, Screen(spare=spare))


def failures(
    cube: CubeArgument,
    capital: Annotated[
        str,
        typer.Option(metavar="COLUMN", help="The banks table's column that losses must exceed."),
    ] = "cet1",
    part: Annotated[
        Literal["banks", "together"],
        typer.Option(help="Each bank's probability, or the distribution of the number that fail."),
    ] = "banks",
    scenario: ScenarioOption = None,
    quarter: QuarterOption = None,
    cumulative: CumulativeOption = False,
    *,
    system: System,
    output: Output,
    cluster: Cluster,
) -> None:
    """Print the probability that each bank's loss exceeds its capital."""
    from dstress.cube.paths import is_path
    from dstress.cube.systemic import bank_failures
    from dstress.frames import to_frame

    losses = system.select(cube, scenario, quarter)
    if is_path(losses) and not cumulative:
        tell("Each quarter's own loss is set against capital. --cumulative adds up the losses.")
    with cluster.client() as client:
        result = bank_failures(
            losses, capital=capital, banks=system.banks, cumulative=cumulative, client=client
        )
    output.deliver(to_frame(result, part=part))


def distress(
    cube: CubeArgument,
    level: Annotated[float, typer.Option(help="The level of the system's VaR and ES.")] = 0.99,
    distress: Annotated[
        float, typer.Option(help="A bank is in distress from its own VaR at this level.")
    ] = 0.95,
    scenario: ScenarioOption = None,
    quarter: QuarterOption = None,
    cumulative: CumulativeOption = False,
    *,
    system: System,
    output: Output,
    cluster: Cluster,
) -> None:
    """Print the system's VaR and ES, given that each bank in turn is in distress."""
    from dstress.cube.systemic import distress_measures
    from dstress.frames import to_frame

    losses = system.select(cube, scenario, quarter)
    with cluster.client() as client:
        result = distress_measures(
            losses, level, distress=distress, cumulative=cumulative, client=client
        )
    output.deliver(to_frame(result))


COMMANDS = (query, failures, distress)
