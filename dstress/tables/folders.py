"""Read a folder of Parquet files in slices, and tell the file that a row came from."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from dstress._types import Ints
from dstress.errors import InputError
from dstress.tables.exports import parquet_folder, readable

# Row numbers in a message, but for those in a quoted label and those of a joined table
_ROWS = re.compile(r"\b([Rr])ows? (\d+(?:, \d+)*)\b(?![')]| and \d+ of )")


class Slice(NamedTuple):
    """Consecutive row groups of a folder."""

    first: int  # the number of its first row in the whole folder, counted from 1
    groups: list[Any]
    schema: pa.Schema

    def read(self) -> pa.Table:
        """Its rows."""
        tables = []
        for group in self.groups:
            with readable(group.path, "Parquet"):
                tables.append(group.to_table(schema=self.schema, use_threads=False))
        return pa.concat_tables(tables)


@dataclass(frozen=True)
class Folder:
    """A table whose rows are numbered through all of its files."""

    name: str
    dataset: Any
    ends: Ints  # the number of each file's last row

    @classmethod
    def of(cls, file: object) -> "Folder | None":
        """None for any other table, and for a folder whose usual reader will say what is wrong."""
        if isinstance(file, str | os.PathLike) and os.path.isdir(file):
            with suppress(InputError), readable(file, "Parquet"):
                found = parquet_folder(Path(file).absolute())
                sizes = [each.metadata.num_rows for each in found.get_fragments()]
                return cls(os.fspath(file), found, np.cumsum(sizes))
        return None

    @property
    def rows(self) -> int:
        """In all files."""
        return int(self.ends[-1])

    def slices(self, size: int) -> list[Slice]:
        """Each has about `size` rows, or one larger row group."""
        slices, row = list[Slice](), 1
        for file in self.dataset.get_fragments():
            for group in file.split_by_row_group():
                if not (rows := group.row_groups[0].num_rows):
                    continue
                if not slices or row + rows - slices[-1].first > size:
                    slices.append(Slice(row, [], self.dataset.schema))
                slices[-1].groups.append(group)
                row += rows
        return slices

    def _place(self, row: int) -> str:
        file = int(np.searchsorted(self.ends, row))
        if file == len(self.ends):
            return str(row)
        name = Path(self.dataset.files[file]).relative_to(Path(self.name).absolute())
        return f"{row - (self.ends[file - 1] if file else 0)} of {name}"

    def located(self, message: str) -> str:
        """The message with a file, and a row within it, for each row of the folder."""

        def places(found: re.Match[str]) -> str:
            return f"{found[1]}ow " + ", row ".join(
                self._place(int(n)) for n in found[2].split(",")
            )

        lines = message.split("\n")
        return "\n".join(_ROWS.sub(places, it) if self.name in it else it for it in lines)

    @contextmanager
    def locating(self, remark: str = "") -> Iterator[None]:
        """Name the files in an error that is raised within the block, and add a remark."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.located(str(error))}\n{remark}".strip()) from None
