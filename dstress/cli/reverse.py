"""The command `reverse`."""

from dataclasses import replace
from typing import Annotated

import typer

from dstress.cli import reactions
from dstress.cli.connection import Cluster
from dstress.cli.drilldown import OneBank, OneQuarter, OneScenario
from dstress.cli.engine import CubeArgument, CumulativeOption
from dstress.cli.output import Output
from dstress.cli.queries import System
from dstress.cli.terminal import Screen
from dstress.errors import InputError


def reverse(
    cube: CubeArgument,
    loss: Annotated[
        float | None,
        typer.Option(
            metavar="AMOUNT",
            help="The loss to exceed. Default: in a path, a breach of a hurdle, and else CET1.",
        ),
    ] = None,
    capital: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The banks table's column of that loss.")
    ] = None,
    bank: OneBank = "system",
    scenario: OneScenario = None,
    quarter: OneQuarter = None,
    cumulative: CumulativeOption = False,
    scale: reactions.ScaleOption = None,
    baseline: reactions.FromOption = None,
    *,
    system: System,
    output: Output,
    cluster: Cluster,
) -> None:
    """Reverse stress test: print the economy, or the factors, behind a breach or a large loss.

    Where a scenario draws its economies, --out writes the median path as a macro table.
    """
    from dstress.cli.layout import with_error
    from dstress.cube.futures import stored_futures

    losses = system.select(cube)
    if scale or baseline:
        others = [loss is not None, capital, scenario, quarter, cumulative, system.impairment]
        if not scale or any(others):
            raise InputError(
                "--from goes with --scale, which follows all hurdles along the whole path. Give "
                "--scale, and drop any --loss, --capital, --scenario, --quarter, --cumulative or "
                "--impairment."
            )
        reactions.deliver_multiples(
            losses, scale, baseline or "baseline", bank, system.banks, output
        )
        return
    from dstress.simulation.reverse import reverse_stress  # which loads numba

    with cluster.client() as client:
        table = reverse_stress(
            losses,
            loss=loss,
            capital=capital,
            bank=bank,
            scenario=scenario,
            quarter=quarter,
            banks=system.banks,
            cumulative=cumulative,
            client=client,
        )
    repeated = table.filter(["threshold", "probability", "probability_se"])
    first = repeated.iloc[0].dropna()
    event = f"loses over {first['threshold']:,.10g}" if "threshold" in first else "misses a hurdle"
    probability, error = 100 * first[["probability", "probability_se"]]
    chance = " ± ".join(with_error(probability, error, 2, "%"))
    title = f"The draws in which {bank!r} {event}, with a probability of {chance}"
    screen = Screen({title: table.drop(columns=[*repeated])}, recast=" ".join(repeated))
    if "variable" in table and output.out:
        futures = stored_futures(losses, table["scenario"][0])
        assert futures
        if table["median"].isna().any():
            raise InputError(f"There are too few such draws to write a path to {output.out}.")
        output.save(futures.model.as_scenario(table))
        output = replace(output, out=None)
    output.deliver(table, screen)


COMMANDS = (reverse,)
