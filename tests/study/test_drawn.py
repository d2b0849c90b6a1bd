"""Scenarios whose economies are drawn from a VAR: their losses, capital and breaking paths."""

import io
import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import dstress
from dstress import InputError, Study, project_capital, to_frame
from dstress.banks import fit_banks
from dstress.cube.futures import stored_futures
from dstress.macro import fit_economy, fit_link, read_macro_path
from dstress.projection.from_cube.projection import at_mean_losses
from dstress.projection.model import select
from dstress.projection.results import by_period
from dstress.synthetic import bank_panel
from tests.macro.economy.test_var import Z, conditional, history, stacked, var
from tests.projection.test_lines import BANK, PLAIN
from tests.studies import loans

QUARTERS, DRAWS = 6, 16_384
NAMES = "gdp_growth", "unemployment", "short_rate_pct", "long_rate_pct"
SLOPES = np.array([[0.7, 0, 0, 0], [-0.2, 0.9, 0, 0], [0.1, 0, 0.9, 0], [0, 0, 0.1, 0.8]])
NOISE = np.array([[1, -0.1, 0, 0], [-0.1, 0.09, 0, 0], [0, 0, 0.04, 0.02], [0, 0, 0.02, 0.04]])
PIN = history(1, "2026Q4", unemployment=8.0)

pytestmark = pytest.mark.filterwarnings("ignore::dstress.Notice", "ignore::dstress.ThinTailWarning")


@pytest.fixture(scope="module")
def made():
    return bank_panel(banks=12, quarters=60)


@pytest.fixture(scope="module")
def last(made):
    return made.macro[list(NAMES)].iloc[-1].to_numpy(float)


@pytest.fixture(scope="module")
def folder(made, last, tmp_path_factory):
    """A link on a level, a change and a lag, and VARs that start at their means."""
    folder = tmp_path_factory.mktemp("drawn")
    terms = {"gdp_growth": "-", "L1.D.unemployment": "any"}
    settings = {
        "terms": terms,
        "factor": {"property": {"terms": {"unemployment": "+"}, "scale": "sqrt"}},
    }
    series = {name: {"mean": value} for name, value in zip(NAMES, last, strict=True)}
    files = {
        "link": fit_link(made.rates, made.macro, settings=settings),
        "var": var(SLOPES, NOISE, last, NAMES, **series),
        "still": var(SLOPES, 0 * NOISE, last, NAMES, **series),
    }
    for name, model in files.items():
        (folder / f"{name}.json").write_text(model.to_json())
    return folder


@pytest.fixture(scope="module")
def study(folder):
    """Two granular banks with thin capital, which lend to different factors."""
    columns = {"bank": ["A", "B"], "factor": ["companies", "property"], "count": np.inf}
    register = loans(2, ead=1000.0, pd=0.03, lgd=0.5, **columns)
    banks = pd.DataFrame([BANK | {"bank": bank, "cet1": 0.08 * BANK["rwa"]} for bank in "AB"])

    def build(*scenarios, simulation=(), **sections):
        usual = {
            "portfolio": {"file": register, "banks": banks},
            "model": {"kind": "gaussian", "link": folder / "link.json", "pd_basis": "current"},
            "horizon": {"start": "2026Q1", "quarters": QUARTERS},
            "capital": PLAIN,
            "simulation": {"factor_draws": DRAWS, "seed": 1, **dict(simulation)},
        }
        return Study(scenario=list(scenarios), **usual | sections)

    return build


@pytest.fixture(scope="module")
def usual(study, folder, last):
    flat = history(QUARTERS + 1, "2027Q2", **dict(zip(NAMES, last, strict=True)))
    return study(
        {"name": "any", "macro": folder / "var.json"},
        {"name": "pinned", "macro": [folder / "var.json", PIN]},
        {"name": "still", "macro": folder / "still.json"},
        {"name": "flat", "macro": flat},
        {"name": "slump", "macro": flat.assign(gdp_growth=[last[0], *[-1.5] * QUARTERS])},
    )


@pytest.fixture(scope="module")
def cube(usual, folder, client):
    return dstress.run(usual, folder / "cube.zarr", client=client, progress=False)


@pytest.fixture(scope="module")
def tilted(study, folder, client):
    own = study(
        {"name": "any", "macro": folder / "var.json"}, simulation={"tail_sampling": "banks"}
    )
    return dstress.run(own, folder / "tilted.zarr", client=client, progress=False)


def paths_of(cube, scenario):
    """Over (quarter·series, draw)."""
    values = stored_futures(cube, scenario).of(cube["simulation"].values)[0]
    return values.swapaxes(0, 1).reshape(-1, values.shape[-1])


def as_table(path):
    return history(
        QUARTERS, "2027Q2", **dict(zip(NAMES, path.reshape(QUARTERS, -1).T, strict=True))
    )


def assert_mean(terms, wanted):
    """Within five standard errors, since hundreds are compared."""
    error = terms.std(axis=-1) / np.sqrt(terms.shape[-1])
    assert (np.abs(terms.mean(axis=-1) - wanted) <= 5 * error + 1e-9).all()


@pytest.mark.parametrize("case", ["any", "pinned", pytest.param("tilted", marks=pytest.mark.slow)])
def test_drawn_paths_have_the_closed_forms_moments(case, cube, last, request):
    mean, covariance = stacked(SLOPES, NOISE, 0 * last, QUARTERS)
    mean, weights = mean + np.tile(last, QUARTERS), 1.0
    if case == "pinned":
        mean, covariance = conditional(mean, covariance, 3 * len(NAMES) + 1, 8.0)
    if case == "tilted":
        cube, case = request.getfixturevalue("tilted"), "any"
        weights = cube["weight"].values[0, 0]
        assert weights.std() > 0.5
    moves = paths_of(cube, case) - mean[:, None]
    assert_mean(moves * weights, 0.0)
    assert_mean(moves[:, None] * moves * weights, covariance)


@pytest.mark.slow
def test_a_var_without_noise_gives_the_fixed_scenarios_distribution(cube):
    assert_allclose(*(cube["loss"].sel(scenario=name) for name in ("still", "flat")), rtol=1e-5)
    fan = project_capital(cube.sel(scenario=["still", "flat"]), level=None)["fan"]
    assert_allclose(fan[0], fan[1], rtol=1e-6)


@pytest.mark.slow
def test_a_draws_losses_are_those_of_its_own_path_as_a_fixed_scenario(cube, study):
    """The link's own noise is all that is left, so it has a mean of 0 however bad the path."""
    paths, losses = paths_of(cube, "any"), cube["loss"].sel(scenario="any").values
    chosen = np.argsort(paths[-3] - paths[0::4].sum(axis=0))[-400:]
    few = [{"name": str(draw), "macro": as_table(paths[:, draw])} for draw in chosen[[0, -1]]]
    futures = stored_futures(cube, "any")
    expected = futures.mix.to_numpy() / 4 @ futures.of(chosen)[1]
    exact = dstress.expected_losses(study(*few)).query("bank != 'system'")["el"].to_numpy()
    assert_allclose(expected[..., [0, -1]].transpose(2, 0, 1).ravel(), exact, rtol=0.005)
    assert (expected.mean(axis=-1).sum(axis=0) > 1.3 * losses.mean(axis=-1).sum(axis=0)).all()
    assert_mean(losses[..., chosen] - expected, 0.0)


@pytest.mark.slow
def test_logs_countries_and_gaps_before_the_horizon(made, study, simulate, tmp_path):
    """The link ends before the VAR, and the VAR before the horizon. Only the link takes a log."""
    macro = made.macro[["quarter", "gdp_growth", "unemployment"]]
    other = macro.assign(gdp_growth=np.roll(macro["gdp_growth"], 7), unemployment=np.nan)
    macro = pd.concat([macro.assign(country="DE"), other.assign(country="FR")])
    terms = {"gdp_growth.DE": "-", "log.unemployment.DE": "+"}
    link = fit_link(made.rates, macro, end="2025Q2", settings={"terms": terms})
    # Exact coefficients, since drawn economies take their errors only on the median path
    (tmp_path / "link.json").write_text(re.sub(r'"se": [-+.e\d]+', '"se": 0', link.to_json()))
    (tmp_path / "var.json").write_text(fit_economy(macro).to_json())
    sections = {
        "model": {"kind": "gaussian", "link": tmp_path / "link.json", "pd_basis": "long_run"},
        "horizon": {"start": "2026Q3", "quarters": 4},
        "simulation": {"factor_draws": 4096, "default_draws": 2},
    }
    cube = simulate(study({"name": "any", "macro": tmp_path / "var.json"}, **sections))
    futures = stored_futures(cube, "any")
    values, rates = futures.of(np.arange(0, 8192, 2))
    expected = futures.mix.to_numpy() / 4 @ rates
    order = np.argsort(expected.sum(axis=(0, 1)))
    assert_mean((cube["loss"].values[0, ..., ::2] - expected)[..., order[-400:]], 0.0)
    worst = futures.model.as_scenario(futures.model.bands(values[..., [order[-1]] * 3]))
    exact = dstress.expected_losses(study({"name": "worst", "macro": worst}, **sections))
    assert_allclose(expected[..., order[-1]].ravel(), exact.query("bank != 'system'")["el"], 0.005)


@pytest.mark.slow
def test_expected_replay_and_repair_work(cube, usual, folder, client, tmp_path):
    exact = dstress.expected_losses(usual).query("bank != 'system'")["el"].to_numpy()
    assert_mean(cube["loss"].values / exact.reshape(*cube["loss"].shape[:3], 1), 1.0)
    es = dstress.risk_measures(cube.sel(scenario=["pinned"]), 0.99, cumulative=True)["es"]
    parts = dstress.es_contributions(cube, scenario="pinned", cumulative=True)
    assert parts["es_contribution"].sum() == pytest.approx(es.values.ravel()[-1])
    copy = shutil.copytree(folder / "cube.zarr", tmp_path / "copy")
    for mend in (dstress.repair_cube, lambda *a, **k: dstress.run(usual, *a, resume=True, **k)):
        (copy / "loss/c/1/2/0/0").unlink()
        xr.testing.assert_equal(mend(copy, client=client, progress=False), cube)


@pytest.mark.slow
def test_a_draws_economy_depends_on_neither_the_selection_nor_the_chunks(
    cube, study, folder, simulate
):
    some = np.array([3, 5000, 9001])
    simulation = {"factor_draws": 10_000, "banks_per_chunk": 1}
    other = simulate(study({"name": "x", "macro": folder / "var.json"}, simulation=simulation))
    assert_array_equal(paths_of(other.isel(simulation=some), "x"), paths_of(cube, "any")[:, some])


def ratios_by_hand(cube, scenario):
    """Without tax and dividends, (quarter, bank or system, draw)."""
    income = (BANK["net_interest_income"] + BANK["fees"] - BANK["operating_cost"]) / 4
    flows = income - cube["loss"].sel(scenario=scenario).values.astype(float)
    ratios = 0.08 + flows.cumsum(axis=0) / BANK["rwa"]
    return np.hstack([ratios, ratios.mean(axis=1, keepdims=True)])


@pytest.mark.slow
def test_capital_at_risk_and_a_scenarios_place_among_all_futures(cube, tilted):
    table = to_frame(project_capital(cube, level=None), part="low").set_index(["scenario", "bank"])
    lows, own = ratios_by_hand(cube, "any").min(axis=0), table.loc["any"]
    assert_allclose(own["breach_probability"], (lows < 0.07).mean(axis=1))
    assert_allclose(
        own["capital_at_risk"], 0.08 - np.quantile(lows, 0.01, axis=1, method="inverted_cdf")
    )
    slump = ratios_by_hand(cube, "slump").mean(axis=-1).min(axis=0)
    assert_allclose(table.loc["slump", "futures_below"], (lows <= slump[:, None]).mean(axis=1))
    aimed = to_frame(project_capital(tilted, level=None), part="low").set_index("bank")
    assert own["breach_probability"].between(0.001, 0.05).all()
    errors = own["breach_probability_se"], aimed["breach_probability_se"]
    assert (
        (aimed["breach_probability"] - own["breach_probability"]).abs() < 4 * np.hypot(*errors)
    ).all()
    assert (errors[1] < errors[0]).all()


@pytest.mark.parametrize(
    ("bank", "row"), [("B", 1), pytest.param("system", 2, marks=pytest.mark.slow)]
)
def test_reverse_gives_the_path_behind_breaches_as_a_scenario(
    bank, row, cube, folder, study, cli, tmp_path
):
    options = "--scenario", "any", "--bank", bank, "--out", tmp_path / "path.csv", "--format", "csv"
    status, out, err = cli("reverse", folder / "cube.zarr", *options)
    assert status == 0, err
    table, breached = (
        pd.read_csv(io.StringIO(out)),
        ratios_by_hand(cube, "any").min(axis=0)[row] < 0.07,
    )
    assert_allclose(table["probability"], breached.mean())
    bands = np.quantile(
        paths_of(cube, "any")[:, breached], [0.5, 0.1, 0.9], axis=1, method="inverted_cdf"
    )
    assert_allclose(table[["median", "low", "high"]], bands.T)
    saved = read_macro_path(tmp_path / "path.csv").quarterly().loc["2026Q1":]
    assert_allclose(saved.to_numpy().ravel(), bands[0])
    both = study(
        {"name": "breaking", "macro": tmp_path / "path.csv"},
        {"name": "any", "macro": folder / "var.json"},
    )
    losses = dstress.expected_losses(both, quarter="2027Q2", cumulative=True).query(
        "bank == @bank"
    )["el"]
    assert losses.iloc[0] > 1.2 * losses.iloc[1]


@pytest.mark.slow
def test_reverse_on_a_fixed_path_gives_the_factors_behind_breaches(cube):
    table = dstress.reverse_stress(cube, scenario="slump", bank="A").set_index("factor")
    breached = ratios_by_hand(cube, "slump").min(axis=0)[0] < 0.07
    assert_allclose(table["probability"], breached.mean())
    loss = cube["loss"].sel(scenario="slump", bank="A").values.sum(axis=0)[breached].mean()
    assert table.loc["companies", "loss"] == pytest.approx(loss, rel=1e-5)
    with pytest.raises(InputError, match="In no draw does 'A' miss a capital hurdle"):
        dstress.reverse_stress(cube, scenario="flat", bank="A", quarter="2026Q1")


@pytest.mark.slow
def test_each_draw_is_projected_as_its_own_scenario_would_be(
    made, study, folder, simulate, tmp_path
):
    """With fitted income and provisions, IRB weights, securities and a balance sheet that grows."""
    macro = made.macro
    fits = {"link": fit_link(made.rates, macro), "banks": fit_banks(made.panel, made.rates, macro)}
    for name, fit in (fits | {"var": fit_economy(macro)}).items():
        (tmp_path / f"{name}.json").write_text(fit.to_json())
    sheets = fits["banks"].by_bank.eval("net_interest_income = interest_income - interest_expense")
    sheets = sheets[["bank", "rwa", *(name for name in BANK if name in sheets and name != "rwa")]]
    bonds = sheets[["bank"]].assign(
        kind="securities", book="fvoci", years=6, amount=0.1 * sheets["loans"]
    )
    sections = {
        "portfolio": {"file": tmp_path / "banks.json", "banks": sheets.assign(approach="irb")},
        "model": {"kind": "gaussian", **{name: tmp_path / f"{name}.json" for name in fits}},
        "capital": {"positions": bonds, "balance_sheet": "dynamic"},
    }
    cube = simulate(study({"name": "any", "macro": tmp_path / "var.json"}, **sections))
    _, inputs, losses = at_mean_losses(cube, None, None, None)
    economies = losses.economies[0].of_banks(losses.places, cube["bank"].values.tolist())
    model, charges = economies.along(select(inputs.model, losses.places), losses.charges, 0, 500)(
        slice(None)
    )
    ours = by_period(model, charges.credit(charges.means), 500)
    draws, futures = np.argsort(charges.means.sum(axis=(0, 1)))[[0, -1]], economies.futures
    bands = [futures.model.bands(futures.of(draws[[n] * 3])[0]) for n in (0, 1)]
    fixed = [{"name": str(n), "macro": futures.model.as_scenario(x)} for n, x in enumerate(bands)]
    _, inputs, losses = at_mean_losses(simulate(study(*fixed, **sections)), None, None, None)
    theirs = by_period(inputs.model, losses.charges.credit(losses.charges.means), 2)
    for name in ("net_interest_income", "credit_losses", "oci", "risk_weights", "loans", "cet1"):
        gap, apart = ours[name][..., draws] - theirs[name], np.ptp(theirs[name], axis=-1)
        # Both rest on simulated means, whose errors are below 1% of the losses.
        assert np.abs(gap).sum(axis=-1).sum() < 0.04 * apart.sum(), name


@pytest.mark.slow
def test_without_a_link_satellites_give_a_normal_ratio(study, folder, simulate):
    """Fees are 0.5% + 0.1·growth of the assets, and losses are certain."""
    fees = pd.DataFrame(
        {"dependent": "fees_pct", "term": ["const", "gdp_growth"], "coef": [0.5, 0.1]}
    )
    sections = {
        "model": {"kind": "gaussian", "loading": 0.0, "correlation": 0.0},
        "horizon": {"start": "2026Q1", "quarters": 4, "persistence": 0.9},
        "capital": PLAIN | {"satellites": {"coefficients": fees}},
    }
    cube = simulate(study({"name": "any", "macro": folder / "var.json"}, **sections))
    fan = project_capital(cube, level=None)["fan"][0, -1, 0]
    deviation = 0.1 / 100 * 2 / 4 * stacked(SLOPES, NOISE, np.zeros(4), 4)[1][::4, ::4].sum() ** 0.5
    width = (fan.sel(percentile=0.95) - fan.sel(percentile=0.05)).item() / deviation
    assert width == pytest.approx(2 * Z, abs=4 * 2.1 * np.sqrt(2 / DRAWS))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"macro": ["var.json", "still.json"]}, "several VARs"),
        ({"macro": "var.json", "at": {"property": 0.9}}, "Pin macro series instead"),
        ({"macro": PIN, "centre": PIN}, "centres drawn paths"),
        ({"macro": "link.json"}, "this is no VAR"),
        ({"macro": "2025Q3.json"}, "Fit the VAR up to that quarter"),
        ({"macro": "2026Q1.json"}, "cannot draw 2026Q1"),
    ],
)
def test_refusals(keys, message, study, folder, monkeypatch):
    monkeypatch.chdir(folder)
    for end in ("2025Q3", "2026Q1"):
        changed = json.loads((folder / "var.json").read_text()) | {"last_quarter": end}
        (folder / f"{end}.json").write_text(json.dumps(changed))
    with pytest.raises(InputError, match=message):
        dstress.expected_losses(study({"name": "x", **keys}))
