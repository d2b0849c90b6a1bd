"""The distribution around the EBA's own scenarios, on the real data."""

import numpy as np
import pytest

import dstress
from examples.eba2016 import paths

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::dstress.ThinTailWarning")]


def test_eba_paths(client, shared_data, tmp_path):
    arguments = ["--out", str(tmp_path), "--draws", "2000", "--data", str(shared_data)]
    table = paths.main(arguments, client)
    assert table["eba"].between(table["low"], table["high"]).all()
    exact = dstress.expected_losses(tmp_path / "study.toml", cumulative=True)
    exact = exact[exact["bank"] == "system"].set_index(["scenario", "quarter"])["el"][table.index]
    assert (np.abs(table["el"] - exact) < 4.5 * table["el_se"]).all()
    # The first year is the EBA's by construction, but for releases and for PDs capped at 1.
    first = table.xs("2016Q4", level="quarter")["eba"]
    np.testing.assert_allclose(exact.xs("2016Q4", level="quarter"), first, rtol=0.01)
