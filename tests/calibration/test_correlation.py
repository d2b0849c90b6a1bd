from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.correlation_tools import corr_nearest

from dstress.calibration import fit_correlation, loading_from_asset_correlation, nearest_correlation
from dstress.errors import InputError
from dstress.factors import GaussianModel

# Duellmann and Kick, Bundesbank Discussion Paper 04/2012, Table 5.
PUBLISHED = Path(__file__).with_name("sector_correlation.csv")


def labelled(values):
    labels = [f"S{i:02}" for i in range(len(values))]
    return pd.DataFrame(values, labels, labels, dtype=float)


def invalid(size):
    upper = np.triu(np.random.default_rng(size).uniform(-1, 1, (size, size)), 1)
    return upper + upper.T + np.eye(size)


def test_matrix_is_pearsons_and_sorted(returns):
    matrix = fit_correlation(returns[["IT", "DE", "ES"]])
    assert list(matrix.index) == list(matrix) == ["DE", "ES", "IT"]
    assert matrix.to_numpy() == pytest.approx(np.corrcoef(returns.T))


@pytest.mark.parametrize("gap", [np.nan, -99.99, -999])
def test_gaps_drop_the_period_unless_pairwise(returns, noticed, gap):
    whole, late = np.corrcoef(returns.T), np.corrcoef(returns[10:].T)
    returns.iloc[:10, 2] = gap
    matrix, notices = noticed(fit_correlation, returns)
    assert matrix.to_numpy() == pytest.approx(late)
    assert "50 complete periods of 60 are used, because of gaps in 'IT'" in notices
    matrix, notices = noticed(fit_correlation, returns, pairwise=True)
    assert matrix.loc["DE"].tolist() == pytest.approx([1, whole[0, 1], late[0, 2]])
    assert "'IT' has no value in 10 of 60" in notices


def test_contradictory_pairs_are_repaired_only_on_request(noticed):
    x, gap = np.random.default_rng(1).normal(size=20), np.full(20, np.nan)
    data = pd.DataFrame({"A": np.r_[x, x, gap], "B": np.r_[x, gap, x], "C": np.r_[gap, x, -x]})
    with pytest.raises(InputError, match=r"only 0 period.*--pairwise"):
        fit_correlation(data, repair=True)
    with pytest.raises(InputError, match=r"smallest eigenvalue -1\).*--repair"):
        noticed(fit_correlation, data, pairwise=True)
    matrix, notices = noticed(fit_correlation, data, pairwise=True, repair=True)
    # By symmetry all three entries shrink alike, until the eigenvalue 1 − 2·|entry| is zero.
    assert matrix.to_numpy()[np.triu_indices(3, 1)] == pytest.approx([0.5, 0.5, -0.5])
    assert "distance of 1.22" in notices


def test_pair_without_common_periods_is_refused(returns):
    returns.iloc[:30, 0] = returns.iloc[30:, 1] = np.nan
    with pytest.raises(InputError, match="'DE', 'ES' do not both vary"):
        fit_correlation(returns, pairwise=True, repair=True)


@pytest.mark.parametrize("start", [100, -3])
def test_levels_are_refused(returns, start):
    returns["IT"] = start + (returns["IT"] + 0.5).cumsum()
    with pytest.raises(InputError, match=r"'IT' move slowly .* add --levels"):
        fit_correlation(returns)


def test_levels_give_log_returns_on_request_and_gross_returns_need_nothing(returns):
    levels = np.exp(0.03 * returns.cumsum()).sample(frac=1, random_state=0)
    assert fit_correlation(levels, levels=True).to_numpy() == pytest.approx(returns[1:].corr())
    assert fit_correlation(1 + returns / 100).to_numpy() == pytest.approx(returns.corr())
    with pytest.raises(InputError, match="leave out --levels"):
        fit_correlation(returns, levels=True)


def test_a_matrix_may_be_long_or_have_remarks_or_no_row_labels(returns):
    matrix = returns.corr()
    long = matrix.rename_axis(index="first", columns="second").stack().rename("rho").reset_index()
    remarked = matrix.assign(remarks="estimated", factor=matrix.index).reset_index(drop=True)
    for layout in long, long.query("first < second"), remarked, matrix.reset_index(drop=True):
        assert nearest_correlation(layout).matrix.to_numpy() == pytest.approx(matrix)


def test_fewer_periods_than_series_are_noticed(noticed):
    data = pd.DataFrame(np.random.default_rng(1).normal(size=(15, 20)))
    matrix, notices = noticed(fit_correlation, data)
    assert "15 periods are too few to tell 20 series apart" in notices
    GaussianModel(matrix.index, 0.3, matrix.to_numpy())


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.IterationLimitWarning")
@pytest.mark.parametrize("size", [5, 15])
def test_repair_matches_alternating_projections(noticed, size):
    given = invalid(size)
    expected = corr_nearest(given)
    repair, notices = noticed(nearest_correlation, labelled(given))
    assert repair.matrix.to_numpy() == pytest.approx(expected, abs=1e-6)
    assert repair.distance == pytest.approx(np.linalg.norm(expected - given))
    assert repair.largest_change == pytest.approx(np.abs(expected - given).max(), abs=1e-6)
    assert f"distance of {repair.distance:.3g}" in notices


def test_large_repair_is_valid_and_needs_no_second(noticed):
    matrix = noticed(nearest_correlation, labelled(invalid(69)))[0].matrix
    GaussianModel(matrix.index, 0.3, matrix.to_numpy())
    again = nearest_correlation(matrix)
    assert again.matrix.equals(matrix)
    assert again.distance == again.largest_change == 0


def test_published_loading():
    assert round(loading_from_asset_correlation(0.09, PUBLISHED), 3) == 0.385


def test_one_factor_has_the_root_of_the_asset_correlation():
    assert loading_from_asset_correlation(0.09, labelled([[1]])) == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("asset", "factor", "message"),
    [
        (9, 0.6, "Give a fraction"),
        (np.nan, 0.6, "Give a fraction"),
        (0.6, 0.6, "loading below 1"),
        (0.09, -0.2, "loading below 1"),
        (0.09, 60, "at most 1"),
        (0.09, labelled([[0.5, 0.2], [0.2, 0.5]]), "not covariances"),
    ],
)
def test_impossible_loading_is_refused(asset, factor, message):
    with pytest.raises(InputError, match=message):
        loading_from_asset_correlation(asset, factor)
