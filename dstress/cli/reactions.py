"""The parts of `capital` and `reverse` that work at exact mean losses."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dstress.cli.output import Output, file_option, only_banks
from dstress.cli.projection import print_assumed
from dstress.cli.terminal import Screen
from dstress.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

PARTS = ("reactions", "macro")

ResponsesOption = Annotated[
    Path | None, file_option("How lost lending moves the economy: a table, or a VAR's JSON file.")
]
ReleaseOption = Annotated[
    float | None,
    typer.Option(metavar="RATE", help="Also try buffers that are lower by this, such as 0.01."),
]
ScaleOption = Annotated[
    str | None,
    typer.Option(metavar="S", help="Find the multiple of this scenario at which each bank fails."),
]
FromOption = Annotated[
    str | None,
    typer.Option("--from", metavar="S", help="The scenario at the multiple 0. Default: baseline."),
]


def deliver_reactions(
    cube: "xr.Dataset", part: str | None, bank: list[str] | None, output: Output, **options: Any
) -> None:
    """Print the cases side by side, or the macro table that the feedback leads to."""
    from dstress.frames import to_frame
    from dstress.projection.expected.feedback import bank_reactions

    if part == "macro" and "responses" not in options:
        raise InputError("--part macro gives the path after feedback. Add --responses.")
    result = bank_reactions(cube, **options)
    if part == "macro":
        output.deliver(only_banks(to_frame(result, part="macro"), bank))
        return
    frame = only_banks(to_frame(result), bank)
    title = "CET1 ratio at the end and at its lowest, and lending, at exact mean losses"
    title += "" if bank else "; --bank picks a bank"
    blocks = {title: only_banks(frame, bank or ["system"])}
    if not result.changes.empty:
        changes = result.changes.set_index(["scenario", "case", "quarter", "variable"])["change"]
        wide = changes.unstack().reindex(changes.index.droplevel("variable").unique())
        blocks["What lost lending adds to the macro path"] = wide.reset_index()
    output.deliver(frame, Screen(blocks, spare="cet1 rwa dividends loans credit_losses"))
    print_assumed(result.banks.attrs["assumed"], output)


def deliver_multiples(
    cube: "xr.Dataset", scenario: str, baseline: str, bank: str, banks: Path | None, output: Output
) -> None:
    """Print the multiples of all banks, or that of one."""
    from dstress.projection.expected.scale import breaking_multiples

    table = breaking_multiples(cube, scenario, baseline, banks=banks)
    frame = only_banks(table, None if bank == "system" else [bank])
    line = f"{baseline} + m·({scenario} − {baseline})"
    title = f"The least m, up to {table.attrs['reach']:g}, at which {line} is a breach"
    output.deliver(frame, Screen({title: frame}))
    print_assumed(table.attrs["assumed"], output)
