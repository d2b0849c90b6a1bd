"""The command `cca joint`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dstress.cli.connection import Cluster
from dstress.cli.output import ChartedOutput
from dstress.cli.terminal import Screen

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


class Loss(StrEnum):
    """Which expected loss to add up."""

    PUT = "put"
    CONTINGENT_LIABILITY = "contingent_liability"
    CDS_PUT = "cds_put"


class Margins(StrEnum):
    """How to fit the GEV margins."""

    SPACINGS = "spacings"
    LIKELIHOOD = "likelihood"


class Method(StrEnum):
    """Which measure of the joint tail to compute."""

    MERTON = "merton"
    GEV = "gev"
    BOTH = "both"


class By(StrEnum):
    """What a row stands for."""

    SYSTEM = "system"
    BANK = "bank"


SourceArgument = Annotated[
    Path,
    typer.Argument(
        metavar="PLAN|TABLE",
        help="A market plan (.toml), or a table with date, bank and the loss. "
        "For Merton's measure and the surcharge also barrier, rate, equity and horizon.",
    ),
]
MethodOption = Annotated[
    Method,
    typer.Option(
        help="merton: the creditors' joint loss at the puts' horizon, which is always finite. "
        "gev: the IMF note's extreme value law of daily puts, which takes most of the time."
    ),
]
CapOption = Annotated[
    float,
    typer.Option(
        help="In the capped GEV figures, a bank loses at most this multiple of its worst loss in "
        "the window. With inf, only its discounted barrier is a limit."
    ),
]
MemberOption = Annotated[
    list[str] | None,
    typer.Option(metavar="B", help="A bank of the system; can be repeated. Default: all."),
]


def _screen(result: "xr.Dataset", by: By) -> tuple[str, "pd.DataFrame"]:
    """The leading measure of a result, under a title that names its method."""
    from dstress.cca.systemic.tables import MERTON_COLUMNS, horizon_text
    from dstress.frames import to_frame

    frame, level = to_frame(result, by=by.value), f"{100 * result.attrs['level']:g}%"
    if "merton_es" not in result:
        return f"Method gev: the {level} tail of an extreme value law of daily losses", frame
    title = f"Method merton: the {level} tail of the joint loss {horizon_text(result)}"
    return title, frame.filter(MERTON_COLUMNS)


def joint(
    source: SourceArgument,
    loss: Annotated[Loss, typer.Option(help="The loss to add up.")] = Loss.PUT,
    method: MethodOption = Method.BOTH,
    by: Annotated[By, typer.Option(help="A row for each window, or each bank in it.")] = By.SYSTEM,
    level: Annotated[float, typer.Option(help="The confidence level of VaR and ES.")] = 0.95,
    window: Annotated[int, typer.Option(metavar="N", help="The dates in a window.")] = 120,
    margins: Annotated[Margins, typer.Option(help="The GEV estimator.")] = Margins.SPACINGS,
    cap: CapOption = 1.0,
    member: MemberOption = None,
    start: Annotated[
        str | None, typer.Option(metavar="DATE", help="The first date on which a window ends.")
    ] = None,
    end: Annotated[str | None, typer.Option(metavar="DATE", help="The last such date.")] = None,
    step: Annotated[int, typer.Option(metavar="N", help="End a window on every Nth date.")] = 1,
    draws: Annotated[int, typer.Option(metavar="N", help="Draws from each window's law.")] = 20_000,
    seed: Annotated[int, typer.Option(metavar="N", help="The seed of those draws.")] = 0,
    *,
    output: ChartedOutput,
    cluster: Cluster,
) -> None:
    """Print VaR and ES of the banks' summed losses on rolling windows, and the surcharge."""
    from dstress.cca.systemic.joint import joint_risk
    from dstress.cca.systemic.tables import without_merton
    from dstress.frames import to_frame

    with cluster.configured():
        result = joint_risk(
            source,
            loss=loss.value,
            method=method.value,
            level=level,
            window=window,
            margins=margins.value,
            cap=cap,
            members=member,
            start=start,
            end=end,
            step=step,
            draws=draws,
            seed=seed,
            workers=cluster.workers,
        )
    shown = [result]
    if method is Method.BOTH and "merton_es" in result:
        shown.append(without_merton(result))
    output.chart(*shown)
    output.deliver(
        to_frame(result, by=by.value),
        Screen(dict(_screen(part, by) for part in shown), recast="horizon"),
    )


COMMANDS = (joint,)
