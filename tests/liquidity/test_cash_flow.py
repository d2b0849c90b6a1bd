import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from dstress import InputError, Notice, TableFile
from dstress.liquidity import liquidity_test
from dstress.synthetic.funding import funding_table
from tests.liquidity.tables import ASSETS, FUNDING, THREE, banks

RATES = dict(zip(FUNDING, [0.05, 0.03, 0.15, 0.10, 0.15, 0.20], strict=True))  # Table 11


def test_each_outflow_applies_to_what_then_remains():
    by_hand = {
        "customer_demand": [5, 9.75, 14.2625, 18.549375, 22.62190625],
        "customer_term": [3, 5.91, 8.7327, 11.470719, 14.12659743],
        "bank_demand": [15, 27.75, 38.5875, 47.799375, 55.62946875],
        "bank_term": [10, 19, 27.1, 34.39, 40.951],
        "wholesale_secured": [15, 27.75, 38.5875, 47.799375, 55.62946875],
        "wholesale_unsecured": [20, 36, 48.8, 59.04, 67.232],
    }
    result = liquidity_test(banks(**{name: {name: 100} for name in by_hand}))
    assert result["period"].values.tolist() == [1, 2, 3, 4, 5]
    for name, path in by_hand.items():
        found = result["cumulative_outflow"].sel(bank=name)
        assert found.sel(test="deposits").values == pytest.approx(path)
        wholesale = [0] * 5 if name.startswith("customer") else path
        assert found.sel(test="wholesale").values == pytest.approx(wholesale)


def test_assets_are_sold_at_their_haircut_and_only_cash_is_unencumbered():
    result = liquidity_test(banks(**{name: {name: 100} for name in ASSETS}))
    assert result["liquid_assets"].values == pytest.approx([100, 90, 89.1, 63, 72, 45])


@pytest.mark.parametrize(
    ("cash", "first"), [(4.99, 1), (5, 2), (9.749999, 2), (9.75, 3), (22.62, 5)]
)
def test_a_bank_is_liquid_until_the_outflow_exceeds_its_assets(cash, first):
    result = liquidity_test(banks(A={"customer_demand": 100, "cash": cash})).sel(test="deposits")
    assert result["first_illiquid_period"].item() == first
    assert (result["shortfall"].values.ravel() > 0).tolist() == [t >= first for t in range(1, 6)]


def test_shortfalls_first_periods_and_shares_by_hand():
    result = liquidity_test(THREE)
    shortfall = result["shortfall"].sel(test="deposits")
    assert shortfall.sel(bank="Market").values == pytest.approx([0, 0, 8.8, 19.04, 27.232])
    assert shortfall.sel(bank="Retail").values == pytest.approx(
        [0, 0, 42.625, 85.49375, 126.219063]
    )
    np.testing.assert_equal(
        result["first_illiquid_period"].values, [[3, np.nan, np.nan], [3, 3, np.nan]]
    )
    shares = result["share_liquid"].sel(period=3).to_pandas()
    assert shares.loc["wholesale"].to_dict() == {"large": 0, "small": 1, "system": 2 / 3}
    assert shares.loc["deposits"].to_dict() == {"large": 0, "small": 0.5, "system": 1 / 3}


def test_settings_override_the_defaults_key_by_key():
    changed = {"periods": 2, "encumbered": 0.5, "outflow": {"bank_demand": 0.133}}
    table = banks(A={"bank_demand": 1000, "bank_term": 100, "other_bonds": 100, "derivatives": 8})
    result = liquidity_test(table, settings=changed | {"haircut": {"other_bonds": 0.6}})
    assert result["liquid_assets"].item() == pytest.approx(20 + 2)
    assert result["outflow"].values[0].ravel() == pytest.approx([133 + 10, 115.311 + 9])
    with pytest.raises(InputError, match=r"outflow\.bank_demand.*fraction"):
        liquidity_test(table, settings={"outflow": {"bank_demand": 15}})


amounts = st.integers(0, 10**6).map(lambda cents: cents / 100)


@pytest.mark.slow
@settings(max_examples=10)
@given(
    st.lists(
        st.fixed_dictionaries(dict.fromkeys(FUNDING + ASSETS, amounts)), min_size=1, max_size=4
    )
)
def test_a_ledger_kept_period_by_period_agrees(rows):
    result = liquidity_test(banks(**{f"B{n}": row for n, row in enumerate(rows)}))
    assert (result["shortfall"].diff("test") >= 0).all()
    assert (result["share_liquid"].diff("period") <= 0).all()
    for place, row in enumerate(rows):
        bank = result.isel(bank=place).sel(test="deposits")
        owed, stock, unpaid = {name: row[name] for name in FUNDING}, bank["liquid_assets"].item(), 0
        for outflow, shortfall in zip(
            bank["outflow"].values, bank["shortfall"].values, strict=True
        ):
            due = sum(owed[name] * RATES[name] for name in FUNDING)
            owed = {name: owed[name] * (1 - RATES[name]) for name in FUNDING}
            stock, unpaid = max(stock - due, 0), unpaid + max(due - stock, 0)
            assert [outflow, shortfall] == pytest.approx([due, unpaid], abs=1e-7)
        assert bank["outflow"].sum() + sum(owed.values()) == pytest.approx(bank["funding"].item())


def test_missing_columns_count_as_zero_with_a_notice():
    table = THREE.drop(columns=["group", "bank_term", "derivatives"])
    table = table.assign(cet1=5, year=2026, bank_id=[7, 8, 9], country="DE", npl_ratio=0.02)
    with pytest.warns(Notice, match="'bank_term', 'derivatives'. Each counts as zero"):
        result = liquidity_test(table)
    xr.testing.assert_equal(
        result["shortfall"].variable, liquidity_test(THREE)["shortfall"].variable
    )


@pytest.mark.parametrize(
    ("name", "header"),
    [("wholesale_unsecured", "unsecured_wholesale"), ("wholesale_unsecured", "Commercial paper")],
)
def test_an_unused_amount_beside_a_missing_column_is_in_doubt(name, header):
    table = THREE.rename(columns={name: header})
    with pytest.raises(InputError, match=f'{name} = "{header}"'):
        liquidity_test(table)
    mapped = liquidity_test(TableFile(file=table, columns={name: header}))
    assert mapped["shortfall"].values[-1, -1, 0] == pytest.approx(67.232 - 40)
    with pytest.warns(Notice, match="counts as zero"):
        assert liquidity_test(TableFile(file=table, accept=["columns"]))["funding"][0] == 0


def test_deposits_that_would_never_run_off_are_in_doubt():
    table = THREE.drop(columns="customer_term").rename(columns={"customer_demand": "deposits"})
    with pytest.raises(InputError, match="amounts in 'deposits' are not used"):
        liquidity_test(table)


def test_a_bank_without_a_group_still_counts():
    result = liquidity_test(THREE.assign(group=["large", "small", None]))
    assert result["group"].values.tolist() == ["large", "small", "ungrouped", "system"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cash": [40, -10, 70]}, "row 2: cash '-10' must be.*positive amounts"),
        ({"bank_term": [0, 0, None]}, "bank 'Safe' has no usable value for bank_term"),
        ({"cash": [40, "ten", 70]}, "(?s)'ten' is not a number.*bank 'Retail' .* cash"),
        ({"cash": [40, np.inf, 70]}, "row 2: cash 'inf' must be a finite"),
        ({"bank": ["A", "B", "A"]}, "bank 'A' appears again"),
        ({"group": "system"}, "'system' stands for all banks"),
        ({"total_assets": [99, 1000, 100]}, "bank 'Market' has wholesale_unsecured of 100, above"),
        ({"total_assets": 1000, "cash": [0, 902, 0]}, r"'Retail' has cash \+ government_bonds of"),
        ({"cash": [-1, 0, 0], "bank_term": -1}, "(?s)bank_term '-1'.*cash '-1'"),
    ],
)
def test_bad_balance_sheets_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        liquidity_test(THREE.assign(**changes))


def test_rounding_and_negative_equity_are_no_faults():
    result = liquidity_test(THREE.assign(total_assets=[99.95, 1000, 90], equity=[0, 0, -10]))
    assert result["funding"].values.tolist() == [100, 1000, 100]


def test_a_table_without_funding_is_refused():
    with pytest.raises(InputError, match="no column of funding"):
        liquidity_test(pd.DataFrame({"bank": ["A"], "cash": [5]}))


def test_a_synthetic_system_is_seeded_and_its_large_banks_rely_on_markets():
    sizes = pd.DataFrame({"bank": range(1700), "group": ["large"] * 16 + ["small"] * 1684})
    sizes["total_assets"] = sizes["group"].map({"large": 300_000.0, "small": 900.0})
    table = funding_table(sizes)
    pd.testing.assert_frame_equal(table, funding_table(sizes))
    assert not table.equals(funding_table(sizes, seed=1))
    result = liquidity_test(table, ratios=True)
    shares = result["share_liquid"].sel(test="wholesale", period=5)
    assert shares.sel(group="large") < shares.sel(group="small")
    assert result["nsfr"].notnull().all()
