"""Turn the Federal Reserve's public files into a register, a banks table and a loss history."""

from pathlib import Path

import pandas as pd

from dstress import InputError
from dstress.macro import read_fed
from examples._common import read_data

EXERCISE, ADVERSE = "2026 Stress Test", "severely_adverse"
SCENARIOS = {"baseline": "Supervisory_Baseline", ADVERSE: "Supervisory_Severely_Adverse"}
SERIES = {
    "CORBLACBS": "business",
    "CORCCACBS": "cards",
    "CORCREXFACBS": "commercial_property",
    "CORSFRMACBS": "mortgages",
}

# The Board's loan categories: their names in its files, the factor that moves them, the series
# whose mean charge-off rate they take, and an assumed LGD. Junior liens and the last two have no
# series of their own.
CATEGORIES = pd.DataFrame(
    [
        ("first mortgages", "dom_first_mtg", "mortgages", "mortgages", 0.25),
        ("junior liens", "dom_jr_lien_heloc", "mortgages", "mortgages", 0.75),
        ("business", "comml_ind_loan", "business", "business", 0.45),
        ("commercial property", "dom_cre_loan", "commercial_property", "commercial_property", 0.45),
        ("credit cards", "credit_card_loan", "cards", "cards", 0.85),
        ("other consumer", "other_consumer_loan", "cards", "business", 0.60),
        ("other loans", "other_loan", "business", "business", 0.45),
    ],
    columns=["category", "code", "factor", "level_from", "lgd"],
).set_index("category")


def read_charge_offs(folder: Path) -> pd.DataFrame:
    """Annualised net charge-off rates in percent, in the quarters that all four series cover."""
    rates = read_data(folder / "chargeoff_delinquency.csv", ["quarter"], SERIES, key=["quarter"])
    return rates.set_index("quarter").sort_index().rename(columns=SERIES).loc["1991Q1":]


def board_variables(folder: Path, scenario: str | None = None) -> pd.DataFrame:
    """The Board's domestic history, and then one of the SCENARIOS."""
    names = ["Historic", SCENARIOS[scenario]] if scenario else ["Historic"]
    return read_fed(*(folder / f"fed_2026_Final_{name}_Domestic.csv" for name in names))


def build_register(folder: Path, mean_rates: pd.Series) -> pd.DataFrame:
    """One infinitely granular pool for each bank and category, in USD bn."""
    path, key = folder / "derived_2026_implied_loan_book.csv", ["bank", "category"]
    book = read_data(path, key, ["implied_balance_usd_bn"], key=key)
    if unknown := set(book["category"]) - set(CATEGORIES["code"]):
        raise InputError(f"{path}: the categories {unknown} are unknown. Add them to CATEGORIES.")
    # The balance is blank where the published loss rounds to zero.
    book = book.rename(columns={"category": "code", "implied_balance_usd_bn": "ead"})
    book = book.dropna(subset="ead").merge(CATEGORIES.reset_index(), on="code")
    return book.assign(
        borrower=book["bank"] + ": " + book["category"],
        pd=book["level_from"].map(mean_rates) / 100 / book["lgd"],
        count=float("inf"),
    )[["bank", "borrower", "category", "factor", "ead", "pd", "lgd", "count"]]


def read_results(folder: Path) -> tuple[pd.DataFrame, pd.Series]:
    """The banks' starting capital, RWA and `board_losses`, and the Board's losses by category.

    Amounts are in USD bn.
    """
    losses = {f"loss_{code}_amt": name for name, code in CATEGORIES["code"].items()}
    losses["loss_total_loan_amt"] = "total"
    capital = {
        "common_equity_tier1_actual_rat": "cet1",
        "tier1_capital_actual_rat": "tier1",
        "rwa_standardized_appr_actual_amt": "rwa",
    }
    path = folder / "fed_public_results_DFAST_2026.csv"
    rows = read_data(
        path, ["exercise_name", "disclosure_legal_name"], ["id_rssd", *losses, *capital]
    )
    rows = rows[rows["exercise_name"] == EXERCISE]
    rows = rows.rename(columns=losses | capital | {"disclosure_legal_name": "bank"})
    aggregate = rows["id_rssd"].isna()
    if aggregate.sum() != 1:
        raise InputError(
            f"{path}: {EXERCISE!r} has {aggregate.sum()} rows without id_rssd, not just "
            "the one for all banks together. Use the Board's file as published."
        )
    banks = rows.loc[~aggregate, ["bank", *capital.values()]].assign(board_losses=rows["total"])
    banks[["cet1", "tier1"]] = banks[["cet1", "tier1"]].mul(banks["rwa"] / 100, axis=0).round(4)
    return banks, rows.loc[aggregate, list(losses.values())].iloc[0]
