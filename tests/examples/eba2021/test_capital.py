"""The EBA's 2021 stress test, against its published results."""

import pytest
from numpy.testing import assert_allclose

from examples.eba2021 import capital

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::dstress.Notice")]


def test_its_lines_give_its_ratios_and_its_losses_give_calm_rwa(shared_data, client, tmp_path):
    found = capital.main(["--data", str(shared_data), "--out", str(tmp_path)], client)
    assert found["gap"] < 0.001
    assert_allclose(found["waterfalls"]["all its lines"], found["waterfalls"]["EBA"], atol=1e-6)
    baseline, adverse = (found["rwa"].loc[name] for name in ("baseline", "adverse"))
    assert baseline["ours, highest bank"].max() < 25
    assert adverse["ours"].is_monotonic_increasing
    assert 1 / 3 < adverse["ours"].iloc[-1] / adverse["EBA"].iloc[-1] < 3
