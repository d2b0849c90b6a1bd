import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dstress
from dstress.capital import capital_stack
from examples.fed import one_year
from tests.docs.pages import ROOT

pytestmark = pytest.mark.filterwarnings(
    "ignore::dstress.ThinTailWarning",
    "ignore:.*(Dickey-Fuller|forecast from the macro history|of zero or less):dstress.Notice",
    "ignore:.*few cycles:dstress.Notice",
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("us_banks")


@pytest.fixture(scope="module")
def result(client, shared_data, folder):
    arguments = ["--data", str(shared_data), "--out", str(folder), "--draws", "4000"]
    return one_year.main(arguments, client)


@pytest.mark.slow
def test_inputs_add_up_to_the_boards_aggregates(result, folder):
    banks = pd.read_csv(folder / "banks.csv")
    assert len(banks) == 32
    assert set(banks["bank"]) == set(pd.read_csv(folder / "register.csv")["bank"])
    assert banks["rwa"].sum() == pytest.approx(12_583.7)
    assert round(100 * banks["cet1"].sum() / banks["rwa"].sum(), 1) == 12.8
    assert result.at["total", "board"] == 624.9
    assert round(100 * 624.9 / result.at["total", "ead"], 1) == 6.9


@pytest.mark.slow
def test_unconditional_losses_are_nine_quarters_of_the_mean_charge_off_rate(result, shared_data):
    rates = pd.read_csv(shared_data / "fed" / "chargeoff_delinquency.csv").dropna()
    cards = result.loc["credit cards"]
    assert_allclose(cards["unconditional"], 9 * cards["ead"] * rates["CORCCACBS"].mean() / 400)


@pytest.mark.slow
def test_the_cube_gives_the_same_nine_quarter_losses(result, folder):
    system = dstress.risk_measures(folder / "cube.zarr").sel(bank="system")
    assert system["scenario"].values.tolist() == ["unconditional", "baseline", "severely_adverse"]
    assert system["quarter"].values[[0, -1]].tolist() == ["2026Q1", "2028Q1"]
    for name in one_year.SCENARIOS:
        path = system.sel(scenario=name)
        # Quarters may share random numbers, so their errors can add up in full.
        assert abs(path["el"].sum() / 4 - result.at["total", name]) < 4 * path["el_se"].sum() / 4


@pytest.mark.slow
def test_margins_match_quadrature_and_are_milder_than_the_joint_condition(result, folder):
    variance = pd.read_csv(folder / "variance.csv", index_col=0).at["business", "variance"]
    rows = pd.read_csv(folder / "severely_adverse.csv").query("factor == 'business'")
    factor = stats.gamma(1 / variance, scale=variance)
    tails = [factor.expect(lb=factor.ppf(q), conditional=True) for q in rows["worse_than"]]
    business = result.loc["business"]
    assert_allclose(business["margins"], business["unconditional"] * np.mean(tails))
    assert (result["margins"] < result["severely_adverse"]).all()


@pytest.mark.slow
def test_the_report_has_a_capital_stack_for_all_32_banks(result, folder):
    stack = capital_stack(folder / "cube.zarr", var_level=0.95, es_level=0.95, rules="source")
    assert stack.sizes["bank"] == 33
    assert (stack["requirement"] > 0).all()
    one_year = result.at["total", "unconditional"] * 4 / 9
    assert abs(stack["provisions"][-1] - one_year) < 4 * stack["provisions_se"][-1]
    assert "Pillar 2" in (folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_manual_shows_these_figures(result):
    manual = (ROOT / "docs/examples/papers.md").read_text()
    losses = result.loc["total", ["unconditional", "baseline", "severely_adverse"]]
    text = "USD {:.1f} bn without a scenario, {:.1f} in the baseline and {:.1f} in the severely"
    assert text.format(*losses) in " ".join(manual.split())


def test_a_wrong_folder_is_named(tmp_path):
    with pytest.raises(dstress.InputError, match=r"chargeoff_delinquency\.csv: cannot read"):
        one_year.main(["--data", str(tmp_path), "--out", str(tmp_path / "out")])
