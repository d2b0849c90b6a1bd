"""Curves and positions as users give them, in studies and plans, and what is refused."""

import shutil

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dstress
from dstress import InputError, Notice, project_capital, to_frame
from dstress.solvency import project_solvency
from dstress.tables import TableFile
from tests.projection.rates.cases import (
    BANK,
    LOSS,
    PLAIN,
    RISE,
    bond,
    flow,
    item,
    macro,
    projected,
)
from tests.projection.test_study import granular, printed

FED = {"short_rate_pct": "3-month Treasury rate", "long_rate_pct": "10-year Treasury yield"}
FRACTIONS = macro([0.02] + [0.05] * 8)
YEARS = pd.DataFrame(
    {"year": [2025, 2026, 2027], "rate_6m_pct": [2, 5, 5], "rate_7y_pct": [2, 5, 5]}
)
STUDY = """
portfolio = { file = "loans.csv", banks = "banks.csv" }
model = { kind = "gaussian", loading = 0.3 }
horizon = { start = "2026Q1", quarters = 8, persistence = 0.9 }
simulation = { factor_draws = 500, seed = 1 }
scenario = [{ name = "rise", macro = { file = "rise.csv", fractions = ["*"] } }]
capital = { positions = "positions.csv", tax.rate = 0.0, current.payout = 0.0 }
"""


@pytest.mark.parametrize(
    "economy",
    [
        YEARS,
        RISE.rename(columns=FED),
        RISE.assign(rate_10y_pct=RISE["long_rate_pct"]),
        TableFile(file=FRACTIONS, fractions=["*"]),
        TableFile(file=FRACTIONS.rename(columns=FED), fractions=["*"]),
    ],
)
def test_ways_to_give_a_curve(economy):
    assert_allclose(flow(projected([bond("fvoci")], economy), "oci").cumsum(), LOSS)


@pytest.mark.parametrize("short", [0.0, 0.1, 0.03])
def test_rates_near_zero_are_not_taken_for_fractions(short):
    economy = macro([2.0] + [short] * 8, [2.0] + [0.1 if short == 0.1 else 0.7] * 8)
    assert flow(projected([bond("fvoci")], economy), "oci")[0] > 0


@pytest.mark.parametrize(
    ("economy", "message"),
    [
        (None, "'s' has no interest rates.* Give it a macro table with short_rate_pct"),
        (RISE.rename(columns=lambda x: x.removesuffix("_pct")), "has no interest rates"),
        (RISE[1:], "no short_rate_pct in 2025Q4, which gives the opening curve"),
        (RISE.drop(index=3), "no short_rate_pct in 2026Q3"),
        (FRACTIONS, r"(?s)look like fractions.*fractions = \[\"short_rate_pct\", \"long_rate_pct"),
        (macro([0.02] + [5.0] * 8), "look like fractions"),
        (macro([2.0] * 9, [0.035] * 9), "'long_rate_pct' must be in percent"),
        (macro([200] + [500] * 8), "reaches 500%.* 2.5 for 250 basis points"),
        (RISE.assign(spread_x_pct=0.015), "'spread_x_pct' must be in percent"),
        (RISE.rename(columns={"long_rate_pct": "long_rate"}), 'long_rate_pct = "long_rate"'),
        (RISE.rename(columns={"short_rate_pct": "shrt_rate_pct"}), "would hold for every term"),
        (RISE.assign(rate_3m_pct=1.0), "are for the same term, but differ"),
    ],
)
def test_curves_that_are_refused(economy, message):
    with pytest.raises(InputError, match=message):
        projected([bond("fvoci", issuer="X")], economy)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([bond("fvoci", 5, 1100), item("loans", 1)], "assets of 2,100, which exceeds its total_as"),
        ([item("deposits", 1, 2100)], "row .*funding of 2,100.* in the unit of the banks table"),
        ([item("loans", 1, 1.5)], "a thousandth of its total_assets"),
        ([item("deposits", 1, -5)], "Give assets and funding as positive amounts"),
        ([item("loans", 1, rate=4.5)], r'percent = \["rate"\]'),
        ([item("loans", 1, rate_pct=4.5)], "'rate_pct' looks like it"),
        ([item("loans", 2031)], "over 100 years"),
        ([item("loan", 1)], "there is no kind 'loan'.*'loans'"),
        ([item("securities", 1)], "the securities have no book"),
        ([bond("banking")], "there is no book 'banking'"),
        ([item("loans", 1, book="trading")], "loans cannot be in the book trading"),
        ([item("loans", 1, bank="Z")], "there is no bank 'Z'"),
        ([bond("fvoci"), bond("fvoci")], "would count twice"),
    ],
)
def test_positions_that_are_refused(rows, message):
    with pytest.raises(InputError, match=f"(?s){message}"):
        projected(rows)


def test_a_plan_without_a_cube_takes_positions():
    result = project_solvency(
        PLAIN | {"opening_year": 2025, "positions": pd.DataFrame([{"bank": "A"} | bond("htm")])},
        banks=pd.DataFrame([{"bank": "A"} | BANK]),
        scenarios=YEARS.assign(scenario="rise"),
    )
    rows = to_frame(result, by="bank").query("bank == 'A'")
    assert_allclose(rows["economic_cet1"], 200 + np.append(0, LOSS[3::4]))


@pytest.fixture(scope="module")
def cube(client, tmp_path_factory):
    """Without the files that it was made from."""
    inputs, folder = (tmp_path_factory.mktemp(name) for name in ("inputs", "study"))
    rows = [bond("fvoci", 5, 250, isin=code) for code in "XY"] + [bond("amortised_cost")]
    tables = {"loans": granular(), "rise": FRACTIONS.rename(columns=FED)}
    tables |= {"banks": pd.DataFrame([BANK]), "positions": pd.DataFrame(rows)}
    for name, table in tables.items():
        table = table if name == "rise" else table.assign(bank="A")
        table.to_csv(inputs / f"{name}.csv", index=False)
    (inputs / "study.toml").write_text(STUDY)
    with pytest.warns(Notice, match="drives only capital"):
        dstress.run(inputs / "study.toml", folder / "cube.zarr", client=client, progress=False)
    shutil.rmtree(inputs)
    return folder / "cube.zarr"


@pytest.mark.slow
def test_the_cube_keeps_its_positions(cube, cli):
    rows = printed(cli, "capital", cube)
    assert_allclose(rows["economic_cet1"] - rows["cet1"], LOSS.repeat(2))
    drivers = printed(cli, "capital", cube, "--part", "waterfall").query("bank == 'A'")
    assert_allclose(drivers.query("driver == 'oci'")["change"], LOSS[-1] / 1000)
    assert_allclose(drivers["change"].sum(), rows["cet1_ratio"].iloc[-1] - 0.2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dstress.ThinTailWarning")
def test_other_positions_need_no_new_run_and_move_every_draw(cube, cli):
    other = pd.DataFrame([{"bank": "A"} | bond("amortised_cost")])
    held, usual = (project_capital(cube, x, level=None) for x in ({"positions": other}, None))
    assert_allclose((usual["fan"] - held["fan"]).squeeze().T, [LOSS / 1000] * 7)
    other.to_csv(file := cube.with_name("other.csv"), index=False)
    lines = printed(cli, "capital", cube, "--positions", file, "--part", "lines")
    assert not lines.query("line == 'oci'")["amount"].any()


def test_gross_loans_may_exceed_total_assets_by_the_allowance():
    rows = [bond("fvoci", 5, 1100), item("loans", 1)]
    assert "path_economic_cet1" in projected(rows, banks=[{"allowance": 100.0}])
