"""The capital stack's options and its tables on a terminal."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dstress.cli.output import Output, only_banks
from dstress.cli.terminal import Format, Screen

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

_SHOWN = "bank provisions pillar1 pillar2 srb osii buffer requirement requirement_se cet1 surplus"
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
        _deliver_stack(frame, output)
    else:
        output.deliver(frame)


def _deliver_stack(frame: "pd.DataFrame", output: Output) -> None:
    told = "rules srb_scenario srb_quarter"
    output.deliver(frame, Screen({"": frame[_SHOWN.split()]}, spare="osii srb", recast=told))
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
    if count := frame["osii_borderline"].sum():
        print(f"The O-SII bucket of {count:,} bank(s) could change with the random numbers.")
    print("Each ± is an upper bound on the Monte Carlo standard error.")
