"""The `calibrate` group of commands."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from dstress.cli.link import banks, link, macro
from dstress.cli.output import Output
from dstress.cli.terminal import Format, Screen, show, tell
from dstress.cli.wiring import Command
from dstress.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

HistoryArgument = Annotated[
    Path,
    typer.Argument(
        metavar="HISTORY",
        help="Periods, then default rates by factor; or period, factor, defaults, obligors.",
    ),
]
MatrixArgument = Annotated[
    Path, typer.Argument(metavar="MATRIX", help="A labelled matrix of factor correlations.")
]
SeriesOption = Annotated[
    list[str] | None, typer.Option(metavar="NAME", help="Only this series; can be repeated.")
]
StartOption = Annotated[
    str | None, typer.Option(metavar="PERIOD", help="The first period, such as 2008 or 2008Q1.")
]
EndOption = Annotated[str | None, typer.Option(metavar="PERIOD", help="The last period.")]


def _with_labels(matrix: "pd.DataFrame") -> "pd.DataFrame":
    return matrix.reset_index(names="" if "factor" in matrix else "factor")


def _number_or_file(given: Path) -> float | Path:
    """The option is typed as a path, so that --out cannot replace the file."""
    try:
        return float(str(given))
    except ValueError:
        return given


def variances(
    history: HistoryArgument,
    series: SeriesOption = None,
    start: StartOption = None,
    end: EndOption = None,
    obligors: Annotated[
        Path | None,
        typer.Option(
            metavar="N|FILE",
            help="The obligors behind each rate: a number, or a table laid out like HISTORY.",
        ),
    ] = None,
    *,
    output: Output,
) -> None:
    """Fit the gamma factors' variances. --out writes the CSV file for model.variance."""
    from dstress.calibration import fit_variances

    counts = _number_or_file(obligors) if obligors else None
    output.deliver(fit_variances(history, series=series, start=start, end=end, obligors=counts))


def copula(
    history: HistoryArgument,
    merge_threshold: Annotated[
        float, typer.Option(help="Merge a node into its parent if their thetas differ by less.")
    ] = 0.5,
    series: SeriesOption = None,
    start: StartOption = None,
    end: EndOption = None,
    method: Annotated[
        Literal["kendall", "likelihood"],
        typer.Option(help="likelihood is the Bundesbank paper's fit, which overstates dependence."),
    ] = "kendall",
    *,
    output: Output,
) -> None:
    """Fit the nested Gumbel copula. --out writes the JSON file for model.copula."""
    from dstress.calibration.copula import copula_table, fit_copula
    from dstress.tables import write_file

    tree = fit_copula(
        history, merge_threshold=merge_threshold, series=series, start=start, end=end, method=method
    )
    text = json.dumps(tree, indent=2) + "\n"
    if output.out:
        write_file(output.out, text, overwrite=output.overwrite)
        tell(f"Wrote {output.out}.")
    if output.form is Format.JSON:
        print(text, end="")
    else:
        show(copula_table(tree), output.form)


def correlation(
    returns: Annotated[
        Path, typer.Argument(metavar="RETURNS", help="Periods, then index returns by factor.")
    ],
    pairwise: Annotated[
        bool, typer.Option("--pairwise", help="Let each pair use all the periods it shares.")
    ] = False,
    repair: Annotated[
        bool, typer.Option("--repair", help="Replace an invalid matrix by the nearest valid one.")
    ] = False,
    levels: Annotated[
        bool, typer.Option("--levels", help="Take log returns of prices or index levels.")
    ] = False,
    series: SeriesOption = None,
    start: StartOption = None,
    end: EndOption = None,
    *,
    output: Output,
) -> None:
    """Estimate factor correlations. --out writes the CSV file for model.correlation."""
    from dstress.calibration import fit_correlation

    matrix = fit_correlation(
        returns,
        series=series,
        start=start,
        end=end,
        pairwise=pairwise,
        repair=repair,
        levels=levels,
    )
    output.deliver(_with_labels(matrix))


def nearest(
    matrix: MatrixArgument,
    *,
    output: Output,
) -> None:
    """Repair a correlation matrix that is not positive semi-definite."""
    from dstress.calibration import nearest_correlation

    repair = nearest_correlation(matrix)
    if not repair.distance:
        tell(f"{matrix} is valid as it is.")
    output.deliver(_with_labels(repair.matrix))


def loading(
    matrix: MatrixArgument,
    asset_correlation: Annotated[
        float, typer.Option(help="The borrowers' mean asset correlation, such as 0.09.")
    ],
    *,
    output: Output,
) -> None:
    """Print the model.loading that gives a mean asset correlation."""
    import pandas as pd

    from dstress.calibration import loading_from_asset_correlation

    value = loading_from_asset_correlation(asset_correlation, matrix)
    output.deliver(pd.DataFrame({"asset_correlation": [asset_correlation], "loading": [value]}))


def transitions(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="RATINGS",
            help="borrower, date, rating; or a matrix of counts, amounts or probabilities.",
        ),
    ],
    part: Annotated[
        Literal["matrix", "intervals", "quarterly", "generator", "repair"],
        typer.Option(help="The one-year matrix, or what follows from it."),
    ] = "matrix",
    ratings: Annotated[
        str | None, typer.Option(metavar="A,B,…", help="The states, from best to default.")
    ] = None,
    withdrawn: Annotated[
        list[str] | None, typer.Option(metavar="LABEL", help="An exit, beside NR and Repaid.")
    ] = None,
    start: Annotated[str | None, typer.Option(metavar="DATE", help="The first day.")] = None,
    end: Annotated[str | None, typer.Option(metavar="DATE", help="The last day.")] = None,
    valid_months: Annotated[
        float | None,
        typer.Option(metavar="N", help="How long a rating holds without a new row, or inf."),
    ] = None,
    adjustment: Annotated[
        Literal["pd", "weighted", "diagonal"],
        typer.Option(help="How the quarterly matrix is repaired. Only pd keeps the PDs."),
    ] = "pd",
    *,
    output: Output,
) -> None:
    """Estimate rating transitions. --out writes the CSV file for model.transitions."""
    from dstress.calibration import fit_transitions
    from dstress.calibration.transitions.generator import logarithm
    from dstress.frames import to_frame

    fit = fit_transitions(
        source,
        ratings=[label.strip() for label in ratings.split(",")] if ratings else None,
        withdrawn=withdrawn or (),
        start=start,
        end=end,
        valid_months=valid_months,
        adjustment=adjustment,
    )
    table = to_frame(fit, part=part)
    output.deliver(table, Screen(percent=table.columns if part in ("matrix", "quarterly") else ()))
    try:
        logarithm(str(source), fit.matrix.to_numpy())
    except InputError as error:  # a one-year study needs no root
        tell(str(error))


COMMANDS: tuple[Command, ...] = (
    variances,
    copula,
    correlation,
    nearest,
    loading,
    link,
    banks,
    macro,
    transitions,
)
