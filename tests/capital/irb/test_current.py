import io
from math import exp, log, sqrt
from pathlib import Path
from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest

from dstress import InputError, Notice, TableFile
from dstress.capital import irb_capital, irb_risk_weights, irb_stress, stressed_ratios
from tests.studies import study

CARD_HOLDER = Path(__file__).parents[2] / "cases/retail-pd/book.csv"
CLASSES = ["corporate", "sovereign", "institutions", "mortgage", "revolving", "retail"]
WEIGHT = 0.923168  # of a corporate with a PD of 1% and an LGD of 45%: Basel II's Annex 5 has 92.32%
FIRMS = pd.DataFrame(
    {"bank": ["A", "A", "B"], "ead": 100, "standardised_rwa": [250, 50, 100]}
).assign(asset_class="corporate", pd=0.01, lgd=0.45)


def weights(rows, **options):
    return irb_risk_weights(pd.DataFrame(rows), **options)


def corporate_weight(pd, lgd, multiplier=1.0, relief=0.0):
    """CRE31.5 and 31.7 at a maturity of 2.5 years."""
    normal, w = NormalDist(), (1 - exp(-50 * pd)) / (1 - exp(-50))
    r = multiplier * (0.12 * w + 0.24 * (1 - w) - relief)
    worst = normal.cdf(normal.inv_cdf(pd) / sqrt(1 - r) + sqrt(r / (1 - r)) * normal.inv_cdf(0.999))
    return 12.5 * lgd * (worst - pd) / (1 - 1.5 * (0.11852 - 0.05478 * log(pd)) ** 2)


def test_each_class_has_its_floors():
    rows = {"asset_class": CLASSES, "pd": 0.0001, "lgd": 0.02, "large_financial": False}
    with pytest.warns(Notice) as told:
        result = weights(rows)
    assert "4 row(s), from row 1, have an lgd below its floor" in str(told[0].message)
    assert "1 row(s), from row 3, are large corporates or financial" in str(told[1].message)
    assert result["irb_pd"].tolist() == [0.0005, 0.0001, 0.0005, 0.0005, 0.001, 0.0005]
    assert result["irb_lgd"].tolist() == [0.25, 0.02, 0.45, 0.05, 0.5, 0.3]
    # Annex 5 has 19.65% at a PD of 0.05% and an LGD of 45%, and K is linear in the LGD.
    assert result["risk_weight"][0] == pytest.approx(0.1965 * 25 / 45, abs=5e-5)


def test_a_rows_own_floors_replace_those_of_its_class_and_the_option_only_raises_them():
    rows = {"asset_class": ["revolving", "corporate"], "pd": 0.0001, "lgd": [0.6, 0.12]}
    rows |= {"pd_floor": [0.0005, None], "lgd_floor": [None, 0.1]}
    result = weights(rows, pd_floor={"revolving": 0.0003, "corporate": 0.002})
    assert result[["irb_pd", "irb_lgd"]].to_numpy().tolist() == [[0.0005, 0.6], [0.002, 0.12]]


def test_large_financial_firms_have_a_higher_correlation():
    rows = {"asset_class": ["institutions"] * 2 + ["corporate"], "pd": 0.01, "lgd": 0.45}
    marked = rows | {"large_financial": ["no", "TRUE", "1"], "turnover": [None, None, 5]}
    expected = [
        WEIGHT,
        corporate_weight(0.01, 0.45, 1.25),
        corporate_weight(0.01, 0.45, 1.25, 0.04),
    ]
    np.testing.assert_allclose(weights(marked)["risk_weight"], expected, rtol=1e-6)
    assert weights(marked, rules="source")["risk_weight"][1] == pytest.approx(WEIGHT)
    with pytest.warns(Notice, match="2 row.*without a value for large_financial"):
        np.testing.assert_allclose(weights(rows)["risk_weight"], WEIGHT, rtol=1e-6)


def test_the_output_floor_binds_on_each_banks_sum():
    with pytest.warns(Notice, match="binds for 'A', fully loaded at 72.5%"):
        result = irb_capital(FIRMS)
    rwa = [217.5, 100 * WEIGHT, 217.5 + 100 * WEIGHT]
    np.testing.assert_allclose(result["rwa"], rwa, rtol=1e-6)
    np.testing.assert_allclose(result["capital"], 0.08 * np.array(rwa), rtol=1e-6)
    np.testing.assert_allclose(result["unfloored_rwa"] / WEIGHT, [200, 100, 300], rtol=1e-6)
    assert result["standardised_rwa"].tolist() == [300, 100, 400]
    assert result["output_floor"].tolist() == [0.725] * 3
    older = irb_capital(FIRMS, rules="source")
    for unfloored in (irb_capital(FIRMS, output_floor=0.55), older):
        assert unfloored["rwa"][0] == pytest.approx(200 * WEIGHT)
    with pytest.warns(Notice, match="no standardised_rwa for 'B'"):
        result = irb_capital(FIRMS.assign(standardised_rwa=[250, 50, None]), output_floor=0.725)
    np.testing.assert_allclose(result["rwa"], rwa, rtol=1e-6)
    np.testing.assert_equal(result["output_floor"].to_numpy(), [0.725, np.nan, 0.725])


@pytest.mark.parametrize(
    ("date", "given", "share"),
    [
        (None, 2026, 0.55),
        (None, 2029.0, 0.7),
        (None, 2030, 0.725),
        ("2026-06-30", None, 0.55),
        ("31.12.2025", None, 0.5),
        ("2027Q4", None, 0.6),
        ("2015-12-31", None, 0.725),
        ("2026-06-30", 0.6, 0.6),
    ],
)
@pytest.mark.filterwarnings("ignore:.*fully loaded")
def test_the_output_floor_follows_the_year_and_the_result_says_its_share(date, given, share):
    homes = FIRMS[:1].assign(asset_class="mortgage", ead=1000, pd=0.003, lgd=0.12)
    homes = homes.assign(standardised_rwa=350, **{"Reporting date": date} if date else {})
    row = irb_capital(homes, output_floor=given).iloc[0]
    assert (row["rwa"], row["output_floor"]) == pytest.approx((350 * share, share))


def test_the_command_takes_todays_floors_unless_asked(cli, tmp_path):
    path = tmp_path / "book.csv"
    path.write_text(
        "bank,asset_class,ead,pd,lgd\nA,corporate,1000,0.0001,0.10\nA,revolving,100,0.0002,0.3\n"
    )
    for options, rwa in [([], 112.2), (["--rules", "source"], 17.2)]:
        printed = pd.read_csv(io.StringIO(cli("irb", path, *options, "--format", "csv").out))
        assert round(printed.at[0, "rwa"], 1) == rwa


def test_large_corporates_and_financial_firms_take_the_foundation_lgd():
    rows = {"asset_class": ["corporate"] * 6 + ["institutions"] * 2, "pd": 0.01}
    rows["turnover"] = [500, 500.1, 900, 900, 900, 10, None, None]
    rows["lgd"] = [0.3, 0.3, 0.5, 0.8, 0.3, 0.3, 0.2, 0.2]
    rows["foundation_lgd"] = [None, None, None, None, 0.2, None, None, 0.1125]
    rows["large_financial"] = [False] * 5 + [True, False, False]
    with pytest.warns(Notice, match="5 row.*from row 2.*own foundation_lgd"):
        result = weights(rows)
    assert result["irb_lgd"].tolist() == [0.3, 0.4, 0.4, 0.75, 0.2, 0.45, 0.45, 0.1125]
    assert result["risk_weight"][1] == pytest.approx(WEIGHT * 40 / 45)
    assert weights(rows, rules="source")["risk_weight"][1] == pytest.approx(WEIGHT * 30 / 45)


def test_standardised_weights_in_place_of_amounts_are_doubted():
    rows = FIRMS.assign(standardised_rwa=[1, 1.5, 1])
    with pytest.raises(InputError, match="standardised_rwa of 'A', 'B' is below 5% of the ead"):
        irb_capital(rows)
    assert irb_capital(TableFile(file=rows, accept=["units"])).at[0, "standardised_rwa"] == 2.5
    with pytest.raises(InputError, match="standardised_rwa"):
        irb_capital(FIRMS.rename(columns={"standardised_rwa": "RWA (SA)"}))
    irb_capital(FIRMS.assign(standardised_rwa=0, asset_class="sovereign"))


def test_a_result_without_an_output_floor_says_so():
    result = irb_capital(FIRMS.drop(columns="standardised_rwa"))
    assert result["output_floor"].isna().all()
    assert "no output floor applies" in result.attrs["notices"][0]


def test_rows_have_no_output_floor(cli):
    assert "Leave out --by-row" in cli("irb", CARD_HOLDER, "--by-row", "--output-floor", 0.5).err


def test_expected_loss_takes_the_floors():
    with pytest.warns(Notice, match="lgd below its floor"):
        result = irb_capital(FIRMS.assign(pd=0.0001, lgd=0.1), output_floor=0)
    assert result["el"].iloc[-1] == pytest.approx(300 * 0.0005 * 0.25)


def test_a_stress_is_floored_after_its_scales():
    book = FIRMS.assign(lgd=0.2, standardised_rwa=[100, 100, 10])
    with pytest.warns(Notice, match="lgd below its floor"):
        result = irb_stress(book, lgd_scale=[1.2, 2.25]).groupby("bank")["capital"]
    np.testing.assert_allclose(result.get_group("A"), [11.6, 11.6, 16 * WEIGHT], rtol=1e-6)
    np.testing.assert_allclose(
        result.get_group("B"), 8 * WEIGHT * np.array([25, 25, 45]) / 45, rtol=1e-6
    )


def test_the_stressed_ratio_takes_the_current_charge():
    rows = FIRMS[:1].assign(borrower="x", factor="S", large_financial=True)
    plain = study(rows)
    banks = pd.DataFrame({"bank": ["A"], "tier1": 20, "other_rwa": 0, "provisions": 1})
    portfolio = plain.portfolio.model_copy(update={"banks": banks})
    given = plain.model_copy(update={"portfolio": portfolio})
    floored = stressed_ratios(given, denominator="irb", output_floor=2026).iloc[0]
    assert (floored["rwa_unstressed"], floored["output_floor"]) == pytest.approx((137.5, 0.55))
    result = stressed_ratios(given, denominator="irb", output_floor=0)
    assert result["rwa_unstressed"][0] == pytest.approx(100 * corporate_weight(0.01, 0.45, 1.25))


@pytest.mark.parametrize(("options", "weight"), [(["--by-borrower"], 0.494), ([], 0.081)])
def test_a_mortgage_keeps_its_own_pd_unless_asked(cli, options, weight):
    for rules in ("source", "current"):
        outcome = cli("irb", CARD_HOLDER, "--by-row", "--rules", rules, *options, "--format", "csv")
        row = pd.read_csv(io.StringIO(outcome.out)).iloc[0]
        assert (round(row["risk_weight"], 3), row["rules"], outcome.err) == (weight, rules, "")


def test_only_retail_defaults_go_by_facility():
    rows = {"borrower": list("ppff"), "asset_class": ["mortgage", "revolving", *["corporate"] * 2]}
    book = pd.DataFrame(rows | {"pd": [0.01, 1, 0.01, 1], "lgd": 0.5})
    result = irb_risk_weights(TableFile(file=book, accept=["highest-pd"]))
    assert result["irb_pd"].tolist() == [0.01, 1, 1, 1]


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({}, {"scaling": 1.06}, "no scaling factor"),
        ({}, {"rules": "basel3"}, "There are no rules 'basel3'"),
        ({}, {"output_floor": 72.5}, "0.725 is the final"),
        ({}, {"output_floor": 0.55, "rules": "source"}, "Leave out --rules source"),
        ({"standardised_rwa": [1, None, 1]}, {}, "blank, unlike in other rows of 'A'"),
        ({"standardised_rwa": 1e5}, {}, "more than 12.5 times the ead of 'A', 'B'"),
        ({"large_financial": "big"}, {}, "Write true or false"),
        (
            {"large_financial": True, "asset_class": "retail"},
            {},
            "Only corporates and institutions",
        ),
        ({"foundation_lgd": 0.4, "asset_class": "retail"}, {}, "no foundation approach"),
        ({}, {"output_floor": 2024}, "a year from 2025 on"),
        ({"pd_floor": 0.05}, {}, "pd_floor"),
    ],
)
def test_bad_input(columns, options, message):
    with pytest.raises(InputError, match=message):
        irb_capital(FIRMS.assign(**columns), **options)
