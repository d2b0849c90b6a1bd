"""The examples, the notebook and the manual's code use only public names."""

import ast
import json
import re
from importlib import import_module
from pkgutil import iter_modules

import pytest

from tests.docs.pages import ROOT, blocks, each_page
from tests.public import PACKAGES


def used_names(code):
    """The dotted names that code imports, or reaches through what it imports."""
    nodes, bound = list(ast.walk(ast.parse(code))), {}
    for node in nodes:
        for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
            name = f"{node.module}.{alias.name}" if isinstance(node, ast.ImportFrom) else alias.name
            bound[alias.asname or alias.name] = name
    yield from bound.values()
    for node in nodes:
        if isinstance(node, ast.Attribute):
            first, _, rest = ast.unparse(node).partition(".")
            if first in bound:
                yield f"{bound[first]}.{rest}"


def private_names(code):
    public = [f"{home}.{key}." for home in PACKAGES for key in import_module(home).__all__]
    return {
        name
        for name in used_names(code)
        if name.startswith("dstress.") and name not in PACKAGES
        if not re.sub(r"[(\[]|$", ".", name).startswith(tuple(public))
    }


@pytest.mark.parametrize("script", sorted((ROOT / "examples").rglob("*.py")), ids=lambda p: p.name)
def test_an_example(script):
    assert not private_names(script.read_text("utf-8"))


def test_the_notebook():
    cells = json.loads((ROOT / "examples/explore_cube.ipynb").read_text("utf-8"))["cells"]
    code = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    assert "dstress.run" in set(used_names(code))
    assert not private_names(code)


@each_page
def test_a_page(page):
    code = []
    for block in blocks(page):
        in_shell = re.findall(r"""python -c (["'])(.*?)\1""", block.text, re.DOTALL)
        code += [block.text] if block.language == "python" else [text for _, text in in_shell]
    assert not private_names("\n".join(code))


@pytest.mark.parametrize(
    "code",
    [
        "from dstress.cube import open_cube",
        "from dstress.portfolio import SYSTEM",
        "import dstress.tables",
        "import dstress as d\nd.cube.stored_table(1)",
        "from dstress import report\nreport.writer",
    ],
)
def test_a_private_name_is_found(code):
    assert private_names(code)


@pytest.mark.parametrize("package", PACKAGES)
def test_no_module_hides_a_public_name(package):
    # Importing a module binds its name in its package, over a function of that name.
    module = import_module(package)
    assert not {inner.name for inner in iter_modules(module.__path__)} & set(module.__all__)
