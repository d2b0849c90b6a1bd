"""Decode a file, and split it into a grid of cells."""

import codecs
import contextlib
import csv
import io
import itertools
import re
from collections.abc import Collection, Iterator
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from dstress import limits
from dstress.errors import InputError, notify
from dstress.provenance import note_file
from dstress.tables.compressed import room_for, unpacked
from dstress.tables.excel.reader import workbook_grid
from dstress.tables.grid import Grid, check_size, frame_grid
from dstress.tables.layout import SEARCH_ROWS, Area, count_footnotes, declared_area, find_header

_DELIMITERS = ",;\t|"
_DECLARED = r'"?sep=([,;:|\t ])"?\n'
_MARKUP = r"(?i)\s*<(\?xml|!doctype|html|table)[\s>]"
_PACKED = r"[\w,]+\\\w+\t"  # Eurostat's corner, whose commas part no cells
_RAGGED_ROWS = 10  # reported at once
_SPARE_CELLS = 2_000_000  # that a text may stand for, beyond what its size accounts for
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def _read_bytes(path: Path) -> bytes:
    try:
        if (size := path.stat().st_size) <= limits.FILE_BYTES:
            note_file(path)
            return path.read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(
            f"{path}: cannot read the file ({getattr(error, 'strerror', error)}). Check the path; "
            "paths in a TOML file are relative to that file."
        ) from error
    raise InputError(
        f"{path}: {size / 1e9:,.1f} GB, and the limit is {limits.FILE_BYTES / 1e9:g} GB. "
        "Drop unused columns, or save it as Parquet."
    )


def _decode(data: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:64].count(0) > len(data[:64]) // 4:
        encoding = "utf-16-be" if data[0:64:2].count(0) > data[1:64:2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        text = data.decode("cp1252", errors="replace")
        # Valid UTF-8 sequences elsewhere mean a mixed file, whose labels would split in two.
        if encoding != "utf-8" or "\ufffd" in text or not data.decode(errors="ignore").isascii():
            raise InputError(
                f"{path}, row {line}: the text is in no single known encoding. Save it as UTF-8."
            ) from error
        notify(f"{path} is not UTF-8 (row {line}) and was read as Windows-1252.")
    text = text.rstrip("\x00\x1a")
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise InputError(
            f"{path}, row {line}: there is a NUL character, so this is not a text file. "
            "Remove it, or save the table as CSV, Excel or Parquet."
        )
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path) -> str:
    """Read a text file in UTF-8, UTF-16, UTF-32 or Windows-1252, with any line ends."""
    return _decode(_read_bytes(path), path)


def _parse_carefully(
    text: str, delimiter: str, skip: int, width: int, path: Path, ragged: bool
) -> pd.DataFrame:
    """The slow parser, for files with ragged rows or doubtful quotes."""
    rows: list[list[str]] = []
    problems: list[str] = []
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, strict=True, skipinitialspace=True)
    try:
        for row in itertools.islice(reader, skip, None):
            filled = any(cell.strip() for cell in row)
            short = len(row) < width and not ragged
            if filled and (short or any(cell.strip() for cell in row[width:])):
                remedy = (
                    "Give every row a cell for each column, and remove any footnote or totals row."
                    if short
                    else f"Put quotes around a value that contains {delimiter!r}."
                )
                problems.append(
                    f"{path}, row {skip + len(rows) + 1}: {len(row)} cells, but the header has "
                    f"{width}. {remedy}"
                )
                if len(problems) == _RAGGED_ROWS:
                    break
            rows.append(row[:width] + [""] * (width - len(row)))
    except csv.Error as error:
        problems.append(
            f"{path}, row {skip + len(rows) + 1}: a quoted value is not closed properly ({error}). "
            "Close the quote, and double any quote inside a value."
        )
    if problems:
        raise InputError("\n".join(problems))
    return pd.DataFrame(rows, columns=range(width), dtype="str")


def _parse_quickly(text: str, delimiter: str, skip: int, width: int) -> pd.DataFrame | None:
    """Arrow's parser. It forgives an unclosed quote, so a file that may hold one gives None."""
    names = [str(place) for place in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            io.BytesIO(text.encode()),
            pyarrow.csv.ReadOptions(column_names=names, skip_rows=skip),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    lines = text.count("\n") + (not text.endswith("\n"))
    regular = table.num_rows + skip == lines and text.count('"') % 2 == 0
    return table.to_pandas() if regular and f'{delimiter} "' not in text else None


def _without_footnotes(path: Path, text: str, delimiter: str, lines: int, skip: int) -> str:
    tail = text[-(1 << 16) :].split("\n")[1:]
    tail = tail[max(0, len(tail) - min(SEARCH_ROWS, lines - skip)) :]
    if any(line.count('"') % 2 for line in tail):
        return text  # the lines may be parts of one cell
    count = count_footnotes(path, [next(csv.reader([x], delimiter=delimiter)) for x in tail], lines)
    return text.rsplit("\n", count)[0] if count else text


def _csv_grid(path: Path, text: str, expected: Collection[str], ragged: bool, area: Area) -> Grid:
    declared = re.match(_DECLARED, text)
    delimiters = declared[1] if declared else "\t" if re.match(_PACKED, text) else _DELIMITERS
    if area != Area():
        text, delimiters = _cut(path, text, area, expected, delimiters)
    head = text[: 1 << 20].split("\n")[:SEARCH_ROWS]
    readings = []
    for delimiter in delimiters:
        try:
            rows = list(csv.reader(head, delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            continue
        found = find_header(rows, expected)
        readings.append((found, delimiter, rows[-found.height]))
    if not readings:
        raise InputError(f"{path}: no header row found. Save the table as CSV, Excel or Parquet.")
    found, delimiter, header = max(readings, key=lambda reading: reading[0])
    skip, width, lines = 1 - found.height, found.width, text.count("\n") + 1
    check_size(path, lines - 1 - skip, len(header))
    if above := area.top * bool(text):  # empty rows stand for those cut off, to keep the count
        text, skip, lines = "\n" * above + text, skip + above, lines + above
    if width > 1:
        text = _without_footnotes(path, text, delimiter, lines, skip)
    cells = _parse_quickly(text, delimiter, skip, len(header)) if header else None
    if cells is None:
        if (lines - skip) * width > _SPARE_CELLS + 4 * len(text):
            raise InputError(
                f"{path}: most rows are far shorter than the header, which has {width:,} cells. "
                "Remove the empty rows and the unused columns."
            )
        cells = _parse_carefully(text, delimiter, skip, width, path, ragged)
    cells.columns = header[: cells.shape[1]]
    cells.index += skip + 1
    return Grid(cells, delimiter)


def _cut(
    path: Path, text: str, area: Area, expected: Collection[str], delimiters: str
) -> tuple[str, str]:
    """The text with only the cells of an area, and its delimiter."""

    def rows(delimiter: str, last: int) -> Iterator[list[str]]:
        reader = csv.reader(
            io.StringIO(text), delimiter=delimiter, strict=True, skipinitialspace=True
        )
        for row in itertools.islice(reader, area.top, min(last, area.bottom) + 1):
            yield row[area.left : area.right + 1]

    readings, cut = [], io.StringIO()
    for delimiter in delimiters:
        with contextlib.suppress(csv.Error):
            head = list(rows(delimiter, area.top + SEARCH_ROWS))
            readings.append((find_header(head, expected), delimiter))
    delimiter = max(readings, key=lambda reading: reading[0])[1] if readings else ","
    try:
        csv.writer(cut, delimiter=delimiter, lineterminator="\n").writerows(
            rows(delimiter, area.bottom)
        )
    except csv.Error as error:
        raise InputError(
            f"{path}: a quoted value is not closed properly ({error}). "
            "Close the quote, and double any quote inside a value."
        ) from error
    return cut.getvalue(), delimiter


def _parquet_grid(path: Path, data: bytes) -> Grid:
    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        check_size(path, file.metadata.num_rows, file.metadata.num_columns)
        return frame_grid(file.read().to_pandas(integer_object_nulls=True))
    except (pa.ArrowException, OSError) as error:
        raise InputError(
            f"{path}: cannot read the Parquet file ({error}). Export it again."
        ) from error


def read_grid(
    path: Path,
    expected: Collection[str],
    *,
    ragged: bool,
    sheet: str | None,
    cells: str | None = None,
) -> Grid:
    """Read a table of any supported kind, told by its content, not by its name.

    `cells` is the range that holds the table, such as "B5:H200".
    """
    area, data = declared_area(path, cells), _read_bytes(path)
    size = len(data)
    data = unpacked(path, data)
    if data.startswith(b"PAR1"):
        if cells is not None:
            raise InputError(f"{path}: a Parquet file has no cell addresses. Remove the key range.")
        return _parquet_grid(path, data)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return workbook_grid(path, data, expected, sheet, area, room_for(size))
    compressed = len(data) > size
    text = _decode(data, path)
    del data  # a large register need not be held twice
    if re.match(_MARKUP, text[:100]):
        raise InputError(
            f"{path}: this is a web page or an XML file, whatever its name. If a spreadsheet "
            "program opens it, save it there as .xlsx. Otherwise download the table as CSV."
        )
    if compressed and (lines := text.count("\n")) > _SPARE_CELLS + 10 * size:
        raise InputError(
            f"{path}: it expands to {lines:,} rows, too many for a file of its size. "
            "Unpack it first."
        )
    return _csv_grid(path, text, expected, ragged, area)
