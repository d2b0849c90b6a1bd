"""New loans against a stored cube: exact sums, second runs, and the file's reading."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dstress
from dstress import InputError, Study
from dstress.cube.reader import stored_table
from tests.simulation.drilldown.exact import MODEL, UNIT, assert_within, exact
from tests.simulation.migration.cases import rated, rated_register
from tests.studies import GAMMA, GAUSSIAN, loans, mixed_register, path_study, study

pytestmark = pytest.mark.filterwarnings("ignore::dstress.ThinTailWarning")
NAMES = ["el", "var", "es"]


def further(rows):
    """More for two stored borrowers, and for a large and a small new one."""
    old = rows.iloc[[0, 4]].assign(bank="Y", ead=2.0 * rows["count"])
    new = loans(
        3, borrower=list("nno"), bank=list("XYY"), ead=[30.0, 5, 3], pd=[0.004, 0.004, 0.05]
    )
    return pd.concat([old, new.assign(lgd=UNIT, loading=0.4, count=1)], ignore_index=True)


def assert_exact(table, rows, new):
    def measures(rows, bank):
        own = rows if bank == "system" else rows[rows["bank"] == bank]
        return np.array(exact(own, 0.99)[:3]) if len(own) else np.zeros(3)

    both = pd.concat([rows, new], ignore_index=True)
    truth = np.array([measures(both, bank) - measures(rows, bank) for bank in table["bank"]])
    for name, own in zip(NAMES, truth.T, strict=True):
        assert_within(table, f"{name}_change", own)


@pytest.mark.parametrize("book", ["lumpy_cube", pytest.param("many_cube", marks=pytest.mark.slow)])
def test_several_loans_change_the_exact_measures_jointly(book, request):
    rows, cube = request.getfixturevalue(book)
    table = dstress.incremental_risk(cube, further(rows))
    assert table["bank"].tolist() == [*sorted(set(rows["bank"])), "system"]
    assert_exact(table, rows, further(rows))
    assert (table["es_change_se"] <= 0.05 * table["es_change"]).all()


@pytest.mark.slow
def test_a_loan_to_a_large_borrower_adds_more_than_one_to_its_like(lumpy_cube, cli, tmp_path):
    rows, cube = lumpy_cube
    changes = []
    for label in ("e", "new"):
        new = rows[rows["borrower"] == "e"].assign(borrower=label, ead=4.0)
        new.to_csv(tmp_path / "new.csv", index=False)
        given = cube.attrs["source"], "--add", tmp_path / "new.csv", "--format", "csv"
        status, out, err = cli("contributions", *given)
        assert status == 0, err
        assert_exact(table := pd.read_csv(io.StringIO(out)), rows, new)
        changes.append(table["es_change"].iloc[-1])
    assert changes[0] > 5 * changes[1]
    assert "Drop --by" in cli("contributions", *given, "--by", "bank").err


@pytest.mark.slow
def test_a_new_bank_is_told_and_banks_outside_a_group_do_not_count(lumpy_cube):
    rows, cube = lumpy_cube
    new = further(rows).assign(bank=list("YXZYX"))
    with pytest.warns(dstress.Notice, match="no bank 'Z'"):
        table = dstress.incremental_risk(dstress.select_banks(cube, ["X"]), new)
    assert table["bank"].tolist() == ["X", "Z", "system"]
    assert_exact(table, rows[rows["bank"] == "X"], new[new["bank"] != "Y"])


@pytest.mark.slow
def test_a_small_loan_moves_var_by_its_conditional_loss(simulate):
    """It is far smaller than the gaps between the draws of a granular pool."""
    cube = simulate(study(loans(1, ead=1e6, count=np.inf), MODEL, factor_draws=300_000))
    table = dstress.incremental_risk(cube, loans(1, borrower="new"))
    stored = dstress.risk_measures(cube).isel(bank=-1).squeeze()
    for name in NAMES:
        assert_within(table, f"{name}_change", np.full(2, stored[name].item() / 1e6))
    assert (table["var_change_se"] < 0.1 * table["var_change"]).all()


SCALES = pd.DataFrame({"quarter": "2026Q2", "desk": ["north", "south"], "lgd_scale": [1.1, 1.6]})
STUDIES = {
    "tail sampling": lambda rows: study(rows, GAMMA, factor_draws=30_000, tail_sampling=True),
    "run-off": lambda rows: path_study(
        rows,
        2,
        exposure="run_off",
        scenario=[{"name": "s", "lgd_scale": SCALES, "accept": ["gaps"]}],
        factor_draws=30_000,
    ),
    "ratings": lambda rows: study(rows, rated(), factor_draws=30_000),
    "first random LGD": lambda rows: study(rows, GAUSSIAN, factor_draws=30_000),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dstress.Notice")
@pytest.mark.parametrize("name", STUDIES)
def test_other_studies_agree_with_a_second_run(simulate, name):
    rows = rated_register(values=True) if name == "ratings" else mixed_register()
    rows = rows.assign(desk=np.resize(["north", "south"], len(rows)), maturity=0.5)
    new = rows.drop_duplicates("borrower").iloc[[30, 42, 45, 50]].assign(bank=list("VVWW"))
    new["borrower"] = [*new["borrower"][:2], "n1", "n2"]
    new[new.filter(regex="ead|value").columns] *= 20
    new = new.assign(lgd_sd=0.2) if name == "first random LGD" else new
    options = {"level": 0.95, "cumulative": name == "run-off"}
    cubes = [simulate(STUDIES[name](each)) for each in (rows, pd.concat([rows, new]))]
    before, after = (dstress.risk_measures(c, **options).isel(quarter=-1).squeeze() for c in cubes)
    table = dstress.incremental_risk(cubes[0], new, **options)
    for measure in NAMES:
        errors = table[f"{measure}_change_se"], before[f"{measure}_se"], after[f"{measure}_se"]
        table[f"{measure}_change_se"] = np.sqrt(sum(np.asarray(each) ** 2 for each in errors))
        assert_within(table, f"{measure}_change", (after - before)[measure].values)
    assert (table["es_change"] > 10 * table["es_change_se"]).iloc[-1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["format1-tail-gaussian", "format2-linked-tail", "format2-migration", "format2-student"]
)
def test_a_released_cubes_own_portfolio_doubles_its_losses(name):
    cube = dstress.open_cube(Path(__file__).parents[2] / "cube" / "released" / f"{name}.zarr")
    cell = {"scenario": str(cube["scenario"].values[0]), "quarter": str(cube["quarter"].values[-1])}
    rows = stored_table(cube, "portfolio")
    rows = rows.drop(columns="pd") if "migration" in name else rows
    given = dstress.TableFile(file=rows, accept=["units", "totals", "repeats"])
    table = dstress.incremental_risk(cube, given, level=0.9, **cell)
    stored = dstress.risk_measures(cube, 0.9).sel(cell)
    for name in ("el", "es"):
        table[f"{name}_change_se"] = np.hypot(
            table[f"{name}_change_se"], stored[f"{name}_se"].values
        )
        assert_within(table, f"{name}_change", stored[name].values)


@pytest.mark.slow
def test_the_file_is_read_with_the_portfolios_keys(simulate):
    tape = pd.DataFrame({"Sector": ["A", "A", "old"], "ead": [5.0, 7, 3], "PD in %": [0.25, 2, 4]})
    keys = {
        "columns": {"factor": "Sector", "pd": "PD in %"},
        "percent": ["pd"],
        "recode": {"factor": {"old": "A"}},
        "constants": {"bank": "X", "borrower": "{row}", "lgd": 0.5},
    }
    simulation = {"factor_draws": 5000, "seed": 1}
    cube = simulate(Study(portfolio={"file": tape, **keys}, model=MODEL, simulation=simulation))
    clean = loans(1, borrower="new 1", ead=5.0, pd=0.0025, lgd=0.5)
    theirs = dstress.incremental_risk(cube, tape[:1])
    assert_within(theirs, "el_change", np.full(2, 5 * 0.0025 * 0.5))
    ours = dstress.incremental_risk(cube, clean)
    assert_within(ours, "es_change", theirs["es_change"].to_numpy())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"pd": 0.04}, "pd is 0.04, but borrower 'a' has 0.05 in the cube"),
        ({"borrower": "A"}, "would be a new one, but the cube has 'a'"),
        ({"count": 2}, "count is 2.0, but borrower 'a' has 1.0"),
        ({"borrower": "new", "factor": "B"}, "factor 'B' is not in the cube's model"),
        ({"borrower": "new", "pd": 1.5}, "pd"),
    ],
)
def test_rows_that_contradict_the_cube_are_refused(lumpy_cube, change, message):
    rows, cube = lumpy_cube
    with pytest.raises(InputError, match=message):
        dstress.incremental_risk(cube, rows[:1].assign(**change))


def test_the_errors_allow_for_a_loan_that_never_defaults(lumpy_cube):
    new = loans(1, borrower="new", ead=100.0, pd=1e-9)
    table = dstress.incremental_risk(lumpy_cube[1], new).iloc[[0, -1]]
    assert not table["es_change"].any()
    assert_within(table, "es_change", np.full(2, 1e-9 * 100 / 0.01))


def test_too_thin_a_tail_is_blank(lumpy_cube):
    rows, cube = lumpy_cube
    with pytest.warns(dstress.ThinTailWarning, match="changes of VaR and ES are blank"):
        table = dstress.incremental_risk(cube, rows[:1], level=0.999_99).iloc[-1]
    assert np.isnan(table["es_change"])
    assert table["el_change"] > 0
