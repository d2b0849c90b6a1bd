import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logit
from statsmodels.discrete.discrete_model import Logit

from dstress import InputError, Notice, TableFile
from dstress.portfolio import fit_logit
from tests.oracles import Z

TRUTH = [-2.0, -4.0, 0.3, 0.6]
TERMS = {"ratios": ["equity", "size"], "categories": "sector"}


def firms(n=2000, seed=0):
    rng = np.random.default_rng(seed)
    equity, size, trade = rng.normal(0.2, 0.2, n), rng.normal(size=n), rng.random(n) < 0.3
    default = rng.random(n) < expit(np.column_stack([np.ones(n), equity, size, trade]) @ TRUTH)
    sector = np.where(trade, "trade", "works")
    return pd.DataFrame({"equity": equity, "size": size, "sector": sector, "default": default})


def two_by_two():
    counts = [20, 180, 30, 70]
    return pd.DataFrame(
        np.repeat([[0, 1], [0, 0], [1, 1], [1, 0]], counts, 0), None, ["x", "default"]
    )


def test_a_two_by_two_table_has_closed_forms():
    fit = fit_logit(two_by_two(), ratios="x")
    assert fit.coefficients["coefficient"].tolist() == pytest.approx(np.log([1 / 9, 27 / 7]))
    woolf = np.sqrt([1 / 20 + 1 / 180, 1 / 20 + 1 / 180 + 1 / 30 + 1 / 70])
    assert fit.coefficients["se"].tolist() == pytest.approx(woolf)
    # With two scores, AUC = (sensitivity + specificity)/2, a mean of two independent shares.
    assert fit.summary["auc"].item() == pytest.approx((0.6 + 0.72) / 2)
    assert fit.summary["auc_se"].item() == pytest.approx(np.sqrt(0.24 / 50 + 0.2016 / 250) / 2)
    assert fit.predict(pd.DataFrame({"x": [0, 1]}))["pd"].tolist() == pytest.approx([0.1, 0.3])


def test_a_default_rate_shifts_the_constant_of_a_saturated_model():
    fit = fit_logit(two_by_two(), ratios="x", default_rate=0.01)
    shift = logit(0.01) - logit(50 / 300)
    expected = [np.log(1 / 9) + shift, np.log(27 / 7)]
    assert fit.coefficients["coefficient"].tolist() == pytest.approx(expected)
    assert fit.summary.loc[0, ["default_rate", "auc"]].tolist() == pytest.approx([0.01, 0.66])


def test_weights_against_repeated_rows_in_another_estimator():
    rows = firms().assign(w=np.resize([1, 2, 5], 2000), firm=range(2000))
    long = rows.loc[rows.index.repeat(rows["w"])]
    design = np.column_stack([np.ones(len(long)), long[TERMS["ratios"]], long["sector"] == "trade"])
    clusters = {"groups": long["firm"].to_numpy(), "use_correction": False}
    default = long["default"].to_numpy()
    other = Logit(default * 1.0, design).fit(disp=0, cov_type="cluster", cov_kwds=clusters)
    pds = other.predict()
    wins = stats.mannwhitneyu(pds[default].round(12), pds[~default].round(12)).statistic
    weighted = fit_logit(rows.assign(w=rows["w"] / 1e4), weight="w", **TERMS)
    repeated = TableFile(file=long, accept=["repeats"])
    for fit in (weighted, fit_logit(repeated, cluster="firm", **TERMS)):
        assert fit.coefficients["term"].tolist() == ["constant", "equity", "size", "sector=trade"]
        found = fit.coefficients[["coefficient", "se", "p_value"]].T
        np.testing.assert_allclose(found, [other.params, other.bse, other.pvalues], rtol=1e-6)
        assert fit.summary["pseudo_r2"].item() == pytest.approx(other.prsquared)
        assert fit.summary["auc"].item() == pytest.approx(wins / default.sum() / (~default).sum())
        assert fit.summary["auc_se"].item() == pytest.approx(weighted.summary["auc_se"].item())


def test_weighting_undoes_the_underreporting_of_defaults():
    population = firms(30_000)
    sample = population[~population["default"] | (population.index % 4 == 0)]
    plain = fit_logit(sample, **TERMS).coefficients
    fit = fit_logit(sample, default_rate=population["default"].mean(), **TERMS)
    assert (abs(fit.coefficients["coefficient"] - TRUTH) < Z * fit.coefficients["se"]).all()
    assert abs(plain["coefficient"][0] - TRUTH[0] - np.log(1 / 4)) < Z * plain["se"][0]


def test_units_do_not_matter_and_an_outlier_is_not_separation():
    rows = firms()
    rows.loc[0, ["equity", "default"]] = 50.0, False
    rescaled = rows.assign(size=rows["size"] * 1e9 + 1e11)
    one, other = (fit_logit(each, **TERMS).predict(each)["pd"] for each in (rows, rescaled))
    np.testing.assert_allclose(one, other, rtol=1e-6)
    assert one.mean() == pytest.approx(rows["default"].mean())


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"default": 0}, {}, "default is 0 in every row"),
        ({"default": 2}, {}, "row 1: default '2' is not an outcome"),
        ({"size": np.nan}, {}, "row 1: size is missing"),
        ({"size": 0.1}, {}, "'size' is constant"),
        ({"size": lambda f: 1 - 2 * f["equity"]}, {}, "'size' is constant, or follows"),
        ({"default": lambda f: f["size"] > 1}, {}, "separated by .*'size'"),
        ({"size": lambda f: 1.0 * (~f["default"] & (f.index < 9))}, {}, "separated by 'size',"),
        ({"default": lambda f: f["default"] & (f["sector"] == "trade")}, {}, "'works' all survive"),
        ({"w": 0}, {"weight": "w"}, "row 1: w is 0"),
        ({}, {"default_rate": 1.5}, "between 0 and 1"),
        ({}, {"weight": "Size"}, "named twice"),
        ({}, {"cluster": "sector"}, "too few for the standard errors"),
    ],
)
def test_bad_samples(change, options, message):
    with pytest.raises(InputError, match=message):
        fit_logit(firms().assign(**change), **TERMS, **options)


def test_few_defaults_get_a_notice():
    with pytest.warns(Notice, match="fewer than 10 for each term"):
        fit_logit(firms(150), **TERMS)


def test_predictions_for_incomplete_and_unknown_firms():
    fit = fit_logit(firms(), **TERMS)
    new = pd.DataFrame({"id": "007", "equity": [0, np.nan, 0], "size": 0})
    with pytest.warns(Notice, match="2 row.*from row 2"):
        result = fit.predict(new.assign(sector=["works", "works", ""]))
    expected = [expit(fit.coefficients["coefficient"][0]), np.nan, np.nan]
    np.testing.assert_allclose(result["pd"], expected)
    assert set(result["id"]) == {"007"}
    with pytest.raises(InputError, match="row 1: the model was fitted without the sector 'ships'"):
        fit.predict(new.assign(sector="ships"))
    with pytest.raises(InputError, match="no column 'sector'"):
        fit.predict(new)


def test_a_ratio_has_the_percent_sign_in_every_cell_or_in_none():
    firms = pd.DataFrame({"equity": ["10", "20%", "30", "40"], "default": [1, 0, 1, 0]})
    with pytest.raises(InputError, match="row 2: equity has a percent sign"):
        fit_logit(firms, ratios="equity")


@pytest.mark.parametrize("count", [1, 2, 50])
def test_ratios_in_another_unit_than_the_fits_are_refused(count):
    sample = firms().assign(leverage=lambda rows: (0.7 - rows["equity"]).clip(0.1, 1))
    new = sample[:count]
    in_percent = {"leverage": lambda rows: 100 * rows["leverage"]}
    fit = fit_logit(sample, ratios="leverage")
    with pytest.raises(InputError, match=r'percent = ."leverage"'):
        fit.predict(new.assign(**in_percent))
    declared = fit.predict(TableFile(file=new.assign(**in_percent), percent=["leverage"]))
    np.testing.assert_allclose(declared["pd"], fit.predict(new)["pd"])
    with pytest.raises(InputError, match="If the sample is in percent"):
        fit_logit(sample.assign(**in_percent), ratios="leverage").predict(new)


def test_one_firm_may_have_a_ratio_near_zero():
    fit = fit_logit(firms(), ratios="equity")
    found = fit.predict(pd.DataFrame({"equity": [0.002]}))["pd"].item()
    assert found == pytest.approx(expit(fit.coefficients["coefficient"] @ [1, 0.002]))


def test_equal_rows_are_in_doubt_only_if_they_name_the_same_firm():
    rows = firms().assign(firm=range(2000))
    twice = pd.concat([rows, rows[:1]], ignore_index=True)
    with pytest.raises(InputError, match="duplicate of row 1"):
        fit_logit(twice, **TERMS)
    assert fit_logit(twice.drop(columns="firm"), **TERMS).summary["observations"].item() == 2001
