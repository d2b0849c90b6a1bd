"""Lay sections out as one HTML page that refers to nothing outside itself."""

from collections.abc import Sequence
from importlib.resources import files

from jinja2 import Environment, StrictUndefined
from markupsafe import Markup

from dstress._version import __version__
from dstress.report.parts import Choice, Plot, Section, Table
from dstress.report.plots.style import to_svg
from dstress.report.text import visible


def render(title: str, subtitle: str, sections: Sequence[Section], notices: Sequence[str]) -> str:
    """The page, with the sections' findings first, and alerts first among those."""
    environment = Environment(
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: value if isinstance(value, Markup) else visible(value),
    )
    environment.tests["plot"] = lambda block: isinstance(block, Plot)
    environment.tests["choice"] = lambda block: isinstance(block, Choice)
    environment.tests["table"] = lambda block: isinstance(block, Table)
    environment.filters["svg"] = lambda plot, name: Markup(to_svg(plot.figure, name))
    findings = [finding for section in sections for finding in section.findings]
    choices = [b for section in sections for b in section.blocks if isinstance(b, Choice)]
    folder = files("dstress.report")
    return environment.from_string((folder / "page.html").read_text("utf-8")).render(
        title=title,
        subtitle=subtitle,
        findings=sorted(findings, key=lambda finding: not finding.alert),
        sections=sections,
        notices=notices,
        options=max((len(choice.plots) for choice in choices), default=0),
        version=__version__,
        css=Markup((folder / "page.css").read_text("utf-8")),
    )
