"""The command `settings`."""

from pathlib import Path
from typing import Annotated

import typer

from dstress.errors import InputError, suggest

_FILES = {
    "prepare": "portfolio/prepare/defaults.toml",
    "solvency": "projection/defaults.toml",
    "haircuts": "haircuts/defaults.toml",
    "liquidity": "liquidity/defaults.toml",
    "cca": "cca/market/defaults.toml",
}


def settings(
    name: Annotated[str, typer.Argument(metavar="COMMAND", help=f"One of {', '.join(_FILES)}.")],
) -> None:
    """Print a command's default settings, as a TOML file to edit."""
    if name not in _FILES:
        raise InputError(f"The command {name!r} has no settings file. {suggest(name, _FILES)}")
    typer.echo((Path(__file__).parents[1] / _FILES[name]).read_bytes(), nl=False)


COMMANDS = (settings,)
