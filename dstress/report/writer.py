"""Write a cube's report, and its tables as a workbook."""

import os
from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from dstress.cube import open_cube
from dstress.errors import InputError
from dstress.provenance import recorded, traced
from dstress.report.banks.section import bank_sections
from dstress.report.page import render
from dstress.report.parts import Plot, Section
from dstress.report.plots.style import shorten_amounts
from dstress.report.results import Results, gather
from dstress.report.sections import (
    SECTIONS,
    Included,
    assumptions,
    capital_sections,
    result_sections,
)
from dstress.report.summary import summarise
from dstress.report.text import counted
from dstress.report.workbook import workbook
from dstress.tables import Source, write_file
from dstress.tables.writer import check_output

if TYPE_CHECKING:
    from distributed import Client
_Path = str | os.PathLike[str]


@traced()
def write_report(
    cube: xr.Dataset | _Path | None,
    out: _Path,
    *,
    include: Sequence[Included] = (),
    excel: _Path | None = None,
    level: float = 0.99,
    banks: Source | None = None,
    bank: str | Sequence[str] | None = None,
    names: bool = False,
    title: str = "Stress test",
    unit: str = "",
    overwrite: bool = False,
    client: "Client | None" = None,
    **stack: Any,
) -> None:
    """Write a stress test's results as one self-contained HTML report.

    A path with capital opens on a summary of two printed pages. Sections without data are left
    out. The page and the workbook show the notices of the cube, of
    the included results and of this call, and are no more readable than any of their inputs.

    Parameters
    ----------
    cube
        A loss cube: its path or URL, or the result of `dstress.open_cube`. It is read chunk by
        chunk. Give None for a report on `include` alone.
    out
        The path of the HTML file.
    include
        Results of the functions of `dstress.solvency`, `dstress.liquidity` and `dstress.cca`. Each
        gets a section, as do those of `dstress.macro.backtest_link`,
        `dstress.banks.backtest_banks`, `dstress.contagion.contagion_measures` and
        `dstress.compare_cubes`.
    excel
        The path of an .xlsx file, for a summary by bank and year and the report's tables, at full
        precision.
    level
        The confidence level of VaR and expected shortfall, as a fraction. It is also the capital
        stack's `es_level`.
    banks
        A table with `bank`, `cet1` and `rwa`, in the unit of `ead`, in place of the cube's own.
    bank
        In a path, the banks whose pages are open at first, and so print. By default, the weakest.
    names
        Whether to name the largest borrowers. Otherwise they appear by their rank.
    title, unit
        The page's heading, and the name of the unit of `ead`, such as "EUR m".
    overwrite
        Whether to replace existing files. Otherwise they are refused before any work.
    client
        A `distributed.Client` whose workers read and reduce the cube.
    **stack
        Options for `dstress.capital.capital_stack`: the scenarios `unconditional`, `baseline` and
        `stress`, Pillar 1's `var_level`, the rates `osii_rates`, and `rules`. With any but the
        last, a cube that lacks the stack's scenarios is an error.

    Notes
    -----
    Of more than 36 banks, plots and tables show the 25 with the largest contribution or the lowest
    surplus. The other rows are folded away under each table, and print only when unfolded. A plot
    holds eight scenarios: `unconditional`, `baseline` and those with the highest ES. Tables list
    them all.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> from dstress.solvency import fsap_haircuts
    >>> with TemporaryDirectory() as folder:
    ...     write_report(None, Path(folder, "report.html"), include=[fsap_haircuts()])
    ...     os.listdir(folder)
    ['report.html']
    """
    check_output(out, overwrite=overwrite)
    if excel is not None:
        if Path(excel).suffix.lower() != ".xlsx" or Path(excel).resolve() == Path(out).resolve():
            raise InputError(f"{excel} cannot be the workbook. Give it its own name, ending .xlsx.")
        check_output(excel, overwrite=overwrite)
    sections = _numbered([one for result in include for one in result_sections(result, unit)])
    results = None
    if cube is not None:
        cube = open_cube(cube) if isinstance(cube, str | os.PathLike) else cube
        if not any(section.name in ("capital", "solvency") for section in sections):
            sections[:0] = capital_sections(
                cube, unit, banks=banks, rules=stack.get("rules"), level=level, client=client
            )
        results = gather(
            cube,
            level=level,
            banks=banks,
            unit=unit,
            stack=stack,
            bank=bank,
            names=names,
            client=client,
        )
    elif not sections:
        raise InputError("There is nothing to report on. Give a cube, or results to include.")
    elif bank or names:
        raise InputError("--bank and --names need a cube. Give one, or drop them.")
    publish(results, out, sections, excel=excel, title=title, unit=unit, overwrite=overwrite)


def publish(
    results: Results | None,
    out: _Path,
    sections: Sequence[Section] = (),
    *,
    title: str,
    excel: _Path | None = None,
    unit: str = "",
    overwrite: bool = False,
) -> None:
    """Write the page and the workbook of a cube that has been reduced, and of further sections."""
    banks = bank_sections(results, sections, unit)
    if results is None:
        sections = [*sections, *banks]
        scope = f"Amounts in {unit} unless stated" if unit else "Amounts in the unit of the inputs"
    else:
        findings = [section for build in SECTIONS if (section := build(results))]
        for block in (block for section in findings for block in section.blocks):
            if isinstance(block, Plot):
                shorten_amounts(block.figure, results.unit)
        lead = list(takewhile(lambda section: section.name in ("capital", "rates"), sections))
        sections = [*lead, *findings, *sections[len(lead) :], *banks]
        sections.append(assumptions.section(results, sections))
        scope = _scope(results)
    page = render(title, scope, summarise(results, sections, unit), sections, recorded().notices)
    if excel is not None:
        write_file(excel, workbook(results, sections, title, unit), overwrite=overwrite)
    write_file(out, page, overwrite=overwrite)


def _numbered(sections: Sequence[Section]) -> list[Section]:
    """Give a second result of one kind its own anchor, title and sheets."""
    distinct = []
    for place, section in enumerate(sections):
        if (count := sum(other.name == section.name for other in sections[: place + 1])) > 1:
            section = replace(
                section,
                name=f"{section.name}-{count}",
                title=f"{section.title} ({count})",
                sheets={f"{name[:27]} {count}": frame for name, frame in section.sheets.items()},
            )
        distinct.append(section)
    return distinct


def _scope(results: Results) -> str:
    sizes, quarters = results.cube.sizes, results.cube["quarter"].values
    parts = [counted(sizes["bank"], "bank"), counted(sizes["scenario"], "scenario")]
    if results.is_path:
        parts.append(f"a path from {results.span}")
    elif len(quarters) > 1:
        parts.append(f"quarters {quarters[0]} to {quarters[-1]}")
    if "impairment" in results.cube.attrs:
        parts.append("losses are impairment charges")
    unit = f"{results.unit} unless stated" if results.unit else "the unit of the exposures"
    parts.append(f"amounts in {unit}")
    if finished := results.cube.attrs.get("finished"):
        parts.append(f"simulated on {finished[:10]}")
    return " · ".join(parts)
