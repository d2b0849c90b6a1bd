"""What a study knows of its register's parts, and the files that hold them."""

import hashlib
import io
import json
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from dstress import limits
from dstress.errors import InputError

PART_ROWS = 500_000  # it sets the order in which losses are added
SWITCH = "DSTRESS_WHOLE_ROWS"


def whole_rows() -> int:
    """The most rows of a folder, or of a cube in parts, that one process may hold."""
    given = os.environ.get(SWITCH) or str(limits.WHOLE_ROWS)
    if not given.isdecimal():
        raise InputError(f"{SWITCH} must be a number of rows, such as 5000000, not {given!r}.")
    return int(given)


def too_large(name: object, rows: int, what: str) -> InputError:
    """The refusal of something that cannot be done part by part."""
    return InputError(
        f"{name}: {what} cannot work in parts, and one process holds at most {whole_rows():,} of "
        f"the register's {rows:,} rows. To hold them all, at about 0.5 "
        f"GB a million, set the environment variable {SWITCH}={rows}."
    )


@dataclass(frozen=True)
class Parts:
    """A register's parts, each of which is a register as `read_register` returns it."""

    digests: list[str]
    rows: int
    defaults: int  # that a year brings at the register's PDs, for estimates of time
    folder: Path | None = None  # where they lie until a cube has them
    read: Callable[[str], pd.DataFrame] | None = field(default=None, compare=False)  # from a cube

    def describe(self) -> dict[str, Any]:
        """In JSON types."""
        return {"digests": self.digests, "rows": self.rows, "defaults": self.defaults}

    def file(self, digest: str) -> Path:
        """A part's file, within the `in_parts` block that read the study."""
        assert self.folder
        return self.folder / f"{digest}.parquet"

    def __iter__(self) -> Iterator[pd.DataFrame]:
        for digest in self.digests:
            yield self.read(digest) if self.read else pd.read_parquet(self.file(digest))


def part_digest(frame: pd.DataFrame) -> str:
    """SHA-256 of a part's plain values. It is many times quicker than `table_digest`."""
    digest = hashlib.sha256()
    for name, column in sorted(frame.items()):
        digest.update(json.dumps([name, len(column)]).encode())
        if column.dtype.kind == "f":
            digest.update(column.fillna(np.nan).to_numpy(np.dtype("<f8")).tobytes())
            continue
        text = pa.chunked_array(pa.array(column, pa.large_string())).combine_chunks()
        ends = np.frombuffer(text.buffers()[1], np.int64)[text.offset :][: len(text) + 1]
        digest.update(np.diff(ends).astype("<u4").tobytes())
        digest.update(text.buffers()[2][ends[0] : ends[-1]])
    return digest.hexdigest()


def decode_part(data: bytes | None, digest: str) -> pd.DataFrame | None:
    """The part in a file's bytes, if it is the one with this digest."""
    try:
        frame = pd.read_parquet(io.BytesIO(data or b""), use_threads=False)
        return frame if part_digest(frame) == digest else None
    except (OSError, ValueError, TypeError, KeyError, pa.ArrowException):
        return None
