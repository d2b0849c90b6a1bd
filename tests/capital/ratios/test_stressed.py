import json

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.special import ndtr, ndtri
from scipy.stats import norm

from dstress import InputError, Notice, Study, TableFile
from dstress.capital import (
    crash_ratios,
    economic_capital,
    irb_capital,
    sector_pd_losses,
    stressed_ratios,
)
from tests.simulation.migration.cases import rated
from tests.studies import GAMMA, GAUSSIAN, loans, mixed_register, study, write_study

# Risk weights at an LGD of 45%, from Annex 5 of Basel II. Tripling a PD of 1% blends to 2%.
CORPORATE = {0.01: 0.9232, 0.02: 1.1486, 0.03: 1.2844}
MORTGAGE = {0.01: 0.5640, 0.02: 0.8794}
TRIPLE = {"name": "triple", "pd_scale": 3}
CRASH = {"name": "crash", "worse_than": {"A": 0.95}}
BOOK = loans(
    2, bank=["Y", "X"], asset_class=["mortgage", "corporate"], ead=[2000.0, 1000.0], lgd=0.45
)
BANKS = pd.DataFrame(
    {"bank": ["Y", "X"], "tier1": [150.0, 100.0], "rwa": [1500.0, 1200.0], "provisions": [40, 2.5]}
)


def with_banks(banks=BANKS, book=BOOK, scenario=(TRIPLE,), model=GAUSSIAN):
    return Study(
        portfolio={"file": book, "banks": banks},
        model=model,
        simulation={"factor_draws": 1, "seed": 1},
        scenario=list(scenario),
    )


def crash_pd(p, r=0.45):
    """The mean PD with the borrower's own factor in its worst 5%."""

    def density(x):
        return ndtr((ndtri(p) - r * x) / np.sqrt(1 - r**2)) * norm.pdf(x) / 0.05

    return quad(density, -12, ndtri(0.05))[0]


def test_tier_1_ratio_by_hand():
    found = stressed_ratios(with_banks(), rules="source").set_index("bank")
    rise = 1000 * (CORPORATE[0.02] - CORPORATE[0.01]), 2000 * (MORTGAGE[0.02] - MORTGAGE[0.01])
    # X's EL goes from 4.5 to 13.5 against provisions of 2.5. Y's spare provisions do not help it.
    for bank, (before, after, rwa, more) in {
        "X": (99, 94.5, 1200, rise[0]),
        "Y": (150, 150, 1500, rise[1]),
        "system": (249, 244.5, 2700, sum(rise)),
    }.items():
        row = found.loc[bank]
        assert row["ratio_unstressed"] == pytest.approx(before / rwa)
        assert row["numerator_effect"] == pytest.approx((after - before) / rwa)
        assert row["rwa"] == pytest.approx(rwa + more, rel=1e-4)
        assert row["ratio"] == pytest.approx(after / row["rwa"])
        assert row["denominator_effect"] == pytest.approx(after / row["rwa"] - after / rwa)


def test_the_papers_denominator_and_other_weights():
    banks = BANKS.drop(columns="rwa").assign(other_rwa=[0, 300], cet1=80)
    options = {"capital": "cet1", "denominator": "irb", "blend": 1, "deduction": 1}
    row = stressed_ratios(with_banks(banks), scaling=1.06, rules="source", **options).iloc[0]
    assert row["rwa_unstressed"] == pytest.approx(1060 * CORPORATE[0.01] + 300, rel=1e-4)
    assert row["ratio"] == pytest.approx((80 - 11) / (1060 * CORPORATE[0.03] + 300), rel=1e-4)


def test_conditions_and_lgd_scale_reach_both_sides():
    row = stressed_ratios(with_banks(scenario=[CRASH | {"lgd_scale": 1.2}])).iloc[0]
    stressed = crash_pd(0.01)
    rated = irb_capital(
        loans(asset_class="corporate", ead=1000.0, lgd=0.54, pd=(0.01 + stressed) / 2),
        rules="source",
    ).at[0, "rwa"]
    assert row["el"] == pytest.approx(540 * stressed, rel=1e-4)
    assert row["rwa"] == pytest.approx(1200 + rated - 1000 * CORPORATE[0.01], rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("model", [GAUSSIAN, GAMMA])
def test_no_stress_has_no_effect_and_the_order_of_rows_none_either(model):
    book = mixed_register().assign(
        asset_class="corporate", maturity=lambda rows: 1 + rows["lgd"] * 4
    )
    banks = pd.DataFrame({"bank": list("VWXYZ"), "tier1": 50.0, "other_rwa": 0.0})
    found = []
    for rows in (book, book.iloc[::-1]):
        source = with_banks(banks, rows, [{"name": "calm"}, CRASH], model)
        with pytest.warns(Notice, match="no column 'provisions'"):
            found.append(stressed_ratios(source, denominator="irb", rules="source"))
    pd.testing.assert_frame_equal(*found)
    calm = found[0][found[0]["scenario"] == "calm"]
    assert not calm[["numerator_effect", "denominator_effect"]].to_numpy().any()
    np.testing.assert_allclose(
        calm["ratio"], calm["capital"] / irb_capital(book, rules="source")["rwa"]
    )


def test_rwa_below_the_portfolios_gets_a_notice():
    with pytest.warns(Notice, match="rwa of 'X' is below"):
        stressed_ratios(with_banks(BANKS.assign(rwa=[1500, 93])))


def test_a_banks_table_in_another_unit_is_refused():
    with pytest.raises(InputError, match=r'(?s)unit.*accept = ."units"'):
        stressed_ratios(with_banks(BANKS.assign(rwa=[1500, 92])))
    with pytest.raises(InputError, match="unit"):
        stressed_ratios(with_banks(BANKS.assign(tier1=[0.15, 0.1], rwa=[1.5, 1.2])))


def test_todays_rules_deduct_the_whole_shortfall_of_provisions():
    row = stressed_ratios(with_banks()).iloc[0]
    rwa = 1200 + 1000 * (CORPORATE[0.02] - CORPORATE[0.01])
    assert (row["ratio"], row["rules"]) == (pytest.approx((100 - 11) / rwa, rel=1e-4), "current")
    with pytest.raises(InputError, match="Add --denominator irb"):
        stressed_ratios(with_banks(), output_floor=2026)


@pytest.mark.parametrize("function", [stressed_ratios, crash_ratios])
@pytest.mark.parametrize(
    ("banks", "message"),
    [
        (None, "portfolio.banks: missing.*'tier1', 'rwa'"),
        (BANKS.drop(columns="tier1"), "no column 'tier1'.*--capital"),
        (BANKS.drop(columns="rwa"), "no column 'rwa'"),
        (BANKS.assign(tier1=[150, np.nan]), "row 2: 'X' has no tier1"),
        (BANKS.assign(rwa=[0, 1200]), "row 1: rwa is 0"),
    ],
)
def test_unusable_banks_tables(function, banks, message):
    with pytest.raises(InputError, match=message):
        function(with_banks(banks))


def test_other_refusals():
    with pytest.warns(Notice), pytest.raises(InputError, match="no row for 'X'"):
        stressed_ratios(with_banks(BANKS.head(1)))
    with pytest.raises(InputError, match="row 2: provisions 'some'"):
        stressed_ratios(with_banks(BANKS.assign(provisions=["1", "some"])))
    with pytest.raises(InputError, match="blend"):
        stressed_ratios(with_banks(), blend=50)
    safe = with_banks(BANKS.assign(other_rwa=0), BOOK.assign(pd=0))
    with pytest.raises(InputError, match="'X', 'Y' have no risk-weighted assets"):
        stressed_ratios(safe, denominator="irb", rules="source")
    with pytest.raises(InputError, match="row 2: total_exposure does not fit an ead of 1000"):
        crash_ratios(with_banks(BANKS.assign(total_exposure=[2000, 1])))


def test_crash_ratio_by_hand():
    plain = crash_ratios(with_banks())
    assert plain["ratio"].tolist() == pytest.approx([86.5 / 1200, 123 / 1500, 209.5 / 2700])
    full = crash_ratios(with_banks(BANKS.assign(total_exposure=[2000, 3000], market_var=[0, 8])))
    assert full["ratio_before"].tolist() == pytest.approx([100 / 1300, 0.1, 250 / 2800])
    assert full["ratio"].tolist() == pytest.approx([59.5 / 1300, 123 / 1500, 182.5 / 2800])


@pytest.mark.parametrize(("weighted", "mean"), [(False, 0.03), (True, 0.025)])
def test_sector_pds_by_hand(weighted, mean):
    """With one sector, matching gives every loan of a bank that bank's own mean PD."""
    book = loans(4, bank=list("XXYY"), borrower=list("abac"), pd=[0.01, 0.05, 0.01, 0.03])
    book = pd.concat([book, loans(borrower="gone", pd=1.0)])
    found = sector_pd_losses(study(book, scenario=[CRASH]), weighted=weighted).set_index("bank")
    assert found["sector_pd_scale"].tolist()[:2] == pytest.approx([0.03 / mean, 0.02 / mean])
    row = found.loc["X"]
    assert row["el_unstressed"] == pytest.approx(1.06)
    assert row["el_borrower_pds"] - 1 == pytest.approx(crash_pd(0.01) + crash_pd(0.05), rel=1e-4)
    assert row["el_sector_pds"] - 1 == pytest.approx(2 * crash_pd(0.03), rel=1e-4)
    assert (found["difference"] > 0).all()


@pytest.mark.parametrize("model", [GAUSSIAN, GAMMA])
def test_sector_pds_keep_each_banks_unstressed_loss(model):
    book = pd.concat([mixed_register(), loans(bank="safe", borrower="state", pd=0.0)])
    found = sector_pd_losses(study(book, model))
    np.testing.assert_allclose(found["el_sector_pds"], found["el_unstressed"], rtol=1e-9)
    assert not found["difference"].any()


def test_sector_pds_are_capped_at_1():
    book = loans(4, bank=list("XXYY"), factor=list("ABAB"), pd=[0.8, 0.8, 0.8, 0.0])
    row = sector_pd_losses(study(book)).iloc[0]  # means of 0.8 and 0.4 become 1 and 0.6
    assert (row["sector_pd_scale"], row["el_sector_pds"]) == pytest.approx((1.5, 1.6))


@pytest.mark.slow
def test_economic_capital_of_a_granular_book(simulate, cli):
    """Inside the worst 5%, the 99.9% quantile is the factor's 0.005% one."""
    source = study(loans(count=np.inf), scenario=[{"name": "calm"}, CRASH], factor_draws=100_000)
    cube = simulate(source)
    found = economic_capital(cube)
    for row in found.itertuples():
        tail, el = (0.001, 0.01) if row.scenario == "calm" else (0.00005, crash_pd(0.01))
        var = ndtr((ndtri(0.01) - 0.45 * ndtri(tail)) / np.sqrt(1 - 0.45**2))
        assert abs(row.economic_capital - (var - el)) < 4 * row.economic_capital_se < 0.15 * var
    few = cube.sel(scenario="crash").isel(simulation=slice(2000))
    assert economic_capital(few, level=0.9)["scenario"].tolist() == ["crash", "crash"]
    done = cli(
        "economic-capital", cube.encoding["source"], "--scenario", "crash", "--format", "json"
    )
    assert json.loads(done.out) == found[2:].to_dict("records")


@pytest.mark.slow
def test_commands(cli, tmp_path):
    path = write_study(tmp_path, BOOK)
    text = path.read_text().replace("[portfolio]", '[portfolio]\nbanks = "banks.csv"')
    path.write_text(text + '[[scenario]]\nname = "triple"\npd_scale = 3\n')
    BANKS.to_csv(tmp_path / "banks.csv", index=False)
    for command, function in [("ratios", stressed_ratios), ("crash-ratios", crash_ratios)]:
        printed = json.loads(cli(command, path, "--format", "json").out)
        assert printed == function(with_banks()).to_dict("records")
    assert "el_sector_pds" in cli("sector-pd-losses", path).out
    done = cli("ratios", path, "--denominator", "irb")
    assert done.status == 2
    assert "banks.csv: there is no column 'other_rwa'" in done.err


@pytest.mark.parametrize("name", ["tier1", "rwa", "provisions", "own_funds"])
def test_a_ratio_in_percent_is_not_taken_for_an_amount(name):
    banks = BANKS.assign(**{"own_funds": 200, name: "12.5%"})
    with pytest.raises(InputError, match=rf"{name} has a percent sign\. Give an amount"):
        stressed_ratios(with_banks(banks), capital="own_funds")


def test_ratings_in_place_of_pds_are_refused_as_such():
    given = with_banks(book=BOOK.drop(columns="pd").assign(rating="B"), model=rated())
    with pytest.raises(InputError, match=r"Remove model\.transitions"):
        stressed_ratios(given)


@pytest.mark.parametrize("function", [stressed_ratios, crash_ratios])
def test_loans_outside_the_portfolio_do_not_lose_nothing_unasked(function):
    banks = BANKS.assign(loans=[2050, 3000])
    with pytest.raises(InputError, match=r'(?s)row 2.*would lose nothing.*exposure = "loans"'):
        function(with_banks(banks))
    unscaled = function(with_banks(TableFile(file=banks, accept=["columns"])))
    assert unscaled["el"][0] == pytest.approx(13.5)
    row = function(with_banks(TableFile(file=banks, columns={"total_exposure": "loans"}))).iloc[0]
    rise = 3000 * (CORPORATE[0.02] - CORPORATE[0.01]) if function is stressed_ratios else 0
    assert (row["el"], row["rwa"]) == pytest.approx((40.5, 1200 + rise), rel=1e-4)


def test_an_asset_correlation_under_its_own_name_is_not_ignored():
    with pytest.raises(InputError, match=r"(?s)asset_correlation.*square root"):
        stressed_ratios(with_banks(book=BOOK.assign(asset_correlation=0.24)))


def test_borrowers_that_share_a_label_across_banks_keep_their_own_pds():
    book = BOOK.assign(borrower="1001", pd=[0.03, 0.01])
    given = with_banks(BANKS.assign(rwa=3000))
    portfolio = given.portfolio.model_copy(update={"file": book, "accept": ["per-bank"]})
    found = stressed_ratios(given.model_copy(update={"portfolio": portfolio}))
    assert found["el_unstressed"].tolist() == pytest.approx([4.5, 27, 31.5])
