import io
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.optimize import fsolve
from scipy.stats import norm

from dstress.cca import cds_losses, implied_assets
from dstress.cca.balance_sheet import merton
from dstress.errors import InputError, Notice
from dstress.tables import TableFile

HEADER = "bank,equity,equity_volatility,barrier,rate\n"


def known(assets, volatility, rate=0.03, horizon=1.0, barrier=100.0):
    """A row and its results by the textbook's formulas."""
    s, debt = volatility * np.sqrt(horizon), barrier * np.exp(-rate * horizon)
    d1 = np.log(assets / debt) / s + s / 2
    equity = assets * norm.cdf(d1) - debt * norm.cdf(d1 - s)
    row = {"bank": "A", "equity": equity, "barrier": barrier, "rate": rate, "horizon": horizon}
    row["equity_volatility"] = volatility * assets * norm.cdf(d1) / equity
    return row, d1 - s, debt * norm.sf(d1 - s) - assets * norm.sf(d1)


def bank(**changes):
    row = {"bank": "A", "equity": 3.0, "equity_volatility": 0.8, "barrier": 10.0, "rate": 0.05}
    return row | changes


@pytest.mark.parametrize(("rate", "horizon"), [(0.03, 1), (-0.01, 0.25), (0.0, 5)])
def test_round_trip_from_known_assets(rate, horizon):
    grid = [(a, v) for a in (92, 99, 101, 110, 150) for v in (0.04, 0.1, 0.6)]
    rows, distances, puts = zip(*(known(a, v, rate, horizon) for a, v in grid), strict=True)
    result = implied_assets(pd.DataFrame(rows))
    assert_allclose(result[["assets", "asset_volatility"]], grid, rtol=1e-9)
    assert_allclose(result["distance_to_default"], distances, atol=1e-8)
    assert_allclose(result["pd"], norm.sf(distances), rtol=1e-8)
    assert_allclose(result["put"], puts, rtol=1e-8)
    debt = 100 * np.exp(-rate * horizon)
    assert_allclose(result["pd"] * result["lgd"] * debt, result["put"], rtol=1e-12)
    assert_allclose(result["assets"], result["equity"] + debt - result["put"], rtol=1e-12)


def payoff(d, s):
    """The call by quadrature, over φ(d), with nothing subtracted."""
    integrand = lambda x: np.expm1(s * x) / abs(s) * np.exp(x * d - x * x / 2)  # noqa: E731
    return abs(s) * quad(integrand, 0, 40 + max(d, 0), epsabs=0, epsrel=1e-12, limit=200)[0]


@pytest.mark.parametrize("e", [1e-14, 1e-9, 1e-6, 1e-3])
@pytest.mark.parametrize("v", [0.05, 0.5, 2.0, 10.0])
def test_failing_banks_satisfy_both_equations_by_quadrature(e, v):
    [d], [s] = merton.solve(np.array([e]), np.array([v]))
    assert_allclose(norm.pdf(d) * payoff(d, s), e, rtol=1e-9)
    assert_allclose(s * np.exp(s * d + s * s / 2) * norm.cdf(d + s), v * e, rtol=1e-9)


@pytest.mark.filterwarnings("ignore:.*(mixed units|daily volatility):dstress.errors.Notice")
def test_every_leverage_and_volatility_is_solved():
    e, v = np.meshgrid(np.logspace(-15, 3, 40), np.geomspace(0.01, 10, 40))
    rows = bank(equity=e.ravel(), equity_volatility=v.ravel(), barrier=1.0, rate=-0.02)
    result = implied_assets(TableFile(file=pd.DataFrame(rows), accept="units"))
    assert result["pd"].between(0, 1).all()
    assert result["lgd"].between(0, 1, inclusive="right").all()
    assert_allclose(result["assets"] + result["put"], e.ravel() + np.exp(0.02), rtol=1e-11)


@pytest.mark.parametrize(("d", "s"), [(30, 1e-9), (30, 0.3), (8, 0.099), (8, 0.101), (70, 0.01)])
def test_tiny_losses_keep_their_relative_precision(d, s):
    mills = quad(lambda x: np.exp(-x * d - x * x / 2), 0, 40 / d, epsabs=0, epsrel=1e-13)[0]
    lgd = merton.loss_given_default(np.array([d]), np.array([s]))
    assert_allclose(lgd, -payoff(-d, -s) / mills, rtol=1e-10)


def test_an_unconverged_row_is_blank_and_reported(monkeypatch):
    solve = merton.solve
    monkeypatch.setattr(merton, "solve", lambda e, v: (solve(e, v)[0] + 1e-6, solve(e, v)[1]))
    with pytest.warns(Notice, match="no assets and asset volatility were found"):
        assert implied_assets(pd.DataFrame([bank()]))[["assets", "put"]].isna().all(axis=None)


def test_command_keeps_rows_and_blanks_a_failed_bank(cli, tmp_path):
    path = tmp_path / "banks.csv"
    path.write_text(
        "bank,date,equity,equity_volatility,barrier,rate,horizon,note\n"
        "007,2008-09-15,3,0.8,10,0.05,,x\nLEH,2008-09-16,0,0,0,0.05,1,y\n"
        "LEH,2008-09-17,,,,,,z\nFlat,2008-09-17,3,0,10,0.05,1,\n"
    )
    status, out, err = cli("cca", "implied", path, "--format", "json")
    rows = json.loads(out)
    assert status == 0
    assert list(rows[0])[7:12] == ["note", "assets", "asset_volatility", "pd", "put"]
    assert (rows[0]["bank"], rows[0]["date"]) == ("007", "2008-09-15")
    assert round(rows[0]["assets"], 2) == 12.40
    assert [row["put"] for row in rows[1:]] == [None] * 3
    assert "In 2 of 4 rows ('LEH'), equity is blank or zero" in err
    assert "In 1 of 4 rows ('Flat'), equity_volatility is blank or zero" in err


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("A,-3,0.8,10,0.05", "not book equity"),
        ("A,3,35,10,0.05", "such as 0.35 for 35%"),
        ("A,3,0.8,10,5", "such as 0.02 for 2%"),
        ("A,3,0.8,10,", "rate is missing"),
        ("A,3,0.8,-10,0.05", "barrier"),
    ],
)
def test_bad_rows_are_refused(cli, tmp_path, row, message):
    (tmp_path / "banks.csv").write_text(HEADER + row)
    status, out, err = cli("cca", "implied", tmp_path / "banks.csv")
    assert (status, out) == (2, "")
    assert "row 2" in err
    assert message in err


def test_a_column_of_book_assets_is_replaced_with_a_notice():
    with pytest.warns(Notice, match="replace the table's own 'assets'"):
        result = implied_assets(pd.DataFrame([bank(assets=13)]))
    assert round(result["assets"].item(), 2) == 12.40


def test_cds_put_alpha_and_contingent_liability(cli, tmp_path):
    row, _, put = known(101, 0.1, horizon=2)
    debt = 100 * np.exp(-0.06)
    full = -1e4 * np.log(1 - put / debt) / 2  # the spread of debt without any guarantee
    quarter = -1e4 * np.log(1 - put / 4 / debt) / 2
    unlisted = row | {"equity": None, "equity_volatility": None, "cds_bp": 200}
    rows = [row | {"cds_bp": quarter}, row | {"cds_bp": quarter / 1.1, "basis": 1.1}]
    rows += [row | {"cds_bp": 2 * full}, unlisted, unlisted | {"bank": "B"}]
    pd.DataFrame(rows).to_csv(tmp_path / "banks.csv", index=False)
    _, out, err = cli("cca", "cds", tmp_path / "banks.csv", "--format", "csv")
    result = pd.read_csv(io.StringIO(out))
    assert_allclose(result["alpha"], [0.75, 0.75, 0, np.nan, np.nan])
    assert_allclose(result["contingent_liability"], [0.75 * put, 0.75 * put, 0, np.nan, np.nan])
    # A has failed in its last row, and is not revived by a CDS quote.
    assert_allclose(result["put"], [put, put, put, np.nan, (1 - np.exp(-0.04)) * debt])
    assert result["source"].tolist() == ["equity"] * 4 + ["cds"]
    assert "In 1 of 5 rows ('B'), the bank has no equity prices" in err


def test_cds_needs_no_equity_columns_but_basis_points():
    rows = pd.DataFrame({"bank": ["A"], "cds_bp": 100, "barrier": 50, "rate": 0})
    with pytest.warns(Notice, match="no equity prices"):
        assert_allclose(cds_losses(rows)["put"], 50 * (1 - np.exp(-0.01)))
    with pytest.raises(InputError, match="too small for basis points"):
        cds_losses(rows.assign(cds_bp=0.01))


TEXTBOOK = {"bank": "A", "equity": 3, "equity_volatility": 0.8, "barrier": 10, "rate": 0.05}


def test_a_plain_solution_of_the_two_equations():
    def gaps(unknowns):
        assets, s = unknowns
        d = (np.log(assets / 10) + 0.05) / s - s / 2
        held = assets * norm.cdf(d + s)
        return held - 10 * np.exp(-0.05) * norm.cdf(d) - 3, s * held - 0.8 * 3

    ours = implied_assets(pd.DataFrame([TEXTBOOK]))[["assets", "asset_volatility"]]
    assert ours.iloc[0].tolist() == pytest.approx(fsolve(gaps, [12, 0.2], xtol=1e-12), rel=1e-9)


def test_a_repeated_row_is_refused():
    with pytest.raises(InputError, match="Row 2 is a duplicate of row 1"):
        implied_assets(pd.DataFrame([TEXTBOOK] * 2))
