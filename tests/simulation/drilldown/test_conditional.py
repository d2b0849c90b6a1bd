"""Contributions and sensitivities from conditional PDs, against exact sums and against replay."""

import io
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import ndtr, ndtri

import dstress
from dstress.simulation.conditional.pds import Factors, Terms, interpolation
from dstress.simulation.reverse import tail_and_reverse
from dstress.study import resolve
from dstress.study.exposures import Exposures
from tests.oracles import Z
from tests.simulation.drilldown.exact import MODEL, assert_within, exact, lumpy, many
from tests.studies import GAMMA, GAUSSIAN, STUDENT, loans, mixed_register, path_study, study

pytestmark = pytest.mark.filterwarnings("ignore::dstress.ThinTailWarning")


def assert_exact(cube, rows, level=0.99, quarters=(0, 4), **options):
    by = ["borrower", "bank"]
    table = dstress.es_contributions(cube, by, level=level, **options).sort_values(by)
    truth = exact(rows, level, quarters)[3].groupby([rows[name] for name in by]).sum()
    assert_within(table, "es_contribution", truth.to_numpy())
    return table


@pytest.mark.slow
@pytest.mark.parametrize("book", ["lumpy_cube", "many_cube"])
def test_contributions_are_exact_within_their_errors_and_add_up(book, request):
    rows, cube = request.getfixturevalue(book)
    measures = dstress.risk_measures(cube).squeeze()
    table = assert_exact(cube, rows)
    assert table["es_contribution"].sum() == pytest.approx(measures["es"][-1].item(), rel=1e-6)
    own = assert_exact(cube, rows[rows["bank"] == "X"], bank="X")
    assert own["es_contribution"].sum() == pytest.approx(measures["es"][0].item(), rel=1e-6)


def test_a_failed_borrower_contributes_its_loss(lumpy_cube):
    table = dstress.es_contributions(lumpy_cube[1]).set_index("borrower")
    assert table.loc["g", "es_contribution"] == pytest.approx(3 * 0.45, rel=1e-6)


def test_a_var_of_zero_leaves_each_borrower_its_el_over_the_tails_probability(simulate):
    rows = loans(3, ead=[1.0, 2, 7], pd=[0.002, 0.001, 0.003], lgd=0.45)
    table = dstress.es_contributions(simulate(study(rows, MODEL, factor_draws=30_000)), level=0.95)
    assert_within(table.sort_values("borrower"), "es_contribution", 9 * rows["ead"] * rows["pd"])


@pytest.mark.slow
def test_equal_loans_are_not_told_apart_by_the_rounding_of_their_banks_losses(simulate):
    # Sums of float32 multiples of 0.7 depend on how the defaults are spread over the banks.
    rows = loans(12, bank=list("XXXXXXXXXYYZ"), lgd=0.7, pd=0.1)
    cube = simulate(study(rows, MODEL, factor_draws=200_000))
    table = dstress.es_contributions(cube, level=0.9)
    assert_within(table, "es_contribution", np.full(12, table["es_contribution"].mean()))


def test_the_variance_is_far_below_replays(many_cube, replayed):
    rows, cube = many_cube
    truth = exact(rows, 0.99)[3].set_axis(rows["borrower"])
    ours, theirs = (
        (table.set_index("borrower")["es_contribution"] / truth - 1).abs().median()
        for table in (dstress.es_contributions(cube), replayed(cube))
    )
    assert theirs > 3 * ours


@pytest.mark.slow
@pytest.mark.parametrize(
    ("book", "settings"),
    [
        (lumpy, {"factor_draws": 40_000, "tail_sampling": True}),
        (many, {"factor_draws": 40_000, "tail_sampling": True}),
        (many, {"factor_draws": 10_000, "default_draws": 7}),
    ],
    ids=["lumpy and weighted", "weighted", "nested"],
)
def test_weighted_and_nested_draws(simulate, book, settings):
    assert_exact(simulate(study(book(), MODEL, **settings)), book())


@pytest.mark.slow
def test_a_paths_quarter_and_its_cumulative_loss(simulate):
    cube = simulate(path_study(many(), 3, 1.0, model=MODEL, factor_draws=40_000))
    assert_exact(cube, many(), quarters=(1, 2), quarter="2026Q2")
    assert_exact(cube, many(), quarters=(0, 3), cumulative=True)


SCALES = pd.DataFrame({"quarter": ["2026Q1", "2026Q2"], "pd_scale": [1.5, 3.0]})
MIXES = pd.DataFrame({"mix": "C", "factor": ["A", "B"], "weight": [0.5, 0.3]})
OTHERS = {
    "gamma": lambda rows: study(
        rows,
        GAMMA,
        [{"name": "s", "worse_than": {"B": 0.7}, "lgd_scale": 1.5}],
        factor_draws=30_000,
    ),
    "poisson": lambda rows: study(rows, GAMMA | {"defaults": "poisson"}, factor_draws=30_000),
    "long runs": lambda rows: study(rows, STUDENT, factor_draws=300, default_draws=512),
    "path": lambda rows: path_study(
        rows,
        2,
        model=STUDENT | {"mixes": MIXES},
        scenario=[{"name": "s", "pd_scale": SCALES}],
        factor_draws=30_000,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", OTHERS)
def test_other_models_agree_with_replay(simulate, replayed, name):
    cube = simulate(OTHERS[name](mixed_register(150)))
    options = {"level": 0.9, "cumulative": name == "path"}
    ours, theirs = (
        split(cube, **options).sort_values("borrower", ignore_index=True)
        for split in (dstress.es_contributions, replayed)
    )
    theirs["es_contribution_se"] = np.hypot(*(t["es_contribution_se"] for t in (ours, theirs)))
    assert_within(theirs, "es_contribution", ours["es_contribution"])
    assert ours["es_contribution"].sum() == pytest.approx(theirs["es_contribution"].sum(), rel=1e-6)


@pytest.mark.parametrize("link", ["probit", "linear"])
def test_interpolated_conditional_pds_are_those_of_the_loans(link):
    rng = np.random.default_rng(0)
    rows = loans(400, pd=np.geomspace(1e-5, 0.6, 400))
    rows = rows.assign(loading=rng.uniform(0.1, 0.6, 400)) if link == "probit" else rows
    resolved = resolve(study(rows, MODEL if link == "probit" else {"kind": "gamma", "variance": 1}))
    model = resolved.model
    own = Exposures(resolved.register, model.labels, resolved.scenarios[0], ["1"]).loans
    nodes, weights = interpolation(own, model)
    worst = np.sort(model.sample(1, 0))[:, None, -400:]
    means = [
        Terms.of(link, slice(0, 1), each, model)
        .table(Factors(worst, np.ones(400)), slice(None), np.arange(400))
        .mean(axis=1)
        for each in (nodes, own)
    ]
    assert nodes.pd.size < 250
    assert_allclose(weights @ means[0], means[1], rtol=1e-4 if link == "probit" else 2e-3)


@pytest.mark.parametrize("book", ["lumpy_cube", pytest.param("many_cube", marks=pytest.mark.slow)])
def test_sensitivities_are_the_finite_differences_of_exact_measures(book, request):
    rows, cube = request.getfixturevalue(book)
    by = "factor" if book == "lumpy_cube" else "bank"  # a borrower has one PD at all its banks
    table = dstress.es_contributions(cube, by, sensitivities=True).sort_values(by)
    base = np.array(exact(rows, 0.99)[:3])
    for name in ("pd", "loading"):
        moving = [(rows[by] == group) & (rows["pd"] < 1) for group in table[by]]
        lower = [rows.assign(**{name: rows[name] * (1 - 1e-5 * own)}) for own in moving]
        el, _, es = np.transpose([(base - exact(each, 0.99)[:3]) / 1e-5 for each in lower])
        assert_within(table, f"es_by_{name}", es)
        assert_allclose(table[f"el_by_{name}"], el, atol=1e-3 * base[0])
    assert_allclose(table["es_by_lgd"], table["es_contribution"])
    assert table["el_by_lgd"].sum() == table["el"].sum() == pytest.approx(base[0], rel=1e-6)


@pytest.mark.slow
def test_a_granular_pools_sensitivities_are_vasiceks(simulate, cli):
    def es(pd=0.02, r=0.4):
        return stats.multivariate_normal(cov=[[1, r], [r, 1]]).cdf(ndtri([pd, 0.01])) / 0.01

    pool = loans(1, pd=0.02, count=np.inf, ead=2.0, lgd=0.5)
    source = simulate(study(pool, MODEL, factor_draws=50_000)).attrs["source"]
    table = pd.read_csv(
        io.StringIO(cli("contributions", source, "--sensitivities", "--format", "csv").out)
    )
    c, q, spread = ndtri(0.02), ndtri(0.01), np.sqrt(1 - 0.4**2)
    density = stats.norm.pdf(c) * stats.norm.pdf((q - 0.4 * c) / spread) / spread
    assert_within(table, "es_by_pd", np.array([0.02 * ndtr((q - 0.4 * c) / spread) / 0.01]))
    assert_within(table, "es_by_loading", np.array([0.4 * density / 0.01]))
    assert_within(table, "es_by_lgd", np.array([es()]))
    assert_allclose(table[["el_by_pd", "el_by_loading"]], [[0.02, 0]], atol=1e-9)


@pytest.mark.slow
def test_sensitivities_in_a_scenario_are_those_of_a_second_run(simulate):
    """Granular pools leave two runs with one seed no noise of their own."""
    rows = loans(3, factor=list("ABC"), count=np.inf, lgd=[0.4, 0.5, 0.9], loading=0.4)
    scenario = [{"name": "s", "at": {"A": 0.9}, "pd_scale": 2.0, "lgd_scale": 1.5}]

    def run(rows):
        return simulate(path_study(rows, 3, scenario=scenario, factor_draws=8000))

    def measures(cube):
        return dstress.risk_measures(cube, cumulative=True).isel(bank=-1, quarter=-1).squeeze()

    base = measures(cube := run(rows))
    table = dstress.es_contributions(cube, "bank", cumulative=True, sensitivities=True).iloc[0]
    for name in ("pd", "lgd", "loading"):
        moved = (measures(run(rows.assign(**{name: 1.001 * rows[name]}))) - base) / 0.001
        assert table[f"es_by_{name}"] == pytest.approx(moved["es"].item(), rel=2e-3)
        assert abs(table[f"el_by_{name}"] - moved["el"]) <= Z * 2 * base["el_se"]


def test_random_lgds_are_replayed_and_have_no_sensitivities(simulate):
    cube = simulate(study(loans(4, pd=0.04, lgd=0.5, lgd_sd=0.2), GAUSSIAN, factor_draws=5000))
    es = dstress.risk_measures(cube)["es"].values.ravel()[-1]
    assert dstress.es_contributions(cube)["es_contribution"].sum() == pytest.approx(es, rel=1e-6)
    with pytest.raises(dstress.InputError, match="one known amount"):
        dstress.es_contributions(cube, sensitivities=True)


@pytest.mark.slow
def test_a_cluster_and_other_chunks_change_nothing(many_cube, client, monkeypatch):
    rows, cube = many_cube
    monkeypatch.setattr("dstress._workers.batches._LARGE", 0)
    for job in (dstress.es_contributions, partial(dstress.incremental_risk, loans=rows[:3])):
        here = job(cube)
        pd.testing.assert_frame_equal(job(cube, client=client), here, check_exact=True)
        pd.testing.assert_frame_equal(job(cube.chunk(simulation=5000)), here, check_exact=True)


@pytest.mark.slow
def test_the_reports_tables_are_the_commands(many_cube):
    cube = many_cube[1]
    var = dstress.risk_measures(cube)["var"].values.flat[-1]
    cell = {"level": 0.99, "var": var, "capital": np.nan, "cumulative": False, "client": None}
    borrowers, reverse = tail_and_reverse(cube, "unconditional", "1", **cell)
    ours = dstress.es_contributions(cube, ["borrower", "factor"])
    pd.testing.assert_frame_equal(borrowers, ours[borrowers.columns])
    pd.testing.assert_frame_equal(reverse, dstress.reverse_stress(cube, loss=var))
