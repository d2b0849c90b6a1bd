"""Where the gains and losses on securities go."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import dstress
from dstress import InputError
from dstress.projection.model import select
from tests.projection.rates.cases import (
    AGES,
    BANK,
    LOSS,
    PLAIN,
    RISE,
    bond,
    flow,
    inputs_of,
    macro,
    price,
    projected,
    stock,
)
from tests.projection.test_study import granular

CALM = macro([2.0] * 9)
HOME = {"country": "DE"}


@pytest.mark.parametrize(
    ("book", "bank", "line"),
    [
        ("trading", {}, "trading_income"),
        ("trading", {"oci_filter": True}, "trading_income"),
        ("fvoci", {}, "oci"),
        ("AFS", {"oci_filter": "no"}, "oci"),
        ("fvoci", {"oci_filter": "Yes"}, None),
        ("Amortized cost", {}, None),
    ],
)
def test_each_book_takes_its_own_way_to_capital(book, bank, line):
    result = projected([bond(book)], banks=[bank])
    assert_allclose(stock(result, "economic_cet1"), 200 + LOSS)
    assert_allclose(stock(result, "capital"), 200 + LOSS if line else 200)
    for name in ("trading_income", "oci"):
        assert_allclose(flow(result, name).cumsum(), LOSS if name == line else 0)


@pytest.mark.parametrize(("tax", "share"), [({}, 1), ({"unrealised": True}, 0.75)])
def test_unrealised_losses_are_net_of_tax_only_if_asked(tax, share):
    result = projected([bond("fvoci"), bond("amortised_cost")], tax={"rate": 0.25} | tax)
    assert_allclose(stock(result, "capital"), 200 + share * LOSS)
    assert_allclose(stock(result, "economic_cet1"), 200 + 2 * share * LOSS)


def test_a_trading_gain_is_taxed():
    result = projected([bond("trading")], macro([5.0, 2.0]), quarters=1, tax={"rate": 0.25})
    assert_allclose(flow(result, "tax"), 0.25 * 500 * (price(0.05, 0.02, 4.75) - 1))


def test_a_bond_is_pulled_to_par_and_its_successor_is_marked_in_turn():
    result = projected([bond("fvoci", 1)], macro([2.0, 5, 5, 5, 5, 5, 7, 7, 7]))
    prices = [*price(0.02, 0.05, [0.75, 0.5, 0.25, 0]), 1, *price(0.05, 0.07, [0.5, 0.25, 0])]
    assert_allclose(flow(result, "oci").cumsum(), 500 * (np.array(prices) - 1), atol=1e-10)


@pytest.mark.parametrize(
    ("book", "filters", "counted"),
    [("amortised_cost", False, False), ("fvoci", True, False), ("fvoci", False, True)],
)
def test_an_opening_loss_is_counted_once(book, filters, counted):
    result = projected([bond(book, rate=0.01)], CALM, banks=[{"oci_filter": filters}])
    opening, *later = 500 * (price(0.01, 0.02, 5 - np.append(0, AGES)) - 1)
    in_cet1 = opening if counted else 0
    assert_allclose(result["opening_economic_cet1"], 200 + opening - in_cet1)
    assert_allclose(stock(result, "economic_cet1"), 200 + np.array(later) - in_cet1)


@pytest.mark.slow
def test_each_scenario_and_country_has_its_own_opening_curve():
    fall = macro([5.0] + [2.0] * 8)
    both = pd.concat([RISE.assign(country="DE"), fall.assign(country="US")])
    rows, banks = [bond("fvoci"), bond("fvoci", bank="B")], [{"country": "DE"}, {"country": "us"}]
    result = projected(rows, {"apart": both, "fall": fall}, banks=banks)
    gain = 500 * (price(0.05, 0.02, 5 - AGES) - 1)
    assert_allclose(flow(result, "oci").cumsum(axis=1), [LOSS, gain])
    assert_allclose(flow(result, "oci", "B").cumsum(axis=1), [gain, gain])
    abroad = projected([bond("fvoci", issuer="US")], both, banks=banks[:1])
    assert_allclose(flow(abroad, "oci").cumsum(), gain)
    with pytest.raises(InputError, match="Give every bank with positions its country"):
        projected([bond("fvoci")], both)
    shared = pd.concat([both.drop(columns="short_rate_pct"), RISE.drop(columns="long_rate_pct")])
    with pytest.raises(InputError, match="has none for the country 'FR'"):
        projected([bond("fvoci")], shared, banks=[{"country": "FR"}])


@pytest.mark.slow
@pytest.mark.parametrize(
    "economy",
    [
        CALM.assign(spread_italy_pct=[1.0] + [4.0] * 8),
        pd.concat([CALM, CALM[["quarter"]].assign(country="Italy", spread_pct=[1.0] + [4.0] * 8)]),
    ],
)
def test_a_spread_moves_only_its_issuers_bonds(economy):
    result = projected([bond("fvoci", issuer="Italy"), bond("trading")], economy)
    assert_allclose(flow(result, "oci").cumsum(), 500 * (price(0.03, 0.06, 5 - AGES) - 1))
    assert_allclose(flow(result, "trading_income"), 0, atol=1e-12)
    for wrong in ("IT", "Itlay"):
        with pytest.raises(InputError, match=f'(?i)recode = .*{wrong} = "italy"'):
            projected([bond("fvoci", issuer=wrong), bond("trading", issuer="Italy")], economy)
    with pytest.raises(InputError, match="'Repubblica' has no spread"):
        projected([bond("fvoci", issuer="Repubblica")], economy)
    benchmark = projected([bond("fvoci", issuer="Germany"), bond("fvoci", issuer="Italy")], economy)
    assert "no spread for 'Germany' in 's'" in benchmark.attrs["assumed"]
    at_home = projected([bond("fvoci", issuer="DE")], RISE.assign(spread_it_pct=1.0), banks=[HOME])
    assert_allclose(flow(at_home, "oci").cumsum(), LOSS)


@pytest.mark.slow
def test_haircuts_are_spreads_and_no_bond_loses_twice():
    cuts = pd.DataFrame(
        {"scenario": "s", "year": [2026, 2027], "country": "X", "haircut": [0.1, 0]}
    )
    rows, spread = [bond("fvoci", issuer="X")], -np.log(0.9) / 5
    for write_back, later in [(False, spread), (True, 0.0)]:
        result = projected(rows, CALM, sovereign={"haircuts": cuts, "write_back": write_back})
        prices = price(0.02, 0.02 + np.repeat([spread, later], 4), 5 - AGES)
        assert_allclose(flow(result, "oci").cumsum(), 500 * (prices - 1), atol=1e-10)
    holdings = pd.DataFrame([{"bank": "A", "country": "X", "trading_book": 500}])
    with pytest.raises(InputError, match="would lose twice"):
        projected(rows, CALM, sovereign={"haircuts": cuts, "holdings": holdings})


def test_a_draw_has_the_marks_of_a_scenario_with_its_rates():
    random = np.random.default_rng(1)
    rows = [bond(book, years, 100) for book in ("fvoci", "trading") for years in (0, 0.6, 30)]
    short, long = random.uniform(1, 6, (2, 8, 1200))
    inputs = inputs_of(rows)
    positions, periods = inputs.positions, inputs.model.periods
    curves = positions.curves[0].drawn({("", "short_rate_pct"): short, ("", "long_rate_pct"): long})
    drawn = positions.marks.along([(select(positions.ladder, scenario=0), curves)], periods)
    alone = inputs_of(rows, macro([2, *short[:, -1]], [2, *long[:, -1]])).model.marks
    assert_allclose(drawn.gains["fvoci"][..., -1:], alone.gains["fvoci"], atol=1e-12)
    assert_allclose(drawn.interest[..., -1:], alone.interest, atol=1e-12)


def test_a_bank_without_positions_is_unchanged():
    banks = [{}, {"cet1": 50.0}]
    plain, result = projected([], banks=banks), projected([bond("trading", 1)], banks=banks)
    assert not any("economic" in name for name in plain)
    xr.testing.assert_equal(result[list(plain)].sel(bank="B"), plain.sel(bank="B"))
    assert_allclose(stock(result, "economic_cet1", "B"), stock(result, "capital", "B"))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Without model.link")
def test_a_multiple_of_a_scenario_has_that_multiple_of_its_haircuts_spread(client, tmp_path):
    cuts = pd.DataFrame({"scenario": ["calm", "cut"], "haircut": [0, 0.1]})
    study = dstress.Study(
        portfolio={"file": granular(pd=0.0), "banks": pd.DataFrame([{"bank": "A"} | BANK])},
        model={"kind": "gaussian", "loading": 0.0},
        horizon={"start": "2026Q1", "quarters": 1, "persistence": 0.5},
        simulation={"factor_draws": 16, "seed": 1},
        scenario=[{"name": name, "macro": CALM} for name in cuts["scenario"]],
        capital=PLAIN
        | {
            "provision_quarters": 0,
            "positions": pd.DataFrame([{"bank": "A"} | bond("fvoci", issuer="X")]),
            "sovereign": {"haircuts": cuts.assign(year=2026, country="X")},
        },
    )
    dstress.run(study, tmp_path / "cube.zarr", client=client, progress=False)
    multiple = dstress.breaking_multiples(tmp_path / "cube.zarr", "cut", "calm")["multiple"][0]
    loss = 500 * (price(0.02, 0.02 - multiple * np.log(0.9) / 5, 4.75) - 1)
    assert 200 + 2 + loss == pytest.approx(70, abs=1e-3)
