"""What the manual mentions exists: links, commands, options, functions, files and tests."""

import pkgutil
import re
import shlex
import tomllib
from itertools import pairwise

import pytest
import typer

from dstress.cli import app
from tests.docs.pages import ROOT, anchors, blocks, each_page, inline, spans, tokens

COMMAND = typer.main.get_command(app)
OPTION = r"(?<![\w-])--[a-z][a-z0-9-]*"
DASK_OPTIONS = {"--host"}


def descend(words):
    """The command that the first words name, and the other words."""
    command = COMMAND
    while words and words[0] in getattr(command, "commands", ()):
        command, words = command.commands[words[0]], words[1:]
    return command, words


def options(command):
    """Those of a command and of all commands under it."""
    own = {name for each in command.params for name in each.opts + each.secondary_opts}
    return own.union({"--help"}, *map(options, getattr(command, "commands", {}).values()))


@pytest.fixture(scope="module")
def known_options():
    scripts = [
        path.read_text(encoding="utf-8")
        for folder in ("examples", "deploy", "benchmarks")
        for path in (ROOT / folder).rglob("*.py")
    ]
    return options(COMMAND) | DASK_OPTIONS | set(re.findall(f'"({OPTION})"', "".join(scripts)))


@each_page
def test_blocks_have_a_known_language_and_toml_parses(page):
    for block in blocks(page):
        assert block.language in ("sh", "console", "python", "toml", "csv", "text"), block
        if block.language == "toml":
            assert tomllib.loads(block.text)


@each_page
def test_commands_that_cannot_run_here_parse(page):
    for block in blocks(page):
        text = "" if block.runs else block.text.replace("\\\n", " ")
        for line in re.findall(r"(?:^|\s)dstress (.*)", re.sub(r" #.*", "", text)):
            command, arguments = descend(shlex.split(line))
            assert not hasattr(command, "commands"), line
            command.make_context("dstress", arguments)


@each_page
def test_links_resolve(page):
    for token in inline(page, "link_open", "image"):
        link = token.attrs.get("href") or token.attrs["src"]
        if "://" not in link:
            path, _, anchor = link.partition("#")
            target = page.parent / path if path else page
            assert target.exists(), link
            assert not anchor or anchor in anchors(target), link


@each_page
def test_commands_and_options_exist(page, known_options):
    for span in spans(page):
        words = span.split() or [""]
        command, rest = descend(words[words[0] == "dstress" :])
        if words[0] == "dstress" and rest and hasattr(command, "commands"):
            assert not re.fullmatch(r"[a-z][a-z-]*", rest[0]), span
        known = known_options if command is COMMAND else options(command)
        for option in re.findall(OPTION, span):
            family = option.endswith("-") and any(name.startswith(option) for name in known)
            assert option in known or family, span


def tabled_functions(page):
    """The names in a table's column that is headed "Function in `package`"."""
    for before, token in pairwise(tokens(page)):
        if before.type == "table_open":
            packages = {}
        elif token.type == "tr_open":
            column = 0
        elif before.type in ("th_open", "td_open"):
            column += 1
            if header := re.fullmatch(r"Functions? in `([\w.]+)`", token.content):
                packages[column] = header[1]
            elif column in packages:
                for name in re.findall(r"`(\w+)`", token.content):
                    yield f"{packages[column]}.{name}"


@each_page
def test_python_names_exist(page):
    text = page.read_text(encoding="utf-8")
    dotted = re.findall(r"(?<![\w/.-])(?:dstress|examples)(?:\.\w+)+", text)
    for name in {*dotted, *tabled_functions(page)}:
        pkgutil.resolve_name(name)


@each_page
def test_files_and_tests_exist(page):
    pattern = r"(?<![\w/])((?:dstress|tests|examples|deploy|benchmarks)/[\w/.-]*)(?:::(\w+))?"
    for path, test in re.findall(pattern, "\n".join(spans(page))):
        assert (ROOT / path).exists() or path == "deploy/.env", path
        assert not test or f"def {test}(" in (ROOT / path).read_text(encoding="utf-8"), test


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*/[!_]*.py")), ids=lambda p: p.stem)
def test_every_example_is_in_the_index_and_run_by_a_test(script):
    test = ROOT / "tests" / "examples" / script.parent.name / f"test_{script.name}"
    assert f"{script.stem}.main(" in test.read_text("utf-8")
    assert f"({script.parent.name}/{script.name})" in (ROOT / "examples/README.md").read_text(
        "utf-8"
    )


@pytest.mark.parametrize("package", ["dstress", "examples", "benchmarks", "deploy"])
def test_pages_that_the_code_names_exist(package):
    files = [path for path in (ROOT / package).rglob("*") if path.suffix in (".py", ".yaml")]
    named = re.findall(r"docs/[\w/-]+\.md", "".join(path.read_text("utf-8") for path in files))
    assert named
    assert [page for page in named if not (ROOT / page).exists()] == []


def test_the_table_of_packages_follows_the_enforced_layers():
    contracts = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]
    layers = reversed(contracts["contracts"][0]["layers"])
    page = (ROOT / "docs/operations/architecture.md").read_text(encoding="utf-8")
    table = page[page.index("| Package |") :].partition("\n\n")[0]
    listed = re.findall(r"`(\w+)`", "".join(row.split("|")[1] for row in table.splitlines()))
    assert listed == [name for layer in layers for name in layer.split(" | ")]
