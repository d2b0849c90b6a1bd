from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from dstress import InputError, Notice
from dstress.liquidity import liquidity_test
from dstress.liquidity.frames import group_ratio_frame
from tests.liquidity.tables import banks

RETAIL = dict.fromkeys(["corporate_deposits", "financial_deposits", "operational_deposits"], 0)
FURTHER = {"total_assets": 1000} | dict.fromkeys(
    [
        "equity",
        "customer_loans",
        "bank_loans",
        "asset_backed_funding",
        "committed_lines",
        "maturing_assets",
        *RETAIL,
    ],
    0,
)
FULL = {
    "customer_demand": 300,
    "customer_term": 200,
    "bank_demand": 20,
    "bank_term": 100,
    "wholesale_secured": 80,
    "wholesale_unsecured": 150,
    "asset_backed_funding": 40,
    "equity": 60,
    "cash": 30,
    "government_bonds": 100,
    "high_quality_bonds": 40,
    "other_bonds": 60,
    "trading_assets": 20,
    "derivatives": 50,
    "bank_loans": 140,
    "customer_loans": 500,
    "committed_lines": 70,
    "maturing_assets": 90,
}


def proxies(settings=None, **rows):
    table = banks(**{name: FURTHER | row for name, row in rows.items()})
    return liquidity_test(table, ratios=True, settings=settings)


def test_both_ratios_of_a_full_balance_sheet_by_hand():
    result = proxies(A=FULL)
    hqla = 30 + 90 + 30.6
    outflow = 30 + 10 + 20 + 10 + 12 + 30 + 10 + 4 + 35 + 15.06
    assert result["lcr"].item() == pytest.approx(hqla / (outflow - 18))
    available = 270 + 190 + 0 + 50 + 40 + 75 + 20 + 60
    required = 0 + 5 + 6 + 51 + 17 + 50 + 21 + 425 + 60 + 3.5
    assert result["nsfr"].item() == pytest.approx(available / required)


@pytest.mark.parametrize(
    ("bonds", "cap", "hqla"), [(52, 0.4, 99.78), (53, 0.4, 100), (100, 1, 136.5), (100, 0, 60)]
)
def test_level_2_assets_are_capped(bonds, cap, hqla):
    result = proxies({"lcr": {"level2_cap": cap}}, A={"cash": 60, "high_quality_bonds": bonds})
    assert result["hqla"].item() == pytest.approx(hqla)


@pytest.mark.parametrize(("maturing", "net"), [(370, 26), (375, 25), (380, 25)])
def test_inflows_offset_at_most_three_quarters_of_outflows(maturing, net):
    result = proxies(A={"bank_demand": 100, "maturing_assets": maturing})
    assert result["net_outflow"].item() == pytest.approx(net)


def test_groups_divide_their_sums_and_count_the_banks_that_reach_the_minimum():
    result = proxies(
        Level={"cash": 100, "bank_demand": 90}, Below={"cash": 100, "bank_demand": 91}, Idle={}
    )
    np.testing.assert_allclose(result["lcr"], [1, 100 / 101, np.nan])
    system = group_ratio_frame(result).iloc[-1]
    assert system["lcr"] == pytest.approx(200 / 201)
    assert system["share_meeting_lcr"] == pytest.approx(2 / 3)


def test_the_nsfr_is_left_blank_without_the_rest_of_the_balance_sheet():
    with pytest.warns(Notice, match="no column 'total_assets', so the NSFR is left blank"):
        result = liquidity_test(banks(A=FULL | RETAIL), ratios=True)
    assert result["lcr"].item() == proxies(A=FULL)["lcr"].item()
    assert group_ratio_frame(result)[["nsfr", "share_meeting_nsfr"]].isna().all(axis=None)


def test_a_blank_matters_only_where_it_is_used():
    table = banks(A=FURTHER | FULL | {"equity": None})
    assert "nsfr" not in liquidity_test(table)
    with pytest.raises(InputError, match="bank 'A' has no usable value for equity"):
        liquidity_test(table, ratios=True)


def test_a_bank_whose_depositors_are_all_firms():
    table = pd.read_csv(Path(__file__).parents[1] / "cases/corporate-deposits/banks.csv")
    with pytest.warns(Notice) as told:
        unknown = liquidity_test(table, ratios=True)
    assert any("constants = { corporate_deposits = 0 }" in str(one.message) for one in told)
    assert group_ratio_frame(unknown).filter(regex="lcr|nsfr").isna().all(axis=None)
    with pytest.warns(Notice, match="Each counts as zero"):
        retail = liquidity_test(table.assign(corporate_deposits=0), ratios=True)
    assert (retail["lcr"].item(), retail["nsfr"].item()) == pytest.approx((1, 910 / 765))
    with pytest.warns(Notice, match="'financial_deposits', 'operational_deposits'. Each counts"):
        known = liquidity_test(table.assign(corporate_deposits=900), ratios=True)
    assert (known["lcr"].item(), known["nsfr"].item()) == pytest.approx((100 / 370, 550 / 765))
    assert known["shortfall"].equals(unknown["shortfall"])


def test_each_counterparty_by_hand():
    # Retail keeps 300 of 500: 180 on demand and 120 on term.
    row = {"customer_demand": 300, "customer_term": 200, "corporate_deposits": 110}
    row |= {"financial_deposits": 30, "operational_deposits": 60}
    result = proxies(A=row)
    assert result["net_outflow"].item() == pytest.approx(18 + 6 + 44 + 30 + 15)
    assert result["available_funding"].item() == pytest.approx(162 + 114 + 55 + 0 + 30)
    insured = proxies({"lcr": {"outflow": {"corporate_deposits": 0.2}}}, A=row)
    assert insured["net_outflow"].item() == pytest.approx(18 + 6 + 22 + 30 + 15)


def test_the_counterparties_are_parts_of_customer_deposits():
    with pytest.raises(InputError, match=r"of 101, above its customer_demand \+ customer_term"):
        proxies(A={"customer_term": 100, "corporate_deposits": 60, "financial_deposits": 41})
    with pytest.raises(InputError, match="no usable value for corporate_deposits"):
        proxies(A={"customer_term": 100, "corporate_deposits": None})


def test_the_cash_flow_test_refuses_counterparties_beside_customer_deposits():
    with pytest.raises(InputError, match="corporate_deposits of 800, above its customer_demand"):
        liquidity_test(banks(A={"customer_demand": 100, "corporate_deposits": 800}))


def test_a_bank_without_customer_deposits_needs_no_counterparties():
    further = {name: value for name, value in FURTHER.items() if name not in RETAIL}
    table = banks(A=further | {"cash": 100, "bank_demand": 90}, B=further | FULL)
    assert liquidity_test(table[:1], ratios=True)["lcr"].item() == 1
    with pytest.warns(Notice, match="who the depositors are"):
        np.testing.assert_equal(liquidity_test(table, ratios=True)["lcr"].values, [1, np.nan])
