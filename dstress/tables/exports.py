"""Read the typed exports of databases and statistics programs: Parquet, Stata and SAS."""

import io
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dstress import limits
from dstress.errors import InputError
from dstress.provenance import note_file
from dstress.tables.grid import Grid, check_size, frame_grid

# Folders whose Parquet files are not the table's rows, by the name of a folder within
_NO_PLAIN_FOLDER = {
    "_delta_log": "a Delta table, whose files include deleted rows",
    ".hoodie": "a Hudi table, whose files include deleted rows",
    "_temporary": "the output of a job that has not finished",
}
_XPORT_ZERO = 16.0**-65  # as pandas reads it


def _plain(column: pa.ChunkedArray) -> pa.ChunkedArray | pa.Array:
    """Text in place of bytes, and decimals without the zeros that their scale adds."""
    kind = column.type
    if pa.types.is_dictionary(kind):
        return _plain(column.cast(kind.value_type))
    if pa.types.is_decimal(kind):
        text = column.cast(pa.string())
        if not pc.all(pc.equal(pc.floor(column), column)).as_py():
            return text.cast(pa.float64())
        return pc.replace_substring_regex(text, r"\.0+$|E-\d+$", "")  # ids may exceed a float
    if kind in (pa.binary(), pa.large_binary()) or pa.types.is_fixed_size_binary(kind):
        try:
            return column.cast(pa.large_string())
        except pa.ArrowInvalid:  # such as UUIDs and hashes
            return pa.array([value and value.hex() for value in column.to_pylist()], pa.string())
    return column


def plain_frame(table: pa.Table) -> pd.DataFrame:
    """The cells of a table that was read from Parquet."""
    columns = [_plain(column) for column in table.columns]
    table = pa.table(columns, table.column_names, metadata=table.schema.metadata)
    return table.to_pandas(integer_object_nulls=True)


def _format() -> Any:
    from pyarrow import dataset

    # In nanoseconds, Spark's 9999-12-31 would wrap into the past.
    return dataset.ParquetFileFormat(coerce_int96_timestamp_unit="us")


def _common(schemas: list[pa.Schema]) -> pa.Schema:
    """One for all files, without dictionaries. A column is text if it is so in any file."""

    def plain(field: pa.Field) -> pa.DataType:
        return field.type.value_type if pa.types.is_dictionary(field.type) else field.type

    kinds = pa.string(), pa.large_string(), pa.string_view()
    text = {f.name: pa.large_string() for one in schemas for f in one if plain(f) in kinds}
    alike = [pa.schema((f.name, text.get(f.name, plain(f))) for f in one) for one in schemas]
    common = pa.unify_schemas(alike, promote_options="permissive")
    # With the first file's notes, pandas would take such text for its numbers.
    numbers = any(f.name in text and plain(f) not in kinds for f in schemas[0])
    return common if numbers else common.with_metadata(schemas[0].metadata or {})


def parquet_folder(path: Path) -> Any:
    """A folder's files as one `pyarrow.dataset.Dataset`."""
    from pyarrow import dataset

    for name, meaning in _NO_PLAIN_FOLDER.items():
        if (path / name).is_dir():
            raise InputError(f"{path}: this is {meaning}. Export it as plain Parquet.")
    found = dataset.dataset(path, format=_format())
    if not found.files:
        raise InputError(f"{path}: the folder holds no Parquet files. Name the table's file.")
    for file in found.files:
        note_file(Path(file))
    schema = _common([part.physical_schema for part in found.get_fragments()])
    # The folder bank=007 names the bank 007, and not the bank 7.
    folders = (
        name for file in found.files for name in os.path.relpath(file, path).split(os.sep)[:-1]
    )
    names = dict.fromkeys(unquote(name.split("=")[0]) for name in folders if "=" in name)
    keys = pa.schema((name, pa.string()) for name in names if name not in schema.names)
    return dataset.dataset(
        path,
        schema=pa.unify_schemas([schema, keys]),
        format=_format(),
        partitioning=dataset.partitioning(keys, flavor="hive"),
    )


def _parquet(path: Path, data: bytes | None) -> pd.DataFrame:
    """One file's bytes, or the folder at `path`."""
    if data is not None:
        source = _format().make_fragment(pa.BufferReader(data))
    else:
        source = parquet_folder(path)
        if sum(Path(file).stat().st_size for file in source.files) > limits.FILE_BYTES:
            raise InputError(
                f"{path}: its files exceed the limit of {limits.FILE_BYTES / 1e9:g} GB. "
                "Drop unused columns."
            )
    check_size(path, source.count_rows(), len(source.head(0).schema))
    return plain_frame(source.to_table())


def _stata(_: Path, data: bytes | None) -> pd.DataFrame:
    frame = pd.read_stata(io.BytesIO(data or b""))
    for name in frame.select_dtypes(np.float32):  # Stata's default, in which 0.45 is 0.44999999
        frame[name] = pa.array(frame[name]).cast(pa.string()).cast(pa.float64()).to_pandas()
    return frame


def _sas(_: Path, data: bytes | None) -> pd.DataFrame:
    return pd.read_sas(io.BytesIO(data or b""), format="sas7bdat", encoding="infer")


def _sas_transport(_: Path, data: bytes | None) -> pd.DataFrame:
    frame = pd.read_sas(io.BytesIO(data or b""), format="xport", encoding="latin-1")
    return frame.replace(_XPORT_ZERO, 0.0)


READERS = {
    **dict.fromkeys([".parquet", ".parq", ".pq"], ("Parquet", _parquet)),
    ".dta": ("Stata", _stata),
    ".sas7bdat": ("SAS", _sas),
    ".xpt": ("SAS", _sas_transport),
}


def export_grid(path: Path, suffix: str, data: bytes | None) -> Grid:
    """The table in a file with one of the suffixes in `READERS`. A folder has no `data`."""
    kind, read = READERS[suffix]
    with readable(path, kind), warnings.catch_warnings(action="ignore"):
        return frame_grid(read(path, data))


@contextmanager
def readable(path: object, kind: str) -> Iterator[None]:
    """Refuse a file whose library fails within the block."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # damage shows in any way
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(
            f"{path}: cannot read it as {kind} ({cause}). Export it again, or name the right file."
        ) from error
