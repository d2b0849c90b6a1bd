import io
from math import exp

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import genextreme

from dstress import InputError, Notice
from dstress.haircuts.holdings import sovereign_losses
from dstress.haircuts.model import sovereign_haircuts
from dstress.synthetic.funding import sovereign_holdings, sovereign_market

MARKET = sovereign_market()
BOND = pd.DataFrame({"country": ["X"], "maturity": [5], "amount": [1]})


def quotes(forward, spot=100):
    """Monthly spreads one year ahead, up to December 2010, and that month's spot spread."""
    months = pd.period_range(end="2010-12", periods=len(forward), freq="M").astype(str)
    rows = [
        *((m, 1, value) for m, value in zip(months, forward, strict=True)),
        ("2010-12", 0, spot),
    ]
    return pd.DataFrame(rows, columns=["date", "years_ahead", "spread_bp"]).assign(country="X")


def fit(spreads, bonds=BOND, *, end=None, **settings):
    return sovereign_haircuts(spreads, bonds, settings={"horizon": 1} | settings, end=end)


RISING = quotes(np.arange(60, 300, 10))  # the next step leads to 300, 200 above the spot spread


def test_the_percentiles_of_changes_are_added_to_the_latest_forward_spread():
    law = genextreme(-0.3, loc=5, scale=20)
    changes = np.random.default_rng(1).permutation(law.ppf(np.arange(1, 600) / 600))
    path = np.append(500, 500 + changes.cumsum())
    result = fit(quotes(path, spot=path[-1]), months=600)
    shocks = law.ppf([0.5, 0.75, 0.9])
    # The values lie on the law's own quantiles, so only interpolation between them errs.
    assert result["spread_bp"].values.ravel() - path[-1] == pytest.approx(shocks, rel=1e-3)
    assert result["haircut"].values.ravel() == pytest.approx(1 - np.exp(-5e-4 * shocks), rel=1e-3)
    assert result["scenario"].values.tolist() == ["baseline", "adverse", "severe"]
    assert result["year"].values.tolist() == [2011]


def test_levels_can_be_fitted_instead():
    result = fit(RISING, fit="levels").sel(scenario="baseline")
    assert result["spread_bp"].item() == pytest.approx(175)


def test_bonds_are_weighted_by_issue_within_the_range_of_maturities():
    bonds = pd.DataFrame(
        {"country": "X", "maturity": [4.49, 4.5, 6.5, 6.51], "amount": [9, 1, 3, 9]}
    )
    result = fit(RISING, bonds)
    assert result["haircut"].values == pytest.approx(1 - exp(-0.09) / 4 - 3 * exp(-0.13) / 4)


def test_bonds_of_a_country_without_spreads_are_left_out():
    bonds = pd.DataFrame({"country": ["X", "Z"], "maturity": [5, 6], "amount": 1})
    assert fit(RISING, bonds)["haircut"].values == pytest.approx(1 - exp(-0.1))


def test_without_bonds_a_five_year_one_is_priced():
    with pytest.warns(Notice, match="one 5-year zero bond"):
        assert fit(RISING, None)["haircut"].values == pytest.approx(1 - exp(-0.1))


def test_coupon_pricing_discounts_each_cash_flow():
    bond = BOND.assign(maturity=1.5, coupon=0.1, **{"yield": 0.21})
    result = fit(RISING, bond, pricing="coupon", min_maturity=1)
    coupon, last = 0.1 / 1.1, 1.1 / 1.331
    price = (coupon * exp(-0.01) + last * exp(-0.03)) / (coupon + last)
    assert result["haircut"].values == pytest.approx(1 - price)


@pytest.mark.parametrize(("spot", "haircut"), [(299, 1 - exp(-0.0005)), (300, 0), (301, 0)])
def test_gains_are_ignored(spot, haircut):
    assert fit(quotes(np.arange(60, 300, 10), spot))["haircut"].values == pytest.approx(haircut)


def test_a_stressed_spread_is_not_negative():
    assert not fit(quotes(np.arange(235, 0, -10)))["spread_bp"].any()


def test_the_last_quote_of_each_of_the_last_months_counts():
    ends = RISING.assign(date=RISING["date"] + "-28")
    earlier = RISING.assign(date=RISING["date"] + "-03", spread_bp=7)
    outside = ends[:2].assign(date=["2008-12-31", "2011-01-31"], spread_bp=9000)
    found = fit(pd.concat([ends, outside, earlier], ignore_index=True), end="2010-12")
    xr.testing.assert_identical(found, fit(RISING))


@pytest.mark.parametrize("divisor", [100, 10_000])
def test_spreads_in_percent_or_fractions_are_refused(divisor):
    with pytest.raises(InputError, match="Give basis points"):
        fit(RISING.assign(spread_bp=RISING["spread_bp"] / divisor))


def test_short_histories_give_notices():
    with pytest.warns(Notice) as notices:
        sovereign_haircuts(RISING[15:], BOND)
    assert [str(notice.message).split(": ")[1] for notice in notices] == [
        "the fit rests on 9 months, not 24.",
        "the spreads reach 1 years ahead, not 5.",
    ]


def curves(spreads):
    terms = pd.DataFrame({"tenor": list(spreads), "spread_bp": list(spreads.values())})
    return RISING[["date", "country"]][:24].merge(terms, how="cross")


def test_forward_spreads_follow_from_spot_curves():
    result = fit(curves({1: 50, 5: 100, 10: 120}), horizon=5)
    # Spread × tenor is 50, 500 and 1,200: it rises by 112.5 a year, and then by 140.
    by_hand = np.array([640 - 50, 780 - 162.5, 920 - 275, 1060 - 387.5, 1200 - 500]) / 5
    assert result["forward_bp"].values.ravel() == pytest.approx(by_hand)
    assert result["spot_bp"].item() == 100


@pytest.mark.parametrize(
    ("spreads", "bonds", "message"),
    [
        (RISING.drop(index=5), BOND, "'X' in 2009-06, 1 years ahead"),
        (RISING[:24], BOND, "'X' in 2010-12, 0 years ahead"),
        (RISING[16:], BOND, r"covers 8 month\(s\), and a fit needs 9"),
        (RISING.assign(spread_bp=RISING["spread_bp"] / 1e4), BOND, "Give basis points"),
        (RISING.replace({"2009-02": "2009-01"}), BOND, "country 'X' and .* appears again"),
        (RISING.replace({"2009-02": "01/02/2009"}), BOND, "01/02/2009"),
        (RISING.assign(years_ahead=0.5), BOND, "years_ahead is not whole"),
        (RISING.assign(tenor=5), BOND, "needs one column, and only one"),
        (curves({1: 50, 5: 100}), BOND, "ends at tenor 5, but must reach 6"),
        (curves({1: 5000, 6: 100}), BOND, "negative forward spread"),
        (RISING, BOND.assign(maturity=10), "no bond of 'X' with a maturity of 4.5 to 6.5"),
        (RISING, BOND.assign(amount=0), "no bond of 'X'"),
    ],
)
def test_bad_quotes_and_bonds_are_refused(spreads, bonds, message):
    with pytest.raises(InputError, match=message):
        fit(spreads, bonds)


@pytest.mark.slow
def test_the_commands_table_goes_into_the_losses_unchanged(cli, tmp_path):
    spreads, bonds, out = (tmp_path / f"{name}.csv" for name in ("spreads", "bonds", "out"))
    MARKET.spreads.to_csv(spreads, index=False)
    MARKET.bonds.to_csv(bonds, index=False)
    outcome = cli("haircuts", spreads, "--bonds", bonds, "--out", out)
    assert outcome.out.splitlines()[2].split()[:3] == ["baseline", "2011", "Northland"]
    result = sovereign_haircuts(*MARKET)
    assert (result["haircut"].diff("scenario") > 0).all()
    holdings = sovereign_holdings(pd.DataFrame({"bank": ["A"], "group": "g", "total_assets": 1e4}))
    holdings = holdings.drop(columns="banking_book")
    xr.testing.assert_allclose(sovereign_losses(holdings, out), sovereign_losses(holdings, result))
    fits = pd.read_csv(
        io.StringIO(cli("haircuts", spreads, "--part", "fits", "--format", "csv").out)
    )
    assert fits["shape"].tolist() == pytest.approx(result["shape"].values.T.ravel())


@pytest.mark.slow
def test_the_command_sums_losses_on_the_ready_set(cli, tmp_path):
    path = tmp_path / "holdings.csv"
    path.write_text(
        "bank,group,country,trading_book,banking_book\n"
        "A,small,Greece,100,100\nB,large,Spain,0,1000\nC,small,Italy,200,0\n"
    )

    def last_year(*options):
        arguments = ["--fsap", "--holdings", path, "--scenario", "adverse", "--format", "csv"]
        rows = pd.read_csv(io.StringIO(cli("haircuts", *arguments, *options).out))
        return rows[rows["year"] == 2015].set_index(rows.columns[2])["cumulative_loss"].to_dict()

    assert "--books" in cli("haircuts", "--fsap", "--holdings", path).err
    trading = "--books", "trading"
    assert last_year(*trading) == pytest.approx({"A": 26.61, "B": 0, "C": 11.32, "system": 37.93})
    by_group = {"small": 64.54, "large": 61, "system": 125.54}
    assert last_year("--books", "both", "--by", "group") == pytest.approx(by_group)
    assert last_year(*trading, "--write-back", "--by", "system") == pytest.approx(
        {"system": 16.81 + 10.36}
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "Give one source of haircuts"),
        (["--fsap", "--by", "group"], "--by can be used only with --holdings"),
        (["--fsap", "--part", "fits"], "--part fits can be used only with a SPREADS file"),
        (["--fsap", "--scenario", "severe"], "There is no scenario 'severe'"),
    ],
)
def test_options_that_would_do_nothing_are_refused(cli, arguments, message):
    outcome = cli("haircuts", *arguments)
    assert outcome.status == 2
    assert message in outcome.err
