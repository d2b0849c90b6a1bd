"""The check of a fitted model's stored description, for links and for models of banks."""

from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from dstress.errors import InputError
from dstress.tables.settings import explain

_Schema = TypeVar("_Schema", bound=BaseModel)


def check_format(version: int, newest: int, *, place: str, noun: str) -> None:
    """Refuse what a later release wrote."""
    if version > newest:
        raise InputError(
            f"{place}: the {noun} has format {version}, and this dstress reads up to {newest}. "
            "Upgrade dstress."
        )


def validated(
    description: Mapping[str, Any], schema: type[_Schema], *, place: str, remedy: str
) -> _Schema:
    """The description as its schema, or a refusal with a line for each fault."""
    try:
        return schema.model_validate(dict(description))
    except ValidationError as error:
        lines = [f"{place}: {line}" for line in explain(error, schema)]
        raise InputError("\n".join([*lines, f"It was changed or damaged. {remedy}"])) from None
