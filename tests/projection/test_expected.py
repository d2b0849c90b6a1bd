"""Capital at exact mean losses, and the multiple of a scenario that takes a bank to a hurdle."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dstress
from dstress import Study, breaking_multiples, project_capital
from dstress.macro import fit_link, read_macro_path
from dstress.projection.expected.capital import Expected
from dstress.projection.expected.pools import pooled
from dstress.projection.results import mean_projection
from dstress.study.resolve import resolve
from dstress.study.scenarios import Scenario
from dstress.study.scenarios.blend import blends
from tests.macro.link.laws import SETTINGS, history
from tests.projection.test_lines import BANK, PLAIN
from tests.projection.test_study import printed
from tests.simulation.migration.cases import rated
from tests.studies import MADE_UP, loans, path_study

pytestmark = pytest.mark.filterwarnings("ignore::dstress.Notice")

QUARTERS = [f"{year}Q{quarter}" for year in (2020, 2021) for quarter in "1234"]


def sheets(**cet1):
    return pd.DataFrame([{"bank": name} | BANK | {"cet1": amount} for name, amount in cet1.items()])


def pools(banks, **columns):
    rows = {"bank": banks["bank"], "ead": 1000.0, "lgd": 0.4, "count": np.inf} | columns
    return {"file": loans(len(banks), **rows), "banks": banks, "accept": MADE_UP}


def economy(multiple):
    slack = 6 + multiple * np.array([1.0, 2, 3, 3, 3, 2, 1, 1])
    return pd.DataFrame({"quarter": QUARTERS, "slack": slack, "growth": 2.0}).assign(
        gdp_growth_pct=2 - 2.5 * multiple
    )


def linked(folder, multiples, draws=64, **capital):
    """Two banks under scenarios that are named after their multiples."""
    (folder / "link.json").write_text(fit_link(*history(0), settings=SETTINGS).to_json())
    banks = sheets(A=85.0, B=120.0).assign(approach=["standardised", "irb"])
    return Study(
        portfolio=pools(banks, factor="firms", pd=0.02),
        model={"kind": "gaussian", "link": folder / "link.json", "pd_basis": "long_run"},
        horizon={"start": "2020Q1", "quarters": 8},
        simulation={"factor_draws": draws, "seed": 1},
        scenario=[{"name": name, "macro": economy(m)} for name, m in multiples.items()],
        capital=capital,
    )


@pytest.fixture(scope="module")
def certain(client, tmp_path_factory):
    """Without a loading, a bank loses 100·min(0.25 + 0.75·m, 1) in the year, and earns 20."""
    earned = {"scenario": "adverse", "quarter": "2020Q1", "bank": "back", "line": "other_income"}
    study = Study(
        portfolio=pools(sheets(under=70.0, plain=120.0, back=100.0, safe=200.0), pd=0.25, lgd=0.1),
        model={"kind": "gaussian", "loading": 0.0},
        horizon={"start": "2020Q1", "quarters": 4, "persistence": 0.5},
        simulation={"factor_draws": 16, "seed": 1},
        scenario=[
            {"name": "baseline"},
            {"name": "adverse", "pd_scale": 4},
            {"name": "mild", "pd_scale": pd.DataFrame({"factor": ["A"], "pd_scale": 1.5})},
            {"name": "pinned", "at": {"A": 0.9}},
        ],
        capital=PLAIN | {"lines": pd.DataFrame([earned | {"amount": 40.0}])},
    )
    path = tmp_path_factory.mktemp("certain") / "cube.zarr"
    dstress.run(study, path, client=client, progress=False)
    return path


@pytest.mark.slow
def test_the_least_multiple_by_hand_even_where_capital_comes_back(certain, cli):
    rows = printed(cli, "reverse", certain, "--scale", "adverse", "--from", "baseline")
    assert rows["bank"].tolist() == ["under", "plain", "back", "safe", "system"]
    # "back" is below its hurdle only from 25/35 to 1.25, and the system only by 0.73 to 1.8.
    assert_allclose(rows["multiple"], [0, 45 / 75, 25 / 35, np.nan, 190 / 260], atol=1e-4)
    assert rows.loc[1, ["quarter", "requirement"]].tolist() == ["2020Q4", "cet1"]


@pytest.mark.slow
def test_a_table_of_scales_has_multiples_too(certain):
    found = breaking_multiples(certain, "mild", "baseline").set_index("bank")["multiple"]
    assert found["plain"] == pytest.approx(45 / 12.5, abs=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--scale pinned", "have no multiples"),
        ("--scale baseline", "from itself"),
        ("--scale adverce", "Did you mean 'adverse'"),
        ("--from baseline", "goes with --scale"),
        ("--scale adverse --capital tier1", "drop any --loss, --capital"),
    ],
)
def test_what_has_no_multiples_is_refused(certain, cli, options, message):
    status, _, err = cli("reverse", certain, *options.split())
    assert status == 2
    assert message in err


@pytest.mark.slow
@pytest.mark.parametrize("sheet", ["static", "dynamic"])
def test_simulating_the_multiple_puts_the_bank_at_its_hurdle(simulate, tmp_path, sheet):
    cube = simulate(linked(tmp_path, {"baseline": 0, "adverse": 1}, balance_sheet=sheet))
    found = breaking_multiples(cube, "adverse", "baseline").set_index("bank")["multiple"]
    assert found.between(0.1, 5).all()
    cube = simulate(linked(tmp_path, found.to_dict(), 30_000, balance_sheet=sheet))
    lows = dstress.to_frame(project_capital(cube, draws=False), part="low")
    # A unit of loss costs at most that much capital, and less than that again through RWA.
    error = 2 * cube["loss"].sum("quarter").std("simulation").values.max() / np.sqrt(30_000) / 1000
    assert_allclose(lows.query("scenario == bank")["low"], [0.07] * 3, atol=4 * error)


@pytest.mark.slow
@pytest.mark.parametrize("capital", [{"impairment": True}, {"quarters": 3}])
def test_exact_capital_is_that_of_a_rated_books_cube(simulate, capital):
    book = pools(sheets(A=100.0, B=90.0), rating=["B", "C"])
    study = Study(
        portfolio=book | {"file": book["file"].drop(columns="pd")},
        model=rated({"kind": "gaussian", "loading": 0.0}),
        horizon={"start": "2020Q1", "quarters": 6, "persistence": 0.5},
        simulation={"factor_draws": 16, "seed": 1},
        scenario=[{"name": "baseline"}, {"name": "adverse", "pd_scale": 2}],
        capital=capital,
    )
    expected = Expected.of_cube(cube := simulate(study), None, None)
    exact = mean_projection(*expected.under(expected.study.scenarios))
    assert_allclose(exact["path_capital"], project_capital(cube, draws=False)["path_capital"], 1e-5)


@pytest.mark.slow
def test_the_multiple_of_a_rise_in_rates_with_bonds_and_a_run(simulate):
    def study(**multiples):
        def curve(m):
            rates = 2 + m * np.array([0, 0.5, 1, 1.5, 2])
            table = {"quarter": ["2019Q4", *QUARTERS[:4]], "short_rate_pct": rates}
            return pd.DataFrame(table).assign(long_rate_pct=rates + 1)

        banks = sheets(A=100.0, B=130.0).assign(uninsured_funding=900.0, cash=50.0)
        bonds = {"kind": "securities", "amount": 800.0, "years": 6.0}
        positions = banks[["bank"]].assign(**bonds, book=["fvoci", "amortised_cost"])
        return Study(
            portfolio=pools(banks, pd=0.01),
            model={"kind": "gaussian", "loading": 0.0},
            horizon={"start": "2020Q1", "quarters": 4, "persistence": 0.5},
            simulation={"factor_draws": 16, "seed": 1},
            scenario=[{"name": name, "macro": curve(m)} for name, m in multiples.items()],
            capital={"positions": positions},
        )

    found = breaking_multiples(simulate(study(baseline=0, adverse=1)), "adverse", "baseline")
    cube = simulate(study(**found.set_index("bank")["multiple"]))
    lows = dstress.to_frame(project_capital(cube, draws=False), part="low")
    assert_allclose(lows.query("scenario == bank")["low"], [0.07] * 3, atol=1e-6)


@pytest.mark.slow
def test_scenarios_with_other_columns_are_scaled_as_they_are_projected(simulate):
    def multiples(baseline):
        step = np.arange(5.0)
        adverse = {"rate_3m_pct": 2 + step, "rate_5y_pct": 2 + step, "spread_x_pct": step / 2}
        tables = {"baseline": baseline, "adverse": adverse | {"nominal_growth_pct": -2.0}}
        dates = pd.DataFrame({"quarter": ["2019Q4", *QUARTERS[:4]]})
        bonds = {"bank": "A", "kind": "securities", "book": "fvoci", "amount": 400.0, "years": 6.0}
        study = Study(
            portfolio=pools(sheets(A=130.0), pd=0.01),
            model={"kind": "gaussian", "loading": 0.0},
            horizon={"start": "2020Q1", "quarters": 4, "persistence": 0.5},
            simulation={"factor_draws": 16, "seed": 1},
            scenario=[{"name": name, "macro": dates.assign(**x)} for name, x in tables.items()],
            capital={
                "positions": pd.DataFrame([bonds | {"issuer": "X"}]),
                "balance_sheet": "dynamic",
            },
        )
        return breaking_multiples(simulate(study), "adverse", "baseline")["multiple"]

    alike = {"rate_3m_pct": 2, "rate_5y_pct": 2, "spread_x_pct": 0, "nominal_growth_pct": 2.5}
    found = multiples({"short_rate_pct": 2, "long_rate_pct": 2, "gdp_growth_pct": 1})
    # Growth is scaled after compounding, which differs by the square of a few percent.
    assert_allclose(found, multiples(alike), rtol=0.045**2)


def test_multiples_join_a_year_with_quarters_and_end_where_a_logarithm_would_fail():
    rates, macro = history(0)
    prices = macro.assign(prices=100 * np.exp(-macro["slack"] / 20))
    terms = {name: {"terms": {"log.prices": "-"}} for name in rates}
    link, last = fit_link(rates, prices, settings={"factor": terms}), prices["prices"].iloc[-1]
    tables = {"year": [2020], "prices": last}, {"quarter": QUARTERS[:4], "prices": 0.7 * last}
    ends = [read_macro_path(pd.DataFrame(table)) for table in tables]
    start, end = (Scenario("s", {}, macro=link.read_macro(x, "2020Q4"), economy=x) for x in ends)
    line = blends(start, end, np.arange(6.0), link)
    assert len(line) == 4
    assert_allclose(line[2].economy.quarterly()["prices"], [0.4 * last] * 4)
    assert_allclose(line[2].macro["values"]["prices"], [0.4 * last] * 4)


@pytest.mark.parametrize("exposure", ["constant", "run_off"])
def test_pooled_loans_lose_what_their_rows_do(exposure):
    register = loans(
        12, bank=list("XY") * 6, pd=[0.01, 0.05, 1.0] * 4, maturity=[0.5] * 9 + [3] * 3
    )
    register = register.assign(ead=np.arange(1.0, 13), lgd=np.linspace(0.2, 0.9, 12))
    scenarios = [{"name": "worse", "pd_scale": 3}, {"name": "capped", "lgd_scale": 2}]
    whole = resolve(path_study(register, 4, exposure=exposure, scenario=scenarios))
    small = pooled(whole, whole.scenarios[:1])
    assert len(small.register) == (6 if exposure == "constant" else 9)
    ours, theirs = (
        pd.DataFrame(np.multiply(*one.path_defaults(whole.scenarios[0], weighted=True)))
        .groupby(one.register["bank"])
        .sum()
        for one in (small, whole)
    )
    assert_allclose(ours, theirs, rtol=1e-12)
    assert pooled(whole, whole.scenarios) is whole
