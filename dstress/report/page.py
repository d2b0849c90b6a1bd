"""Lay sections out as one HTML page that refers to nothing outside itself."""

from base64 import b64encode
from collections.abc import Sequence
from hashlib import sha256
from importlib.resources import files

from jinja2 import Environment, FunctionLoader, StrictUndefined
from markupsafe import Markup

from dstress._version import __version__
from dstress.report.parts import Banks, Note, Plot, Section, Table
from dstress.report.plots.style import to_svg
from dstress.report.summary.parts import Summary
from dstress.report.text import visible


def _source(name: str) -> str:
    return files("dstress.report").joinpath(name).read_text("utf-8")


def render(
    title: str, subtitle: str, summary: Summary, sections: Sequence[Section], notices: Sequence[str]
) -> str:
    """The page: its summary, the notices, and then the sections."""
    environment = Environment(
        loader=FunctionLoader(_source),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: value if isinstance(value, Markup) else visible(value),
    )
    environment.tests["plot"] = lambda block: isinstance(block, Plot)
    environment.tests["note"] = lambda block: isinstance(block, Note)
    environment.tests["banks"] = lambda block: isinstance(block, Banks)
    environment.tests["table"] = lambda block: isinstance(block, Table)
    environment.filters["svg"] = lambda plot, name: Markup(to_svg(plot.figure, name))
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    css, script = _source("page.css") + _source("summary/summary.css"), ""
    if any(isinstance(block, Banks) for section in sections for block in section.blocks):
        css, script = css + _source("banks/pages.css"), _source("banks/pages.js")
    return environment.get_template("page.html").render(
        title=title,
        subtitle=subtitle,
        summary=summary,
        sections=sections,
        notices=notices,
        version=__version__,
        css=Markup(css),
        script=Markup(script),
        digest=Markup(b64encode(sha256(script.encode()).digest()).decode()),
    )
