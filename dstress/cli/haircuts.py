"""The command `haircuts`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from dstress.cli.engine import ScenarioOption
from dstress.cli.output import (
    BankOption,
    By,
    ChartedOutput,
    file_option,
    only_banks,
    only_scenarios,
)
from dstress.errors import InputError


def _refuse_without(needed: str, **options: object) -> None:
    if given := [f"--{name.replace('_', '-')}" for name, value in options.items() if value]:
        raise InputError(f"{' and '.join(given)} can be used only with {needed}.")


def haircuts(
    spreads: Annotated[
        Path | None,
        typer.Argument(metavar="[SPREADS]", help="A history of forward or spot CDS spreads."),
    ] = None,
    fsap: Annotated[
        bool, typer.Option("--fsap", help="Take Table 6 of IMF Country Report 11/371 instead.")
    ] = False,
    ready: Annotated[
        Path | None, file_option("Take this table of haircuts instead.", "--table")
    ] = None,
    bonds: Annotated[
        Path | None, file_option("The bonds to reprice. Default: a five-year one.")
    ] = None,
    settings: Annotated[
        Path | None, file_option("A TOML file; see `dstress settings haircuts`.")
    ] = None,
    end: Annotated[
        str | None, typer.Option(metavar="DATE", help="The last day or month of the history.")
    ] = None,
    part: Annotated[
        Literal["haircuts", "fits"], typer.Option(help="The haircuts, or the GEV fits behind them.")
    ] = "haircuts",
    holdings: Annotated[
        Path | None, file_option("Print the losses on these holdings instead.")
    ] = None,
    books: Annotated[
        Literal["trading", "both", "all"] | None,
        typer.Option(help="The books that bear the losses; all adds bank debt."),
    ] = None,
    write_back: Annotated[
        bool, typer.Option("--write-back", help="Book a recovery of prices as a negative loss.")
    ] = False,
    by: Annotated[By | None, typer.Option(help="How to sum the losses. Default: bank.")] = None,
    scenario: ScenarioOption = None,
    bank: BankOption = None,
    *,
    output: ChartedOutput,
) -> None:
    """Print haircuts on sovereign bonds from CDS spreads, or banks' losses on them."""
    from dstress.frames import to_frame
    from dstress.haircuts.holdings import apply_haircuts
    from dstress.haircuts.model import sovereign_haircuts
    from dstress.haircuts.sets import fsap_haircuts, read_haircuts

    fits = part == "fits"
    if fits and not spreads:
        raise InputError("--part fits can be used only with a SPREADS file.")
    if bool(spreads) + fsap + bool(ready) != 1:
        raise InputError("Give one source of haircuts: a SPREADS file, --fsap or --table FILE.")
    if not holdings:
        _refuse_without("--holdings", books=books, write_back=write_back, by=by)
    elif fits:
        raise InputError("Choose either --part fits or --holdings, not both.")
    if spreads:
        result = sovereign_haircuts(spreads, bonds, settings=settings, end=end)
    else:
        _refuse_without("a SPREADS file", bonds=bonds, settings=settings, end=end)
        result = read_haircuts(ready) if ready else fsap_haircuts()
    result = only_scenarios(result, scenario)
    if holdings:
        result = apply_haircuts(holdings, result, books=books, write_back=write_back)
        if by == "group" and "bank_group" not in result.coords:
            raise InputError(f"{holdings} has no column 'group'. Add it, or choose --by system.")
    frame = only_banks(to_frame(result, part="losses" if holdings else part, by=by), bank)
    output.chart(result)
    output.deliver(frame)


COMMANDS = (haircuts,)
