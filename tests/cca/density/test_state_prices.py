import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import lognorm, norm

from dstress.cca.density.state_prices import state_price_density
from dstress.errors import InputError, Notice
from tests.report.cubes import Page

STRIKES = np.arange(40.0, 181, 2.5)
RATE, HORIZON = 0.04, 0.5
FORWARD = 100 * np.exp(RATE * HORIZON)


def chain(*parts, strikes=STRIKES):
    """Option prices under a mixture of lognormals, each a weight, a mean and a volatility."""
    call = 0
    for weight, mean, volatility in parts:
        s = volatility * np.sqrt(HORIZON)
        d = np.log(mean / strikes) / s - s / 2
        call += weight * (mean * norm.cdf(d + s) - strikes * norm.cdf(d))
    discount = np.exp(-RATE * HORIZON)
    quotes = {"call": discount * call, "put": discount * (call - FORWARD + strikes)}
    return pd.DataFrame({"strike": strikes, **quotes}).assign(spot=100, rate=RATE, horizon=HORIZON)


def truth(price, *parts):
    laws = [(w, lognorm(v * HORIZON**0.5, scale=m / np.exp(v * v / 4))) for w, m, v in parts]
    return sum(w * law.pdf(price) for w, law in laws), sum(w * law.cdf(price) for w, law in laws)


PLAIN = [(1, FORWARD, 0.3)]
MIXTURE = [(0.2, 0.8 * FORWARD, 0.4), (0.8, 1.05 * FORWARD, 0.2)]


@pytest.mark.parametrize("dropped", [[], ["call"], ["put"]])
def test_black_scholes_prices_give_the_lognormal(dropped):
    result = state_price_density(chain(*PLAIN).drop(columns=dropped))
    density, cumulative = truth(result["price"], *PLAIN)
    assert_allclose(result["density"], density, rtol=1e-6)
    assert_allclose(result["cumulative"], cumulative, rtol=1e-6)
    assert_allclose(result["implied_volatility"], 0.3, rtol=1e-8)


def test_a_known_mixture_is_recovered():
    result = state_price_density(chain(*MIXTURE))
    density, cumulative = truth(result["price"], *MIXTURE)
    assert_allclose(result["density"], density, atol=1e-3 * density.max())
    assert_allclose(result["cumulative"], cumulative, atol=1e-4)


def test_smoothing_beats_plain_differences_on_noisy_quotes():
    quotes = chain(*MIXTURE, strikes=STRIKES[4:-12]).drop(columns="put")
    quotes["call"] += np.random.default_rng(0).normal(0, 0.01, len(quotes))
    with pytest.warns(Notice, match="allow arbitrage"):
        result = state_price_density(quotes, points=len(quotes))[1:-1]
    density = truth(result["price"], *MIXTURE)[0]
    plain = np.diff(quotes["call"], 2) / 2.5**2 * np.exp(RATE * HORIZON)
    assert np.std(result["density"] - density) < np.std(plain - density) / 10


def test_arbitrage_and_a_negative_density_are_reported():
    volatility = 0.3 + 0.1 * np.exp(-(((STRIKES - 100) / 10) ** 2))
    quotes = chain(*PLAIN).drop(columns=["call", "put"]).assign(implied_volatility=volatility)
    with pytest.warns(Notice) as notices:
        result = state_price_density(quotes)
    assert "'100'" in str(notices[0].message)
    assert "allow arbitrage" in str(notices[0].message)
    assert "density is negative" in str(notices[1].message)
    assert result["density"].min() < 0


def test_a_price_beyond_its_bounds_is_left_out():
    quotes = chain(*PLAIN).drop(columns="put")
    quotes.loc[[3, 9], "call"] = 10, 101
    with pytest.warns(Notice, match="'47.5', '62.5', the quote .* left out"):
        result = state_price_density(quotes)
    assert_allclose(result["density"], truth(result["price"], *PLAIN)[0], rtol=1e-6)


def test_command_separates_chains_and_reports_the_tails(cli, tmp_path):
    narrow = chain(*PLAIN, strikes=np.arange(80.0, 121, 10)).assign(bank="B")
    paying = chain(*PLAIN).assign(bank="A", spot=100 * np.exp(0.03), dividend_yield=0.06)
    pd.concat([narrow, paying]).to_csv(tmp_path / "options.csv", index=False)
    _, out, err = cli("cca", "density", tmp_path / "options.csv", "--points", 9, "--format", "csv")
    result = pd.read_csv(io.StringIO(out))
    assert result["bank"].tolist() == ["B"] * 9 + ["A"] * 9
    assert_allclose(result["density"], truth(result["price"], *PLAIN)[0], rtol=1e-6)
    assert f"bank B, horizon 0.5: {truth(80, *PLAIN)[1]:.1%} of the probability lies below" in err


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda q: q[20:24], "a smile needs 5"),
        (lambda q: q.drop(columns=["call", "put"]), "there are no quotes"),
        (lambda q: pd.concat([q, q]), "appears again"),
        (lambda q: q.assign(spot=q["strike"]), "differs from the first row"),
    ],
)
def test_bad_chains_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        state_price_density(change(chain(*PLAIN)))


def test_the_report_draws_each_chain_and_says_what_its_strikes_cover(cli, tmp_path):
    chain(*PLAIN).assign(bank="<b>").to_csv(tmp_path / "options.csv", index=False)
    assert cli("cca", "density", tmp_path / "options.csv", "--report", tmp_path / "r").status == 0
    page, between = Page(tmp_path / "r"), np.diff(truth(STRIKES[[0, -1]], *PLAIN)[1]).item()
    assert "<b>, horizon 0.5" in page.drawn
    assert page.rows[-1] == ["<b>, horizon 0.5", "40.0", "180.0", f"{between:.1%}"]


ZERO_BIDS = Path(__file__).parents[2] / "cases" / "zero-bids" / "chain.csv"


@pytest.mark.parametrize("smoothing", [1, 100, 10_000])
def test_quotes_that_stop_falling_are_left_out(smoothing):
    with pytest.warns(Notice) as notices:
        result = state_price_density(ZERO_BIDS, smoothing=smoothing, points=1001)
    assert any("seems to have none" in str(notice.message) for notice in notices)
    assert result["price"].iloc[[0, -1]].tolist() == [1115, 1710]
    between = np.trapezoid(result["density"], result["price"])
    below, above = result["cumulative"].iloc[0], 1 - result["cumulative"].iloc[-1]
    assert min(below, above, result["density"].min()) >= 0
    assert 0.98 < between < 1
    assert below + between + above == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("bids", [False, True])
def test_a_flat_floor_or_a_zero_bid_does_not_bend_the_density(bids):
    quotes = chain(*PLAIN, strikes=np.arange(20.0, 300, 5))
    if bids:
        quotes = quotes.assign(call_bid=quotes["call"] // 0.1, put_bid=quotes["put"] // 0.1)
    quotes[["call", "put"]] = quotes[["call", "put"]].clip(lower=0.05)
    with pytest.warns(Notice, match="'20', '25'.* has no bid"):
        result = state_price_density(quotes)
    assert_allclose(result["density"], truth(result["price"], *PLAIN)[0], rtol=1e-6)


@pytest.mark.parametrize("change", [{"horizon": 45}, {"implied_volatility": 0.019}])
@pytest.mark.filterwarnings("ignore::dstress.Notice")
def test_days_in_place_of_years_are_refused(change):
    quotes = chain(*PLAIN, strikes=np.arange(97.0, 108)).assign(rate=0)
    quotes = quotes.drop(columns=["put"] if "horizon" in change else ["call", "put"])
    with pytest.raises(InputError, match="for a year and not a day"):
        state_price_density(quotes.assign(**change))
