"""`dstress init` writes a study that `check` accepts, and marks what it does not know."""

import io
import tomllib
from pathlib import Path

import pandas as pd
import pytest

TAPE = "Client,Client type,Balance,PD %,Sector\na,SME,100,0.5,Cars\nb,SME,200,0.8,Steel\n"


@pytest.fixture
def init(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def init(text, *options):
        Path("tape.csv").write_text(text)
        return cli("init", "tape.csv", *options)

    return init


def expected_loss(cli, study="study.toml"):
    outcome = cli("check", study, "--format", "csv")
    assert outcome.status == 0, outcome.err
    return pd.read_csv(io.StringIO(outcome.out))["el"].iloc[-1]


@pytest.mark.parametrize(
    ("text", "loss"),
    [
        (TAPE, 0.45 * 2.1),
        ("Loan tape\n\nBalance;PD;LGD\n100;0,5;40\n200;2;50\n100;3;10\n", 2.5),
        ("ObligorID,Exposure class,Exposure (EUR),PD %,LGD %\na,x,100,0.02,0.4\n", 0.8),
        ("Customer,Outstanding,PD (%),LGD\na,100,2%,40%\n", 0.8),
        ("ead,Lifetime PD,PD 12m\n100,0.3,0.02\n", 0.9),
        ("Reporting date,Client,ead,pd\n31.12.2024,a,900,0.01\n30.06.2025,a,100,0.01\n", 0.45),
        ("bank,borrower,outstanding,,\n,,end of 2021,end of 2022,pd\nX,a,90,100,0.01\n", 0.45),
        ("Country,ead,pd\nDE,100,0.01\nIT,100,0.01\nTotal,200,0.01\n", 0.9),
        ("Sector,Country,ead,pd\nCars,DE,100,0.01\nCars,Total,100,0.01\n", 0.45),
    ],
)
def test_the_study_is_accepted(init, cli, text, loss):
    assert init(text).status == 0
    assert expected_loss(cli) == pytest.approx(loss)


@pytest.mark.parametrize("kind", ["excel", "parquet"])
def test_other_formats_and_folders(cli, tmp_path, kind):
    file = tmp_path / ("tape.xlsx" if kind == "excel" else "tape.parquet")
    getattr(pd.read_csv(io.StringIO(TAPE)), f"to_{kind}")(file, index=False)
    (tmp_path / "work").mkdir()
    cli("init", file, "--out", tmp_path / "work" / "s.toml")
    assert expected_loss(cli, tmp_path / "work" / "s.toml") == pytest.approx(0.945)


def test_guesses_and_assumptions_are_marked(init):
    init("Balance,PD %\n100,0.5\n")
    lines = {line.split(" = ")[0]: line for line in Path("study.toml").read_text().splitlines()}
    for key in ("bank", "borrower", "factor", "lgd", "kind", "loading", "correlation"):
        assert "# ASSUMED" in lines[key]
    for key in ("ead", "pd", "percent"):
        assert "# GUESS" in lines[key]


@pytest.mark.parametrize("header", ["Grade", "PD (bp)", "PD band"])
def test_no_pd_is_invented(init, cli, header):
    assert "no column was found for pd" in init(f"Client,Balance,{header}\na,100,3\n").err
    assert "no column 'pd'" in cli("check", "study.toml").err


def test_one_outlier_is_not_percent(init, cli):
    init("ead,pd,lgd\n1,0.01,0.4\n1,1.2,1.04\n1,0.02,0.3\n")
    assert "percent" not in tomllib.loads(Path("study.toml").read_text())["portfolio"]


def test_nothing_is_overwritten_unasked(init):
    Path("study.toml").write_text("mine")
    assert "already exists" in init(TAPE).err
    assert Path("study.toml").read_text() == "mine"
    assert "register itself" in init(TAPE, "--out", "tape.csv", "--overwrite").err
    assert init(TAPE, "--overwrite").status == 0


def test_headers_stay_text(cli, tmp_path):
    odd = 'Balance "net"\\\n[simulation]\nseed = 2 \x1b\x7f€'
    pd.DataFrame({odd: [100], f"{odd}!": [5], "pd": [0.01]}).to_parquet(tmp_path / "tape.parquet")
    cli("init", tmp_path / "tape.parquet", "--out", study := tmp_path / "study.toml")
    assert tomllib.loads(study.read_text())["portfolio"]["columns"]["ead"] == odd
    assert expected_loss(cli, study) == pytest.approx(0.45)


def test_each_open_doubt_has_its_lines_to_uncomment(init, cli):
    rows = "a,100,0.5,EUR,solo,20\nb,300,0.3,USD,solo,20\na,150,0.5,EUR,group,20\n"
    assert "settle 4 doubt(s)" in init(f"client,ead,pd,ccy,consolidation,n_loans\n{rows}").err
    assert cli("check", "study.toml").status == 2
    text = Path("study.toml").read_text()
    for line in [
        'where = { consolidation = "solo" }',
        'percent = ["pd"]',
        '"currencies",',
        "count =",
    ]:
        assert f"# {line}" in text
        text = text.replace(f"# {line}", line)
    Path("study.toml").write_text(text)
    assert expected_loss(cli) == pytest.approx(0.45 * (0.5 + 0.9))
