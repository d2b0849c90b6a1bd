"""The EBA example, on the real data."""

import numpy as np
import pandas as pd
import pytest

from dstress import Notice
from examples.eba2016 import npl

EXACT_EXPECTED_LOSS = 59_871.35  # Σ ead·pd·lgd of the register


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dstress.ThinTailWarning")
def test_eba_banks(client, cli, shared_data, tmp_path, capsys, monkeypatch):
    with pytest.warns(Notice):
        total = npl.main(
            ["--out", str(tmp_path), "--draws", "2000", "--data", str(shared_data)], client
        )
    printed = capsys.readouterr().out
    assert "macro paths are assumed" in printed
    assert "DE, DK, SE, which lack those ratios" in printed

    rows = total.set_index(["scenario", "year"])
    free = rows.loc["unconditional"].iloc[0]
    assert abs(free["el"] - EXACT_EXPECTED_LOSS) < 4 * free["el_se"]
    base, adverse = rows.loc["assumed baseline"], rows.loc["assumed adverse"]
    assert list(adverse.index) == ["2016", "2017", "2018"]
    assert (adverse["el"] - base["el"] > 4 * np.hypot(adverse["el_se"], base["el_se"])).all()
    assert (adverse["eba_impairments"] > base["eba_impairments"]).all()
    for path in ("baseline", "adverse"):  # a bound averages over worse outcomes than the path
        bound, pinned = rows.loc[f"assumed {path}"], rows.loc[f"pinned {path}"]
        assert (bound["el"] - pinned["el"] > 4 * np.hypot(bound["el_se"], pinned["el_se"])).all()
        assert (pinned["el"] / pinned["eba_impairments"]).between(1 / 3, 3).all()

    # The commands in the study file's comment reproduce the thresholds.
    monkeypatch.chdir(tmp_path)
    before = pd.read_csv("assumed_adverse.csv")
    comment = (tmp_path / "study.toml").read_text().split("\n\n")[0].replace("\\\n#", "")
    commands = [line.split()[2:] for line in comment.splitlines() if "dstress macro" in line]
    assert [cli(*command).status for command in commands] == [0, 0]
    pd.testing.assert_frame_equal(pd.read_csv("assumed_adverse.csv"), before)
