"""Capital along a path cube: by hand, against the yearly projection, and against closed forms."""

import io

import hypothesis
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose
from scipy import stats

import dstress
from dstress import InputError, Notice, to_frame
from dstress.cube.evidence import probability_error
from dstress.projection.from_cube.draws import PERCENTILES
from dstress.solvency import project_solvency
from dstress.synthetic import three_pillars
from tests.oracles import Z
from tests.projection.test_years import in_memory
from tests.simulation.migration.cases import rated
from tests.solvency.cases import FSAP, NO_PROFIT, inputs_for_losses, plan, scenario, with_losses
from tests.studies import loans, study

pytestmark = pytest.mark.filterwarnings(
    "ignore::dstress.errors.Notice", "ignore::dstress.errors.ThinTailWarning"
)

BANK = {"cet1": 100.0, "allowance": 0.0}
PLAIN = {"tax": {"rate": 0.0}, "current": {"payout": 0.0}, "funding": {"cost": 0.0}}


def path(losses, start="2026Q1", **options):
    """A path cube from losses over (quarter, bank, draw)."""
    quarters = pd.period_range(start, periods=len(losses), freq="Q").astype(str).tolist()
    cube = in_memory(np.asarray(losses)[None], quarters, **options)
    return cube.assign_attrs(study={"horizon": {}, "quarters": quarters})


def along(cube, *changes, years=(2026, 2027, 2028), others=PLAIN, **rules):
    changes = [BANK | one for one in changes or [{}]]
    given = plan(*changes, macro=scenario(years), rules="current", cube=rules, **others)
    return project_solvency(given, cube=cube)


def one_history(*losses, **options):
    return path(np.reshape(losses, (-1, 1, 1)), **options)


def test_provisions_come_ahead_of_losses_and_a_low_point_falls_within_a_year():
    # The bank earns 5 a quarter. It opens with an allowance of 4, and looks two quarters ahead.
    # That allowance is never released.
    cube = one_history(1, 2, 3, 40, 0, 0, 6)
    result = along(cube, {"allowance": 4.0}, quarters=5, provision_quarters=2).squeeze()
    assert_allclose(result["path_allowance"], [5, 43, 40, 4, 6])
    assert_allclose(result["path_capital"], [103, 68, 73, 74, 77])
    assert_allclose(result["fan"].T, np.tile(result["path_capital"] / 1000, (7, 1)))
    assert_allclose(result["credit_losses"], [46, 2])
    assert_allclose(result["bridge"].sum("line"), [-26, 3])
    assert result["failed"].values.tolist() == [True, False]  # although 2026 ends at 7.4%
    assert_allclose(result["shortfall"], [2, 0])
    assert_allclose(result["expected_capital_shortfall"], [2, 0])
    assert_allclose(result["path_breach_probability"], [0, 1, 0, 0, 0])
    low = to_frame(result, part="low").iloc[0]
    assert low["low_quarter"] == "2026Q2"
    assert_allclose(
        low[["start", "low", "end", "expected_low"]].astype(float), [0.1, 0.068, 0.077, 0.068]
    )
    assert to_frame(result)["return_on_capital"].iloc[-1] == pytest.approx(12 / 124)


def test_profit_bears_the_cubes_impairment_charges_where_the_plan_asks_for_them():
    cube = one_history(1, 2, 3, 40, 0)
    cube["impairment"] = cube["loss"].copy(
        data=np.reshape([11.0, 22, 13, 5, -2], cube["loss"].shape)
    )
    result = along(cube, {"allowance": 4.0}, impairment=True).squeeze()
    assert_allclose(result["path_allowance"], [14, 34, 44, 9, 7])
    assert_allclose(result["path_capital"], [94, 77, 69, 69, 76])
    assert_allclose(result["fan"].T, np.tile(result["path_capital"] / 1000, (7, 1)))
    assert_allclose(result["path_losses"], [1, 2, 3, 40, 0])
    with pytest.raises(InputError, match="no impairment charges"):
        along(one_history(1, 2), impairment=True)
    with pytest.raises(InputError, match="Remove one"):
        along(cube, impairment=True, provision_quarters=2)
    with pytest.raises(InputError, match="default losses too"):
        along(cube.assign_attrs(impairment=1))


def test_a_history_of_twice_the_weight_counts_as_two():
    losses, counts = np.random.default_rng(1).gamma(0.5, 12, (6, 1, 500)), np.resize([1, 3, 2], 500)
    weighted = path(losses)
    weighted["weight"] = "simulation", counts / counts.mean()
    ours, repeated = along(weighted), along(path(losses.repeat(counts, axis=2)))
    assert 0 < repeated["any_breach_probability"].item() < 1
    for name in ("path_capital", "fan", "low_fan", "path_breach_probability", "expected_low"):
        assert_allclose(ours[name], repeated[name], rtol=1e-6, err_msg=name)


def test_tax_and_dividends_accrue_on_the_years_profit_so_far():
    result = along(one_history(0, 10, 0, 0, 0), others={}, provision_quarters=0).squeeze()
    # Of a profit, 75% are left after tax and 60% of that after dividends.
    assert_allclose(result["path_capital"], 100 + 0.45 * np.array([5, 0, 5, 10, 15]))


def test_a_path_can_start_within_a_year_and_looks_beyond_its_end_at_the_mean():
    cube = path([[[0, 0]], [[0, 0]], [[0, 8]]], "2026Q3")
    with pytest.warns(Notice, match="ends in 2027Q1"):
        result = along(cube, {"allowance": np.nan, "credit_losses": 8.0}, provision_quarters=1)
    assert "an opening allowance of 3 months of credit_losses" in result.attrs["assumed"]
    assert result["year_share"].values.tolist() == [0.5, 0.25]
    fan = 1000 * result["fan"].squeeze()
    assert_allclose(fan.sel(percentile=[0.25, 0.75]).T, [[107, 104, 105], [107, 112, 113]])


@pytest.mark.slow
@pytest.mark.parametrize("rules", ["source", "current"])
def test_year_ends_are_those_of_the_yearly_projection(rules):
    system = three_pillars(banks=5)
    tables = {"banks": system.banks.assign(approach="standardised"), "scenarios": system.scenarios}
    given = FSAP | {"opening_year": 2010, "rules": rules}
    inputs = inputs_for_losses(given, **tables)
    rates = np.random.default_rng(1).gamma(1, 0.003, (20, 5, 1))
    cube = path(rates * inputs.model.opening["loans"], "2011Q1").assign_coords(bank=inputs.banks)
    yearly = cube["loss"].values.astype(float).reshape(1, 5, 4, 5).sum(axis=2)
    wanted = with_losses(inputs, yearly.repeat(3, axis=0))
    given["cube"] = {
        "provision_quarters": 0,
        "scenarios": dict.fromkeys(inputs.scenarios.names, "s"),
    }
    result = project_solvency(given, **tables, cube=cube.isel(bank=slice(None, None, -1)))
    xr.testing.assert_allclose(result["bridge"], wanted["bridge"], rtol=1e-9)
    assert_allclose(result["fan"].sel(percentile=0.5)[:, 3::4], wanted["cet1_ratio"], rtol=1e-9)


RATES = arrays(float, (2, 10, 4, 5), elements=st.floats(0, 0.003) | st.floats(0, 0.05))


@pytest.mark.slow
@hypothesis.settings(max_examples=8, derandomize=True, deadline=None)
@hypothesis.given(RATES, st.sampled_from([1e-2, 1]), st.sampled_from([0, 4]))
def test_a_worse_path_never_raises_a_ratio_or_lowers_a_probability(rates, step, ahead):
    system = three_pillars(banks=4)
    banks = system.banks.assign(approach=["irb", "standardised"] * 2)
    base = system.scenarios.query("scenario == 'baseline'")
    macro = pd.concat([base.assign(scenario=name) for name in ("mild", "worse")])
    amounts = np.stack([rates[0], rates[0] + step * rates[1]]) * banks[["loans"]].to_numpy()
    one = path(amounts[0], "2011Q1")
    cube = in_memory(amounts, one["quarter"].values, ["mild", "worse"]).assign_attrs(one.attrs)
    result = project_solvency(
        {"opening_year": 2010, "rules": "current", "cube": {"provision_quarters": ahead}},
        banks=banks,
        scenarios=macro,
        cube=cube.assign_coords(bank=banks["bank"].tolist()),
    )
    result["ratio"] = result["path_capital"] / result["path_rwa"]
    for name in ("ratio", "fan", "low_fan", "leverage_ratio", "total_capital_ratio"):
        assert (result[name].diff("scenario") <= 1e-12).all(), name
    for name in ("path_breach_probability", "hurdle_breach_probability"):
        assert (result[name].diff("scenario") >= -1e-12).all(), name


@pytest.fixture(scope="module")
def losses():
    return np.random.default_rng(2).gamma(0.5, 16, (6, 2, 3000)).astype(np.float32)


def test_each_draw_keeps_its_own_history(losses):
    result = along(path(losses), {}, {"leverage_exposure": 3300.0}, provision_quarters=0).squeeze()
    cet1 = 100 + (5 - losses.astype(float)).cumsum(axis=0)
    low, ratios = cet1.min(axis=0), cet1 / 1000
    for name, figures in {"fan": ratios, "low_fan": ratios.min(axis=0)}.items():
        wanted = np.quantile(figures, PERCENTILES, axis=-1, method="inverted_cdf")
        assert_allclose(result[name], np.moveaxis(wanted, 0, -1))
    assert_allclose(result["expected_low"], ratios.min(axis=0).mean(axis=1))
    # The CET1 at which each binds, with 20 of additional Tier 1 and 30 of Tier 2
    limits = {"cet1": 70, "tier1": 65, "total_capital": 55, "leverage": [[40], [79]]}
    for name, limit in (limits | {"cet1_minimum": 45}).items():
        own = result.sel(requirement=name)
        assert_allclose(own["hurdle_breach_probability"], (low < limit).mean(axis=1))
        error, _ = probability_error((low < limit).mean(1), stats.sem(low < limit, axis=1), 3000)
        assert_allclose(own["hurdle_breach_probability_se"], error)
    assert_allclose(result["any_breach_probability"], (low < [[70], [79]]).mean(axis=1))


@pytest.mark.slow
def test_short_chunks_change_nothing(losses):
    cube = path(losses, default_draws=3)
    whole = along(cube, {}, {}, provision_quarters=0)
    cut = along(cube.chunk(simulation=700, bank=1), {}, {}, provision_quarters=0)
    xr.testing.assert_allclose(cut, whole, rtol=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"years": [2025, 2026]}, "starts in 2026Q1, but the projection in 2025"),
        ({"quarters": 3}, "Set it to 2 at most"),
        ({"beyond": "repeat"}, "a path, so 'beyond' cannot apply"),
        ({"scenarios": {"s": ["s"] * 3}}, "cannot change its scenario"),
    ],
)
def test_a_plan_that_does_not_fit_the_path_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        along(one_history(1, 1), **options)


def test_a_selection_or_the_wrong_kind_of_cube_is_refused():
    with pytest.raises(InputError, match="every quarter from the path's start"):
        along(one_history(1, 1).isel(quarter=[1]))
    with pytest.raises(InputError, match=r"no path, so 'quarters' cannot apply"):
        along(in_memory(np.ones((1, 1, 1, 3))), quarters=4)
    with pytest.raises(InputError, match="allowance 2000 exceeds loans"):
        along(one_history(1, 1), {"allowance": 2000.0})


@pytest.mark.slow
def test_one_loan_breaks_its_bank_as_soon_as_its_default_is_in_sight(tmp_path, client, cli):
    given = dstress.Study(
        portfolio={"file": loans(1, bank="A", ead=1000.0, pd=0.08, lgd=0.4, count=1)},
        model={"kind": "gaussian", "loading": 1e-6},
        horizon={"start": "2026Q1", "quarters": 13, "persistence": 0.5},
        simulation={"factor_draws": 6000, "seed": 1},
    )
    dstress.run(given, tmp_path / "path.zarr", client=client, progress=False)
    given = plan(BANK | NO_PROFIT, macro=scenario([2026, 2027, 2028], "unconditional"))
    for name in ("banks", "scenarios"):
        given[name].to_csv(tmp_path / f"{name}.csv", index=False)
    (file := tmp_path / "plan.toml").write_text(
        'rules = "current"\nbanks = "banks.csv"\nscenarios = "scenarios.csv"\n'
        'groups.plain = "small"\nprofiles.small.equations = "constant"\n'
        'cube = { file = "path.zarr", quarters = 9 }\n'
    )
    result = project_solvency(file, client=client)
    exact = 1 - 0.92 ** (np.arange(5, 14) / 4)
    rows = to_frame(result, part="fan").query("bank == 'A'")
    assert (abs(rows["breach_probability"] - exact) < Z * rows["breach_probability_se"]).all()

    options = (
        "--part",
        "hurdles",
        "--format",
        "csv",
        "--workers",
        1,
        "--report",
        tmp_path / "r.html",
    )
    printed = pd.read_csv(io.StringIO(cli("solvency", file, *options).out))
    assert_allclose(printed["breach_probability"], rows["breach_probability"].iloc[-1])
    assert_allclose(printed["hurdle"], [0.07, 0.085, 0.105, 0.03, 0.045, 0.06, 0.08, 0.03] * 2)
    page = (tmp_path / "r.html").read_text("utf-8")
    assert f"{printed['breach_probability'][0]:.0%}" in page
    assert "98% of histories" in page


@pytest.mark.slow
def test_changes_in_value_are_told(simulate):
    bonds = loans(bank="A", ead=1000.0, lgd=0.5).drop(columns="pd").assign(rating="B")
    cube = simulate(study(bonds.assign(value_A=1100.0, value_B=1000.0, value_C=900.0), rated()))
    with pytest.warns(Notice, match="changes in value"):
        along(cube, scenarios={"s": "unconditional"})
