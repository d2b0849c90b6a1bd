"""The EBA banks' tail under each model, on the real data."""

import numpy as np
import pytest

from examples.eba2016 import models
from tests.oracles import Z

pytestmark = pytest.mark.slow


def test_each_assumption_moves_the_tail_the_way_that_theory_says(client, shared_data, tmp_path):
    arguments = ["--out", str(tmp_path), "--draws", "20000", "--data", str(shared_data)]
    table = models.main(arguments, client)
    # Only the gamma model's cap on the PD changes the register's expected loss.
    np.testing.assert_allclose(table["el"].drop("Gamma"), 59_871.35, rtol=1e-6)
    assert (table["tail_draws"] > 50).all()
    for lower, higher in [
        ("Gaussian", "Student-t, 30 degrees of freedom"),
        ("Student-t, 30 degrees of freedom", "Student-t, 8 degrees of freedom"),
        ("Gaussian", "Half country, half asset class"),
        ("The same, with a lower loading for retail", "Half country, half asset class"),
        ("Gaussian", "Frye-Jacobs LGD"),
    ]:
        es, error = table.loc[[lower, higher], ["es", "es_se"]].to_numpy().T
        assert es[1] - es[0] > Z * np.hypot(*error), higher
