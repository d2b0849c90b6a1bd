"""Each page's commands and Python code run, in order, in a small copy of the demo's folder."""

import doctest
import re
import shutil
from contextlib import nullcontext
from pathlib import Path

import pytest

import dstress
from dstress.simulation import cluster
from dstress.synthetic import cycle, demo
from examples.papers import _sectors, three_pillars
from tests.docs.pages import PAGES, ROOT, blocks
from tests.docs.shell import run_shell

pytestmark = pytest.mark.filterwarnings("ignore::dstress.Notice", "ignore::dstress.ThinTailWarning")

CODE = {
    page: found
    for page in PAGES
    if (found := [b for b in blocks(page) if b.runs and b.language in ("sh", "console", "python")])
}


@pytest.fixture(scope="module")
def small_demo(client, tmp_path_factory):
    """The demo's inputs and cubes, with fewer borrowers and draws, and its last quarter."""
    folder = tmp_path_factory.mktemp("demo")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(demo, "BORROWERS", 600)
        patch.setattr(demo, "FACTOR_DRAWS", 10_000)
        patch.setattr(demo, "STRESS_START", demo.LAST_QUARTER)
        patch.setattr(demo, "HISTORIES", 2000)
        patch.setattr(cycle, "QUARTERS", 4)
        demo.write_demo(folder)
    for study in (folder / "study.toml", folder / "path" / "study.toml"):
        dstress.run(study, study.with_name("cube.zarr"), client=client, progress=False)
    return folder


@pytest.fixture
def folder(small_demo, client, tmp_path, monkeypatch):
    """The reader's working folder. A command that would start a cluster gets the tests' own."""
    shutil.copytree(small_demo, tmp_path, dirs_exist_ok=True)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cluster, "local_client", lambda workers: nullcontext(client))
    monkeypatch.setattr(_sectors, "BORROWERS", 500)
    monkeypatch.setattr(three_pillars, "BANKS", 40)
    return tmp_path


def run_console(text):
    """Run each `$` line, and compare its output. `...` stands for any text."""
    _, *parts = re.split(r"^\$ ((?:.*\\\n)*.*)\n", text, flags=re.MULTILINE)
    assert parts, "A console block needs a line that starts with $."
    for command, shown in zip(parts[::2], parts[1::2], strict=True):
        printed = run_shell(command)
        assert doctest.OutputChecker().check_output(shown, printed, doctest.ELLIPSIS), printed


@pytest.mark.slow
@pytest.mark.parametrize("page", CODE, ids=lambda page: page.name)
def test_the_page_runs_and_spares_the_demos_inputs(page, folder, small_demo, request):
    names = {}
    for block in CODE[page]:
        if "DATA" in block.text and not Path("DATA").exists():
            Path("DATA").symlink_to(request.getfixturevalue("shared_data"))
        try:
            if block.language == "python":
                exec(compile("\n" * block.line + block.text, page, "exec"), names)
            else:
                {"sh": run_shell, "console": run_console}[block.language](block.text)
        except Exception as error:
            error.add_note(f"In the block at {page.name}:{block.line}")
            raise
    for file in [*small_demo.iterdir(), *(small_demo / "path").iterdir()]:
        if file.is_file():
            assert (folder / file.relative_to(small_demo)).read_bytes() == file.read_bytes(), file


@pytest.mark.parametrize(
    "text",
    [
        "$ false\n",
        "$ dstress query absent.zarr\n",
        "$ dstress --version\ndstress 0\n",
        "$ python -c 'assert False'\n",
        "$ python -m benchmarks\n",
    ],
)
def test_a_faulty_block_fails(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(AssertionError):
        run_console(text)
