"""Write docs/reference from the commands' help, the docstrings and the default settings."""

import inspect
import io
import re
import shutil
from collections.abc import Iterator
from contextlib import redirect_stdout
from importlib import import_module
from pathlib import Path
from textwrap import indent
from typing import Any

import typer
from numpydoc.docscrape import NumpyDocString
from pydantic import BaseModel
from sphinx.application import Sphinx

from dstress.cli import app as commands
from dstress.study import schema
from dstress.study.migration.settings import ProvisionsSection
from dstress.study.models import KINDS

_PACKAGES = (
    "calibration macro banks portfolio capital contagion solvency liquidity cca report synthetic"
)
_SETTINGS = "solvency", "haircuts", "liquidity", "cca", "prepare"
_SECTIONS = {
    "[portfolio]": schema.PortfolioSection,
    **{f"[model] of the kind {name}": kind.section for name, kind in KINDS.items()},
    "[simulation]": schema.SimulationSection,
    "[[scenario]]": schema.ScenarioSection,
    "[horizon]": schema.HorizonSection,
    "[provisions]": ProvisionsSection,
}


def _heading(text: str, rule: str) -> str:
    return f"{text}\n{rule * len(text)}"


def _printed(language: str, *arguments: str) -> str:
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), "utf-8")) as output:
        commands(arguments, prog_name="dstress", standalone_mode=False)
    output.seek(0)
    return f".. code-block:: {language}\n\n{indent(output.read(), '   ')}"


def _commands(command: Any, *words: str) -> Iterator[str]:
    yield _heading(" ".join(words) or "Commands", "=-~"[len(words)])
    yield _printed("text", *words, "--help")
    for name, each in sorted(getattr(command, "commands", {}).items()):
        yield from _commands(each, *words, name)


def _keys(section: type[BaseModel]) -> Iterator[str]:
    """A key without a description stops the build."""
    meanings = {
        name: " ".join(entry.desc)
        for each in section.__mro__[: section.__mro__.index(BaseModel)]
        for entry in NumpyDocString(inspect.cleandoc(each.__doc__ or ""))["Attributes"]
        for name in entry.name.split(", ")
    }
    yield inspect.cleandoc(section.__doc__ or "").partition("\n")[0]
    for name, field in section.model_fields.items():
        note = " Required." if field.is_required() else ""
        if isinstance(field.default, str | int | float):
            note = f" Default: `{str(field.default).lower()}`."
        yield f"`{field.alias or name}`\n   {meanings[name]}{note}"


def _study() -> Iterator[str]:
    yield _heading("Study keys", "=")
    for title, section in _SECTIONS.items():
        yield _heading(title, "-")
        yield from _keys(section)


def _settings() -> Iterator[str]:
    yield _heading("Default settings", "=")
    for name in _SETTINGS:
        yield _heading(name, "-")
        yield _printed("toml", "settings", name)


def _package(name: str) -> Iterator[str]:
    module = import_module(name)
    found = {key: getattr(module, key) for key in sorted(module.__all__, key=str.lower)}
    found = {key: value for key, value in found.items() if callable(value)}
    yield _heading(name, "=")
    yield f".. currentmodule:: {name}"
    yield ".. autosummary::\n   :nosignatures:\n\n" + indent("\n".join(found), "   ")
    for key, value in found.items():
        if not inspect.isclass(value):
            yield f".. autofunction:: {key}"
            continue
        own = [n for n, v in vars(value).items() if _is_member(n, v)]
        yield f".. autoclass:: {key}" + f"\n   :members: {', '.join(own)}" * bool(own)


def _is_member(name: str, value: object) -> bool:
    kind = inspect.isfunction(value) or isinstance(value, property | classmethod)
    return kind and bool(value.__doc__) and not re.match("_|model_", name)


def _write(app: Sphinx) -> None:
    packages = ["dstress", *(f"dstress.{name}" for name in _PACKAGES.split())]
    contents = ".. toctree::\n   :maxdepth: 1\n\n" + indent("\n".join(packages), "   ")
    pages = {
        "commands": _commands(typer.main.get_command(commands)),
        "functions": [_heading("Functions", "="), contents],
        "study": _study(),
        "settings": _settings(),
        **{name: _package(name) for name in packages},
    }
    folder = Path(app.srcdir, "reference")
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for name, parts in pages.items():
        (folder / f"{name}.rst").write_text("\n\n".join(parts) + "\n", encoding="utf-8")


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", _write)
