"""No command loses a user's file, or lets a label command the terminal."""

import json
import sys
from pathlib import Path

import pandas as pd
import pytest

from dstress import InputError, write_table
from dstress.cli.terminal import Format, show
from dstress.report import write_report
from tests.provenance.cases import BOOK, write_study


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("liquidity absent.csv --report", "report.html"),
        ("report absent.zarr --out", "report.html"),
        ("report absent.zarr --out new.html --excel", "tables.xlsx"),
        ("macro varx absent.csv absent.csv --exogenous gdp:1 --coefficients", "fit.csv"),
    ],
)
def test_an_existing_file_is_refused_before_any_input_is_read(cli, line, file):
    Path(file).write_text("Signed off")
    status, _, err = cli(*line.split(), file)
    assert (status, err) == (
        2,
        f"Error: {file} already exists. Choose another name, or add --overwrite.\n",
    )
    assert Path(file).read_text() == "Signed off"


def test_the_demo_and_write_report_spare_a_report(cli):
    Path("report.html").write_text("Signed off")
    assert cli("demo", "--out", ".").status == 2
    with pytest.raises(InputError, match="--overwrite"):
        write_report("absent.zarr", "report.html")
    assert [path.read_text() for path in Path().iterdir()] == ["Signed off"]


@pytest.mark.parametrize(
    "line",
    [
        "check study.toml --out book.csv",
        "liquidity book.csv --report book.csv",
        "report --liquidity book.csv --out book.csv",
    ],
)
def test_an_input_is_never_replaced(cli, tmp_path, line):
    write_study(tmp_path)
    status, _, err = cli(*line.split(), "--overwrite")
    assert (status, "book.csv is an input" in err) == (2, True)
    assert Path("book.csv").read_text("utf-8") == BOOK


@pytest.mark.parametrize("label", ["\x1b]0;title\x07", "a\rb", "\x9b2J", "\x7f", "\u202e"])
def test_only_a_terminal_has_control_characters_spelled_out(capsys, monkeypatch, label):
    frame = pd.DataFrame({"bank": [f"Ä{label}"], f"x{label}": [1]})
    write_table(frame, "file.csv")
    show(frame, Format.CSV)
    assert capsys.readouterr().out.encode() == Path("file.csv").read_bytes()
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    for form in Format:
        show(frame, form)
        assert all(line.isprintable() for line in capsys.readouterr().out.split("\n"))
    show(frame, Format.JSON)
    assert json.loads(capsys.readouterr().out) == frame.to_dict("records")
