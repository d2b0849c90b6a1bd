"""The percentile mapping against a known distribution, and the synthetic scenarios."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from dstress import InputError, Notice, macro
from dstress.synthetic import german
from dstress.synthetic.macro import macro_scenarios, worse_than_paths

gamma_percentiles = partial(macro.gamma_percentiles, at=False)

COUNT = 2_000
TRUTH = {"DE": stats.gamma(9, scale=0.3), "IT": stats.gamma(2, scale=4)}
HISTORY = pd.concat(
    pd.DataFrame({"country": name, "quarter": range(COUNT), "npl": law.rvs(COUNT, random_state=3)})
    for name, law in TRUTH.items()
)


def projection(**ratios):
    frame = pd.DataFrame(ratios).rename_axis(index="quarter", columns="country")
    return frame.stack().rename("npl").reset_index()


def test_true_percentiles_are_recovered():
    levels = np.array([0.1, 0.5, 0.9, 0.99])
    result = gamma_percentiles(projection(**{n: d.ppf(levels) for n, d in TRUTH.items()}), HISTORY)
    # The empirical distribution's standard error bounds that of the fitted one.
    se = np.sqrt(levels * (1 - levels) / COUNT)
    for name in TRUTH:
        rows = result[result["factor"] == name]
        assert (abs(rows["worse_than"] - levels) < 3.5 * se).all()
        fitted = stats.gamma.cdf(rows["npl"], rows["shape"], scale=rows["scale"])
        assert_allclose(rows["worse_than"], fitted)


def test_one_country_drives_many_factors():
    ratios = projection(DE=[3.0, 4.0], IT=[5.0, 0.0])
    own = gamma_percentiles(ratios, HISTORY).set_index(["quarter", "factor"])["worse_than"]
    result = gamma_percentiles(ratios, HISTORY, factors={"DE": ["cars", "banks"], "IT": "Italy"})
    assert list(result["factor"]) == ["cars", "banks", "Italy"] * 2
    assert list(result["quarter"]) == list("000111")
    assert list(result["worse_than"]) == [*own["0"][["DE", "DE", "IT"]], *own["1"][["DE"] * 2], 0]


def test_percentiles_next_to_one_are_capped():
    ratios = projection(DE=[3.0, 9.0, 90.0])
    with pytest.warns(Notice, match=r"'DE' lies beyond the 0.9999 percentile.* 2 case.*first in 1"):
        result = gamma_percentiles(ratios, HISTORY)
    assert list(result["worse_than"]) == [result["percentile"][0], 0.9999, 0.9999]
    assert result["percentile"][2] == 1
    with pytest.warns(Notice, match="capped at 0.99,"):
        assert gamma_percentiles(ratios, HISTORY, cap=0.99)["worse_than"].max() == 0.99


def test_at_keeps_benign_ratios_and_stays_inside_the_unit_interval():
    ratios = projection(DE=[0.0, 1.0, 3.0, 90.0])
    with pytest.warns(Notice) as notices:
        result = gamma_percentiles(ratios, HISTORY, at=True)
    assert "at is capped at 0.9999" in str(notices[0].message)
    assert "at is raised to 0.0001" in str(notices[1].message)
    assert list(result)[:4] == ["quarter", "factor", "at", "country"]
    fitted = stats.gamma.cdf([1.0, 3.0], result["shape"][0], scale=result["scale"][0])
    assert_allclose(result["at"], [0.0001, *fitted, 0.9999])
    assert fitted[0] < 0.02
    with pytest.raises(InputError, match=r"above 0\.5"):
        gamma_percentiles(ratios, HISTORY, at=True, cap=0.4)


def test_notices_name_the_country():
    with pytest.warns(Notice, match="no factor for 'IT'"):
        gamma_percentiles(projection(DE=[3.0], IT=[3.0]), HISTORY, factors={"DE": "DE"})
    with pytest.raises(InputError, match=r"'DE' run from 0.03 to 0.03"):
        gamma_percentiles(projection(DE=[0.03]), HISTORY)
    with pytest.warns(Notice, match="'DE' has no value in 1 of"):
        gamma_percentiles(projection(DE=[3.0]), HISTORY[HISTORY["quarter"] != 5])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cap": 1}, "below 1"),
        ({"factors": {"DE": "a", "IT": "a"}}, "row 2: factor 'a' appears again"),
        ({"factors": {"DE": "a", "ES": "b"}}, "row 2: country 'ES' is not in"),
        ({"projection": projection(ES=[1.0])}, "no rows for 'ES'"),
        ({"projection": projection(DE=[1.0, np.nan])}, "row 2: npl is missing"),
        ({"projection": projection(DE=[1, 2], IT=[1, 2])[:3]}, "'IT' has no row for '1'"),
        ({"history": HISTORY.assign(npl=2.0)}, "history DataFrame: Series 'DE' is constant"),
        ({"history": HISTORY.assign(npl=np.nan)}, "Series 'DE' has only 0"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(InputError, match=message):
        gamma_percentiles(**{"projection": projection(DE=[3], IT=[4]), "history": HISTORY} | change)


@pytest.mark.slow
def test_synthetic_scenarios():
    paths = {
        name: rows.pivot(index="quarter", columns="factor", values="worse_than")
        for name, rows in worse_than_paths().items()
    }
    baseline = paths.pop("baseline")
    assert (baseline.shape, baseline.index[0], baseline.index[-1]) == ((20, 55), "2014Q1", "2018Q4")
    assert set(baseline) <= set(german.loan_shares())
    assert (baseline[list(german.SECTORS)].nunique(axis=1) == 1).all()
    assert len(paths) == 3
    for path in paths.values():
        assert (path.shape, path.index[0]) == ((15, 55), "2015Q2")
        assert (path.loc["2017Q2"] > baseline.loc["2017Q2"]).all()
    pd.testing.assert_frame_equal(macro_scenarios().history, macro_scenarios().history)
