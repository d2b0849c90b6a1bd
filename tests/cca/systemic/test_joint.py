"""The GEV measure on rolling windows, from tables, plans and the command line."""

import functools
import io
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import genextreme

from dstress import cca
from dstress.calibration.gev import fit_gev
from dstress.cca import market_losses
from dstress.cca.systemic import windows
from dstress.cca.systemic.tables import joint_bank_frame, joint_frame
from dstress.errors import InputError, Notice
from dstress.report import write_report
from dstress.synthetic.markets import synthetic_market

DAYS = 150
QUICK = {"draws": 10_000, "step": 10}

joint_risk = functools.partial(cca.joint_risk, method="gev")


def long_table(losses, loss="put", **columns):
    wide = pd.DataFrame(losses)
    wide = wide.set_axis(pd.bdate_range("2020-01-01", periods=len(wide), name="date"))
    rows = wide.reset_index().melt("date", var_name="bank", value_name=loss)
    return rows.assign(**{"barrier": 1e4, "rate": 0.02} | columns)


def calm(banks="ABC", days=DAYS, seed=1):
    """Independent losses with light tails."""
    values = genextreme.rvs(0.1, 20, 2, (days, len(banks)), random_state=seed)
    return pd.DataFrame(values, columns=list(banks))


def noticed(source, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", Notice)
        result = joint_risk(source, **QUICK | options)
    return result, "\n".join(str(warning.message) for warning in caught)


@pytest.mark.slow
def test_banks_that_move_together_add_their_margins():
    base = calm("A", 120)["A"]
    result = joint_risk(long_table({"A": base, "B": 3 * base})).isel(date=0)
    fit = fit_gev(base)
    law = genextreme(-fit.shape, fit.location, fit.scale)
    es = law.expect(lb=law.ppf(0.95), conditional=True)
    assert [result["var"], result["es"]] == pytest.approx([4 * law.ppf(0.95), 4 * es], rel=1e-4)
    assert result["share"].values == pytest.approx([0.25, 0.75], rel=1e-4)
    assert result["dependence"] == pytest.approx(0.5)
    assert result["historical_var"] == pytest.approx(4 * np.sort(base)[113])


@pytest.mark.slow
@pytest.mark.parametrize("theta", [1.0, 2.0])
def test_the_es_of_a_logistic_law_is_recovered(theta):
    """Gumbel margins: for θ = 2 the common part is Lévy's stable law, 1/(2Z²)."""
    random = np.random.default_rng(4)

    def draw(days):
        common = -np.log(2 * random.normal(size=(days, 1)) ** 2) * (theta > 1)
        return 30 + [1, 2, 3] * (common + random.gumbel(size=(days, 3))) / theta

    truth = np.sort(draw(400_000).sum(axis=1))[-20_000:].mean()
    table = long_table(pd.DataFrame(draw(16_000), columns=list("ABC")))
    found = joint_risk(table, window=1000, step=1000)["es"].values
    error = found.std(ddof=1) / 4
    assert abs(found.mean() - truth) < 4 * error < 1.5  # the two laws' ES differ by 5


def test_shares_and_surcharge():
    result = joint_risk(long_table(calm() * [1, 2, 5], horizon=2.0), **QUICK)
    for name in ("share", "capped_share"):
        assert result[name].sum("bank").values == pytest.approx(1)
    assert (result["capped_es"] <= result["es"]).all()
    assert (result["capped_es"] <= result["cap"].sum("bank")).all()
    debt = 1e4 * np.exp(-0.04)
    # The surcharge is the spread at which the debt gives up the loss.
    paid = 3 * debt * -np.expm1(-2e-4 * result["surcharge_bp"])
    assert paid.values == pytest.approx(result["capped_var"].values)
    by_bank = debt * -np.expm1(-2e-4 * result["bank_surcharge_bp"])
    assert (by_bank / paid).values == pytest.approx(result["capped_share"].values)


def test_an_infinite_mean_is_reported_as_such():
    losses = calm().assign(B=np.geomspace(1e-30, 5000, DAYS))
    result, notices = noticed(long_table(losses), cap=np.inf)
    assert "ES is infinite in 4 of 4 windows" in notices
    assert "fitted for 'B'." in notices
    assert "The fitted VaR exceeds all that the banks owe" not in notices
    assert np.isinf(result["es"]).all()
    assert np.isinf(result["es_contribution"]).all("date").values.tolist() == [False, True, False]
    assert result["cap"].values == pytest.approx(1e4 * np.exp(-0.02))
    xr.testing.assert_equal(result["share"], result["capped_share"])
    assert set(joint_frame(result)["infinite"]) == {"B"}


def test_losses_at_the_edge_of_floating_point():
    losses = calm().assign(B=np.geomspace(1e-320, 1, DAYS), C=np.geomspace(1e-322, 1e-290, DAYS))
    result, _ = noticed(long_table(losses))
    assert result["capped_share"].sum("bank").values == pytest.approx(1)
    assert np.isfinite(result["var"]).all()


@pytest.mark.parametrize(
    ("days", "value", "absent"),
    [
        (slice(0, 9), np.nan, range(10)),  # lists late
        (slice(140, None), np.nan, range(21, 31)),
        (slice(140, None), 0.0, range(21, 31)),
        (slice(130, None), 7.0, range(21, 31)),  # flat: the tenth repeat is on day 140
        (slice(3, 3), np.nan, range(4)),
    ],
)
def test_a_bank_leaves_the_windows_with_its_gaps(days, value, absent):
    losses = calm()
    losses.loc[days, "B"] = value
    result, notices = noticed(long_table(losses), step=1)
    assert f"Bank 'B' is left out of {len(absent)} of 31 windows" in notices
    assert np.flatnonzero(result["share"].sel(bank="B").isnull()).tolist() == list(absent)
    date = result["date"].values[absent[0]]
    rest = joint_risk(long_table(calm()), members=["A", "C"], start=date, end=date, draws=10_000)
    xr.testing.assert_equal(result.sel(date=[date], bank=["A", "C"]), rest)


def test_a_window_without_any_bank_is_blank():
    losses = calm("AB")
    losses.loc[125:, "A"] = losses.loc[:19, "B"] = np.nan
    result, notices = noticed(long_table(losses))
    assert "No bank is left in 1 of 4 windows" in notices
    assert joint_frame(result)["banks"].tolist() == [1, 0, 1, 1]
    assert result["es"].isnull().values.tolist() == [False, True, False, False]


def test_a_zero_contingent_liability_is_a_value_while_the_bank_lives():
    losses = (calm() - [0, 21, 99]).clip(lower=0)
    table = long_table(losses, "contingent_liability", put=50.0)
    result, notices = noticed(table, loss="contingent_liability")
    assert "left out" not in notices
    assert (result["share"].sel(bank="B") > 0).all()
    assert (result[["share", "bank_surcharge_bp"]].sel(bank="C").to_dataarray() == 0).all()


def test_a_holiday_is_no_gap_and_a_barrier_is_optional():
    losses = calm()
    losses.loc[50] = np.nan
    result, notices = noticed(long_table(losses)[["date", "bank", "put"]])
    assert "Left out 1 date(s)" in notices
    assert "There is no surcharge" in notices
    assert joint_frame(result)["banks"].tolist() == [3, 3, 3]


def test_a_jump_that_the_law_misses_is_pointed_out():
    losses = calm("AB", 120)
    losses.loc[:3, "A"] += 1000
    losses.loc[4:7, "B"] += 1000
    assert "it understates the risk" in noticed(long_table(losses))[1]


@pytest.mark.slow
def test_a_jump_on_the_last_day_heads_the_report(tmp_path):
    losses = calm("AB", 120)
    losses.loc[119, "A"] += 1000
    result, notices = noticed(long_table(losses))
    assert "it understates the risk" in notices
    write_report(None, tmp_path / "page.html", include=[result])
    assert "The last window understates the risk" in (tmp_path / "page.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("margins", ["spacings", "likelihood"])
def test_batches_workers_and_row_order_change_nothing(client, monkeypatch, margins):
    table = long_table(calm())
    alone = joint_risk(table, margins=margins, **QUICK)
    fit = fit_gev(calm()["B"][-120:], method=margins)
    assert alone["shape"].sel(bank="B")[-1] == fit.shape
    monkeypatch.setattr(windows, "BATCH", 3)
    spread = joint_risk(
        table.sample(frac=1, random_state=1), margins=margins, client=client, **QUICK
    )
    xr.testing.assert_allclose(spread.sel(bank=alone["bank"]), alone, rtol=1e-14)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"level": 95}, "Write 0.95 for 95%"),
        ({}, {"window": 5, "step": 0}, "window must be .*\nstep must be"),
        ({}, {"window": 200}, "needs 200 dates, but there are losses on 150"),
        ({}, {"cap": 0.5}, "at least 1"),
        ({}, {"margins": "likelyhood"}, "Did you mean 'likelihood'"),
        ({}, {"loss": "puts"}, "Did you mean 'put'"),
        ({}, {"loss": "cds_put"}, "no column 'cds_put'"),
        ({}, {"members": "D"}, "no bank 'D'"),
        ({}, {"start": "2021"}, "none between start and end"),
        ({}, {"end": "soon"}, "'soon' is not a date"),
        ({"put": -1.0}, {}, "row 2: put '-1' must be"),
        ({"barrier": 1.0}, {}, "put of 'A' exceeds its barrier"),
        ({"barrier": np.nan}, {}, "barrier is missing"),
        ({"bank": "A"}, {}, "appears again"),
        ({"put": 3.0}, {"window": 20}, "losses on 10"),
    ],
)
@pytest.mark.filterwarnings("ignore::dstress.errors.Notice")
def test_bad_input(change, options, message):
    with pytest.raises(InputError, match=message):
        joint_risk(long_table(calm()).assign(**change), **options)


@pytest.mark.slow
@pytest.mark.parametrize("loss", ["put", "contingent_liability"])
def test_the_command_reads_a_plan_or_its_table(cli, tmp_path, loss):
    plan, table = synthetic_market(days=400).write(tmp_path), tmp_path / "losses.csv"
    assert cli("cca", "market", plan, "--out", table).status == 0
    options = ["--loss", loss, "--step", 40, "--by", "bank", "--format", "csv"]
    planned, read = (cli("cca", "joint", source, *options) for source in (plan, table))
    assert (planned.status, read.status) == (0, 0)
    assert "Bank 'Hazel' is left out" in planned.err
    rows = pd.read_csv(io.StringIO(planned.out))
    pd.testing.assert_frame_equal(rows, pd.read_csv(io.StringIO(read.out)))
    sums = rows.groupby("date")[["share", "cap"]].sum(min_count=1)
    # A window without any loss has no shares.
    assert sums["share"].to_numpy() == pytest.approx(np.where(sums["cap"], 1, np.nan), nan_ok=True)


@pytest.mark.slow
def test_the_command_uses_a_scheduler_and_writes_a_report(cli, client, tmp_path):
    table, page = tmp_path / "losses.csv", tmp_path / "page.html"
    long_table(calm(["<b>$x$"], 120)).to_csv(table, index=False)
    address = client.scheduler.address
    outcome = cli(
        "cca", "joint", table, "--scheduler", address, "--report", page, "--format", "csv"
    )
    assert pd.read_csv(io.StringIO(outcome.out))["es"].item() == pytest.approx(
        joint_risk(table)["es"].item()
    )
    assert "&lt;b&gt;$x$ 100%" in page.read_text()
    assert "<b>$x$" not in page.read_text()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dstress.errors.Notice")
def test_the_report_gives_the_peaks(tmp_path):
    market = market_losses(synthetic_market(days=400).plan())
    result = joint_risk(market, **QUICK)
    write_report(None, tmp_path / "page.html", include=[market, result])
    page = (tmp_path / "page.html").read_text()
    rows = joint_bank_frame(result)
    amounts = rows["capped_share"] * result["capped_es"].sel(date=rows["date"].tolist()).values
    assert f"window that ends on {amounts.groupby(rows['date']).sum().idxmax()}" in page
    assert f"{market['put'].sum('bank').max().item():,.0f}" in page
    assert f"{np.isinf(result['es']).sum().item()} of {result.sizes['date']}" in page
    assert page.count("<svg") == 3
