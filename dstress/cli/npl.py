"""The commands `macro gmm`, `macro npl` and `macro percentiles`."""

import math
import re
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dstress.cli.output import Output
from dstress.cli.terminal import tell
from dstress.errors import InputError

if TYPE_CHECKING:
    from dstress.macro.gmm import GmmFit
    from dstress.macro.gmm.model import Limits

UnitOption = Annotated[
    str, typer.Option("--unit-column", metavar="COLUMN", help="The column of countries or banks.")
]
PeriodOption = Annotated[
    str, typer.Option("--period-column", metavar="COLUMN", help="The column of quarters or years.")
]
HistoryArgument = Annotated[
    Path, typer.Argument(metavar="HISTORY", help="Past values, by country and period.")
]


class Result(StrEnum):
    """A table of a GMM fit."""

    coefficients = "coefficients"
    long_run = "long-run"
    tests = "tests"
    residuals = "residuals"


class Intercept(StrEnum):
    """What a projection adds in each period."""

    common = "common"
    country = "country"
    none = "none"


def _lag_limits(options: list[str]) -> dict[str, "Limits"]:
    limits: dict[str, Limits] = {}
    for text in options:
        match = re.fullmatch(r"(.+):(\d{1,4}):(\d{0,4})(?::([a-z]+))?", text)
        if not match or match[1] in limits:
            raise InputError(
                f"--instrument {text!r} cannot be used. Give each variable once, as D.npl:2:4 "
                "for lags 2 to 4, or as D.npl:2: for all lags from 2."
            )
        limits[match[1]] = int(match[2]), int(match[3]) if match[3] else None, match[4] or "both"
    return limits


def _equations(options: list[str]) -> dict[str, str]:
    pairs = [re.fullmatch(r"(.*?)(?::(level|difference|both))?", text, re.S) for text in options]
    equations = {match[1]: match[2] or "both" for match in pairs if match}
    if len(equations) < len(options):
        raise InputError("--iv names a term twice. Give each once, as z or as z:level.")
    return equations


def _describe(fit: "GmmFit") -> str:
    lines = [
        f"{fit.observations:,} observations, {fit.units:,} units, {fit.instruments} instruments"
    ]
    for name, statistic, df, p_value in fit.tests.dropna(subset="statistic").itertuples():
        freedom = "" if math.isnan(df) else f" on {df:.0f} df"
        lines.append(f"{name}: {statistic:.2f}{freedom}, p = {p_value:.3f}")
    return "\n".join(lines)


def gmm(
    panel: Annotated[Path, typer.Argument(metavar="PANEL", help="A row per unit and period.")],
    dependent: Annotated[str, typer.Argument(metavar="DEPENDENT", help="Such as npl or D.npl.")],
    regressors: Annotated[
        list[str], typer.Argument(metavar="TERM...", help="x, its change D.x, or a lag as L2.D.x.")
    ],
    exogenous: Annotated[
        list[str] | None,
        typer.Option(metavar="TERM", help="A regressor that instruments itself; can be repeated."),
    ] = None,
    instrument: Annotated[
        list[str] | None,
        typer.Option(
            metavar="X:FIRST:LAST",
            help="Lags of X as instruments; can be repeated. Default: lags 2 to 4 of each "
            "variable that is not exogenous. Add :level or :difference for one equation only.",
        ),
    ] = None,
    iv: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TERM",
            help="A standard instrument, which need be no regressor; can be repeated. Add :level "
            "or :difference for one equation only.",
        ),
    ] = None,
    steps: Annotated[int, typer.Option(metavar="1|2", help="One-step or two-step GMM.")] = 2,
    time_dummies: Annotated[
        bool, typer.Option("--time-dummies", help="Add an effect for each period.")
    ] = False,
    system: Annotated[
        bool, typer.Option("--system/--difference", help="Blundell-Bond or Arellano-Bond.")
    ] = True,
    collapse: Annotated[
        bool, typer.Option("--collapse", help="One instrument per lag, not per lag and period.")
    ] = False,
    unit: UnitOption = "country",
    period: PeriodOption = "quarter",
    part: Annotated[Result, typer.Option(help="The result to give.")] = Result.coefficients,
    *,
    output: Output,
) -> None:
    """Fit a dynamic panel equation by GMM."""
    from dstress.frames import to_frame
    from dstress.macro.gmm import fit_gmm

    fit = fit_gmm(
        panel,
        dependent=dependent,
        regressors=regressors,
        exogenous=exogenous or (),
        instruments=_lag_limits(instrument) if instrument else None,
        system=system,
        collapse=collapse,
        unit=unit,
        period=period,
        steps=steps,
        time_dummies=time_dummies,
        iv=_equations(iv or []),
    )
    output.deliver(to_frame(fit, part=part.value))
    tell(_describe(fit))


def npl(
    history: HistoryArgument,
    path: Annotated[Path, typer.Argument(metavar="PATH", help="The scenario's macro variables.")],
    coefficients: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Terms and coefficients, as `gmm` writes.")
    ] = None,
    mpress: Annotated[
        bool, typer.Option("--mpress", help="Use the published quarterly M-PRESS coefficients.")
    ] = False,
    dependent: Annotated[
        str | None, typer.Option(metavar="TERM", help="Needed if the coefficients do not name it.")
    ] = None,
    intercept: Annotated[
        Intercept, typer.Option(help="The constant, the constant plus unit effect, or zero.")
    ] = Intercept.common,
    start: Annotated[
        str | None, typer.Option(metavar="Q", help="The first period to give.")
    ] = None,
    unit: UnitOption = "country",
    period: PeriodOption = "quarter",
    *,
    output: Output,
) -> None:
    """Project NPL ratios, in percent, along a macro path."""
    from dstress.macro.npl.projection import MPRESS_COEFFICIENTS, project_npl

    if mpress == (coefficients is not None):
        raise InputError("Give either --coefficients FILE or --mpress.")
    projection = project_npl(
        coefficients or MPRESS_COEFFICIENTS,
        history,
        path,
        dependent=dependent,
        intercept=intercept.value,
        start=start,
        unit=unit,
        period=period,
    )
    output.deliver(projection)


def percentiles(
    projection: Annotated[Path, typer.Argument(metavar="PROJECTION", help="What `npl` wrote.")],
    history: HistoryArgument,
    factors: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Columns country, factor. Default: factor = country."),
    ] = None,
    at: Annotated[
        bool | None,
        typer.Option(
            "--at/--worse-than",
            help="Put factors exactly at the percentile, or anywhere beyond it. One is needed.",
            show_default=False,
        ),
    ] = None,
    cap: Annotated[float, typer.Option(help="The highest worse_than or at.")] = 0.9999,
    column: Annotated[str, typer.Option(help="The history's column of NPL ratios.")] = "npl",
    unit: UnitOption = "country",
    period: PeriodOption = "quarter",
    *,
    output: Output,
) -> None:
    """Map projected NPL ratios to a study's worse_than or at, by gamma percentiles."""
    from dstress.macro.thresholds.percentiles import gamma_percentiles

    thresholds = gamma_percentiles(
        projection,
        history,
        factors=factors,
        at=at,
        cap=cap,
        column=column,
        unit=unit,
        period=period,
    )
    output.deliver(thresholds)


COMMANDS = (gmm, npl, percentiles)
