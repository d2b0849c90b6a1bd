"""The capital stack's options and its tables on a terminal."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dstress.cli.output import Output, only_banks
from dstress.cli.terminal import Format

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


BanksOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="A banks table, in place of the cube's."),
]
UnconditionalOption = Annotated[
    str | None,
    typer.Option(metavar="S", help="The scenario for Pillar 1. Default: unconditional."),
]
BaselineOption = Annotated[
    str | None, typer.Option(metavar="S", help="The scenario for Pillar 2. Default: baseline.")
]
StressOption = Annotated[
    list[str] | None,
    typer.Option(metavar="S", help="A stress scenario; can be repeated. Default: all the others."),
]
VarLevelOption = Annotated[
    float | None, typer.Option(help="The confidence level of Pillar 1's VaR. Default: 0.999.")
]
RateOption = Annotated[
    list[float] | None,
    typer.Option(
        metavar="RATE",
        help="An O-SII bucket's fraction of RWA; repeat it for each bucket, from the highest down. "
        "Default: 0.02, 0.015, 0.01, 0.005.",
    ),
]

# The table by bank is too wide for a terminal, so it is printed in blocks.
_BLOCKS = {
    "Provisions and pillars": "provisions provisions_se pillar1 pillar1_se pillar2 pillar2_se",
    "Buffers": "es_share srb srb_se osii_bucket osii_rate osii conservation ccyb buffer",
    "Against CET1": "requirement requirement_se cet1 surplus shortfall surplus_to_rwa",
    "Against credit RWA": "credit_rwa requirement_to_credit_rwa surplus_to_credit_rwa",
}
_RULES = {
    "source": "the paper's of 2017, in which only the larger buffer counts",
    "current": "the EU's, in which the four buffers add up",
}


def given(**options: Any) -> dict[str, Any]:
    """The options that the user has set."""
    return {name: value for name, value in options.items() if value is not None}


def deliver(
    cube: "xr.Dataset", part: str, banks_shown: list[str] | None, output: Output, **options: Any
) -> None:
    """Print and save one table of the stack. The `options` are those of `capital_stack`."""
    from dstress.capital.stack.buffers import capital_stack
    from dstress.frames import to_frame

    frame = only_banks(to_frame(capital_stack(cube, **options), part=part), banks_shown)
    if part == "banks" and output.form is Format.TABLE:
        _deliver_blocks(frame, output)
    else:
        output.deliver(frame)


def _deliver_blocks(frame: "pd.DataFrame", output: Output) -> None:
    suffixes = frame["osii_borderline"].map({True: "?", False: ""})
    shown = frame.assign(osii_bucket=frame["osii_bucket"].astype("str").fillna("") + suffixes)
    blocks = {title: shown.filter(["bank", *names.split()]) for title, names in _BLOCKS.items()}
    if frame["credit_rwa"].isna().all():
        del blocks["Against credit RWA"]
    output.deliver(frame, blocks)
    print()
    rules = frame["rules"].iloc[0]
    print(f"The rules are {rules!r}: {_RULES[rules]}.")
    if "needs_authorisation" in frame and (
        count := frame.query("bank != 'system'")["needs_authorisation"].sum()
    ):
        print(f"The buffers of {count:,} bank(s) exceed a legal cap, and need an authorisation.")
    scenario, quarter = frame[["srb_scenario", "srb_quarter"]].iloc[0]
    if scenario:
        print(f"The systemic risk buffer peaks in quarter {quarter} of scenario {scenario!r}.")
    if suffixes.any():
        print("A bucket marked ? could change with the random numbers.")
    print("Each _se is an upper bound on the Monte Carlo standard error.")
