"""The synthetic M-PRESS example, on a small register."""

import numpy as np
import pandas as pd
import pytest

from examples.papers import mpress


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dstress.ThinTailWarning")
def test_mpress(client, cli, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(mpress, "BORROWERS", 500)
    total = mpress.main(["--out", str(tmp_path), "--draws", "1000"], client)
    assert "Synthetic" in capsys.readouterr().out
    assert list(total.groupby("scenario", sort=False).size()) == [1, 20, 15, 15, 15]

    rows = total.set_index(["scenario", "quarter"])
    register = pd.read_csv(tmp_path / "register.csv")
    exact = (register["ead"] * register["pd"] * register["lgd"]).sum()
    free = rows.loc["unconditional"].iloc[0]
    assert abs(free["el"] - exact) < 4 * free["el_se"]
    oil, base = rows.loc["oil crisis"].loc["2017Q2"], rows.loc["baseline"].loc["2017Q2"]
    assert oil["el"] - base["el"] > 4 * np.hypot(oil["el_se"], base["el_se"])
    assert oil["probability"] < base["probability"] < 1

    # The commands in the study file's comment reproduce the thresholds.
    monkeypatch.chdir(tmp_path)
    before = (tmp_path / "oil_crisis.csv").read_text()
    comment = (tmp_path / "study.toml").read_text().split("\n\n")[0].replace("\\\n#", "")
    commands = [line.split()[2:] for line in comment.splitlines() if "dstress macro" in line]
    assert [cli(*command).status for command in commands] == [0, 0]
    assert (tmp_path / "oil_crisis.csv").read_text() == before
