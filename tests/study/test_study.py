import json

import numpy as np
import pandas as pd
import pytest

import dstress
from dstress import InputError
from dstress.study import resolve
from dstress.study.models import KINDS, restore_model
from tests.studies import GAMMA, GAUSSIAN, MODELS, TREE, loans, mixed_register, study, write_study

GAUSS = 'kind = "gaussian"\nloading = 0.45\ncorrelation = 0.4\n'
SCENARIO = '[[scenario]]\nname = "s"\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GAUSS.replace("loading", "loadng"), "model.loadng: unknown key. Did you mean 'loading'"),
        (GAUSS + SCENARIO + "pd_scal = 2", r"scenario\[1\].pd_scal.*Did you mean 'pd_scale'"),
        (GAUSS + "[scenarios]", "Did you mean 'scenario'"),
        (GAUSS + "variance = 1", "belongs to the gamma model"),
        (GAUSS.replace("gaussian", "gausian"), "Did you mean 'gaussian'"),
        (GAUSS.replace("0.45", "1.5"), "model.loading: '1.5'.*less than 1"),
        (GAUSS.replace("0.45", "nan"), "model.loading"),
        (GAUSS.replace("0.45", "0,45"), "not valid TOML.*line"),
        (GAUSS.replace("correlation = 0.4", ""), "model.correlation: missing"),
        (GAUSS.replace("0.4\n", "-0.9\n"), "not positive semi-definite. Use at least -0.5"),
        (GAUSS.replace("0.4\n", "true\n"), "model.correlation"),
        (GAUSS + '[scenario]\nname = "s"', "double brackets"),
        (GAUSS + SCENARIO * 2, "used twice"),
        (GAUSS + SCENARIO + "pd_scale = -1", "pd_scale"),
        (GAUSS + SCENARIO + "correlation_scale = 5", "Use less than 4.938"),
        (GAUSS + SCENARIO + "worse_than = { a = 0.9 }", "no factor 'a'. Did you mean 'A'"),
        (GAUSS + SCENARIO + "worse_than = { A = 95 }", "worst 5%"),
        (GAUSS + SCENARIO + "worse_than = { A = 1.0 }", "below 1"),
        (GAUSS + SCENARIO + "worse_than = 0.9", "Give { factor"),
        (
            'kind = "gamma"\nvariance = 0.5\ncopula = "independent"\n'
            + SCENARIO
            + "correlation_scale = 2",
            "gamma model has no",
        ),
        ('kind = "gamma"\nvariance = -1', "model.variance"),
    ],
)
def test_bad_settings_name_the_file_and_the_key(tmp_path, text, message):
    with pytest.raises(InputError, match=message) as error:
        resolve(write_study(tmp_path, text=text))
    assert "study.toml" in str(error.value)


def test_a_study_object_is_checked_like_a_file():
    with pytest.raises(InputError, match=r"simulation\.factor_draws"):
        study(loans(), factor_draws=0)
    assert resolve(study(loans(), factor_draws=1e3, seed=np.int64(4))).simulations == 1000


def test_gamma_parameters_from_files_equal_those_inline(tmp_path):
    (tmp_path / "copula.json").write_text(json.dumps(TREE))
    (tmp_path / "variance.csv").write_text("factor,variance\nC,1.5\nA,0.3\nB,0.6\n")
    text = 'kind = "gamma"\nvariance = "variance.csv"\ncopula = "copula.json"'
    from_files = resolve(write_study(tmp_path, text=text))
    assert from_files.model.describe() == resolve(study(mixed_register(), GAMMA)).model.describe()


def path(quarters, factor="A", worse_than=0.9):
    return pd.DataFrame({"quarter": quarters, "factor": factor, "worse_than": worse_than})


def test_quarters_are_the_sorted_union_and_a_single_set_sits_at_the_first():
    scenarios = [
        {"name": "set", "worse_than": {"B": 0.5, "C": 0}},
        {"name": "late", "worse_than": path(["Q1 2027", "2026-12-31"])},
        {"name": "early", "worse_than": path(["2026Q3"])},
    ]
    resolved = resolve(study(mixed_register(), GAUSSIAN, scenarios))
    assert resolved.quarters == ["2026Q3", "2026Q4", "2027Q1"]
    assert resolved.cells == [(0, 0), (1, 1), (1, 2), (2, 0)]
    assert resolved.scenarios[0].worse_than == {"2026Q3": {"B": 0.5}}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (path([1, 1]), "row 2: quarter '1' and factor 'A' appears again"),
        (path([1, "2026Q1"]), "both as numbers and as calendar quarters"),
        (path(["spring"]), "row 1: quarter 'spring' is not a period"),
        (path([1], factor="D"), "row 1: factor 'D' is not in the model"),
        (path([1], worse_than=1), "row 1: nothing is worse than 1"),
    ],
)
def test_bad_paths(table, message):
    with pytest.raises(InputError, match=message):
        resolve(study(mixed_register(), GAUSSIAN, [{"name": "s", "worse_than": table}]))


@pytest.mark.slow
def test_expected_loss_splits_as_worked_by_hand():
    # With variance 1, S is exponential, so E[S | worst 10%] = 1 + log 10. C is independent.
    tree = {"theta": 1, "children": ["C", {"theta": 200, "children": ["A", "B"]}]}
    model = {"kind": "gamma", "variance": 1.0, "copula": tree}
    register = loans(3, factor=list("ABC"), ead=[1000.0, 2000.0, 4000.0], pd=0.001, lgd=0.5)
    the_study = study(register, model, [{"name": "s", "worse_than": {"A": 0.9}, "pd_scale": 2}])
    system = dstress.expected_losses(the_study).iloc[-1]
    assert system[["bank", "el_unstressed", "scales"]].tolist() == ["system", 3.5, 3.5]
    assert system["direct"] == pytest.approx(np.log(10), rel=1e-5)
    assert system["spill_over"] == pytest.approx(2 * np.log(10), rel=1e-4)  # B moves with A
    assert system["el"] == pytest.approx(system["el_unstressed":"spill_over"].sum())
    by_factor = dstress.expected_losses(the_study, by="factor").set_index(["bank", "factor"])
    assert by_factor.loc[("X", "C"), "spill_over"] == pytest.approx(0, abs=1e-5)
    pds = dstress.stressed_pds(the_study).set_index("factor")["stressed_pd"]
    np.testing.assert_allclose(pds[["A", "C"]], [0.002 * (1 + np.log(10)), 0.002], rtol=1e-5)


def test_variances_that_look_like_percent_are_refused():
    for numbers in (30, {"A": 30}):
        model = {"kind": "gamma", "variance": numbers}
        with pytest.raises(InputError, match="30 seems to be in percent"):
            resolve(study(loans(), model))
        resolve(study(loans(), model | {"accept": ["units"]}))
    variance = pd.DataFrame({"factor": ["A"], "variance": [30]})
    with pytest.raises(InputError, match=r'percent = \["variance"\]'):
        resolve(study(loans(), {"kind": "gamma", "variance": variance}))
    declared = {"kind": "gamma", "variance": {"file": variance, "percent": ["variance"]}}
    assert resolve(study(loans(), declared)).model.describe()["variance"] == [0.3]


@pytest.mark.slow
def test_several_gamma_factors_need_a_stated_dependence():
    register, model = loans(2, factor=["A", "B"]), {"kind": "gamma", "variance": 0.5}
    with pytest.raises(InputError, match=r'model\.copula: missing.*copula = "independent"'):
        resolve(study(register, model))
    stated = study(register, model | {"copula": "independent"}, [{"name": "s", "at": {"A": 0.99}}])
    assert dstress.expected_losses(stated)["spill_over"][0] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_model_is_tested_and_is_restored_from_its_description(kind):
    model = resolve(study(mixed_register(), MODELS[kind])).model
    restored = restore_model(json.loads(json.dumps(model.describe())))
    assert restored.describe()["kind"] == kind
    np.testing.assert_array_equal(restored.sample(1, 0, 10), model.sample(1, 0, 10))
