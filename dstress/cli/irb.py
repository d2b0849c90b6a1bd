"""The commands for IRB capital and parameter stress."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from dstress.cli.connection import Cluster
from dstress.cli.output import Output
from dstress.cli.terminal import Screen
from dstress.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

PortfolioArgument = Annotated[
    Path, typer.Argument(metavar="PORTFOLIO", help="A portfolio table: CSV, Excel or Parquet.")
]
FloorOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="[CLASS=]PD",
        help="A PD floor for all classes but sovereigns, such as 0.0003, or for one class; "
        "can be repeated.",
    ),
]
ScalingOption = Annotated[float, typer.Option(help="Basel II's factor on risk weights: 1.06.")]
RulesOption = Annotated[
    Literal["current", "source"], typer.Option(help="Final Basel III's formula, or Basel II's.")
]
FacilityOption = Annotated[
    bool,
    typer.Option(
        "--by-facility/--by-borrower",
        help="Let each retail row keep its own PD, or give every row the highest that its bank "
        "has for the borrower.",
    ),
]
OutputFloorOption = Annotated[
    float | None,
    typer.Option(
        metavar="SHARE|YEAR",
        help="The least share of standardised_rwa, or the year whose share applies. Default: "
        "that of the reporting_date, or else the fully loaded 0.725.",
    ),
]
ScaleOption = Annotated[
    list[float] | None,
    typer.Option(metavar="FACTOR", help="1.61 is a rise of 61%; can be repeated."),
]
HistoryOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Take the scales from this table's worst year.")
]
RankOption = Annotated[int, typer.Option(help="With --history: 2 is the second worst year.")]
LevelOption = Annotated[float, typer.Option(help="The confidence level of VaR.")]

_OF_A_CASE = "case pd_scale lgd_scale correlation_scale"


def floors(options: list[str] | None) -> dict[str, float]:
    """Floors by asset class. One for a named class goes before the general one."""
    from dstress.capital.irb.book import general_floor

    given: dict[str, float] = {}
    for option in options or []:
        name, _, value = (part.strip() for part in option.rpartition("="))
        if name in given:
            raise InputError(f"--pd-floor is given twice for {name or 'all classes'}. Keep one.")
        try:
            given[name] = float(value)
        except ValueError:
            raise InputError(
                f"--pd-floor {option!r} cannot be used. Write 0.0003, or revolving=0.001."
            ) from None
    return general_floor(given.pop("", 0.0)) | given


def _by_case(results: "pd.DataFrame", column: str) -> "pd.DataFrame":
    """One column in percent, with banks down and cases across."""
    wide = results.pivot(index="bank", columns="case", values=column)
    return 100 * wide.loc[results["bank"].unique(), results["case"].unique()]


def irb(
    portfolio: PortfolioArgument,
    by_row: Annotated[
        bool, typer.Option("--by-row", help="Print the portfolio's rows with their risk_weight.")
    ] = False,
    pd_floor: FloorOption = None,
    scaling: ScalingOption = 1.0,
    rules: RulesOption = "current",
    by_facility: FacilityOption = True,
    output_floor: OutputFloorOption = None,
    *,
    output: Output,
) -> None:
    """Print each bank's capital requirement and RWA under the IRB formula."""
    from dstress.capital import irb_capital, irb_risk_weights

    if by_row and output_floor is not None:
        raise InputError("The output floor applies to a bank's sum. Leave out --by-row.")
    compute = irb_risk_weights if by_row else partial(irb_capital, output_floor=output_floor)
    output.deliver(
        compute(
            portfolio,
            pd_floor=floors(pd_floor),
            scaling=scaling,
            rules=rules,
            by_facility=by_facility,
        )
    )


def irb_stress(
    portfolio: PortfolioArgument,
    pd_scale: ScaleOption = None,
    lgd_scale: ScaleOption = None,
    correlation_scale: ScaleOption = None,
    history: HistoryOption = None,
    rank: RankOption = 1,
    freeze_correlations: Annotated[
        bool, typer.Option("--freeze-correlations", help="Keep those of the unstressed PDs.")
    ] = False,
    pd_floor: FloorOption = None,
    scaling: ScalingOption = 1.0,
    rules: RulesOption = "current",
    by_facility: FacilityOption = True,
    output_floor: OutputFloorOption = None,
    *,
    output: Output,
) -> None:
    """Print IRB capital with PDs, LGDs and correlations stressed, singly and jointly."""
    from dstress import capital

    results = capital.irb_stress(
        portfolio,
        pd_scale=pd_scale or (),
        lgd_scale=lgd_scale or (),
        correlation_scale=correlation_scale or (),
        history=history,
        rank=rank,
        freeze_correlations=freeze_correlations,
        pd_floor=floors(pd_floor),
        scaling=scaling,
        rules=rules,
        by_facility=by_facility,
        output_floor=output_floor,
    )
    basis = f"rules: {rules}"
    if "output_floor" in results and results["output_floor"].notna().any():
        basis += f", output floor: {results['output_floor'].max():g}"
    title = f"IRB capital plus expected loss, in percent of exposure ({basis})"
    columns = {title: "capital_plus_el_share", "Of which capital": "capital_share"}
    blocks = {title: _by_case(results, name).reset_index() for title, name in columns.items()}
    recast = " ".join([_OF_A_CASE, "rules output_floor", *columns.values()])
    output.deliver(results, Screen(blocks, recast=recast))


def simulated_stress(
    portfolio: PortfolioArgument,
    pd_scale: ScaleOption = None,
    lgd_scale: ScaleOption = None,
    correlation_scale: ScaleOption = None,
    history: HistoryOption = None,
    rank: RankOption = 1,
    asset_correlation: Annotated[
        float | None, typer.Option(help="For borrowers without a loading. Default: as under IRB.")
    ] = None,
    rules: RulesOption = "current",
    level: LevelOption = 0.999,
    draws: Annotated[int, typer.Option(min=1, help="Factor draws in each case.")] = 200_000,
    seed: Annotated[int, typer.Option(min=0, help="The seed of the draws.")] = 1,
    cube: Annotated[
        str | None, typer.Option("--cube", metavar="CUBE", help="Keep the cube here.")
    ] = None,
    *,
    output: Output,
    cluster: Cluster,
) -> None:
    """Print a one-factor model's simulated VaR with PDs, LGDs and correlations stressed."""
    from dstress import capital

    with cluster.configured():
        results = capital.simulated_stress(
            portfolio,
            asset_correlation=asset_correlation,
            pd_scale=pd_scale or (),
            lgd_scale=lgd_scale or (),
            correlation_scale=correlation_scale or (),
            history=history,
            rank=rank,
            rules=rules,
            level=level,
            draws=draws,
            seed=seed,
            workers=cluster.workers,
            cube=cube,
            overwrite=output.overwrite,
        )
    errors = _by_case(results, "var_share_se").add_suffix("_se")
    cells = _by_case(results, "var_share").join(errors)
    cells.insert(0, "base IRB", _by_case(results, "base_irb_share")["base"])
    title = f"{level * 100:.10g}% VaR in percent of exposure, with its standard error"
    recast = f"{_OF_A_CASE} var_share var_share_se base_irb_share"
    output.deliver(results, Screen({title: cells.reset_index()}, recast=recast))


def worst_years(
    history: Annotated[
        Path,
        typer.Argument(metavar="HISTORY", help="Columns year, pd, and any of lgd, correlation."),
    ],
    *,
    output: Output,
) -> None:
    """Rank years by the rise of the default rate, and print each year's stress scales."""
    from dstress import capital

    output.deliver(capital.worst_years(history))


COMMANDS = (irb, irb_stress, simulated_stress, worst_years)
