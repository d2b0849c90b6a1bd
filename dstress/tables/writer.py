"""Write tables at full precision, in forms that a spreadsheet will not execute."""

import json
import math
import os
from collections.abc import Callable, Mapping
from pathlib import Path

import pandas as pd

from dstress.errors import InputError
from dstress.provenance import recorded, traced
from dstress.tables.disk import local_path, write_whole
from dstress.tables.excel.writer import to_excel

# A spreadsheet takes text that starts like this for a formula. An apostrophe in front stops
# that, and the reader takes it off again.
_FORMULA = r"'*[=+\-@\t\r]"


def _escape(cell: object) -> object:
    return cell if not isinstance(cell, str) else _escape_text(pd.Series([cell], dtype="str"))[0]


def _escape_text(text: pd.Series) -> pd.Series:
    return text.str.replace(f"^({_FORMULA})", r"'\1", regex=True)


def unescape(text: pd.Series) -> pd.Series:
    """Undo the guard that `to_csv` puts before text that looks like a formula."""
    if not text.str.startswith("'").any():
        return text
    return text.str.replace(f"^'({_FORMULA})", r"\1", regex=True)


def to_csv(frame: pd.DataFrame) -> str:
    """The frame's columns as CSV text."""
    safe = frame.copy()
    for name, column in frame.items():
        if isinstance(column.dtype, pd.StringDtype):
            safe[name] = _escape_text(column)
        elif not pd.api.types.is_numeric_dtype(column):
            safe[name] = column.astype(object).map(_escape)
    return safe.rename(columns=_escape).to_csv(index=False, lineterminator="\n")


def check_output(path: str | os.PathLike[str], *, overwrite: bool) -> None:
    """Refuse a place to write to: now, and not after the work."""
    path = local_path(path)
    if not os.path.exists(path):
        return
    if not path.is_file():
        raise InputError(f"{path} is not a regular file. Choose another name.")
    if not overwrite:
        raise InputError(f"{path} already exists. Choose another name, or add --overwrite.")


def write_file(
    path: str | os.PathLike[str], content: str | bytes, *, overwrite: bool = False
) -> None:
    """Write a whole file or none of it. Text is stored as UTF-8.

    A file with other content is replaced only with `overwrite`, and an input of the work in hand
    never. The file is no more readable than those inputs. A URL is refused.
    """
    path, record = local_path(path), recorded()
    data = content.encode() if isinstance(content, str) else content
    try:
        if not (path.is_file() and path.stat().st_size == len(data) and path.read_bytes() == data):
            if path.resolve() in record.files:
                raise InputError(f"{path} is an input of this command. Choose another name.")
            check_output(path, overwrite=overwrite)
        write_whole(path, data, record.readers, durable=True)
    except OSError as error:
        raise InputError(f"Cannot write {path} ({error.strerror}). Choose another place.") from None


@traced()
def write_table(
    frame: pd.DataFrame, path: str | os.PathLike[str], *, overwrite: bool = False
) -> None:
    """Write a table to a CSV, Excel, Parquet or JSON file at full precision.

    The file is written whole or not at all. Text that a spreadsheet would take for a formula stays
    text. If the table is a result of dstress, the file is no more readable than the files that it
    came from, and a workbook has its notices on a second sheet.

    Parameters
    ----------
    frame
        The table. Its columns are written, and its index is not.
    path
        A local file. A name that ends in .xlsx, .parquet or .json gives that format, and any other
        gives CSV.
    overwrite
        Whether to replace an existing file that has other content.
    """
    writers: dict[str, Callable[[pd.DataFrame], str | bytes]] = {
        ".xlsx": _to_workbook,
        ".parquet": _to_parquet,
        ".json": to_json,
    }
    write_file(path, writers.get(Path(path).suffix.lower(), to_csv)(frame), overwrite=overwrite)


def with_notices(sheets: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """A workbook's sheets, and one with any notices of the work in hand."""
    notices = recorded().notices
    return {**sheets, **({"Notices": pd.DataFrame({"notice": notices})} if notices else {})}


def _to_workbook(frame: pd.DataFrame) -> bytes:
    return to_excel(with_notices({"dstress": frame}))


def _to_parquet(frame: pd.DataFrame) -> bytes:
    mixed = [name for name, column in frame.items() if column.dtype == object]
    plain = frame.astype(dict.fromkeys(mixed, "str")).rename(columns=str)
    plain.attrs = {}  # pandas would store them
    return plain.to_parquet(index=False)


def to_json(frame: pd.DataFrame) -> str:
    """The frame as a JSON list with one object per row. A missing number is null."""

    def plain(value: object) -> object:
        if isinstance(value, float) and not math.isfinite(value):
            return None if math.isnan(value) else str(value)
        return None if value is pd.NA else value

    rows = [{key: plain(value) for key, value in row.items()} for row in frame.to_dict("records")]
    return json.dumps(rows, indent=2) + "\n"
