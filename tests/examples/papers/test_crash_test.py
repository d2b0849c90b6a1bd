import numpy as np
import pandas as pd
import pytest
from scipy import stats

from examples.papers import _sectors, crash_test


@pytest.mark.filterwarnings("ignore::dstress.ThinTailWarning")
def test_crash_test(client, cli, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(_sectors, "BORROWERS", 500)
    rows = crash_test.main(["--out", str(tmp_path), "--draws", "5000"], client)
    assert "Synthetic crash test" in capsys.readouterr().out
    crash = rows.set_index(["scenario", "bank"]).loc["crash", "system"]

    monkeypatch.chdir(tmp_path)
    conditions = (tmp_path / "worse_than.csv").read_text()
    tail = 1 - pd.read_csv("worse_than.csv")["worse_than"].item()
    assert crash["probability"] == pytest.approx(tail)

    # A borrower's asset return and the automobile factor are bivariate normal.
    register = pd.read_csv("register.csv")
    link = 0.385 * pd.read_csv("correlation.csv", index_col=0)[_sectors.CARS]
    amounts = (register["ead"] * register["lgd"]).groupby([register["factor"], register["pd"]])
    exact = sum(
        amount
        * stats.multivariate_normal.cdf(
            stats.norm.ppf([probability, tail]),
            cov=np.where(np.eye(2), 1, link[factor]),
            rng=np.random.default_rng(1),
        )
        for (factor, probability), amount in amounts.sum().items()
    )
    assert abs(crash["el"] - exact / tail) < 4 * crash["el_se"]

    # The command in the study file's comment reproduces the condition.
    for command in crash_test.COMMANDS:
        assert cli("macro", *command.split(), "--overwrite").status == 0
    assert (tmp_path / "worse_than.csv").read_text() == conditions
