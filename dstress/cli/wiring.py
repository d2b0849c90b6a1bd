"""Turn plain functions into commands whose shared options are declared once."""

import dataclasses
import inspect
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, get_args

import typer

from dstress.cli.output import Output

Command = Callable[..., None]

_NO_TABLES = ("STUDY", "PLAN", "SOLVENCY_PLAN", "DIR")  # the metavars of other paths
_DECLARE = inspect.Parameter(
    "declare",
    inspect.Parameter.KEYWORD_ONLY,
    default=None,
    annotation=Annotated[
        list[str] | None,
        typer.Option(
            metavar="LINE",
            help="""A table's key, as in 'percent = ["pd"]'; can be repeated. For any table but """
            "the first, begin with its file and a colon.",
        ),
    ],
)


def _may_be_table(parameter: inspect.Parameter) -> bool:
    if len(parts := get_args(parameter.annotation)) != 2 or parameter.name == "out":
        return False
    kind, option = parts
    return Path in (kind, *get_args(kind)) and getattr(option, "metavar", "") not in _NO_TABLES


def _declaring(arguments: Iterable[object], lines: list[str]) -> AbstractContextManager[None]:
    """Let `--declare` reach the files among a command's arguments."""
    given = [one for value in arguments for one in (value if isinstance(value, list) else [value])]
    if not (paths := [one for one in given if isinstance(one, Path)]) and not lines:
        return nullcontext()
    from dstress.tables.given import declaring

    return declaring(paths, lines)


def _spread(function: Command) -> Command:
    """A parameter whose type is a dataclass becomes that class's fields, each an option.

    A command that is given tables gets the option `--declare`.
    """
    parameters = inspect.signature(function).parameters.values()
    groups = {p.name: p.annotation for p in parameters if dataclasses.is_dataclass(p.annotation)}
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}  # type: ignore[arg-type]
    flat = [
        member.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for parameter in parameters
        for member in members.get(parameter.name, {parameter.name: parameter}).values()
    ]
    drafts = function.__name__ == "init"  # it writes declarations, and takes none
    flat += [_DECLARE] if any(map(_may_be_table, parameters)) and not drafts else []

    @wraps(function)
    def command(**values: Any) -> None:
        lines = values.pop("declare", None) or []
        built = {
            name: group(**{key: values.pop(key) for key in members[name]})  # type: ignore[operator]
            for name, group in groups.items()
        }
        for group in built.values():
            if isinstance(group, Output):
                group.check(values.values())
        inputs = [values[p.name] for p in parameters if p.name in values and p.name != "out"]
        with _declaring([] if drafts else inputs, lines):
            function(**values, **built)

    command.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return command


def mount(app: typer.Typer, commands: Iterable[Command]) -> typer.Typer:
    """Add commands to a group. Its help shows each one's whole first line."""
    for function in commands:
        app.command(short_help=(function.__doc__ or "").partition("\n")[0])(_spread(function))
    return app


def group(about: str, commands: Iterable[Command]) -> typer.Typer:
    """Commands that share their first word."""
    return mount(typer.Typer(no_args_is_help=True, help=about), commands)
