"""Reading a panel of filings."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dstress import InputError, TableFile
from dstress.banks.panel import FLOWS, read_panel
from dstress.macro import fit_link
from dstress.synthetic.filings import SEVERITY

FACTORS = list(SEVERITY)


def read(source):
    return read_panel(source, FACTORS, None)


def summed(panel):
    years = [panel["bank"], panel["quarter"].str[:4]]
    return panel.assign(**panel[list(FLOWS)].groupby(years).cumsum())


def test_year_to_date_gives_each_quarters_flow_in_any_order_of_rows(made):
    rows = summed(made.panel).query("bank != 'Bank 01' or quarter != '2020Q2'")
    rows = rows.sample(frac=1, random_state=0).rename(columns={"fees": "Other"})
    names = [name for name in FLOWS if name != "fees"]
    found = read(TableFile(file=rows, columns={"fees": "Other"}, year_to_date=[*names, "Other"]))
    plain = read(made.panel)
    for name in FLOWS:
        expected = plain.values[name].copy()
        after_a_gap = np.isnan(np.roll(expected, 1, axis=0)) & (np.arange(60) % 4 > 0)[:, None]
        expected[after_a_gap] = np.nan
        expected[[37, 38], 0] = np.nan
        assert_allclose(found.values[name], expected, atol=1e-9)


def test_sums_that_restart_are_no_flows(made):
    rows = summed(made.panel)
    restart = (rows["bank"] == "Bank 01") & (rows["quarter"] == "2025Q4")
    rows.loc[restart, list(FLOWS)] = made.panel.loc[restart, list(FLOWS)]
    assert np.isnan(read(TableFile(file=rows, year_to_date=list(FLOWS))).values["fees"][-1, 0])


def thousands_from_2020(panel):
    scale = np.where(panel["quarter"] > "2020", 1000, 1)
    return panel.assign(**panel.select_dtypes("number").mul(scale, axis=0))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (summed, r'year_to_date = \["credit_losses", "provisions", "interest_income"'),
        (lambda p: TableFile(file=p, year_to_date=["operating_cost"]), "take it out of year_to"),
        (lambda p: TableFile(file=p, year_to_date=["feez"]), "names no column 'feez'"),
        (lambda p: p.assign(operating_cost=-p["operating_cost"]), "mostly negative"),
        (lambda p: p.assign(interest_income=p["interest_income"] / 1000), "one currency unit"),
        (lambda p: p.assign(npl=1000 * p["npl"]), "npl exceeds loans"),
        (lambda p: p.assign(cet1=p["cet1"] / p["rwa"]), "the median bank's cet1"),
        (thousands_from_2020, "fold in 2020Q1"),
        (lambda p: p.drop(columns="cet1"), "'cet1' or 'tier1'"),
        (lambda p: p.drop(columns="loans_finance"), "loans_finance"),
        (lambda p: p.iloc[[*range(len(p)), 0]], "appears again"),
        (
            lambda p: p[p["quarter"].str.endswith("4")].assign(
                quarter=lambda x: x["quarter"].str[:4]
            ),
            "no calendar quarter",
        ),
    ],
)
def test_a_panel_that_would_be_misread_is_refused(made, change, words):
    with pytest.raises(InputError, match=words):
        read(change(made.panel))


def test_other_tables_refuse_year_to_date(made):
    with pytest.raises(InputError, match="Remove year_to_date"):
        fit_link(TableFile(file=made.rates, year_to_date=["finance"]), made.macro)
