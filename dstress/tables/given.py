"""How a table was given, and what a command line declares about its own arguments."""

import os
import re
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from dstress.errors import InputError
from dstress.tables.declarations import DOUBTS
from dstress.tables.lines import extended
from dstress.tables.settings import Lookup, TableFile, load_settings
from dstress.tables.settling import DoubtError, Given

STORED = Given("keys", "where the study names this table")


@dataclass
class Argument:
    """A file on the command line."""

    given: Given
    keys: dict[str, Any] = field(default_factory=dict)
    read: bool = False  # as a table


# None in a program that calls a reader itself. In a command or a study, a TOML file names the rest.
_ARGUMENTS: ContextVar[dict[Path, Argument] | None] = ContextVar("arguments", default=None)


def _arguments(paths: Sequence[Path], lines: Sequence[str]) -> dict[Path, Argument]:
    arguments = {
        path: Argument(Given("option", "" if path == paths[0] else f"{path}: ")) for path in paths
    }
    for line in lines:
        named = [path for path in paths if line.startswith(f"{path}:")]
        try:
            keys = tomllib.loads(line.removeprefix(f"{named[0]}:") if named else line)
        except tomllib.TOMLDecodeError as error:
            raise InputError(
                f"--declare {line!r} is not valid TOML: {error}. Quote it whole, as in --declare "
                """'percent = ["pd"]', or --declare 'banks.csv: decimal = ","' for another table."""
            ) from None
        if not paths or (named or paths)[0].suffix.lower() == ".toml":
            raise InputError(
                f"--declare {line!r} needs a table on the command line. For a table that a TOML "
                "file names, put the line into that file."
            )
        argument = arguments[(named or paths)[0]]
        argument.keys = extended(argument.keys, keys)
    return arguments


def _advice(error: InputError, arguments: dict[Path, Argument]) -> str:
    """The option that makes a declaration for which a problem's remedy asks."""
    if isinstance(error, DoubtError):
        return ""
    for path, argument in arguments.items():
        asked = re.findall(rf"^{re.escape(str(path))}[:,].*?[Dd]eclare (.*)", str(error), re.M)
        lines = re.findall(r'\w+ = (?:\[.*?\]|{ .*? }|".*?")', " ".join(asked))
        if lines and argument.read:
            return argument.given.advice(str(path), min(lines, key=lambda x: "your header" in x))
    return ""


@contextmanager
def declaring(paths: Sequence[Path] = (), lines: Sequence[str] = ()) -> Iterator[None]:
    """Apply lines of TOML to the files in the block: to the first, or as `FILE: LINE` says."""
    arguments = _arguments(paths, lines)
    token = _ARGUMENTS.set((_ARGUMENTS.get() or {}) | arguments)
    try:
        yield
    except InputError as error:
        if advice := _advice(error, arguments):
            raise InputError(f"{error}\n{advice}") from None
        raise
    finally:
        _ARGUMENTS.reset(token)
    for path, argument in arguments.items():
        if argument.keys and not argument.read:
            raise InputError(
                f"--declare had no effect, since {path} is not read as a table. "
                "Begin the line with the table's name and a colon."
            )


def given_as(table: TableFile, given: Given) -> TableFile:
    """The table, which remembers how it was given."""
    table._given = given
    return table


def as_argument(path: str | os.PathLike[str]) -> TableFile:
    """A file with what the command line declares about it, if it stands there."""
    if (argument := (_ARGUMENTS.get() or {}).get(Path(path))) is None:
        return TableFile(file=path)
    argument.read = True
    try:
        return given_as(load_settings(TableFile, argument.keys | {"file": path}), argument.given)
    except InputError as error:
        raise InputError(f"--declare: {error}") from None


def way_of(table: TableFile) -> Given:
    """How a table was given."""
    if table._given:
        return table._given
    if isinstance(table, StoredTable):
        return STORED
    if isinstance(table, Lookup):
        return Given("keys", "beside the lookup's key on")
    if "banks" in type(table).model_fields:
        return Given("keys", "in the study's [portfolio]")
    named = _ARGUMENTS.get() is not None and not isinstance(table.file, pd.DataFrame)
    return Given("braces" if named else "python")


class StoredTable(TableFile):
    """A frame that dstress has kept or derived, and that the user never gave as one."""


class CheckedTable(StoredTable):
    """A table whose `accept` is dstress's own, and no statement of the user's."""


def already_checked(frame: pd.DataFrame) -> TableFile:
    """A table that dstress has stored or computed itself, to be read again without doubts."""
    accept = [name for name in DOUBTS if name not in ("per-bank", "drop-repeats")]
    return CheckedTable(file=frame, accept=accept)
