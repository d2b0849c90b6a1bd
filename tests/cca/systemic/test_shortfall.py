"""Merton's joint measure against closed forms, plain simulation, calm markets and 2008."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.stats import norm

from dstress import to_frame
from dstress.cca import implied_assets, joint_risk, market_losses
from dstress.cca.systemic import windows
from dstress.cca.systemic.shortfall import AssetSampler, correlation, fit_margins
from dstress.errors import InputError, Notice
from dstress.report import write_report
from dstress.report.text import number
from dstress.synthetic import synthetic_market

QUIET = pytest.mark.filterwarnings("ignore::dstress.errors.Notice")


def sheets(volatilities, barriers=1000.0, days=120, rho=0.5, horizon=1.0):
    """Banks with equity of about 6% of their debt, whose daily returns correlate at rho."""
    random, count = np.random.default_rng(3), len(volatilities)
    shocks = rho**0.5 * random.normal(size=(days, 1))
    shocks = shocks + (1 - rho) ** 0.5 * random.normal(size=(days, count))
    barriers = np.broadcast_to(barriers, count)
    columns = {
        "date": pd.bdate_range("2020-01-01", periods=days).strftime("%Y-%m-%d").repeat(count),
        "bank": list("ABCDEFGH"[:count]) * days,
        "equity": (0.06 * barriers * np.exp(0.01 * shocks.cumsum(axis=0))).ravel(),
        "equity_volatility": np.tile(volatilities, days),
        "barrier": np.tile(barriers, days),
    }
    return implied_assets(pd.DataFrame(columns).assign(rate=0.03, horizon=horizon))


def last(table, **options):
    return joint_risk(table, method="merton", step=10**6, **options).isel(date=0)


def closed_form(table, level):
    """Each bank's own VaR and ES on the last date, from its lognormal assets."""
    bank = table[table["date"] == table["date"].max()]
    debt = bank["barrier"] * np.exp(-bank["rate"] * bank["horizon"])
    s, z = bank["asset_volatility"] * np.sqrt(bank["horizon"]), norm.ppf(1 - level)
    var = (debt - bank["assets"] * np.exp(s * z - s * s / 2)).clip(lower=0)
    z = np.minimum(z, -bank["distance_to_default"])
    es = (debt * norm.cdf(z) - bank["assets"] * norm.cdf(z - s)) / (1 - level)
    return var.to_numpy(), es.to_numpy()


@pytest.mark.parametrize("volatility", [0.15, 0.5, 1.2, 4.0])
@pytest.mark.parametrize(("level", "horizon"), [(0.95, 1.0), (0.99, 2.0)])
@QUIET
def test_one_bank_has_the_closed_form(volatility, level, horizon):
    table = sheets([volatility], horizon=horizon)
    result, (var, es) = last(table, level=level), closed_form(table, level)
    assert result["merton_es"] == pytest.approx(es.item(), rel=1e-8, abs=0)
    assert result["merton_var"] == pytest.approx(var.item(), rel=1e-5)
    assert result["merton_pd"].item() == pytest.approx(table["pd"].iloc[-1], rel=1e-8, abs=0)
    assert result["merton_es"] <= result["debt"].item()
    assert result["horizon"] == horizon
    paid = result["debt"].item() * -np.expm1(-1e-4 * horizon * result["merton_surcharge_bp"])
    assert paid == pytest.approx((1 - level) * es.item())


def test_banks_that_move_together_add_their_own_measures():
    table = sheets([0.3, 0.8, 1.2], [5000, 1000, 300], rho=1)
    result, (var, es) = last(table), closed_form(table, 0.95)
    assert_allclose(result["merton_contribution"], es, rtol=1e-8)
    assert result["merton_var"] == pytest.approx(var.sum(), rel=1e-5)
    assert result["merton_correlation"] == pytest.approx(1)


def test_banks_may_outnumber_the_days():
    equity = np.exp(np.random.default_rng(0).normal(size=(300, 20)))
    margins = fit_margins(np.full(300, 0.002), np.full(300, 0.05))
    sampler = AssetSampler(300, level=0.5, draws=1000, seed=0)
    es = sampler.tail(margins, np.ones(300), correlation(equity, equity)).contributions.sum()
    assert 0.6 < es < 1.2  # the mean, and the mean over 1 - level


def test_independent_banks_have_the_convolution():
    debt, assets, s = np.array([300, 200, 100]), np.array([1.05, 1.02, 1.1]), 0.08
    d = np.log(assets) / s - s / 2
    put = norm.cdf(-d) - assets * norm.cdf(-d - s)
    step, chances = 0.02, np.ones(1)
    for size, cover in zip(debt, assets, strict=True):
        edges = np.arange(step / 2, size / 2, step)
        below = norm.sf(np.log((1 - edges / size) / cover) / s + s / 2)
        chances = np.convolve(chances, np.diff(below, prepend=0))
    beyond = np.diff(np.maximum(chances.cumsum() - 0.95, 0), prepend=0)
    truth = step * np.arange(len(chances)) @ beyond / 0.05
    margins = fit_margins(put, assets - 1 + put)
    found = [
        AssetSampler(3, level=0.95, draws=20_000, seed=seed).tail(margins, debt, np.eye(3))
        for seed in range(16)
    ]
    es = np.array([tail.contributions.sum() for tail in found])
    assert abs(es.mean() - truth) < 4 * es.std(ddof=1) / 4 < 0.01 * truth


def test_contributions_agree_with_plain_simulation():
    table = sheets([0.6, 0.9, 1.2], [3000, 1000, 500])
    bank, random = table.tail(3), np.random.default_rng(0)
    equity = table.pivot(index="bank", columns="date", values="equity").to_numpy()
    s, assets = bank["asset_volatility"].to_numpy(), bank["assets"].to_numpy()
    z = random.multivariate_normal(np.zeros(3), correlation(equity, equity), (16, 20_000))
    losses = np.maximum(
        bank["barrier"].to_numpy() / np.exp(0.03) - assets * np.exp(s * z - s * s / 2), 0
    )
    plain = np.array([run[np.argsort(run.sum(axis=1))[-1000:]].mean(axis=0) for run in losses])
    gap = last(table, draws=320_000)["merton_contribution"].values - plain.mean(axis=0)
    assert (abs(gap) < 4 * np.sqrt(2) * plain.std(axis=0, ddof=1) / 4).all()


def test_the_correlation_is_recovered_from_equity_or_cds_despite_a_jump():
    table = sheets([0.5, 0.5], days=2000, rho=0.6)
    equity = table.pivot(index="bank", columns="date", values="equity").to_numpy(copy=True)
    put = 100 / equity
    equity[0, 1000:] *= 10
    for second in (equity[1], np.nan * equity[1], equity[1, ::100].repeat(100)):
        found = correlation(np.array([equity[0], second]), put)[0, 1]
        assert abs(found - 0.6) < 4 * (1 - 0.6**2) / np.sqrt(2000)


@QUIET
def test_a_tiny_bank_adds_at_most_its_debt():
    table = sheets([0.7, 0.7, 0.3], [1e6, 5e5, 10])
    tiny = table["bank"] == "C"
    table.loc[tiny, "put"] = np.geomspace(1e-30, 9, 120)
    added = last(table)["merton_es"] - last(table, members=["A", "B"])["merton_es"]
    assert 0 < added <= 10
    assert np.isinf(joint_risk(table)["es"]).all()


def test_the_government_bears_its_share_of_each_loss():
    table = sheets([0.8, 1.2], rho=1)
    table["contingent_liability"] = table["put"] * np.tile([0.25, 0], 120)
    found = last(table, loss="contingent_liability")["merton_contribution"]
    assert_allclose(found, [0.25, 0] * closed_form(table, 0.95)[1], rtol=1e-8)


def test_what_is_assumed_is_named():
    table = sheets([0.8, 0.9])
    with pytest.raises(InputError, match="needs each bank's equity"):
        last(table.drop(columns="equity"))
    with pytest.warns(Notice, match="no equity for 'B' .* as 10% of"):
        assumed = last(table.assign(equity=[6.0, np.nan] * 120))
    given = last(table.assign(equity=[6.0, 100 * np.exp(-0.03)] * 120))
    assert assumed["merton_es"] == pytest.approx(given["merton_es"].item())
    with pytest.raises(InputError, match="horizons differ"):
        last(table.assign(horizon=[1, 2] * 120))
    with pytest.raises(InputError, match="needs each bank's barrier"):
        last(table.drop(columns="barrier"))
    with pytest.raises(InputError, match="Did you mean 'merton'"):
        joint_risk(table, method="mertin")


def test_batches_workers_and_row_order_change_nothing(client, monkeypatch):
    table = sheets([0.6, 0.9, 1.2], days=125)
    alone = joint_risk(table, method="merton")
    monkeypatch.setattr(windows, "MERTON_BATCH", 4)
    spread = joint_risk(table.sample(frac=1, random_state=1), method="merton", client=client)
    xr.testing.assert_allclose(spread.sel(bank=alone["bank"]), alone, rtol=1e-12)


@pytest.mark.slow
@QUIET
def test_a_calm_market_stays_calm():
    """Equity is 8% of debt, and has a volatility of 25% throughout."""
    random, dates = np.random.default_rng(5), pd.bdate_range("2020-01-01", periods=750)
    returns = (
        0.25 / np.sqrt(2 * 252) * (random.normal(size=(750, 1)) + random.normal(size=(750, 8)))
    )
    debt = pd.Series(np.geomspace(1e6, 1e2, 8), list("ABCDEFGH"))
    equity = pd.DataFrame(0.08 * np.exp(returns.cumsum(axis=0)), dates, debt.index) * debt
    barrier = pd.DataFrame([debt] * 4, pd.Index(["2018", "2019", "2020", "2021"], name="year"))
    tables = {"market_value": equity.rename_axis("date"), "barrier": barrier}
    market = market_losses({key: t.reset_index() for key, t in tables.items()} | {"rate": 0.02})
    result = joint_risk(market, method="merton")
    assert result.sizes["date"] > 500
    assert (result["merton_var"] == 0).all()
    assert (result["merton_es"] < 1e-4 * debt.sum()).all()
    assert np.isinf(joint_risk(market, method="gev", step=100, draws=1000)["es"]).any()


@pytest.mark.slow
@QUIET
def test_the_synthetic_crisis_stands_out_from_the_calm_around_it():
    market = market_losses(synthetic_market().plan())
    es = joint_risk(market, method="merton", step=5)["merton_es"].to_series()
    calm = pd.concat([es[:"2022"], es["2024-03":]])
    assert calm.max() < 1.5 * calm.min()
    assert es["2023"].max() > 30 * calm.max()


def us_market(folder, end):
    """The 20 US firms, from tables that stop on the date `end`."""
    names = {"market_value": "capitalizations", "cds": "cds", "assets": "assets"}
    plan = {}
    for key, name in (names | {"book_equity": "equity"}).items():
        table = pd.read_csv(folder / "market" / f"{name}.csv")
        periods = table["Date"].str.replace(r"(Q\d) (\d+)", r"\2\1", regex=True)
        dates = pd.PeriodIndex(periods, freq="D" if len(table) > 1000 else "Q").end_time.normalize()
        plan[key] = table[(dates >= "2004-12-31") & (dates <= end)]
    return market_losses(plan | {"rate": plan["cds"], "rate_column": "RF"})


@pytest.mark.slow
@QUIET
def test_september_2008_shows_within_weeks_on_the_data_known_then(shared_data):
    market = us_market(shared_data, "2009-06-30")
    result = joint_risk(market, method="merton", start="2008-08-29", end="2008-09-30")
    es = result["merton_es"].to_series()
    calm = joint_risk(market, method="merton", end="2006")["merton_es"].max()
    assert calm < 1e-4 * result["debt"].sum("bank").min()
    assert es["2008-09-15":].min() > 3 * es["2008-08-29"] > 100 * calm
    assert (result["merton_contribution"].fillna(0) <= result["debt"].fillna(0)).all()
    assert_allclose(result["merton_contribution"].sum("bank"), es)
    lehman = result["merton_share"].sel(bank="LEH").to_series()
    assert lehman[:"2008-09-15"].gt(0).all()
    assert lehman["2008-09-16":].isna().all()
    known = last(us_market(shared_data, "2008-09-22"))
    xr.testing.assert_allclose(known, result.sel(date="2008-09-22"), rtol=1e-9)

    # The rise does not rest on the three firms whose shares were all but wiped out.
    others = [bank for bank in market["bank"].values if bank not in ("FNMA", "FMCC", "LEH")]
    rest = joint_risk(market, method="merton", members=others, start="2008-08-29", end="2008-09")
    assert rest["merton_es"][-1] > 2 * rest["merton_es"][0]


@QUIET
def test_each_method_keeps_its_figures_beside_the_other():
    table = sheets([0.6, 0.9], days=122)
    both = joint_risk(table)
    for method in ("merton", "gev"):
        alone = joint_risk(table, method=method)
        xr.testing.assert_equal(alone, both[list(alone)])
    for by in ("system", "bank"):
        old = list(to_frame(alone, by=by))
        assert list(to_frame(both, by=by))[: len(old)] == old


@pytest.mark.slow
def test_the_screen_names_the_methods_that_files_hold(cli, tmp_path):
    path = tmp_path / "puts.csv"
    table = sheets([0.6, 0.9], horizon=2.0)
    table.to_csv(path, index=False)
    out, err = cli("cca", "joint", path, "--method", "merton")[1:]
    assert out.startswith("Method merton: the 95% tail of the joint loss after 2 years")
    assert "capped_es" not in out + err
    assert cli("cca", "joint", path, "--method", "gev").out.startswith("Method gev")
    assert cli("cca", "joint", path).out.startswith(f"{out}\nMethod gev")
    rows = pd.read_csv(io.StringIO(cli("cca", "joint", path, "--format", "csv").out))
    assert rows["merton_es"].item() == pytest.approx(last(table)["merton_es"].item())
    assert rows["capped_es"].item() > 0
    table.drop(columns="barrier").to_csv(path, index=False)
    assert cli("cca", "joint", path).out.startswith("Method gev")


@pytest.mark.slow
def test_the_report_leads_with_the_finite_measure_and_its_doubts(tmp_path):
    with pytest.warns(Notice, match="expected loss of 'B' is more than half of the debt"):
        result = joint_risk(sheets([0.6, 5.0], days=125), method="merton")
    write_report(None, tmp_path / "page.html", include=[result])
    page = (tmp_path / "page.html").read_text()
    assert number(result["merton_es"].max().item()) in page
    assert "summed losses after 1 year" in page
    assert "Of the peak rests on doubtful puts" in page
    assert page.count("<svg") == 2
