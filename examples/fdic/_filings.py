"""The FDIC's filings as a panel of banks, with the default rates and drivers that go with it."""

import argparse
import json
from pathlib import Path

import pandas as pd

from dstress.banks import fit_banks
from dstress.macro import fit_link
from examples._common import read_data, write_files
from examples.fed._history import PANDEMIC, default_rates, drivers
from examples.fed._inputs import SCENARIOS, board_variables

MIN_ASSETS = 500_000  # USD thousands
COLUMNS = {
    "assets": "total_assets",
    "noncurrent": "npl",
    "past_due_30_89": "past_due",
    "loans_construction": "construction_loans",
    "loans_residential": "loans_mortgages",
    "loans_consumer": "consumer_loans",
    "interest_income_ytd": "interest_income",
    "interest_expense_ytd": "interest_expense",
    "noninterest_income_ytd": "fees",
    "noninterest_expense_ytd": "operating_cost",
    "provisions_ytd": "provisions",
}
AS_NAMED = [
    *("loans", "loans_business", "loans_cards", "allowance", "deposits", "securities", "tier1"),
    *("brokered_deposits", "foreclosed"),
]
PROPERTY = ["loans_construction", "loans_multifamily", "loans_nonresidential"]
SUMMED = [ours for theirs, ours in COLUMNS.items() if theirs.endswith("_ytd")]
# The allowance jumped without a provision: securitised loans came back, and CECL began twice.
BREAKS = ["2010Q1", "2020Q1", "2023Q1"]
FACTORS = {name: name for name in ("business", "cards", "commercial_property")}
FACTORS["first_mortgages"] = "mortgages"
TERMS = {
    "business": '"D.unemployment" = "+"',
    "cards": '"D.unemployment" = "+"',
    "commercial_property": '"D.unemployment" = "+", property_price_growth = "-"',
    "mortgages": '"D.unemployment" = "+", house_price_growth = "-"',
}

TABLE = f"""\
file = "panel.parquet"
year_to_date = {json.dumps(SUMMED)}
"""


def read_panel(folder: Path, *further: str) -> pd.DataFrame:
    """The filings in USD thousands, with any `further` columns. Flows are year-to-date.

    The file has no charge-offs, so `credit_losses` are the quarter's provisions less the rise in
    the allowance, and blank in a merger and at a break. RWA follow from the total capital ratio.
    """
    key, more = ["cert", "quarter"], [*PROPERTY[1:], "tier2", "total_capital_pct"]
    numbers = [*COLUMNS, *AS_NAMED, *more, *further]
    rows = read_data(folder / "banks_1995_2025.csv.gz", key, numbers, key=key)
    rows = rows.sort_values(key, ignore_index=True)
    number = 4 * rows["quarter"].str[:4].astype(int) + rows["quarter"].str[-1].astype(int)
    follows = (number.diff() == 1) & (rows["cert"] == rows["cert"].shift())
    before = rows[["provisions_ytd", "allowance", "assets", "interest_income_ytd"]].shift()
    before.loc[number % 4 == 1, ["provisions_ytd", "interest_income_ytd"]] = 0.0
    losses = rows.eval("provisions_ytd - allowance") - before.eval("provisions_ytd - allowance")
    steady = (rows["assets"] / before["assets"]).between(0.8, 1.25)
    steady &= rows["interest_income_ytd"] > before["interest_income_ytd"]
    ratio = rows["total_capital_pct"].where(rows["total_capital_pct"] > 0) / 100
    panel = rows.assign(
        loans_commercial_property=rows[PROPERTY].sum(axis=1),
        credit_losses=losses.where(follows & steady & ~rows["quarter"].isin(BREAKS)),
        rwa=(rows["tier1"] + rows["tier2"].fillna(0.0)) / ratio,
    )
    return panel.drop(columns=more).rename(columns=COLUMNS | {"cert": "bank"})


def read_failures(folder: Path) -> pd.DataFrame:
    """Each failed bank and the date of its failure. Banks that were assisted do not count."""
    rows = read_data(folder / "failures.csv", ["cert", "date", "kind"], [])
    rows = rows[(rows["kind"] == "FAILURE") & rows["cert"].notna()]
    quarters = pd.PeriodIndex(rows["date"], freq="Q").astype(str)
    return pd.DataFrame({"bank": rows["cert"].to_numpy(), "quarter": quarters})


def read_names(folder: Path) -> pd.Series:
    """Each bank's last name, by its certificate number."""
    return read_data(folder / "names.csv.gz", ["cert", "name"], []).set_index("cert")["name"]


def economy(folder: Path, scenario: str | None = None) -> pd.DataFrame:
    """The link's drivers and the two interest rates, up to 2025 or to the end of a scenario."""
    names = {
        "Unemployment rate": "unemployment",
        "3-month Treasury rate": "short_rate_pct",
        "10-year Treasury yield": "long_rate_pct",
    }
    board = board_variables(folder, scenario)[list(names)].rename(columns=names)
    return drivers(folder, scenario).filter(like="price_growth").join(board).reset_index()


def settings() -> str:
    """The text of the settings file, for the link and for the banks."""
    lines = [f"exclude = {json.dumps(PANDEMIC)}", 'scale = "sqrt"', ""]
    for factor, terms in TERMS.items():
        lines += [f"[factor.{factor}]", f"terms = {{ {terms} }}", ""]
    traits = ["past_due", "construction_loans", "brokered_deposits", "foreclosed", "consumer_loans"]
    lines += ["[banks]", f"traits = {json.dumps(traits)}", f"min_assets = {MIN_ASSETS}"]
    return "\n".join([*lines, ""])


def input_files(data: Path) -> dict[str, str | pd.DataFrame]:
    """What `calibrate banks` and `backtest --banks` read, from the folders "fdic" and "fed"."""
    rates = default_rates(data / "fed")[list(FACTORS)].rename(columns=FACTORS)
    return {
        "panel.parquet": read_panel(data / "fdic"),
        "panel.toml": TABLE,
        "rates.csv": rates.reset_index(),
        "macro.csv": economy(data / "fed"),
        "settings.toml": settings(),
    }


def fit_models(options: argparse.Namespace) -> pd.DataFrame:
    """Fit the link and the banks' model on the `input_files`, and write both and the scenarios.

    Returns each bank's last filing, by its certificate number.
    """
    panel, *histories = (options.out / name for name in ("panel.toml", "rates.csv", "macro.csv"))
    link = fit_link(*histories, settings=options.out / "settings.toml")
    model = fit_banks(panel, *histories, settings=options.out / "settings.toml")
    scenarios = {f"{name}.csv": economy(options.data / "fed", name) for name in SCENARIOS}
    write_files(options, scenarios | {"link.json": link.to_json(), "banks.json": model.to_json()})
    print(model.in_words())
    return model.by_bank.set_index("bank")
