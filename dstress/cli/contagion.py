"""The command `contagion`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from dstress.cli.connection import Cluster
from dstress.cli.engine import CubeArgument, QuarterOption, ScenarioOption
from dstress.cli.output import BankOption, ChartedOutput, file_option
from dstress.cli.queries import System
from dstress.cli.terminal import Screen
from dstress.errors import choose

if TYPE_CHECKING:
    import pandas as pd


def _before_and_after(*names: str) -> list[str]:
    return [f"{when}{name}{se}" for name in names for when in ("direct_", "") for se in ("", "_se")]


def _screen(rows: "pd.DataFrame") -> "dict[str, pd.DataFrame]":
    """Each measure before and after, in tables that fit a terminal."""
    labels, first = ["scenario", "quarter", "bank"], rows.iloc[0]
    losses = ["level", *_before_and_after("el", "var", "es")]
    failures = _before_and_after("failure_probability")
    failures += ["direct_failure_probability_upper", "failure_probability_upper"]
    return {
        f"Losses before and after {first['model']} (network {first['network']})": rows[
            labels + losses
        ],
        "Failures, and the expected loss that each bank causes": rows.drop_duplicates(labels)[
            [*labels, *failures, "caused_loss", "caused_loss_se"]
        ],
    }


def contagion(
    cube: CubeArgument,
    network: Annotated[
        Path | None, file_option("Loans between the banks: lender, borrower, amount.")
    ] = None,
    banks: Annotated[
        Path | None,
        file_option("A table with bank, cet1 and total_assets, in place of the cube's."),
    ] = None,
    model: Annotated[
        Literal["eisenberg_noe", "rogers_veraart", "debtrank"],
        typer.Option(help="Clearing, clearing with default costs, or linear DebtRank."),
    ] = "eisenberg_noe",
    level: Annotated[
        list[float] | None,
        typer.Option(metavar="P", help="The level of VaR and ES; can be repeated. Default: 0.99."),
    ] = None,
    reconstruct: Annotated[
        Literal["max_entropy", "sparse"] | None,
        typer.Option(help="Guess the network from interbank_assets and interbank_liabilities."),
    ] = None,
    external_recovery: Annotated[
        float | None,
        typer.Option(help="In rogers_veraart, what external assets fetch. Default: 0.9."),
    ] = None,
    interbank_recovery: Annotated[
        float | None, typer.Option(help="The same for interbank assets. Default: 0.9.")
    ] = None,
    holdings: Annotated[
        Path | None, file_option("Securities for fire sales: bank, market, amount.")
    ] = None,
    markets: Annotated[
        Path | None, file_option("Their markets: market, daily volatility, daily volume.")
    ] = None,
    leverage: Annotated[
        float | None, typer.Option(help="Banks sell above these assets per equity. Default: 33.")
    ] = None,
    impact: Annotated[
        float | None, typer.Option(help="The factor of the price impact. Default: 1.5.")
    ] = None,
    scenario: ScenarioOption = None,
    quarter: QuarterOption = None,
    bank: BankOption = None,
    cumulative: Annotated[
        bool,
        typer.Option("--cumulative", help="Require a path, whose contagion is always cumulative."),
    ] = False,
    *,
    output: ChartedOutput,
    cluster: Cluster,
) -> None:
    """Print losses and failures before and after interbank contagion and fire sales."""
    from dstress.contagion import contagion_measures
    from dstress.frames import to_frame
    from dstress.portfolio import SYSTEM

    losses = System().select(cube, scenario, quarter)
    shown = choose("bank", bank, [*losses["bank"].values, SYSTEM])
    with cluster.client() as client:
        result = contagion_measures(
            losses,
            network,
            banks=banks,
            model=model,
            level=level or [0.99],
            reconstruct=reconstruct,
            external_recovery=external_recovery,
            interbank_recovery=interbank_recovery,
            holdings=holdings,
            markets=markets,
            leverage=leverage,
            impact=impact,
            cumulative=cumulative,
            client=client,
        )
    rows = to_frame(result.sel(bank=shown))
    output.deliver(rows, Screen(_screen(rows), spare="direct_var var", recast="model network"))
    output.chart(result)


COMMANDS = (contagion,)
