"""The command `report`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from dstress.cli import stack
from dstress.cli.engine import ImpairmentOption
from dstress.cli.output import OverwriteOption, check_outputs
from dstress.cli.terminal import tell
from dstress.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

_Rules = Literal["source", "current"] | None


def _fsap_results(
    solvency: Path | None, liquidity: Path | None, market: Path | None, rules: _Rules
) -> "list[xr.Dataset]":
    results = []
    if solvency:
        from dstress.solvency import project_solvency

        results.append(project_solvency(solvency, rules=rules))
    if liquidity:
        from dstress.liquidity import liquidity_test

        results.append(liquidity_test(liquidity))
    if market:
        from dstress import cca

        losses = cca.market_losses(market)
        results += [losses, cca.joint_risk(losses)]
    return results


def report(
    cube: Annotated[
        str | None, typer.Argument(metavar="[CUBE]", help="A cube that `run` wrote.")
    ] = None,
    *,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The HTML file to write.")],
    solvency: Annotated[
        Path | None, typer.Option(metavar="PLAN", help="Add this plan's solvency test.")
    ] = None,
    liquidity: Annotated[
        Path | None, typer.Option(metavar="BANKS", help="Add this table's liquidity test.")
    ] = None,
    cca: Annotated[
        Path | None, typer.Option(metavar="PLAN", help="Add this market's Systemic CCA.")
    ] = None,
    backtest: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Add the score of forecasts that `backtest` wrote."),
    ] = None,
    excel: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the tables to this .xlsx file.")
    ] = None,
    level: Annotated[float, typer.Option(help="The confidence level of VaR and ES.")] = 0.99,
    title: Annotated[str | None, typer.Option(metavar="TEXT", help="The page's heading.")] = None,
    unit: Annotated[
        str, typer.Option(metavar="TEXT", help="The unit of ead, such as 'EUR m'.")
    ] = "",
    banks: stack.BanksOption = None,
    bank: Annotated[
        list[str] | None,
        typer.Option(metavar="B", help="In a path, open this bank's page; can be repeated."),
    ] = None,
    names: Annotated[
        bool, typer.Option("--names", help="Name the largest borrowers, in place of their ranks.")
    ] = False,
    impairment: ImpairmentOption = False,
    unconditional: stack.UnconditionalOption = None,
    baseline: stack.BaselineOption = None,
    stress: stack.StressOption = None,
    var_level: stack.VarLevelOption = None,
    osii_rate: stack.RateOption = None,
    rules: Annotated[
        _Rules,
        typer.Option(help="The papers' rules or today's, for the stack and the solvency test."),
    ] = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Write findings, plots and tables as one self-contained HTML file."""
    from dstress.cube import open_cube
    from dstress.report import write_report
    from dstress.report.backtests import read_backtest

    inputs = [solvency, liquidity, cca, backtest, banks]
    check_outputs({"--out": out, "--excel": excel}, inputs, overwrite=overwrite)
    options = stack.given(
        title=title,
        unconditional=unconditional,
        baseline=baseline,
        stress=stress,
        var_level=var_level,
        osii_rates=osii_rate,
        rules=rules,
    )
    options |= {"excel": excel, "level": level, "banks": banks, "unit": unit}
    options |= {"bank": bank, "names": names}
    if impairment and cube is None:
        raise InputError("--impairment needs a cube. For a solvency plan, set cube.impairment.")
    if rules and not (cube or solvency):
        raise InputError("--rules needs a cube or --solvency. Give one, or drop it.")
    losses = open_cube(cube, impairment=True) if cube and impairment else cube
    tested = [read_backtest(backtest)] if backtest else []
    include = [*_fsap_results(solvency, liquidity, cca, rules), *tested]
    write_report(losses, out, include=include, overwrite=overwrite, **options)
    tell(f"Wrote {out} and {excel}." if excel else f"Wrote {out}.")


COMMANDS = (report,)
