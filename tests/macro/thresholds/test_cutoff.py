import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from dstress import InputError, Notice
from dstress.macro import kernel_cutoffs


@pytest.fixture
def history():
    rng = np.random.default_rng(1)
    values = {"output": 0.5 + 2 * rng.standard_t(4, 70), "losses": rng.gamma(2, 0.5, 70)}
    return pd.DataFrame(values, pd.Index(np.arange(1, 71), name="quarter"))


def path(**series):
    frame = pd.DataFrame(series).rename_axis(index="quarter", columns="series")
    return frame.rename(lambda place: place + 9).stack().rename("forecast").reset_index()


@pytest.mark.parametrize(
    ("name", "bad", "target", "smoothing"),
    [
        ("output", "low", -3.0, 1),
        ("output", "low", -0.5, 1),
        ("output", "low", -3.0, 0.4),
        ("losses", "high", 2.0, 1),
    ],
)
def test_the_tail_mean_is_the_forecast_by_quadrature(history, name, bad, target, smoothing):
    row = kernel_cutoffs(path(**{name: [target]}), history, bad=bad, smoothing=smoothing).iloc[0]
    density = stats.gaussian_kde(history[name], lambda kde: smoothing * kde.scotts_factor())
    limits = (-30, row["cutoff"]) if bad == "low" else (row["cutoff"], 10)
    mass = density.integrate_box_1d(*limits)
    grid = np.linspace(*limits, 20_001)
    moment = integrate.simpson(grid * density(grid), x=grid)
    assert_allclose([moment / mass, row["worse_than"]], [target, 1 - mass], atol=1e-7)


@pytest.mark.slow
def test_a_normal_history_gives_the_normal_tail():
    count = 20_000
    values = stats.norm.ppf((np.arange(count) + 0.5) / count)
    quarters = [f"{1000 + place // 4}Q{place % 4 + 1}" for place in range(count)]
    spread = np.sqrt(1 + count**-0.4)  # the kernel adds its variance
    target = -spread * stats.norm.pdf(stats.norm.ppf(0.05)) / 0.05
    history = pd.DataFrame({"quarter": quarters, "x": values})
    result = kernel_cutoffs(path(x=[target]), history, bad="low")
    assert_allclose(result["worse_than"], 0.95, atol=1 / count)


@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e9, 0), (-1, 0), (1, 1e6)])
def test_units_do_not_matter(history, scale, shift):
    expected = kernel_cutoffs(path(output=[-2.0]), history, bad="low")
    result = kernel_cutoffs(
        path(output=[shift - 2.0 * scale]),
        shift + history * scale,
        bad="low" if scale > 0 else "high",
    )
    assert_allclose(result["worse_than"], expected["worse_than"])


def test_a_forecast_no_worse_than_the_mean_keeps_its_row_without_a_constraint(history):
    mean = history["output"].to_numpy().mean()
    with pytest.warns(Notice, match="in '9', '10' the forecast for 'output' is no lower"):
        result = kernel_cutoffs(path(output=[50, mean, mean - 1e-6]), history, bad="low")
    assert result["quarter"].tolist() == ["9", "10", "11"]
    assert result["worse_than"][:2].tolist() == [0, 0]
    assert result["cutoff"].isna().tolist() == [True, True, False]
    assert 0 < result["worse_than"][2] < 1e-5


def test_a_forecast_beyond_the_history_needs_a_choice(history):
    worst = history["losses"].max()
    forecast = path(losses=[worst, worst + 0.5])
    with pytest.raises(InputError, match=r"row 2: .* 'losses' in 10 lies beyond its worst"):
        kernel_cutoffs(forecast, history, bad="high")
    with pytest.warns(Notice, match="in '10' .* understates the stress"):
        capped = kernel_cutoffs(forecast, history, bad="high", beyond="cap")
    assert capped["target"].tolist() == [worst, worst]
    assert capped["worse_than"].nunique() == 1
    with pytest.warns(Notice, match="from the kernel's shape"):
        extended = kernel_cutoffs(forecast, history, bad="high", beyond="extrapolate")
    assert capped["worse_than"][0] == extended["worse_than"][0] < extended["worse_than"][1] < 1


@pytest.mark.parametrize("value", [10, 1e4, 1e300])
def test_extrapolation_stops_before_worse_than_rounds_to_one(history, value):
    with pytest.raises(InputError, match="probability is below 1e-12"):
        kernel_cutoffs(path(losses=[value]), history, bad="high", beyond="extrapolate")


def test_one_series_drives_several_factors(history):
    forecast = path(output=[-1.0, -2.0], losses=[1.5, 2.0])
    bad = {"output": "low", "losses": "high"}
    own = kernel_cutoffs(forecast, history, bad=bad).set_index(["quarter", "series"])
    factors = {"output": ["Cars", "Steel"], "losses": "Cards"}
    result = kernel_cutoffs(forecast[::-1], history, bad=bad, factors=factors)
    assert result["factor"].tolist() == ["Cars", "Steel", "Cards"] * 2
    keys = list(zip(result["quarter"], result["series"], strict=True))
    assert result["worse_than"].tolist() == own.loc[keys, "worse_than"].tolist()
    with pytest.warns(Notice, match="no factor for 'losses'"):
        kernel_cutoffs(forecast, history, bad="low", factors={"output": "Cars"})


def test_the_average_is_mapped_at_the_first_quarter(history):
    result = kernel_cutoffs(path(output=[-6.0, 1.0, -1.0])[::-1], history, bad="low", average=True)
    pd.testing.assert_frame_equal(result, kernel_cutoffs(path(output=[-2.0]), history, bad="low"))


def test_blanks_in_the_history_are_skipped_with_a_notice(history):
    expected = kernel_cutoffs(path(output=[-2.0]), history.drop([1, 5]), bad="low")
    history.loc[[1, 5], "output"] = np.nan
    with pytest.warns(Notice, match="'output' is blank in '5'. .* other 68"):
        result = kernel_cutoffs(path(output=[-2.0]), history, bad="low")
    pd.testing.assert_frame_equal(result, expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bad": "down"}, "'low' or 'high', not 'down'"),
        ({"bad": {"output": "low"}}, "is bad for 'losses'"),
        ({"bad": {"outpt": "low"}}, "Did you mean 'output'"),
        ({"factors": {"outpt": "Cars"}}, "Did you mean 'output'"),
        ({"factors": {"output": "Cars", "losses": "Cars"}}, "'Cars' appears again"),
        ({"factors": {}}, "no rows"),
        ({"beyond": "clip"}, "beyond 'clip' is unknown"),
        ({"smoothing": 0}, "positive number"),
        ({"forecast": path(output=[-1.0, -1.0], losses=[0.5, 0.5])[1:]}, "no forecast for '9'"),
        ({"forecast": path(output=[np.nan])}, "forecast is missing"),
        ({"history": pd.DataFrame({"q": range(9), "output": 1.0, "losses": 1.0})}, "too few"),
        ({"history": pd.DataFrame({"q": range(20), "output": 1.0, "losses": 1.0})}, "never chan"),
    ],
)
def test_bad_input_is_refused(history, options, message):
    given = {"forecast": path(output=[-1.0], losses=[0.5]), "history": history, "bad": "low"}
    with pytest.raises(InputError, match=message):
        kernel_cutoffs(**given | options)


def test_a_percent_sign_is_refused_in_forecast_and_history(history):
    with pytest.raises(InputError, match="row 1: forecast has a percent sign"):
        kernel_cutoffs(path(output=["-3%"]), history, bad="low")
    with pytest.raises(InputError, match="row 1: output has a percent sign"):
        kernel_cutoffs(path(output=[-0.01]), history.map("{:.2f}%".format), bad="low")
