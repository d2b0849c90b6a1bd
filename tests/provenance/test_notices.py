"""What a run assumed is stored in its cube, and shown with whatever is made from it."""

import json
import shutil
import warnings
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import pandas as pd
import pytest

import dstress
from dstress.cube.location import Location
from dstress.cube.lock import claimed
from dstress.errors import notify
from dstress.portfolio import read_register
from dstress.provenance import recording
from dstress.simulation.filling import fill
from dstress.study import resolve
from dstress.study.capital import CapitalInputs
from dstress.tables import already_checked, read_series
from tests.provenance.cases import BOOK, STUDY, sheets, write_study

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
RELEASED = Path(__file__).parents[1] / "cube" / "released"
SAID = "a rule was applied <here>"


@pytest.fixture
def run(client):
    return lambda study, **mode: dstress.run(
        study, "cube.zarr", client=client, progress=False, **mode
    )


@pytest.fixture
def noisy(tmp_path, monkeypatch):
    """A study that gives a notice twice, which begins with the path of its register."""
    module = import_module("dstress.study.resolve")
    build = module.build_model

    def with_notice(study, section, register):
        for _ in range(2):
            notify(f"{register.source}: {SAID}")
        return build(study, section, register)

    monkeypatch.setattr(module, "build_model", with_notice)
    return write_study(tmp_path)


def stored():
    return dstress.open_cube("cube.zarr").attrs["notices"]


@pytest.mark.slow
def test_notices_outlast_filters_resume_extension_and_repair(noisy, run, tmp_path, client):
    with warnings.catch_warnings(action="ignore"):
        run(noisy)
    expected = [f"book.csv: {SAID}"]
    assert stored() == expected
    (moved := tmp_path / "elsewhere").mkdir()
    shutil.rmtree("cube.zarr/loss/c")
    run(write_study(moved), resume=True)
    run(write_study(moved, study=STUDY.replace("10000", "12000")), extend=True)
    shutil.rmtree("cube.zarr/loss/c")
    dstress.repair_cube("cube.zarr", client=client, progress=False)
    assert stored() == expected


@pytest.mark.slow
def test_info_and_workbooks_show_them_and_a_query_points_to_them(noisy, run, cli):
    run(noisy)
    assert cli("info", "cube.zarr").out.count(SAID) == 1
    facts = json.loads(cli("info", "cube.zarr", "--format", "json").out)
    assert (facts["notices"], [facts["notice.1"]]) == (1, stored())
    for command in ("query", "verify"):
        outcome = cli(command, "cube.zarr", "--format", "csv", "--out", f"{command}.xlsx")
        assert "1 notice(s), which `dstress info" in outcome.err
        assert "notice" not in outcome.out
        assert sheets(f"{command}.xlsx")["Notices"]["notice"][0] == stored()[0]
    cli("check", noisy, "--out", "check.xlsx")
    assert sheets("check.xlsx")["Notices"]["notice"].tolist() == stored()


@pytest.mark.slow
def test_a_report_shows_them_and_names_borrowers_only_on_request(noisy, run, cli, monkeypatch):
    def with_warning(*args, **options):
        notify("The report's own.", dstress.ThinTailWarning)
        return dstress.risk_measures(*args, **options)

    monkeypatch.setattr("dstress.report.results.risk_measures", with_warning)
    run(noisy)
    for name, options in {"ranks": [], "names": ["--names"]}.items():
        line = f"report cube.zarr --out {name}.html --excel {name}.xlsx"
        outcome = cli(*line.split(), *options)
        page, book = Path(f"{name}.html").read_text("utf-8"), sheets(f"{name}.xlsx")
        assert page.count("a rule was applied &lt;here&gt;") == 1
        assert page.count("The report&#39;s own.") == 1
        assert book["Notices"]["notice"].tolist() == [*stored(), "The report's own."]
        cells = "".join(sheet.to_csv() for sheet in book.values())
        assert ("Schmidt" in page) == ("Schmidt" in cells) == bool(options)
        assert "Schmidt" not in outcome.err
        assert book["Largest borrowers"]["rank"].tolist() == [1, 2, 3, 4]


@pytest.mark.slow
def test_a_clean_study_has_none_and_a_replaced_cube_forgets_its_own(noisy, run, cli, monkeypatch):
    run(noisy)
    monkeypatch.undo()
    monkeypatch.chdir(noisy.parent)
    run(noisy, overwrite=True)
    assert (stored(), dstress.cube_info("cube.zarr")["notices"]) == ([], 0)
    assert "notice" not in cli("verify", "cube.zarr").err


@pytest.mark.slow
def test_a_missed_precision_target_is_a_notice_until_it_is_met(tmp_path, run):
    target = "es_precision = {}\nmax_factor_draws = {}\nes_level = 0.9\n"
    run(write_study(tmp_path, study=STUDY + target.format(0.001, 10000)))
    assert ["The budget is spent" in notice for notice in stored()] == [True]
    run(write_study(tmp_path, study=STUDY + target.format(0.3, 20000)), extend=True)
    assert stored() == []


@pytest.mark.slow
@pytest.mark.parametrize("name", ["format1.zarr", "format2-student.zarr"])
def test_an_older_cube_does_not_claim_to_have_had_none(name, cli, client):
    shutil.copytree(RELEASED / name, "cube.zarr")
    shutil.rmtree("cube.zarr/loss/c/0")
    dstress.repair_cube("cube.zarr", client=client, progress=False)
    assert dstress.cube_info("cube.zarr")["notices"] == "not recorded"
    assert "stored no notices" in cli("query", "cube.zarr", "--out", "q.xlsx").err
    assert "stored no notices" in sheets("q.xlsx")["Notices"]["notice"][0]


def test_an_accepted_doubt_is_disclosed_without_a_warning(tmp_path, run):
    text = STUDY.replace("[model]", 'accept = ["repeats"]\n[model]')
    text += '[[scenario]]\nname = "odd"\npd_scale = 50\naccept = ["units"]\n'
    study = write_study(tmp_path, study=text)
    Path("book.csv").write_text(BOOK + BOOK.partition("\n")[2], encoding="utf-8")
    with warnings.catch_warnings(action="error", category=dstress.Notice):
        run(study)
    assert stored() == [
        'book.csv: accept = ["repeats"] declares that each of the equal rows counts.',
        """Scenario 'odd': accept = ["units"] declares that the numbers are in the unit that """
        "dstress reads.",
    ]
    with recording() as record:
        read_register(already_checked(pd.read_csv("book.csv")))
    assert not record.notices


def test_a_series_discloses_what_was_accepted_once():
    rates = pd.DataFrame({"quarter": ["2020Q1", "2020Q2"], "A": [0.01, 0.02]})
    with recording() as record:
        read_series(dstress.TableFile(file=rates, accept=["units"]), what="history")
    assert ['accept = ["units"]' in notice for notice in record.notices] == [True]


@pytest.mark.slow
def test_notices_of_replaced_capital_inputs_go_with_them(tmp_path, client):
    def run(tax, notices):
        capital = CapitalInputs(settings={"tax": tax}, tables={})
        given = replace(resolve(write_study(tmp_path)), capital=capital, notices=notices)
        with claimed(Location.of("cube.zarr")) as claim:
            fill(client, given, claim, "resume", progress=False)
        return stored()

    assert run(0.2, ("of the register", "of the tax")) == ["of the register", "of the tax"]
    assert run(0.3, ("of the register",)) == ["of the register"]


def test_a_filter_that_misses_names_no_borrower(tmp_path):
    text = STUDY.replace("[model]", 'except = { borrower = "Gone AG" }\n[model]')
    with pytest.warns(dstress.Notice, match="except.borrower") as told:
        dstress.expected_losses(write_study(tmp_path, study=text))
    assert not any(name in str(told[0].message) for name in ("Gone", "Schmidt"))


def test_a_trial_keeps_its_notices_to_itself():
    with recording() as whole:
        with recording(apart=True) as trial:
            notify("dropped")
        with recording():
            notify("kept")
    assert (whole.notices, trial.notices) == (["kept"], ["dropped"])
