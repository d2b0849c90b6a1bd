"""The options that say where a command's result goes."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from dstress.cli.terminal import Format, Screen, show, tell
from dstress.errors import InputError, choose

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from dstress.report.sections import Included

By = Literal["bank", "group", "system"]
OverwriteOption = Annotated[bool, typer.Option("--overwrite", help="Replace an existing output.")]
BankOption = Annotated[
    list[str] | None, typer.Option(metavar="B", help="Print only this bank; can be repeated.")
]


def file_option(text: str, *names: str) -> typer.models.OptionInfo:
    """An option that names a file."""
    return typer.Option(*names, metavar="FILE", help=text)


def require_local(*outputs: Path | None) -> None:
    """Refuse a URL as a place to write to: now, and not after the work."""
    for path in filter(None, outputs):
        from dstress.tables.disk import local_path

        local_path(path)


def check_outputs(
    outputs: Mapping[str, Path | None], arguments: Iterable[object], *, overwrite: bool
) -> None:
    """Refuse options that name one file twice, an input or, unasked, any file that exists."""
    given = [one for value in arguments for one in (value if isinstance(value, list) else [value])]
    inputs = [path for path in given if isinstance(path, Path) and os.path.exists(path)]
    taken: dict[Path, str] = {}
    for option, path in outputs.items():
        if path:
            from dstress.tables.writer import check_output

            if os.path.exists(path) and any(map(path.samefile, inputs)):
                raise InputError(f"{path} is an input of this command. Choose another {option}.")
            if (other := taken.setdefault(path.resolve(), option)) != option:
                raise InputError(f"{option} and {other} both name {path}. Give each its own file.")
            check_output(path, overwrite=overwrite)


def only_scenarios(result: "xr.Dataset", wanted: list[str] | None) -> "xr.Dataset":
    """The part of a result that --scenario picks."""
    return result.sel(scenario=choose("scenario", wanted, result["scenario"].values.tolist()))


def only_banks(frame: "pd.DataFrame", wanted: list[str] | None) -> "pd.DataFrame":
    """The rows that --bank picks."""
    if not wanted:
        return frame
    if "bank" not in frame:
        raise InputError("--bank picks rows of a table by bank, and this is none. Remove it.")
    return frame[frame["bank"].isin(choose("bank", wanted, list(frame["bank"].unique())))]


@dataclass(frozen=True)
class Output:
    """A table for standard output, and for a file."""

    form: Annotated[Format, typer.Option("--format", help="CSV and JSON carry full precision.")] = (
        Format.TABLE
    )
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Also write it to a .csv, .xlsx, .parquet or .json file."
        ),
    ] = None
    overwrite: OverwriteOption = False

    def check(self, arguments: Iterable[object]) -> None:
        """Refuse to replace an input or, unasked, any file: now, and not after the work."""
        require_local(self.out)
        if self.out and self.out.suffix.lower() in (".xls", ".xlsm", ".xlsb", ".ods"):
            raise InputError(f"{self.out} cannot be written in that format. Let it end in .xlsx.")
        check_outputs({"--out": self.out}, arguments, overwrite=self.overwrite)

    def save(self, frame: "pd.DataFrame") -> None:
        """Write a table to the file, if one was named."""
        from dstress.tables import write_table

        if self.out:
            write_table(frame, self.out, overwrite=self.overwrite)
            tell(f"Wrote {self.out}.")

    def deliver(self, frame: "pd.DataFrame", screen: Screen | None = None) -> None:
        """Save and print a table."""
        self.save(frame)
        show(frame, self.form, screen)


@dataclass(frozen=True)
class ChartedOutput(Output):
    """The same, for a result that has a section in the report."""

    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write an HTML report, with charts.")
    ] = None

    def check(self, arguments: Iterable[object]) -> None:
        super().check(arguments)
        outputs = {"--out": self.out, "--report": self.report}
        check_outputs(outputs, arguments, overwrite=self.overwrite)

    def chart(self, *results: "Included") -> None:
        """Write the results' report, if a file was named for it."""
        if self.report:
            from dstress.report import write_report

            write_report(None, self.report, include=results, overwrite=self.overwrite)
            tell(f"Wrote {self.report}.")
