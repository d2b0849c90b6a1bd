"""The parts of a large register in a cube, each in a Parquet file that is named by its digest."""

from collections.abc import Callable

import pandas as pd

from dstress.cube.location import Location
from dstress.cube.store import DamageError
from dstress.study.parts.outline import in_order
from dstress.study.parts.store import Parts, decode_part, too_large, whole_rows

PART_FILE = r"inputs/parts/[0-9a-f]{64}\.parquet"

Reduction = Callable[[pd.DataFrame], pd.DataFrame]  # to fewer rows, which it can take again


def part_key(digest: str) -> str:
    """A part's file within the cube."""
    return f"inputs/parts/{digest}.parquet"


def read_part(location: Location, digest: str) -> pd.DataFrame:
    """A part, which must be the one that was simulated."""
    data = location.read(key := part_key(digest))
    if (frame := decode_part(data, digest)) is None:
        cause = "is missing" if data is None else "is not the table that was simulated"
        raise DamageError(location, key, cause)
    return frame


def store_part(location: Location, parts: Parts, digest: str) -> None:
    """Copy a part into the cube, unless that has it. A repair has no other copy."""
    try:
        read_part(location, digest)
    except DamageError:
        if parts.folder is None:
            raise
        location.write(part_key(digest), parts.file(digest).read_bytes(), durable=True)


def reduced(location: Location, parts: Parts, needed: Reduction | None) -> pd.DataFrame:
    """What is `needed` of a register that one process may not hold."""
    if needed is None:
        raise too_large(location, parts.rows, "this method")
    frames, most = list[pd.DataFrame](), whole_rows()
    for part in parts:
        frames.append(needed(part))
        frames = frames if sum(map(len, frames)) <= most else [needed(in_order(frames))]
        if len(frames[0]) > most:
            raise too_large(location, parts.rows, "this method")
    return in_order(frames).reset_index(drop=True)
