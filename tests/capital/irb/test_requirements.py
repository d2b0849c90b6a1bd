import io
import json
import math
from pathlib import Path
from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest

from dstress import InputError, Notice, TableFile
from dstress.capital import irb_capital, irb_risk_weights
from tests.studies import loans

# Basel Committee on Banking Supervision, Basel II (June 2006), Annex 5: illustrative risk
# weights in percent, without the factor of 1.06.
ANNEX_5 = Path(__file__).parents[2] / "reference" / "irb_risk_weights.csv"


def weights(n=1, options=None, **columns):
    register = loans(n, **{"lgd": 0.45, "asset_class": "corporate"} | columns)
    return irb_risk_weights(
        TableFile(file=register, fractions=["pd"]), rules="source", **options or {}
    )["risk_weight"].to_numpy()


def test_annex_5(cli):
    done = cli("irb", ANNEX_5, "--by-row", "--rules", "source", "--format", "csv")
    rows, published = pd.read_csv(io.StringIO(done.out)), pd.read_csv(ANNEX_5)
    assert (done.status, done.err, len(rows)) == (0, "", 100)
    pd.testing.assert_frame_equal(rows[published.columns], published)
    np.testing.assert_allclose(100 * rows["risk_weight"], published["rw_percent"], atol=0.01)


@pytest.mark.parametrize(
    ("p", "maturity", "turnover"), [(2e-5, 5, 27.5), (0.02, 1, 49), (0.6, 4, 5)]
)
def test_paragraph_272_written_out(p, maturity, turnover):
    normal, share = NormalDist(), (1 - math.exp(-50 * p)) / (1 - math.exp(-50))
    r = 0.12 * share + 0.24 * (1 - share) - 0.04 * (1 - (turnover - 5) / 45)
    b = (0.11852 - 0.05478 * math.log(p)) ** 2
    z = (1 - r) ** -0.5 * normal.inv_cdf(p) + (r / (1 - r)) ** 0.5 * normal.inv_cdf(0.999)
    k = (0.45 * normal.cdf(z) - p * 0.45) / (1 - 1.5 * b) * (1 + (maturity - 2.5) * b)
    assert weights(pd=p, maturity=maturity, turnover=turnover) == pytest.approx(12.5 * k, rel=1e-9)


def test_blanks_and_a_turnover_of_zero_take_the_defaults():
    blank = weights(2, asset_class=" Corporate", maturity=np.nan, turnover=[np.nan, 0])
    assert blank == pytest.approx(0.9232, abs=5e-5)
    assert weights() == blank[0]


def test_only_corporates_have_a_size_and_only_wholesale_a_maturity():
    classes = ["corporate", "sovereign", "institutions", "mortgage", "revolving", "retail"]
    found = weights(6, asset_class=classes, turnover=1.0, maturity=[2.5] * 3 + [30, 0.1, 4])
    assert found == pytest.approx([0.7240, 0.9232, 0.9232, 0.5640, 0.1722, 0.4577], abs=1e-4)


def test_maturities_are_kept_within_one_to_five_years():
    found = weights(4, maturity=[1, 5, 0.25, 30])
    assert found[2:].tolist() == found[:2].tolist()


@pytest.mark.parametrize("turnover", [5, 50])
@pytest.mark.parametrize("maturity", [1.5, 2.5, 5])
def test_weights_rise_with_the_pd_through_the_pole(maturity, turnover):
    pole = math.exp((0.11852 - math.sqrt(2 / 3)) / 0.05478)
    pds = np.sort([0, 1e-300, pole, *np.geomspace(1e-12, 0.1, 1500)])
    found = weights(len(pds), pd=pds, maturity=maturity, turnover=turnover)
    assert found[:2].tolist() == [0, 0]
    assert (np.diff(found[1:]) > 0).all()


def test_a_defaulted_row_has_only_expected_loss():
    book = loans(2, pd=[1, 0], ead=100.0, lgd=0.4, asset_class="retail")
    bank = irb_capital(book, rules="source").iloc[0]
    assert (bank["el"], bank["rwa"]) == (40, 0)


def test_floor_and_scaling():
    rows = {"asset_class": ["corporate", "sovereign", "retail"], "pd": 0.0}
    basel = weights(3, {"pd_floor": 0.0003, "scaling": 1.06}, **rows)
    assert basel / 1.06 == pytest.approx([0.1444, 0, 0.0445], abs=1e-4)
    own = weights(3, {"pd_floor": {"sovereign": 0.0005}}, **rows)
    assert own == pytest.approx([0, 0.1965, 0], abs=1e-4)


def test_a_bank_never_takes_another_banks_pd():
    rows = loans(2, bank=["A", "B"], borrower="1001", ead=[1000, 1], pd=[0.002, 1], lgd=0.45)
    for by_facility in (True, False):
        book = rows.assign(asset_class="corporate")
        first = irb_capital(book, rules="source", by_facility=by_facility).iloc[0]
        assert (round(first["rwa"]), first["el"]) == (439, pytest.approx(0.9))


def test_a_firm_with_two_pds_at_one_bank_is_in_doubt():
    rows = loans(4, borrower=["a", "a", "", ""], pd=[0.001, 0.01, 0.001, 0.01], lgd=0.45)
    rows["asset_class"] = "corporate"
    with pytest.raises(InputError, match=r"(?s)row 1 \(25% of the exposure\).*highest-pd"):
        irb_risk_weights(rows)
    for found in (
        irb_risk_weights(TableFile(file=rows, accept=["highest-pd"])),
        irb_risk_weights(rows, by_facility=False),
    ):
        assert found["risk_weight"].tolist() == pytest.approx(
            [0.9232, 0.9232, 0.2965, 0.9232], abs=1e-4
        )


def test_the_asset_class_is_never_assumed():
    homes = loans(2, ead=500.0, pd=[0.005, 0.01], lgd=0.2)
    with pytest.raises(InputError, match=r"no column 'asset_class'.*constants = "):
        irb_capital(homes)
    with pytest.raises(InputError, match='asset_class = "exposure_class"'):
        irb_capital(homes.assign(exposure_class="mortgage"))
    declared = TableFile(file=homes, constants={"asset_class": "mortgage"})
    assert round(irb_capital(declared, rules="source").at[0, "rwa"]) == 203


def test_a_column_that_the_result_replaces_gets_a_notice():
    with pytest.warns(Notice, match="replaces the column"):
        assert weights(risk_weight=1.0) == pytest.approx(0.9232, abs=1e-4)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"asset_class": "mortage"}, {}, "row 1: asset_class 'mortage'.*Did you mean 'mortgage'"),
        ({"asset_class": ""}, {}, "row 1: asset_class is blank"),
        ({"tenor": 5}, {}, 'maturity = "tenor"'),
        ({"maturity": 36}, {}, "months"),
        ({"turnover": 5e6}, {}, r"(?s)turnover is read in EUR m.*accept = ..units"),
        ({"turnover": 2e5}, {}, "Give it in millions"),
        ({"maturity": -1}, {}, "row 1: maturity '-1'"),
        ({"pd": 5}, {}, "row 1: pd '5'"),
        ({"bank": "system"}, {}, "Rename the bank"),
        ({}, {"pd_floor": 0.03}, "0.0003 is"),
        ({}, {"pd_floor": {"retial": 0.001}}, "Did you mean 'retail'"),
        ({}, {"scaling": math.nan}, "scaling"),
    ],
)
def test_refusals(columns, options, message):
    with pytest.raises(InputError, match=message):
        irb_capital(loans(**{"asset_class": "corporate"} | columns), rules="source", **options)


@pytest.mark.slow
def test_command_sums_by_bank_and_keeps_the_order_of_rows(cli, tmp_path):
    path = tmp_path / "book.csv"
    path.write_text(
        "bank;ead;pd;lgd;asset_class\nNA;200;1%;0,45;corporate\n007;50;0;0,45;corporate\n"
        "NA;100;1%;0,25;mortgage\n"
    )
    banks = json.loads(cli("irb", path, "--rules", "source", "--format", "json").out)
    assert [bank["bank"] for bank in banks] == ["007", "NA", "system"]
    rwa = 200 * 0.9232 + 100 * 0.3133
    expected = {"ead": 350, "el": 1.15, "capital": 0.08 * rwa, "rwa": rwa, "risk_weight": rwa / 350}
    assert {name: banks[2][name] for name in expected} == pytest.approx(expected, rel=1e-4)
    rows = json.loads(cli("irb", path, "--by-row", "--format", "json").out)
    assert [row["ead"] for row in rows] == [200, 50, 100]
    floors = ["--pd-floor", "corporate=0.0005", "--pd-floor", "0.0003"]
    floored = json.loads(cli("irb", path, *floors, "--rules", "source", "--format", "json").out)
    assert floored[0]["risk_weight"] == pytest.approx(0.1965, abs=1e-4)
    assert "system" in cli("irb", path).out
    assert cli("irb", path, "--pd-floor", "low").status == 2
    assert "no column 'bank', 'ead'" in cli("irb", ANNEX_5).err


def test_eba_register(shared_data):
    banks = irb_capital(shared_data / "eba2016" / "register.csv", rules="source").set_index("bank")
    assert len(banks) == 52
    assert banks.at["system", "ead"] == pytest.approx(21_580_689, abs=0.5)
    assert banks.at["system", "el"] == pytest.approx(59_871.35, abs=0.005)
    assert banks["risk_weight"].between(0.1, 1.5).all()
