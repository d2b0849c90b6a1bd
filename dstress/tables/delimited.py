"""Split a text into a grid of cells."""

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

from dstress.errors import InputError
from dstress.tables.grid import Grid, check_size
from dstress.tables.layout import SEARCH_ROWS, Area, count_footnotes, find_header, header_names

SPARE_CELLS = 2_000_000  # that a text may stand for, beyond what its size accounts for

_DELIMITERS = ",;\t|"
_DECLARED = r'"?sep=([,;:|\t ])"?\n'
_PACKED = r"[\w,]+\\\w+\t"  # Eurostat's corner, whose commas part no cells
_RAGGED_ROWS = 10  # reported at once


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


def _parse_quickly(
    text: str, delimiter: str, skip: int, width: int, rows: int
) -> pd.DataFrame | None:
    """Arrow's parser. It forgives an unclosed quote, so a file that may hold one gives None."""
    names = [str(place) for place in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(text.encode()),
            pyarrow.csv.ReadOptions(column_names=names, skip_rows=skip),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    doubtful = '"' in text and (text.count('"') % 2 or f'{delimiter} "' in text)
    return None if doubtful or table.num_rows != rows else table.to_pandas()


def _without_footnotes(text: str, delimiter: str, lines: int, skip: int) -> tuple[str, int]:
    """The text without its footnotes, and the number of lines that are left."""
    tail = text[-(1 << 16) :].split("\n")[1:]
    tail = tail[max(0, len(tail) - min(SEARCH_ROWS, lines - skip)) :]
    if any(line.count('"') % 2 for line in tail):
        return text, lines  # the lines may be parts of one cell
    count = count_footnotes([next(csv.reader([x], delimiter=delimiter)) for x in tail])
    return text.rsplit("\n", count)[0] if count else text, lines - count


def csv_grid(path: Path, text: str, expected: Collection[str], ragged: bool, area: Area) -> Grid:
    """The table within `area` of a text. With `ragged`, rows may end early."""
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
        readings.append((find_header(rows, expected), delimiter, rows))
    if not readings:
        raise InputError(f"{path}: no header row found. Save the table as CSV, Excel or Parquet.")
    found, delimiter, rows = max(readings, key=lambda reading: reading[0])
    last, header = header_names(rows, found, expected)
    width = max((place for place, name in enumerate(header, 1) if str(name).strip()), default=0)
    skip, lines = last + 1, text.count("\n") + 1
    check_size(path, lines - 1 - skip, len(header))
    if text and (above := area.top):  # empty rows stand for those cut off, to keep the count
        text, skip, lines = "\n" * above + text, skip + above, lines + above
    if width > 1:
        text, lines = _without_footnotes(text, delimiter, lines, skip)
    count = lines - skip - text.endswith("\n")
    cells = _parse_quickly(text, delimiter, skip, len(header), count) if header else None
    if cells is None:
        if (lines - skip) * width > SPARE_CELLS + 4 * len(text):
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
