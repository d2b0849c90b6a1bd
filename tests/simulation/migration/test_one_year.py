"""Migration with revaluation, against CreditMetrics and against integration."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dstress
from dstress import InputError, Study, report
from tests.oracles import Z, assert_frequency, assert_mean
from tests.simulation.migration.cases import YEAR, rated, rated_register
from tests.studies import GAMMA, GAUSSIAN, STUDENT, loans, study

pytestmark = pytest.mark.filterwarnings("ignore::dstress.errors.ThinTailWarning")


def bonds(folder, **columns):
    """The document's BBB and A bonds at two banks, with an asset correlation of 0.3."""
    values = pd.read_csv(folder / "creditmetrics_bond_values.csv", index_col=0).iloc[:, :2]
    by_rating = {f"value_{name}": row.to_numpy() for name, row in values[:-1].iterrows()}
    rows = loans(2, bank=["X", "Y"], rating=["BBB", "A"], ead=100.0, lgd=0.4887, **by_rating)
    model = {"kind": "gaussian", "loading": 0.3**0.5}
    model["transitions"] = folder / "creditmetrics_matrix_pct.csv"
    return values, study(rows.drop(columns="pd").assign(**columns), model, factor_draws=1_000_000)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dstress.errors.Notice")
def test_the_bonds_of_creditmetrics(shared_data, simulate):
    folder = shared_data / "ratings"
    values, two = bonds(folder)
    opening = np.array([107.55, 106.3])
    assert_allclose(opening - dstress.expected_losses(two)["el"][:2], [107.088, 106.197], atol=5e-4)
    cube = simulate(two)
    worth = opening[:, None] - cube["loss"].values[0, 0].astype(float)
    assert_mean((worth - [[107.088], [106.197]]) ** 2, np.array([2.99178, 1.41692]) ** 2)
    assert_mean((worth.sum(axis=0) - 213.285) ** 2, 3.37399**2)
    var = dstress.risk_measures(cube, 0.99)["var"].sel(bank="system").item()
    assert opening.sum() - var == pytest.approx(204.4, abs=1e-4)

    state = np.abs(worth[:, :, None] - values.to_numpy().T[:, None]).argmin(axis=2)
    joint = np.bincount(8 * state[0] + state[1], minlength=64).reshape(8, 8) / 1e6
    printed = pd.read_csv(folder / "creditmetrics_joint_bbb_a_rho30_pct.csv", index_col=0) / 100
    error = np.sqrt((printed + 5e-5) * (1 - printed) / 1e6)
    assert (abs(joint - printed) <= Z * error + 5e-5).all(axis=None)  # it is printed to 0.01%
    assert_frequency((state == [[3], [2]]).all(axis=0), 0.796914)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dstress.errors.Notice")
def test_the_bond_with_an_uncertain_recovery(shared_data, simulate):
    _, two = bonds(shared_data / "ratings", lgd_sd=0.2545)
    worth = 107.55 - simulate(two)["loss"].values[0, 0, 0].astype(float)
    assert_mean((worth - 107.088) ** 2, 3.18067**2)


@pytest.mark.parametrize("count", [1, 40, 5000, np.inf])
def test_the_mean_loss_is_the_matrix_times_the_values(simulate, count):
    rows = loans(rating="B", ead=100.0, lgd=0.6, count=count, value_A=106, value_B=102, value_C=80)
    one = study(rows.drop(columns="pd"), rated(), factor_draws=60_000)
    by_hand = YEAR[1] @ [-4, 0, 22, 62]
    assert dstress.expected_losses(one)["el"][0] == pytest.approx(by_hand, rel=1e-7)
    losses = simulate(one)["loss"].values.ravel()
    assert losses.min() < 0
    assert_mean(losses, by_hand)


@pytest.mark.slow
@pytest.mark.parametrize("model", [GAUSSIAN, STUDENT], ids=["gaussian", "student"])
@pytest.mark.parametrize("design", [{}, {"tail_sampling": True}, {"default_draws": 600}], ids=str)
def test_scenarios_agree_with_integration_and_replay(simulate, model, design):
    scenarios = [
        {"name": "bad", "worse_than": {"A": 0.9}, "pd_scale": 1.5, "lgd_scale": 1.1},
        {"name": "good", "at": {"A": 0.05, "B": 0.1}, "ead_scale": 2},
    ]
    draws = 150 if "default_draws" in design else 30_000
    whole = study(
        rated_register(values=True), rated(model), scenarios, factor_draws=draws, **design
    )
    cube = simulate(whole)
    found = dstress.to_frame(dstress.risk_measures(cube, 0.95))
    exact = dstress.expected_losses(whole)
    assert (abs(found["el"] - exact["el"]) <= Z * found["el_se"]).all()
    parts = dstress.es_contributions(cube, "bank", level=0.95, scenario="good").sort_values("bank")
    own = found[found["scenario"] == "good"][:-1]
    assert_allclose(parts["es_contribution"], own["es_contribution"], rtol=1e-5, atol=1e-4)
    assert_allclose(parts["es_contribution_se"], own["es_contribution_se"], rtol=0.3)


@pytest.mark.slow
def test_a_book_that_only_gains_is_reduced_and_drawn(simulate, tmp_path):
    values = np.array([[1, 0, 0], [0.6, 0.4, 0], [0, 0, 1]])
    rows = loans(30, bank=["X", "Y", "Z"] * 10, rating="B", value_B=1.0).drop(columns="pd")
    rows["value_A"] = np.linspace(1.1, 1.5, 30)
    cube = simulate(study(rows, rated(GAUSSIAN, values, ["A", "B", "D"]), factor_draws=20_000))
    system = np.sort(cube["loss"].values[0, 0].sum(axis=0, dtype=float))
    measures = dstress.risk_measures(cube, 0.9)
    found = measures.squeeze()
    assert found["es"][-1] == pytest.approx(system[18_000:].mean())
    assert found["var"][-1] == system[17_999] < 0
    for name in ("var", "es"):
        assert found[f"{name}_contribution"][:-1].sum() == pytest.approx(found[name][-1].item())
    names = dstress.es_contributions(cube, level=0.9)
    assert names["es_contribution"].sum() == pytest.approx(found["es"][-1].item())
    low, high = report.plot_loss_distributions(cube, measures).axes[0].get_xlim()
    assert low < found["el"][-1] < found["es"][-1] < high
    assert report.plot_contributions(measures).axes[0].get_xlim()[0] < found["es"][:-1].min()
    report.write_report(cube, tmp_path / "r.html")
    assert "A gain is a negative loss" in (tmp_path / "r.html").read_text()


@pytest.mark.slow
def test_a_matrix_of_default_alone_gives_the_default_only_distribution(simulate):
    values, rows = np.array([[0.95, 0.05], [0, 1]]), loans(20, pd=0.05, rating="A")
    ours, plain = (
        simulate(study(rows, model, factor_draws=100_000))["loss"].values.ravel()
        for model in (rated(GAUSSIAN, values, ["A", "D"]), GAUSSIAN)
    )
    other = np.roll(plain, 1)  # another draw of the factor
    assert_mean([(ours > k).astype(float) - (other > k) for k in range(8)], 0)


def test_a_bank_whose_loans_have_all_defaulted_loses_no_more(simulate):
    rows = loans(2, bank=["X", "Y"], rating=["D", "C"]).drop(columns="pd")
    losses = simulate(study(rows, rated(), banks_per_chunk=1))["loss"].values[0, 0]
    assert not losses[0].any()
    assert_frequency(losses[1], YEAR[2, 3])


@pytest.mark.parametrize(
    ("columns", "model", "message"),
    [
        ({"rating": "BB"}, rated(), "rating 'BB' is no rating of model.transitions"),
        ({"rating": "A", "value_A": 1.0}, rated(), "no 'value_B', 'value_C'"),
        ({}, rated(), "rating"),
        ({"rating": "A"}, rated(GAMMA), "transitions: unknown key here"),
        ({"rating": "A"}, rated() | {"lgd": "frye_jacobs"}, "cannot go with model.transitions"),
    ],
)
def test_bad_input_is_named(columns, model, message):
    with pytest.raises(InputError, match=message):
        dstress.expected_losses(study(loans(**columns).drop(columns="pd"), model))


def declared(rows, **keys):
    return Study(**dict(study(rows, rated())) | {"portfolio": {"file": rows, **keys}})


def test_a_borrower_takes_its_worst_rating_only_on_request():
    rows = loans(2, bank=["X", "Y"], borrower="b", rating=["A", "C"]).drop(columns="pd")
    with pytest.raises(InputError, match=r"row 1 \(50% of the exposure\).* worse rating"):
        dstress.expected_losses(declared(rows))
    assert_allclose(dstress.expected_losses(declared(rows, accept="ratings"))["el"][:2], YEAR[2, 3])


def test_prices_are_no_values():
    rows = loans(rating="A", ead=5000.0, value_A=100, value_B=90, value_C=80).drop(columns="pd")
    with pytest.raises(InputError, match=r"value_A is typically 0\.02 times ead"):
        dstress.expected_losses(declared(rows))


def test_a_register_may_spell_ratings_and_default_otherwise():
    rows = loans(3, bank=list("XYZ"), rating=["b", "SD", "Default"]).drop(columns="pd")
    assert_allclose(dstress.expected_losses(declared(rows))["el"][:3], [YEAR[1, 3], 0, 0])


def test_a_pd_of_one_beside_a_performing_rating_is_refused():
    with pytest.raises(InputError, match="pd is 1, but the rating is not default"):
        dstress.expected_losses(declared(loans(rating="B", pd=1.0)))
