"""The command `liquidity`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Literal

import typer

from dstress.cli.output import BankOption, By, ChartedOutput, only_banks
from dstress.cli.terminal import Screen
from dstress.errors import InputError


class Outflows(StrEnum):
    """Which funding is withdrawn."""

    DEPOSITS = "deposits"
    WHOLESALE = "wholesale"
    BOTH = "both"


def liquidity(
    banks: Annotated[
        Path, typer.Argument(metavar="BANKS", help="A table of banks' funding and liquid assets.")
    ],
    test: Annotated[
        Outflows | None,
        typer.Option(
            help="Withdraw customer deposits too (the default) or wholesale funding only, "
            "or print both tests."
        ),
    ] = None,
    by: Annotated[
        By | None,
        typer.Option(
            help="Sum up: each bank's first illiquid period and last shortfall, or the share of "
            "banks still liquid in each group or the system."
        ),
    ] = None,
    part: Annotated[
        Literal["cash-flow", "ratios"], typer.Option(help="The test, or proxies for LCR and NSFR.")
    ] = "cash-flow",
    settings: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A TOML file; see `dstress settings liquidity`."),
    ] = None,
    bank: BankOption = None,
    *,
    output: ChartedOutput,
) -> None:
    """Withdraw funding over five periods, and print each bank's outflow and shortfall."""
    from dstress.frames import to_frame
    from dstress.liquidity import liquidity_test

    ratios = part == "ratios"
    if ratios and test:
        raise InputError("The ratios do not depend on the test. Leave out --test.")
    result = liquidity_test(banks, settings=settings, ratios=ratios or output.report is not None)
    shown = (
        result if test is Outflows.BOTH else result.sel(test=[(test or Outflows.DEPOSITS).value])
    )
    frame = only_banks(to_frame(shown, part=part, by=by), bank)
    output.chart(result)
    spare = "funding available_funding required_funding hqla net_outflow outflow liquid_assets"
    output.deliver(frame, Screen(spare=spare))


COMMANDS = (liquidity,)
