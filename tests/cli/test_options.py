"""What all commands share: their options, and where results go."""

import json
import tomllib

import pandas as pd
import pytest
import typer.main

from dstress.cli import app
from dstress.tables import Label, Number, read_table
from tests.studies import loans


def commands(group, prefix=""):
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, f"{name} ")
        else:
            yield prefix + name, command


COMMANDS = dict(commands(typer.main.get_command(app)))
CLUSTER = {
    "--workers",
    "--scheduler",
    "--scheduler-file",
    "--tls-ca-file",
    "--tls-cert",
    "--tls-key",
}


@pytest.mark.slow
def test_shared_options_come_whole_and_every_parameter_has_help(cli):
    for name, command in COMMANDS.items():
        options = {flag for parameter in command.params for flag in parameter.opts}
        if name not in ("demo", "init", "run", "report", "settings"):
            assert {"--format", "--out", "--overwrite"} <= options, name
        assert options & CLUSTER in (set(), CLUSTER), name
        assert all(parameter.help for parameter in command.params), name
        assert cli(*name.split(), "--help").status == 0


@pytest.fixture
def book(tmp_path):
    loans(bank="=A", asset_class="corporate").to_csv(tmp_path / "book.csv", index=False)
    return tmp_path / "book.csv"


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".parquet", ".json"])
def test_out_writes_the_kind_of_file_that_it_names(cli, book, suffix):
    out = book.with_name(f"capital{suffix}")
    printed = pd.DataFrame(json.loads(cli("irb", book, "--format", "json", "--out", out).out))
    assert out.read_bytes()[:2] == {".csv": b"ba", ".xlsx": b"PK", ".parquet": b"PA"}.get(
        suffix, b"[\n"
    )
    saved = pd.read_json(out) if suffix == ".json" else out
    frame = read_table(saved, [Label("bank"), Number("rwa")], what="result").frame
    assert frame["bank"].tolist() == ["=A", "system"]
    assert frame["rwa"].tolist() == pytest.approx(printed["rwa"].tolist(), rel=1e-14)


def test_out_replaces_a_file_only_on_request_and_an_input_never(cli, book):
    before, other = book.read_text(), book.with_name("notes.csv")
    other.write_text("mine")
    assert "add --overwrite" in cli("irb", book, "--out", other).err
    assert "is an input" in cli("irb", book, "--out", book, "--overwrite").err
    assert (book.read_text(), other.read_text()) == (before, "mine")
    assert cli("irb", book, "--out", other, "--overwrite").status == 0
    assert other.read_text().startswith("bank,ead")


@pytest.mark.parametrize("name", ["prepare", "solvency", "haircuts", "liquidity", "cca"])
def test_printed_settings_are_commented_toml(cli, name):
    printed = cli("settings", name).out
    assert printed.startswith("#")
    assert tomllib.loads(printed)


def test_a_format_that_cannot_be_written_is_refused(cli, book):
    assert "end in .xlsx" in cli("irb", book, "--out", book.with_suffix(".xls")).err
    assert not book.with_suffix(".xls").exists()


def test_bank_picks_rows_wherever_a_table_has_banks(cli, book):
    book.write_text("bank,cash,wholesale_unsecured\nA,1,10\nB,2,10\n")
    rows = json.loads(cli("liquidity", book, "--bank", "B", "--format", "json").out)
    assert [row["bank"] for row in rows] == ["B"] * 5
    assert "this is none" in cli("haircuts", "--fsap", "--bank", "B").err


@pytest.mark.parametrize(
    ("name", "text", "remedy"),
    [
        ("book.csv", "bank,ead\n", "not a table"),
        ("s.toml", "percent = []\npercent = []\n", "in one list"),
        ("s.toml", "Großbanken = 1\n", "any key with a space or an accent"),
    ],
)
def test_a_toml_slip_gets_its_own_remedy(cli, tmp_path, name, text, remedy):
    (tmp_path / name).write_text(text, encoding="utf-8")
    assert remedy in cli("check", tmp_path / name).err
