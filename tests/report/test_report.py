import shutil

import openpyxl
import pandas as pd
import pytest

import dstress
from dstress import InputError, Notice
from dstress.report import results, write_report
from tests.capital.stack.test_buffers import BANKS, CELLS, cube_of
from tests.report.cubes import NAMES, Page, random_cube
from tests.studies import GAMMA, loans, mixed_register, study

pytestmark = pytest.mark.filterwarnings("ignore::dstress.errors.ThinTailWarning")


@pytest.fixture(scope="module")
def stored(client, tmp_path_factory):
    """A stored cube with one scenario and no banks table."""
    path = tmp_path_factory.mktemp("report") / "cube.zarr"
    register = mixed_register().replace({"bank": dict(zip("VWXYZ", NAMES, strict=True))})
    dstress.run(study(register, GAMMA, banks_per_chunk=2), path, client=client, progress=False)
    return path


@pytest.mark.slow
def test_the_page_and_the_workbook_show_the_stack_worked_out_by_hand(tmp_path, monkeypatch):
    reduced = []

    def counting(cube, level, client):
        reduced.append((level, int(cube["simulated"].sum())))
        return dstress.risk_measures(cube, level)

    monkeypatch.setattr(results, "risk_measures", counting)
    out, excel = tmp_path / "report.html", tmp_path / "tables.xlsx"
    banks = BANKS.assign(cet1=[100, 25, 9])
    options = {"level": 0.8, "var_level": 0.9, "osii_rates": [0.03, 0.01], "unit": "EUR"}
    options["rules"] = "source"
    write_report(cube_of(CELLS), out, excel=excel, banks=banks, **options)
    assert reduced == [(0.8, len(CELLS) - 1), ([0.8, 0.9], 1)]

    page = Page(out)
    assert list(page.sections) == [
        "findings",
        "losses",
        "paths",
        "contributions",
        "capital",
        "assumptions",
    ]
    for sentence in [
        "2 of 3 Banks short of the requirement Together they lack EUR 16.0",
        "“B” lacks most: EUR 9.00",
        "highest in scenario “oil”, quarter 2. There it is EUR 90.0",
        "67.2% of CET1",
        "50.0% Largest bank's share of the tail “A”",
        "EUR 105 Combined requirement",
        "CET1 is EUR 29.0 above it",
        "EUR 40.0 Systemic risk buffer",
        "baseline's in scenario “oil”, quarter 1.",
    ]:
        assert sentence in " ".join(page.sections["findings"].split())
    without_errors = [row[:2] + row[3:] for row in page.rows]
    assert ["B", "34.0", "25.0", "−9.0", "100.0", "34.0%", "−9.0%"] in without_errors
    sheet = pd.read_excel(excel, "Capital stack", engine="openpyxl")
    assert sheet["surplus"].tolist() == pytest.approx([45, -9, -7, 29])


@pytest.mark.slow
def test_a_bare_cube_gets_a_self_contained_page_with_names_as_text(stored, cli, tmp_path):
    out, excel = tmp_path / "new" / "report.html", tmp_path / "tables.xlsx"
    outcome = cli("report", stored, "--out", out, "--excel", excel, "--title", "<b>{{ 1 }}")
    assert (outcome.status, outcome.out) == (0, "")
    page = Page(out)
    assert list(page.sections) == [
        "findings",
        "losses",
        "contributions",
        "drivers",
        "reverse",
        "dependence",
        "assumptions",
    ]
    assert 'name = "baseline"' in page.sections["assumptions"]
    assert set(NAMES) <= set(page.drawn) & {row[0] for row in page.rows if row}
    assert not {tag for tag, _ in page.tags} & {"script", "link", "img", "iframe", "b"}
    links = [v for _, pairs in page.tags for k, v in pairs.items() if k.endswith(("href", "src"))]
    assert all(link.startswith(("#", "data:")) for link in links)
    assert "://" not in out.read_text("utf-8")
    ids = [pairs["id"] for _, pairs in page.tags if "id" in pairs]
    assert len(ids) == len(set(ids))
    names = {
        (cell.value, cell.data_type) for cell in openpyxl.load_workbook(excel)["Measures"]["C"]
    }
    assert {(name, "s") for name in NAMES} <= names

    first = out.read_bytes()
    again = "report", stored, "--out", out, "--excel", excel, "--level", 0.9
    assert (cli(*again).status, out.read_bytes()) == (2, first)
    assert cli(*again, "--overwrite").status == 0
    assert out.read_bytes() != first


@pytest.mark.slow
def test_other_files_are_replaced_only_when_asked(cli, simulate, tmp_path):
    simulate(study(loans(2, pd=0.0), factor_draws=1))  # no loss at all, and no standard error
    cube, out, excel = tmp_path / "cube0.zarr", tmp_path / "notes.html", tmp_path / "mine.xlsx"
    for path in (out, excel):
        path.write_text("About my dstress report")
    for arguments, message in [
        (["--out", out], "add --overwrite"),
        (["--out", tmp_path / "a.html", "--excel", excel], "add --overwrite"),
        (["--out", tmp_path / "a.html", "--excel", tmp_path / "a.csv"], "ending .xlsx"),
        (["--out", tmp_path, "--overwrite"], "not a regular file"),
        (["--out", tmp_path / "a.html", "--level", 99], "between 0 and 1"),
        (["--out", tmp_path / "a.html", "--baseline", "central"], "no scenario 'central'"),
    ]:
        outcome = cli("report", cube, *arguments)
        assert (outcome.status, message in outcome.err) == (2, True), outcome.err
    assert {out.read_text(), excel.read_text()} == {"About my dstress report"}
    assert not (tmp_path / "a.html").exists()
    assert cli("report", cube, "--out", out, "--excel", excel, "--overwrite").status == 0
    assert list(Page(out).sections) == ["findings", "losses", "assumptions"]


@pytest.mark.parametrize("part", ["loss/c/0/0/1/0", "inputs/portfolio/c/0"])
def test_a_damaged_cube_gets_no_report(stored, cli, tmp_path, part):
    copy = shutil.copytree(stored, tmp_path / "cube.zarr")
    (copy / part).write_bytes((copy / part).read_bytes()[:-9])
    outcome = cli("report", copy, "--out", tmp_path / "report.html")
    assert (outcome.status, "is damaged" in outcome.err) == (2, True)
    assert not (tmp_path / "report.html").exists()


@pytest.mark.slow
def test_missing_capital_is_said_and_never_taken_for_zero(tmp_path):
    cube, banks = random_cube(3, draws=10_000)
    with pytest.warns(Notice):
        write_report(cube, tmp_path / "none.html")
    findings = Page(tmp_path / "none.html").sections["findings"]
    assert "Add the column 'rwa'" in findings
    assert "Systemic risk buffer" in findings
    assert "Combined requirement" not in findings
    with pytest.warns(Notice):
        write_report(cube, tmp_path / "some.html", banks=banks.assign(cet1=[1e6, None, 1e6]))
    findings = Page(tmp_path / "some.html").sections["findings"]
    assert "0 of 2" in findings
    assert "1 more bank cannot be judged" in findings
    assert "In total" not in findings


@pytest.mark.slow
def test_many_scenarios_are_all_listed_and_the_worst_are_drawn(tmp_path):
    names = ["unconditional", *(f"_s{i}" for i in range(9))]
    write_report(random_cube(1, names, quarters=2)[0], tmp_path / "report.html")
    page = Page(tmp_path / "report.html")
    assert set(names) - set(page.drawn) == {"_s0", "_s1"}
    assert set(names) <= {row[0] for row in page.rows if row}
    assert "8 of the 10 scenarios are drawn" in page.sections["paths"]


def test_a_selection_that_lost_a_dimension(tmp_path):
    with pytest.raises(InputError, match="select from it with lists"):
        write_report(cube_of(CELLS).sel(scenario="oil"), tmp_path / "report.html")
