import io
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from dstress import InputError, Notice, risk_measures, to_frame
from dstress.capital.stack.buffers import assemble_stack, capital_stack
from dstress.capital.stack.plan import plan_stack
from tests.studies import mixed_register, study

pytestmark = pytest.mark.filterwarnings("ignore::dstress.errors.ThinTailWarning")

BANKS = pd.DataFrame({"bank": list("ABC"), "cet1": [30.0, 25, 9], "rwa": [1000.0, 100, 200]})
BANKS["ccyb_rate"] = 0.0
LEVELS = {"var_level": 0.9, "es_level": 0.8}


def cube_of(cells, banks="ABC"):
    """A cube in memory, from (bank, simulation) for each scenario and quarter."""
    scenarios, quarters = (list(dict.fromkeys(labels)) for labels in zip(*cells, strict=True))
    loss = np.full((len(scenarios), len(quarters), *np.shape(next(iter(cells.values())))), np.nan)
    for (scenario, quarter), values in cells.items():
        loss[scenarios.index(scenario), quarters.index(quarter)] = values
    return xr.Dataset(
        {
            "loss": (("scenario", "quarter", "bank", "simulation"), loss),
            "simulated": (("scenario", "quarter"), ~np.isnan(loss[..., 0, 0])),
        },
        coords={"scenario": scenarios, "quarter": quarters, "bank": list(banks)},
    )


def tail(*contributions):
    """A hundred draws, of which the worst fifth has these mean losses."""
    return [([1] * 8 + [mean - 1, mean + 1]) * 10 for mean in contributions]


# EL is 5, 4 and 3. The 90% VaR is the second highest loss: 10, 12 and 0.
UNCONDITIONAL = [[0] * 8 + [10, 40], [28, 12] + [0] * 8, [0] * 4 + [30] + [0] * 5]
UNCONDITIONAL = [losses * 10 for losses in UNCONDITIONAL]
CELLS = {
    ("unconditional", "1"): UNCONDITIONAL,
    ("baseline", "1"): tail(20, 10, 10),  # ES 40, shares 0.5, 0.25, 0.25
    ("baseline", "2"): tail(30, 24, 6),  # ES 60, shares 0.5, 0.4, 0.1
    ("oil", "1"): tail(48, 24, 8),  # ES 80, 40 over the baseline, shares 0.6, 0.3, 0.1
    ("oil", "2"): tail(45, 27, 18),  # ES 90, only 30 over, shares 0.5, 0.3, 0.2
    ("mild", "2"): tail(20, 25, 5),  # ES 50, 10 under, shares 0.4, 0.5, 0.1
}


def by_hand(cells=CELLS, **options):
    return capital_stack(cube_of(cells), **{"banks": BANKS, "rules": "source"} | LEVELS | options)


def test_a_stack_worked_out_by_hand():
    stack = by_hand(osii_rates=[0.03, 0.01])
    expected = {
        "provisions": [5, 4, 3, 12],
        "pillar1": [5, 8, 0, 13],  # C's is floored
        "pillar2_path": [[10, 0, 10, 20], [20, 12, 6, 38]],  # and so is B's first quarter
        "pillar2": [20, 12, 10, 42],
        "excess_es": [[40, 30], [np.nan, -10]],
        "es_share": [0.5, 0.35, 0.15, 1],
        "srb": [20, 14, 6, 40],
        "osii_bucket": [1, 1, 2, np.nan],
        "osii": [30, 3, 2, 35],
        "buffer": [30, 14, 6, 50],
        "requirement": [55, 34, 16, 105],
        "surplus": [-25, -9, -7, -41],
        "requirement_to_rwa": [0.055, 0.34, 0.08, 105 / 1300],
        "surplus_to_rwa": [-0.025, -0.09, -0.035, -41 / 1300],
    }
    for name, values in expected.items():
        np.testing.assert_allclose(stack[name], values, rtol=1e-12, err_msg=name)
    assert (stack.srb_scenario, stack.srb_quarter) == ("oil", "1")
    assert to_frame(stack, part="pillar2").iloc[5, :3].tolist() == ["2", "B", 12]
    assert to_frame(stack, part="srb")["excess_es"].tolist() == [40, 30, -10]


def test_one_banks_surplus_does_not_cover_anothers_shortfall():
    stack = by_hand(banks=BANKS.assign(cet1=[100, 25, 9])[::-1])
    assert stack["osii_rate"].values[:3].tolist() == [0.02, 0.015, 0.01]  # one bucket stays empty
    np.testing.assert_allclose(stack["surplus"], [55, -9, -7, 39])
    np.testing.assert_allclose(stack["shortfall"], [0, 9, 7, 16])


def test_a_stress_milder_than_the_baseline_needs_no_buffer():
    stack = by_hand(stress="mild")
    assert not stack["srb"].any()
    assert stack.srb_quarter == ""
    np.testing.assert_allclose(stack["es_share"][0], (0.5 + 0.5 + 0.4) / 3)


def test_one_bank_and_no_loss_at_all():
    one = cube_of({cell: losses[:1] for cell, losses in CELLS.items()}, "A")
    stack = capital_stack(one, banks=BANKS[:1], rules="source", **LEVELS)
    np.testing.assert_allclose(stack["requirement"], [5 + 20 + 28] * 2)
    idle = by_hand(dict.fromkeys(CELLS, np.zeros((3, 100))), banks=BANKS.assign(rwa=[100, 100, 0]))
    np.testing.assert_allclose(idle["requirement_to_rwa"], [0.02, 0.02, np.nan, 0.02])


def test_a_quarter_that_the_baselines_path_lacks_is_refused():
    with pytest.raises(InputError, match=r"'oil' has the quarter.*'3'.*Add them to the baseline"):
        by_hand(CELLS | {("oil", "3"): tail(900, 5, 5)})


def test_a_baseline_without_a_path_serves_every_quarter():
    stack = by_hand({cell: losses for cell, losses in CELLS.items() if cell != ("baseline", "2")})
    np.testing.assert_allclose(stack["excess_es"], [[80 - 40, 90 - 40], [np.nan, 50 - 40]])
    np.testing.assert_allclose(stack["pillar2_path"], [[10, 0, 10, 20]] * 2)
    assert (stack["srb"][-1], stack.srb_quarter) == (50, "2")
    assert stack["es_share"][0] == pytest.approx((0.5 + 0.6 + 0.5 + 0.4) / 4)


def test_a_blank_es_leaves_no_verdict():
    cube = cube_of(CELLS)
    measures = risk_measures(cube, 0.8)
    for name in ("es", "es_contribution"):
        measures[name].loc["oil", "1"] = np.nan
    plan = plan_stack(cube, banks=BANKS, **LEVELS)
    stack = assemble_stack(plan, risk_measures(cube, 0.9), measures)
    for name in ("srb", "osii", "requirement", "surplus", "shortfall"):
        assert stack[name].isnull().all(), name
    np.testing.assert_allclose(stack["pillar2"], [20, 12, 10, 42])
    assert to_frame(stack)["osii_bucket"].isna().all()


def test_without_a_stress_scenario():
    with pytest.warns(Notice, match="no stress scenario"):
        stack = by_hand(dict(list(CELLS.items())[:3]))
    assert not stack["srb"].any()
    assert to_frame(stack, part="srb").empty


def test_what_needs_a_missing_value_is_blank():
    with pytest.warns(Notice, match="Add the column 'rwa'"):
        stack = by_hand(banks=BANKS[["bank", "cet1"]])
    for name in ("osii", "buffer", "requirement", "requirement_se", "surplus", "shortfall"):
        assert stack[name].isnull().all()
    np.testing.assert_allclose(stack["srb"], [20, 14, 6, 40])
    with pytest.warns(Notice, match="shares of RWA are left blank"):
        stack = by_hand(banks=BANKS[["bank", "cet1"]], osii_rates=[0])
    np.testing.assert_allclose(stack["requirement"], [45, 34, 16, 95])
    with pytest.warns(Notice, match="no cet1 for 'B'"):
        stack = by_hand(banks=BANKS.assign(cet1=[30, None, 9]))
    np.testing.assert_allclose(stack["shortfall"], [15, np.nan, 7, np.nan])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"baseline": "base"}, r'Add a \[\[scenario\]\] with name = "base".*--baseline'),
        ({"unconditional": "ttc"}, r"no scenario 'ttc', which provisions and Pillar 1 need"),
        ({"unconditional": "oil"}, "is not unconditional"),
        ({"stress": ["oli"]}, "Did you mean 'oil'"),
        ({"var_level": 99.9}, "VaR level must lie between 0 and 1"),
        ({"osii_rates": [1, 0.5]}, "0.02 for 2%"),
        ({"osii_rates": []}, "one fraction of RWA for each bucket"),
        ({"osii_rates": [0.01, 0.02]}, "Start with the highest"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(InputError, match=message):
        by_hand(**options)


@pytest.mark.slow
@pytest.mark.parametrize("shared", [True, False])
def test_errors_bound_the_spread_between_runs(shared):
    """Scenarios either share their random numbers, or have antithetic ones."""
    runs, rng, results = 20, np.random.default_rng(1), []
    for _ in range(runs):
        normal = 0.8 * rng.standard_normal(2000) + 0.6 * rng.standard_normal((3, 2000))
        loss, mirrored = (np.exp(sign * 0.5 * normal) * [[9], [4], [1]] for sign in (1, -1))
        cells = {
            ("unconditional", "1"): loss,
            ("baseline", "1"): 1.2 * loss,
            ("oil", "1"): 1.8 * (loss if shared else mirrored),
        }
        results.append(to_frame(by_hand(cells)).filter(regex="^(pillar|srb$|srb_se|requ|short)"))
    by_bank = pd.concat(results).groupby(level=0)
    spread, mean = by_bank.std(), by_bank.mean()
    allowance = np.sqrt(stats.chi2.isf(1e-4, runs - 1) / (runs - 1))
    for name in ("pillar1", "pillar2", "srb", "requirement", "shortfall"):
        assert (spread[name] <= allowance * mean[f"{name}_se"]).all(), name
    # VaR cancels between the pillars, and so does its error.
    assert (mean["requirement_se"] < mean[["pillar1_se", "pillar2_se", "srb_se"]].sum(axis=1)).all()


@pytest.mark.slow
def test_the_command_on_a_stored_cube(simulate, cli, tmp_path):
    names = dict(zip("VWXYZ", ["=SUM(A1)", "[red]", "<script>", "007", "a\x1b[2Jb"], strict=True))
    register = mixed_register().replace({"bank": names})
    banks = pd.DataFrame({"bank": names.values(), "cet1": 80.0, "rwa": 500.0, "ccyb_rate": 0})
    scenarios = [
        {"name": n, "pd_scale": s} for n, s in [("unconditional", 1), ("baseline", 2), ("bad", 4)]
    ]
    plain = study(register, scenario=scenarios, factor_draws=10_000)
    portfolio = plain.portfolio.model_copy(update={"banks": banks})
    cube = simulate(plain.model_copy(update={"portfolio": portfolio}))
    path = tmp_path / "cube0.zarr"

    losses = cube["loss"].values[:, 0].astype(float)
    es = np.sort(losses.sum(axis=1))[:, -100:].mean(axis=1)
    rows = pd.DataFrame(json.loads(cli("capital", path, "--format", "json").out))
    assert rows["bank"].tolist() == [*sorted(names.values()), "system"]
    np.testing.assert_allclose(rows["pillar1"][:-1], np.sort(losses[0])[:, -11] - losses[0].mean(1))
    np.testing.assert_allclose(rows["srb"].iloc[-1], es[2] - es[1])
    assert rows["cet1"].iloc[-1] == 400

    text = cli("capital", path).out
    assert "[red]" in text
    assert "\x1b" not in text
    assert "peaks in quarter 1 of scenario 'bad'" in text
    csv = cli("capital", path, "--part", "pillar2", "--format", "csv").out
    assert "'=SUM(A1)" in pd.read_csv(io.StringIO(csv))["bank"].tolist()
    swapped = cli("capital", path, "--unconditional", "bad", "--osii-rate", 0.03, "--part", "srb")
    assert (swapped.status, "has conditions or scales" in swapped.err) == (0, True)
    refused = cli("capital", path, "--baseline", "central")
    assert (refused.status, refused.out) == (2, "")


def test_a_bank_that_gains_in_the_tail_has_no_share_of_it():
    gains = [[mean - 5] * 80 + [mean] * 20 for mean in (30, 10, -39)]  # an ES of 1
    cells = {cell: CELLS[cell] for cell in [("unconditional", "1"), ("oil", "1")]}
    stack = by_hand(cells | {("baseline", "1"): gains})
    shares = (np.array([0.75, 0.25, 0]) + np.array([0.6, 0.3, 0.1])) / 2
    np.testing.assert_allclose(stack["es_share"][:-1], shares)
    np.testing.assert_allclose(stack["srb"][:-1], 79 * shares)
