"""The default search: changes and growth rates, signs, and outliers."""

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import ndtr

from dstress import Notice
from dstress.macro import fit_link
from dstress.macro.link.candidates import expected_sign
from tests.macro.link.laws import history

RATES, MACRO = history(0)
NOISE = np.random.default_rng(1).standard_normal((3, len(MACRO)))
JOBLESS = 6 + lfilter([0.3], [1, -0.97], NOISE[0])
PRICES = 100 * np.exp(np.cumsum(0.01 + 0.015 * NOISE[1]))


def driven(push):
    z = -2.3 + lfilter([1], [1, -0.7], push + 0.02 * NOISE[2])
    return RATES[[]].assign(firms=ndtr(z))


def terms(rates, **drivers):
    link = fit_link(rates, MACRO[["noise"]].assign(**drivers))
    return link.describe()["factors"]["firms"]["terms"]


def test_a_change_and_a_growth_rate_are_found():
    push = 0.1 * np.diff(JOBLESS, prepend=6) - 2 * np.diff(np.log(PRICES), prepend=np.log(100))
    found = terms(driven(push), slack=JOBLESS, index=PRICES)
    assert list(found) == ["D.log.index", "D.slack"]
    for term, truth in zip(found.values(), [-2, 0.1], strict=True):
        assert term["estimate"] == pytest.approx(truth, abs=4 * term["se"])


@pytest.mark.filterwarnings("ignore:.*no driver is left")
def test_a_growth_rate_is_not_differenced_again():
    assert "D.growth" not in terms(driven(0.1 * np.diff(JOBLESS, prepend=6)), growth=JOBLESS)


def test_a_known_variable_does_not_enter_against_its_sign():
    rates = driven(-0.1 * NOISE[0])
    assert list(terms(rates, other=NOISE[0])) == ["other"]
    with pytest.warns(Notice, match="no driver is left"):
        assert not terms(rates, unemployment=NOISE[0])


@pytest.mark.parametrize(
    ("sign", "names"),
    [
        (
            "+",
            ["Unemployment rate", "unemployment_pct.DE", "BBB corporate yield", "short_rate_pct"],
        ),
        ("+", ["Market Volatility Index (Level)", "3-month Treasury rate", "bbb_spread"]),
        ("-", ["Real GDP growth", "House Price Index (Level)", "property_price_growth"]),
        ("-", ["Dow Jones Total Stock Market Index (Level)", "Real disposable income growth"]),
        ("any", ["debt_to_gdp", "GDP deflator", "CPI inflation rate", "employment", "oil_price"]),
        ("any", ["yield_curve", "house_price_fall", "stock market volatility", "term_spread"]),
    ],
)
def test_a_name_gives_a_sign_only_where_it_is_clear(sign, names):
    assert {expected_sign(name) for name in names} == {sign}


def test_a_quarter_like_the_pandemics_does_not_decide_a_coefficient():
    spiked = NOISE[0].copy()
    spiked[100] = 40.0
    with pytest.warns(Notice, match="shock lies far outside its other values in '2015Q1'"):
        found = terms(driven(0.05 * NOISE[0]), shock=spiked)["shock"]
    assert found["estimate"] == pytest.approx(0.05, abs=4 * found["se"])
    assert found["high"] < 40


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dstress.Notice")
@pytest.mark.parametrize("parts", [["Domestic"], ["Domestic", "International"]], ids=len)
def test_every_us_factor_follows_the_boards_files_as_published(shared_data, parts):
    from examples.fed._history import default_rates

    def files(name):
        return [shared_data / "fed" / f"fed_2026_Final_{name}_{part}.csv" for part in parts]

    link = fit_link(default_rates(shared_data / "fed"), files("Historic"))
    baseline, severe = (
        link.forecast(link.read_macro(files(f"Supervisory_{name}"), "2028Q1")).mean_rates()
        for name in ("Baseline", "Severely_Adverse")
    )
    assert (severe.sum(axis=1) > baseline.sum(axis=1)).all()
