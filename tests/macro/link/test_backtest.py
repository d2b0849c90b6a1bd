"""The backtest: its rows, its honesty about time, and its bands."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

from dstress import InputError, Notice
from dstress.macro import backtest_link, fit_link
from dstress.macro.link.model import read_link
from dstress.report import write_report
from tests.macro.link.laws import SETTINGS, history

RATES, MACRO = history(0, 72, rho=0.4)
ORIGIN, FORECAST = "2004Q4", ["mean", "low", "high"]
WEIGHTS = {"factor": {"firms": {"weight": 1}, "homes": {"weight": 3}}}


@pytest.fixture(scope="module")
def result():
    return backtest_link(RATES, MACRO, start=ORIGIN, settings=WEIGHTS)


@pytest.mark.slow
def test_the_rows_hold_what_followed_and_what_went_before(result):
    assert list(result) == ["origin", "factor", "actual", *FORECAST, "benchmark"]
    assert result["origin"].unique().tolist() == ["2004Q4", "2005Q1", "2005Q2", "2005Q3"]
    rates = RATES.assign(total=RATES @ [0.25, 0.75])
    first = result.head(3).set_index("factor")
    np.testing.assert_allclose(first["actual"], rates["2005Q1":"2007Q1"].mean()[first.index])
    np.testing.assert_allclose(first["benchmark"], rates["2004Q1":ORIGIN].mean()[first.index])


@pytest.mark.filterwarnings("ignore:.*leaves the range")
def test_the_forecast_is_that_of_draws_from_the_fitted_link(result):
    link = fit_link(RATES, MACRO, end=ORIGIN)
    law, rng, draws = (
        link.forecast(link.read_macro(MACRO, "2007Q1")),
        np.random.default_rng(0),
        50_000,
    )
    shocks = rng.multivariate_normal([0, 0], law.correlation, (9, draws)).transpose(2, 0, 1)
    z = law.mean[..., None] + law.spread @ rng.standard_normal((law.spread.shape[2], draws))
    for t in range(9):
        for s in range(t + 1):
            z[:, t] += law.impulse[:, t - s, None] * shocks[:, s]
    rates = ndtr(z).mean(axis=1)
    for row, drawn in zip(result.itertuples(), [*rates, [0.25, 0.75] @ rates], strict=False):
        assert row.mean == pytest.approx(drawn.mean(), abs=4 * drawn.std() / draws**0.5)
        shares = [(drawn < row.low).mean(), (drawn > row.high).mean()]
        assert shares == pytest.approx([0.05, 0.05], abs=4 * (0.05 * 0.95 / draws) ** 0.5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dstress.Notice")
def test_data_after_an_origin_never_changes_its_forecast():
    rates = RATES.copy()
    rates.loc["1999Q1", "homes"] = 0.0  # so that a floor is chosen, too
    rng, later, macro = np.random.default_rng(1), rates.copy(), MACRO.copy()
    later.loc["2005Q1":] = rng.choice([-0.01, 0.0, 1e-8, 0.5], (12, 2))
    macro.loc["2007Q2":] = [1e6, np.nan, -1e6]
    rows = [
        backtest_link(*data, start=ORIGIN, settings=WEIGHTS).head(3)[[*FORECAST, "benchmark"]]
        for data in [(rates, MACRO), (later, macro), (rates[:"2007Q1"], MACRO[:"2007Q1"])]
    ]
    assert rows[0].equals(rows[1])
    assert rows[0].equals(rows[2])
    macro.loc["2005Q1":] = 1e6
    fits = [fit_link(*data, end=ORIGIN).describe() for data in [(rates, MACRO), (later, macro)]]
    assert fits[0] == fits[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("law", "settings"),
    [({}, SETTINGS), ({"rho": 0.5}, SETTINGS), ({"rho": 0.5}, None)],
    ids=["plain", "autocorrelated", "chosen"],
)
def test_the_band_holds_its_share_under_a_known_law(law, settings):
    count = 150
    rows = pd.concat(
        backtest_link(*history(seed, 129, **law), start="2019Q4", settings=settings)
        for seed in range(1000, 1000 + count)
    )
    # Histories are independent, but the two factors of one are not.
    inside = rows["actual"].between(rows["low"], rows["high"]).to_numpy().reshape(count, 2)
    assert inside.mean() == pytest.approx(0.9, abs=3 * inside.mean(axis=1).std() / count**0.5)


@pytest.mark.slow
def test_a_factor_is_tested_wherever_it_has_data(result):
    rates = RATES.copy()
    rates.loc["2007Q4", "homes"] = np.nan
    with pytest.warns(Notice, match=r"'homes' has no row at 1 origin\(s\).*no value in 2007Q4"):
        rows = backtest_link(rates, MACRO, start=ORIGIN, settings=WEIGHTS)
    pd.testing.assert_frame_equal(rows, result[:-2])


def test_without_a_start_it_begins_as_soon_as_a_fit_is_possible():
    rows = backtest_link(
        RATES[["firms"]].head(20), MACRO, quarters=1, settings={"terms": {"slack": "any"}}
    )
    assert rows["origin"].tolist() == ["1994Q1", "1994Q2", "1994Q3"]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"quarters": 0}, "whole number from 1"),
        ({"start": "2006Q1"}, "do not reach 9 quarter"),
        ({"rates": RATES.head(20)}, "No origin can be tested"),
        ({"macro": MACRO[:ORIGIN], "start": ORIGIN, "settings": SETTINGS}, "No origin can be"),
    ],
)
def test_an_impossible_test_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        backtest_link(**{"rates": RATES, "macro": MACRO} | given)


@pytest.fixture
def files(tmp_path):
    RATES.to_csv(tmp_path / "rates.csv")
    MACRO.to_csv(tmp_path / "macro.csv")
    return tmp_path / "rates.csv", tmp_path / "macro.csv"


@pytest.mark.slow
def test_the_command_writes_the_link_and_prints_what_it_chose(cli, files, tmp_path):
    out = tmp_path / "link.json"
    done = cli("calibrate", "link", *files, "--out", out, "--end", ORIGIN)
    assert done.status == 0
    assert "L2.growth" in done.out
    assert read_link(out).describe() == fit_link(*files, end=ORIGIN).describe()
    assert cli("calibrate", "link", *files, "--out", out).status == 2
    assert cli("calibrate", "link", *files, "--out", tmp_path / "link.csv").status == 2


@pytest.mark.slow
def test_the_command_prints_rows_scores_and_a_report(cli, files, result, tmp_path):
    command = ["backtest", *files, "--quarters", 9, "--start", ORIGIN]
    done = cli(*command, "--format", "csv", "--report", tmp_path / "page.html")
    rows = pd.read_csv(io.StringIO(done.out))
    pd.testing.assert_frame_equal(rows, result.query("factor != 'total'").reset_index(drop=True))
    assert "<svg" in (tmp_path / "page.html").read_text("utf-8")
    score = json.loads(cli(*command, "--part", "scores", "--format", "json").out)[0]
    own = rows[rows["factor"] == "firms"]
    ratio = abs(own["mean"] - own["actual"]).sum() / abs(own["benchmark"] - own["actual"]).sum()
    assert score["ratio"] == pytest.approx(ratio)
    assert (
        score["in_band"] == ((own["low"] <= own["actual"]) & (own["actual"] <= own["high"])).mean()
    )
    assert f"firms: over 4 origin(s), the mean absolute error is {ratio:.2f}" in done.err


def test_a_factors_name_stays_text_in_the_report(result, tmp_path):
    hostile = result.replace({"firms": "<b>$x^$"})
    write_report(None, tmp_path / "page.html", include=[hostile])
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "&lt;b&gt;$x^$" in page
    assert "<b>$x" not in page
