import io
import json
import subprocess
import sys

import pandas as pd
import psutil
import pytest

import dstress
from tests.studies import loans, mixed_register, write_study

ODD_NAMES = {"V": "007", "W": "NA", "X": "=SUM(A1)", "Y": "[red]\x1b[2J", "Z": "Société, «Z»"}


def command(*arguments, cwd):
    call = [sys.executable, "-m", "dstress", *arguments]
    return subprocess.run(call, cwd=cwd, capture_output=True, text=True, check=False)


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    """A cube from the real command, on the cluster that it starts itself."""
    folder = tmp_path_factory.mktemp("cli")
    text = 'kind = "gamma"\nvariance = 0.5\ncopula = "independent"\n[[scenario]]\nname = "base"\n'
    text += '[[scenario]]\nname = "bad"\npd_scale = 2'
    write_study(folder, mixed_register().replace({"bank": ODD_NAMES}), text)
    done = command("run", "study.toml", "--out", "cube.zarr", cwd=folder)
    assert (done.returncode, done.stdout) == (0, "")
    assert done.stderr.index("800.0 kB") < done.stderr.index("100%")
    assert "Warning" not in done.stderr
    return folder / "cube.zarr"


@pytest.mark.slow
def test_query_prints_the_contracts_columns_at_full_precision(cli, cube):
    rows = json.loads(cli("query", cube, "--format", "json", "--level", "0.95").out)
    exact = dstress.risk_measures(cube, 0.95)
    assert [row["bank"] for row in rows] == [*sorted(ODD_NAMES.values()), "system"] * 2
    assert [row["es"] for row in rows] == exact["es"].values.ravel().tolist()
    text = cli("query", cube, "--format", "csv", "--level", "0.95").out
    table = pd.read_csv(io.StringIO(text), converters={"var": float}, keep_default_na=False)
    assert text.startswith(
        "scenario,quarter,bank,level,el,el_se,sd,var,var_se,es,es_se,var_contribution,"
        "var_contribution_se,es_contribution,es_contribution_se,"
    )
    assert table["var"].tolist() == [row["var"] for row in rows]
    assert "'=SUM(A1)" in table["bank"].tolist()


def test_labels_stay_text_in_the_terminal(cli, cube):
    text = cli("query", cube).out
    assert r"[red]\x1b[2J" in text
    assert "\x1b" not in text


def test_choosing_a_bank_keeps_the_whole_system(cli, cube):
    everything = json.loads(cli("query", cube, "--format", "json").out)
    chosen = cli(
        "query", cube, "--bank", "007", "--scenario", "bad", "--quarter", "1", "--format", "json"
    )
    assert json.loads(chosen.out) == [everything[6]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--scenario", "bsae"], "Did you mean 'base'"),
        (["--bank", "nobody"], "no bank 'nobody'"),
        (["--quarter", "2030Q1"], "no quarter"),
        (["--level", "99"], "such as 0.99"),
    ],
)
def test_bad_queries(cli, cube, arguments, message):
    status, out, err = cli("query", cube, *arguments)
    assert (status, out) == (2, "")
    assert message in err


def test_a_thin_tail_warns_on_standard_error(cli, cube):
    status, out, err = cli("query", cube, "--level", "0.9999", "--format", "json")
    assert (status, len(json.loads(out))) == (0, 12)
    assert "ES is blank" in err


def test_check_and_expected_print_exact_losses(cli, tmp_path):
    study = write_study(tmp_path, loans(3, bank=list("XXY"), ead=100.0, lgd=0.5))
    for name in ("check", "expected"):
        rows = json.loads(cli(name, study, "--format", "json").out)
        assert {row["bank"]: row["el"] for row in rows} == pytest.approx(
            {"X": 1, "Y": 0.5, "system": 1.5}
        )
    assert len(json.loads(cli("expected", study, "--part", "pds", "--format", "json").out)) == 3


MATRIX = 'kind = "gaussian"\nloading = 0.4\ncorrelation = "matrix.csv"'
LOW_CHILD = """kind = "gamma"
variance = 1
copula = { theta = 3, children = ["A", { theta = 2, children = ["B", "C"] }] }"""
BAD_INPUTS = {
    "missing column": (loans(2).drop(columns="lgd"), None, ["register.csv", "'lgd'", "Add"]),
    "pd of 5": (loans(2, pd=[0.1, 5]), None, ["register.csv, row 3", "pd", "0.05 for 5%"]),
    "unknown factor": (
        loans(2, factor=["A", "Bee"]),
        'kind = "gamma"\nvariance = { A = 1, Be = 1 }',
        ["register.csv, row 3", "'Bee'", "Did you mean 'Be'"],
    ),
    "indefinite matrix": (None, MATRIX, ["matrix.csv", "positive semi-definite", "nearest"]),
    "low child theta": (None, LOW_CHILD, ["study.toml", "children[2]", "at least 3"]),
    "absent file": (None, MATRIX.replace("matrix", "none"), ["none.csv", "Check the path"]),
}


@pytest.mark.parametrize("case", BAD_INPUTS)
def test_bad_input_stops_before_anything_is_written(cli, tmp_path, case):
    register, text, expected = BAD_INPUTS[case]
    (tmp_path / "matrix.csv").write_text(",A,B,C\nA,1,.9,-.9\nB,.9,1,.9\nC,-.9,.9,1\n")
    study = write_study(tmp_path, register, text)
    before = set(tmp_path.iterdir())
    for arguments in (["check", study], ["run", study, "--out", tmp_path / "cube.zarr"]):
        status, out, err = cli(*arguments)
        assert (status, out) == (2, "")
        assert all(part in err for part in expected), err
    assert set(tmp_path.iterdir()) == before


@pytest.mark.slow
def test_an_existing_output_is_refused_without_a_traceback(cube):
    done = command("run", "study.toml", "--out", "cube.zarr", cwd=cube.parent)
    assert done.returncode == 2
    assert "--overwrite" in done.stderr
    assert "Traceback" not in done.stderr


def test_run_on_a_scheduler_by_address(cli, client, tmp_path):
    study, out = write_study(tmp_path), tmp_path / "cube.zarr"
    assert cli("run", study, "--out", out, "--scheduler", client.scheduler.address).status == 0
    assert dstress.open_cube(out).sizes["simulation"] == 20_000
    assert cli("run", study, "--out", out, "--scheduler", "x", "--workers", 1).status == 2


@pytest.mark.slow
def test_a_script_needs_no_main_guard(tmp_path):
    write_study(tmp_path)
    script = (
        "import dstress\nprint(dstress.run('study.toml', out='c.zarr', workers=1).sizes['bank'])"
    )
    (tmp_path / "script.py").write_text(script)
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, check=True
    )
    assert done.stdout.split() == [b"5"]


def test_the_local_cluster_listens_on_loopback_only(client):
    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    sockets = [
        c for process in processes for c in process.net_connections() if c.status == "LISTEN"
    ]
    assert len(sockets) >= 5
    assert {socket.laddr.ip for socket in sockets} == {"127.0.0.1"}


def test_help_imports_no_numerical_library():
    code = "import sys, dstress.cli; print({'numpy', 'pandas', 'dask'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
