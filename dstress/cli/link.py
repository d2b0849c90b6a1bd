"""The commands `calibrate link` and `backtest`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from dstress.cli.output import ChartedOutput, Output, file_option
from dstress.cli.terminal import show, tell
from dstress.errors import InputError, listing

RatesArgument = Annotated[
    Path,
    typer.Argument(metavar="RATES", help="Quarters, then annualised default rates by factor."),
]
MacroArgument = Annotated[Path, typer.Argument(metavar="MACRO", help="Quarters, then drivers.")]
SettingsOption = Annotated[
    Path | None, file_option("A TOML file with each factor's terms and their signs.")
]


def link(
    rates: RatesArgument,
    macro: MacroArgument,
    end: Annotated[
        str | None, typer.Option(metavar="PERIOD", help="The last quarter to use.")
    ] = None,
    settings: SettingsOption = None,
    *,
    output: Output,
) -> None:
    """Link default rates to macro drivers. --out writes the JSON file for model.link."""
    from dstress.macro import fit_link
    from dstress.tables import write_file

    if output.out and output.out.suffix.lower() in (".csv", ".xlsx", ".parquet"):
        raise InputError(f"{output.out} cannot hold a link. Let it end in .json.")
    fitted = fit_link(rates, macro, end=end, settings=settings)
    tell(f"The history ends in {fitted.last_quarter}. z is the probit of a default rate.")
    if roots := [name for name, bend in zip(fitted.factors, fitted.bend, strict=True) if bend]:
        tell(f"The equations of {listing(roots)} take its square root, as sqrt, in place of z.")
    if output.out:
        write_file(output.out, fitted.to_json(), overwrite=output.overwrite)
        tell(f"Wrote {output.out}.")
    show(fitted.coefficients, output.form)


def backtest(
    rates: RatesArgument,
    macro: MacroArgument,
    quarters: Annotated[int, typer.Option(help="How many quarters to forecast.")] = 9,
    start: Annotated[
        str | None,
        typer.Option(metavar="PERIOD", help="The first origin, which is a fit's last quarter."),
    ] = None,
    settings: SettingsOption = None,
    part: Annotated[
        Literal["forecasts", "scores"],
        typer.Option(help="Each origin's forecasts, or their errors and coverage by factor."),
    ] = "forecasts",
    *,
    output: ChartedOutput,
) -> None:
    """Test the link's forecasts out of sample, against the last four quarters' mean."""
    from dstress.macro import backtest_link
    from dstress.macro.link.scores import scores

    result = backtest_link(rates, macro, quarters=quarters, start=start, settings=settings)
    output.chart(result)
    summary = scores(result)
    output.deliver(summary if part == "scores" else result)
    if part == "forecasts":
        for row in summary.itertuples():
            tell(
                f"{row.factor}: over {row.origins} origin(s), the mean absolute error is "
                f"{row.ratio:.2f} of the benchmark's, and the 90% band holds {row.in_band:.0%}."
            )


COMMANDS = (backtest,)
