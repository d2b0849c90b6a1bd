"""Read users' files into checked frames, and write tables that are safe to open."""

from dstress.tables.columns import Column, Date, Default, Label, Number, Quarter, Years, header_key
from dstress.tables.files import read_text
from dstress.tables.given import already_checked
from dstress.tables.matrix import read_correlations
from dstress.tables.periods import quarter_label, quarter_order
from dstress.tables.problems import Table
from dstress.tables.series import read_series
from dstress.tables.settings import Source, TableFile
from dstress.tables.settling import gathering
from dstress.tables.sources import as_table
from dstress.tables.table import read_table
from dstress.tables.writer import to_csv, to_json, write_file, write_table

__all__ = [
    "Column",
    "Date",
    "Default",
    "Label",
    "Number",
    "Quarter",
    "Source",
    "Table",
    "TableFile",
    "Years",
    "already_checked",
    "as_table",
    "gathering",
    "header_key",
    "quarter_label",
    "quarter_order",
    "read_correlations",
    "read_series",
    "read_table",
    "read_text",
    "to_csv",
    "to_json",
    "write_file",
    "write_table",
]
