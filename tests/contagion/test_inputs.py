"""Networks as they are exported, and tables that do not fit the cube."""

import pandas as pd
import pytest

from dstress import InputError
from dstress.contagion.consistency import check_loans
from dstress.contagion.inputs import read_network
from dstress.tables import TableFile

BANKS = ["North", "South", "West"]
LOANS = {("North", "South", 5), ("South", "West", 2)}


def read(tmp_path, text, **keys):
    (tmp_path / "n.csv").write_text(text.replace(" ", "\n"))
    found = read_network(TableFile(file=tmp_path / "n.csv", **keys), BANKS)
    return set(found[["lender", "borrower", "amount"]].itertuples(index=False, name=None))


@pytest.mark.parametrize(
    "text",
    [
        "lender,North,South,West North,0,5,0 South,0,0,2 West,0,0,0",
        "Lender\\Borrower,West,South,Total North,-,5,5 South,2,-,2 Total,2,5,7",
        "debtor,North,South,West South,5,, West,,2,",
        "date,creditor,South,West,note 2025-12-31,North,5,,x 2025-12-31,South,,2,",
    ],
)
def test_a_square_network_says_in_its_corner_who_lends(tmp_path, text):
    assert read(tmp_path, text) == LOANS


def test_a_square_network_without_a_direction_must_be_given_one(tmp_path):
    text = "bank,North,South,West North,0,5,0 South,0,0,2 West,0,0,0"
    with pytest.raises(InputError, match=r'declare columns = \{ borrower = "bank" \}'):
        read(tmp_path, text)
    assert read(tmp_path, text, accept="lenders") == LOANS
    assert read(tmp_path, text, columns={"borrower": "bank"}) == {(b, a, x) for a, b, x in LOANS}
    assert len(read(tmp_path, ",North,South North,0,3 South,3,0")) == 2
    frame = pd.DataFrame([[0, 5], [0, 0]], BANKS[:2], BANKS[:2])
    with pytest.raises(InputError, match="the lenders or the borrowers"):
        read_network(frame, BANKS)
    assert read_network(frame.rename_axis("lender"), BANKS).values.tolist() == [[*BANKS[:2], 5]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lender,North,South North,1,5 South,0,0", "'North' lends to itself"),
        ("lender,North,Suoth North,0,5 South,1,0", "'Suoth' is not in the cube. Did you mean"),
        (
            "date,lender,North,South 2024,North,0,5 2024,South,1,0 2025,North,0,6 2025,South,1,0",
            "a matrix for each date",
        ),
    ],
)
def test_a_bad_square_network_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_the_loans_of_two_dates_are_not_summed(tmp_path):
    text = "date,lender,borrower,amount 2025-09-30,South,North,0.8 2025-12-31,South,North,1"
    with pytest.raises(InputError, match=r'where = \{ date = "2025-12-31" \}'):
        read(tmp_path, text)
    assert read(tmp_path, text, where={"date": "2025-12-31"}) == {("South", "North", 1)}


def test_a_loan_in_both_the_register_and_the_network_is_refused():
    loans = pd.DataFrame({"lender": ["South"], "borrower": "North", "amount": 300.0})
    sheets = pd.DataFrame({"total_assets": 900.0}, BANKS)
    register = pd.DataFrame({"bank": ["South", "West"], "borrower": "NORTH", "ead": 300.0})
    with pytest.raises(InputError, match=r"holds 1 loan\(s\) of 300 .* count twice"):
        check_loans(loans, loans, sheets, [register])
    check_loans(loans, TableFile(file=loans, accept="interbank"), sheets, [register])
    check_loans(loans, loans, sheets, [register[1:]])  # another lender's loan counts once
