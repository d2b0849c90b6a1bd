"""One study gives losses and capital, through the commands."""

import io
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dstress
from dstress import InputError, Notice, project_capital, to_frame
from dstress.solvency import project_solvency
from tests.projection.test_lines import BANK, PLAIN
from tests.studies import loans

RELEASED = Path(__file__).parents[1] / "cube" / "released"
STUDY = """
portfolio = { file = "loans.csv", banks = "banks.csv" }
model = { kind = "gaussian", loading = 0.3 }
horizon = { start = "2026Q1", quarters = 4, persistence = 0.9 }
simulation = { factor_draws = 2000, seed = 1 }
scenario = [{ name = "baseline" }, { name = "adverse", pd_scale = 4, macro = "adverse.csv" }]

[capital]
provision_quarters = 0
lines = "lines.csv"
tax.rate = 0.0
current.payout = 0.0
"""


def granular(**columns):
    return loans(**{"bank": "A", "ead": 1000.0, "pd": 0.02, "lgd": 0.5, "count": np.inf} | columns)


@pytest.fixture(scope="module")
def folder(client, tmp_path_factory):
    """A study's cube, without the files that it was made from."""
    inputs, folder = (tmp_path_factory.mktemp(name) for name in ("inputs", "study"))
    granular().to_csv(inputs / "loans.csv", index=False)
    pd.DataFrame([{"bank": "A"} | BANK]).to_csv(inputs / "banks.csv", index=False)
    (inputs / "lines.csv").write_text("scenario;year;line;scale\nadverse;2026;fees;0,500\n")
    (inputs / "adverse.csv").write_text("year,gdp_growth_pct\n2025,1.0\n2026,-3.0\n")
    (inputs / "study.toml").write_text(STUDY)
    with pytest.warns(Notice, match="drives only capital"):
        dstress.run(inputs / "study.toml", folder / "cube.zarr", client=client, progress=False)
    shutil.rmtree(inputs)
    return folder


def printed(cli, *arguments):
    status, out, err = cli(*arguments, "--format", "csv")
    assert status == 0, err
    return pd.read_csv(io.StringIO(out))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The settings have")
def test_messages_do_not_call_a_stored_table_a_dataframe(folder):
    with pytest.raises(InputError, match=r"^the banks table, row 1: bank 'A': tier1 is missing"):
        project_capital(
            folder / "cube.zarr", rules="source", settings={"groups": {"banks": "small"}}
        )


@pytest.mark.slow
def test_the_cube_alone_gives_capital(folder, cli):
    rows = printed(cli, "capital", folder / "cube.zarr")
    assert rows.columns[:6].tolist() == ["scenario", "quarter", "bank", "cet1", "rwa", "cet1_ratio"]
    losses = dstress.open_cube(folder / "cube.zarr")["loss"].mean("simulation").squeeze()
    wanted = 100 + ([[5], [3.75]] - losses.values).cumsum(axis=1)
    assert_allclose(rows["cet1"], wanted.repeat(2), rtol=1e-6)
    assert "no Pillar 2 requirement" in cli("capital", folder / "cube.zarr", "--bank", "A").out


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dstress.ThinTailWarning")
@pytest.mark.parametrize("part", ["waterfall", "lines", "fan", "low", "hurdles", "shortfall"])
def test_a_plan_that_only_names_the_cube_gives_the_same_tables(folder, cli, part):
    (folder / "plan.toml").write_text('cube.file = "cube.zarr"')
    ours = printed(cli, "capital", folder / "cube.zarr", "--part", part)
    pd.testing.assert_frame_equal(
        printed(cli, "solvency", folder / "plan.toml", "--part", part), ours
    )
    assert "system" in set(ours["bank"])


@pytest.mark.slow
def test_other_settings_need_no_new_run(folder):
    taxed = project_capital(folder / "cube.zarr", {"tax": {"rate": 0.5}}, draws=False)
    usual = project_capital(folder / "cube.zarr", draws=False)
    assert_allclose(taxed["profit"][0], usual["profit"][0] / 2)
    assert_allclose(taxed["fees"].squeeze(), [10, 5])


def test_equations_follow_the_studys_own_macro_table(folder):
    own = {"operating_cost_pct": {"const": 1.0, "gdp_growth_pct": -0.2}}
    settings = {"equations": {"own": own}, "profiles": {"banks": {"equations": "own"}}}
    cube = dstress.open_cube(folder / "cube.zarr")
    with pytest.warns(Notice, match="has no equation for"):
        result = project_capital(cube.sel(scenario=["adverse"]), settings, draws=False)
    assert_allclose(result["operating_cost"], 0.016 * 2000)
    with pytest.raises(InputError, match="'baseline' has no gdp_growth_pct"), pytest.warns(Notice):
        project_capital(cube, settings)


@pytest.mark.slow
def test_a_plan_whose_scenario_contradicts_the_cubes_is_refused(folder):
    years = pd.DataFrame(
        {"scenario": ["baseline", "adverse"], "year": 2026, "gdp_growth_pct": -2.9}
    )
    settings = {"cube": {"losses": "mean"}}
    assert project_solvency(settings, scenarios=years, cube=folder / "cube.zarr")["cet1"].size == 2
    with pytest.raises(InputError, match=r"gdp_growth_pct 1.5 in 2026, .* simulated with -3"):
        project_solvency(scenarios=years.assign(gdp_growth_pct=1.5), cube=folder / "cube.zarr")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dstress.ThinTailWarning")
def test_the_report_of_a_path_has_its_capital(folder, cli):
    assert cli("report", folder / "cube.zarr", "--out", folder / "r.html").status == 0
    end = to_frame(project_capital(folder / "cube.zarr", draws=False))["cet1_ratio"].iloc[-1]
    page = (folder / "r.html").read_text("utf-8")
    assert f"{100 * end:.1f}%" in page
    assert "What moves the ratio" in page


def test_a_path_of_format_2_gives_capital():
    result = project_capital(RELEASED / "format2-linked-tail.zarr", PLAIN, draws=False)
    cube = dstress.open_cube(RELEASED / "format2-linked-tail.zarr")
    losses = cube["loss"].weighted(cube["weight"].compute()).mean("simulation").sum("quarter")
    assert_allclose(result["cet1"].squeeze(), [770, 325, 242] - losses.values, rtol=1e-6)


def study(register, capital, **bank):
    return dstress.Study(
        portfolio={"file": register, "banks": pd.DataFrame([{"bank": "A"} | BANK | bank])},
        model={"kind": "gaussian", "loading": 1e-6},
        horizon={"start": "2026Q1", "quarters": 4, "persistence": 0.9},
        simulation={"factor_draws": 10, "seed": 1},
        scenario=[{"name": "s", "pd_scale": 2}, {"name": "t", "pd_scale": 2, "lgd_scale": 1.2}],
        capital=capital,
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The register has only a part")
def test_loans_outside_the_cube_lose_what_a_key_says(simulate):
    with pytest.raises(InputError, match=r"only a part of the loans of 'A' \(0.81\)"):
        simulate(study(granular(ead=810.0), {}))
    cube = simulate(study(granular(ead=250.0), None))
    with pytest.raises(InputError, match='other_loans = "scale"'):
        project_capital(cube)
    for rule, loss in {"zero": 5, "opening": 5 + 6, "scale": 20}.items():
        result = project_capital(cube, PLAIN | {"other_loans": rule}, level=None).sel(scenario="s")
        assert_allclose(
            [result["credit_losses"].item(), 1000 * result["fan"][-1, 0, 3]],
            [loss, 120 - loss],
            1e-4,
        )


@pytest.mark.slow
def test_loans_in_default_cost_only_what_the_scenario_adds(simulate):
    register = granular(n=2, ead=[900.0, 100], pd=[0.02, 1])
    with pytest.warns(Notice, match=r"provided for, .* 'A' \(50\)"):
        result = project_capital(simulate(study(register, PLAIN)), draws=False)
    assert_allclose(result["credit_losses"].squeeze(), [18, 1.2 * 18 + 10], rtol=1e-4)


@pytest.mark.parametrize(
    ("capital", "message"),
    [
        ({"provision_quarter": 0}, "provision_quarter: unknown key"),
        ({"quarters": 5}, "Set it to 4 at most"),
        ({"scenarios": "years.csv"}, r"capital.scenarios.*its macro table"),
        ({"years": "same_draw"}, "'years' cannot apply"),
        ({"impairment": True}, "needs model.transitions"),
        ({"growth": {"slope": 1.0}}, 'rules = "source"'),
    ],
)
def test_a_section_that_cannot_work_is_refused_before_the_run(simulate, tmp_path, capital, message):
    with pytest.raises(InputError, match=message):
        simulate(study(granular(), capital))
    assert not list(tmp_path.iterdir())


def test_each_kind_of_cube_refuses_the_others_tables(folder, cli):
    assert "needs one-year losses" in cli("capital", folder / "cube.zarr", "--part", "srb").err
    assert "[horizon]" in cli("capital", RELEASED / "format1.zarr", "--part", "fan").err


@pytest.mark.filterwarnings("ignore::dstress.Notice")
def test_growth_in_fractions_is_refused_where_an_equation_reads_it(simulate):
    own = {"operating_cost_pct": {"const": 1.0, "gdp_growth_pct": -0.2}}
    settings = {"equations": {"own": own}, "profiles": {"banks": {"equations": "own"}}}
    macro = pd.DataFrame({"year": [2026], "gdp_growth_pct": -0.03})
    given = dict(study(granular(), settings)) | {"scenario": [{"name": "s", "macro": macro}]}
    with pytest.raises(InputError, match=r'fractions = \["gdp_growth_pct"\]'):
        simulate(dstress.Study(**given))
