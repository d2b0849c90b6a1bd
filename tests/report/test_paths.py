"""The report on a path, and the assumptions that the newer keys of a study bring."""

import numpy as np
import pandas as pd
import pytest

import dstress
from dstress import CubeError, InputError
from dstress.cube.systemic import bank_failures
from dstress.macro import fit_link
from dstress.report import (
    plot_es_paths,
    plot_fans,
    plot_loss_distributions,
    quantiles,
    write_report,
)
from dstress.report.quantiles import path_quantiles
from tests.macro.link.laws import SETTINGS, history
from tests.report.cubes import NAMES, Page, path_of, random_cube, random_path
from tests.studies import GAUSSIAN, loans, mixed_register, path_study, study

pytestmark = pytest.mark.filterwarnings("ignore::dstress.ThinTailWarning", "ignore::dstress.Notice")

CET1 = pd.Series([400.0, 60, 80, 1000, 50], list("VWXYZ"))


@pytest.fixture(scope="module")
def stored(client, tmp_path_factory):
    """The place of a path of four quarters, with a pinned factor and a table of scales."""
    portfolio = {
        "file": mixed_register(),
        "banks": CET1.rename_axis("bank").reset_index(name="cet1"),
    }
    scales = pd.DataFrame({"quarter": ["2026Q2", "2026Q3"], "factor": "B", "pd_scale": [1.5, 3]})
    pins = pd.DataFrame({"quarter": ["2026Q2"], "factor": "A", "at": 0.9997})
    slump = {"name": "slump", "at": pins, "pd_scale": scales, "ead_scale": 1.1}
    slump["accept"] = ["gaps"]
    path = tmp_path_factory.mktemp("path") / "cube.zarr"
    settings = {"factor_draws": 2000, "banks_per_chunk": 2}
    given = path_study(portfolio, 4, scenario=[{"name": "baseline"}, slump], **settings)
    dstress.run(given, path, client=client, progress=False)
    return path


def words(page, section):
    return " ".join(page.sections[section].split())


@pytest.mark.slow
def test_fans_agree_with_the_queries_however_the_banks_are_grouped(stored, monkeypatch, client):
    cube = dstress.open_cube(stored).sel(scenario=["slump"])
    monkeypatch.setattr(quantiles, "_LOSSES_HELD", 3000)
    fans = path_quantiles(cube, list(CET1.index), CET1, client)
    cube = cube.load()
    levels = [0.005, 0.05, 0.25, 0.5, 0.75, 0.95, 0.995]
    for loss in ("cumulative", "quarterly"):
        measures = dstress.risk_measures(cube, levels, cumulative=loss == "cumulative")
        np.testing.assert_allclose(fans[loss][..., 0], measures["el"][..., 0], rtol=1e-12)
        np.testing.assert_allclose(fans[loss][..., 1:], measures["var"], rtol=1e-12)
    failures = bank_failures(cube, cumulative=True)["probability"]
    assert ((failures > 0.01) & (failures < 0.99)).any()
    np.testing.assert_allclose(fans["exhausted"][..., :-1], failures, rtol=1e-12)
    upper = bank_failures(cube, cumulative=True)["probability_upper"]
    np.testing.assert_allclose(fans["exhausted_upper"][..., :-1], upper, rtol=1e-3)


@pytest.mark.slow
def test_a_path_worked_out_by_hand(tmp_path):
    # With n from 1 to 100, A loses n, 2n and n, and B and C 1 a quarter. The baseline is half.
    loss = np.ones((3, 3, 100))
    loss[:, 0] = np.outer([1, 2, 1], np.arange(1, 101))
    loss = np.tile(loss, 20)
    cube = path_of({"baseline": loss / 2, "crash": loss}, ["A", "B", "C"])
    banks = pd.DataFrame({"bank": ["A", "B", "C"], "cet1": [99, 3, None]})
    out, excel = tmp_path / "report.html", tmp_path / "tables.xlsx"
    write_report(cube, out, excel=excel, banks=banks, unit="EUR")
    page = Page(out)
    for sentence in [
        "EUR 208 Highest mean cumulative loss From 2026Q1 to 2026Q3",
        "between EUR 26.0 and EUR 386. The mean is 2.0 times the EUR 104 of “baseline”.",
        "EUR 406 Highest 99% expected shortfall, cumulative",
        "1 of 2 Banks with a chance above 1% of exhausting CET1",
        "with a probability of 76.0%, most often first in 2026Q2. 1 more bank cannot be judged",
    ]:
        assert sentence in words(page, "findings")
    sheets = pd.read_excel(excel, None, engine="openpyxl")
    first = sheets["Capital exhausted"].query("bank == 'A' and scenario == 'crash'")["first"]
    assert first.tolist() == pytest.approx([0.01, 0.66, 0.09])
    standings = sheets["Banks over the horizon"].set_index("bank")
    assert standings.loc["A", "from_quarter"] == "2026Q2"  # 1% is not above 1%
    assert standings.loc["B", "probability"] == 0  # a loss of all CET1 does not exceed it
    assert standings.loc["C", ["probability", "from_quarter", "likeliest_quarter"]].isna().all()


@pytest.mark.slow
def test_every_section_of_a_stored_path_is_cumulative(stored, cli, tmp_path):
    out, excel = tmp_path / "report.html", tmp_path / "tables.xlsx"
    outcome = cli("report", stored, "--out", out, "--excel", excel, "--bank", "Y")
    assert outcome.status == 0, outcome.err
    page, told = Page(out), ["fans", "losses", "contributions", "drivers", "reverse", "banks"]
    assert list(page.sections) == ["findings", *told, "assumptions"]
    for name in told:
        assert "cumulative" in page.sections[name].lower(), name
        assert "one-year" not in page.sections[name], name
    for sentence in [
        "No capital path was projected",
        "4 quarters from 2026Q1. Exposures are constant",
        "its previous quarter is 0.8",
        "A exactly at percentile 99.97 in 2026Q2–1.5 to 3 by quarter, factor1.1",
        "has no probability",
    ]:
        assert sentence in words(page, "assumptions")
    sheets = pd.read_excel(excel, None, engine="openpyxl")
    totals = dstress.open_cube(stored)["loss"].sel(scenario="slump").values.sum((0, 1), float)
    es = np.sort(totals)[-20:].mean()  # 1% of the draws
    assert sheets["Scenarios, cumulative"]["es"][0] == pytest.approx(es)
    assert sheets["ES by factor, cumulative"]["es_contribution"].sum() == pytest.approx(es)


@pytest.mark.slow
def test_one_quarter_of_one_bank_without_loss_or_capital(tmp_path):
    write_report(path_of({"calm": np.zeros((1, 1, 5))}, ["A"]), tmp_path / "report.html")
    page = Page(tmp_path / "report.html")
    assert "No bank has a value for CET1" in page.sections["banks"]


def test_what_needs_a_whole_path_refuses_anything_else(tmp_path):
    year, path, out = random_cube(2)[0], random_path(2)[0], tmp_path / "report.html"
    for cube, options, message in [
        (year, {"bank": NAMES[0]}, "--bank opens a bank's page"),
        (path, {"bank": "nobody"}, "nobody"),
        (path, {"baseline": "baseline"}, "needs one-year losses"),
        (path.isel(quarter=[1, 2]), {}, "every quarter from the path's start"),
    ]:
        with pytest.raises(InputError, match=message):
            write_report(cube, out, **options)
    with pytest.raises(InputError, match="needs a path"):
        plot_fans(year)
    path["loss"][0, 1, 0, 3] = np.nan
    with pytest.raises(CubeError, match="missing"):
        plot_fans(path)
    assert not out.exists()


@pytest.mark.slow
def test_the_plot_functions_draw_the_loss_that_they_name(stored):
    cube = dstress.open_cube(stored)
    own = cube["loss"].sel(scenario="baseline", bank="W").values.mean(axis=1, dtype=float)
    cumulative, quarterly, *_ = plot_fans(stored, bank="W").axes
    np.testing.assert_allclose(cumulative.lines[0].get_ydata(), own.cumsum())
    np.testing.assert_allclose(quarterly.lines[0].get_ydata(), own)
    assert cumulative.lines[1].get_ydata()[0] == CET1["W"]

    flat = path_of({"flat": np.ones((3, 1, 50))}, ["A"])
    for adds_up, label, loss in [(True, "Cumulative loss", 3), (False, "Loss in the quarter", 1)]:
        measures = dstress.risk_measures(flat, cumulative=adds_up)
        tail = plot_loss_distributions(flat, measures).axes[1]
        edges, beyond = tail.lines[0].get_data()
        assert (tail.get_xlabel(), edges[beyond == 1].max()) == (label, pytest.approx(loss, 0.01))
        assert ("cumulative" in plot_es_paths(measures).axes[0].get_ylabel()) == adds_up


@pytest.mark.slow
@pytest.mark.parametrize("horizon", [None, {"start": "2020Q1", "quarters": 2}])
def test_the_assumptions_describe_a_link(simulate, tmp_path, horizon):
    link = fit_link(*history(0), settings=SETTINGS)
    (tmp_path / "link.json").write_text(link.to_json())
    macro = pd.DataFrame({"quarter": ["2020Q1", "2020Q2"], "slack": [7, 7.5], "growth": [-1, 1]})
    scenario = {"name": "bad"} | ({"macro": macro} if horizon else {"at": {"firms": 0.9}})
    model = {"kind": "gaussian", "link": tmp_path / "link.json", "pd_basis": "long_run"}
    cube = simulate(study(loans(2, factor=link.factors), model, [scenario], horizon))
    write_report(cube, tmp_path / "report.html")
    page = Page(tmp_path / "report.html")
    text = words(page, "assumptions")
    assert "to 2019Q4" in text
    assert "nan" not in text
    given = "growth −1 to 1, slack 7 to 7.5" if horizon else "firms exactly at percentile 90"
    assert given in text
    _, scale, drivers, loading, _ = page.rows[-1]
    assert scale == "Probit"
    assert drivers.startswith("L2.growth −0.0")
    assert float(loading) == pytest.approx(np.sin(np.arctan(link.deviation[1])), abs=1e-4)


def test_the_assumptions_list_a_model_that_they_do_not_know(simulate, tmp_path, monkeypatch):
    def with_other_model(results):
        model = {"kind": "novel", "factors": ["A"], "shape": 8, "weights": [[1.0]]}
        results.cube.attrs["study"]["model"] = model

    monkeypatch.setattr("dstress.report.writer.SECTIONS", [with_other_model])
    write_report(simulate(study(loans(2), GAUSSIAN)), tmp_path / "report.html")
    text = words(Page(tmp_path / "report.html"), "assumptions")
    assert "1 factor of the kind “novel”; shape 8; weights as in the study" in text
    assert "fixed loss given default" not in text


@pytest.mark.slow
def test_capital_stays_exhausted_when_charges_are_released(tmp_path):
    # Of four histories, two pass a CET1 of 10 in the first quarter, and one of those stays there.
    charges = np.array([[12, 12, 0, 0], [0, -5, 0, 0], [0, 0, 11, 0]])[:, None]
    cube = path_of({"slump": charges}, ["A"]).assign_attrs(impairment=1)
    fans = path_quantiles(cube, ["A"], pd.Series({"A": 10.0}))
    assert fans["exhausted"].sel(bank="A").values.tolist() == [[0.5, 0.5, 0.75]]
    capital = pd.DataFrame({"bank": ["A"], "cet1": [10.0]})
    failures = bank_failures(cube, banks=capital, cumulative=True).squeeze()
    assert failures["probability"].values.tolist() == [0.5, 0.5, 0.75]
    assert failures["first"].values.tolist() == [0.5, 0, 0.25]
    write_report(cube, tmp_path / "report.html")
    heading = (tmp_path / "report.html").read_text("utf-8").partition("</header>")[0]
    assert "losses are impairment charges" in heading
