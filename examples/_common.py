"""The options and the steps that all examples share."""

import argparse
import math
import os
import stat
import sys
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from distributed import Client

import dstress
from dstress.report import write_report


def parse_options(
    arguments: Sequence[str] | None, *, name: str, about: str, data: bool = False, **counts: int
) -> argparse.Namespace:
    """Read --out, --overwrite, --data for real data, and any of --draws and --step."""
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument("--out", type=Path, default=Path("example-output") / name, metavar="DIR")
    parser.add_argument("--overwrite", action="store_true", help="replace earlier output")
    if data:
        parser.add_argument("--data", type=Path, required=True, metavar="DIR")
    meanings = {"draws": "Monte Carlo draws", "step": "end a window on every Nth date only"}
    for key, default in counts.items():
        parser.add_argument(f"--{key}", type=int, default=default, metavar="N", help=meanings[key])
    options = parser.parse_args(arguments)
    if (page := options.out / "report.html").exists() and not options.overwrite:
        raise dstress.InputError(f"{page} exists. Choose another --out, or add --overwrite.")
    if data:
        _follow_privacy(options.data, options.out)
    return options


def _follow_privacy(data: Path, out: Path) -> None:
    """Keep the output private if any data are. dstress cannot tell, since pandas reads them."""
    if any(path.is_file() and not path.stat().st_mode & stat.S_IROTH for path in data.rglob("*")):
        os.umask(0o077)
        if out.is_dir():
            out.chmod(0o700)


def read_data(
    path: Path, labels: Sequence[str], numbers: Iterable[str], *, key: Sequence[str] = ()
) -> pd.DataFrame:
    """Columns of a published CSV file. A blank number is NaN, and no two rows share the `key`."""
    kinds = dict.fromkeys(labels, "str") | dict.fromkeys(numbers, "float")
    try:
        rows = pd.read_csv(
            path, usecols=list(kinds), dtype=kinds, keep_default_na=False, na_values=[""]
        )
    except (OSError, ValueError) as error:
        raise dstress.InputError(
            f"{path}: cannot read it ({error}). Check --data, and use the file as published."
        ) from None
    if key and (repeated := rows.duplicated(list(key))).any():
        raise dstress.InputError(
            f"{path}, row {repeated.idxmax() + 2}: {' and '.join(key)} came before. Keep one row."
        )
    return rows[list(kinds)]


def write_files(options: argparse.Namespace, files: Mapping[str, str | pd.DataFrame]) -> None:
    """Write texts and tables to the output folder. Only --overwrite replaces an edited file."""
    for name, content in files.items():
        path = options.out / name
        if isinstance(content, pd.DataFrame):
            dstress.write_table(content, path, overwrite=options.overwrite)
        elif options.overwrite or not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content.encode())
        elif path.read_bytes() != content.encode():
            raise dstress.InputError(f"{path} differs. Choose another --out, or add --overwrite.")


def report(options: argparse.Namespace, cube: xr.Dataset | None = None, **content: Any) -> None:
    """Write report.html to the output folder. The `content` is as in `write_report`."""
    write_report(cube, options.out / "report.html", overwrite=options.overwrite, **content)


def run_study(
    options: argparse.Namespace, files: Mapping[str, str | pd.DataFrame], client: Client | None
) -> xr.Dataset:
    """Write the files, one of them study.toml, and run that study."""
    write_files(options, files)
    return dstress.run(
        options.out / "study.toml",
        options.out / "cube.zarr",
        client=client,
        overwrite=options.overwrite,
        resume=not options.overwrite,
    )


def _spelled(column: pd.Series) -> pd.Series:
    """A column as text. Numbers get the decimals that show four digits of the median."""
    if column.dtype.kind != "f":
        return column.astype("str").fillna("")
    typical = column.abs().where(lambda size: size.between(0, math.inf, "neither")).median()
    digits = 4 if math.isnan(typical) else math.floor(math.log10(typical)) + 1
    spec = "{:.3g}" if digits < -3 else f"{{:,.{max(4 - digits, 0)}f}}"
    return column.map(lambda value: "" if math.isnan(value) else spec.format(value))


def print_table(title: str, table: pd.DataFrame) -> None:
    """Print a table's columns under a title."""
    print(f"\n{title}\n\n{table.apply(_spelled).to_string(index=False)}")


def script(main: Callable[[Sequence[str]], object]) -> None:
    """Run an example's `main`, with notices and errors as plain lines."""
    warnings.formatwarning = lambda message, kind, *_, **__: f"{kind.__name__}: {message}\n"
    try:
        main(sys.argv[1:])
    except dstress.DstressError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(1 if isinstance(error, dstress.ClusterError) else 2)
