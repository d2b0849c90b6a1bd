"""Put a function's record, and the kind of its result, into the result's `attrs`."""

from collections.abc import Callable, Mapping
from dataclasses import is_dataclass
from functools import wraps
from typing import Any, ParamSpec, TypeVar, cast

from dstress.provenance.access import ALL
from dstress.provenance.record import Record, inherit, recording

_P = ParamSpec("_P")
_R = TypeVar("_R")


class _Facts(dict[str, Any]):
    """A dictionary that can have `attrs`."""


def attributes_of(result: object) -> Mapping[str, Any]:
    """A result's `attrs`, which anything else lacks."""
    attrs = getattr(result, "attrs", None)
    return attrs if isinstance(attrs, Mapping) else {}


def traced(kind: str | None = None) -> Callable[[Callable[_P, _R]], Callable[_P, _R]]:
    """Declare a public function, and the kind of its result, which `to_frame` and reports go by.

    The result's `attrs` get `kind`, any `notices` of the call and of its arguments, and `readers`
    if not everyone may read all its inputs. A named tuple declares its kind itself, and its tables
    get the rest.
    """

    def decorate(function: Callable[_P, _R]) -> Callable[_P, _R]:
        @wraps(function)
        def call(*args: _P.args, **kwargs: _P.kwargs) -> _R:
            with recording() as record:
                inherit([args, kwargs])
                result = function(*args, **kwargs)
            return cast(_R, _labelled(result, kind, record))

        return call

    return decorate


def _labelled(result: Any, kind: str | None, record: Record) -> Any:
    attrs: dict[str, Any] = {"kind": kind} if kind else {}
    if record.notices:
        attrs["notices"] = list(record.notices)
    if record.readers != ALL:
        attrs["readers"] = record.readers
    if isinstance(result, tuple) or is_dataclass(result):
        for member in result if isinstance(result, tuple) else vars(result).values():
            if hasattr(member, "attrs"):
                _labelled(member, None, record)
    if isinstance(result, dict):
        result = _Facts(result)
    if result is not None and not isinstance(result, tuple):
        object.__setattr__(result, "attrs", {**attributes_of(result), **attrs})  # even if frozen
    return result
