"""The split of the change between two cubes, against cases by hand and studies written out."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dstress
from dstress import InputError, Study, compare_cubes, to_frame
from dstress.banks import fit_banks
from dstress.comparison.causes import CAUSES
from dstress.comparison.shapley import exact
from dstress.comparison.sides import read_cube
from dstress.macro import fit_link
from tests.banks.conftest import made  # noqa: F401
from tests.cube.test_released import RELEASED
from tests.macro.economy.test_var import var
from tests.macro.link.laws import SETTINGS, history
from tests.projection.rates.cases import bond, macro
from tests.projection.test_expected import sheets
from tests.projection.test_lines import PLAIN
from tests.projection.test_study import printed
from tests.simulation.migration.cases import YEAR, rated
from tests.studies import GAUSSIAN, MADE_UP, loans

pytestmark = pytest.mark.filterwarnings("ignore::dstress.Notice")
slow = pytest.mark.slow

CERTAIN = {"kind": "gaussian", "loading": 0.0, "correlation": 0.3}
HORIZON = {"start": "2020Q1", "quarters": 4, "persistence": 0.5}


def pools(banks="AB", **columns):
    rows = {"bank": list(banks), "borrower": [f"Mill {bank}" for bank in banks], "ead": 1000.0}
    return loans(len(banks), **rows | {"pd": 0.02, "lgd": 0.5, "count": np.inf} | columns)


def study(rows=None, banks=None, model=CERTAIN, scenario=None, seed=1, draws=64, **sections):
    """Without a loading, these pools lose the same in every draw."""
    return Study(
        portfolio={"file": pools() if rows is None else rows, "banks": banks, "accept": MADE_UP},
        model=model,
        simulation={"factor_draws": draws, "seed": seed},
        scenario=[{"name": "s"} | (scenario or {})],
        **sections,
    )


def path(**changes):
    usual = {"banks": sheets(A=100.0, B=120.0), "horizon": HORIZON, "capital": PLAIN}
    return study(**usual | changes)


@pytest.fixture(scope="module")
def run(client, tmp_path_factory):
    def cube(one):
        dstress.run(one, place := tmp_path_factory.mktemp("c") / "z", client=client, progress=False)
        return place

    return cube


@pytest.fixture(scope="module")
def plain(run):
    return run(path())


def split(result, name="el_change", bank="system"):
    return result.causes[result.causes["bank"] == bank].set_index("cause")[name]


def assert_split(result, name="el_change", bank="system", **wanted):
    """The cube's losses are float32."""
    expected = [wanted.get(cause, 0.0) for cause in CAUSES]
    assert_allclose(split(result, name, bank), expected, atol=1e-4 if name == "el_change" else 1e-7)


def test_two_causes_by_hand(run):
    """EL goes from 10 to 60. The PD adds 10 or 30, and the scale 20 or 40."""
    result = compare_cubes(
        run(study()), run(study(pools(pd=[0.04, 0.02]), scenario={"pd_scale": 3}))
    )
    assert_split(result, bank="A", portfolio=20, scenario=30)
    assert_split(result, bank="B", scenario=20)
    assert list(to_frame(result)) == ["scenario", "bank", "cause", "el_change"]
    assert result.changes[["name", "change"]].to_numpy().tolist() == [
        ["Mill A", "pd 0.02 to 0.04"],
        ["pd_scale", "1 to 3"],
    ]
    assert_allclose(result.changes["el_change"][0], 20)


@slow
def test_two_causes_of_the_ratio_by_hand(run, plain):
    """A earns 20 and loses 10 or 30, on RWA of 1,000 or 800."""
    banks = sheets(A=100.0, B=120.0).assign(rwa=[800.0, 1000.0])
    result = compare_cubes(plain, run(path(rows=pools(pd=[0.06, 0.02]), banks=banks)))
    portfolio, rwa = -20 * (1 / 1000 + 1 / 800) / 2, (110 + 90) / 2 * (1 / 800 - 1 / 1000)
    assert_split(result, "cet1_ratio_change", "A", portfolio=portfolio, banks=rwa)
    assert_split(result, "cet1_ratio_change", "B")
    assert_split(result, portfolio=20)


FEES = pd.DataFrame([{"scenario": "s", "year": 2020, "line": "fees", "scale": 0.5}])
ONE_INPUT = {
    "lgd": ("portfolio", "Mill A", {"rows": pools(lgd=[0.6, 0.5])}),
    "a new factor": ("portfolio", "Mill B", {"rows": pools(factor=["A", "B"], pd=[0.02, 0.03])}),
    "cet1": ("banks", "banks.cet1", {"banks": sheets(A=90.0, B=120.0)}),
    "scale": ("scenario", "lgd_scale", {"scenario": {"lgd_scale": 1.5}}),
    "lines": ("scenario", "lines.fees.2020.scale", {"capital": PLAIN | {"lines": FEES}}),
    "tax": ("settings", "capital.tax.rate", {"capital": PLAIN | {"tax": {"rate": 0.3}}}),
    "length": ("settings", "horizon.quarters", {"horizon": HORIZON | {"quarters": 6}}),
}


@slow
@pytest.mark.parametrize("case", ONE_INPUT)
def test_one_input_is_put_down_to_its_cause_alone(run, plain, case):
    cause, name, change = ONE_INPUT[case]
    result = compare_cubes(plain, run(path(**change)))
    totals = result.totals.iloc[-1]
    moved = totals["new_cet1_ratio"] - totals["old_cet1_ratio"]
    assert abs(moved) > 1e-4
    assert_split(result, "cet1_ratio_change", **{cause: moved})
    assert_split(result, **{cause: totals["new_el"] - totals["old_el"]})
    assert set(result.changes["cause"]) == {cause}
    assert result.changes["name"][0] == name


@slow
def test_other_seeds_give_only_noise_and_it_is_the_cubes_own_change(run):
    cubes = [run(path(model=GAUSSIAN, seed=seed)) for seed in (1, 2)]
    result = compare_cubes(*cubes)
    el = [dstress.open_cube(x)["loss"].mean("simulation").sum().compute().item() for x in cubes]
    ratio = [
        to_frame(dstress.project_capital(x, draws=False))["cet1_ratio"].iloc[-1] for x in cubes
    ]
    assert abs(el[1] - el[0]) > 0.01
    assert_split(result, noise=el[1] - el[0])
    assert_split(result, "cet1_ratio_change", noise=ratio[1] - ratio[0])
    assert result.changes.empty


@slow
def test_banks_that_enter_and_leave(run, plain):
    """A closes with 110, B with 130, and C, which loses 25, with 195."""
    new = run(path(rows=pools("AC", pd=[0.02, 0.05]), banks=sheets(A=100.0, C=200.0)))
    result = compare_cubes(plain, new)
    for bank, change in {"A": 0, "B": -10, "C": 25, "system": 15}.items():
        assert_split(result, bank=bank, portfolio=change)
    assert_split(result, "cet1_ratio_change", banks=(305 - 240) / 2000)
    assert split(result, "cet1_ratio_change", "C").isna().all()


@slow
def test_loans_that_grow_in_one_bank_and_shrink_in_another(run, plain):
    sizes = [1500.0, 600.0]
    new = run(path(rows=pools(ead=sizes), banks=sheets(A=100.0, B=120.0).assign(loans=sizes)))
    assert_split(compare_cubes(plain, new), "cet1_ratio_change", "B", portfolio=0.004)


@slow
def test_a_factor_that_one_model_lacks(run):
    def cube(factors, listed, scale=1):
        matrix = pd.DataFrame(np.eye(2), pd.Index(list(listed), name="factor"), list(listed))
        model = CERTAIN | {"correlation": matrix.reset_index()}
        return run(study(pools(factor=list(factors), pd=[0.02, 0.02 * scale]), model=model))

    old = cube("AA", "AB")
    result = compare_cubes(old, cube("AC", "AC", 2))
    assert_split(result, portfolio=10)
    assert "no factor 'C'" in result.attrs["notices"][-1]
    with pytest.raises(InputError, match=r"no factor '[BC]'.*Run a third study"):
        compare_cubes(cube("AB", "AB"), cube("AC", "AC"))


@slow
def test_a_gamma_factor_and_a_scenario_that_enter(run):
    model = {"kind": "gamma", "variance": 0.5, "copula": "independent"}
    new = study(pools(factor=["A", "B"], pd=[0.02, 0.03]), model=model)
    new = new.model_copy(
        update={"scenario": [*study(scenario={"name": "t"}).scenario, *new.scenario]}
    )
    result = compare_cubes(run(study(model=model)), run(new))
    assert_allclose(split(result)[:-1], [5, 0, 0, 0, 0], atol=1e-6)
    assert set(result.changes["cause"]) == {"portfolio"}
    assert "Only one cube has the scenario(s) 't'" in result.attrs["notices"][-1]


@pytest.mark.slow
def test_cubes_that_cannot_be_compared(run, plain):
    with pytest.raises(InputError, match="One cube is a path"):
        compare_cubes(plain, run(study()))
    with pytest.raises(InputError, match=r"share no scenario.*'s'.*'t'"):
        compare_cubes(plain, run(path(scenario={"name": "t"})))


def by_hand(build, causes):
    """The system's Shapley values, from studies that are written out and read as a user's are."""

    def el(new):
        rows = dstress.expected_losses(build(**{cause: cause in new for cause in causes}))
        return rows["el"][rows["bank"] == "system"].sum()

    sets = [x for size in range(len(causes) + 1) for x in itertools.combinations(causes, size)]
    found, orders = {frozenset(x): el(x) for x in sets}, list(itertools.permutations(causes))
    steps = {c: [frozenset(order[: order.index(c)]) for order in orders] for c in causes}
    return {c: np.mean([found[x | {c}] - found[x] for x in steps[c]]) for c in causes}


def assert_as_by_hand(run, build, *causes):
    result = compare_cubes(*(run(build(**dict.fromkeys(causes, new))) for new in (False, True)))
    wanted, found = by_hand(build, causes), split(result)
    assert min(map(abs, wanted.values())) > 1e-3
    assert_allclose(found[:-1], [wanted.get(cause, 0.0) for cause in CAUSES[:-1]], 1e-5)
    assert abs(found["noise"]) < 4 * result.totals["noise_se"].iloc[-1]
    return result


@slow
@pytest.mark.parametrize("horizon", [None, HORIZON])
def test_ratings_take_the_pds_of_the_other_matrix(run, horizon):
    def build(portfolio, model):
        rows = pools(rating=["B" if portfolio else "A", "B"]).drop(columns="pd")
        matrix = rated(GAUSSIAN, YEAR @ YEAR if model else YEAR)
        if horizon is None:
            return study(rows, model=matrix, scenario={"worse_than": {"A": 0.8}}, draws=512)
        return path(rows=rows, model=matrix, draws=512, capital={"impairment": True})

    assert_as_by_hand(run, build, "portfolio", "model")


@pytest.fixture(scope="module")
def linked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("links")
    for end in ("2019Q2", "2019Q4"):
        (folder / end).write_text(fit_link(*history(0), end=end, settings=SETTINGS).to_json())

    def build(end="2019Q4", start="2020Q1", first=None, rise=2, quarters=4, pd_=0.02):
        labels = pd.period_range(first or start, periods=8, freq="Q").astype(str)
        macro = pd.DataFrame({"quarter": labels, "slack": 6 + rise * np.linspace(0.2, 1, 8)})
        return path(
            rows=pools(factor="firms", pd=pd_),
            model={"kind": "gaussian", "link": folder / end, "pd_basis": "long_run"},
            horizon={"start": start, "quarters": quarters},
            scenario={"macro": macro.assign(growth=2.0), "accept": ["units"]},
            draws=512,
        )

    return build


@slow
def test_three_causes_through_a_link(run, linked):
    def build(scenario, model, settings):
        end = "2019Q4" if model else "2019Q2"
        return linked(end, first="2019Q3", rise=2 + scenario, quarters=4 + settings)

    assert_as_by_hand(run, build, "scenario", "model", "settings")


@slow
def test_a_rerun_two_quarters_later(run, linked):
    """The scenario keeps its shape, so the refitted link and the PDs explain it all."""

    def build(portfolio, model):
        dates = ("2019Q4", "2020Q1") if model else ("2019Q2", "2019Q3")
        return linked(*dates, pd_=0.03 if portfolio else 0.02)

    result = compare_cubes(run(build(False, False)), run(build(True, True)))
    wanted = by_hand(build, ["portfolio", "model"])
    assert_allclose(split(result)[:-1], [wanted.get(c, 0.0) for c in CAUSES[:-1]], 1e-5, 1e-9)
    assert "fit together" not in str(result.attrs)


@slow
@pytest.mark.parametrize("register", [False, True])
def test_the_banks_own_model_sets_the_level_in_every_step(run, made, tmp_path, register):  # noqa: F811
    for end in ("2019Q2", "2019Q4"):
        (tmp_path / end).write_text(fit_link(*made[1:3], end=end).to_json())
    (tmp_path / "banks").write_text((fit := fit_banks(*made[:3], end="2019Q4")).to_json())

    def build(model, scenario=False, portfolio=False):
        files = {"link": tmp_path / ("2019Q4" if model else "2019Q2"), "banks": tmp_path / "banks"}
        rows = pools(fit.banks[:2], factor="property" if portfolio else "companies")
        rows["ead"] = fit.filings["loans"].to_numpy()[:2]
        return Study(
            portfolio={"file": rows} if register else {"where": {"bank": fit.banks[:2]}},
            model={"kind": "gaussian", "pd_basis": "current", **files},
            horizon={"start": "2020Q1", "quarters": 4},
            simulation={"factor_draws": 512, "seed": 1},
            scenario=[{"name": "s", "macro": made.macro, "lgd_scale": 1 + scenario / 4}],
        )

    result = assert_as_by_hand(run, build, "portfolio" if register else "scenario", "model")
    assert split(result, "cet1_ratio_change")["banks"] == 0
    assert "banks table DataFrame: accept" not in str(result.attrs)


def assert_ratio_as_in_four_cubes(run, build, first, second):
    """Each cause's share is the mean of its two effects, with the other cause old and new."""
    cubes = [run(build(*new)) for new in itertools.product((0, 1), repeat=2)]
    paths = (to_frame(dstress.project_capital(cube, draws=False)) for cube in cubes)
    ratios = np.reshape([rows["cet1_ratio"].iloc[-1] for rows in paths], (2, 2))
    wanted = {first: np.diff(ratios, axis=0).mean(), second: np.diff(ratios, axis=1).mean()}
    assert min(map(abs, wanted.values())) > 1e-4
    assert_split(compare_cubes(cubes[0], cubes[-1]), "cet1_ratio_change", **wanted)


@slow
def test_positions_belong_to_the_banks_and_the_curve_to_the_scenario(run):
    def build(more_bonds, steeper):
        held = pd.DataFrame([{"bank": "A"} | bond("fvoci", amount=200 + 200 * more_bonds)])
        curve = {"macro": macro([2.0] + [3.0 + steeper] * 4)}
        horizon = HORIZON | {"start": "2026Q1"}
        return path(capital=PLAIN | {"positions": held}, scenario=curve, horizon=horizon)

    assert_ratio_as_in_four_cubes(run, build, "banks", "scenario")


@slow
def test_a_balance_sheet_that_becomes_dynamic(run):
    def build(riskier, dynamic):
        growth = {"macro": pd.DataFrame({"year": [2019, 2020], "gdp_growth_pct": 3.0})}
        capital = PLAIN | {"balance_sheet": "dynamic" if dynamic else "static"}
        return path(rows=pools(pd=[0.02 + 0.04 * riskier, 0.02]), capital=capital, scenario=growth)

    assert_ratio_as_in_four_cubes(run, build, "portfolio", "settings")


@slow
def test_a_drawn_economy_is_the_scenario(run, tmp_path):
    (tmp_path / "link").write_text(fit_link(*history(0), settings=SETTINGS).to_json())

    def build(portfolio, scenario):
        means = {"slack": {"mean": 6.0 + 2 * scenario}, "growth": {"mean": 2.0}}
        model = var(0.6 * np.eye(2), (0.1 + scenario) * np.eye(2), (6.0, 2.0), means, **means)
        file = tmp_path / f"{scenario}.json"
        file.write_text(model.to_json().replace("2025Q4", "2019Q4"))  # where the link ends
        return path(
            rows=pools(factor="firms", pd=0.03 if portfolio else 0.02),
            model={"kind": "gaussian", "link": tmp_path / "link", "pd_basis": "long_run"},
            horizon={"start": "2020Q1", "quarters": 4},
            scenario={"macro": file},
            draws=512,
        )

    result = assert_as_by_hand(run, build, "portfolio", "scenario")
    assert set(result.changes["cause"]) == {"portfolio", "scenario"}
    ratio, totals = split(result, "cet1_ratio_change"), result.totals.iloc[-1]
    assert_allclose(ratio.sum(), totals["new_cet1_ratio"] - totals["old_cet1_ratio"])
    assert_allclose(ratio[:-1], -split(result)[:-1] / 2000, atol=1e-7)  # untaxed, over the RWA


@slow
@pytest.mark.parametrize("cube", sorted(RELEASED.glob("*.zarr")), ids=lambda cube: cube.stem)
def test_a_released_cube_has_its_exact_means_and_does_not_differ_from_itself(cube):
    result, stored = compare_cubes(cube, cube), read_cube(dstress.open_cube(cube), "old", None)
    el = exact(stored.side, stored.losses["scenario"].values.tolist()).el[-1]
    system = stored.losses.sel(bank="system")
    assert (abs(system["el"] - el) < 4 * system["el_se"]).all()
    assert (result.causes["el_change"] == 0).all()
    assert result.changes.empty


@slow
def test_the_command_names_borrowers_and_the_page_does_not(run, plain, cli, tmp_path):
    new, page = run(path(rows=pools(pd=[0.06, 0.02]))), tmp_path / "page.html"
    rows = printed(cli, "compare", plain, new, "--report", page)
    assert list(rows) == ["scenario", "bank", "cause", "el_change", "cet1_ratio_change"]
    assert rows["cause"].tolist() == 3 * list(CAUSES)
    assert "Mill A" in cli("compare", plain, new)[1]
    text = page.read_text("utf-8")
    assert "Mill" not in text
    assert "pd 0.02 to 0.06" in text
    assert "goes from 12.00% to 11.00%" in text
