"""The commands on a study: `check`, `expected` and `run`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Literal

import typer

from dstress.cli.connection import Cluster
from dstress.cli.output import Output, OverwriteOption
from dstress.cli.terminal import Screen, tell
from dstress.errors import InputError

StudyArgument = Annotated[Path, typer.Argument(metavar="STUDY", help="The study's TOML file.")]
CubeArgument = Annotated[str, typer.Argument(metavar="CUBE", help="A cube that `run` wrote.")]
ScenarioOption = Annotated[
    list[str] | None, typer.Option(metavar="S", help="Only this scenario; can be repeated.")
]
QuarterOption = Annotated[
    list[str] | None, typer.Option(metavar="Q", help="Only this quarter; can be repeated.")
]
ImpairmentOption = Annotated[
    bool, typer.Option("--impairment", help="Take impairment charges in place of default losses.")
]
CumulativeOption = Annotated[
    bool, typer.Option("--cumulative", help="In a path, the loss from the start to each quarter.")
]


def check(study: StudyArgument, *, output: Output) -> None:
    """Check a study and its tables, and print each bank's exposure and exact expected loss."""
    from dstress.projection.study import resolve_with_capital
    from dstress.simulation.cluster import connect
    from dstress.simulation.parts import on_cluster
    from dstress.simulation.runner import describe_size
    from dstress.study.summary import summarise
    from dstress.tables.shaping.account import accounts

    with accounts() as shaped, on_cluster(partial(connect, None, None, None)):
        try:
            resolved = resolve_with_capital(study)
        finally:  # the steps may explain an error
            for text in shaped:
                tell(text)
        resolved.check_conditions()
        summary = summarise(resolved)
    output.deliver(summary)
    if resolved.horizon:
        tell(
            f"el is the loss over all {len(resolved.quarters)} quarter(s), without a scenario. "
            "`dstress expected` gives each scenario's."
        )
    tell(f"{study} is valid. {describe_size(resolved)}")


def expected(
    study: StudyArgument,
    by: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Split by this column of the portfolio.")
    ] = None,
    part: Annotated[
        Literal["losses", "pds", "stages"],
        typer.Option(help="Losses by bank, each borrower's PD, or the stages of IFRS 9."),
    ] = "losses",
    scenario: ScenarioOption = None,
    quarter: QuarterOption = None,
    cumulative: CumulativeOption = False,
    *,
    output: Output,
) -> None:
    """Print each scenario's expected loss, split into direct and spill-over, without simulating."""
    from dstress.study.expected import expected_losses, stressed_pds
    from dstress.study.migration.stages import expected_stages

    if part == "pds" and by:
        raise InputError("Choose either --part pds or --by, not both.")
    by_bank = expected_stages if part == "stages" else expected_losses
    table = stressed_pds if part == "pds" else partial(by_bank, by=by)
    rows = table(study, scenario=scenario, quarter=quarter, cumulative=cumulative)
    output.deliver(rows, Screen(spare="probability ead scales direct spill_over"))


def run(
    study: StudyArgument,
    out: Annotated[str, typer.Option(metavar="CUBE", help="The cube's directory or URL.")],
    resume: Annotated[
        bool, typer.Option("--resume", help="Compute only what the cube lacks.")
    ] = False,
    extend: Annotated[
        bool, typer.Option("--extend", help="Add the study's new scenarios or draws to the cube.")
    ] = False,
    overwrite: OverwriteOption = False,
    *,
    cluster: Cluster,
) -> None:
    """Simulate a study's losses and store them as a cube."""
    from dstress.simulation import runner

    try:
        with cluster.configured():
            runner.run(
                study,
                out,
                workers=cluster.workers,
                resume=resume,
                extend=extend,
                overwrite=overwrite,
            )
    except KeyboardInterrupt:
        tell("Interrupted. Finished chunks are kept: run again with --resume.")
        raise typer.Exit(130) from None
    tell(f"Wrote {out}. Next: dstress query {out}")


COMMANDS = (check, expected, run)
