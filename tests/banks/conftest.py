import pytest

from dstress.banks import fit_banks
from dstress.synthetic import bank_panel


@pytest.fixture(scope="session")
def made():
    return bank_panel(banks=40, quarters=60)


@pytest.fixture(scope="session")
def fitted(made):
    return fit_banks(made.panel, made.rates, made.macro)
