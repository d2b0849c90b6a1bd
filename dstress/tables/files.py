"""Open a user's file, within the limits on size, and hand it to the reader of its kind."""

import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Collection
from pathlib import Path, PurePosixPath
from typing import IO

import charset_normalizer
import fsspec
import xlrd

from dstress import limits
from dstress.errors import InputError, listing
from dstress.provenance import note_file
from dstress.tables import exports
from dstress.tables.delimited import SPARE_CELLS, csv_grid
from dstress.tables.excel.reader import workbook_grid
from dstress.tables.grid import Grid
from dstress.tables.layout import declared_area
from dstress.tables.sdmx import plain_sdmx

_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252"]  # in order of preference
_MARKUP = r"(?i)\s*<(\?xml|!doctype|html|table)[\s>]"
_STEP = 1 << 24
# What the standard library raises for a damaged, encrypted or unknown kind of archive
_DAMAGE = (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)


def _max_bytes(path: Path) -> int:
    """Admit a file as an input, and say how many bytes it may expand to."""
    try:
        size = path.stat().st_size
    except (OSError, ValueError) as error:
        raise InputError(
            f"{path}: cannot read the file ({getattr(error, 'strerror', error)}). Check the path; "
            "paths in a TOML file are relative to that file."
        ) from error
    if size > limits.FILE_BYTES:
        raise InputError(
            f"{path}: {size / 1e9:,.1f} GB, and the limit is {limits.FILE_BYTES / 1e9:g} GB. "
            "Drop unused columns, or save it as Parquet."
        )
    note_file(path)
    return min(limits.EXPANDED_BYTES + limits.EXPANSION * size, limits.FILE_BYTES)


def _check_expansion(path: Path, size: int, max_bytes: int) -> None:
    if size > max_bytes:
        raise InputError(
            f"{path}: it expands to more than {max_bytes / 1e6:,.0f} MB, the limit for a file of "
            "its size. Unpack it first, or save a workbook's table as CSV."
        )


def _members(path: Path, archive: zipfile.ZipFile, max_bytes: int) -> list[str]:
    """The files in a zip archive or a workbook, if they fit into `max_bytes`."""
    entries = archive.infolist()
    _check_expansion(path, sum(entry.file_size for entry in entries), max_bytes)
    # zipfile expands other methods without regard to the stated size.
    if {entry.compress_type for entry in entries} - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
        raise zipfile.BadZipFile("it is not compressed by the usual method, Deflate")
    return [entry.filename for entry in entries if not entry.is_dir()]


def _only_table(path: Path, names: list[str]) -> str:
    """macOS packs hidden files beside a table, and the World Bank notes on its series."""
    names = [name for name in names if not PurePosixPath(name).name.startswith(".")]
    names = [name for name in names if "metadata" not in name.lower()] or names
    if len(names) != 1:
        raise InputError(
            f"{path}: the archive holds {listing(names) or 'nothing'}. Unpack it, and name one "
            "table."
        )
    return names[0]


def _open(path: Path, max_bytes: int) -> tuple[str, IO[bytes]]:
    """The table's own name, and its content."""
    if path.suffix.lower() == ".zip":
        archive = zipfile.ZipFile(path)
        name = _only_table(path, _members(path, archive, max_bytes))
        return name, archive.open(name)
    name = path.stem if fsspec.utils.infer_compression(path.name) else path.name
    return name, fsspec.filesystem("file").open(str(path.absolute()), compression="infer")


def _read(path: Path, max_bytes: int) -> tuple[str, bytes]:
    """The suffix of the table's own name, and its bytes."""
    pieces, size = [], 0
    try:
        name, stream = _open(path, max_bytes)
        step = max(_STEP, path.stat().st_size)  # a plain file comes in one piece
        with stream:
            while piece := stream.read(step):
                pieces.append(piece)
                _check_expansion(path, size := size + len(piece), max_bytes)
    except _DAMAGE as error:
        raise InputError(
            f"{path}: cannot read the file ({getattr(error, 'strerror', None) or error}). Check "
            "the path and the suffix, or save it again, without a password."
        ) from error
    return PurePosixPath(name).suffix.lower(), b"".join(pieces)


def _decode(data: bytes, path: Path) -> str:
    # Codes and figures look like noise, and have no language by which to rank the encodings.
    matches = charset_normalizer.from_bytes(data, cp_isolation=_ENCODINGS, threshold=100)
    match = min(matches, key=lambda match: _ENCODINGS.index(match.encoding), default=None)
    text = "\x00" if match is None else str(match).rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError(
            f"{path}: this is no text in a known encoding. Save it as UTF-8, or give it the suffix "
            "of its kind, such as .parquet, .dta, .sas7bdat, .gz or .zip."
        )
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def read_text(path: Path) -> str:
    """Read a text file in UTF-8, UTF-16, UTF-32 or Windows-1252, with any line ends."""
    return _decode(_read(path, _max_bytes(path))[1], path)


def _workbook_kind(path: Path, data: bytes, max_bytes: int) -> str | None:
    try:
        kind = xlrd.inspect_format(content=data) if data else None
        if kind not in (None, "xls"):
            _members(path, zipfile.ZipFile(io.BytesIO(data)), max_bytes)
    except _DAMAGE as error:
        raise InputError(f"{path}: cannot read the workbook ({error}). Save it again.") from error
    return None if kind == "zip" else kind


def read_grid(
    path: Path,
    expected: Collection[str],
    *,
    ragged: bool,
    sheet: str | None,
    cells: str | None = None,
    optional: Collection[str] = (),
) -> Grid:
    """Read a table of any supported kind.

    `cells` is the range that holds the table, such as "B5:H200". The `optional` ones of the
    `expected` names do not decide between two sheets that are otherwise alike.
    """
    area, max_bytes = declared_area(path, cells), _max_bytes(path)
    suffix, data = (".parquet", None) if path.is_dir() else _read(path, max_bytes)
    if data is None or suffix in exports.READERS:
        if cells is not None:
            raise InputError(f"{path}: this file has no cell addresses. Remove the key range.")
        return exports.export_grid(path, suffix, data)
    if kind := _workbook_kind(path, data, max_bytes):
        needed = set(expected) - set(optional)
        return plain_sdmx(workbook_grid(path, kind, data, expected, needed, sheet, area, max_bytes))
    text = _decode(data, path)
    del data  # a large register need not be held twice
    if re.match(_MARKUP, text[:100]):
        raise InputError(
            f"{path}: this is a web page or an XML file, whatever its name. If a spreadsheet "
            "program opens it, save it there as .xlsx. Otherwise download the table as CSV."
        )
    size = path.stat().st_size
    if len(text) > size > 0 and (lines := text.count("\n")) > SPARE_CELLS + 10 * size:
        raise InputError(
            f"{path}: it expands to {lines:,} rows, too many for a file of its size. "
            "Unpack it first."
        )
    return plain_sdmx(csv_grid(path, text, expected, ragged, area))
