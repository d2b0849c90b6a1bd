import numpy as np
import pandas as pd
import pytest
from scipy import stats

from examples.papers import _sectors, cost_of_capital


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dstress.ThinTailWarning")
def test_cost_of_capital(client, cli, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(_sectors, "BORROWERS", 500)
    rows = cost_of_capital.main(["--out", str(tmp_path), "--draws", "5000"], client)
    assert "Synthetic cost-of-capital shock" in capsys.readouterr().out
    shock = rows.set_index(["scenario", "bank"]).loc["cost_of_capital", "system"]

    # Rejection sampling of the factors gives the probability and the expected loss again.
    monkeypatch.chdir(tmp_path)
    conditions = pd.read_csv("worse_than.csv", index_col="factor")
    assert list(conditions.index) == cost_of_capital.SECTORS
    matrix, register = pd.read_csv("correlation.csv", index_col=0), pd.read_csv("register.csv")
    draws = np.random.default_rng(1).multivariate_normal(np.zeros(16), matrix, 200_000)
    draws = pd.DataFrame(draws, columns=matrix.columns)
    inside = (draws[conditions.index] <= stats.norm.isf(conditions["worse_than"])).all(axis=1)
    assert abs(shock["probability"] - inside.mean()) < 4 * inside.sem()
    factors = draws[inside][register["factor"]].to_numpy()
    pds = stats.norm.cdf((stats.norm.ppf(register["pd"]) - 0.385 * factors) / np.sqrt(1 - 0.385**2))
    losses = pds @ (register["ead"] * register["lgd"])
    assert abs(shock["el"] - losses.mean()) < 4 * np.hypot(shock["el_se"], stats.sem(losses))

    # The commands in the study file's comment reproduce the conditions.
    for command in cost_of_capital.COMMANDS:
        assert cli("macro", *command.split(), "--overwrite").status == 0
    pd.testing.assert_frame_equal(pd.read_csv("worse_than.csv", index_col="factor"), conditions)
