import numpy as np
import pandas as pd
import pytest
from numpy.polynomial.hermite_e import hermeval
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.stats import norm

from dstress.cca import implied_assets
from dstress.cca.balance_sheet import gram_charlier
from dstress.errors import InputError, Notice
from dstress.tables import TableFile


def integrated(assets, s, skewness, kurtosis):
    """Equity, its delta, the PD and the put at a discounted barrier of 1, by quadrature."""

    def mean(function, low=-14, high=14):
        def integrand(z):
            shape = hermeval(z, [1, 0, 0, skewness / 6, kurtosis / 24])
            return function(z) * shape * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)

        return quad(integrand, low, high, epsabs=0, epsrel=1e-12)[0]

    scale = assets / mean(lambda z: np.exp(s * z))
    edge = -np.log(scale) / s
    return (
        mean(lambda z: scale * np.exp(s * z) - 1, low=edge),
        mean(lambda z: scale * np.exp(s * z), low=edge) / assets,
        mean(lambda _: 1, high=edge),
        mean(lambda z: 1 - scale * np.exp(s * z), high=edge),
    )


@pytest.mark.parametrize(("skewness", "kurtosis"), [(-0.5, 1.5), (0.4, 0.8), (0, 3)])
@pytest.mark.parametrize(("assets", "s"), [(1.1, 0.03), (1.02, 0.02), (1.3, 0.6), (1.3, 0.04)])
def test_round_trip_against_numerical_integration(assets, s, skewness, kurtosis):
    equity, delta, default, put = integrated(assets, s, skewness, kurtosis)
    row = {"bank": ["A"], "equity": equity, "barrier": np.exp(0.08), "rate": 0.02, "horizon": 4}
    row |= {"equity_volatility": s / 2 * assets * delta / equity}
    result = implied_assets(pd.DataFrame(row).assign(skewness=skewness, excess_kurtosis=kurtosis))
    assert_allclose(
        result[["assets", "asset_volatility", "pd", "put", "lgd"]].iloc[0],
        [assets, s / 2, default, put, put / default],
        rtol=1e-8,
    )


@pytest.mark.filterwarnings("ignore:.*(mixed units|daily volatility):dstress.errors.Notice")
def test_a_second_solution_is_reported():
    equity, delta, _, put = integrated(0.97, 0.02, 0, 3)
    row = {"bank": ["A"], "equity": equity, "barrier": 1, "rate": 0, "excess_kurtosis": 3}
    rows = pd.DataFrame(row).assign(equity_volatility=0.02 * 0.97 * delta / equity)
    with pytest.warns(Notice, match="several asset values fit"):
        result = implied_assets(TableFile(file=rows, accept="units")).iloc[0]
    other = integrated(result["assets"], result["asset_volatility"], 0, 3)
    assert_allclose([equity, result["put"]], [other[0], other[3]], rtol=1e-8)
    assert result["put"] < put / 10


def test_the_printed_form_is_the_limit_of_small_volatility():
    s, skewness, kurtosis, d1 = 0.01, -0.5, 1.5, np.array([1.5])
    assets = np.exp(s * d1 - s * s / 2)
    terms = skewness / 6 * (2 * s - d1) - kurtosis / 24 * (1 - d1**2 + 3 * d1 * s - 3 * s * s)
    printed = norm.sf(d1 - s) - assets * norm.sf(d1) + assets * norm.pdf(d1) * s * terms
    exact = integrated(assets[0], s, skewness, kurtosis)[3]
    assert_allclose(printed, exact, atol=abs(skewness) * s**3 / 6, rtol=0)


def test_negative_densities_are_those_found_on_a_grid():
    pairs = np.array([(g, k) for g in np.arange(-12, 13) / 10 for k in np.arange(-2, 22) / 5])
    z = np.linspace(-60, 60, 4801)
    least = np.array([hermeval(z, [1, 0, 0, g / 6, k / 24]).min() for g, k in pairs])
    assert (gram_charlier.turns_negative(*pairs.T) == (least < 0)).all()


def test_a_negative_density_is_reported_and_a_negative_pd_is_blank():
    rows = pd.DataFrame({"bank": ["A", "B", "C"], "equity_volatility": [0.7, 0.25, 0.7]})
    rows = rows.assign(equity=8, barrier=100, rate=0.0)
    with pytest.warns(Notice) as notices:
        result = implied_assets(rows.assign(skewness=[-0.3, 0.5, None]))
    negative, blank = (str(notice.message) for notice in notices)
    assert "('A', 'B'), the Gram-Charlier density is negative" in negative
    assert "('B'), the negative density puts PD or LGD outside" in blank
    assert result["put"].isna().tolist() == [False, True, False]
    assert result["put"][0] > result["put"][2] == pytest.approx(implied_assets(rows)["put"][2])


def test_plain_kurtosis_is_refused_as_ambiguous():
    row = {"bank": ["A"], "equity": 8, "equity_volatility": 0.3, "barrier": 100, "rate": 0}
    with pytest.raises(InputError, match="Name it excess_kurtosis"):
        implied_assets(pd.DataFrame(row).assign(Kurtosis=3))
