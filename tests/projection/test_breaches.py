"""Probabilities of a breach from a cube's draws, against closed forms and plain loops."""

import io
import itertools
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client
from scipy import optimize, stats

import dstress
from dstress import to_frame
from dstress.errors import CubeError, InputError
from dstress.projection.engine import Credit
from dstress.projection.from_cube import distribution, scan
from dstress.projection.results import by_period
from dstress.solvency import project_solvency
from dstress.synthetic.pillars import three_pillars
from tests.oracles import Z, error_by_scramble
from tests.projection.test_years import in_memory
from tests.solvency.cases import FSAP, NO_PROFIT, inputs_for_losses, plan, scenario, with_losses
from tests.studies import loans, study

pytestmark = pytest.mark.filterwarnings(
    "ignore::dstress.errors.Notice", "ignore::dstress.errors.ThinTailWarning"
)

PD, LOADING, YEARS = 0.03, 0.45, [2015, 2016, 2017]
# A lends everything to one name, and B to infinitely many.
REGISTER = loans(2, bank=["A", "B"], ead=1000.0, pd=PD, lgd=0.4, count=[1, np.inf])
# Without profit, a loss L breaches the Tier 1 hurdle if 120 − L < 6% of (1000 − L).
LIMIT = 60 / 0.94


def vasicek_tail(loss):
    """The probability that B loses more."""
    threshold = stats.norm.ppf(PD) - np.sqrt(1 - LOADING**2) * stats.norm.ppf(loss / 400)
    return stats.norm.cdf(threshold / LOADING)


@pytest.fixture(scope="module")
def client():
    """A cluster within this process, which starts much faster than the shared one."""
    here = "127.0.0.1:0"
    options = {"dashboard_address": here, "worker_dashboard_address": here, "host": "127.0.0.1"}
    options |= {"protocol": "tcp://", "scheduler_kwargs": {"dashboard": False}}
    with Client(processes=False, n_workers=1, set_as_default=False, **options) as connected:
        yield connected


@pytest.fixture(scope="module")
def cubes(client, tmp_path_factory):
    folder = tmp_path_factory.mktemp("solvency")
    designs = {
        "plain": {"factor_draws": 35_000, "default_draws": 2, "banks_per_chunk": 1},
        "tail": {"factor_draws": 99_000, "tail_sampling": True},
    }
    for name, design in designs.items():
        dstress.run(study(REGISTER, **design), folder / name, client=client, progress=False)
    return folder


def drawn(cube, horizon=(2015,), banks=(NO_PROFIT, NO_PROFIT), name="s", **rules):
    rules = {"losses": "draws"} | rules
    return project_solvency(plan(*banks, macro=scenario(horizon, name), cube=rules), cube=cube)


def simulated(cubes, design, horizon=(2015,), **rules):
    return drawn(cubes / design, horizon, name="unconditional", **rules).isel(scenario=0)


def assert_near(result, name, exact):
    assert (result[f"{name}_se"] < 0.05 * np.abs(exact)).all()
    assert (abs(result[name] - exact) < Z * result[f"{name}_se"]).all()


@pytest.mark.slow
@pytest.mark.parametrize("design", ["plain", "tail"])
def test_one_loan_breaches_with_its_pd_and_a_granular_book_as_vasicek_says(cubes, design):
    result = simulated(cubes, design).isel(year=0)
    assert_near(result, "breach_probability", np.array([PD, vasicek_tail(LIMIT)]))
    # The default takes 400: Tier 1 of 120 is gone, and RWA of 600 need total capital of 48.
    assert_near(result.sel(bank="A"), "expected_capital_shortfall", PD * 48)
    assert_near(result.sel(bank="A"), "expected_floor", PD * 280)


@pytest.mark.slow
@pytest.mark.parametrize("design", ["plain", "tail"])
def test_years_are_independent_or_take_the_same_draw(cubes, design):
    result = simulated(cubes, design, YEARS).sel(bank="A")
    by_year = 1 - (1 - PD) ** np.arange(1, 4)  # a bank without profit never recovers
    assert_near(result, "breach_probability", by_year)
    assert_near(result, "any_breach_probability", by_year[-1])
    same = simulated(cubes, design, YEARS, years="same_draw")
    assert_near(same.sel(bank="A"), "any_breach_probability", PD)
    # B loses the share l three times over: 120 − 1000·(1 − k) < 60·k, where k = (1 − l)³.
    limit = 1000 * (1 - (880 / 940) ** (1 / 3))
    # Below a ratio of 8% after two years it sheds 2% of its loans, which saves it up to `saved`.
    sheds = 1000 * (1 - (880 / 920) ** (1 / 2))
    saved = 1000 * optimize.brentq(lambda x: (1 - x) ** 2 * (20 + 921.2 * (1 - x)) - 880, 0, 1)
    exact = vasicek_tail(limit) - vasicek_tail(sheds) + vasicek_tail(saved)
    assert_near(same.sel(bank="B"), "any_breach_probability", exact)


@pytest.mark.slow
def test_mean_losses_are_the_exact_expected_loss_and_draws_leave_the_rest_alone(cubes):
    result = simulated(cubes, "tail", YEARS, losses="mean", follow_loans=False)
    assert "breach_probability" not in result
    inputs = inputs_for_losses(plan(NO_PROFIT, NO_PROFIT, macro=scenario(YEARS)))
    by_hand = with_losses(inputs, np.full((1, 3, 2), 1000 * PD * 0.4))
    measures = dstress.risk_measures(cubes / "tail").isel(scenario=0, quarter=0, bank=[0, 1])
    np.testing.assert_allclose(result["credit_losses"], np.tile(measures["el"], (3, 1)))
    error = np.outer([1, 2, 3], measures["el_se"])
    assert (abs(result["tier1"].values - by_hand["tier1"].values[0]) < Z * error).all()
    with_draws = simulated(cubes, "tail", YEARS, follow_loans=False)
    xr.testing.assert_identical(with_draws[list(result)], result)


def test_a_breach_counts_for_any_year_although_the_bank_recovers():
    # Profit is 75 before tax. A loss of 100 takes Tier 1 to 37, and a good year mends that.
    cube = in_memory([[[[100.0, 0, 0, 0, 0, 0]]]])
    bank = {"tier1": 62.0, "total_capital": 82.0, "net_interest_income": 95.0}
    result = drawn(cube, (2015, 2016), [bank])
    # Of the six paths, one has the loss in the first year. Another has it on a cushion.
    assert result["breach_probability"].values.ravel() == pytest.approx([1 / 6, 0])
    assert result["any_breach_probability"].item() == pytest.approx(1 / 6)


def test_a_sure_breach_has_probability_one_whatever_the_weights(cubes):
    weak = NO_PROFIT | {"tier1": 0.0}
    result = drawn(cubes / "tail", YEARS, [weak], name="unconditional")
    for name in ("breach_probability", "any_breach_probability"):
        assert (result[name] == 1).all()
        assert (result[f"{name}_se"] < 1e-4).all()


@pytest.mark.slow
def test_a_cluster_gives_the_same_result(cubes, client):
    given = plan(NO_PROFIT, macro=scenario(name="unconditional"), cube={"losses": "draws"})
    here, there = (project_solvency(given, cube=cubes / "tail", client=c) for c in (None, client))
    xr.testing.assert_identical(here, there)


def test_an_equation_that_a_draw_leaves_undefined_is_refused():
    equations = {"own": {"fees_pct": {"L1.log.equity_pct": 0.1}}}
    given = plan({"equity": 120.0}, macro=scenario(YEARS), profile={"equations": "own"})
    given |= {"equations": equations, "cube": {"losses": "draws"}}
    with pytest.raises(InputError, match="Bank 'A': in some draws, profit is undefined in 2016"):
        project_solvency(given, cube=in_memory([[[[200.0, *[0] * 29]]]]))


@pytest.mark.slow
@pytest.mark.parametrize("years", ["independent", "same_draw"])
def test_standard_errors_match_the_spread_over_repeated_cubes(years):
    # Every bank is one repetition. Its three default draws are equal, so they count as one.
    repeats, factor_draws = 96, 300
    defaults = np.random.default_rng(1).random((repeats, factor_draws)) < 0.05
    cube = in_memory(400.0 * defaults.repeat(3, axis=1)[None, None], default_draws=3)
    cube = cube.assign_coords(bank=[f"b{place}" for place in range(repeats)])
    banks = [NO_PROFIT | {"bank": name} for name in cube["bank"].values]
    result = drawn(cube, YEARS, banks, years=years)
    spread = result["any_breach_probability"].std(ddof=1)
    error = np.sqrt((result["any_breach_probability_se"] ** 2).mean())
    assert abs(spread / error - 1) < Z / np.sqrt(2 * (repeats - 1))


def test_with_sobol_points_a_path_keeps_to_one_scramble():
    # Of 1,000 draws, each of two years takes a run of 496. A loss of 400 leaves 48 to find.
    defaults = np.random.default_rng(1).random(1000) < 0.1
    cube = in_memory(400.0 * defaults[None, None, None]).assign_attrs(sobol=True)
    result = drawn(cube, (2015, 2016), [NO_PROFIT]).squeeze().isel(year=0)
    shortfall = 48.0 * defaults[:992]
    assert result["expected_capital_shortfall"] == pytest.approx(shortfall.mean())
    assert result["expected_capital_shortfall_se"] == pytest.approx(error_by_scramble(shortfall))


@pytest.mark.slow
def test_a_year_takes_one_whole_quarter_with_that_quarters_weight():
    # Quarter 1 defaults with a probability of 10%, sampled at 50%. Quarter 2 never does.
    bad = np.random.default_rng(2).random(20_000) < 0.5
    losses = np.stack([100.0 * bad, 0.0 * bad])[None, :, None]
    weights = np.stack([np.where(bad, 0.2, 1.8), np.ones(bad.size)])[None]
    cube = in_memory(losses, ["1", "2"], weights=weights)
    # The quarters' mean loss, of 50 at most, would never breach.
    assert_near(drawn(cube, banks=[NO_PROFIT]), "breach_probability", 0.05)
    two = cube.assign_coords(quarter=["4", "5"])
    assert_near(drawn(two, (2015, 2016), [NO_PROFIT]), "any_breach_probability", 0.1)
    with pytest.raises(InputError, match="tail sampling its years weigh it differently"):
        drawn(two, (2015, 2016), [NO_PROFIT], years="same_draw")


@pytest.mark.slow
def test_real_rules_agree_with_one_plain_call_however_the_work_is_cut(monkeypatch):
    system = three_pillars(banks=20)
    banks = system.banks.sample(frac=1, random_state=1)  # not in the cube's order
    macro = system.scenarios[system.scenarios["scenario"] == "double_dip"]
    rules = FSAP | {"opening_year": 2010, "trading": {"history": system.panel}}
    rules["cube"] = {"losses": "draws", "scenarios": {"double_dip": "s"}, "unit": 2.0}
    inputs = inputs_for_losses(rules, banks=banks, scenarios=macro)
    rng = np.random.default_rng(3)
    rates = rng.gamma(0.5, 0.03, (20, 100)) * inputs.model.opening["loans"]
    weights = np.repeat(rng.uniform(0.5, 1.5, 50), 2)
    cube = in_memory(rates[None, None] / 2, weights=weights[None, None], default_draws=2)
    cube = cube.assign_coords(bank=inputs.banks).sortby("bank")

    taken = (np.arange(100)[:, None] + 20 * np.arange(5)) % 100
    paths = rates.astype(np.float32).astype(float).T
    losses, means = paths[taken].transpose(1, 2, 0), np.tile(weights @ paths / 100, (5, 1))
    credit = Credit(losses, losses, means[..., None], follow_loans=True)
    shortfall = by_period(inputs.model, credit, 100)["shortfall"].transpose(2, 0, 1)
    assert (shortfall > 0).mean() > 0.05
    joint = weights[taken].cumprod(axis=1)[..., None]
    joint /= joint.mean(axis=0)
    mean = (joint * shortfall).mean(axis=0)
    clusters = (joint * (shortfall - mean)).reshape(5, 10, 2, 5, 20).mean(axis=(0, 2))

    whole = project_solvency(rules, banks=banks, scenarios=macro, cube=cube)
    np.testing.assert_allclose(whole["expected_capital_shortfall"][0], mean)
    errors = np.where(mean > 0, stats.sem(clusters), np.nan)
    np.testing.assert_allclose(whole["expected_capital_shortfall_se"][0], errors)
    monkeypatch.setattr(distribution, "SPAN", 35)
    monkeypatch.setattr(scan, "BANKS", 11)
    monkeypatch.setattr(scan, "_TASKS", 1)
    cut = cube.chunk(bank=9, simulation=33)
    xr.testing.assert_allclose(
        project_solvency(rules, banks=banks, scenarios=macro, cube=cut), whole
    )


@pytest.mark.slow
def test_the_choice_of_quarter_does_not_depend_on_chunks(monkeypatch):
    losses = np.random.default_rng(4).gamma(1, 30, (1, 6, 2, 90))
    cube = in_memory(losses, list("123456"), default_draws=3)
    whole = drawn(cube, (2015, 2016))
    monkeypatch.setattr(distribution, "SPAN", 20)
    xr.testing.assert_allclose(drawn(cube.chunk(simulation=31), (2015, 2016)), whole)


def test_draws_that_cannot_be_paired_are_refused():
    cube = in_memory(np.ones((1, 1, 2, 6)), default_draws=3)
    with pytest.raises(InputError, match=r"2 factor draw\(s\) cannot make 3 independent years"):
        drawn(cube, YEARS)
    with pytest.raises(InputError, match="Select whole factor draws"):
        drawn(cube.isel(simulation=slice(1, None)))


@pytest.mark.slow
def test_a_wrong_unit_is_refused_and_so_is_a_part_of_the_loans(cubes):
    for unit in (1000.0, 0.001):
        with pytest.raises(InputError, match=r"outside 0.02 to 10 for 'A' .*Set cube.unit"):
            simulated(cubes, "tail", unit=unit)
    with pytest.raises(InputError, match=r"(?s)part of the loans of 'A' \(0.5\).*other_loans"):
        simulated(cubes, "tail", unit=0.5, losses="mean")
    half = simulated(cubes, "tail", unit=0.5, losses="mean", other_loans="scale")
    np.testing.assert_allclose(half["credit_losses"], simulated(cubes, "tail")["credit_losses"])


@pytest.mark.parametrize("losses", ["mean", "draws"])
def test_a_damaged_chunk_is_an_error(cubes, tmp_path, losses):
    chunks = shutil.copytree(cubes / "plain", tmp_path / "plain") / "loss/c/0/0"
    shutil.copy(chunks / "0/1", chunks / "1/1")
    with pytest.raises(CubeError, match="damaged"):
        simulated(tmp_path, "plain", losses=losses)


@pytest.mark.slow
def test_the_command_prints_banks_probabilities_and_groups_expected_failures(cubes, cli):
    given = plan(NO_PROFIT, NO_PROFIT, macro=scenario(YEARS))
    for name in ("banks", "scenarios"):
        given[name].to_csv(cubes / f"{name}.csv", index=False)
    (cubes / "plan.toml").write_text(
        'rules = "source"\n'
        'banks = "banks.csv"\nscenarios = "scenarios.csv"\ngroups.plain = "small"\n'
        'profiles.small = { equations = "constant", ineligible_capital = 0.0 }\n'
        '[cube]\nfile = "tail"\nlosses = "draws"\nscenarios.s = "unconditional"\n'
    )
    result = drawn(cubes / "tail", YEARS, name="unconditional")
    printed = cli("solvency", cubes / "plan.toml", "--by", "bank", "--format", "csv")
    rows = pd.read_csv(io.StringIO(printed.out)).set_index(["bank", "year"])
    for bank, name in itertools.product("AB", ["breach_probability", "breach_probability_se"]):
        np.testing.assert_allclose(rows.loc[bank, name], [np.nan, *result[name].sel(bank=bank)[0]])
    ever = result["any_breach_probability"].values[0]
    np.testing.assert_allclose(rows["any_breach_probability"].dropna(), ever)
    assert rows.loc["system", "breach_probability"].isna().all()
    group = to_frame(result).set_index("group").loc["plain"]
    np.testing.assert_allclose(
        group["expected_failures"][1:], result["breach_probability"][0].sum("bank")
    )
    assert group["expected_failures_any_year"].iloc[-1] == pytest.approx(ever.sum())
    assert f"{ever.sum():.4f}" in cli("solvency", cubes / "plan.toml").out
