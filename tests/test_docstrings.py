"""What help() shows of every public function, class and method."""

import dataclasses
import inspect
import re
from importlib import import_module

import pytest

from tests.public import PACKAGES

_HEADING = re.compile(r"^(\w[\w ]*)\n-{3,}$", re.MULTILINE)


def public():
    for package in PACKAGES:
        module = import_module(package)
        for key in module.__all__:
            if callable(value := getattr(module, key)):
                yield f"{package}.{key}", value
            for name in vars(value) if inspect.isclass(value) else []:
                if not name.startswith(("_", "model_")) and inspect.isroutine(getattr(value, name)):
                    yield f"{package}.{key}.{name}", getattr(value, name)


PUBLIC = dict(public())


def entries(section):
    """The names at a section's margin, each with the indented text below it."""
    found = re.findall(r"^(\S.*)((?:\n+ +.*)*)", section, re.MULTILINE)
    return [
        (name.strip(" *"), text.strip())
        for names, text in found
        for name in names.split(" : ")[0].split(",")
    ]


def fields(kind):
    if dataclasses.is_dataclass(kind):
        return [field.name for field in dataclasses.fields(kind) if field.name[0] != "_"]
    return list(getattr(kind, "_fields", None) or getattr(kind, "model_fields", []))


def faults(value):
    text, *rest = _HEADING.split(inspect.cleandoc(value.__doc__ or ""))
    sections = dict(zip(rest[::2], rest[1::2], strict=True))
    if not re.fullmatch(r"[A-Z].* .*\.", text.strip().split("\n\n")[0]):
        yield "the summary is not a sentence on one line"
    if inspect.isclass(value):
        wanted, headings = fields(value), ["Parameters", "Attributes"]
    else:
        signature = inspect.signature(value)
        wanted, headings = [name for name in signature.parameters if name != "self"], ["Parameters"]
        returns = signature.return_annotation not in (None, "None")
        if returns != bool(sections.get("Returns", "").strip()):
            yield "Returns is missing" if returns else "Returns describes nothing"
    described = [entry for heading in headings for entry in entries(sections.get(heading, ""))]
    names = [name for name, _ in described]
    yield from (f"{name} is missing" for name in wanted if name not in names)
    yield from (f"{name} does not exist" for name in names if name not in wanted)
    yield from (f"{name} is not described" for name, words in described if not words)
    for name, words in described:
        if re.fullmatch(r"(As (for|in)|See) \S+", words):
            yield f"{name} only points elsewhere"


@pytest.mark.parametrize("name", PUBLIC)
def test_help_gives_a_summary_each_parameter_and_the_result(name):
    assert not list(faults(PUBLIC[name]))


def test_functions_classes_and_methods_are_all_checked():
    assert {"dstress.run", "dstress.Study", "dstress.Study.from_file"} <= set(PUBLIC)
    assert "dstress.portfolio.LogitFit.predict" in PUBLIC


def test_each_kind_of_fault_is_found():
    def careless(level, seed, client, *, draws) -> float:
        """the loss

        Parameters
        ----------
        level, bank
            The confidence level, and the bank.
        seed
        client
            As for `run`.
        """

    assert list(faults(careless)) == [
        "the summary is not a sentence on one line",
        "Returns is missing",
        "draws is missing",
        "bank does not exist",
        "seed is not described",
        "client only points elsewhere",
    ]
