"""Read TOML files into checked settings. Errors name the file, the key and a remedy."""

import os
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias, TypeVar, get_args

import numpy as np
import pandas as pd
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PrivateAttr,
    ValidationError,
    ValidationInfo,
)
from pydantic_core import ErrorDetails

from dstress.errors import InputError, suggest
from dstress.tables.declarations import DOUBTS
from dstress.tables.files import read_text
from dstress.tables.settling import Given

SettingsSource: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | None

_MAX_LINES = 30


class Settings(BaseModel):
    """A section of a TOML file. Unknown keys and values of another type are refused."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)


_S = TypeVar("_S", bound=Settings)


def _whole(value: object) -> object:
    """Let 1e6 and NumPy's integers count as whole numbers."""
    whole = isinstance(value, np.integer) or (isinstance(value, float) and value.is_integer())
    return int(value) if whole else value  # type: ignore[call-overload]


def _plain_source(value: object, info: ValidationInfo) -> object:
    if not isinstance(value, str | os.PathLike | pd.DataFrame):
        raise ValueError("Input should be the path of a table")
    return locate(value, info.context["folder"]) if info.context else value


def _cell(value: object) -> object:
    """A value that a cell could hold. A date becomes text."""
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    if isinstance(value, date):
        return value.isoformat()[:10]
    if not isinstance(value, str | Real | np.bool_):
        raise ValueError("Input should be a text, a number or a date")
    return value.item() if isinstance(value, np.generic) else value


def _listed(value: object) -> object:
    """Let one value stand for a list of one."""
    several = pd.api.types.is_list_like(value) and not isinstance(value, Mapping | BaseModel)
    return list(value) if several else [value]  # type: ignore[call-overload]


def _lookup(value: object, info: ValidationInfo) -> object:
    if not isinstance(value, Mapping | Lookup):
        raise ValueError('Input should be written as { file = "scale.csv", on = "grade" }')
    return _description(Lookup, value, info) if isinstance(value, Mapping) else value


def _doubt(name: object) -> object:
    if not isinstance(name, str) or name not in DOUBTS:
        raise ValueError(f"No doubt has this name. {suggest(str(name), DOUBTS)}")
    return name


_Cell = Annotated[Any, BeforeValidator(_cell)]
_Cells = Annotated[list[_Cell], BeforeValidator(_listed), Field(min_length=1)]
_Lookups = Annotated[list[Annotated[Any, BeforeValidator(_lookup)]], BeforeValidator(_listed)]


class TableFile(Settings):
    """A table, with what its own cells cannot say about it.

    Attributes
    ----------
    file
        The table's path, or a DataFrame.
    columns
        The user's header for each of dstress's column names that the table spells otherwise.
    percent, fractions
        The columns that hold 1.5 for 1.5%, and those that hold 0.015 although they look otherwise.
    decimal
        The decimal mark, which settles a number such as 1,234.
    sheet
        The sheet of a workbook.
    quarterly
        "mean" averages monthly, weekly or daily time series to quarters.
    range
        The cells that hold the table and its header, such as "B5:H200".
    where
        For each column, a value or a list of them. Rows are kept if they meet every condition.
    except_
        The same form. Rows are dropped if they meet any. A file or a mapping spells it `except`.
    join
        Lookup tables whose other columns are added: mappings with `file`, with `on` for the
        column or columns to match, and with any of these keys. Each row must find one partner.
    recode
        For each column, a mapping from its values to new ones, which may have `{row}` too.
    constants
        New columns, each with one value. In a text, `{row}` stands for the row's number.
    year_to_date
        In a panel of banks, the flows that are summed from the start of each year.
    accept
        The names of doubts that are to pass, such as "repeats". A refusal gives the name.

    Examples
    --------
    >>> tape = TableFile(
    ...     file="tape.csv",
    ...     where={"Date": "2025-12-31"},
    ...     except_={"factor": "Total"},
    ...     join=[{"file": "scale.csv", "on": "Grade"}],
    ...     constants={"borrower": "loan {row}", "lgd": 0.45},
    ... )
    >>> tape.except_
    {'factor': ['Total']}
    """

    model_config = ConfigDict(populate_by_name=True)

    file: Annotated[Any, BeforeValidator(_plain_source)]
    columns: dict[str, str] = {}
    percent: list[str] = []
    fractions: list[str] = []
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    quarterly: Literal["mean"] | None = None
    range: str | None = None
    where: dict[str, _Cells] = {}
    except_: Annotated[dict[str, _Cells], Field(alias="except")] = {}
    join: _Lookups = []
    recode: dict[str, Annotated[dict[_Cell, _Cell], Field(min_length=1)]] = {}
    constants: dict[str, _Cell] = {}
    year_to_date: Annotated[list[str], BeforeValidator(_listed)] = []
    accept: Annotated[list[Annotated[str, BeforeValidator(_doubt)]], BeforeValidator(_listed)] = []

    _given: Given | None = PrivateAttr(None)


class Lookup(TableFile):
    """A table that is joined to another, on the columns that both have."""

    on: Annotated[list[str], BeforeValidator(_listed), Field(min_length=1)]


def _description(model: type[_S], keys: Mapping[str, Any], info: ValidationInfo) -> _S:
    try:
        return model.model_validate(dict(keys), context=info.context)
    except ValidationError as error:
        raise _DescriptionError(explain(error, model)) from None


def _source(value: object, info: ValidationInfo) -> object:
    if isinstance(value, Mapping):
        return _description(TableFile, value, info)
    return value if isinstance(value, TableFile) else _plain_source(value, info)


class _DescriptionError(ValueError):
    """Ready messages on the keys that describe a table."""


Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | TableFile

Fraction = Annotated[float, Field(ge=0, le=1)]
Whole = Annotated[int, BeforeValidator(_whole)]
TableSource = Annotated[Any, BeforeValidator(_source)]  # a path, a DataFrame or a TableFile's keys


def locate(source: Source, folder: Path) -> Source:
    """A table that a file names, with a relative path taken from that file's folder."""
    if isinstance(source, pd.DataFrame):
        return source
    if isinstance(source, TableFile):
        join = [locate(lookup, folder) for lookup in source.join]
        return source.model_copy(update={"file": locate(source.file, folder), "join": join})
    path = folder / os.path.expanduser(os.fspath(source).replace("\\", "/"))
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


def _remedy(path: Path, text: str, error: ValueError) -> str:
    if path.suffix.lower() in (".csv", ".tsv"):
        return "A TOML file is expected here, and not a table. `dstress demo` writes a study."
    if "overwrite" in str(error) or "twice" in str(error):
        return 'Give each key and section once, with all its values in one list: ["pd", "lgd"].'
    advice = (
        "Put text, and any key with a space or an accent, in straight quotes. Write decimals with "
        "a point and paths with forward slashes."
    )
    return f"{advice} Replace no-break spaces with plain ones." if "\u00a0" in text else advice


def read_toml(path: Path) -> dict[str, Any]:
    """The content of a TOML file, in any encoding that `read_text` knows."""
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except ValueError as error:  # also for an integer with too many digits
        raise InputError(f"{path}: not valid TOML: {error}. {_remedy(path, text, error)}") from None
    except RecursionError:
        raise InputError(f"{path}: nested too deeply. Put a copula in a JSON file.") from None


def _merged(defaults: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(defaults)
    for key, value in given.items():
        nested = isinstance(value, Mapping) and isinstance(defaults.get(key), Mapping)
        merged[key] = _merged(defaults[key], value) if nested else value
    return merged


def load_settings(
    model: type[_S],
    source: SettingsSource,
    *,
    defaults: Path | None = None,
    base: Mapping[str, Any] | None = None,
) -> _S:
    """Check a TOML file or a mapping against `model`.

    It overrides `base`, and that the file `defaults`, key by key and in sections of any depth. A
    list is replaced whole. Tables that a file names are located relative to it.
    """
    place, context = "", None
    if isinstance(source, str | os.PathLike):
        place, context = f"{os.fspath(source)}: ", {"folder": Path(source).absolute().parent}
        source = read_toml(Path(source))
    elif not isinstance(source, Mapping | None):
        raise InputError(
            f"Settings must be the path of a TOML file or a mapping, not {type(source).__name__}."
        )
    values = _merged(_merged(read_toml(defaults) if defaults else {}, base or {}), source or {})
    try:
        return model.model_validate(values, context=context)
    except ValidationError as error:
        raise InputError("\n".join(place + line for line in explain(error, model))) from None


def _sections(annotation: object) -> Iterator[type[BaseModel]]:
    """The models that a field can hold, also inside lists, mappings and unions."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    else:
        for argument in get_args(annotation):
            yield from _sections(argument)


def _known_keys(model: type[BaseModel], path: Sequence[str | int]) -> list[str]:
    models = [model]
    for step in path:
        fields = [m.model_fields[str(step)] for m in models if step in m.model_fields]
        models = [inner for field in fields for inner in _sections(field.annotation)] or models
    return [field.alias or name for m in models for name, field in m.model_fields.items()]


def key_of(path: Sequence[str | int]) -> str:
    """A key as messages spell it, with list items counted from 1."""
    return "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in path).lstrip(".")


def explain_one(error: ErrorDetails, model: type[BaseModel]) -> list[str]:
    """One of pydantic's findings, in the terms of a TOML file."""
    path, kind = error["loc"], error["type"]
    key, cause = key_of(path), error.get("ctx", {}).get("error")
    if isinstance(cause, _DescriptionError):
        return [f"{key}.{line}" for line in cause.args[0]]
    if kind == "extra_forbidden":
        return [f"{key}: unknown key. {suggest(str(path[-1]), _known_keys(model, path[:-1]))}"]
    if kind == "missing":
        return [f"{key} is missing. Add it."]
    wanted = error["msg"].removeprefix("Value error, ").replace("Input should be", "It must be")
    wanted = wanted.removesuffix(".")
    if kind in ("model_type", "model_attributes_type"):
        wanted = f"It must be a section, [{key}], with keys of its own"
    elif kind == "too_short" and error["ctx"]["min_length"] == 1:
        wanted = "Give at least one value"
    elif kind == "less_than_equal" and error["ctx"]["le"] == 1:
        wanted = "Give a fraction up to 1, such as 0.35 for 35%"
    elif kind == "value_error" and isinstance(error["input"], Mapping):  # a rule across keys
        return [f"{key}: {wanted}." if key else f"{wanted}."]
    stop = "" if wanted.endswith("?") else "."
    return [f"{key}: {str(error['input'])[:60]!r} cannot be used. {wanted}{stop}"]


def explain(error: ValidationError, model: type[BaseModel]) -> list[str]:
    """A line for each problem, up to a number that can still be read."""
    return [line for one in error.errors() for line in explain_one(one, model)][:_MAX_LINES]
