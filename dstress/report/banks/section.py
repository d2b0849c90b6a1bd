"""The section with the list of banks and their pages."""

from collections.abc import Sequence

from dstress.errors import choose
from dstress.report.banks.blocks import Block, packed
from dstress.report.banks.capital import CapitalPages
from dstress.report.banks.losses import LossPages
from dstress.report.banks.risks import largest_risks
from dstress.report.parts import Column, Section
from dstress.report.results import Results


def bank_sections(results: Results | None, sections: Sequence[Section], unit: str) -> list[Section]:
    """The section on the first projection along a path, or else on a path's losses, if any."""
    paths = [s.projection for s in sections if s.projection and "path_capital" in s.projection]
    losses = LossPages(results) if results and results.is_path else None
    if (pages := CapitalPages(paths[0]) if paths else losses) is None:
        return []
    caption, rows, columns = pages.listing()
    opened = (
        choose("bank", results.chosen_banks, rows["bank"].tolist())
        if results and results.chosen_banks
        else []
    )
    worst = rows.set_index("bank")["scenario"]
    risks = largest_risks(results, worst)
    foot = Block("foot", f"Amounts are in {unit or 'the unit of the inputs'}. {pages.reading}")
    blocks = {name: [*pages.page(name, risks[name]), foot] for name in worst.index}
    labels = [Column("bank", "Bank", "text"), Column("scenario", "Worst scenario", "text")]
    if worst.nunique() == 1:
        caption, labels = f"{caption}, which for all is “{worst.iloc[0]}”", labels[:1]
    listing = packed(caption, rows, [*labels, *columns], blocks, pages.source, opened)
    findings = losses.findings() if losses and not paths else []
    sheets = losses.sheets() if losses else {}
    return [Section("banks", "Bank by bank", [pages.method, listing], findings, sheets)]
