"""Single draws, against reference solutions, another solver and the models' properties."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from dstress import InputError, Notice
from dstress.contagion import contagion_measures
from examples.eba2016.contagion import MARKETS, read_tables
from tests.contagion.systems import MODELS, Tables, by_iteration, cube_of, random_tables, shocks

pytestmark = pytest.mark.filterwarnings("ignore::dstress.ThinTailWarning")

# clearing_*.csv: two made-up networks of six banks, solved by the package NEVA and by a separate
# iteration, which agree to 2e-15. final_equity is before a bank's own default costs.
REFERENCE = Path(__file__).parents[1] / "reference"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Under DebtRank")
@pytest.mark.parametrize("name", ["dense", "thin"])
def test_the_reference_solutions(name):
    banks, network, results = (
        pd.read_csv(REFERENCE / f"clearing_{table}.csv").query(f"network == '{name}'")
        for table in ("banks", "exposures", "results")
    )
    banks = banks.eval("total_assets = external_assets + interbank_assets").eval("cet1 = equity")
    # Furfine's cascade is the model with default costs in which nothing is recovered.
    furfine = results["model"] == "furfine_zero_recovery"
    results.loc[furfine, ["model", "alpha", "beta"]] = "rogers_veraart", 0, 0
    results["model"] = results["model"].str.removeprefix("linear_")
    compared = 0
    for (model, alpha, beta), rows in results.groupby(["model", "alpha", "beta"], dropna=False):
        wide = rows.pivot(index="shock", columns="bank")
        cube = cube_of(np.zeros((6, 1)), banks["bank"]).reindex(scenario=wide.index.values)
        cube["loss"].values[:, 0, :, 0] = wide["external_asset_loss"]
        costs = {"external_recovery": alpha, "interbank_recovery": beta}
        found = contagion_measures(
            cube, network, banks=banks, model=model, **costs if model == "rogers_veraart" else {}
        ).isel(quarter=0, bank=slice(-1))
        equity = banks["cet1"].to_numpy() - found["el"]
        assert_allclose(equity, wide["final_equity"], rtol=0, atol=1e-9)
        value = 1 - found["caused_loss"] / banks["interbank_liabilities"].to_numpy()
        assert_allclose(value, wide["value_per_unit_of_debt"], rtol=0, atol=1e-9)
        assert_array_equal(found["failure_probability"], wide["final_equity"] < 0)
        compared += len(rows)
    assert compared == 180


def test_the_fire_sale_fixed_point_of_the_eba_banks(shared_data):
    folder, tables = shared_data / "fire_sales", read_tables(shared_data)
    rows = pd.read_csv(folder / "eba2016_firesale_banks.csv")
    bonds = rows[[f"bonds_{market}" for market in MARKETS]].to_numpy()
    banks = rows[["bank", "cet1"]].assign(total_assets=rows["loans_and_residual"] + bonds.sum(1))
    with pytest.warns(Notice, match="Gemeenten' are more than 33 times"):
        found = contagion_measures(
            cube_of(rows[["adverse_2016_loss"]].to_numpy(), rows["bank"]),
            banks=banks,
            holdings=tables["holdings"],
            markets=tables["markets"],
        )
    marked = (found["el"] - found["direct_el"]).values.ravel()[:-1]
    published = pd.read_csv(folder / "syslosseval_2016_fixed_point.csv", index_col="market")
    wanted = published.loc[MARKETS, "recomputed_aligned_and_losses_once"]
    assert_allclose(np.linalg.lstsq(bonds, marked)[0], wanted, rtol=5e-6)  # six digits are given


@pytest.mark.parametrize("sales", [False, True])
@pytest.mark.parametrize("model", MODELS)
def test_another_solver_agrees(model, sales):
    for seed in range(4):
        tables, direct = random_tables(seed, sales=sales), shocks(seed)
        caused = np.zeros_like(direct)
        after = tables.solve(direct, caused, model=model)
        assert (after > direct).any()
        assert_allclose(after, by_iteration(tables, direct, model), rtol=0, atol=1e-9)
        assert_allclose(caused.sum(0), (after - direct).sum(0), rtol=0, atol=1e-9)


@pytest.mark.slow
@given(st.integers(0, 1000), st.sampled_from(MODELS), st.booleans(), st.floats(1e-3, 100))
def test_a_larger_shock_never_lowers_a_loss(seed, model, sales, size):
    tables, direct = random_tables(seed, sales=sales), shocks(seed)
    larger = direct + size * (shocks(seed + 1) > 4)
    low, high = (tables.solve(each, model=model) - each for each in (direct, larger))
    assert (low >= 0).all()
    assert (high >= low - 1e-9).all()


@pytest.mark.slow
@given(st.integers(0, 1000), st.booleans())
def test_default_costs_and_debtrank_never_lower_a_loss(seed, sales):
    tables, direct = random_tables(seed, sales=sales), shocks(seed)
    plain, costly, ranked = (tables.solve(direct, model=model) for model in MODELS)
    assert (plain <= costly + 1e-9).all()
    assert (costly <= ranked + 1e-9).all()


@pytest.mark.parametrize("model", MODELS)
def test_a_draw_depends_neither_on_the_others_nor_on_the_order_of_rows(model):
    tables, direct = random_tables(3, sales=True), shocks(3)
    whole = tables.solve(direct, model=model)
    turned = tables._replace(network=tables.network[::-1], holdings=tables.holdings[::-1])
    assert_array_equal(turned.solve(direct[:, ::-7], model=model), whole[:, ::-7])


def test_a_gain_absorbs_write_downs_and_lifts_no_claim_above_par():
    banks = pd.DataFrame({"bank": list("ABC"), "cet1": 10.0, "total_assets": 110.0})
    chain = pd.DataFrame({"lender": ["A", "B"], "borrower": ["B", "C"], "amount": 50.0})
    direct = np.array([[0.0, 0], [0, -30], [50, 50]])
    # C lacks 40% of its debt, so B writes off 20 and then lacks 10% of its own.
    assert_allclose(Tables(banks, chain).solve(direct), [[5, 0], [20, -10], [50, 50]])
    assert_allclose(Tables(banks, chain).solve(direct, model="debtrank")[:, 1], [50, 20, 50])
    assert_array_equal(Tables(banks, chain).solve(-abs(direct), model="debtrank"), -abs(direct))


@pytest.mark.parametrize("model", MODELS)
def test_no_claim_or_security_loses_more_than_all(model):
    tables = random_tables(1, sales=True)
    tables = tables._replace(markets=tables.markets.assign(volume=1e-9))
    lost = tables.solve(np.full((5, 1), 1e4), model=model)[:, 0] - 1e4
    lent = tables.network.groupby("lender")["amount"].sum()
    assert_allclose(lost, tables.holdings.groupby("bank")["amount"].sum().add(lent, fill_value=0))


def test_a_draw_that_does_not_converge_is_named():
    banks = pd.DataFrame({"bank": ["A", "B"], "cet1": 10.0, "total_assets": 100.0})
    ring = pd.DataFrame({"lender": ["A", "B"], "borrower": ["B", "A"], "amount": 10.0})
    cube = cube_of(np.array([[0, 1, 1e-7], [0, 0, 0]]), "AB")
    with pytest.raises(InputError, match=r"Scenario 's', quarter 1, draw 2: .* did not converge"):
        contagion_measures(cube, ring, banks=banks, model="debtrank")
    with pytest.warns(Notice, match="even a negligible loss grows until 2 bank"):
        contagion_measures(cube, ring.assign(amount=11), banks=banks, model="debtrank")
