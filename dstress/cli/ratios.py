"""The commands for stressed ratios and economic capital."""

from typing import Annotated, Literal

import typer

from dstress.cli.engine import (
    CubeArgument,
    CumulativeOption,
    QuarterOption,
    ScenarioOption,
    StudyArgument,
)
from dstress.cli.irb import (
    FloorOption,
    LevelOption,
    OutputFloorOption,
    RulesOption,
    ScalingOption,
    floors,
)
from dstress.cli.output import Output

CapitalOption = Annotated[
    str, typer.Option(metavar="COLUMN", help="The banks table's column of capital.")
]


def ratios(
    study: StudyArgument,
    capital: CapitalOption = "tier1",
    denominator: Annotated[
        Literal["reported", "irb"],
        typer.Option(
            help="Start from the banks' rwa, or from IRB RWA plus their other_rwa.",
        ),
    ] = "reported",
    blend: Annotated[float, typer.Option(help="The stressed PDs' weight in the IRB charge.")] = 0.5,
    deduction: Annotated[
        float | None,
        typer.Option(
            help="The share of EL above provisions that is taken from capital. Default: 1, and "
            "0.5 with --rules source."
        ),
    ] = None,
    pd_floor: FloorOption = None,
    scaling: ScalingOption = 1.0,
    rules: RulesOption = "current",
    output_floor: OutputFloorOption = None,
    scenario: ScenarioOption = None,
    quarter: QuarterOption = None,
    *,
    output: Output,
) -> None:
    """Print stressed Tier 1 ratios, split into numerator and denominator effects."""
    from dstress.capital import stressed_ratios

    results = stressed_ratios(
        study,
        capital=capital,
        denominator=denominator,
        blend=blend,
        deduction=deduction,
        pd_floor=floors(pd_floor),
        scaling=scaling,
        rules=rules,
        output_floor=output_floor,
        scenario=scenario,
        quarter=quarter,
    )
    output.deliver(results)


def crash_ratios(
    study: StudyArgument,
    capital: CapitalOption = "tier1",
    scenario: ScenarioOption = None,
    quarter: QuarterOption = None,
    *,
    output: Output,
) -> None:
    """Print capital ratios after the whole stressed expected loss, at unchanged RWA."""
    from dstress.capital import crash_ratios

    output.deliver(crash_ratios(study, capital=capital, scenario=scenario, quarter=quarter))


def economic_capital(
    cube: CubeArgument,
    level: LevelOption = 0.999,
    scenario: ScenarioOption = None,
    quarter: QuarterOption = None,
    cumulative: CumulativeOption = False,
    *,
    output: Output,
) -> None:
    """Print economic capital, VaR less EL, with its standard error."""
    from dstress import capital

    table = capital.economic_capital(
        cube, level=level, scenario=scenario, quarter=quarter, cumulative=cumulative
    )
    output.deliver(table)


def sector_pd_losses(
    study: StudyArgument,
    weighted: Annotated[
        bool, typer.Option("--weighted", help="Weight a sector's mean PD by exposure.")
    ] = False,
    scenario: ScenarioOption = None,
    quarter: QuarterOption = None,
    *,
    output: Output,
) -> None:
    """Compare stressed expected loss under borrowers' PDs and under EL-matched sector PDs."""
    from dstress import capital

    results = capital.sector_pd_losses(study, weighted=weighted, scenario=scenario, quarter=quarter)
    output.deliver(results)


COMMANDS = (ratios, crash_ratios, economic_capital, sector_pd_losses)
