"""The list of all banks, and a page for each."""

from collections.abc import Sequence

from dstress.report.parts import Section
from dstress.report.results import Results
from dstress.report.sections import fans


def bank_sections(results: Results | None, sections: Sequence[Section], unit: str) -> list[Section]:
    """The section on each bank, if the report has a path."""
    return [section] if results and (section := fans.banks(results)) else []
