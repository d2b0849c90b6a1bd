"""A printed figure has an error that covers the truth, or it is blank with the remedy."""

import io
import itertools
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import ndtr, ndtri

import dstress
from dstress import CubeError, Notice, ThinTailWarning
from dstress.capital import economic_capital
from dstress.contagion import contagion_measures
from dstress.cube import large_names
from dstress.cube.cells import cell_of, lazy
from dstress.cube.evidence import Evidence
from dstress.report import write_report
from dstress.study import resolve
from tests.oracles import Z, gaussian_pmf, tail_measures
from tests.studies import as_cube, kernel_losses, loans, path_study, study

thin_tails = pytest.mark.filterwarnings("ignore::dstress.ThinTailWarning")
no_warning = pytest.mark.filterwarnings("error::dstress.ThinTailWarning")

INDEPENDENT = {"kind": "gaussian", "loading": 0.0}
# The worst 0.1% is b1's default, with b0's in 2% of it, and else b0's: (1.0002 + 0.09) / 0.001.
TIED_TAIL = loans(2, bank="A", factor="S", ead=[100.0, 10_000.0], pd=[0.02, 0.0001])
TIED_TAIL_ES = 1090.2
CAPITAL = pd.DataFrame({"bank": ["A"], "cet1": 500.0})


def system(cube, level, **options):
    return dstress.risk_measures(cube, level, **options).sel(bank="system").squeeze()


def covers(result, name, truth):
    return bool(abs(result[name] - truth) <= 1.96 * result[f"{name}_se"])


@pytest.fixture(scope="module")
def unseen(client, tmp_path_factory):
    """The large name never defaults."""
    path = tmp_path_factory.mktemp("unseen") / "cube.zarr"
    tied = study(TIED_TAIL, INDEPENDENT, factor_draws=10_000)
    cube = dstress.run(tied, path, client=client, progress=False)
    assert cube["loss"].max() == 100
    return cube


def test_the_errors_allow_for_a_name_that_never_defaulted(unseen):
    with pytest.warns(ThinTailWarning, match="less than its margin.*Raise factor_draws") as said:
        ours = system(unseen, 0.999)
    assert "b1" not in str(said[0].message)
    assert (ours["var"], ours["var_se"], ours["es"]) == (100, 0, 100)
    assert covers(ours, "es", TIED_TAIL_ES)
    assert covers(ours, "el", 3.0)
    with pytest.warns(ThinTailWarning, match="less than its margin"):
        parts = dstress.es_contributions(unseen, level=0.999).set_index("borrower")
    assert parts.loc["b1", "es_contribution"] == 0
    assert covers(parts.loc["b1"], "es_contribution", 1000)


def test_a_tail_of_five_draws_is_blank_but_for_a_certain_var(unseen, cli):
    status, out, err = cli("query", unseen.attrs["source"], "--level", 0.9995, "--format", "csv")
    rows = pd.read_csv(io.StringIO(out))
    assert status == 0
    assert rows[["es", "es_se", "es_contribution"]].isna().all(axis=None)
    assert rows["var"].tolist() == [100, 100]
    assert "ES is blank" in err
    assert "Raise factor_draws, or set tail_sampling = true" in err
    with pytest.warns(ThinTailWarning, match="contributions are blank"):
        assert dstress.es_contributions(unseen, level=0.9995)["es_contribution"].isna().all()


def test_a_count_of_zero_has_a_bound_in_every_command(unseen):
    ours = dstress.bank_failures(unseen, banks=CAPITAL).squeeze()
    assert ours["probability"] == 0
    assert covers(ours, "probability", 0.0001)
    assert ours["probability_upper"] == pytest.approx(1 - 0.025 ** (1 / 10_000), rel=0.05)
    assert ours["at_least_upper"].values.tolist() == [1, ours["probability_upper"]]
    with pytest.raises(dstress.InputError, match=r"probability of that is below 0\.00038"):
        dstress.reverse_stress(unseen, loss=500)


def test_a_reverse_test_of_a_few_draws_gives_the_probability_alone(simulate):
    cube = simulate(study(loans(1, count=np.inf), factor_draws=2000))
    limit = float(np.sort(cube["loss"].values.ravel())[-4])
    with pytest.warns(ThinTailWarning, match="percentiles are blank"):
        row = dstress.reverse_stress(cube, loss=limit).iloc[0]
    assert row[["loss", "percentile"]].isna().all()
    assert row["probability"] == 3 / 2000
    assert covers(
        row, "probability", ndtr((ndtri(0.01) - (1 - 0.45**2) ** 0.5 * ndtri(limit)) / 0.45)
    )


@pytest.mark.slow
@thin_tails
def test_contagion_allows_for_a_failure_that_no_draw_has(simulate):
    # With a probability of 0.01%, A loses 10,000, and pays W half of 400.
    register = pd.concat([TIED_TAIL, loans(1, bank="W", borrower="w", factor="S", pd=0.0)])
    cube = simulate(study(register, INDEPENDENT, factor_draws=10_000))
    banks = pd.DataFrame({"bank": ["A", "W"], "cet1": [500, 50], "total_assets": [19_500, 900]})
    network = pd.DataFrame({"lender": ["W"], "borrower": ["A"], "amount": [400]})
    ours = contagion_measures(cube, network, banks=banks).squeeze()
    lender = ours.sel(bank="W")
    assert (lender["es"], lender["direct_es_se"]) == (0, 0)
    assert covers(lender, "es", 200 * 0.0001 / 0.01)
    assert covers(lender, "failure_probability", 0.0001)
    assert covers(ours.sel(bank="A"), "caused_loss", 200 * 0.0001)
    with pytest.warns(ThinTailWarning, match="ES is blank"):
        assert contagion_measures(cube, network, banks=banks, level=0.9995)["es"].isnull().all()


def test_distress_is_blank_where_its_tail_is_too_far_out(simulate):
    cube = simulate(study(loans(2, bank=["V", "W"], count=np.inf), factor_draws=5000, sobol=False))
    with pytest.warns(ThinTailWarning, match="ES is blank.*tail_sampling = true"):
        ours = dstress.distress_measures(cube).squeeze()
    assert ours[["var", "es"]].to_dataarray().isnull().all()
    assert ours["probability_se"].values == pytest.approx(np.sqrt(0.05 * 0.95 / 5000), rel=0.02)
    assert dstress.distress_measures(cube, 0.9)["es"].notnull().all()


def test_draws_tied_at_var_are_no_evidence():
    ours = system(as_cube([np.repeat([0.0, 100.0, 200.0], [9000, 997, 3])]), 0.99)
    assert ours["tail_draws"] == 3
    assert covers(ours, "es", 100 + 8.77)  # the exact upper bound of a Poisson count of 3


@pytest.mark.parametrize(
    ("sampling", "remedy"),
    [(False, ", or set tail_sampling = true"), (True, ""), ("banks", "")],
)
def test_the_remedy_names_the_tail_sampling_that_is_not_yet_in_use(sampling, remedy):
    cube = as_cube([np.arange(100), np.arange(100)])
    cube.attrs["study"] = {"tail_sampling": sampling}
    with pytest.warns(ThinTailWarning, match=rf"3 of 3 .*'system'.*Raise factor_draws{remedy}\.$"):
        assert dstress.risk_measures(cube)[["var", "es"]].to_dataarray().isnull().all()


@pytest.mark.slow
def test_the_precision_target_sees_that_name(simulate):
    target = {"es_precision": 0.005, "es_level": 0.999, "max_factor_draws": 200_000}
    with pytest.warns(Notice, match="not assured"):
        cube = simulate(study(TIED_TAIL, INDEPENDENT, factor_draws=1000, **target))
    assert not cube.attrs["precision"]["reached"]
    target |= {"es_precision": 0.2, "max_factor_draws": 10**7}
    cube = simulate(study(TIED_TAIL, INDEPENDENT, factor_draws=10_000, **target))
    ours = system(cube, 0.999)
    assert cube.attrs["precision"]["reached"]
    assert abs(ours["es"] - TIED_TAIL_ES) <= Z * ours["es_se"]


def test_a_name_hides_behind_a_smooth_tail_and_behind_its_lenders(simulate):
    # The whole loss of 0.6 lies far beyond VaR, while each lender's part is lost in its own.
    banks = [f"B{i:02}" for i in range(60)]
    granular = loans(60, bank=banks, ead=1 / 60, count=np.inf)
    name = loans(60, bank=banks, borrower="giant", ead=0.01, pd=1e-6)
    register = pd.concat([granular, name], ignore_index=True)
    cube = simulate(study(register, INDEPENDENT | {"loading": 0.005}, factor_draws=20_000))
    assert cube["loss"].sum("bank").max() < 0.1
    assert system(cube, 0.99)["es_se"] == pytest.approx(0.6 * 1e-6 / 0.01, rel=0.05)


@thin_tails
def test_the_scenarios_own_pd_counts(simulate):
    register = loans(2, factor=list("AB"), ead=[1, 500], pd=[0.01, 1e-10], count=[np.inf, 1])
    model = {"kind": "gaussian", "loading": 0.6, "correlation": 0.0}
    scenarios = [{"name": "calm"}, {"name": "B", "worse_than": {"B": 0.99999}}]
    stressed = study(register, model, scenarios, factor_draws=20_000, sobol=False)
    ours, truth = system(simulate(stressed), 0.99), dstress.expected_losses(stressed)["el"][2]
    assert ours["el_se"][0] == pytest.approx(ours["sd"].values[0] / np.sqrt(20_000), rel=0.01)
    assert ours["el_se"][1] == pytest.approx(truth - 0.01, rel=0.3)


@thin_tails
def test_a_path_allows_for_the_quarters_so_far(simulate):
    path = path_study(loans(2, ead=[1, 1000], pd=[0.01, 1e-6], count=[np.inf, 1]), 8)
    ours = system(simulate(path), 0.99, cumulative=True)
    assert ours["el_se"].values == pytest.approx(1000 * 1e-6 / 4 * np.arange(1, 9), rel=0.15)


@pytest.mark.parametrize(
    "register",
    [
        loans(1, ead=100.0, pd=0.05),  # VaR is all that can be lost
        loans(2, pd=[0.01, 1.0], count=[np.inf, 1], loading=0.0),  # the loss is certain
        loans(2, ead=[100.0, 0.0], pd=[0.0, 0.5]),
    ],
)
@no_warning
def test_a_certain_tail_stays_at_any_level(simulate, register):
    ours = system(simulate(study(register)), [0.99, 0.9999])
    assert (ours["es"] == ours["var"]).all()
    assert not ours[["var_se", "es_se"]].to_dataarray().any()


@pytest.mark.parametrize(
    "register",
    [
        loans(2, ead=[10.0, 100.0], pd=[0.01, 0.05], count=[np.inf, 1]),  # one name, seen often
        loans(2000, ead=np.random.default_rng(0).lognormal(0, 1, 2000)),
    ],
)
@no_warning
def test_an_ordinary_tail_keeps_about_its_plain_error(simulate, register):
    cube = simulate(study(register, factor_draws=20_000, sobol=False))
    ours = system(cube, 0.99)
    plain = np.maximum(cube["loss"].values - ours["var"].item(), 0).std() / np.sqrt(20_000) / 0.01
    assert plain < ours["es_se"] < 1.1 * plain
    assert system(cube.isel(simulation=slice(2000)), 0.99)["es"] > 0


def test_a_cube_that_has_lost_its_register_is_damaged(simulate, tmp_path):
    cube = simulate(study(loans(1, count=np.inf)))
    (tmp_path / "cube0.zarr/inputs/portfolio/c/0").unlink()
    with pytest.raises(CubeError, match="inputs/portfolio"):
        system(cube, 0.99)


def granular_and_five(granular, size, pd, loading):
    """A granular book with PD 1% and five equal names, with its law on a grid of the factor."""
    x = np.linspace(-7, 7, 20_001)
    mass = np.exp(-x * x / 2) / np.exp(-x * x / 2).sum()
    book, name = (ndtr((ndtri(p) + loading * x) / np.sqrt(1 - loading**2)) for p in (0.01, pd))
    counts = [sum(bits) for bits in itertools.product([0, 1], repeat=5)]
    losses = np.concatenate([granular * book + k * size for k in counts])
    masses = np.concatenate([mass * name**k * (1 - name) ** (5 - k) for k in counts])
    register = loans(6, ead=[granular] + [size] * 5, pd=[0.01] + [pd] * 5, count=[np.inf] + [1] * 5)
    return register, loading, losses, masses


def pool(count, pd, loading):
    register = loans(1, ead=float(count), pd=pd, count=count)
    return register, loading, np.arange(count + 1.0), gaussian_pmf(count, pd, loading)


def giant(pd):
    masses = np.outer([1 - pd, pd], [0.98, 0.02]).ravel()
    return TIED_TAIL.assign(pd=[0.02, pd]), 0.0, np.array([0, 100, 10_000, 10_100.0]), masses


BOOKS = {
    "granular, 10 tail draws": (granular_and_five(500, 0, 0.01, 0.385), 0.99, 1000),
    "granular, 30 tail draws": (granular_and_five(500, 0, 0.01, 0.6), 0.99, 3000),
    "two defaults at once are rare": (granular_and_five(500, 200, 0.001, 0.385), 0.999, 65_536),
    "names default in 5 draws": (granular_and_five(500, 200, 0.0001, 0.385), 0.99, 10_000),
    "names within the tail": (granular_and_five(500, 30, 0.0002, 0.385), 0.99, 3000),
    "a giant is expected once": (giant(1e-4), 0.999, 10_000),
    "a giant is expected thrice": (giant(1e-4), 0.99, 30_000),
    "one loan just within VaR": (pool(1, 0.011, 0.0), 0.99, 2000),
    "one loan just beyond VaR": (pool(1, 0.009, 0.0), 0.99, 2000),
    "a small pool": (pool(10, 0.01, 0.2), 0.999, 10_000),
    "a large pool": (pool(300, 0.01, 0.45), 0.99, 2000),
}


@pytest.mark.slow
@pytest.mark.parametrize(("book", "level", "draws"), BOOKS.values(), ids=BOOKS)
def test_intervals_cover_the_truth_over_many_seeds(monkeypatch, book, level, draws):
    (register, loading, losses, masses), seeds = book, 200
    resolved = resolve(study(register, INDEPENDENT | {"loading": loading}, factor_draws=draws))
    monkeypatch.setattr(large_names, "read_input", lambda *_: resolved.register)
    truths = dict(zip(["var", "es"], tail_measures(losses, masses, level), strict=False))
    truths["el"], held = losses @ masses, []
    stored = xr.Dataset(attrs={"study": resolved.describe(), "source": "unused"})
    evidence, first = Evidence(stored, resolved.banks), as_cube([np.zeros(draws)]).squeeze()
    cell = cell_of("The cube", first.expand_dims("bank"), "sync")
    cell = replace(cell, labels=("unconditional", "1"))
    for seed in range(seeds):
        found = evidence.reduce(replace(cell, loss=lazy(kernel_losses(resolved, seed))), [level])
        ours = {name: values[-1, 0] for name, values in found.items()}
        held.append([covers(ours, name, truth) for name, truth in truths.items()])
    assert np.mean(held, axis=0).min() > 0.95 - 3 * np.sqrt(0.95 * 0.05 / seeds)


@thin_tails
@pytest.mark.slow
@pytest.mark.parametrize("horizon", [None, {"start": "2026Q1", "quarters": 2, "persistence": 0.8}])
def test_a_report_and_its_workbook_leave_a_thin_tail_blank(simulate, cli, tmp_path, horizon):
    banks = pd.DataFrame({"bank": ["V", "W"], "cet1": 0.9, "rwa": 9.0, "ccyb_rate": 0.0})
    portfolio = {"file": loans(2, bank=["V", "W"], count=np.inf), "banks": banks}
    scenarios = [{"name": "unconditional"}, {"name": "baseline"}, {"name": "bad", "pd_scale": 2}]
    cube = simulate(study(portfolio, scenario=scenarios, horizon=horizon, factor_draws=500))
    write_report(cube, tmp_path / "r.html", excel=tmp_path / "r.xlsx")
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "expected shortfall is blank in 3 of 3 results" in page
    assert not re.search(r"\bnan\b", page)
    sheets = pd.read_excel(tmp_path / "r.xlsx", None, engine="openpyxl")
    if horizon:
        assert sheets["Cumulative loss"]["p99.5"].isna().all()
        assert sheets["Capital exhausted"]["probability_upper"].min() > 3 / 500
    else:
        assert sheets["Capital stack"][["pillar1", "requirement"]].isna().all(axis=None)
        assert economic_capital(cube)["economic_capital"].isna().all()
        status, out, err = cli("capital", cube.attrs["source"])
        assert (status, "nan" in out, "ES is blank" in err) == (0, False, True)
