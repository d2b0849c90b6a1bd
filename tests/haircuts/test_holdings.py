import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dstress import InputError, Notice
from dstress.haircuts.holdings import apply_haircuts, sovereign_losses
from dstress.haircuts.sets import fsap_haircuts

HOLDINGS = pd.DataFrame(
    {
        "bank": ["B", "B", "A"],
        "group": ["large", "large", "small"],
        "country": ["X", "Y", "Y"],
        "trading_book": [100, 200, 0],
        "banking_book": [300, 0, 50],
    }
)


def haircuts(**paths):
    rows = [("s", t, name, h) for name, path in paths.items() for t, h in enumerate(path, 2026)]
    return pd.DataFrame(rows, columns=["scenario", "year", "country", "haircut"])


PATHS = haircuts(X=[0.10, 0.04, 0.12], Y=[0.01, 0.03, 0.02])


@pytest.mark.parametrize(
    ("options", "first", "second"),
    [
        ({"books": "trading"}, [10 + 2, 0 + 4, 2 + 0], [0, 0, 0]),
        ({"books": "both"}, [40 + 2, 0 + 4, 8 + 0], [0.5, 1, 0]),
        ({"books": "trading", "write_back": True}, [10 + 2, -6 + 4, 8 - 2], [0, 0, 0]),
    ],
)
def test_each_year_bears_only_what_was_not_booked_before(options, first, second):
    losses = sovereign_losses(HOLDINGS, PATHS[::-1], **options)
    assert losses.dims == ("scenario", "year", "bank")
    assert losses["year"].values.tolist() == [2026, 2027, 2028]
    assert losses.sel(scenario="s", bank="B").values == pytest.approx(first)
    assert losses.sel(scenario="s", bank="A").values == pytest.approx(second)


paths = st.lists(st.integers(0, 25).map(lambda n: n / 100), min_size=4, max_size=4)


@pytest.mark.slow
@settings(max_examples=10)
@given(paths, paths)
def test_losses_add_up_to_the_worst_haircut_or_with_write_backs_to_the_last(x, y):
    kept, written_back = (
        sovereign_losses(HOLDINGS, haircuts(X=x, Y=y), books="both", write_back=choice)
        for choice in (False, True)
    )
    assert (kept >= 0).all()
    assert kept.sum().item() == pytest.approx(400 * max(x) + 250 * max(y))
    assert written_back.sum().item() == pytest.approx(400 * x[-1] + 250 * y[-1], abs=1e-10)


def test_a_country_without_a_haircut_is_refused_only_if_it_is_held():
    holdings = HOLDINGS.assign(country=["Greece", "Italy", "Irland"])
    assert sovereign_losses(holdings, fsap_haircuts(), books="trading").values[
        1, 0, 0
    ] == pytest.approx(26.61 + 11.32)
    with pytest.raises(InputError, match=r"bank 'A' .* 'Irland'.*Table 6. Did you mean 'Ireland'"):
        sovereign_losses(holdings, fsap_haircuts(), books="both")


@pytest.mark.parametrize(
    ("holdings", "table", "message"),
    [
        (HOLDINGS, PATHS.drop(index=4), "no haircut for country 'Y' in year 2027"),
        (HOLDINGS, PATHS[PATHS["year"] != 2027], "no haircuts for year 2027"),
        (HOLDINGS, pd.concat([PATHS, PATHS[:1]], ignore_index=True), "appears again"),
        (HOLDINGS, PATHS.assign(haircut=12.77), "Write a loss of 5% as 0.05"),
        (HOLDINGS, PATHS.assign(year=PATHS["year"] + 0.5), "year 2026.5 is not whole"),
        (HOLDINGS.assign(trading_book=[1, 1, -1]), PATHS, "bank 'A' has a negative trading_book"),
        (
            HOLDINGS.assign(trading_book=[None, 1, 1]),
            PATHS,
            "bank 'B' has no usable value for trading_book",
        ),
        (HOLDINGS.assign(country="X"), PATHS, "bank 'B' and country 'X' appears again"),
        (HOLDINGS.assign(group=["a", "b", "c"]), PATHS, "bank 'B' has group 'b', but 'a'"),
        (HOLDINGS.assign(group=["a", "a", ""]), PATHS, "bank 'A' has no group"),
        (HOLDINGS.drop(columns="trading_book"), PATHS, "no column 'trading_book'"),
    ],
)
def test_bad_tables_are_refused(holdings, table, message):
    with pytest.raises(InputError, match=message):
        sovereign_losses(holdings, table, books="trading")


def test_haircuts_that_look_like_percentages_are_refused():
    with pytest.raises(InputError, match="as if it were in percent"):
        sovereign_losses(
            HOLDINGS, haircuts(X=[0.30, 0.41, 0.45], Y=[0.61, 0.68, 0.71]), books="both"
        )


def test_holdings_with_a_banking_book_must_say_which_books_lose():
    with pytest.raises(InputError, match=r"350 in banking_book, beside 300.*--books"):
        sovereign_losses(HOLDINGS, PATHS)
    with pytest.raises(InputError, match="banking_book"):
        sovereign_losses(HOLDINGS.rename(columns={"banking_book": "Amortised cost"}), PATHS)
    for alone in (HOLDINGS.drop(columns="banking_book"), HOLDINGS.assign(banking_book=0)):
        assert sovereign_losses(alone, PATHS).sum() == pytest.approx(100 * 0.12 + 200 * 0.03)


def test_an_empty_trading_book_gives_a_notice():
    with pytest.warns(Notice, match="trading_book is 0 throughout"):
        assert not sovereign_losses(HOLDINGS.assign(trading_book=0), PATHS, books="trading").any()


def test_a_result_can_be_applied_to_other_holdings():
    again = apply_haircuts(
        HOLDINGS[2:], apply_haircuts(HOLDINGS, PATHS, books="trading"), books="both"
    )
    assert again["loss"].values.ravel() == pytest.approx([0.5, 1, 0])


def test_the_ready_set_agrees_with_the_memo_items_of_its_table():
    # IMF Country Report 11/371, Table 6: CEBS's haircuts, and the note's excess over them, in
    # percent for 2011 and 2012 of the baseline, then of the adverse scenario.
    memo = {
        "Belgium": ([1.40, 3.10, 3.47, 6.51], [0.36, -1.22, 1.09, -1.77]),
        "France": ([1.50, 3.00, 2.21, 4.93], [-1.50, -2.96, -1.44, -3.91]),
        "Germany": ([0.10, 2.30, 2.03, 3.69], [-0.10, -2.30, -1.73, -3.29]),
        "Netherlands": ([1.10, 2.50, 1.79, 4.83], [-0.80, -2.16, -1.18, -4.15]),
        "UK": ([5.00, 6.90, 2.56, 5.52], [-4.90, -6.63, -1.37, -4.14]),
        "Greece": ([3.90, 4.30, 22.60, 30.22], [8.87, 6.55, 4.01, -7.03]),
        "Ireland": ([1.60, 4.20, 7.58, 11.11], [4.52, 1.35, 6.25, 1.70]),
        "Italy": ([1.20, 2.90, 3.96, 7.10], [1.55, -0.12, 1.70, -1.46]),
        "Portugal": ([2.30, 3.70, 10.94, 15.92], [-0.05, -1.94, -0.22, -6.20]),
        "Spain": ([1.30, 4.10, 6.55, 9.86], [0.60, -2.37, -0.45, -4.13]),
        "United States": ([1.30, 4.40, 4.41, 9.37], [-1.16, -4.23, -4.05, -8.88]),
    }
    ready = fsap_haircuts()["haircut"]
    assert ready["country"].values.tolist() == list(memo)
    for country, parts in memo.items():
        found = 100 * ready.sel(country=country, year=[2011, 2012]).values.ravel()
        # Three figures are each rounded to 0.005.
        assert found == pytest.approx(np.sum(parts, axis=0), abs=0.015)


def test_bank_debt_takes_its_countrys_haircut_with_all_books():
    holdings = pd.DataFrame({"bank": ["A"], "country": "Greece", "trading_book": 100.0})
    holdings = holdings.assign(banking_book=200.0, bank_debt=700.0)
    for books, amount in {"both": 300, "all": 1000}.items():
        losses = sovereign_losses(holdings, fsap_haircuts(), books=books)
        assert losses.sel(scenario="adverse", year=2011).item() == pytest.approx(0.2661 * amount)
    with pytest.raises(InputError, match="bank_debt"):
        sovereign_losses(holdings.drop(columns="bank_debt"), fsap_haircuts(), books="all")
