"""Find what a table may not mean as it stands: totals, copies, lookalikes and percentages."""

from dstress.tables.doubts.evidence import main_amount, words
from dstress.tables.doubts.labels import (
    check_case,
    check_failures,
    check_spellings,
    doubt_damage,
)
from dstress.tables.doubts.repeats import check_copies
from dstress.tables.doubts.stacks import doubt_stacks
from dstress.tables.doubts.totals import TOTAL, doubt_totals
from dstress.tables.doubts.units import OTHER_UNIT, doubt_unit, looks_like_percent
from dstress.tables.doubts.unused import doubt_headers, resembles

__all__ = [
    "OTHER_UNIT",
    "TOTAL",
    "check_case",
    "check_copies",
    "check_failures",
    "check_spellings",
    "doubt_damage",
    "doubt_headers",
    "doubt_stacks",
    "doubt_totals",
    "doubt_unit",
    "looks_like_percent",
    "main_amount",
    "resembles",
    "words",
]
