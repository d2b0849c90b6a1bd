"""`at` and tables of scales in one-year studies."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import ndtr, ndtri

import dstress
from dstress import InputError, Notice
from dstress.study import resolve
from tests.oracles import Z, assert_mean
from tests.simulation.paths.oracles import given
from tests.studies import GAUSSIAN, MODELS, loans, mixed_register, path_study, study

pytestmark = pytest.mark.filterwarnings("ignore::dstress.ThinTailWarning")

GRANULAR = loans(3, bank=list("XYZ"), factor=list("ABC"), count=np.inf)
MATRIX = pd.DataFrame([[1, 0.6, -0.2], [0.6, 1, 0.3], [-0.2, 0.3, 1]], list("ABC"), list("ABC"))


def test_gaussian_pins_give_the_conditional_normal_distribution(simulate):
    scenario = [{"name": "s", "at": {"A": 0.99, "C": 0.3}}]
    the_study = study(GRANULAR, GAUSSIAN | {"correlation": MATRIX}, scenario, factor_draws=30_000)
    cube = simulate(the_study)
    spread = np.sqrt(1 - 0.45**2)
    severity = (ndtri(cube["loss"].values[0, 0].astype(float)) * spread - ndtri(0.01)) / 0.45
    mean, covariance = given(MATRIX.to_numpy(), [0, 2], ndtri([0.99, 0.3]))
    np.testing.assert_allclose(severity[[0, 2]].T, np.tile(mean[[0, 2]], (30_000, 1)), atol=1e-6)
    assert_mean(severity[1], mean[1])
    assert_mean((severity[1] - mean[1]) ** 2, covariance[1, 1])
    exact = ndtr((ndtri(0.01) + 0.45 * mean) / np.sqrt(spread**2 + 0.45**2 * covariance.diagonal()))
    table = dstress.expected_losses(the_study)
    np.testing.assert_allclose(table["el"][:3], exact, rtol=1e-10)
    assert table["probability"].isna().all()
    assert (table["spill_over"][:3] != 0).tolist() == [False, True, False]
    assert cube["probability"].isnull().item()


def test_a_pin_and_a_threshold_agree_with_rejection():
    scenario = [{"name": "s", "at": {"A": 0.9}, "worse_than": {"B": 0.95}}]
    resolved = resolve(study(GRANULAR, GAUSSIAN | {"correlation": MATRIX}, scenario))
    ours = resolved.scenarios[0].sampler(resolved.model, "1").sample(1, 0, 20_000)
    law = given(MATRIX.to_numpy(), [0], ndtri([0.9]))
    draws = np.random.default_rng(0).multivariate_normal(*law, 200_000).T
    theirs = draws[:, draws[1] > ndtri(0.95)][:, :20_000]
    assert_mean((ours - theirs)[1:], 0)
    assert_mean((ours**2 - theirs**2)[1:], 0)


@pytest.mark.slow
@pytest.mark.parametrize("kind", MODELS)
def test_pins_work_with_tail_sampling_replay_and_repair(simulate, client, tmp_path, kind):
    scenario = [{"name": "s", "at": {"B": 0.95}, "worse_than": {"A": 0.5}}]
    studies = [
        study(mixed_register(), MODELS[kind], scenario, factor_draws=30_000, tail_sampling=on)
        for on in (False, True)
    ]
    cube, tilted = map(simulate, studies)
    plain, tuned = (dstress.risk_measures(c, 0.995).squeeze() for c in (cube, tilted))
    assert tilted["weight"].std() > 0.1
    for name in ("el", "es"):
        error = np.hypot(plain[f"{name}_se"], tuned[f"{name}_se"])
        assert (abs(plain[name] - tuned[name]) <= Z * error).all()
    exact = dstress.expected_losses(studies[0])["el"].to_numpy()
    assert (abs(plain["el"] - exact) <= Z * plain["el_se"]).all()
    factors = dstress.reverse_stress(tilted, loss=tuned["var"][-1].item()).set_index("factor")
    assert factors.loc["B", "percentile"] == pytest.approx(0.95, abs=0.002)
    before = tilted.compute()
    (tmp_path / "cube1.zarr/loss/c/0/0/0/0").unlink()
    mended = dstress.repair_cube(tmp_path / "cube1.zarr", client=client, progress=False)
    xr.testing.assert_equal(mended, before)


@pytest.mark.slow
@pytest.mark.parametrize("tail_sampling", [False, True])
def test_tables_of_scales_equal_a_register_that_was_scaled_beforehand(simulate, tail_sampling):
    register = mixed_register()
    keys = {"quarter": ["2026Q1", "2026Q2"]}
    scenario = {
        "name": "s",
        "pd_scale": pd.DataFrame(keys | {"factor": "B", "pd_scale": [2, 4]}),
        "lgd_scale": pd.DataFrame(keys | {"bank": "W", "factor": "A", "lgd_scale": [1, 2]}),
        "ead_scale": 0.5,
    }
    ours = study(register, scenario=[scenario], tail_sampling=tail_sampling)
    lgd = register["lgd"] * (1 + (register["bank"] + register["factor"] == "WA"))
    scaled = register.assign(
        pd=(register["pd"] * (1 + 3 * (register["factor"] == "B"))).clip(upper=1),
        lgd=lgd.clip(upper=1),
        ead=register["ead"] / 2,
    )
    theirs = study({"file": scaled, "fractions": ["pd"]}, tail_sampling=tail_sampling)
    cube, plain = simulate(ours), simulate(theirs)
    np.testing.assert_array_equal(cube["loss"][0, 1], plain["loss"][0, 0])
    columns = ["ead", "el"]
    np.testing.assert_allclose(
        dstress.expected_losses(ours, quarter="2026Q2")[columns],
        dstress.expected_losses(theirs)[columns],
    )
    pd.testing.assert_frame_equal(
        dstress.es_contributions(cube, quarter="2026Q2"), dstress.es_contributions(plain)
    )


def test_a_format_1_cube_is_extended_by_a_pinned_scenario(client, tmp_path):
    options = {"out": tmp_path / "cube", "client": client, "progress": False}
    scenarios = [{"name": "free"}, {"name": "pinned", "at": {"A": 0.9}}]
    before = dstress.run(study(GRANULAR, scenario=scenarios[:1]), **options).compute()
    after = dstress.run(study(GRANULAR, scenario=scenarios), extend=True, **options)
    np.testing.assert_array_equal(after["loss"][:1], before["loss"])


def test_a_borrower_takes_the_highest_of_its_rows_scales_only_on_request():
    register = loans(3, bank=list("XYY"), borrower=["shared", "shared", "own"])
    scenario = {"name": "s", "pd_scale": pd.DataFrame({"bank": ["X", "Y"], "pd_scale": [3, 0.5]})}
    with pytest.raises(InputError, match=r'(?s)1 borrower.*accept = \["highest-pd"\]'):
        dstress.stressed_pds(study(register, scenario=[scenario]))
    table = dstress.stressed_pds(study(register, scenario=[scenario | {"accept": ["highest-pd"]}]))
    np.testing.assert_allclose(table["stressed_pd"], [0.005, 0.03])


def test_quarters_that_a_table_lacks_are_refused_until_accepted():
    at = pd.DataFrame({"quarter": ["2026Q1", "2026Q2"], "factor": "A", "at": 0.5})
    scale = pd.DataFrame({"quarter": ["2026Q2", "2026Q3"], "lgd_scale": 0.5})

    def losses(given):
        scenario = {"name": "s", "at": at, "lgd_scale": given}
        with pytest.warns(Notice, match="'2026Q3' is not used"):
            return dstress.expected_losses(study(loans(), scenario=[scenario]))["el"]

    with pytest.raises(InputError, match="none in '2026Q1'"):
        losses(scale)
    el = losses({"file": scale, "accept": ["gaps"]})
    assert el[0] == pytest.approx(2 * el[2])


def two_years(**keys):
    """The share of a pool with a PD of 1% that defaults in two years, without any factor."""
    model, scenario = {"kind": "gaussian", "loading": 0.0}, [{"name": "s", **keys}]
    the_study = path_study(loans(count=np.inf), quarters=8, model=model, scenario=scenario)
    return dstress.expected_losses(the_study, quarter="2027Q4", cumulative=True)["el"][0]


YEAR_ENDS = pd.DataFrame({"quarter": ["2026-12-31", "2027-12-31"], "pd_scale": [3, 2]})
ANNUAL = pd.DataFrame({"year": [2026, 2027], "pd_scale": [3, 2]})


@pytest.mark.parametrize(
    "table",
    [
        ANNUAL,
        ANNUAL.rename(columns={"year": "quarter"}),
        ANNUAL.assign(year=[1, 2]),
        ANNUAL.merge(pd.Series([1, 2, 3, 4], name="quarter"), how="cross"),
        ANNUAL.assign(Remarks=["recession", ""], lgd_scale=1.2, scenario="adverse"),
        ANNUAL.assign(story=["house prices fall", "slow recovery"]),
        pd.concat([ANNUAL, ANNUAL[:1].assign(year=2028)]),
        {"file": ANNUAL.assign(pd_scale=[300, 200]), "percent": ["pd_scale"]},
        {"file": YEAR_ENDS, "columns": {"year": "quarter"}},
    ],
)
def test_a_years_scale_holds_in_all_its_quarters(table):
    assert two_years(pd_scale=table) == pytest.approx(1 - 0.97 * 0.98)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"pd_scale": YEAR_ENDS}, r'(?s)none in .2026Q1.*columns = \{ year = "quarter" \}'),
        ({"pd_scale": ANNUAL[:1]}, "none in '2027Q1'"),
        ({"pd_scale": ANNUAL.assign(pd_scale=[0, 150])}, r'percent = \["pd_scale"\]'),
        ({"pd_scale": ANNUAL.assign(sector="Oil and gas")}, "no column 'sector' to match"),
        ({"pd_scale": ANNUAL.assign(scenario=["a", "b"])}, "Choose one, as in where"),
        ({"pd_scale": 150}, "pd_scale: 150 seems to be in percent"),
        ({"lgd_scale": 10}, "lgd_scale: 10 seems to be in percent"),
    ],
)
def test_scales_with_gaps_or_in_percent_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        two_years(**keys)


def test_a_large_scale_can_be_accepted():
    assert two_years(pd_scale=50, accept=["units"]) == pytest.approx(0.75)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"at": {"A": 0}}, r"at\.A: 0 cannot be used.*above 0 and below 1"),
        ({"at": {"A": 95}}, r"at\.A: 95 cannot be used"),
        ({"at": {"a": 0.5}}, "no factor 'a'. Did you mean 'A'"),
        ({"at": pd.DataFrame({"factor": ["A", "B"], "at": [0.5, 1]})}, "row 2: no factor is at 1"),
        ({"at": {"A": 0.5}, "worse_than": {"A": 0.9}}, "'A' has worse_than too"),
        (
            {"pd_scale": pd.DataFrame({"factor": ["A", "Q"], "pd_scale": 2})},
            "row 2: no row of the portfolio has factor 'Q'",
        ),
        (
            {"pd_scale": pd.DataFrame({"bank": ["X"], "factor": "B", "pd_scale": 2})},
            "has bank 'X' and factor 'B'",
        ),
        ({"pd_scale": pd.DataFrame({"sector": ["A"], "pd_scale": 2})}, "no column 'sector'"),
        ({"pd_scale": pd.DataFrame({"factor": ["A", "A"], "pd_scale": 2})}, "appears again"),
        ({"lgd_scale": pd.DataFrame({"factor": ["A"], "lgd_scale": -1})}, "row 1: lgd_scale"),
        ({"ead_scale": "1.5"}, "ead_scale: '1.5' cannot be used.*a number of 0 or more"),
        ({"ead_scale": -1}, "ead_scale: '-1' cannot be used"),
    ],
)
def test_bad_pins_and_scales_are_named(keys, message):
    with pytest.raises(InputError, match=message):
        resolve(study(GRANULAR, scenario=[{"name": "s"} | keys]))


def test_pins_that_a_correlation_of_1_contradicts_are_refused():
    def el(**keys):
        model = GAUSSIAN | {"correlation": 1.0}
        return dstress.expected_losses(study(GRANULAR, model, [{"name": "s"} | keys]))["el"]

    np.testing.assert_allclose(el(at={"A": 0.9, "B": 0.9})[:3], el(at={"C": 0.9})[2])
    with pytest.raises(InputError, match="contradict each other"):
        el(at={"A": 0.9, "B": 0.5})
    with pytest.raises(InputError, match="puts it below its worse_than"):
        el(at={"A": 0.5}, worse_than={"B": 0.9})
