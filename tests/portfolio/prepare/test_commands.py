import io
import json

import pandas as pd
import pytest

from tests.studies import loans, write_study

RAW = (
    "Bank;Borrower;Industry;EAD;PD;Collateral;Maturity\n"
    "X;007;29.1;1.000,0;2%;500;2,5\n"
    "Y;007;29.1;50,5;;;1\n"
)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "raw.csv").write_text(RAW)
    (tmp_path / "map.csv").write_text("industry,factor\n29*,Cars\n")
    return tmp_path


@pytest.mark.slow
def test_prepare_writes_a_register_that_a_study_takes(cli, folder):
    command = "prepare", "raw.csv", "--mapping", "map.csv", "--out", "register.csv"
    study = write_study(folder)
    assert cli(*command).status == 2
    done = cli(*command, "--overwrite", "--lgd-secured", 0.25, "--format", "json")
    touched = {line["rule"]: (line["rows"], line["ead"]) for line in json.loads(done.out)}
    assert (touched["borrower_pd"], touched["lgd_secured"]) == ((1, 50.5), (1, 500))
    assert (folder / "register.csv").read_text().splitlines() == [
        "bank,borrower,factor,ead,pd,lgd,industry,maturity",
        "X,007,Cars,1000.0,0.02,0.35,29.1,2.5",
        "Y,007,Cars,50.5,0.02,0.45,29.1,1.0",
    ]
    checked = cli("check", study)
    assert (checked.status, "Notice" in checked.err) == (0, False)


@pytest.mark.slow
def test_logit_prints_coefficients_the_summary_or_pds(cli, folder):
    rows = ["0,yes"] * 10 + ["0,no"] * 90 + ["1,yes"] * 10 + ["1,no"] * 10
    (folder / "firms.csv").write_text("\n".join(["x,failed", *rows]))
    command = "logit", "firms.csv", "--ratio", "x", "--outcome", "failed"
    assert "AUC 0.7000" in cli(*command).err
    summary = json.loads(cli(*command, "--part", "summary", "--format", "json").out)
    assert summary[0]["auc"] == pytest.approx(0.7)
    loans(2, x=[0, 1]).drop(columns="pd").to_csv("new.csv", index=False)
    assert cli(*command, "--predict", "new.csv", "--out", "rated.csv").status == 0
    assert pd.read_csv("rated.csv")["pd"].tolist() == pytest.approx([0.1, 0.5])
    (folder / "rated.toml").write_text('file = "rated.csv"\nfractions = ["pd"]')
    assert cli("prepare", "rated.toml").status == 0


def test_concentration_of_a_table_or_of_a_study(cli, folder):
    for source in (write_study(folder, loans(4)), "register.csv"):
        printed = pd.read_csv(io.StringIO(cli("concentration", source, "--format", "csv").out))
        assert printed["name_hhi"].tolist() == [0.25, 0.25]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("prepare raw.csv --out raw.csv --overwrite", "is an input"),
        ("prepare raw.csv --pd-floor 3", "Give a fraction"),
        ("prepare raw.csv", "--mapping"),
        ("logit raw.csv --ratio ead --part summary --predict raw.csv", "not both"),
        ("concentration raw.csv --var", "needs a model"),
        ("concentration raw.csv --level 0.99", "need --var"),
        ("concentration study.toml --var --level 99", "between 0 and 1"),
    ],
)
def test_misuse(cli, folder, command, message):
    outcome = cli(*command.split())
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err
