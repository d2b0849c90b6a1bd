"""The commands `macro fed`, `macro varx` and `macro cutoff`."""

import re
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dstress.cli.output import Output, check_outputs
from dstress.cli.terminal import tell
from dstress.errors import InputError

if TYPE_CHECKING:
    from dstress.macro import VarxFit

HistoryArgument = Annotated[
    Path, typer.Argument(metavar="HISTORY", help="Periods, then one column for each series.")
]


class Beyond(StrEnum):
    """What to do with a forecast that is worse than every observation."""

    error = "error"
    cap = "cap"
    extrapolate = "extrapolate"


def fed(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="History or one scenario, domestic or foreign."),
    ],
    per_quarter: Annotated[
        bool, typer.Option("--per-quarter", help="Undo the annualising of growth and inflation.")
    ] = False,
    *,
    output: Output,
) -> None:
    """Join the Federal Reserve's scenario files into one table by quarter."""
    from dstress.frames import to_frame
    from dstress.macro import read_fed

    output.deliver(to_frame(read_fed(*files, per_quarter=per_quarter)))


def _exogenous_lags(options: list[str]) -> dict[str, list[int]]:
    lags: dict[str, list[int]] = {}
    for text in options:
        match = re.fullmatch(r"(.+):\s*(\d{1,4})", text.strip())
        if not match:
            raise InputError(
                f"--exogenous {text!r} cannot be used. Give a variable and its lag, as gdp:2, "
                "or as gdp:0 for the same period."
            )
        lags.setdefault(match[1].strip(), []).append(int(match[2]))
    return lags


def _describe(fit: "VarxFit") -> str:
    sample = fit.residuals.index
    explained = ", ".join(f"{name} {value:.2f}" for name, value in fit.r_squared.items())
    return (
        f"Fitted {fit.lags} lag(s) on {len(sample)} periods, {sample[0]} to {sample[-1]}. "
        f"Largest root: {fit.largest_root:.3f}. R-squared: {explained}."
    )


def varx(
    history: HistoryArgument,
    scenario: Annotated[
        Path, typer.Argument(metavar="SCENARIO", help="The exogenous variables' future path.")
    ],
    exogenous: Annotated[
        list[str], typer.Option(metavar="X:LAG", help="A variable and its lag; can be repeated.")
    ],
    series: Annotated[
        list[str] | None,
        typer.Option(metavar="Y", help="A series to explain; can be repeated. Default: the rest."),
    ] = None,
    macro: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The exogenous variables' past, if not in HISTORY."),
    ] = None,
    growth: Annotated[
        list[str] | None, typer.Option(metavar="X", help="Use X's percent growth; can be repeated.")
    ] = None,
    change: Annotated[
        list[str] | None, typer.Option(metavar="X", help="Use X's change; can be repeated.")
    ] = None,
    lags: Annotated[
        str, typer.Option(metavar="P", help="The order, or aic, bic or hqic to choose it.")
    ] = "bic",
    max_lags: Annotated[int, typer.Option(metavar="P", help="The highest order to try.")] = 4,
    start: Annotated[str | None, typer.Option(metavar="Q", help="Fit from this period.")] = None,
    end: Annotated[str | None, typer.Option(metavar="Q", help="Fit up to this period.")] = None,
    origin: Annotated[
        str | None, typer.Option(metavar="Q", help="The last period to treat as observed.")
    ] = None,
    horizon: Annotated[
        int | None, typer.Option(metavar="N", help="Forecast the scenario's first N periods.")
    ] = None,
    level: Annotated[float, typer.Option(help="The coverage of the bands.")] = 0.95,
    coefficients: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the coefficients to this file.")
    ] = None,
    *,
    output: Output,
) -> None:
    """Fit a VARX model, and forecast its series along a scenario."""
    from dstress.macro import fit_varx
    from dstress.tables import write_table

    outputs = {"--out": output.out, "--coefficients": coefficients}
    check_outputs(outputs, [history, macro, scenario], overwrite=output.overwrite)
    fit = fit_varx(
        history,
        exogenous=_exogenous_lags(exogenous),
        series=series or None,
        macro=macro,
        growth=growth or (),
        change=change or (),
        lags=int(lags) if lags.isdecimal() else lags.lower(),
        max_lags=max_lags,
        start=start,
        end=end,
    )
    tell(_describe(fit))
    forecast = fit.forecast(scenario, level=level, horizon=horizon, origin=origin)
    if coefficients:
        write_table(fit.coefficients, coefficients, overwrite=output.overwrite)
        tell(f"Wrote {coefficients}.")
    output.deliver(forecast)


def _bad_sides(options: list[str]) -> str | dict[str, str]:
    if len(options) == 1 and ":" not in options[0]:
        return options[0]
    sides = {name: side for name, _, side in (text.rpartition(":") for text in options)}
    if "" in sides or len(sides) < len(options):
        raise InputError("Give --bad once as low or high, or once for each series as NAME:high.")
    return sides


def cutoff(
    forecast: Annotated[Path, typer.Argument(metavar="FORECAST", help="What `varx` wrote.")],
    history: HistoryArgument,
    bad: Annotated[
        list[str],
        typer.Option(metavar="SIDE", help="low or high; or SERIES:SIDE, once for each series."),
    ],
    factors: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Columns series, factor. Default: factor = series."),
    ] = None,
    average: Annotated[
        bool, typer.Option("--average", help="Map each series' mean forecast to one condition.")
    ] = False,
    beyond: Annotated[
        Beyond, typer.Option(help="For a forecast worse than every observation.")
    ] = Beyond.error,
    smoothing: Annotated[float, typer.Option(help="A multiplier on Scott's bandwidth.")] = 1.0,
    *,
    output: Output,
) -> None:
    """Map forecasts to a study's worse_than, by kernel-density cut-offs."""
    from dstress.macro import kernel_cutoffs

    conditions = kernel_cutoffs(
        forecast,
        history,
        bad=_bad_sides(bad),
        factors=factors,
        average=average,
        beyond=beyond.value,
        smoothing=smoothing,
    )
    output.deliver(conditions)


COMMANDS = (fed, varx, cutoff)
