"""The stages of the EBA's 2025 banks, on the real data."""

import pytest
from numpy.testing import assert_allclose

from examples.eba2025 import stages
from tests.oracles import Z

pytestmark = pytest.mark.slow


def test_stocks_open_as_reported_and_charges_come_before_losses(client, shared_data, tmp_path):
    arguments = ["--out", str(tmp_path), "--draws", "2000", "--data", str(shared_data)]
    found = stages.main(arguments, client)
    stocks = found["stocks"].set_index(["scenario", "quarter"])
    exposures = stocks[["exposure_1", "exposure_2", "exposure_3"]]
    assert_allclose(exposures.iloc[0, :2], found["reported"]["exposure"])
    assert_allclose(exposures.sum(axis=1), exposures.iloc[0].sum())
    second = stocks["exposure_2"].unstack(0).drop("opening")
    assert (second["adverse"] > second["baseline"]).all()
    adverse = found["charges"].loc["adverse"]
    assert (adverse["impairment"] > adverse["loss"]).tolist() == [True, False, False]
    simulated = found["measures"].iloc[0]
    exact = stocks.loc["baseline", "impairment"].sum()
    assert abs(simulated["el"] - exact) <= Z * simulated["el_se"]
