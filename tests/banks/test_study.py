"""A study with `model.banks`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dstress
from dstress import InputError, Notice, Study, to_frame
from dstress.banks import backtest_banks, fit_banks
from dstress.cube.reader import stored_table
from dstress.macro import fit_link
from dstress.study import resolve

ORIGIN, DRAWS = "2019Q4", 6000

pytestmark = pytest.mark.filterwarnings("ignore::dstress.Notice", "ignore::dstress.ThinTailWarning")


@pytest.fixture(scope="module")
def study(made, tmp_path_factory):
    """A study from the origin under the economy that followed, with any of its sections changed."""
    folder = tmp_path_factory.mktemp("fitted")
    fits = {"link": fit_link(*made[1:3], end=ORIGIN), "banks": fit_banks(*made[:3], end=ORIGIN)}
    for name, fit in fits.items():
        (folder / name).write_text(fit.to_json())

    def build(model=(), simulation=(), **sections):
        usual = {
            "horizon": {"start": "2020Q1", "quarters": 9},
            "scenario": [{"name": "actual", "macro": made.macro}],
        }
        return Study(
            model={"kind": "gaussian", **{name: folder / name for name in fits}, **dict(model)},
            simulation={"factor_draws": DRAWS, "seed": 1, **dict(simulation)},
            **usual | sections,
        )

    return build


@pytest.fixture(scope="module")
def cube(study, client, tmp_path_factory):
    path = tmp_path_factory.mktemp("run") / "cube.zarr"
    return dstress.run(
        study(capital={"tax": {"rate": 0.0}, "current": {"payout": 0.0}}),
        path,
        client=client,
        progress=False,
    )


@pytest.fixture(scope="module")
def opening(made, cube):
    return made.panel[made.panel["quarter"] == ORIGIN].set_index("bank").loc[cube["bank"].values]


@pytest.fixture(scope="module")
def backtest(made):
    return backtest_banks(*made[:3], start=ORIGIN, end=ORIGIN).set_index(["line", "bank"])


@pytest.fixture
def register(opening):
    rows = pd.MultiIndex.from_product([opening.index[:3], range(40)], names=["bank", "borrower"])
    rows = rows.to_frame(index=False).assign(pd=0.02, lgd=0.4)
    return rows.assign(
        ead=rows["bank"].map(opening["loans"]) / 40,
        factor=np.where(rows["borrower"] % 2, "companies", "property"),
        borrower=rows["borrower"].map("firm {}".format),
    )


# The backtest has 1,024 draws, whose error counts beside the cube's.
NOISE = np.sqrt(1 / DRAWS + 1 / 1024)


@pytest.mark.slow
def test_the_cubes_losses_agree_with_the_backtest_and_with_expected(study, cube, opening, backtest):
    rates = cube["loss"][0].values.mean(axis=0) * 4 / opening[["loans"]].to_numpy()
    theirs, spread = backtest.loc["credit_losses"], rates.std(axis=1)
    assert (np.abs(rates.mean(axis=1) - theirs["mean"]) < 4 * NOISE * spread).all()
    for name, share in {"low": 0.05, "high": 0.95}.items():
        below = (rates < theirs[[name]].to_numpy()).mean(axis=1)
        assert_allclose(below, share, atol=4 * NOISE * np.sqrt(0.05 * 0.95))
    exact = dstress.expected_losses(study(), quarter="2022Q1", cumulative=True)["el"].to_numpy()[
        :-1
    ]
    gap = exact * 4 / 9 / opening["loans"] - rates.mean(axis=1)
    assert (np.abs(gap) < 4 * spread / np.sqrt(DRAWS)).all()


@pytest.mark.slow
def test_capital_has_the_backtests_profit(cube, opening, backtest):
    """Without tax and dividends, the change in capital is the profit."""
    fan = dstress.project_capital(cube)["fan"].sel(scenario="actual", quarter="2022Q1")
    theirs = backtest.loc["profit_before_tax"]
    spread = (theirs["high"] - theirs["low"]) / 3.3
    for name, share in {"low": 0.05, "high": 0.95}.items():
        change = fan.sel(percentile=share).to_series() * opening["rwa"] - opening["cet1"]
        gap = change * 4 / 9 / opening["total_assets"] - theirs[name]
        # A normal's 5% quantile errs by 2.1 deviations over √n, and a skewed one by twice that.
        assert (np.abs(gap) < 4 * 4.2 * NOISE * spread).all()
        assert abs((gap / spread).mean()) < 4 * 2.1 * NOISE


def test_the_filings_stand_for_no_declaration_of_the_users(cube):
    notices = dstress.project_capital(cube, draws=False).attrs.get("notices", [])
    assert "declares" not in str(notices)


def test_filings_without_tier1_have_no_hurdle_for_it(cube):
    found = dstress.project_capital(cube, draws=False)
    assert "tier1_ratio" not in found
    assert "no hurdle for Tier 1 or leverage" in found.attrs["assumed"]


def test_a_leap_in_fitted_income_is_not_blamed_on_satellites(cube, monkeypatch):
    monkeypatch.setattr("dstress.projection.checks._LARGEST_JUMP", 1.0)
    assert "satellites" not in str(dstress.project_capital(cube, draws=False).attrs.get("notices"))


@pytest.mark.slow
def test_positions_replace_the_fitted_margin_only_if_they_have_both_sides(made, cube, opening):
    half = opening["loans"] / 2
    rows = [("Bank 01", "loans"), ("Bank 01", "deposits"), ("Bank 02", "loans")]
    positions = pd.DataFrame(rows, columns=["bank", "kind"])
    positions = positions.assign(amount=positions["bank"].map(half), years=1.0)
    fitted, repriced = (
        dstress.project_capital(cube, settings, draws=False)["net_interest_income"].sel(year=2020)
        for settings in ({}, {"positions": positions})
    )
    assert_allclose(repriced.sel(bank="Bank 02"), fitted.sel(bank="Bank 02"))
    year = made.panel.query("bank == 'Bank 01' and '2019' < quarter < '2020'")
    margin = year.eval("(interest_income - interest_expense) / total_assets").sum()
    assert_allclose(repriced.sel(bank="Bank 01"), margin * opening.at["Bank 01", "total_assets"])


@pytest.mark.slow
def test_the_users_lines_and_provisions_have_the_last_word(cube):
    lines = pd.DataFrame(
        {
            "scenario": ["actual"],
            "quarter": "2020Q1",
            "line": "fees",
            "amount": 7.0,
            "bank": "Bank 01",
        }
    )
    result = dstress.project_capital(cube, {"lines": lines, "provision_quarters": 0}, draws=False)
    found = to_frame(result, part="lines").query("bank == 'Bank 01' and quarter == '2020Q1'")
    found = found.set_index("line")["amount"]
    assert found["fees"] == pytest.approx(7.0)
    assert found["credit_losses"] == pytest.approx(cube["loss"][0, 0, 0].values.mean(), rel=1e-5)


@pytest.mark.slow
def test_chunks_extension_and_repair_change_no_draw(study, cube, client, tmp_path):
    path, options = tmp_path / "cube.zarr", {"client": client, "progress": False}
    dstress.run(study(simulation={"factor_draws": 2500, "banks_per_chunk": 7}), path, **options)
    longer = dstress.run(study(simulation={"banks_per_chunk": 7}), path, extend=True, **options)
    assert_array_equal(longer["loss"], cube["loss"])
    min(file for file in (path / "loss" / "c").rglob("*") if file.is_file()).write_bytes(b"?")
    assert_array_equal(dstress.repair_cube(path, **options)["loss"], cube["loss"])
    with pytest.raises(InputError, match="the study has changed"):
        dstress.run(
            study(simulation={"banks_per_chunk": 7, "seed": 2}), path, resume=True, **options
        )


@pytest.mark.slow
def test_a_selection_keeps_each_banks_shocks(cube):
    some = cube.sel(bank=cube["bank"].values[[20, 3]])
    whole, part = (dstress.project_capital(one)["low_fan"] for one in (cube, some))
    assert_allclose(part, whole.sel(bank=part["bank"]), rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("by", ["factor", "borrower"])
def test_a_register_under_tail_sampling_is_replayed(study, register, simulate, by):
    own = study({"pd_basis": "current"}, {"tail_sampling": True}, portfolio={"file": register})
    cube = simulate(own)
    last = {"quarter": "2022Q1", "cumulative": True}
    measures = to_frame(dstress.risk_measures(cube, cumulative=True)).query("quarter == '2022Q1'")
    exact = dstress.expected_losses(own, **last)["el"].to_numpy()
    assert (np.abs(measures["el"] - exact) < 4 * measures["el_se"]).all()
    parts = dstress.es_contributions(cube, by=by, **last)
    assert parts["es_contribution"].sum() == pytest.approx(measures["es"].iloc[-1], rel=1e-5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The filings set each bank's mean losses")
def test_a_register_in_parts_gives_the_same(study, register, simulate, tmp_path, monkeypatch):
    monkeypatch.setenv("DSTRESS_WHOLE_ROWS", "50")
    monkeypatch.setattr("dstress.study.parts.reading.PART_ROWS", 30)
    rows = register[:82].assign(ead=lambda r: r["ead"] * np.where(r.index < 80, 1, 20))
    rows.to_parquet(tmp_path / "loans", partition_cols=["factor"])  # some parts lack the last bank
    found = []
    for file in (tmp_path / "loans", rows):
        own = study({"pd_basis": "current"}, portfolio={"file": file, "accept": ["totals"]})
        cube, last = simulate(own), {"quarter": "2022Q1", "cumulative": True}
        split = dstress.es_contributions(cube, "factor", level=0.9, **last)["es_contribution"]
        capital = dstress.project_capital(cube, draws=False)["path_capital"]
        found.append([cube["loss"], split, dstress.expected_losses(own, **last)["el"], capital])
    for parted, whole in zip(*found, strict=True):
        assert_allclose(parted, whole, rtol=1e-5)


@pytest.mark.slow
def test_a_new_loan_takes_its_banks_shocks(cube):
    """A bank's pools once more double its loss in every draw."""
    bank = cube["bank"].values[20]
    pools = stored_table(cube, "portfolio").query("bank == @bank")
    added = dstress.incremental_risk(cube, pools, level=0.9, cumulative=True).set_index("bank")
    stored = dstress.risk_measures(cube, 0.9, cumulative=True).sel(bank=bank).isel(quarter=-1)
    for name in ("el", "es"):
        assert added.loc[bank, f"{name}_change"] == pytest.approx(stored[name].item(), rel=1e-5)


@pytest.mark.slow
def test_the_filings_or_the_register_set_the_level(study, register):
    def losses(**sections):
        found = dstress.expected_losses(
            study(scenario=[], **sections), quarter="2022Q1", cumulative=True
        )
        return found.set_index("bank")["el"][register["bank"].unique()]

    portfolio = {"file": register}
    with pytest.warns(Notice, match="The filings set each bank's mean losses"):
        filed = losses(model={"pd_basis": "current"}, portfolio=portfolio)
    assert_allclose(filed, losses(), rtol=0.01)  # the two spread their losses over time alike
    own = losses(model={"pd_basis": "current", "loss_level": "register"}, portfolio=portfolio)
    assert_allclose(own, losses(model={"pd_basis": "current", "banks": None}, portfolio=portfolio))


def test_a_bank_without_filings_takes_its_peers_values(study, register):
    register = register.replace({"bank": {"Bank 01": "New"}})
    banks = pd.DataFrame({"bank": register["bank"].unique(), "cet1": 500.0})
    with pytest.raises(InputError, match="no filings of 'New'"):
        dstress.expected_losses(study({"pd_basis": "current"}, portfolio={"file": register}))
    with pytest.warns(Notice, match="take their peers' median"):
        dstress.expected_losses(
            study({"pd_basis": "current"}, portfolio={"file": register, "banks": banks})
        )


def test_a_study_that_cannot_take_the_model_is_refused(study, made, register):
    without_rates = [{"name": "x", "macro": made.macro.drop(columns="long_rate_pct")}]
    cases = {
        "Start in 2020Q1": {"horizon": {"start": "2022Q1", "quarters": 2}},
        r"Add a \[horizon\]": {"horizon": None},
        "has no .*long_rate_pct": {"scenario": without_rates},
        "a register needs it": {"portfolio": {"file": register}},
        "needs a link": {"model": {"link": None}},
    }
    for words, sections in cases.items():
        with pytest.raises(InputError, match=words):
            dstress.expected_losses(study(**sections))


@pytest.mark.slow
def test_pools_give_no_notice_and_can_be_chosen_by_bank(study):
    assert not [
        text
        for text in dstress.expected_losses(study()).attrs.get("notices", [])
        if "accept" in text
    ]
    some = dstress.expected_losses(study(portfolio={"where": {"bank": ["Bank 02"]}}))
    assert set(some["bank"]) == {"Bank 02", "system"}


def test_a_scenarios_interest_rates_in_fractions_are_in_doubt(study, made):
    small = made.macro.assign(
        **{x: made.macro[x] / 100 for x in ("short_rate_pct", "long_rate_pct")}
    )
    with pytest.raises(InputError, match="must be in percent, but look like fractions"):
        resolve(study(scenario=[{"name": "small", "macro": small}]))
