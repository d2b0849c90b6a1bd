import io
from contextlib import nullcontext
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr, ndtri
from scipy.stats import binom

from dstress import InputError, TableFile, open_cube
from dstress.capital import irb_stress, simulated_stress, worst_years
from tests import studies

loans = partial(studies.loans, asset_class="corporate", standardised_rwa=0.5)

# Table 7 of the parameter stress study: German default rates, loss rates and asset correlations.
TABLE_7 = pd.DataFrame(
    {
        "year": range(1996, 2003),
        "pd": np.array([0.78, 0.80, 0.79, 0.64, 0.68, 1.11, 1.28]) / 100,
        "lgd": [0.29, 0.35, 0.35, 0.41, 0.35, 0.53, 0.34],
        "correlation": [0.103, 0.142, 0.114, 0.046, 0.069, 0.118, 0.129],
    }
)
JOINT = {"pd_scale": 1.61, "lgd_scale": 1.51, "correlation_scale": 1.71}


def system(results):
    return results[results["bank"] == "system"].set_index("case")


def vasicek(p, correlation, level):
    return ndtr((ndtri(p) + np.sqrt(correlation) * ndtri(level)) / np.sqrt(1 - correlation))


def test_worst_year_of_table_7():
    years = worst_years(TABLE_7.iloc[::-1])
    assert years["year"].tolist()[:2] == [2001, 2002]
    rises = (100 * (years.filter(like="_scale") - 1)).round().to_numpy()
    assert rises[:2].tolist() == [[63, 51, 71], [15, -36, 9]]
    # The study's +61% is from unrounded rates, and the printed ones allow it.
    unrounded = pd.DataFrame({"year": [2000, 2001], "pd": [0.0068499, 0.0110501]})
    assert round(worst_years(unrounded).at[0, "pd_scale"], 2) == 1.61


@pytest.mark.parametrize(
    ("history", "message"),
    [
        (TABLE_7.drop(2), "row 3: year 1999 is not"),
        (TABLE_7.iloc[[0, 1, 1]], "row 3: year 1997 is not"),
        (TABLE_7.assign(lgd=[0.3, np.nan, *[0.3] * 5]), "row 2: lgd is blank or 0"),
        (TABLE_7.assign(pd=[0, *[0.01] * 6]), "row 1: pd is blank or 0"),
        (TABLE_7.assign(pd=TABLE_7["pd"] * 100), "percent sign"),
        (TABLE_7.head(1), "at least two"),
    ],
)
def test_unusable_histories(history, message):
    with pytest.raises(InputError, match=message):
        worst_years(history)


@pytest.mark.parametrize(
    ("name", "header"), [("lgd", "loss_given_default"), ("lgd", "severity"), ("correlation", "rho")]
)
def test_a_misnamed_parameter_is_refused(name, header):
    with pytest.raises(InputError, match=f'{name} = "{header}"'):
        worst_years(TABLE_7.rename(columns={name: header}))


def test_a_column_of_something_else_is_no_parameter():
    assert list(worst_years(TABLE_7[["year", "pd"]].assign(gdp_growth=0.02)))[2:] == ["pd_scale"]


def test_irb_stress_moves_along_annex_5():
    found = system(irb_stress(loans(lgd=0.45), pd_scale=[2, 1.3], lgd_scale=1.5))
    annex_5 = {
        "base": 92.32,
        "PD +30%": 100.95,
        "PD +100%": 114.86,
        "LGD +50%": 92.32 * 1.5,
        "PD +100%, LGD +50%": 114.86 * 1.5,
    }
    assert found.index.tolist() == list(annex_5)
    assert (1250 * found["capital_share"]).tolist() == pytest.approx(list(annex_5.values()), 1e-4)
    assert found.at["LGD +50%", "change"] == pytest.approx(0.5)
    assert found["el"].iloc[-1] == pytest.approx(0.02 * 0.675)


def test_frozen_and_scaled_correlations():
    found = system(irb_stress(loans(lgd=0.95, maturity=1), freeze_correlations=True, **JOINT))
    base = 0.12 + 0.12 * np.exp(-0.5)
    pds, lgd = 0.01 * found["pd_scale"], np.minimum(0.95 * found["lgd_scale"], 1)
    expected = lgd * (vasicek(pds, base * found["correlation_scale"], 0.999) - pds)
    np.testing.assert_allclose(found["capital"], expected, rtol=1e-12)
    assert found.index[-2:].tolist() == ["PD +61%, LGD +51%", "PD +61%, LGD +51%, correlation +71%"]


def test_the_floor_applies_after_the_scale():
    book = loans(pd=0.0001, lgd=0.45)
    found = system(irb_stress(book, pd_scale=[2, 5], pd_floor=0.0003, rules="source"))
    assert (1250 * found["capital"]).tolist() == pytest.approx([14.44, 14.44, 19.65], abs=0.01)


def test_capital_plus_el_rises_where_capital_falls(cli, tmp_path):
    book = loans(pd="25%", lgd=0.45, ead=100.0, standardised_rwa=100)
    found = system(irb_stress(book, pd_scale=3))
    assert found["capital"].round(2).tolist() == [19.73, 10.11]
    assert (found["capital_plus_el"] - found["capital"]).tolist() == pytest.approx([11.25, 33.75])
    assert found["capital_plus_el_change"].iloc[-1] == pytest.approx(43.86 / 30.98 - 1, abs=5e-4)
    book.to_csv(tmp_path / "book.csv", index=False)
    title, _, _, bank, *_ = cli("irb-stress", tmp_path / "book.csv", "--pd-scale", 3).out.split(
        "\n"
    )
    assert "plus expected loss" in title
    assert "output floor: 0.725" in title
    assert bank.split()[1:] == ["30.98", "43.86"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pd_scale": -0.1}, "1.61 is a rise"),
        ({"pd_scale": [1.5, 1.500001]}, "four digits"),
        ({"correlation_scale": 6}, "1 or more"),
        ({"history": TABLE_7, "lgd_scale": 1.2}, "not both"),
        ({"history": TABLE_7, "rank": 5}, "4 year"),
        ({"rank": 2}, "Give the history"),
    ],
)
def test_refused_cases(options, message):
    with pytest.raises(InputError, match=message):
        irb_stress(loans(), **options)


@pytest.mark.slow
def test_simulated_stress_against_closed_forms(client, tmp_path):
    """A granular book has Vasicek's quantile, and a pool of 40 loans a mixed binomial one."""
    register = loans(
        3,
        bank=["fine", "loaded", "pool"],
        count=[np.inf, np.inf, 40],
        loading=[np.nan, 0.3, np.nan],
        ead=[100.0, 50.0, 40.0],
        lgd=0.45,
    ).drop(columns="factor")
    out = tmp_path / "kept.zarr"
    found = simulated_stress(register, level=0.99, draws=32_000, cube=out, client=client, **JOINT)
    assert open_cube(out).sizes["scenario"] == 6
    assert "accept" not in str(found.attrs.get("notices"))
    irb = 0.12 + 0.12 * np.exp(-0.5)
    nodes, mass = np.polynomial.hermite_e.hermegauss(150)
    for row in found[found["bank"] != "system"].itertuples():
        p, lgd = 0.01 * row.pd_scale, 0.45 * row.lgd_scale
        r = (0.09 if row.bank == "loaded" else irb) * row.correlation_scale
        assert row.el == pytest.approx(row.ead * p * lgd)
        assert row.base_irb_share == pytest.approx(0.9232 / 12.5, abs=1e-5)
        if row.bank == "pool":
            rates = ndtr((ndtri(p) + np.sqrt(r) * nodes) / np.sqrt(1 - r))
            defaults = round(row.var / lgd)
            above = binom.sf([[defaults], [defaults - 1]], 40, rates) @ mass / mass.sum()
            reach = 4 * np.sqrt(0.01 * 0.99 / 32_000)
            assert above[0] - reach <= 0.01 <= above[1] + reach
        else:
            assert abs(row.var_share - lgd * vasicek(p, r, 0.99)) < 4 * row.var_share_se
            assert 0 < row.var_se < 0.05 * row.var


@pytest.mark.parametrize("stress", [irb_stress, simulated_stress])
@pytest.mark.parametrize("name", ["pd_scale", "lgd_scale"])
def test_a_scale_in_percent_is_refused(stress, name):
    with pytest.raises(InputError, match=f"{name} 150 seems to be in percent. Write 1.5 for 150%"):
        stress(loans(), **{name: [1.2, 150]})


def test_another_header_for_large_financial_firms_is_in_doubt():
    with pytest.raises(InputError, match='large_financial = "LFSE flag"'):
        irb_stress(loans().assign(**{"LFSE flag": "true"}))


@pytest.mark.slow
def test_a_large_scale_can_be_accepted_and_is_disclosed_once(client):
    book = TableFile(file=loans(count=np.inf, lgd=0.5), accept=["units"])
    found = simulated_stress(book, pd_scale=25, level=0.9, draws=2000, client=client)
    assert found["el"].iloc[-1] == pytest.approx(25 * found["el"].iloc[0])
    assert len(found.attrs["notices"]) == 1


def test_simulation_errors_name_the_file_and_its_row(tmp_path):
    path = tmp_path / "book.csv"
    loans(2, count=[1, 2.5]).to_csv(path, index=False)
    with pytest.raises(InputError, match=r"book.csv, row 3: count 2.5"):
        simulated_stress(path)
    with pytest.raises(InputError, match="1 or more"):
        simulated_stress(loans(), asset_correlation=0.6, correlation_scale=2)


@pytest.mark.slow
def test_commands(cli, client, tmp_path, monkeypatch):
    book, history = tmp_path / "book.csv", tmp_path / "history.csv"
    loans(lgd=0.45, count=np.inf).to_csv(book, index=False)
    TABLE_7.to_csv(history, index=False)
    assert cli("worst-years", history).out.splitlines()[2].split()[:3] == ["1", "2001", "1.632"]
    *_, header, _, bank, _, _ = cli("irb-stress", book).out.splitlines()
    assert " ".join(header.split()) == "bank base PD +5% PD +10% PD +20% PD +30% PD +50%"
    assert bank.split()[1::5] == ["7.385", "8.447"]  # Annex 5 at 1% and 1.5%, over 12.5
    second = cli("irb-stress", book, "--history", history, "--rank", 2, "--format", "csv")
    assert pd.read_csv(io.StringIO(second.out))["lgd_scale"].iloc[-1] == pytest.approx(34 / 53)

    monkeypatch.setattr("dstress.simulation.cluster.local_client", lambda _: nullcontext(client))
    options = ["--pd-scale", 2, "--asset-correlation", 0.1, "--level", 0.99, "--draws", 20_000]
    _, irb, var, _, error, *_ = cli("simulated-stress", book, *options).out.splitlines()[3].split()
    assert irb == "7.385"
    assert abs(float(var) - 45 * vasicek(0.01, 0.1, 0.99)) < 4 * float(error) + 0.005
