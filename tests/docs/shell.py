"""Run shell text in bash, with `dstress` and `python` answered by this process.

So quotes, patterns and here-documents behave as a reader's do, and no line pays for starting an
interpreter and a cluster.
"""

import importlib
import io
import os
import socket
import subprocess
import tempfile
from contextlib import redirect_stdout

from dstress.cli import main
from examples._common import script

# Added to an example's command line, to keep it short.
SCALED_DOWN = {
    "examples.eba2016.npl": ["--draws", "1000"],
    "examples.fed.one_year": ["--draws", "10000"],
    "examples.market.joint_risk": ["--step", "1000"],
    "examples.papers.cost_of_capital": ["--draws", "10000"],
    "examples.papers.crash_test": ["--draws", "10000"],
    "examples.papers.mpress": ["--draws", "10000"],
    "examples.papers.systemic_cca": ["--step", "100"],
}

# A request is a count, the folder and the words. The reply is the output. Each ends in a NUL.
_PRELUDE = r"""
set -euo pipefail
ask() {
    printf '%s\0' $# "$PWD" "$@" >&$CHANNEL
    IFS= read -r -d '' reply <&$CHANNEL
    printf %s "$reply"
}
dstress() { ask dstress "$@"; }
python() { ask python "$@"; }
"""


def _call(words: list[str]) -> None:
    match words:
        case ["dstress", *arguments]:
            main(arguments)
        case ["python", "-c", code]:
            exec(code, {})
        case ["python", "-m", name, *arguments] if name.startswith("examples."):
            example = importlib.import_module(name)
            script(lambda _: example.main(arguments + SCALED_DOWN.get(name, [])))
        case _:
            assert words == ["done"], f"Cannot run {words}. Mark it <!-- not run: REASON -->."


def _output(words: list[str]) -> str:
    with redirect_stdout(io.StringIO()) as printed:
        try:
            _call(words)
        except SystemExit as stop:
            if stop.code:
                raise AssertionError(f"{words} exits with status {stop.code}.") from None
    return printed.getvalue()


def run_shell(text: str) -> str:
    """Standard output. Any failure is raised, and this process follows the text's `cd`."""
    ours, theirs = socket.socketpair()
    with tempfile.TemporaryFile("w+", encoding="utf-8") as printed:
        with theirs:
            bash = subprocess.Popen(
                ["bash", "-c", f"{_PRELUDE}\n{text}\nask done"],
                env=os.environ | {"CHANNEL": str(theirs.fileno())},
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=printed,
            )
        with bash, ours, ours.makefile("rb") as requests:

            def field() -> str:
                return b"".join(iter(lambda: requests.read(1) or b"\0", b"\0")).decode()

            while count := field():
                os.chdir(field())
                ours.sendall(_output([field() for _ in range(int(count))]).encode() + b"\0")
        assert bash.returncode == 0, f"bash exits with status {bash.returncode}."
        printed.seek(0)
        return printed.read()
