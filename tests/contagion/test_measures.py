"""Whole cubes: the measures, the command, the inputs' checks and the report."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import get_task_stream
from numpy.testing import assert_allclose

import dstress
from dstress import InputError, Notice, bank_failures, risk_measures, to_frame
from dstress.contagion import contagion_measures, draws, reconstruct_network
from dstress.cube.evidence import for_skew, probability_error
from dstress.report import write_report
from dstress.report.sections import result_section
from tests.contagion.systems import MODELS, by_iteration, cube_of, random_tables, shocks
from tests.studies import loans, path_study

pytestmark = pytest.mark.filterwarnings("ignore::dstress.ThinTailWarning", "ignore:Under DebtRank")

TABLES = random_tables(2, sales=True)
NAMES = TABLES.banks["bank"].tolist()
MEASURES = [f"{n}{se}" for n in ("el", "var", "es", "es_contribution") for se in ("", "_se")]


def measure(cube, **changes):
    return contagion_measures(cube, **TABLES._asdict() | changes)


@pytest.fixture(scope="module")
def path(client, tmp_path_factory):
    """A stored path of three quarters, beside the tables as files."""
    folder = tmp_path_factory.mktemp("contagion")
    for name, table in TABLES._asdict().items():
        table.to_csv(folder / f"{name}.csv", index=False)
    register = loans(5, bank=NAMES, ead=60.0, pd=0.08, count=30, factor=list("ABCAB"))
    register = register.assign(
        borrower=["w", "x", "y", "z", "banks"], asset_class=["corporate"] * 4 + ["institutions"]
    )
    portfolio = {"file": register, "fractions": ["pd"], "banks": folder / "banks.csv"}
    study = path_study(portfolio, quarters=3, banks_per_chunk=2)
    dstress.run(study, folder / "cube.zarr", client=client, progress=False)
    return folder


@pytest.mark.slow
def test_weighted_and_clustered_measures_are_those_of_the_solved_draws(monkeypatch):
    monkeypatch.setattr(draws, "_PIECE", 6 * 333)  # pieces and chunks end inside clusters
    direct, levels = shocks(2, draws=3000), [0.9, 0.99]
    weights = np.random.default_rng(1).uniform(0.2, 1.8, 300).repeat(10)
    after = by_iteration(TABLES, direct, "rogers_veraart")
    cubes = [cube_of(each, NAMES, weights, 10) for each in (direct, after)]
    found = measure(cubes[0].chunk(bank=2, simulation=1111), model="rogers_veraart", level=levels)

    def mean_and_error(values):
        sums = (values * weights).reshape(-1, 10).mean(axis=1)
        return sums.mean(), sums.std(ddof=1) / np.sqrt(sums.size)

    system = found.sel(bank="system").isel(scenario=0, quarter=0)
    for prefix, cube in zip(["direct_", ""], cubes, strict=True):
        wanted, failures = risk_measures(cube, levels), bank_failures(cube, banks=TABLES.banks)
        for name in MEASURES:
            assert_allclose(found[prefix + name], wanted[name], rtol=1e-8, err_msg=name)
        name = f"{prefix}failure_probability"
        assert_allclose(found[name][..., :-1], failures["probability"])
        assert_allclose(found[f"{name}_se"][..., :-1], failures["probability_se"])
        fails = (cube["loss"].values[0, 0] > TABLES.banks[["cet1"]].to_numpy()).any(axis=0)
        chance, error = mean_and_error(fails)
        error, _ = probability_error(chance, error, 300, weights.max())
        assert_allclose([system[name], system[f"{name}_se"]], [chance, error])
    caused = system["caused_loss"], system["caused_loss_se"]
    mean, error = mean_and_error((after - direct).sum(axis=0))
    assert_allclose(caused, [mean, error * for_skew((mean / error) ** 2)])
    assert_allclose(found["caused_loss"][..., :-1].sum(), caused[0])


@pytest.mark.parametrize("model", MODELS)
def test_an_empty_network_changes_nothing(model, tmp_path):
    cube = cube_of(shocks(1, draws=2000), NAMES)
    (tmp_path / "empty.csv").write_text("lender,borrower,amount\n")
    with pytest.warns(Notice, match="network has no rows"):
        empty = contagion_measures(cube, tmp_path / "empty.csv", banks=TABLES.banks, model=model)
    zeros = TABLES.network.assign(amount=0)
    xr.testing.assert_equal(contagion_measures(cube, zeros, banks=TABLES.banks, model=model), empty)
    for name in [*MEASURES, "failure_probability"]:
        assert (empty[name] == empty[f"direct_{name}"]).all()
    assert (empty["es"] == risk_measures(cube)["es"]).all()
    assert not empty["caused_loss"].any()


@pytest.mark.slow
def test_a_path_is_solved_on_its_cumulative_loss_and_a_cluster_changes_nothing(path, client):
    cube = dstress.open_cube(path / "cube.zarr")
    with pytest.warns(Notice, match="have 60 of the class 'institutions'"):
        found = measure(cube, banks=None)
    for quarter, total in enumerate(cube["loss"].values[0].astype(float).cumsum(axis=0)):
        after = by_iteration(TABLES, total, "eisenberg_noe")
        assert after.sum() > total.sum()
        assert_allclose(found["el"][0, quarter, :-1], after.mean(axis=1))
    with warnings.catch_warnings(action="ignore"), get_task_stream(client) as stream:
        there = measure(cube, banks=None, client=client)
    assert stream.data
    xr.testing.assert_identical(there, found)


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_balance_sheets_in_another_unit_than_the_register_are_refused(path, unit):
    banks = TABLES.banks.set_index("bank").mul(unit).reset_index()
    network = TABLES.network.eval(f"amount = amount * {unit}")
    with pytest.raises(InputError, match="total_assets and the portfolio's ead"):
        contagion_measures(path / "cube.zarr", network, banks=banks)


@pytest.mark.slow
def test_the_command_gives_the_functions_table_and_a_report(path, cli, monkeypatch):
    monkeypatch.chdir(path)
    files = [f"--{name}={name}.csv" for name in TABLES._fields]
    numbers = {"external_recovery": 0.5, "interbank_recovery": 0.7, "leverage": 40, "impact": 2}
    options = [f"--{name.replace('_', '-')}={value}" for name, value in numbers.items()]
    line = "contagion", "cube.zarr", *files, *options, "--model=rogers_veraart", "--level=0.95"
    outcome = cli(*line, "--quarter=2026Q2", "--format=csv", "--report=report.html")
    assert outcome.status == 0, outcome.err
    with warnings.catch_warnings(action="ignore"):
        wanted = measure("cube.zarr", model="rogers_veraart", level=0.95, **numbers)
    rows = pd.read_csv(io.StringIO(outcome.out))
    pd.testing.assert_frame_equal(rows, to_frame(wanted.sel(quarter=["2026Q2"])), check_dtype=False)
    assert rows["bank"].tolist() == [*NAMES, "system"]
    assert set(rows["model"] + ", " + rows["network"]) == {"rogers_veraart + fire_sales, reported"}
    page = (path / "report.html").read_text("utf-8")
    assert page.count("<svg") == 2
    assert "share 0.5 of the value" in page
    assert "reconstructed" not in page
    shown = cli(*line, "--quarter=2026Q1", "--bank=system").out
    assert shown.count("system") == 2
    assert "caused_loss" in shown


@pytest.mark.slow
def test_results_say_that_a_network_is_reconstructed(tmp_path):
    names = ["<b>$x$", *NAMES[1:]]
    cube = cube_of(shocks(1, draws=500), names)
    banks = TABLES.banks.assign(bank=names, interbank_assets=9, interbank_liabilities=9)
    dstress.write_table(reconstruct_network(banks, "sparse"), tmp_path / "network.csv")
    results = []
    for source in ({"reconstruct": "sparse"}, {"network": tmp_path / "network.csv"}):
        with pytest.warns(Notice, match="network is reconstructed"):
            results.append(contagion_measures(cube, banks=banks, level=[0.9, 0.99], **source))
        assert set(to_frame(results[-1])["network"]) == {"reconstructed: sparse"}
    assert results[0]["caused_loss"].all()
    write_report(None, tmp_path / "report.html", include=results[:1], excel=tmp_path / "t.xlsx")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "reconstructed from each bank&#39;s totals (sparse)" in page
    assert "ES is blank since fewer than 10 factor draws" in page
    assert "<b>$x$" not in page
    assert len(pd.read_excel(tmp_path / "t.xlsx", "Contagion", engine="openpyxl")) == 12


def test_a_section_on_one_cell_in_which_nothing_spreads():
    calm = measure(cube_of(-abs(shocks(1, draws=1000)), NAMES)).isel(scenario=0, quarter=0)
    assert "no draw passes a loss on" in result_section(calm, "").findings[0].text
    with pytest.raises(InputError, match="needs 'system' and a bank"):
        result_section(calm.sel(bank="system"), "")


def test_rows_of_one_pair_add_up():
    cube, halves = cube_of(shocks(1), NAMES), TABLES.network.eval("amount = amount / 2")
    split = measure(
        cube, network=dstress.TableFile(file=pd.concat([halves, halves]), accept="repeats")
    )
    xr.testing.assert_allclose(split, measure(cube))


def loan(lender, borrower, amount=1):
    return {"network": pd.DataFrame([{"lender": lender, "borrower": borrower, "amount": amount}])}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (loan("B0", "b1"), r"row \d: borrower 'b1' is not in the cube \(did you mean 'B1'\?\)"),
        (loan("Zed", "B1"), r"lender 'Zed' is not in the cube \(choose from 'B0'"),
        (loan("B1", "B1"), "'B1' lends to itself"),
        (loan("B0", "B1", -1), "amount '-1' must be"),
        (loan("B0", "B1", 1e6), "For 'B0', loans to banks and holdings exceed total_assets"),
        ({"banks": TABLES.banks.eval("cet1 = total_assets")}, "debts to banks exceed"),
        ({"banks": TABLES.banks.assign(cet1=1e6)}, "cet1 exceeds total_assets"),
        ({"banks": TABLES.banks[1:]}, "has no cet1 for 'B0'"),
        ({"banks": TABLES.banks[["bank", "cet1"]]}, "no column 'total_assets'"),
        ({"banks": None}, "has no banks table"),
        ({"banks": TABLES.banks.assign(cet1=0), "model": "debtrank"}, "not positive for 'B0'"),
        ({"holdings": TABLES.holdings.assign(market="z")}, "'z' is not in the markets table"),
        ({"holdings": TABLES.holdings.assign(bank="C")}, "bank 'C' is not in the cube"),
        ({"markets": TABLES.markets.assign(volume=0)}, "volume is 0"),
        ({"markets": TABLES.markets.assign(volatility=0.3)}, "Give the daily one"),
        ({"markets": TABLES.markets.eval("volume = volume * 1e6")}, "a market's daily volume"),
        (loan("B0", "B1", 0.01), "Give the loans in the unit of ead"),
        ({"markets": None}, "both --holdings and --markets"),
        ({"network": None, "holdings": None, "markets": None}, "no way to spread"),
        ({"network": None, "model": "debtrank"}, "needs a network"),
        ({"network": None, "reconstruct": "sparse"}, "no column 'interbank_assets'"),
        ({"reconstruct": "sparse"}, "and not both"),
        ({"model": "furfine"}, "no model 'furfine'"),
        ({"external_recovery": 0.5}, "no effect without --model rogers_veraart"),
        ({"model": "rogers_veraart", "external_recovery": 90}, "between 0 and 1"),
        ({"leverage": 0.03}, "ratio of assets to equity above 1"),
        ({"impact": float("nan")}, "impact must be"),
        ({"cumulative": True}, "needs a path"),
        ({"level": 99}, "must lie between 0 and 1"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        measure(cube_of(shocks(1), NAMES), **changes)
