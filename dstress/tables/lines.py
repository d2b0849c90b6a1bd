"""Write a table's keys as lines of TOML, and add one set of keys to another."""

import re
from collections.abc import Mapping
from typing import Any


def toml_value(value: object) -> str:
    """A value on one line, which is safe in a comment too."""
    if isinstance(value, Mapping):
        return f"{{ {', '.join(toml_line(key, part) for key, part in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(toml_value, value))}]"
    if not isinstance(value, str):
        return str(value).lower()
    escaped = value.replace("\\", "\\\\").replace('"', '\\"')
    return '"{}"'.format("".join(c if c.isprintable() else f"\\U{ord(c):08X}" for c in escaped))


def toml_key(key: object) -> str:
    """A key, in quotes only where it needs them."""
    return (
        str(key) if re.fullmatch(r"[A-Za-z_][\w-]*", str(key), re.ASCII) else toml_value(str(key))
    )


def toml_line(key: object, value: object) -> str:
    """A key with its value.

    >>> toml_line("where", {"As of": "2025-12-31", "status": ["live"]})
    'where = { "As of" = "2025-12-31", status = ["live"] }'
    """
    return f"{toml_key(key)} = {toml_value(value)}"


def _both(old: object, new: object) -> list[object]:
    first, second = (part if isinstance(part, list) else [part] for part in (old, new))
    return [*first, *(value for value in second if value not in first)]


def extended(keys: Mapping[str, Any], more: Mapping[str, Any]) -> dict[str, Any]:
    """A table's keys with further ones. A column's `where` and a header's mapping are replaced."""
    result = dict(keys)
    for key, new in more.items():
        old = keys.get(key)
        if isinstance(old, list):
            result[key] = _both(old, new)
        elif not (isinstance(old, Mapping) and isinstance(new, Mapping)):
            result[key] = new
        elif key == "columns":
            result[key] = {k: v for k, v in old.items() if v not in new.values()} | dict(new)
        elif key == "except":
            result[key] = {
                **old,
                **{k: _both(old[k], v) if k in old else v for k, v in new.items()},
            }
        elif key == "recode":
            result[key] = extended(old, new)
        else:
            result[key] = {**old, **new}
    return result
