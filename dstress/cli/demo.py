"""The command `demo`."""

import shlex
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dstress.cli.output import require_local
from dstress.cli.terminal import show, show_paragraphs, tell
from dstress.provenance import recording

if TYPE_CHECKING:
    import xarray as xr

    from dstress.report.results import Results

_PATH = ["scenario", "quarter", "mean", "low", "high"]
_MEASURES = ["scenario", "quarter", "el", "var", "es", "es_se"]
_LOW = ["bank", "start", "low", "low_quarter", "low_p5"]
_STACK = ["bank", "provisions", "pillar1", "pillar2", "buffer", "requirement", "cet1", "surplus"]


def demo(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The directory for the inputs, cubes and reports.")
    ] = Path("dstress-demo"),
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace reports that differ from the demo's.")
    ] = False,
) -> None:
    """Take a synthetic banking system from macro scenarios to loss paths, capital and reports."""
    from dstress.macro.link.model import read_link
    from dstress.synthetic.demo import write_bank_demo, write_demo
    from dstress.tables.writer import check_output

    require_local(out)
    for folder in (out / "path", out / "banks", out):
        if not (folder / "cube.zarr").exists():  # or else the report may be the demo's own
            check_output(folder / "report.html", overwrite=overwrite)
    tell(f"Writing the input files of a synthetic banking system to {out}.")
    study, rules = write_demo(out)
    path = out / "path"
    print("Synthetic banking system, in EUR m\n\n1. From a macro scenario to losses and capital")
    print("\nThe link, fitted to a synthetic history of default rates and macro drivers\n")
    show(read_link(path / "link.json").coefficients)
    _run(path / "study.toml", "Synthetic banking system", overwrite, _show_path)
    print("\n2. From a raw register to the M-PRESS capital stack\n\nPreparing the raw register\n")
    show(rules)
    _run(study, "Synthetic banking system: the capital stack", overwrite, _show_stack)
    print("\n3. From banks' filings to each bank's own future\n")
    study, words = write_bank_demo(out / "banks")
    show_paragraphs(words)
    _run(study, "Synthetic banks, each with its own model", overwrite)
    tell(
        f"\nOpen {path / 'report.html'} first, for capital by quarter. The capital stack is in "
        f"{out / 'report.html'}, and each bank's own future in {out / 'banks' / 'report.html'}."
        "\nThen query the cubes, or edit the files and run them:\n"
        f"  dstress query {shlex.quote(str(path / 'cube.zarr'))} --cumulative --bank system\n"
        f"  dstress capital {shlex.quote(str(path / 'cube.zarr'))} --part low\n"
        f"  dstress query {shlex.quote(str(out / 'cube.zarr'))} --scenario unconditional\n"
        f"  dstress run {shlex.quote(str(path / 'study.toml'))} --out mine.zarr"
    )


def _run(study: Path, title: str, overwrite: bool, *shown: Callable[["Results"], None]) -> None:
    """Write a study's cube and report beside it. The tables to print share those reductions."""
    from dstress.report.results import gather
    from dstress.report.sections import capital_sections
    from dstress.report.writer import publish
    from dstress.simulation.runner import run

    print(flush=True)
    with recording(apart=True):
        cube = run(study, study.with_name("cube.zarr"), resume=True)
        results = gather(cube, level=0.99, banks=None, unit="EUR m", stack={})
        sections = capital_sections(cube, "EUR m", banks=None)
        page = study.with_name("report.html")
        publish(results, page, sections, title=title, unit=results.unit, overwrite=overwrite)
    for show_table in shown:
        show_table(results)
    if sections and sections[0].projection is not None:
        _show_lows(sections[0].projection)


def _show_path(results: "Results") -> None:
    from dstress.portfolio import SYSTEM
    from dstress.report.quantiles import quantile_table

    assert results.fans is not None
    rows = quantile_table(results.fans.sel(bank=[SYSTEM]), "cumulative")
    print("\nThe system's cumulative credit losses: the mean, and a band of 90% of the histories\n")
    show(rows.rename(columns={"p5": "low", "p95": "high"})[_PATH])


def _show_lows(projection: "xr.Dataset") -> None:
    from dstress.frames import to_frame

    lows = to_frame(projection, part="low")
    print("\nThe five lowest CET1 ratios under stress: at the mean, and in 1 history of 20\n")
    show(lows[lows["scenario"] == "adverse"].nsmallest(5, "low")[_LOW])


def _show_stack(results: "Results") -> None:
    from dstress.capital.stack.tables import bank_frame
    from dstress.frames import to_frame
    from dstress.portfolio import SYSTEM

    assert results.stack is not None
    print("\nThe system's one-year credit losses, with VaR and ES at 99%\n")
    show(to_frame(results.measures.sel(bank=[SYSTEM]))[_MEASURES])
    print("\nThe capital stack\n")
    show(bank_frame(results.stack)[_STACK])


COMMANDS = (demo,)
