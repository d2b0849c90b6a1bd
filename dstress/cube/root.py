"""The root's zarr.json, which says what a cube holds and whether it is complete."""

import json
from collections.abc import Mapping
from typing import Any

from dstress.cube.layout import FORMAT_KEY, FORMATS
from dstress.cube.location import Location
from dstress.errors import CubeError, listing

ROOT, SPARE = ROOT_FILES = "zarr.json", "record/zarr.json"

_ATTRIBUTES = {"complete", "started", "banks_per_chunk", "study", "fingerprint", "versions"}
# Words that only a cube has in these files
_SIGNATURES = {
    ROOT: f'"{FORMAT_KEY}"',
    SPARE: f'"{FORMAT_KEY}"',
    "record/loss/zarr.json": '"simulation_chunk"',
    "inputs/portfolio/zarr.json": '"portfolio_byte"',
}


class NoCubeError(CubeError):
    """The location holds no cube that this version knows, as opposed to being out of reach."""


class LostRootError(CubeError):
    """The location holds a cube, but its zarr.json is of no use."""

    def __init__(self, location: Location, cause: str) -> None:
        super().__init__(location, cause)
        self.cause = cause

    def __str__(self) -> str:
        return (
            f"{self.args[0]} is damaged: zarr.json {self.cause}. Run its study with --resume to "
            "restore it, or any study with --overwrite."
        )


def read_attributes(location: Location) -> dict[str, Any]:
    """The attributes of a cube in a format that this version knows, complete or not."""
    text, advice = location.read(ROOT), "Give a cube that `dstress run` wrote."
    try:
        attributes = json.loads(text or b"")["attributes"]
        version = attributes[FORMAT_KEY]
    except (KeyError, TypeError):
        raise NoCubeError(f"{location} is not a dstress cube. {advice}") from None
    except ValueError:
        if not (names := location.names()):
            raise NoCubeError(f"{location} does not exist or is empty. {advice}") from None
        if not _was_a_cube(location, names):
            raise NoCubeError(f"{location} is not a dstress cube. {advice}") from None
        cause = "is missing" if text is None else "is empty or cut short"
        raise LostRootError(location, cause) from None
    if version not in FORMATS:
        raise NoCubeError(
            f"{location} has cube format {version}, and this dstress reads up to format "
            f"{FORMATS[-1]}. Upgrade dstress."
        )
    if missing := sorted(_ATTRIBUTES - set(attributes)):
        raise LostRootError(location, f"lacks {listing(missing)}")
    return attributes


def _was_a_cube(location: Location, names: list[str]) -> bool:
    if any(word.encode() in (location.read(key) or b"") for key, word in _SIGNATURES.items()):
        return True
    # A power cut can leave every file of a young cube blank. There is nothing to lose then.
    keys = (key for name in names if not name.startswith("run.") for key in location.files(name))
    contents = (location.read(key) or b"" for key in keys)
    return location.read(ROOT) is not None and not any(each.strip(b"\0") for each in contents)


def spare_attributes(location: Location) -> dict[str, Any] | None:
    """The attributes from their spare copy, if there is one. They mark nothing as complete."""
    try:
        spare = dict(json.loads(location.read(SPARE) or b"")["attributes"]["cube"])
    except (ValueError, KeyError, TypeError):
        return None
    usable = spare.get(FORMAT_KEY) in FORMATS and set(spare) >= _ATTRIBUTES
    return spare | {"complete": False} if usable else None


def recover_attributes(location: Location) -> dict[str, Any]:
    """The attributes, from the spare copy if zarr.json is lost."""
    try:
        return read_attributes(location)
    except LostRootError:
        if spare := spare_attributes(location):
            return spare
        raise


def write_root(location: Location, attributes: Mapping[str, Any]) -> None:
    """Replace the root's attributes in one step that outlasts a power cut."""
    for key, content in [(SPARE, {"cube": attributes}), (ROOT, attributes)]:
        metadata = {"zarr_format": 3, "node_type": "group", "attributes": content}
        location.write(key, json.dumps(metadata, indent=1).encode(), durable=True)
