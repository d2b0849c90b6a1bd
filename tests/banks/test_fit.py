"""The fit of the banks' model, against the synthetic panel's known law."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr

from dstress import InputError, Notice
from dstress.banks import fit_banks, law, read_bank_model
from dstress.banks.equations import Periods, estimate
from dstress.banks.model import BankModel
from dstress.banks.panel import FLOWS
from dstress.synthetic import bank_panel
from dstress.synthetic.filings import PASS_THROUGH, SEVERITY


@pytest.mark.slow
def test_a_known_law_is_recovered():
    made = bank_panel(banks=300, quarters=80)
    model = fit_banks(made.panel, made.rates, made.macro)
    last = made.panel.query("quarter == '2025Q4'").set_index("bank").loc[model.banks]
    rates = made.rates.set_index("quarter").mean()
    true = sum(last[f"loans_{f}"] * rates[f] * SEVERITY[f] for f in SEVERITY) / last["loans"]
    true *= made.multiples.iloc[-1][model.banks]
    error = np.log(model.multiples(1)[0] * (model.pools @ rates[list(model.factors)]) / true)
    # The banks differ by 0.7. A year of a bank's own losses, each with a variance of 1/8, and the
    # multiple's drift of 0.14 a quarter since then, would leave an error of 0.22.
    assert error.std() < np.sqrt(1 / 32 + 14 / 16 * 0.14**2)
    assert abs(error.mean()) < 0.05

    # A lasting rise in the short rate reprices a fifth of the balance sheet each quarter.
    flat = np.tile(model.description.rates, (2, 9, 1))
    flat[1, :, 0] += 0.01
    expected = np.full((9, len(model.banks), 2), 0.005)
    margin = (
        model.outlook(model.drivers(flat), expected, slice(None))
        .lines["net_interest_income"]
        .mean(axis=1)
    )
    net = PASS_THROUGH["interest_income"] - PASS_THROUGH["interest_expense"]
    assert_allclose(
        100 * (margin[:, 1] - margin[:, 0]), net * (1 - 0.8 ** np.arange(1, 10)), atol=0.03
    )


def test_the_robust_fit_is_hubers():
    from statsmodels.robust.robust_linear_model import RLM

    rng = np.random.default_rng(0)
    x = rng.normal(size=500)
    y = 1 + 2 * x + rng.standard_t(2, 500)
    ours = estimate({"const": np.ones(500), "x": x, "twice": 2 * x}, y, 500)
    theirs = RLM(y, np.column_stack([np.ones(500), x])).fit().params
    assert_allclose([term.estimate for term in ours.values()], theirs, atol=1e-4)


def test_errors_that_are_all_alike_have_a_constant_size():
    # Those of provisions are, if these always equal the charge-offs.
    ones = np.ones(50)
    found = estimate({"const": ones, "x": np.arange(50.0)}, 2 * ones, 50, exposure=ones)
    assert_allclose([term.estimate for term in found.values()], [np.log(2), 0], atol=1e-9)


@pytest.mark.slow
def test_shocks_to_losses_have_a_mean_of_one(fitted):
    scores = np.linspace(-6, 6, 12001)
    weights = ndtr(scores + 0.0005) - ndtr(scores - 0.0005)
    tables = fitted.loss_shocks(np.full((13, len(fitted.banks)), 0.01))[0]
    assert_allclose(law.at_scores(tables, scores) @ weights, 0, atol=1e-5)


def test_no_shock_takes_losses_beyond_the_loans(fitted):
    expected = np.tile(np.linspace(0.01, 0.49, len(fitted.banks)), (8, 1))
    tables, classes, shares = fitted.loss_shocks(expected)
    worst = (expected.T / 4 * (1 + shares[:, None] * tables[classes].max(axis=-1))).sum(axis=1)
    assert worst.max() == pytest.approx(1)


def test_no_more_is_released_than_the_allowance_holds():
    nothing, names = np.zeros((3, 1, 1)), law.SHOCKS[1:]
    lines = dict.fromkeys(names, nothing) | {"provisions": nothing - 0.03}
    scales, tables = dict.fromkeys(names, nothing[0]), {n: [[0.0] * law.KNOTS.size] for n in names}
    outlook = law.Outlook(lines, np.zeros((2, 3, 1, 1)), np.full((1, 1), 0.01), scales, tables, [3])
    assert_allclose(
        outlook.along(nothing + 0.002, None)["provisions"].ravel(), [-0.028, -0.008, 0.002]
    )


@pytest.mark.slow
def test_the_allowance_follows_each_draws_own_losses():
    made = bank_panel(banks=200, quarters=80)
    model = fit_banks(*made[:3])
    mean = np.full((9, len(model.banks), 1), 0.005)
    outlook = model.outlook(
        model.drivers(np.tile(model.description.rates, (1, 9, 1))), mean, slice(None)
    )
    rise = np.linspace(0.001, 0.009, 9)[:, None, None] * [0, 1]
    built = (outlook.along(mean + rise, None)["provisions"] - rise).sum(axis=0).mean(axis=0) / 4
    # The synthetic banks hold half a year's charge-offs. Errors in the expected ones lower the fit.
    assert 0.25 < (built[1] - built[0]) / 0.009 < 0.5


def test_what_banks_share_is_shrunk_only_if_it_is_noisy():
    rng, origin = np.random.default_rng(0), np.repeat(np.arange(8), 50)
    short, noise = np.tile([-1.0, 1.0], 4)[origin], np.tile([1.0, 1.0, -1.0, -1.0], 2)[origin]
    columns, periods = {"const": np.ones(400), "short*const": short}, Periods(origin, 5.0)
    found = [
        estimate(columns, short + size * noise + rng.normal(0, 1e-4, 400), 400, periods=periods)
        for size in (0, 1)
    ]
    # With as much noise as signal, the prior weighs as much as five periods.
    assert_allclose([one["short*const"].estimate for one in found], [1, 0.5], atol=1e-4)


@pytest.mark.slow
def test_an_end_hides_all_that_follows(made):
    cut = [table[table["quarter"] <= "2020Q4"] for table in made[:3]]
    assert fit_banks(*made[:3], end=2020).to_json() == fit_banks(*cut).to_json()


@pytest.mark.slow
def test_the_unit_of_the_amounts_changes_nothing(made, fitted):
    scaled = made.panel.assign(**made.panel.select_dtypes("number") * 1024)
    assert_allclose(fit_banks(scaled, *made[1:3]).multiples(9), fitted.multiples(9), rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["merger", "break"])
def test_distorted_flows_are_left_out(made, kind):
    panel = made.panel.copy()
    own = (panel["bank"] == "Bank 01") & (panel["quarter"] == "2025Q4")
    if kind == "merger":
        panel.loc[own, panel.select_dtypes("number").columns] *= 2
    settings = {"banks": {"breaks": ["2025Q4"]}} if kind == "break" else None
    wild = panel.assign(credit_losses=panel["credit_losses"].mask(own, 0.2 * panel["loans"]))
    first, second = (fit_banks(one, *made[1:3], settings=settings) for one in (panel, wild))
    assert first.to_json() == second.to_json()


@pytest.mark.slow
def test_a_bank_without_history_takes_its_peers_values(made):
    new = made.panel.query("bank == 'Bank 01' and quarter == '2025Q4'")
    new = new.assign(bank="New", **dict.fromkeys(FLOWS, np.nan))
    with pytest.warns(Notice, match="take their peers' median losses and income: 'New'"):
        model = fit_banks(pd.concat([made.panel, new], ignore_index=True), *made[1:3])
    yields = model.filings.eval("interest_income / total_assets")
    assert yields["New"] == pytest.approx(yields.drop("New").median())


@pytest.mark.slow
def test_a_bank_that_cannot_be_forecast_is_named(made):
    last = (made.panel["bank"] == "Bank 01") & (made.panel["quarter"] == "2025Q4")
    with pytest.warns(Notice, match="are not forecast: 'Bank 01'"):
        fit_banks(made.panel.assign(total_assets=made.panel["total_assets"].mask(last)), *made[1:3])


@pytest.mark.filterwarnings("ignore::dstress.Notice")
@pytest.mark.parametrize(("banks", "quarters"), [(1, 60), (3, 24), (30, 6)])
def test_a_small_panel_gives_sane_multiples(banks, quarters):
    made = bank_panel(banks=banks, quarters=quarters)
    model = fit_banks(*made[:3])
    usual = model.pools @ made.rates.iloc[-1][list(model.factors)].to_numpy(float)
    ratio = model.multiples(9) * usual / model.filings.eval("credit_losses / loans").to_numpy()
    assert ((ratio > 0.2) & (ratio < 5)).all()


@pytest.mark.slow
def test_too_little_is_refused(made):
    with pytest.raises(InputError, match="Give more banks or more quarters"):
        fit_banks(*bank_panel(banks=2, quarters=6)[:3])
    with pytest.raises(InputError, match="has no 'short_rate_pct'"):
        fit_banks(made.panel, made.rates, made.macro.drop(columns="short_rate_pct"))
    with pytest.raises(InputError, match=r"banks\.trait"):
        fit_banks(*made[:3], settings={"banks": {"trait": ["npl"]}})


def test_the_file_holds_the_model_and_damage_is_refused(fitted, tmp_path):
    (tmp_path / "banks.json").write_text(fitted.to_json())
    assert read_bank_model(tmp_path / "banks.json").describe() == fitted.describe()
    damaged = json.loads(fitted.to_json())
    damaged["traits"]["npl"].pop()
    with pytest.raises(InputError, match="changed or damaged"):
        BankModel.restore(damaged)


def test_interest_rates_in_fractions_are_in_doubt(made):
    macro = made.macro.assign(**{name: made.macro[name] / 100 for name in law.RATES})
    with pytest.raises(InputError, match="must be in percent, but look like fractions"):
        fit_banks(made.panel, made.rates, macro)
