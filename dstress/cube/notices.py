"""The notices that a cube keeps of its study and its run."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from dstress.cube.location import Location
from dstress.provenance.access import OWNER
from dstress.provenance.record import note_cube, note_readers

UNRECORDED = (
    "The release that wrote this cube stored no notices, so any that its run gave are unknown. "
    "`dstress check STUDY` gives those of its study."
)

_FOLDER = re.compile(r"^(?:\w:)?[^:]*[/\\]")  # of the file that a notice begins with


def notices_to_store(
    given: Sequence[str] | None, continued: Mapping[str, Any] | None
) -> dict[str, list[str]]:
    """The root's entry for a study's notices and those of the cube that it continues, each once.

    A study that was restored from the cube has none to give. Its files may have moved since.
    """
    earlier = continued.get("notices") if continued else None
    if earlier is None:
        return {} if given is None else {"notices": list(given)}
    known = {_FOLDER.sub("", notice) for notice in earlier}
    return {"notices": [*earlier, *(n for n in given or () if _FOLDER.sub("", n) not in known)]}


def stored_notices(attributes: Mapping[str, Any]) -> list[str]:
    """The notices of a cube's study, and that of a precision target that it has not reached."""
    unreached = attributes.get("precision", {}).get("notice")
    return [*attributes.get("notices", [UNRECORDED]), *([unreached] if unreached else [])]


def note_as_input(location: Location, attributes: Mapping[str, Any]) -> None:
    """Pass a cube's notices on to what is made from it."""
    note_cube(str(location), stored_notices(attributes))
    if attributes.get("restricted") and not location.directory:  # object storage has no modes
        note_readers(OWNER)
