"""What an entry of `KINDS` is made of."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pkgutil import resolve_name
from typing import Any, TypeAlias

import pandas as pd

from dstress.frames import plain

Table: TypeAlias = Callable[[Any], pd.DataFrame]
Views: TypeAlias = Mapping[str | None, Table]


@dataclass(frozen=True)
class Kind:
    """The tables of a kind of result.

    Attributes
    ----------
    name
        For messages.
    parts
        The table for each `part` and `by`. The first is the default, and None has no name.
    dims
        For `with_dimensions`, where the variables differ in their dimensions.
    """

    name: str
    parts: Mapping[str | None, Views]
    dims: Mapping[str, str] = field(default_factory=dict)


def late(function: str, **options: str) -> Table:
    """A function that is imported on use, so that a command loads only its own package."""
    return lambda result: resolve_name(f"dstress.{function}")(result, **options)


def one(table: Table) -> Views:
    """A part without a choice of `by`."""
    return {None: table}


def by_level(function: str, *choices: str) -> Views:
    """A part whose function takes `by`."""
    return {by: late(function, by=by) for by in choices}


def fields(*names: str) -> dict[str | None, Views]:
    """A part for each of a fit's tables."""

    def table(name: str) -> Table:
        return lambda fit: plain.with_labels(getattr(fit, name))

    return {name.replace("_", "-"): one(table(name)) for name in names}
