import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

import dstress
from dstress import InputError
from dstress.report import write_report
from dstress.simulation.replay import simulator
from tests.oracles import Z
from tests.studies import GAMMA, GAUSSIAN, loans, mixed_register, study

DESIGNS = {
    "gaussian": (GAUSSIAN, {"factor_draws": 40_000}),
    "gamma, tail sampling": (GAMMA, {"factor_draws": 40_000, "tail_sampling": True}),
    "nested": (GAMMA, {"factor_draws": 700, "default_draws": 600}),
}
SCENARIO = [{"name": "s", "worse_than": {"B": 0.7}, "lgd_scale": 1.5}]


@pytest.mark.filterwarnings("ignore::dstress.ThinTailWarning")
@pytest.mark.parametrize(
    "design", [d if d == "gaussian" else pytest.param(d, marks=pytest.mark.slow) for d in DESIGNS]
)
def test_contributions_equal_those_of_a_cube_that_stores_each_group_as_a_bank(
    simulate, replayed, design
):
    model, settings = DESIGNS[design]
    register = mixed_register()
    register["desk"] = np.resize(["north", "south", "west"], len(register))
    cube = simulate(study(register, model, SCENARIO, banks_per_chunk=2, **settings))
    measures = dstress.risk_measures(cube, 0.98).squeeze()
    for bank in ("system", "W"):
        table = dstress.es_contributions(cube, bank=bank, level=0.98)
        assert table["es_contribution"].sum() == pytest.approx(
            measures["es"].sel(bank=bank).item(), rel=1e-6
        )
    by_bank = dstress.es_contributions(cube, "bank", level=0.98).set_index("bank").sort_index()
    np.testing.assert_allclose(
        by_bank["es_contribution"], measures["es_contribution"][:-1], rtol=1e-6
    )
    desks = simulate(study(register.assign(bank=register["desk"]), model, SCENARIO, **settings))
    stored = dstress.risk_measures(desks, 0.98)["es_contribution"].values.ravel()[:-1]
    by_desk = replayed(cube, "desk", level=0.98).sort_values("desk")
    np.testing.assert_allclose(by_desk["es_contribution"], stored, rtol=1e-6)


@pytest.mark.slow
def test_ties_at_var_count_by_their_fraction(simulate):
    cube = simulate(study(loans(6, bank=list("UVWXYZ"), pd=0.05), factor_draws=60_000))
    stored = dstress.risk_measures(cube)["es_contribution"].values.ravel()[:-1]
    table = dstress.es_contributions(cube).sort_values("borrower")
    np.testing.assert_allclose(table["es_contribution"], stored, rtol=1e-9)


@pytest.fixture(scope="module")
def granular(client, tmp_path_factory):
    """X's loss is a known function of factor A. B has correlation 0.4 with A."""
    register = loans(
        2, bank=list("XY"), factor=list("AB"), count=np.inf, borrower=["<b>one", "two"]
    )
    cet1 = ndtr((ndtri(0.01) + 0.45 * ndtri(0.98)) / np.sqrt(1 - 0.45**2))
    the_study = dstress.Study(
        portfolio={"file": register, "banks": pd.DataFrame({"bank": list("XY"), "cet1": cet1})},
        model=GAUSSIAN,
        simulation={"factor_draws": 200_000, "seed": 1},
    )
    path = tmp_path_factory.mktemp("drilldown") / "cube.zarr"
    dstress.run(the_study, path, client=client, progress=False)
    return path


@pytest.mark.slow
def test_reverse_stress_finds_the_percentiles_behind_a_failure(granular, cli, client):
    outcome = cli(
        "reverse",
        granular,
        "--bank",
        "X",
        "--format",
        "json",
        "--scheduler",
        client.scheduler.address,
    )
    a, b = json.loads(outcome.out)
    assert (a["factor"], a["share"], b["loss"]) == ("A", 1, 0)
    assert abs(a["probability"] - 0.02) <= Z * np.sqrt(0.02 * 0.98 / 200_000)
    for name, part in [("percentile_low", 0.1), ("percentile", 0.5), ("percentile_high", 0.9)]:
        # Given the failure, A's percentile is uniform from 0.98 to 1.
        assert abs((a[name] - 0.98) / 0.02 - part) <= Z * np.sqrt(part * (1 - part) / 4000)
    x = ndtri(0.98 + 0.02 * (np.arange(2000) + 0.5) / 2000)
    below_median = stats.norm.cdf(ndtri(b["percentile"]), 0.4 * x, np.sqrt(0.84)).mean()
    assert abs(below_median - 0.5) <= Z * 0.5 / np.sqrt(4000)


def test_only_the_blocks_with_chosen_draws_are_replayed(granular, monkeypatch):
    losses = dstress.open_cube(granular)["loss"].sel(bank="X").values.ravel()
    starts, draw = [], simulator.draw_segments
    monkeypatch.setattr(
        simulator, "draw_segments", lambda *a: starts.append(a[3].start) or draw(*a)
    )
    with pytest.warns(dstress.ThinTailWarning):
        dstress.reverse_stress(granular, bank="X", loss=float(np.sort(losses)[-4]))
    assert sorted(starts) == sorted(set(np.argsort(losses)[-3:] // 8192 * 8192))


@pytest.mark.slow
def test_what_cannot_be_replayed_is_refused(granular):
    cube = dstress.open_cube(granular)
    with pytest.raises(InputError, match="In no draw"):
        dstress.reverse_stress(cube, loss=5)
    with pytest.raises(InputError, match="no column 'desk'"):
        dstress.es_contributions(cube, "desk")
    with pytest.raises(InputError, match="all of its simulations"):
        dstress.es_contributions(cube.isel(simulation=slice(100_000)))
    with pytest.raises(dstress.CubeError, match="does not give its stored losses"):
        dstress.es_contributions(cube.assign(loss=2 * cube["loss"]))


@pytest.mark.slow
def test_the_command_and_the_report_name_the_borrowers(granular, cli, tmp_path):
    rows = json.loads(
        cli("contributions", granular, "--by", "borrower", "--by", "factor", "--format", "json").out
    )
    assert {(row["borrower"], row["factor"]) for row in rows} == {("<b>one", "A"), ("two", "B")}
    write_report(granular, tmp_path / "report.html", names=True)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(text in page for text in ["&lt;b&gt;one", "Factors behind losses above CET1"])
