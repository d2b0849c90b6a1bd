"""The report's first pages, which answer the board's question and say how far to trust that."""

from collections.abc import Sequence

from dstress.report.parts import Section
from dstress.report.results import Results
from dstress.report.summary import capital, losses
from dstress.report.summary.parts import Summary


def summarise(results: Results | None, sections: Sequence[Section], unit: str) -> Summary:
    """The summary of the first capital path, or else of the cube and the sections' findings."""
    findings = sorted((x for one in sections for x in one.findings), key=lambda x: not x.alert)
    scores = [section.score for section in sections if section.score][:2]
    absent = "None is included, so the model's own error is not shown here."
    tested = "Backtest", " ".join(scores) or absent
    for result in (section.projection for section in sections):
        if result is not None and "path_capital" in result:
            first = capital.summary(result, unit)
            return first._replace(trust=[*first.trust, tested], findings=findings)
    if results is None:
        return Summary(findings=findings)
    first = losses.summary(results)
    return first._replace(trust=[*first.trust, tested], findings=findings)
