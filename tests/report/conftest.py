import warnings

import numpy as np
import pandas as pd
import pytest

import dstress
from tests.projection.rates.cases import BANK, bond, item, macro
from tests.studies import loans, path_study


@pytest.fixture(scope="session")
def full_cube(client, tmp_path_factory):
    """Three banks over 12 quarters and four scenarios, with all that a bank's page can show."""
    register = loans(24, bank=np.repeat(list("ABC"), 8), pd=np.tile(np.geomspace(0.01, 0.04, 8), 3))
    register["factor"] = np.resize(["<b>Mills", *"DEFG"], 24)
    register["ead"] = np.random.default_rng(1).uniform(60, 190, 24)
    register = register.assign(borrower="Debtor " + register["borrower"], lgd=0.4, count=50)
    banks = pd.DataFrame([BANK] * 3).assign(bank=list("ABC"), cet1=[150, 95, 400], fees=9.0)
    banks = banks.assign(tier1=banks["cet1"] + 20, total_capital=banks["cet1"] + 45)
    banks = banks.assign(trading_income=2.0, other_income=1.0, uninsured_funding=600.0, cash=100.0)
    held = [bond("fvoci", amount=100), bond("amortised_cost", amount=200), item("deposits", 1)]
    positions = pd.DataFrame([{"bank": bank} | row for bank in "AB" for row in held])
    scenarios = [
        {"name": name, "pd_scale": scale, "macro": macro([2.0] + [rate] * 12)}
        for name, scale, rate in [("baseline", 1, 2), ("mild", 2, 2), ("rise", 1, 4), ("bad", 3, 3)]
    ]
    study = path_study(
        {"file": register, "banks": banks}, 12, scenario=scenarios, factor_draws=2000
    )
    capital = {"positions": positions, "irrbb": {"currency": "EUR"}, "other_loans": "zero"}
    path = tmp_path_factory.mktemp("full") / "cube.zarr"
    with warnings.catch_warnings(action="ignore", category=dstress.Notice):
        study = dstress.Study(**dict(study) | {"capital": capital})
        dstress.run(study, path, client=client, progress=False)
    return path
