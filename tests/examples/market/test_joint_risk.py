"""The Systemic CCA example, on real data."""

import pandas as pd
import pytest

from dstress import Notice
from examples.market import joint_risk


@pytest.mark.slow
def test_us_financials(client, shared_data, tmp_path):
    with pytest.warns(Notice) as notices:
        result = joint_risk.main(
            ["--out", str(tmp_path), "--step", "150", "--data", str(shared_data)], client
        )
    assert any("Bank 'LEH' is left out" in str(notice.message) for notice in notices)
    windows = pd.read_csv(tmp_path / "joint.csv", index_col="date")
    assert windows["banks"].tolist() == [20 if day <= "2008-09-15" else 19 for day in windows.index]
    assert "2008-09-15" < windows["merton_es"].idxmax() < "2009-09-15"
    assert result["merton_share"].sum("bank").values == pytest.approx(1)
