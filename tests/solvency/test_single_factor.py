"""The single-factor tests, worked by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from dstress import to_frame
from dstress.errors import InputError, Notice
from dstress.solvency import single_factor_tests
from tests.solvency.cases import banks

PLAN = {"rules": "source", "opening_year": 2010}


def _portfolio(*rows):
    frame = pd.DataFrame(rows, columns=["bank", "borrower", "ead", "lgd", "count"])
    return frame.assign(factor="f", pd=0.01)


def test_loss_rates_rise_by_a_percentage():
    weak = {"credit_losses": 10, "tier1": 60, "total_capital": 82}
    result = single_factor_tests(PLAN, banks=banks(weak, weak | {"total_capital": 122}))
    assert result.test.values.tolist() == ["before", "loss rates up 20%", "loss rates up 50%"]
    first = result.sel(bank="A")
    assert_allclose(first.tier1_ratio, [0.06, 0.058, 0.055])
    assert first.failed.values.tolist() == [False, False, True]
    assert_allclose(first.shortfall, [0, 0, 3])
    assert_allclose(first.return_on_capital, np.array([7.5, 5.5, 2.5]) / 82)
    row = to_frame(result, by="system").iloc[-1]
    assert_allclose(row[["failures", "loss", "total_capital_ratio_q25"]].tolist(), [1, 10, 0.087])


def test_the_largest_borrowers_default():
    portfolio = _portfolio(
        ("A", "split", 30, 0.5, 1),
        ("A", "split", 30, 0.1, 1),
        ("A", "second", 50, 0.4, 1),
        ("A", "pool", 400, 0.25, 10),
        ("A", "fourth", 39, 1.0, 1),
        ("A", "retail", 900, 1.0, np.inf),
        ("B", "pool", 100, 0.5, 10),
        ("C", "only", 400, 0.5, 1),
    )
    with pytest.warns(Notice, match="fewer than 3 borrowers of 'C'"):
        result = single_factor_tests(PLAN, banks=banks({}, {}, {}), portfolio=portfolio)
    result = result.sel(test="largest 3 default")
    assert_allclose(result.loss, [18 + 20 + 10, 15, 200])
    assert_allclose(result.tier1, [72, 105, 0])


def test_capital_and_losses_are_enough():
    table = banks({"tier1": 50})[
        ["bank", "group", "tier1", "total_capital", "rwa", "credit_losses"]
    ]
    with pytest.warns(Notice, match="hurdles are those of 2019"):
        result = single_factor_tests({"rules": "source"}, banks=table)
    assert result.return_on_capital.isnull().all()
    assert_allclose(result.shortfall, 10)


def test_a_lender_that_is_not_among_the_banks_is_refused():
    with pytest.raises(InputError, match="has no 'Z'"):
        single_factor_tests(PLAN, banks=banks(), portfolio=_portfolio(("Z", "x", 1, 1, 1)))
