"""The workers' two passes over a folder: deal its rows out by borrower, and check each part."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from dstress._types import Ints
from dstress.errors import ClusterError, InputError
from dstress.portfolio.register import PD
from dstress.provenance.record import Record, silently
from dstress.study.models.layers import has_beta_lgd
from dstress.study.parts.outline import Keys, Outline
from dstress.study.parts.store import part_digest
from dstress.study.portfolio import read_portfolio
from dstress.study.schema import HorizonSection
from dstress.tables import Table, TableFile, gathering, header_key
from dstress.tables.columns import read_labels
from dstress.tables.doubts.labels import folded
from dstress.tables.exports import plain_frame
from dstress.tables.folders import Slice
from dstress.tables.grid import NoRowsError, Origins, Rows, frame_grid

_ROW = "<row>"
_HASH_KEY = "dstress register"  # the 16-byte key of SipHash; it defines the parts
_POOL_DEFAULTS = 4  # beyond which a pool costs no more to draw


class Checked(NamedTuple):
    """What the client learns of a part."""

    digest: str
    rows: int
    defaults: float
    outline: Outline
    empty: Table  # without rows, for what the user has declared
    record: Record


@dataclass(frozen=True)
class Splitter:
    """Its tasks write to a folder that all workers see, and the same bytes if they are repeated."""

    table: TableFile
    horizon: HorizonSection | None
    borrower: str | None  # the column of the files, or None if each row is a borrower
    keys: Keys
    parts: int
    firsts: Sequence[int]  # of the slices
    folder: Path

    def _part_of(self, rows: pa.Table) -> Ints:
        """Rows that a check must compare get the same part, whichever files they lie in."""
        if self.borrower is None:  # only equal rows have to meet
            labels = reduce(operator.add, (read_labels(c) for _, c in plain_frame(rows).items()))
        else:
            cells = plain_frame(rows.select([self.borrower]).replace_schema_metadata())
            labels = folded(read_labels(cells[self.borrower]))
        text = labels.to_numpy(object)
        return pd.util.hash_array(text, hash_key=_HASH_KEY, categorize=False) % self.parts

    def deal(self, piece: Slice) -> None:
        """Write a slice's rows as one batch for each part."""
        if not self.folder.is_dir():
            raise ClusterError(
                f"A worker does not see {self.folder}. Set DASK_TEMPORARY_DIRECTORY to a folder "
                "on a file system that all machines share."
            )
        rows = piece.read()
        part = self._part_of(rows).astype(np.uint16)
        order, sizes = np.argsort(part, kind="stable"), np.bincount(part, minlength=self.parts)
        columns = [
            *(each.take(order).combine_chunks() for each in rows.columns),
            order + piece.first,
        ]
        batch = pa.record_batch(columns, rows.schema.append(pa.field(_ROW, pa.int64())))
        with pa.ipc.new_file(str(self.folder / f"{piece.first}.arrow"), batch.schema) as file:
            for end, size in zip(np.cumsum(sizes), sizes, strict=True):
                file.write_batch(batch.slice(end - size, size))

    def _cells(self, number: int) -> pd.DataFrame:
        batches = []
        for first in self.firsts:
            with pa.OSFile(str(self.folder / f"{first}.arrow")) as file:
                batches.append(pa.ipc.open_file(file).get_batch(number))
        rows = pa.Table.from_batches(batches).combine_chunks()
        cells = frame_grid(plain_frame(rows.drop_columns(_ROW))).cells
        return cells.set_axis(rows[_ROW].to_numpy())

    def check(self, number: int) -> Checked | InputError | None:
        """Read a part as any register is read, and write it. It may have no rows."""
        source = self.table.model_copy(
            update={"file": Rows(str(self.table.file), self._cells(number))}
        )
        try:
            with silently() as record, gathering(apart=True):
                # A part has too few rows of a small bank to judge the unit of its PDs.
                table = read_portfolio(source, self.horizon, None, [replace(PD, typical=1.0)])
                has_beta_lgd(table)
        except NoRowsError:
            return None
        except InputError as error:
            return InputError(str(error))
        frame, digest = table.frame, part_digest(table.frame)
        file, few = self.folder / f"{digest}.parquet", ["bank", "factor"]
        frame.to_parquet(file, index=False, use_dictionary=few, write_statistics=False)
        own = {header_key(name): name for name in frame}
        keys = Keys._make([own[key] for key in each if key in own] for each in self.keys)
        units = {"pd": unit} if (unit := table.unit("pd")) else {}
        declared = replace(table.origins.declared, units=units)
        return Checked(
            digest,
            len(frame),
            np.minimum(frame["count"] * frame["pd"], _POOL_DEFAULTS).sum(),
            Outline.of(frame, number, keys),
            Table(table.source, pd.DataFrame(), Origins(declared=declared)),
            record,
        )
