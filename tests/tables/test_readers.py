"""Doubts and declarations at the places where commands read their tables."""

import numpy as np
import pandas as pd
import pytest

from dstress import InputError, TableFile
from dstress.capital import worst_years
from dstress.cca.systemic.inputs import read_history
from dstress.haircuts.bonds import read_bonds
from dstress.haircuts.settings import read_settings
from dstress.macro import kernel_cutoffs
from dstress.portfolio import fit_logit
from dstress.portfolio.banks import read_banks
from dstress.portfolio.register import read_register
from dstress.projection.scenarios import GDP, read_scenarios


def test_a_total_counts_the_firm_called_total_and_heads_the_list():
    rows = {"bank": ["A", "A", "Total"], "borrower": ["Total SA", "x", "y"], "ead": [5, 7, 12]}
    with pytest.raises(InputError, match=r"^[^\n]*row 3 \(50% of the exposure\): bank 'Total'"):
        read_register(pd.DataFrame(rows).assign(factor="F", pd=0.01, lgd=[0.6, 0.6, 1.2]))


def test_a_bank_in_another_case_is_pointed_out():
    banks = pd.DataFrame({"bank": ["NORD"]})
    with pytest.raises(InputError, match="this table has 'NORD', in another case"):
        read_banks(banks, ["Nord"])
    settled = TableFile(file=banks, recode={"bank": {"NORD": "Nord"}})
    assert read_banks(settled, ["Nord"])["bank"].tolist() == ["Nord"]


def test_percent_for_all_columns_spares_the_year():
    history = pd.DataFrame({"year": [2000, 2001], "pd": [1, 3]})
    found = worst_years(TableFile(file=history, percent=["*"]))
    assert found[["year", "pd_scale"]].to_numpy().tolist() == [[2001, 3]]


def test_growth_in_percent_by_sign_or_by_declaration():
    def growth(value, **declared):
        rows = pd.DataFrame({"scenario": "a", "year": [2026], GDP: value, "nominal_growth_pct": 3})
        return read_scenarios(TableFile(file=rows, **declared), [], None).values(GDP).item()

    assert growth("-2%") == growth(-0.02, fractions=[GDP]) == -2
    with pytest.raises(InputError, match="look like fractions"):
        growth(-0.02)


def test_a_forecast_in_fractions_of_a_history_in_percent():
    history = pd.DataFrame({"period": range(1, 13), "gdp": np.linspace(-3, 4, 12)})
    forecast = pd.DataFrame({"quarter": [13], "series": "gdp", "forecast": -0.02})
    with pytest.raises(InputError, match=r"'gdp' runs from -0.02 to -0.02, .* from -3 to 4"):
        kernel_cutoffs(forecast, history, bad="low")


@pytest.mark.parametrize("scale", [100, 0.01])
def test_ratios_to_predict_in_another_unit(scale):
    firms = pd.DataFrame({"equity": np.linspace(0.1, 0.5, 40), "default": [1, 0] * 20})
    fit = fit_logit(firms, ratios=["equity"])
    with pytest.raises(InputError, match=r"against 0\.3 in the fit"):
        fit.predict(firms * scale)


def test_a_description_of_losses_is_no_market_plan(tmp_path):
    (tmp_path / "losses.csv").write_text("Tag,bank,put\n31.03.2026,A,5\n")
    (tmp_path / "losses.toml").write_text('file = "losses.csv"\ncolumns = { date = "Tag" }')
    assert read_history(tmp_path / "losses.toml", "put", None)[0]["A"].tolist() == [5]


def test_a_bond_listed_twice():
    bonds = pd.DataFrame({"country": ["A", "A"], "maturity": 5, "amount": 1})
    with pytest.raises(InputError, match="Row 2 is a duplicate of row 1"):
        read_bonds(bonds, ["A"], read_settings(None))
    for name, rows in {"repeats": 2, "drop-repeats": 1}.items():
        settled = TableFile(file=bonds, accept=[name])
        assert len(read_bonds(settled, ["A"], read_settings(None))) == rows
