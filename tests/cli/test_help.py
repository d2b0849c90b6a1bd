"""`dstress --help` leads with the main job, and lists every command once."""

import re

import pytest
import typer.main

from dstress.cli import app

MAIN_JOB = ["demo", "init", "check", "run", "query", "capital", "report"]
COMMANDS = typer.main.get_command(app).commands


@pytest.fixture
def screen(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    return cli("--help").out


def listed(text):
    return re.findall(r"^  ([a-z][a-z-]+)  +[A-Z]", text, re.MULTILINE)


def test_the_main_job_comes_first_and_fits_on_one_screen(screen):
    first = screen[: screen.index("More on a study")].splitlines()
    assert listed("\n".join(first)) == MAIN_JOB
    assert len(first) <= 24
    assert max(map(len, screen.splitlines())) <= 80


def test_every_command_has_one_line_and_the_papers_methods_come_last(screen):
    assert sorted(listed(screen)) == sorted(COMMANDS)
    assert not re.search(r"^   ", screen, re.MULTILINE)
    papers = listed(screen[screen.index("The papers' methods") :])
    assert {"irb", "solvency", "liquidity", "cca"} <= set(papers)
    assert not {"prepare", "calibrate", "contributions"} & set(papers)


def test_a_group_shows_its_commands_whole_first_lines(cli):
    shown = "".join(cli("cca", "--help").out.split())
    for command in COMMANDS["cca"].commands.values():
        assert "".join(command.help.splitlines()[0].split()) in shown
