"""Write the first study, with every guess and assumption marked."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from dstress.errors import InputError
from dstress.study.starter import guesses
from dstress.study.starter.open_doubts import examine
from dstress.tables import TableFile, header_key
from dstress.tables.grid import Grid
from dstress.tables.lines import toml_value
from dstress.tables.sources import load_grid

_ASSUMED = {
    "bank": ("Our bank", "all rows belong to one bank"),
    "borrower": ("row {row}", "each row is its own borrower; if not, the tail is understated"),
    "factor": ("Economy", "all borrowers share one factor"),
    "lgd": (0.45, "one LGD for all rows"),
}
_WANTED = {
    "ead": ['# MISSING: no column of exposures was found. Name it: ead = "your header".'],
    "pd": [
        '# MISSING: no column of PDs was found, and none is assumed. Name it: pd = "your header".',
        "# Or add PDs from a table of grades, with this line under [portfolio]:",
        '#   join = [{ file = "scale.csv", on = "Grade" }]',
    ],
}
_OPENING = """\
# A first study, to be edited. Check each line marked GUESS, which rests on the register's headers
# and values, and each line marked ASSUMED, which does not come from your data at all.
"""
_MODEL = """
[model]
kind = "gaussian"  # ASSUMED
# These two are close to the figures of Duellmann and Kick (2012) for German firms.
# `dstress calibrate` estimates parameters from your own history.
loading = 0.385  # ASSUMED: an asset correlation of about 15% within a factor
correlation = 0.6  # ASSUMED: between any two factors

[simulation]
factor_draws = 100_000  # more draws give smaller standard errors
seed = 1

[[scenario]]
name = "unconditional"

# [[scenario]]
# name = "downturn"
# pd_scale = 2.0
# lgd_scale = 1.2
"""


class Draft(NamedTuple):
    """A study file's text, the required columns that seem to be absent, and its open doubts."""

    text: str
    missing: list[str]
    undecided: int


def _list(texts: Iterable[str]) -> str:
    return ", ".join(map(toml_value, texts))


def _path(register: Path, folder: Path) -> str:
    """The register's path as seen from the study, unless they share no folder."""
    file, folder = register.parent.resolve() / register.name, folder.resolve()
    near = file.parts[:2] == folder.parts[:2]
    path = Path(os.path.relpath(file, folder) if near else file).as_posix()
    return f"./{path}" if path.startswith("~") else path


def _units(grid: Grid, headers: dict[str, str]) -> tuple[dict[str, list[str]], list[str]]:
    """The keys percent and fractions, and their lines."""
    units, keys, lines = guesses.guess_units(grid, headers), {}, []
    for column, (key, reason) in units.items():
        meaning = "is in percent (1.5 is 1.5%)" if key == "percent" else "is not divided by 100"
        lines.append(f"# GUESS: {toml_value(headers[column])} {meaning}: {reason}.")
    for key in ("percent", "fractions"):
        if columns := [column for column, unit in units.items() if unit.key == key]:
            keys[key] = columns
            lines.append(f"{key} = [{_list(columns)}]  # GUESS")
    return keys, lines


def _columns(grid: Grid, found: dict[str, list[str]], choices: list[str]) -> list[str]:
    lines = ["", "[portfolio.columns]  # dstress's name, then your header"]
    for column in ("bank", "borrower", "factor", "ead", "pd", "lgd"):
        if column not in found:
            lines += _WANTED.get(column, [])
            continue
        header, *rivals = found[column]
        note = "  # GUESS" if header_key(header) != column else ""
        note += f"; or {_list(rivals)}" if rivals else ""
        lines.append(f"{column} = {toml_value(header)}{note}")
    lines += choices
    used = [candidates[0] for candidates in found.values()]
    if others := [header for header in grid.cells.columns if header not in used]:
        lines.append(
            f"# Other columns: {_list(others[:40])}" + (" and more" if others[40:] else "")
        )
    if absent := [column for column in _ASSUMED if column not in found]:
        lines += ["", "[portfolio.constants]  # in place of columns that were not found"]
        for column in absent:
            value, meaning = _ASSUMED[column]
            lines.append(f"{column} = {toml_value(value)}  # ASSUMED: {meaning}")
    return lines


def draft_study(register: Path, folder: Path, sheet: str | None = None) -> Draft:
    """A commented study of a register, to be stored in `folder`. It never assumes a PD."""
    try:
        table = TableFile(file=register, sheet=sheet)
        grid = load_grid(table, guesses.likely_headers(), "portfolio")[1]
    except InputError as error:
        raise InputError(str(error).replace("declare sheet =", "add --sheet")) from None
    found = guesses.guess_columns(grid)
    headers = {column: candidates[0] for column, candidates in found.items()}
    lines = [_OPENING, "[portfolio]", f"file = {toml_value(_path(register, folder))}"]
    lines += [] if sheet is None else [f"sheet = {toml_value(sheet)}"]
    units, unit_lines = _units(grid, headers)
    constants = {column: value for column, (value, _) in _ASSUMED.items() if column not in found}
    keys = {"file": register, "sheet": sheet, "columns": headers, "constants": constants, **units}
    findings = examine(keys, missing := [column for column in _WANTED if column not in found])
    lines += [*unit_lines, *findings.lines, *_columns(grid, found, findings.columns), _MODEL]
    return Draft("\n".join(lines), missing, findings.undecided)
