"""A path's expected loss is exact to 0.1%, also where defaults are rare and sudden."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr, ndtri

import dstress
from dstress.factors import GaussianModel
from dstress.factors.paths import PathLaw, PathSampler, quadrature
from tests.oracles import Z
from tests.simulation.paths import oracles
from tests.studies import loans, path_study

SHARP = [(2.01, 0.996, 0.8, 7, 0.002), (4, 0.9, 0.8, 12, 0.002), (None, 0.999, 0.0, 40, 0.02)]


def by_quarter(register, model, quarters, persistence, **settings):
    study = path_study(register, quarters, persistence, model=model, **settings)
    return dstress.expected_losses(study).query("bank == 'system'")["el"].to_numpy()


def one_loan(nu, loading, persistence, quarters, pd):
    model = {"kind": "student", "degrees_of_freedom": nu} if nu else {"kind": "gaussian"}
    ours = by_quarter(loans(pd=pd), model | {"loading": loading}, quarters, persistence)
    if nu:
        return ours, oracles.student_defaults(pd, loading, persistence, quarters, nu)
    return ours, oracles.default_by_quarter([pd] * quarters, loading, persistence)


@pytest.mark.parametrize("case", SHARP)
def test_a_chain_is_exact_in_every_quarter(case):
    np.testing.assert_allclose(*one_loan(*case), rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("case", [*SHARP, (None, 0.6, 0.9, 12, 0.001)])
def test_quasi_random_histories_give_the_same(case, monkeypatch):
    monkeypatch.setattr(quadrature, "_MARKOV", -1.0)
    ours, exact = one_loan(*case)
    assert ours.sum() == pytest.approx(exact.sum(), rel=0.001)


@pytest.mark.slow
def test_no_loan_loses_more_than_all():
    for chance in (0.5, 0.99, 1.0):
        book = {"file": loans(pd=chance), "fractions": ["pd"]}
        ours = by_quarter(book, {"kind": "gaussian", "loading": 0.999}, 40, 0.0)
        assert 0.9999 < ours.sum() <= 1


@pytest.mark.slow
def test_another_factors_pin_agrees_with_plain_histories():
    pins = pd.DataFrame({"quarter": ["2026Q3"], "factor": "B", "at": 0.999})
    model = {"kind": "gaussian", "loading": 0.9, "correlation": 0.7}
    register, scenario = loans(2, factor=["A", "B"], ead=[1, 0]), [{"name": "s", "at": pins}]
    ours = by_quarter(register, model, 6, 0.8, scenario=scenario)
    covariance = oracles.ar1_covariance([[1, 0.7], [0.7, 1]], 0.8, 6)
    mean, covariance = oracles.given(covariance, [8], [ndtri(0.999)])
    paths = np.random.default_rng(1).multivariate_normal(mean[:6], covariance[:6, :6], 500_000)
    lost = 1 - np.cumprod(1 - oracles.quarterly_pd(0.01, 0.9, paths), axis=1)
    assert (abs(ours.cumsum() - lost.mean(axis=0)) < Z * lost.std(axis=0) / 500_000**0.5).all()


def test_two_ratings_default_as_a_loan_does():
    matrix = pd.DataFrame({"from": ["A"], "A": [0.998], "D": [0.002]})
    model = {"kind": "student", "degrees_of_freedom": 4, "loading": 0.9, "transitions": matrix}
    ours = by_quarter(loans(rating="A").drop(columns="pd"), model, 12, 0.8)
    np.testing.assert_allclose(ours, oracles.student_defaults(0.002, 0.9, 0.8, 12, 4), rtol=1e-4)


def test_lgds_that_follow_the_factor_are_interpolated():
    # With a persistence of 1, the sum over the quarters is an integral in one dimension.
    rng, x = np.random.default_rng(1), np.linspace(-8, 8, 401)[:, None]
    pds, lgds = np.exp(rng.uniform(-9, -3, 500)), np.exp(rng.uniform(-5, 0, 500))
    model = {"kind": "gaussian", "loading": 0.5, "lgd": "frye_jacobs"}
    study = path_study(loans(500, pd=pds, lgd=lgds), 4, 1.0, model=model)
    ours = dstress.expected_losses(study, by="borrower", quarter="2026Q4", cumulative=True)
    ours = ours.query("bank == 'X'").set_index("borrower")["el"][[f"b{i}" for i in range(500)]]
    rate = ndtr((ndtri(pds * lgds) + 0.5 * x) / np.sqrt(0.75))
    np.testing.assert_allclose(ours, np.average(rate, 0, np.exp(-(x[:, 0] ** 2) / 2)), rtol=1e-4)


@pytest.mark.parametrize("shared", [True, False])
def test_a_mix_has_the_textbook_law_given_the_pins(shared):
    correlation, weights = np.full((3, 3), 0.4) + 0.6 * np.eye(3), np.array([0.5, -1.0, 2.0])
    law = PathLaw.stationary(GaussianModel("ABC", 0.3, correlation), 0.8, 4)
    law = law if shared else law._replace(response=law.response.copy())
    ours = PathSampler(law, {(0, 1): 0.9, (2, 3): 0.2}).margin(weights)
    covariance = oracles.ar1_covariance(correlation, 0.8, 4)
    mean, covariance = oracles.given(covariance, [1, 11], ndtri([0.9, 0.2]))
    total = np.kron(weights, np.eye(4))
    np.testing.assert_allclose(ours[0], total @ mean)
    np.testing.assert_allclose(ours[1], total @ covariance @ total.T, atol=1e-12)
